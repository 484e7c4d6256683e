/* Expands two-field boxes into patterns (pairs of prefixes), for the engines that search on prefix
 * lengths.
 *
 * In the tuple space, a pattern's column is the length of its first prefix, and its row is the
 * length of its second. */
#pragma once

#include "compiler/engines/engine.h"
#include "compiler/engines/parts/nest.h"

enum axis {
	FIRST,
	SECOND,
	AXES
};

/* Each takes a few map entries, so more could not be stored. */
#define PATTERNS_MAX (SIDE_ENTRIES_MAX / 2)

struct pattern {
	u128 value[AXES];
	uint8_t length[AXES];
	uint32_t result;
};

struct patterns {
	struct pattern *at;
	size_t count, room;
};

/* Patterns by their first prefix and then their second. */
struct pattern_index {
	struct nest firsts;   /* an item is a place in .seconds */
	struct nest *seconds; /* an item is the lowest result of that prefix and those around it */
};

/* A problem in two fields. Where the boxes test fewer, the first fields are empty. */
struct plane {
	struct build *build;
	const struct boxes *boxes;
	struct box_field field[AXES];
	struct patterns patterns;
	struct pattern_index rules; /* of the patterns that came from the boxes */
};

/* Refuses boxes that test more than @n_fields. */
int plane_init(struct plane *plane, struct build *build, const struct boxes *boxes,
	       unsigned int n_fields);

/* Copies patterns to @first: one for each second prefix inside @within that is paired with a
 * shorter first prefix. */
int plane_inherit(struct plane *plane, const struct nested *first, struct prefix within);

/* Sorts @patterns, and leaves only the best of equal ones. */
int patterns_index(struct patterns *patterns, struct arena *arena, struct pattern_index *index);

/* Of the patterns in its own column that contain @pattern, the longest, or NULL. */
const struct nested *longest_in_column(const struct pattern_index *index,
				       const struct pattern *pattern);

/* The lowest result among the patterns that contain @pattern, or RESULT_MISS. */
uint32_t best_in_quadrant(const struct pattern_index *index, const struct pattern *pattern);

static inline struct pattern *plane_end(const struct plane *plane)
{
	return plane->patterns.at + plane->patterns.count;
}

static inline struct prefix pattern_prefix(const struct pattern *pattern, enum axis axis)
{
	return (struct prefix){ pattern->value[axis], pattern->length[axis] };
}

static inline struct pattern pattern_of(struct prefix first, struct prefix second, uint32_t result)
{
	return (struct pattern){ { first.value, second.value },
				 { first.length, second.length },
				 result };
}

static inline struct pattern pattern_cut(struct pattern pattern, enum axis axis,
					 unsigned int length)
{
	pattern.value[axis] &= top_bits(length);
	pattern.length[axis] = length;
	return pattern;
}
