#include "compiler/formats/print/print.h"

#include <inttypes.h>

#include "compiler/formats/print/value.h"
#include "compiler/formats/vocabulary.h"
#include "compiler/model/conntrack.h"

/* A lone range of TCP flags with more values than this stays a range. */
#define FLAG_RANGE_NAMED 4

/* nftables has no escapes, so what a string cannot hold is replaced, and its length is cut. */
static void print_quoted(struct text *out, const char *string)
{
	size_t length = strnlen(string, COMMENT_MAX_BYTES);
	char safe[COMMENT_MAX_BYTES];

	while (length && (string[length] & 0xc0) == 0x80) /* inside a UTF-8 character */
		length--;
	for (size_t i = 0; i < length; i++) {
		safe[i] = string[i];
		if (safe[i] == '"')
			safe[i] = '\'';
		else if (((unsigned char)safe[i] < ' ' && safe[i] != '\t') || safe[i] == 0x7f)
			safe[i] = ' ';
	}
	text_add(out, "\"");
	text_add_bytes(out, safe, length);
	text_add(out, "\"");
}

static bool is_one_pattern(struct range range)
{
	int length = range_prefix_length(range, 128);

	return range.lo == range.hi || (range.lo > UINT32_MAX && length > 0 && length % 8 == 0);
}

/* nft 1.0.6 crashes when it lists a set of TCP flags that has a range, so each value is named. */
static void print_flag_list(struct text *out, const struct range *ranges, size_t count)
{
	const char *lead = "{ ";

	for (size_t i = 0; i < count; i++) {
		for (u128 flags = ranges[i].lo; flags <= ranges[i].hi; flags++, lead = ", ") {
			text_add(out, lead);
			value_print(out, TYPE_TCP_FLAG, flags);
		}
	}
	text_add(out, " }");
}

static void print_ranges(struct text *out, const struct policy *policy, const struct term *term,
			 bool masked, enum spelling spelling)
{
	const enum field_id field = policy->operands.at[term->operand].field;
	const enum value_type type = fields[field].type;
	const struct range *ranges = &policy->ranges.at[term->ranges.first];
	const bool usual = spelling == SPELLING_USUAL, in_hex = usual && field_is_raw(field);
	const bool braces =
		term->ranges.count > 1 || (type_is_interface(type) && !is_one_pattern(ranges[0]));
	const u128 spread = ranges[0].hi - ranges[0].lo;

	if (usual && type == TYPE_TCP_FLAG && (braces || (spread && spread < FLAG_RANGE_NAMED))) {
		print_flag_list(out, ranges, term->ranges.count);
		return;
	}
	text_add(out, braces ? "{ " : "");
	for (uint32_t i = 0; i < term->ranges.count; i++) {
		text_add(out, i ? ", " : "");
		if (in_hex)
			range_print_hex(out, ranges[i]);
		else if (term->as_range || (masked && !braces && spread))
			range_print_ends(out, type, ranges[i]); /* nft misreads a masked prefix */
		else
			range_print(out, type, ranges[i]);
	}
	text_add(out, braces ? " }" : "");
}

static void print_operand(struct text *out, const struct operand *operand)
{
	enum value_type type = fields[operand->field].type;
	u128 mask = operand->mask;
	bool several_flags = type == TYPE_TCP_FLAG && mask & (mask - 1);

	field_print(out, operand);
	if (mask == low_bits(operand_width_bits(operand)))
		return;
	text_add(out, several_flags ? " & (" : " & ");
	if (type == TYPE_INTEGER && mask <= UINT64_MAX)
		text_printf(out, "0x%llx", (unsigned long long)mask);
	else
		value_print(out, type, mask);
	text_add(out, several_flags ? ")" : "");
}

static void print_key(struct text *out, const struct policy *policy, const struct term *term)
{
	for (unsigned int i = 0; i < term_set(policy, term)->n_keys; i++) {
		text_add(out, i ? " . " : "");
		print_operand(out, term_operand(policy, term, i));
	}
}

void verdict_print(struct text *out, const struct policy *policy, const struct term *term)
{
	if (term->kind == TERM_VERDICT)
		text_add(out, symbol_name(verdict_symbols, term->verdict));
	else if (term->kind == TERM_JUMP || term->kind == TERM_GOTO)
		text_printf(out, "%s %s", term->kind == TERM_JUMP ? "jump" : "goto",
			    policy->chains.at[term->chain].name);
	else
		text_add(out, term->kind == TERM_RETURN ? "return" : "continue");
}

