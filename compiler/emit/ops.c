#include "compiler/emit/ops.h"

#include "compiler/emit/emit.h"

int ops_add(struct op_list *list, struct op op)
{
	return vec_push(&list->emitter->arena, &list->ops, op);
}

int ops_relocate(struct emitter *emitter, uint32_t offset, uint32_t count)
{
	return vec_push(&emitter->arena, &emitter->relocations,
			(struct image_relocation){ offset, count });
}

static bool names_action(const struct op *op)
{
	if (op->code >= OP_FIRST_STATEMENT)
		return op->action;
	return op->code == OP_COUNT || op->code == OP_GOTO || op->code == OP_CALL ||
	       op->code == OP_ENTER || op->code == OP_HOLD || op->code == OP_SKIP;
}

/* Whether the first release lacks the op, or would read it from another header. */
static bool op_is_newer(const struct op *op)
{
	return op->code == OP_RANDOM ||
	       ((op->code == OP_LOAD || op->code == OP_EXISTS) && op->origin > FROM_LEASE);
}

int ops_finish(struct op_list *list, action_word *action)
{
	uint32_t offset;

	TRY(tables_add_copy(&list->emitter->tables, list->ops.at,
			    list->ops.count * sizeof(struct op), sizeof(struct op), &offset));
	*action = action_running(offset);
	vec_for_each(op, &list->ops) {
		list->emitter->asks_conntrack |= op->code == OP_CONNTRACK;
		list->emitter->has_newer_ops |= op_is_newer(op);
		if (names_action(op))
			TRY(ops_relocate(list->emitter, offset + offsetof(struct op, action), 1));
		offset += sizeof(*op);
	}
	list->ops.count = 0;
	return 0;
}
