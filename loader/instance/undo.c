#include "loader/instance/undo.h"

#include "loader/instance/saved.h"

/* The three states of a dynset that a rollback compares: around the command, and now. */
enum {
	BEFORE,
	AFTER,
	NOW,
	LISTS
};

/* The state before or after the command. The policy is opened only if a dynset has changed. */
struct recorded {
	uint64_t policy;
	const struct statement_places *places;
	struct saved saved;
};

struct recorder {
	const struct session *session;
	struct recorded sides[2];
	struct arena arena;
	VEC(struct undo_record) records;
};

static void recorder_free(struct recorder *recorder)
{
	for (size_t i = 0; i < ARRAY_SIZE(recorder->sides); i++)
		saved_close(&recorder->sides[i].saved);
	arena_free(&recorder->arena);
}

/* @entry may be NULL. */
static bool is_declared(const struct dynset_entry *entry)
{
	return entry && entry->element.origin == FROM_FILE;
}

/* Sorts the entries, and moves the meters' token buckets to @buckets, or drops them if it is
 * NULL. */
static int entries_sift(struct entries *entries, struct arena *arena, struct entries *buckets)
{
	size_t kept = 0;

	vec_for_each(entry, entries) {
		if (entry_is_undeclared(entry) || entry_is_deletion(entry) || is_declared(entry))
			entries->at[kept++] = *entry;
		else if (buckets)
			TRY(vec_push(arena, buckets, *entry));
	}
	entries->count = kept;
	entries_sort(entries);
	return 0;
}

static int side_read(struct recorded *side, const struct session *session, uint64_t identity,
		     struct arena *arena, struct entries *entries, struct diag *diag)
{
	const struct dynset_binding *place = place_of_identity(side->places, identity);
	const struct dynsets dynsets = session_dynsets(session);

	if (!place)
		return 0;
	if (!side->saved.base) {
		TRY(saved_open(&side->saved, session, side->policy, diag));
		TRY(saved_verify(&side->saved, session, side->policy, diag));
	}
	TRY(refill_read(entries, arena, &dynsets, place, &side->saved.base->inner, diag));
	return entries_sift(entries, arena, NULL);
}

/* Either may be NULL. Adding an element again changes its expiry, or its serial if it has none. */
static bool are_alike(const struct dynset_entry *a, const struct dynset_entry *b)
{
	if (!a || !b)
		return a == b;
	return a->element.expires_ns == b->element.expires_ns &&
	       (a->element.expires_ns || a->element.serial == b->element.serial);
}

/* One step of a merge of sorted @lists. Pops the lowest entry from each list that has it into
 * @taken, and sets the others to NULL. Returns that entry, or NULL at the end. */
static const struct dynset_entry *lowest_take(struct entries *lists, size_t count,
					      const struct dynset_entry **taken)
{
	const struct dynset_entry *lowest = NULL;

	for (size_t i = 0; i < count; i++)
		if (lists[i].count && (!lowest || entry_compare(lists[i].at, lowest) < 0))
			lowest = lists[i].at;
	for (size_t i = 0; lowest && i < count; i++) {
		taken[i] =
			lists[i].count && !entry_compare(lists[i].at, lowest) ? lists[i].at : NULL;
		if (taken[i])
			lists[i] = (struct entries){ lists[i].at + 1, lists[i].count - 1 };
	}
	return lowest;
}

static int dynset_record(struct recorder *recorder, uint64_t identity, struct diag *diag)
{
	AUTO_ARENA struct arena scratch = { 0 };
	const struct dynset_entry *taken[2];
	struct entries lists[2] = { 0 };

	for (int i = 0; i < 2; i++)
		TRY(side_read(&recorder->sides[i], recorder->session, identity, &scratch, &lists[i],
			      diag));
	for (const struct dynset_entry *each; (each = lowest_take(lists, 2, taken));) {
		/* Record deletions and declared elements even if unchanged. Otherwise a rollback
		 * would take the deletion for a later one, or restart the declared timeout. */
		if (are_alike(taken[0], taken[1]) && !entry_is_deletion(each) &&
		    !is_declared(taken[0]) && !is_declared(taken[1]))
			continue;
		for (int i = 0; i < 2; i++)
			if (taken[i] && vec_push(&recorder->arena, &recorder->records,
						 (struct undo_record){ identity, i, *taken[i] }))
				return diag_no_memory(diag);
	}
	return 0;
}

/* A patch changes none, and many are slow to look up. */
static bool places_are_same(const struct statement_places *a, const struct statement_places *b)
{
	for (uint32_t i = 0; i < MIN(a->n_dynsets, b->n_dynsets); i++)
		if (memcmp(place_at(a, i), place_at(b, i), sizeof(struct dynset_binding)) != 0)
			return false;
	return a->n_dynsets == b->n_dynsets;
}

