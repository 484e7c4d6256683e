#include "compiler/model/field.h"

#include <netinet/in.h>

#define IP(name, type, offset, width) \
	"ip", name, type, BASE_NETWORK, offset, width, FAMILY_BIT(FAMILY_IPV4), ANY_L4PROTO
#define IP6(name, type, offset, width) \
	"ip6", name, type, BASE_NETWORK, offset, width, FAMILY_BIT(FAMILY_IPV6), ANY_L4PROTO
#define META(name, type, width, families) \
	"meta", name, type, BASE_META, 0, width, families, ANY_L4PROTO
#define CT(name, type, width) "ct", name, type, BASE_META, 0, width, FAMILIES_ALL, ANY_L4PROTO
#define TRANSPORT(header, l4proto, name, type, offset, width) \
	header, name, type, BASE_TRANSPORT, offset, width, FAMILIES_IP, l4proto
#define TCP(...) TRANSPORT("tcp", IPPROTO_TCP, __VA_ARGS__)
#define UDP(...) TRANSPORT("udp", IPPROTO_UDP, __VA_ARGS__)
#define ICMP(...) TRANSPORT("icmp", IPPROTO_ICMP, __VA_ARGS__)
#define ICMPV6(...) TRANSPORT("icmpv6", IPPROTO_ICMPV6, __VA_ARGS__)
#define LINK(header, name, type, offset, width) \
	header, name, type, BASE_LINK, offset, width, FAMILIES_ALL, ANY_L4PROTO
#define ARP(name, type, offset, width) \
	"arp", name, type, BASE_NETWORK, offset, width, FAMILY_BIT(FAMILY_OTHER), ANY_L4PROTO
#define EXTHDR(header, number, name, type, offset, width) \
	header, name, type, BASE_EXTHDR, offset, width, FAMILY_BIT(FAMILY_IPV6), ANY_L4PROTO, number
#define OPTION(kind, name, type, offset, width) \
	"tcp", "option " name, type, BASE_TCP_OPTION, offset, width, FAMILIES_IP, IPPROTO_TCP, kind
#define CHUNK(kind, name, type, offset, width) \
	"sctp", "chunk " name, type, BASE_SCTP_CHUNK, offset, width, FAMILIES_IP, IPPROTO_SCTP, kind
#define GRE(...) TRANSPORT("gre", IPPROTO_GRE, __VA_ARGS__)
#define IN_UDP(header, tunnel, name, type, offset, width)                         \
	header, name, type, BASE_TUNNEL, offset, width, FAMILIES_IP, IPPROTO_UDP, \
		TUNNEL_SELECTOR(tunnel, LAYER_TUNNEL)

