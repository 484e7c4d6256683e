/* The policy: the rules as the user wrote them, with their files and lines. Every reader produces
 * this form, whatever the input format.
 *
 * A rule is a list of terms that run left to right and stop at the first false one. Objects live in
 * pools and refer to each other by index, so that a million rules stay compact. */
#pragma once

#include "compiler/base/diag.h"
#include "compiler/base/range_list.h"
#include "compiler/base/vec.h"
#include "compiler/model/field.h"
#include "compiler/model/meaning.h"
#include "maps/action.h"
#include "maps/synproxy.h"

/* .count consecutive items of a pool, starting at .first. */
struct slice {
	uint32_t first, count;
};

#define NO_INDEX UINT32_MAX

/* What a match reads: field & mask. */
struct operand {
	u128 mask; /* low_bits(width) if none was written */
	enum field_id field;
	/* These complete a field that has parameters, and are otherwise 0. */
	uint32_t raw_offset_bits;
	uint16_t raw_width_bits; /* up to 128 */
	uint16_t selector; /* the kind of option or chunk; for random numbers, tells equals apart */
	uint32_t modulus, lowest; /* "numgen random mod MODULUS offset LOWEST" */
};

/* Whether two operands read the same value, before their masks. */
static inline bool operand_same_field(const struct operand *a, const struct operand *b)
{
	return a->field == b->field && a->raw_offset_bits == b->raw_offset_bits &&
	       a->raw_width_bits == b->raw_width_bits && a->selector == b->selector &&
	       a->modulus == b->modulus && a->lowest == b->lowest;
}

/* Each kind has a row in compiler/model/term_traits.h. Switches on the kind have no default, so
 * that the C compiler reports every place that must handle a new one. */
enum __attribute__((packed)) term_kind {
	TERM_MATCH,  /* the operand exists and is in .ranges, or outside them if negated */
	TERM_IN_SET, /* likewise, with the elements of .set; see term_operand() */
	TERM_COUNTER,
	TERM_VERDICT, /* accept, which ends only this base chain, or drop */
	TERM_JUMP,    /* to .chain */
	TERM_GOTO,
	TERM_RETURN,
	TERM_CONTINUE,	    /* only in a verdict map; in a rule, "continue" has no term */
	TERM_VMAP,	    /* the verdict of the key's element in .set; if none, the next rule */
	TERM_NAMED_COUNTER, /* adds to .counter */
	TERM_LIMIT,	 /* true if the packet is within .limit, or with .over if it exceeds it */
	TERM_QUOTA,	 /* likewise with .quota, which it adds the packet to */
	TERM_SET_UPDATE, /* runs .update */
	TERM_SET_DSCP,	 /* writes .dscp to the operand; false for the other family */
	TERM_SET_ETHER,	 /* writes .ether to the operand, ether saddr or daddr */
	TERM_FWD,	 /* sends the frame out of the device in .string, and decides */
	TERM_LOG,	 /* with the prefix in .string, which may be empty */
	/* Answers a SYN, passes or drops any other segment, and decides. It has the options in
	 * .synproxy. Readers put an implied match on TCP before it. */
	TERM_SYNPROXY,
	TERM_NOTRACK, /* makes the operand, ct state, untracked: see compiler/model/synproxy.h */
	TERM_UNSUPPORTED, /* .unsupported, which XDP cannot run */
};

struct term {
	enum term_kind kind;
	bool negated : 1;
	bool implied : 1;    /* added by the reader, like the family of "icmp type"; not printed */
	bool as_range : 1;   /* a protocol written as "1-1", so nftables infers nothing from it */
	bool as_iiftype : 1; /* a match on the name "lo" that was written as "iiftype ether" */
	uint16_t operand;
	union {
		struct slice ranges; /* sorted, and neither overlapping nor touching */
		struct {
			union {
				uint32_t set;
				uint32_t update;
			};
			uint32_t key; /* for a concatenation: where its operands start in .keys */
		};
		enum verdict verdict;
		uint32_t dscp;
		struct {
			uint32_t high, low;
		} ether; /* 16 and 32 bits */
		/* Each indexes its pool. */
		uint32_t chain, counter, limit, quota, synproxy, unsupported;
		struct {
			uint32_t string;
			uint32_t log_options; /* 1 + an index of policy.log_options, or 0 */
		};
	};
};

struct element_count {
	uint64_t packets, bytes;
};

