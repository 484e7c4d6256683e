/* The packet fields that rules can match: where each lies, and which packets have it. */
#pragma once

#include "compiler/base/util.h"
#include "maps/key.h"
#include "maps/tunnel.h"

enum field_id {
	FIELD_IP_SADDR,
	FIELD_IP_DADDR,
	FIELD_IP_DSCP,
	FIELD_IP_PROTOCOL,
	FIELD_IP6_SADDR,
	FIELD_IP6_DADDR,
	FIELD_IP6_DSCP,
	FIELD_IP6_NEXTHDR,
	FIELD_META_L4PROTO,
	FIELD_META_NFPROTO,
	FIELD_TH_SPORT,
	FIELD_TH_DPORT,
	FIELD_TCP_SPORT,
	FIELD_TCP_DPORT,
	FIELD_TCP_FLAGS,
	FIELD_UDP_SPORT,
	FIELD_UDP_DPORT,
	FIELD_SCTP_SPORT,
	FIELD_SCTP_DPORT,
	FIELD_ICMP_TYPE,
	FIELD_ICMP_CODE,
	FIELD_ICMPV6_TYPE,
	FIELD_ICMPV6_CODE,
	FIELD_IP_VERSION,
	FIELD_IP_HDRLENGTH,
	FIELD_IP_ECN,
	FIELD_IP_LENGTH,
	FIELD_IP_ID,
	FIELD_IP_FRAG_OFF,
	FIELD_IP_TTL,
	FIELD_IP_CHECKSUM,
	FIELD_IP6_VERSION,
	FIELD_IP6_ECN,
	FIELD_IP6_FLOWLABEL,
	FIELD_IP6_LENGTH,
	FIELD_IP6_HOPLIMIT,
	FIELD_TCP_SEQUENCE,
	FIELD_TCP_ACKSEQ,
	FIELD_TCP_DOFF,
	FIELD_TCP_RESERVED,
	FIELD_TCP_WINDOW,
	FIELD_TCP_CHECKSUM,
	FIELD_TCP_URGPTR,
	FIELD_UDP_LENGTH,
	FIELD_UDP_CHECKSUM,
	FIELD_SCTP_VTAG,
	FIELD_SCTP_CHECKSUM,
	FIELD_UDPLITE_SPORT,
	FIELD_UDPLITE_DPORT,
	FIELD_UDPLITE_CSUMCOV,
	FIELD_UDPLITE_CHECKSUM,
	FIELD_DCCP_SPORT,
	FIELD_DCCP_DPORT,
	FIELD_DCCP_TYPE,
	/* Some ICMP fields exist only in some message types. The reader adds that match. */
	FIELD_ICMP_CHECKSUM,
	FIELD_ICMP_ID,
	FIELD_ICMP_SEQUENCE,
	FIELD_ICMP_GATEWAY,
	FIELD_ICMP_MTU,
	FIELD_ICMPV6_CHECKSUM,
	FIELD_ICMPV6_ID,
	FIELD_ICMPV6_SEQUENCE,
	FIELD_ICMPV6_MTU,
	FIELD_ICMPV6_MAX_DELAY,
	FIELD_ICMPV6_TADDR,
	FIELD_ICMPV6_DADDR,
	FIELD_IGMP_TYPE,
	FIELD_IGMP_MRT,
	FIELD_IGMP_CHECKSUM,
	FIELD_IGMP_GROUP,
	FIELD_ESP_SPI,
	FIELD_ESP_SEQUENCE,
	FIELD_AH_NEXTHDR,
	FIELD_AH_HDRLENGTH,
	FIELD_AH_RESERVED,
	FIELD_AH_SPI,
	FIELD_AH_SEQUENCE,
	FIELD_COMP_NEXTHDR,
	FIELD_COMP_FLAGS,
	FIELD_COMP_CPI,
	/* The headers of tunnels. VXLAN's and Geneve's are present only with an inner packet. */
	FIELD_GRE_FLAGS,
	FIELD_GRE_VERSION,
	FIELD_GRE_PROTOCOL,
	FIELD_VXLAN_FLAGS,
	FIELD_VXLAN_VNI,
	FIELD_GENEVE_TYPE,
	FIELD_GENEVE_VNI,
	/* The Ethernet header as received. In a tagged frame, the type is the outer tag's. */
	FIELD_ETHER_DADDR,
	FIELD_ETHER_SADDR,
	FIELD_ETHER_TYPE,
	/* The outer VLAN tag, then the inner. The reader adds a match that the tag exists. */
	FIELD_VLAN_PCP,
	FIELD_VLAN_DEI,
	FIELD_VLAN_ID,
	FIELD_VLAN_TYPE,
	FIELD_INNER_VLAN_PCP,
	FIELD_INNER_VLAN_DEI,
	FIELD_INNER_VLAN_ID,
	FIELD_INNER_VLAN_TYPE,
	/* The reader adds "meta protocol arp". */
	FIELD_ARP_HTYPE,
	FIELD_ARP_PTYPE,
	FIELD_ARP_HLEN,
	FIELD_ARP_PLEN,
	FIELD_ARP_OPERATION,
	FIELD_ARP_SADDR_ETHER,
	FIELD_ARP_SADDR_IP,
	FIELD_ARP_DADDR_ETHER,
	FIELD_ARP_DADDR_IP,
	/* The protocol is the EtherType after the tags. The length is what a counter would add. */
	FIELD_META_PROTOCOL,
	FIELD_META_LENGTH,
	FIELD_META_PKTTYPE,
	FIELD_META_IIF,
	FIELD_META_IIFNAME,
	/* These need a lookup in the kernel's connection tracking. */
	FIELD_CT_STATE,
	FIELD_CT_CONFIRMED, /* 1 if the lookup found an entry, else 0 */
	/* 1 if an IPv6 packet has the header, else 0. */
	FIELD_EXTHDR_HBH,
	FIELD_EXTHDR_RT,
	FIELD_EXTHDR_FRAG,
	FIELD_EXTHDR_DST,
	FIELD_EXTHDR_MH,
	/* A packet without the extension header lacks these fields. */
	FIELD_FRAG_NEXTHDR,
	FIELD_FRAG_FRAG_OFF,
	FIELD_FRAG_MORE_FRAGMENTS,
	FIELD_FRAG_ID,
	FIELD_FRAG_RESERVED,
	FIELD_FRAG_RESERVED2,
	FIELD_HBH_NEXTHDR,
	FIELD_HBH_HDRLENGTH,
	FIELD_DST_NEXTHDR,
	FIELD_DST_HDRLENGTH,
	FIELD_RT_NEXTHDR,
	FIELD_RT_HDRLENGTH,
	FIELD_RT_TYPE,
	FIELD_RT_SEG_LEFT,
	FIELD_SRH_LAST_ENTRY, /* as in nftables, these read a routing header of any type */
	FIELD_SRH_FLAGS,
	FIELD_SRH_TAG,
	FIELD_MH_NEXTHDR,
	FIELD_MH_HDRLENGTH,
	FIELD_MH_TYPE,
	FIELD_MH_RESERVED,
	FIELD_MH_CHECKSUM,
	/* 1 if a TCP segment has the option, else 0. */
	FIELD_TCP_OPTION_EOL,
	FIELD_TCP_OPTION_NOP,
	FIELD_TCP_OPTION_MAXSEG,
	FIELD_TCP_OPTION_WINDOW,
	FIELD_TCP_OPTION_SACK_PERM,
	FIELD_TCP_OPTION_SACK,
	FIELD_TCP_OPTION_TIMESTAMP,
	FIELD_TCP_OPTION_MD5SIG,
	FIELD_TCP_OPTION_MPTCP,
	FIELD_TCP_OPTION_FASTOPEN,
	/* A segment without the option lacks these fields. */
	FIELD_TCP_OPTION_MAXSEG_SIZE,
	FIELD_TCP_OPTION_WINDOW_COUNT,
	FIELD_TCP_OPTION_SACK_LEFT,
	FIELD_TCP_OPTION_SACK_RIGHT,
	FIELD_TCP_OPTION_SACK1_LEFT,
	FIELD_TCP_OPTION_SACK1_RIGHT,
	FIELD_TCP_OPTION_SACK2_LEFT,
	FIELD_TCP_OPTION_SACK2_RIGHT,
	FIELD_TCP_OPTION_SACK3_LEFT,
	FIELD_TCP_OPTION_SACK3_RIGHT,
	FIELD_TCP_OPTION_TSVAL,
	FIELD_TCP_OPTION_TSECR,
	FIELD_TCP_OPTION_MPTCP_SUBTYPE,
	/* An SCTP packet without the chunk lacks these fields. */
	FIELD_CHUNK_DATA_TSN,
	FIELD_CHUNK_DATA_STREAM,
	FIELD_CHUNK_DATA_SSN,
	FIELD_CHUNK_DATA_PPID,
	FIELD_CHUNK_INIT_TAG,
	FIELD_CHUNK_INIT_A_RWND,
	FIELD_CHUNK_INIT_OUTBOUND,
	FIELD_CHUNK_INIT_INBOUND,
	FIELD_CHUNK_INIT_INITIAL_TSN,
	FIELD_CHUNK_INIT_ACK_TAG,
	FIELD_CHUNK_INIT_ACK_A_RWND,
	FIELD_CHUNK_INIT_ACK_OUTBOUND,
	FIELD_CHUNK_INIT_ACK_INBOUND,
	FIELD_CHUNK_INIT_ACK_INITIAL_TSN,
	FIELD_CHUNK_SACK_CUM_TSN_ACK,
	FIELD_CHUNK_SACK_A_RWND,
	FIELD_CHUNK_SACK_GAPS,
	FIELD_CHUNK_SACK_DUP_TSNS,
	FIELD_CHUNK_SHUTDOWN_CUM_TSN_ACK,
	FIELD_CHUNK_ECNE_LOWEST_TSN,
	FIELD_CHUNK_CWR_LOWEST_TSN,
	FIELD_CHUNK_ASCONF_ACK_SEQNO,
	FIELD_CHUNK_FORWARD_TSN_NEW_CUM_TSN,
	FIELD_CHUNK_ASCONF_SEQNO,
	/* The operand completes the rest. It gives raw payload an offset and a width. */
	FIELD_RAW_LL,
	FIELD_RAW_NH,
	FIELD_RAW_TH,
	FIELD_RAW_IH,
	/* It gives these the kind of option or chunk, which stands for the '*' in their names. */
	FIELD_TCP_OPTION,
	FIELD_TCP_OPTION_LENGTH,
	FIELD_TCP_OPTION_RAW,
	FIELD_CHUNK,
	FIELD_CHUNK_TYPE,
	FIELD_CHUNK_FLAGS,
	FIELD_CHUNK_LENGTH,
	FIELD_SRH_SID, /* its offset picks the segment */
	/* Random numbers. Each mention in a rule is an operand of its own. */
	FIELD_META_RANDOM,
	FIELD_NUMGEN_RANDOM,
	FIELDS,
	/* The fields inside tunnels follow: see field_in_tunnel(). */
	FIELDS_WITH_INNER = TUNNELS * FIELDS,
};

