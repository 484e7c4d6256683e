/* The second pass: the rules as they were written, one by one.
 *
 * After a verdict the walk goes on, to find the later rules. It then changes nothing, takes every
 * limit to be true, and enters each chain only once. */
#include <linux/if_ether.h>
#include <netinet/tcp.h>

#include "compiler/emit/statement_parts.h"
#include "compiler/formats/vocabulary.h"
#include "compiler/key/operands.h"
#include "compiler/model/conntrack_words.h"
#include "compiler/scope/trims.h"
#include "loader/explain/explainer.h"

/* As in compiler/lower/interfaces.c: a name that no rule can state. */
#define UNNAMED_INTERFACE 1

/* One search of a named set. */
struct lookup {
	const struct set *set;
	struct range key[SET_KEYS_MAX];
	bool holds;
};

struct rule_walk {
	struct xdpcls_explainer *explainer;
	const struct policy *policy;
	struct inquiry *inquiry;
	struct packet_view view;
	uint32_t conntrack; /* the word, as the rules so far have left it */
	size_t n_encountered;
	bool decided;	  /* in this base chain, or finally in an earlier one */
	bool *listed;	  /* by position: on the path */
	bool *seen_later; /* by chain */
	VEC(uint32_t) later_positions;
	VEC(struct lookup) lookups; /* of the rule that has just run */
	bool lacks_memory;
};

static bool operand_read(const struct rule_walk *f, const struct operand *operand, u128 *value)
{
	const char *iif = f->inquiry->iif;

	if (type_is_interface(fields[operand->field].type))
		*value = *iif ? ifname_value(iif, strlen(iif)) : UNNAMED_INTERFACE;
	else if (field_is_conntrack(operand->field))
		*value = conntrack_field(f->conntrack, operand->field);
	else if (field_is_random(operand->field))
		*value = host_machine_random(f->explainer->machine,
					     (struct op[]){ operand_draw(operand) });
	else if (!packet_read(&f->view, operand, value))
		return false;
	*value &= operand->mask;
	return true;
}

static bool key_read(const struct rule_walk *f, const struct term *term, struct range *key)
{
	for (unsigned int i = 0; i < term_set(f->policy, term)->n_keys; i++) {
		if (!operand_read(f, term_operand(f->policy, term, i), &key[i].lo))
			return false;
		key[i].hi = key[i].lo;
	}
	return true;
}

static size_t element_find(const struct set *set, const struct range *key)
{
	for (size_t i = 0; i < set_count(set); i++) {
		const struct range *element = &set->elements.at[i * set->n_keys];
		unsigned int part = 0;

		while (part < set->n_keys && element[part].lo <= key[part].lo &&
		       key[part].lo <= element[part].hi)
			part++;
		if (part == set->n_keys)
			return i;
	}
	return NO_INDEX;
}

/* Whether the dynset held @key at this point of the first pass. The data path looks an element up
 * before it needs it, and again after any change. */
static bool dynset_holds(const struct rule_walk *f, uint32_t dynset, const struct element_key *key)
{
	const struct encounter *all = f->inquiry->encounters.at;
	size_t end = f->n_encountered;

	while (end < f->inquiry->encounters.count && all[end].only_looks)
		end++;
	while (end--)
		if (all[end].dynset == dynset && !memcmp(&all[end].key, key, sizeof(*key)))
			return all[end].present;
	return host_machine_holds(f->explainer->machine, dynset, key);
}

static bool set_holds(const struct rule_walk *f, const struct set *set, struct range *key)
{
	const struct image *image = f->explainer->image;
	struct image_element element;
	struct set probe = *set;

	probe.data.count = 0;
	probe.elements.at = key;
	for (uint32_t i = 0; set->name && set_is_live(set) && i < image->dynsets.count; i++)
		if (image->dynsets.at[i].identity == set_identity(f->policy, set) &&
		    element_encode(&probe, 0, &element))
			return dynset_holds(f, i, &element.key);
	return element_find(set, key) != NO_INDEX;
}

/* Returns @holds. */
static bool lookup_note(struct rule_walk *f, const struct set *set, const struct range *key,
			bool holds)
{
	struct lookup lookup = { set, .holds = holds };

	memcpy(lookup.key, key, sizeof(lookup.key));
	if (set->name && vec_push(&f->inquiry->arena, &f->lookups, lookup))
		f->lacks_memory = true;
	return holds;
}

