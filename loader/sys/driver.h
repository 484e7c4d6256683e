/* Reads a network driver's name, offloads and XDP features, through ethtool and netlink. */
#pragma once

#include "loader/sys/links.h"

enum offload {
	OFFLOAD_LRO,
	OFFLOAD_GRO,
	OFFLOAD_GRO_HW,
	OFFLOAD_RX_VLAN,
	OFFLOAD_RX_STAG, /* the same for 802.1ad */
	OFFLOADS
};

/* Copied from <linux/netdev.h>, which Linux 6.1 lacks. */
enum xdp_feature {
	XDP_CAN_RUN = 1,
	XDP_CAN_SEND = 4,
	XDP_CAN_TAKE_FRAGS = 32,
};

struct channels {
	uint32_t rx, tx, combined;
};

/* Whatever the driver does not report stays zero. */
struct driver {
	char name[32];
	bool is_on[OFFLOADS], is_fixed[OFFLOADS];
	struct channels channels, max_channels;
	bool lists_xdp_features; /* from Linux 6.3 */
	uint64_t xdp_features;
};

struct driver driver_of(const struct link *link);

/* What "ethtool -K" calls it. */
const char *offload_name(enum offload offload);
