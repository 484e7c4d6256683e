#include "loader/firewall/host_routes.h"

#include <linux/fib_rules.h>
#include <linux/netconf.h>
#include <sys/socket.h>

#include "loader/sys/netlink.h"

/* Linux 6.17 added it: one interface forwards IPv6, whatever "all" says. */
#define NETCONF_FORCE_FORWARDING 9

struct reading {
	struct host_view *view;
	uint8_t domain, type;
	enum family family;
	unsigned int n_rules;
	bool local_is_first; /* no routing rule comes before the table "local" */
};

static int take_netconf(const struct nlmsghdr *message, void *context)
{
	static const int switches[] = { NETCONFA_FORWARDING, NETCONFA_MC_FORWARDING,
					NETCONF_FORCE_FORWARDING };
	const struct netconfmsg *header = NLMSG_DATA(message);
	struct reading *reading = context;
	int32_t ifindex = 0;

	attribute_copy(attribute_of(message, sizeof(*header), NETCONFA_IFINDEX), &ifindex,
		       sizeof(ifindex));
	if (header->ncm_family != reading->domain || ifindex == NETCONFA_IFINDEX_DEFAULT)
		return 0;
	for (size_t i = 0; i < ARRAY_SIZE(switches); i++)
		if (attribute_be(attribute_of(message, sizeof(*header), switches[i])))
			reading->view->forwards[reading->family] = true;
	return 0;
}

static int take_rule(const struct nlmsghdr *message, void *context)
{
	const struct fib_rule_hdr *rule = NLMSG_DATA(message);
	struct reading *reading = context;

	if (rule->family != reading->domain || reading->n_rules++)
		return 0;
	reading->local_is_first = rule->action == FR_ACT_TO_TBL && rule->table == RT_TABLE_LOCAL &&
				  !rule->src_len && !rule->dst_len && !rule->tos && !rule->flags;
	for (int type = 1; type < UINT8_MAX; type++)
		if (type != FRA_TABLE && type != FRA_PRIORITY && type != FRA_PROTOCOL &&
		    type != FRA_SUPPRESS_PREFIXLEN && attribute_of(message, sizeof(*rule), type))
			reading->local_is_first = false;
	return 0;
}

static int take_route(const struct nlmsghdr *message, void *context)
{
	const struct rtmsg *header = NLMSG_DATA(message);
	struct reading *reading = context;
	struct host_view *view = reading->view;
	const unsigned int width_bits = reading->family == FAMILY_IPV4 ? 32 : 128;
	struct host_route route = { .family = reading->family, .type = reading->type };
	uint8_t bytes[sizeof(u128)] = { 0 };
	u128 address = 0;

	if (header->rtm_family != reading->domain || header->rtm_type != reading->type)
		return 0;
	attribute_copy(attribute_of(message, sizeof(*header), RTA_DST), bytes, sizeof(bytes));
	for (unsigned int i = 0; i < width_bits / NBBY; i++)
		address = address << NBBY | bytes[i];
	route.addresses = range_of_prefix(address, header->rtm_dst_len, width_bits);
	if (header->rtm_table != RT_TABLE_LOCAL || header->rtm_src_len || header->rtm_tos)
		route.type = RTN_UNSPEC;
	/* On a router, an earlier rule or a longer prefix may send such a packet on. */
	if (view->forwards[reading->family] &&
	    (!reading->local_is_first || header->rtm_dst_len < width_bits))
		route.type = RTN_UNSPEC;
	return vec_push(&view->links.arena, &view->routes, route);
}

/* A kernel may lack IPv6, or routing rules. */
static int dump(uint16_t type, const void *header, size_t size, netlink_take_fn *take,
		struct reading *reading)
{
	struct netlink_message request = { 0 };
	int status;

	netlink_begin(&request, type, header, size);
	status = netlink_dump(&request, NETLINK_ROUTE, take, reading);
	return status == -EOPNOTSUPP || status == -EAFNOSUPPORT ? 0 : status;
}

static int read_family(struct host_view *view, enum family family, uint8_t domain)
{
	static const uint8_t types[] = { RTN_LOCAL, RTN_BROADCAST, RTN_ANYCAST };
	struct reading reading = { view, domain, .family = family, .local_is_first = true };

	TRY(dump(RTM_GETNETCONF, &(struct netconfmsg){ domain }, sizeof(struct netconfmsg),
		 take_netconf, &reading));
	TRY(dump(RTM_GETRULE, &(struct fib_rule_hdr){ domain }, sizeof(struct fib_rule_hdr),
		 take_rule, &reading));
	/* One type at a time, so that the kernel does not send a router's whole table. */
	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		reading.type = types[i];
		TRY(dump(RTM_GETROUTE, &(struct rtmsg){ domain, .rtm_type = types[i] },
			 sizeof(struct rtmsg), take_route, &reading));
	}
	return 0;
}

int host_read_routes(struct host_view *view)
{
	TRY(read_family(view, FAMILY_IPV4, AF_INET));
	return read_family(view, FAMILY_IPV6, AF_INET6);
}
