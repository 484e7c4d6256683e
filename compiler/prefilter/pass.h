/* The prefilter's internal types and functions, shared by the files of this folder. */
#pragma once

#include "compiler/formats/builder.h"
#include "compiler/key/values.h"
#include "compiler/model/conntrack.h"
#include "compiler/prefilter/diagram.h"
#include "compiler/prefilter/prefilter.h"

#define PRIORITY_CONNTRACK (-200)
#define PRIORITY_DSTNAT (-100)
#define PRIORITY_SRCNAT 100
#define STATES_WITH_ENTRY (CT_NEW | CT_ESTABLISHED | CT_RELATED)

/* A view is a kind of packet. The firewall is walked once for each, since what is known about a
 * packet differs between them. */
enum view {
	VIEW_WHOLE, /* not a fragment, in any connection state */
	/* A fragment. The firewall may see it reassembled, so little beyond its addresses is
	 * certain. At the ingress hook this covers only non-first fragments, whose payload some
	 * kernels read as a header. */
	VIEW_FRAGMENT,
	VIEW_SYN,	 /* assumed to be in state NEW */
	VIEW_UNANSWERED, /* TCP or UDP whose entry, if it has one, has seen no reply */
	VIEW_MISS,	 /* TCP or UDP with no entry */
};

/* The assumptions that a walk makes. Guards must keep other packets away from its result. */
enum reliance {
	RELIES_ON_UNTAGGED = 1,
	RELIES_ON_NO_AH = 2,
};

enum truth {
	TRUTH_NEVER,
	TRUTH_ALWAYS,
	TRUTH_TESTED, /* the filter can test it, and gets the firewall's answer */
	TRUTH_UNKNOWN,
};

/* A number of which only some bits are known. The others are 0 in .value. */
struct bits {
	uint32_t value, known;
};

/* What is known of a packet at one point of its way, beyond its bytes. It has no padding. */
struct facts {
	struct bits mark, ct_mark;
	uint32_t dnat;	   /* 1 + the index of an unsupported term whose target it now has, or 0 */
	uint16_t states;   /* those that it may be in, or 0 before tracking */
	bool has_template; /* a rule may have set up its tracking, and notrack is then ignored */
	bool needs_no_answer; /* this state is an unlikely one, so a reject counts as a drop */
};

/* What a conntrack helper may expect. */
enum expected {
	EXPECTS_TCP = 1,
	EXPECTS_UDP = 2,
	EXPECTS_BROADCAST_REPLIES = 4, /* of NetBIOS and SNMP */
};

enum effect {
	EFFECT_ANY = 1, /* it may alter, answer, mark or take a packet */
	EFFECT_MARKS = 2,
	EFFECT_TEMPLATE = 4, /* it may set up a packet's tracking */
};

struct chain_survey {
	bool returns; /* a packet may come back from it */
	bool only_drops;
	bool is_for_nat;  /* a nat chain leads here, so an unknown statement may be NAT */
	bool is_counted;  /* its policy, in the summary */
	bool has_effects; /* .effects is filled in */
	uint8_t effects;  /* its own, and those of the chains that it leads to */
};

struct set_survey {
	bool opens;	 /* being in it may get a packet accepted */
	bool is_written; /* by packets */
	bool is_partial; /* elements that are about to expire were taken out */
	uint64_t first_expiry_ms;
};

/* Facts about the whole firewall. */
struct survey {
	const struct unsupported *nat, *offload, *helper; /* the first of each, or NULL */
	unsigned int nat_families;
	unsigned int expected;
	unsigned int reads; /* a SUBJECT_BIT() for all that some rule reads */
	u128 state_tests;   /* bit N: some rule tells the states of mask N from the others */
	bool writes_dscp, writes_mss, writes_pkttype;
	bool lists_open; /* being on an iptables address list may get a packet accepted */
	struct chain_survey *chains;
	struct set_survey *sets;
};

/* Base chains of the firewall, called judges, whose drops one base chain of the filter takes over.
 */
struct group {
	VEC(uint32_t) judges;	  /* in rising order */
	const struct chain *last; /* the judge on the latest hook */
	enum table_family family;
	unsigned int families;
	bool is_merged; /* it has every judge past the ingress hook, whatever its table */
};

