#include "compiler/engines/papers/lengths/patterns.h"

/* Returns how many patterns the box makes, and stores them unless @patterns is NULL. */
static size_t box_expand(const struct plane *plane, size_t index, struct pattern *patterns)
{
	struct prefix prefixes[AXES][SPAN_PREFIXES_MAX];
	size_t count[AXES];

	for (enum axis axis = FIRST; axis < AXES; axis++)
		count[axis] =
			box_top_prefixes(plane->boxes, index, plane->field[axis], prefixes[axis]);
	for (size_t i = 0; patterns && i < count[FIRST]; i++)
		for (size_t j = 0; j < count[SECOND]; j++)
			*patterns++ = pattern_of(prefixes[FIRST][i], prefixes[SECOND][j],
						 plane->boxes->results[index]);
	return count[FIRST] * count[SECOND];
}

static int refuse_patterns(const struct plane *plane, size_t count)
{
	return tables_exceed(plane->build->tables, "pairs of prefixes", count, PATTERNS_MAX);
}

int plane_init(struct plane *plane, struct build *build, const struct boxes *boxes,
	       unsigned int n_fields)
{
	struct patterns *patterns = &plane->patterns;
	struct box_fields fields;
	size_t count = 0;

	*plane = (struct plane){ build, boxes };
	TRY(box_fields_within(&fields, boxes, n_fields, build->diag));
	for (unsigned int i = 0; i < fields.count; i++)
		plane->field[AXES - fields.count + i] = fields.at[i];
	for (size_t index = 0; index < boxes->count; index++)
		count += box_expand(plane, index, NULL);
	if (count > PATTERNS_MAX)
		return refuse_patterns(plane, count);
	TRY(vec_reserve(build->scratch, patterns, count));
	for (size_t index = 0; index < boxes->count; index++)
		patterns->count += box_expand(plane, index, patterns->at + patterns->count);
	return patterns_index(patterns, build->scratch, &plane->rules);
}

int plane_inherit(struct plane *plane, const struct nested *first, struct prefix within)
{
	for (const struct nested *shorter = first->parent; shorter; shorter = shorter->parent) {
		const struct nest seconds = plane->rules.seconds[shorter->item];

		for (size_t i = nest_seek(seconds, within);
		     i < seconds.count && prefix_surrounds(within, seconds.at[i].prefix); i++) {
			if (plane->patterns.count == PATTERNS_MAX)
				return refuse_patterns(plane, PATTERNS_MAX + 1);
			TRY(vec_push(plane->build->scratch, &plane->patterns,
				     pattern_of(first->prefix, seconds.at[i].prefix,
						seconds.at[i].item)));
		}
	}
	return 0;
}

static int compare_on(const struct pattern *a, const struct pattern *b, enum axis axis)
{
	return prefix_order(pattern_prefix(a, axis), pattern_prefix(b, axis));
}

static int compare_patterns(const void *left, const void *right)
{
	return compare_on(left, right, FIRST) ?: compare_on(left, right, SECOND);
}

/* Returns how many first prefixes there are. */
static size_t patterns_merge(struct patterns *patterns)
{
	size_t kept = 0, n_firsts = 0;

	qsort(patterns->at, patterns->count, sizeof(*patterns->at), compare_patterns);
	vec_for_each(pattern, patterns) {
		struct pattern *last = kept ? &patterns->at[kept - 1] : NULL;

		n_firsts += !last || compare_on(last, pattern, FIRST);
		if (last && !compare_patterns(last, pattern))
			last->result = MIN(last->result, pattern->result);
		else
			patterns->at[kept++] = *pattern;
	}
	patterns->count = kept;
	return n_firsts;
}

int patterns_index(struct patterns *patterns, struct arena *arena, struct pattern_index *index)
{
	const size_t n_firsts = patterns_merge(patterns);
	struct nested *room = arena_new(arena, struct nested, patterns->count);
	struct nest *seconds = NULL;

	index->firsts = (struct nest){ arena_new(arena, struct nested, n_firsts) };
	index->seconds = arena_new(arena, struct nest, n_firsts);
	if (!room || !index->firsts.at || !index->seconds)
		return -ENOMEM;
	for (size_t i = 0; i < patterns->count; i++) {
		const struct pattern *pattern = &patterns->at[i];
		struct nested *second;

		if (!i || compare_on(pattern - 1, pattern, FIRST)) {
			const size_t place = index->firsts.count;

			nest_append(&index->firsts, pattern_prefix(pattern, FIRST))->item = place;
			seconds = &index->seconds[place];
			seconds->at = room + i;
		}
		second = nest_append(seconds, pattern_prefix(pattern, SECOND));
		second->item =
			MIN(pattern->result, second->parent ? second->parent->item : RESULT_MISS);
	}
	return 0;
}

const struct nested *longest_in_column(const struct pattern_index *index,
				       const struct pattern *pattern)
{
	const struct nested *first = nest_longest(index->firsts, pattern_prefix(pattern, FIRST));

	if (!first || first->prefix.length != pattern->length[FIRST])
		return NULL;
	return nest_longest(index->seconds[first->item], pattern_prefix(pattern, SECOND));
}

uint32_t best_in_quadrant(const struct pattern_index *index, const struct pattern *pattern)
{
	const struct nested *first = nest_longest(index->firsts, pattern_prefix(pattern, FIRST));
	uint32_t best = RESULT_MISS;

	for (; first; first = first->parent) {
		const struct nested *second =
			nest_longest(index->seconds[first->item], pattern_prefix(pattern, SECOND));

		if (second)
			best = MIN(best, second->item);
	}
	return best;
}
