/* Regions: bounding boxes over addresses, protocol and ports. A rule does nothing outside its
 * own. */
#pragma once

#include "compiler/image/index_layout.h"
#include "compiler/model/policy.h"

/* The ranges are of key words, so an untested side includes the value that means "absent". */
struct region {
	struct range side[SIDES];
	unsigned int families;
};

extern const uint8_t side_words[SIDES];

/* Returns the side that holds the unmasked operand in every family that has it, or SIDES. */
enum side side_of(const struct operand *operand);

struct region region_of_family(enum family family);
struct region region_unpack(const struct packed_region *packed);
struct bbox region_bbox(const struct region *region);

/* These intersect @region with their argument, and return false if the result is empty. */
bool region_narrow(struct region *region, const struct region *other);
bool region_narrow_side(struct region *region, enum side side, struct range range);

bool region_covers(const struct region *outer, const struct region *inner);

/* How a policy's sets and chains are numbered in the index. */
struct numbering {
	const uint32_t *sets; /* NO_INDEX for a set whose elements are not indexed */
	const uint32_t *chains;
};

/* Fills all of @line except its text and .min_result. False if the rule uses too many sets. */
bool line_describe(struct line *line, const struct policy *policy, const struct rule *rule,
		   unsigned int families, const struct numbering *numbering);

#define PIECES_MAX 16

/* A rule's region, split into one piece for each combination of the ranges that it lists. */
struct pieces {
	struct packed_region at[PIECES_MAX];
	uint32_t count;
	uint32_t are_exact; /* as for LINE_EXACT */
	uint64_t pad;
};

void pieces_find(struct pieces *pieces, const struct policy *policy, const struct rule *rule,
		 unsigned int families, const struct numbering *numbering);
