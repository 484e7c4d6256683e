/* Tracks the names of tables, chains, sets, counters and limits. A rule may use a name before it is
 * declared. Deleting only marks an object, so that indexes stay valid until policy_resolve(). */
#include "compiler/formats/nft/parser.h"

const char *const object_nouns[OBJECT_KINDS] = { "table", "chain",    "set",  "counter",
						 "limit", "synproxy", "quota" };

static int track(struct parser *p, enum object_kind kind, struct object object)
{
	if ((object.name && names_put(&p->names[kind], &p->scratch, object.owner,
				      word_of(object.name), p->objects[kind].count)) ||
	    vec_push(&p->scratch, &p->objects[kind], object))
		return diag_no_memory(p->lexer.diag);
	return 0;
}

#define ADOPT(p, kind, pool)                                                                \
	vec_for_each(item, pool)                                                            \
	TRY(track(p, kind,                                                                  \
		  (struct object){ item->name, item->place, item->table, ++(p)->n_declared, \
				   .settled = true }))

int objects_adopt(struct parser *p)
{
	vec_for_each(table, &p->policy->tables)
		TRY(track(p, OBJECT_TABLE,
			  (struct object){ table->name, .owner = table->family,
					   .order = ++p->n_declared }));
	ADOPT(p, OBJECT_CHAIN, &p->policy->chains);
	ADOPT(p, OBJECT_SET, &p->policy->sets);
	ADOPT(p, OBJECT_COUNTER, &p->policy->counters);
	ADOPT(p, OBJECT_LIMIT, &p->policy->limits);
	ADOPT(p, OBJECT_SYNPROXY, &p->policy->synproxies);
	ADOPT(p, OBJECT_QUOTA, &p->policy->quotas);
	return 0;
}

static int add(struct parser *p, enum object_kind kind, struct object object)
{
	struct builder *builder = &p->builder;
	struct policy *policy = p->policy;

	TRY(track(p, kind, object));
	switch (kind) {
	case OBJECT_TABLE:
		return builder_push(builder, &policy->tables,
				    (struct table){ object.name, object.owner });
	case OBJECT_CHAIN:
		return builder_push(builder, &policy->chains,
				    (struct chain){ object.name, object.place, object.owner,
						    .policy = VERDICT_ACCEPT });
	case OBJECT_SET:
		return builder_push(builder, &policy->sets,
				    (struct set){ object.name, object.place, object.owner });
	case OBJECT_SYNPROXY:
		return builder_push(builder, &policy->synproxies,
				    (struct synproxy){ object.name, object.place, object.owner });
	case OBJECT_QUOTA:
		return builder_push(builder, &policy->quotas,
				    (struct quota){ object.name, object.place, object.owner });
	case OBJECT_COUNTER:
		return builder_push(
			builder, &policy->counters,
			(struct named_counter){ object.name, object.place, object.owner });
	default:
		return builder_push(builder, &policy->limits,
				    (struct limit){ object.name, object.place, object.owner });
	}
}

uint32_t object_find(const struct parser *p, enum object_kind kind, uint32_t owner,
		     struct word name)
{
	const struct name *known = names_find(&p->names[kind], owner, name);

	return known && known->value != NAME_GONE && p->objects[kind].at[known->value].order ?
		       known->value :
		       NO_INDEX;
}

static int find_or_add(struct parser *p, enum object_kind kind, uint32_t owner,
		       const struct token *name, uint32_t *index)
{
	const struct name *known = names_find(&p->names[kind], owner, name->text);
	struct object object = { .place = name->place, .owner = owner };

	if (known && known->value != NAME_GONE) {
		*index = known->value;
		return 0;
	}
	*index = p->objects[kind].count;
	TRY(keep_word(p, name->text, &object.name));
	return add(p, kind, object);
}

int object_mention(struct parser *p, enum object_kind kind, const struct token *name,
		   uint32_t *index)
{
	return find_or_add(p, kind, p->table, name, index);
}

int object_declare(struct parser *p, enum object_kind kind, uint32_t owner,
		   const struct token *name, uint32_t *index)
{
	struct object *object;

	TRY(find_or_add(p, kind, owner, name, index));
	if (kind == OBJECT_TABLE && *index == TABLES_MAX)
		return parser_fail_at(p, name->place,
				      "more tables than the limit of %d" HELP "join some of them",
				      TABLES_MAX);
	object = &p->objects[kind].at[*index];
	if (object->order)
		return 0;
	object->order = ++p->n_declared;
	object->place = name->place;
	if (kind == OBJECT_CHAIN)
		p->policy->chains.at[*index].place = name->place;
	else if (kind == OBJECT_SET)
		p->policy->sets.at[*index].place = name->place;
	else if (kind == OBJECT_LIMIT)
		p->policy->limits.at[*index].place = name->place;
	return 0;
}

int object_add_anonymous(struct parser *p, enum object_kind kind, struct place place,
			 uint32_t *index)
{
	*index = p->objects[kind].count;
	return add(p, kind, (struct object){ NULL, place, p->table, ++p->n_declared });
}

