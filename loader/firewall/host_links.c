#include "loader/firewall/host_links.h"

#include <bpf/bpf.h>
#include <linux/net_namespace.h>
#include <linux/pkt_sched.h>
#include <sys/socket.h>

#include "loader/firewall/modules.h"
#include "loader/sys/driver.h"
#include "loader/sys/netlink.h"

/* Older headers lack it. */
#define ATTACH_TCX_INGRESS 46
#define MAC_BYTES 6

static bool is_on_path(const struct host_view *view, uint32_t ifindex)
{
	vec_for_each(other, &view->path)
		if (*other == ifindex)
			return true;
	return false;
}

static int add_device(struct host_view *view, const struct link *link)
{
	vec_for_each(name, &view->devices)
		if (*name == link->name)
			return 0;
	return vec_push(&view->links.arena, &view->devices, link->name);
}

/* IP chains see a master in place of its members. But a VRF's members meet the prerouting hook too,
 * and Open vSwitch may give a packet to any of its ports. */
static int add_names(struct host_view *view, const struct link *link, const struct link *master)
{
	if (!master || master->kind == LINK_VRF)
		return add_device(view, link);
	if (master->kind == LINK_OPENVSWITCH || master->kind == LINK_OTHER)
		for_each_member(member, &view->links, master)
			TRY(add_device(view, member));
	return 0;
}

/* Adds @link and every link that it passes packets to. */
static int follow_up(struct host_view *view, const struct link *link)
{
	const struct link *master = links_master(&view->links, link);

	if (is_on_path(view, link->ifindex))
		return 0;
	TRY(vec_push(&view->links.arena, &view->path, link->ifindex));
	TRY(vec_push(&view->links.arena, &view->macs, (struct range){ link->mac, link->mac }));
	TRY(add_names(view, link, master));
	view->is_bridged |= link->kind == LINK_BRIDGE;
	if (master) {
		view->shares_link |= master->kind != LINK_BOND && master->kind != LINK_TEAM &&
				     master->kind != LINK_CARD;
		TRY(follow_up(view, master));
	}
	vec_for_each(child, &view->links.all) {
		if (child->iflink != link->ifindex || links_parent(&view->links, child) != link)
			continue;
		view->shares_link |= child->kind != LINK_VLAN;
		view->has_vlans |= child->kind == LINK_VLAN;
		TRY(follow_up(view, child));
	}
	return 0;
}

static const struct link *find_device(const struct links *links, struct host_device *device)
{
	const struct link *link = links_at(links, device->ifindex);

	vec_for_each(other, &links->all)
		if (!link && !strcmp(other->name, device->name))
			link = other;
	if (link) {
		device->ifindex = link->ifindex;
		memcpy(device->name, link->name, sizeof(device->name));
	}
	return link;
}

static int add_filtered(struct host_view *view, const struct link *link)
{
	TRY(follow_up(view, link));
	/* Its members' own hooks have run before a generic program does. */
	for_each_member(member, &view->links, link)
		if (!is_on_path(view, member->ifindex))
			TRY(vec_push(&view->links.arena, &view->path, member->ifindex));
	/* XDP takes a VLAN's frames for the link's own if their tags are gone. */
	if (view->has_vlans) {
		const struct driver driver = driver_of(link);

		view->shares_link |= driver.is_on[OFFLOAD_RX_VLAN] || driver.is_on[OFFLOAD_RX_STAG];
	}
	return 0;
}

static int take_filter(UNUSED const struct nlmsghdr *message, void *context)
{
	((struct host_view *)context)->has_tc_filters = true;
	return 0;
}

static int read_tc_filters(struct host_view *view, uint32_t ifindex)
{
	const struct tcmsg ingress = { .tcm_ifindex = (int)ifindex,
				       .tcm_parent = TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_INGRESS) };
	struct netlink_message request = { 0 };
	int status;

	netlink_begin(&request, RTM_GETTFILTER, &ingress, sizeof(ingress));
	status = netlink_dump(&request, NETLINK_ROUTE, take_filter, view);
	return status == -EOPNOTSUPP ? 0 : status;
}

