/* Parses sets and verdict maps. If a rule uses a set before its declaration, the set holds the
 * rule's key type until then. */
#include "compiler/formats/nft/parser.h"
#include "compiler/formats/print/value.h"

static struct set *current_set(const struct parser *p)
{
	return &p->policy->sets.at[p->set];
}

void set_take_key(struct set *set, const struct lookup_key *key)
{
	set->n_keys = key->count;
	set->by_typeof = true;
	for (unsigned int i = 0; i < key->count; i++) {
		set->key_types[i] = fields[key->parts[i].field].type;
		set->key_fields[i] = key->parts[i];
		set->key_fields[i].mask = low_bits(operand_width_bits(&key->parts[i]));
	}
}

static bool same_key(const struct set *a, const struct set *b)
{
	for (unsigned int i = 0; i < a->n_keys; i++)
		if (a->key_types[i] != b->key_types[i] ||
		    (a->key_types[i] == TYPE_INTEGER &&
		     operand_width_bits(&a->key_fields[i]) !=
			     operand_width_bits(&b->key_fields[i])))
			return false;
	return a->n_keys == b->n_keys;
}

static int agree_on_key(struct parser *p, const struct set *set, const struct set *here,
			struct place place)
{
	AUTO_TEXT struct text types = { 0 };

	if (!set->n_keys || same_key(set, here))
		return 0;
	set_key_print(&types, here);
	text_add(&types, " here, but ");
	set_key_print(&types, set);
	return parser_fail_at(p, place,
			      "set '%s' has %s from line %u" HELP
			      "a set holds one type: make a second set",
			      set->name, types.at ?: "another type", set->place.line);
}

int parse_set_reference(struct parser *p, const struct lookup_key *key, uint32_t *index)
{
	struct set wanted = { 0 };
	struct token name;
	struct set *set;

	TRY(parse_name(p, &name));
	TRY(object_mention(p, OBJECT_SET, &name, index));
	if (p->objects[OBJECT_SET].at[*index].unsupported)
		return fail_unsupported(
			p, name.place, "a set with values, limits or catch-all elements of its own",
			"declare a plain set or a verdict map, and put a limit in the rule: update @SET { KEY limit rate ... }");
	set = &p->policy->sets.at[*index];
	if (!set->n_keys)
		set_take_key(set, key);
	set_take_key(&wanted, key);
	return agree_on_key(p, set, &wanted, name.place);
}

int parse_anonymous_set(struct parser *p, const struct set *model, uint32_t *index)
{
	struct set set = *model;

	set.place = peek(p)->place;
	set.table = p->table;
	TRY(parse_anonymous_elements(p, &set));
	TRY(object_add_anonymous(p, OBJECT_SET, set.place, index));
	p->objects[OBJECT_SET].at[*index].settled = true;
	p->policy->sets.at[*index] = set;
	return 0;
}

static int parse_type_name(struct parser *p, enum value_type *type)
{
	struct suggestion suggestion = { .typed = peek(p)->text };

	TRY(refuse_known(p, IN_SET_TYPE));
	for (*type = TYPE_IPV4_ADDR; *type < VALUE_TYPES; ++*type) {
		if (*type != TYPE_BOOLEAN && take_word(p, value_types[*type].name))
			return 0;
		suggestion_offer(&suggestion, value_types[*type].name);
	}
	return expected_like(p, "a type", suggestion.best,
			     "write, for example, ipv4_addr, inet_service, or 'typeof ip ttl'");
}

static int computed_type(struct parser *p)
{
	return excuse(p, parser_fail(p, "arithmetic in a set's type is not supported" HELP
					"put the mask in the rule"));
}

static int parse_type(struct parser *p, const struct token *keyword)
{
	struct set typed = { .by_typeof = word_is(keyword->text, "typeof") };
	struct set *set = current_set(p);

	do {
		unsigned int i = typed.n_keys++;

		if (i == SET_KEYS_MAX)
			return excuse(p,
				      parser_fail(p,
						  "a key of more fields than the limit of %d" HELP
						  "match some of them on their own",
						  SET_KEYS_MAX));
		if (peek(p)->kind == '(')
			return computed_type(p);
		TRY(typed.by_typeof ? parse_field(p, &typed.key_fields[i]) :
				      parse_type_name(p, &typed.key_types[i]));
		if (typed.by_typeof)
			typed.key_types[i] = fields[typed.key_fields[i].field].type;
	} while (take_word(p, "."));
	if (at_operator(p) || peek(p)->kind == '[')
		return computed_type(p);
	if (set->is_map && !take_if(p, ':'))
		return expected(p, "':'", "write, for example, type ipv4_addr : verdict");
	if (set->is_map && !take_word(p, "verdict"))
		return fail_unsupported(p, peek(p)->place, "a map of values other than verdicts",
					"write a set and a rule for each outcome");
	TRY(agree_on_key(p, set, &typed, keyword->place));
	set->n_keys = typed.n_keys;
	set->by_typeof = typed.by_typeof;
	memcpy(set->key_types, typed.key_types, sizeof(set->key_types));
	memcpy(set->key_fields, typed.key_fields, sizeof(set->key_fields));
	p->has_type = true;
	return 0;
}

