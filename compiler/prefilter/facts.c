/* What is known of a packet's connection and marks, and how rules read and change that. */
#include <net/if_arp.h>

#include <linux/netfilter/nf_conntrack_common.h>

#include "compiler/prefilter/pass.h"

static const struct bits zero = { .known = UINT32_MAX }, unknown;

static enum truth truth_of_bool(bool holds)
{
	return holds ? TRUTH_ALWAYS : TRUTH_NEVER;
}

enum truth truth_of_conntrack(const struct pass *pass, const struct facts *facts,
			      const struct term *term)
{
	const struct policy *policy = pass->policy;
	const unsigned int possible = facts->states ?: CT_ANY;
	unsigned int states;

	if (term->kind != TERM_MATCH)
		return TRUTH_UNKNOWN;
	if (term_operand(policy, term, 0)->field == FIELD_CT_CONFIRMED) {
		if (pass->view != VIEW_MISS || term->negated || term->ranges.count != 1)
			return TRUTH_UNKNOWN;
		if (policy->ranges.at[term->ranges.first].lo)
			return TRUTH_NEVER;
		return possible & ~STATES_WITH_ENTRY ? TRUTH_UNKNOWN : TRUTH_ALWAYS;
	}
	states = term_ct_states(policy, term) & possible;
	return states && states != possible ? TRUTH_UNKNOWN : truth_of_bool(states);
}

static enum truth truth_of_bits(const struct meaning *meaning, struct bits bits)
{
	if ((bits.value ^ meaning->value) & meaning->mask & bits.known)
		return truth_of_bool(meaning->negated);
	if (meaning->mask & ~bits.known)
		return TRUTH_UNKNOWN;
	return truth_of_bool(meaning_holds(meaning, bits.value));
}

/* A DNAT to the destination that the packet has already sets no bit of the status. */
static struct bits bits_of_entry(const struct pass *pass, const struct facts *facts,
				 enum meaning_subject subject)
{
	if (subject == SUBJECT_CT_MARK)
		return facts->ct_mark;
	if (pass->view == VIEW_WHOLE || pass->view == VIEW_FRAGMENT)
		return unknown;
	if (subject != SUBJECT_CT_STATUS)
		return zero;
	/* A known connection has its NAT bits before its packets come to NAT. */
	if (pass->view == VIEW_UNANSWERED && pass->survey.nat)
		return unknown;
	return (struct bits){ .known = IPS_SEEN_REPLY | IPS_ASSURED |
				       (facts->dnat ? 0 : IPS_NAT_MASK) |
				       (pass->view == VIEW_MISS ? IPS_CONFIRMED : 0) |
				       (facts->states & CT_RELATED ? 0 : IPS_EXPECTED) };
}

static enum truth truth_of_entry(const struct pass *pass, const struct facts *facts,
				 const struct meaning *meaning)
{
	const enum truth without = truth_of_bool(meaning->if_untracked);
	const enum truth with =
		truth_of_bits(meaning, bits_of_entry(pass, facts, meaning->subject));

	if (!facts->states)
		return TRUTH_UNKNOWN;
	if (!(facts->states & STATES_WITH_ENTRY))
		return without;
	return facts->states & ~STATES_WITH_ENTRY && with != without ? TRUTH_UNKNOWN : with;
}

static enum truth truth_of_subject(const struct pass *pass, const struct facts *facts,
				   const struct meaning *meaning)
{
	const struct host_facts *host = pass->host;
	/* Only GRO decrypts before the first hook, and the guards pass what it might. */
	const bool is_plain = host || (pass->view != VIEW_WHOLE && pass->view != VIEW_FRAGMENT);

	switch (meaning->subject) {
	case SUBJECT_MARK:
		return truth_of_bits(meaning, facts->mark);
	case SUBJECT_CT_MARK:
	case SUBJECT_CT_STATUS:
	case SUBJECT_CT_DIRECTION:
		return truth_of_entry(pass, facts, meaning);
	case SUBJECT_IPSEC:
		return truth_of_bits(meaning, is_plain ? zero : unknown);
	case SUBJECT_IIFTYPE:
		/* xdpcls attaches to no other kind. */
		if (meaning_holds(meaning, ARPHRD_ETHER) != meaning_holds(meaning, ARPHRD_LOOPBACK))
			return TRUTH_UNKNOWN;
		return truth_of_bool(meaning_holds(meaning, ARPHRD_ETHER));
	case SUBJECT_BRIDGED:
		return truth_of_bits(meaning, host && !host->shares_link ? zero : unknown);
	default:
		return TRUTH_UNKNOWN;
	}
}

enum truth truth_of_meaning(const struct pass *pass, const struct facts *facts,
			    const struct meaning *meaning)
{
	const enum truth truth =
		meaning->changes ? TRUTH_UNKNOWN : truth_of_subject(pass, facts, meaning);

	return truth == TRUTH_ALWAYS && meaning->partial ? TRUTH_UNKNOWN : truth;
}

static struct bits assigned(struct bits old, const struct facts *facts,
			    enum meaning_subject subject, const struct meaning *meaning)
{
	struct bits operand = { meaning->value, UINT32_MAX }, result;

	if (meaning->subject != subject)
		return unknown;
	if (meaning->source) {
		const struct bits source = meaning->source == SUBJECT_MARK    ? facts->mark :
					   meaning->source == SUBJECT_CT_MARK ? facts->ct_mark :
										unknown;

		operand = (struct bits){ source.value & meaning->value,
					 source.known | ~meaning->value };
	}
	result.known = (old.known | meaning->mask) & operand.known;
	result.value = ((old.value & ~meaning->mask) ^ operand.value) & result.known;
	return result;
}

static struct bits in_common(struct bits one, struct bits other)
{
	const uint32_t known = one.known & other.known & ~(one.value ^ other.value);

	return (struct bits){ one.value & known, known };
}

void facts_assign(const struct pass *pass, struct facts *facts, const struct meaning *meaning)
{
	const struct facts old = *facts;
	/* An assignment to or from the connection's mark does nothing if there is no entry. */
	const bool may_have_entry = !old.states || old.states & STATES_WITH_ENTRY;
	const bool has_entry = old.states && !(old.states & ~STATES_WITH_ENTRY);

	if (meaning_changes(meaning, SUBJECT_MARK) &&
	    pass->survey.reads & SUBJECT_BIT(SUBJECT_MARK)) {
		facts->mark = assigned(old.mark, &old, SUBJECT_MARK, meaning);
		if (meaning->source == SUBJECT_CT_MARK && !has_entry)
			facts->mark = may_have_entry ? in_common(facts->mark, old.mark) : old.mark;
	}
	if (meaning_changes(meaning, SUBJECT_CT_MARK) &&
	    pass->survey.reads & SUBJECT_BIT(SUBJECT_CT_MARK))
		facts->ct_mark = old.states ?
					 assigned(old.ct_mark, &old, SUBJECT_CT_MARK, meaning) :
					 unknown;
}
