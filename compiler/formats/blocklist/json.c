/* Block lists with a JSON object on each line. The keys are treated like a table's headings. */
#include <jansson.h>

#include "compiler/base/text.h"
#include "compiler/formats/blocklist/blocklist.h"

/* Jansson takes up to a hundred times as much memory as its text. */
#define LINE_MAX_BYTES (1 << 20)

static void value_write(struct text *text, const json_t *value)
{
	if (json_is_string(value))
		text_add(text, json_string_value(value));
	else if (json_is_number(value))
		text_printf(text, "%.17g", json_number_value(value));
	else if (!json_is_null(value))
		text_add(text, "...");
}

/* The values are copied into one text, so that a message can quote an address with its length. */
static int object_split(json_t *object, struct row *keys, struct row *values, struct text *text)
{
	const char *key, *at;
	json_t *value;

	keys->count = values->count = 0;
	json_object_foreach(object, key, value) {
		const size_t start = text->length;

		value_write(text, value);
		keys->cells[keys->count++] = word_of(key);
		values->cells[values->count++].length = text->length - start;
		text_add(text, " ");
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

/* Of several keys that hold an entry, the earliest in this list counts. */
static int address_find(const struct row *keys, const struct row *values, struct entry *entry)
{
	static const char *const names[] = { "cidr",	"ip",	 "ip_address", "network", "prefix",
					     "address", "start", "start_ip",   "first" };

	for (size_t name = 0; name < ARRAY_SIZE(names); name++)
		for (int i = 0; i < keys->count; i++)
			if (word_is(keys->cells[i], names[name]) &&
			    entry_parse(values->cells[i], entry))
				return i;
	return NO_COLUMN;
}

static int object_read(struct blocklist *list, json_t *object)
{
	const char *type = json_string_value(json_object_get(object, "type"));
	enum column_role roles[COLUMNS_MAX];
	AUTO_TEXT struct text text = { 0 };
	struct row keys, values;
	struct record record = { &keys, &values, roles };
	unsigned int of_address;
	struct entry entry;

	if (json_object_size(object) > COLUMNS_MAX)
		return diag_fail_at(list->diag, list->place,
				    "this JSON object has more keys than the limit of %d" HELP
				    "keep the address, and what gives its length",
				    COLUMNS_MAX);
	if (object_split(object, &keys, &values, &text))
		return diag_no_memory(list->diag);
	record.address = address_find(&keys, &values, &entry);
	if (record.address == NO_COLUMN && type && !strcmp(type, "metadata"))
		return 0;
	if (record.address == NO_COLUMN)
		return diag_fail_at(
			list->diag, list->place,
			"this JSON object has no address under \"cidr\" or \"ip\"" HELP
			"if it was downloaded, see whether it is the server's error message");
	of_address = heading_senses(keys.cells[record.address]);
	for (int i = 0; i < keys.count; i++)
		roles[i] = heading_role(keys.cells[i], of_address);
	return record_add(list, &record, &entry);
}

int json_read_line(struct blocklist *list)
{
	json_auto_t *object = NULL;
	json_error_t error;

	if (list->line.length > LINE_MAX_BYTES)
		return diag_fail_at(list->diag, list->place,
				    "this line of JSON is longer than the limit of %d MiB" HELP
				    "write one object on each line, such as " JSON_FORM,
				    LINE_MAX_BYTES >> 20);
	object = json_loadb(list->line.at, list->line.length, JSON_REJECT_DUPLICATES, &error);
	if (!object)
		return diag_fail_at(list->diag, list->place,
				    "this line is not a JSON object: %s" HELP
				    "a list has one on each line, such as " JSON_FORM,
				    error.text);
	return object_read(list, object);
}