static struct field rows[FIELDS_WITH_INNER] = {
	[FIELD_IP_SADDR] = { IP("saddr", TYPE_IPV4_ADDR, 96, 32) },
	[FIELD_IP_DADDR] = { IP("daddr", TYPE_IPV4_ADDR, 128, 32) },
	[FIELD_IP_DSCP] = { IP("dscp", TYPE_DSCP, 8, 6) },
	[FIELD_IP_PROTOCOL] = { IP("protocol", TYPE_INET_PROTO, 72, 8) },
	[FIELD_IP6_SADDR] = { IP6("saddr", TYPE_IPV6_ADDR, 64, 128) },
	[FIELD_IP6_DADDR] = { IP6("daddr", TYPE_IPV6_ADDR, 192, 128) },
	[FIELD_IP6_DSCP] = { IP6("dscp", TYPE_DSCP, 4, 6) },
	[FIELD_IP6_NEXTHDR] = { IP6("nexthdr", TYPE_INET_PROTO, 48, 8) },
	[FIELD_META_L4PROTO] = { META("l4proto", TYPE_INET_PROTO, 8, FAMILIES_IP) },
	[FIELD_META_NFPROTO] = { META("nfproto", TYPE_NF_PROTO, 8, FAMILIES_ALL) },
	[FIELD_TH_SPORT] = { TRANSPORT("th", ANY_L4PROTO, "sport", TYPE_INET_SERVICE, 0, 16) },
	[FIELD_TH_DPORT] = { TRANSPORT("th", ANY_L4PROTO, "dport", TYPE_INET_SERVICE, 16, 16) },
	[FIELD_TCP_SPORT] = { TCP("sport", TYPE_INET_SERVICE, 0, 16) },
	[FIELD_TCP_DPORT] = { TCP("dport", TYPE_INET_SERVICE, 16, 16) },
	[FIELD_TCP_FLAGS] = { TCP("flags", TYPE_TCP_FLAG, 104, 8) },
	[FIELD_UDP_SPORT] = { UDP("sport", TYPE_INET_SERVICE, 0, 16) },
	[FIELD_UDP_DPORT] = { UDP("dport", TYPE_INET_SERVICE, 16, 16) },
	[FIELD_SCTP_SPORT] = { TRANSPORT("sctp", IPPROTO_SCTP, "sport", TYPE_INET_SERVICE, 0, 16) },
	[FIELD_SCTP_DPORT] = { TRANSPORT("sctp", IPPROTO_SCTP, "dport", TYPE_INET_SERVICE, 16,
					 16) },
	[FIELD_ICMP_TYPE] = { ICMP("type", TYPE_ICMP_TYPE, 0, 8) },
	[FIELD_ICMP_CODE] = { ICMP("code", TYPE_ICMP_CODE, 8, 8) },
	[FIELD_ICMPV6_TYPE] = { ICMPV6("type", TYPE_ICMPV6_TYPE, 0, 8) },
	[FIELD_ICMPV6_CODE] = { ICMPV6("code", TYPE_ICMPV6_CODE, 8, 8) },
	[FIELD_IP_VERSION] = { IP("version", TYPE_INTEGER, 0, 4) },
	[FIELD_IP_HDRLENGTH] = { IP("hdrlength", TYPE_INTEGER, 4, 4) },
	[FIELD_IP_ECN] = { IP("ecn", TYPE_ECN, 14, 2) },
	[FIELD_IP_LENGTH] = { IP("length", TYPE_INTEGER, 16, 16) },
	[FIELD_IP_ID] = { IP("id", TYPE_INTEGER, 32, 16) },
	[FIELD_IP_FRAG_OFF] = { IP("frag-off", TYPE_INTEGER, 48, 16) },
	[FIELD_IP_TTL] = { IP("ttl", TYPE_INTEGER, 64, 8) },
	[FIELD_IP_CHECKSUM] = { IP("checksum", TYPE_INTEGER, 80, 16) },
	[FIELD_IP6_VERSION] = { IP6("version", TYPE_INTEGER, 0, 4) },
	[FIELD_IP6_ECN] = { IP6("ecn", TYPE_ECN, 10, 2) },
	[FIELD_IP6_FLOWLABEL] = { IP6("flowlabel", TYPE_INTEGER, 12, 20) },
	[FIELD_IP6_LENGTH] = { IP6("length", TYPE_INTEGER, 32, 16) },
	[FIELD_IP6_HOPLIMIT] = { IP6("hoplimit", TYPE_INTEGER, 56, 8) },
	[FIELD_TCP_SEQUENCE] = { TCP("sequence", TYPE_INTEGER, 32, 32) },
	[FIELD_TCP_ACKSEQ] = { TCP("ackseq", TYPE_INTEGER, 64, 32) },
	[FIELD_TCP_DOFF] = { TCP("doff", TYPE_INTEGER, 96, 4) },
	[FIELD_TCP_RESERVED] = { TCP("reserved", TYPE_INTEGER, 100, 4) },
	[FIELD_TCP_WINDOW] = { TCP("window", TYPE_INTEGER, 112, 16) },
	[FIELD_TCP_CHECKSUM] = { TCP("checksum", TYPE_INTEGER, 128, 16) },
	[FIELD_TCP_URGPTR] = { TCP("urgptr", TYPE_INTEGER, 144, 16) },
	[FIELD_UDP_LENGTH] = { UDP("length", TYPE_INTEGER, 32, 16) },
	[FIELD_UDP_CHECKSUM] = { UDP("checksum", TYPE_INTEGER, 48, 16) },
	[FIELD_SCTP_VTAG] = { TRANSPORT("sctp", IPPROTO_SCTP, "vtag", TYPE_INTEGER, 32, 32) },
	[FIELD_SCTP_CHECKSUM] = { TRANSPORT("sctp", IPPROTO_SCTP, "checksum", TYPE_INTEGER, 64,
					    32) },
	[FIELD_UDPLITE_SPORT] = { TRANSPORT("udplite", IPPROTO_UDPLITE, "sport", TYPE_INET_SERVICE,
					    0, 16) },
	[FIELD_UDPLITE_DPORT] = { TRANSPORT("udplite", IPPROTO_UDPLITE, "dport", TYPE_INET_SERVICE,
					    16, 16) },
	[FIELD_UDPLITE_CSUMCOV] = { TRANSPORT("udplite", IPPROTO_UDPLITE, "csumcov", TYPE_INTEGER,
					      32, 16) },
	[FIELD_UDPLITE_CHECKSUM] = { TRANSPORT("udplite", IPPROTO_UDPLITE, "checksum", TYPE_INTEGER,
					       48, 16) },
	[FIELD_DCCP_SPORT] = { TRANSPORT("dccp", IPPROTO_DCCP, "sport", TYPE_INET_SERVICE, 0, 16) },
	[FIELD_DCCP_DPORT] = { TRANSPORT("dccp", IPPROTO_DCCP, "dport", TYPE_INET_SERVICE, 16,
					 16) },
	[FIELD_DCCP_TYPE] = { TRANSPORT("dccp", IPPROTO_DCCP, "type", TYPE_DCCP_TYPE, 67, 4) },
	[FIELD_ICMP_CHECKSUM] = { ICMP("checksum", TYPE_INTEGER, 16, 16) },
	[FIELD_ICMP_ID] = { ICMP("id", TYPE_INTEGER, 32, 16) },
	[FIELD_ICMP_SEQUENCE] = { ICMP("sequence", TYPE_INTEGER, 48, 16) },
	[FIELD_ICMP_GATEWAY] = { ICMP("gateway", TYPE_INTEGER, 32, 32) },
	[FIELD_ICMP_MTU] = { ICMP("mtu", TYPE_INTEGER, 48, 16) },
	[FIELD_ICMPV6_CHECKSUM] = { ICMPV6("checksum", TYPE_INTEGER, 16, 16) },
	[FIELD_ICMPV6_ID] = { ICMPV6("id", TYPE_INTEGER, 32, 16) },
	[FIELD_ICMPV6_SEQUENCE] = { ICMPV6("sequence", TYPE_INTEGER, 48, 16) },
	[FIELD_ICMPV6_MTU] = { ICMPV6("mtu", TYPE_INTEGER, 32, 32) },
	[FIELD_ICMPV6_MAX_DELAY] = { ICMPV6("max-delay", TYPE_INTEGER, 32, 16) },
	[FIELD_ICMPV6_TADDR] = { ICMPV6("taddr", TYPE_IPV6_ADDR, 64, 128) },
	[FIELD_ICMPV6_DADDR] = { ICMPV6("daddr", TYPE_IPV6_ADDR, 192, 128) },
	[FIELD_IGMP_TYPE] = { TRANSPORT("igmp", IPPROTO_IGMP, "type", TYPE_IGMP_TYPE, 0, 8) },
	[FIELD_IGMP_MRT] = { TRANSPORT("igmp", IPPROTO_IGMP, "mrt", TYPE_INTEGER, 8, 8) },
	[FIELD_IGMP_CHECKSUM] = { TRANSPORT("igmp", IPPROTO_IGMP, "checksum", TYPE_INTEGER, 16,
					    16) },
	[FIELD_IGMP_GROUP] = { TRANSPORT("igmp", IPPROTO_IGMP, "group", TYPE_INTEGER, 32, 32) },
	[FIELD_ESP_SPI] = { TRANSPORT("esp", IPPROTO_ESP, "spi", TYPE_INTEGER, 0, 32) },
	[FIELD_ESP_SEQUENCE] = { TRANSPORT("esp", IPPROTO_ESP, "sequence", TYPE_INTEGER, 32, 32) },
	[FIELD_AH_NEXTHDR] = { TRANSPORT("ah", IPPROTO_AH, "nexthdr", TYPE_INET_PROTO, 0, 8) },
	[FIELD_AH_HDRLENGTH] = { TRANSPORT("ah", IPPROTO_AH, "hdrlength", TYPE_INTEGER, 8, 8) },
	[FIELD_AH_RESERVED] = { TRANSPORT("ah", IPPROTO_AH, "reserved", TYPE_INTEGER, 16, 16) },
	[FIELD_AH_SPI] = { TRANSPORT("ah", IPPROTO_AH, "spi", TYPE_INTEGER, 32, 32) },
	[FIELD_AH_SEQUENCE] = { TRANSPORT("ah", IPPROTO_AH, "sequence", TYPE_INTEGER, 64, 32) },
	[FIELD_COMP_NEXTHDR] = { TRANSPORT("comp", IPPROTO_COMP, "nexthdr", TYPE_INET_PROTO, 0,
					   8) },
	[FIELD_COMP_FLAGS] = { TRANSPORT("comp", IPPROTO_COMP, "flags", TYPE_INTEGER, 8, 8) },
	[FIELD_COMP_CPI] = { TRANSPORT("comp", IPPROTO_COMP, "cpi", TYPE_INTEGER, 16, 16) },
	[FIELD_GRE_FLAGS] = { GRE("flags", TYPE_INTEGER, 0, 5) },
	[FIELD_GRE_VERSION] = { GRE("version", TYPE_INTEGER, 13, 3) },
	[FIELD_GRE_PROTOCOL] = { GRE("protocol", TYPE_ETHER_TYPE, 16, 16) },
	[FIELD_VXLAN_FLAGS] = { IN_UDP("vxlan", TUNNEL_VXLAN, "flags", TYPE_INTEGER, 0, 8) },
	[FIELD_VXLAN_VNI] = { IN_UDP("vxlan", TUNNEL_VXLAN, "vni", TYPE_INTEGER, 32, 24) },
	[FIELD_GENEVE_TYPE] = { IN_UDP("geneve", TUNNEL_GENEVE, "type", TYPE_ETHER_TYPE, 16, 16) },
	[FIELD_GENEVE_VNI] = { IN_UDP("geneve", TUNNEL_GENEVE, "vni", TYPE_INTEGER, 32, 24) },
	[FIELD_ETHER_DADDR] = { LINK("ether", "daddr", TYPE_ETHER_ADDR, 0, 48) },
	[FIELD_ETHER_SADDR] = { LINK("ether", "saddr", TYPE_ETHER_ADDR, 48, 48) },
	[FIELD_ETHER_TYPE] = { LINK("ether", "type", TYPE_ETHER_TYPE, 96, 16) },
	[FIELD_VLAN_PCP] = { LINK("vlan", "pcp", TYPE_INTEGER, 112, 3) },
	[FIELD_VLAN_DEI] = { LINK("vlan", "dei", TYPE_INTEGER, 115, 1) },
	[FIELD_VLAN_ID] = { LINK("vlan", "id", TYPE_INTEGER, 116, 12) },
	[FIELD_VLAN_TYPE] = { LINK("vlan", "type", TYPE_ETHER_TYPE, 128, 16) },
	[FIELD_INNER_VLAN_PCP] = { LINK("vlan", "pcp", TYPE_INTEGER, 144, 3) },
	[FIELD_INNER_VLAN_DEI] = { LINK("vlan", "dei", TYPE_INTEGER, 147, 1) },
	[FIELD_INNER_VLAN_ID] = { LINK("vlan", "id", TYPE_INTEGER, 148, 12) },
	[FIELD_INNER_VLAN_TYPE] = { LINK("vlan", "type", TYPE_ETHER_TYPE, 160, 16) },
	[FIELD_ARP_HTYPE] = { ARP("htype", TYPE_INTEGER, 0, 16) },
	[FIELD_ARP_PTYPE] = { ARP("ptype", TYPE_ETHER_TYPE, 16, 16) },
	[FIELD_ARP_HLEN] = { ARP("hlen", TYPE_INTEGER, 32, 8) },
	[FIELD_ARP_PLEN] = { ARP("plen", TYPE_INTEGER, 40, 8) },
	[FIELD_ARP_OPERATION] = { ARP("operation", TYPE_ARP_OP, 48, 16) },
	[FIELD_ARP_SADDR_ETHER] = { ARP("saddr ether", TYPE_ETHER_ADDR, 64, 48) },
	[FIELD_ARP_SADDR_IP] = { ARP("saddr ip", TYPE_IPV4_ADDR, 112, 32) },
	[FIELD_ARP_DADDR_ETHER] = { ARP("daddr ether", TYPE_ETHER_ADDR, 144, 48) },
	[FIELD_ARP_DADDR_IP] = { ARP("daddr ip", TYPE_IPV4_ADDR, 192, 32) },
	[FIELD_META_PROTOCOL] = { META("protocol", TYPE_ETHER_TYPE, 16, FAMILIES_ALL) },
	[FIELD_META_LENGTH] = { META("length", TYPE_INTEGER, 32, FAMILIES_ALL) },
	[FIELD_META_PKTTYPE] = { META("pkttype", TYPE_PKT_TYPE, 8, FAMILIES_ALL) },
	[FIELD_META_IIF] = { META("iif", TYPE_IFACE_INDEX, 128, FAMILIES_ALL) },
	[FIELD_META_IIFNAME] = { META("iifname", TYPE_IFNAME, 128, FAMILIES_ALL) },
	[FIELD_CT_STATE] = { CT("state", TYPE_CT_STATE, 8) },
	[FIELD_CT_CONFIRMED] = { CT("status", TYPE_INTEGER, 1) },
	[FIELD_EXTHDR_HBH] = { EXTHDR("exthdr", IPPROTO_HOPOPTS, "hbh", TYPE_BOOLEAN, 0, 1) },
	[FIELD_EXTHDR_RT] = { EXTHDR("exthdr", IPPROTO_ROUTING, "rt", TYPE_BOOLEAN, 0, 1) },
	[FIELD_EXTHDR_FRAG] = { EXTHDR("exthdr", IPPROTO_FRAGMENT, "frag", TYPE_BOOLEAN, 0, 1) },
	[FIELD_EXTHDR_DST] = { EXTHDR("exthdr", IPPROTO_DSTOPTS, "dst", TYPE_BOOLEAN, 0, 1) },
	[FIELD_EXTHDR_MH] = { EXTHDR("exthdr", IPPROTO_MH, "mh", TYPE_BOOLEAN, 0, 1) },
	[FIELD_FRAG_NEXTHDR] = { EXTHDR("frag", IPPROTO_FRAGMENT, "nexthdr", TYPE_INET_PROTO, 0,
					8) },
	[FIELD_FRAG_FRAG_OFF] = { EXTHDR("frag", IPPROTO_FRAGMENT, "frag-off", TYPE_INTEGER, 16,
					 13) },
	[FIELD_FRAG_MORE_FRAGMENTS] = { EXTHDR("frag", IPPROTO_FRAGMENT, "more-fragments",
					       TYPE_INTEGER, 31, 1) },
	[FIELD_FRAG_ID] = { EXTHDR("frag", IPPROTO_FRAGMENT, "id", TYPE_INTEGER, 32, 32) },
	[FIELD_FRAG_RESERVED] = { EXTHDR("frag", IPPROTO_FRAGMENT, "reserved", TYPE_INTEGER, 8,
					 8) },
	[FIELD_FRAG_RESERVED2] = { EXTHDR("frag", IPPROTO_FRAGMENT, "reserved2", TYPE_INTEGER, 29,
					  2) },
	[FIELD_HBH_NEXTHDR] = { EXTHDR("hbh", IPPROTO_HOPOPTS, "nexthdr", TYPE_INET_PROTO, 0, 8) },
	[FIELD_HBH_HDRLENGTH] = { EXTHDR("hbh", IPPROTO_HOPOPTS, "hdrlength", TYPE_INTEGER, 8, 8) },
	[FIELD_DST_NEXTHDR] = { EXTHDR("dst", IPPROTO_DSTOPTS, "nexthdr", TYPE_INET_PROTO, 0, 8) },
	[FIELD_DST_HDRLENGTH] = { EXTHDR("dst", IPPROTO_DSTOPTS, "hdrlength", TYPE_INTEGER, 8, 8) },
	[FIELD_RT_NEXTHDR] = { EXTHDR("rt", IPPROTO_ROUTING, "nexthdr", TYPE_INET_PROTO, 0, 8) },
	[FIELD_RT_HDRLENGTH] = { EXTHDR("rt", IPPROTO_ROUTING, "hdrlength", TYPE_INTEGER, 8, 8) },
	[FIELD_RT_TYPE] = { EXTHDR("rt", IPPROTO_ROUTING, "type", TYPE_INTEGER, 16, 8) },
	[FIELD_RT_SEG_LEFT] = { EXTHDR("rt", IPPROTO_ROUTING, "seg-left", TYPE_INTEGER, 24, 8) },
	[FIELD_SRH_LAST_ENTRY] = { EXTHDR("srh", IPPROTO_ROUTING, "last-entry", TYPE_INTEGER, 32,
					  8) },
	[FIELD_SRH_FLAGS] = { EXTHDR("srh", IPPROTO_ROUTING, "flags", TYPE_INTEGER, 40, 8) },
	[FIELD_SRH_TAG] = { EXTHDR("srh", IPPROTO_ROUTING, "tag", TYPE_INTEGER, 48, 16) },
	[FIELD_MH_NEXTHDR] = { EXTHDR("mh", IPPROTO_MH, "nexthdr", TYPE_INET_PROTO, 0, 8) },
	[FIELD_MH_HDRLENGTH] = { EXTHDR("mh", IPPROTO_MH, "hdrlength", TYPE_INTEGER, 8, 8) },
	[FIELD_MH_TYPE] = { EXTHDR("mh", IPPROTO_MH, "type", TYPE_MH_TYPE, 16, 8) },
	[FIELD_MH_RESERVED] = { EXTHDR("mh", IPPROTO_MH, "reserved", TYPE_INTEGER, 24, 8) },
	[FIELD_MH_CHECKSUM] = { EXTHDR("mh", IPPROTO_MH, "checksum", TYPE_INTEGER, 32, 16) },
	[FIELD_TCP_OPTION_EOL] = { OPTION(0, "eol", TYPE_BOOLEAN, 0, 1) },
	[FIELD_TCP_OPTION_NOP] = { OPTION(1, "nop", TYPE_BOOLEAN, 0, 1) },
	[FIELD_TCP_OPTION_MAXSEG] = { OPTION(2, "maxseg", TYPE_BOOLEAN, 0, 1) },
	[FIELD_TCP_OPTION_WINDOW] = { OPTION(3, "window", TYPE_BOOLEAN, 0, 1) },
	[FIELD_TCP_OPTION_SACK_PERM] = { OPTION(4, "sack-perm", TYPE_BOOLEAN, 0, 1) },
	[FIELD_TCP_OPTION_SACK] = { OPTION(5, "sack", TYPE_BOOLEAN, 0, 1) },
	[FIELD_TCP_OPTION_TIMESTAMP] = { OPTION(8, "timestamp", TYPE_BOOLEAN, 0, 1) },
	[FIELD_TCP_OPTION_MD5SIG] = { OPTION(19, "md5sig", TYPE_BOOLEAN, 0, 1) },
	[FIELD_TCP_OPTION_MPTCP] = { OPTION(30, "mptcp", TYPE_BOOLEAN, 0, 1) },
	[FIELD_TCP_OPTION_FASTOPEN] = { OPTION(34, "fastopen", TYPE_BOOLEAN, 0, 1) },
	[FIELD_TCP_OPTION_MAXSEG_SIZE] = { OPTION(2, "maxseg size", TYPE_INTEGER, 16, 16) },
	[FIELD_TCP_OPTION_WINDOW_COUNT] = { OPTION(3, "window count", TYPE_INTEGER, 16, 8) },
	[FIELD_TCP_OPTION_SACK_LEFT] = { OPTION(5, "sack left", TYPE_INTEGER, 16, 32) },
	[FIELD_TCP_OPTION_SACK_RIGHT] = { OPTION(5, "sack right", TYPE_INTEGER, 48, 32) },
	[FIELD_TCP_OPTION_SACK1_LEFT] = { OPTION(5, "sack1 left", TYPE_INTEGER, 80, 32) },
	[FIELD_TCP_OPTION_SACK1_RIGHT] = { OPTION(5, "sack1 right", TYPE_INTEGER, 112, 32) },
	[FIELD_TCP_OPTION_SACK2_LEFT] = { OPTION(5, "sack2 left", TYPE_INTEGER, 144, 32) },
	[FIELD_TCP_OPTION_SACK2_RIGHT] = { OPTION(5, "sack2 right", TYPE_INTEGER, 176, 32) },
	[FIELD_TCP_OPTION_SACK3_LEFT] = { OPTION(5, "sack3 left", TYPE_INTEGER, 208, 32) },
	[FIELD_TCP_OPTION_SACK3_RIGHT] = { OPTION(5, "sack3 right", TYPE_INTEGER, 240, 32) },
	[FIELD_TCP_OPTION_TSVAL] = { OPTION(8, "timestamp tsval", TYPE_INTEGER, 16, 32) },
	[FIELD_TCP_OPTION_TSECR] = { OPTION(8, "timestamp tsecr", TYPE_INTEGER, 48, 32) },
	[FIELD_TCP_OPTION_MPTCP_SUBTYPE] = { OPTION(30, "mptcp subtype", TYPE_MPTCP_SUBTYPE, 16,
						    4) },
	[FIELD_CHUNK_DATA_TSN] = { CHUNK(0, "data tsn", TYPE_INTEGER, 32, 32) },
	[FIELD_CHUNK_DATA_STREAM] = { CHUNK(0, "data stream", TYPE_INTEGER, 64, 16) },
	[FIELD_CHUNK_DATA_SSN] = { CHUNK(0, "data ssn", TYPE_INTEGER, 80, 16) },
	[FIELD_CHUNK_DATA_PPID] = { CHUNK(0, "data ppid", TYPE_INTEGER, 96, 32) },
	[FIELD_CHUNK_INIT_TAG] = { CHUNK(1, "init init-tag", TYPE_INTEGER, 32, 32) },
	[FIELD_CHUNK_INIT_A_RWND] = { CHUNK(1, "init a-rwnd", TYPE_INTEGER, 64, 32) },
	[FIELD_CHUNK_INIT_OUTBOUND] = { CHUNK(1, "init num-outbound-streams", TYPE_INTEGER, 96,
					      16) },
	[FIELD_CHUNK_INIT_INBOUND] = { CHUNK(1, "init num-inbound-streams", TYPE_INTEGER, 112,
					     16) },
	[FIELD_CHUNK_INIT_INITIAL_TSN] = { CHUNK(1, "init initial-tsn", TYPE_INTEGER, 128, 32) },
	[FIELD_CHUNK_INIT_ACK_TAG] = { CHUNK(2, "init-ack init-tag", TYPE_INTEGER, 32, 32) },
	[FIELD_CHUNK_INIT_ACK_A_RWND] = { CHUNK(2, "init-ack a-rwnd", TYPE_INTEGER, 64, 32) },
	[FIELD_CHUNK_INIT_ACK_OUTBOUND] = { CHUNK(2, "init-ack num-outbound-streams", TYPE_INTEGER,
						  96, 16) },
	[FIELD_CHUNK_INIT_ACK_INBOUND] = { CHUNK(2, "init-ack num-inbound-streams", TYPE_INTEGER,
						 112, 16) },
	[FIELD_CHUNK_INIT_ACK_INITIAL_TSN] = { CHUNK(2, "init-ack initial-tsn", TYPE_INTEGER, 128,
						     32) },
	[FIELD_CHUNK_SACK_CUM_TSN_ACK] = { CHUNK(3, "sack cum-tsn-ack", TYPE_INTEGER, 32, 32) },
	[FIELD_CHUNK_SACK_A_RWND] = { CHUNK(3, "sack a-rwnd", TYPE_INTEGER, 64, 32) },
	[FIELD_CHUNK_SACK_GAPS] = { CHUNK(3, "sack num-gap-ack-blocks", TYPE_INTEGER, 96, 16) },
	[FIELD_CHUNK_SACK_DUP_TSNS] = { CHUNK(3, "sack num-dup-tsns", TYPE_INTEGER, 112, 16) },
	[FIELD_CHUNK_SHUTDOWN_CUM_TSN_ACK] = { CHUNK(7, "shutdown cum-tsn-ack", TYPE_INTEGER, 32,
						     32) },
	[FIELD_CHUNK_ECNE_LOWEST_TSN] = { CHUNK(12, "ecne lowest-tsn", TYPE_INTEGER, 32, 32) },
	[FIELD_CHUNK_CWR_LOWEST_TSN] = { CHUNK(13, "cwr lowest-tsn", TYPE_INTEGER, 32, 32) },
	[FIELD_CHUNK_ASCONF_ACK_SEQNO] = { CHUNK(128, "asconf-ack seqno", TYPE_INTEGER, 32, 32) },
	[FIELD_CHUNK_FORWARD_TSN_NEW_CUM_TSN] = { CHUNK(192, "forward-tsn new-cum-tsn",
							TYPE_INTEGER, 32, 32) },
	[FIELD_CHUNK_ASCONF_SEQNO] = { CHUNK(193, "asconf seqno", TYPE_INTEGER, 32, 32) },
	[FIELD_RAW_LL] = { LINK("@", "ll", TYPE_INTEGER, 0, 0) },
	[FIELD_RAW_NH] = { "@", "nh", TYPE_INTEGER, BASE_NETWORK, 0, 0, FAMILIES_ALL, ANY_L4PROTO },
	[FIELD_RAW_TH] = { TRANSPORT("@", ANY_L4PROTO, "th", TYPE_INTEGER, 0, 0) },
	[FIELD_RAW_IH] = { "@", "ih", TYPE_INTEGER, BASE_PAYLOAD, 0, 0, FAMILIES_IP, ANY_L4PROTO },
	[FIELD_TCP_OPTION] = { OPTION(0, "*", TYPE_BOOLEAN, 0, 1) },
	[FIELD_TCP_OPTION_LENGTH] = { OPTION(0, "* length", TYPE_INTEGER, 8, 8) },
	[FIELD_TCP_OPTION_RAW] = { OPTION(0, "@", TYPE_INTEGER, 0, 0) },
	[FIELD_CHUNK] = { CHUNK(0, "*", TYPE_BOOLEAN, 0, 1) },
	[FIELD_CHUNK_TYPE] = { CHUNK(0, "* type", TYPE_INTEGER, 0, 8) },
	[FIELD_CHUNK_FLAGS] = { CHUNK(0, "* flags", TYPE_INTEGER, 8, 8) },
	[FIELD_CHUNK_LENGTH] = { CHUNK(0, "* length", TYPE_INTEGER, 16, 16) },
	[FIELD_SRH_SID] = { EXTHDR("srh", IPPROTO_ROUTING, "sid", TYPE_IPV6_ADDR, 64, 128) },
	[FIELD_META_RANDOM] = { META("random", TYPE_INTEGER, 32, FAMILIES_ALL) },
	[FIELD_NUMGEN_RANDOM] = { "numgen", "random", TYPE_INTEGER, BASE_META, 0, 32, FAMILIES_ALL,
				  ANY_L4PROTO },
};

