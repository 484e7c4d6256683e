#include "loader/sys/links.h"

#include <ctype.h>
#include <net/if_arp.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "loader/sys/netlink.h"
#include "loader/sys/system.h"

#define DUMP_ATTEMPTS 16

/* The master of Open vSwitch's ports. */
#define OPENVSWITCH_DATAPATH "ovs-system"

static enum link_kind kind_called(const char *name)
{
	static const struct {
		const char *name;
		enum link_kind kind;
	} kinds[] = {
		{ "", LINK_CARD },
		{ "veth", LINK_VETH },
		{ "tun", LINK_TAP },
		{ "bond", LINK_BOND },
		{ "team", LINK_TEAM },
		{ "bridge", LINK_BRIDGE },
		{ "vrf", LINK_VRF },
		{ "vlan", LINK_VLAN },
		{ "macvlan", LINK_MACVLAN },
		{ "ipvlan", LINK_MACVLAN },
		{ "macvtap", LINK_MACVTAP },
		{ "ipvtap", LINK_MACVTAP },
		{ "openvswitch", LINK_OPENVSWITCH },
	};

	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
		if (!strcmp(kinds[i].name, name))
			return kinds[i].kind;
	return LINK_OTHER;
}

static const struct rtattr *link_attribute(const struct nlmsghdr *message, int type)
{
	return attribute_of(message, sizeof(struct ifinfomsg), type);
}

static struct link link_parse(const struct nlmsghdr *message)
{
	const struct ifinfomsg *info = NLMSG_DATA(message);
	struct link link = { .ifindex = info->ifi_index };
	const struct rtattr *programs = link_attribute(message, IFLA_XDP);
	const struct rtattr *generic = attribute_within(programs, IFLA_XDP_SKB_PROG_ID);
	uint8_t xdp = XDP_ATTACHED_NONE;
	char kind[16] = "";

	attribute_copy(link_attribute(message, IFLA_IFNAME), link.name, sizeof(link.name) - 1);
	attribute_copy(link_attribute(message, IFLA_MTU), &link.mtu, sizeof(link.mtu));
	attribute_copy(link_attribute(message, IFLA_MAX_MTU), &link.max_mtu, sizeof(link.max_mtu));
	attribute_copy(link_attribute(message, IFLA_MASTER), &link.master, sizeof(link.master));
	if (!link_attribute(message, IFLA_LINK_NETNSID))
		attribute_copy(link_attribute(message, IFLA_LINK), &link.iflink,
			       sizeof(link.iflink));
	attribute_copy(attribute_within(programs, IFLA_XDP_ATTACHED), &xdp, sizeof(xdp));
	attribute_copy(generic ?: attribute_within(programs, IFLA_XDP_DRV_PROG_ID), &link.xdp_id,
		       sizeof(link.xdp_id));
	attribute_copy(attribute_within(link_attribute(message, IFLA_LINKINFO), IFLA_INFO_KIND),
		       kind, sizeof(kind) - 1);

	link.is_ethernet = info->ifi_type == ARPHRD_ETHER || info->ifi_type == ARPHRD_LOOPBACK;
	/* Other tunnel devices show XDP the outer headers too. */
	link.is_bare_ip = info->ifi_type == ARPHRD_NONE &&
			  (!strcmp(kind, "tun") || !strcmp(kind, "wireguard"));
	link.mac = link.is_ethernet ? attribute_be(link_attribute(message, IFLA_ADDRESS)) : 0;
	link.has_xdp = xdp != XDP_ATTACHED_NONE;
	link.xdp_is_generic = generic;
	link.kind = info->ifi_flags & IFF_LOOPBACK ? LINK_LOOPBACK :
		    link.is_bare_ip		   ? LINK_OTHER :
						     kind_called(kind);
	return link;
}

static int links_take(const struct nlmsghdr *message, void *context)
{
	struct links *links = context;

	return vec_push(&links->arena, &links->all, link_parse(message));
}

