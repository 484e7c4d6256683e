/* The forms of a line in a block list. They may be mixed, since lists get joined.
 *
 *   192.0.2.0/24 ; SBL1                                plain, and Spamhaus
 *   192.0.2.0  192.0.2.255  24  788                    DShield
 *   some label:192.0.2.0-192.0.2.255                   P2P
 *   192.000.002.000 - 192.000.002.255 , 000 , label    ipfilter.dat
 *   "2024-02-08","192.0.2.7","443"                     a table
 *
 * The formats in feeds[] have files of their own. */
#include "compiler/base/literal.h"
#include "compiler/formats/blocklist/blocklist.h"
#include "compiler/formats/xtables.h"

#define TITLE_LINES_MAX 5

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

struct word take_line(const char **at)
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

bool line_has_named_form(struct word line)
{
	struct entry entry;

	return line_parse(line, &entry) && entry.is_span;
}

static const struct feed {
	bool (*recognise)(const struct blocklist *list, struct word line);
	int (*read)(struct blocklist *list, const char **at);
} feeds[] = {
	{ json_recognise, json_read },	 { delegated_recognise, delegated_read },
	{ tor_recognise, tor_read },	 { routeros_recognise, routeros_read },
	{ geoip_recognise, geoip_read },
};

/* 0 unless the list is a table with a header. */
static char table_separator(const struct blocklist *list)
{
	return (char)(list->header.length ? list->columns.separator : 0);
}

static const struct feed *feed_of(const struct blocklist *list, struct word line)
{
	if (is_comment_or_empty(line) || (*line.at != '{' && table_separator(list)))
		return NULL;
	for (size_t i = 0; i < ARRAY_SIZE(feeds); i++)
		if (feeds[i].recognise(list, line))
			return is_empty_row(line) ? NULL : &feeds[i];
	return NULL;
}

/* Takes a line, or all the lines of a row whose quoted cells hold line breaks. The other forms give
 * quotes no meaning. @separator is 0 unless the list is a table with a header. Returns false, with
 * just one line, if a quote is not closed. */
