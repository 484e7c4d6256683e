#include "loader/commit/live_sets.h"

#include "compiler/emit/statement_parts.h"
#include "compiler/metadata/additions.h"
#include "compiler/model/elements.h"
#include "loader/kernel/intervals.h"

/* A live set's size while commands run. What really fits is checked when the refill is applied. */
#define ANY_SIZE UINT32_MAX

const struct dynset_binding *live_set_place(const struct session *session,
					    const struct policy *policy, const struct set *set)
{
	if (!set_takes_additions(set))
		return NULL;
	return place_of_identity(&session->running->statements, set_identity(policy, set));
}

static int element_mark_added(const struct dynset *dynset, const struct set *set,
			      const struct range *parts)
{
	struct element_key key;
	struct element element;

	if (!key_encode(set, parts, &key) || dynset_lookup(dynset, &key, &element) ||
	    element.origin != FROM_FILE)
		return 0;
	element.origin = FROM_COMMAND;
	return dynset_update(dynset, &key, &element, BPF_ANY);
}

static int set_migrate(const struct dynsets *dynsets, uint32_t slot, const struct set *set,
		       bool takes_expiring)
{
	AUTO_DYNSET struct dynset dynset;

	TRY(dynset_open(&dynset, dynsets, slot));
	for (size_t i = 0; i < set->added.count; i += set->n_keys)
		TRY(element_mark_added(&dynset, set, &set->added.at[i]));
	for (size_t i = 0; takes_expiring && i < set_count(set); i++)
		if (element_added(set, i, 0).expires_ns)
			TRY(element_mark_added(&dynset, set, &set->elements.at[i * set->n_keys]));
	return 0;
}

bool live_sets_are_of_release(const struct image *image)
{
	return image->dynsets.count && !image->dynset_flags.count;
}

/* In the first release, an update that added an expiring element made an interval set live, and did
 * not mark the element as an addition. So all expiring elements of such a set count as additions.
 * One that the file did declare is then kept until it expires. */
int live_sets_migrate(const struct session *session, const struct image *image,
		      struct policy *policy, struct diag *diag)
{
	const bool is_updated_release =
		live_sets_are_of_release(image) && session->running->gen_meta.previous;
	const struct dynsets dynsets = session_dynsets(session);

	vec_for_each(set, &policy->sets) {
		const bool takes_expiring = is_updated_release && set->interval;
		const struct dynset_binding *place = set->added.count || takes_expiring ?
							     live_set_place(session, policy, set) :
							     NULL;
		const int status =
			place ? set_migrate(&dynsets, place->slot, set, takes_expiring) : 0;

		if (status)
			return system_fail(diag, status, "mark the additions to %s", set->name);
		if (place)
			set->added.count = 0;
	}
	return 0;
}

struct element element_added(const struct set *set, size_t index, uint64_t now_ns)
{
	const uint64_t left_ms = element_life_ms(set, index);

	return (struct element){ .expires_ns = left_ms ? now_ns + timeout_ns_of(left_ms) : 0,
				 .origin = FROM_COMMAND };
}

int set_make_live(struct policy *policy, struct set *set, struct refills *refills, uint64_t now_ns)
{
	struct element_list added = { 0 };
	struct set declared = *set;
	struct refill *refill;
	size_t index = 0;

	TRY(additions_list(set, &policy->arena, &added));
	TRY(additions_remove(&declared, &policy->arena, &added));
	vec_for_each(part, &added)
		if (part->lo != part->hi && !set_takes_live_intervals(set))
			return 0;
	if (!set_fits_dynset(&declared))
		return 0;
	refill = refill_get(refills, set_identity(policy, set));
	if (!refill)
		return -ENOMEM;
	for (const struct range *each = added.at; each && each < added.at + added.count;
	     each += set->n_keys) {
		struct dynset_entry entry;

		if (set->n_keys == 1)
			index = set_first_reaching(set, each->lo);
		else
			while (memcmp(&set->elements.at[index * set->n_keys], each,
				      set->n_keys * sizeof(*each)) != 0)
				index++;
		key_encode(set, each, &entry.key);
		entry.element = element_added(set, index, now_ns);
		TRY(vec_push(&refills->arena, &refill->entries, entry));
	}
	*set = declared;
	set->kept_live = true;
	return 1;
}

size_t entries_first_reaching(const struct entries *sorted, const struct set *set, u128 value)
{
	size_t lo = 0;

	for (size_t hi = sorted->count; lo < hi;) {
		const size_t middle = (lo + hi) / 2;
		struct range element;

		element_decode(set, &sorted->at[middle].key, &element);
		if (element.hi < value)
			lo = middle + 1;
		else
			hi = middle;
	}
	return lo;
}

