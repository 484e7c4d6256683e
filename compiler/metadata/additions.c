#include "compiler/metadata/additions.h"

#include "compiler/emit/statement_parts.h"
#include "compiler/formats/print/value.h"
#include "compiler/formats/vocabulary.h"
#include "compiler/metadata/metadata.h"
#include "compiler/model/elements.h"

struct set *set_of_identity(const struct policy *policy, uint64_t identity)
{
	vec_for_each(set, &policy->sets)
		if (set_takes_additions(set) && set_identity(policy, set) == identity)
			return set;
	return NULL;
}

int set_finder_fill(struct set_finder *finder, const struct policy *policy)
{
	finder->policy = policy;
	vec_for_each(set, &policy->sets) {
		uint32_t *number;

		if (!set_takes_additions(set))
			continue;
		number = digest_map_at(&finder->arena, &finder->numbers, set_identity(policy, set));
		if (!number)
			return -ENOMEM;
		*number = set - policy->sets.at + 1;
	}
	return 0;
}

struct set *set_finder_get(const struct set_finder *finder, uint64_t identity)
{
	const uint32_t number = digest_map_get(&finder->numbers, identity);

	return number ? &finder->policy->sets.at[number - 1] : NULL;
}

void set_finder_free(struct set_finder *finder)
{
	arena_free(&finder->arena);
}

static int by_element(const void *left, const void *right, void *n_keys)
{
	return element_compare(left, right, *(const uint32_t *)n_keys);
}

bool image_flushes(const struct image *image, uint64_t identity)
{
	/* NOTE_FLUSHED notes come last. */
	for (size_t i = image->notes.count; i-- && image->notes.at[i].kind != NOTE_RULE;)
		if (image->notes.at[i].kind == NOTE_FLUSHED && image->notes.at[i].value == identity)
			return true;
	return false;
}

int element_list_add(struct arena *arena, struct element_list *list, const struct set *set,
		     const struct range *element)
{
	for (unsigned int key = 0; key < set->n_keys; key++)
		TRY(vec_push(arena, list, element[key]));
	return 0;
}

/* Lists what is left of the @sorted additions, for a set with one key. Overlapping ones merge. */
static int survivors_list(const struct set *set, const struct element_list *sorted,
			  struct arena *arena, struct element_list *list)
{
	for (size_t next = 0; next < sorted->count;) {
		struct range added = sorted->at[next++];

		for (; next < sorted->count && sorted->at[next].lo <= added.hi; next++)
			added.hi = MAX(added.hi, sorted->at[next].hi);
		for (size_t i = set_first_reaching(set, added.lo);
		     i < set->elements.count && set->elements.at[i].lo <= added.hi; i++)
			TRY(vec_push(arena, list,
				     (struct range){ MAX(added.lo, set->elements.at[i].lo),
						     MIN(added.hi, set->elements.at[i].hi) }));
	}
	return 0;
}

int additions_list(const struct set *set, struct arena *arena, struct element_list *list)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct element_list sorted = { 0 };
	uint32_t n_keys = set->n_keys;

	vec_for_each(part, &set->added)
		TRY(vec_push(&scratch, &sorted, *part));
	if (!sorted.count)
		return 0;
	qsort_r(sorted.at, sorted.count / n_keys, n_keys * sizeof(*sorted.at), by_element, &n_keys);
	if (n_keys == 1)
		return survivors_list(set, &sorted, arena, list);
	for (const struct range *each = sorted.at; each < sorted.at + sorted.count; each += n_keys)
		if ((each == sorted.at || element_compare(each - n_keys, each, n_keys)) &&
		    set_covers(set, each))
			TRY(element_list_add(arena, list, set, each));
	return 0;
}

/* Appends element @index of @from, with @first as its first part. */
static int element_keep(struct set *to, struct arena *arena, const struct set *from, size_t index,
			struct range first)
{
	TRY(vec_push(arena, &to->elements, first));
	for (unsigned int key = 1; key < from->n_keys; key++)
		TRY(vec_push(arena, &to->elements, from->elements.at[index * from->n_keys + key]));
	return from->data.count ? vec_push(arena, &to->data, from->data.at[index]) : 0;
}

int additions_remove(struct set *set, struct arena *arena, const struct element_list *list)
{
	const struct set old = *set;
	size_t next = 0;

	memset(&set->elements, 0, sizeof(set->elements));
	memset(&set->data, 0, sizeof(set->data));
	memset(&set->added, 0, sizeof(set->added));
	for (size_t i = 0; i < set_count(&old); i++) {
		const struct range *element = element_at(&old, i);
		bool is_left = old.n_keys == 1 ||
			       element_search(element, list->at, list->count / old.n_keys,
					      old.n_keys) == NO_INDEX;
		struct range rest = *element;

		for (; old.n_keys == 1 && next < list->count && list->at[next].lo <= rest.hi;
		     next++) {
			if (rest.lo < list->at[next].lo)
				TRY(element_keep(set, arena, &old, i,
						 (struct range){ rest.lo, list->at[next].lo - 1 }));
			is_left = list->at[next].hi < rest.hi;
			rest.lo = list->at[next].hi + 1;
		}
		if (is_left)
			TRY(element_keep(set, arena, &old, i, rest));
	}
	return 0;
}

