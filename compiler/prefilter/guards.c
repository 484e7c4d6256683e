/* Guards: the rules at the start of each base chain of the filter. They accept the packets for
 * which the translation is not valid. */
#include <netinet/in.h>

#include <linux/if_ether.h>

#include "compiler/prefilter/pass.h"

#define IP_OFFSET_BITS 0x1fff
#define IP_MORE_FRAGMENTS 0x2000
#define PORT_DHCP_SERVER 67
#define PORT_DHCP_CLIENT 68
#define PORT_IPSEC_NAT_T 4500

#define GUARD(pass, ...) \
	CONDITION(pass, ((struct condition){ { (pass)->group->last } }), __VA_ARGS__)
#define PASS_IF(pass, rest, ...) \
	diagram_test(&(pass)->diagram, GUARD(pass, __VA_ARGS__), NODE_PASS, rest)

node_id guard_fragments(struct pass *pass, node_id of_fragments, node_id of_whole)
{
	static const struct range zero;
	const bool at_ingress = pass->group->last->hook == HOOK_INGRESS;
	const struct operand bits = { IP_OFFSET_BITS | (at_ingress ? 0 : IP_MORE_FRAGMENTS),
				      FIELD_IP_FRAG_OFF };
	const struct term ipv4 = test_negated(test_make(pass, bits, (struct values){ &zero, 1 }));
	const struct term ipv6 = at_ingress ?
					 test_negated(test_of_value(pass, FIELD_FRAG_FRAG_OFF, 0)) :
					 test_of_value(pass, FIELD_EXTHDR_FRAG, 1);
	const node_id rest =
		diagram_test_late(&pass->diagram, GUARD(pass, ipv6), of_fragments, of_whole);

	return diagram_test_late(&pass->diagram, GUARD(pass, ipv4), of_fragments, rest);
}

/* At the ingress hook, some kernels look through a second tag and PPPoE, and some do not. */
static node_id guard_encapsulation(struct pass *pass, node_id rest)
{
	static const uint16_t tags[] = { ETH_P_8021AD, ETH_P_8021Q };

	if (pass->group->family == TABLE_NETDEV)
		rest = PASS_IF(pass, rest, test_of_value(pass, FIELD_META_PROTOCOL, ETH_P_PPP_SES));
	for (size_t i = 0; i < ARRAY_SIZE(tags); i++) {
		if (pass->reliances & RELIES_ON_UNTAGGED)
			rest = PASS_IF(pass, rest, test_of_value(pass, FIELD_ETHER_TYPE, tags[i]));
		else if (pass->group->last->hook == HOOK_INGRESS)
			rest = PASS_IF(
				pass, rest, test_of_value(pass, FIELD_ETHER_TYPE, tags[i]),
				test_of_either(pass, FIELD_VLAN_TYPE, ETH_P_8021Q, ETH_P_8021AD));
	}
	return rest;
}

/* A frame for another port or a guest may never meet this firewall. An ipvlan guest has the host's
 * MAC address, and a guest behind a load balancer may have one of its IP addresses. */
static node_id guard_shared_link(struct pass *pass, node_id rest)
{
	const struct host_facts *host = pass->host;
	struct values macs;

	pass->diagram.no_memory |= !!values_unite(&pass->scratch, host->macs, host->n_macs, &macs);
	if (pass->diagram.no_memory || !host->n_macs)
		return NODE_PASS;
	rest = test_address(pass, (struct condition){ { pass->group->last } }, FAMILIES_IP, false,
			    (struct by_address){ rest, NODE_PASS, NODE_PASS });
	return PASS_IF(pass, rest,
		       test_negated(test_make(pass, operand_of(FIELD_ETHER_DADDR), macs)));
}

static node_id guard_host(struct pass *pass, node_id rest)
{
	/* GRO may decrypt these, and the firewall then sees only the packet inside. */
	if (pass->host->has_ipsec) {
		rest = PASS_IF(pass, rest, test_of_value(pass, FIELD_UDP_DPORT, PORT_IPSEC_NAT_T));
		rest = PASS_IF(pass, rest, test_of_value(pass, FIELD_META_L4PROTO, IPPROTO_ESP));
	}
	return rest;
}

/* A port's own ingress chain meets every frame, but that of its bridge only the host's. */
static bool may_miss_frames(const struct pass *pass)
{
	const struct host_facts *host = pass->host;
	const struct chain *last = pass->group->last;

	if (!host || !host->shares_link)
		return false;
	vec_for_each(device, &last->devices)
		for (size_t i = 0; i < host->n_devices; i++)
			if (!strcmp(*device, host->devices[i]))
				return true;
	return last->hook != HOOK_INGRESS;
}

node_id guard_walks(struct pass *pass, node_id rest)
{
	const unsigned int leaves = pass->diagram.nodes.at[rest].leaves;
	const bool knows_host = pass->host && pass->group->last->hook != HOOK_INGRESS;

	/* DHCPv4 programs read packet sockets, which get a frame before any chain does. */
	rest = PASS_IF(pass, rest, test_of_value(pass, FIELD_IP_PROTOCOL, IPPROTO_UDP),
		       test_of_either(pass, FIELD_UDP_DPORT, PORT_DHCP_SERVER, PORT_DHCP_CLIENT));
	if (pass->reliances & RELIES_ON_NO_AH)
		rest = PASS_IF(pass, rest, test_of_value(pass, FIELD_META_L4PROTO, IPPROTO_AH));
	if (knows_host)
		rest = guard_host(pass, rest);
	if (may_miss_frames(pass))
		rest = guard_shared_link(pass, rest);
	/* A VLAN device may be in another namespace, with other addresses and connections. With no
	 * such device, the stack discards a tagged frame or ignores its tag. */
	if (knows_host && !pass->host->has_vlans && !pass->host->shares_link)
		pass->reliances &= ~RELIES_ON_UNTAGGED;
	else if (knows_host || leaves & ~LEAVES_WITH_LOOKUP(LOOKUP_NONE))
		pass->reliances |= RELIES_ON_UNTAGGED;
	return guard_encapsulation(pass, rest);
}
