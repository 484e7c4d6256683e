#include "loader/firewall/host.h"

#include <linux/filter.h>
#include <linux/xfrm.h>
#include <sys/socket.h>

#include "compiler/base/digest.h"
#include "loader/firewall/host_links.h"
#include "loader/firewall/host_routes.h"
#include "loader/firewall/modules.h"
#include "loader/sys/netlink.h"
#include "loader/sys/system.h"

#define READ_ATTEMPTS 8

/* Drops the events of unicast routes outside the table "local". A router gets thousands a second,
 * and they would overflow the socket. */
static int ignore_plain_routes(int fd)
{
	/* Classic BPF loads in network byte order. */
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_H | BPF_ABS, offsetof(struct nlmsghdr, nlmsg_type)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, htobe16(RTM_NEWROUTE), 1, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, htobe16(RTM_DELROUTE), 0, 6),
		BPF_STMT(BPF_LD | BPF_B | BPF_ABS,
			 NLMSG_HDRLEN + offsetof(struct rtmsg, rtm_table)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, RT_TABLE_LOCAL, 4, 0),
		BPF_STMT(BPF_LD | BPF_B | BPF_ABS, NLMSG_HDRLEN + offsetof(struct rtmsg, rtm_type)),
		BPF_JUMP(BPF_JMP | BPF_JGE | BPF_K, RTN_LOCAL, 0, 1),
		BPF_JUMP(BPF_JMP | BPF_JGT | BPF_K, RTN_ANYCAST, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, 0),
		BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
	};
	const struct sock_fprog filter = { ARRAY_SIZE(code), code };

	return setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof(filter)) ? -errno : 0;
}

int host_open(struct host *host, const char *const *devices, size_t n_devices, struct diag *diag)
{
	/* IPv4 removes the routes of an address or a link without events of their own. */
	static const int groups[] = { RTNLGRP_LINK,
				      RTNLGRP_NSID,
				      RTNLGRP_TC,
				      RTNLGRP_IPV4_IFADDR,
				      RTNLGRP_IPV4_ROUTE,
				      RTNLGRP_IPV6_ROUTE,
				      RTNLGRP_IPV4_RULE,
				      RTNLGRP_IPV6_RULE,
				      RTNLGRP_IPV4_NETCONF,
				      RTNLGRP_IPV6_NETCONF,
				      0 };
	AUTO_LINKS struct links links = { 0 };
	int status;

	*host = (struct host){ .events_fd = netlink_subscribe(NETLINK_ROUTE, groups),
			       .stale = true };
	status = host->events_fd < 0 ? host->events_fd : ignore_plain_routes(host->events_fd);
	if (status)
		return system_fail(diag, status, "follow the addresses and routes");
	TRY(links_read(&links, diag));
	for (size_t i = 0; i < n_devices; i++) {
		const struct link *link;

		TRY(links_find(&links, devices[i], &link, diag));
		if (vec_push(&host->arena, &host->filtered, (struct host_device){ link->ifindex }))
			return diag_no_memory(diag);
	}
	return 0;
}

void host_close(struct host *host)
{
	cleanup_close(&host->events_fd);
	links_free(&host->view.links);
	arena_free(&host->arena);
}

static int take_event(UNUSED const struct nlmsghdr *message, void *context)
{
	((struct host *)context)->stale = true;
	return 0;
}

void host_take_events(struct host *host)
{
	if (netlink_drain(host->events_fd, take_event, host))
		host->stale = true;
}

/* Returns whether any of the first @n_counts numbers in the answer is not 0, or an error. */
static int xfrm_has_any(uint16_t request, int attribute, size_t n_counts)
{
	struct netlink_message message = { 0 };
	uint32_t counts[3] = { 0 };

	netlink_begin(&message, request, &(uint32_t){ 0 }, sizeof(uint32_t));
	TRY(netlink_ask(&message, NETLINK_XFRM));
	attribute_copy(attribute_of(&message.header, sizeof(uint32_t), attribute), counts,
		       n_counts * sizeof(*counts));
	return counts[0] || counts[1] || counts[2];
}

/* In doubt it has: that only makes the filter drop less. */
static bool has_ipsec(struct host *host)
{
	int status;

	if (host->lacks_xfrm || module_is_unloaded("net/xfrm", "xfrm_user"))
		return !access("/proc/thread-self/net/pfkey", F_OK);
	status = xfrm_has_any(XFRM_MSG_GETSPDINFO, XFRMA_SPD_INFO, 3) ?:
			 xfrm_has_any(XFRM_MSG_GETSADINFO, XFRMA_SAD_CNT, 1);
	host->lacks_xfrm = status == -EPROTONOSUPPORT;
	return status && !host->lacks_xfrm;
}

