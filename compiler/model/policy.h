/* The policy: what the user wrote, whatever the format, with its files and lines.
 *
 * A rule is a list of terms that run left to right and stop at the first false one. Everything
 * lives in pools and refers by index, so that a million rules stay compact. */
#pragma once

#include "compiler/base/diag.h"
#include "compiler/base/range_list.h"
#include "compiler/base/vec.h"
#include "compiler/model/field.h"
#include "maps/action.h"

/* .count items of a pool, from .first. */
struct slice {
	uint32_t first, count;
};

#define NO_INDEX UINT32_MAX

/* What a match reads: field & mask. */
struct operand {
	u128 mask; /* low_bits(width) if none was written */
	enum field_id field;
	uint16_t raw_offset_bits, raw_width_bits; /* of a raw field, up to 128 wide; else 0 */
};

/* Each has a row in compiler/model/term_traits.h. A switch on them has no default, so that the
 * compiler finds each place that a new kind concerns. */
enum __attribute__((packed)) term_kind {
	TERM_MATCH,  /* the operand is present and within .ranges, or if negated outside them */
	TERM_IN_SET, /* the same for the key and the elements of .set; see term_operand() */
	TERM_COUNTER,
	TERM_VERDICT, /* accept, which ends only this base chain, or drop */
	TERM_JUMP,    /* to .chain */
	TERM_GOTO,
	TERM_RETURN,
	TERM_CONTINUE,	    /* only in a map: a rule that goes on just has no verdict */
	TERM_VMAP,	    /* the verdict of the key's element in .set; with none, the next rule */
	TERM_NAMED_COUNTER, /* adds to .counter */
	TERM_LIMIT,	  /* true if the packet conforms to .limit, or with .over if it does not */
	TERM_SET_UPDATE,  /* .update */
	TERM_SET_DSCP,	  /* writes .dscp to the operand; false for the other family */
	TERM_SET_ETHER,	  /* writes .ether to the operand, ether saddr or daddr */
	TERM_FWD,	  /* sends the frame out of the device in .string, and decides */
	TERM_LOG,	  /* with the prefix in .string, which may be empty */
	TERM_UNSUPPORTED, /* .unsupported cannot be translated */
};

struct term {
	enum term_kind kind;
	bool negated : 1;
	bool implied : 1;  /* added by the reader, as the family of "icmp type" is; not printed */
	bool as_range : 1; /* one protocol written as "1-1", from which nftables infers nothing */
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
		} ether;				     /* 16 and 32 bits */
		uint32_t chain, counter, limit, unsupported; /* each indexes its pool */
		struct {
			uint32_t string;
			uint32_t log_options; /* 1 + an index of that pool, or 0 */
		};
	};
};

struct element_data {
	struct term verdict; /* in a verdict map: TERM_VERDICT to TERM_CONTINUE */
	uint64_t timeout_ms; /* 0: the set's */
	uint64_t expires_ms; /* what a dump says is left of it, or 0 */
	const char *comment;
};

/* An element is .n_keys ranges in a row, more than one for a concatenation. Elements are sorted
 * and do not overlap, but may touch. Only those of an anonymous concatenation that is no map may
 * overlap. An anonymous list of one key is no set but a TERM_MATCH. */
#define SET_KEYS_MAX 8
struct set {
	const char *name; /* NULL: written out in its one rule */
	struct place place;
	uint32_t table;
	uint32_t n_keys;
	enum value_type key_types[SET_KEYS_MAX];
	struct operand key_fields[SET_KEYS_MAX]; /* if .by_typeof */
	bool by_typeof;
	bool interval, auto_merge, constant;
	bool is_map;	     /* of verdicts */
	bool dynamic;	     /* declared so, or some rule adds to it */
	bool has_timeouts;   /* elements may expire */
	bool is_meter;	     /* declared by the "meter" statement that updates it */
	bool counts;	     /* declared with a counter for each element */
	bool flushed;	     /* by its rule file, so a load drops its additions */
	bool kept_live;	     /* it needs a store for its additions, whatever its flags and rules */
	uint32_t size;	     /* the most elements that it may hold, or 0 */
	uint64_t timeout_ms; /* of elements that have none of their own; 0: they stay */
	VEC(struct range) elements;
	VEC(struct element_data) data; /* one for each element, or empty if none has any */
	VEC(struct range) added; /* which elements are additions: compiler/metadata/additions.h */
	struct bulk *bulk;	 /* only in a patch, in place of .elements: compiler/emit/bulk.h */
};

/* The size of a dynamic set that states none. */
#define DYNAMIC_SET_DEFAULT_SIZE 65535

struct named_counter {
	const char *name;
	struct place place;
	uint32_t table;
};

/* A token bucket. It holds .burst packets, or .rate + .burst bytes, and starts full. */
struct limit {
	const char *name; /* NULL: it belongs to one term; else the terms that name it share it */
	struct place place;
	uint32_t table;
	uint32_t unit_seconds;
	uint64_t rate;	/* for each unit */
	uint64_t burst; /* with the default filled in */
	bool in_bytes, over;
};

