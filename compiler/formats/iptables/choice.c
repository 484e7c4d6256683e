/* Chooses the chains to load: PREROUTING and INPUT, or those of --chain, and all chains that they
 * reach. */
#include "compiler/formats/iptables/reader.h"
#include "compiler/model/conntrack.h"

/* What a chain, with those that it leads to, may do to a packet. */
enum chain_effect {
	CHAIN_EFFECT_DECIDES = 1, /* drops it, or takes it away */
	CHAIN_EFFECT_ALTERS = 2,
	CHAIN_EFFECT_UNSUPPORTED = 4, /* something that cannot be translated */
	CHAIN_EFFECT_UNTRACKS = 8,
	CHAIN_EFFECTS_KNOWN = 16,
};

/* iptables-legacy has no limit on the depth. */
static int give_up_jump(struct ipt_reader *reader, const struct rule *rule, struct term *jump)
{
	struct policy *policy = reader->builder.policy;
	const struct unsupported unsupported = { UNSUPPORTED_VERDICT, .place = rule->place,
						 .cause = "the jumps nest too deep",
						 .cure = "merge some chains",
						 .meaning = MEANING_UNKNOWN };

	*jump = (struct term){ TERM_UNSUPPORTED, .unsupported = policy->unsupported_terms.count };
	return builder_push(&reader->builder, &policy->unsupported_terms, unsupported);
}

/* @heights holds 1 + the depth of the jumps below a chain, once that is known. */
static int follow(struct ipt_reader *reader, struct chain *chain, unsigned int depth,
		  uint8_t *heights)
{
	struct policy *policy = reader->builder.policy;
	uint8_t height = 1;

	vec_for_each(rule, &chain->rules) {
		struct term *last = &policy->terms.at[rule->terms.first + rule->terms.count - 1];

		if (last->kind != TERM_JUMP && last->kind != TERM_GOTO)
			continue;
		if (depth + MAX(heights[last->chain], 1) > JUMP_DEPTH_MAX && reader->from_kernel) {
			TRY(give_up_jump(reader, rule, last));
			continue;
		}
		if (depth + MAX(heights[last->chain], 1) > JUMP_DEPTH_MAX)
			return diag_fail_at(reader->builder.diag, rule->place,
					    "the jumps make a loop, or nest deeper than %d" HELP
					    "remove the jump that leads back, or merge chains",
					    JUMP_DEPTH_MAX);
		if (!heights[last->chain])
			TRY(follow(reader, &policy->chains.at[last->chain], depth + 1, heights));
		height = MAX(height, heights[last->chain] + 1);
	}
	heights[chain - policy->chains.at] = height;
	return 0;
}

static unsigned int chain_effects_of_unsupported(const struct unsupported *unsupported)
{
	if (unsupported->kind == UNSUPPORTED_VERDICT || unsupported->kind == UNSUPPORTED_REJECT)
		return CHAIN_EFFECT_UNSUPPORTED | CHAIN_EFFECT_DECIDES;
	if (unsupported->kind == UNSUPPORTED_NAT || unsupported->kind == UNSUPPORTED_REWRITE)
		return CHAIN_EFFECT_UNSUPPORTED | CHAIN_EFFECT_ALTERS;
	if (unsupported->kind == UNSUPPORTED_NOTRACK)
		return CHAIN_EFFECT_UNSUPPORTED | CHAIN_EFFECT_UNTRACKS;
	return CHAIN_EFFECT_UNSUPPORTED;
}

