/* What json.c and json_record.c share. */
#pragma once

#include "compiler/formats/blocklist/blocklist.h"
#include "compiler/formats/blocklist/json_tree.h"

static inline bool json_is_scalar(const struct json_node *node)
{
	return node->kind >= JSON_NODE_STRING;
}

static inline void json_go_to(struct blocklist *list, const struct json_node *node)
{
	list->place.line = node->line;
	list->place.column = node->column;
}

/* json.c */
/* Adds @text, which is the node's value or its key. */
int json_read_entry(struct blocklist *list, const struct json_node *node, struct word text);

/* json_record.c */
/* The member that is the object's entry, or NULL. The first only tries keys such as "cidr". */
const struct json_node *json_usual_address(const struct json_node *object);
const struct json_node *json_address(const struct json_node *object);
/* @parent is an object, or an array that is a row of a table. */
int json_read_record(struct blocklist *list, const struct json_node *parent,
		     const struct json_node *address);
