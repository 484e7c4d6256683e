/* Suggests rules for a flood: the best rule for the traffic, then the best for what that leaves,
 * and so on. Whatever flood no safe rule covers gets an offer of a limit or of synproxy. */
#include <math.h>
#include <netinet/tcp.h>

#include "loader/api/handles.h"
#include "loader/suggest/kinds.h"
#include "loader/suggest/search.h"
#include "loader/sys/ssh_connection.h"

#define RULES_MAX 12
/* The shares of the baseline that one rule, and all together, may cover. */
#define ALLOWED_EACH 0.005
#define ALLOWED_ALL 0.007
#define BASELINE_PACKETS_ADVISED 1000

struct xdpcls_suggester {
	struct arena arena;
	struct reservoir traffic, baseline;
	uint64_t n_dropped;
};

/* The caller's pointer is to the first member. */
struct suggestion {
	struct xdpcls_suggestion outer;
	struct arena arena;
	struct signature signatures[RULES_MAX + EXCESSES_MAX];
	struct xdpcls_suggested_rule rules[RULES_MAX + EXCESSES_MAX];
	const struct xdpcls_suggested_rule *pointers[RULES_MAX + EXCESSES_MAX];
};

int xdpcls_suggester_new(struct xdpcls_suggester **suggester, struct xdpcls_diag *diag)
{
	*suggester = calloc(1, sizeof(**suggester));
	return *suggester ? 0 : diag_no_memory(&diag->inner);
}

void xdpcls_suggester_free(struct xdpcls_suggester *suggester)
{
	if (suggester)
		arena_free(&suggester->arena);
	free(suggester);
}

int xdpcls_suggester_add(struct xdpcls_suggester *suggester, const struct xdpcls_sample *sample,
			 bool is_baseline, struct xdpcls_diag *diag)
{
	if (sample->verdict == XDPCLS_DROP) {
		suggester->n_dropped += !is_baseline;
		return 0;
	}
	if (reservoir_add(is_baseline ? &suggester->baseline : &suggester->traffic,
			  &suggester->arena, sample->frame, sample->captured, sample->length,
			  sample->weight ?: 1, sample->time_ns))
		return diag_no_memory(&diag->inner);
	return 0;
}

static int rules_choose(struct suggestion *suggestion, struct feature_table *table,
			struct remainder *remainder)
{
	double allowed = ALLOWED_ALL;

	TRY(remainder_find(remainder, table));
	while (suggestion->outer.n_rules < RULES_MAX) {
		struct signature *signature = &suggestion->signatures[suggestion->outer.n_rules];
		const int found = signature_search(signature, table, MIN(allowed, ALLOWED_EACH),
						   remainder->normal);

		if (found <= 0)
			return found;
		for (struct row *row = table->rows; row < table->rows + table->n_rows; row++)
			if (!row->is_covered && table_matches(table, row, signature)) {
				row->is_covered = true;
				allowed = MAX(allowed - row->tally.baseline, 0);
			}
		suggestion->outer.n_rules++;
		TRY(remainder_find(remainder, table));
	}
	return 0;
}

/* Sets each rule's share of all the frames that were kept: those that it is the first to match. */
static void rules_measure(struct suggestion *suggestion, const struct reservoir *reservoir,
			  bool is_baseline)
{
	const size_t n_rules = suggestion->outer.n_rules;
	double weights[RULES_MAX + 1] = { 0 }, total = 0;

	vec_for_each(frame, &reservoir->frames) {
		uint64_t values[FEATURES];
		size_t i = 0;

		features_read(frame->bytes, frame->captured, frame->length, values);
		while (i < n_rules &&
		       !signature_matches(&suggestion->signatures[i], values, ALL_FEATURES))
			i++;
		weights[i] += frame->weight;
		total += frame->weight;
	}
	for (size_t i = 0; i < n_rules && total > 0; i++)
		*(is_baseline ? &suggestion->rules[i].baseline_share :
				&suggestion->rules[i].traffic_share) = weights[i] / total;
}