static int dynsets_record(struct recorder *recorder, struct diag *diag)
{
	const struct statement_places *before = recorder->sides[0].places,
				      *after = recorder->sides[1].places;

	if (places_are_same(before, after))
		return 0;
	for_each_binding(place, before) {
		const struct dynset_binding *next = place_of_identity(after, place->identity);

		if (!next || next->slot != place->slot)
			TRY(dynset_record(recorder, place->identity, diag));
	}
	for_each_binding(place, after)
		if (!place_of_identity(before, place->identity))
			TRY(dynset_record(recorder, place->identity, diag));
	return 0;
}

int undo_write(const struct session *session, const struct gen_meta *gen_meta,
	       const struct statement_places *places, struct diag *diag)
{
	const struct root *before = session->standby ?: session->running;
	CLEANUP(recorder_free) struct recorder recorder = { session };
	int status;

	if (!before || gen_meta->trial_end_ns || gen_meta->previous != before->gen_meta.policy)
		return 0;
	recorder.sides[0] = (struct recorded){ before->gen_meta.policy, &before->statements };
	recorder.sides[1] = (struct recorded){ gen_meta->policy, places };
	status = dynsets_record(&recorder, diag);
	/* A policy whose saved copy is lost cannot be rolled back to, so it needs no record. */
	if (status)
		return status == -ENODATA ? 0 : status;
	return saved_undo_write(session, gen_meta->previous, recorder.records.at,
				recorder.records.count * sizeof(*recorder.records.at), diag);
}

int undo_read(struct undo *undo, const struct session *session, uint64_t policy, struct diag *diag)
{
	size_t size = 0;
	const int status = saved_undo_read(session, policy, (void **)&undo->at, &size, diag);

	if (status == -ENODATA)
		diag_warn(
			diag, NULL,
			"the record of the latest change to live sets is damaged, so they stay as they are");
	undo->count = status ? 0 : size / sizeof(*undo->at);
	return status == -ENODATA ? 0 : status;
}

bool undo_concerns(const struct undo *undo, uint64_t identity)
{
	vec_for_each(record, undo)
		if (record->identity == identity)
			return true;
	return false;
}

/* A declared element that has since expired is treated as deleted. */
static int record_read(struct entries *list, struct arena *arena, const struct dynset_entry *entry,
		       uint64_t now_ns)
{
	const struct dynset_entry deletion = { entry->key, { .origin = FROM_DELETION } };

	if (!element_has_expired(&entry->element, now_ns))
		return vec_push(arena, list, *entry);
	return is_declared(entry) ? vec_push(arena, list, deletion) : 0;
}

/* Ignores declared elements as changes, since the policy decides which exist. Only a refreshed
 * expiry is carried back to the previous policy's element. */
static void declared_take_out(const struct dynset_entry **taken)
{
	if (is_declared(taken[BEFORE]) && is_declared(taken[AFTER]) && is_declared(taken[NOW]) &&
	    !are_alike(taken[AFTER], taken[NOW]))
		taken[BEFORE] = taken[NOW];
	for (int list = AFTER; list <= NOW; list++)
		if (is_declared(taken[list]))
			taken[list] = NULL;
}

int undo_apply(const struct undo *undo, struct refill *refill, struct arena *arena, bool has_dynset,
	       uint64_t now_ns)
{
	struct entries lists[LISTS] = { [NOW] = refill->entries }, *result = &refill->entries;
	const struct dynset_entry *taken[LISTS], *deleted_since = NULL;

	*result = (struct entries){ 0 };
	TRY(entries_sift(&lists[NOW], arena, result));
	vec_for_each(record, undo)
		if (record->identity == refill->identity)
			TRY(record_read(&lists[record->is_put_in ? AFTER : BEFORE], arena,
					&record->entry, now_ns));
	for (const struct dynset_entry *each; (each = lowest_take(lists, LISTS, taken));) {
		const struct dynset_entry deletion = { each->key, { .origin = FROM_DELETION } };
		const struct dynset_entry *kept;
		bool has_changed;

		declared_take_out(taken);
		has_changed = !are_alike(taken[AFTER], taken[NOW]);
		kept = taken[has_changed ? NOW : BEFORE];
		/* The deleted key may be declared in one policy and an addition in the other. */
		if (has_changed && !kept && !entry_is_deletion(each))
			kept = &deletion;
		else if (!has_changed && deleted_since &&
			 !memcmp(&deleted_since->key, &each->key, sizeof(each->key)))
			kept = NULL;
		if (has_changed && entry_is_deletion(each))
			deleted_since = kept;
		if (kept && (has_dynset || has_changed))
			TRY(vec_push(arena, result, *kept));
	}
	return 0;
}
