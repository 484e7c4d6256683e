/* Compiles statements, the terms that keep state or change something, into ops. A statement runs
 * for the packets that passed every term to its left. The lowering knows statements only through
 * these functions. */
#pragma once

#include "compiler/emit/ops.h"
#include "compiler/model/term_traits.h"
#include "maps/statement.h"

/* One use of a term in one family. A term may have many uses, which share its state. */
struct statement {
	const struct policy *policy;
	const struct rule *rule;
	const struct term *term;
	enum family family;
	uint32_t counter;      /* counts the packets that match the whole rule */
	action_word otherwise; /* continues with the next rule */
};

/* Fills in the op and parameters of a statement, without writing them to the tables. If the
 * statement is false the op goes to .otherwise, and else to the next op. An OP_GOTO has no
 * parameters.
 *
 * The op assumes that the packet has the term's operands. The key of a TERM_SET_UPDATE must be in
 * @key_words words from KEY_SCRATCH, each part in whole words, most significant first.
 *
 * Adds the statement's dynset or device to the emitter if it is new. Fails as an engine's build
 * does. */
int statement_describe(struct emitter *emitter, const struct statement *statement,
		       unsigned int key_words, struct op *op, struct statement_params *params);

/* Likewise fills in the parameters of an OP_FIND, which looks up such a key in a live set. */
int live_lookup_describe(struct emitter *emitter, const struct policy *policy,
			 const struct set *set, unsigned int key_words,
			 struct statement_params *params);

/* Appends the op of a statement. */
int statement_write(struct op_list *ops, const struct statement *statement, unsigned int key_words);

/* Appends ops that look up such a key in a live set, and store LOOKUP_HIT or LOOKUP_MISS in key
 * word @answer. If the packet lacks a part of the key, the answer is meaningless and is not
 * used. */
int live_lookup_write(struct op_list *ops, const struct policy *policy, const struct set *set,
		      unsigned int key_words, unsigned int answer);
