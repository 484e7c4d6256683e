#include "loader/suggest/search.h"

#include <math.h>
#include <netinet/tcp.h>

#include "loader/suggest/climb.h"
#include "loader/suggest/prior.h"

#define STEPS_MAX 12
#define STARTS_MAX 3 /* for each protocol, besides the protocol alone */
#define PACKETS_LEAST 50
#define SHARE_LEAST 0.02 /* of what no rule covers yet */
#define SPAN_PACKETS_LEAST 5
#define GUESS_PACKETS_LEAST 1000
#define BUSY_CLIENT 0.008 /* of the normal traffic */

/* Prices, as parts of the traffic that a rule covers. */
#define CONDITION_PRICE 0.004
#define SPAN_PRICE 0.003

#define BASELINE_PRICE 10
#define PRIOR_PRICE 0.02

/* Counts each feature's values, code 0 included, in the rows that pass every other condition. */
static void count_values(struct search *search)
{
	const struct dictionary *dictionaries = search->table->dictionaries;
	const struct signature *signature = &search->signature;

	for (int feature = 0; feature < FEATURES; feature++)
		memset(search->histograms[feature], 0,
		       dictionaries[feature].count * sizeof(struct tally));
	for (size_t i = 1; i < signature->n_conditions; i++) {
		const struct dictionary *dictionary =
			&dictionaries[signature->conditions[i].feature];

		for (size_t code = 0; code < dictionary->count; code++)
			search->passes[i][code] = condition_holds(&signature->conditions[i],
								  dictionary->values[code]);
	}
	search->covered = (struct tally){ 0 };
	for (size_t r = 0; r < search->n_rows; r++) {
		const uint16_t *codes = search->rows[r]->codes;
		const struct tally tally = tally_of(search->rows[r]);
		size_t n_failed = 0, failed = 0;

		for (size_t i = 1; i < signature->n_conditions; i++)
			if (!search->passes[i][codes[signature->conditions[i].feature]]) {
				failed = signature->conditions[i].feature;
				n_failed++;
			}
		if (n_failed == 1)
			tally_add(&search->histograms[failed][codes[failed]], tally);
		if (n_failed)
			continue;
		tally_add(&search->covered, tally);
		for (int feature = 0; feature < FEATURES; feature++) {
			struct tally *bin = &search->histograms[feature][codes[feature]];

			bin->traffic += tally.traffic;
			bin->baseline += tally.baseline;
		}
	}
}

static bool is_safe(const struct search *search, const struct signature *signature,
		    struct tally covered)
{
	struct prior prior;

	if (search->table->n_baseline)
		return covered.baseline <= search->allowed &&
		       covered.traffic >= SURPRISE * covered.baseline * search->remaining;
	prior = prior_of(signature);
	/* A small capture is a few conversations, whose packets are alike anyway. */
	if (search->table->n_traffic < GUESS_PACKETS_LEAST && prior.kind > 0.05)
		return false;
	/* One client could have one size or TTL in most of the traffic, but a crowd would not. */
	if (search->is_crowd && covered.traffic >= search->remaining / 2 &&
	    prior.whole <= 0.16 * prior.kind)
		return true;
	/* Many conditions hold together in normal traffic too, so it must also be a large part. */
	return covered.traffic >=
	       search->remaining * MAX(SURPRISE * prior.whole, MIN(10 * prior.kind, 0.125));
}

/* A span must cover more than a few packets, and more than a busy client sends. */
static double span_price(const struct search *search, enum feature feature)
{
	const double covered = search->covered.traffic;
	const double price = SPAN_PRICE * covered + BUSY_CLIENT * (search->remaining - covered);

	return MAX(lists_many(feature) ? price / 8 : price,
		   SPAN_PACKETS_LEAST / (double)search->table->n_traffic);
}

static double condition_price(enum feature feature)
{
	/* A flood can change these at no cost, and normal traffic with any update. */
	if (feature == FEATURE_ID || feature == FEATURE_DONT_FRAGMENT || feature == FEATURE_DSCP)
		return 4 * CONDITION_PRICE;
	/* Encrypted payload has any one byte by chance. */
	return feature >= FEATURE_PAYLOAD && features[feature].bits == 8 ? 2 * CONDITION_PRICE :
									   CONDITION_PRICE;
}

