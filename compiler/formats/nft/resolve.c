/* The last pass, after everything is read. It checks names, sets and jumps, and puts the remaining
 * objects in the order of their declarations. */
#include "compiler/formats/nft/parser.h"

#define ON_PATH UINT8_MAX

struct resolver {
	struct parser *p;
	uint32_t *new_index[OBJECT_KINDS]; /* NO_INDEX for what is gone */
	uint8_t *heights, *map_heights; /* 1 + the longest path of jumps from there; 0 if unknown */
};

static int by_order(const void *left, const void *right, void *context)
{
	const struct object *objects = context;

	return objects[*(const uint32_t *)left].order < objects[*(const uint32_t *)right].order ?
		       -1 :
		       1;
}

/* Orders the pool at @items, of which there are @count. */
static int compact(struct resolver *r, enum object_kind kind, void *items, size_t *count,
		   size_t item_size)
{
	struct parser *p = r->p;
	uint32_t *kept = arena_new(&p->scratch, uint32_t, *count + 1);
	char *copy = arena_alloc(&p->scratch, *count + 1, item_size);
	size_t n_kept = 0;

	r->new_index[kind] = arena_new(&p->scratch, uint32_t, *count + 1);
	if (!kept || !copy || !r->new_index[kind])
		return diag_no_memory(p->lexer.diag);
	for (uint32_t i = 0; i < *count; i++) {
		const struct object *object = &p->objects[kind].at[i];

		r->new_index[kind][i] = NO_INDEX;
		if (object->order && !object->deleted && !object->unsupported)
			kept[n_kept++] = i;
	}
	qsort_r(kept, n_kept, sizeof(*kept), by_order, p->objects[kind].at);
	for (size_t i = 0; i < n_kept; i++) {
		memcpy(copy + i * item_size, (char *)items + kept[i] * item_size, item_size);
		r->new_index[kind][kept[i]] = i;
	}
	if (n_kept)
		memcpy(items, copy, n_kept * item_size);
	*count = n_kept;
	return 0;
}

#define COMPACT(r, kind, pool) compact(r, kind, (pool)->at, &(pool)->count, sizeof(*(pool)->at))

static int relink(struct resolver *r, enum object_kind kind, uint32_t *index, struct place place)
{
	struct object object = r->p->objects[kind].at[*index];

	*index = r->new_index[kind][*index];
	if (*index != NO_INDEX)
		return 0;
	if (!object.order)
		return object_missing(r->p, kind, &object);
	if (object.unsupported && !object.deleted && r->p->for_prefilter)
		return fail_unsupported(
			r->p, place, "a set with values, limits or catch-all elements of its own",
			"declare a plain set");
	return parser_fail_at(r->p, place,
			      "%s '%s' is deleted, but still used here" HELP
			      "delete what uses it first",
			      object_nouns[kind], object.name);
}

static int check_update(struct parser *p, const struct set_update *update, struct place place)
{
	struct set *set = &p->policy->sets.at[update->set];

	if (set->interval || set->constant || set->is_map)
		return parser_fail_at(
			p, place,
			"a rule cannot change '%s', which is a map or has the flag interval or constant" HELP
			"use a set with 'flags dynamic'",
			set->name);
	if (update->timeout_ms && !set->has_timeouts)
		return parser_fail_at(p, place,
				      "set '%s' takes no timeouts" HELP
				      "add 'flags timeout' to the set",
				      set->name);
	set->dynamic = true;
	return 0;
}

static int relink_term(struct resolver *r, struct term *term, struct place place)
{
	struct policy *policy = r->p->policy;
	struct set_update *update;

	switch (term->kind) {
	case TERM_JUMP:
	case TERM_GOTO:
		TRY(relink(r, OBJECT_CHAIN, &term->chain, place));
		if (policy->chains.at[term->chain].hook == HOOK_NONE)
			return 0;
		return parser_fail_at(r->p, place,
				      "'%s' is a base chain, so nothing can jump to it" HELP
				      "move its rules to a chain that has no hook",
				      policy->chains.at[term->chain].name);
	case TERM_IN_SET:
	case TERM_VMAP:
		TRY(relink(r, OBJECT_SET, &term->set, place));
		if (term->kind == TERM_IN_SET || term_set(policy, term)->is_map)
			return 0;
		return parser_fail_at(r->p, place,
				      "'%s' is a set, not a verdict map" HELP
				      "declare it as: map NAME { type KEY : verdict; }",
				      term_set(policy, term)->name);
	case TERM_NAMED_COUNTER:
		return relink(r, OBJECT_COUNTER, &term->counter, place);
	case TERM_LIMIT:
		return relink(r, OBJECT_LIMIT, &term->limit, place);
	case TERM_QUOTA:
		return relink(r, OBJECT_QUOTA, &term->quota, place);
	case TERM_SYNPROXY:
		return relink(r, OBJECT_SYNPROXY, &term->synproxy, place);
	case TERM_SET_UPDATE:
		update = &policy->updates.at[term->update];
		if (update->limit != NO_INDEX)
			TRY(relink(r, OBJECT_LIMIT, &update->limit, place));
		TRY(relink(r, OBJECT_SET, &update->set, place));
		return check_update(r->p, update, place);
	case TERM_UNSUPPORTED:
	case TERM_MATCH:
	case TERM_COUNTER:
	case TERM_VERDICT:
	case TERM_RETURN:
	case TERM_CONTINUE:
	case TERM_SET_DSCP:
	case TERM_SET_ETHER:
	case TERM_FWD:
	case TERM_LOG:
	case TERM_NOTRACK:
		break;
	}
	return 0;
}

