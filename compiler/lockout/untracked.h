/* Warns of packets that a stateful policy drops only because a lookup cannot tell their state. */
#pragma once

#include "compiler/lower/lower.h"

#define PING_REPLIES_CURE "begin with: icmp type echo-reply accept; icmpv6 type echo-reply accept"
#define FRAGMENTS_CURE "begin with: ip frag-off & 0x1fff != 0 accept; frag frag-off != 0 accept"

/* @image holds the tables built from @lowering, and needs no other part. */
int warn_of_untracked(const struct image *image, const struct lowering *lowering,
		      struct diag *diag);
