#include "compiler/analysis/expectations.h"

#include <ctype.h>
#include <strings.h>

#include "compiler/base/text.h"
#include "compiler/formats/decode.h"
#include "compiler/formats/format.h"
#include "compiler/formats/vocabulary.h"
#include "compiler/scope/reach.h"

#define OWN_NAME "xdpcls-assert"
#define FORMS \
	"write 'PACKET is dropped', 'all MATCH is accepted' or 'nothing but MATCH reaches MATCH'"

struct line_reader {
	struct policy *policy;
	struct place place;
	struct diag *diag;
};

int expectation_fail_as(const struct diag *inner, int error, struct place place, struct diag *diag)
{
	const char *message = inner->placed ? strstr(inner->text, "error: ") : NULL;

	diag_record(diag, inner->blame, &place, "%s",
		    message ? message + strlen("error: ") : inner->text);
	return error;
}

/* Removes the comment, and leaves one space between words. */
static void tidy(char *line)
{
	bool is_quoted = false;
	char *end = line;

	for (const char *at = line; *at && (is_quoted || *at != '#'); at++) {
		is_quoted ^= *at == '"';
		if (is_quoted || !isspace((unsigned char)*at))
			*end++ = *at;
		else if (end > line && end[-1] != ' ')
			*end++ = ' ';
	}
	end[end > line && end[-1] == ' ' ? -1 : 0] = '\0';
}

/* Ends @text at the first @words outside brackets and quotes. Returns what follows, or NULL. */
static char *split_at(char *text, const char *words)
{
	bool is_quoted = false;
	int depth = 0;

	for (char *at = text; *at; at++) {
		is_quoted ^= *at == '"';
		if (is_quoted)
			continue;
		depth += (*at == '(' || *at == '{') - (*at == ')' || *at == '}');
		if (!depth && !strncasecmp(at, words, strlen(words))) {
			*at = '\0';
			return at + strlen(words);
		}
	}
	return NULL;
}

static bool take(char **text, const char *words)
{
	const bool is_there = !strncasecmp(*text, words, strlen(words));

	*text += is_there ? strlen(words) : 0;
	return is_there;
}

static bool is_in_name(char c)
{
	return isalnum((unsigned char)c) || (c && strchr("_-./", c));
}

/* Finds the first of the policy's sets that @match names, or NULL. */
static int find_set(const struct line_reader *reader, const char *match, const struct set **found)
{
	*found = NULL;
	for (const char *at = strchr(match, '@'); at && !*found; at = strchr(at + 1, '@'))
		vec_for_each(set, &reader->policy->sets) {
			if (!set->name || strncmp(at + 1, set->name, strlen(set->name)) != 0 ||
			    is_in_name(at[1 + strlen(set->name)]))
				continue;
			if (*found)
				return diag_fail_at(
					reader->diag, reader->place,
					"more than one table has a set '%s'" HELP
					"rename one of them, or write its elements here",
					set->name);
			*found = set;
		}
	return 0;
}

/* Spells out "port N", and an address or a set of addresses that stands alone. */
static void add_match(struct text *out, char *match, const struct set *set, const char *address)
{
	const bool is_alone = !strchr(match, ' ');

	if (take(&match, "port "))
		text_add(out, "meta l4proto { tcp, udp } th dport ");
	else if (take(&match, "tcp port "))
		text_add(out, "tcp dport ");
	else if (take(&match, "udp port "))
		text_add(out, "udp dport ");
	else if (is_alone && set)
		text_printf(out, "%s %s ", set->key_types[0] == TYPE_IPV6_ADDR ? "ip6" : "ip",
			    address);
	else if (is_alone && strpbrk(match, ".:@"))
		text_printf(out, "%s %s ", strchr(match, ':') ? "ip6" : "ip", address);
	text_add(out, match);
}

static int check_only_matches(const struct line_reader *reader, const struct chain *chain)
{
	bool only_matches = chain->rules.count == 1;

	vec_for_each(rule, &chain->rules)
		for_each_term(term, reader->policy, rule)
			only_matches &= term->kind == TERM_MATCH || term->kind == TERM_IN_SET;
	return only_matches ?
		       0 :
		       diag_fail_at(reader->diag, reader->place,
				    "this has a statement, or a match that XDP cannot make" HELP
				    "describe the packets by their fields and by sets alone");
}

