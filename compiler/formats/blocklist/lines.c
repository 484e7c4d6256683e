/* The forms of a line in a block list. They may be mixed, since lists get joined.
 *
 *   192.0.2.0/24 ; SBL1                                plain, and Spamhaus
 *   {"cidr":"192.0.2.0/24","sblid":"SBL1"}             Spamhaus JSON
 *   192.0.2.0  192.0.2.255  24  788                    DShield
 *   some label:192.0.2.0-192.0.2.255                   P2P
 *   192.000.002.000 - 192.000.002.255 , 000 , label    ipfilter.dat
 *   "2024-02-08","192.0.2.7","443"                     a table */
#include "compiler/base/literal.h"
#include "compiler/formats/blocklist/blocklist.h"
#include "compiler/formats/xtables.h"

enum {
	TITLE_LINES_MAX = 5,
	FILTER_LEVEL_MAX = 127, /* an ipfilter.dat allows the ranges of higher levels */
};

enum line_form {
	LINE_UNKNOWN,
	LINE_ENTRY,
	LINE_ALLOWED,
};

static bool is_comment_or_empty(struct word text)
{
	return !text.length || *text.at == '#' || *text.at == ';' ||
	       (text.length > 1 && !memcmp(text.at, "//", 2));
}

/* Spreadsheets write an empty row as its separators, and Markdown puts fences around a list. */
static bool is_empty_row(struct word line)
{
	return strspn(line.at, ",;|\" \t\f\v\x1a") >= line.length ||
	       (!strncmp(line.at, "```", 3) && !word_has(line, '.') && !word_has(line, ':'));
}

/* Under a header with semicolons, a leading ';' may end an empty cell instead of starting a
 * comment. */
static bool is_skipped(struct word line, struct word header)
{
	if (is_empty_row(line))
		return true;
	return is_comment_or_empty(line) && (*line.at != ';' || !word_has(header, ';') ||
					     columns_separator(line, header) != ';');
}

static struct word take_line(const char **at)
{
	const char *start = *at, *end = strchrnul(start, '\n');

	*at = end + (*end == '\n');
	if (*start == '-')
		start = xt_skip_pager_mark(start);
	return (struct word){ start, end - start };
}

static bool take_comma(struct word *text)
{
	if (!text->length || *text->at != ',')
		return false;
	*text = word_trim(word_from(*text, text->at + 1));
	return true;
}

/* A number that is a whole field. */
static bool take_number(struct word *text, uint64_t *number)
{
	struct word digits = { text->at, MIN(strcspn(text->at, ", \t\n"), text->length) };

	*text = word_trim(word_from(*text, digits.at + digits.length));
	return number_parse(digits, ZERO_IS_DECIMAL, number);
}

/* "192.0.2.1;192.0.2.9", "192.0.2.0;24" and "192.0.2.1;"a"" are rows, not entries with comments. */
static bool ends_entry(const struct entry *entry, struct word rest)
{
	struct entry next;

	if (!rest.length || *rest.at != ';' || rest.at != entry->text.at + entry->text.length)
		return is_comment_or_empty(rest);
	rest = word_from(rest, rest.at + 1);
	if (rest.length && (*rest.at == '"' || strspn(rest.at, "0123456789") >= rest.length))
		return false;
	return !entry_take(&rest, &next);
}

static bool is_dshield(struct word rest, struct entry *entry)
{
	struct entry last;
	uint64_t length;

	if (!entry_take(&rest, &last) || !take_number(&rest, &length))
		return false;
	entry_extend(entry, &last);
	return length <= 32 && range_prefix_length(entry->range, 32) == (int)length;
}

/* Some lists put a comma between the two addresses. Those always write the level with three
 * digits. */
static enum line_form ipfilter_form(struct word rest, struct entry *entry)
{
	struct entry last;
	uint64_t level;

	if (!take_comma(&rest))
		return LINE_UNKNOWN;
	if (!entry->is_span) {
		if (!entry_take(&rest, &last) || !take_comma(&rest) ||
		    strspn(rest.at, "0123456789") != 3 || entry->text.length != last.text.length ||
		    entry->text.length != strlen("000.000.000.000"))
			return LINE_UNKNOWN;
		entry_extend(entry, &last);
	}
	if (!take_number(&rest, &level) || level > UINT8_MAX)
		return LINE_UNKNOWN;
	return level > FILTER_LEVEL_MAX ? LINE_ALLOWED : LINE_ENTRY;
}

/* Parses the forms that need no header. In the named forms, numbers are always decimal. */
static enum line_form line_parse(struct word line, struct entry *entry)
{
	enum line_form form = LINE_UNKNOWN;
	struct word rest = line;

	if (entry_take(&rest, entry)) {
		if (ends_entry(entry, rest)) {
			if (entry->is_span && entry->ipv6) /* its first group may be a label */
				entry_parse_labelled(entry->text, entry);
			return LINE_ENTRY;
		}
		form = ipfilter_form(rest, entry);
		if (!form && is_dshield(rest, entry))
			form = LINE_ENTRY;
	}
	if (!form && entry_parse_labelled(line, entry))
		form = LINE_ENTRY;
	entry->zeros = ZEROS_HARMLESS;
	return form;
}