/* A tie goes to the earlier feature. */
static double length_price(const struct search *search, const struct signature *signature)
{
	double price = 0;

	signature_for_each(condition, signature) {
		const enum feature feature = condition->feature;

		price += search->covered.traffic * (condition_price(feature) + feature * 1e-5);
		price += span_price(search, feature) * (double)(condition->n_spans - 1);
	}
	return price;
}

/* With a baseline, a condition that the prior finds only a little rare is not worth its words. */
static double vagueness(const struct search *search, const struct signature *signature)
{
	const double prior = prior_of(signature).whole;

	return search->table->n_baseline && prior > 0.3 ? 1 : prior;
}

static double worth_of(const struct search *search, const struct signature *signature,
		       struct tally covered, struct prices prices)
{
	return covered.traffic - prices.baseline * covered.baseline -
	       prices.prior * vagueness(search, signature) - length_price(search, signature);
}

static struct prices prices_of(const struct search *search, bool safe, double pressure)
{
	const struct tally covered = search->covered;
	struct prices prices = { BASELINE_PRICE * covered.traffic, PRIOR_PRICE * covered.traffic };
	const struct prior prior = prior_of(&search->signature);
	/* A safe rule still gives up as much as may be normal traffic of its kind. */
	const double doubtful =
		MIN(1.5 * prior.kind * (search->remaining - covered.traffic), covered.traffic / 4);

	if (!search->table->n_baseline)
		prices.prior =
			(safe ? MAX(2 * prices.prior, doubtful) : pressure * covered.traffic) /
			prior.whole;
	else if (!safe)
		prices.baseline = pressure * covered.traffic / covered.baseline;
	return prices;
}

struct move {
	struct condition condition;
	double worth;
	bool is_found;
};

static void consider(const struct search *search, struct move *best, struct signature *trial,
		     const struct condition *condition, struct tally covered, struct prices prices,
		     bool safe)
{
	double worth;

	signature_set(trial, condition);
	worth = worth_of(search, trial, covered, prices);
	if (worth > best->worth && covered.traffic > 0 &&
	    (!safe || is_safe(search, trial, covered)))
		*best = (struct move){ *condition, worth, true };
}

/* With no baseline, the last few per cent of what a rule covers are likely to be normal. */
static double nearly_all(const struct search *search)
{
	return search->table->n_baseline ? 0.98 : 0.85;
}

static bool is_one_port(const struct condition *condition)
{
	return condition &&
	       (condition->feature == FEATURE_SPORT || condition->feature == FEATURE_DPORT) &&
	       condition->spans[0].first == condition->spans[condition->n_spans - 1].last;
}

/* Returns whether it changed the signature. */
static bool step(struct search *search, double pressure)
{
	const struct signature *signature = &search->signature;
	const bool safe = is_safe(search, signature, search->covered);
	const struct prices prices = prices_of(search, safe, pressure);
	struct move best = { .worth = worth_of(search, signature, search->covered, prices) +
				      1e-4 * search->covered.traffic };
	struct signature trial = *signature;
	struct condition condition;

	for (int feature = 0; feature < FEATURES; feature++) {
		const struct condition *old = signature_find(signature, feature);
		struct prices own = { prices.baseline, 0, span_price(search, feature),
				      2 * search->client * search->newcomers };
		/* A port is given up only for much more traffic. */
		const double least =
			is_one_port(old) ? search->covered.traffic / nearly_all(search) : 0;
		struct tally all, covered;
		size_t n_bins;

		if (feature == FEATURE_WINDOW_RANGE && !old &&
		    !signature_requires(signature, FEATURE_TCP_FLAGS, TH_SYN))
			continue;
		/* Two places stay free for the ports. */
		if (feature == FEATURE_PROTOCOL ||
		    (!old && signature->n_conditions >= CONDITIONS_MAX - 2))
			continue;
		n_bins = bins_fill(search, feature, &all);
		condition.feature = feature;
		condition.n_spans = 0;
		signature_set(&trial, &condition);
		if (old && feature != (int)search->anchor && all.traffic > least)
			consider(search, &best, &trial, &condition, all, prices, safe);
		if (!search->table->n_baseline)
			own.prior = prices.prior * prior_of(&trial).whole;
		covered = condition_choose(&condition, &trial, search->bins, n_bins, own);
		if (condition.n_spans && covered.traffic > least)
			consider(search, &best, &trial, &condition, covered, prices, safe);
		condition.n_spans = 0;
		signature_set(&trial, old ?: &condition);
	}
	if (best.is_found)
		signature_set(&search->signature, &best.condition);
	return best.is_found;
}

