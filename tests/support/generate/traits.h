/* Traits are the header fields that vary between random frames. Random rulesets and frames use the
 * same few values of each, so that rules overlap and frames hit their edges. */
#pragma once

#include "tests/support/netns/wire.h"

#define TRAIT_VALUES_MAX 8

enum trait_id {
	TRAIT_MAC,
	TRAIT_ETHERTYPE,
	TRAIT_VLAN_ID,
	TRAIT_VLAN_PCP,
	TRAIT_ARP_OPERATION,
	TRAIT_ARP_HTYPE,
	TRAIT_IPV4,
	TRAIT_IPV6,
	TRAIT_DSCP,
	TRAIT_ECN,
	TRAIT_TTL,
	TRAIT_HEADER_WORDS,
	TRAIT_FRAG_OFF,
	TRAIT_FRAGMENT,
	TRAIT_FLOWLABEL,
	TRAIT_ID,
	TRAIT_BIT,
	TRAIT_LENGTH,
	TRAIT_PROTOCOL,
	TRAIT_PORT,
	TRAIT_TCP_FLAGS,
	TRAIT_MSS,
	TRAIT_ICMP_TYPE,
	TRAIT_ICMP_CODE,
	TRAIT_BYTE,
	TRAITS
};

struct trait {
	unsigned int bits, count;
	u128 values[TRAIT_VALUES_MAX]; /* ascending */
};

extern const struct trait traits[TRAITS];

u128 trait_pick(enum trait_id id);
/* A sound frame with at most one tag. */
void traits_draw_frame(struct wire_frame *frame, bool later_fragments);