enum step_kind {
	STEP_CHAIN,
	STEP_FLOWTABLE,
	STEP_CONNTRACK,
	STEP_NAT,
	STEP_ROUTE,
	STEP_END,
};

/* Something that a packet meets on its way through the host. */
struct step {
	enum step_kind kind;
	const struct chain *chain;
	int64_t order;
	uint32_t rank;
	bool judges; /* else the chain's drops are ignored */
	/* The effects of the chains that run in no known order, at this step or just before it. */
	uint8_t unordered;
};

/* The host's addresses, by family. */
struct addresses {
	struct values local[FAMILIES];
	struct values special[FAMILIES]; /* neither local nor ordinary, such as multicast */
};

struct pass {
	struct builder builder;
	struct policy *policy;
	const struct prefilter_options *options;
	const struct host_facts *host;
	struct arena scratch;
	struct diagram diagram;
	struct survey survey;
	struct addresses addresses;
	struct prefilter_summary summary;
	VEC(struct prefilter_loss) losses;
	struct digest_map known_losses, known_tests;
	VEC(struct term) tests;	   /* those that test_make() has made */
	struct branches **of_maps; /* by set, once map_branches() has been asked */
	struct output *output;
	uint8_t *uses; /* by rule number: what report.c has counted */

	/* Of the group that is being translated. */
	const struct group *group;
	VEC(struct step) steps;
	uint32_t first_forward_step;
	uint32_t **ranks; /* by chain, then rule */
	unsigned int reliances;

	/* Of the walk that is under way. */
	enum view view;
	struct walk *walk;
};

/* survey.c */
int survey_take(struct pass *pass);

/* sets.c: turns the sets whose elements are known for the length of a lease into constant ones. */
void sets_freeze(struct pass *pass);

/* path.c */
/* Fills in pass.steps and pass.ranks for pass.group. */
int path_find(struct pass *pass);

/* walk.c: the diagram for the packets of @view, and for one that has come as far as @step. */
node_id walk_view(struct pass *pass, enum view view);
node_id walk_step(struct pass *pass, uint32_t step, struct facts facts);
node_id walk_base_chain(struct pass *pass, uint32_t step, struct facts facts);

/* stack.c: what walk_step() does when it has no answer yet. */
node_id walk_step_anew(struct pass *pass, uint32_t step, struct facts facts);

/* facts.c */
enum truth truth_of_conntrack(const struct pass *pass, const struct facts *facts,
			      const struct term *term);
enum truth truth_of_meaning(const struct pass *pass, const struct facts *facts,
			    const struct meaning *meaning);
void facts_assign(const struct pass *pass, struct facts *facts, const struct meaning *meaning);

/* knowledge.c: @base is the base chain from which the packet has come to the rule. */
bool term_reads_tunnel(const struct policy *policy, const struct term *term);
/* Sets @cause if the truth is unknown. */
enum truth truth_of_test(struct pass *pass, const struct chain *base, const struct term *term,
			 const char **cause);
/* The result of a test of one field, if the field is @value. */
bool test_holds(const struct policy *policy, const struct term *term, u128 value);
/* Notes the assumptions needed because of the way that nft compiles the rule. */
void rely_for_rule(struct pass *pass, const struct chain *base, const struct rule *rule);

/* addresses.c */
int addresses_find(struct pass *pass);

/* Where to go for each kind of address. */
struct by_address {
	node_id local, special, ordinary;
};

/* Tests the source or the destination, in the @families. @at gives the origin and the rank. */
node_id test_address(struct pass *pass, struct condition at, unsigned int families, bool of_source,
		     struct by_address next);
bool meaning_tests_address(const struct meaning *meaning);
/* The diagram for such a test, in a rule that has come from @base. */
node_id test_address_type(struct pass *pass, struct condition at, const struct chain *base,
			  const struct meaning *meaning, node_id yes, node_id no);

/* dnat.c */
/* Where a packet goes on after a DNAT in the chain of step @index, or 0 if that is not known. */
uint32_t dnat_next_step(const struct pass *pass, uint32_t index);
unsigned int dnat_families(const struct nat_target *target);
node_id dnat_route(const struct pass *pass, const struct nat_target *target,
		   struct by_address next);
