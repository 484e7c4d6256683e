#include "loader/stats/stats.h"
#include "maps/interval.h"

static const char *const reason_names[REASONS] = {
	[REASON_NO_POLICY] = "no-policy",
	[REASON_UNCOVERED_INTERFACE] = "uncovered-interface",
	[REASON_TOO_MANY_TAGS] = "too-many-tags",
	[REASON_SHORT_TAG] = "short-tag",
	[REASON_SHORT_IP] = "short-ip",
	[REASON_BAD_IP] = "bad-ip",
	[REASON_SHORT_TRANSPORT] = "short-transport",
	[REASON_BAD_EXTENSIONS] = "bad-extensions",
	[REASON_BAD_TABLE] = "bad-table",
	[REASON_OUT_OF_STEPS] = "out-of-steps",
	[REASON_MISSING_MAP] = "missing-map",
	[REASON_MONITORED] = "would-drop",
	[REASON_SYN_ANSWERED] = "synproxy-answered",
	[REASON_SYN_PROVEN] = "synproxy-proven",
	[REASON_SYN_REFUSED] = "synproxy-refused",
	[REASON_NO_PROXY] = "synproxy-bypassed",
	[REASON_NO_LOOKUP] = "no-lookup",
	[REASON_NOT_TRACKING] = "not-tracking",
};

const char *reason_name(enum reason reason)
{
	return reason_names[reason] ?: "unnamed";
}

int stats_new(struct xdpcls_stats **stats, const struct xdpcls_image *image, struct diag *diag)
{
	AUTO_STATS struct xdpcls_stats *made = calloc(1, sizeof(*made));
	size_t counters = image ? image->inner.counters.count : 0;

	if (!made)
		return diag_no_memory(diag);
	made->image = image;
	made->counts = arena_new(&made->arena, struct counter, counters + 1);
	made->sets = arena_new(&made->arena, struct xdpcls_set_count,
			       (image ? image->inner.dynsets.count : 0) + 1);
	if (!made->counts || !made->sets)
		return diag_no_memory(diag);
	for (uint32_t i = 0; i < counters; i++) {
		const enum counter_owner owner = image->inner.counters.at[i].owner;

		if ((owner == OWNER_POLICY && vec_push(&made->arena, &made->policies, i)) ||
		    (owner == OWNER_NAME && vec_push(&made->arena, &made->named, i)))
			return diag_no_memory(diag);
	}
	for (uint32_t i = 0; image && i < image->inner.dynsets.count; i++)
		if (image->inner.dynsets.at[i].name && vec_push(&made->arena, &made->named_sets, i))
			return diag_no_memory(diag);
	*stats = TAKE_PTR(made);
	return 0;
}

int stats_read_kernel(struct xdpcls_stats *stats, const struct maps *maps,
		      const struct banks *banks, const struct slots *slots, struct diag *diag)
{
	AUTO_FREE struct cpu_totals *per_cpu = NULL;
	int cpus;

	if (slots->count != (stats->image ? stats->image->inner.counters.count : 0))
		return diag_system(diag, -EBADMSG,
				   "the saved counters do not fit the saved policy" HELP
				   "load the rules again");
	TRY(slots_read(slots, banks, stats->counts, diag));
	cpus = totals_read(maps, &per_cpu, diag);
	TRY(cpus);
	for (int cpu = 0; cpu < cpus; cpu++) {
		counter_add(&stats->totals.all, frames_of(&per_cpu[cpu]));
		for (size_t reason = 0; reason < REASONS; reason++)
			counter_add(&stats->totals.reason[reason], per_cpu[cpu].reason[reason]);
		for (size_t event = 0; event < STATEMENT_EVENTS; event++)
			stats->totals.events[event] += per_cpu[cpu].events[event];
		for (size_t use = 0; use < CACHE_USES; use++) {
			stats->totals.cache[use].hits += per_cpu[cpu].cache[use].hits;
			stats->totals.cache[use].misses += per_cpu[cpu].cache[use].misses;
		}
	}
	return 0;
}

int stats_add_element(void *context, const struct element_key *key UNUSED,
		      const struct element *element)
{
	struct xdpcls_set_count *set = context;

	set->elements++;
	set->counted.packets += element->packets;
	set->counted.bytes += element->bytes;
	return 0;
}