/* @known holds the result for each chain that has been here. */
static unsigned int chain_effects_of(const struct policy *policy, uint32_t index, uint8_t *known)
{
	const struct chain *chain = &policy->chains.at[index];
	unsigned int chain_effects =
		CHAIN_EFFECTS_KNOWN | (chain->policy == VERDICT_DROP ? CHAIN_EFFECT_DECIDES : 0);

	if (known[index])
		return known[index];
	vec_for_each(rule, &chain->rules) {
		for (uint32_t i = 0; i < rule->terms.count; i++) {
			const struct term *term = &policy->terms.at[rule->terms.first + i];

			if (term->kind == TERM_JUMP || term->kind == TERM_GOTO)
				chain_effects |= chain_effects_of(policy, term->chain, known);
			else if (term->kind == TERM_UNSUPPORTED)
				chain_effects |= chain_effects_of_unsupported(
					&policy->unsupported_terms.at[term->unsupported]);
			else if (term_reads_conntrack(policy, term))
				chain_effects |= CHAIN_EFFECT_UNSUPPORTED;
			else if (term->kind == TERM_SET_DSCP)
				chain_effects |= CHAIN_EFFECT_ALTERS;
			else if (term->kind == TERM_VERDICT && term->verdict == VERDICT_DROP)
				chain_effects |= CHAIN_EFFECT_DECIDES;
		}
	}
	known[index] = chain_effects;
	return chain_effects;
}

static bool is_used(const struct chain *chain)
{
	return chain->rules.count || chain->policy == VERDICT_DROP;
}

struct choice {
	const struct read_options *options;
	uint8_t *chain_effects; /* by chain */
	bool drops;		/* some PREROUTING or INPUT chain may */
	bool has_later_rules;	/* in INPUT or FORWARD */
};

/* A PREROUTING chain that XDP cannot run, such as one that sets marks, is left out if no verdict
 * depends on it. Otherwise it is chosen, so that the compiler refuses it and names the line. */
static bool needs_prerouting(const struct choice *choice, const struct chain *chain,
			     unsigned int chain_effects)
{
	if (!is_used(chain))
		return false;
	/* To a lookup, a packet that the firewall does not track is new. */
	if (chain_effects & CHAIN_EFFECT_UNTRACKS && choice->options->conntrack &&
	    !choice->options->for_prefilter)
		chain_effects |= CHAIN_EFFECT_ALTERS;
	if (chain_effects & CHAIN_EFFECT_DECIDES ||
	    (chain_effects & CHAIN_EFFECT_ALTERS && choice->drops))
		return true;
	if (chain_effects & CHAIN_EFFECT_UNSUPPORTED)
		return !choice->has_later_rules;
	return chain->type != CHAIN_NAT;
}

static bool is_chosen(const struct choice *choice, const struct chain *chain,
		      unsigned int chain_effects)
{
	const struct read_options *options = choice->options;

	if (chain->hook == HOOK_NONE || (chain->type == CHAIN_NAT && !chain->rules.count))
		return false;
	for (size_t i = 0; i < options->n_chains; i++)
		if (!strcmp(chain->name, options->chains[i]))
			return true;
	if (options->n_chains)
		return false;
	return chain->hook == HOOK_INPUT ||
	       (chain->hook == HOOK_PREROUTING && needs_prerouting(choice, chain, chain_effects));
}

int ipt_choose_chains(struct ipt_reader *reader, const struct read_options *options)
{
	struct policy *policy = reader->builder.policy;
	const size_t count = policy->chains.count;
	uint8_t *heights = arena_new(&reader->ipsets.arena, uint8_t, count);
	struct choice choice = { options, arena_new(&reader->ipsets.arena, uint8_t, count) };

	if (!heights || !choice.chain_effects)
		return diag_no_memory(reader->builder.diag);
	for (uint32_t i = reader->first_chain; i < count; i++) {
		struct chain *chain = &policy->chains.at[i];

		if (chain->hook == HOOK_NONE)
			continue;
		TRY(follow(reader, chain, 0, heights));
		if (chain->hook <= HOOK_INPUT)
			choice.drops |= chain_effects_of(policy, i, choice.chain_effects) &
					CHAIN_EFFECT_DECIDES;
		if (chain->hook == HOOK_INPUT || chain->hook == HOOK_FORWARD)
			choice.has_later_rules |= is_used(chain);
	}
	if (reader->from_kernel)
		return 0;
	memset(heights, 0, count);
	for (uint32_t i = 0; i < count; i++)
		if (is_chosen(&choice, &policy->chains.at[i], choice.chain_effects[i]))
			TRY(follow(reader, &policy->chains.at[i], 0, heights));
	for (size_t i = 0; i < count; i++)
		policy->chains.at[i].unchosen = !heights[i];
	return 0;
}
