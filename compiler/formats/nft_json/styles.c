/* Writes the members of a form. A JSON string always becomes one token, so it cannot turn into
 * syntax. */
#include "compiler/formats/nft_json/writer.h"

#define DEPTH_MAX 64
#define DIGITS "0123456789"
#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_"

typedef int write_function(struct writer *writer, json_t *value);

static write_function write_value;

int writer_expected(struct writer *writer, const char *wanted, const json_t *found)
{
	AUTO_FREE char *text = json_dumps(found, JSON_COMPACT | JSON_ENCODE_ANY);

	return diag_fail_at(writer->diag, writer->place,
			    "expected %s, found %.200s" HELP SEE_SCHEMA, wanted, text ?: "nothing");
}

static int put(struct writer *writer, const char *text)
{
	text_add(writer->out, text);
	return 0;
}

static bool consists_of(const char *text, const char *characters)
{
	return *text && !text[strspn(text, characters)];
}

static bool is_one_word(const char *text)
{
	return consists_of(text, DIGITS "abcdefABCDEF:.") ? strcmp(text, ".") != 0 :
	       strspn(text, LETTERS) ? consists_of(text, LETTERS DIGITS "-./") :
				       consists_of(text, LETTERS DIGITS);
}

bool json_string_is(const json_t *value, const char *text)
{
	return json_is_string(value) && !strcmp(json_string_value(value), text);
}

static int write_quoted(struct writer *writer, json_t *value)
{
	const char *text = json_string_value(value);

	if (!text)
		return write_value(writer, value);
	if (strpbrk(text, "\"\n\r"))
		return writer_expected(writer, "a name with no quote or line break in it", value);
	text_printf(writer->out, "\"%s\"", text);
	return 0;
}

/* nftables text has no escapes, so a comment loses its quotes and line breaks. */
static int write_comment(struct writer *writer, json_t *value)
{
	if (!json_is_string(value))
		return writer_expected(writer, "a string", value);
	put(writer, "\"");
	for (const char *at = json_string_value(value); *at; at++)
		text_add_bytes(writer->out, *at == '"' ? "'" : strchr("\n\r", *at) ? " " : at, 1);
	return put(writer, "\"");
}

static int write_name(struct writer *writer, json_t *value)
{
	if (!json_is_string(value))
		return writer_expected(writer, "a name", value);
	return is_one_word(json_string_value(value)) ? put(writer, json_string_value(value)) :
						       write_quoted(writer, value);
}

static int write_string(struct writer *writer, json_t *value)
{
	const char *text = json_string_value(value);

	if (*text == '@' && is_one_word(text + 1))
		return put(writer, text);
	if (!strcmp(text, "*"))
		return put(writer, text);
	return writer->quotes_values ? write_quoted(writer, value) : write_name(writer, value);
}

/* A value that is no array counts as an array of one. */
static int write_joined(struct writer *writer, json_t *items, const char *separator,
			write_function *write_item)
{
	if (!json_is_array(items))
		return write_item(writer, items);
	for (size_t i = 0; i < json_array_size(items); i++) {
		put(writer, i ? separator : "");
		TRY(write_item(writer, json_array_get(items, i)));
	}
	return 0;
}

/* Keywords such as "tcp reset". */
static int write_words(struct writer *writer, json_t *value)
{
	if (!json_is_string(value) || !consists_of(json_string_value(value), LETTERS DIGITS "- []"))
		return writer_expected(writer, "a keyword", value);
	return put(writer, json_string_value(value));
}

const char *json_sole_key(json_t *value)
{
	return json_object_size(value) == 1 ? json_object_iter_key(json_object_iter(value)) : "";
}

static const char *operator_of(json_t *value)
{
	const char *key = json_sole_key(value);

	if (json_is_array(value))
		return "|";
	return consists_of(key, "&|^<>") && strlen(key) <= 2 ? key : NULL;
}

