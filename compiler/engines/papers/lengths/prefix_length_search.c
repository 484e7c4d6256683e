/* Search on prefix lengths (Waldvogel, Varghese, Turner and Plattner, 1997), for one field.
 *
 * Each length has a hash table. A hit sends a binary search to longer lengths and a miss to
 * shorter ones. So a prefix leaves a marker wherever the search must turn towards it, and a marker
 * knows the best rule around it, in case nothing longer turns up.
 *
 *   length 2: 01 j, 10 (marker: d)     address 0111...:  length 4 misses
 *   length 3: 011 c, 100 e, 101 p                        length 2 finds j
 *   length 4: 11xx, 0100 (marker: j)                     length 3 finds c
 *
 * For W lengths it takes log W probes, and up to log W entries for each prefix. Here the best
 * rule is the earliest and not the longest, so real entries are precomputed as markers are. */
#include "compiler/engines/papers/lengths/search.h"

enum {
	KNOB_BINARY
};

/* From the longest length down to the first hit, which needs no markers. */
static int linear_search_write(const struct search *search, struct pattern *first,
			       struct pattern *end, struct subtree *root)
{
	struct ladder ladder;

	ladder_init(&ladder, first, end, SECOND);
	*root = (struct subtree){ .worst_steps = ladder.n_rungs };
	for (const struct rung *rung = ladder.rung; rung < ladder.rung + ladder.n_rungs; rung++)
		TRY(tuple_probe_write(search, rung->first->length, rung->first, rung->end,
				      &(struct hash_probe){ .miss = root->node }, &root->node));
	return 0;
}

static int prefix_length_search_build(struct build *build, const struct boxes *boxes)
{
	struct plane plane;
	const struct search search = { &plane, column_precompute };
	struct subtree root;

	TRY(plane_init(&plane, build, boxes, 1));
	if (build->knobs[KNOB_BINARY])
		TRY(binary_search_write(&search, SECOND, plane.patterns.at, plane_end(&plane),
					&root));
	else
		TRY(linear_search_write(&search, plane.patterns.at, plane_end(&plane), &root));
	build->entry = root.node;
	build->worst_steps = root.worst_steps;
	return 0;
}

const struct engine engine_prefix_length_search = {
	.name = "prefix-length-search",
	.summary = "one field: binary search over a hash table for each prefix length",
	.knobs = { { "binary", "0 tries the lengths one by one, longest first", 1, 0, 1 } },
	.max_fields = 1,
	.build = prefix_length_search_build,
};
