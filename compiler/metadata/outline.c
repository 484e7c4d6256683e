#include "compiler/metadata/outline.h"

#include <ctype.h>

#include "compiler/formats/print/print.h"
#include "compiler/metadata/metadata.h"

enum {
	OUTLINE_ELEMENTS_MAX = 256 << 10,
	OUTLINE_BYTES_MAX = 32 << 20,
};

/* How the printer lays out a declaration. */
#define DECLARATION_END "\n\t}\n"
#define ELEMENTS_START "\n\t\telements = {\n\t\t\t"
#define ELEMENTS_SEPARATOR ",\n\t\t\t"
#define ELEMENTS_END "\n\t\t}" DECLARATION_END

bool set_is_indexed(const struct set *set)
{
	return set_is_outlined(set) && set->n_keys == 1 && !set->is_map && !set->dynamic &&
	       !set->has_timeouts && !set->kept_live && !set->data.count;
}

int outline_print(struct text *out, const struct policy *policy)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct policy bare = *policy;
	size_t n_elements = 0;

	bare.chains.at = arena_new(&scratch, struct chain, policy->chains.count + 1);
	bare.sets.at = arena_new(&scratch, struct set, policy->sets.count + 1);
	if (!bare.chains.at || !bare.sets.at)
		return -ENOMEM;
	vec_for_each(chain, &bare.chains) {
		*chain = policy->chains.at[chain - bare.chains.at];
		chain->rules.count = 0;
	}
	vec_for_each(set, &bare.sets) {
		*set = policy->sets.at[set - bare.sets.at];
		if (set_is_indexed(set) || set->kept_live || (set_is_live(set) && !set->interval))
			set->elements.count = 0;
		n_elements += set_is_outlined(set) ? set->elements.count : 0;
	}
	if (n_elements > OUTLINE_ELEMENTS_MAX)
		return -EAGAIN;
	policy_print(&bare, out, NULL);
	if (out->failed)
		return -ENOMEM;
	return out->length > OUTLINE_BYTES_MAX ? -EAGAIN : 0;
}

static const char *word_end(struct word word)
{
	return word.at + word.length;
}

static const char *word_find(struct word word, const char *string)
{
	return memmem(word.at, word.length, string, strlen(string));
}

static bool word_skip(struct word *word, const char *start)
{
	const size_t length = strlen(start);

	if (word->length < length || memcmp(word->at, start, length) != 0)
		return false;
	*word = (struct word){ word->at + length, word->length - length };
	return true;
}

/* @line is the first of the declaration, without its " {". Returns false if it is none that can be
 * left out. */
static bool declaration_scan(struct declaration *found, struct word line, const char *end)
{
	struct word rest = { line.at, end - line.at };
	const char *last;

	found->name = line;
	if (word_skip(&found->name, "\tchain "))
		found->kind = DECLARES_CHAIN;
	else if (word_skip(&found->name, "\tset ") || word_skip(&found->name, "\tmap "))
		found->kind = DECLARES_SET;
	else if (word_skip(&found->name, "\tcounter ") || word_skip(&found->name, "\tlimit ") ||
		 word_skip(&found->name, "\tquota "))
		found->kind = DECLARES_OTHER;
	else
		return false;
	last = word_find(rest, DECLARATION_END);
	if (!last)
		return false;
	found->text = (struct word){ line.at, last + strlen(DECLARATION_END) - line.at };
	found->is_base = found->kind == DECLARES_CHAIN && last > word_end(line) + strlen(" {");
	return true;
}

int outline_open(struct outline *outline, const struct image *image)
{
	const char *at = image->outline.at, *end = at + image->outline.count, *newline;
	struct word table = { 0 };

	outline->image = image;
	TRY(vec_reserve(&outline->arena, &outline->all, image->chains.count + image->sets.count));
	while (at < end && (newline = memchr(at, '\n', end - at))) {
		const bool opens = newline - at > 2 && !memcmp(newline - 2, " {", 2);
		struct word line = { at, opens ? newline - 2 - at : 0 };
		struct declaration found = { .table = table };

		at = newline + 1;
		if (word_skip(&line, "table "))
			table = line;
		else if (declaration_scan(&found, line, end))
			at = word_end(found.text);
		if (!found.text.length)
			continue;
		if (found.kind == DECLARES_CHAIN)
			TRY(vec_push(&outline->arena, &outline->chains, outline->all.count));
		if (found.kind == DECLARES_SET)
			TRY(vec_push(&outline->arena, &outline->sets, outline->all.count));
		TRY(vec_push(&outline->arena, &outline->all, found));
	}
	return outline->chains.count == image->chains.count &&
			       outline->sets.count == image->sets.count ?
		       0 :
		       -EAGAIN;
}

