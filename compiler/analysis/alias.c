/* A pick first treats each alias as a free variable. If the picked packet contradicts an alias, it
 * tries both values of that alias, and walks its list alongside the other sets without joining.
 *
 *   L = sources { 10, 20 }     Pick from "L and port 7".
 *   Source 1, port 7 and L = true is a contradiction. L = false leaves nothing. L = true leaves
 *   "port 7", and a walk of that beside the list gives source 10. */
#include "compiler/analysis/alias.h"

#define ASKED_SETS 3
#define ALIASED_SETS 2 /* only the first two may have aliases */

enum overlap {
	OVERLAP_UNTRIED,
	OVERLAP_NONE,
	OVERLAP_SOME
};

/* Keep the literals that all members share outside the alias, so that the step index sees them. */
bdd alias_for(struct space *space, bdd set)
{
	struct bdd_literals literals;

	bdd_common_literals(&space->bdds, set, &literals);
	return bdd_and(&space->bdds, bdd_cube(&space->bdds, &literals),
		       space_late_variable(space, digest_of_number(set), set));
}

static bdd with_value(struct bdds *bdds, bdd set, uint32_t variable, bool value)
{
	return bdd_assume(bdds, set, bdd_literal(bdds, 2 * variable + value));
}

/* Expands the aliases after @variable, and keeps the members of @set that are in @inside but not in
 * @outside. The lists are combined first, since the difference of two similar lists is small. */
static bdd expand(struct space *space, bdd set, uint32_t variable, bdd inside, bdd outside)
{
	struct bdds *bdds = &space->bdds;
	bdd list, members, others;

	if (!inside)
		return BDD_NONE;
	do
		variable = bdd_next_variable(bdds, set, variable + 1);
	while (!bdds->error && variable != BDD_NO_VARIABLE && !space_meaning(space, variable));
	if (bdds->error || variable == BDD_NO_VARIABLE)
		return bdd_and(bdds, bdd_minus(bdds, inside, outside), set);
	list = space_meaning(space, variable);
	members = with_value(bdds, set, variable, true);
	others = with_value(bdds, set, variable, false);
	if (members)
		members = expand(space, members, variable, bdd_and(bdds, inside, list), outside);
	if (others)
		others = expand(space, others, variable, inside, bdd_or(bdds, outside, list));
	return bdd_or(bdds, members, others);
}

bdd alias_expand(struct space *space, bdd set)
{
	return space->has_aliases ? expand(space, set, VAR_UNKNOWN - 1, BDD_ALL, BDD_NONE) : set;
}

static bool value_of(const struct space *space, const struct point *point, uint32_t variable)
{
	const bdd meaning = space_meaning(space, variable);

	return meaning ? bdd_holds(&space->bdds, meaning, point->bits) : point->bits[variable];
}

bool point_is_in(const struct space *space, const struct point *point, bdd set)
{
	const struct bdd_node *nodes = space->bdds.nodes;

	set = bdd_follow(&space->bdds, set, point->bits, VAR_UNKNOWN);
	while (set > BDD_ALL)
		set = nodes[set].child[value_of(space, point, nodes[set].variable)];
	return set;
}

static bool can_end_in(const struct space *space, const struct point *point, bdd set, bdd leaf)
{
	while (set > BDD_ALL) {
		const struct bdd_node *node = &space->bdds.nodes[set];
		const bool is_alias = space_meaning(space, node->variable);

		if (!is_alias && can_end_in(space, point, node->child[0], leaf))
			return true;
		set = node->child[!is_alias || value_of(space, point, node->variable)];
	}
	return set == leaf;
}

bool point_depends_on_unknowns(const struct space *space, const struct point *point, bdd set)
{
	set = bdd_follow(&space->bdds, set, point->bits, VAR_UNKNOWN);
	return can_end_in(space, point, set, BDD_NONE) && can_end_in(space, point, set, BDD_ALL);
}

/* Returns an alias whose picked value is wrong for the packet, or BDD_NO_VARIABLE. */
static uint32_t find_contradicted(const struct space *space, const struct point *point,
				  const struct bdd_meet *meet)
{
	for (int i = 0; i < ALIASED_SETS; i++) {
		bdd set = bdd_follow(&space->bdds, meet->sets[i], point->bits, VAR_UNKNOWN);

		while (set > BDD_ALL) {
			const struct bdd_node *node = &space->bdds.nodes[set];

			if (value_of(space, point, node->variable) != point->bits[node->variable])
				return node->variable;
			set = node->child[point->bits[node->variable]];
		}
	}
	return BDD_NO_VARIABLE;
}

/* Whether the lists of @meet share a packet. Cached by @digest, since many rules ask the same. */
static bool lists_overlap(struct space *space, struct bdd_meet meet, u128 digest)
{
	uint32_t *overlap = digest_map_at(&space->arena, &space->overlaps, digest);

	if (!overlap) {
		space->bdds.error = -ENOMEM;
		return false;
	}
	if (*overlap == OVERLAP_UNTRIED) {
		bool any;

		for (int i = 0; i < ASKED_SETS; i++)
			meet.sets[i] = BDD_ALL;
		any = bdd_pick_from(&space->bdds, &meet, NULL);
		if (!space->bdds.error)
			*overlap = any ? OVERLAP_SOME : OVERLAP_NONE;
	}
	return *overlap == OVERLAP_SOME;
}

/* The first ASKED_SETS sets of @meet are the caller's. The rest are lists, hashed in @digest. */
static bool pick_among(struct space *space, struct point *point, const struct bdd_meet *meet,
		       u128 digest);

static bool pick_with_value(struct space *space, struct point *point, struct bdd_meet meet,
			    u128 digest, uint32_t alias, bool value)
{
	const bdd list = space_meaning(space, alias) | (value ? 0 : BDD_OUTSIDE);
	struct bdds *bdds = &space->bdds;
	struct bdd_meet alone;

	for (int i = 0; i < ALIASED_SETS; i++)
		meet.sets[i] = with_value(bdds, meet.sets[i], alias, value);
	alone = meet;
	alone.count = ASKED_SETS;
	/* Try with fewer lists first, since a walk is slow to fail on a field that follows a
	 * list. */
	if (!bdd_pick_from(bdds, &alone, NULL))
		return false;
	digest += digest_of_number(list);
	bdd_meet_add(bdds, &alone, list);
	bdd_meet_add(bdds, &meet, list);
	if (meet.count > alone.count &&
	    (!bdd_pick_from(bdds, &alone, NULL) || !lists_overlap(space, meet, digest)))
		return false;
	return pick_among(space, point, &meet, digest);
}

static bool pick_among(struct space *space, struct point *point, const struct bdd_meet *meet,
		       u128 digest)
{
	uint32_t alias;
	bool value;

	if (!bdd_pick_from(&space->bdds, meet, point->bits))
		return false;
	alias = space->has_aliases ? find_contradicted(space, point, meet) : BDD_NO_VARIABLE;
	if (alias == BDD_NO_VARIABLE)
		return true;
	value = value_of(space, point, alias);
	return pick_with_value(space, point, *meet, digest, alias, value) ||
	       pick_with_value(space, point, *meet, digest, alias, !value);
}

bool point_pick(struct space *space, struct point *point, bdd a, bdd b, bdd c)
{
	return pick_among(space, point, &(struct bdd_meet){ ASKED_SETS, { a, b, c } }, 0);
}