struct element_data {
	struct term verdict; /* in a verdict map: TERM_VERDICT to TERM_CONTINUE */
	uint64_t timeout_ms; /* 0: use the set's timeout */
	uint64_t expires_ms; /* the time left according to a dump, or 0 */
	const char *comment;
	const struct element_count *count; /* only in a listing of a running set */
};

/* Where a set's entries were written: compiler/model/origins.h. Starts zeroed. */
struct origins {
	VEC(uint8_t) bytes;
	const char *latest_file; /* compared, and never read */
};

/* A list that replaced a running set's declared elements: compiler/metadata/fills.h. */
struct fill {
	uint64_t id;	    /* 0: there is none */
	uint32_t n_entries; /* before any were merged */
};

/* A set or a verdict map. Each element is .n_keys consecutive ranges; a concatenation has more than
 * one. Elements are sorted and may touch, but do not overlap, except in an anonymous concatenation
 * that is not a map. An anonymous list with one key is stored as a TERM_MATCH, not as a set. */
#define SET_KEYS_MAX 8
struct set {
	const char *name; /* NULL for an anonymous set, which one rule uses */
	struct place place;
	uint32_t table;
	uint32_t n_keys;
	enum value_type key_types[SET_KEYS_MAX];
	struct operand key_fields[SET_KEYS_MAX]; /* if .by_typeof */
	bool by_typeof;
	bool interval, auto_merge, constant;
	bool is_map;	     /* a verdict map */
	bool dynamic;	     /* declared so, or some rule adds to it */
	bool has_timeouts;   /* elements may expire */
	bool is_meter;	     /* declared by the "meter" statement that updates it */
	bool counts;	     /* declared with a counter for each element */
	bool flushed;	     /* its rule file flushes it, so a load drops its additions */
	bool kept_live;	     /* its additions need a dynset, whatever its flags and rules */
	uint32_t size;	     /* the most elements that it may hold, or 0 */
	uint64_t timeout_ms; /* the default for its elements; 0: they never expire */
	VEC(struct range) elements;
	VEC(struct element_data) data; /* one for each element, or empty if none has any */
	VEC(struct range) added; /* the elements added at run time: compiler/metadata/additions.h */
	struct origins origins;
	struct fill fill;
	struct bulk *bulk; /* only in a patch, in place of .elements: compiler/emit/bulk.h */
	/* Only in a patch: the text of an anonymous map's elements before some were left out. It is
	 * printed in their place, so that the rule keeps its counter. */
	const char *uncut;
};

/* The size of a dynamic set that declares no size. */
#define DYNAMIC_SET_DEFAULT_SIZE 65535

struct named_counter {
	const char *name;
	struct place place;
	uint32_t table;
};

/* A token bucket. It holds .burst packets, or .rate + .burst bytes, and starts full. */
struct limit {
	const char *name; /* NULL if one term owns it; the terms that name a limit share it */
	struct place place;
	uint32_t table;
	uint32_t unit_seconds;
	uint64_t rate;	/* packets or bytes per unit */
	uint64_t burst; /* with the default filled in */
	bool in_bytes, over;
};

/* A running total of bytes. A packet is within it if the total, with that packet, is at most
 * .bytes. */
struct quota {
	const char *name; /* NULL if one term owns it */
	struct place place;
	uint32_t table;
	uint64_t bytes;
	uint64_t used; /* the total at the start */
	bool over;
};

struct synproxy {
	const char *name; /* NULL if a rule gives the options itself */
	struct place place;
	uint32_t table;
	struct synproxy_options options;
};

enum log_flag {
	LOG_TCP_SEQUENCE = 1,
	LOG_TCP_OPTIONS = 2,
	LOG_IP_OPTIONS = 4,
	LOG_SKUID = 8,
	LOG_ETHER = 16,
	LOG_ALL_FLAGS = 31,
};

/* The options of a log statement, other than its prefix. An omitted level or group is -1. */
struct log_options {
	int32_t level; /* a value from log_level_symbols */
	int32_t group;
	uint32_t snaplen; /* bytes from the network header on; 0: no limit */
	uint32_t queue_threshold;
	unsigned int flags;
};

#define NO_LOG_OPTIONS ((struct log_options){ .level = -1, .group = -1 })

enum set_operation {
	SET_ADD,    /* keeps the timeout of an existing element */
	SET_UPDATE, /* restarts that timeout */
	SET_DELETE,
};

