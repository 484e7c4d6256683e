/* Builds Ethernet frames, sound or damaged, from a description.
 *
 * As text, a description is words: "tcp src=2001:db8::1 dport=22 tags=2 extension=60". A bare
 * word is a protocol, "ip6" or "arp". "payload" takes bytes in hexadecimal. The other names are
 * in frame_spec.c. */
#pragma once

#include "compiler/base/util.h"

#define SPEC_FRAME_MAX 9100
#define SPEC_EXTENSIONS_MAX 40
#define SPEC_PAYLOAD_MAX 64
#define SPEC_UNSET (~(u128)0)

enum spec_part {
	SPEC_ETHERTYPE,
	SPEC_TAGS,
	SPEC_OUTER_TAG_TYPE,
	SPEC_SRC,
	SPEC_DST,
	SPEC_DSCP,
	SPEC_ECN,
	SPEC_TTL,
	SPEC_ID,
	SPEC_OPTION_WORDS,    /* IPv4 options */
	SPEC_EXTENSION_UNITS, /* the length field of IPv6 extension headers */
	SPEC_FRAGMENT,	      /* the offset: 0 makes a first fragment */
	SPEC_PROTOCOL,
	SPEC_SPORT,
	SPEC_DPORT,
	SPEC_TYPE, /* this and the code overwrite the source port */
	SPEC_CODE,
	SPEC_FLAGS,
	SPEC_WINDOW,
	SPEC_MSS, /* adds that TCP option, unless it is 0 */
	SPEC_UDP_LENGTH,
	SPEC_CHECKSUM, /* unless it is 0, TCP over IPv4 gets a right checksum */
	SPEC_LENGTH,   /* of the frame, if that is more than its headers need */
	SPEC_PADDING,  /* bytes after the IP packet */

	/* Damage. */
	SPEC_VERSION,
	SPEC_IHL,
	SPEC_IP_LENGTH,
	SPEC_CUT, /* bytes taken off the end */
	SPEC_PARTS
};

struct frame_spec {
	u128 part[SPEC_PARTS];
	uint8_t extensions[SPEC_EXTENSIONS_MAX];
	size_t n_extensions;
	uint8_t payload[SPEC_PAYLOAD_MAX];
	size_t payload_bytes;
};

/* What is known of the frame's connection. It counts only for a frame that can be in that state. */
enum frame_state {
	FRAME_UNKNOWN,
	FRAME_UNREPLIED,
	FRAME_ESTABLISHED,
	FRAME_RELATED,
	FRAME_STATES
};

struct built_frame {
	size_t length;
	uint8_t bytes[SPEC_FRAME_MAX];
	enum frame_state state;
};

/* UDP from 192.0.2.1 port 40000 to 192.0.2.100 port 9, or the like in IPv6. */
struct frame_spec frame_spec_default(bool ipv6);
bool frame_spec_parse(struct frame_spec *spec, const char *text);
void frame_spec_build(const struct frame_spec *spec, struct built_frame *frame);
