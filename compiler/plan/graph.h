/* The graph that becomes a plan. Equal nodes are one node.
 *
 * A target is a plain action, or TARGET_NODE with a node's index. The functions that give one give
 * a negative errno on failure and pass on any that they are given, so that calls can nest. */
#pragma once

#include "compiler/base/diag.h"
#include "compiler/base/digest.h"
#include "compiler/plan/search.h"

#define TARGET_NODE (1 << 30)

/* What the dearest way from a node to an action costs, and the lines that it passes. */
struct path_cost {
	uint32_t steps;
	const struct place *first, *last;
};

struct node {
	struct routine_shape shape;
	int arg[ROUTINE_ARGS]; /* with targets in place of refs */
	struct search_depth depth;
	struct cuts cuts; /* its further targets; .from matters to a search and a pick */
	struct path_cost cost;
};

/* Starts zeroed, but for .data.arena. */
struct graph {
	struct plan_data data;
	VEC(struct node) nodes;
	struct digest_map numbers;
	const struct place *place; /* of the rule that new nodes serve, or NULL */
};

static inline bool target_is_node(int target)
{
	return target & TARGET_NODE;
}

static inline struct node *graph_node(const struct graph *graph, int target)
{
	return &graph->nodes.at[target - TARGET_NODE];
}

/* The targets that a packet can go to from @node, by index. */
size_t node_count_exits(const struct node *node);
int node_exit(const struct node *node, size_t index);

/* Finds or adds @node, with a copy of its cuts. */
int graph_add(struct graph *graph, struct node node);
/* Adds a node that is like no other, and gets its cuts later. */
int graph_reserve(struct graph *graph, struct routine_shape shape);
int graph_add_cut(struct graph *graph, int node, struct cut cut);

int graph_range(struct graph *graph, unsigned int word, uint32_t lo, uint32_t hi, int inside,
		int outside);
/* Sends a packet on by the value in @n_words words from @word. */
int graph_branch(struct graph *graph, unsigned int word, unsigned int n_words, struct cuts cuts);
int graph_derive(struct graph *graph, struct op op, unsigned int word, int next);
int graph_set(struct graph *graph, unsigned int word, uint32_t value, int next);
/* Stores @saved in the word of the ROUTINE_RESUME @resume. */
int graph_save(struct graph *graph, int resume, int saved, int next);
/* Stores in word @target what @search gives for the words from @word. */
int graph_lookup(struct graph *graph, const struct search *search, unsigned int word,
		 unsigned int target, int next);

struct path_cost graph_cost(const struct graph *graph, int target);
/* The cost of one way and then the other. */
struct path_cost cost_join(struct path_cost before, struct path_cost after);