enum log_flag {
	LOG_TCP_SEQUENCE = 1,
	LOG_TCP_OPTIONS = 2,
	LOG_IP_OPTIONS = 4,
	LOG_SKUID = 8,
	LOG_ETHER = 16,
	LOG_ALL_FLAGS = 31,
};

/* What a log statement has besides its prefix. A level or group that is not given is -1. */
struct log_options {
	int32_t level; /* of log_level_symbols */
	int32_t group;
	uint32_t snaplen; /* bytes from the network header on; 0: no limit */
	uint32_t queue_threshold;
	unsigned int flags;
};

#define NO_LOG_OPTIONS ((struct log_options){ .level = -1, .group = -1 })

enum set_operation {
	SET_ADD,    /* leaves the timeout of a present element alone */
	SET_UPDATE, /* renews it */
	SET_DELETE,
};

/* "add @set { key limit ... }", or a meter. False if the key is absent or the set is full.
 * Otherwise it is what the element's own bucket says, or true if there is no limit. */
struct set_update {
	enum set_operation operation;
	uint32_t set;
	uint32_t limit;	     /* or NO_INDEX */
	uint64_t timeout_ms; /* 0: the set's */
	bool counts;	     /* each element has a counter */
};

enum unsupported_kind {
	UNSUPPORTED_MATCH,    /* may be true or false, and changes nothing */
	UNSUPPORTED_CT_STATE, /* true in the connection states of .states, with any negation applied
			       */
	UNSUPPORTED_STATEMENT, /* goes on, and leaves the packet's bytes alone */
	UNSUPPORTED_NOTRACK,   /* the same, but makes the state CT_UNTRACKED */
	UNSUPPORTED_REWRITE,   /* goes on, and may have changed the packet */
	UNSUPPORTED_VERDICT,   /* may accept, drop, jump or go on */
	UNSUPPORTED_REJECT,    /* drops, and answers */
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

/* A part of a rule that xdpcls cannot run. Reading it is no error: the compiler refuses it if a
 * loaded base chain can reach its chain. */
struct unsupported {
	enum unsupported_kind kind;
	unsigned int states;
	bool by_state; /* a UNSUPPORTED_VERDICT that is "ct state vmap", with .state_map as its set
			*/
	uint32_t state_map;
	struct place place;
	const char *cause; /* "'reject' needs the network stack, ..."; equal for equal constructs */
	const char *cure;
	const char *text; /* in nftables syntax, for printing; NULL if it has none */
};

struct rule {
	struct place place;
	struct slice terms;
	/* From 1, in file order across the chains. An importer may turn one rule into several
	 * that follow each other in a chain and share a number; no packet matches two of them. */
	uint32_t number;
	uint32_t handle; /* unique in the policy, and kept while other rules come and go */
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

/* A bare list is short for an inet table with one prerouting chain, which have these names. */
#define BARE_TABLE_NAME "xdpcls"
#define BARE_CHAIN_NAME "rules"

struct table {
	const char *name;
	enum table_family family;
	bool dormant; /* its chains see no packet */
	/* Flowtables, quotas, maps of marks and the like, which only foreign terms use, as text. */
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
	bool unchosen; /* left out by an importer: not loaded or printed, but a prefilter reads it
			*/
	VEC(const char *) devices; /* none: every interface */
	VEC(struct rule) rules;
};

/* Jumps and gotos from a base chain nest no deeper. */
#define JUMP_DEPTH_MAX 15

/* Starts zeroed. Jumps stay in their table, make no loop and never lead to a base chain. The pools
 * from .terms on may hold items that no rule uses. */
struct policy {
	struct arena arena;
	VEC(struct table) tables;
	VEC(struct chain) chains;
	VEC(struct set) sets;
	VEC(struct named_counter) counters;
	VEC(struct limit) limits;
	VEC(struct term) terms;
	VEC(struct range) ranges;
	VEC(struct operand) operands; /* no two are equal */
	VEC(uint16_t) keys;	      /* index .operands */
	VEC(struct set_update) updates;
	VEC(const char *) strings;
	VEC(struct log_options) log_options;
	VEC(struct unsupported) unsupported_terms;
	uint32_t n_rules;  /* the highest number */
	uint32_t n_guards; /* the last numbers are of rules that a prefilter added */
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

static inline unsigned int operand_offset_bits(const struct operand *operand)
{
	return fields[operand->field].offset_bits + operand->raw_offset_bits;
}

static inline unsigned int operand_width_bits(const struct operand *operand)
{
	return fields[operand->field].width_bits + operand->raw_width_bits;
}

static inline size_t set_count(const struct set *set)
{
	return set->n_keys ? set->elements.count / set->n_keys : 0;
}

/* A map belongs to its file, and a meter to its packets. */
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

/* A live set's elements change or expire while the policy runs, so they are in no table. */
static inline bool set_is_live(const struct set *set)
{
	if (set->kept_live || (!set->dynamic && !set->has_timeouts))
		return set->kept_live;
	return !(set->interval || set->is_map) || some_element_expires(set);
}

/* The first element of a set of one key that ends at @value or later, or else their count. */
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

/* Part @i of the key of such a term. Part 0 is always .operand. */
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
