#include "compiler/update/links.h"

#include "compiler/emit/statement_parts.h"
#include "compiler/metadata/index.h"

/* Returns whether the jump leads deeper than any known before. */
static bool depth_raise(uint32_t *depths, uint32_t chain, uint32_t target)
{
	if (target >= ANY_CHAIN || depths[target] > depths[chain])
		return false;
	depths[target] = depths[chain] + 1;
	return true;
}

/* NOLINTBEGIN(clang-analyzer-unix.Malloc): it does not see AUTO_FREE */
int jumps_check(const struct journal *journal, const struct image *image)
{
	AUTO_FREE uint32_t *depths = NULL;
	bool has_risen = false;

	vec_for_each(added, &journal->rules) {
		if (added->line.target == NO_CHAIN)
			continue;
		if (!image->chains.at[added->line.target].families)
			return -EAGAIN;
		has_risen = true;
	}
	if (!has_risen)
		return 0;
	depths = calloc(image->chains.count, sizeof(*depths));
	if (!depths)
		return -ENOMEM;
	while (has_risen) {
		has_risen = false;
		vec_for_each(call, &image->calls)
			if (call->target != NO_CHAIN &&
			    depths[call->target] <= depths[call->chain] &&
			    !journal_deletes(journal, call->line))
				has_risen |= depth_raise(depths, call->chain, call->target);
		vec_for_each(added, &journal->rules)
			has_risen |= depth_raise(depths, added->chain, added->line.target);
		for (size_t i = 0; i < image->chains.count; i++)
			if (depths[i] > JUMP_DEPTH_MAX)
				return -EAGAIN;
	}
	return 0;
}
/* NOLINTEND(clang-analyzer-unix.Malloc) */

/* The uses by added rules. Starts zeroed. */
struct added_uses {
	struct arena arena;
	VEC(uint64_t) manners;
	struct digest_map numbers; /* by name, from 1 */
};

static void added_uses_free(struct added_uses *uses)
{
	arena_free(&uses->arena);
}

static bool use_clashes(const struct added_uses *uses, const struct dynset_use *use)
{
	const uint32_t number = digest_map_get(&uses->numbers, use->name);

	if (!number || number > uses->manners.count)
		return false;
	return use->manner == MANNER_METER || use->manner != uses->manners.at[number - 1];
}

/* Only a meter can have changed, since its rule declares it. */
static bool has_dynset(const struct image *image, const struct policy *patch, const struct set *set)
{
	const struct image_dynset *dynset = image_dynset_find(image, set_identity(patch, set));

	return dynset &&
	       (!set->is_meter || dynset->size == (set->size ?: DYNAMIC_SET_DEFAULT_SIZE));
}

static int rule_uses_note(struct added_uses *uses, const struct policy *patch,
			  const struct rule *rule, const struct image *image)
{
	for_each_term(term, patch, rule) {
		struct dynset_use use;
		uint32_t *number;

		if (!dynset_use_describe(&use, patch, term))
			continue;
		if (!has_dynset(image, patch, term_set(patch, term)) || use_clashes(uses, &use))
			return -EAGAIN;
		number = digest_map_at(&uses->arena, &uses->numbers, use.name);
		if (!number || vec_push(&uses->arena, &uses->manners, use.manner))
			return -ENOMEM;
		*number = uses->manners.count;
	}
	return 0;
}

int dynset_uses_check(const struct policy *patch, const struct journal *journal,
		      const struct image *image)
{
	CLEANUP(added_uses_free) struct added_uses uses = { 0 };

	vec_for_each(chain, &patch->chains)
		vec_for_each(rule, &chain->rules)
			if (rule->number > image->rules.count)
				TRY(rule_uses_note(&uses, patch, rule, image));
	for (size_t i = 0; uses.manners.count && i < image->dynset_uses.count; i++) {
		const struct dynset_use *use = &image->dynset_uses.at[i];

		if (use_clashes(&uses, use) && !journal_deletes(journal, use->line))
			return -EAGAIN;
	}
	return 0;
}
