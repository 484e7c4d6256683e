/* Which rules count packets, and which do not. */
#include "compiler/base/digest.h"
#include "compiler/lower/image_meta.h"
#include "compiler/model/term_traits.h"
#include "loader/analysis/analysis.h"
#include "loader/stats/stats.h"

struct usage_report {
	struct xdpcls_usage public; /* must be first */
	struct arena arena;
};

struct use {
	struct site site;
	struct counter counted;
	size_t position; /* breaks ties */
};

/* Starts zeroed. */
struct census {
	struct image_meta image_meta;
	struct counter *counts; /* indexed like .image_meta's counters */
	VEC(struct use) used;
	VEC(struct site) unused, uncounted;
	bool *is_untouched; /* by set: no packet has been added to it */
};

static void census_free(struct census *census)
{
	image_meta_free(&census->image_meta);
}

static uint32_t *index_at(struct arena *arena, struct digest_map *indexes,
			  const struct image_counter *counter)
{
	return digest_map_at(arena, indexes,
			     (u128)counter->identity[1] << 64 | counter->identity[0]);
}

static bool share_a_chain(const struct image_meta *image_meta, const struct image_counter *one,
			  const struct image_counter *other)
{
	return one->owner == OWNER_RULE && other->owner == OWNER_RULE &&
	       image_meta->rules[one->subject - 1].chain ==
		       image_meta->rules[other->subject - 1].chain;
}

/* Pairs the policy's counters with those of @stats, skipping COUNTER_NOBODY. Returns 0, -ESTALE or
 * -ENOMEM. */
static int match_counters(struct census *census, const struct xdpcls_stats *stats)
{
	struct image_meta *ours = &census->image_meta;
	const struct image *theirs = stats->image ? &stats->image->inner : NULL;
	struct digest_map indexes = { 0 };
	uint32_t *index, previous = 0;

	if (!theirs || theirs->counters.count != ours->counters.count)
		return -ESTALE;
	census->counts = arena_new(&ours->arena, struct counter, ours->counters.count);
	if (!census->counts)
		return -ENOMEM;
	for (uint32_t i = 1; i < theirs->counters.count; i++) {
		index = index_at(&ours->arena, &indexes, &theirs->counters.at[i]);
		if (!index)
			return -ENOMEM;
		*index = i;
	}
	for (uint32_t i = 1; i < ours->counters.count; i++) {
		const struct image_counter *counter = &ours->counters.at[i];

		index = index_at(&ours->arena, &indexes, counter);
		if (!index)
			return -ENOMEM;
		if (!*index || (*index < previous && share_a_chain(ours, counter - 1, counter)))
			return -ESTALE;
		census->counts[i] = stats->counts[*index];
		previous = *index;
	}
	return 0;
}

static bool has_elements(const struct xdpcls_stats *stats, const char *set)
{
	struct xdpcls_set_count count;
	const char *name;

	for (size_t i = 0; (name = xdpcls_stats_set(stats, i, &count)); i++)
		if (count.elements && !strcmp(name, set))
			return true;
	return false;
}

/* An empty set proves that nothing was added only if its elements never expire or get deleted. */
static int find_untouched_sets(struct census *census, const struct policy *policy,
			       const struct xdpcls_stats *stats)
{
	census->is_untouched = arena_new(&census->image_meta.arena, bool, policy->sets.count + 1);
	if (!census->is_untouched)
		return -ENOMEM;
	vec_for_each(set, &policy->sets)
		census->is_untouched[set - policy->sets.at] = set->dynamic && set->name &&
							      !set->timeout_ms &&
							      !has_elements(stats, set->name);
	vec_for_each(update, &policy->updates)
		if (update->timeout_ms || update->operation == SET_DELETE)
			census->is_untouched[update->set] = false;
	return 0;
}

/* Whether the rule may have acted on packets that its counter did not see. A plain limit lets the
 * first packet through, whereas "over" may stop them all. */
static bool may_act_uncounted(const struct census *census, const struct policy *policy,
			      const struct rule *rule)
{
	bool has_acted = false;

	for_each_term(term, policy, rule) {
		uint32_t limit = term->kind == TERM_LIMIT ? term->limit : NO_INDEX;

		if (term->kind == TERM_COUNTER)
			return false;
		if (has_acted && term_may_stop(term))
			return true;
		if (term->kind == TERM_SET_UPDATE) {
			const struct set_update *update = &policy->updates.at[term->update];

			if (census->is_untouched[update->set])
				return false;
			limit = update->limit;
		}
		/* A quota counts even the packets that it stops. */
		if (term->kind == TERM_QUOTA ||
		    (limit != NO_INDEX && policy->limits.at[limit].over))
			return true;
		has_acted |= term_is_statement(term) || term->kind == TERM_NAMED_COUNTER;
	}
	return false;
}