static int by_element(const void *left, const void *right, void *context)
{
	const struct set *set = context;
	struct range a[SET_KEYS_MAX], b[SET_KEYS_MAX];

	element_decode(set, left, a);
	element_decode(set, right, b);
	return element_compare(a, b, set->n_keys);
}

static int set_fill(struct set *set, struct arena *arena, const struct entries *held,
		    uint64_t now_ns)
{
	memset(&set->elements, 0, sizeof(set->elements));
	memset(&set->data, 0, sizeof(set->data));
	TRY(vec_reserve(arena, &set->elements, held->count * set->n_keys + 1));
	TRY(vec_reserve(arena, &set->data, held->count + 1));
	vec_for_each(entry, held) {
		const uint64_t expires_ns = entry->element.expires_ns;
		const uint64_t left_ms = expires_ns ? howmany(expires_ns - now_ns, NS_PER_MS) : 0;

		element_decode(set, &entry->key, set->elements.at + set->elements.count);
		set->elements.count += set->n_keys;
		set->data.at[set->data.count++] = (struct element_data){
			.timeout_ms = left_ms > set->timeout_ms ? left_ms : 0, .expires_ms = left_ms
		};
	}
	return 0;
}

int live_sets_read(struct live_sets *sets, struct transaction *transaction, struct diag *diag)
{
	const struct dynsets dynsets = session_dynsets(&transaction->session);
	struct policy *policy = &transaction->policy;

	sets->now_ns = dynsets.now_ns;
	TRY(live_sets_migrate(&transaction->session, &transaction->saved.base->inner, policy,
			      diag));
	vec_for_each(set, &policy->sets) {
		const struct dynset_binding *place =
			sets->with_meters && set->is_meter && set_has_counters(policy, set) ?
				place_of_identity(&transaction->session.running->statements,
						  set_identity(policy, set)) :
				live_set_place(&transaction->session, policy, set);
		struct live_set live = { .index = set - policy->sets.at, .declared = *set };
		uint32_t *number;
		int status;

		if (!place)
			continue;
		live.identity = place->identity;
		status = entries_read(&live.held, &sets->arena, &dynsets, place->slot);
		if (status)
			return system_fail(diag, status, "read the set %s", set->name);
		/* Only concatenated intervals have one order as elements and another as keys. */
		if (set->n_keys > 1 && set->interval && live.held.count)
			qsort_r(live.held.at, live.held.count, sizeof(*live.held.at), by_element,
				set);
		else
			entries_sort(&live.held);
		number = digest_map_at(&sets->arena, &sets->numbers, live.identity);
		if (!number || set_fill(set, &policy->arena, &live.held, dynsets.now_ns) ||
		    vec_push(&sets->arena, &sets->all, live))
			return diag_no_memory(diag);
		*number = sets->all.count;
		if (set->n_keys > 1 && set->interval)
			entries_sort(&live.held);
	}
	return 0;
}

void live_sets_open(const struct live_sets *sets, struct policy *policy)
{
	vec_for_each(live, &sets->all) {
		struct set *set = &policy->sets.at[live->index];

		set->size = ANY_SIZE;
		set->kept_live = some_element_has_timeout(set);
	}
}

static int refuse_size(const struct set *set, struct diag *diag)
{
	if (!set->size || set_count(set) <= set->size)
		return 0;
	return diag_fail_at(diag, set->place,
			    "set '%s' would pass its size of %u elements" HELP
			    "load the rules with a larger 'size' for it",
			    set->name, set->size);
}

/* The set is no longer live, so its remaining additions are recorded in the policy. */
static int set_leave_dynset(struct policy *policy, struct set *set, const struct live_set *live)
{
	bool has_comments = false;

	vec_for_each(entry, &live->held) {
		struct range element[SET_KEYS_MAX];

		element_decode(set, &entry->key, element);
		for (unsigned int key = 0;
		     entry->element.origin != FROM_FILE && entry->element.origin != FROM_REMNANT &&
		     key < set->n_keys;
		     key++)
			TRY(vec_push(&policy->arena, &set->added, element[key]));
	}
	vec_for_each(data, &set->data)
		has_comments |= !!data->comment;
	if (!has_comments)
		set->data.count = 0;
	return 0;
}

/* Returns the element that @index of the set is, if commands added it or cut it out of another. */
static struct element element_made(const struct set *set, size_t index, bool is_added,
				   const struct entries *held, uint64_t now_ns)
{
	const struct range *piece = element_at(set, index);
	struct element made = element_added(set, index, now_ns);
	const size_t at = is_added || set->n_keys > 1 ?
				  held->count :
				  entries_first_reaching(held, set, piece->lo);
	struct element whole;
	struct range range;

	if (at == held->count)
		return made;
	element_decode(set, &held->at[at].key, &range);
	whole = held->at[at].element;
	if (range.lo > piece->lo || range.hi < piece->hi ||
	    made.expires_ns - whole.expires_ns > NS_PER_MS)
		return made;
	whole.origin = whole.origin == FROM_FILE ? FROM_REMNANT : whole.origin;
	return whole;
}

