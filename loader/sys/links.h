/* The network interfaces of this thread's namespace, as rtnetlink lists them. */
#pragma once

#include <net/if.h>

#include "compiler/base/diag.h"
#include "compiler/base/vec.h"

enum link_kind {
	LINK_CARD, /* the kernel gives it no kind */
	LINK_OTHER,
	LINK_LOOPBACK,
	LINK_VETH,
	LINK_TAP,
	/* Masters, which receive the frames of their members. So does a card with a virtual
	 * function, under hv_netvsc. */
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
	uint32_t iflink; /* that of its parent or peer, or 0 if this namespace has none */
	enum link_kind kind;
	bool is_ethernet; /* its frames start with an Ethernet header */
	bool has_xdp;
	bool xdp_is_generic;
	uint32_t xdp_id; /* of its native or generic program, or 0 */

	/* Set by targets_mark(). */
	enum link_filter filter;
	bool lacks_frags; /* the instance is on it already, with section xdp */
};

/* Starts zeroed. */
struct links {
	struct arena arena;
	VEC(struct link) all;
};

#define AUTO_LINKS CLEANUP(links_free)

int links_read(struct links *links, struct diag *diag);
void links_free(struct links *links);

/* Takes alternative names too, and those that systemd-escape has written. */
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

/* Whether @link's native program also runs on @port, as a bond's does on its members. That is true
 * of @link itself, unless it is a bond. */
bool link_has_port(const struct link *link, const struct link *port);

#define for_each_port(port, links, of)    \
	vec_for_each(port, &(links)->all) \
		if (link_has_port(of, port))

/* An ioctl on the interface that @request is for. Returns 0 or a negative errno. */
int link_ioctl(const struct link *link, unsigned long command, struct ifreq *request);
