/* Block lists in JSON: a document of any shape, or an object on each line.
 *
 * Every string that is an address, a prefix or a range is an entry. Its attributes are the other
 * members of the objects around it, and the keys that lead to it are its "group".
 *
 *   {"regions": [{"region": "a", "cidrs": [{"cidr": "192.0.2.0/24", "tags": ["b"]}]}]}
 *   192.0.2.0/24 has group=regions, region=a, group=cidrs and tags=b */
#include "compiler/formats/blocklist/json.h"

static int read_container(struct blocklist *list, const struct json_node *node, bool is_top);

bool json_recognise(const struct blocklist *list __attribute__((unused)), struct word line)
{
	const char *next = line.at + 1;

	if (*line.at != '{' && *line.at != '[')
		return false;
	next += strspn(next, " \t\n");
	return *line.at == '{' ? *next == '"' : strchr("\"{[]", *next) != NULL;
}

/* It has a prefix's shape, so it was meant as an entry even if it is not one. */
static bool looks_like_prefix(struct word text)
{
	const char *slash = memchr(text.at, '/', text.length);
	const bool ipv6 = word_has(text, ':');

	return slash && starts_like_address(text) &&
	       strspn(text.at, ipv6 ? "0123456789abcdefABCDEF:" : "0123456789.") ==
		       (size_t)(slash - text.at) &&
	       (ipv6 || memchr(text.at, '.', text.length) != memrchr(text.at, '.', text.length));
}

static bool is_entry(struct word text)
{
	struct entry entry;

	text = word_trim(text);
	return text.length && (ascii_is_digit(*text.at) || word_has(text, ':')) &&
	       (entry_parse(text, &entry) || looks_like_prefix(text));
}

/* Children follow their parents, so one pass from the end will do. */
static void find_entries(struct json_tree *tree)
{
	for (struct json_node *node = tree->nodes.at + tree->nodes.count;
	     node-- > tree->nodes.at;) {
		node->is_entry = node->kind == JSON_NODE_STRING && is_entry(node->text);
		node->has_entries = node->is_entry;
		for_each_child(child, node) node->has_entries =
			node->has_entries || child->has_entries || is_entry(child->key);
	}
}

int json_read_entry(struct blocklist *list, const struct json_node *node, struct word text)
{
	json_go_to(list, node);
	return blocklist_excuse(list, blocklist_add_text(list, word_trim(text)));
}

static void describe(struct blocklist *list, struct key_path path, const struct json_node *node)
{
	if (json_is_scalar(node))
		selector_describe(&list->selector, key_path_word(&path), node->text);
	for_each_child(child, node) describe(list, key_path_add(path, child->key), child);
}

/* An object beside others that have entries is a group without any, and says nothing of those. The
 * same goes for the arrays at the top of a document. */
static void describe_members(struct blocklist *list, const struct json_node *object, bool is_top)
{
	bool has_groups = is_top;

	for_each_child(member, object) has_groups |=
		member->kind == JSON_NODE_OBJECT && member->has_entries;
	for_each_child(member, object)
	{
		if (member->has_entries || is_entry(member->key))
			continue;
		if (json_is_scalar(member) && is_top) /* dates and serial numbers */
			selector_mark(&list->selector, member->key, member->text);
		else if (json_is_scalar(member))
			selector_describe(&list->selector, member->key, member->text);
		else if (!has_groups)
			describe(list, key_path_add((struct key_path){ 0 }, member->key), member);
	}
}

static void warn_of_exceptions(struct blocklist *list, const struct json_node *node,
			       struct word word)
{
	if (list->warned_of_groups || list->selector.conditions.count ||
	    !(heading_senses(word) & HEADING_EXCEPTION))
		return;
	json_go_to(list, node);
	diag_warn(list->diag, &list->place,
		  "this says '%.*s', but all entries of a list share one verdict" HELP
		  "pick the entries that you mean with --select",
		  WORD_ARG(word));
	list->warned_of_groups = true;
}

static int read_member(struct blocklist *list, const struct json_node *member)
{
	if (is_entry(member->key)) {
		describe(list, (struct key_path){ 0 }, member);
		return json_read_entry(list, member, member->key);
	}
	warn_of_exceptions(list, member, member->key);
	(member->kind == JSON_NODE_ARRAY && member[1].is_entry ? selector_describe : selector_mark)(
		&list->selector, word_of("group"), member->key);
	return read_container(list, member, false);
}

/* Beside an "ip", nested addresses tell of its route or its resolvers, unless their key says that
 * they are a list of networks. */
static int read_object(struct blocklist *list, const struct json_node *object, bool is_top)
{
	const struct json_node *address = json_address(object);
	const bool is_record = address && json_usual_address(object);
	struct description own;

	describe_members(list, object, is_top && !address);
	own = list->selector.description;
	if (address)
		TRY(json_read_record(list, object, address));
	for_each_child(member, object)
	{
		if (!address && member->kind == JSON_NODE_STRING && word_is(member->key, "action"))
			warn_of_exceptions(list, member, member->text);
		if (!is_entry(member->key) &&
		    (json_is_scalar(member) || !member->has_entries ||
		     (is_record && !(heading_senses(member->key) & HEADING_NETWORKS))))
			continue;
		TRY(read_member(list, member));
		list->selector.description = own;
	}
	return 0;
}

