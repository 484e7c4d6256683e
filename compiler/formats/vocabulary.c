#include "compiler/formats/vocabulary.h"

#include <linux/if_ether.h>
#include <linux/netfilter.h>

const struct symbol family_symbols[] = {
	{ "inet", TABLE_INET },
	{ "ip", TABLE_IP },
	{ "ip6", TABLE_IP6 },
	{ "netdev", TABLE_NETDEV },
	{ "arp", TABLE_ARP },
	{ "bridge", TABLE_BRIDGE },
	{ NULL },
};

const struct symbol hook_symbols[] = {
	{ "ingress", HOOK_INGRESS }, { "prerouting", HOOK_PREROUTING },
	{ "input", HOOK_INPUT },     { "forward", HOOK_FORWARD },
	{ "output", HOOK_OUTPUT },   { "postrouting", HOOK_POSTROUTING },
	{ "egress", HOOK_EGRESS },   { NULL },
};

const struct symbol priority_symbols[] = {
	{ "raw", -300 },    { "mangle", -150 }, { "dstnat", -100 }, { "filter", 0 },
	{ "security", 50 }, { "srcnat", 100 },	{ NULL },
};

const struct symbol verdict_symbols[] = {
	{ "accept", VERDICT_ACCEPT },
	{ "drop", VERDICT_DROP },
	{ NULL },
};

const struct symbol chain_type_symbols[] = {
	{ "filter", CHAIN_FILTER },
	{ "nat", CHAIN_NAT },
	{ "route", CHAIN_ROUTE },
	{ NULL },
};

const struct symbol log_flag_symbols[] = {
	{ "all", LOG_ALL_FLAGS },
	{ "tcp sequence", LOG_TCP_SEQUENCE },
	{ "tcp options", LOG_TCP_OPTIONS },
	{ "ip options", LOG_IP_OPTIONS },
	{ "skuid", LOG_SKUID },
	{ "ether", LOG_ETHER },
	{ NULL },
};

const struct symbol log_level_symbols[] = {
	{ "emerg", 0 }, { "alert", 1 }, { "crit", 2 },
	{ "err", 3 },	{ "warn", 4 },	{ "notice", 5 },
	{ "info", 6 },	{ "debug", 7 }, { "audit", LOG_LEVEL_AUDIT },
	{ NULL },
};

/* nftables has no word for iptables' --ecn. */
const struct symbol synproxy_symbols[] = {
	{ "mss", SYNPROXY_MSS },
	{ "wscale", SYNPROXY_WSCALE },
	{ "timestamp", SYNPROXY_TIMESTAMP },
	{ "sack-perm", SYNPROXY_SACK },
	{ "ecn", SYNPROXY_ECN },
	{ NULL },
};

const struct symbol rate_unit_symbols[] = {
	{ "second", 1 },  { "minute", 60 },   { "hour", 3600 },
	{ "day", 86400 }, { "week", 604800 }, { NULL },
};

const struct symbol time_unit_symbols[] = {
	{ "d", 86400000 }, { "h", 3600000 }, { "m", 60000 }, { "s", 1000 }, { "ms", 1 }, { NULL },
};

const struct symbol set_operation_symbols[] = {
	{ "add", SET_ADD },
	{ "update", SET_UPDATE },
	{ "delete", SET_DELETE },
	{ NULL },
};

const struct symbol tcp_option_symbols[] = {
	{ "eol", 0 },	  { "nop", 1 },	   { "maxseg", 2 },    { "window", 3 }, { "sack-perm", 4 },
	{ "sack", 5 },	  { "sack1", 5 },  { "sack2", 5 },     { "sack3", 5 },	{ "timestamp", 8 },
	{ "md5sig", 19 }, { "mptcp", 30 }, { "fastopen", 34 }, { NULL },
};