static void print_time(struct text *out, const char *lead, uint64_t ms)
{
	if (!ms)
		return;
	text_add(out, lead);
	duration_print(out, ms);
}

static bool is_span(const struct set *set, size_t element)
{
	return set->elements.at[element].lo != set->elements.at[element].hi;
}

/* Returns the verdict of '*' in an anonymous map of TCP flags, if '*' is the only source of its
 * ranges. Otherwise NULL. */
static const struct term *flag_map_default(const struct set *set)
{
	const struct term *verdict = NULL;
	u128 next = 0;

	if (set->name || !set->is_map || set->n_keys > 1 || set->key_types[0] != TYPE_TCP_FLAG)
		return NULL;
	for (size_t i = 0; i < set->elements.count; next = set->elements.at[i++].hi + 1) {
		const struct element_data *data = &set->data.at[i];

		if (set->elements.at[i].lo != next)
			return NULL;
		if (!is_span(set, i))
			continue;
		verdict = verdict ?: &data->verdict;
		if ((i && is_span(set, i - 1)) || data->comment ||
		    data->verdict.kind != verdict->kind || data->verdict.chain != verdict->chain)
			return NULL;
	}
	return next == UINT8_MAX + 1 ? verdict : NULL;
}

static void print_elements(struct text *out, const struct policy *policy, const struct set *set,
			   const char *separator, enum spelling spelling)
{
	const struct term *otherwise = spelling == SPELLING_USUAL ? flag_map_default(set) : NULL;
	const char *lead = "";

	for (size_t i = 0, count = set_count(set); i < count; i++) {
		const struct element_data *data = set->data.count ? &set->data.at[i] : NULL;

		if (otherwise && is_span(set, i))
			continue;
		text_add(out, lead);
		lead = separator;
		element_print_as(out, set, &set->elements.at[i * set->n_keys], spelling);
		if (!data)
			continue;
		if (data->count)
			text_printf(out, " counter packets %" PRIu64 " bytes %" PRIu64,
				    data->count->packets, data->count->bytes);
		print_time(out, " timeout ", data->timeout_ms);
		print_time(out, " expires ", data->expires_ms);
		if (data->comment) {
			text_add(out, " comment ");
			print_quoted(out, data->comment);
		}
		if (set->is_map) {
			text_add(out, " : ");
			verdict_print(out, policy, &data->verdict);
		}
	}
	if (otherwise) {
		text_printf(out, "%s* : ", lead);
		verdict_print(out, policy, otherwise);
	}
}

static void print_lookup(struct text *out, const struct policy *policy, const struct term *term,
			 enum spelling spelling)
{
	const struct set *set = term_set(policy, term);
	const struct operand *first = term_operand(policy, term, 0);
	bool spelt = fields[first->field].type == TYPE_TCP_FLAG ||
		     first->mask != low_bits(operand_width_bits(first));

	print_key(out, policy, term);
	if (term->kind == TERM_VMAP)
		text_add(out, " vmap");
	else if (term->negated || spelt)
		text_add(out, term->negated ? " !=" : " ==");
	text_add(out, set->name ? " @" : " { ");
	if (set->uncut)
		text_add(out, set->uncut);
	else if (!set->name)
		print_elements(out, policy, set, ", ", spelling);
	text_add(out, set->name ?: " }");
}

static bool means_any_bit(const struct policy *policy, const struct term *term)
{
	return term->kind == TERM_MATCH && term->negated && term->ranges.count == 1 &&
	       policy->ranges.at[term->ranges.first].hi == 0;
}

/* "a,b" tests for either state, but "!= a,b" would compare with both bits at once. */
static void print_ct_states(struct text *out, unsigned int states, bool negated)
{
	const bool braces = negated && states & (states - 1);
	const char *lead = braces ? "{ " : "";

	text_add(out, negated ? "ct state != " : states ? "ct state " : "ct state == ");
	for_each_ct_state(state) {
		if (!(states & state))
			continue;
		text_add(out, lead);
		value_print(out, TYPE_CT_STATE, state);
		lead = braces ? ", " : ",";
	}
	text_add(out, braces ? " }" : states ? "" : "0");
}

static void print_match(struct text *out, const struct policy *policy, const struct term *term,
			enum spelling spelling)
{
	const struct operand *operand = &policy->operands.at[term->operand];
	const struct field *field = &fields[operand->field];
	bool masked = operand->mask != low_bits(operand_width_bits(operand));
	bool flags = field->type == TYPE_TCP_FLAG;

