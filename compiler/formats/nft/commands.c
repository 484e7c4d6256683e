/* Commands: add, insert, delete and the rest, on tables, chains, rules, sets and elements. */
#include "compiler/formats/nft/parser.h"
#include "compiler/model/elements.h"

const struct symbol object_symbols[] = {
	{ "table", OBJECT_TABLE },	 { "chain", OBJECT_CHAIN },	{ "set", OBJECT_SET },
	{ "map", OBJECT_SET },		 { "counter", OBJECT_COUNTER }, { "limit", OBJECT_LIMIT },
	{ "synproxy", OBJECT_SYNPROXY }, { "quota", OBJECT_QUOTA },	{ NULL },
};

static enum table_family parse_family(struct parser *p)
{
	const struct symbol *family = symbol_find(family_symbols, peek(p)->text);

	if (!family)
		return TABLE_IP;
	take(p);
	return family->value;
}

/* The name of something that must be there. */
static int parse_existing(struct parser *p, enum object_kind kind, uint32_t owner, uint32_t *index)
{
	struct object wanted = { .owner = owner };
	struct token name;

	TRY(parse_name(p, &name));
	*index = object_find(p, kind, owner, name.text);
	if (*index != NO_INDEX)
		return 0;
	wanted.place = name.place;
	TRY(keep_word(p, name.text, &wanted.name));
	return object_missing(p, kind, &wanted);
}

/* "[FAMILY] NAME", which becomes the current table. */
static int enter_table(struct parser *p)
{
	return parse_existing(p, OBJECT_TABLE, parse_family(p), &p->table);
}

static int declare_table(struct parser *p, enum table_family family)
{
	struct token name;

	TRY(parse_name(p, &name));
	if (peek(p)->kind == TOKEN_WORD)
		return parser_fail_at(p, name.place,
				      "unknown family '%.*s'" HELP "write inet, ip, ip6 or netdev",
				      WORD_ARG(name.text));
	TRY(object_declare(p, OBJECT_TABLE, family, &name, &p->table));
	return parse_table_block(p);
}

int parse_object(struct parser *p, enum object_kind kind, const struct token *keyword)
{
	static int (*const declarers[OBJECT_KINDS])(struct parser * p,
						    const struct token *keyword) = {
		[OBJECT_CHAIN] = parse_chain,
		[OBJECT_SET] = parse_set,
		[OBJECT_COUNTER] = parse_named_counter,
		[OBJECT_LIMIT] = parse_named_limit,
		[OBJECT_SYNPROXY] = parse_named_synproxy,
		[OBJECT_QUOTA] = parse_named_quota,
	};

	return declarers[kind](p, keyword);
}

static int wrong_verb(struct parser *p, const struct token *noun)
{
	return parser_fail_at(p, noun->place,
			      "this command does not apply to '%.*s'" HELP "use add or delete",
			      WORD_ARG(noun->text));
}

static int set_destroy_unknown(struct parser *p)
{
	struct token name;
	uint32_t index;

	TRY(parse_name(p, &name));
	TRY(object_declare(p, OBJECT_SET, p->table, &name, &index));
	object_delete(p, OBJECT_SET, index);
	return 0;
}

static int parse_object_command(struct parser *p, enum verb verb, enum object_kind kind)
{
	struct token noun = take(p);
	uint32_t owner, index;
	bool exists;

	if (verb == VERB_INSERT || verb == VERB_REPLACE ||
	    (verb == VERB_FLUSH && kind > OBJECT_SET))
		return wrong_verb(p, &noun);
	if (kind != OBJECT_TABLE)
		TRY(enter_table(p));
	owner = kind == OBJECT_TABLE ? parse_family(p) : p->table;
	exists = object_find(p, kind, owner, peek(p)->text) != NO_INDEX;
	if (verb == VERB_CREATE && exists)
		return parser_fail(p,
				   "%s '%.*s' exists already" HELP "use 'add', which allows that",
				   object_nouns[kind], WORD_ARG(peek(p)->text));
	if (verb <= VERB_CREATE)
		return kind == OBJECT_TABLE ? declare_table(p, owner) :
					      parse_object(p, kind, &noun);
	/* The running policy may have the set, and its run-time additions must be removed. */
	if (!exists && verb == VERB_DESTROY && kind == OBJECT_SET && !p->updating)
		return set_destroy_unknown(p);
	/* A rule file may delete or flush a table that exists only from an earlier load. */
	if (!exists && (verb == VERB_DESTROY || (kind == OBJECT_TABLE && !p->updating)))
		return parse_name(p, &noun);
	TRY(parse_existing(p, kind, owner, &index));
	(verb == VERB_FLUSH ? object_flush : object_delete)(p, kind, index);
	return 0;
}