const struct field *const fields = rows;

const char *const tunnel_names[TUNNELS] = {
	[TUNNEL_GRE] = "gre",
	[TUNNEL_GRETAP] = "gretap",
	[TUNNEL_VXLAN] = "vxlan",
	[TUNNEL_GENEVE] = "geneve",
};

bool protocol_has_tunnels(int l4proto)
{
	return l4proto == IPPROTO_GRE || l4proto == IPPROTO_IPIP || l4proto == IPPROTO_UDP ||
	       l4proto == IPPROTO_TCP;
}

bool tunnel_has_field(enum tunnel tunnel, enum field_id plain)
{
	const struct field *field = &rows[plain];

	if (field_is_raw(plain))
		return false;
	if (field->base == BASE_LINK)
		return tunnel_has_link(tunnel) && plain <= FIELD_VLAN_TYPE;
	if (field->base == BASE_NETWORK)
		return field->families & FAMILIES_IP;
	return field->base == BASE_TRANSPORT && field->l4proto != IPPROTO_GRE;
}

static enum tunnel_layer layer_of(const struct field *field)
{
	switch (field->base) {
	case BASE_LINK:
		return LAYER_INNER_LINK;
	case BASE_NETWORK:
		return field->families == FAMILY_BIT(FAMILY_IPV4) ? LAYER_INNER_IPV4 :
								    LAYER_INNER_IPV6;
	case BASE_TRANSPORT:
		return LAYER_INNER_TRANSPORT;
	default:
		return LAYER_INNER_L4PROTO;
	}
}

/* An inner field differs from its plain one only in where its header is, so its row is derived. */
__attribute__((constructor)) static void inner_rows_fill(void)
{
	for (enum tunnel tunnel = TUNNEL_GRE; tunnel < TUNNELS; tunnel++) {
		for (enum field_id plain = 0; plain < FIELDS; plain++) {
			struct field *inner = &rows[field_in_tunnel(tunnel, plain)];

			*inner = rows[plain];
			inner->base = BASE_TUNNEL;
			inner->families = FAMILIES_IP;
			inner->l4proto = tunnel_has_header(tunnel) ? IPPROTO_UDP : ANY_L4PROTO;
			inner->selector = TUNNEL_SELECTOR(tunnel, layer_of(&rows[plain]));
		}
	}
}
