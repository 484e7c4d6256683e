#include "loader/kernel/refill.h"

#include "compiler/image/intervals.h"
#include "compiler/model/policy.h"

/* The kernel's hash map cannot have more buckets than this. */
#define GROWN_ELEMENTS_MAX (1u << 27)

int entry_compare(const void *left, const void *right)
{
	return key_compare(left, right) ?: entry_is_deletion(right) - entry_is_deletion(left);
}

void entries_sort(struct entries *entries)
{
	if (entries->count)
		qsort(entries->at, entries->count, sizeof(*entries->at), entry_compare);
}

struct dynset_entry *entries_find(const struct entries *entries, const struct element_key *key)
{
	const struct dynset_entry wanted = { *key };

	if (!entries->count)
		return NULL;
	return bsearch(&wanted, entries->at, entries->count, sizeof(wanted), entry_compare);
}

struct reading {
	struct entries *entries;
	struct arena *arena;
};

static int entry_collect(void *context, const struct element_key *key,
			 const struct element *element)
{
	const struct reading *reading = context;

	return vec_push(reading->arena, reading->entries, (struct dynset_entry){ *key, *element });
}

int entries_read(struct entries *entries, struct arena *arena, const struct dynsets *dynsets,
		 uint32_t slot)
{
	return dynset_visit(dynsets, slot, entry_collect, &(struct reading){ entries, arena });
}

static bool is_as_declared(const struct element *element, const struct image_element *declared)
{
	return !declared->timeout_ns && !element->expires_ns && !element->rate_tag &&
	       !element->packets && !element->bytes;
}

int entries_reduce(struct entries *entries, struct arena *arena,
		   const struct image_element *declared, size_t count)
{
	bool *is_there = arena_new(arena, bool, count + 1);
	size_t kept = 0;

	if (!is_there)
		return -ENOMEM;
	vec_for_each(entry, entries) {
		const struct image_element *found =
			count && entry->element.origin == FROM_FILE ?
				bsearch(entry, declared, count, sizeof(*declared), key_compare) :
				NULL;

		if (found)
			is_there[found - declared] = true;
		if (!found || !is_as_declared(&entry->element, found))
			entries->at[kept++] = *entry;
	}
	entries->count = kept;
	for (size_t i = 0; i < count; i++)
		if (!is_there[i])
			TRY(vec_push(arena, entries,
				     (struct dynset_entry){ declared[i].key,
							    { .origin = FROM_DELETION } }));
	return 0;
}

int refill_reduce(struct entries *entries, struct arena *arena, const struct image *image,
		  uint64_t identity)
{
	const struct image_dynset *dynset = image_dynset_find(image, identity);
	const size_t count = dynset ? dynset->n_elements : 0;

	return entries_reduce(entries, arena,
			      count ? &image->elements.at[dynset->first_element] : NULL, count);
}

int refill_read(struct entries *entries, struct arena *arena, const struct dynsets *dynsets,
		const struct dynset_binding *place, const struct image *image, struct diag *diag)
{
	const int status = entries_read(entries, arena, dynsets, place->slot);

	if (status)
		return system_fail(diag, status, "read a live set");
	return refill_reduce(entries, arena, image, place->identity) ? diag_no_memory(diag) : 0;
}

struct refill *refill_find(const struct refills *refills, uint64_t identity)
{
	const uint32_t number = refills ? digest_map_get(&refills->numbers, identity) : 0;

	return number ? refills->at[number - 1] : NULL;
}

struct refill *refill_get(struct refills *refills, uint64_t identity)
{
	uint32_t *number = digest_map_at(&refills->arena, &refills->numbers, identity);
	struct refill *refill;

	if (!number || *number)
		return refill_find(refills, identity);
	refill = arena_new(&refills->arena, struct refill, 1);
	/* NOLINTNEXTLINE(bugprone-sizeof-expression): the items are pointers */
	if (!refill || vec_push(&refills->arena, refills, refill))
		return NULL;
	refill->identity = identity;
	*number = refills->count;
	return refill;
}

/* An image from the first release has no flags, so the size is checked as well. */
bool dynset_may_grow(const struct image *image, const struct image_dynset *dynset)
{
	return !(image_dynset_flags(image, dynset) & DYNSET_SIZED) &&
	       dynset->size == MAX(DYNAMIC_SET_DEFAULT_SIZE, dynset->n_elements);
}

/* Elements that packets added count only up to the default size. Otherwise each load would give a
 * flood more room. */
uint32_t refill_size(const struct refill *refill, const struct image *image,
		     const struct image_dynset *dynset)
{
	size_t n_packets = 0, count = dynset->n_elements;

	if (!dynset_may_grow(image, dynset))
		return dynset->size;
	vec_for_each(entry, &refill->entries) {
		count += entry->element.origin == FROM_COMMAND;
		n_packets += entry->element.origin == FROM_PACKET && entry_is_addition(entry);
	}
	count += MIN(n_packets, DYNAMIC_SET_DEFAULT_SIZE);
	return MIN(MAX(count > dynset->size ? 2 * count : dynset->size, refill->least_size),
		   GROWN_ELEMENTS_MAX);
}

/* An addition never replaces an element, because the rule file's declaration wins. */
static int entry_apply(const struct dynset *dynset, const struct dynset_entry *entry)
{
	const int status =
		entry_is_deletion(entry) ?
			dynset_delete(dynset, &entry->key) :
			dynset_update(dynset, &entry->key, &entry->element,
				      entry->element.origin == FROM_FILE ? BPF_EXIST : BPF_NOEXIST);
	struct element present;

	/* A full map may return -E2BIG even if the key is already there. */
	if (status == -E2BIG && !dynset_lookup(dynset, &entry->key, &present))
		return 0;
	return status == -ENOENT || status == -EEXIST ? 0 : status;
}

int refill_overflow(const struct refill *refill, size_t n_left_out, bool has_commands,
		    const char *name, struct diag *diag)
{
	if (n_left_out && (refill->overflow == OVERFLOW_NONE ||
			   (refill->overflow == OVERFLOW_PACKETS && has_commands)))
		return diag_fail(
			diag, -E2BIG,
			"the size of set '%s' leaves no room for %zu of the elements that were added at run time" HELP
			"raise its 'size' by that much, or drop them all with 'xdpcls load --drop-additions'",
			name, n_left_out);
	if (n_left_out)
		diag_warn(
			diag, NULL,
			"set '%s' is full, and loses %zu of the elements that were added at run time",
			name, n_left_out);
	return 0;
}

int refill_apply(const struct refill *refill, const struct dynset *dynset, const char *name,
		 uint64_t now_ns, struct diag *diag)
{
	static const enum element_origin order[] = { FROM_DELETION, FROM_FILE, FROM_REMNANT,
						     FROM_COMMAND, FROM_PACKET };
	size_t n_left_out = 0;
	bool has_commands = false;

	for (size_t i = 0; i < ARRAY_SIZE(order); i++) {
		vec_for_each(entry, &refill->entries) {
			int status;

			if (entry->element.origin != order[i] ||
			    element_has_expired(&entry->element, now_ns))
				continue;
			status = entry_apply(dynset, entry);
			if (status && status != -E2BIG)
				return system_fail(diag, status, "fill the set %s", name);
			if (!status || !entry_is_addition(entry))
				continue;
			n_left_out++;
			has_commands |= order[i] == FROM_COMMAND;
		}
	}
	return refill_overflow(refill, n_left_out, has_commands, name, diag);
}