/* An imported rule may have several parts, which share its number. */
struct span {
	size_t first, end;
};

static struct span span_around(const struct parser *p, size_t position)
{
	const uint32_t number = order_rule(p, position)->number;
	struct span span = { position, position + 1 };

	while (span.first && order_rule(p, span.first - 1)->number == number)
		span.first--;
	while (span.end < order_count(p) && order_rule(p, span.end)->number == number)
		span.end++;
	return span;
}

/* "handle N", "position N" or "index N". Leaves @span alone if there is none. */
static int parse_rule_position(struct parser *p, struct span *span)
{
	struct place place = peek(p)->place;
	bool by_index = at_word(p, "index");
	uint64_t number;
	size_t position;

	if (!take_one_of(p, WORDS("handle", "position", "index")))
		return 0;
	if (!by_index && !p->updating)
		return parser_fail_at(p, place,
				      "rules have handles only once they are loaded" HELP
				      "write the rules in the order wanted, or use 'index N'");
	TRY(parse_number(p, UINT32_MAX, "a number", &number));
	TRY(order_open(p));
	position = number;
	if (!by_index)
		TRY(order_find_handle(p, number, &position));
	if (position >= order_count(p))
		return parser_fail_at(p, place,
				      "chain '%s' has no such rule" HELP
				      "'xdpcls list' shows the rules; an index counts from 0",
				      current_chain(p)->name);
	*span = span_around(p, position);
	return 0;
}

static int parse_rule_at(struct parser *p, size_t position)
{
	TRY(order_open(p));
	TRY(parse_rule(p, NULL));
	return order_place(p, position);
}

static int parse_rule_over(struct parser *p, struct span span)
{
	const uint32_t handle = order_rule(p, span.first)->handle;

	order_delete(p, span.first, span.end);
	TRY(parse_rule_at(p, span.first));
	order_rule(p, span.first)->handle = handle;
	return 0;
}

static int parse_rule_command(struct parser *p, enum verb verb, const struct token *noun)
{
	struct span span = { 0 };

	if (verb == VERB_CREATE || verb == VERB_FLUSH)
		return wrong_verb(p, noun);
	TRY(enter_table(p));
	TRY(parse_existing(p, OBJECT_CHAIN, p->table, &p->builder.chain));
	TRY(parse_rule_position(p, &span));
	if (verb == VERB_ADD)
		return span.end ? parse_rule_at(p, span.end) : parse_rule(p, NULL);
	if (verb == VERB_INSERT)
		return parse_rule_at(p, span.first);
	if (!span.end)
		return expected(p, "'handle'",
				"name the rule, as in: delete rule inet filter input handle 4");
	if (verb == VERB_REPLACE)
		return parse_rule_over(p, span);
	order_delete(p, span.first, span.end);
	return 0;
}

/* Notes an interval that expires as an addition, but not the elements in it that outlast it. */
static int note_expiring(struct parser *p, struct set *set, const struct set *before, size_t index)
{
	struct range rest = set->elements.at[index];

	for (size_t i = set_first_reaching(before, rest.lo);
	     i < before->elements.count && before->elements.at[i].lo <= rest.hi; i++) {
		const struct range kept = before->elements.at[i];

		if ((element_life_ms(set, i) ?: UINT64_MAX) <= element_life_ms(set, index))
			continue;
		if (rest.lo < kept.lo)
			TRY(builder_push(&p->builder, &set->added,
					 (struct range){ rest.lo, kept.lo - 1 }));
		if (kept.hi >= rest.hi)
			return 0;
		rest.lo = kept.hi + 1;
	}
	return builder_push(&p->builder, &set->added, rest);
}

