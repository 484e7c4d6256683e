#include "compiler/engines/papers/lengths/search.h"

/* A counting sort, in place. */
void ladder_init(struct ladder *ladder, struct pattern *first, struct pattern *end, enum axis axis)
{
	struct pattern *next_free[LENGTHS_MAX];
	size_t counts[LENGTHS_MAX] = { 0 };

	for (const struct pattern *pattern = first; pattern < end; pattern++)
		counts[pattern->length[axis]]++;
	ladder->n_rungs = 0;
	for (unsigned int length = 0; length < LENGTHS_MAX; first += counts[length++]) {
		next_free[length] = first;
		if (counts[length])
			ladder->rung[ladder->n_rungs++] =
				(struct rung){ first, first + counts[length], length };
	}
	for (const struct rung *rung = ladder->rung; rung < ladder->rung + ladder->n_rungs; rung++)
		while (next_free[rung->length] < rung->end) {
			struct pattern *from = next_free[rung->length];
			struct pattern *to = next_free[from->length[axis]]++;
			const struct pattern displaced = *to;

			*to = *from;
			*from = displaced;
		}
}

int tuple_probe_write(const struct search *search, const uint8_t length[AXES],
		      const struct pattern *first, const struct pattern *end,
		      const struct hash_probe *ways, node_ref *node)
{
	const struct plane *plane = search->plane;
	const size_t *n_entries = &plane->build->tables->side[SIDE_HASH].list.count;
	struct hash_table table = hash_table_new(plane->build->tables, plane->boxes);

	for (enum axis axis = FIRST; axis < AXES; axis++)
		top_bits_deal(plane->boxes, plane->field[axis], top_bits(length[axis]), table.mask);
	for (const struct pattern *pattern = first; pattern < end; pattern++) {
		const size_t n_before = *n_entries;
		struct pattern entry = *pattern;
		struct side_value *value;
		uint32_t point[DIMS_MAX];

		for (enum axis axis = FIRST; axis < AXES; axis++) {
			entry = pattern_cut(entry, axis, length[axis]);
			top_bits_deal(plane->boxes, plane->field[axis], entry.value[axis], point);
		}
		TRY(hash_table_entry(&table, point, &value));
		if (*n_entries != n_before)
			*value = search->precompute(search, &entry);
	}
	return hash_probe_write(&table, ways, node);
}

static int rungs_write(const struct search *search, enum axis axis, const struct rung *rungs,
		       unsigned int count, node_ref *node)
{
	const unsigned int middle = count / 2;
	struct hash_probe ways = { .after = search->after };

	if (!count)
		return 0;
	TRY(rungs_write(search, axis, rungs, middle, &ways.miss));
	TRY(rungs_write(search, axis, rungs + middle + 1, count - middle - 1, &ways.hit));
	return tuple_probe_write(search, rungs[middle].first->length, rungs[middle].first,
				 rungs[count - 1].end, &ways, node);
}

int binary_search_write(const struct search *search, enum axis axis, struct pattern *first,
			struct pattern *end, struct subtree *root)
{
	struct ladder ladder;

	ladder_init(&ladder, first, end, axis);
	*root = (struct subtree){ .worst_steps = bit_length(ladder.n_rungs) };
	return rungs_write(search, axis, ladder.rung, ladder.n_rungs, &root->node);
}

struct side_value column_precompute(const struct search *search, const struct pattern *entry)
{
	const struct nested *rule = longest_in_column(&search->plane->rules, entry);

	return value_of_result(rule ? rule->item : RESULT_MISS);
}
