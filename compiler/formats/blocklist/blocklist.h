/* The reader of block lists, which have an address, a prefix or a range on each line.
 *
 *   entry.c    one entry                        lines.c     the forms of a line, and a whole list
 *   csv.c      rows and cells                   columns.c   which column of a table is which
 *   json.c     an object on each line           headings.c  what a heading or a key says
 *   record.c   the entry of a row or object     sets.c      lists as sets of a policy */
#pragma once

#include "compiler/base/word.h"
#include "compiler/formats/read.h"

#define ENTRY_FORM "write one entry a line: 192.0.2.1, 192.0.2.0/24 or 192.0.2.5-192.0.2.9"
#define JSON_FORM "{\"cidr\":\"192.0.2.0/24\"}"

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
		uint32_t first_line;
	} families[2]; /* IPv4, IPv6 */

	struct place place;
	struct word line, header;
	struct columns columns;
	size_t n_allowed; /* ranges that an ipfilter.dat does not block */
	VEC(struct doubt) doubts;
	bool doubts_begun, warned_of_padding, warned_of_host_bits, warned_of_missing_length;
	bool has_lone_address;
};

static inline struct word row_cell(const struct row *row, int column)
{
	return column >= 0 && column < row->count ? row->cells[column] : word_of("");
}

static inline unsigned int entry_width(const struct entry *entry)
{
	return entry->ipv6 ? 128 : 32;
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
/* Refuses an entry that has a fault. */
int blocklist_add(struct blocklist *list, const struct entry *entry);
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
/* Adds @entry, the record's address, widened by any length, mask or end in its other values. */
int record_add(struct blocklist *list, const struct record *record, struct entry *entry);
/* Reports the columns that are still in doubt after the last record. */
int records_conclude(struct blocklist *list);

/* json.c */
int json_read_line(struct blocklist *list);

/* columns.c */
/* Returns the separator that makes @line a row with an entry in it, or 0. */
char columns_separator(struct word line, struct word header);
/* Whether @header names both the address in the row @line and a column that widens it. */
bool columns_give_extent(struct word line, struct word header);
int columns_read_row(struct blocklist *list, char separator);

/* lines.c */
bool blocklist_recognise(const char *start);
/* Set .arena, .diag and .options first. @source is decoded. */
int blocklist_read(struct blocklist *list, const struct source *source);

/* sets.c */
/* Like blocklist_read(), for the file at @path. */
int blocklist_load(struct blocklist *list, const char *path);
/* Refuses a set that does not hold addresses. */
int blocklist_check_set(const struct set *set, struct diag *diag);
/* Adds the entries of the set's family to it, and warns of the others. */
int blocklist_append(struct policy *policy, struct set *set, const struct blocklist *list);
