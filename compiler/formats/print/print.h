/* Writes a policy as nftables text that reads back as the same policy. */
#pragma once

#include "compiler/base/text.h"
#include "compiler/model/policy.h"

/* Told where in the text each rule went. Rules that mean the same have the same body, which is
 * the rule without its comment. */
struct print_observer {
	void (*rule_printed)(void *context, const struct chain *chain, const struct rule *rule,
			     size_t offset, size_t body_length);
	void *context;
	bool shows_handles; /* in comments */
};

/* The text goes table by table. Base chains that tie in hook and priority take their turns from its
 * order, so those that this would reorder come last, and their tables are opened again. */
bool chain_is_printed_last(const struct policy *policy, const struct chain *chain);

/* @part is a table, or their count for the last chains. */
static inline bool chain_is_printed_in(const struct policy *policy, const struct chain *chain,
				       uint32_t part)
{
	if (part == policy->tables.count)
		return chain_is_printed_last(policy, chain);
	return chain->table == part && !chain->unchosen && !chain_is_printed_last(policy, chain);
}

/* In the order of the text. */
#define for_each_printed_chain(chain, policy)                           \
	for (uint32_t part = 0; part <= (policy)->tables.count; part++) \
		vec_for_each(chain, &(policy)->chains)                  \
			if (chain_is_printed_in(policy, chain, part))

/* Without its comment. */
void rule_body_print(struct text *out, const struct policy *policy, const struct rule *rule);

/* The body that a counter's identity is a hash of, which no version may change. Prints nothing and
 * returns false if that is the usual body. */
bool rule_identity_print(struct text *out, const struct policy *policy, const struct rule *rule);

/* @observer may be NULL. */
void policy_print(const struct policy *policy, struct text *out,
		  const struct print_observer *observer);

/* One rule, with its comment. */
void rule_print(struct text *out, const struct policy *policy, const struct rule *rule);
