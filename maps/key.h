/* The key: a packet's fields as an array of 32-bit words in host order. Engines see only this.
 *
 * A field that the packet lacks has the value one past its maximum. A match on the field is then an
 * ordinary range that excludes this value, and a wildcard includes it. */
#pragma once

#include <linux/types.h>

/* Each family has its own stages, so IPv6 rules do not slow IPv4 packets. */
enum family {
	FAMILY_IPV4,
	FAMILY_IPV6,
	FAMILY_OTHER,
	FAMILIES
};

enum key_word {
	KEY_SADDR = 0, /* four words, most significant first; IPv4 uses the first */
	KEY_DADDR = 4,
	KEY_L4PROTO = 8, /* or ABSENT_BYTE */
	KEY_SPORT,	 /* transport bytes 0-1, which for ICMP are type and code; or ABSENT_PORT */
	KEY_DPORT,	 /* transport bytes 2-3; or ABSENT_PORT */
	KEY_L4_DETAIL,	 /* TCP: program.tcp_class[flags]; ICMP, ICMPv6: type; or ABSENT_BYTE */
	KEY_DSCP,
	KEY_TTL,       /* or hop limit */
	KEY_NEXTHDR,   /* the fixed IP header's protocol byte */
	KEY_LENGTH,    /* the bytes that a counter would add */
	KEY_IIF,       /* the interface's class */
	KEY_ETHERTYPE, /* behind the VLAN tags */

	KEY_DERIVED = 24, /* this word and those after it are written by ops */
	KEY_SCRATCH = 48, /* from here: the key of the next set lookup or update */
	KEY_WORDS = 64,
};

#define ABSENT_BYTE 0x100u
#define ABSENT_PORT 0x10000u

struct key {
	__u32 word[KEY_WORDS];
};

#define PROBE_CLASSES 16

/* A key, with scratch space for the classes that the auto engine computes from it. */
struct probe {
	__u16 classes[PROBE_CLASSES];
	struct key key;
	__u32 reach; /* padding, so that a word can be read at any 8-bit offset into the key */
};
