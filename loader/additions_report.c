/* Tells which elements of the running policy were added at run time. */
#include "compiler/formats/print_value.h"
#include "compiler/formats/vocabulary.h"
#include "compiler/passes/effect_parts.h"
#include "loader/analysis.h"
#include "loader/carry_over.h"

#define NAMED_MAX 100

struct report {
	struct xdpcls_additions shown; /* first, so that the two pointers are one */
	struct arena arena;
	const struct xdpcls_set_additions **sets; /* with room for each of the policy */
};

/* Keeps the additions of each store. Returns whether there was any. */
static int stores_read(struct refills *refills, const struct session *session, struct diag *diag)
{
	const struct effect_places *places = &session->running->effects;
	const struct stores stores = session_stores(session);
	bool any = false;

	for (uint32_t i = 0; i < places->n_stores; i++) {
		struct refill *refill = refill_get(refills, places->store[i].identity);
		AUTO_ARENA struct arena scratch = { 0 };
		struct entries all = { 0 };
		const int status = entries_read(&all, &scratch, &stores, places->store[i].slot);

		if (status)
			return system_fail(diag, status, "read a live set");
		vec_for_each(entry, &all)
			if (entry_is_addition(entry) &&
			    (!refill || vec_push(&refills->arena, &refill->entries, *entry)))
				return diag_no_memory(diag);
		any |= refill && refill->entries.count;
	}
	return any;
}

static const char *string_keep(struct arena *arena, const char *string)
{
	return arena_strndup(arena, string, strlen(string));
}

static int elements_name(struct xdpcls_set_additions *shown, struct arena *arena,
			 const struct set *set, const struct set *next,
			 const struct element_list *list)
{
	const char **names = arena_new(arena, const char *, NAMED_MAX);

	shown->elements = names;
	for (size_t i = 0; names && i < list->count; i += set->n_keys) {
		AUTO_TEXT struct text text = { 0 };

		if ((next && set_covers(next, &list->at[i])) || shown->count++ >= NAMED_MAX)
			continue;
		element_print(&text, set, &list->at[i]);
		names[shown->n_elements] = text.failed ? NULL : string_keep(arena, text.at);
		if (!names[shown->n_elements++])
			return -ENOMEM;
	}
	return names ? 0 : -ENOMEM;
}

static int set_report(struct report *report, const struct running_sets *sets, const struct set *set,
		      const struct refills *refills, const struct xdpcls_rules *rules)
{
	const uint64_t identity = set_identity(&sets->policy, set);
	const struct table *table = &sets->policy.tables.at[set->table];
	const struct set *next = rules ? set_of_identity(&rules->policy, identity) : NULL;
	struct refill *refill = refill_find(refills, identity);
	AUTO_ARENA struct arena scratch = { 0 };
	struct xdpcls_set_additions *shown;
	struct element_list list = { 0 };

	TRY(running_set_additions(sets, set, &scratch, &list));
	if (refill)
		entries_sort(&refill->entries);
	for (size_t i = 0; refill && i < refill->entries.count; i++) {
		struct range element[SET_KEYS_MAX];

		element_decode(set, &refill->entries.at[i].key, element);
		TRY(element_list_add(&scratch, &list, set, element));
	}
	if (!list.count)
		return 0;
	shown = arena_new(&report->arena, struct xdpcls_set_additions, 1);
	if (!shown)
		return -ENOMEM;
	*shown = (struct xdpcls_set_additions){ symbol_name(family_symbols, table->family),
						string_keep(&report->arena, table->name),
						string_keep(&report->arena, set->name),
						.dropped = rules && (!next || next->flushed) };
	if (!shown->table || !shown->set)
		return -ENOMEM;
	TRY(elements_name(shown, &report->arena, set, next, &list));
	if (shown->count)
		report->sets[report->shown.n_sets++] = shown;
	return 0;
}

static int report_fill(struct report *report, const struct session *session,
		       const struct xdpcls_rules *next, struct diag *diag)
{
	AUTO_RUNNING_SETS struct running_sets sets = { 0 };
	AUTO_REFILLS struct refills refills = { 0 };
	int any;

	TRY(running_sets_open(&sets, session, diag));
	any = stores_read(&refills, session, diag);
	TRY(any);
	if (any)
		TRY(running_sets_read(&sets, session, diag));
	report->shown.sets = report->sets = arena_new(
		&report->arena, const struct xdpcls_set_additions *, sets.policy.sets.count + 1);
	if (!report->sets)
		return diag_no_memory(diag);
	vec_for_each(set, &sets.policy.sets)
		if (set_takes_additions(set) && set_report(report, &sets, set, &refills, next))
			return diag_no_memory(diag);
	return 0;
}

int xdpcls_running_additions(struct xdpcls_instance *instance, const struct xdpcls_rules *next,
			     struct xdpcls_additions **additions, struct xdpcls_diag *diag)
{
	AUTO_SESSION struct session session = { 0 };
	struct report *report;
	int status;

	TRY(session_begin(&session, instance, SESSION_INSPECT, &diag->inner));
	if (!session.running)
		return session_refuse_unloaded(&session, &diag->inner);
	report = calloc(1, sizeof(*report));
	if (!report)
		return diag_no_memory(&diag->inner);
	status = report_fill(report, &session, next, &diag->inner);
	if (status)
		xdpcls_additions_free(&report->shown);
	else
		*additions = &report->shown;
	return status;
}

void xdpcls_additions_free(struct xdpcls_additions *additions)
{
	if (additions)
		arena_free(&((struct report *)additions)->arena);
	free(additions);
}
