/* Each item is made, written and freed in turn, and so is each element of a set. */
#include "compiler/formats/print/json.h"

#include "compiler/formats/print/value.h"
#include "compiler/formats/vocabulary.h"

struct printing {
	const struct policy *policy;
	const struct selection *only;
	struct text *out;
	size_t n_untranslated;
};

static int bytes_take(const char *bytes, size_t size, void *out)
{
	text_add_bytes(out, bytes, size);
	return 0;
}

/* Frees @value. */
static void value_write(struct text *out, json_t *value)
{
	out->failed |= !value || json_dump_callback(value, bytes_take, out, JSON_ENCODE_ANY);
	json_decref(value);
}

static void item_write(const struct printing *p, const char *kind, json_t *object)
{
	text_add(p->out, ",\n    ");
	value_write(p->out, json_with(json_object(), kind, object));
}

/* The start of an object in @table. */
static json_t *json_in_table(const struct printing *p, uint32_t table, const char *key,
			     const char *name)
{
	const struct table *owner = &p->policy->tables.at[table];

	return json_pack("{ss so so}", "family", symbol_name(family_symbols, owner->family),
			 "table", json_of_text(owner->name), key, json_of_text(name));
}

static void table_write(struct printing *p, const struct table *table)
{
	p->n_untranslated += table->unsupported_objects.count;
	item_write(p, "table",
		   json_pack("{ss so ss*}", "family", symbol_name(family_symbols, table->family),
			     "name", json_of_text(table->name), "flags",
			     table->dormant ? "dormant" : NULL));
}

static void chain_write(const struct printing *p, const struct chain *chain)
{
	json_t *object = json_in_table(p, chain->table, "name", chain->name);

	if (chain->hook != HOOK_NONE) {
		object = json_with(object, "type",
				   json_string(symbol_name(chain_type_symbols, chain->type)));
		object = json_with(object, "hook",
				   json_string(symbol_name(hook_symbols, chain->hook)));
		object = json_with(object, "prio", json_integer(chain->priority));
		object = json_with(object, "policy",
				   json_string(chain->policy == VERDICT_DROP ? "drop" : "accept"));
	}
	if (chain->devices.count == 1) {
		object = json_with(object, "dev", json_of_text(chain->devices.at[0]));
	} else if (chain->devices.count) {
		json_t *devices = json_array();

		vec_for_each(device, &chain->devices)
			devices = json_plus(devices, json_of_text(*device));
		object = json_with(object, "dev", devices);
	}
	item_write(p, "chain", object);
}

static void rule_write(struct printing *p, const struct chain *chain, const struct rule *rule)
{
	json_t *object = json_in_table(p, chain->table, "chain", chain->name),
	       *terms = json_array();

	for (uint32_t i = 0; i < rule->terms.count; i++) {
		const struct term *term = &p->policy->terms.at[rule->terms.first + i];

		p->n_untranslated += term->kind == TERM_UNSUPPORTED;
		if (!term->implied)
			terms = json_plus(terms, json_of_term(p->policy, term));
	}
	if (!json_array_size(terms))
		terms = json_plus(terms, json_of_term(p->policy, &(struct term){ TERM_CONTINUE }));
	object = json_with(object, "handle", json_integer(rule->handle));
	if (rule->comment)
		object = json_with(object, "comment", json_of_text(rule->comment));
	item_write(p, "rule", json_with(object, "expr", terms));
}

static json_t *json_of_type(const struct set *set)
{
	const bool is_typeof = set_key_is_nameless(set);
	json_t *parts = json_array(), *type;

	for (unsigned int i = 0; i < set->n_keys; i++)
		parts = json_plus(parts, is_typeof ?
						 json_of_field(&set->key_fields[i]) :
						 json_string(value_types[set->key_types[i]].name));
	if (set->n_keys > 1)
		return is_typeof ? json_pack("{s{so}}", "typeof", "concat", parts) : parts;
	type = json_incref(json_array_get(parts, 0));
	json_decref(parts);
	return is_typeof ? json_pack("{so}", "typeof", type) : type;
}

