#include "compiler/formats/xtables.h"

#include "compiler/base/literal.h"
#include "compiler/formats/host_names.h"
#include "compiler/formats/vocabulary.h"

#define BLANKS " \t\f\v\b"

const char *xt_skip_pager_mark(const char *at)
{
	static const char more[] = "--More--";

	if (!strncasecmp(at, more, strlen(more))) {
		at += strlen(more);
		if (*at == '(')
			at += strspn(at, "(0123456789%)");
	}
	return at + strspn(at, BLANKS);
}

bool xt_next_line(struct xt_lines *lines)
{
	const char *end;

	if (!*lines->rest)
		return false;
	lines->start = lines->rest;
	end = strchrnul(lines->start, '\n');
	lines->rest = end + (*end == '\n');
	lines->at = xt_skip_pager_mark(lines->start + strspn(lines->start, BLANKS));
	while (end > lines->at && strchr(BLANKS, end[-1]))
		end--;
	lines->line = (struct word){ lines->at, end > lines->at ? end - lines->at : 0 };
	lines->place.line++;
	return true;
}

bool xt_next_word(struct xt_lines *lines, struct xt_word *word)
{
	const char *end = lines->line.at + lines->line.length;
	const char *start = lines->at + strspn(lines->at, BLANKS), *at = start + 1;

	if (start >= end || (*start == '#' && (!lines->is_saved || start == lines->line.at)))
		return false;
	while (*start == '"' && at < end && *at != '"')
		at += *at == '\\' ? 2 : 1;
	if (*start == '"' && at < end) {
		*word = (struct xt_word){ { start + 1, at - start - 1 }, true };
		lines->at = at + 1;
		return true;
	}
	*word = (struct xt_word){ { start, strcspn(start, BLANKS "\n") } };
	lines->at = start + word->text.length;
	return true;
}

bool xt_peek_word(const struct xt_lines *lines, struct xt_word *word)
{
	struct xt_lines ahead = *lines;

	return xt_next_word(&ahead, word);
}

struct place xt_place_of(const struct xt_lines *lines, struct word word)
{
	return (struct place){ lines->place.file, lines->place.line, word.at - lines->start + 1 };
}

bool xt_is_prompt(struct word line)
{
	const struct word first = { line.at, MIN(line.length, strcspn(line.at, BLANKS "\n")) };

	if (word_is(line, "(end)") || word_is(line, ":"))
		return true;
	if (!first.length || strchr("-:*", *line.at))
		return false;
	return strchr("$#%>", first.at[first.length - 1]) ||
	       (word_has(first, '@') && (word_has(line, '$') || word_has(line, '#')));
}

struct word xt_cut(struct word *rest, char separator)
{
	const char *found = memchr(rest->at, separator, rest->length);
	const struct word head = { rest->at, found ? (size_t)(found - rest->at) : rest->length };

	*rest = found ? (struct word){ found + 1, rest->length - head.length - 1 } :
			(struct word){ 0 };
	return head;
}

static int refuse_leading_zero(const struct xt_context *context, struct word word)
{
	return diag_fail_at(context->diag, context->place,
			    "'%.*s' has a leading zero, which may mean octal" HELP
			    "write it in decimal, with no leading zero",
			    WORD_ARG(word));
}

int xt_number(const struct xt_context *context, struct word word, uint64_t most, uint64_t *number)
{
	uint64_t octal;

	if (!number_parse(word, ZERO_IS_DECIMAL, number) || *number > most)
		return diag_fail_at(context->diag, context->place,
				    "'%.*s' is not a number in range" HELP
				    "write one from 0 to %llu",
				    WORD_ARG(word), (unsigned long long)most);
	if (!number_parse(word, ZERO_IS_OCTAL, &octal) || octal != *number)
		return refuse_leading_zero(context, word);
	return 0;
}

