/* Remembers for a moment which flows were established, to spare their packets the lookup.
 *
 * Only the copy of a firewall uses it. The copy drops an established packet only if the firewall
 * would drop it in any state. So a stale or a false hit lets the firewall decide, and loses
 * nothing. */
#pragma once

#include "bpf/target/target.h"

/* A flow is remembered for at most 32 jiffies, which is 32 ms to 320 ms. */
#define CACHE_JIFFIES_BITS 5

struct cache_place {
	__u32 index, tag;
};

INLINE struct cache_place cache_place_of(const struct key *key, bool is_ipv6)
{
	const __u64 odd = 0x9e3779b97f4a7c15;
	const __u32 *word = key->word;
	__u64 hash = ((bpf_jiffies64() >> CACHE_JIFFIES_BITS) << 40 |
		      (__u64)word[KEY_L4PROTO] << 32 | word[KEY_SPORT] << 16 | word[KEY_DPORT]) *
		     odd;

	UNROLLED
	for (int i = 0; i < 4; i++) {
		hash ^= hash >> 32;
		hash = (hash + ((__u64)word[KEY_SADDR + i] << 32 | word[KEY_DADDR + i])) * odd;
		if (!is_ipv6)
			break;
	}
	hash = (hash ^ hash >> 32) * odd;
	/* An unused place holds 0. */
	return (struct cache_place){ hash >> (64 - CONNTRACK_CACHE_BITS), (__u32)(hash >> 22) | 1 };
}
