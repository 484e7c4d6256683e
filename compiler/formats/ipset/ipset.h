/* Reads "ipset save" files. The sets are kept as they are until a rule says which packet fields
 * they match. */
#pragma once

#include "compiler/formats/builder.h"
#include "compiler/formats/names.h"
#include "compiler/formats/read.h"

#define IPSET_PARTS_MAX 3
/* A port is two keys: the protocol, then the number. */
#define IPSET_KEYS_MAX (IPSET_PARTS_MAX + 1)
#define IPSET_PROTOCOL_KEY 1

enum ipset_part {
	IPSET_IP,
	IPSET_NET,
	IPSET_PORT,
	IPSET_BARE_PORT, /* of TCP or UDP, in bitmap:port */
	IPSET_MAC,
	IPSET_IFACE,
	IPSET_MARK,
	IPSET_MEMBER, /* of list:set */
};

struct ipset_entry {
	struct range keys[IPSET_KEYS_MAX];
	/* Of the entries that match a packet, the one with the lowest rank (the longest prefixes)
	 * decides. */
	uint32_t rank;
	uint32_t seconds_left; /* 0: it never expires */
	bool nomatch;
	struct place place;
	const char *comment; /* or NULL */
};

struct ipset {
	const char *name;
	struct place place;
	enum ipset_part parts[IPSET_PARTS_MAX];
	unsigned int n_parts, n_keys;
	bool ipv6;
	unsigned int netmask; /* the prefix length that addresses are cut to, or 0 */
	uint64_t timeout_seconds;
	bool expires; /* some entry does */
	bool flushed;
	const char *untranslatable; /* why, or NULL */
	VEC(struct ipset_entry) entries;
};

/* Set .builder and zero the rest. */
struct ipsets {
	struct builder *builder;
	struct arena arena;
	struct names names, host_names, claimed;
	VEC(struct ipset) sets;
	bool from_kernel; /* as in struct read_options */
};

#define AUTO_IPSETS CLEANUP(ipsets_free)

static inline void ipsets_free(struct ipsets *ipsets)
{
	arena_free(&ipsets->arena);
}

static inline bool ipset_part_is_address(enum ipset_part part)
{
	return part == IPSET_IP || part == IPSET_NET;
}

/* Adds the sets in @source. Its text must be decoded, and its name owned by the policy. */
int ipsets_read(struct ipsets *ipsets, const struct source *source);
int ipsets_read_file(struct ipsets *ipsets, const char *path);
/* Reads what follows the set's name in an "add" command. @entry has its options. */
int ipset_add_entry(struct ipsets *ipsets, struct ipset *set, struct word text,
		    struct ipset_entry entry, struct place place);

/* Returns why @set cannot be translated, or NULL. */
const char *ipset_obstacle(const struct ipsets *ipsets, const struct ipset *set);
/* Adds a set to the policy that holds exactly what @set matches. For a list:set, that is the
 * addresses of one family. For a set with protocols, it is the entries of @protocol without that
 * key, which nftables 1.0.6 cannot concatenate with ranges. Returns the index, or a negative
 * errno. */
int ipset_define(struct ipsets *ipsets, const struct ipset *set, uint32_t table, bool ipv6,
		 uint8_t protocol);
