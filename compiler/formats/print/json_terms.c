/* Fields and values are printed as text first, so that both forms have the same words. */
#include "compiler/formats/print/json.h"
#include "compiler/formats/print/value.h"
#include "compiler/formats/vocabulary.h"
#include "compiler/model/conntrack.h"
#include "compiler/model/elements.h"

json_t *json_of_text(const char *text)
{
	AUTO_TEXT struct text mended = { 0 };
	json_t *string = json_string(text);

	if (string)
		return string;
	while (*text) {
		const unsigned char lead = *text;
		const size_t length =
			strnlen(text, 1 + (lead >= 0xc0) + (lead >= 0xe0) + (lead >= 0xf0));
		json_auto_t *character = json_stringn(text, length);

		text_add(&mended, character ? json_string_value(character) : "\xef\xbf\xbd");
		text += character ? length : 1;
	}
	return mended.failed ? NULL : json_string(mended.at);
}

json_t *json_with(json_t *object, const char *key, json_t *member)
{
	if (!json_object_set_new(object, key, member))
		return object;
	json_decref(object);
	return NULL;
}

json_t *json_plus(json_t *array, json_t *item)
{
	if (!json_array_append_new(array, item))
		return array;
	json_decref(array);
	return NULL;
}

static json_t *json_named(const char *key, json_t *value)
{
	return json_with(json_object(), key, value);
}

/* A number, if JSON's numbers can hold it. nft parses a string as it does text. */
static json_t *json_of_word(const char *word)
{
	const size_t length = strlen(word);

	if (length < 19 && length == strspn(word, "0123456789"))
		return json_integer(strtoll(word, NULL, 10));
	return json_string(word);
}

/* The address of a prefix, or the ends of a range, are numbers. */
static json_t *json_of_span(char *text)
{
	char *mark = strpbrk(text, "/-");
	const bool is_prefix = *mark == '/';

	*mark++ = '\0';
	if (is_prefix)
		return json_pack("{s{ss so}}", "prefix", "addr", text, "len", json_of_word(mark));
	return json_pack("{s[oo]}", "range", json_of_word(text), json_of_word(mark));
}

static json_t *json_of_value(enum value_type type, u128 value)
{
	AUTO_TEXT struct text text = { 0 };

	if (type == TYPE_BOOLEAN)
		return json_boolean(value);
	if (type == TYPE_TCP_FLAG && (!value || value & (value - 1)))
		return json_integer((json_int_t)value);
	value_print(&text, type, value);
	return text.failed ? NULL : json_of_word(text.at);
}

/* Appends the names and indexes in a printed list, such as: "eth*", 3 */
static json_t *json_plus_interfaces(json_t *array, char *text)
{
	for (char *end; *text; text = end + strspn(end, ", ")) {
		const bool quoted = *text == '"';

		end = strchrnul(text + quoted, quoted ? '"' : ',');
		if (*end)
			*end++ = '\0';
		array = json_plus(array, quoted ? json_of_text(text + 1) : json_of_word(text));
	}
	return array;
}

/* One range of interfaces may take several patterns. nft 1.0.6 cannot list a range of flags. */
static json_t *json_plus_range(json_t *array, enum value_type type, struct range range,
			       bool as_ends)
{
	AUTO_TEXT struct text text = { 0 };

	if (!as_ends && !type_is_interface(type) &&
	    (range.lo == range.hi || type == TYPE_TCP_FLAG)) {
		do
			array = json_plus(array, json_of_value(type, range.lo));
		while (range.lo++ < range.hi);
		return array;
	}
	(as_ends && !type_is_interface(type) ? range_print_ends : range_print)(&text, type, range);
	if (text.failed)
		return json_plus(array, NULL);
	return type_is_interface(type) ? json_plus_interfaces(array, text.at) :
					 json_plus(array, json_of_span(text.at));
}

/* The only item of @array, or else {@key: @array}. */
static json_t *json_one_or(const char *key, json_t *array)
{
	json_t *only = json_array_size(array) == 1 ? json_incref(json_array_get(array, 0)) : NULL;

	if (!only)
		return json_named(key, array);
	json_decref(array);
	return only;
}

static bool take_prefix(const char **text, const char *prefix)
{
	const bool has = !strncmp(*text, prefix, strlen(prefix));

	*text += has ? strlen(prefix) : 0;
	return has;
}

/* Adds the first word of @text as the member @key, and any others as "field". */
static json_t *json_of_header(const char *kind, const char *key, const char *text)
{
	const size_t length = strcspn(text, " ");

	return json_pack("{s{ss% ss*}}", kind, key, text, length, "field",
			 text[length] ? text + length + 1 : NULL);
}