static bool is_json(struct word line)
{
	return *line.at == '{' && line.at[1 + strspn(line.at + 1, " \t")] == '"';
}

/* Takes a line, or all the lines of a row whose quoted cells hold line breaks. The other forms give
 * quotes no meaning. @separator is 0 unless the list is a table with a header. Returns false, with
 * just one line, if a quote is not closed. */
static bool take_row(const char **at, char separator, struct word *row)
{
	const struct word line = word_trim(*row = take_line(at));
	struct entry entry;
	const char *end;

	if (!word_has(line, '"') || is_json(line) ||
	    (is_comment_or_empty(line) && (separator != ';' || strncmp(line.at, ";\"", 2) != 0)))
		return true;
	end = row_end(row->at, separator ? (char[]){ separator, '\0' } : SEPARATORS);
	if (end == row->at + row->length || (!separator && line_parse(line, &entry)))
		return true;
	if (!end)
		return false;
	row->length = end - row->at;
	*at = end + (*end == '\n');
	return true;
}

/* Such a line is an entry, however broken, and never a title. */
static bool starts_like_address(struct word line)
{
	const size_t digits = strspn(line.at, "0123456789.");
	const struct word hex = { line.at, strspn(line.at, "0123456789abcdefABCDEF:") };
	const char *colon = memchr(hex.at, ':', hex.length);

	return (ascii_is_digit(*line.at) && memchr(line.at, '.', digits) &&
		line.at[digits - 1] != '.') ||
	       (colon && word_has(word_from(hex, colon + 1), ':'));
}

static bool holds_address(struct word line)
{
	for (size_t i = 0; i < line.length; i++) {
		struct word rest = word_from(line, line.at + i);
		struct entry entry;

		if (entry_take(&rest, &entry))
			return true;
	}
	return false;
}

/* A title, a header or a shell prompt: neither a rule, nor a host name, nor anything with an
 * address in it. */
static bool may_be_title(struct word line)
{
	const char *blank = memrchr(line.at, ' ', line.length);
	const struct word last = blank ? word_from(line, blank) : word_of("");

	if (line.length > 4096 || starts_like_address(line) || holds_address(line) ||
	    word_has(line, '{') || line.at[line.length - 1] == '\\' ||
	    (word_is(last, " drop") && last.at[1] == 'd') || word_is(last, " accept"))
		return false;
	return !word_has(line, '.') || strcspn(line.at, " \t,;|") < line.length;
}

static int refuse_line(struct blocklist *list)
{
	struct word rest = list->line;
	struct entry entry;

	if (!entry_take(&rest, &entry))
		return diag_fail_at(
			list->diag, list->place,
			"expected an address, found '%.*s'" HELP ENTRY_FORM
			", and put # before a title; ports and host names cannot be listed",
			WORD_ARG(list->line));
	return diag_fail_at(list->diag, blocklist_place(list, rest.at),
			    "'%.*s' follows the address" HELP ENTRY_FORM
			    ", and put # before a remark",
			    WORD_ARG(rest));
}

static bool has_entries(const struct blocklist *list)
{
	return list->families[0].first_line || list->families[1].first_line || list->n_allowed;
}

/* DShield's header is not a table's: its lines have a form of their own. */
static bool is_dshield_header(struct word line)
{
	return !strncasecmp(line.at, "start", 5) && memmem(line.at, line.length, "etblock", 7);
}

static int read_entry(struct blocklist *list)
{
	const struct word line = list->line;
	char separator = list->columns.separator;
	enum line_form form;
	struct entry entry;

	if (is_json(line))
		return json_read_line(list);
	if (list->header.length && separator)
		return columns_read_row(list, separator);
	form = line_parse(line, &entry);
	list->n_allowed += form == LINE_ALLOWED;
	if (form)
		return form == LINE_ENTRY ? blocklist_add(list, &entry) : 0;
	if (!separator || !word_has(line, separator)) {
		list->columns.separator = 0;
		separator = columns_separator(line, list->header);
	}
	return separator ? columns_read_row(list, separator) : refuse_line(list);
}

static void pass_title(struct blocklist *list, uint32_t line)
{
	if (list->header.length && !is_dshield_header(list->header))
		diag_warn(list->diag, &(struct place){ list->place.file, line },
			  "'%.*s' is taken for a title, and skipped", WORD_ARG(list->header));
	list->header = word_of("");
}

/* The last line before the first entry is the header if the two share a separator. The @earlier
 * title or comment is used instead if the entries would otherwise lose their prefix lengths. */
