/* The analyses of a policy over all packets: check it for faults, diff it against another, and
 * minimize it. docs/analysis.md says what each answer guarantees. */
#pragma once

#include "compiler/analysis/expectations.h"
#include "compiler/analysis/search.h"

#define LOCKOUTS_MAX 16

/* Zero means the default. */
struct analysis_options {
	const char *iif;
	size_t max_bytes; /* the memory limit for BDDs */
	struct progress progress;
	enum open_sets open_sets;
	bool any_state;				 /* as in space_sound_packets() */
	const struct expectations *expectations; /* for analysis_prove(), or NULL */
};

/* Starts zeroed, and must not move. It borrows the policies. */
struct analysis {
	struct search search;
	struct flow flows[2];
	struct view views[2];
	struct diag *diag;
	size_t max_bytes;
	bdd interfaces;		     /* the interfaces being analysed */
	VEC(const char *) devices;   /* their names; empty means all */
	bdd essential[LOCKOUTS_MAX]; /* for each lock-out risk, the packets that must pass */
	VEC(struct claim {
		bdd packets; /* that an expectation speaks of */
		bdd named;   /* those of them whose interface it names */
	}) expected;
};

/* First set .policy and .options in one flow, or in both for a diff. */
int analysis_start(struct analysis *analysis, const struct analysis_options *options,
		   struct diag *diag);
void analysis_free(struct analysis *analysis);

/* Turns an error of the analysis into a message. @place may be NULL. */
int analysis_explain(struct analysis *analysis, int error, const struct place *place);

/* What decides a packet: a rule, a chain's policy if .rule is NULL, or nothing if both are NULL. */
struct site {
	const struct chain *chain;
	const struct rule *rule;
};

static inline struct site site_of_step(const struct flow *flow, uint32_t step)
{
	return (struct site){ flow->steps.at[step].chain, flow->steps.at[step].rule };
}

static inline const struct place *site_place(struct site site)
{
	if (site.rule)
		return &site.rule->place;
	return site.chain ? &site.chain->place : NULL;
}

/* check.c */

enum finding_kind {
	FINDING_IMPOSSIBLE, /* no packet matches the rule, or none that .causes let reach it */
	FINDING_SHADOWED,
	FINDING_REDUNDANT,
	FINDING_CONFLICT,
	FINDING_LOCKOUT,
	FINDING_UNUSED_CHAIN,
	FINDING_UNDECIDED,
};

struct lockout {
	const char *name, *packets, *harm, *cure;
	bool is_advice;	  /* many hosts do not need these packets */
	uint32_t word;	  /* their conntrack word, or 0 for any */
	bool needs_state; /* only a policy that tests the state is asked */
};

struct finding {
	enum finding_kind kind;
	struct site site;
	VEC(struct site) causes;
	bool has_effect;    /* the rule still counts or logs */
	bool is_overruled;  /* shadowed, and some cause has another verdict */
	bool is_catch_all;  /* redundant, but it only makes the end of its chain explicit */
	bool needs_invalid; /* impossible only because no lookup gives that state */
	const struct lockout *lockout;
	const char *packet;
};

/* Starts zeroed. */
struct findings {
	struct arena arena;
	VEC(struct finding) list;
	bool has_more_conflicts;
};

/* Adds every kind of finding except lock-outs and conflicts, in rule order. */
int analysis_check_rules(struct analysis *analysis, struct findings *findings);
/* Call it after analysis_check_rules(). */
int analysis_find_conflicts(struct analysis *analysis, struct findings *findings, size_t most);

/* lockouts.c */
int lockouts_prepare(struct analysis *analysis);
int analysis_find_lockouts(struct analysis *analysis, struct findings *findings);

/* minimize.c: marks in @is_spare, by number, rules that can all be removed together. */
int analysis_find_spare_rules(struct analysis *analysis, bool ignores_counters, bool *is_spare);
/* Makes @less a copy of @policy without the marked rules. It borrows from @policy and @arena, and
 * must not be freed. Returns 0 or -ENOMEM. */
int policy_without(struct policy *less, struct arena *arena, const struct policy *policy,
		   const bool *is_removed);

/* diff.c */

enum change_kind {
	CHANGE_VERDICT,
	CHANGE_STATE,	  /* packets reach a limit or a set update on one side only */
	CHANGE_MALFORMED, /* the verdict for malformed frames differs */
};

struct change {
	enum change_kind kind;
	struct outcome {
		struct site site;
		enum verdict verdict; /* 0 in a change of state */
		unsigned int n_conditions;
		struct site
			conditions[DECISION_UNKNOWNS_MAX]; /* rules with a limit or a live set */
	} sides[2];
	const char *packet; /* an example, or NULL if none could be built */
	const char *extent; /* the ranges of the packets as text, or NULL */
};

/* Starts zeroed. */
struct changes {
	struct arena arena;
	VEC(struct change) list;
	bool has_more;
	const struct rule
		/* The first rule that the other side lacks or has moved, or NULL. */
		*first_unlike[2];
};

int analysis_diff(struct analysis *analysis, struct changes *changes, size_t most);

/* What becomes of search.found, which @step decides. */
struct outcome outcome_of_found(struct search *search, const struct view *view, uint32_t step);

/* proofs.c */

/* A packet that breaks an expectation. Starts zeroed. */
struct breach {
	bool exists;
	const char *packet; /* NULL if none could be built */
	struct outcome outcome;
};

int proofs_prepare(struct analysis *analysis, const struct analysis_options *options);
int analysis_prove(struct analysis *analysis, const struct expectations *expectations, size_t index,
		   struct arena *arena, struct breach *breach);

/* map.c */

enum share {
	SHARE_NONE,
	SHARE_SOME,
	SHARE_ALL
};

/* Divides a prefix of the address @field into cells. For each, writes an enum share that says how
 * many of its packets are dropped. */
int analysis_map(struct analysis *analysis, enum field_id field, u128 address, unsigned int length,
		 unsigned int cell_bits, uint8_t *cells);
