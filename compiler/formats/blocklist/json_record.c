/* The entries among the members of one JSON object. Its keys are treated like a table's
 * headings. */
#include "compiler/base/text.h"
#include "compiler/formats/blocklist/json.h"

/* Of several keys that hold an entry, the earliest in this list counts. */
static const char *const usual_keys[] = { "cidr",    "ip",    "ip_address", "network", "prefix",
					  "address", "start", "start_ip",   "first" };

const struct json_node *json_usual_address(const struct json_node *object)
{
	const struct json_node *found = NULL;
	size_t best = ARRAY_SIZE(usual_keys);

	for_each_child(member, object) for (size_t i = 0; member->is_entry && i < best;
					    i++) if (word_is(member->key, usual_keys[i]))
	{
		found = member;
		best = i;
	}
	return found;
}

/* A version can look like an address, and a gateway is not what the list is about. */
static bool may_be_address(const struct json_node *member)
{
	return member->is_entry &&
	       (word_has(member->text, '/') ||
		!(heading_senses(member->key) & (HEADING_ASIDE | HEADING_MASK | HEADING_WILDCARD)));
}

/* A source comes first, then a prefix, and the end of a range last. */
static int rank_of(const struct json_node *member)
{
	const unsigned int senses = heading_senses(member->key);

	if (senses & HEADING_LAST)
		return -1;
	return senses & HEADING_SOURCE ? 2 : word_has(member->text, '/');
}

const struct json_node *json_address(const struct json_node *object)
{
	const struct json_node *found = json_usual_address(object);

	if (found)
		return found;
	for_each_child(member, object) if (may_be_address(member) &&
					   (!found || rank_of(member) > rank_of(found))) found =
		member;
	return found;
}

/* The values are copied into one text, so that a message can quote an address with its length. */
static int split(const struct json_node *parent, struct row *keys, struct row *values,
		 struct text *text)
{
	const char *at;

	keys->count = values->count = 0;
	for_each_child(child, parent)
	{
		const struct word value = json_is_scalar(child) ? child->text : word_of("...");

		text_add_bytes(text, value.at, value.length);
		text_add(text, " ");
		if (parent->kind == JSON_NODE_OBJECT)
			keys->cells[keys->count++] = child->key;
		values->cells[values->count++].length = value.length;
	}
	if (text->failed)
		return -ENOMEM;
	at = text->at;
	for (struct word *cell = values->cells; cell < values->cells + values->count; cell++) {
		cell->at = at;
		at += cell->length + 1;
		*cell = word_trim(*cell);
	}
	return 0;
}

static int check_keys(struct blocklist *list, const struct row *keys)
{
	for (int i = 0; i < keys->count; i++)
		for (int k = 0; k < i; k++)
			if (word_equal(keys->cells[i], keys->cells[k]))
				return diag_fail_at(list->diag, list->place,
						    "this JSON object has the key '%.*s' twice" HELP
						    "write an object for each entry",
						    WORD_ARG(keys->cells[i]));
	return 0;
}

/* Objects in a row mostly have the same keys, and finding the role of a key is slow. */
static const enum column_role *roles_of(struct blocklist *list, const struct row *keys, int address)
{
	struct columns *last = &list->json_columns;
	bool is_same = keys->count == last->header.count && address == last->address;
	unsigned int of_address;

	for (int i = 0; is_same && i < keys->count; i++)
		is_same = word_equal(keys->cells[i], last->header.cells[i]);
	if (is_same && keys->count)
		return last->roles;
	of_address = heading_senses(row_cell(keys, address));
	for (int i = 0; i < COLUMNS_MAX; i++)
		last->roles[i] =
			i < keys->count ? heading_role(keys->cells[i], of_address) : ROLE_REMARK;
	memcpy(last->header.cells, keys->cells, keys->count * sizeof(*keys->cells));
	last->header.count = keys->count;
	last->address = address;
	return last->roles;
}

/* Whether @member is an entry of its own, beside the object's @address. Beside a usual key or a
 * source, only the other family is: the rest tell where that address lies, or what it attacked.
 * Nor is a host beside a prefix, which is its gateway or the like. */
static bool is_further_entry(const struct json_node *member, const struct json_node *address,
			     bool is_usual)
{
	if (member == address || !may_be_address(member))
		return false;
	if (word_has(member->text, ':') != word_has(address->text, ':'))
		return !(heading_senses(address->key) & HEADING_SOURCE);
	return !is_usual && !(heading_senses(address->key) & HEADING_SOURCE) &&
	       (word_has(member->text, '/') ||
		(!word_has(address->text, '/') && !(heading_senses(member->key) & HEADING_LAST)));
}

static int read_one(struct blocklist *list, const struct json_node *parent, int column)
{
	AUTO_TEXT struct text text = { 0 };
	struct row keys, values;
	struct entry entry;

	if (split(parent, &keys, &values, &text))
		return diag_no_memory(list->diag);
	TRY(check_keys(list, &keys));
	if (!entry_parse(row_cell(&values, column), &entry))
		return blocklist_add_text(list, row_cell(&values, column));
	return record_add(list,
			  &(struct record){ &keys, &values, roles_of(list, &keys, column), column },
			  &entry);
}

int json_read_record(struct blocklist *list, const struct json_node *parent,
		     const struct json_node *address)
{
	const bool is_usual = parent->kind == JSON_NODE_ARRAY || json_usual_address(parent);
	int count = 0, column = 0;

	for_each_child(child, parent)
	{
		column = child == address ? count : column;
		count++;
	}
	json_go_to(list, address);
	if (count <= COLUMNS_MAX)
		TRY(blocklist_excuse(list, read_one(list, parent, column)));
	else if (!is_usual) /* a table of names and their addresses */
		TRY(json_read_entry(list, address, address->text));
	else
		return blocklist_excuse(
			list,
			diag_fail_at(list->diag, list->place,
				     "this JSON object has more keys than the limit of %d" HELP
				     "keep the address, and what gives its length",
				     COLUMNS_MAX));
	for_each_child(member, parent) if (parent->kind == JSON_NODE_OBJECT &&
					   is_further_entry(member, address, is_usual))
		TRY(json_read_entry(list, member, member->text));
	return 0;
}
