/* The network interfaces of this thread's namespace, as rtnetlink lists them. */
#pragma once

#include <net/if.h>

#include "compiler/base/diag.h"
#include "compiler/base/vec.h"

enum link_kind {
	LINK_CARD, /* a physical NIC: rtnetlink reports no kind */
	LINK_OTHER,
	LINK_LOOPBACK,
	LINK_VETH,
	LINK_TAP,
	/* Masters, which receive the frames of their members. An hv_netvsc card is also the master
	 * of its virtual function. */
	LINK_BOND,
	LINK_TEAM,
	LINK_BRIDGE,
	LINK_VRF,
	/* These receive some of the frames of a parent. */
	LINK_VLAN,
	LINK_MACVLAN, /* and the like */
	LINK_MACVTAP, /* the same, for a guest */
	LINK_OPENVSWITCH,
};

/* How an instance filters a link. */
enum link_filter {
	FILTER_NONE,
	FILTER_NATIVE,
	FILTER_GENERIC,
};

struct link {
	char name[IF_NAMESIZE];
	uint32_t ifindex, mtu, max_mtu;
	uint32_t master; /* an ifindex, or 0 */
	uint32_t iflink; /* ifindex of its parent or peer; 0 if not in this namespace */
	uint64_t mac;
	enum link_kind kind;
	bool is_ethernet; /* its frames start with an Ethernet header */
	bool is_bare_ip;  /* or with an IP header, as on tun and WireGuard */
	bool has_xdp;
	bool xdp_is_generic;
	uint32_t xdp_id; /* of its native or generic program, or 0 */

	/* Set by targets_mark(). */
	enum link_filter filter;
	bool lacks_frags; /* the instance is attached, without multi-buffer support */
};

/* Starts zeroed. */
struct links {
	struct arena arena;
	VEC(struct link) all;
};

#define AUTO_LINKS CLEANUP(links_free)

int links_read(struct links *links, struct diag *diag);
void links_free(struct links *links);

/* Finds a link by name. Also accepts alternative names, and names escaped by systemd-escape. */
int links_find(const struct links *links, const char *name, const struct link **link,
	       struct diag *diag);
/* The index of the interface that the route to @address leaves by, or 0 if that is unknown. */
uint32_t route_ifindex(const void *address, size_t size);
const struct link *links_at(const struct links *links, uint32_t ifindex);
/* These return NULL if @link has none. */
const struct link *links_master(const struct links *links, const struct link *link);
const struct link *links_parent(const struct links *links, const struct link *link);

#define for_each_member(member, links, of)  \
	vec_for_each(member, &(links)->all) \
		if ((member)->master == (of)->ifindex)

/* Whether @link's native program runs on @port. A bond's runs on its members. Any other link is its
 * own port. */
bool link_has_port(const struct link *link, const struct link *port);

#define for_each_port(port, links, of)    \
	vec_for_each(port, &(links)->all) \
		if (link_has_port(of, port))

/* Runs an ioctl on @link. Returns 0 or a negative errno. */
int link_ioctl(const struct link *link, unsigned long command, struct ifreq *request);
