/* Writes a policy as nftables text that reads back as the same policy. */
#pragma once

#include "compiler/base/text.h"
#include "compiler/formats/print/selection.h"

/* Is told where each rule was printed. A rule's body is its text without the comment. Rules that
 * mean the same have the same body. */
struct print_observer {
	void (*rule_printed)(void *context, const struct chain *chain, const struct rule *rule,
			     size_t offset, size_t body_length);
	void *context;
	bool shows_handles;						 /* in comments */
	bool (*is_printed)(const struct policy *policy, uint32_t table); /* NULL: all are */
	const struct selection *only;					 /* NULL: everything */
};

/* The text is printed table by table. Base chains with the same hook and priority run in an order
 * that depends on the text. Chains that this grouping would reorder are printed last, in reopened
 * tables. */
bool chain_is_printed_last(const struct policy *policy, const struct chain *chain);

/* @part is a table's index, or the number of tables for the chains that are printed last. */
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

/* @term is a verdict, or the value of a verdict map. */
void verdict_print(struct text *out, const struct policy *policy, const struct term *term);

/* Without its comment. */
void rule_body_print(struct text *out, const struct policy *policy, const struct rule *rule);

/* Prints the body that is hashed for a counter's identity, which must never change between
 * versions. Prints nothing and returns false if it equals the usual body. */
bool rule_identity_print(struct text *out, const struct policy *policy, const struct rule *rule);

/* @observer may be NULL. */
void policy_print(const struct policy *policy, struct text *out,
		  const struct print_observer *observer);

/* One rule, with its comment. */
void rule_print(struct text *out, const struct policy *policy, const struct rule *rule);
