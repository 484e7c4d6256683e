#include "compiler/formats/blocklist/select.h"

#include <fnmatch.h>

#include "compiler/formats/blocklist/blocklist.h"

/* Messages take their examples from this many attributes. */
#define EXAMPLE_ATTRIBUTES 4096

/* What providers call the usual keys. The first word of a row stands for all of it. */
static const char *const synonyms[] = {
	"country cc countrycode countrycode2 countryisocode countryname alpha2code",
	"region regions regionname regioncode scope stateprov subdivisions subdivision1isocode subdivision1name",
	"service services systemservice servicearea product products tag tags name list group",
	"asn as asnumber autonomoussystemnumber",
	"continent continentcode continentname",
	"city cityname",
};

static const char *skip_punctuation(const char *at, const char *end)
{
	while (at < end && (*at == '_' || *at == '-' || *at == ' '))
		at++;
	return at;
}

/* Whether @name is whole parts of @path. Case and word separators do not matter. */
static bool path_has(struct word path, struct word name)
{
	const char *end = path.at + path.length, *name_end = name.at + name.length;

	for (const char *part = path.at; part; part = memchr(part, '.', end - part)) {
		const char *ours = name.at, *theirs = part += part < end && *part == '.';

		for (;; ours++, theirs++) {
			ours = skip_punctuation(ours, name_end);
			theirs = skip_punctuation(theirs, end);
			if (ours == name_end || theirs == end ||
			    ascii_lower(*ours) != ascii_lower(*theirs))
				break;
		}
		if (ours == name_end && (theirs == end || *theirs == '.'))
			return true;
	}
	return false;
}

static bool has_key(const struct select_condition *condition, struct word path)
{
	if (!condition->synonyms)
		return path_has(path, condition->key);
	for (const char *at = condition->synonyms; *at; at += *at == ' ') {
		const struct word name = { at, strcspn(at, " ") };

		if (path_has(path, name))
			return true;
		at += name.length;
	}
	return false;
}

static bool same_letters(struct word one, struct word other)
{
	return one.length == other.length && !strncasecmp(one.at, other.at, one.length);
}

int wanted_add_spelling(struct wanted *wanted, struct arena *arena, struct word spelling)
{
	spelling.at = arena_strndup(arena, spelling.at, spelling.length);
	return spelling.at ? vec_push(arena, &wanted->spellings, spelling) : -ENOMEM;
}

static int wanted_add(struct select_condition *condition, struct arena *arena, struct word text)
{
	struct wanted wanted = { text, .is_pattern = word_has(text, '*') };

	TRY(wanted_add_spelling(&wanted, arena, text));
	if (word_is(condition->key, "asn")) {
		const struct word number = word_from(text, text.at + strspn(text.at, "ASas"));
		char prefixed[80];

		snprintf(prefixed, sizeof(prefixed), "AS%.*s", WORD_ARG(number));
		TRY(wanted_add_spelling(&wanted, arena, number));
		TRY(wanted_add_spelling(&wanted, arena, word_of(prefixed)));
	}
	return vec_push(arena, &condition->values, wanted);
}

/* A comma before a space is part of a name, as in "Korea, Republic of". */
static struct word take_value(const char **at)
{
	const char *start = *at, *end = strchrnul(start, ',');

	while (*end && end[1] == ' ' && end - start > 2)
		end = strchrnul(end + 1, ',');
	*at = *end ? end + 1 : NULL;
	return word_trim((struct word){ start, end - start });
}

static struct word condition_set(const char *condition)
{
	const size_t length = strcspn(condition, ":=");

	return (struct word){ condition, condition[length] == ':' ? length : 0 };
}

