/* Which of a policy's interface names a frame answers to.
 *
 *	        br0       mv0    A frame on eth0 meets the ingress hooks of eth0, bond0 and br0 in
 *turn, |         |     and later hooks know it by the last name, br0. XDP sees it once, so it eth0
 *- bond0     eth2    gets one class: at ingress that of whichever device the policy names. eth1 -/
 *A frame for mv0 is seen on eth2, and cannot be told from eth2's own.
 *
 * A native program on a bond sees the member's index, and a generic one sees the bond's. */
#pragma once

#include "compiler/image/image.h"
#include "loader/sys/links.h"

struct naming {
	uint16_t entry;		  /* for root.iif */
	const struct link *named; /* whose name gave it */
	/* One entry cannot stand for .named and this: a master of it, or for a generic program a
	 * member that is treated differently. Else NULL. */
	const struct link *rival;
	bool rival_is_master;
};

/* For the frames that XDP sees with @link's index. @links has been through targets_mark(). */
struct naming naming_of(const struct image *image, const struct links *links,
			const struct link *link);

static inline uint16_t entry_class(uint16_t entry)
{
	return entry & ~IIF_UNCOVERED;
}

/* Whether the instance's program runs on frames with @link's index, and in which mode. */
enum link_filter link_filter_of(const struct links *links, const struct link *link);
/* A filtered link that some of @link's frames arrive by, which may be @link itself, or NULL. */
const struct link *link_filtered_below(const struct links *links, const struct link *link);
/* Whether frames on @link go on to a master that is filtered. */
bool link_is_filtered_above(const struct links *links, const struct link *link);