static int links_dump(struct links *links)
{
	struct netlink_message request = { 0 };

	netlink_begin(&request, RTM_GETLINK, &(struct ifinfomsg){ 0 }, sizeof(struct ifinfomsg));
	links->all.count = 0;
	return netlink_dump(&request, NETLINK_ROUTE, links_take, links);
}

static int link_compare(const void *left, const void *right)
{
	const struct link *a = left, *b = right;

	return (a->ifindex > b->ifindex) - (a->ifindex < b->ifindex);
}

int links_read(struct links *links, struct diag *diag)
{
	int status = -EAGAIN;

	for (int attempt = 0; attempt < DUMP_ATTEMPTS && status == -EAGAIN; attempt++)
		status = links_dump(links);
	if (status || !links->all.at)
		return system_fail(diag, status, "list the network interfaces");
	qsort(links->all.at, links->all.count, sizeof(struct link), link_compare);
	return 0;
}

void links_free(struct links *links)
{
	arena_free(&links->arena);
}

const struct link *links_at(const struct links *links, uint32_t ifindex)
{
	const struct link key = { .ifindex = ifindex };

	return bsearch(&key, links->all.at, links->all.count, sizeof(key), link_compare);
}

/* Undoes systemd's escaping: a unit's instance name may be written wan\x2d1. */
static uint32_t ifindex_of_escaped(const char *escaped)
{
	char name[IF_NAMESIZE] = "";

	for (size_t length = 0; *escaped; length++) {
		if (length == sizeof(name) - 1)
			return 0;
		if (!strncmp(escaped, "\\x", 2) && isxdigit((uint8_t)escaped[2]) &&
		    isxdigit((uint8_t)escaped[3])) {
			name[length] =
				(char)strtoul((char[]){ escaped[2], escaped[3], 0 }, NULL, 16);
			escaped += 4;
		} else {
			name[length] = *escaped++;
		}
	}
	return strchr(name, ':') ? 0 : if_nametoindex(name);
}

int links_find(const struct links *links, const char *name, const struct link **link,
	       struct diag *diag)
{
	/* The kernel would read "eth0:1" as eth0. */
	*link = strchr(name, ':') ?
			NULL :
			links_at(links, if_nametoindex(name) ?: ifindex_of_escaped(name));
	if (!*link)
		return diag_fail(diag, -ENODEV,
				 "there is no interface '%s' in this network namespace" HELP
				 "'ip link' lists them",
				 name);
	return 0;
}

const struct link *links_master(const struct links *links, const struct link *link)
{
	return links_at(links, link->master);
}

const struct link *links_parent(const struct links *links, const struct link *link)
{
	if (link->kind == LINK_VLAN || link->kind == LINK_MACVLAN || link->kind == LINK_MACVTAP)
		return links_at(links, link->iflink);
	if (link->kind == LINK_OPENVSWITCH)
		vec_for_each(other, &links->all)
			if (other != link && !strcmp(other->name, OPENVSWITCH_DATAPATH))
				return other;
	return NULL;
}

bool link_has_port(const struct link *link, const struct link *port)
{
	if (port->ifindex == link->ifindex)
		return link->kind != LINK_BOND;
	return port->master == link->ifindex &&
	       (link->kind == LINK_BOND || link->kind == LINK_CARD);
}

int link_ioctl(const struct link *link, unsigned long command, struct ifreq *request)
{
	AUTO_CLOSE int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);

	memcpy(request->ifr_name, link->name, sizeof(request->ifr_name));
	return fd < 0 || ioctl(fd, command, request) < 0 ? -errno : 0;
}

uint32_t route_ifindex(const void *address, size_t size)
{
	const struct rtmsg route = { size == sizeof(uint32_t) ? AF_INET : AF_INET6, size * NBBY };
	struct netlink_message message = { 0 };
	uint32_t ifindex = 0;

	netlink_begin(&message, RTM_GETROUTE, &route, sizeof(route));
	netlink_add(&message, RTA_DST, address, size);
	if (!netlink_ask(&message, NETLINK_ROUTE))
		attribute_copy(attribute_of(&message.header, sizeof(route), RTA_OIF), &ifindex,
			       sizeof(ifindex));
	return ifindex;
}
