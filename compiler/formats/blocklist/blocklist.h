/* The reader of block lists: files of addresses, prefixes and ranges.
 *
 *   list.c     a whole list                     lines.c     the forms of a line
 *   entry.c    one entry                        select.c    which entries count
 *   csv.c      rows and cells                   columns.c   which column of a table is which
 *   record.c   the entry of a row or object     headings.c  what a heading or a key says
 *   sets.c     lists as sets of a policy
 *
 * Each of the other files reads the format that it is named after. */
#pragma once

#include "compiler/formats/blocklist/json_tree.h"
#include "compiler/formats/blocklist/select.h"

#define ENTRY_FORM "write one entry a line: 192.0.2.1, 192.0.2.0/24 or 192.0.2.5-192.0.2.9"
#define JSON_FORM "{\"cidr\":\"192.0.2.0/24\"}"
#define FILTER_LEVEL_MAX 127 /* an ipfilter.dat allows the ranges of higher levels */

enum entry_fault {
	ENTRY_SOUND,
	ENTRY_BAD_LENGTH,
	ENTRY_CUT_LENGTH,
	ENTRY_BACKWARDS,
	ENTRY_TWO_FAMILIES,
	ENTRY_UNCLEAR_LABEL,
};

/* Whether leading zeros make an IPv4 address ambiguous. A later value overrides an earlier one. */
enum entry_zeros {
	ZEROS_HARMLESS, /* there is none, or octal and decimal agree */
	ZEROS_PADDING,	/* every part has three digits */
	ZEROS_UNCLEAR,
};

struct entry {
	struct range range; /* read as decimal */
	struct word text;
	bool ipv6, is_span, has_length, has_host_bits;
	enum entry_fault fault;
	enum entry_zeros zeros;
};

#define NO_COLUMN (-1)
#define COLUMNS_MAX 128
#define SEPARATORS ",\t;|"

struct row {
	struct word cells[COLUMNS_MAX];
	int count;
};

/* The kinds of words in a heading. */
enum heading_sense {
	HEADING_FIRST = 1 << 0,
	HEADING_LAST = 1 << 1,
	HEADING_SOURCE = 1 << 2,
	HEADING_ADDRESS = 1 << 3,
	HEADING_PREFIX = 1 << 4, /* a whole prefix, or only its length */
	HEADING_MASK = 1 << 5,
	HEADING_LENGTH = 1 << 6,
	HEADING_WILDCARD = 1 << 7,
	HEADING_COUNT = 1 << 8,
	HEADING_ADDRESSES = 1 << 9,
	HEADING_LABEL = 1 << 10, /* marks the column as a remark, as in "subnet_id" */
	HEADING_FILLER = 1 << 11,
	HEADING_OTHER = 1 << 12,
	HEADING_ASIDE = 1 << 13,     /* a gateway or a version, which is no entry */
	HEADING_NETWORKS = 1 << 14,  /* a list of entries */
	HEADING_EXCEPTION = 1 << 15, /* entries that may be meant to pass */
};

/* How a column's value modifies the row's address. */
enum column_role {
	ROLE_REMARK,
	ROLE_LENGTH, /* a prefix length or a netmask */
	ROLE_LENGTH_IF_NUMBER,
	ROLE_WILDCARD,
	ROLE_LAST, /* the end of a range */
	ROLE_LAST_IF_ADDRESS,
	ROLE_LAST_OR_PEER,
	ROLE_COUNT, /* of addresses */
	ROLE_COUNT_OR_HITS,
};

static inline bool role_gives_extent(enum column_role role)
{
	return role != ROLE_REMARK && role != ROLE_COUNT_OR_HITS;
}

struct columns {
	char separator;	   /* 0 until a row has been read */
	int address, last; /* every row has these; .last may be NO_COLUMN */
	struct row header;
	enum column_role roles[COLUMNS_MAX];
};

struct record {
	const struct row *headings, *values;
	const enum column_role *roles;
	int address; /* its column */
};

/* A column that is treated as a remark, but that so far could also be each entry's size. */
struct doubt {
	struct place place;
	int column;
	enum column_role role;
	char heading[32];
	bool is_telling; /* some row is unlikely to fit by chance */
};

struct blocklist {
	struct arena *arena; /* holds the ranges */
	struct diag *diag;
	struct list_options options;
	struct word set; /* the name of the set that it fills, if any */
	struct blocklist_family {
		VEC(struct range) ranges; /* as written */
		struct origins origins;
		uint32_t first_line;
	} families[2]; /* IPv4, IPv6 */

	/* The rest is the state of reading. */
	struct arena scratch;
	struct place place;
	struct word line, header;
	uint32_t title_line; /* of .header */
	struct selector selector;
	size_t n_entries;      /* with those that are not selected, or are allowed */
	size_t n_skipped;      /* bad ones */
	bool is_beyond_excuse; /* the fault is not one of a single entry */
	struct columns columns;
	size_t n_allowed; /* ranges that an ipfilter.dat does not block */
	VEC(struct doubt) doubts;
	bool doubts_begun, warned_of_padding, warned_of_host_bits, warned_of_missing_length;
	bool warned_of_groups, has_lone_address;

	struct json_tree json;
	struct columns json_columns; /* of the latest object */
	struct {
		size_t n_records, n_announced;
	} delegated;
	struct {
		bool has_menu;
		char first_list[72];
	} routeros;
	struct word tor_node;	     /* .at is NULL before the first of Tor's lines */
	char geoip_separator;	     /* 0 unless the list is such a table */
	struct locations *locations; /* of GeoLite2, once they are needed */
};

