/* Encodes and decodes a journal, and replays it onto a whole policy. */
#include "compiler/update/journal.h"

#include "compiler/formats/print/value.h"
#include "compiler/formats/vocabulary.h"
#include "compiler/metadata/index.h"
#include "compiler/metadata/metadata.h"

/* The arrays follow in this order. */
struct journal_header {
	uint32_t last_handle;
	uint32_t deleted, rules, elements, strings;
};

#define ENCODE(out, vec) \
	((vec).count ? text_add_bytes(out, (vec).at, (vec).count * sizeof(*(vec).at)) : (void)0)

void journal_encode(const struct journal *journal, struct text *out)
{
	const struct journal_header header = { journal->last_handle, journal->deleted.count,
					       journal->rules.count, journal->elements.count,
					       journal->strings.count };

	text_add_bytes(out, &header, sizeof(header));
	ENCODE(out, journal->deleted);
	ENCODE(out, journal->rules);
	ENCODE(out, journal->elements);
	ENCODE(out, journal->strings);
}

struct reader {
	const char *at;
	size_t left;
};

static int take_bytes(struct reader *reader, void *to, size_t size)
{
	if (size > reader->left)
		return -EBADMSG;
	memcpy(to, reader->at, size);
	*reader = (struct reader){ reader->at + size, reader->left - size };
	return 0;
}

#define DECODE(reader, arena, vec, n)                \
	((n) > (reader)->left / sizeof(*(vec)->at) ? \
		 -EBADMSG :                          \
	 vec_reserve(arena, vec, (size_t)(n) + 1) ?: \
		 take_bytes(reader, (vec)->at, ((vec)->count = (n)) * sizeof(*(vec)->at)))

static bool added_rule_fits(const struct added_rule *rule, const struct journal *journal,
			    const struct image *image)
{
	const struct line *line = &rule->line;
	const struct indexed_chain *chain;

	if (rule->chain >= image->chains.count || rule->pieces.count > PIECES_MAX ||
	    line->n_uses > LINE_USES_MAX ||
	    (line->target != NO_CHAIN && line->target >= image->chains.count))
		return false;
	for (const struct set_use *use = line->use; use < line->use + line->n_uses; use++)
		if (use->set >= image->sets.count || use->side > SIDES)
			return false;
	if (rule > journal->rules.at &&
	    (rule[-1].chain > rule->chain || rule[-1].before > rule->before))
		return false;
	chain = &image->chains.at[rule->chain];
	return rule->before - chain->first_line <= chain->n_lines &&
	       rule->file < journal->strings.count &&
	       (uint64_t)line->text_offset + line->text_length < journal->strings.count;
}

static bool journal_fits(const struct journal *journal, const struct image *image)
{
	if (journal->deleted.count > JOURNAL_RULES_MAX ||
	    (journal->strings.count && journal->strings.at[journal->strings.count - 1]))
		return false;
	vec_for_each(line, &journal->deleted)
		if (*line >= image->lines.count ||
		    (line > journal->deleted.at && line[-1] >= *line))
			return false;
	vec_for_each(rule, &journal->rules)
		if (!added_rule_fits(rule, journal, image))
			return false;
	vec_for_each(change, &journal->elements)
		if (change->set >= image->sets.count || change->kind >= ELEMENT_CHANGE_KINDS ||
		    !image->sets.at[change->set].words_per_end ||
		    change->range.lo > change->range.hi)
			return false;
	return true;
}

int journal_decode(struct journal *journal, const void *bytes, size_t size,
		   const struct image *image)
{
	struct reader reader = { bytes, size };
	struct journal_header header;

	TRY(take_bytes(&reader, &header, sizeof(header)));
	journal->last_handle = header.last_handle;
	TRY(DECODE(&reader, &journal->arena, &journal->deleted, header.deleted));
	TRY(DECODE(&reader, &journal->arena, &journal->rules, header.rules));
	TRY(DECODE(&reader, &journal->arena, &journal->elements, header.elements));
	TRY(DECODE(&reader, &journal->arena, &journal->strings, header.strings));
	return !reader.left && journal_fits(journal, image) ? 0 : -EBADMSG;
}

