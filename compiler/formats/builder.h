/* The functions with which a reader adds rules to a policy: rule_begin(), then terms, then
 * rule_end(). */
#pragma once

#include "compiler/model/policy.h"

#define POLICY_RULES_MAX (1u << 24)

/* Set .policy and .diag. A call that fails has filled in the diagnostic. */
struct builder {
	struct policy *policy;
	struct diag *diag;
	uint32_t chain; /* where rules go */
	struct rule rule;
	uint16_t whole_field[FIELDS_WITH_INNER]; /* 1 + index of its unmasked operand, or 0 */
};

#define builder_push(builder, vec, ...)                                                            \
	(vec_push(&(builder)->policy->arena, vec, __VA_ARGS__) ? diag_no_memory((builder)->diag) : \
								 0)

/* Adds the table and the chain of a bare list, which accepts by default. */
int builder_begin_bare_list(struct builder *builder, struct place place);

void rule_begin(struct builder *builder, struct place place);
/* Gives the rule the next number, unless the caller has set .rule.number to share one. */
int rule_end(struct builder *builder);

int rule_add_term(struct builder *builder, struct term term);
/* Adds @term, a TERM_MATCH or TERM_IN_SET, with @operand as what it reads. */
int rule_add_test(struct builder *builder, struct operand operand, struct term term);
/* The same for a term with a set, whose key may be a concatenation. */
int rule_add_keyed(struct builder *builder, const struct operand *key, unsigned int n_keys,
		   struct term term);
/* The strings given to these two must last as long as the policy. */
int rule_add_string(struct builder *builder, enum term_kind kind, const char *string);
int rule_add_unsupported(struct builder *builder, struct unsupported unsupported);
int rule_add_range(struct builder *builder, enum field_id field, struct range range);
/* Adds a match on the connection's state being one of @states, or with @negated none of them. */
int rule_add_ct_states(struct builder *builder, unsigned int states, bool negated);

/* Copies the cause of the error in @diag, without its place and advice, for an unsupported term. */
void cause_of_error(const struct diag *diag, char *cause, size_t size);

/* Returns @operand's index in the policy, adding it if it is new, or a negative errno. */
int builder_intern_operand(struct builder *builder, struct operand operand);
/* Normalises the ranges pushed on the policy's pool from @first on, for use in a term. */
struct slice builder_close_ranges(struct builder *builder, size_t first);

static inline struct operand operand_of(enum field_id field)
{
	return (struct operand){ low_bits(fields[field].width_bits), field };
}