static json_t *json_of_properties(const struct printing *p, const struct set *set)
{
	json_t *object = json_with(json_in_table(p, set->table, "name", set->name), "type",
				   json_of_type(set));

	if (set->is_map)
		object = json_with(object, "map", json_string("verdict"));
	/* nft 1.0.6 refuses the flag "dynamic". A rule that updates the set implies it. */
	if (set->constant || set->interval || set->has_timeouts)
		object = json_with(object, "flags",
				   json_pack("[s*s*s*]", set->constant ? "constant" : NULL,
					     set->interval ? "interval" : NULL,
					     set->has_timeouts ? "timeout" : NULL));
	if (set->auto_merge)
		object = json_with(object, "auto-merge", json_true());
	if (set->timeout_ms)
		object = json_with(object, "timeout", json_of_duration(set->timeout_ms));
	if (set->size)
		object = json_with(object, "size", json_integer(set->size));
	return set->counts ? json_with(object, "stmt", json_pack("[{sn}]", "counter")) : object;
}

static void set_write(const struct printing *p, const struct set *set)
{
	item_write(p, set->is_map ? "map" : "set", json_of_properties(p, set));
	if (!set_count(set) || p->out->failed)
		return;
	p->out->length -= strlen("}}");
	for (size_t i = 0; i < set_count(set); i++) {
		text_add(p->out, i ? ", " : ", \"elem\": [");
		value_write(p->out, json_of_element(p->policy, set, i));
	}
	text_add(p->out, "]}}");
}

static void quota_write(const struct printing *p, const struct quota *quota)
{
	json_t *object = json_in_table(p, quota->table, "name", quota->name);

	object = json_with(object, "bytes", json_integer((json_int_t)quota->bytes));
	object = json_with(object, "used", json_integer((json_int_t)quota->used));
	item_write(p, "quota", json_with(object, "inv", json_boolean(quota->over)));
}

static void objects_write(const struct printing *p)
{
	const struct policy *policy = p->policy;

	vec_for_each(counter, &policy->counters)
		if (is_selected(p->only, policy, SELECTED_COUNTER, counter->table, counter->name))
			item_write(p, "counter",
				   json_in_table(p, counter->table, "name", counter->name));
	vec_for_each(limit, &policy->limits)
		if (is_selected(p->only, policy, SELECTED_LIMIT, limit->table, limit->name))
			item_write(
				p, "limit",
				json_with_rate(json_in_table(p, limit->table, "name", limit->name),
					       limit));
	vec_for_each(quota, &policy->quotas)
		if (is_selected(p->only, policy, SELECTED_QUOTA, quota->table, quota->name))
			quota_write(p, quota);
	vec_for_each(each, &policy->synproxies)
		if (is_selected(p->only, policy, SELECTED_SYNPROXY, each->table, each->name))
			item_write(p, "synproxy",
				   json_with_synproxy(
					   json_in_table(p, each->table, "name", each->name),
					   each->options));
	vec_for_each(set, &policy->sets)
		if (set_is_selected(p->only, policy, set))
			set_write(p, set);
}

/* nft needs each thing to come before those that name it. */
int policy_print_json(const struct policy *policy, const struct selection *only, struct text *out,
		      struct diag *diag)
{
	struct printing p = { policy, only, out };

	text_add(out, "[\n    {\"metainfo\": {\"json_schema_version\": 1}}");
	for (uint32_t i = 0; i < policy->tables.count; i++)
		if (is_selected(only, policy, SELECTED_TABLE, i, policy->tables.at[i].name))
			table_write(&p, &policy->tables.at[i]);
	for_each_printed_chain(chain, policy)
		if (is_selected(only, policy, SELECTED_CHAIN, chain->table, chain->name))
			chain_write(&p, chain);
	objects_write(&p);
	for_each_printed_chain(chain, policy) {
		if (!is_selected(only, policy, SELECTED_CHAIN, chain->table, chain->name))
			continue;
		vec_for_each(rule, &chain->rules)
			rule_write(&p, chain, rule);
	}
	text_add(out, "\n  ]");
	if (p.n_untranslated)
		diag_warn(
			diag, NULL,
			"chains that are not loaded use %zu statements or objects that xdpcls keeps only as text, so this JSON will not load" HELP
			"to load the policy again, list it without --json",
			p.n_untranslated);
	return out->failed ? diag_no_memory(diag) : 0;
}
