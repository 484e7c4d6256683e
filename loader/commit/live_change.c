/* When a command adds to a full live set, room is made in two steps. First, expired elements are
 * deleted. Then the map grows, if the set declares no size. Otherwise elements that packets added
 * are evicted, soonest expiry first. */
#include "loader/commit/live_change.h"

#include "compiler/emit/statement_parts.h"
#include "compiler/metadata/fills.h"
#include "loader/commit/covered.h"
#include "loader/commit/live_sets.h"
#include "loader/kernel/dynset_queues.h"

/* A flood may take the room that an eviction made, so the map may be scanned this many times. */
#define LOOKS_MAX 16

/* The state of one add command. Set the first three members, and zero the rest. */
struct adding {
	struct transaction *transaction;
	const struct set *set, *listed;
	size_t next; /* index in .listed */
	struct arena arena;
	unsigned int n_looks;
	struct entries victims; /* to evict, from the end */
	size_t n_evicted;
	uint32_t size_wanted; /* if not 0, grow the map to this size */
};

static void adding_free(struct adding *adding)
{
	arena_free(&adding->arena);
}

static const struct dynset_binding *place_of(const struct transaction *transaction,
					     const struct set *set)
{
	return live_set_place(&transaction->session, &transaction->policy, set);
}

static int latest_first(const void *left, const void *right)
{
	const struct dynset_entry *a = left, *b = right;
	const uint64_t a_ns = a->element.expires_ns ?: UINT64_MAX,
		       b_ns = b->element.expires_ns ?: UINT64_MAX;

	return (a_ns < b_ns) - (a_ns > b_ns) ?: entry_compare(a, b);
}

/* Deletes the expired elements, and decides whether to grow or evict once that room is used up. */
static int dynset_look(struct adding *adding, struct dynset_writer *writer)
{
	const size_t n_left = set_count(adding->listed) - adding->next;
	struct dynsets with_expired = *writer->dynsets;
	struct entries *all = &adding->victims;
	size_t n_alive = 0, n_victims = 0;

	with_expired.now_ns = 0;
	all->count = 0;
	TRY(entries_read(all, &adding->arena, &with_expired, writer->slot));
	vec_for_each(entry, all) {
		struct element present;

		if (!element_has_expired(&entry->element, writer->dynsets->now_ns)) {
			n_alive++;
			if (adding->set->dynamic && entry->element.origin == FROM_PACKET)
				all->at[n_victims++] = *entry;
		} else if (!dynset_lookup(&writer->dynset, &entry->key, &present) &&
			   element_has_expired(&present, writer->dynsets->now_ns)) {
			dynset_writer_delete(writer, &entry->key);
		}
	}
	all->count = n_victims;
	if (n_victims)
		qsort(all->at, n_victims, sizeof(*all->at), latest_first);
	/* Grow at three quarters full, or each later command would have to scan again. But grow
	 * only if the elements that packets did not add fill a quarter, or a flood would make the
	 * map grow without end. */
	if (!adding->set->size && n_alive + n_left > writer->size / 4 * 3 &&
	    n_alive - n_victims + n_left > writer->size / 4)
		adding->size_wanted = MIN(2 * (n_alive + n_left), UINT32_MAX);
	adding->n_looks++;
	return 0;
}

static bool victim_evict(struct adding *adding, struct dynset_writer *writer)
{
	while (adding->victims.count) {
		const struct element_key *key = &adding->victims.at[--adding->victims.count].key;
		struct element present;

		if (!dynset_lookup(&writer->dynset, key, &present) &&
		    present.origin == FROM_PACKET && !dynset_writer_delete(writer, key)) {
			adding->n_evicted++;
			return true;
		}
	}
	return false;
}