/* The first entry of an array within an array, if the others are cells beside it. */
static const struct json_node *row_address(const struct json_node *array)
{
	const struct json_node *first = NULL;
	bool is_row = array->size == 3 && !word_has(array[1].text, '/'); /* perhaps a range */

	for_each_child(cell, array)
	{
		is_row |= !cell->has_entries;
		first = first ?: cell->is_entry ? cell : NULL;
	}
	return is_row ? first : NULL;
}

static int read_row(struct blocklist *list, const struct json_node *row,
		    const struct json_node *address)
{
	for_each_child(cell, row) if (cell != address)
		describe(list, key_path_add((struct key_path){ 0 }, word_of("remark")), cell);
	return json_read_record(list, row, address);
}

/* Where its neighbours have an entry, an item must have one too. */
static int read_item(struct blocklist *list, const struct json_node *item,
		     const struct json_node *model)
{
	const struct json_node *address = item->kind == JSON_NODE_ARRAY ? row_address(item) : NULL;

	if (address)
		return read_row(list, item, address);
	if (json_is_scalar(item))
		return model && !model->key.length && item->text.length ?
			       json_read_entry(list, item, item->text) :
			       0;
	if (item->has_entries)
		return read_container(list, item, false);
	for_each_child(member, item)
	{
		if (!model || !model->key.length || !word_equal(member->key, model->key) ||
		    !member->text.length)
			continue;
		describe_members(list, item, false);
		return json_read_entry(list, member, member->text);
	}
	return 0;
}

static int read_array(struct blocklist *list, const struct json_node *array)
{
	const struct description own = list->selector.description;
	const struct json_node *model = NULL;

	for_each_child(item, array) model = item->is_entry ? item :
					    !model && item->kind == JSON_NODE_OBJECT ?
							     json_address(item) :
							     model;
	for_each_child(item, array)
	{
		TRY(read_item(list, item, model));
		list->selector.description = own;
	}
	return 0;
}

static int read_container(struct blocklist *list, const struct json_node *node, bool is_top)
{
	return node->kind == JSON_NODE_OBJECT ? read_object(list, node, is_top) :
						read_array(list, node);
}

/* Spamhaus ends its lists with such an object. */
static bool is_metadata(const struct json_node *top)
{
	for_each_child(member, top) if (word_is(member->key, "type") &&
					word_is(member->text, "metadata")) return true;
	return false;
}

static int read_document(struct blocklist *list, struct json_tree *tree)
{
	const struct json_node *top = tree->nodes.at;
	const size_t before = list->n_entries + list->n_skipped;
	bool has_empty_array = false;

	json_go_to(list, top);
	vec_for_each(node, &tree->nodes) {
		has_empty_array |= node->kind == JSON_NODE_ARRAY && node->size == 1;
		if (word_is(node->key, "nftables") || word_is(node->key, "expr"))
			return diag_fail_at(
				list->diag, list->place,
				"this JSON holds nftables rules, not a list" HELP
				"give the whole output of 'nft -j list ruleset' as the rule file");
	}
	find_entries(tree);
	list->selector.description = (struct description){ 0 };
	TRY(read_container(list, top, true));
	if (list->n_entries + list->n_skipped > before || has_empty_array || is_metadata(top))
		return 0;
	return diag_fail_at(list->diag, list->place,
			    "this JSON has no address, prefix or range" HELP
			    "if it was downloaded, see whether it is the server's error message");
}

/* Only a line among others like it can be skipped: a document that is cut has lost its rest. */
static int refuse_syntax(struct blocklist *list, const struct json_tree *tree, const char *start,
			 const char **at)
{
	const char *next = *at + strspn(*at, "\n");

	if (!strncmp(start, "{\"", 2) && (*next ? !strncmp(next, "{\"", 2) : list->n_entries))
		return diag_fail_at(list->diag, list->place,
				    "this line is not a JSON object: %s" HELP
				    "a list has one on each line, such as " JSON_FORM,
				    tree->fault);
	list->is_beyond_excuse = true;
	list->place.line = tree->line;
	list->place.column = tree->at - tree->line_start + 1;
	return diag_fail_at(list->diag, list->place,
			    "this JSON cannot be read: %s" HELP
			    "correct it, or fetch it again if it was cut short",
			    tree->fault);
}

int json_read(struct blocklist *list, const char **at)
{
	const struct place place = list->place;
	struct json_tree *tree = &list->json;
	const char *start = list->line.at;

	tree->at = start;
	tree->line_start = start - (place.column - 1);
	tree->line = place.line;
	list->line = (struct word){ "\n", 0 }; /* places come from the nodes */
	do {
		const int status = json_tree_parse(tree);

		list->place = place;
		if (status == -ENOMEM)
			return diag_no_memory(list->diag);
		if (status)
			return refuse_syntax(list, tree, start, at);
		TRY(blocklist_excuse(list, read_document(list, tree)));
		tree->at += strspn(tree->at, " \t,");
	} while (*tree->at && *tree->at != '\n');
	*at = tree->at + (*tree->at == '\n');
	return 0;
}
