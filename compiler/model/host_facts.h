/* What the prefilter needs to know of the host that runs a firewall, beyond the rules. */
#pragma once

#include "compiler/base/range_list.h"
#include "maps/key.h"

/* Destinations that are not ordinary unicast ones. */
struct host_route {
	struct range addresses;
	uint8_t family; /* FAMILY_IPV4 or FAMILY_IPV6 */
	/* RTN_LOCAL, RTN_BROADCAST or RTN_ANYCAST, for a route of the table "local". RTN_UNSPEC for
	 * such a route in any other table, which only some packets use: a VRF's, or tproxy's. */
	uint8_t type;
};

struct host_facts {
	const struct host_route *routes; /* in any order; they may overlap */
	size_t n_routes;
	/* Every name by which an IP chain may know the interface of a filtered packet. None: any.
	 */
	const char *const *devices;
	size_t n_devices;
	const struct range *macs; /* of the links that a filtered packet may pass, in any order */
	size_t n_macs;
	bool forwards[FAMILIES]; /* some interface forwards this family */
	/* A filtered interface also receives for others: it is a port of a bridge, a VRF or Open
	 * vSwitch, or has macvlan, ipvlan or macvtap children, or VLANs whose tags XDP cannot see.
	 */
	bool shares_link;
	bool has_vlans;		    /* a filtered interface has VLAN devices above it */
	bool has_ipsec;		    /* the namespace has an xfrm policy or state */
	bool has_ipvs;		    /* IPVS has a service */
	bool has_tc_ingress;	    /* a filtered interface has tc filters, which may set marks */
	bool tcp_is_strict;	    /* net.netfilter.nf_conntrack_tcp_loose is 0 */
	bool has_automatic_helpers; /* net.netfilter.nf_conntrack_helper exists, and is 1 */
};
