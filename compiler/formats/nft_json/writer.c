/* Finds the form that fits a JSON object, and fills it in. */
#include "compiler/formats/nft_json/writer.h"

#include "compiler/base/word.h"

/* A <member:style> in a form. */
struct slot {
	struct word member;
	char style;
	const char *end;
};

static struct slot slot_at(const char *at)
{
	const struct word member = { at + 1, strcspn(at + 1, ":>") };
	const char *after = member.at + member.length;

	return (struct slot){ member, *after == ':' ? after[1] : '\0', strchr(after, '>') + 1 };
}

static json_t *slot_value(struct slot slot, json_t *body)
{
	return slot.member.length ? json_object_getn(body, slot.member.at, slot.member.length) :
				    body;
}

static bool has_default(char style)
{
	return style == 'p' || style == 'b';
}

/* Zero times and sizes ('t', 'z'), false flags and the default unit ('u') count as left out. */
static bool slot_is_filled(struct slot slot, json_t *body)
{
	const json_t *value = slot_value(slot, body);

	if (!value)
		return has_default(slot.style);
	if (slot.style == 'f')
		return !json_is_false(value);
	if (slot.style == 'u')
		return !json_string_is(value, "packets");
	if (slot.style == 't' || slot.style == 'z')
		return !json_is_integer(value) || json_integer_value(value);
	return !json_is_array(value) || json_array_size(value) || !slot.member.length;
}

/* Whether all slots from @at up to @closer are filled, except the optional ones in brackets. */
static bool slots_are_filled(const char *at, char closer, json_t *body)
{
	for (; *at != closer; at++) {
		if (*at == '[')
			at = strchr(at, ']');
		else if (*at == '<' && !slot_is_filled(slot_at(at), body))
			return false;
	}
	return true;
}

static bool form_has_slot(const char *form, const char *member)
{
	for (const char *at = form; (at = strchr(at, '<')); at++) {
		const struct slot slot = slot_at(at);
		const struct word name = slot.member;

		/* In place of an object's name there can only be a map that yields one. */
		if (!name.length && slot.style == 'q')
			return !*member || !strcmp(member, "map");
		if (!name.length ||
		    (!strncmp(name.at, member, name.length) && !member[name.length]))
			return true;
	}
	return false;
}

static const char *stray_member(const char *form, json_t *body)
{
	const char *member;
	json_t *value;

	json_object_foreach(body, member, value)
		if (!form_has_slot(form, member))
			return member;
	return NULL;
}

static bool form_fits(const char *form, json_t *body)
{
	if (!json_is_object(body) && !json_is_null(body) && !form_has_slot(form, ""))
		return false;
	return slots_are_filled(form, '\0', body) && !stray_member(form, body);
}

static int form_fill(struct writer *writer, const char *at, json_t *body)
{
	while (*at) {
		if (*at == '<') {
			const struct slot slot = slot_at(at);

			TRY(write_styled(writer, slot.style, body, slot_value(slot, body)));
			at = slot.end;
		} else if (*at == '[') {
			at = slots_are_filled(at + 1, ']', body) ? at + 1 : strchr(at, ']');
		} else {
			text_add_bytes(writer->out, at, *at != ']');
			at++;
		}
	}
	return 0;
}

int write_object(struct writer *writer, const struct form *forms, json_t *value)
{
	const char *name = json_sole_key(value), *known = NULL, *stray;
	json_t *body = json_object_get(value, name);

	for (const struct form *form = forms; form->name; form++) {
		if (strcmp(form->name, name) != 0)
			continue;
		if (form_fits(form->text, body))
			return form_fill(writer, form->text, body);
		if (!known || !stray_member(form->text, body))
			known = form->text;
	}
	if (!known)
		return writer_expected(
			writer,
			forms == statement_forms  ? "a statement" :
			forms == expression_forms ? "an expression" :
						    "a table, chain, rule, set or the like",
			value);
	stray = stray_member(known, body);
	if (stray)
		return diag_fail_at(writer->diag, writer->place,
				    "\"%s\" cannot have the member \"%.64s\" here" HELP SEE_SCHEMA,
				    name, stray);
	return writer_expected(writer, "more members", value);
}

void writer_take_back(struct writer *writer, size_t start)
{
	writer->out->length = start;
	text_add(writer->out, "");
	writer->quotes_values = false;
}

/* A set that has no form becomes one of an untranslatable type. Other objects matter only to
 * statements that are untranslatable themselves. */
static int write_listed(struct writer *writer, json_t *item, size_t start)
{
	static const struct form unknown_set[] = {
		{ "set", "add set <family> <table:n> <name:n> { typeof xt; }" }, { NULL }
	};
	const json_t *set = json_object_get(item, "set") ?: json_object_get(item, "map");
	json_auto_t *named = NULL;

	writer_take_back(writer, start);
	if (!set)
		return json_object_get(item, "table") || json_object_get(item, "chain") ||
				       json_object_get(item, "rule") ||
				       json_object_get(item, "element") || !*json_sole_key(item) ?
			       -EINVAL :
			       0;
	named = json_pack("{s{sOsOsO}}", "set", "family", json_object_get(set, "family"), "table",
			  json_object_get(set, "table"), "name", json_object_get(set, "name"));
	return named ? write_object(writer, unknown_set, named) : -EINVAL;
}

int write_command(struct writer *writer, json_t *item)
{
	const char *name = json_sole_key(item);
	const size_t start = writer->out->length;
	int status;

	if (!strcmp(name, "metainfo"))
		return 0;
	for (const struct form *form = command_forms; form->name; form++)
		if (!strcmp(form->name, name))
			return write_object(writer, command_forms, item);
	/* In a listing, a rule's handle is its own. In a command it names another rule. */
	json_object_del(json_object_get(item, "rule"), "handle");
	text_add(writer->out, "add ");
	status = write_object(writer, declaration_forms, item);
	return status == -EINVAL && writer->is_listing ? write_listed(writer, item, start) : status;
}
