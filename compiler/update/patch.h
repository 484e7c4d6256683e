/* A patch: a small policy beside a large one, which takes the packets that some changes concern.
 *
 * Each change makes a region dirty: that of the rule that came or went, or of a rule's use of an
 * element. The patch is the changed policy cut down to the rules and elements that a packet in
 * those regions can meet, and compiled like any other. A guard sends such packets there, and the
 * rest to the large tables, which stay as they were. Both count into the same counters.
 *
 *   r0: 10.0.0.0/8 accept
 *   r1: port 22 drop          deleted, so "port 22" is dirty
 *   r2: port 80 drop          not in the patch: it is outside that region
 *   r3: tcp accept            in the patch
 *
 * A wide region meets many earlier rules, such as r0. So a region has a floor, here 1, and the
 * guard leaves a packet to the large tables if their first match gives a result below it.
 *
 * A deleted rule often needs none of this, since it can be erased from the auto engine's tables. */
#pragma once

#include "compiler/emit/bulk.h"
#include "compiler/tables/tables.h"
#include "compiler/update/journal.h"

struct dirty_region {
	struct region region; /* of one family */
	uint32_t min_result;
};

/* What excerpt_find() finds. Starts zeroed. */
struct excerpt {
	struct arena arena;
	VEC(struct dirty_region) dirty;
	VEC(uint32_t) lines; /* of the image, in order */
	struct set_excerpt {
		struct values values; /* those that are needed */
		struct bulk bulk;     /* or, if it has an image, all */
	} * sets;
};

/* Starts zeroed. With no .image.bytes, the erasures are all that is needed. */
struct patch {
	struct image image;
	struct tables tables; /* the image's, and after them the guards' */
	struct guard guard[FAMILIES];
	struct bitmap bitmap;
	struct erasures erasures[FAMILY_IPV6 + 1];
};

#define AUTO_PATCH CLEANUP(patch_free)

/* These return -EAGAIN if the patch would not be small, and else 0 or -ENOMEM. */
int patch_make(struct patch *patch, const struct journal *journal, const struct image *image);
int excerpt_find(struct excerpt *excerpt, const struct journal *journal, const struct image *image,
		 const struct policy *outline);
int guards_build(struct patch *patch, struct excerpt *excerpt);

void patch_free(struct patch *patch);