static void flood_shares_set(struct suggestion *suggestion, const struct remainder *remainder)
{
	struct xdpcls_suggestion *outer = &suggestion->outer;
	double covered = 0, spared = 1, normal;

	for (size_t i = 0; i < outer->n_rules; i++) {
		covered += suggestion->rules[i].traffic_share;
		spared -= suggestion->rules[i].baseline_share;
	}
	normal = MAX(1 - covered - remainder->excess, 0) / MAX(spared, 0.5);
	outer->flood_share = MAX(1 - normal, 0);
	if (!outer->n_rules && remainder->excess <= 0) {
		outer->flood_share = 0;
		return;
	}
	for (size_t i = 0; i < outer->n_rules + outer->n_offers; i++) {
		struct xdpcls_suggested_rule *rule = &suggestion->rules[i];
		const double excess = i < outer->n_rules ?
					      rule->traffic_share - normal * rule->baseline_share :
					      remainder->kinds[i - outer->n_rules].excess;

		rule->flood_share = MIN(MAX(excess / outer->flood_share, 0), 1);
	}
}

static const char *text_keep(struct suggestion *suggestion, const struct text *text)
{
	return text->failed ? NULL : arena_strndup(&suggestion->arena, text->at, text->length);
}

static int rule_print(struct suggestion *suggestion, size_t index)
{
	struct xdpcls_suggested_rule *rule = &suggestion->rules[index];
	AUTO_TEXT struct text text = { 0 };

	signature_print(&suggestion->signatures[index], &text);
	text.length--;
	rule->matches = text_keep(suggestion, &text);
	text_add(&text, " drop");
	rule->text = text_keep(suggestion, &text);
	suggestion->pointers[index] = rule;
	return rule->matches && rule->text ? 0 : -ENOMEM;
}

/* Twice the kind's rate in the baseline, or else a tenth of its rate now, rounded up to one digit.
 */
static double limit_of(const struct kind *kind, const struct xdpcls_suggester *suggester)
{
	const double usual = kind->tally.baseline * reservoir_rate(&suggester->baseline);
	const double now = kind->tally.traffic * reservoir_rate(&suggester->traffic);
	const double rate = MIN(MAX(usual > 0 ? 2 * usual : now / 10, 100), 1e7);
	const double unit = pow(10, floor(log10(rate)));

	return ceil(rate / unit) * unit;
}

static int offer_print(struct suggestion *suggestion, size_t index, const struct kind *kind,
		       const struct xdpcls_suggester *suggester)
{
	const struct condition *port = signature_find(&kind->signature, FEATURE_DPORT);
	struct xdpcls_suggested_rule *offer = &suggestion->rules[index];
	const double limit = limit_of(kind, suggester);
	AUTO_TEXT struct text text = { 0 };

	suggestion->signatures[index] = kind->signature;
	TRY(rule_print(suggestion, index));
	if (port && signature_protocol(&kind->signature) == IPPROTO_TCP)
		text_printf(&text, "tcp dport %u synproxy mss 1460 wscale 7 timestamp sack-perm",
			    (unsigned int)port->spans[0].first);
	else
		text_printf(&text, "%s limit rate over %.0f/second burst %.0f packets drop",
			    offer->matches, limit, limit / 10);
	offer->text = text_keep(suggestion, &text);
	offer->traffic_share = kind->tally.traffic;
	offer->baseline_share = kind->tally.baseline;
	return offer->text ? 0 : -ENOMEM;
}