static inline struct word row_cell(const struct row *row, int column)
{
	return column >= 0 && column < row->count ? row->cells[column] : word_of("");
}

static inline unsigned int entry_width(const struct entry *entry)
{
	return entry->ipv6 ? 128 : 32;
}

static inline bool word_equal(struct word one, struct word other)
{
	return one.length == other.length && !memcmp(one.at, other.at, one.length);
}

static inline bool ascii_is_letter(char c)
{
	return ascii_lower(c) >= 'a' && ascii_lower(c) <= 'z';
}

static inline bool is_blank(char c)
{
	return c == ' ' || c == '\t' || c == '\f' || c == '\v';
}

static inline struct word word_from(struct word word, const char *at)
{
	return (struct word){ at, word.at + word.length - at };
}

static inline struct word word_trim(struct word word)
{
	while (word.length && is_blank(*word.at))
		word = word_from(word, word.at + 1);
	while (word.length && is_blank(word.at[word.length - 1]))
		word.length--;
	return word;
}

/* entry.c. The parsers return false if the text is not shaped like an entry. An entry that they
 * accept may still have a .fault. */
/* Takes an entry, and the blanks after it, from the start of @text. */
bool entry_take(struct word *text, struct entry *entry);
bool entry_parse(struct word text, struct entry *entry);
/* "LABEL:FIRST-LAST" */
bool entry_parse_labelled(struct word text, struct entry *entry);
/* These widen a single address into a range or a prefix. */
void entry_extend(struct entry *entry, const struct entry *last);
void entry_set_length(struct entry *entry, struct word length);
void entry_set_wildcard(struct entry *entry, struct word wildcard);
/* Adds an entry that has been described, if it is selected. Refuses one that has a fault. */
int blocklist_add(struct blocklist *list, const struct entry *entry);
int blocklist_add_text(struct blocklist *list, struct word text);
int blocklist_refuse_entry(struct blocklist *list, struct word text);
struct place blocklist_place(const struct blocklist *list, const char *at);

/* csv.c */
/* Cells beyond COLUMNS_MAX stay in the last cell. An empty line has no cells. */
void row_split(struct row *row, struct word line, char separator);
/* The line break or NUL that ends the row at @at, or NULL if a quote is not closed. */
const char *row_end(const char *at, const char *separators);

/* headings.c */
/* An enum heading_sense for each word of a heading such as "dst_ip", "Start IP" or "ipAddress". */
unsigned int heading_senses(struct word heading);
/* @of_address has the senses of the address's own heading. */
enum column_role heading_role(struct word heading, unsigned int of_address);

/* record.c */
/* A spreadsheet may write 24 as 24.0, and a person as /24. */
struct word plain_number(struct word cell);
/* Adds @entry, the record's address, widened by any length, mask or end in its other values. */
int record_add(struct blocklist *list, const struct record *record, struct entry *entry);
/* Widens @entry by the value in one @column. */
int record_apply(struct blocklist *list, const struct record *record, int column,
		 struct entry *entry);
/* Reports the columns that are still in doubt after the last record. */
int records_conclude(struct blocklist *list);

/* The formats that a line gives away by itself. A reader starts at list->line, and moves *@at, the
 * start of the next line, past any more lines that it takes. */
bool json_recognise(const struct blocklist *list, struct word line);
int json_read(struct blocklist *list, const char **at);
bool delegated_recognise(const struct blocklist *list, struct word line);
int delegated_read(struct blocklist *list, const char **at);
void delegated_conclude(const struct blocklist *list);
bool tor_recognise(const struct blocklist *list, struct word line);
int tor_read(struct blocklist *list, const char **at);
bool routeros_recognise(const struct blocklist *list, struct word line);
int routeros_read(struct blocklist *list, const char **at);
bool geoip_recognise(const struct blocklist *list, struct word line);
int geoip_read(struct blocklist *list, const char **at);

/* geoip.c */
/* Describes a row that has no header. Its entry is in @n_address cells from column @address. */
void geoip_describe(struct blocklist *list, const struct row *row, int address, int n_address);

/* geolite.c */
/* Adds the place of a row of GeoLite2's blocks to its description, if --select needs that. */
int geolite_describe(struct blocklist *list, const struct row *row);

/* mmdb.c */
int mmdb_read(struct blocklist *list, const struct source *source);

/* columns.c */
/* Returns the separator that makes @line a row with an entry in it, or 0. */
char columns_separator(struct word line, struct word header);
/* Whether @header names both the address in the row @line and a column that widens it. */
bool columns_give_extent(struct word line, struct word header);
int columns_read_row(struct blocklist *list, char separator);

/* lines.c */
bool blocklist_recognise(const char *start);
struct word take_line(const char **at);
/* Such a line is an entry, however broken, and never a title. */
bool starts_like_address(struct word line);
/* Whether it is a line of DShield, P2P or ipfilter.dat. */
bool line_has_named_form(struct word line);
int lines_read(struct blocklist *list, const char *text);

/* list.c */
/* Returns @status, or 0 with a warning if it is a bad entry that --skip-bad lets go. */
int blocklist_excuse(struct blocklist *list, int status);
/* Set .arena, .diag and .options first. @source is decoded, unless it is an MMDB file. */
int blocklist_read(struct blocklist *list, const struct source *source);

/* sets.c */
/* Like blocklist_read(), for the file at @path. */
int blocklist_load(struct blocklist *list, const char *path);
/* Refuses a set that does not hold addresses. */
int blocklist_check_set(const struct set *set, struct diag *diag);
/* Adds the entries of the set's family to it, and warns of the others. */
int blocklist_append(struct policy *policy, struct set *set, const struct blocklist *list);
