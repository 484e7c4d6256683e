#include "compiler/formats/blocklist/json_tree.h"

#include <jansson.h>

static int fail(struct json_tree *tree, const char *fault)
{
	tree->fault = *tree->at ? fault : "the file ends inside it";
	return -EINVAL;
}

static char peek(struct json_tree *tree)
{
	for (; *tree->at == ' ' || *tree->at == '\t' || *tree->at == '\n'; tree->at++) {
		if (*tree->at == '\n') {
			tree->line++;
			tree->line_start = tree->at + 1;
		}
	}
	return *tree->at;
}

static bool take(struct json_tree *tree, char mark)
{
	if (peek(tree) != mark)
		return false;
	tree->at++;
	return true;
}

static int unescape(struct json_tree *tree, struct word *text)
{
	json_auto_t *string = json_loadb(text->at - 1, text->length + 2, JSON_DECODE_ANY, NULL);

	if (!string) {
		tree->at = text->at - 1;
		return fail(tree, "a string has a bad escape, or is not UTF-8");
	}
	text->length = json_string_length(string);
	text->at = arena_strndup(tree->arena, json_string_value(string), text->length);
	return text->at ? 0 : -ENOMEM;
}

/* The opening quote has been taken. */
static int parse_string(struct json_tree *tree, struct word *text)
{
	bool has_escapes = false;

	for (text->at = tree->at; *(tree->at += strcspn(tree->at, "\"\\\n")) == '\\';) {
		has_escapes = true;
		tree->at += tree->at[1] == '"' || tree->at[1] == '\\' ? 2 : 1;
	}
	if (*tree->at != '"')
		return fail(tree, "a string is not closed");
	text->length = tree->at++ - text->at;
	return has_escapes ? unescape(tree, text) : 0;
}

static bool is_number(struct word text)
{
	char *end;

	return (ascii_is_digit(*text.at) || *text.at == '-') &&
	       (strspn(text.at, "0123456789") == text.length ||
		(strtod(text.at, &end), end == text.at + text.length));
}

static int parse_literal(struct json_tree *tree, struct word *text)
{
	const struct word found = { tree->at, strspn(tree->at, "0123456789+-.Eaeflnrstu") };

	if (is_number(found) || word_is(found, "true") || word_is(found, "false"))
		*text = found;
	else if (!word_is(found, "null"))
		return fail(tree, "expected a value");
	tree->at += found.length;
	return 0;
}

static int parse_value(struct json_tree *tree, struct word key, unsigned int depth);

static int parse_children(struct json_tree *tree, char closer, unsigned int depth)
{
	if (depth == JSON_DEPTH_MAX)
		return fail(tree, "it nests deeper than the limit of 64");
	if (take(tree, closer))
		return 0;
	do {
		struct word key = word_of("");

		if (closer == '}') {
			if (!take(tree, '"'))
				return fail(tree, "expected a key in quotes");
			TRY(parse_string(tree, &key));
			if (!take(tree, ':'))
				return fail(tree, "expected ':'");
		}
		TRY(parse_value(tree, key, depth + 1));
	} while (take(tree, ','));
	if (take(tree, closer))
		return 0;
	return fail(tree, closer == '}' ? "expected ',' or '}'" : "expected ',' or ']'");
}

static int parse_value(struct json_tree *tree, struct word key, unsigned int depth)
{
	const size_t index = tree->nodes.count;
	const char first = peek(tree);
	struct json_node node = { key, word_of(""), 1, tree->line,
				  tree->at - tree->line_start + 1 };

	if (index == JSON_VALUES_MAX)
		return fail(tree, "it has more values than the limit of 16,777,216");
	if (first != '{' && first != '[') {
		node.kind = take(tree, '"') ? JSON_NODE_STRING : JSON_NODE_LITERAL;
		TRY((node.kind == JSON_NODE_STRING ? parse_string : parse_literal)(tree,
										   &node.text));
		return vec_push(tree->arena, &tree->nodes, node);
	}
	node.kind = first == '{' ? JSON_NODE_OBJECT : JSON_NODE_ARRAY;
	tree->at++;
	TRY(vec_push(tree->arena, &tree->nodes, node));
	TRY(parse_children(tree, first == '{' ? '}' : ']', depth));
	tree->nodes.at[index].size = tree->nodes.count - index;
	return 0;
}

int json_tree_parse(struct json_tree *tree)
{
	tree->nodes.count = 0;
	return parse_value(tree, word_of(""), 0);
}