int stats_read_dynsets(struct xdpcls_stats *stats, const struct dynsets *dynsets,
		       const struct statement_places *places, struct diag *diag)
{
	for (uint32_t i = 0; i < MIN(places->n_dynsets, stats->image->inner.dynsets.count); i++) {
		int status = dynset_visit(dynsets, place_at(places, i)->slot, stats_add_element,
					  &stats->sets[i]);

		if (status)
			return system_fail(diag, status, "read a dynamic set");
		/* The map of a set with intervals has room for their index too. */
		if (interval_words(place_at(places, i)->flags) &&
		    place_at(places, i)->flags & DYNSET_SIZED)
			stats->sets[i].most_elements = stats->image->inner.dynsets.at[i].size;
		else
			stats->sets[i].most_elements =
				dynset_size(dynsets, place_at(places, i)->slot);
	}
	return 0;
}

void xdpcls_stats_free(struct xdpcls_stats *stats)
{
	if (!stats)
		return;
	xdpcls_image_free(stats->owned_image);
	shadow_report_free(&stats->shadow);
	arena_free(&stats->arena);
	free(stats);
}

const struct xdpcls_image *xdpcls_stats_image(const struct xdpcls_stats *stats)
{
	return stats->image;
}

struct xdpcls_count xdpcls_stats_total(const struct xdpcls_stats *stats)
{
	return count_of(stats->totals.all);
}

struct xdpcls_count xdpcls_stats_rule(const struct xdpcls_stats *stats, uint32_t number)
{
	uint32_t counter = COUNTER_NOBODY;

	if (stats->image && number && number <= stats->image->inner.rules.count)
		counter = stats->image->inner.rules.at[number - 1].counter;
	return counter == COUNTER_NOBODY ? (struct xdpcls_count){ 0 } :
					   count_of(stats->counts[counter]);
}

static const char *named_count(const struct xdpcls_stats *stats, uint32_t counter,
			       struct xdpcls_count *count)
{
	const struct image *image = &stats->image->inner;

	*count = count_of(stats->counts[counter]);
	return image->strings.at + image->counters.at[counter].subject;
}

const char *xdpcls_stats_policy(const struct xdpcls_stats *stats, size_t index,
				struct xdpcls_count *count)
{
	return index < stats->policies.count ?
		       named_count(stats, stats->policies.at[index], count) :
		       NULL;
}

const char *xdpcls_stats_counter(const struct xdpcls_stats *stats, size_t index,
				 struct xdpcls_count *count)
{
	return index < stats->named.count ? named_count(stats, stats->named.at[index], count) :
					    NULL;
}

const char *xdpcls_stats_reason(const struct xdpcls_stats *stats, size_t index,
				struct xdpcls_count *count)
{
	if (index >= REASONS)
		return NULL;
	*count = count_of(stats->totals.reason[index]);
	return reason_name(index);
}

const char *xdpcls_stats_cache(const struct xdpcls_stats *stats, size_t index,
			       struct xdpcls_cache_count *count)
{
	if (index >= CACHE_USES)
		return NULL;
	count->hits = stats->totals.cache[index].hits;
	count->misses = stats->totals.cache[index].misses;
	return index == CACHE_OF_FLOWS ? "flows" : "cross-products";
}

const char *xdpcls_stats_set(const struct xdpcls_stats *stats, size_t index,
			     struct xdpcls_set_count *count)
{
	const struct image_dynset *dynset;

	if (index >= stats->named_sets.count)
		return NULL;
	dynset = &stats->image->inner.dynsets.at[stats->named_sets.at[index]];
	*count = stats->sets[stats->named_sets.at[index]];
	count->most_elements = MAX(count->most_elements, dynset->size);
	return stats->image->inner.strings.at + dynset->name;
}

const char *xdpcls_stats_event(const struct xdpcls_stats *stats, size_t index, uint64_t *packets)
{
	static const char *const names[STATEMENT_EVENTS] = {
		[EVENT_LOGGED] = "logged",
		[EVENT_LOG_SKIPPED] = "log-skipped",
		[EVENT_LOG_LOST] = "log-lost",
		[EVENT_SET_FULL] = "set-full",
	};

	if (index >= STATEMENT_EVENTS)
		return NULL;
	*packets = stats->totals.events[index];
	return names[index];
}
