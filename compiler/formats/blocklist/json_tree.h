/* Parses one JSON value into an array of nodes, in the order of the text.
 *
 * Jansson's values do not know their lines, which every entry must, and they take up to a hundred
 * times as much memory as their text. So it only decodes the strings that have escapes. */
#pragma once

#include "compiler/base/diag.h"
#include "compiler/base/vec.h"
#include "compiler/base/word.h"

#define JSON_DEPTH_MAX 64
#define JSON_VALUES_MAX (1 << 24)

enum __attribute__((packed)) json_kind {
	JSON_NODE_OBJECT,
	JSON_NODE_ARRAY,
	JSON_NODE_STRING,
	JSON_NODE_LITERAL, /* a number, true, false or null */
};

struct json_node {
	struct word key;  /* empty unless it is a member of an object */
	struct word text; /* empty for an object, an array or null */
	uint32_t size;	  /* in nodes, with all that it contains */
	uint32_t line, column;
	enum json_kind kind;
	bool is_entry, has_entries; /* for the caller */
};

struct json_tree {
	struct arena *arena;
	VEC(struct json_node) nodes;
	const char *at, *line_start; /* these three advance, also up to a fault */
	uint32_t line;
	const char *fault;
};

#define for_each_child(child, parent)                                             \
	for (__auto_type child = (parent) + 1; child < (parent) + (parent)->size; \
	     child += child->size)

/* Replaces the nodes with those of the value at .at. Returns 0, -ENOMEM, or -EINVAL with a
 * .fault. */
int json_tree_parse(struct json_tree *tree);
