#include "compiler/formats/stack_symbols.h"

#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/rtnetlink.h>

const struct symbol route_type_symbols[] = {
	{ "unspec", RTN_UNSPEC },	{ "unicast", RTN_UNICAST },
	{ "local", RTN_LOCAL },		{ "broadcast", RTN_BROADCAST },
	{ "anycast", RTN_ANYCAST },	{ "multicast", RTN_MULTICAST },
	{ "blackhole", RTN_BLACKHOLE }, { "unreachable", RTN_UNREACHABLE },
	{ "prohibit", RTN_PROHIBIT },	{ NULL },
};

const struct symbol ct_status_symbols[] = {
	{ "expected", IPS_EXPECTED },
	{ "seen-reply", IPS_SEEN_REPLY },
	{ "seen_reply", IPS_SEEN_REPLY },
	{ "assured", IPS_ASSURED },
	{ "confirmed", IPS_CONFIRMED },
	{ "snat", IPS_SRC_NAT },
	{ "dnat", IPS_DST_NAT },
	{ "dying", IPS_DYING },
	{ NULL },
};