static bool match_holds(struct rule_walk *f, const struct term *term)
{
	struct range key[SET_KEYS_MAX] = { 0 };
	u128 value;

	if (term->kind == TERM_IN_SET)
		return key_read(f, term, key) &&
		       lookup_note(f, term_set(f->policy, term), key,
				   set_holds(f, term_set(f->policy, term), key)) != term->negated;
	if (!operand_read(f, term_operand(f->policy, term, 0), &value))
		return false;
	if (!term->ranges.count)
		return term->negated;
	return values_hold((struct values){ &f->policy->ranges.at[term->ranges.first],
					    term->ranges.count },
			   value) != term->negated;
}

/* Returns the result of the data path's next limit or set update. */
static bool next_answer(struct rule_walk *f)
{
	while (!f->decided && f->n_encountered < f->inquiry->encounters.count) {
		const struct encounter *next = &f->inquiry->encounters.at[f->n_encountered++];

		if (!next->only_looks)
			return next->holds;
	}
	return true;
}

static bool rewrite(struct rule_walk *f, const struct term *term)
{
	const struct operand *operand = term_operand(f->policy, term, 0);
	const size_t header = term->kind == TERM_SET_DSCP ? f->view.network : 0;
	const size_t first_bit = 8 * header + operand_offset_bits(operand);
	u128 value;

	if (!packet_read(&f->view, operand, &value))
		return false;
	value = term->kind == TERM_SET_DSCP ? term->dscp : term_ether(term);
	for (size_t bit = first_bit + operand_width_bits(operand); !f->decided && bit-- > first_bit;
	     value >>= 1) {
		uint8_t *byte = &f->explainer->scratch[bit / 8];

		*byte = (*byte & ~(0x80 >> bit % 8)) | (value & 1) << (7 - bit % 8);
	}
	return true;
}

static const struct term *map_verdict(struct rule_walk *f, const struct term *term)
{
	const struct set *map = term_set(f->policy, term);
	struct range key[SET_KEYS_MAX] = { 0 };
	const size_t index = key_read(f, term, key) ? element_find(map, key) : NO_INDEX;

	return lookup_note(f, map, key, index != NO_INDEX) ? &map->data.at[index].verdict : NULL;
}

/* Runs one rule. Returns the term that decides what comes next, or NULL if the rule does not match.
 * If a limit or a set update stopped the rule, returns that term. */
static const struct term *rule_run(struct rule_walk *f, const struct rule *rule)
{
	static const struct term goes_on = { TERM_CONTINUE };
	struct range key[SET_KEYS_MAX];

	f->lookups.count = 0;
	for_each_term(term, f->policy, rule) {
		switch (term->kind) {
		case TERM_MATCH:
		case TERM_IN_SET:
			if (!match_holds(f, term))
				return NULL;
			break;
		case TERM_SET_DSCP:
		case TERM_SET_ETHER:
			if (!rewrite(f, term))
				return NULL;
			break;
		case TERM_SET_UPDATE:
		case TERM_LIMIT:
		case TERM_QUOTA:
			if (term->kind == TERM_SET_UPDATE && !key_read(f, term, key))
				return NULL;
			if (!next_answer(f))
				return term;
			break;
		case TERM_VMAP:
			return map_verdict(f, term);
		case TERM_COUNTER:
		case TERM_NAMED_COUNTER:
		case TERM_LOG:
			break;
		case TERM_NOTRACK:
			if (!f->decided)
				f->conntrack = CONNTRACK_UNTRACKED;
			break;
		case TERM_VERDICT:
		case TERM_JUMP:
		case TERM_GOTO:
		case TERM_RETURN:
		case TERM_CONTINUE:
		case TERM_FWD:
		case TERM_SYNPROXY:
		case TERM_UNSUPPORTED:
			return term;
		}
	}
	return &goes_on;
}

static const char *outcome_of(const struct term *term)
{
	switch (term->kind) {
	case TERM_VERDICT:
		return xdpcls_verdict_name((enum xdpcls_verdict)term->verdict);
	case TERM_FWD:
		return xdpcls_verdict_name(XDPCLS_REDIRECT);
	case TERM_SYNPROXY:
		return "synproxy";
	case TERM_JUMP:
		return "jump";
	case TERM_GOTO:
		return "goto";
	case TERM_RETURN:
		return "return";
	case TERM_CONTINUE:
		return "continue";
	case TERM_MATCH:
	case TERM_IN_SET:
	case TERM_COUNTER:
	case TERM_VMAP:
	case TERM_NAMED_COUNTER:
	case TERM_LIMIT:
	case TERM_QUOTA:
	case TERM_SET_UPDATE:
	case TERM_SET_DSCP:
	case TERM_SET_ETHER:
	case TERM_LOG:
	case TERM_NOTRACK:
	case TERM_UNSUPPORTED:
		break;
	}
	return "stopped";
}

