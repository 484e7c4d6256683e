/* Decides which of a policy's interface names applies to a frame.
 *
 *   eth0 --+-- bond0 -- br0        eth2 -- mv0
 *   eth1 --+
 *
 * In nftables, a frame on eth0 meets the ingress hooks of eth0, bond0 and br0 in order, and later
 * hooks know it by the last name, br0. XDP sees the frame once, so it gets one interface class. At
 * ingress, that is the class of whichever device the policy names. A frame for the macvlan mv0 is
 * seen on eth2, and cannot be told from eth2's own frames.
 *
 * A native program on a bond sees the member's ifindex, and a generic one sees the bond's. */
#pragma once

#include "compiler/image/image.h"
#include "loader/sys/links.h"

struct naming {
	uint16_t entry;		  /* for root.iif */
	const struct link *named; /* the link whose name chose .entry */
	/* A link that needs a different entry from .named, or NULL. It is a master of .named or,
	 * under a generic program, a member that the policy treats differently. */
	const struct link *rival;
	bool rival_is_master;
};

/* Names the frames that XDP sees with @link's ifindex. @links must come from targets_mark(). */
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