/* Returns the value that nearly all the covered traffic has, or FEATURE_ABSENT. */
static uint64_t common_value(const struct search *search, enum feature feature)
{
	const struct condition *condition = signature_find(&search->signature, feature);
	const struct dictionary *dictionary = &search->table->dictionaries[feature];

	for (size_t code = 1; code < dictionary->count; code++)
		if (search->histograms[feature][code].traffic >
			    nearly_all(search) * search->covered.traffic &&
		    (!condition || condition_holds(condition, dictionary->values[code])))
			return dictionary->values[code];
	return FEATURE_ABSENT;
}

/* Counts the values. A rule is safer, and easier to judge, if it names the port that all its
 * packets have, so that is added first. */
static void recount(struct search *search)
{
	struct signature *signature = &search->signature;
	uint64_t sport, dport;

	count_values(search);
	sport = common_value(search, FEATURE_SPORT);
	dport = common_value(search, FEATURE_DPORT);
	if (dport != FEATURE_ABSENT && !signature_requires(signature, FEATURE_DPORT, dport))
		signature_require(signature, FEATURE_DPORT, dport);
	else if (sport < EPHEMERAL_PORTS && !signature_requires(signature, FEATURE_SPORT, sport))
		signature_require(signature, FEATURE_SPORT, sport);
	else
		return;
	recount(search);
}

/* The protocol, flags and service that the covered traffic has in common. */
static void kind_find(const struct search *search, struct signature *kind)
{
	kind->n_conditions = 0;
	signature_require(kind, FEATURE_PROTOCOL, signature_protocol(&search->signature));
	for (int feature = FEATURE_PROTOCOL + 1; feature < FEATURES; feature++) {
		const uint64_t value = KIND_FEATURES & FEATURE_BIT(feature) ?
					       common_value(search, feature) :
					       FEATURE_ABSENT;

		if (value != FEATURE_ABSENT &&
		    (feature != FEATURE_SPORT || value < EPHEMERAL_PORTS))
			signature_require(kind, feature, value);
	}
}

static double least_share(const struct search *search)
{
	const struct feature_table *table = search->table;

	return MAX(SHARE_LEAST * search->remaining,
		   (table->n_baseline ? 1.0 : 2.0) * PACKETS_LEAST / (double)table->n_traffic);
}

/* Answers come to any port. A rule for such ports, in place of the source port that much of its
 * traffic has, takes normal answers too. */
static bool blurs_reflectors(const struct search *search)
{
	const struct condition *ports = signature_find(&search->signature, FEATURE_DPORT);
	const struct dictionary *sports = &search->table->dictionaries[FEATURE_SPORT];

	if (!ports || is_one_port(ports) || signature_find(&search->signature, FEATURE_SPORT))
		return false;
	for (size_t code = 1; code < sports->count; code++)
		if (search->histograms[FEATURE_SPORT][code].traffic > search->covered.traffic / 5)
			return true;
	return false;
}

/* Climbs from the search's signature, and returns the merit of where it ends, or 0. */
static double climb(struct search *search, double pressure)
{
	const struct signature *signature = &search->signature;
	const double least = least_share(search);
	struct signature kind;
	double prior, merit;

	recount(search);
	for (int i = 0; i < STEPS_MAX && search->covered.traffic >= least && step(search, pressure);
	     i++)
		recount(search);
	if (search->covered.traffic < least || !is_safe(search, signature, search->covered))
		return 0;
	prior = vagueness(search, signature);
	merit = search->covered.traffic * (1 - BASELINE_PRICE * search->covered.baseline);
	merit = MAX(merit - length_price(search, signature), merit / 2);
	if (!search->table->n_baseline) {
		if (prior_of(signature).kind > 0.05 && harms_clients(search))
			return 0;
		return merit * (1 - 0.01 * log2(prior)) * (blurs_reflectors(search) ? 0.1 : 1);
	}
	kind_find(search, &kind);
	if (is_explained_by_chance(search, &kind))
		return 0;
	/* A rule for each vector is better than one vague rule for all. */
	signature_for_each(condition, signature)
		if (condition->n_spans > 1 && condition->feature > FEATURE_ICMP_CODE)
			merit *= 0.45;

	return merit * (1 - 0.8 * prior) * (ordinary_spans(signature) ? 0.3 : 1);
}

