/* The options of a "synproxy" statement, as the policy and the data path both keep them. */
#pragma once

#include <linux/types.h>

enum synproxy_flag {
	/* What the proxy offers to a client that asks for it. */
	SYNPROXY_MSS = 1,
	SYNPROXY_WSCALE = 2,
	SYNPROXY_SACK = 4,
	SYNPROXY_TIMESTAMP = 8,
	SYNPROXY_ECN = 16,

	/* Only in an image: the rule is a copy of a firewall's, whose own proxy takes the ACKs. */
	SYNPROXY_COPIED = 128,
};

struct synproxy_options {
	__u16 mss;
	__u8 wscale;
	__u8 flags; /* enum synproxy_flag */
};

/* The urgent pointer by which the instance's nftables table knows an ACK with a good cookie. The
 * proxy consumes that ACK, so nothing else sees the value. */
#define SYNPROXY_PROVEN_MARK 0xc00c

/* The priority of that table's input and forward chains: after every chain of the firewall, and
 * before the hooks of the proxy and of tracking. The data path knows the chains by it. */
#define SYNPROXY_CHAIN_PRIORITY 2147483640