int additions_write(struct image_meta *image_meta, const struct policy *policy)
{
	vec_for_each(set, &policy->sets) {
		const uint64_t identity = set_takes_additions(set) ? set_identity(policy, set) : 0;
		AUTO_ARENA struct arena scratch = { 0 };
		struct element_list list = { 0 };

		if (identity && set->flushed)
			TRY(vec_push(&image_meta->arena, &image_meta->notes,
				     (struct image_note){ NOTE_FLUSHED, .value = identity }));
		/* Only a dynset can record when an addition expires. */
		if (!identity || some_element_expires(set))
			continue;
		TRY(additions_list(set, &scratch, &list));
		vec_for_each(part, &list)
			TRY(vec_push(&image_meta->arena, &image_meta->additions,
				     (struct image_addition){ identity,
							      { part->lo, part->lo >> 64 },
							      { part->hi, part->hi >> 64 } }));
	}
	return 0;
}

static int image_additions_read(const struct image *image, struct policy *policy,
				const struct set *set, struct element_list *list)
{
	const uint64_t identity = set_takes_additions(set) ? set_identity(policy, set) : 0;

	for (size_t i = 0; identity && i < image->additions.count; i++) {
		const struct image_addition *each = &image->additions.at[i];

		if (each->set == identity)
			TRY(vec_push(&policy->arena, list,
				     (struct range){ (u128)each->lo[1] << 64 | each->lo[0],
						     (u128)each->hi[1] << 64 | each->hi[0] }));
	}
	list->count -= list->count % set->n_keys;
	return 0;
}

int additions_restore(struct policy *policy, const struct image *image)
{
	vec_for_each(set, &policy->sets) {
		struct element_list list = { 0 };

		TRY(image_additions_read(image, policy, set, &list));
		set->added = (__typeof__(set->added)){ list.at, list.count, list.room };
	}
	return 0;
}

void element_command_print(struct text *out, const char *verb, const struct policy *policy,
			   const struct set *set)
{
	const struct table *table = &policy->tables.at[set->table];

	text_printf(out, "%s element %s %s %s {", verb, symbol_name(family_symbols, table->family),
		    table->name, set->name);
}

static bool set_can_take(const struct set *set, const struct range *element)
{
	if (set->constant)
		return false;
	if (set->interval)
		return (set->auto_merge && set->n_keys == 1) || !set_overlaps(set, element);
	for (unsigned int key = 0; key < set->n_keys; key++)
		if (element[key].lo != element[key].hi)
			return false;
	return true;
}

size_t additions_print(struct text *out, const struct policy *policy, const struct set *set,
		       const struct element_list *listed)
{
	size_t n_left_out = 0;

	for (size_t i = 0; i < listed->count; i += set->n_keys) {
		const struct range *element = &listed->at[i];

		if (set_covers(set, element))
			continue;
		if (!set_can_take(set, element)) {
			n_left_out++;
			continue;
		}
		element_command_print(out, "add", policy, set);
		text_add(out, " ");
		element_print(out, set, element);
		text_add(out, " }\n");
	}
	return n_left_out;
}

int additions_apply(struct policy *policy, const struct text *commands, struct diag *diag)
{
	AUTO_ARENA struct arena scratch = { 0 };
	uint32_t *sizes = arena_new(&scratch, uint32_t, policy->sets.count + 1);

	if (!sizes)
		return diag_no_memory(diag);
	/* Lift the size limits, or the reader would blame these commands for an overfull set. */
	vec_for_each(set, &policy->sets) {
		sizes[set - policy->sets.at] = set->size;
		set->size = 0;
	}
	TRY(commands_apply_quietly(policy, "(elements added at run time)", commands, diag));
	vec_for_each(set, &policy->sets) {
		set->size = *sizes++;
		if (set->size && set_count(set) > set->size)
			return diag_fail(
				diag, -EINVAL,
				"set '%s' has size %u, and %zu elements with those added at run time" HELP
				"raise the size, or load with --drop-additions",
				set->name, set->size, set_count(set));
	}
	return 0;
}

void additions_warn_of_loss(const struct set *set, size_t count, struct diag *diag)
{
	if (count)
		diag_warn(
			diag, NULL,
			"set '%s' loses %zu of the elements that were added at run time" HELP
			"%s; after a load, 'xdpcls rollback' brings them back",
			set->name, count,
			set->constant ?
				"a constant set takes none" :
				"intervals need 'flags interval', and 'auto-merge' if they overlap");
}

int additions_inherit(struct policy *policy, const struct image *before, struct diag *diag)
{
	AUTO_TEXT struct text commands = { 0 };

	vec_for_each(set, &policy->sets) {
		struct element_list list = { 0 };

		if (!set_takes_additions(set) || set->flushed)
			continue;
		if (image_dynset_find(before, set_identity(policy, set))) {
			set->kept_live = set_fits_dynset(set);
			continue;
		}
		if (image_additions_read(before, policy, set, &list))
			return diag_no_memory(diag);
		additions_warn_of_loss(set, additions_print(&commands, policy, set, &list), diag);
	}
	return additions_apply(policy, &commands, diag);
}