const struct symbol sctp_chunk_symbols[] = {
	{ "data", 0 },
	{ "init", 1 },
	{ "init-ack", 2 },
	{ "sack", 3 },
	{ "heartbeat", 4 },
	{ "heartbeat-ack", 5 },
	{ "abort", 6 },
	{ "shutdown", 7 },
	{ "shutdown-ack", 8 },
	{ "error", 9 },
	{ "cookie-echo", 10 },
	{ "cookie-ack", 11 },
	{ "ecne", 12 },
	{ "cwr", 13 },
	{ "shutdown-complete", 14 },
	{ "asconf-ack", 128 },
	{ "forward-tsn", 192 },
	{ "asconf", 193 },
	{ NULL },
};

/* The host's database adds to these. */
static const struct symbol protocols[] = {
	{ "tcp", 6 },	 { "udp", 17 },	  { "icmp", 1 },      { "icmpv6", 58 }, { "ipv6-icmp", 58 },
	{ "igmp", 2 },	 { "dccp", 33 },  { "gre", 47 },      { "esp", 50 },	{ "ah", 51 },
	{ "comp", 108 }, { "sctp", 132 }, { "udplite", 136 }, { NULL },
};

static const struct symbol nf_protocols[] = {
	{ "ipv4", NFPROTO_IPV4 },
	{ "ipv6", NFPROTO_IPV6 },
	{ NULL },
};

static const struct symbol code_points[] = {
	{ "cs0", 0 },	{ "cs1", 8 },	{ "cs2", 16 },	{ "cs3", 24 },	{ "cs4", 32 },
	{ "cs5", 40 },	{ "cs6", 48 },	{ "cs7", 56 },	{ "df", 0 },	{ "be", 0 },
	{ "lephb", 1 }, { "af11", 10 }, { "af12", 12 }, { "af13", 14 }, { "af21", 18 },
	{ "af22", 20 }, { "af23", 22 }, { "af31", 26 }, { "af32", 28 }, { "af33", 30 },
	{ "af41", 34 }, { "af42", 36 }, { "af43", 38 }, { "va", 44 },	{ "ef", 46 },
	{ NULL },
};

static const struct symbol tcp_flags[] = {
	{ "fin", 0x01 }, { "syn", 0x02 }, { "rst", 0x04 }, { "psh", 0x08 }, { "ack", 0x10 },
	{ "urg", 0x20 }, { "ecn", 0x40 }, { "cwr", 0x80 }, { NULL },
};

static const struct symbol icmp_types[] = {
	{ "echo-reply", 0 },	       { "destination-unreachable", 3 },
	{ "source-quench", 4 },	       { "redirect", 5 },
	{ "echo-request", 8 },	       { "router-advertisement", 9 },
	{ "router-solicitation", 10 }, { "time-exceeded", 11 },
	{ "parameter-problem", 12 },   { "timestamp-request", 13 },
	{ "timestamp-reply", 14 },     { "info-request", 15 },
	{ "info-reply", 16 },	       { "address-mask-request", 17 },
	{ "address-mask-reply", 18 },  { NULL },
};

static const struct symbol icmp_codes[] = {
	{ "net-unreachable", 0 },  { "host-unreachable", 1 },  { "prot-unreachable", 2 },
	{ "port-unreachable", 3 }, { "frag-needed", 4 },       { "net-prohibited", 9 },
	{ "host-prohibited", 10 }, { "admin-prohibited", 13 }, { NULL },
};

static const struct symbol icmpv6_types[] = {
	{ "destination-unreachable", 1 }, { "packet-too-big", 2 },
	{ "time-exceeded", 3 },		  { "parameter-problem", 4 },
	{ "echo-request", 128 },	  { "echo-reply", 129 },
	{ "mld-listener-query", 130 },	  { "mld-listener-report", 131 },
	{ "mld-listener-done", 132 },	  { "mld-listener-reduction", 132 },
	{ "nd-router-solicit", 133 },	  { "nd-router-advert", 134 },
	{ "nd-neighbor-solicit", 135 },	  { "nd-neighbor-advert", 136 },
	{ "nd-redirect", 137 },		  { "router-renumbering", 138 },
	{ "ind-neighbor-solicit", 141 },  { "ind-neighbor-advert", 142 },
	{ "mld2-listener-report", 143 },  { NULL },
};