/* Returns NULL if memory runs out. */
static struct xdpcls_stop *stop_new(struct xdpcls_explainer *explainer, struct stops *list,
				    enum xdpcls_stop_kind kind, const struct chain *chain)
{
	const struct table *table = &explainer->policy.tables.at[chain->table];
	struct arena *arena = &explainer->inquiry.arena;
	struct xdpcls_stop *stop = arena_new(arena, struct xdpcls_stop, 1);

	/* NOLINTNEXTLINE(bugprone-sizeof-expression): the items are pointers */
	if (!stop || vec_push(arena, list, stop))
		return NULL;
	*stop = (struct xdpcls_stop){ kind, .family = symbol_name(family_symbols, table->family),
				      table->name, chain->name };
	return stop;
}

static struct xdpcls_stop *stop_add(struct rule_walk *f, enum xdpcls_stop_kind kind,
				    const struct chain *chain, uint32_t depth, const char *outcome)
{
	struct xdpcls_stop *stop = stop_new(
		f->explainer, f->decided ? &f->inquiry->later : &f->inquiry->path, kind, chain);

	if (stop) {
		stop->depth = depth;
		stop->outcome = outcome;
	}
	return stop;
}

/* @stop is NULL if memory has run out. */
static int stop_set_rule(struct xdpcls_stop *stop, struct xdpcls_explainer *explainer,
			 const struct rule *rule)
{
	struct xdpcls_rule *shown = arena_new(&explainer->inquiry.arena, struct xdpcls_rule, 1);

	if (!stop || !shown)
		return -ENOMEM;
	stop->number = rule->number;
	stop->rule = shown;
	shown->size = sizeof(*shown);
	xdpcls_image_rule(explainer->handle, rule->number, shown);
	if (explainer->bodies) {
		shown->text = explainer->text.at + explainer->bodies[rule->handle].first;
		shown->text_length = explainer->bodies[rule->handle].count;
	}
	return 0;
}

static int rule_note(struct rule_walk *f, const struct chain *chain, const struct rule *rule,
		     const struct term *ending, uint32_t depth)
{
	struct xdpcls_stop *stop = stop_add(f, XDPCLS_STOP_RULE, chain, depth, outcome_of(ending));
	struct memberships sets = { 0 };

	if (f->lacks_memory ||
	    (f->decided && vec_push(&f->inquiry->arena, &f->later_positions, rule->handle)))
		return -ENOMEM;
	TRY(stop_set_rule(stop, f->explainer, rule));
	stop->target = term_is_jump(ending) ? f->policy->chains.at[ending->chain].name : NULL;
	vec_for_each(lookup, &f->lookups)
		TRY(membership_of_lookup(&sets, f->explainer, lookup->set, lookup->key,
					 lookup->holds));
	stop->sets = (struct xdpcls_memberships){ sets.at, sets.count };
	f->listed[rule->handle] |= !f->decided;
	if (!f->decided && term_traits(ending) & TRAIT_DECIDES) {
		f->inquiry->shown.decider = stop;
		f->decided = true;
	}
	return 0;
}

static int chain_follow(struct rule_walk *f, const struct chain *chain, uint32_t depth)
{
	bool *seen_later = &f->seen_later[chain - f->policy->chains.at];

	if (f->decided && *seen_later)
		return 0;
	*seen_later |= f->decided;
	vec_for_each(rule, &chain->rules) {
		const struct term *ending = rule_run(f, rule);

		if (!ending)
			continue;
		TRY(rule_note(f, chain, rule, ending, depth));
		if (term_is_jump(ending))
			TRY(chain_follow(f, &f->policy->chains.at[ending->chain], depth + 1));
		if (term_traits(ending) & TRAIT_LEAVES)
			return 0;
	}
	return !depth || f->decided || stop_add(f, XDPCLS_STOP_END, chain, depth, NULL) ? 0 :
											  -ENOMEM;
}

static bool covers_interface(const struct chain *chain, const char *iif)
{
	vec_for_each(device, &chain->devices)
		if (!strcmp(*device, iif))
			return true;
	return !chain->devices.count;
}

/* Why the base chain does not see the packet, or NULL. */
static const char *why_skipped(const struct rule_walk *f, const struct base *base)
{
	const enum family family = f->view.family;
	const struct operand daddr = { .field = family == FAMILY_IPV4 ? FIELD_IP_DADDR :
									FIELD_IP6_DADDR };
	u128 address;

	if (base->offloaded && f->explainer->handle->lease_has_ended)
		return "lease";
	if (!(base->families & FAMILY_BIT(family)) ||
	    (base->only_arp && f->view.ethertype != ETH_P_ARP))
		return "family";
	if (!covers_interface(base->chain, f->inquiry->iif))
		return "interface";
	if (base->confined && packet_read(&f->view, &daddr, &address) &&
	    !values_hold(f->explainer->scope.local[family], address))
		return "local";
	return NULL;
}

