/* The graph from which a plan is laid out. Equal nodes are shared.
 *
 * A target is a plain action, or TARGET_NODE plus a node's index. Functions that return a target
 * return a negative errno on failure. They also pass on an errno given as a target, so calls can
 * nest. */
#pragma once

#include "compiler/base/diag.h"
#include "compiler/base/digest.h"
#include "compiler/plan/search.h"

#define TARGET_NODE (1 << 30)

/* The cost of the slowest path from a node to an action, and the source lines that it spans. */
struct path_cost {
	uint32_t steps;
	const struct place *first, *last;
};

struct node {
	struct routine_shape shape;
	int arg[ROUTINE_ARGS]; /* with targets in place of refs */
	struct search_depth depth;
	struct cuts cuts; /* its further targets; only a search and a pick use .from */
	struct path_cost cost;
};

/* Set .data.arena and zero the rest. */
struct graph {
	struct plan_data data;
	VEC(struct node) nodes;
	struct digest_map numbers;
	const struct place *place; /* of the rule being planned, or NULL */
};

static inline bool target_is_node(int target)
{
	return target & TARGET_NODE;
}

static inline struct node *graph_node(const struct graph *graph, int target)
{
	return &graph->nodes.at[target - TARGET_NODE];
}

/* These enumerate a node's exits: the targets that a packet can go to from it. */
size_t node_count_exits(const struct node *node);
int node_exit(const struct node *node, size_t index);

/* Finds or adds @node, with a copy of its cuts. */
int graph_add(struct graph *graph, struct node node);
/* Adds a node that is never shared. graph_add_cut() gives it its cuts later. */
int graph_reserve(struct graph *graph, struct routine_shape shape);
int graph_add_cut(struct graph *graph, int node, struct cut cut);

int graph_range(struct graph *graph, unsigned int word, uint32_t lo, uint32_t hi, int inside,
		int outside);
/* Adds a branch on the value of @n_words words from @word. */
int graph_branch(struct graph *graph, unsigned int word, unsigned int n_words, struct cuts cuts);
int graph_derive(struct graph *graph, struct op op, unsigned int word, int next);
int graph_set(struct graph *graph, unsigned int word, uint32_t value, int next);
/* Adds a node that stores the target @saved for the ROUTINE_RESUME node @resume. */
int graph_save(struct graph *graph, int resume, int saved, int next);
/* Adds a node that runs @search on the words from @word, and stores the result in word @target. */
int graph_lookup(struct graph *graph, const struct search *search, unsigned int word,
		 unsigned int target, int next);

struct path_cost graph_cost(const struct graph *graph, int target);
/* Returns the cost of path @before followed by path @after. */
struct path_cost cost_join(struct path_cost before, struct path_cost after);
