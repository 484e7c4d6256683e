/* A patch: a small policy beside a large one. It handles the packets that recent updates affect.
 *
 * Each change makes a region dirty: that of an added or deleted rule, or the part of a rule that
 * matches a changed set element. The patch is the updated policy, cut down to the rules and
 * elements that packets in dirty regions can meet, and compiled as usual. A lookup called the guard
 * sends those packets to the patch, and all others to the unchanged main tables. Both add to the
 * same counters.
 *
 *   r0: 10.0.0.0/8 accept
 *   r1: port 22 drop          deleted, so "port 22" is dirty
 *   r2: port 80 drop          not in the patch: it is outside that region
 *   r3: tcp accept            in the patch
 *
 * A wide region overlaps many earlier rules, such as r0. To leave those out, a region has a
 * min_result, here 1. A packet stays with the main tables if their first match is below it.
 *
 * A deleted rule often needs none of this, since it can be erased from the auto engine's tables. */
#pragma once

#include "compiler/emit/bulk.h"
#include "compiler/metadata/outline.h"
#include "compiler/tables/tables.h"
#include "compiler/update/journal.h"

struct dirty_region {
	struct region region; /* in one family */
	uint32_t min_result;
};

/* The rules and elements that a patch needs, as found by excerpt_find(). Starts zeroed. */
struct excerpt {
	struct arena arena;
	VEC(struct dirty_region) dirty;
	VEC(uint32_t) lines; /* indexes of the image's lines, sorted */
	struct set_excerpt {
		struct values values; /* the elements that are needed */
		struct bulk bulk;     /* if it has an image, the whole set is needed */
	} * sets;
	uint8_t *is_called; /* a bit for each of the image's calls that dirty packets may make */
};

/* Starts zeroed. If .image.bytes is NULL, the erasures alone apply the changes. */
struct patch {
	struct image image;
	struct tables tables; /* the image's tables, followed by the guards' */
	struct guard guard[FAMILIES];
	struct bitmap bitmap;
	struct erasures erasures[FAMILY_IPV6 + 1];
};

#define AUTO_PATCH CLEANUP(patch_free)

/* These return 0, -ENOMEM, or -EAGAIN if the patch would be too large. */
int patch_make(struct patch *patch, const struct journal *journal, const struct image *image);
int excerpt_find(struct excerpt *excerpt, const struct journal *journal, const struct image *image,
		 struct outline *outline);
int guards_build(struct patch *patch, struct excerpt *excerpt);

void patch_free(struct patch *patch);
