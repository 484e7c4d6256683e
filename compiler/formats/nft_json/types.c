/* nft lists a set declared with "typeof ip ttl" as type "integer", which has no width. This
 * recovers the type from the key of a rule that uses the set. */
#include "compiler/formats/nft_json/writer.h"

#define SET_ID_BYTES 640

/* A statement that names a set, the member that does, and the member that is the key. */
static const char *const uses[][3] = {
	{ "match", "right", "left" },
	{ "vmap", "data", "key" },
	{ "set", "set", "elem" },
};

static const char *member_text(const json_t *object, const char *member)
{
	return json_string_value(json_object_get(object, member)) ?: "";
}

/* What an item declares, with or without a command around it. */
static json_t *declared(json_t *item, const char *kind)
{
	return json_object_get(item, kind) ?:
		       json_object_get(json_object_get(item, json_sole_key(item)), kind);
}

static void set_id(char id[static SET_ID_BYTES], const json_t *in_table, const char *name)
{
	snprintf(id, SET_ID_BYTES, "%s %s %s", member_text(in_table, "family"),
		 member_text(in_table, "table"), name);
}

void note_set_keys(json_t *keys, json_t *item)
{
	const json_t *rule = declared(item, "rule");
	const json_t *statements = json_object_get(rule, "expr");
	char id[SET_ID_BYTES];

	for (size_t i = 0; i < json_array_size(statements); i++) {
		for (size_t j = 0; j < ARRAY_SIZE(uses); j++) {
			const json_t *use =
				json_object_get(json_array_get(statements, i), uses[j][0]);
			const char *name = member_text(use, uses[j][1]);
			json_t *key = json_object_get(use, uses[j][2]);

			if (*name != '@')
				continue;
			key = json_object_get(json_object_get(key, "elem"), "val") ?: key;
			key = json_array_get(json_object_get(key, "&"), 0) ?: key;
			set_id(id, rule, name + 1);
			json_object_set_nocheck(keys, id, key);
		}
	}
}

static bool lacks_width(const json_t *type)
{
	for (size_t i = 0; i < json_array_size(type); i++)
		if (json_string_is(json_array_get(type, i), "integer"))
			return true;
	return json_string_is(type, "integer");
}

void restore_set_type(json_t *item, const json_t *keys)
{
	json_t *set = declared(item, "set") ?: declared(item, "map");
	char id[SET_ID_BYTES];
	json_t *key;

	if (!lacks_width(json_object_get(set, "type")))
		return;
	set_id(id, set, member_text(set, "name"));
	key = json_object_get(keys, id);
	if (key)
		json_object_set_new(set, "type", json_pack("{sO}", "typeof", key));
}
