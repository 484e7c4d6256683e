/* A packet, described by the values of some of its fields: as text, and as an Ethernet frame.
 *
 *   tcp 192.0.2.1:1234 > 198.51.100.7:443 tcp flags syn,ack vlan id 7 iif eth0
 *
 * A field brings its header with it, so the description needs no other word for the layout:
 *
 *   family, non-IP type  meta protocol (or meta nfproto, or any field of ip, ip6 or arp)
 *   VLAN tags            ether type 8021q or 8021ad; vlan type likewise for a second tag
 *   fragments            ip frag-off; frag frag-off and frag more-fragments
 *   extension headers    exthdr X = 1 or any field of X, in the order that the nexthdr fields say
 *   options              ip hdrlength; tcp option X = 1 or one of its values; tcp doff
 *   a field is absent    meta length cuts the frame, or pads it
 *   interface            meta iifname or meta iif, with the values of ifname_value()
 *   connection           ct state, and ct status confirmed for an entry that has seen no reply
 *
 * What is not stated is plain: no tag, option or fragment, right lengths and checksums, a TCP SYN,
 * an echo request, protocol 253, and zeros. A frame that fields cannot describe is given whole,
 * as "frame HEX". */
#pragma once

#include "compiler/base/text.h"
#include "compiler/model/policy.h"

#define PACKET_SETTINGS_MAX 256
#define PACKET_BYTES_MAX 65600

struct packet_setting {
	struct operand operand; /* its mask is not used */
	u128 value;
};

struct packet_frame {
	size_t length;
	uint8_t bytes[PACKET_BYTES_MAX];
};

/* Starts zeroed. */
struct packet_spec {
	size_t count;
	struct packet_setting at[PACKET_SETTINGS_MAX];
	struct packet_frame whole; /* if it has a length, the settings must agree with it */
};

/* These fail if the field has another value already. Raw payload may overlap other fields. */
int packet_set(struct packet_spec *spec, enum field_id field, u128 value, struct diag *diag);
int packet_set_operand(struct packet_spec *spec, const struct operand *operand, u128 value,
		       struct diag *diag);
/* Returns the value set for @field, or NULL. @field must not be raw. */
const u128 *packet_get(const struct packet_spec *spec, enum field_id field);

/* Builds a frame in which every stated field has its value, or fails. The frame may be
 * malformed. */
int packet_build(const struct packet_spec *spec, struct packet_frame *frame, struct diag *diag);

int packet_parse(struct packet_spec *spec, const char *text, struct diag *diag);
/* Appends text that parses to the same frame and interface. Fails if packet_build() does. */
int packet_print(const struct packet_spec *spec, struct text *out, struct diag *diag);
/* Appends only the start of such text: the protocol, the addresses and the ports. */
void packet_print_summary(const uint8_t *bytes, size_t length, struct text *out);

/* Where a frame's headers are. */
struct packet_view {
	const uint8_t *bytes;
	size_t length;
	enum family family;
	int ethertype, l4proto;	   /* -1 if it has none */
	size_t network, transport; /* offsets, or 0 */
	bool is_trimmed;
};

struct packet_view packet_view(const uint8_t *bytes, size_t length);
/* Returns the view without the padding, as the hooks past ingress see the packet. */
struct packet_view view_trimmed(struct packet_view view);
/* Reads a field, ignoring its mask. Returns false if the frame lacks it, as for the interface. */
bool packet_read(const struct packet_view *view, const struct operand *operand, u128 *value);

/* conntrack.c. A word is one of maps/conntrack.h. */
#define PACKET_STATES \
	"TCP and UDP are new or established, an ICMP error is related or untracked, and other packets and later fragments are untracked"

/* Whether ICMP messages of @type quote a packet, and so can be related to a connection. */
bool icmp_type_is_error(enum family family, unsigned int type);
/* Returns @wanted if a lookup can give it for this frame, and else what a miss gives. */
uint32_t packet_conntrack_word(const struct packet_view *view, uint32_t wanted);
/* Finds the word that @spec states for its frame, or that of a miss. Fails if none fits. */
int packet_conntrack(const struct packet_spec *spec, const struct packet_view *view, uint32_t *word,
		     struct diag *diag);
/* States @word, in as few fields as tell it from the others. */
int packet_set_conntrack(struct packet_spec *spec, uint32_t word, struct diag *diag);