/* A connection's endpoints tell only some features. A rule that tests others too may spare it. */
static enum xdpcls_ssh_risk ssh_risk_of(const struct signature *signature,
					const struct ssh_connection *ssh)
{
	static const uint8_t flags[] = { TH_ACK, TH_ACK | TH_PUSH, TH_SYN };
	const bool ipv6 = ssh->client.address_size == sizeof(struct in6_addr);
	const u128 of_family[] = {
		FEATURE_BIT(FEATURE_LENGTH) | FEATURE_BIT(FEATURE_TTL) | FEATURE_BIT(FEATURE_ID) |
			FEATURE_BIT(FEATURE_DONT_FRAGMENT) | FEATURE_BIT(FEATURE_DSCP),
		FEATURE_BIT(FEATURE_LENGTH6) | FEATURE_BIT(FEATURE_HOPLIMIT),
	};
	const u128 unknown = of_family[ipv6] | FEATURE_BIT(FEATURE_DOFF) |
			     FEATURE_BIT(FEATURE_WINDOW) | FEATURE_BIT(FEATURE_WINDOW_RANGE) |
			     FEATURE_BIT(FEATURE_SEQUENCE) | FEATURE_BIT(FEATURE_ACKSEQ) |
			     ALL_FEATURES << FEATURE_PAYLOAD;
	uint64_t values[FEATURES];

	memset(values, 0xff, sizeof(values));
	values[ipv6 ? FEATURE_SADDR6 : FEATURE_SADDR] =
		number_at(ssh->client.address, ipv6 ? 8 : 4);
	values[ipv6 ? FEATURE_DADDR6 : FEATURE_DADDR] =
		number_at(ssh->server.address, ipv6 ? 8 : 4);
	values[FEATURE_PROTOCOL] = IPPROTO_TCP;
	values[FEATURE_SPORT] = values[FEATURE_SPORT_BAND] = ntohs(ssh->client.port);
	values[FEATURE_DPORT] = ntohs(ssh->server.port);
	for (size_t i = 0; i < ARRAY_SIZE(flags); i++) {
		values[FEATURE_TCP_FLAGS] = flags[i];
		if (signature_matches(signature, values, ~unknown))
			return signature_matches(signature, values, ALL_FEATURES) ?
				       XDPCLS_SSH_HIT :
				       XDPCLS_SSH_MAYBE;
	}
	return XDPCLS_SSH_SPARED;
}

static int suggestion_make(struct suggestion *suggestion, const struct xdpcls_suggester *suggester,
			   struct diag *diag)
{
	struct xdpcls_suggestion *outer = &suggestion->outer;
	AUTO_ARENA struct arena scratch = { 0 };
	struct remainder *remainder = arena_new(&scratch, struct remainder, 1);
	struct feature_table table;

	if (!remainder)
		return -ENOMEM;
	TRY(feature_table_build(&table, &scratch, &suggester->traffic, &suggester->baseline));
	if (table.payload_was_cut)
		diag_warn(
			diag, NULL,
			"the capture cuts packets short, so some payload bytes are not compared" HELP
			"capture at least 160 bytes of each packet");
	TRY(rules_choose(suggestion, &table, remainder));
	rules_measure(suggestion, &suggester->traffic, false);
	rules_measure(suggestion, &suggester->baseline, true);
	for (size_t i = 0; i < outer->n_rules; i++)
		TRY(rule_print(suggestion, i));
	outer->n_offers = outer->n_rules && remainder->excess <= 0 ? 0 : remainder->n_kinds;
	for (size_t i = 0; i < outer->n_offers; i++)
		TRY(offer_print(suggestion, outer->n_rules + i, &remainder->kinds[i], suggester));
	flood_shares_set(suggestion, remainder);
	return 0;
}

int xdpcls_suggest(const struct xdpcls_suggester *suggester, const char *ssh_connection,
		   struct xdpcls_suggestion **suggestion, struct xdpcls_diag *diag)
{
	struct suggestion *made = calloc(1, sizeof(*made));
	const uint64_t n_baseline = suggester->baseline.seen;
	struct ssh_connection ssh;

	if (!made)
		return diag_no_memory(&diag->inner);
	if (n_baseline && n_baseline < BASELINE_PACKETS_ADVISED)
		diag_warn(
			&diag->inner, NULL,
			"the baseline has only %u packets, so the rules may drop normal traffic that it lacks" HELP
			"capture some thousands",
			(unsigned int)n_baseline);
	if (suggester->traffic.seen && suggestion_make(made, suggester, &diag->inner)) {
		xdpcls_suggestion_free(&made->outer);
		return diag_no_memory(&diag->inner);
	}
	*suggestion = &made->outer;
	(*suggestion)->packets = suggester->traffic.seen;
	(*suggestion)->dropped_packets = suggester->n_dropped;
	(*suggestion)->baseline_packets = n_baseline;
	(*suggestion)->rules = made->pointers;
	(*suggestion)->offers = made->pointers + (*suggestion)->n_rules;
	if (ssh_connection && ssh_connection_parse(&ssh, ssh_connection))
		for (size_t i = 0; i < (*suggestion)->n_rules + (*suggestion)->n_offers; i++)
			made->rules[i].ssh = ssh_risk_of(&made->signatures[i], &ssh);
	return 0;
}

void xdpcls_suggestion_free(struct xdpcls_suggestion *suggestion)
{
	if (suggestion)
		arena_free(&((struct suggestion *)suggestion)->arena);
	free(suggestion);
}