enum field_base {
	BASE_META,
	BASE_LINK,
	BASE_NETWORK,
	BASE_TRANSPORT,
	BASE_EXTHDR,	 /* the first IPv6 extension header whose number is .selector */
	BASE_TCP_OPTION, /* the first TCP option whose kind is .selector */
	BASE_SCTP_CHUNK, /* the first SCTP chunk whose type is .selector */
	BASE_PAYLOAD,	 /* what follows a TCP, UDP or GRE header, or the outer header of IPIP */
	BASE_TUNNEL,	 /* the inner header that .selector names */
};

/* How values are written. The names are those of nftables' data types. */
enum value_type {
	TYPE_INTEGER,
	TYPE_IPV4_ADDR,
	TYPE_IPV6_ADDR,
	TYPE_INET_PROTO,
	TYPE_INET_SERVICE,
	TYPE_NF_PROTO, /* NFPROTO_IPV4 or NFPROTO_IPV6; other frames have neither */
	TYPE_DSCP,
	TYPE_TCP_FLAG,
	TYPE_ICMP_TYPE,
	TYPE_ICMP_CODE,
	TYPE_ICMPV6_TYPE,
	TYPE_ICMPV6_CODE,
	TYPE_IGMP_TYPE,
	TYPE_ECN,
	TYPE_ETHER_ADDR,
	TYPE_ETHER_TYPE,
	TYPE_ARP_OP,
	TYPE_PKT_TYPE, /* PACKET_HOST, PACKET_BROADCAST, PACKET_MULTICAST or PACKET_OTHERHOST */
	TYPE_BOOLEAN,
	TYPE_IFNAME,	  /* see ifname_value(); "eth*" is the range of names with that prefix */
	TYPE_IFACE_INDEX, /* a name as for TYPE_IFNAME, or an index if it fits 32 bits */
	TYPE_CT_STATE,	  /* one bit of enum ct_state */
	TYPE_DCCP_TYPE,
	TYPE_MH_TYPE,
	TYPE_MPTCP_SUBTYPE,
	VALUE_TYPES,
};

