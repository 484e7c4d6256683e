#include "loader/sys/quirks.h"

/* gve's 2048-byte receive buffer also holds the Ethernet header and two bytes of padding. */
#define GVE_MTU_MAX 2032

enum quirk {
	NEEDS_NO_LRO = 1, /* nor hardware GRO */
	NEEDS_HALF_THE_CHANNELS = 2,
	LEAVES_MTU_UNCHECKED = 4,
	NEEDS_PROGRAM_TO_SEND = 8,
	NEEDS_NOTHING_TO_SEND = 16,
	HAS_NO_XDP_IN_6_1 = 32,
	ADOPTS_FUNCTION = 64,
};

static const struct quirks {
	const char *driver;
	unsigned int flags;
	uint32_t mtu_max; /* of a driver with no multi-buffer XDP, or 0 */
} known[] = {
	{ "bnxt_en", NEEDS_PROGRAM_TO_SEND },
	{ "ena", NEEDS_HALF_THE_CHANNELS | NEEDS_PROGRAM_TO_SEND, SINGLE_BUFFER_MTU_MAX },
	{ "gve", NEEDS_NO_LRO | NEEDS_HALF_THE_CHANNELS | NEEDS_PROGRAM_TO_SEND | HAS_NO_XDP_IN_6_1,
	  GVE_MTU_MAX },
	{ "hv_netvsc", ADOPTS_FUNCTION | NEEDS_NO_LRO | NEEDS_NOTHING_TO_SEND,
	  SINGLE_BUFFER_MTU_MAX },
	{ "i40e", NEEDS_PROGRAM_TO_SEND },
	{ "ice", NEEDS_PROGRAM_TO_SEND },
	{ "igb", NEEDS_PROGRAM_TO_SEND },
	{ "igc", NEEDS_PROGRAM_TO_SEND },
	{ "ixgbe", NEEDS_PROGRAM_TO_SEND },
	{ "mlx5_core", NEEDS_NO_LRO | NEEDS_NOTHING_TO_SEND },
	{ "tun", NEEDS_NOTHING_TO_SEND },
	{ "virtio_net", LEAVES_MTU_UNCHECKED | NEEDS_PROGRAM_TO_SEND },
};

static struct quirks quirks_of(const struct driver *driver)
{
	for (size_t i = 0; i < ARRAY_SIZE(known); i++)
		if (!strcmp(known[i].driver, driver->name))
			return known[i];
	return (struct quirks){ 0 };
}

static void command_begin(struct text *commands, const char *start, const struct link *link)
{
	text_printf(commands, "%s%s %s", commands->length ? "; " : "", start, link->name);
}

static bool add_offload_cure(struct text *commands, const struct link *link,
			     const struct driver *driver)
{
	static const enum offload merging[] = { OFFLOAD_LRO, OFFLOAD_GRO_HW };
	bool has_begun = false;

	for (size_t i = 0; i < ARRAY_SIZE(merging); i++) {
		if (!driver->is_on[merging[i]])
			continue;
		if (driver->is_fixed[merging[i]])
			return false;
		if (!has_begun)
			command_begin(commands, "ethtool -K", link);
		has_begun = true;
		text_printf(commands, " %s off", offload_name(merging[i]));
	}
	return true;
}

/* The driver needs half of its channels for XDP transmit. Separate rx and tx queues must also be
 * equal in number. */
static bool add_channel_cure(struct text *commands, const struct link *link,
			     const struct driver *driver)
{
	const struct channels now = driver->channels, max = driver->max_channels;
	const uint32_t half = max.combined ? max.combined / 2 : MIN(max.rx, max.tx / 2);

	if (max.combined ? now.combined <= half : now.rx == now.tx && now.tx <= half)
		return true;
	command_begin(commands, "ethtool -L", link);
	if (max.combined)
		text_printf(commands, " combined %u", half);
	else
		text_printf(commands, " rx %u tx %u", half, half);
	return half;
}

bool quirks_add_cure(struct text *commands, const struct link *link, const struct driver *driver)
{
	const struct quirks quirks = quirks_of(driver);

	if (quirks.flags & HAS_NO_XDP_IN_6_1 && !quirks_runs_native(link, driver))
		return false;
	if (quirks.flags & NEEDS_NO_LRO && !add_offload_cure(commands, link, driver))
		return false;
	if (quirks.flags & NEEDS_HALF_THE_CHANNELS && !add_channel_cure(commands, link, driver))
		return false;
	if (quirks.mtu_max && link->mtu > quirks.mtu_max &&
	    !(driver->xdp_features & XDP_CAN_TAKE_FRAGS)) {
		command_begin(commands, "ip link set", link);
		text_printf(commands, " mtu %u", quirks.mtu_max);
	}
	return true;
}

bool quirks_mtu_is_unchecked(const struct link *link, const struct driver *driver)
{
	return quirks_of(driver).flags & LEAVES_MTU_UNCHECKED &&
	       link->max_mtu > SINGLE_BUFFER_MTU_MAX;
}

bool quirks_adopts_function(const struct driver *driver)
{
	return quirks_of(driver).flags & ADOPTS_FUNCTION;
}

bool quirks_runs_native(const struct link *link, const struct driver *driver)
{
	if (link->kind != LINK_CARD)
		return link->kind == LINK_VETH || link->kind == LINK_TAP || link->kind == LINK_BOND;
	if (driver->lists_xdp_features)
		return driver->xdp_features & XDP_CAN_RUN;
	return !(quirks_of(driver).flags & HAS_NO_XDP_IN_6_1);
}

enum sending quirks_sending(const struct link *link, const struct driver *driver)
{
	const unsigned int flags = quirks_of(driver).flags;

	if (driver->xdp_features & XDP_CAN_SEND)
		return SENDS_ALWAYS;
	if (link->kind == LINK_VETH)
		return SENDS_WITH_PEER;
	if (!quirks_runs_native(link, driver))
		return SENDS_NEVER;
	if (driver->lists_xdp_features || flags & NEEDS_PROGRAM_TO_SEND)
		return SENDS_WITH_PROGRAM;
	return flags & NEEDS_NOTHING_TO_SEND ? SENDS_ALWAYS : SENDS_PERHAPS;
}