static const struct symbol icmpv6_codes[] = {
	{ "no-route", 0 },
	{ "admin-prohibited", 1 },
	{ "addr-unreachable", 3 },
	{ "port-unreachable", 4 },
	{ "policy-fail", 5 },
	{ "reject-route", 6 },
	{ NULL },
};

static const struct symbol igmp_types[] = {
	{ "membership-query", 0x11 },	  { "membership-report-v1", 0x12 },
	{ "membership-report-v2", 0x16 }, { "membership-report-v3", 0x22 },
	{ "leave-group", 0x17 },	  { NULL },
};

static const struct symbol dccp_types[] = {
	{ "request", 0 }, { "response", 1 }, { "data", 2 },  { "ack", 3 },
	{ "dataack", 4 }, { "closereq", 5 }, { "close", 6 }, { "reset", 7 },
	{ "sync", 8 },	  { "syncack", 9 },  { NULL },
};

static const struct symbol mobility_types[] = {
	{ "binding-refresh-request", 0 },
	{ "home-test-init", 1 },
	{ "careof-test-init", 2 },
	{ "home-test", 3 },
	{ "careof-test", 4 },
	{ "binding-update", 5 },
	{ "binding-acknowledgement", 6 },
	{ "binding-error", 7 },
	{ "fast-binding-update", 8 },
	{ "fast-binding-acknowledgement", 9 },
	{ "fast-binding-advertisement", 10 },
	{ "experimental-mobility-header", 11 },
	{ "home-agent-switch-message", 12 },
	{ NULL },
};

static const struct symbol mptcp_subtypes[] = {
	{ "mp-capable", 0 },  { "mp-join", 1 }, { "dss", 2 },	  { "add-addr", 3 },
	{ "remove-addr", 4 }, { "mp-prio", 5 }, { "mp-fail", 6 }, { "mp-fastclose", 7 },
	{ "mp-tcprst", 8 },   { NULL },
};

static const struct symbol ecn_codes[] = {
	{ "not-ect", 0 }, { "ect1", 1 }, { "ect0", 2 }, { "ce", 3 }, { NULL },
};

static const struct symbol ether_types[] = {
	{ "ip", ETH_P_IP },
	{ "arp", ETH_P_ARP },
	{ "ip6", ETH_P_IPV6 },
	{ "8021q", ETH_P_8021Q },
	{ "8021ad", ETH_P_8021AD },
	{ "vlan", ETH_P_8021Q },
	{ NULL },
};

static const struct symbol arp_operations[] = {
	{ "request", 1 },   { "reply", 2 },   { "rrequest", 3 }, { "rreply", 4 },
	{ "inrequest", 8 }, { "inreply", 9 }, { "nak", 10 },	 { NULL },
};

static const struct symbol packet_types[] = {
	{ "host", 0 },	    { "unicast", 0 }, { "broadcast", 1 },
	{ "multicast", 2 }, { "other", 3 },   { NULL },
};

static const struct symbol booleans[] = {
	{ "missing", 0 },
	{ "exists", 1 },
	{ NULL },
};

static const struct symbol ct_states[] = {
	{ "invalid", CT_INVALID }, { "established", CT_ESTABLISHED }, { "related", CT_RELATED },
	{ "new", CT_NEW },	   { "untracked", CT_UNTRACKED },     { NULL },
};