json_t *json_of_field(const struct operand *operand)
{
	const struct field *field = &fields[operand->field];
	AUTO_TEXT struct text text = { 0 };
	const char *rest;

	/* An option with no name is raw bits. The first eight stand for its presence. */
	if (field->base == BASE_TCP_OPTION &&
	    (field_is_raw(operand->field) ||
	     !symbol_name(tcp_option_symbols, operand_selector(operand))))
		return json_pack("{s{si si si}}", "tcp option", "base", operand->selector, "offset",
				 (int)operand_offset_bits(operand), "len",
				 field->type == TYPE_BOOLEAN ? 8 :
							       (int)operand_width_bits(operand));
	if (operand->field == FIELD_NUMGEN_RANDOM)
		return json_pack("{s{ss sI sI}}", "numgen", "mode", "random", "mod",
				 (json_int_t)operand->modulus, "offset",
				 (json_int_t)operand->lowest);
	if (field_is_raw(operand->field))
		return json_pack("{s{ss si si}}", "payload", "base", field->name, "offset",
				 (int)operand->raw_offset_bits, "len",
				 (int)operand->raw_width_bits);
	if (field->base == BASE_TUNNEL)
		return json_pack("{s{ss ss ss}}", "payload", "tunnel",
				 tunnel_names[field_tunnel(operand->field)], "protocol",
				 field->header, "field", field->name);
	if (field->base == BASE_META)
		return json_pack("{s{ss}}", field->header, "key", field->name);
	field_print(&text, operand);
	if (text.failed)
		return NULL;
	rest = text.at;
	if (take_prefix(&rest, "tcp option "))
		return json_of_header("tcp option", "name", rest);
	if (take_prefix(&rest, "sctp chunk "))
		return json_of_header("sctp chunk", "name", rest);
	if (take_prefix(&rest, "exthdr ") || field->base == BASE_EXTHDR)
		return json_of_header("exthdr", "name", rest);
	return json_of_header("payload", "protocol", rest);
}

static bool is_masked(const struct operand *operand)
{
	return operand->mask != low_bits(operand_width_bits(operand));
}

static json_t *json_of_operand(const struct operand *operand)
{
	if (!is_masked(operand))
		return json_of_field(operand);
	return json_pack("{s[oo]}", "&", json_of_field(operand),
			 json_of_value(fields[operand->field].type, operand->mask));
}

static json_t *json_of_key(const struct policy *policy, const struct term *term)
{
	json_t *parts = json_array();

	for (unsigned int i = 0; i < term_set(policy, term)->n_keys; i++)
		parts = json_plus(parts, json_of_operand(term_operand(policy, term, i)));
	return json_one_or("concat", parts);
}

static json_t *json_of_verdict(const struct policy *policy, const struct term *term)
{
	if (term->kind == TERM_JUMP || term->kind == TERM_GOTO)
		return json_pack("{s{so}}", term->kind == TERM_JUMP ? "jump" : "goto", "target",
				 json_of_text(policy->chains.at[term->chain].name));
	if (term->kind == TERM_VERDICT)
		return json_named(symbol_name(verdict_symbols, term->verdict), json_null());
	return json_named(term->kind == TERM_RETURN ? "return" : "continue", json_null());
}

static json_t *json_with_options(json_t *value, const struct element_data *data)
{
	if (!data->timeout_ms && !data->expires_ms && !data->comment && !data->count)
		return value;
	value = json_named("val", value);
	if (data->timeout_ms)
		value = json_with(value, "timeout", json_of_duration(data->timeout_ms));
	if (data->expires_ms)
		value = json_with(value, "expires", json_of_duration(data->expires_ms));
	if (data->comment)
		value = json_with(value, "comment", json_of_text(data->comment));
	if (data->count)
		value = json_with(value, "counter",
				  json_pack("{sI sI}", "packets", (json_int_t)data->count->packets,
					    "bytes", (json_int_t)data->count->bytes));
	return json_named("elem", value);
}

json_t *json_of_element(const struct policy *policy, const struct set *set, size_t index)
{
	json_t *value = json_array();

	for (unsigned int i = 0; i < set->n_keys; i++) {
		const enum value_type type = set->key_types[i];

		value = json_plus_range(value, type == TYPE_TCP_FLAG ? TYPE_INTEGER : type,
					element_at(set, index)[i], false);
	}
	value = json_one_or(set->n_keys > 1 ? "concat" : "set", value);
	if (!set->data.count)
		return value;
	value = json_with_options(value, &set->data.at[index]);
	if (!set->is_map)
		return value;
	return json_pack("[oo]", value, json_of_verdict(policy, &set->data.at[index].verdict));
}

