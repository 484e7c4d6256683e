/* The reader of Cisco IOS, NX-OS and ASA access lists. It has two passes. The first (outline.c)
 * sorts a configuration's lines into lists and object groups, and reports no errors. The second
 * parses only the chosen lists and the groups that they use, so an error elsewhere does not
 * matter. */
#pragma once

#include "compiler/formats/builder.h"
#include "compiler/formats/cisco/line.h"
#include "compiler/formats/names.h"
#include "compiler/formats/vocabulary.h"

enum dialect {
	DIALECT_IOS,
	DIALECT_NXOS,
	DIALECT_ASA,
};

/* Each kind has its own namespace. */
enum block_kind {
	BLOCK_IPV4_LIST,
	BLOCK_IPV6_LIST,
	BLOCK_ADDRESSES,
	BLOCK_SERVICES,
	BLOCK_ALIAS, /* ASA's "name 192.0.2.1 web" */
};

enum list_form {
	FORM_UNSTATED,
	FORM_STANDARD,
	FORM_EXTENDED,
};

struct block_line {
	struct line line; /* from after any "access-list NAME" */
	bool removes;	  /* the line began with "no" */
	bool stray;	  /* it is among the block's lines, but is not valid there */
	bool renumbers;	  /* .line is at the two numbers of a "resequence" */
};

/* An access list, an object or an object group. */
struct block {
	enum block_kind kind;
	struct word name;
	uint32_t line_number;
	enum dialect dialect;
	enum list_form form;
	bool deleted, is_loaded;
	bool holds_ports;   /* and no protocols */
	bool has_wildcards; /* an address group, if the dialect is NX-OS */
	bool expanding;
	uint32_t last_expansion;
	VEC(struct block_line) lines;
};

struct reader {
	struct builder builder;
	struct arena *scratch;
	const char *file;
	VEC(struct block) blocks; /* they move while the outline adds one */
	struct names names;	  /* index .blocks */
	struct block loose;	  /* entries under no heading */
	enum dialect dialect;
	bool has_state;	  /* rules may test the state of a connection */
	bool any_is_ipv4; /* as before ASA 9 */
	uint32_t expansion, depth;
	size_t n_members; /* of all the groups expanded so far */
};

typedef VEC(struct range) range_vec;

/* The addresses whose masked bits are in the range. */
struct addresses {
	u128 mask;
	struct range range;
	bool ipv6;
};

typedef VEC(struct addresses) address_vec;

enum side {
	SOURCE,
	DESTINATION,
	SIDES
};

#define UNTESTED (-1)

struct ports {
	bool tested;
	range_vec ranges;
};

struct service {
	int protocol, type, code; /* each may be UNTESTED */
	struct ports ports[SIDES];
};

struct condition {
	struct operand operand;
	bool negated;
	range_vec ranges;
};

/* An access list entry. It matches if one source, one destination, one service and all conditions
 * match. */
struct entry {
	const struct block *list;
	struct line line;
	enum verdict verdict;
	address_vec addresses[SIDES];
	VEC(struct service) services;
	VEC(struct condition) conditions;
	VEC(struct unsupported) unsupported_terms;
	bool is_standard, tests_flags, later_fragments, logs, inactive;
};

/* A line of a list that holds an entry. */
struct item {
	struct line line; /* at "permit" or "deny" */
	struct word remark;
	uint64_t sequence;
};

struct sequence {
	VEC(struct item) items;
	struct line fragments; /* at the last word of NX-OS's "fragments permit-all", or zeroed */
};

#define reader_push(in, vec, ...) \
	(vec_push((in)->scratch, vec, __VA_ARGS__) ? diag_no_memory((in)->builder.diag) : 0)

/* The position of the next word. */
static inline struct place reader_place(const struct reader *in, const struct line *line)
{
	return (struct place){ in->file, line->number, line_peek(line).at - line->start + 1 };
}

#define reader_fail(in, line, ...) \
	diag_fail_at((in)->builder.diag, reader_place(in, line), __VA_ARGS__)

/* outline.c */
bool cisco_is_recognised(const char *text);
int cisco_outline(struct reader *in, const char *text);
struct block *cisco_find(const struct reader *in, enum block_kind kind, struct word name);

/* sequence.c */
int cisco_sequence(struct reader *in, const struct block *list, struct sequence *sequence);

/* symbols.c */
extern const struct symbol cisco_protocols[], cisco_ports[], cisco_dscps[], cisco_precedences[],
	cisco_tos[], cisco_tcp_flags[], cisco_icmp[], cisco_icmpv6[], cisco_igmp[];
/* An ICMP message's symbol has its type as value, or this if it has a code too. */
#define WITH_CODE(type, code) ((type) | ((code) + 1) << 8)

/* values.c */
struct quantity {
	const char *noun;
	uint32_t max;
	const struct symbol *symbols; /* may be NULL */
};

void cisco_report(struct reader *in, const struct line *line, const char *what);
#define cisco_expected(in, line, what) (cisco_report(in, line, what), -EINVAL)
int cisco_take_value(struct reader *in, struct line *line, const struct quantity *quantity,
		     uint32_t *value);
#define COMPARISONS "eq neq lt gt range"
/* Adds what "eq 1 2", "range 1 9" or a bare value allows. */
int cisco_take_comparison(struct reader *in, struct line *line, const struct quantity *quantity,
			  range_vec *ranges);

/* groups.c */
typedef int member_reader(struct reader *in, struct line *line, const struct block *group,
			  void *context);
/* Takes a group's name and calls @read for each member, also of the groups in it. */
int cisco_expand(struct reader *in, struct line *line, enum block_kind kind, member_reader *read,
		 void *context);

/* addresses.c */
int cisco_add_any(struct reader *in, const struct block *list, address_vec *addresses);
int cisco_take_addresses(struct reader *in, struct line *line, struct entry *entry, enum side side);

/* services.c */
int cisco_take_services(struct reader *in, struct line *line, struct entry *entry);
/* These take nothing if something else comes next. */
int cisco_take_ports(struct reader *in, struct line *line, struct entry *entry, enum side side);
int cisco_take_message(struct reader *in, struct line *line, struct entry *entry);

/* entry.c */
int cisco_parse_entry(struct reader *in, struct entry *entry);
int cisco_match_everything(struct reader *in, struct entry *entry);
int cisco_add_unsupported(struct reader *in, const struct line *line, struct entry *entry,
			  const char *cause, const char *cure);

/* rules.c */
int cisco_add_rules(struct reader *in, const struct entry *entry, struct word remark);
int cisco_permit_replies(struct reader *in, const struct block *list);
int cisco_permit_neighbours(struct reader *in, const struct block *list);

static inline bool list_is_dual(const struct reader *in, const struct block *list)
{
	return list->dialect == DIALECT_ASA && list->kind == BLOCK_IPV4_LIST &&
	       list->form != FORM_STANDARD && !in->any_is_ipv4;
}

static inline bool tests_transport(const struct entry *entry, const struct service *service)
{
	return entry->tests_flags || service->type != UNTESTED || service->ports[SOURCE].tested ||
	       service->ports[DESTINATION].tested;
}