/* Replaces a term whose set or chain has turned out not to be understood. The matches that it
 * implies go with it, since they are not printed. */
static int give_up_term(struct parser *p, const struct rule *rule, uint32_t index)
{
	struct term *terms = &p->policy->terms.at[rule->terms.first];
	const enum term_kind kind = terms[index].kind;
	const struct term replacement = { .kind = TERM_UNSUPPORTED,
					  .unsupported = p->policy->unsupported_terms.count };
	struct unsupported unsupported = { UNSUPPORTED_VERDICT, .place = rule->place,
					   .cure = p->unsupported.cure,
					   .meaning = MEANING_UNKNOWN };

	if (kind == TERM_IN_SET || kind == TERM_SET_UPDATE) {
		unsupported.kind = UNSUPPORTED_MATCH;
		unsupported.meaning =
			(struct meaning){ SUBJECT_BIT(SUBJECT_LIST),
					  kind == TERM_SET_UPDATE ? SUBJECT_BIT(SUBJECT_LIST) : 0 };
	}
	TRY(keep_word(p, word_of(p->unsupported_cause), &unsupported.cause));
	do
		terms[index] = replacement;
	while (index-- && terms[index].implied);
	return builder_push(&p->builder, &p->policy->unsupported_terms, unsupported);
}

static int relink_rule(struct resolver *r, const struct rule *rule)
{
	for (uint32_t i = 0; i < rule->terms.count; i++) {
		const int status = excuse_listed(
			r->p, relink_term(r, &r->p->policy->terms.at[rule->terms.first + i],
					  rule->place));

		TRY(status == IS_UNSUPPORTED ? give_up_term(r->p, rule, i) : status);
	}
	return 0;
}

static int relink_all(struct resolver *r)
{
	struct policy *policy = r->p->policy;
	const uint32_t *tables = r->new_index[OBJECT_TABLE];

	vec_for_each(counter, &policy->counters)
		counter->table = tables[counter->table];
	vec_for_each(limit, &policy->limits)
		limit->table = tables[limit->table];
	vec_for_each(quota, &policy->quotas)
		quota->table = tables[quota->table];
	vec_for_each(synproxy, &policy->synproxies)
		synproxy->table = tables[synproxy->table];
	vec_for_each(set, &policy->sets) {
		set->table = tables[set->table];
		vec_for_each(data, &set->data)
			TRY(relink_term(r, &data->verdict, set->place));
	}
	vec_for_each(chain, &policy->chains) {
		chain->table = tables[chain->table];
		if (chain->hook == HOOK_NONE && chain->policy != VERDICT_ACCEPT)
			return parser_fail_at(r->p, chain->place,
					      "chain '%s' has a policy but has no hook" HELP
					      "give it a hook, or end it with the rule 'drop'",
					      chain->name);
		vec_for_each(rule, &chain->rules)
			TRY(relink_rule(r, rule));
	}
	return 0;
}

static int chain_height(struct resolver *r, uint32_t index, unsigned int depth, struct place from);

/* The most jumps that can follow each other from @term, or a negative errno. */
static int term_height(struct resolver *r, const struct term *term, unsigned int depth,
		       struct place place)
{
	const struct policy *policy = r->p->policy;
	int height = 0;
	uint32_t map;

	if (term->kind == TERM_JUMP || term->kind == TERM_GOTO)
		return chain_height(r, term->chain, depth + 1, place);
	if (term->kind != TERM_VMAP)
		return 0;
	map = term->set;
	if (r->map_heights[map] && depth + r->map_heights[map] - 1 <= JUMP_DEPTH_MAX)
		return r->map_heights[map] - 1;
	vec_for_each(data, &policy->sets.at[map].data) {
		int below = term_height(r, &data->verdict, depth, place);

		TRY(below);
		height = MAX(height, below);
	}
	r->map_heights[map] = height + 1;
	return height;
}