/* "add @set { key limit ... }", or a meter. The term is false if the packet lacks the key or the
 * set is full. Otherwise the element's own token bucket decides; with no limit, the term is
 * true. */
struct set_update {
	enum set_operation operation;
	uint32_t set;
	uint32_t limit;	     /* or NO_INDEX */
	uint64_t timeout_ms; /* 0: use the set's timeout */
	bool counts;	     /* each element has a counter */
	bool counts_first;   /* that comes before the limit, and so counts all packets */
};

enum unsupported_kind {
	UNSUPPORTED_MATCH,     /* may be true or false, and changes nothing */
	UNSUPPORTED_STATEMENT, /* continues, and does not change the packet's bytes */
	UNSUPPORTED_NOTRACK,   /* the same, but makes the state CT_UNTRACKED */
	UNSUPPORTED_REWRITE,   /* continues, and may change the packet */
	UNSUPPORTED_VERDICT,   /* may accept, drop, jump or go on */
	UNSUPPORTED_REJECT,    /* drops, and sends a reply */
	UNSUPPORTED_NAT,       /* changes addresses or ports, and accepts */
};

enum ct_state {
	CT_INVALID = 1,
	CT_ESTABLISHED = 2,
	CT_RELATED = 4,
	CT_NEW = 8,
	CT_UNTRACKED = 64,
	CT_ANY = CT_INVALID | CT_ESTABLISHED | CT_RELATED | CT_NEW | CT_UNTRACKED,
};

/* A part of a rule that xdpcls cannot run. Readers accept it. The compiler refuses it only if a
 * loaded base chain can reach its chain. */
struct unsupported {
	enum unsupported_kind kind;
	struct place place;
	const char *cause; /* "'reject' needs the network stack, ..."; equal for equal constructs */
	const char *cure;
	const char *text; /* in nftables syntax, for printing; NULL if it has none */
	struct meaning meaning;
};

struct rule {
	struct place place;
	struct slice terms;
	/* Counts from 1, in file order across all chains. An importer may split one rule into
	 * several consecutive rules with the same number. No packet matches two of those. */
	uint32_t number;
	uint32_t handle; /* unique in the policy, and stable across updates */
	const char *comment;
};

enum table_family {
	TABLE_INET,
	TABLE_IP,
	TABLE_IP6,
	TABLE_NETDEV,
	TABLE_ARP,
	TABLE_BRIDGE,
};

/* A bare list of rules stands for an inet table with one prerouting chain, under these names. */
#define BARE_TABLE_NAME "xdpcls"
#define BARE_CHAIN_NAME "rules"

struct table {
	const char *name;
	enum table_family family;
	bool dormant; /* its chains see no packet */
	/* The text of objects that only unsupported terms use: flowtables, helpers and the like. */
	VEC(const char *) unsupported_objects;
};

enum hook {
	HOOK_NONE,
	HOOK_INGRESS,
	HOOK_PREROUTING,
	HOOK_INPUT,
	HOOK_FORWARD,
	HOOK_OUTPUT,
	HOOK_POSTROUTING,
	HOOK_EGRESS,
};

enum chain_type {
	CHAIN_FILTER,
	CHAIN_NAT, /* sees only the first packet of a connection */
	CHAIN_ROUTE,
};

struct chain {
	const char *name;
	struct place place;
	uint32_t table;
	enum hook hook; /* HOOK_NONE: only jumps lead here */
	enum chain_type type;
	int32_t priority;
	enum verdict policy;
	/* An importer left it out: not loaded or printed, but the prefilter reads it. */
	bool unchosen;
	VEC(const char *) devices; /* none: every interface */
	VEC(struct rule) rules;
};

/* The deepest nesting of jumps and gotos from a base chain. */
#define JUMP_DEPTH_MAX 15

/* Starts zeroed. Jumps stay within their table, form no loop and never lead to a base chain. The
 * pools from .terms on may hold items that no rule uses. */
struct policy {
	struct arena arena;
	VEC(struct table) tables;
	VEC(struct chain) chains;
	VEC(struct set) sets;
	VEC(struct named_counter) counters;
	VEC(struct limit) limits;
	VEC(struct quota) quotas;
	VEC(struct synproxy) synproxies;
	VEC(struct term) terms;
	VEC(struct range) ranges;
	VEC(struct operand) operands; /* no two are equal */
	VEC(uint16_t) keys;	      /* indexes of .operands */
	VEC(struct set_update) updates;
	VEC(const char *) strings;
	VEC(struct log_options) log_options;
	VEC(struct unsupported) unsupported_terms;
	uint32_t n_rules;  /* the highest rule number */
	uint32_t n_guards; /* rules that the prefilter added; they have the highest numbers */
	uint32_t last_handle;
	bool chains_are_chosen; /* the reader has applied --chain, and kept only those */
};

