/* Updates of independent sets. The paper gives their cost, one change for each point that the rule
 * covers, but no details.
 *
 * Leaves do not record which set a rule is in: a group has as many sets as its longest leaf has
 * rules. So a new box goes to the group where the leaves that it overlaps are shortest and fewest.
 * It adds a point there. The point stays when the box is removed, and is reused by the next box
 * that starts at that value. */
#include "compiler/engines/updates/engines.h"
#include "compiler/engines/updates/lists.h"
#include "compiler/engines/updates/points.h"

/* The price of a group, in leaves to change. */
#define PRICE_OF_A_SET 16u
#define PRICE_OF_A_SEARCH (2 * PRICE_OF_A_SET) /* for a group that lookups skip so far */
#define FIRST_BID 128u

#define IDLE_POINTS_ALLOWED 16384

struct price {
	uint64_t leaves, longest, limit;
};

static uint64_t price_total(const struct price *price)
{
	return price->leaves + price->longest * PRICE_OF_A_SET;
}

/* The first and last child of @node that @box reaches. */
static struct span children_reached(const struct updater *updater, node_ref node,
				    const struct change *box)
{
	const struct multiway *search = updater_node(updater, node);
	const struct span span = change_span(updater, box, search->word);

	return (struct span){ child_for(search, span.lo), child_for(search, span.hi) };
}

static node_ref *child_at(const struct updater *updater, node_ref node, unsigned int index)
{
	return &((struct multiway *)updater_node(updater, node))->child[index];
}

/* Stops at the limit. */
static void price_add(const struct updater *updater, node_ref node, const struct change *box,
		      struct price *price)
{
	struct span reached;

	if (node_kind_of(node) != NODE_MULTIWAY) {
		price->leaves++;
		price->longest = MAX(price->longest, list_count(updater, node));
		return;
	}
	reached = children_reached(updater, node, box);
	for (uint32_t i = reached.lo; i <= reached.hi && price_total(price) < price->limit; i++)
		price_add(updater, *child_at(updater, node, i), box, price);
}

/* The price limit (bid) rises in steps, so that no group is searched much further than the
 * cheapest. */
static unsigned int cheapest_group(const struct updater *updater, const struct change *box)
{
	for (uint64_t bid = FIRST_BID;; bid *= 8) {
		uint64_t least = bid;
		unsigned int best = 0;

		for (unsigned int group = 0; group < updater->updater_state.n_trees; group++) {
			const node_ref search = updater->updater_state.trees[group].node;
			struct price price = { search ? 0 : PRICE_OF_A_SEARCH, .limit = least };

			price_add(updater, search, box, &price);
			if (price_total(&price) < least) {
				least = price_total(&price);
				best = group;
			}
		}
		if (least < bid)
			return best;
	}
}

/* Adds the @stored copy of @box to each leaf that it reaches, or else takes it from them. */
static int leaves_change(struct updater *updater, node_ref *node, const struct change *box,
			 uint32_t stored, bool adds)
{
	struct span reached;

	if (node_kind_of(*node) != NODE_MULTIWAY) {
		if (adds)
			return list_link(updater, node, stored);
		list_unlink(updater, node, stored);
		return 0;
	}
	reached = children_reached(updater, *node, box);
	for (uint32_t i = reached.lo; i <= reached.hi; i++) {
		node_ref child = *child_at(updater, *node, i);

		TRY(leaves_change(updater, &child, box, stored, adds));
		*child_at(updater, *node, i) = child;
	}
	return 0;
}

static int isets_insert(struct updater *updater, const struct change *box)
{
	struct updater_state *updater_state = &updater->updater_state;
	const unsigned int group = cheapest_group(updater, box);
	node_ref search = updater_state->trees[group].node;
	uint32_t stored;
	int is_new;

	if (updater_state->idle_points > 2ull * updater_state->n_boxes + IDLE_POINTS_ALLOWED)
		return updater_stale(updater, "most points belong to rules that are gone");
	is_new = point_add(updater, &search, updater_state->fields[group], box);
	TRY(is_new);
	updater_state->idle_points -= !is_new && updater_state->idle_points;
	TRY(box_store(updater, box, &stored));
	TRY(leaves_change(updater, &search, box, stored, true));
	return updater_state_set_tree(updater, group, search, box->result);
}

static int isets_remove(struct updater *updater, const struct change *box)
{
	for (unsigned int group = 0; group < updater->updater_state.n_trees; group++) {
		node_ref search = updater->updater_state.trees[group].node;
		const uint32_t stored = list_find(updater, corner_leaf(updater, search, box), box);

		if (!stored)
			continue;
		TRY(leaves_change(updater, &search, box, stored, false));
		/* In a field of several words, the build also lists a box beyond its reach. */
		if (updater_wrote(updater, stored) ||
		    __builtin_popcount(updater->updater_state.fields[group]) < 2)
			box_free(updater, stored);
		else
			box_retire(updater, stored);
		updater->updater_state.idle_points++;
		return updater_state_set_tree(updater, group, search, RESULT_MISS);
	}
	return -ENOENT;
}

const struct update_ops isets_updates = { isets_insert, isets_remove };
