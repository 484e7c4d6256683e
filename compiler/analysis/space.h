/* The packet space: maps packets to BDD variables. Each bit that a rule can read has one variable,
 * so overlapping fields share theirs. A few more describe the layout: which headers a packet
 * has. */
#pragma once

#include "compiler/analysis/bdd.h"
#include "compiler/base/digest.h"
#include "compiler/model/policy.h"

/* So many bytes of each layer have fixed variables. Others get spare ones when a rule reads them.
 */
#define LAYER_BYTES 272
#define SPARE_BYTES_MAX 1536
#define SPARE_VARIABLES 9 /* for each byte: whether the packet has it, then its bits */
#define LINK_BYTES 20	  /* two addresses and two tags */
#define LENGTH_BITS 17
#define CONNTRACK_BITS 9

#define INNER_LAYER_BYTES 40 /* no named field ends later in its header */
#define INNER_LENGTH_BITS 6

/* The variables of the packet in one kind of tunnel, in BDD order. */
enum inner_variable {
	INNER_FOUND,
	INNER_IPV6,
	INNER_TAGGED,
	INNER_NEXTHDR,				  /* the fixed IP header's protocol byte */
	INNER_LATER_FRAGMENT = INNER_NEXTHDR + 8, /* this and the next: behind IPv6 extensions */
	INNER_L4PROTO,
	INNER_LENGTH = INNER_L4PROTO + 8, /* the transport bytes, or as many as this can count */
	INNER_TRANSPORT = INNER_LENGTH + INNER_LENGTH_BITS,
	INNER_LINK = INNER_TRANSPORT + 8 * INNER_LAYER_BYTES,
	INNER_NETWORK = INNER_LINK + 8 * LINK_BYTES,
	INNER_VARIABLES = INNER_NETWORK + 8 * INNER_LAYER_BYTES,
};

/* The variables, in BDD order. Addresses come after the fields for which rules have few values, so
 * that rules which use the same large set share its nodes. */
enum variable {
	VAR_IIF = 0,
	VAR_IPV4 = VAR_IIF + 8 * IFNAME_BYTES,
	VAR_IPV6,	 /* only meaningful if VAR_IPV4 is false */
	VAR_HAS_L4PROTO, /* only for IPv6 */
	VAR_L4PROTO,
	VAR_LATER_FRAGMENT = VAR_L4PROTO + 8,
	VAR_CT_CONFIRMED, /* this and the next are the conntrack word */
	VAR_CT_STATE,
	VAR_HAS_TRANSPORT = VAR_CT_STATE + 8, /* + n: the frame has at least n transport bytes */
	VAR_PORTS = VAR_HAS_TRANSPORT + LAYER_BYTES + 1,
	VAR_IPV4_ADDRESSES = VAR_PORTS + 32,
	VAR_IPV6_ADDRESSES = VAR_IPV4_ADDRESSES + 64,
	VAR_TAGGED = VAR_IPV6_ADDRESSES + 256,
	VAR_TWICE_TAGGED,
	VAR_EXTENDED, /* an IPv6 extension header comes first */
	VAR_LINK,
	VAR_ETHERTYPE = VAR_LINK + 8 * LINK_BYTES, /* after the tags; only for non-IP frames */
	VAR_NETWORK = VAR_ETHERTYPE + 16,	   /* a layer for each family */
	VAR_TRANSPORT = VAR_NETWORK + FAMILIES * 8 * LAYER_BYTES,
	VAR_SPARE = VAR_TRANSPORT + 8 * LAYER_BYTES,
	VAR_LENGTH = VAR_SPARE + SPARE_VARIABLES * SPARE_BYTES_MAX, /* meta length */
	VAR_TUNNELS = VAR_LENGTH + LENGTH_BITS,
	/* The rest are aliases (alias.h) and unknowns: the answers of limits and live sets. */
	VAR_UNKNOWN = VAR_TUNNELS + (TUNNELS - 1) * INNER_VARIABLES,
};

/* One packet, with a value for each unknown. */
struct point {
	uint8_t *bits; /* by variable */
};

/* An operand expressed as BDDs: one for its presence, and one for each bit. */
struct reading {
	struct operand operand;
	const struct reading *next;
	bdd present;
	unsigned int width;
	bdd bits[128]; /* most significant first, and not masked */
};

/* A byte far into a layer, or of an extension header, an option or a chunk. */
struct spare_byte {
	enum field_base base;
	uint32_t selector; /* for BASE_NETWORK, the family */
	uint32_t end;	   /* the byte's offset plus 1, or 0 for the header's existence */
};