	if (operand->field == FIELD_CT_STATE) {
		print_ct_states(out, term_ct_states(policy, term) ^ (term->negated ? CT_ANY : 0),
				term->negated);
		return;
	}
	if (operand->field == FIELD_CT_CONFIRMED) {
		text_add(out, policy->ranges.at[term->ranges.first].lo != term->negated ?
				      "ct status confirmed" :
				      "ct status ! confirmed");
		return;
	}
	if (term->as_iiftype) {
		text_add(out, term->negated ? "meta iiftype ether" : "meta iiftype != ether");
		return;
	}
	if (flags && masked && means_any_bit(policy, term)) {
		field_print(out, operand);
		text_add(out, " ");
		tcp_flags_print(out, operand->mask, ",");
		return;
	}
	print_operand(out, operand);
	text_add(out, " ");
	if (!term->ranges.count) { /* "{ }" is not allowed */
		text_add(out, term->negated ? ">= " : "< ");
		value_print(out, field->type, 0);
		return;
	}
	if (term->negated || masked || flags)
		text_add(out, term->negated ? "!= " : "== ");
	print_ranges(out, policy, term, masked, spelling);
}

static void print_rate(struct text *out, const struct limit *limit)
{
	text_printf(out, "rate %s%llu%s/%s", limit->over ? "over " : "",
		    (unsigned long long)limit->rate, limit->in_bytes ? " bytes" : "",
		    symbol_name(rate_unit_symbols, limit->unit_seconds));
	if (limit->burst)
		text_printf(out, " burst %llu %s", (unsigned long long)limit->burst,
			    limit->in_bytes ? "bytes" : "packets");
}

static void print_limit(struct text *out, const struct limit *limit)
{
	text_add(out, "limit ");
	if (limit->name)
		text_printf(out, "name \"%s\"", limit->name);
	else
		print_rate(out, limit);
}

static void print_allowance(struct text *out, const struct quota *quota)
{
	text_printf(out, "%s%llu bytes", quota->over ? "over " : "",
		    (unsigned long long)quota->bytes);
	if (quota->used)
		text_printf(out, " used %llu bytes", (unsigned long long)quota->used);
}

static void print_quota(struct text *out, const struct quota *quota, enum spelling spelling)
{
	text_add(out, "quota ");
	if (quota->name)
		text_printf(out, "name \"%s\"", quota->name);
	else if (spelling == SPELLING_IDENTITY)
		print_allowance(out, &(struct quota){ .bytes = quota->bytes, .over = quota->over });
	else
		print_allowance(out, quota);
}

static void print_synproxy_options(struct text *out, struct synproxy_options options)
{
	for (const struct symbol *option = synproxy_symbols; option->name; option++) {
		if (!(options.flags & option->value))
			continue;
		text_printf(out, " %s", option->name);
		if (option->value == SYNPROXY_MSS || option->value == SYNPROXY_WSCALE)
			text_printf(out, " %u",
				    option->value == SYNPROXY_MSS ? options.mss : options.wscale);
	}
}

static void print_synproxy(struct text *out, const struct synproxy *synproxy)
{
	text_add(out, "synproxy");
	if (synproxy->name)
		text_printf(out, " name \"%s\"", synproxy->name);
	else
		print_synproxy_options(out, synproxy->options);
}

static bool counts_before_limit(const struct set_update *update)
{
	return update->counts_first && update->limit != NO_INDEX;
}

static void print_update(struct text *out, const struct policy *policy, const struct term *term,
			 enum spelling spelling)
{
	const struct set_update *update = &policy->updates.at[term->update];
	const struct set *set = term_set(policy, term);
	const bool counts_first = spelling == SPELLING_USUAL && counts_before_limit(update);

	if (set->is_meter)
		text_printf(out, "meter %s", set->name);
	else
		text_printf(out, "%s @%s", symbol_name(set_operation_symbols, update->operation),
			    set->name);
	if (set->is_meter && set->size)
		text_printf(out, " size %u", set->size);
	text_add(out, " { ");
	print_key(out, policy, term);
	print_time(out, " timeout ", update->timeout_ms);
	if (update->limit != NO_INDEX) {
		text_add(out, counts_first ? " counter " : " ");
		print_limit(out, &policy->limits.at[update->limit]);
	}
	text_add(out, update->counts && !counts_first ? " counter }" : " }");
}

static void print_assignment(struct text *out, const struct operand *operand,
			     const struct term *term)
{
	field_print(out, operand);
	text_add(out, " set ");
	value_print(out, fields[operand->field].type,
		    term->kind == TERM_SET_DSCP ? term->dscp : term_ether(term));
}