static bool take_row(const char **at, char separator, struct word *row)
{
	const struct word line = word_trim(*row = take_line(at));
	struct entry entry;
	const char *end;

	if (!word_has(line, '"') ||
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

bool starts_like_address(struct word line)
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

/* DShield's header is not a table's: its lines have a form of their own. */
static bool is_dshield_header(struct word line)
{
	return !strncasecmp(line.at, "start", 5) && memmem(line.at, line.length, "etblock", 7);
}

/* The label before the entry, or what follows it. */
static struct word remark_beside(struct word line, const struct entry *entry)
{
	const char *after = entry->text.at + entry->text.length, *end = line.at + line.length;

	if (entry->text.at > line.at) {
		const struct word label =
			word_trim((struct word){ line.at, entry->text.at - line.at });

		return word_trim((struct word){ label.at, label.length - 1 });
	}
	while (after < end && strchr(" \t#;/,", *after))
		after++;
	return word_from(line, after);
}

static int read_entry(struct blocklist *list)
{
	const struct word line = list->line;
	char separator = list->columns.separator;
	enum line_form form;
	struct entry entry;

	if (list->header.length && separator)
		return columns_read_row(list, separator);
	form = line_parse(line, &entry);
	if (form == LINE_ALLOWED) {
		list->n_allowed++;
		list->n_entries++;
		return 0;
	}
	if (form) {
		selector_describe(&list->selector, word_of("remark"), remark_beside(line, &entry));
		return blocklist_add(list, &entry);
	}
	if (!separator || !word_has(line, separator)) {
		list->columns.separator = 0;
		separator = columns_separator(line, list->header);
	}
	return separator ? columns_read_row(list, separator) : refuse_line(list);
}

static void pass_title(struct blocklist *list)
{
	if (list->header.length && !is_dshield_header(list->header))
		diag_warn(list->diag, &(struct place){ list->place.file, list->title_line },
			  "'%.*s' is taken for a title, and skipped", WORD_ARG(list->header));
	list->header = word_of("");
}

/* The last line before the first entry is the header if the two share a separator. The @earlier
 * title or comment is used instead if the entries would otherwise lose their prefix lengths. */
static int read_first_entry(struct blocklist *list, struct word earlier)
{
	struct entry entry;
	char separator;

	if (!is_dshield_header(earlier) && columns_give_extent(list->line, earlier) &&
	    !columns_give_extent(list->line, list->header)) {
		pass_title(list);
		list->header = earlier;
	}
	separator = columns_separator(list->line, list->header);
	if (separator && word_has(list->header, separator) && !is_dshield_header(list->header))
		return columns_read_row(list, separator);
	/* If this line is skipped as bad, the next rows still need their header. */
	if (!separator && !line_parse(list->line, &entry))
		return refuse_line(list);
	pass_title(list);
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

/* The text of @line if it is a comment that may be the header, and else @otherwise. */
static struct word commented_header(const struct blocklist *list, struct word line,
				    struct word otherwise)
{
	if (*line.at != '#' || list->header.length ||
	    strcspn(line.at, SEPARATORS "\n") >= line.length)
		return otherwise;
	return word_trim(word_from(line, line.at + 1));
}

/* Where reading has got to. */
struct cursor {
	const char *at;
	uint32_t n_titles;
	struct word earlier; /* a title or a comment before the latest title */
};

/* Reads the line or the row that begins at @start. */
static int read_line(struct blocklist *list, struct cursor *cursor, const char *start)
{
	struct word whole = take_line(&cursor->at), line = word_trim(whole);
	const struct feed *feed = feed_of(list, line);

	list->place.column = 0;
	if (!feed && word_has(line, '"')) {
		cursor->at = start;
		if (!take_row(&cursor->at, table_separator(list), &whole))
			return diag_fail_at(
				list->diag, list->place,
				"a quoted cell of this row is not closed" HELP
				"end it with \", and write \"\" for a quote inside; or fetch the file again if it was cut short");
		line = word_trim(whole);
	}
	/* In a table, a separator at the start is an empty cell. */
	list->line = !feed && table_separator(list) == '\t' ? whole : line;
	list->place.column = list->line.at - whole.at + 1;
	list->selector.description = (struct description){ 0 };
	cursor->earlier = commented_header(list, line, cursor->earlier);
	if (!feed && is_skipped(line, list->header))
		return 0;
	if (list->n_entries && (repeats_header(list) ||
				(!cursor->at[strspn(cursor->at, " \t\n")] && is_bare_prompt(line))))
		return 0;
	if (feed) {
		if (!list->n_entries)
			pass_title(list);
		return feed->read(list, &cursor->at);
	}
	if (list->n_entries || table_separator(list))
		return read_entry(list);
	if (cursor->n_titles++ >= TITLE_LINES_MAX || !may_be_title(line))
		return read_first_entry(list, cursor->earlier);
	cursor->earlier = list->header.length ? list->header : cursor->earlier;
	pass_title(list);
	list->header = line;
	list->title_line = list->place.line;
	return 0;
}

int lines_read(struct blocklist *list, const char *text)
{
	struct cursor cursor = { text, .earlier = word_of("") };

	list->header = word_of("");
	for (uint32_t number = 1; *cursor.at;) {
		const char *start = cursor.at;

		list->place.line = number;
		TRY(blocklist_excuse(list, read_line(list, &cursor, start)));
		number += count_line_breaks((struct word){ start, cursor.at - start });
	}
	return 0;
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
	struct blocklist list = { .header = word_of("") };
	struct word header = list.header;
	bool has_own_comments = false;

	for (int titles = 0; *start && titles <= TITLE_LINES_MAX;) {
		struct entry entry;
		const char *next = start;
		struct word line;

		if (feed_of(&list, word_trim(take_line(&next))))
			return true;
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
