/* The prefilter's internal types and functions, shared by the files of this folder. */
#pragma once

#include "compiler/base/digest.h"
#include "compiler/formats/builder.h"
#include "compiler/model/conntrack.h"

/* A view is a kind of packet. Each base chain is translated once per view, since what is known
 * about a packet differs between them. */
enum view {
	VIEW_WHOLE, /* not a fragment, in any connection state */
	VIEW_SYN,   /* not a fragment, in state NEW */
	/* A fragment. The firewall may see it reassembled, so little beyond its addresses is
	 * certain. At the ingress hook this covers only non-first fragments, whose payload some
	 * kernels read as a header. */
	VIEW_FRAGMENT,
};

/* The assumptions that a translation makes. Guard rules must keep other packets away from it. */
enum reliance {
	RELIES_ON_WHOLE = 1,
	RELIES_ON_STATE = 2,
	RELIES_ON_UNTAGGED = 4,
	RELIES_ON_NO_AH = 8,
};

enum truth {
	TRUTH_NEVER,
	TRUTH_ALWAYS,
	TRUTH_TESTED, /* the filter can test it, and gets the firewall's answer */
	TRUTH_UNKNOWN,
};

enum mode {
	MODE_SURE,    /* the packet is certain to reach this point in the firewall */
	MODE_PERHAPS, /* it may reach this point: accepts are kept, and drops become returns */
	MODE_WATCH,   /* in an earlier base chain: accept what it may alter, and else return */
};

/* A rule of the filter. Its last term is the verdict, in which .chain indexes pass.variants. */
struct filter_rule {
	struct rule origin; /* with number 0 if the firewall has no such rule */
	struct term *terms;
	uint32_t n_terms;
};

/* A chain of the filter: one translation of a firewall chain. */
struct variant {
	const struct chain *origin;
	const char *suffix; /* for its name, or NULL */
	uint32_t table;
	VEC(struct filter_rule) drafts;
	bool is_base, drops;
	bool returns; /* a packet may leave it without a verdict */
	enum verdict policy;
	unsigned int reliances, height;
	uint32_t written; /* 1 + its index in the new policy, or 0 */
};

/* Rules whose drops the filter loses for the same reason. */
struct loss {
	const char *cause;
	struct place first;
	uint32_t n_rules;
};

/* Facts about the whole firewall. */
struct survey {
	const struct unsupported *nat, *offload; /* the first of each, or NULL */
	bool writes_dscp, writes_mss, writes_pkttype;
	bool lists_open;  /* being on an iptables address list may get a packet accepted */
	bool *opens;	  /* by set: being in it may get a packet accepted */
	bool *returns;	  /* by chain: a packet may come back from it */
	bool *only_drops; /* by chain */
	/* The base chains that may alter, answer or take an arriving packet. */
	VEC(uint32_t) diverting;
};

struct pass {
	struct builder builder;
	struct policy *policy;
	struct arena scratch;
	struct survey survey;
	VEC(struct variant) variants;
	VEC(struct loss) losses;
	struct digest_map known_variants, known_watchers, known_losses;
	size_t n_rules_watched;

	const struct chain *translated_chain; /* the base chain being translated */
	const struct chain *base; /* .translated_chain, or an earlier base chain in MODE_WATCH */
	enum view view;
};

enum idiom {
	IDIOM_NONE,
	IDIOM_FROM_LOOPBACK,
	IDIOM_WAS_DNATED,
	/* These have arguments. */
	IDIOM_OFFLOAD,
	IDIOM_SETS_PKTTYPE,
	IDIOM_CLAMPS_MSS,
	IDIOM_KEEPS_LIST,
	IDIOM_READS_LIST,
};

/* survey.c */
int survey_take(struct pass *pass);
enum idiom idiom_of(const struct unsupported *unsupported);

/* knowledge.c */
#define NEEDS_CONNTRACK "'ct state' needs connection tracking, and XDP runs before it"
#define PRIORITY_CONNTRACK (-200)
#define PRIORITY_DSTNAT (-100)

/* Whether a base chain runs after the prerouting hook's handlers of @priority. */
bool runs_after(const struct policy *policy, const struct chain *base, int32_t priority);
/* These add to @reliances, and set @cause if the truth is unknown. */
enum truth truth_of_states(const struct pass *pass, unsigned int states, unsigned int *reliances);
enum truth truth_of_unsupported(const struct pass *pass, const struct unsupported *unsupported,
				unsigned int *reliances);
enum truth truth_of_test(const struct pass *pass, const struct term *term, unsigned int *reliances,
			 const char **cause);
/* Returns the assumptions needed because of the way that nft compiles the rule. */
unsigned int reliances_of_rule(const struct pass *pass, const struct rule *rule);

/* merging.c */
#define MERGING_TERMS_MAX 64

/* The matches of a rule that nft may have merged into one comparison. Each term has a bit. */
struct merging {
	uint64_t alternatives; /* matching just one of these may be enough */
	uint64_t unknown;
};

struct merging merging_of(const struct policy *policy, const struct rule *rule);
/* Whether term @index is in @hidden. If the rule has too many terms for the mask, every term that
 * could merge counts as hidden. */
bool merging_hides(const struct policy *policy, const struct rule *rule, uint64_t hidden,
		   uint32_t index);

/* guards.c */
int guard_view(struct pass *pass, struct variant *guards, unsigned int reliances);
/* Returns 1, or 0 if the guards would make the filter too large, or a negative errno. */
int guard_earlier_chains(struct pass *pass, struct variant *guards);

/* variant.c: these return an index in pass.variants, or a negative errno. */
int variant_of_base(struct pass *pass);
int variant_of_watched(struct pass *pass);

/* The elements of a verdict map that share a verdict. */
struct branch {
	struct term verdict;
	VEC(struct range) elements;
};

struct branches {
	struct branch *at;
	size_t count, room;
};

/* terms.c */
/* Makes the term "@operand is among @values". */
int test_make(struct pass *pass, struct operand operand, const struct range *values, size_t count,
	      struct term *test);
int map_split(struct arena *arena, const struct set *map, struct branches *branches);
/* Turns @lookup, a TERM_VMAP, into the test for one of its branches. */
int test_of_branch(struct pass *pass, const struct branch *branch, struct term *lookup);

/* output.c: replaces the policy's chains with the base variants and what they lead to. */
int output_write(struct pass *pass);

/* report.c */
int loss_note(struct pass *pass, const char *cause, struct place place);
/* Returns whether the filter drops anything, or a negative errno. */
int report_losses(struct pass *pass, uint32_t n_rules_before);

static inline struct term term_accept(void)
{
	return (struct term){ .kind = TERM_VERDICT, .verdict = VERDICT_ACCEPT };
}

static inline struct term *draft_verdict(const struct filter_rule *filter_rule)
{
	return &filter_rule->terms[filter_rule->n_terms - 1];
}