static json_t *json_of_set(const struct policy *policy, const struct set *set)
{
	json_t *elements;

	if (set->name)
		return json_sprintf("@%s", set->name);
	elements = json_array();
	for (size_t i = 0; i < set_count(set); i++)
		elements = json_plus(elements, json_of_element(policy, set, i));
	return json_named("set", elements);
}

static json_t *json_comparison(const char *op, json_t *left, json_t *right)
{
	return json_pack("{s{ss so so}}", "match", "op", op, "left", left, "right", right);
}

static json_t *json_of_states(const struct policy *policy, const struct term *term)
{
	const unsigned int states = term_ct_states(policy, term) ^ (term->negated ? CT_ANY : 0);
	json_t *left = json_of_field(term_operand(policy, term, 0)), *names = json_array();

	for_each_ct_state(state)
		if (states & state)
			names = json_plus(names, json_of_value(TYPE_CT_STATE, state));
	if (!states)
		names = json_plus(names, json_integer(0));
	if (term->negated || json_array_size(names) == 1)
		names = json_one_or("set", names);
	return json_comparison(term->negated ? "!=" : states ? "in" : "==", left, names);
}

static json_t *json_of_match(const struct policy *policy, const struct term *term)
{
	const struct operand *operand = term_operand(policy, term, 0);
	const enum value_type type = fields[operand->field].type;
	json_t *values;

	if (operand->field == FIELD_CT_STATE)
		return json_of_states(policy, term);
	if (term->as_iiftype)
		return json_comparison(
			term->negated ? "==" : "!=", json_pack("{s{ss}}", "meta", "key", "iiftype"),
			json_string("ether"));
	if (operand->field == FIELD_CT_CONFIRMED)
		return json_comparison(
			policy->ranges.at[term->ranges.first].lo != term->negated ? "in" : "!",
			json_of_field(operand), json_string("confirmed"));
	if (!term->ranges.count)
		return json_comparison(term->negated ? ">=" : "<", json_of_operand(operand),
				       json_of_value(type, 0));
	values = json_array();
	for (uint32_t i = 0; i < term->ranges.count; i++) {
		const struct range range = policy->ranges.at[term->ranges.first + i];
		/* nft misreads a masked prefix. */
		const bool as_ends =
			term->as_range ||
			(is_masked(operand) && range.lo != range.hi && type != TYPE_TCP_FLAG);

		values = json_plus_range(values, type, range, as_ends);
	}
	return json_comparison(term->negated ? "!=" : "==", json_of_operand(operand),
			       json_one_or("set", values));
}

json_t *json_with_rate(json_t *object, const struct limit *limit)
{
	const char *unit = limit->in_bytes ? "bytes" : "packets";

	object = json_with(object, "rate", json_integer((json_int_t)limit->rate));
	object = json_with(object, "per",
			   json_string(symbol_name(rate_unit_symbols, limit->unit_seconds)));
	object = json_with(object, "burst", json_integer((json_int_t)limit->burst));
	if (limit->in_bytes)
		object = json_with(json_with(object, "rate_unit", json_string(unit)), "burst_unit",
				   json_string(unit));
	return limit->over ? json_with(object, "inv", json_true()) : object;
}

static json_t *json_of_limit(const struct limit *limit)
{
	return json_named("limit", limit->name ? json_of_text(limit->name) :
						 json_with_rate(json_object(), limit));
}

static json_t *json_of_quota(const struct quota *quota)
{
	json_t *object;

	if (quota->name)
		return json_named("quota", json_of_text(quota->name));
	object = json_pack("{sI ss}", "val", (json_int_t)quota->bytes, "val_unit", "bytes");
	if (quota->used)
		object = json_with(json_with(object, "used", json_integer((json_int_t)quota->used)),
				   "used_unit", json_string("bytes"));
	return json_named("quota", quota->over ? json_with(object, "inv", json_true()) : object);
}

/* Adds the array @flags, unless it is empty. */
static json_t *json_with_flags(json_t *object, json_t *flags)
{
	if (!flags || json_array_size(flags))
		return json_with(object, "flags", flags);
	json_decref(flags);
	return object;
}

json_t *json_with_synproxy(json_t *object, struct synproxy_options options)
{
	json_t *flags = json_array();

	for (const struct symbol *option = synproxy_symbols; option->name; option++) {
		if (!(options.flags & option->value))
			continue;
		if (option->value == SYNPROXY_MSS || option->value == SYNPROXY_WSCALE)
			object = json_with(object, option->name,
					   json_integer(option->value == SYNPROXY_MSS ?
								options.mss :
								options.wscale));
		else
			flags = json_plus(flags, json_string(option->name));
	}
	return json_with_flags(object, flags);
}

static json_t *json_of_synproxy(const struct synproxy *synproxy)
{
	if (synproxy->name)
		return json_of_text(synproxy->name);
	return synproxy->options.flags ? json_with_synproxy(json_object(), synproxy->options) :
					 json_null();
}