int xt_address(const struct xt_context *context, struct word word, bool ipv6, u128 *address)
{
	if (ipv6 ? ipv6_parse(word, address) : ipv4_parse(word, ZERO_IS_DECIMAL, address))
		return !ipv6 && ipv4_has_leading_zero(word) ? refuse_leading_zero(context, word) :
							      0;
	if (ipv6 ? ipv4_parse(word, ZERO_IS_DECIMAL, address) : ipv6_parse(word, address))
		return diag_fail_at(context->diag, context->place,
				    "'%.*s' is of the wrong family: IPv%d is being read" HELP
				    "keep each family in a table or set of its own",
				    WORD_ARG(word), ipv6 ? 6 : 4);
	return diag_fail_at(context->diag, context->place,
			    "'%.*s' is not an IPv%d address" HELP
			    "write it in numbers, as in %s; names are not looked up",
			    WORD_ARG(word), ipv6 ? 6 : 4, ipv6 ? "2001:db8::1" : "192.0.2.1");
}

int xt_address_range(const struct xt_context *context, struct word word, bool ipv6,
		     struct range *range)
{
	struct word last = word;
	const struct word first = xt_cut(&last, '-');

	TRY(xt_address(context, first, ipv6, &range->lo));
	TRY(xt_address(context, last.at ? last : first, ipv6, &range->hi));
	if (range->lo > range->hi)
		return diag_fail_at(context->diag, context->place,
				    "the range %.*s runs backwards" HELP
				    "put the lower address first",
				    WORD_ARG(word));
	return 0;
}

int xt_mac(const struct xt_context *context, struct word word, u128 *address)
{
	struct word rest = word;
	int count = 0;

	for (*address = 0; rest.at; count++) {
		const struct word digits = xt_cut(&rest, ':');
		char hex[4] = "0x";
		uint64_t byte;

		memcpy(hex + 2, digits.at, MIN(digits.length, 2));
		if (digits.length > 2 ||
		    !number_parse((struct word){ hex, digits.length + 2 }, ZERO_IS_DECIMAL, &byte))
			break;
		*address = *address << 8 | byte;
		if (count == 5 && !rest.at)
			return 0;
	}
	return diag_fail_at(context->diag, context->place,
			    "'%.*s' is not a MAC address" HELP "write it as 02:00:5e:00:53:01",
			    WORD_ARG(word));
}

static int named_number(const struct xt_context *context, enum value_type type, struct word word,
			uint64_t *number)
{
	const struct type_info *info = &value_types[type];
	const struct symbol *symbol = symbol_find(info->symbols, word);
	const struct name *name;

	if (number_parse(word, ZERO_IS_DECIMAL, number))
		return xt_number(context, word, low_bits(info->width_bits), number);
	if (symbol) {
		*number = symbol->value;
		return 0;
	}
	if (!context->host_names->count && host_names_load(context->host_names, context->arena))
		return diag_no_memory(context->diag);
	name = host_names_find(context->host_names, type, word);
	if (!name)
		return diag_fail_at(context->diag, context->place,
				    "'%.*s' is not %s that this host knows" HELP "write its number",
				    WORD_ARG(word), info->noun);
	*number = name->value;
	return 0;
}

int xt_port(const struct xt_context *context, struct word word, uint64_t *port)
{
	return named_number(context, TYPE_INET_SERVICE, word, port);
}

int xt_protocol(const struct xt_context *context, struct word word, uint64_t *protocol)
{
	if (word_is(word, "all"))
		word = word_of("0");
	else if (word_is(word, "mh") || word_is(word, "ipv6-mh"))
		word = word_of("135");
	return named_number(context, TYPE_INET_PROTO, word, protocol);
}

bool xt_is_plain_interface(struct word name)
{
	for (size_t i = 0; i < name.length; i++)
		if (name.at[i] <= ' ' || strchr("\"*\\:/\x7f", name.at[i]))
			return false;
	return name.length && name.length < IFNAME_BYTES;
}
