/* Tells a rule that found a flood from one that only fits this sample. */
#include <netinet/tcp.h>

#include "loader/suggest/climb.h"
#include "loader/suggest/prior.h"

#define CROWD_LEAST 300
/* A rule must stand out by this factor from the rest of its kind of packet. */
#define CONTRAST 8
/* With no baseline, the share of the clients' packets that a rule may cover. A few may be chance.
 */
#define CLIENT_HARM 0.015
#define CLIENT_PACKETS_LEAST 10

/* Counts the spans of TTLs and IP flags that ordinary clients have too, even if the baseline's
 * happen not to. */
size_t ordinary_spans(const struct signature *signature)
{
	size_t count = 0;

	signature_for_each(condition, signature) {
		const enum feature feature = condition->feature;

		if (feature != FEATURE_TTL && feature != FEATURE_HOPLIMIT &&
		    feature != FEATURE_DONT_FRAGMENT)
			continue;
		for (size_t i = 0; i < condition->n_spans; i++)
			count += prior_of_span(signature, feature, condition->spans[i]) > 0.1 ||
				 (condition->n_spans > 1 && condition->spans[i].last < 128);
	}
	return count;
}

/* With enough spans, a rule can step around the packets of any baseline. So each span counts as a
 * packet that it hit, and the rule must still stand out: from all traffic, and from its own kind,
 * or it is only a slice of a flood that cannot be told apart. */
static bool is_overfitted(struct search *search, const struct signature *kind)
{
	const double weight =
		signature_requires(kind, FEATURE_TCP_FLAGS, TH_SYN) ? OPENING_WEIGHT : 1;
	const struct tally covered = search->covered;
	struct tally rest = { 0 };
	double packets = 1, doubt;

	signature_for_each(condition, &search->signature)
		if (condition->feature != FEATURE_PROTOCOL)
			packets += (double)condition->n_spans *
				   (lists_many(condition->feature) ? 0.1 : 0.5);
	doubt = packets / (double)search->table->n_baseline +
		search->client / 2 * (double)ordinary_spans(&search->signature);
	for (size_t r = 0; r < search->n_rows; r++)
		if (table_matches(search->table, search->rows[r], kind) &&
		    !table_matches(search->table, search->rows[r], &search->signature))
			tally_add(&rest, tally_of(search->rows[r]));
	if (covered.traffic < SURPRISE * search->remaining * (covered.baseline + doubt))
		return true;
	doubt = covered.baseline + 2 * weight * doubt;
	if (rest.baseline > search->allowed &&
	    covered.traffic * rest.baseline < CONTRAST * rest.traffic * doubt)
		return true;
	/* Nor may a condition give up as much of the traffic as of the baseline, just to be safe.
	 */
	signature_for_each(condition, &search->signature) {
		bins_fill(search, condition->feature, &rest);
		if (covered.traffic < 0.9 * rest.traffic && rest.baseline > search->allowed &&
		    covered.traffic * rest.baseline < 3 * rest.traffic * covered.baseline)
			return true;
	}
	return false;
}

static int descending(const void *left, const void *right)
{
	const float a = ((const struct bin *)left)->tally.baseline,
		    b = ((const struct bin *)right)->tally.baseline;

	return (a < b) - (a > b);
}

static size_t sender_of(const struct feature_table *table, const struct row *row)
{
	return row->codes[FEATURE_SADDR] ?:
		       table->dictionaries[FEATURE_SADDR].count + row->codes[FEATURE_SADDR6];
}

/* Adds up the @bins of senders that share a prefix as wide as the widest in @condition. */
static void networks_merge(struct bin *bins, const struct dictionary *addresses,
			   const struct condition *condition)
{
	uint64_t host_bits = 0;

	for (size_t i = 0; condition && i < condition->n_spans; i++)
		host_bits |= condition->spans[i].first ^ condition->spans[i].last;
	for (size_t code = 2; code < addresses->count; code++)
		if ((addresses->values[code] ^ addresses->values[code - 1]) <= host_bits) {
			tally_add(&bins[code].tally, bins[code - 1].tally);
			bins[code - 1].tally = (struct tally){ 0 };
		}
}

