/* A list of ops on its way into the tables. */
#pragma once

#include "compiler/model/policy.h"

/* Starts zeroed, but for .emitter. Other bytes may go into the tables while it grows. */
struct op_list {
	struct emitter *emitter;
	VEC(struct op) ops;
};

int ops_add(struct op_list *list, struct op op);

/* Writes the list, empties it, and sets @action to the word that runs it. */
int ops_finish(struct op_list *list, action_word *action);

/* Notes that the tables hold @count action words at @offset, which is past all earlier ones. */
int ops_relocate(struct emitter *emitter, uint32_t offset, uint32_t count);