static int read_first_entry(struct blocklist *list, uint32_t header_line, struct word earlier)
{
	char separator;

	if (!is_dshield_header(earlier) && columns_give_extent(list->line, earlier) &&
	    !columns_give_extent(list->line, list->header)) {
		pass_title(list, header_line);
		list->header = earlier;
	}
	separator = columns_separator(list->line, list->header);
	if (separator && word_has(list->header, separator) && !is_dshield_header(list->header))
		return columns_read_row(list, separator);
	pass_title(list, header_line);
	return read_entry(list);
}

static bool repeats_header(const struct blocklist *list)
{
	return (list->line.length == list->header.length &&
		!memcmp(list->line.at, list->header.at, list->line.length)) ||
	       (is_dshield_header(list->line) && may_be_title(list->line));
}

/* The shell's prompt that ends a pasted list. */
static bool is_bare_prompt(struct word line)
{
	return xt_is_prompt(line) && !starts_like_address(line) &&
	       (word_is(line, "(end)") || strchr("$#", line.at[line.length - 1])) &&
	       (word_has(line, '@') ? !word_has(line, ',') : !holds_address(line));
}

static uint32_t count_line_breaks(struct word text)
{
	uint32_t count = 0;

	for (const char *at; (at = memchr(text.at, '\n', text.length)); count++)
		text = word_from(text, at + 1);
	return count;
}

/* 0 unless the list is a table with a header. */
static char table_separator(const struct blocklist *list)
{
	return (char)(list->header.length ? list->columns.separator : 0);
}

/* The text of @line if it is a comment that may be the header, and else @otherwise. */
static struct word commented_header(const struct blocklist *list, struct word line,
				    struct word otherwise)
{
	if (*line.at != '#' || list->header.length ||
	    strcspn(line.at, SEPARATORS "\n") >= line.length)
		return otherwise;
	return word_trim(word_from(line, line.at + 1));
}

int blocklist_read(struct blocklist *list, const struct source *source)
{
	uint32_t titles = 0, header_line = 0;
	struct word whole = word_of(""), earlier = whole;

	list->place = (struct place){ source->name };
	list->header = word_of("");
	for (const char *at = source->bytes; *at;) {
		struct word line;

		list->place.line += 1 + count_line_breaks(whole);
		list->place.column = 0;
		if (!take_row(&at, table_separator(list), &whole))
			return diag_fail_at(
				list->diag, list->place,
				"a quoted cell of this row is not closed" HELP
				"end it with \", and write \"\" for a quote inside; or fetch the file again if it was cut short");
		line = word_trim(whole);
		/* In a table, a separator at the start is an empty cell. */
		list->line = table_separator(list) == '\t' ? whole : line;
		list->place.column = list->line.at - whole.at + 1;
		earlier = commented_header(list, line, earlier);
		if (is_skipped(line, list->header))
			continue;
		if (has_entries(list)) {
			if (!repeats_header(list) &&
			    (at[strspn(at, " \t\n")] || !is_bare_prompt(line)))
				TRY(read_entry(list));
		} else if (titles++ < TITLE_LINES_MAX && may_be_title(line)) {
			earlier = list->header.length ? list->header : earlier;
			pass_title(list, header_line);
			list->header = line;
			header_line = list->place.line;
		} else {
			TRY(read_first_entry(list, header_line, earlier));
		}
	}
	if (!list->families[0].first_line && !list->families[1].first_line &&
	    (!list->options.may_be_empty || header_line))
		return diag_fail_at(list->diag, ((struct place){ source->name, header_line ?: 1 }),
				    "the list has no addresses" HELP
				    "if it was downloaded, look at it and fetch it again");
	if (list->n_allowed)
		diag_warn(list->diag, &(struct place){ source->name, 1 },
			  "ranges with a level above %d are not blocked: %zu left out",
			  FILTER_LEVEL_MAX, list->n_allowed);
	return records_conclude(list);
}

/* Whether entries follow @title. If so, this reader should report a bad title, or it would be taken
 * for a rule. */
static bool entries_follow(struct word title, const char *at)
{
	struct word line = title;
	struct entry entry;

	for (int i = 0; *at && i < TITLE_LINES_MAX; i++) {
		if (word_has(line, '{') || word_has(line, '\\'))
			return false;
		line = word_trim(take_line(&at));
		if (starts_like_address(line))
			return line_parse(line, &entry) && !holds_address(title);
	}
	return false;
}

bool blocklist_recognise(const char *start)
{
	struct word header = word_of("");
	bool has_own_comments = false;

	for (int titles = 0; *start && titles <= TITLE_LINES_MAX;) {
		struct entry entry;
		struct word line;

		take_row(&start, 0, &line);
		line = word_trim(line);
		if (is_skipped(line, header)) {
			has_own_comments |= line.length > 1 && *line.at == ';';
			continue;
		}
		if (*line.at == '{')
			return !header.length || line.at[1] == '"';
		if (starts_like_address(line) || line_parse(line, &entry) ||
		    columns_separator(line, header))
			return true;
		if (!may_be_title(line))
			return entries_follow(line, start);
		header = line;
		titles++;
	}
	return has_own_comments && !header.length;
}
