/* A change that touches only whole elements goes straight to the map. One that cuts an element, or
 * finds the map full, makes a new map, so that no packet sees a value missing meanwhile. */
#include "loader/commit/live_intervals.h"

#include "compiler/emit/statement_parts.h"
#include "compiler/formats/print/value.h"
#include "compiler/metadata/fills.h"
#include "compiler/model/elements.h"
#include "loader/commit/covered.h"
#include "loader/commit/live_sets.h"
#include "loader/kernel/dynset_queues.h"
#include "loader/kernel/intervals.h"

/* The state of one command. Set the first six members, and zero the rest. */
struct interval_change {
	struct transaction *transaction;
	const struct set *set, *listed;
	bool adds;
	struct dynsets dynsets;
	struct dynset_binding place;
	struct arena arena;
	struct entries held;   /* sorted */
	struct entries wanted; /* the listed elements that change something */
	size_t n_new, n_absent;
	bool cuts;
};

static void interval_change_free(struct interval_change *change)
{
	arena_free(&change->arena);
}

/* Returns a held element that overlaps @element and decodes it into @found, or returns NULL. */
static const struct dynset_entry *overlap_find(const struct interval_change *change,
					       const struct range *element, struct range *found)
{
	const struct set *set = change->set;
	const struct entries *held = &change->held;

	for (size_t i = set->n_keys == 1 ? entries_first_reaching(held, set, element->lo) : 0;
	     i < held->count; i++) {
		element_decode(set, &held->at[i].key, found);
		if (found->lo > element->hi)
			break;
		if (elements_overlap(element, found, set->n_keys))
			return &held->at[i];
	}
	return NULL;
}

static int refuse_overlap(const struct interval_change *change, const struct range *element,
			  const struct range *other, struct diag *diag)
{
	const struct set *set = change->set;
	AUTO_TEXT struct text shown = { 0 };

	element_print(&shown, set, element);
	text_add(&shown, " and ");
	element_print(&shown, set, other);
	if (shown.failed)
		return diag_no_memory(diag);
	return diag_fail_at(diag, change->listed->place, "%s overlap in set '%s'" HELP "%s%s",
			    shown.at, set->name,
			    change->adds ? "delete the second first" : "delete the second whole",
			    set->n_keys == 1 ? ", or load the set with 'auto-merge'" : "");
}

static bool outlasts(const struct element *a, const struct element *b)
{
	return !a->expires_ns || (b->expires_ns && a->expires_ns >= b->expires_ns);
}

/* Sorts out what listed element @index does to the set. */
static int listed_survey(struct interval_change *change, size_t index, struct diag *diag)
{
	const struct range *element = element_at(change->listed, index);
	struct dynset_entry entry = { .element.origin = FROM_DELETION };
	const struct dynset_entry *other;
	struct range found[SET_KEYS_MAX];

	key_encode(change->set, element, &entry.key);
	if (change->adds)
		entry.element = element_added(change->listed, index, change->dynsets.now_ns);
	other = entries_find(&change->held, &entry.key);
	if (other && change->adds && list_outlasts(&other->element, entry.element.expires_ns) &&
	    image_fill_id(&change->transaction->saved.base->inner, change->place.identity))
		return 0;
	if (!other) {
		other = overlap_find(change, element, found);
		if (other && (!change->set->auto_merge || change->set->n_keys > 1))
			return refuse_overlap(change, element, found, diag);
		if (!other && !change->adds) {
			change->n_absent++;
			return 0;
		}
		if (other && change->adds && found->lo <= element->lo && element->hi <= found->hi &&
		    outlasts(&other->element, &entry.element))
			return 0;
		change->cuts |= !!other;
		change->n_new += change->adds;
	}
	return vec_push(&change->arena, &change->wanted, entry) ? diag_no_memory(diag) : 0;
}

static int refuse_size(const struct set *set, size_t count, struct diag *diag)
{
	if (!set->size || count <= set->size)
		return 0;
	return diag_fail(diag, -E2BIG,
			 "set '%s' is full at %u elements, and this would make %zu" HELP
			 "load the rules with a larger 'size' for it",
			 set->name, set->size, count);
}