static int add_chain(const struct line_reader *reader, char *match, const char *address)
{
	struct policy *policy = reader->policy;
	const size_t index = policy->chains.count;
	AUTO_TEXT struct text command = { 0 };
	AUTO_TEXT struct text table = { 0 };
	struct diag inner = { 0 };
	const struct set *set;
	int status;

	if (!*match || strchr(match, ';'))
		return diag_fail_at(reader->diag, reader->place,
				    "expected matches, as a rule has them" HELP FORMS);
	TRY(find_set(reader, match, &set));
	if (set) {
		const struct table *owner = &policy->tables.at[set->table];

		text_printf(&table, "%s %s", symbol_name(family_symbols, owner->family),
			    owner->name ?: BARE_TABLE_NAME);
	} else {
		text_add(&table, "netdev " OWN_NAME);
	}
	if (table.failed)
		return diag_no_memory(reader->diag);
	text_printf(&command, "add table %s; add chain %s " OWN_NAME "-%zu; ", table.at, table.at,
		    index);
	text_printf(&command, "add rule %s " OWN_NAME "-%zu ", table.at, index);
	add_match(&command, match, set, address);
	if (command.failed)
		return diag_no_memory(reader->diag);
	status = nft_apply(policy, &(struct source){ "-", command.at, command.length }, &inner);
	if (status)
		return expectation_fail_as(&inner, status, reader->place, reader->diag);
	if (policy->chains.count != index + 1)
		return diag_fail_at(
			reader->diag, reader->place,
			"this clashes with the chains of the policy" HELP
			"use no jump here, and no chain name that begins with " OWN_NAME);
	return check_only_matches(reader, &policy->chains.at[index]);
}

static int read_alternatives(const struct line_reader *reader, char *text, const char *address,
			     struct alternatives *alternatives)
{
	alternatives->first = reader->policy->chains.count;
	for (char *next; text; text = next) {
		next = split_at(text, " or ");
		TRY(add_chain(reader, text, address));
		alternatives->count++;
	}
	return 0;
}

/* @text is what comes before " reaches ". */
static int read_sources(const struct line_reader *reader, char *text, struct expectation *expected)
{
	expected->but = take(&text, "nothing but ");
	expected->verdict = expected->but ? VERDICT_DROP : VERDICT_ACCEPT;
	if (!expected->but && !strcasecmp(text, "nothing")) {
		expected->verdict = VERDICT_DROP;
		return 0;
	}
	return read_alternatives(reader, text, "saddr", &expected->from);
}

static int read_line(const struct line_reader *reader, char *text, struct expectation *expected)
{
	char *rest = split_at(text, " reaches ");

	if (rest) {
		TRY(read_sources(reader, text, expected));
		return read_alternatives(reader, rest, "daddr", &expected->to);
	}
	rest = split_at(text, " is ") ?: split_at(text, " are ");
	if (!rest || (strcasecmp(rest, "dropped") != 0 && strcasecmp(rest, "accepted") != 0))
		return diag_fail_at(reader->diag, reader->place,
				    "this line does not say what to expect" HELP FORMS);
	expected->verdict = strcasecmp(rest, "dropped") != 0 ? VERDICT_ACCEPT : VERDICT_DROP;
	if (take(&text, "all "))
		return read_alternatives(reader, text, "saddr", &expected->from);
	expected->packet = text;
	return 0;
}

int expectations_read(struct expectations *expectations, struct policy *policy,
		      struct source *source, struct diag *diag)
{
	struct arena *arena = &expectations->arena;
	struct line_reader reader = { policy, .diag = diag };
	struct source text = *source;

	TRY(source_decode(&text, arena, diag));
	reader.place.file = arena_strndup(arena, text.name, strlen(text.name));
	for (char *line; (line = strsep(&text.bytes, "\n"));) {
		struct expectation expected;

		reader.place.line++;
		tidy(line);
		if (!*line)
			continue;
		if (expectations->list.count == EXPECTATIONS_MAX ||
		    strlen(line) > EXPECTATION_BYTES_MAX)
			return diag_fail_at(diag, reader.place,
					    "a file may have %d expectations, of %d bytes each" HELP
					    "split the file, or put long lists into sets",
					    EXPECTATIONS_MAX, EXPECTATION_BYTES_MAX);
		expected = (struct expectation){ reader.place,
						 arena_strndup(arena, line, strlen(line)) };
		line = arena_strndup(arena, line, strlen(line));
		if (!reader.place.file || !expected.text || !line)
			return diag_no_memory(diag);
		TRY(read_line(&reader, line, &expected));
		if (vec_push(arena, &expectations->list, expected))
			return diag_no_memory(diag);
	}
	return expectations->list.count ?
		       0 :
		       diag_fail(diag, -EINVAL, "%s expects nothing" HELP FORMS, text.name);
}