static json_t *json_of_update(const struct policy *policy, const struct term *term)
{
	const struct set_update *update = &policy->updates.at[term->update];
	const struct set *set = term_set(policy, term);
	json_t *key = json_with_options(json_of_key(policy, term),
					&(struct element_data){ .timeout_ms = update->timeout_ms });
	json_auto_t *statements = json_array();
	json_t *made;

	if (update->limit != NO_INDEX)
		statements =
			json_plus(statements, json_of_limit(&policy->limits.at[update->limit]));
	if (update->counts &&
	    json_array_insert_new(statements,
				  update->counts_first ? 0 : json_array_size(statements),
				  json_named("counter", json_null())))
		json_decref(TAKE_PTR(statements));
	if (set->is_meter) {
		made = json_pack("{so so sO}", "name", json_of_text(set->name), "key", key, "stmt",
				 json_array_size(statements) == 1 ? json_array_get(statements, 0) :
								    statements);
		return json_named("meter",
				  set->size ? json_with(made, "size", json_integer(set->size)) :
					      made);
	}
	made = json_pack("{ss so so}", "op", symbol_name(set_operation_symbols, update->operation),
			 "elem", key, "set", json_of_set(policy, set));
	if (!statements || json_array_size(statements))
		made = json_with(made, "stmt", json_incref(statements));
	return json_named("set", made);
}

static json_t *json_of_log(const char *prefix, struct log_options options)
{
	json_t *log = json_object(), *flags = json_array();
	unsigned int left = options.flags;

	if (*prefix)
		log = json_with(log, "prefix", json_of_text(prefix));
	if (options.group >= 0)
		log = json_with(log, "group", json_integer(options.group));
	if (options.snaplen)
		log = json_with(log, "snaplen", json_integer(options.snaplen));
	if (options.queue_threshold)
		log = json_with(log, "queue-threshold", json_integer(options.queue_threshold));
	if (options.level >= 0)
		log = json_with(log, "level",
				json_string(symbol_name(log_level_symbols, options.level)));
	for (const struct symbol *flag = log_flag_symbols; flag->name; flag++) {
		if (flag->value & ~left)
			continue;
		flags = json_plus(flags, json_string(flag->name));
		left &= ~flag->value;
	}
	return json_named("log", json_with_flags(log, flags));
}

static json_t *json_of_assignment(const struct operand *operand, u128 value)
{
	return json_pack("{s{so so}}", "mangle", "key", json_of_field(operand), "value",
			 json_of_value(fields[operand->field].type, value));
}

json_t *json_of_term(const struct policy *policy, const struct term *term)
{
	switch (term->kind) {
	case TERM_MATCH:
		return json_of_match(policy, term);
	case TERM_IN_SET:
		return json_comparison(term->negated ? "!=" : "==", json_of_key(policy, term),
				       json_of_set(policy, term_set(policy, term)));
	case TERM_VMAP:
		return json_pack("{s{so so}}", "vmap", "key", json_of_key(policy, term), "data",
				 json_of_set(policy, term_set(policy, term)));
	case TERM_COUNTER:
		return json_named("counter", json_null());
	case TERM_VERDICT:
	case TERM_JUMP:
	case TERM_GOTO:
	case TERM_RETURN:
	case TERM_CONTINUE:
		return json_of_verdict(policy, term);
	case TERM_NAMED_COUNTER:
		return json_named("counter", json_of_text(policy->counters.at[term->counter].name));
	case TERM_QUOTA:
		return json_of_quota(&policy->quotas.at[term->quota]);
	case TERM_LIMIT:
		return json_of_limit(&policy->limits.at[term->limit]);
	case TERM_SET_UPDATE:
		return json_of_update(policy, term);
	case TERM_SET_DSCP:
		return json_of_assignment(term_operand(policy, term, 0), term->dscp);
	case TERM_SET_ETHER:
		return json_of_assignment(term_operand(policy, term, 0), term_ether(term));
	case TERM_FWD:
		return json_pack("{s{so}}", "fwd", "dev",
				 json_of_text(policy->strings.at[term->string]));
	case TERM_SYNPROXY:
		return json_named("synproxy",
				  json_of_synproxy(&policy->synproxies.at[term->synproxy]));
	case TERM_NOTRACK:
		return json_named("notrack", json_null());
	case TERM_LOG:
		return json_of_log(policy->strings.at[term->string],
				   term_log_options(policy, term));
	case TERM_UNSUPPORTED:
		break;
	}
	/* nft too gives the text of a statement that it has no JSON for. */
	return json_of_text(policy->unsupported_terms.at[term->unsupported].text ?:
										   "xt untranslated");
}
