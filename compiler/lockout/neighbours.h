/* Warns of a policy that stops address resolution, which warm caches hide for minutes. */
#pragma once

#include "compiler/lower/lower.h"

#define ARP_CURE "a netdev table sees every frame; begin with: meta protocol arp accept"
#define DISCOVERY_CURE \
	"begin with: icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert, nd-router-advert } accept"

/* @image holds the tables built from @lowering, and needs no other part. */
int warn_of_lost_neighbours(const struct image *image, const struct lowering *lowering,
			    struct diag *diag);