#define AUTO_POLICY CLEANUP(policy_free)

static inline void policy_free(struct policy *policy)
{
	arena_free(&policy->arena);
}

/* A FAMILY_BIT() for each kind of frame that the table's chains see. */
static inline unsigned int table_families(const struct policy *policy, uint32_t table)
{
	static const unsigned int seen[] = {
		[TABLE_INET] = FAMILIES_IP,
		[TABLE_IP] = FAMILY_BIT(FAMILY_IPV4),
		[TABLE_IP6] = FAMILY_BIT(FAMILY_IPV6),
		[TABLE_NETDEV] = FAMILIES_ALL,
		[TABLE_ARP] = FAMILY_BIT(FAMILY_OTHER),
		[TABLE_BRIDGE] = FAMILIES_ALL,
	};

	return seen[policy->tables.at[table].family];
}

static inline bool reads_tunnels(const struct policy *policy)
{
	vec_for_each(operand, &policy->operands)
		if (field_tunnel(operand->field))
			return true;
	return false;
}

static inline unsigned int operand_offset_bits(const struct operand *operand)
{
	return fields[operand->field].offset_bits + operand->raw_offset_bits;
}

static inline unsigned int operand_width_bits(const struct operand *operand)
{
	return fields[operand->field].width_bits + operand->raw_width_bits;
}

static inline unsigned int operand_selector(const struct operand *operand)
{
	return fields[operand->field].selector + operand->selector;
}

static inline size_t set_count(const struct set *set)
{
	return set->n_keys ? set->elements.count / set->n_keys : 0;
}

/* Whether elements can be added at run time. Only its file fills a map, and only packets a
 * meter. */
static inline bool set_takes_additions(const struct set *set)
{
	return set->name && !set->is_map && !set->is_meter;
}

static inline bool some_element_has_timeout(const struct set *set)
{
	vec_for_each(data, &set->data)
		if (data->timeout_ms || data->expires_ms)
			return true;
	return false;
}

static inline bool some_element_expires(const struct set *set)
{
	return some_element_has_timeout(set) || (set->timeout_ms && set_count(set));
}

/* Whether the set is live: its elements change or expire at run time, so they are kept in a dynset
 * (a kernel hash map) and not compiled into tables. */
static inline bool set_is_live(const struct set *set)
{
	if (set->kept_live || (!set->dynamic && !set->has_timeouts))
		return set->kept_live;
	return !(set->interval || set->is_map) || some_element_expires(set);
}

static inline bool set_has_counters(const struct policy *policy, const struct set *set)
{
	vec_for_each(update, &policy->updates)
		if (update->counts && &policy->sets.at[update->set] == set)
			return true;
	return set->counts;
}

/* In a set with one key, returns the index of the first element that ends at or after @value, or
 * the count if there is none. */
static inline size_t set_first_reaching(const struct set *set, u128 value)
{
	size_t lo = 0;

	for (size_t hi = set->elements.count; lo < hi;) {
		size_t middle = (lo + hi) / 2;

		if (set->elements.at[middle].hi < value)
			lo = middle + 1;
		else
			hi = middle;
	}
	return lo;
}

/* The set of a TERM_IN_SET, TERM_VMAP or TERM_SET_UPDATE. */
static inline const struct set *term_set(const struct policy *policy, const struct term *term)
{
	bool updates = term->kind == TERM_SET_UPDATE;

	return &policy->sets.at[updates ? policy->updates.at[term->update].set : term->set];
}

/* Returns operand @i of a term's key. Operand 0 is always .operand. */
static inline const struct operand *term_operand(const struct policy *policy,
						 const struct term *term, unsigned int i)
{
	return &policy->operands.at[i ? policy->keys.at[term->key + i] : term->operand];
}

static inline struct log_options term_log_options(const struct policy *policy,
						  const struct term *term)
{
	return term->log_options ? policy->log_options.at[term->log_options - 1] : NO_LOG_OPTIONS;
}

static inline uint64_t term_ether(const struct term *term)
{
	return (uint64_t)term->ether.high << 32 | term->ether.low;
}