static int index_read(void *dynset, const struct element_key *key, struct element *value)
{
	return dynset_lookup(dynset, key, value);
}

/* Returns -E2BIG if the map or a directory is full. Stale index entries may be the cause. */
static int map_change(const struct interval_change *change)
{
	AUTO_DYNSET_WRITER struct dynset_writer writer;
	AUTO_INTERVAL_INDEX struct interval_index index = { interval_words(change->place.flags),
							    index_read, &writer.dynset };

	TRY(dynset_writer_open(&writer, &change->dynsets, change->place.slot));
	vec_for_each(entry, &change->wanted) {
		const int status = change->adds ? interval_index_add(&index, &entry->key) :
						  dynset_writer_delete(&writer, &entry->key);

		TRY(status == -ENOENT ? 0 : status);
	}
	vec_for_each(entry, &index.entries)
		if (entry->is_changed)
			TRY(dynset_update(&writer.dynset, &entry->key, &entry->value, BPF_ANY));
	vec_for_each(entry, &change->wanted)
		if (change->adds)
			TRY(dynset_writer_put(&writer, &entry->key, entry->element.expires_ns));
	return 0;
}

/* Turns .held into the set's next contents. */
static int held_change(struct interval_change *change)
{
	struct entries *held = &change->held;
	const struct entries before = *held;
	size_t n_dropped;

	vec_for_each(entry, &change->wanted) {
		struct dynset_entry *same =
			bsearch(entry, held->at, before.count, sizeof(*same), key_compare);

		if (!same)
			TRY(vec_push(&change->arena, held, *entry));
		else if (change->adds)
			same->element.expires_ns = entry->element.expires_ns;
		else
			same->element.origin = FROM_DELETION;
	}
	return entries_separate(held, &change->arena, interval_words(change->place.flags),
				&n_dropped);
}

static int map_replace(struct interval_change *change, struct diag *diag)
{
	struct transaction *transaction = change->transaction;
	const struct image *image = &transaction->saved.base->inner;
	AUTO_REFILLS struct refills refills = { 0 };
	struct refill *refill = refill_get(&refills, change->place.identity);

	TRY(saved_verify(&transaction->saved, &transaction->session,
			 transaction->session.running->gen_meta.policy, diag));
	if (!refill || vec_reserve(&change->arena, &change->held, 1) || held_change(change))
		return diag_no_memory(diag);
	TRY(refuse_size(change->set, change->held.count, diag));
	refill->differs = true;
	refill->entries = change->held;
	if (refill_reduce(&refill->entries, &change->arena, image, refill->identity))
		return diag_no_memory(diag);
	return transaction_swap(transaction, NULL, &refills, diag);
}

int live_intervals_change(struct transaction *transaction, const struct set *set,
			  const struct set *listed, bool adds, struct diag *diag)
{
	CLEANUP(interval_change_free)
	struct interval_change change = { transaction,
					  set,
					  listed,
					  adds,
					  session_dynsets(&transaction->session),
					  *live_set_place(&transaction->session,
							  &transaction->policy, set) };
	int status = entries_read(&change.held, &change.arena, &change.dynsets, change.place.slot);

	if (status)
		return system_fail(diag, status, "read the set %s", set->name);
	entries_sort(&change.held);
	for (size_t i = 0; i < set_count(listed); i++)
		TRY(listed_survey(&change, i, diag));
	if (change.n_absent)
		diag_warn(diag, NULL, "set '%s' did not hold %zu of these elements", set->name,
			  change.n_absent);
	if (change.cuts)
		return map_replace(&change, diag);
	TRY(refuse_size(set, change.held.count + change.n_new, diag));
	status = map_change(&change);
	if (status == -E2BIG)
		return map_replace(&change, diag);
	return status ? system_fail(diag, status, "change the set %s", set->name) : 0;
}
