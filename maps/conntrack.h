/* The conntrack word: what the kernel's connection tracking knows of a packet. OP_CONNTRACK writes
 * it to the key. docs/conntrack.md says which packet gets which word. */
#pragma once

/* A word has one state bit, whose value is that of nftables' "ct state". It is never 0. */
enum conntrack_bit {
	CONNTRACK_INVALID = 1, /* no lookup gives it: see conntrack_tighten() */
	CONNTRACK_ESTABLISHED = 2,
	CONNTRACK_RELATED = 4,
	CONNTRACK_NEW = 8,
	CONNTRACK_UNTRACKED = 64,
	CONNTRACK_STATES = 0xff,

	CONNTRACK_CONFIRMED = 0x100, /* the lookup found an entry */
};

/* All the words that a lookup can give. */
enum conntrack_word {
	/* An entry in the reply direction, or one that has seen a reply. */
	CONNTRACK_ANSWERED = CONNTRACK_ESTABLISHED | CONNTRACK_CONFIRMED,
	/* Any other entry, or a SYN that reopens a closed one. */
	CONNTRACK_UNANSWERED = CONNTRACK_NEW | CONNTRACK_CONFIRMED,
	/* TCP or UDP with no entry. */
	CONNTRACK_MISS = CONNTRACK_NEW,
	/* An ICMP error about a packet that has an entry. */
	CONNTRACK_ICMP_ERROR = CONNTRACK_RELATED | CONNTRACK_CONFIRMED,
	/* Other protocols, other ICMP messages, and fragments that hide the ports. */
	CONNTRACK_UNKNOWN = CONNTRACK_UNTRACKED,
};