/* Whether @path has a line that begins with one of @starts, a list that ends at NULL. */
static bool has_line(const char *path, const char *const *starts)
{
	AUTO_FCLOSE FILE *file = fopen(path, "re");
	char line[128];

	while (file && fgets(line, sizeof(line), file))
		for (const char *const *start = starts; *start; start++)
			if (!strncmp(line, *start, strlen(*start)))
				return true;
	return false;
}

void host_poll(struct host *host)
{
	struct polled_facts now = {
		.has_ipsec = has_ipsec(host),
		.has_ipvs = has_line("/proc/thread-self/net/ip_vs",
				     (const char *[]){ "TCP ", "UDP ", "SCTP ", "FWM ", NULL }),
		.has_automatic_helpers = has_line("/proc/sys/net/netfilter/nf_conntrack_helper",
						  (const char *[]){ "1", NULL }),
		.tcp_is_strict = has_line("/proc/sys/net/netfilter/nf_conntrack_tcp_loose",
					  (const char *[]){ "0", NULL }),
	};

	host_poll_links(&host->view, &now);
	host->stale |= memcmp(&now, &host->polled, sizeof(now)) != 0;
	host->polled = now;
}

static struct host_facts facts_of(const struct host *host)
{
	const struct host_view *view = &host->view;
	const struct polled_facts *polled = &host->polled;
	struct host_facts facts = {
		.routes = view->routes.at,
		.n_routes = view->routes.count,
		.devices = view->devices.at,
		.n_devices = view->devices.count,
		.macs = view->macs.at,
		.n_macs = view->macs.count,
		.shares_link = view->shares_link || polled->has_other_macs,
		.has_vlans = view->has_vlans,
		.has_ipsec = polled->has_ipsec,
		.has_ipvs = polled->has_ipvs,
		/* All three can set marks before the firewall sees a packet. */
		.has_tc_ingress = view->has_tc_filters || polled->has_tcx || polled->has_ebtables,
		.has_automatic_helpers = polled->has_automatic_helpers,
		.tcp_is_strict = polled->tcp_is_strict,
	};

	memcpy(facts.forwards, view->forwards, sizeof(facts.forwards));
	return facts;
}

static u128 digest_of_facts(const struct host_facts *facts)
{
	const bool flags[] = { facts->shares_link,    facts->has_vlans,
			       facts->has_ipsec,      facts->has_ipvs,
			       facts->has_tc_ingress, facts->has_automatic_helpers,
			       facts->tcp_is_strict };
	u128 digest = digest_add(digest_add(0, flags, sizeof(flags)), facts->forwards,
				 sizeof(facts->forwards));

	digest = digest_add(digest, facts->macs, facts->n_macs * sizeof(*facts->macs));
	for (size_t i = 0; i < facts->n_devices; i++)
		digest = digest_add(digest, facts->devices[i], strlen(facts->devices[i]));
	for (const struct host_route *route = facts->routes;
	     facts->n_routes && route < facts->routes + facts->n_routes; route++)
		digest += digest_add(route->family << NBBY | route->type, &route->addresses,
				     sizeof(route->addresses));
	return digest;
}

static int read_view(struct host *host, struct diag *diag)
{
	int status;

	links_free(&host->view.links);
	host->view = (struct host_view){ 0 };
	TRY(links_read(&host->view.links, diag));
	status = host_read_links(host) ?: host_read_routes(&host->view);
	return status ? system_fail(diag, status, "read the addresses and routes") : 0;
}

int host_refresh(struct host *host, struct diag *diag)
{
	struct host_facts facts;
	int status = -EAGAIN;

	if (!host->stale)
		return 0;
	for (int attempt = 0; attempt < READ_ATTEMPTS && status == -EAGAIN; attempt++)
		status = read_view(host, diag);
	TRY(status);
	host_poll(host);
	host->stale = false;
	facts = facts_of(host);
	host->digest = digest_of_facts(&facts);
	host->names_digest = 0;
	vec_for_each(link, &host->view.links.all)
		host->names_digest += digest_add(link->ifindex, link->name, strlen(link->name));
	return 0;
}

int host_copy_facts(const struct host *host, struct arena *arena, struct host_facts *facts)
{
	const struct host_view *view = &host->view;
	struct host_route *routes = arena_new(arena, struct host_route, view->routes.count + 1);
	const char **devices = arena_new(arena, const char *, view->devices.count + 1);
	struct range *macs = arena_new(arena, struct range, view->macs.count + 1);

	if (!routes || !devices || !macs)
		return -ENOMEM;
	for (size_t i = 0; i < view->macs.count; i++)
		macs[i] = view->macs.at[i];
	for (size_t i = 0; i < view->routes.count; i++)
		routes[i] = view->routes.at[i];
	for (size_t i = 0; i < view->devices.count; i++) {
		devices[i] = arena_strndup(arena, view->devices.at[i], strlen(view->devices.at[i]));
		if (!devices[i])
			return -ENOMEM;
	}
	*facts = facts_of(host);
	facts->routes = routes;
	facts->devices = devices;
	facts->macs = macs;
	return 0;
}
