#include "compiler/metadata/fills.h"

#include "compiler/emit/statement_parts.h"
#include "compiler/lower/image_meta.h"
#include "compiler/model/origins.h"

int fills_write(struct image_meta *image_meta, const struct policy *policy)
{
	vec_for_each(set, &policy->sets) {
		if (!set->fill.id)
			continue;
		TRY(vec_push(&image_meta->arena, &image_meta->notes,
			     (struct image_note){ NOTE_FILLED_SET,
						  .value = set_identity(policy, set) }));
		TRY(vec_push(&image_meta->arena, &image_meta->notes,
			     (struct image_note){ NOTE_FILL, set->fill.n_entries, set->fill.id }));
	}
	return 0;
}

/* Returns the last NOTE_FILL before @end, or NULL. The note before it names the set. */
static const struct image_note *fill_before(const struct image *image, const struct image_note *end)
{
	for (size_t i = end ? (size_t)(end - image->notes.at) : image->notes.count;
	     i-- > 1 && image->notes.at[i].kind != NOTE_RULE;)
		if (image->notes.at[i].kind == NOTE_FILL)
			return &image->notes.at[i];
	return NULL;
}

#define for_each_fill(note, image) \
	for (const struct image_note *note = NULL; (note = fill_before(image, note));)

void fills_restore(struct policy *policy, const struct image *image)
{
	for_each_fill(note, image)
	{
		struct set *set = set_of_identity(policy, note[-1].value);

		if (set)
			set->fill = (struct fill){ note->value, note->index };
	}
}

uint64_t image_fill_id(const struct image *image, uint64_t identity)
{
	for_each_fill(note, image) if (note[-1].value == identity) return note->value;
	return 0;
}

bool image_has_own_fills(const struct image *image, const struct image *other)
{
	for_each_fill(note, image) if (!other || image_fill_id(other, note[-1].value) !=
							 note->value) return true;
	return false;
}

int fill_begin(struct policy *policy, struct set *set, struct element_list *added)
{
	TRY(additions_list(set, &policy->arena, added));
	memset(&set->elements, 0, sizeof(set->elements));
	memset(&set->data, 0, sizeof(set->data));
	memset(&set->added, 0, sizeof(set->added));
	memset(&set->origins, 0, sizeof(set->origins));
	return 0;
}

/* Lists the parts of @added that lie between the elements of @set. */
static int gaps_list(struct element_list *gaps, struct arena *arena, const struct set *set,
		     const struct element_list *added)
{
	struct set rest = { .n_keys = 1 };
	struct element_list taken = { 0 };
	struct set list = *set;

	rest.elements = (__typeof__(rest.elements)){ added->at, added->count, added->room };
	list.added = (__typeof__(list.added)){ added->at, added->count, added->room };
	TRY(additions_list(&list, arena, &taken));
	TRY(additions_remove(&rest, arena, &taken));
	*gaps = (struct element_list){ rest.elements.at, rest.elements.count, rest.elements.room };
	return 0;
}

int fill_end(struct policy *policy, struct set *set, const struct element_list *added,
	     struct diag *diag)
{
	AUTO_TEXT struct text commands = { 0 };
	struct element_list gaps;

	if (gaps_list(&gaps, &policy->arena, set, added))
		return diag_no_memory(diag);
	additions_warn_of_loss(set, additions_print(&commands, policy, set, &gaps), diag);
	return gaps.count ? additions_apply(policy, &commands, diag) : 0;
}

static bool has_intervals(const struct set *set)
{
	vec_for_each(element, &set->elements)
		if (element->lo != element->hi)
			return true;
	return false;
}

/* Returns why @set does not take @list, or NULL if it does. */
static const char *obstacle(const struct set *set, const struct set *list, enum inheritance how)
{
	if (how == INHERIT_NOTHING)
		return "additions are dropped";
	if (how == INHERIT_AT_LOAD && set->flushed)
		return "the rules flush it";
	if (set->constant)
		return "it is constant";
	if (set->size && set_count(list) > set->size)
		return "its size is too small";
	if (set->dynamic && !set->interval && has_intervals(list))
		return "a dynamic set holds no prefixes";
	return NULL;
}

static int list_copy(struct policy *policy, struct set *set, const struct set *list)
{
	TRY(vec_reserve(&policy->arena, &set->elements, list->elements.count + 1));
	vec_for_each(element, &list->elements)
		set->elements.at[set->elements.count++] = *element;
	if (set->auto_merge)
		set->elements.count = range_list_normalise(set->elements.at, set->elements.count);
	set->interval |= has_intervals(list);
	set->fill = list->fill;
	return origins_append(&policy->arena, &set->origins, &list->origins);
}

/* Returns whether @set took the list in @old. */
static int set_inherit(struct policy *policy, struct set *set, const struct set *old,
		       enum inheritance how, struct diag *diag)
{
	struct element_list added = { 0 }, own = { 0 };
	AUTO_ARENA struct arena scratch = { 0 };
	struct set list = *old;
	const char *why_not;

	if (additions_list(old, &scratch, &added) ||
	    (added.count && additions_remove(&list, &scratch, &added)))
		return diag_no_memory(diag);
	why_not = obstacle(set, &list, how);
	if (how != INHERIT_AT_ROLLBACK && set_count(set))
		why_not = "the rules give it other elements";
	if (why_not) {
		diag_warn(diag, NULL,
			  "this %s set '%s', which was filled with %u entries, since %s" HELP
			  "to bring them back, run 'xdpcls fill' again",
			  set_count(set) ? "resets" : "empties", set->name, old->fill.n_entries,
			  why_not);
		return 0;
	}
	if (fill_begin(policy, set, &own) || list_copy(policy, set, &list))
		return diag_no_memory(diag);
	TRY(fill_end(policy, set, &own, diag));
	return 1;
}

int fills_inherit(struct policy *policy, const struct policy *running, enum inheritance how,
		  struct diag *diag)
{
	int n_taken = 0;

	vec_for_each(old, &running->sets) {
		struct set *set;
		int takes;

		if (!old->fill.id)
			continue;
		set = set_of_identity(policy, set_identity(running, old));
		if (!set)
			diag_warn(
				diag, NULL,
				"set '%s' is gone or has another type, which drops the %u entries that it was filled with",
				old->name, old->fill.n_entries);
		if (!set || set->fill.id == old->fill.id)
			continue;
		takes = set_inherit(policy, set, old, how, diag);
		TRY(takes);
		n_taken += takes;
	}
	return n_taken;
}
