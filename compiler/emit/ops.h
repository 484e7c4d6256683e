/* Collects a list of ops, and writes it to the tables. */
#pragma once

#include "compiler/model/policy.h"

/* Set .emitter and zero the rest. Other data may be added to the tables while the list grows. */
struct op_list {
	struct emitter *emitter;
	VEC(struct op) ops;
};

int ops_add(struct op_list *list, struct op op);

/* Writes the list, empties it, and sets @action to the word that runs it. */
int ops_finish(struct op_list *list, action_word *action);

/* Records a relocation for @count action words at @offset. Offsets must ascend from call to
 * call. */
int ops_relocate(struct emitter *emitter, uint32_t offset, uint32_t count);
