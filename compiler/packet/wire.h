/* Constants and helpers shared by the code that reads frames and the code that builds them. */
#pragma once

#include <netinet/in.h>

#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/netfilter.h>

#include "compiler/formats/builder.h"
#include "compiler/packet/packet.h"

enum {
	TAG_BYTES = 4,
	TAGS_MAX = 2,
	IPV4_BYTES = 20,
	IPV6_BYTES = 40,
	EXTENSION_BYTES = 8,
	TCP_BYTES = 20,
	UDP_BYTES = 8,
	SCTP_BYTES = 12,
	CHUNK_BYTES = 4,
	OPTION_NOP = 1,
};

static inline bool has_ports(int l4proto)
{
	return l4proto == IPPROTO_TCP || l4proto == IPPROTO_UDP || l4proto == IPPROTO_SCTP ||
	       l4proto == IPPROTO_UDPLITE || l4proto == IPPROTO_DCCP;
}

static inline bool is_tag(u128 ethertype)
{
	return ethertype == ETH_P_8021Q || ethertype == ETH_P_8021AD;
}

/* Whether @number is an IPv6 extension header that "meta l4proto" skips. */
static inline bool is_extension(int number)
{
	return number == IPPROTO_HOPOPTS || number == IPPROTO_ROUTING ||
	       number == IPPROTO_FRAGMENT || number == IPPROTO_DSTOPTS;
}

static inline enum family family_of(int ethertype)
{
	if (ethertype == ETH_P_IP)
		return FAMILY_IPV4;
	return ethertype == ETH_P_IPV6 ? FAMILY_IPV6 : FAMILY_OTHER;
}

static inline bool view_field(const struct packet_view *view, enum field_id field, u128 *value)
{
	const struct operand operand = operand_of(field);

	return packet_read(view, &operand, value);
}

/* Sets the start of @operand's header and the limit of its bytes. False if the frame lacks it. */
bool view_locate(const struct packet_view *view, const struct operand *operand, size_t *start,
		 size_t *end);
/* Writes the headers that @spec needs into a zeroed frame, with default values. */
void layout_write(const struct packet_spec *spec, struct packet_frame *frame);
/* Prints a setting, such as "ip ttl 1". */
void setting_print(struct text *out, const struct packet_setting *setting);