static void print_log_flags(struct text *out, unsigned int flags)
{
	for (const struct symbol *flag = log_flag_symbols; flag->name; flag++) {
		if (flag->value & ~flags)
			continue;
		text_printf(out, " flags %s", flag->name);
		flags &= ~flag->value;
	}
}

static void print_log(struct text *out, const char *prefix, struct log_options options)
{
	size_t start = out->length;

	text_add(out, *prefix ? "log prefix " : "log");
	if (*prefix)
		print_quoted(out, prefix);
	/* An imported prefix may hold what would be read as a variable. */
	for (size_t i = start; i < out->length; i++)
		if (out->at[i] == '$')
			out->at[i] = '_';
	if (options.level >= 0)
		text_printf(out, " level %s", symbol_name(log_level_symbols, options.level));
	print_log_flags(out, options.flags);
	if (options.group >= 0)
		text_printf(out, " group %d", options.group);
	if (options.snaplen)
		text_printf(out, " snaplen %u", options.snaplen);
	if (options.queue_threshold)
		text_printf(out, " queue-threshold %u", options.queue_threshold);
}

/* A construct with no nftables text is printed as "xt untranslated", so that the rule cannot load
 * with another meaning. */
static void print_unsupported(struct text *out, const struct unsupported *unsupported)
{
	text_add(out, unsupported->text ?: "xt untranslated ");
	if (!unsupported->text)
		print_quoted(out, unsupported->cause);
}

static void print_term(struct text *out, const struct policy *policy, const struct term *term,
		       enum spelling spelling)
{
	switch (term->kind) {
	case TERM_MATCH:
		print_match(out, policy, term, spelling);
		break;
	case TERM_IN_SET:
	case TERM_VMAP:
		print_lookup(out, policy, term, spelling);
		break;
	case TERM_COUNTER:
		text_add(out, "counter");
		break;
	case TERM_VERDICT:
	case TERM_JUMP:
	case TERM_GOTO:
	case TERM_RETURN:
	case TERM_CONTINUE:
		verdict_print(out, policy, term);
		break;
	case TERM_NAMED_COUNTER:
		text_printf(out, "counter name \"%s\"", policy->counters.at[term->counter].name);
		break;
	case TERM_QUOTA:
		print_quota(out, &policy->quotas.at[term->quota], spelling);
		break;
	case TERM_LIMIT:
		print_limit(out, &policy->limits.at[term->limit]);
		break;
	case TERM_SET_UPDATE:
		print_update(out, policy, term, spelling);
		break;
	case TERM_SET_DSCP:
	case TERM_SET_ETHER:
		print_assignment(out, &policy->operands.at[term->operand], term);
		break;
	case TERM_FWD:
		text_add(out, "fwd to ");
		print_quoted(out, policy->strings.at[term->string]);
		break;
	case TERM_SYNPROXY:
		print_synproxy(out, &policy->synproxies.at[term->synproxy]);
		break;
	case TERM_NOTRACK:
		text_add(out, "notrack");
		break;
	case TERM_LOG:
		print_log(out, policy->strings.at[term->string], term_log_options(policy, term));
		break;
	case TERM_UNSUPPORTED:
		print_unsupported(out, &policy->unsupported_terms.at[term->unsupported]);
		break;
	}
}

static void print_body(struct text *out, const struct policy *policy, const struct rule *rule,
		       enum spelling spelling)
{
	size_t start = out->length;

	for (uint32_t i = 0; i < rule->terms.count; i++) {
		const struct term *term = &policy->terms.at[rule->terms.first + i];

		if (term->implied)
			continue;
		if (out->length > start)
			text_add(out, " ");
		print_term(out, policy, term, spelling);
	}
	if (out->length == start)
		text_add(out, "continue");
}

void rule_body_print(struct text *out, const struct policy *policy, const struct rule *rule)
{
	print_body(out, policy, rule, SPELLING_USUAL);
}

static bool has_two_spellings(const struct policy *policy, const struct term *term)
{
	if (term->kind == TERM_QUOTA)
		return policy->quotas.at[term->quota].used;
	const bool has_set = term->kind == TERM_IN_SET || term->kind == TERM_VMAP;
	const unsigned int count =
		has_set ? term_set(policy, term)->n_keys : term->kind == TERM_MATCH;

	for (unsigned int i = 0; i < count; i++) {
		const enum field_id field = term_operand(policy, term, i)->field;

		if (field == FIELD_TCP_FLAGS || field_is_raw(field))
			return true;
	}
	return term->kind == TERM_SET_UPDATE &&
	       counts_before_limit(&policy->updates.at[term->update]);
}

