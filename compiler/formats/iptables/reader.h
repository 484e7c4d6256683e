/* Reads what iptables-save, ip6tables-save and "iptables -S" print. */
#pragma once

#include <netinet/in.h>

#include "compiler/formats/ipset/ipset.h"
#include "compiler/formats/xtables.h"
#include "compiler/formats/xtables_modules.h"

#define MODULES_MAX 32
#define CHOICES_MAX 6
#define TARGET_ORDER UINT8_MAX

/* From an option: iptables takes the value, though it can hardly be meant. The diagnostic says what
 * is wrong. For a prefilter the match becomes an unsupported one. */
#define IS_DUBIOUS (-EXDEV)

#define USE_PREFILTER "load with --prefilter, which leaves such rules to iptables"

struct ipt_reader;

struct ipt_option {
	const char *names; /* with a space between them */
	unsigned int n_values;
	int (*read)(struct ipt_reader *reader); /* NULL: it changes no verdict */
	int detail;				/* for a function that serves several */
	bool negatable;
};

#define OPTIONS(...) ((const struct ipt_option[]){ __VA_ARGS__, { NULL } })

/* A match or a target. */
struct ipt_module {
	const char *name;
	const struct ipt_option *options; /* ends at a NULL name; if NULL, any option is accepted */
	int (*begin)(struct ipt_reader *reader);
	int (*bare)(struct ipt_reader *reader); /* runs if it got no option */
	uint8_t protocol;			/* that -p must name, if any */
	enum family family;			/* if .one_family */
	bool one_family;
};

struct ipt_use {
	const struct ipt_module *module;
	struct word name;
	uint8_t order;
	uint32_t item; /* its limit, string or unsupported term */
	bool has_options;
};

/* A term's position. Terms run in the order of their modules, whatever the order of the options. A
 * match with alternatives is a choice, and each of its branches becomes a separate rule. */
struct ipt_tag {
	uint8_t order;		/* 0 for the IP header, then 1 + the module */
	uint8_t choice, branch; /* choice 0 is in every rule */
};

struct ipt_piece {
	struct term term;
	struct ipt_tag tag;
};

struct ipt_rule {
	struct ipt_use uses[MODULES_MAX];
	unsigned int n_uses;
	struct ipt_tag tag; /* of the terms that come next */
	uint8_t n_choices, n_branches[CHOICES_MAX + 1];
	uint8_t protocol; /* that -p asks for */
	bool has_target;
	unsigned int header_options; /* a bit for each that was given */

	/* The option being read. */
	const struct ipt_option *option;
	struct ipt_use *use;
	struct word values[2];
	bool negated;
};

struct ipt_reader {
	struct builder builder;
	struct ipsets ipsets; /* its arena serves the whole reader */
	struct xt_lines lines;
	struct xt_context context;
	struct names chains, claimed, defined_sets; /* each table is a scope */
	struct names changed_sets;		    /* by -j SET */
	uint32_t table;				    /* or NO_INDEX */
	uint32_t first_chain; /* those before it are of other sources of a running firewall */
	bool ipv6;
	bool for_prefilter, from_kernel; /* as in struct read_options */
	struct ipt_rule rule;
	VEC(struct ipt_piece) pieces;
};

#define ipt_fail(reader, ...) \
	diag_fail_at((reader)->builder.diag, (reader)->context.place, __VA_ARGS__)

/* Takes the next word, which messages then point at. */
int ipt_take(struct ipt_reader *reader, const char *what, struct word *word);
/* Reads the rest of the line, and appends to the builder's chain. */
int ipt_read_rule(struct ipt_reader *reader);

/* Marks the chains that are left out, and refuses loops. */
int ipt_choose_chains(struct ipt_reader *reader, const struct read_options *options);

bool ipt_recognise(const char *start);
bool ipt_is_dump_line(struct word line);
bool ipt_is_built_in(struct word name);
/* 4 or 6 for the first line of a dump or a command that prints one, else 0. */
int ipt_version_in_heading(struct word line);
/* Decides by the rules. If they fit both families and @may_guess is set, the file's name
 * decides. */
bool ipt_looks_like_ipv6(const struct source *source, bool may_guess);

/* Modules. For an unknown name, ipt_find_match() returns a catch-all module. */
const struct ipt_module *ipt_find_match(struct word name);
const struct ipt_module *ipt_match_of_protocol(uint8_t protocol);
const struct ipt_module *ipt_find_target(struct word name);
extern const struct ipt_module ipt_unsupported_target;
extern const struct ipt_option ipt_header_options[], ipt_set_options[], ipt_state_options[],
	ipt_limit_options[];
int ipt_begin_limit(struct ipt_reader *reader);
int ipt_begin_unsupported_match(struct ipt_reader *reader);
int ipt_read_unsupported_option(struct ipt_reader *reader);
/* Refines @meaning by the options of the module that has just begun. */
int ipt_find_meaning(struct ipt_reader *reader, struct meaning *meaning);
/* False if the option of -m conntrack that is being read has no known meaning. */
bool ipt_connection_meaning(const struct ipt_reader *reader, struct meaning *meaning);
int ipt_need_option(struct ipt_reader *reader);
int ipt_read_dscp_value(struct ipt_reader *reader, uint64_t *dscp);
int ipt_read_icmp_type(struct ipt_reader *reader);

/* Terms. */
int ipt_add(struct ipt_reader *reader, struct term term);
/* Takes over the term that the builder has just added. */
int ipt_adopt(struct ipt_reader *reader);
int ipt_add_test(struct ipt_reader *reader, struct operand operand, struct term term);
int ipt_add_ranges(struct ipt_reader *reader, struct operand operand, const struct range *ranges,
		   size_t count, bool negated);
int ipt_add_range(struct ipt_reader *reader, enum field_id field, u128 lo, u128 hi, bool negated);
int ipt_add_masked(struct ipt_reader *reader, enum field_id field, u128 mask, u128 value,
		   bool negated);
int ipt_add_never(struct ipt_reader *reader);
int ipt_add_later_fragment(struct ipt_reader *reader, bool negated);
/* Copies the cause and the text. The cure is USE_PREFILTER unless there is one. */
int ipt_add_unsupported(struct ipt_reader *reader, struct unsupported unsupported);
/* Starts a choice, or its next branch. No packet may match two branches. The choice ends with the
 * option. */
int ipt_branch(struct ipt_reader *reader);
/* Makes the rules of the pieces. */
int ipt_emit(struct ipt_reader *reader);
/* A copy without escapes that belongs to the policy, or NULL. */
const char *ipt_keep(struct ipt_reader *reader, struct word word);

static inline enum field_id ipt_address_field(const struct ipt_reader *reader, bool source)
{
	if (reader->ipv6)
		return source ? FIELD_IP6_SADDR : FIELD_IP6_DADDR;
	return source ? FIELD_IP_SADDR : FIELD_IP_DADDR;
}

static inline enum field_id ipt_protocol_field(const struct ipt_reader *reader)
{
	return reader->ipv6 ? FIELD_META_L4PROTO : FIELD_IP_PROTOCOL;
}

static inline enum field_id ipt_dscp_field(const struct ipt_reader *reader)
{
	return reader->ipv6 ? FIELD_IP6_DSCP : FIELD_IP_DSCP;
}