/* Fills .bins with a bin for each sender, in descending order of their part of the baseline. If
 * @traffic lists prefixes, a sender is a network of that size. It counts the traffic that matches
 * @traffic, and the baseline that matches @baseline. */
static size_t senders_count(struct search *search, const struct signature *traffic,
			    const struct signature *baseline)
{
	const struct feature_table *table = search->table;
	const size_t n_ipv4 = table->dictionaries[FEATURE_SADDR].count;
	const size_t n_bins = n_ipv4 + table->dictionaries[FEATURE_SADDR6].count;

	memset(search->bins, 0, n_bins * sizeof(*search->bins));
	for (const struct row *row = table->rows; row < table->rows + table->n_rows; row++)
		if (!row->is_covered &&
		    table_matches(table, row, row->tally.traffic > 0 ? traffic : baseline))
			tally_add(&search->bins[sender_of(table, row)].tally, row->tally);
	networks_merge(search->bins, &table->dictionaries[FEATURE_SADDR],
		       signature_find(traffic, FEATURE_SADDR));
	networks_merge(search->bins + n_ipv4, &table->dictionaries[FEATURE_SADDR6],
		       signature_find(traffic, FEATURE_SADDR6));
	qsort(search->bins, n_bins, sizeof(*search->bins), descending);
	return n_bins;
}

void senders_survey(struct search *search)
{
	const size_t n_bins = senders_count(search, &search->signature, &search->signature);
	double baseline = 0, gone = 0.05;
	size_t n_senders = 0;

	for (const struct bin *bin = search->bins; bin < search->bins + n_bins; bin++) {
		if (baseline < 0.7)
			search->client = bin->tally.baseline;
		baseline += bin->tally.baseline;
		gone += bin->tally.traffic > 0 ? 0 : bin->tally.baseline;
		search->remaining += bin->tally.traffic;
		n_senders += bin->tally.traffic > 0;
	}
	search->newcomers = search->normal * MIN(gone, 1);

	search->is_crowd =
		n_senders >= CROWD_LEAST &&
		10 * (double)n_senders >= search->remaining * (double)search->table->n_traffic;
}

/* Clients come and go, so the busy ones of a sample are missing from any baseline. A rule that
 * covers a few senders must cover far more than the baseline's busiest few send. */
static bool is_only_other_clients(struct search *search, const struct signature *kind)
{
	const size_t n_bins = senders_count(search, &search->signature, kind);
	double repeated = 0, usual = 0;
	size_t n_senders = 0;

	for (size_t i = 0; i < n_bins; i++)
		if (search->bins[i].tally.traffic * (double)search->table->n_traffic > 2.5) {
			repeated += search->bins[i].tally.traffic;
			n_senders++;
		}
	if (repeated < search->covered.traffic / 2)
		return false;
	for (size_t i = 0; i < n_senders; i++)
		usual += search->bins[i].tally.baseline;
	return search->covered.traffic < 2.5 * usual * search->newcomers;
}

bool harms_clients(struct search *search)
{
	const struct feature_table *table = search->table;
	const struct row *end = table->rows + table->n_rows;
	const uint64_t *flags = table->dictionaries[FEATURE_TCP_FLAGS].values;
	size_t sent = 0, hit = 0;

	for (const struct row *row = table->rows; row < end; row++)
		search->bins[sender_of(table, row)].value = false;
	for (const struct row *row = table->rows; row < end; row++)
		if (!row->is_covered && row->codes[FEATURE_TCP_FLAGS] &&
		    (flags[row->codes[FEATURE_TCP_FLAGS]] & (TH_SYN | TH_ACK)) == TH_ACK &&
		    !table_matches(table, row, &search->signature))
			search->bins[sender_of(table, row)].value = true;
	for (const struct row *row = table->rows; row < end; row++)
		if (!row->is_covered && search->bins[sender_of(table, row)].value) {
			sent++;
			hit += table_matches(table, row, &search->signature);
		}
	return hit >= CLIENT_PACKETS_LEAST && (double)hit > CLIENT_HARM * (double)sent;
}

bool is_explained_by_chance(struct search *search, const struct signature *kind)
{
	return is_overfitted(search, kind) || is_only_other_clients(search, kind);
}
