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

static inline unsigned int be16_at(const uint8_t *at)
{
	return at[0] << 8 | at[1];
}

static inline size_t extension_length(const uint8_t *header, int type)
{
	if (type == IPPROTO_FRAGMENT)
		return EXTENSION_BYTES;
	return EXTENSION_BYTES + (size_t)header[1] * (type == IPPROTO_AH ? 4 : 8);
}

static inline bool is_later_fragment(const uint8_t *header, int type)
{
	return type == IPPROTO_FRAGMENT && be16_at(header + 2) >> 3;
}

static inline enum family family_of(int ethertype)
{
	if (ethertype == ETH_P_IP)
		return FAMILY_IPV4;
	return ethertype == ETH_P_IPV6 ? FAMILY_IPV6 : FAMILY_OTHER;
}

static inline bool frame_bit(const struct packet_view *view, size_t offset, unsigned int bit)
{
	return offset + bit / 8 < view->length &&
	       view->bytes[offset + bit / 8] >> (7 - bit % 8) & 1;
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
/* Finds what the transport header carries. The offset may lie beyond the frame. */
bool view_payload(const struct packet_view *view, size_t *at);
/* Sets the offset of each header in @tunnel, or 0. Returns false if there is no inner packet. */
bool tunnel_view(const struct packet_view *view, enum tunnel tunnel, size_t layers[TUNNEL_LAYERS]);
/* The tunnel of the first field in one, or TUNNEL_NONE. */
enum tunnel spec_tunnel(const struct packet_spec *spec);
/* Appends that tunnel's headers to what layout_write() wrote. @inner is zeroed scratch space. */
void tunnel_write(const struct packet_spec *spec, struct packet_frame *frame,
		  struct packet_spec *inner);
/* Prints a setting, such as "ip ttl 1". */
void setting_print(struct text *out, const struct packet_setting *setting);