/* Notes the elements from @first on as additions, unless the set had them already. */
static int note_added(struct parser *p, struct set *set, size_t first)
{
	struct set before = *set;

	before.elements.count = (size_t)p->objects[OBJECT_SET].at[p->set].n_sorted * set->n_keys;
	for (size_t i = first * set->n_keys; i < set->elements.count; i += set->n_keys) {
		if (set->is_map || set_covers(&before, &set->elements.at[i]))
			continue;
		if (set->n_keys == 1 && element_life_ms(set, i)) {
			TRY(note_expiring(p, set, &before, i));
			continue;
		}
		for (unsigned int key = 0; key < set->n_keys; key++)
			TRY(builder_push(&p->builder, &set->added, set->elements.at[i + key]));
	}
	return 0;
}

/* Reads a list of elements for @set, but not into it. */
static int parse_listed(struct parser *p, const struct set *set, bool is_map, struct set *listed)
{
	*listed = *set;
	memset(&listed->elements, 0, sizeof(listed->elements));
	memset(&listed->data, 0, sizeof(listed->data));
	memset(&listed->origins, 0, sizeof(listed->origins));
	listed->is_map = is_map;
	return parse_elements(p, listed);
}

/* Loads into a sketch's set (format.h) the elements that the next list may affect. */
static int fetch_elements(struct parser *p, struct set *set)
{
	const size_t count = set_count(set);
	struct bookmark list;
	struct set listed;

	TRY(p->partial->fetch(p->partial->context, p->set, NULL, 0));
	lexer_mark(&p->lexer, &list);
	TRY(parse_listed(p, set, false, &listed));
	lexer_rewind(&p->lexer, &list);
	TRY(p->partial->fetch(p->partial->context, p->set, listed.elements.at, set_count(&listed)));
	if (set_count(set) == count)
		return 0;
	p->objects[OBJECT_SET].at[p->set].settled = true;
	return elements_settle(p, set);
}

/* Takes the words up to the list of the next command, if it deletes from the same set. */
static bool take_same_deletion(struct parser *p, enum verb verb)
{
	struct bookmark here;

	if (p->partial || !at_statement_end(p))
		return false;
	lexer_mark(&p->lexer, &here);
	while (take_if(p, '\n') || take_if(p, ';'))
		;
	if (take_word(p, verb == VERB_DELETE ? "delete" : "destroy") && take_word(p, "element")) {
		const enum table_family family = parse_family(p);

		if (object_find(p, OBJECT_TABLE, family, take(p).text) == p->table &&
		    object_find(p, OBJECT_SET, p->table, take(p).text) == p->set)
			return true;
	}
	lexer_rewind(&p->lexer, &here);
	return false;
}

/* Deleting takes a pass over the set, so commands in a row share one. */
static int delete_elements(struct parser *p, enum verb verb, struct set *set)
{
	struct list_start {
		struct place place;
		size_t first;
	} start = { peek(p)->place };
	VEC(struct list_start) later = { 0 };
	struct set listed;
	size_t absent;

	TRY(parse_listed(p, set, false, &listed));
	while (take_same_deletion(p, verb)) {
		if (vec_push(&p->scratch, &later,
			     (struct list_start){ peek(p)->place, set_count(&listed) }))
			return diag_no_memory(p->lexer.diag);
		TRY(parse_elements(p, &listed));
	}
	TRY(elements_remove(p, set, &listed, &absent));
	vec_drop(&p->policy->arena, &listed.elements);
	if (absent == SIZE_MAX || verb == VERB_DESTROY)
		return 0;
	vec_for_each(list, &later)
		if (list->first <= absent)
			start = *list;
	return parser_fail_at(p, start.place,
			      "element %zu of this list is not in set '%s'" HELP
			      "name a whole element, as 'xdpcls list' shows it",
			      absent - start.first + 1, set->name);
}

/* Looks up each listed element: to create it must be absent, and to delete present. */
static int match_elements(struct parser *p, enum verb verb, struct set *set)
{
	struct place place = peek(p)->place;
	struct set listed;

	if (verb != VERB_CREATE)
		return delete_elements(p, verb, set);
	TRY(parse_listed(p, set, set->is_map, &listed));
	for (size_t i = 0; i < set_count(&listed); i++)
		if (set_find_element(set, element_at(&listed, i)) != NO_INDEX)
			return parser_fail_at(p, place,
					      "element %zu of this list is in set '%s' already" HELP
					      "use 'add', which allows that",
					      i + 1, set->name);
	vec_drop(&p->policy->arena, &listed.elements);
	return 0;
}