static int take_foreign_link(const struct nlmsghdr *message, void *context)
{
	const size_t fixed = sizeof(struct ifinfomsg);
	const char *kind = attribute_string(
		attribute_within(attribute_of(message, fixed, IFLA_LINKINFO), IFLA_INFO_KIND));
	struct host_view *view = context;
	uint32_t parent = 0;

	attribute_copy(attribute_of(message, fixed, IFLA_LINK), &parent, sizeof(parent));
	if (attribute_of(message, fixed, IFLA_LINK_NETNSID) && is_on_path(view, parent))
		view->shares_link |= strstr(kind, "vlan") || strstr(kind, "vtap");
	return 0;
}

/* Containers are given children of the host's interfaces, and have firewalls of their own. A
 * namespace that cannot be listed has just ended, or is beyond this process's privilege. */
static int take_namespace(const struct nlmsghdr *message, void *context)
{
	struct netlink_message request = { 0 };
	int32_t id = -1;

	attribute_copy(attribute_of(message, sizeof(struct rtgenmsg), NETNSA_NSID), &id,
		       sizeof(id));
	netlink_begin(&request, RTM_GETLINK, &(struct ifinfomsg){ 0 }, sizeof(struct ifinfomsg));
	netlink_add(&request, IFLA_TARGET_NETNSID, &id, sizeof(id));
	return netlink_dump(&request, NETLINK_ROUTE, take_foreign_link, context) == -EAGAIN ?
		       -EAGAIN :
		       0;
}

int host_read_links(struct host *host)
{
	struct host_view *view = &host->view;
	struct netlink_message request = { 0 };

	vec_for_each(device, &host->filtered) {
		const struct link *link = find_device(&view->links, device);

		if (link)
			TRY(add_filtered(view, link));
	}
	vec_for_each(link, &view->links.all)
		if (!host->filtered.count)
			TRY(follow_up(view, link));
	vec_for_each(ifindex, &view->path)
		TRY(read_tc_filters(view, *ifindex));
	netlink_begin(&request, RTM_GETNSID, &(struct rtgenmsg){ 0 }, sizeof(struct rtgenmsg));
	return view->shares_link ? 0 : netlink_dump(&request, NETLINK_ROUTE, take_namespace, view);
}

/* A link's own address is not in this list. */
static int take_mac(const struct nlmsghdr *message, void *context)
{
	const struct ndmsg *entry = NLMSG_DATA(message);
	uint8_t mac[MAC_BYTES] = { 1 };

	attribute_copy(attribute_of(message, sizeof(*entry), NDA_LLADDR), mac, sizeof(mac));
	*(bool *)context |= entry->ndm_flags & NTF_SELF && !(mac[0] & 1);
	return 0;
}

void host_poll_links(const struct host_view *view, struct polled_facts *facts)
{
	facts->has_ebtables = view->is_bridged && (module_is_loaded("ebtable_filter") ||
						   module_is_loaded("ebtable_nat") ||
						   module_is_loaded("ebtable_broute"));
	vec_for_each(ifindex, &view->path) {
		const struct ndmsg macs = { AF_BRIDGE, .ndm_ifindex = (int)*ifindex };
		const struct link *link = links_at(&view->links, *ifindex);
		struct netlink_message request = { 0 };
		uint32_t n_programs = 0;

		if (!bpf_prog_query((int)*ifindex, ATTACH_TCX_INGRESS, 0, NULL, NULL, &n_programs))
			facts->has_tcx |= n_programs > 0;
		if (view->shares_link || link->kind == LINK_BRIDGE)
			continue;
		netlink_begin(&request, RTM_GETNEIGH, &macs, sizeof(macs));
		netlink_dump(&request, NETLINK_ROUTE, take_mac, &facts->has_other_macs);
	}
}