/* Conditions on one key are joined, so that any of their values will do. */
static struct select_condition *condition_of(struct selector *selector, struct word key,
					     bool negated)
{
	struct select_condition *made = &selector->conditions.at[selector->conditions.count];

	vec_for_each(each, &selector->conditions)
		if (same_letters(each->key, key) && each->negated == negated)
			return each;
	if (selector->conditions.count == CONDITIONS_MAX)
		return NULL;
	*made = (struct select_condition){ key, .negated = negated };
	for (size_t i = 0; i < ARRAY_SIZE(synonyms); i++)
		if (same_letters(key, (struct word){ synonyms[i], strcspn(synonyms[i], " ") }))
			made->synonyms = synonyms[i];
	selector->needed |= (uint32_t)!negated << selector->conditions.count++;
	return made;
}

static int refuse_condition(const char *text, struct diag *diag)
{
	return diag_fail(diag, -EINVAL,
			 "--select takes KEY=VALUE, not '%s'" HELP
			 "write, for example, country=NL,BE or region=eu-* or service!=AMAZON",
			 text);
}

static int condition_parse(struct selector *selector, struct arena *arena, const char *text,
			   struct diag *diag)
{
	const char *equals = strchr(text, '=');
	const bool negated = equals && equals > text && equals[-1] == '!';
	const struct word key =
		word_trim((struct word){ text, equals ? equals - negated - text : 0 });
	struct select_condition *condition;

	if (!key.length)
		return refuse_condition(text, diag);
	condition = condition_of(selector, key, negated);
	if (!condition)
		return diag_fail(diag, -EINVAL,
				 "--select names more keys than the limit of %d" HELP
				 "leave some out",
				 CONDITIONS_MAX);
	for (const char *at = equals + 1; at;) {
		const struct word value = take_value(&at);

		if (!value.length)
			return refuse_condition(text, diag);
		if (wanted_add(condition, arena, value))
			return diag_no_memory(diag);
	}
	return 0;
}

static bool fills(const struct list_options *options, struct word set)
{
	for (size_t i = 0; i < options->n_lists; i++)
		if (word_equal(set,
			       (struct word){ options->lists[i], strcspn(options->lists[i], "=") }))
			return true;
	return false;
}

int selector_begin(struct selector *selector, struct arena *arena,
		   const struct list_options *options, struct word set, struct diag *diag)
{
	if (options->n_select && vec_reserve(arena, &selector->conditions, CONDITIONS_MAX))
		return diag_no_memory(diag);
	for (size_t i = 0; i < options->n_select; i++) {
		const char *text = options->select[i];
		const struct word named = condition_set(text);

		if (!named.length)
			TRY(condition_parse(selector, arena, text, diag));
		else if (set.length && word_equal(named, set))
			TRY(condition_parse(selector, arena, text + named.length + 1, diag));
		else if (!fills(options, named))
			return diag_fail(diag, -EINVAL,
					 "--select '%s' names a set that no list fills" HELP
					 "correct the name, or leave out '%.*s:'",
					 text, WORD_ARG(named));
	}
	vec_for_each(condition, &selector->conditions)
		if (word_is(condition->key, "country") && countries_spell(condition, arena))
			return diag_no_memory(diag);
	return 0;
}

static void examples_add(struct examples *examples, struct word word)
{
	const size_t length = strlen(examples->text);
	char item[72];

	snprintf(item, sizeof(item), " '%.*s',", WORD_ARG(word));
	if (!word.length || strstr(examples->text, item))
		return;
	if (length + strlen(item) < sizeof(examples->text))
		memcpy(examples->text + length, item, strlen(item) + 1);
	else
		examples->has_more = true;
}

/* For "%.*s%s". */
#define EXAMPLES_ARG(examples)                                     \
	(int)MAX(strlen((examples).text), 1) - 1, (examples).text, \
		(examples).has_more ? " and more" : ""

static bool is_wanted(const struct wanted *wanted, struct word value)
{
	char string[256];

	if (wanted->is_pattern) {
		snprintf(string, sizeof(string), "%.*s", (int)value.length, value.at);
		return !fnmatch(wanted->spellings.at->at, string, FNM_CASEFOLD);
	}
	vec_for_each(spelling, &wanted->spellings)
		if (same_letters(*spelling, value))
			return true;
	return false;
}