/* Returns -E2BIG if there is no room, or if the map must grow first. */
static int elements_put(struct adding *adding, const struct dynsets *dynsets)
{
	const struct set *listed = adding->listed;
	const struct dynset_binding *place = place_of(adding->transaction, adding->set);
	const bool is_filled =
		image_fill_id(&adding->transaction->saved.base->inner, place->identity);
	AUTO_DYNSET_WRITER struct dynset_writer writer;

	TRY(dynset_writer_open(&writer, dynsets, place->slot));
	while (adding->next < set_count(listed)) {
		const uint64_t expires_ns =
			element_added(listed, adding->next, dynsets->now_ns).expires_ns;
		struct element_key key;
		struct element held;
		int status = 0;

		key_encode(listed, &listed->elements.at[adding->next * listed->n_keys], &key);
		if (!is_filled || dynset_lookup(&writer.dynset, &key, &held) ||
		    !list_outlasts(&held, expires_ns))
			status = dynset_writer_put(&writer, &key, expires_ns);
		adding->next += !status;
		if (status != -E2BIG) {
			TRY(status);
			continue;
		}
		if (adding->size_wanted)
			return -E2BIG;
		if (victim_evict(adding, &writer))
			continue;
		if (adding->n_looks == (adding->n_evicted ? LOOKS_MAX : 1))
			return -E2BIG;
		TRY(dynset_look(adding, &writer));
	}
	return 0;
}

static int dynset_grow(struct adding *adding, const struct dynsets *dynsets, struct diag *diag)
{
	struct transaction *transaction = adding->transaction;
	const struct dynset_binding *place = place_of(transaction, adding->set);
	AUTO_REFILLS struct refills refills = { 0 };
	struct refill *refill = refill_get(&refills, place->identity);

	if (!refill)
		return diag_no_memory(diag);
	refill->differs = true;
	refill->least_size = adding->size_wanted;
	TRY(saved_verify(&transaction->saved, &transaction->session,
			 transaction->session.running->gen_meta.policy, diag));
	TRY(refill_read(&refill->entries, &refills.arena, dynsets, place,
			&transaction->saved.base->inner, diag));
	return transaction_swap(transaction, NULL, &refills, diag);
}

static int elements_add(struct adding *adding, struct diag *diag)
{
	const struct set *set = adding->set;
	struct dynsets dynsets = session_dynsets(&adding->transaction->session);
	int status = elements_put(adding, &dynsets);

	if (adding->size_wanted && (!status || status == -E2BIG)) {
		TRY(dynset_grow(adding, &dynsets, diag));
		dynsets = session_dynsets(&adding->transaction->session);
		status = elements_put(adding, &dynsets);
	}
	if (adding->n_evicted)
		diag_warn(
			diag, NULL,
			"set '%s' is full, so %zu of the elements that packets added gave way" HELP
			"to keep more of them, load the rules with a larger 'size' for it",
			set->name, adding->n_evicted);
	if (status == -E2BIG)
		return diag_fail(
			diag, status,
			"set '%s' is full at %u elements, after taking %zu of these %zu" HELP
			"load the rules with a larger 'size' for it",
			set->name, dynset_size(&dynsets, place_of(adding->transaction, set)->slot),
			adding->next, set_count(adding->listed));
	return status ? system_fail(diag, status, "change the set %s", set->name) : 0;
}

static int elements_delete(struct transaction *transaction, const struct set *set,
			   const struct set *listed, struct diag *diag)
{
	const struct dynsets dynsets = session_dynsets(&transaction->session);
	AUTO_DYNSET_WRITER struct dynset_writer writer;
	int status = dynset_writer_open(&writer, &dynsets, place_of(transaction, set)->slot);
	size_t n_absent = 0;

	for (size_t i = 0; !status && i < listed->elements.count; i += listed->n_keys) {
		struct element_key key;

		key_encode(listed, &listed->elements.at[i], &key);
		status = dynset_writer_delete(&writer, &key);
		n_absent += status == -ENOENT;
		status = status == -ENOENT ? 0 : status;
	}
	if (n_absent)
		diag_warn(diag, NULL, "set '%s' did not hold %zu of these elements", set->name,
			  n_absent);
	return status ? system_fail(diag, status, "change the set %s", set->name) : 0;
}

int live_set_change(struct transaction *transaction, const struct set *set,
		    const struct set *listed, bool adds, struct diag *diag)
{
	CLEANUP(adding_free) struct adding adding = { transaction, set, listed };
	const int status = adds ? elements_add(&adding, diag) :
				  elements_delete(transaction, set, listed, diag);
	const struct dynsets dynsets = session_dynsets(&transaction->session);

	dynsets_settle(&dynsets, &transaction->session.running->statements);
	return status;
}
