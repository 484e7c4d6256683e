#include "compiler/update/patch.h"

#include "compiler/compile.h"
#include "compiler/key/values.h"
#include "compiler/metadata/index.h"
#include "compiler/metadata/metadata.h"
#include "compiler/update/links.h"

/* A patch with more text would make the update too slow. */
#define PATCH_BYTES_MAX (512u << 10)

struct rule_list {
	struct arena arena;
	struct text commands;
	VEC(struct listed_rule {
		uint32_t number;   /* in the image; 0 for an added rule */
		struct word uncut; /* the elements of its anonymous map, if that was cut */
	}) rules;
};

static void rule_list_free(struct rule_list *list)
{
	text_free(&list->commands);
	arena_free(&list->arena);
}

/* Returns the elements of the anonymous verdict map that the rule ends with. */
static struct word map_elements_of(struct word rule)
{
	static const char start[] = "vmap { ";
	const char *brace = memrchr(rule.at, '{', rule.length);
	const size_t offset = brace ? brace + 2 - rule.at : 0;

	if (offset < strlen(start) || offset + 2 > rule.length ||
	    memcmp(rule.at + offset - strlen(start), start, strlen(start)) != 0)
		return (struct word){ 0 };
	return (struct word){ rule.at + offset, rule.length - offset - 2 };
}

static int line_list(struct rule_list *list, const struct excerpt *excerpt,
		     const struct image *image, uint32_t number)
{
	const struct line *line = &image->lines.at[number];
	const struct word text = { image->text.at + line->text_offset, line->text_length };
	const struct slice calls = indexed_calls(image, number);
	struct word uncut = { 0 };

	if (calls.count && image->calls.at[calls.first].side < SIDES)
		uncut = map_elements_of(text);
	text_add_bytes(&list->commands, text.at,
		       uncut.at ? (size_t)(uncut.at - text.at) : text.length);
	if (uncut.at && list_cut(&list->commands, uncut, ", ", excerpt->is_called, calls.first,
				 calls.count) != calls.count)
		return -EAGAIN;
	text_add(&list->commands, uncut.at ? " }" : "");
	return vec_push(&list->arena, &list->rules,
			(struct listed_rule){ image->notes.at[number].index, uncut });
}

/* Lists the excerpt's lines and all added rules as commands, in order within each chain. */
static int rules_list(struct rule_list *list, const struct outline *outline,
		      const struct excerpt *excerpt, const struct journal *journal)
{
	const struct image *image = outline->image;
	size_t next_line = 0, next_added = 0;

	for (uint32_t chain = 0; chain < image->chains.count;) {
		const struct indexed_chain *entry = &image->chains.at[chain];
		const uint32_t line = next_line < excerpt->lines.count ?
					      excerpt->lines.at[next_line] :
					      UINT32_MAX;
		const struct added_rule *added =
			next_added < journal->rules.count ? &journal->rules.at[next_added] : NULL;
		const bool is_added = added && added->chain == chain && added->before <= line;

		if (!is_added && line >= entry->first_line + entry->n_lines) {
			chain++;
			continue;
		}
		rule_command_start(&list->commands, outline_chain(outline, chain)->table,
				   outline_chain(outline, chain)->name);
		if (is_added) {
			text_add_bytes(&list->commands,
				       journal->strings.at + added->line.text_offset,
				       added->line.text_length);
			TRY(vec_push(&list->arena, &list->rules, (struct listed_rule){ 0 }));
			next_added++;
		} else {
			TRY(line_list(list, excerpt, image, line));
			next_line++;
		}
		text_add(&list->commands, RULE_COMMAND_END);
		if (list->commands.length > PATCH_BYTES_MAX)
			return -EAGAIN;
	}
	return list->commands.failed ? -ENOMEM : 0;
}

static int map_keep_uncut(struct policy *policy, const struct rule *rule, struct word uncut)
{
	for_each_term(term, policy, rule) {
		if (term->kind != TERM_VMAP)
			continue;
		policy->sets.at[term->set].uncut =
			arena_strndup(&policy->arena, uncut.at, uncut.length);
		return policy->sets.at[term->set].uncut ? 0 : -ENOMEM;
	}
	return -EAGAIN;
}

/* Gives the patch's rules their numbers in the image, and added ones higher numbers. */
static int rules_number(struct policy *policy, const struct rule_list *list,
			const struct image *image)
{
	const struct listed_rule *listed = list->rules.at;

	if (policy->n_rules != list->rules.count)
		return -EAGAIN;
	policy->n_rules = image->rules.count;
	vec_for_each(chain, &policy->chains)
		vec_for_each(rule, &chain->rules) {
			rule->number = listed->number ?: ++policy->n_rules;
			if (listed->uncut.at)
				TRY(map_keep_uncut(policy, rule, listed->uncut));
			listed++;
		}
	return 0;
}

static int sets_fill(struct policy *policy, const struct excerpt *excerpt,
		     const struct outline *outline)
{
	for (size_t i = 0; i < outline->read_sets.count; i++) {
		struct set_excerpt *part = &excerpt->sets[outline->read_sets.at[i]];
		struct set *set = &policy->sets.at[i];

		if (part->bulk.image)
			set->bulk = &part->bulk;
		vec_for_each(range, &part->values) {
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
	AUTO_OUTLINE struct outline outline = { 0 };
	AUTO_POLICY struct policy policy = { 0 };
	CLEANUP(rule_list_free) struct rule_list rules = { 0 };
	struct compile_options options;
	uint32_t offset;

	/* A synproxy changes what the policy needs of the kernel, and reads the generation's modes.
	 */
	if (image->summary->flags & IMAGE_SYNPROXY)
		return -EAGAIN;
	TRY(outline_open(&outline, image));
	TRY(excerpt_find(&excerpt, journal, image, &outline));
	if (!excerpt.dirty.count && !journal->rules.count)
		return 0;
	TRY(rules_list(&rules, &outline, &excerpt, journal));
	TRY(outline_mention(&outline, (struct word){ rules.commands.at, rules.commands.length }));
	TRY(outline_read(&outline, &policy, &options, diag));
	if (outline.read_bytes > PATCH_BYTES_MAX)
		return -EAGAIN;
	TRY(commands_apply_quietly(&policy, "(patch)", &rules.commands, diag));
	TRY(rules_number(&policy, &rules, image));
	TRY(dynset_uses_check(&policy, journal, image));
	if (!excerpt.dirty.count)
		return 0;
	/* A rule that logs must keep its number. */
	if (!(image->summary->flags & IMAGE_LOGS))
		policy_renumber(&policy);
	TRY(sets_fill(&policy, &excerpt, &outline));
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
