/* Finds what a generation knows of the interface on which a frame arrived. */
#pragma once

#include <linux/if_ether.h>

#include "bpf/target/target.h"

INLINE __u32 interface_entry(const struct root *root, __u64 ifindex)
{
	opaque(ifindex);
	if (ifindex < IIF_DIRECT) {
		const __u32 entry = root->iif[ifindex];

		if (entry & IIF_UNCOVERED && root->bare_ip[ifindex / 8] >> ifindex % 8 & 1)
			return entry ^ (IIF_UNCOVERED | IIF_BARE_IP);
		return entry;
	}
	for (int index = 0; index < IIF_OVERFLOW_MAX && root->iif_overflow[index].ifindex;
	     index++) {
		if (root->iif_overflow[index].ifindex == ifindex)
			return root->iif_overflow[index].entry;
	}
	return root->iif_unlisted;
}

/* Whether the frame starts with its IP header. */
INLINE bool is_bare_ip(frame_ctx *frame, const struct generation *gen)
{
	return gen->root.has_bare_ip &&
	       interface_entry(&gen->root, frame_ifindex(frame)) & IIF_BARE_IP;
}

/* Returns the EtherType for a packet whose first byte is @first. What is not IPv6 must be IPv4. */
INLINE __u32 bare_ethertype(__u8 first)
{
	return first >> 4 == 6 ? ETH_P_IPV6 : ETH_P_IP;
}