/* An element that the commands did not add stays exactly as it is. */
static int refill_make(struct refill *refill, struct arena *arena, const struct set *set,
		       const struct live_set *live, uint64_t now_ns)
{
	AUTO_ARENA struct arena scratch = { 0 };
	const size_t n_declared = set_count(&live->declared);
	struct image_element *declared = arena_new(&scratch, struct image_element, n_declared + 1);
	struct element_list added = { 0 };
	size_t next = 0;

	if (!declared)
		return -ENOMEM;
	TRY(additions_list(set, &scratch, &added));
	refill->differs = added.count || set_count(set) != live->held.count;
	for (size_t i = 0; i < set_count(set); i++) {
		const struct range *element = &set->elements.at[i * set->n_keys];
		const bool is_added = next < added.count && !memcmp(&added.at[next], element,
								    set->n_keys * sizeof(*element));
		const struct dynset_entry *held;
		struct dynset_entry entry;

		key_encode(set, element, &entry.key);
		held = is_added ? NULL : entries_find(&live->held, &entry.key);
		entry.element =
			held ? held->element : element_made(set, i, is_added, &live->held, now_ns);
		next += is_added ? set->n_keys : 0;
		refill->differs |= !held;
		TRY(vec_push(arena, &refill->entries, entry));
	}
	for (size_t i = 0; i < n_declared; i++)
		element_encode(&live->declared, i, &declared[i]);
	if (set->n_keys > 1 && set->interval)
		qsort(declared, n_declared, sizeof(*declared), key_compare);
	return entries_reduce(&refill->entries, arena, declared, n_declared);
}

static int live_set_close(struct policy *policy, struct set *set, const struct live_set *live,
			  struct refills *refills, uint64_t now_ns, struct diag *diag)
{
	const bool shrinks = set->size != ANY_SIZE && set->size &&
			     (!live->declared.size || set->size < live->declared.size);
	struct refill *refill;

	if (set->size == ANY_SIZE)
		set->size = live->declared.size;
	set->kept_live = false;
	if (!set_is_live(set) && !some_element_has_timeout(set))
		return set_leave_dynset(policy, set, live) ? diag_no_memory(diag) :
							     refuse_size(set, diag);
	if (!set_fits_dynset(set))
		return diag_fail_at(diag, set->place,
				    "'%s' cannot hold both intervals and elements that expire" HELP
				    "%s",
				    set->name, interval_cure(set));
	refill = refill_get(refills, live->identity);
	if (!refill || refill_make(refill, &refills->arena, set, live, now_ns))
		return diag_no_memory(diag);
	refill->overflow = shrinks ? OVERFLOW_NONE : OVERFLOW_PACKETS;
	set->elements = live->declared.elements;
	set->data = live->declared.data;
	set->added.count = 0;
	set->kept_live = true;
	return refuse_size(set, diag);
}

/* As in nftables, a rule's "counter" gives one only to the elements that packets add. */
static int counts_show(struct policy *policy, struct set *set, const struct entries *held)
{
	struct element_count *counts =
		arena_new(&policy->arena, struct element_count, held->count + 1);

	if (!counts)
		return -ENOMEM;
	for (size_t i = 0; i < held->count; i++) {
		const struct element *element;
		struct element_key key;

		key_encode(set, element_at(set, i), &key);
		element = &entries_find(held, &key)->element;
		counts[i] = (struct element_count){ element->packets, element->bytes };
		if (set->counts || element->origin == FROM_PACKET)
			set->data.at[i].count = &counts[i];
	}
	return 0;
}

int live_sets_show(const struct live_sets *sets, struct policy *policy)
{
	vec_for_each(live, &sets->all) {
		struct set *set = &policy->sets.at[live->index];

		set->has_timeouts |= some_element_has_timeout(set);
		if (set_has_counters(policy, set))
			TRY(counts_show(policy, set, &live->held));
	}
	return 0;
}

int live_sets_close(const struct live_sets *sets, struct policy *policy, struct refills *refills,
		    struct diag *diag)
{
	vec_for_each(set, &policy->sets) {
		const uint64_t identity = set_takes_additions(set) ? set_identity(policy, set) : 0;
		const uint32_t number = digest_map_get(&sets->numbers, identity);

		if (number) {
			TRY(live_set_close(policy, set, &sets->all.at[number - 1], refills,
					   sets->now_ns, diag));
			continue;
		}
		if (identity && set->added.count && set_is_live(set) &&
		    set_make_live(policy, set, refills, sets->now_ns) < 0)
			return diag_no_memory(diag);
	}
	return 0;
}
