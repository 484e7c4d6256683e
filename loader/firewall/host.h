/* Gathers the facts about the host that the prefilter needs, and notices changes to them. */
#pragma once

#include <net/if.h>

#include "compiler/model/host_facts.h"
#include "loader/sys/links.h"

struct host_device {
	uint32_t ifindex;
	char name[IF_NAMESIZE]; /* finds the interface again if it is made anew */
};

/* Facts that no event announces. */
struct polled_facts {
	bool has_ipsec, has_ipvs, has_automatic_helpers, tcp_is_strict;
	bool has_tcx;	     /* programs on a link that packets pass */
	bool has_ebtables;   /* the legacy kind, which does not say where it has rules */
	bool has_other_macs; /* a link receives for a macvlan, perhaps in another namespace */
};

struct host {
	struct arena arena;
	VEC(struct host_device) filtered; /* none: all */
	int events_fd;
	bool stale;
	bool lacks_xfrm;

	struct host_view {
		struct links links; /* its arena holds the rest */
		VEC(struct host_route) routes;
		VEC(const char *) devices;
		VEC(struct range) macs;
		VEC(uint32_t) path; /* the ifindex of each link that a filtered packet may pass */
		bool forwards[FAMILIES];
		bool is_bridged, shares_link, has_vlans, has_tc_filters;
	} view;
	struct polled_facts polled;
	u128 names_digest; /* of every interface's index and name */
	u128 digest;
};

int host_open(struct host *host, const char *const *devices, size_t n_devices, struct diag *diag);
/* Also after host_open() has failed. */
void host_close(struct host *host);

/* Both set .stale if a fact may have changed. */
void host_take_events(struct host *host);
void host_poll(struct host *host);
/* Reads the facts again if they are stale. */
int host_refresh(struct host *host, struct diag *diag);
/* Copies the facts into @arena. */
int host_copy_facts(const struct host *host, struct arena *arena, struct host_facts *facts);
