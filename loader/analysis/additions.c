/* Lists the elements of the running policy that were added at run time. */
#include "compiler/emit/statement_parts.h"
#include "compiler/formats/print/value.h"
#include "compiler/formats/vocabulary.h"
#include "compiler/model/elements.h"
#include "loader/analysis/analysis.h"
#include "loader/commit/begin.h"
#include "loader/commit/carry_over.h"
#include "loader/commit/live_sets.h"

#define NAMED_MAX 100

struct report {
	struct xdpcls_additions shown; /* must be first: callers' pointers are cast back */
	struct arena arena;
	const struct xdpcls_set_additions **sets; /* has room for every set of the policy */
};

/* Counts a set's additions and keeps the lowest, so that a million need no sort. */
struct tally {
	const struct set *set, *next;
	uint64_t count;
	struct range lowest[NAMED_MAX][SET_KEYS_MAX];
};

static bool is_lower(const struct range *a, const struct range *b, unsigned int n_keys)
{
	for (unsigned int key = 0; key < n_keys; key++)
		if (a[key].lo != b[key].lo)
			return a[key].lo < b[key].lo;
	return false;
}

static void tally_add(struct tally *tally, const struct range *element)
{
	const unsigned int n_keys = tally->set->n_keys;
	size_t at = MIN(tally->count, NAMED_MAX);

	if (tally->next && set_covers(tally->next, element))
		return;
	tally->count++;
	for (; at && is_lower(element, tally->lowest[at - 1], n_keys); at--)
		if (at < NAMED_MAX)
			memcpy(tally->lowest[at], tally->lowest[at - 1], n_keys * sizeof(*element));
	if (at < NAMED_MAX)
		memcpy(tally->lowest[at], element, n_keys * sizeof(*element));
}

/* If @tally is NULL, stops at the first addition with -EEXIST. */
static int addition_visit(void *tally, const struct element_key *key, const struct element *element)
{
	struct range parts[SET_KEYS_MAX] = { 0 };

	if (!entry_is_addition(&(struct dynset_entry){ .element = *element }))
		return 0;
	if (!tally)
		return -EEXIST;
	element_decode(((struct tally *)tally)->set, key, parts);
	tally_add(tally, parts);
	return 0;
}

static int dynset_tally(const struct session *session, uint32_t slot, struct tally *tally,
			struct diag *diag)
{
	const struct dynsets dynsets = session_dynsets(session);
	const int status = dynset_visit(&dynsets, slot, addition_visit, tally);

	return status && status != -EEXIST ? system_fail(diag, status, "read a live set") :
					     !!status;
}

static int set_tally(struct tally *tally, const struct session *session,
		     const struct running_sets *sets, struct diag *diag)
{
	const struct dynset_binding *place = live_set_place(session, &sets->policy, tally->set);
	AUTO_ARENA struct arena scratch = { 0 };
	struct element_list list = { 0 };

	if (place)
		return dynset_tally(session, place->slot, tally, diag);
	if (running_set_additions(sets, tally->set, &scratch, &list))
		return diag_no_memory(diag);
	for (size_t i = 0; i < list.count; i += tally->set->n_keys)
		tally_add(tally, &list.at[i]);
	return 0;
}

static const char *string_keep(struct arena *arena, const char *string)
{
	return arena_strndup(arena, string, strlen(string));
}

static int tally_report(struct report *report, const struct policy *policy,
			const struct tally *tally, bool is_dropped)
{
	const struct table *table = &policy->tables.at[tally->set->table];
	struct arena *arena = &report->arena;
	struct xdpcls_set_additions *shown = arena_new(arena, struct xdpcls_set_additions, 1);
	const char **names = arena_new(arena, const char *, NAMED_MAX);

	if (!shown || !names)
		return -ENOMEM;
	*shown = (struct xdpcls_set_additions){
		.family = symbol_name(family_symbols, table->family),
		.table = string_keep(arena, table->name),
		.set = string_keep(arena, tally->set->name),
		.count = tally->count,
		.elements = names,
		.n_elements = MIN(tally->count, NAMED_MAX),
		.dropped = is_dropped,
	};
	for (size_t i = 0; i < shown->n_elements; i++) {
		AUTO_TEXT struct text text = { 0 };

		element_print(&text, tally->set, tally->lowest[i]);
		names[i] = text.failed ? NULL : string_keep(arena, text.at);
		if (!names[i])
			return -ENOMEM;
	}
	report->sets[report->shown.n_sets++] = shown;
	return shown->table && shown->set ? 0 : -ENOMEM;
}

/* Reads the policy only if there is an addition to list. */
static int sets_open(struct running_sets *sets, const struct session *session, struct diag *diag)
{
	const struct statement_places *places = &session->running->statements;

	TRY(running_sets_open(sets, session, diag));
	for (uint32_t i = 0; i < places->n_dynsets && !sets->is_read; i++) {
		const int any = dynset_tally(session, place_at(places, i)->slot, NULL, diag);

		TRY(any > 0 ? running_sets_read(sets, session, diag) : any);
	}
	return 0;
}

static int report_fill(struct report *report, const struct session *session,
		       const struct xdpcls_rules *next, struct diag *diag)
{
	AUTO_RUNNING_SETS struct running_sets sets = { 0 };
	AUTO_SET_FINDER struct set_finder next_sets = { 0 };
	struct tally *tally = arena_new(&report->arena, struct tally, 1);

	TRY(sets_open(&sets, session, diag));
	report->shown.sets = report->sets = arena_new(
		&report->arena, const struct xdpcls_set_additions *, sets.policy.sets.count + 1);
	if (!report->sets || !tally || (next && set_finder_fill(&next_sets, &next->policy)))
		return diag_no_memory(diag);
	vec_for_each(set, &sets.policy.sets) {
		if (!set_takes_additions(set))
			continue;
		tally->set = set;
		tally->next = set_finder_get(&next_sets, set_identity(&sets.policy, set));
		tally->count = 0;
		TRY(set_tally(tally, session, &sets, diag));
		if (tally->count && tally_report(report, &sets.policy, tally,
						 next && (!tally->next || tally->next->flushed)))
			return diag_no_memory(diag);
	}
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