#define FAMILY_BIT(family) (1u << (family))
#define FAMILIES_IP (FAMILY_BIT(FAMILY_IPV4) | FAMILY_BIT(FAMILY_IPV6))
#define FAMILIES_ALL (FAMILY_BIT(FAMILIES) - 1)

#define ANY_L4PROTO (-1)

/* A row of the field table. A packet outside .families, or with another .l4proto, lacks the field,
 * and fails every match on it. */
struct field {
	const char *header, *name; /* as in "tcp dport" */
	enum value_type type;
	enum field_base base;
	uint16_t offset_bits, width_bits;
	uint8_t families;
	int16_t l4proto;
	uint8_t selector;
};

/* Has FIELDS_WITH_INNER rows. In that of an inner field, .families and .l4proto describe the outer
 * packet. */
extern const struct field *const fields;
extern const char *const tunnel_names[TUNNELS];

/* Whether @plain, a field below FIELDS, can follow the name of @tunnel. */
bool tunnel_has_field(enum tunnel tunnel, enum field_id plain);
/* Whether nftables looks for a tunnel in this transport protocol. */
bool protocol_has_tunnels(int l4proto);

static inline enum field_id field_in_tunnel(enum tunnel tunnel, enum field_id plain)
{
	return tunnel * FIELDS + plain;
}