bool rule_identity_print(struct text *out, const struct policy *policy, const struct rule *rule)
{
	for (uint32_t i = 0; i < rule->terms.count; i++) {
		if (has_two_spellings(policy, &policy->terms.at[rule->terms.first + i])) {
			print_body(out, policy, rule, SPELLING_IDENTITY);
			return true;
		}
	}
	return false;
}

static void print_comment(struct text *out, const struct rule *rule)
{
	if (!rule->comment)
		return;
	text_add(out, " comment ");
	print_quoted(out, rule->comment);
}

void rule_print(struct text *out, const struct policy *policy, const struct rule *rule)
{
	rule_body_print(out, policy, rule);
	print_comment(out, rule);
}

static void print_hook(struct text *out, const struct chain *chain)
{
	text_printf(out, "\t\ttype %s hook %s", symbol_name(chain_type_symbols, chain->type),
		    symbol_name(hook_symbols, chain->hook));
	for (size_t i = 0; i < chain->devices.count; i++) {
		if (i)
			text_add(out, ", ");
		else
			text_add(out, chain->devices.count > 1 ? " devices = { " : " device ");
		print_quoted(out, chain->devices.at[i]);
	}
	text_printf(out, "%s priority %d; policy %s;\n", chain->devices.count > 1 ? " }" : "",
		    chain->priority, chain->policy == VERDICT_DROP ? "drop" : "accept");
}

static void print_chain(struct text *out, const struct policy *policy, const struct chain *chain,
			const struct print_observer *observer)
{
	text_printf(out, "\tchain %s {\n", chain->name ?: BARE_CHAIN_NAME);
	if (chain->hook != HOOK_NONE)
		print_hook(out, chain);
	vec_for_each(rule, &chain->rules) {
		size_t offset;

		text_add(out, "\t\t");
		offset = out->length;
		rule_body_print(out, policy, rule);
		if (observer && observer->rule_printed && !out->failed)
			observer->rule_printed(observer->context, chain, rule, offset,
					       out->length - offset);
		print_comment(out, rule);
		if (observer && observer->shows_handles)
			text_printf(out, " # handle %u", rule->handle);
		text_add(out, "\n");
	}
	text_add(out, "\t}\n");
}

static void print_set_flags(struct text *out, const struct set *set)
{
	const char *const flags[] = { set->constant ? "constant" : NULL,
				      set->interval ? "interval" : NULL,
				      set->dynamic ? "dynamic" : NULL,
				      set->has_timeouts ? "timeout" : NULL };
	bool any = false;

	for (size_t i = 0; i < ARRAY_SIZE(flags); i++) {
		if (flags[i])
			text_printf(out, "%s%s", any ? ", " : "\n\t\tflags ", flags[i]);
		any |= flags[i] != NULL;
	}
}

static void print_set(struct text *out, const struct policy *policy, const struct set *set)
{
	text_printf(out, "\t%s %s {\n\t\t", set->is_map ? "map" : "set", set->name);
	set_key_print(out, set);
	text_add(out, set->is_map ? " : verdict" : "");
	print_set_flags(out, set);
	text_add(out, set->auto_merge ? "\n\t\tauto-merge" : "");
	text_add(out, set->counts ? "\n\t\tcounter" : "");
	print_time(out, "\n\t\ttimeout ", set->timeout_ms);
	if (set->size)
		text_printf(out, "\n\t\tsize %u", set->size);
	if (set->elements.count) {
		text_add(out, "\n\t\telements = {\n\t\t\t");
		print_elements(out, policy, set, ",\n\t\t\t", SPELLING_USUAL);
		text_add(out, "\n\t\t}");
	}
	text_add(out, "\n\t}\n");
}

/* Only a running meter has counts, and no syntax declares its elements. */
static void print_meter_counts(struct text *out, const struct policy *policy, const struct set *set)
{
	if (!set->data.count || !set->data.at[0].count)
		return;
	text_printf(out, "\t# meter %s:\n\t#\t", set->name);
	print_elements(out, policy, set, "\n\t#\t", SPELLING_USUAL);
	text_add(out, "\n");
}