const struct type_info value_types[VALUE_TYPES] = {
	[TYPE_INTEGER] = { "integer", "a number", "20 or 0x14", 32 },
	[TYPE_IPV4_ADDR] = { "ipv4_addr", "an IPv4 address", "192.0.2.1 or 192.0.2.0/24", 32 },
	[TYPE_IPV6_ADDR] = { "ipv6_addr", "an IPv6 address", "2001:db8::1 or 2001:db8::/32", 128 },
	[TYPE_INET_PROTO] = { "inet_proto", "a protocol", "tcp or 6", 8, protocols },
	[TYPE_INET_SERVICE] = { "inet_service", "a port",
				"22, 1024-65535 or a name from /etc/services", 16 },
	[TYPE_NF_PROTO] = { "nf_proto", "a family", "ipv4 or ipv6", 8, nf_protocols },
	[TYPE_DSCP] = { "dscp", "a DSCP value", "ef, af11 or 46", 6, code_points },
	[TYPE_TCP_FLAG] = { "tcp_flag", "a TCP flag", "fin, syn, rst, psh, ack, urg, ecn or cwr", 8,
			    tcp_flags },
	[TYPE_ICMP_TYPE] = { "icmp_type", "an ICMP type", "echo-request or 8", 8, icmp_types },
	[TYPE_ICMP_CODE] = { "icmp_code", "an ICMP code", "port-unreachable or 3", 8, icmp_codes },
	[TYPE_ICMPV6_TYPE] = { "icmpv6_type", "an ICMPv6 type", "echo-request or 128", 8,
			       icmpv6_types },
	[TYPE_ICMPV6_CODE] = { "icmpv6_code", "an ICMPv6 code", "no-route or 0", 8, icmpv6_codes },
	[TYPE_IGMP_TYPE] = { "igmp_type", "an IGMP type", "membership-query or 17", 8, igmp_types },
	[TYPE_ECN] = { "ecn", "an ECN value", "not-ect, ect0, ect1 or ce", 2, ecn_codes },
	[TYPE_ETHER_ADDR] = { "ether_addr", "an Ethernet address", "02:00:5e:10:00:01", 48 },
	[TYPE_ETHER_TYPE] = { "ether_type", "an Ethernet type", "ip, arp or 0x88cc", 16,
			      ether_types },
	[TYPE_ARP_OP] = { "arp_op", "an ARP operation", "request or reply", 16, arp_operations },
	[TYPE_PKT_TYPE] = { "pkt_type", "a packet type", "host, broadcast, multicast or other", 8,
			    packet_types },
	[TYPE_BOOLEAN] = { "boolean", "a test of presence", "exists or missing", 1, booleans },
	[TYPE_IFNAME] = { "ifname", "an interface name", "\"eth0\" or \"eth*\", of 1 to 15 bytes",
			  128 },
	[TYPE_IFACE_INDEX] = { "iface_index", "an interface",
			       "\"eth0\"; only iifname takes a wildcard", 128 },
	[TYPE_CT_STATE] = { "ct_state", "a connection state", "new or established", 8, ct_states },
	[TYPE_DCCP_TYPE] = { "dccp_pkttype", "a DCCP packet type", "request or 0", 4, dccp_types },
	[TYPE_MH_TYPE] = { "mh_type", "a mobility message", "binding-update or 5", 8,
			   mobility_types },
	[TYPE_MPTCP_SUBTYPE] = { "integer", "an MPTCP subtype", "mp-join or 1", 4, mptcp_subtypes },
};

const struct symbol *symbol_find(const struct symbol *symbols, struct word word)
{
	for (; symbols && symbols->name; symbols++)
		if (word_is(word, symbols->name))
			return symbols;
	return NULL;
}

const char *symbol_name(const struct symbol *symbols, int64_t value)
{
	for (; symbols && symbols->name; symbols++)
		if (symbols->value == value)
			return symbols->name;
	return NULL;
}

const char *symbol_suggest(const struct symbol *symbols, struct word typed)
{
	struct suggestion suggestion = { .typed = typed };

	for (; symbols && symbols->name; symbols++)
		suggestion_offer(&suggestion, symbols->name);
	return suggestion.best;
}
