#include "compiler/plan/layout.h"

#include "compiler/plan/order.h"

struct layout {
	struct graph *graph;
	struct plan_data *data;
	struct order order;
	struct routine *routines;
	plan_ref *ref_of_node;
	VEC(uint16_t) successors;
};

static int results_write(struct plan_data *data, struct node *node)
{
	const int offset = data_add(data, node->cuts.count * sizeof(plan_ref));

	TRY(offset);
	node->arg[ARG_A] = offset;
	for (size_t i = 0; i < node->cuts.count; i++)
		((int *)(data->bytes.at + offset))[i] = node->cuts.at[i].target;
	return data_note_targets(data, offset, node->cuts.count, sizeof(plan_ref));
}

static int candidates_write(struct plan_data *data, struct node *node)
{
	int offset = data_add(data, node->cuts.count * sizeof(struct candidate));

	TRY(offset);
	node->arg[ARG_A] = offset;
	vec_for_each(cut, &node->cuts) {
		*(struct candidate *)(data->bytes.at + offset) =
			(struct candidate){ cut->target, cut->from,
					    (cut->from >> 32) * sizeof(uint32_t) };
		offset += sizeof(struct candidate);
	}
	return data_note_targets(data, node->arg[ARG_A], node->cuts.count,
				 sizeof(struct candidate));
}

/* Writes the tables that a node needs besides its arguments. */
static int tables_write(struct plan_data *data, struct node *node)
{
	struct search search;

	if (node->shape.kind == ROUTINE_FOREST)
		return results_write(data, node);
	if (node->shape.kind == ROUTINE_PICK)
		return candidates_write(data, node);
	if (node->shape.kind != ROUTINE_SEARCH)
		return 0;
	TRY(search_write(&search, data, node->cuts, node->shape.n_words, true));
	node->arg[ARG_A] = (int)search.root;
	node->depth = search.depth;
	return 0;
}

static void routine_admit(struct routine *routine, const struct node *node)
{
	for (int arg = 0; arg < ROUTINE_ARGS; arg++)
		routine->varies |= (routine->arg[arg] != (uint32_t)node->arg[arg]) << arg;
	for (int tag = 0; tag < TAG_FIRST_ROUTINE; tag++)
		routine->depth.of_tag[tag] =
			MAX(routine->depth.of_tag[tag], node->depth.of_tag[tag]);
}

/* A record comes just before its node's tables, so that they share a cache line. */
static int routine_write(struct layout *layout, uint32_t index)
{
	const struct slice members = layout->order.routines.at[index];
	struct routine *routine = &layout->routines[index];
	struct plan_data *data = layout->data;

	for (uint32_t i = members.first; i < slice_end(members); i++) {
		struct node *node = &layout->graph->nodes.at[layout->order.nodes[i]];
		const int record = members.count > 1 ? data_add(data, sizeof(node->arg)) : 0;

		TRY(record);
		TRY(tables_write(data, node));
		layout->ref_of_node[layout->order.nodes[i]] =
			ref_to(TAG_FIRST_ROUTINE + index, record);
		if (i == members.first) {
			routine->shape = node->shape;
			memcpy(routine->arg, node->arg, sizeof(routine->arg));
		}
		routine_admit(routine, node);
		if (members.count == 1)
			break;
		memcpy(data->bytes.at + record, node->arg, sizeof(node->arg));
		if (routine_count_refs(node->shape.kind))
			TRY(data_note_targets(data, record, routine_count_refs(node->shape.kind),
					      sizeof(plan_ref)));
	}
	return 0;
}

/* Actions and refs to tables stay as they are. */
static plan_ref ref_of(const struct layout *layout, uint32_t target)
{
	if (target & REF_GOES_ON || !target_is_node((int)target))
		return target;
	return layout->ref_of_node[target - TARGET_NODE];
}

static int routine_link(struct layout *layout, uint32_t index)
{
	const struct slice members = layout->order.routines.at[index];
	struct routine *routine = &layout->routines[index];
	bool follows[ROUTINES_MAX] = { 0 };

	for (unsigned int arg = 0; arg < routine_count_refs(routine->shape.kind); arg++)
		routine->arg[arg] = ref_of(layout, routine->arg[arg]);
	for (uint32_t i = members.first; i < slice_end(members); i++) {
		const struct node *node = &layout->graph->nodes.at[layout->order.nodes[i]];

		for (size_t j = 0; j < node_count_exits(node); j++) {
			const plan_ref exit = ref_of(layout, node_exit(node, j));

			if (exit & REF_GOES_ON)
				follows[ref_tag(exit) - TAG_FIRST_ROUTINE] = true;
			else
				routine->concludes = true;
		}
	}
	routine->first_successor = layout->successors.count;
	for (size_t next = 0; next < layout->order.routines.count; next++)
		if (follows[next])
			TRY(vec_push(layout->data->arena, &layout->successors, next));
	routine->n_successors = layout->successors.count - routine->first_successor;
	return 0;
}

static uint32_t fixed_words_read(const struct routine *routine)
{
	const struct routine_shape *shape = &routine->shape;
	u128 words = 0;

	if (shape->kind == ROUTINE_RANGE || shape->kind == ROUTINE_SEARCH ||
	    shape->kind == ROUTINE_LOOKUP)
		words = low_bits(MAX(shape->n_words, 1)) << shape->word;
	else if (shape->kind == ROUTINE_DERIVE && shape->code == OP_MASK &&
		 (routine->arg[ARG_A] || routine->varies & 1u << ARG_A))
		words = 1ULL << shape->selector;
	return words & low_bits(KEY_ETHERTYPE + 1);
}

int plan_lay_out(struct plan_header *header, struct image *parts, struct graph *graph,
		 const int *entries)
{
	struct plan_data *data = &graph->data;
	struct layout layout = { graph, data };

	TRY(order_find(&layout.order, graph, entries));
	layout.routines = arena_new(data->arena, struct routine, layout.order.routines.count);
	layout.ref_of_node = arena_new(data->arena, plan_ref, graph->nodes.count);
	if (!layout.routines || !layout.ref_of_node)
		return -ENOMEM;
	for (uint32_t i = 0; i < layout.order.routines.count; i++)
		TRY(routine_write(&layout, i));
	for (uint32_t i = 0; i < layout.order.routines.count; i++) {
		TRY(routine_link(&layout, i));
		header->words |= fixed_words_read(&layout.routines[i]);
	}
	vec_for_each(run, &data->targets) {
		for (uint32_t i = 0; i < run->count; i++) {
			plan_ref *ref =
				(plan_ref *)(data->bytes.at + run->offset + i * run->stride);

			*ref = ref_of(&layout, *ref);
		}
	}
	for (int family = 0; family < FAMILIES; family++)
		header->entry[family] = ref_of(&layout, entries[family]);
	IMAGE_SET_ARRAY(parts->routines, layout.routines, layout.order.routines.count);
	IMAGE_SET_ARRAY(parts->successors, layout.successors.at, layout.successors.count);
	IMAGE_SET_ARRAY(parts->plan_data, data->bytes.at, data->bytes.count);
	IMAGE_SET_ARRAY(parts->plan_refs, data->targets.at, data->targets.count);
	return 0;
}