/* Returns "ip saddr" for "vxlan ip saddr". */
static inline enum field_id field_plain(enum field_id field)
{
	return field % FIELDS;
}

static inline enum tunnel field_tunnel(enum field_id field)
{
	return fields[field].base == BASE_TUNNEL ? selector_tunnel(fields[field].selector) :
						   TUNNEL_NONE;
}

static inline bool field_is_raw(enum field_id field)
{
	return !fields[field].width_bits;
}

/* Whether the field's name alone does not say what it reads. */
static inline bool field_has_parameters(enum field_id field)
{
	return field >= FIELD_RAW_LL && field <= FIELD_NUMGEN_RANDOM;
}

static inline bool field_is_random(enum field_id field)
{
	return field == FIELD_META_RANDOM || field == FIELD_NUMGEN_RANDOM;
}

/* Whether the header is a list of items, each with a kind and a length. */
static inline bool base_is_list(enum field_base base)
{
	return base == BASE_TCP_OPTION || base == BASE_SCTP_CHUNK;
}

/* To nftables, an option or a chunk is "missing" from a packet of another protocol. */
static inline bool field_is_in_every_packet(const struct field *field)
{
	return base_is_list(field->base) && field->type == TYPE_BOOLEAN;
}

static inline bool type_is_interface(enum value_type type)
{
	return type == TYPE_IFNAME || type == TYPE_IFACE_INDEX;
}

static inline bool type_is_flags(enum value_type type)
{
	return type == TYPE_TCP_FLAG || type == TYPE_CT_STATE;
}

#define IFNAME_BYTES 16

/* Packs an interface name into a number: first byte most significant, padded with zeros. */
static inline u128 ifname_value(const char *name, size_t length)
{
	u128 value = 0;

	for (size_t i = 0; i < IFNAME_BYTES; i++)
		value = value << 8 | (i < length ? (unsigned char)name[i] : 0);
	return value;
}

static inline void ifname_of_value(u128 value, char name[IFNAME_BYTES + 1])
{
	name[IFNAME_BYTES] = '\0';
	for (size_t i = IFNAME_BYTES; i--; value >>= 8)
		name[i] = (char)value;
}
