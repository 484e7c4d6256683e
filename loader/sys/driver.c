#include "loader/sys/driver.h"

#include <linux/ethtool.h>
#include <linux/genetlink.h>
#include <linux/sockios.h>

#include "loader/sys/netlink.h"

/* Copied from <linux/netdev.h>. */
#define NETDEV_FAMILY "netdev"
#define NETDEV_GET 1
#define NETDEV_IFINDEX 1
#define NETDEV_XDP_FEATURES 3

#define FEATURES_PER_BLOCK 32

static const struct {
	const char *in_kernel, *in_ethtool;
} offloads[OFFLOADS] = {
	[OFFLOAD_LRO] = { "rx-lro", "lro" },
	[OFFLOAD_GRO] = { "rx-gro", "gro" },
	[OFFLOAD_GRO_HW] = { "rx-gro-hw", "rx-gro-hw" },
	[OFFLOAD_RX_VLAN] = { "rx-vlan-hw-parse", "rxvlan" },
	[OFFLOAD_RX_STAG] = { "rx-vlan-stag-hw-parse", "rx-vlan-stag-hw-parse" },
};

const char *offload_name(enum offload offload)
{
	return offloads[offload].in_ethtool;
}

static int ethtool_ask(const struct link *link, void *command)
{
	return link_ioctl(link, SIOCETHTOOL, &(struct ifreq){ .ifr_data = command });
}

static uint32_t features_count(const struct link *link)
{
	union {
		struct ethtool_sset_info info;
		uint8_t room[sizeof(struct ethtool_sset_info) + sizeof(uint32_t)];
	} sets = { .room = { 0 } };

	sets.info.cmd = ETHTOOL_GSSET_INFO;
	sets.info.sset_mask = 1u << ETH_SS_FEATURES;
	return ethtool_ask(link, &sets) ? 0 : sets.info.data[0];
}

/* Features are looked up by name, because their bit numbers differ between kernels. */
static void offloads_read(struct driver *driver, const struct link *link)
{
	const uint32_t count = features_count(link), blocks = howmany(count, FEATURES_PER_BLOCK);
	CLEANUP(arena_free) struct arena arena = { 0 };
	struct ethtool_gstrings *names =
		arena_alloc(&arena, 1, sizeof(*names) + (size_t)count * ETH_GSTRING_LEN);
	struct ethtool_gfeatures *states =
		arena_alloc(&arena, 1, sizeof(*states) + blocks * sizeof(*states->features));

	if (!count || !names || !states)
		return;
	names->cmd = ETHTOOL_GSTRINGS;
	names->string_set = ETH_SS_FEATURES;
	names->len = count;
	states->cmd = ETHTOOL_GFEATURES;
	states->size = blocks;
	if (ethtool_ask(link, names) || ethtool_ask(link, states))
		return;
	for (uint32_t i = 0; i < count; i++) {
		const __auto_type block = &states->features[i / FEATURES_PER_BLOCK];
		const char *name = (const char *)names->data + i * ETH_GSTRING_LEN;
		const uint32_t bit = 1u << i % FEATURES_PER_BLOCK;

		for (enum offload offload = 0; offload < OFFLOADS; offload++) {
			if (strncmp(name, offloads[offload].in_kernel, ETH_GSTRING_LEN) != 0)
				continue;
			driver->is_on[offload] = block->active & bit;
			driver->is_fixed[offload] = !(block->available & bit);
		}
	}
}

/* Queries a generic netlink family for one attribute of the object that @key names. */
static int generic_get(uint16_t family, uint8_t command, uint16_t key_type, const void *key,
		       size_t key_size, uint16_t type, void *value, size_t size)
{
	const struct genlmsghdr fixed = { .cmd = command, .version = 1 };
	struct netlink_message message = { 0 };

	netlink_begin(&message, family, &fixed, sizeof(fixed));
	netlink_add(&message, key_type, key, key_size);
	TRY(netlink_ask(&message, NETLINK_GENERIC));
	attribute_copy(attribute_of(&message.header, sizeof(fixed), type), value, size);
	return 0;
}

static int xdp_features_read(uint64_t *features, const struct link *link)
{
	uint16_t family = 0;

	TRY(generic_get(GENL_ID_CTRL, CTRL_CMD_GETFAMILY, CTRL_ATTR_FAMILY_NAME, NETDEV_FAMILY,
			sizeof(NETDEV_FAMILY), CTRL_ATTR_FAMILY_ID, &family, sizeof(family)));
	return generic_get(family, NETDEV_GET, NETDEV_IFINDEX, &link->ifindex,
			   sizeof(link->ifindex), NETDEV_XDP_FEATURES, features, sizeof(*features));
}

struct driver driver_of(const struct link *link)
{
	struct ethtool_drvinfo info = { .cmd = ETHTOOL_GDRVINFO };
	struct ethtool_channels queues = { .cmd = ETHTOOL_GCHANNELS };
	struct driver driver = { 0 };

	if (!ethtool_ask(link, &info))
		memcpy(driver.name, info.driver, sizeof(driver.name) - 1);
	if (!ethtool_ask(link, &queues)) {
		driver.channels = (struct channels){ queues.rx_count, queues.tx_count,
						     queues.combined_count };
		driver.max_channels =
			(struct channels){ queues.max_rx, queues.max_tx, queues.max_combined };
	}
	offloads_read(&driver, link);
	driver.lists_xdp_features = !xdp_features_read(&driver.xdp_features, link);
	return driver;
}
