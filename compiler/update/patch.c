#include "compiler/update/patch.h"

#include "compiler/compile.h"
#include "compiler/key/values.h"
#include "compiler/metadata/metadata.h"

struct rule_list {
	struct text commands;
	VEC(uint32_t) numbers; /* in the image; 0 for an added rule */
};

static void rule_list_free(struct rule_list *list)
{
	text_free(&list->commands);
}

/* Lists the excerpt's lines and all added rules as commands, in order within each chain. */
static int rules_list(struct rule_list *list, struct policy *outline, const struct excerpt *excerpt,
		      const struct journal *journal, const struct image *image)
{
	size_t next_line = 0, next_added = 0;

	for (uint32_t chain = 0; chain < image->chains.count;) {
		const struct indexed_chain *entry = &image->chains.at[chain];
		const uint32_t line = next_line < excerpt->lines.count ?
					      excerpt->lines.at[next_line] :
					      UINT32_MAX;
		const struct added_rule *added =
			next_added < journal->rules.count ? &journal->rules.at[next_added] : NULL;

		if (added && added->chain == chain && added->before <= line) {
			rule_command_print(&list->commands, outline, chain,
					   journal->strings.at + added->line.text_offset,
					   added->line.text_length);
			TRY(vec_push(&outline->arena, &list->numbers, 0));
			next_added++;
		} else if (line < entry->first_line + entry->n_lines) {
			rule_command_print(&list->commands, outline, chain,
					   image->text.at + image->lines.at[line].text_offset,
					   image->lines.at[line].text_length);
			TRY(vec_push(&outline->arena, &list->numbers, image->notes.at[line].index));
			next_line++;
		} else {
			chain++;
		}
	}
	return 0;
}

/* Numbers the patch's rules. Parts of one rule share a number, and a rule that logs keeps its
 * own. */
static int rules_number(struct policy *policy, const struct rule_list *list,
			const struct image *image)
{
	size_t next = 0;

	if (policy->n_rules != list->numbers.count)
		return -EAGAIN;
	policy->n_rules = image->rules.count;
	vec_for_each(chain, &policy->chains)
		vec_for_each(rule, &chain->rules)
			rule->number = list->numbers.at[next++] ?: ++policy->n_rules;
	if (!(image->summary->flags & IMAGE_LOGS))
		policy_renumber(policy);
	return 0;
}

static int sets_fill(struct policy *policy, const struct excerpt *excerpt, size_t n_sets)
{
	for (size_t i = 0; i < n_sets; i++) {
		struct set *set = &policy->sets.at[i];

		if (excerpt->sets[i].bulk.image)
			set->bulk = &excerpt->sets[i].bulk;
		vec_for_each(range, &excerpt->sets[i].values) {
			set->interval = true;
			TRY(vec_push(&policy->arena, &set->elements, *range));
		}
	}
	return 0;
}

static void excerpt_free(struct excerpt *excerpt)
{
	arena_free(&excerpt->arena);
}

static int patch_fill(struct patch *patch, const struct journal *journal, const struct image *image,
		      struct diag *diag)
{
	CLEANUP(excerpt_free) struct excerpt excerpt = { 0 };
	AUTO_POLICY struct policy policy = { 0 };
	CLEANUP(rule_list_free) struct rule_list rules = { 0 };
	struct compile_options options;
	uint32_t offset;

	/* A synproxy changes what the policy needs of the kernel, and reads the generation's modes.
	 */
	if (image->summary->flags & IMAGE_SYNPROXY)
		return -EAGAIN;
	TRY(metadata_read_outline(&policy, &options, image, diag));
	TRY(excerpt_find(&excerpt, journal, image, &policy));
	if (!excerpt.dirty.count)
		return 0;
	TRY(rules_list(&rules, &policy, &excerpt, journal, image));
	TRY(commands_apply_quietly(&policy, "(patch)", &rules.commands, diag));
	TRY(rules_number(&policy, &rules, image));
	TRY(sets_fill(&policy, &excerpt, image->sets.count));
	/* A cache would start empty with each update, and costs megabytes for each CPU. */
	options.cache = NULL;
	options.is_patch = true;
	TRY(policy_compile(&policy, &options, &patch->image, diag));
	if (patch->image.summary->flags & IMAGE_SYNPROXY)
		return -EAGAIN;
	if (patch->image.tables.count)
		TRY(tables_add_copy(&patch->tables, patch->image.tables.at,
				    patch->image.tables.count, 1, &offset));
	return guards_build(patch, &excerpt);
}

static void erasures_fill(struct erasures *erasures, enum family family,
			  const struct journal *journal, const struct image *image)
{
	_Static_assert(JOURNAL_RULES_MAX <= ERASURES_MAX, "every deleted rule may be erased");
	vec_for_each(number, &journal->deleted)
		if (image->lines.at[*number].erasable & FAMILY_BIT(family))
			erasures->result[erasures->count++] =
				image->lines.at[*number].min_result[family] - 1;
}

int patch_make(struct patch *patch, const struct journal *journal, const struct image *image)
{
	struct diag ignored_diag = { 0 };
	const int status = patch_fill(patch, journal, image, &ignored_diag);

	for (enum family family = 0; family <= FAMILY_IPV6; family++)
		erasures_fill(&patch->erasures[family], family, journal, image);
	/* If the patch does not compile, a full compile will report the same error with file and
	 * line. */
	return !status || status == -ENOMEM ? status : -EAGAIN;
}

void patch_free(struct patch *patch)
{
	image_free(&patch->image);
	tables_free(&patch->tables);
}