void selector_mark(struct selector *selector, struct word key, struct word value)
{
	const bool is_example =
		selector->conditions.count && selector->n_attributes++ < EXAMPLE_ATTRIBUTES;

	if (is_example)
		examples_add(&selector->keys, key);
	vec_for_each(condition, &selector->conditions) {
		if ((is_example || !condition->key_was_seen) && has_key(condition, key)) {
			condition->key_was_seen = true;
			examples_add(&condition->seen, value);
		}
		vec_for_each(wanted, &condition->values) {
			if (!value.length || !is_wanted(wanted, value) || !has_key(condition, key))
				continue;
			condition->was_met = wanted->was_met = true;
			selector->description.met |= 1u << (condition - selector->conditions.at);
		}
	}
}

static void remark_add(struct selector *selector, struct word word)
{
	uint32_t *length = &selector->description.remark_length;
	size_t taken = MIN(word.length, sizeof(selector->remark) - *length);

	while (taken && taken < word.length && (word.at[taken] & 0xc0) == 0x80)
		taken--; /* a whole character of UTF-8 */
	memcpy(selector->remark + *length, word.at, taken);
	*length += taken;
}

void selector_describe(struct selector *selector, struct word key, struct word value)
{
	const bool is_named = key.length && !ascii_is_digit(*key.at) && !word_is(key, "remark") &&
			      !word_is(key, "comment");
	const size_t length = selector->description.remark_length;

	selector_mark(selector, key, value);
	if (!value.length ||
	    (length && length + key.length + value.length + 3 > sizeof(selector->remark)))
		return;
	if (length)
		remark_add(selector, word_of(", "));
	if (is_named) {
		remark_add(selector, key);
		remark_add(selector, word_of("="));
	}
	remark_add(selector, value);
}

const struct select_condition *selector_unseen_key(const struct selector *selector)
{
	vec_for_each(condition, &selector->conditions)
		if (!condition->key_was_seen)
			return condition;
	return NULL;
}

#define NO_VALUE "no entry has the %.*s '%.*s'" HELP "the list has%.*s%s"

int selector_conclude(const struct selector *selector, struct place place, bool is_fatal,
		      struct diag *diag)
{
	const struct select_condition *unseen = selector_unseen_key(selector);

	if (unseen)
		return diag_fail_at(
			diag, place,
			"--select asks for '%.*s', which the entries of this list do not have" HELP
			"%s%.*s%s; to select for only one set, write --select SET:KEY=VALUE",
			WORD_ARG(unseen->key),
			*selector->keys.text ? "they have" : "they are bare addresses",
			EXAMPLES_ARG(selector->keys));
	vec_for_each(condition, &selector->conditions)
		vec_for_each(wanted, &condition->values) {
			if (wanted->was_met)
				continue;
			if (is_fatal && !condition->negated && !condition->was_met)
				return diag_fail_at(diag, place, NO_VALUE, WORD_ARG(condition->key),
						    WORD_ARG(wanted->text),
						    EXAMPLES_ARG(condition->seen));
			diag_warn(diag, &place, NO_VALUE, WORD_ARG(condition->key),
				  WORD_ARG(wanted->text), EXAMPLES_ARG(condition->seen));
		}
	if (is_fatal)
		return diag_fail_at(diag, place,
				    "--select leaves no entry of this list" HELP
				    "an entry must meet the conditions on all keys at once");
	return 0;
}

struct key_path key_path_add(struct key_path path, struct word key)
{
	if (path.length && key.length && path.length < sizeof(path.at))
		path.at[path.length++] = '.';
	key.length = MIN(key.length, sizeof(path.at) - path.length);
	memcpy(path.at + path.length, key.at, key.length);
	path.length += key.length;
	return path;
}
