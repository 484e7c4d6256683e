#include "loader/kernel/intervals.h"

#include "compiler/base/overlay.h"
#include "compiler/model/elements.h"

/* Returns false if there are only single values. */
static bool layout_find(struct key_layout *layout, const struct entries *entries)
{
	vec_for_each(entry, entries) {
		layout->joins = entry->key.word[2 * layout->n_words] & TAG_JOINS;
		if (key_is_interval(&entry->key, layout->n_words))
			return true;
	}
	return false;
}

static uint64_t rank_of(const struct dynset_entry *entry)
{
	return entry_is_deletion(entry) ? UINT64_MAX : entry->element.expires_ns ?: UINT64_MAX - 1;
}

static int overlaps_cut(struct entries *entries, struct arena *arena, struct key_layout layout)
{
	AUTO_ARENA struct arena scratch = { 0 };
	const struct entries all = *entries;
	struct ranked_ranges pieces = { 0 };

	TRY(vec_reserve(&scratch, &pieces, all.count));
	vec_for_each(entry, &all) {
		struct ranked_range *each = &pieces.at[pieces.count++];

		*each = (struct ranked_range){ .rank = rank_of(entry), .owner = entry - all.at };
		key_to_ranges(layout, &entry->key, &each->range);
	}
	TRY(ranges_overlay(&pieces, &scratch));
	*entries = (struct entries){ 0 };
	TRY(vec_reserve(arena, entries, pieces.count));
	vec_for_each(piece, &pieces) {
		struct dynset_entry entry = all.at[piece->owner];

		key_of_ranges(layout, &piece->range, &entry.key);
		if (entry.element.origin == FROM_FILE && key_compare(&entry, &all.at[piece->owner]))
			entry.element.origin = FROM_REMNANT;
		if (!entry_is_deletion(&entry))
			entries->at[entries->count++] = entry;
	}
	return 0;
}

static int by_key_then_position(const void *left, const void *right)
{
	const struct dynset_entry *a = *(const struct dynset_entry *const *)left,
				  *b = *(const struct dynset_entry *const *)right;

	return key_compare(a, b) ?: (a > b) - (a < b);
}

/* Marks the later of two entries that overlap. @sorted has them by key, so each is compared with
 * those that start inside its first field. */
static size_t overlaps_mark(struct dynset_entry **sorted, size_t count, struct key_layout layout)
{
	const unsigned int n_fields = layout_count_fields(layout);
	size_t n_dropped = 0;

	for (size_t i = 0; i < count; i++) {
		struct range a[INTERVAL_WORDS_MAX], b[INTERVAL_WORDS_MAX];

		key_to_ranges(layout, &sorted[i]->key, a);
		for (size_t j = i + 1; j < count && !entry_is_deletion(sorted[i]); j++) {
			key_to_ranges(layout, &sorted[j]->key, b);
			if (b[0].lo > a[0].hi ||
			    (n_fields > 1 && a[0].lo == a[0].hi && b[1].lo > a[1].hi))
				break;
			if (entry_is_deletion(sorted[j]) || !elements_overlap(a, b, n_fields))
				continue;
			n_dropped += !!key_compare(sorted[i], sorted[j]);
			MAX(sorted[i], sorted[j])->element.origin = FROM_DELETION;
		}
	}
	return n_dropped;
}

int entries_separate(struct entries *entries, struct arena *arena, unsigned int n_words,
		     size_t *n_dropped)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct key_layout layout = { n_words };
	struct dynset_entry **sorted;
	size_t kept = 0;

	*n_dropped = 0;
	/* Single values compare alike under any layout. */
	if (!layout_find(&layout, entries) && n_words <= sizeof(u128) / sizeof(uint32_t))
		layout.joins = ((1u << n_words) - 1) >> 1;
	if (layout_count_fields(layout) == 1)
		return overlaps_cut(entries, arena, layout);
	sorted = arena_new(&scratch, struct dynset_entry *, entries->count + 1);
	if (!sorted)
		return -ENOMEM;
	vec_for_each(entry, entries)
		sorted[entry - entries->at] = entry;
	qsort(sorted, entries->count, sizeof(void *), by_key_then_position);
	*n_dropped = overlaps_mark(sorted, entries->count, layout);
	vec_for_each(entry, entries)
		if (!entry_is_deletion(entry))
			entries->at[kept++] = *entry;
	entries->count = kept;
	return 0;
}

