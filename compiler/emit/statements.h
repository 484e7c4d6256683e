/* Effects: the statements that keep state or change something. The lowering runs one for the
 * packets that passed every term to its left, and knows of it only what these functions say. */
#pragma once

#include "compiler/emit/ops.h"
#include "compiler/model/term_traits.h"
#include "maps/statement.h"

/* One use of a term in one family. A term may have many, which share its state. */
struct statement {
	const struct policy *policy;
	const struct rule *rule;
	const struct term *term;
	enum family family;
	uint32_t counter;      /* of the packets that pass the whole rule */
	action_word otherwise; /* goes on with the next rule */
};

/* Gives the op of an effect and its parameters, and writes neither to the tables. The op takes
 * .otherwise if the effect is false, and else runs on; an OP_GOTO has no parameters. The packet
 * has the term's operands, and the key of a TERM_SET_UPDATE is in @key_words words from
 * KEY_SCRATCH: each part in whole words, most significant first. Adds the effect's store or device
 * to the emitter, unless it is there. Fails as an engine's build does. */
int statement_describe(struct emitter *emitter, const struct statement *statement,
		       unsigned int key_words, struct op *op, struct statement_params *params);

/* The same for the OP_FIND that looks up such a key in a live set. */
int live_lookup_describe(struct emitter *emitter, const struct policy *policy,
			 const struct set *set, unsigned int key_words,
			 struct statement_params *params);

/* Appends the op of an effect. */
int statement_write(struct op_list *ops, const struct statement *statement, unsigned int key_words);

/* Appends ops that look up such a key in a live set, and store LOOKUP_HIT or LOOKUP_MISS in key
 * word @answer. The key is nonsense if the packet lacks a part of it, and the answer unused. */
int live_lookup_write(struct op_list *ops, const struct policy *policy, const struct set *set,
		      unsigned int key_words, unsigned int answer);