/* The length of the run of letters and digits at @at. A name with other characters is found by its
 * runs, so this need not know which ones a name may have. */
static size_t run_length(const char *at, const char *end)
{
	const char *start = at;

	while (at < end && isalnum((unsigned char)*at))
		at++;
	return at - start;
}

int outline_mention(struct outline *outline, struct word text)
{
	for (const char *at = text.at; at < word_end(text); at++) {
		const size_t length = run_length(at, word_end(text));
		uint32_t *seen;

		if (!length)
			continue;
		seen = digest_map_at(&outline->arena, &outline->mentioned,
				     digest_add(0, at, length));
		if (!seen)
			return -ENOMEM;
		*seen = true;
		at += length - 1;
	}
	return 0;
}

static bool is_mentioned(const struct outline *outline, struct word name)
{
	for (const char *at = name.at; at < word_end(name); at++) {
		const size_t length = run_length(at, word_end(name));

		if (length && !digest_map_get(&outline->mentioned, digest_add(0, at, length)))
			return false;
		at += length - !!length;
	}
	return true;
}

uint32_t list_cut(struct text *out, struct word list, const char *separator,
		  const uint8_t *is_needed, uint32_t first, uint32_t count)
{
	for (uint32_t item = 0;; item++) {
		const char *end = word_find(list, separator) ?: word_end(list);

		if (!item || (item < count && isset(is_needed, first + item))) {
			text_add(out, item ? separator : "");
			text_add_bytes(out, list.at, end - list.at);
		}
		list = (struct word){ end, word_end(list) - end };
		if (!word_skip(&list, separator))
			return item + 1;
	}
}

static int declaration_copy(struct text *out, const struct declaration *each)
{
	const char *start = each->is_needed ? word_find(each->text, ELEMENTS_START) : NULL;
	const char *end = start ? word_find(each->text, ELEMENTS_END) : NULL;

	if (!end || end < (start += strlen(ELEMENTS_START))) {
		text_add_bytes(out, each->text.at, each->text.length);
		return 0;
	}
	text_add_bytes(out, each->text.at, start - each->text.at);
	if (list_cut(out, (struct word){ start, end - start }, ELEMENTS_SEPARATOR, each->is_needed,
		     0, each->n_elements) != each->n_elements)
		return -EAGAIN;
	text_add(out, ELEMENTS_END);
	return 0;
}

/* Sets come before chains, so the chains that a verdict map names are mentioned in time. */
static int text_excerpt(struct outline *outline, struct text *out)
{
	const char *copied = outline->image->outline.at;
	uint32_t n_chains = 0, n_sets = 0;

	outline->read_chains.count = outline->read_sets.count = 0;
	vec_for_each(each, &outline->all) {
		const bool is_read = each->is_base || is_mentioned(outline, each->name);
		size_t start;

		text_add_bytes(out, copied, each->text.at - copied);
		copied = word_end(each->text);
		n_chains += each->kind == DECLARES_CHAIN;
		n_sets += each->kind == DECLARES_SET;
		if (!is_read)
			continue;
		start = out->length;
		TRY(declaration_copy(out, each));
		if (each->kind == DECLARES_CHAIN)
			TRY(vec_push(&outline->arena, &outline->read_chains, n_chains - 1));
		if (each->kind == DECLARES_SET)
			TRY(vec_push(&outline->arena, &outline->read_sets, n_sets - 1));
		if (each->text.at[1] == 'm' && !out->failed)
			TRY(outline_mention(outline,
					    (struct word){ out->at + start, out->length - start }));
	}
	text_add_bytes(out, copied,
		       outline->image->outline.at + outline->image->outline.count - copied);
	return 0;
}

int outline_read(struct outline *outline, struct policy *policy, struct compile_options *options,
		 struct diag *diag)
{
	AUTO_TEXT struct text text = { 0 };

	TRY(text_excerpt(outline, &text));
	outline->read_bytes = text.length;
	TRY(metadata_read_declarations(policy, options, outline->image, &text, diag));
	return policy->chains.count == outline->read_chains.count &&
			       policy->sets.count == outline->read_sets.count ?
		       0 :
		       -EAGAIN;
}

int outline_read_mentioned(struct policy *policy, struct compile_options *options,
			   const struct image *image, const char *text, struct diag *diag)
{
	AUTO_OUTLINE struct outline outline = { 0 };

	if (!outline_open(&outline, image) && !outline_mention(&outline, word_of(text)) &&
	    !outline_read(&outline, policy, options, &(struct diag){ 0 }))
		return 0;
	policy_free(policy);
	*policy = (struct policy){ 0 };
	return metadata_read_outline(policy, options, image, diag);
}