static void print_unsupported_objects(struct text *out, const struct table *table, bool commands)
{
	vec_for_each(text, &table->unsupported_objects)
		if (commands == !strncmp(*text, UNSUPPORTED_ELEMENTS, strlen(UNSUPPORTED_ELEMENTS)))
			text_printf(out, "%s%s\n", commands ? "" : "\t", *text);
}

static void print_objects(struct text *out, const struct policy *policy, uint32_t table,
			  const struct selection *only)
{
	vec_for_each(counter, &policy->counters)
		if (counter->table == table &&
		    is_selected(only, policy, SELECTED_COUNTER, table, counter->name))
			text_printf(out, "\tcounter %s {\n\t}\n", counter->name);
	vec_for_each(limit, &policy->limits) {
		if (limit->table != table ||
		    !is_selected(only, policy, SELECTED_LIMIT, table, limit->name))
			continue;
		text_printf(out, "\tlimit %s {\n\t\t", limit->name);
		print_rate(out, limit);
		text_add(out, "\n\t}\n");
	}
	vec_for_each(quota, &policy->quotas) {
		if (quota->table != table ||
		    !is_selected(only, policy, SELECTED_QUOTA, table, quota->name))
			continue;
		text_printf(out, "\tquota %s {\n\t\t", quota->name);
		print_allowance(out, quota);
		text_add(out, "\n\t}\n");
	}
	vec_for_each(synproxy, &policy->synproxies) {
		if (synproxy->table != table ||
		    !is_selected(only, policy, SELECTED_SYNPROXY, table, synproxy->name))
			continue;
		text_printf(out, "\tsynproxy %s {", synproxy->name);
		print_synproxy_options(out, synproxy->options);
		text_add(out, "; }\n");
	}
	vec_for_each(set, &policy->sets)
		if (set->table == table && set_is_selected(only, policy, set))
			print_set(out, policy, set);
		else if (set->table == table && set->is_meter && set->name &&
			 is_selected(only, policy, SELECTED_SET, table, set->name))
			print_meter_counts(out, policy, set);
}

bool chain_is_printed_last(const struct policy *policy, const struct chain *chain)
{
	uint32_t latest_table = 0;

	if (chain->hook == HOOK_NONE || chain->unchosen)
		return false;
	for (const struct chain *tied = policy->chains.at; tied <= chain; tied++) {
		if (tied->hook != chain->hook || tied->priority != chain->priority ||
		    tied->unchosen)
			continue;
		if (tied->table < latest_table)
			return true;
		latest_table = tied->table;
	}
	return false;
}

/* If a table is reopened without its flags, nftables clears them. */
static void print_table_start(struct text *out, const struct table *table)
{
	text_printf(out, "table %s %s {\n%s", symbol_name(family_symbols, table->family),
		    table->name ?: BARE_TABLE_NAME, table->dormant ? "\tflags dormant\n" : "");
}

static bool is_printed(const struct policy *policy, uint32_t table,
		       const struct print_observer *observer)
{
	return !observer ||
	       ((!observer->is_printed || observer->is_printed(policy, table)) &&
		(!observer->only || table_has_selected(observer->only, policy, table)));
}

static bool chain_is_selected(const struct selection *only, const struct policy *policy,
			      const struct chain *chain)
{
	return is_selected(only, policy, SELECTED_CHAIN, chain->table,
			   chain->name ?: BARE_CHAIN_NAME);
}

void policy_print(const struct policy *policy, struct text *out,
		  const struct print_observer *observer)
{
	const struct selection *only = observer ? observer->only : NULL;

	for (uint32_t i = 0; i < policy->tables.count; i++) {
		const struct table *table = &policy->tables.at[i];
		const bool is_whole = is_selected(only, policy, SELECTED_ALL, i, "");

		if (!is_printed(policy, i, observer))
			continue;
		print_table_start(out, table);
		if (is_whole)
			print_unsupported_objects(out, table, false);
		print_objects(out, policy, i, only);
		vec_for_each(chain, &policy->chains)
			if (chain_is_printed_in(policy, chain, i) &&
			    chain_is_selected(only, policy, chain))
				print_chain(out, policy, chain, observer);
		text_add(out, "}\n");
		if (is_whole)
			print_unsupported_objects(out, table, true);
	}
	vec_for_each(chain, &policy->chains) {
		if (!chain_is_printed_last(policy, chain) ||
		    !chain_is_selected(only, policy, chain) ||
		    !is_printed(policy, chain->table, observer))
			continue;
		print_table_start(out, &policy->tables.at[chain->table]);
		print_chain(out, policy, chain, observer);
		text_add(out, "}\n");
	}
}