/* Initialise with space_start(). Must not move. */
struct space {
	struct arena arena;
	struct bdds bdds;
	bdd family[FAMILIES];
	struct reading *readings; /* of every operand so far, the latest first */
	bool asks_transport[LAYER_BYTES + 1];
	VEC(struct spare_byte) spare_bytes; /* in the order of their variables */
	struct digest_map spare_numbers;
	struct digest_map late_variables; /* those from VAR_UNKNOWN on, by their identities */
	VEC(bdd) meanings; /* for each of those: the set that an alias stands for, or BDD_NONE */
	bool has_aliases;
	struct digest_map overlaps; /* alias.c's cache of which sets overlap */
	uint32_t spare_slot;	    /* used in place of a map's slot when out of memory */
};

#define for_each_reading(each, space) \
	for (const struct reading *each = (space)->readings; each; each = each->next)

int space_start(struct space *space, size_t max_bytes);
void space_free(struct space *space);

/* If out of memory, sets bdds.error and returns an operand that no packet has. */
const struct reading *space_read(struct space *space, const struct operand *operand);
const struct reading *space_read_field(struct space *space, enum field_id field);

bool space_reads_interface(const struct space *space);
bool space_reads_conntrack(const struct space *space);

/* The packets that have the operand, with a value under @mask in one of the sorted @ranges. */
bdd space_among(struct space *space, const struct reading *reading, u128 mask,
		const struct range *ranges, size_t count);
bdd space_between(struct space *space, enum field_id field, u128 lo, u128 hi);

static inline bdd space_equal(struct space *space, enum field_id field, u128 value)
{
	return space_between(space, field, value, value);
}

/* The packets in which the @width variables from @first form a number from @lo to @hi. */
bdd space_number(struct space *space, uint32_t first, unsigned int width, u128 lo, u128 hi);

static inline bdd space_conntrack(struct space *space, uint32_t word)
{
	return space_number(space, VAR_CT_CONFIRMED, CONNTRACK_BITS, word, word);
}

/* The packets with at least @bytes from the network header on. */
bdd space_has_network(struct space *space, unsigned int bytes);
bdd space_has_transport(struct space *space, unsigned int bytes);
/* The IPv4 packets whose header is @bytes long. */
bdd space_ipv4_header(struct space *space, unsigned int bytes);

/* Finds or adds the variable for @identity: an alias for @meaning, or an unknown if BDD_NONE. */
bdd space_late_variable(struct space *space, u128 identity, bdd meaning);

/* The set that such a variable stands for, or BDD_NONE if it is an unknown. */
static inline bdd space_meaning(const struct space *space, uint32_t variable)
{
	return space->meanings.at[variable - VAR_UNKNOWN];
}

static inline bdd space_unknown(struct space *space, u128 identity)
{
	return space_late_variable(space, identity, BDD_NONE);
}

/* Returns the first of the byte's variables. If none are left, sets bdds.error to -ERANGE. */
uint32_t space_spare_byte(struct space *space, struct spare_byte byte);

/* Both are for a bit within LAYER_BYTES. */
uint32_t network_variable(enum family family, unsigned int bit);
uint32_t transport_variable(unsigned int bit);

/* Whether the field lies in a header that has no fixed place. */
static inline bool field_is_searched(enum field_id field)
{
	return fields[field].base == BASE_EXTHDR || base_is_list(fields[field].base);
}

static inline size_t point_bytes(const struct space *space)
{
	return VAR_UNKNOWN + space->meanings.count;
}

/* Allocates a point. Call it after the last unknown or alias is added. Returns 0 or -ENOMEM. */
static inline int point_start(struct point *point, struct arena *arena, const struct space *space)
{
	point->bits = arena_new(arena, uint8_t, point_bytes(space));
	return point->bits ? 0 : -ENOMEM;
}

static inline void point_copy(const struct space *space, struct point *to, const struct point *from)
{
	memcpy(to->bits, from->bits, point_bytes(space));
}

static inline void point_write(struct point *point, uint32_t first, unsigned int width, u128 value)
{
	while (width--)
		point->bits[first++] = value >> width & 1;
}

static inline u128 point_read(const struct point *point, uint32_t first, unsigned int width)
{
	u128 value = 0;

	while (width--)
		value = value << 1 | point->bits[first++];
	return value;
}

/* sound.c: the packets that can exist and are not malformed. Call it after the last reading. With
 * @any_state a packet may be in every connection state, and else only in those of a lookup. */
bdd space_sound_packets(struct space *space, bool any_state);
