/* The network interfaces of this thread's namespace, as rtnetlink lists them. */
#pragma once

#include <net/if.h>

#include "compiler/base/diag.h"
#include "compiler/base/vec.h"

enum link_kind {
	LINK_OTHER,
	LINK_LOOPBACK,
	LINK_BOND,
	LINK_BRIDGE,
	LINK_VLAN
};

struct link {
	char name[IF_NAMESIZE];
	uint32_t ifindex, mtu;
	uint32_t master; /* an ifindex, or 0 */
	enum link_kind kind;
	bool is_ethernet; /* its frames start with an Ethernet header */
	bool has_xdp;
	bool xdp_is_generic;
	uint32_t xdp_id; /* of its native or generic program, or 0 */
};

/* Starts zeroed. */
struct links {
	struct arena arena;
	VEC(struct link) all;
};

#define AUTO_LINKS CLEANUP(links_free)

int links_read(struct links *links, struct diag *diag);
void links_free(struct links *links);

/* Takes alternative names too. */
int links_find(const struct links *links, const char *name, const struct link **link,
	       struct diag *diag);
/* The index of the interface that the route to @address leaves by, or 0 if that is unknown. */
uint32_t route_ifindex(const void *address, size_t size);
const struct link *links_at(const struct links *links, uint32_t ifindex);
/* The bond or bridge that @link is a member of, or NULL. */
const struct link *links_master(const struct links *links, const struct link *link);