static int base_follow(struct rule_walk *f, const struct base *base)
{
	struct xdpcls_explanation *shown = &f->inquiry->shown;
	const struct chain *chain = base->chain;
	const char *skipped = why_skipped(f, base);

	f->decided = shown->decider && strcmp(shown->decider->outcome, "accept") != 0;
	if (!f->decided && !stop_add(f, skipped ? XDPCLS_STOP_SKIP : XDPCLS_STOP_CHAIN, chain, 0,
				     skipped ?: symbol_name(hook_symbols, chain->hook)))
		return -ENOMEM;
	if (skipped)
		return 0;
	if (chain_sees_trimmed(f->policy, chain))
		f->view = view_trimmed(f->view);
	TRY(chain_follow(f, chain, 0));
	if (f->decided)
		return 0;
	shown->decider = stop_add(f, XDPCLS_STOP_POLICY, chain, 0,
				  xdpcls_verdict_name((enum xdpcls_verdict)chain->policy));
	return shown->decider ? 0 : -ENOMEM;
}

/* Removes duplicates: a chain that several jumps lead to can list a rule twice. */
static void later_thin_out(struct rule_walk *f)
{
	size_t kept = 0, index = 0;

	vec_for_each(position, &f->later_positions) {
		if (!f->listed[*position])
			f->inquiry->later.at[kept++] = f->inquiry->later.at[index];
		f->listed[*position] = true;
		index++;
	}
	f->inquiry->later.count = kept;
}

/* As conntrack_tighten() in bpf/synproxy/proxy.h. */
static uint32_t conntrack_at_start(const struct rule_walk *f)
{
	const struct operand operand = { TH_SYN | TH_ACK | TH_RST, FIELD_TCP_FLAGS };
	u128 flags;

	if (f->explainer->scope.reach.has_notrack && f->inquiry->conntrack == CONNTRACK_MISS &&
	    operand_read(f, &operand, &flags) && flags != TH_SYN)
		return CONNTRACK_INVALID;
	return f->inquiry->conntrack;
}

int inquiry_follow(struct xdpcls_explainer *explainer)
{
	struct inquiry *inquiry = &explainer->inquiry;
	struct rule_walk f = {
		.explainer = explainer,
		.policy = &explainer->policy,
		.inquiry = inquiry,
		.listed = arena_new(&inquiry->arena, bool, explainer->n_positions + 1),
		.seen_later = arena_new(&inquiry->arena, bool, explainer->policy.chains.count + 1),
	};

	if (!f.listed || !f.seen_later)
		return -ENOMEM;
	memcpy(explainer->scratch, inquiry->frame.bytes, inquiry->frame.length);
	f.view = packet_view(explainer->scratch, inquiry->frame.length);
	f.conntrack = conntrack_at_start(&f);
	vec_for_each(base, &explainer->scope.bases)
		TRY(base_follow(&f, base));
	later_thin_out(&f);
	return 0;
}

static bool names_address(const struct policy *policy, const struct rule *rule,
			  enum value_type type, u128 address, const bool *holders)
{
	for_each_term(term, policy, rule) {
		if ((term->kind == TERM_IN_SET || term->kind == TERM_VMAP) && holders[term->set])
			return true;
		if (term->kind == TERM_MATCH && term->ranges.count &&
		    fields[term_operand(policy, term, 0)->field].type == type &&
		    values_hold((struct values){ &policy->ranges.at[term->ranges.first],
						 term->ranges.count },
				address & term_operand(policy, term, 0)->mask))
			return true;
	}
	return false;
}

int inquiry_find_address(struct xdpcls_explainer *explainer, enum value_type type, u128 address)
{
	const struct policy *policy = &explainer->policy;
	struct inquiry *inquiry = &explainer->inquiry;
	bool *holders = arena_new(&inquiry->arena, bool, policy->sets.count + 1);
	struct memberships sets = { 0 };
	struct stops rules = { 0 };

	if (!holders)
		return -ENOMEM;
	TRY(memberships_of_address(&sets, explainer, type, address, holders));
	vec_for_each(chain, &policy->chains)
		vec_for_each(rule, &chain->rules)
			if (names_address(policy, rule, type, address, holders))
				TRY(stop_set_rule(
					stop_new(explainer, &rules, XDPCLS_STOP_RULE, chain),
					explainer, rule));
	inquiry->shown.of_address = true;
	inquiry->shown.sets = (struct xdpcls_memberships){ sets.at, sets.count };
	inquiry->shown.naming = rules.at;
	inquiry->shown.n_naming = rules.count;
	return 0;
}