static int parse_set_flags(struct parser *p, UNUSED const struct token *keyword)
{
	static const struct symbol names[] = {
		{ "interval", 0 }, { "constant", 1 }, { "dynamic", 2 }, { "timeout", 3 }, { NULL }
	};
	struct set *set = current_set(p);
	bool *const flags[] = { &set->interval, &set->constant, &set->dynamic, &set->has_timeouts };

	do {
		int32_t flag;

		TRY(parse_symbol(p, names, "a flag", "write interval, constant, dynamic or timeout",
				 &flag));
		*flags[flag] = true;
	} while (take_if(p, ','));
	return 0;
}

static int parse_auto_merge(struct parser *p, UNUSED const struct token *keyword)
{
	current_set(p)->auto_merge = true;
	return 0;
}

static int parse_set_counter(struct parser *p, UNUSED const struct token *keyword)
{
	current_set(p)->counts = true;
	return parse_counter_figures(p);
}

static int parse_size(struct parser *p, UNUSED const struct token *keyword)
{
	uint64_t size;

	TRY(parse_number(p, UINT32_MAX, "a size", &size));
	current_set(p)->size = size;
	return 0;
}

static int parse_timeout(struct parser *p, UNUSED const struct token *keyword)
{
	current_set(p)->has_timeouts = true;
	return parse_duration(p, &current_set(p)->timeout_ms);
}

/* This and the policy are hints on storage, which change no verdict. */
static int parse_gc_interval(struct parser *p, UNUSED const struct token *keyword)
{
	uint64_t ms;

	return parse_duration(p, &ms);
}

static int parse_set_policy(struct parser *p, UNUSED const struct token *keyword)
{
	if (take_word(p, "performance") || take_word(p, "memory"))
		return 0;
	return expected(p, "a set's policy", "write performance or memory");
}

static int parse_initial_elements(struct parser *p, const struct token *keyword)
{
	if (p->partial)
		return -EAGAIN;
	if (!p->has_type)
		return parser_fail_at(p, keyword->place,
				      "the elements come before the set's type" HELP
				      "put the type first, such as 'type ipv4_addr'");
	if (!take_if(p, '='))
		return expected(p, "'= {'", "write elements = { a, b }");
	return parse_elements(p, current_set(p));
}

static const struct keyword set_keywords[] = {
	{ "type", parse_type },
	{ "typeof", parse_type },
	{ "flags", parse_set_flags },
	{ "auto-merge", parse_auto_merge },
	{ "size", parse_size },
	{ "timeout", parse_timeout },
	{ "gc-interval", parse_gc_interval },
	{ "counter", parse_set_counter },
	{ "policy", parse_set_policy },
	{ "elements", parse_initial_elements },
	{ "comment", parse_remark },
	{ NULL },
};

static int parse_set_item(struct parser *p)
{
	const struct keyword *keyword = keyword_find(p, set_keywords);
	struct suggestion suggestion = { .typed = peek(p)->text };

	if (keyword)
		return parse_keyword(p, keyword);
	TRY(refuse_known(p, IN_SET));
	keywords_offer(set_keywords, &suggestion);
	return expected_like(p, "a property of the set", suggestion.best,
			     "write type, flags, auto-merge, size, timeout or elements");
}

static int check_properties(struct parser *p, const struct set *set)
{
	if (!p->has_type)
		return parser_fail_at(
			p, set->place,
			"set '%s' has no type" HELP "add one, such as 'type ipv4_addr'", set->name);
	if (set->auto_merge && !set->interval)
		return parser_fail_at(
			p, set->place, "'auto-merge' works only on intervals" HELP "%s",
			set->dynamic ? "remove it, since packets cannot add intervals" :
				       "add 'flags interval' to the set");
	if (set->constant && (set->has_timeouts || set->dynamic))
		return excuse(
			p,
			parser_fail_at(p, set->place,
				       "set '%s' is constant, so it cannot change or time out" HELP
				       "remove the flag 'constant'",
				       set->name));
	return 0;
}

void set_give_up(struct parser *p, uint32_t index)
{
	object_flush(p, OBJECT_SET, index);
	p->policy->sets.at[index].n_keys = 0;
	p->objects[OBJECT_SET].at[index].unsupported = true;
}

/* A set may be declared again, with the same key, to give it more elements. */
int parse_set(struct parser *p, const struct token *keyword)
{
	bool is_map = word_is(keyword->text, "map"), known, used;
	struct bookmark start;
	struct token name;
	int status;

	lexer_mark(&p->lexer, &start);
	TRY(parse_name(p, &name));
	known = object_find(p, OBJECT_SET, p->table, name.text) != NO_INDEX;
	TRY(object_declare(p, OBJECT_SET, p->table, &name, &p->set));
	if (known && (current_set(p)->is_map != is_map || current_set(p)->is_meter))
		return parser_fail_at(
			p, name.place,
			"the name '%s' was given to something else on line %u already" HELP
			"rename one of them",
			current_set(p)->name, current_set(p)->place.line);
	used = current_set(p)->n_keys > 0;
	current_set(p)->is_map = is_map;
	p->objects[OBJECT_SET].at[p->set].settled = false;
	p->has_type = false;
	status = parse_block(p, parse_set_item);
	status = excuse_listed(p, status ?: check_properties(p, current_set(p)));
	if (status != IS_UNSUPPORTED || (used && !p->for_prefilter))
		return status;
	set_give_up(p, p->set);
	lexer_rewind(&p->lexer, &start);
	/* A prefilter has no use for the text, which may be of any size. */
	if (p->for_prefilter) {
		TRY(parse_name(p, &name));
		skip_line_breaks(p);
		return skip_statement(p);
	}
	return parse_unsupported_object(p, is_map ? "map" : "set");
}