/* For a term that XDP could test, had the packet kept its destination. */
enum truth truth_after_dnat(const struct pass *pass, const struct chain *base,
			    const struct nat_target *target, const struct term *term);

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
node_id guard_fragments(struct pass *pass, node_id of_fragments, node_id of_whole);
/* Passes the packets for which the walks are not valid, and gives the others to @rest. */
node_id guard_walks(struct pass *pass, node_id rest);

/* terms.c: without memory, these set diagram.no_memory. */
/* The term "@operand is among @values". */
struct term test_make(struct pass *pass, struct operand operand, struct values values);
struct term test_of_value(struct pass *pass, enum field_id field, u128 value);
struct term test_of_either(struct pass *pass, enum field_id field, u128 one, u128 other);

enum segment {
	SEGMENT_SYN = 1, /* with no ACK, FIN or RST */
	SEGMENT_ACK = 2, /* with no SYN, FIN or RST */
};

struct term test_of_segment(struct pass *pass, unsigned int segments);
struct term test_negated(struct term test);
/* A condition that only the filter has. It is false if the group's families lack a field. */
condition_id condition_make(struct pass *pass, struct condition at, const struct term *tests,
			    uint32_t n_tests);
#define CONDITION(pass, at, ...)                                       \
	condition_make(pass, at, (const struct term[]){ __VA_ARGS__ }, \
		       sizeof((struct term[]){ __VA_ARGS__ }) / sizeof(struct term))
/* True for the packets of the @families. */
condition_id condition_of_families(struct pass *pass, struct condition at, unsigned int families);

/* The elements of a verdict map that share a verdict, as a test of the map's key. */
struct branch {
	struct term test, verdict;
	VEC(struct range) elements;
};

struct branches {
	struct branch *at;
	size_t count, room;
};

/* Returns NULL if there is no memory. branch_test() gives the test for the key of @lookup. */
const struct branches *map_branches(struct pass *pass, const struct term *lookup);
struct term branch_test(const struct branch *branch, const struct term *lookup);

/* chains.c */
/* A rule of the filter. In a jump, .chain indexes draft.chains. */
struct draft_rule {
	struct provenance origin;
	condition_id condition;
	enum lookup lookup;
	bool is_limited; /* it applies only beyond the reject rate */
	struct term verdict;
};

struct draft_chain {
	const struct chain *origin;
	VEC(struct draft_rule) rules;
	unsigned int height;
	uint32_t written; /* 1 + its index in the new policy, or 0 */
};

/* The chains for one diagram. The last is the base chain. */
struct draft {
	VEC(struct draft_chain) chains;
	VEC(struct leaf) leaves; /* all that it carries out */
	enum verdict policy;
};

int draft_chains(struct pass *pass, node_id root, struct draft *draft);

/* output.c */
int output_begin(struct pass *pass);
int output_add(struct pass *pass, struct draft *draft);
/* Replaces the policy's tables, chains and sets with those that were added. */
void output_end(struct pass *pass);

/* report.c */
void loss_add(struct pass *pass, const char *cause, struct place place);
/* The same, during a walk. */
void loss_note(struct pass *pass, const char *cause, struct place place);
void summary_count(struct pass *pass, const struct draft *draft);
/* Completes pass.summary, and gives the warnings. @hooks has a bit for each that has a judge. */
void report(struct pass *pass, const struct compile_options *options, unsigned int hooks);

static inline struct chain_survey *survey_of(const struct pass *pass, const struct chain *chain)
{
	return &pass->survey.chains[chain - pass->policy->chains.at];
}

static inline bool is_in_partial_set(const struct pass *pass, const struct term *term)
{
	return term->kind == TERM_IN_SET && pass->survey.sets[term->set].is_partial;
}

static inline const struct nat_target *target_of(const struct pass *pass, const struct facts *facts)
{
	return &pass->policy->unsupported_terms.at[facts->dnat - 1].meaning.target;
}

static inline enum table_family family_of(const struct policy *policy, const struct chain *chain)
{
	return policy->tables.at[chain->table].family;
}

/* Whether the walk is of packets that have no connection yet, so that no earlier NAT applies. */
static inline bool view_is_new(enum view view)
{
	return view == VIEW_SYN || view == VIEW_MISS;
}