int journal_elements(const struct journal *journal, uint32_t set, enum element_change_kind kind,
		     struct arena *arena, struct values *values)
{
	VEC(struct range) found = { 0 };

	vec_for_each(change, &journal->elements)
		if (change->set == set && change->kind == kind)
			TRY(vec_push(arena, &found, change->range));
	*values = (struct values){ found.at, found.count };
	return 0;
}

bool journal_deletes(const struct journal *journal, uint32_t line)
{
	return journal->deleted.count &&
	       bsearch(&line, journal->deleted.at, journal->deleted.count, sizeof(line), u32_order);
}

/* Uses a chain block, where the rule's text cannot be mistaken for a position. */
void rule_command_start(struct text *out, struct word table, struct word chain)
{
	text_printf(out, "add chain %.*s %.*s {\n", (int)table.length, table.at, (int)chain.length,
		    chain.at);
}

static void added_rule_print(struct text *out, const struct policy *policy,
			     const struct journal *journal, const struct added_rule *rule)
{
	const struct chain *chain = &policy->chains.at[rule->chain];
	const struct table *table = &policy->tables.at[chain->table];
	AUTO_TEXT struct text name = { 0 };

	text_printf(&name, "%s %s", symbol_name(family_symbols, table->family), table->name);
	out->failed |= name.failed;
	rule_command_start(out, (struct word){ name.at ?: "", name.length }, word_of(chain->name));
	text_add_bytes(out, journal->strings.at + rule->line.text_offset, rule->line.text_length);
	text_add(out, RULE_COMMAND_END);
}

/* Frees the names of the deleted rules' meters, which added rules may take. */
static void meters_forget(struct policy *policy, const struct journal *journal,
			  const struct image *image)
{
	uint32_t chain = 0;

	vec_for_each(line, &journal->deleted) {
		const struct rule *rule;

		while (*line >=
		       image->chains.at[chain].first_line + image->chains.at[chain].n_lines)
			chain++;
		rule = &policy->chains.at[chain]
				.rules.at[*line - image->chains.at[chain].first_line];
		for_each_term(term, policy, rule) {
			const struct set_update *update =
				term->kind == TERM_SET_UPDATE ? &policy->updates.at[term->update] :
								NULL;

			if (update && policy->sets.at[update->set].is_meter)
				policy->sets.at[update->set].name = NULL;
		}
	}
}

/* Moves the added rules, which were appended to the chain, to their places, and removes the deleted
 * ones. @next_added and @next_deleted are cursors into the journal. */
static int chain_rearrange(struct policy *policy, uint32_t index, const struct journal *journal,
			   const struct indexed_chain *entry, size_t *next_added,
			   size_t *next_deleted)
{
	struct chain *chain = &policy->chains.at[index];
	const struct rule *appended = chain->rules.at + entry->n_lines;
	__typeof__(chain->rules) rules = { 0 };

	TRY(vec_reserve(&policy->arena, &rules, chain->rules.count));
	for (uint32_t i = 0; i <= entry->n_lines; i++) {
		for (; *next_added < journal->rules.count; ++*next_added) {
			const struct added_rule *added = &journal->rules.at[*next_added];
			struct rule *rule = &rules.at[rules.count];

			if (added->chain != index || added->before != entry->first_line + i)
				break;
			*rule = *appended++;
			rule->handle = added->handle;
			rule->place = (struct place){ journal->strings.at + added->file,
						      added->file_line };
			rules.count++;
		}
		if (i == entry->n_lines)
			break;
		if (*next_deleted < journal->deleted.count &&
		    journal->deleted.at[*next_deleted] == entry->first_line + i)
			++*next_deleted;
		else
			rules.at[rules.count++] = chain->rules.at[i];
	}
	vec_drop(&policy->arena, &chain->rules);
	chain->rules = rules;
	return 0;
}

