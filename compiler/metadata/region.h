/* Regions: boxes of addresses, protocol and ports, which say where a rule may matter. */
#pragma once

#include "compiler/image/index_layout.h"
#include "compiler/model/policy.h"

/* The ranges are of key words, so one that is not tested includes "absent". */
struct region {
	struct range side[SIDES];
	unsigned int families;
};

extern const uint8_t side_words[SIDES];

struct region region_of_family(enum family family);
struct packed_region region_pack(const struct region *region);
struct region region_unpack(const struct packed_region *packed);
struct bbox region_bbox(const struct region *region);

/* These return false if nothing is left. */
bool region_narrow(struct region *region, const struct region *other);
bool region_narrow_side(struct region *region, enum side side, struct range range);

bool region_covers(const struct region *outer, const struct region *inner);

/* How a policy's sets and chains are numbered in the index. */
struct numbering {
	const uint32_t *sets; /* NO_INDEX for one whose elements are not there */
	const uint32_t *chains;
};

/* Fills all of @line but its text and floors. False if the rule uses too many sets. */
bool line_describe(struct line *line, const struct policy *policy, const struct rule *rule,
		   unsigned int families, const struct numbering *numbering);

#define PIECES_MAX 16

/* A rule's region, cut to fit the values that it lists. */
struct pieces {
	struct packed_region at[PIECES_MAX];
	uint32_t count;
	uint32_t are_exact; /* as for LINE_EXACT */
	uint64_t pad;
};

void pieces_find(struct pieces *pieces, const struct policy *policy, const struct rule *rule,
		 unsigned int families, const struct numbering *numbering);