static int parse_unsupported_elements(struct parser *p, const char *set_name)
{
	AUTO_TEXT struct text lead = { 0 };

	text_printf(&lead, UNSUPPORTED_ELEMENTS "%s %s %s",
		    symbol_name(family_symbols, current_family(p)),
		    p->policy->tables.at[p->table].name, set_name);
	return lead.failed ? diag_no_memory(p->lexer.diag) : parse_unsupported_object(p, lead.at);
}

static int parse_element_command(struct parser *p, enum verb verb, const struct token *noun)
{
	struct object *object;
	struct bookmark list;
	struct set *set;
	size_t first;
	int status;

	if (verb == VERB_INSERT || verb == VERB_REPLACE || verb == VERB_FLUSH)
		return wrong_verb(p, noun);
	TRY(enter_table(p));
	TRY(parse_existing(p, OBJECT_SET, p->table, &p->set));
	set = &p->policy->sets.at[p->set];
	object = &p->objects[OBJECT_SET].at[p->set];
	if (p->partial && object->unsupported)
		return -EAGAIN;
	if (object->unsupported && p->for_prefilter)
		return skip_statement(p);
	if (object->unsupported)
		return verb <= VERB_CREATE ? parse_unsupported_elements(p, set->name) :
					     wrong_verb(p, noun);
	if (p->updating)
		set->place = noun->place;
	if (p->partial)
		TRY(fetch_elements(p, set));
	if (verb != VERB_ADD) {
		if (!object->settled)
			TRY(elements_settle(p, set));
		object->settled = true;
		object->n_sorted = 0;
		lexer_mark(&p->lexer, &list);
		TRY(match_elements(p, verb, set));
		if (verb != VERB_CREATE)
			return 0;
		lexer_rewind(&p->lexer, &list);
	}
	first = set_count(set);
	if (object->settled)
		object->n_sorted = first;
	object->settled = false;
	lexer_mark(&p->lexer, &list);
	status = parse_elements(p, set);
	if (status == IS_UNSUPPORTED && p->for_prefilter) {
		set_give_up(p, p->set);
		lexer_rewind(&p->lexer, &list);
		return skip_statement(p);
	}
	TRY(status);
	return p->updating ? note_added(p, set, first) : 0;
}

static int flush_ruleset(struct parser *p)
{
	bool all = at_statement_end(p);
	enum table_family family = parse_family(p);

	for (uint32_t i = 0; i < p->policy->tables.count; i++)
		if (all || p->policy->tables.at[i].family == family)
			object_delete(p, OBJECT_TABLE, i);
	return 0;
}

static int parse_unsupported_command(struct parser *p)
{
	struct token noun = take(p), sort = word_is(noun.text, "ct") ?
						    take(p) :
						    (struct token){ .text = word_of("") };
	char lead[160];

	snprintf(lead, sizeof(lead), "%.*s%s%.*s", WORD_ARG(noun.text), sort.text.length ? " " : "",
		 WORD_ARG(sort.text));
	TRY(enter_table(p));
	return parse_unsupported_object(p, lead);
}

int parse_command(struct parser *p, enum verb verb)
{
	const struct symbol *kind = symbol_find(object_symbols, peek(p)->text);
	struct token noun = *peek(p);

	if (p->partial && !at_one_of(p, WORDS("rule", "element")) && !(verb == VERB_ADD && kind) &&
	    !(verb == VERB_FLUSH && at_word(p, "chain")))
		return -EAGAIN;
	if (p->partial && ++p->n_commands > p->partial->most_commands)
		return -EAGAIN;
	if (kind)
		return parse_object_command(p, verb, kind->value);
	if (take_word(p, "rule"))
		return parse_rule_command(p, verb, &noun);
	if (take_word(p, "element")) {
		p->in_element_command = true;
		TRY(parse_element_command(p, verb, &noun));
		p->in_element_command = false;
		return 0;
	}
	if (verb == VERB_FLUSH && take_word(p, "ruleset"))
		return flush_ruleset(p);
	if (verb <= VERB_CREATE && at_one_of(p, UNSUPPORTED_OBJECTS))
		return parse_unsupported_command(p);
	if (p->for_prefilter && at_one_of(p, UNSUPPORTED_OBJECTS))
		return skip_statement(p);
	return expected_like(p, "what the command is for",
			     symbol_suggest(object_symbols, noun.text),
			     "write table, chain, rule, set, map, element, counter or limit");
}