static bool text_gave_one_rule_each(const struct policy *policy, const struct journal *journal,
				    const struct image *image)
{
	size_t next = 0;

	for (uint32_t i = 0; i < image->chains.count; i++) {
		size_t count = image->chains.at[i].n_lines;

		for (; next < journal->rules.count && journal->rules.at[next].chain == i; next++)
			count++;
		if (i >= policy->chains.count || policy->chains.at[i].rules.count != count)
			return false;
	}
	return true;
}

static int rules_replay(struct policy *policy, const struct journal *journal,
			const struct image *image, struct diag *diag)
{
	AUTO_TEXT struct text commands = { 0 };
	size_t next_added = 0, next_deleted = 0;

	vec_for_each(rule, &journal->rules)
		added_rule_print(&commands, policy, journal, rule);
	meters_forget(policy, journal, image);
	TRY(commands_apply_quietly(policy, "(rules added at run time)", &commands, diag));
	if (!text_gave_one_rule_each(policy, journal, image))
		return diag_fail(diag, -EINVAL,
				 "the journal's text does not agree with its rules" HELP
				 "load the rule file again");
	for (uint32_t i = 0; i < image->chains.count; i++)
		if (policy->chains.at[i].rules.count &&
		    chain_rearrange(policy, i, journal, &image->chains.at[i], &next_added,
				    &next_deleted))
			return diag_no_memory(diag);
	return 0;
}

static int set_replay(struct policy *policy, struct set *set, uint32_t number,
		      const struct journal *journal)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct values fates[ELEMENT_CHANGE_KINDS];
	const struct values *gone = &fates[ELEMENT_GONE], *fresh = &fates[ELEMENT_NEW];
	size_t kept = 0, passed = 0;

	for (int kind = 0; kind < ELEMENT_CHANGE_KINDS; kind++)
		TRY(journal_elements(journal, number, kind, &scratch, &fates[kind]));
	vec_for_each(range, &fates[ELEMENT_NOTED])
		TRY(vec_push(&policy->arena, &set->added, *range));
	vec_for_each(element, &set->elements) {
		if (passed < gone->count && gone->at[passed].lo == element->lo)
			passed++;
		else
			set->elements.at[kept++] = *element;
	}
	set->elements.count = kept;
	TRY(vec_reserve(&policy->arena, &set->elements, fresh->count + 1));
	set->elements.count += fresh->count;
	for (size_t left = fresh->count, to = set->elements.count; left;) {
		const bool is_old = kept && set->elements.at[kept - 1].lo > fresh->at[left - 1].lo;

		set->elements.at[--to] = is_old ? set->elements.at[--kept] : fresh->at[--left];
	}
	return 0;
}

static bool policy_fits(const struct policy *policy, const struct image *image)
{
	for (size_t i = 0; i < image->chains.count; i++)
		if (i >= policy->chains.count ||
		    policy->chains.at[i].rules.count != image->chains.at[i].n_lines)
			return false;
	return true;
}

int journal_replay(struct policy *policy, const struct journal *journal, const struct image *image,
		   struct diag *diag)
{
	uint32_t number = 0;

	if (!journal->last_handle && !journal->elements.count)
		return 0;
	if (!policy_fits(policy, image))
		return diag_fail(diag, -EINVAL,
				 "the image's text does not agree with its index" HELP
				 "load the rule file again");
	TRY(rules_replay(policy, journal, image, diag));
	vec_for_each(set, &policy->sets)
		if (set_is_outlined(set) && set_replay(policy, set, number++, journal))
			return diag_no_memory(diag);
	policy->last_handle = journal->last_handle;
	policy_renumber(policy);
	return 0;
}