static int write_operation(struct writer *writer, json_t *value)
{
	const char *operator= operator_of(value);
	json_t *operands = json_is_array(value) ? value : json_object_get(value, operator);

	if (json_array_size(operands) < (json_is_array(value) ? 1 : 2))
		return writer_expected(writer, "operands", value);
	for (size_t i = 0; i < json_array_size(operands); i++) {
		json_t *operand = json_array_get(operands, i);
		const char *inner = operator_of(operand);
		const bool grouped =
			inner && (strcmp(inner, operator) != 0 || (i && *inner != '|'));

		text_printf(writer->out, "%s%s%s%s", i ? " " : "", i ? operator : "", i ? " " : "",
			    grouped ? "(" : "");
		TRY(write_value(writer, operand));
		put(writer, grouped ? ")" : "");
	}
	return 0;
}

static int write_value(struct writer *writer, json_t *value)
{
	int status;

	if (json_is_string(value))
		return write_string(writer, value);
	if (json_is_boolean(value))
		return put(writer, json_is_true(value) ? "exists" : "missing");
	if (json_is_integer(value)) {
		text_printf(writer->out, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
		return 0;
	}
	if (writer->depth == DEPTH_MAX)
		return diag_fail_at(writer->diag, writer->place,
				    "expressions nest deeper than the limit of %d" HELP
				    "write the operands of one operator in one array",
				    DEPTH_MAX);
	writer->depth++;
	status = operator_of(value) ? write_operation(writer, value) :
				      write_object(writer, expression_forms, value);
	writer->depth--;
	return status;
}

static int write_element(struct writer *writer, json_t *element)
{
	const bool quotes_values = writer->quotes_values;

	if (json_array_size(element) != 2)
		return write_value(writer, element);
	TRY(write_value(writer, json_array_get(element, 0)));
	put(writer, " : ");
	writer->quotes_values = false;
	TRY(write_value(writer, json_array_get(element, 1)));
	writer->quotes_values = quotes_values;
	return 0;
}

static int write_list(struct writer *writer, json_t *items, write_function *write_item)
{
	if (!strcmp(json_sole_key(items), "set"))
		items = json_object_get(items, "set");
	put(writer, "{ ");
	TRY(write_joined(writer, items, ", ", write_item));
	return put(writer, " }");
}

/* nft has no JSON for an anonymous chain, and gives its text. That must be one block. */
static int write_anonymous_chain(struct writer *writer, json_t *value)
{
	const char *text = json_string_value(value), *at = text + strlen("jump {");
	bool quoted = false;
	size_t open = 1;

	if (strncmp(text, "jump {", 6) != 0 && strncmp(text, "goto {", 6) != 0)
		return writer_expected(writer, "a statement", value);
	for (; *at && open && (quoted ? *at != '\n' : *at != '#'); at++) {
		quoted ^= *at == '"';
		open += quoted ? 0 : (*at == '{') - (*at == '}');
	}
	if (*at || open)
		return writer_expected(writer, "one block of rules", value);
	for (at = text; *at; at++)
		text_add_bytes(writer->out, *at != '\n' ? at : at[-1] == ',' ? " " : ";", 1);
	return 0;
}

static int write_known_statement(struct writer *writer, json_t *statement)
{
	if (json_is_string(statement))
		return write_anonymous_chain(writer, statement);
	if (json_is_null(json_object_get(statement, "xt")) && !writer->for_prefilter)
		return diag_fail_at(
			writer->diag, writer->place,
			"this rule was made by iptables, and the JSON leaves part of it out" HELP
			"load the output of iptables-save");
	TRY(write_object(writer, statement_forms, statement));
	writer->quotes_values = false;
	return 0;
}

/* In a listing, a statement that has no form is written as one that may do anything. */
static int write_statement(struct writer *writer, json_t *statement)
{
	const size_t start = writer->out->length;
	const int status = write_known_statement(writer, statement);

	if (status != -EINVAL || !writer->is_listing)
		return status;
	writer_take_back(writer, start);
	return put(writer, "xt untranslated");
}

/* nft names an interface without "meta". */
static int write_meta_key(struct writer *writer, json_t *key)
{
	const bool plain = json_string_is(key, "iif") || json_string_is(key, "iifname") ||
			   json_string_is(key, "oif") || json_string_is(key, "oifname");

	put(writer, plain ? "" : "meta ");
	return write_name(writer, key);
}

static int write_key(struct writer *writer, json_t *key)
{
	const json_t *inner = json_object_get(key, "meta") ?: json_object_get(key, "ct");
	const char *name = json_string_value(json_object_get(inner, "key")) ?: "";

	TRY(write_value(writer, key));
	writer->quotes_values = strstr(name, "name") || !strcmp(name, "helper");
	return 0;
}

/* "in" stands for no operator, which tests for any of several flags. */
static int write_comparison(struct writer *writer, json_t *value)
{
	const char *text = json_string_value(value) ?: "";

	if (!strcmp(text, "in"))
		return 0;
	if (!consists_of(text, "=!<>") || strlen(text) > 2)
		return writer_expected(writer, "a comparison", value);
	text_printf(writer->out, "%s ", text);
	return 0;
}

static int write_right_side(struct writer *writer, json_t *match, json_t *right)
{
	const json_t *comparison = json_object_get(match, "op");
	const bool lists_flags = json_string_is(comparison, "in") ||
				 json_string_is(comparison, "!") ||
				 json_object_get(json_object_get(match, "left"), "ct");

	return lists_flags ? write_joined(writer, right, ",", write_value) :
			     write_value(writer, right);
}

static int write_type(struct writer *writer, json_t *type)
{
	json_t *expression = json_object_get(type, "typeof");

	put(writer, expression ? "typeof " : "type ");
	return write_joined(writer, expression ?: type, " . ", write_value);
}

static int write_log_flag(struct writer *writer, json_t *flag)
{
	put(writer, " flags ");
	return write_words(writer, flag);
}

static int write_timeouts(struct writer *writer, json_t *timeouts)
{
	const char *state, *separator = "{ ";
	json_t *seconds;

	json_object_foreach(timeouts, state, seconds) {
		if (!is_one_word(state))
			return writer_expected(writer, "timeouts by state", timeouts);
		text_printf(writer->out, "%s%s : ", separator, state);
		TRY(write_value(writer, seconds));
		separator = ", ";
	}
	return json_object_size(timeouts) ? put(writer, " }") : put(writer, "{ }");
}

int write_styled(struct writer *writer, char style, json_t *parent, json_t *value)
{
	switch (style) {
	case 'x': /* affects no verdict */
	case 'f': /* a flag, which the text around it spells */
		return 0;
	case 'n':
		return write_name(writer, value);
	case 'q':
		return write_quoted(writer, value);
	case 'c':
		return write_comment(writer, value);
	case 't':
		TRY(write_value(writer, value));
		return put(writer, "s");
	case 'p':
		return value ? write_words(writer, value) : put(writer, "second");
	case 'b':
		if (value)
			return write_words(writer, value);
		value = json_object_get(parent, "rate_unit");
		return put(writer,
			   !value || json_string_is(value, "packets") ? "packets" : "bytes");
	case 'i': /* a header inside a tunnel; the tunnel's own is not named twice */
		if (json_equal(value, json_object_get(parent, "tunnel")))
			return 0;
		TRY(write_value(writer, value));
		return put(writer, " ");
	case 'w':
		return write_joined(writer, value, " ", write_words);
	case ',':
		return write_joined(writer, value, ",", write_value);
	case '.':
		return write_joined(writer, value, " . ", write_value);
	case '-':
		return json_array_size(value) == 2 ?
			       write_joined(writer, value, " - ", write_value) :
			       writer_expected(writer, "two ends of a range", value);
	case 'l':
		return write_list(writer, value, write_element);
	case 'L':
		return write_list(writer, value, write_quoted);
	case 'm':
		return write_meta_key(writer, value);
	case 'k':
		return write_key(writer, value);
	case 'o':
		return write_comparison(writer, value);
	case 'r':
		return write_right_side(writer, parent, value);
	case 'T':
		return write_type(writer, value);
	case 'F':
		return write_joined(writer, value, "", write_log_flag);
	case 'P':
		return write_timeouts(writer, value);
	case 'S':
		return write_joined(writer, value, " ", write_statement);
	case 'D':
		return write_object(writer, declaration_forms, value);
	case 'R':
		return write_object(writer, reference_forms, value);
	default:
		return write_value(writer, value);
	}
}
