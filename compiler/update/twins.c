#include "compiler/update/twins.h"

#include "compiler/base/word.h"

/* An added or deleted rule. */
struct changed_rule {
	const struct line *line;
	const char *strings; /* the buffer that holds its text */
	uint32_t chain, next_line;
	uint32_t last_handle; /* before the update; a twin with a higher one has no count yet */
};

/* Returns a rule's text without its comment. If a string in the rule contains the marker, this cuts
 * too much, but it cuts the rule's twins alike. */
static struct word body_of(const struct line *line, const char *strings)
{
	static const char mark[] = " comment \"";
	const char *text = strings + line->text_offset;
	const char *comment = memmem(text, line->text_length, mark, strlen(mark));

	return (struct word){ text, comment ? (size_t)(comment - text) : line->text_length };
}

static bool has_body(const struct line *line, const char *strings, struct word body)
{
	const struct word own = body_of(line, strings);

	return own.length == body.length && !memcmp(own.at, body.at, body.length);
}

/* Whether @rule has a twin in the image's lines [@first, @end) that @after does not delete. */
static bool has_twin_in_image(struct changed_rule rule, uint32_t first, uint32_t end,
			      const struct journal *after, const struct image *image)
{
	const struct region region = region_unpack(&rule.line->region);
	const struct bbox bbox = region_bbox(&region);
	const struct word body = body_of(rule.line, rule.strings);

	for (uint32_t line = first; line < end; line++)
		if (!memcmp(&image->bboxes.at[line], &bbox, sizeof(bbox)) &&
		    has_body(&image->lines.at[line], image->text.at, body) &&
		    !journal_deletes(after, line))
			return true;
	return false;
}

static bool has_later_twin(struct changed_rule rule, const struct journal *after,
			   const struct image *image)
{
	const struct indexed_chain *chain = &image->chains.at[rule.chain];
	const struct word body = body_of(rule.line, rule.strings);

	if (has_twin_in_image(rule, rule.next_line, chain->first_line + chain->n_lines, after,
			      image))
		return true;
	vec_for_each(added, &after->rules)
		if (&added->line != rule.line && added->chain == rule.chain &&
		    added->handle <= rule.last_handle &&
		    has_body(&added->line, after->strings.at, body))
			return true;
	return false;
}

/* Whether @rule can count packets after a twin. A twin with a verdict leaves it none, unless the
 * rule has a counter before its end, or has state. */
static bool counts_behind_twin(struct changed_rule rule, const struct journal *after,
			       const struct image *image)
{
	const struct word body = body_of(rule.line, rule.strings);

	if (rule.line->flags & LINE_DECIDES && rule.line->flags & LINE_PATCHABLE &&
	    !memmem(body.at, body.length, "counter", strlen("counter")))
		return false;
	return has_twin_in_image(rule, image->chains.at[rule.chain].first_line, rule.next_line,
				 after, image);
}

static uint32_t last_handle_of(const struct journal *journal, const struct image *image)
{
	for (size_t i = image->lines.count; !journal->last_handle && i < image->notes.count; i++)
		if (image->notes.at[i].kind == NOTE_LAST_HANDLE)
			return image->notes.at[i].value;
	return journal->last_handle;
}

typedef bool rule_test(struct changed_rule rule, const struct journal *after,
		       const struct image *image);

/* Whether @test holds for an added rule that @journal has and @other lacks. */
static bool any_added_rule(rule_test *test, const struct journal *journal,
			   const struct journal *other, const struct journal *after,
			   const struct image *image)
{
	const uint32_t last_handle = last_handle_of(journal == after ? other : journal, image);

	vec_for_each(added, &journal->rules) {
		const struct changed_rule rule = { &added->line, journal->strings.at, added->chain,
						   added->before, last_handle };
		const struct word body = body_of(rule.line, rule.strings);
		bool stays = false;

		vec_for_each(each, &other->rules)
			stays |= each->handle == added->handle &&
				 has_body(&each->line, other->strings.at, body);
		if (!stays && test(rule, after, image))
			return true;
	}
	return false;
}

bool journals_add_late_twin(const struct journal *before, const struct journal *after,
			    const struct image *image)
{
	return any_added_rule(counts_behind_twin, after, before, after, image);
}

bool journals_shift_twins(const struct journal *before, const struct journal *after,
			  const struct image *image)
{
	const uint32_t last_handle = last_handle_of(before, image);
	uint32_t chain = 0;

	vec_for_each(line, &after->deleted) {
		while (*line >=
		       image->chains.at[chain].first_line + image->chains.at[chain].n_lines)
			chain++;
		if (!journal_deletes(before, *line) &&
		    has_later_twin((struct changed_rule){ &image->lines.at[*line], image->text.at,
							  chain, *line + 1, last_handle },
				   after, image))
			return true;
	}
	return any_added_rule(has_later_twin, after, before, after, image) ||
	       any_added_rule(has_later_twin, before, after, after, image);
}