int object_missing(struct parser *p, enum object_kind kind, const struct object *wanted)
{
	struct suggestion suggestion = { .typed = word_of(wanted->name) };
	const char *noun = object_nouns[kind];

	vec_for_each(object, &p->objects[kind])
		if (object->name && object->order && !object->deleted &&
		    object->owner == wanted->owner)
			suggestion_offer(&suggestion, object->name);
	if (suggestion.best)
		return parser_fail_at(p, wanted->place,
				      "there is no %s '%s'" HELP "did you mean '%s'?", noun,
				      wanted->name, suggestion.best);
	if (kind == OBJECT_TABLE)
		return parser_fail_at(p, wanted->place,
				      "there is no table '%s' of family %s" HELP
				      "name its family, or put 'add table %s %s' before this line",
				      wanted->name, symbol_name(family_symbols, wanted->owner),
				      symbol_name(family_symbols, wanted->owner), wanted->name);
	return parser_fail_at(p, wanted->place,
			      "there is no %s '%s'" HELP "declare it in this table: %s %s { ... }",
			      noun, wanted->name, noun, wanted->name);
}

static void forget_if_anonymous(struct parser *p, enum object_kind kind, uint32_t index)
{
	if (index != NO_INDEX && !p->objects[kind].at[index].name)
		p->objects[kind].at[index].deleted = true;
}

static void term_forget(struct parser *p, const struct term *term)
{
	const struct policy *policy = p->policy;

	switch (term->kind) {
	case TERM_IN_SET:
	case TERM_VMAP:
		forget_if_anonymous(p, OBJECT_SET, term->set);
		break;
	case TERM_LIMIT:
		forget_if_anonymous(p, OBJECT_LIMIT, term->limit);
		break;
	case TERM_QUOTA:
		forget_if_anonymous(p, OBJECT_QUOTA, term->quota);
		break;
	case TERM_SYNPROXY:
		forget_if_anonymous(p, OBJECT_SYNPROXY, term->synproxy);
		break;
	case TERM_SET_UPDATE:
		forget_if_anonymous(p, OBJECT_LIMIT, policy->updates.at[term->update].limit);
		if (term_set(policy, term)->is_meter)
			object_delete(p, OBJECT_SET, policy->updates.at[term->update].set);
		break;
	case TERM_UNSUPPORTED:
	case TERM_MATCH:
	case TERM_COUNTER:
	case TERM_VERDICT:
	case TERM_JUMP:
	case TERM_GOTO:
	case TERM_RETURN:
	case TERM_CONTINUE:
	case TERM_NAMED_COUNTER:
	case TERM_SET_DSCP:
	case TERM_SET_ETHER:
	case TERM_FWD:
	case TERM_LOG:
	case TERM_NOTRACK:
		break;
	}
}

/* The terms stay in their pool, but no longer refer to anything. */
void rule_forget(struct parser *p, const struct rule *rule)
{
	struct policy *policy = p->policy;

	for (uint32_t i = 0; i < rule->terms.count; i++) {
		struct term *term = &policy->terms.at[rule->terms.first + i];

		term_forget(p, term);
		*term = (struct term){ .kind = TERM_CONTINUE };
	}
	p->lost_rules = true;
}

static void flush_chain(struct parser *p, struct chain *chain)
{
	vec_for_each(rule, &chain->rules)
		rule_forget(p, rule);
	chain->rules.count = 0;
	p->objects[OBJECT_CHAIN].at[chain - p->policy->chains.at].rule_order = NULL;
}

void object_flush(struct parser *p, enum object_kind kind, uint32_t index)
{
	if (kind == OBJECT_TABLE) {
		vec_for_each(chain, &p->policy->chains)
			if (chain->table == index)
				flush_chain(p, chain);
	} else if (kind == OBJECT_CHAIN) {
		flush_chain(p, &p->policy->chains.at[index]);
	} else if (kind == OBJECT_SET) {
		p->policy->sets.at[index].elements.count = 0;
		p->policy->sets.at[index].data.count = 0;
		p->policy->sets.at[index].added.count = 0;
		p->policy->sets.at[index].origins.bytes.count = 0;
		p->policy->sets.at[index].flushed = !p->updating;
		p->objects[kind].at[index].n_sorted = 0;
	}
}

void object_delete(struct parser *p, enum object_kind kind, uint32_t index)
{
	struct object *object = &p->objects[kind].at[index];

	if (object->deleted)
		return;
	object->deleted = true;
	object_flush(p, kind, index);
	if (object->name)
		names_forget(&p->names[kind], object->owner, word_of(object->name));
	for (enum object_kind part = OBJECT_CHAIN; kind == OBJECT_TABLE && part < OBJECT_KINDS;
	     part++)
		for (uint32_t i = 0; i < p->objects[part].count; i++)
			if (p->objects[part].at[i].owner == index)
				object_delete(p, part, i);
}
