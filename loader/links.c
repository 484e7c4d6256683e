#include "loader/links.h"

#include <linux/rtnetlink.h>
#include <net/if_arp.h>
#include <sys/socket.h>

#include "loader/system.h"

#define DUMP_BUFFER_BYTES (64 << 10)
#define DUMP_ATTEMPTS 16

static const struct rtattr *attribute_find(const struct rtattr *attribute, int size, int type)
{
	for (; RTA_OK(attribute, size); attribute = RTA_NEXT(attribute, size))
		if ((attribute->rta_type & NLA_TYPE_MASK) == type)
			return attribute;
	return NULL;
}

static const struct rtattr *attribute_within(const struct rtattr *nest, int type)
{
	return nest ? attribute_find(RTA_DATA(nest), (int)RTA_PAYLOAD(nest), type) : NULL;
}

/* A missing attribute leaves @value as it is. */
static void attribute_copy(const struct rtattr *attribute, void *value, size_t size)
{
	if (attribute)
		memcpy(value, RTA_DATA(attribute), MIN(size, RTA_PAYLOAD(attribute)));
}

static struct link link_parse(const struct nlmsghdr *message)
{
	const struct ifinfomsg *info = NLMSG_DATA(message);
	const struct rtattr *first = IFLA_RTA(info);
	struct link link = { .ifindex = info->ifi_index };
	int size = (int)IFLA_PAYLOAD(message);
	const struct rtattr *programs = attribute_find(first, size, IFLA_XDP);
	const struct rtattr *generic = attribute_within(programs, IFLA_XDP_SKB_PROG_ID);
	uint8_t xdp = XDP_ATTACHED_NONE;
	char kind[16] = "";

	attribute_copy(attribute_find(first, size, IFLA_IFNAME), link.name, sizeof(link.name) - 1);
	attribute_copy(attribute_find(first, size, IFLA_MTU), &link.mtu, sizeof(link.mtu));
	attribute_copy(attribute_find(first, size, IFLA_MASTER), &link.master, sizeof(link.master));
	attribute_copy(attribute_within(programs, IFLA_XDP_ATTACHED), &xdp, sizeof(xdp));
	attribute_copy(generic ?: attribute_within(programs, IFLA_XDP_DRV_PROG_ID), &link.xdp_id,
		       sizeof(link.xdp_id));
	attribute_copy(attribute_within(attribute_find(first, size, IFLA_LINKINFO), IFLA_INFO_KIND),
		       kind, sizeof(kind) - 1);

	link.is_ethernet = info->ifi_type == ARPHRD_ETHER || info->ifi_type == ARPHRD_LOOPBACK;
	link.has_xdp = xdp != XDP_ATTACHED_NONE;
	link.xdp_is_generic = generic;
	if (info->ifi_flags & IFF_LOOPBACK)
		link.kind = LINK_LOOPBACK;
	else if (!strcmp(kind, "bond"))
		link.kind = LINK_BOND;
	else if (!strcmp(kind, "bridge"))
		link.kind = LINK_BRIDGE;
	else if (!strcmp(kind, "vlan"))
		link.kind = LINK_VLAN;
	return link;
}

/* Returns 1 once the dump has ended, and -EAGAIN if the list changed under it. */
static int links_take(struct links *links, const struct nlmsghdr *message, ssize_t size)
{
	for (; NLMSG_OK(message, size); message = NLMSG_NEXT(message, size)) {
		if (message->nlmsg_flags & NLM_F_DUMP_INTR)
			return -EAGAIN;
		if (message->nlmsg_type == NLMSG_DONE || message->nlmsg_type == NLMSG_ERROR) {
			int error = *(const int *)NLMSG_DATA(message);

			return error < 0 ? error : 1;
		}
		if (message->nlmsg_type == RTM_NEWLINK)
			TRY(vec_push(&links->arena, &links->all, link_parse(message)));
	}
	return 0;
}

static int links_dump(struct links *links)
{
	const struct {
		struct nlmsghdr header;
		struct ifinfomsg info;
	} request = { .header = { .nlmsg_len = sizeof(request),
				  .nlmsg_type = RTM_GETLINK,
				  .nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP } };
	struct nlmsghdr *buffer = arena_alloc(&links->arena, 1, DUMP_BUFFER_BYTES);
	AUTO_CLOSE int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
	int status = 0;

	if (!buffer)
		return -ENOMEM;
	if (fd < 0 || send(fd, &request, sizeof(request), 0) < 0)
		return -errno;
	links->all.count = 0;
	while (!status) {
		ssize_t size = recv(fd, buffer, DUMP_BUFFER_BYTES, 0);

		if (size < 0 && errno != EINTR)
			return -errno;
		if (size > 0)
			status = links_take(links, buffer, size);
	}
	return MIN(status, 0);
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

int links_find(const struct links *links, const char *name, const struct link **link,
	       struct diag *diag)
{
	/* The kernel would read "eth0:1" as eth0. */
	*link = strchr(name, ':') ? NULL : links_at(links, if_nametoindex(name));
	if (!*link)
		return diag_fail(diag, -ENODEV,
				 "there is no interface '%s' in this network namespace" HELP
				 "'ip link' lists them",
				 name);
	return 0;
}

const struct link *links_master(const struct links *links, const struct link *link)
{
	const struct link *master = links_at(links, link->master);

	return master && (master->kind == LINK_BOND || master->kind == LINK_BRIDGE) ? master : NULL;
}

uint32_t route_ifindex(const void *address, size_t size)
{
	struct {
		struct nlmsghdr header;
		struct rtmsg route;
		struct rtattr first;
		uint8_t rest[1024];
	} message = {
		.header = { NLMSG_LENGTH(sizeof(struct rtmsg)) + RTA_LENGTH(size), RTM_GETROUTE,
			    NLM_F_REQUEST },
		.route = { size == sizeof(uint32_t) ? AF_INET : AF_INET6, size * NBBY },
		.first = { RTA_LENGTH(size), RTA_DST },
	};
	AUTO_CLOSE int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
	uint32_t ifindex = 0;

	memcpy(message.rest, address, size);
	if (fd >= 0 && send(fd, &message, message.header.nlmsg_len, 0) > 0 &&
	    recv(fd, &message, sizeof(message), 0) == message.header.nlmsg_len &&
	    message.header.nlmsg_type == RTM_NEWROUTE)
		attribute_copy(
			attribute_find(&message.first, (int)RTM_PAYLOAD(&message.header), RTA_OIF),
			&ifindex, sizeof(ifindex));
	return ifindex;
}