void refill_drop_intervals(struct refill *refill, unsigned int n_words, const char *name,
			   struct diag *diag)
{
	struct entries *entries = &refill->entries;
	size_t kept = 0, n_additions = 0;

	vec_for_each(entry, entries) {
		if (key_is_interval(&entry->key, n_words))
			n_additions += entry_is_addition(entry);
		else
			entries->at[kept++] = *entry;
	}
	entries->count = kept;
	if (n_additions)
		diag_warn(
			diag, NULL,
			"set '%s' loses %zu of the elements that were added at run time" HELP
			"intervals need 'flags interval'; after a load, 'xdpcls rollback' brings them back",
			name, n_additions);
}

/* Lists the declared elements that are left, and then the refill's own. */
static int elements_list(struct entries *entries, struct arena *arena,
			 const struct image_element *declared, size_t n_declared,
			 const struct refill *refill, uint64_t now_ns)
{
	size_t kept = 0;

	TRY(vec_reserve(arena, entries, n_declared + refill->entries.count + 1));
	for (size_t i = 0; i < n_declared; i++)
		entries->at[entries->count++] =
			(struct dynset_entry){ declared[i].key,
					       element_declared(&declared[i], now_ns) };
	vec_for_each(entry, &refill->entries) {
		struct dynset_entry *found;

		if (!entry_is_deletion(entry) && entry->element.origin != FROM_FILE) {
			entries->at[entries->count++] = *entry;
			continue;
		}
		found = bsearch(entry, entries->at, n_declared, sizeof(*found), key_compare);
		if (found && !entry_is_deletion(found))
			found->element = entry->element;
	}
	vec_for_each(entry, entries)
		if (!entry_is_deletion(entry) && !element_has_expired(&entry->element, now_ns))
			entries->at[kept++] = *entry;
	entries->count = kept;
	return 0;
}

/* Drops additions until @size elements are left, first those of packets. */
static int size_enforce(struct entries *entries, size_t size, const struct refill *refill,
			const char *name, struct diag *diag)
{
	static const enum element_origin order[] = { FROM_PACKET, FROM_COMMAND };
	const size_t count = entries->count;
	bool has_commands = false;

	for (size_t i = 0; i < ARRAY_SIZE(order); i++)
		for (size_t at = entries->count; at-- && entries->count > size;) {
			if (entries->at[at].element.origin != order[i])
				continue;
			entries->at[at] = entries->at[--entries->count];
			has_commands = order[i] == FROM_COMMAND;
		}
	return refill_overflow(refill, count - entries->count, has_commands, name, diag);
}

static int interval_index_fail(struct diag *diag, int status, const char *name)
{
	if (status != -E2BIG)
		return system_fail(diag, status, "index the set %s", name);
	return diag_fail(
		diag, status,
		"the intervals of set '%s' have more than %u combinations of lengths in one network" HELP
		"move those that never expire to a second set, with no timeouts",
		name, SHAPES_MAX - 1);
}

int intervals_list(struct entries *entries, struct arena *arena, const struct image *image,
		   const struct image_dynset *dynset, const struct refill *refill, uint64_t now_ns,
		   struct diag *diag)
{
	AUTO_INTERVAL_INDEX struct interval_index index = { interval_words(
		image_dynset_flags(image, dynset)) };
	const char *name = image->strings.at + dynset->name;
	size_t n_dropped;

	if (elements_list(entries, arena,
			  dynset->n_elements ? &image->elements.at[dynset->first_element] : NULL,
			  dynset->n_elements, refill, now_ns) ||
	    entries_separate(entries, arena, index.n_words, &n_dropped))
		return diag_no_memory(diag);
	if (n_dropped)
		diag_warn(
			diag, NULL,
			"set '%s' loses %zu of the elements that were added at run time, which overlap others",
			name, n_dropped);
	if (!dynset_may_grow(image, dynset))
		TRY(size_enforce(entries, dynset->size, refill, name, diag));
	vec_for_each(entry, entries) {
		const int status = interval_index_add(&index, &entry->key);

		if (status)
			return interval_index_fail(diag, status, name);
	}
	vec_for_each(entry, &index.entries)
		if (vec_push(arena, entries, (struct dynset_entry){ entry->key, entry->value }))
			return diag_no_memory(diag);
	return 0;
}