static int count_site(struct census *census, const struct policy *policy, struct site site,
		      uint32_t counter)
{
	const struct use use = { site, census->counts[counter], census->used.count };
	struct arena *arena = &census->image_meta.arena;

	if (use.counted.packets)
		return vec_push(arena, &census->used, use);
	if (!site.rule)
		return 0;
	if (may_act_uncounted(census, policy, site.rule))
		return vec_push(arena, &census->uncounted, site);
	return vec_push(arena, &census->unused, site);
}

static int busier_first(const void *a, const void *b)
{
	const struct use *one = a, *other = b;

	if (one->counted.packets != other->counted.packets)
		return one->counted.packets > other->counted.packets ? -1 : 1;
	return one->position < other->position ? -1 : 1;
}

static int count_sites(struct census *census, const struct flow *flow, uint64_t *n_used_rules)
{
	const struct image_meta *image_meta = &census->image_meta;

	for (uint32_t number = 1; number <= flow->policy->n_rules; number++) {
		const struct visit *visit = flow_visit(flow, flow->first_visit[number]);

		if (visit)
			TRY(count_site(census, flow->policy,
				       (struct site){ visit->chain, visit->rule },
				       image_meta->rules[number - 1].counter));
	}
	*n_used_rules = census->used.count;
	vec_for_each(chain, &flow->policy->chains)
		if (chain_is_base(chain))
			TRY(count_site(
				census, flow->policy, (struct site){ chain },
				image_meta->policy_counters[chain - flow->policy->chains.at]));
	if (census->used.count)
		qsort(census->used.at, census->used.count, sizeof(struct use), busier_first);
	return 0;
}

static int publish(struct usage_report *report, const struct census *census,
		   const struct policy *policy, size_t max_listed)
{
	struct publisher publisher = { &report->arena, policy };
	const size_t count = MIN(census->used.count, max_listed);
	struct xdpcls_use *made = arena_new(&report->arena, struct xdpcls_use, count + 1);
	const struct xdpcls_use **list =
		arena_new(&report->arena, const struct xdpcls_use *, count + 1);

	if (!made || !list)
		return -ENOMEM;
	for (size_t i = 0; i < count; i++) {
		const struct use *use = &census->used.at[i];

		list[i] = &made[i];
		made[i].count = (struct xdpcls_count){ use->counted.packets, use->counted.bytes };
		TRY(site_publish(&made[i].site, &publisher, use->site));
	}
	report->public.busiest = list;
	report->public.n_busiest = count;
	report->public.n_unused = census->unused.count;
	report->public.n_uncounted = census->uncounted.count;
	TRY(sites_publish(&report->public.uncounted, &publisher, census->uncounted.at,
			  MIN(census->uncounted.count, max_listed)));
	return sites_publish(&report->public.unused, &publisher, census->unused.at,
			     MIN(census->unused.count, max_listed));
}

static int take_census(struct usage_report *report, const struct xdpcls_rules *rules,
		       const struct xdpcls_stats *stats, const struct xdpcls_analysis_opts *opts,
		       struct diag *diag)
{
	CLEANUP(census_free) struct census census = { 0 };
	AUTO_INQUIRY struct analysis_run *analysis_run = NULL;
	int status;

	TRY(image_meta_fill(&census.image_meta, &rules->policy, diag));
	status = match_counters(&census, stats);
	if (status == -ESTALE)
		return diag_fail(diag, status, "the counters are those of other rules");
	TRY(inquiry_start(&analysis_run, rules, NULL,
			  (struct analysis_options){ .open_sets = OPEN_LIVE_OR_EMPTY_SETS }, opts,
			  diag));
	if (status || find_untouched_sets(&census, &rules->policy, stats) ||
	    count_sites(&census, &analysis_run->analysis.flows[0], &report->public.n_used) ||
	    publish(report, &census, &rules->policy, analysis_run->opts.max_listed))
		return diag_no_memory(diag);
	return 0;
}

int xdpcls_rules_usage(struct xdpcls_usage **usage, const struct xdpcls_rules *rules,
		       const struct xdpcls_stats *stats, const struct xdpcls_analysis_opts *opts,
		       struct xdpcls_diag *diag)
{
	struct usage_report *report = calloc(1, sizeof(*report));
	int status;

	if (!report)
		return diag_no_memory(&diag->inner);
	status = take_census(report, rules, stats, opts, &diag->inner);
	*usage = &report->public;
	if (status)
		xdpcls_usage_free(TAKE_PTR(*usage));
	return status;
}

void xdpcls_usage_free(struct xdpcls_usage *usage)
{
	if (usage)
		arena_free(&((struct usage_report *)usage)->arena);
	free(usage);
}

int xdpcls_rules_compile(struct xdpcls_image **image, const struct xdpcls_rules *rules,
			 struct xdpcls_diag *diag)
{
	int status;

	*image = calloc(1, sizeof(**image));
	if (!*image)
		return diag_no_memory(&diag->inner);
	status = policy_compile(&rules->policy, &rules->options, &(*image)->inner, &diag->inner);
	if (status)
		xdpcls_image_free(TAKE_PTR(*image));
	return status;
}