struct start {
	enum feature feature;
	uint64_t value;
	double promise;
};

/* Mostly, the traffic beyond what is normal. */
static double promise_of(const struct search *search, struct start start, struct tally tally)
{
	const bool is_opening = start.feature == FEATURE_TCP_FLAGS && start.value == TH_SYN;
	double usual = search->normal * tally.baseline / (is_opening ? OPENING_WEIGHT : 1);

	if (!search->table->n_baseline)
		usual = tally.traffic *
			prior_of_span(&search->signature, start.feature,
				      (struct value_span){ start.value, start.value });
	return MAX(tally.traffic - usual, tally.traffic / 10);
}

/* Fills @starts, best first, with the frequent kinds of packet that the baseline explains least. */
static void starts_find(struct search *search, struct start starts[STARTS_MAX])
{
	count_values(search);
	for (int feature = 0; feature < FEATURES; feature++) {
		const struct dictionary *dictionary = &search->table->dictionaries[feature];

		if (feature == FEATURE_PROTOCOL || !(KIND_FEATURES & FEATURE_BIT(feature)))
			continue;
		for (size_t code = 1; code < dictionary->count; code++) {
			const struct tally tally = search->histograms[feature][code];
			struct start start = { feature, dictionary->values[code] };

			start.promise = promise_of(search, start, tally);
			for (int i = 0; i < STARTS_MAX && tally.traffic >= least_share(search); i++)
				if (start.promise > starts[i].promise) {
					const struct start worse = starts[i];

					starts[i] = start;
					start = worse;
				}
		}
	}
}

static void search_protocol(struct search *search, size_t code, struct signature *best,
			    double *best_merit)
{
	static const double pressures[] = { 0.5, 0.9 };
	const struct feature_table *table = search->table;
	struct start starts[STARTS_MAX + 1] = {
		{ FEATURE_PROTOCOL, table->dictionaries[FEATURE_PROTOCOL].values[code], 1 }
	};
	double traffic = 0;

	search->n_rows = 0;
	for (const struct row *row = table->rows; row < table->rows + table->n_rows; row++)
		if (row->codes[FEATURE_PROTOCOL] == code && !row->is_covered) {
			search->rows[search->n_rows++] = row;
			traffic += row->tally.traffic;
		}
	if (traffic < least_share(search) || traffic < *best_merit * 0.8)
		return;
	search->signature.n_conditions = 0;
	signature_require(&search->signature, FEATURE_PROTOCOL, starts[0].value);
	starts_find(search, starts + 1);
	for (size_t i = 0; i <= STARTS_MAX && starts[i].promise > 0; i++) {
		double merit = 0;

		/* A higher pressure gives up more of the traffic to become safe. */
		for (size_t j = 0; j < ARRAY_SIZE(pressures) && merit <= 0; j++) {
			search->signature.n_conditions = 1;
			search->anchor = starts[i].feature;
			signature_require(&search->signature, starts[i].feature, starts[i].value);
			merit = climb(search, pressures[j]);
		}
		if (merit > *best_merit) {
			*best = search->signature;
			*best_merit = merit;
		}
	}
}

int signature_search(struct signature *best, const struct feature_table *table, double allowed,
		     double normal)
{
	AUTO_ARENA struct arena arena = { 0 };
	struct search search = { table, allowed, normal };
	double merit = 0;

	search.rows = arena_new(&arena, const struct row *, table->n_rows + 1);
	search.bins = arena_new(&arena, struct bin, table->n_rows + 2);
	if (!search.rows || !search.bins)
		return -ENOMEM;
	for (int feature = 0; feature < FEATURES; feature++) {
		search.histograms[feature] =
			arena_new(&arena, struct tally, table->dictionaries[feature].count);
		if (!search.histograms[feature])
			return -ENOMEM;
	}
	for (int i = 0; i < CONDITIONS_MAX; i++) {
		search.passes[i] = arena_new(&arena, uint8_t, table->n_rows + 1);
		if (!search.passes[i])
			return -ENOMEM;
	}
	senders_survey(&search);
	for (size_t code = 1; code < table->dictionaries[FEATURE_PROTOCOL].count; code++)
		search_protocol(&search, code, best, &merit);
	return merit > 0;
}