/* Counts the chain itself. @depth jumps have led to it, the last one at @from. */
static int chain_height(struct resolver *r, uint32_t index, unsigned int depth, struct place from)
{
	const struct policy *policy = r->p->policy;
	const struct chain *chain = &policy->chains.at[index];
	int height = 0;

	if (r->heights[index] == ON_PATH)
		return parser_fail_at(r->p, from,
				      "this jump makes a loop through chain '%s'" HELP
				      "use 'return' to go back to the calling chain",
				      chain->name);
	if (depth + MAX(r->heights[index], 1) - 1 > JUMP_DEPTH_MAX)
		return parser_fail_at(
			r->p, from,
			"jumps through chain '%s' nest deeper than the limit of %d" HELP
			"join some of the chains",
			chain->name, JUMP_DEPTH_MAX);
	if (r->heights[index])
		return r->heights[index];
	r->heights[index] = ON_PATH;
	vec_for_each(rule, &chain->rules) {
		const struct term *last =
			rule->terms.count ?
				&policy->terms.at[rule->terms.first + rule->terms.count - 1] :
				NULL;
		int below = last ? term_height(r, last, depth, rule->place) : 0;

		TRY(below);
		height = MAX(height, below);
	}
	r->heights[index] = height + 1;
	return height + 1;
}

static int check_jumps(struct resolver *r)
{
	const struct policy *policy = r->p->policy;

	r->heights = arena_new(&r->p->scratch, uint8_t, policy->chains.count + 1);
	r->map_heights = arena_new(&r->p->scratch, uint8_t, policy->sets.count + 1);
	if (!r->heights || !r->map_heights)
		return diag_no_memory(r->p->lexer.diag);
	for (uint32_t i = 0; i < policy->chains.count; i++)
		TRY(chain_height(r, i, 0, policy->chains.at[i].place));
	return 0;
}

static int renumber_rules(struct parser *p)
{
	struct policy *policy = p->policy;
	uint32_t *numbers = arena_new(&p->scratch, uint32_t, policy->n_rules + 1);

	if (!numbers)
		return diag_no_memory(p->lexer.diag);
	vec_for_each(chain, &policy->chains)
		vec_for_each(rule, &chain->rules)
			numbers[rule->number] = 1;
	for (uint32_t i = 1; i <= policy->n_rules; i++)
		numbers[i] += numbers[i - 1];
	vec_for_each(chain, &policy->chains)
		vec_for_each(rule, &chain->rules)
			rule->number = numbers[rule->number];
	policy->n_rules = numbers[policy->n_rules];
	return 0;
}

/* A set that a file deletes and declares again counts as flushed. If its whole table was deleted,
 * the new set has another owner, so this does not find it. */
static void flushes_pass_on(struct parser *p)
{
	vec_for_each(gone, &p->objects[OBJECT_SET]) {
		const uint32_t successor =
			gone->deleted && gone->name ?
				object_find(p, OBJECT_SET, gone->owner, word_of(gone->name)) :
				NO_INDEX;

		if (successor != NO_INDEX)
			p->policy->sets.at[successor].flushed = true;
	}
}

static int settle_set(struct parser *p, uint32_t index)
{
	const int status = excuse_listed(p, elements_settle(p, &p->policy->sets.at[index]));

	if (status != IS_UNSUPPORTED)
		return status;
	set_give_up(p, index);
	return 0;
}

int policy_resolve(struct parser *p)
{
	struct policy *policy = p->policy;
	struct resolver resolver = { p };

	TRY(orders_apply(p));
	if (!p->updating)
		flushes_pass_on(p);
	for (uint32_t i = 0; i < policy->sets.count; i++)
		if (!p->objects[OBJECT_SET].at[i].deleted && !p->objects[OBJECT_SET].at[i].settled)
			TRY(settle_set(p, i));
	TRY(COMPACT(&resolver, OBJECT_TABLE, &policy->tables));
	TRY(COMPACT(&resolver, OBJECT_CHAIN, &policy->chains));
	TRY(COMPACT(&resolver, OBJECT_SET, &policy->sets));
	TRY(COMPACT(&resolver, OBJECT_COUNTER, &policy->counters));
	TRY(COMPACT(&resolver, OBJECT_LIMIT, &policy->limits));
	TRY(COMPACT(&resolver, OBJECT_QUOTA, &policy->quotas));
	TRY(COMPACT(&resolver, OBJECT_SYNPROXY, &policy->synproxies));
	TRY(relink_all(&resolver));
	TRY(check_jumps(&resolver));
	TRY(draws_number(p));
	return p->lost_rules ? renumber_rules(p) : 0;
}
