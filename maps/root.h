/* The root: the header of a generation, at offset 0 of the value that one swap publishes. */
#pragma once

#include "maps/action.h"
#include "maps/auto.h"
#include "maps/key.h"
#include "maps/node.h"
#include "maps/statement.h"

#define ROOT_VERSION 1
/* Set in .version when the terms or a patch ask something of the data path. The one test of the
 * version then spares all other policies the cost. */
#define ROOT_HAS_GEN_META 0x80000000u

/* The slots of the map of roots. */
enum {
	ROOT_IN_FORCE,
	ROOT_STANDBY, /* takes over when the trial of the one in force runs out */
	ROOT_PATCHES, /* from here: the patches of those two, and one that is being made */
	ROOT_SLOTS = ROOT_PATCHES + 3
};

/* Which policy a generation holds, and on what terms. One swap changes all of it. */
struct gen_meta {
	__u64 policy, previous; /* the ids of saved policies; 0: none */
	__u64 trial_end_ns;	/* by CLOCK_MONOTONIC_COARSE; 0: it needs no confirming */
	__u32 dormant;		/* the token of a program that must leave frames to another, or 0 */
	__u8 monitors;		/* what it would drop is counted and passed */
	__u8 previous_monitors;
	__u16 pad;
};

/* What the loader tells one loaded program. Zero for one that "ip link" loaded. */
struct prog_meta {
	__u64 build; /* a hash of the object that it came from */
	__u32 token;
	/* Under libxdp's dispatcher, a generated program and the static one behind it share a mark,
	 * which no other pair has. With 0, the generated one leaves every frame alone. */
	__u32 mark;
};

/* Under libxdp's dispatcher, lower priorities run first. */
#define STATIC_PRIORITY 10
#define GENERATED_PRIORITY (STATIC_PRIORITY - 1)

/* Past the ingress hook, a packet ends where its IP length says. */
enum trim {
	TRIM_FIELDS = 1, /* no field is read from the padding */
	TRIM_LENGTH = 2, /* nor do counters, limits and "meta length" count it */
	TRIM_ALL = TRIM_FIELDS | TRIM_LENGTH
};

/* The part of the root that the compiler writes. */
struct program {
	action_word entry[FAMILIES];
	__u8 malformed_verdict[FAMILIES]; /* frames with too many tags count as FAMILY_OTHER */
	__u8 trims;			  /* enum trim */
	__u8 tcp_class[256];		  /* flag bytes that no rule tells apart share a class */
	struct fast_path fast[FAMILY_IPV6 + 1];
};

/* An interface entry is its class for KEY_IIF. With this bit no chain covers the interface,
 * and its frames pass. */
#define IIF_UNCOVERED 0x8000u
#define IIF_DIRECT 65536u
#define IIF_OVERFLOW_MAX 64

struct iif_overflow {
	__u32 ifindex; /* 0 ends the list */
	__u32 entry;
};

/* Maps that belong to one generation sit at its side slot in their outer maps. The loader
 * fills a free slot before it publishes the root that names it. */
#define GENERATION_SIDE_SLOTS 4
#define SIDE_SLOTS (GENERATION_SIDE_SLOTS + ROOT_SLOTS - ROOT_PATCHES)

/* Each slot for a patch has a side slot of its own. */
static inline __u32 patch_side_slot(__u32 patch_slot)
{
	return GENERATION_SIDE_SLOTS + patch_slot - ROOT_PATCHES;
}

/* Says which frames a patch judges in place of its generation: those whose first match there gives
 * at least their floor. */
struct guard {
	__u32 min_results; /* the offset of one for each result of the forest, and for its miss */
	__u32 pad;
	struct auto_forest forest;
};

#define MIN_RESULT_NEVER 0xffffffffu

/* A screen lets most IPv4 packets go by the guard. Each dirty region sets the bits of its values in
 * one row, so a packet that finds none set is in no such region. */
enum bitmap_row {
	BITMAP_SADDR_LOW,
	BITMAP_DADDR_LOW,
	BITMAP_SADDR_HIGH,
	BITMAP_DADDR_HIGH,
	BITMAP_DPORT,
	BITMAP_SPORT,
	BITMAP_PROTOCOL,
	BITMAP_ROWS
};

#define BITMAP_VALUES 65536u

struct bitmap {
	__u64 bits[BITMAP_ROWS]
		  [BITMAP_VALUES / 64]; /* by 16 bits as the frame has them, or the byte */
};

/* Results that the loader has taken out of a family's first forest, since their rules are gone. */
#define ERASURES_MAX 512

struct erasures {
	__u32 count;
	__u32 result[ERASURES_MAX];
};

struct root {
	__u32 version;
	__u32 side_slot;
	__u64 generation;
	__u32 tables_end;   /* no read starts at or past this offset */
	__u32 iif_unlisted; /* the entry of an index past IIF_DIRECT that the list lacks */
	struct program program;
	struct iif_overflow iif_overflow[IIF_OVERFLOW_MAX];
	__u32 action_route[FAMILY_IPV6 + 1];
	__u16 iif[IIF_DIRECT];
	struct statement_places statements;
	struct action_run action_runs[FAMILY_IPV6 + 1][ACTION_RUNS];
	struct gen_meta gen_meta;
	__u32 patch_slot;		  /* in the map of roots, or 0 */
	__u16 side_maps, patch_side_maps; /* for the loader: a bit for each enum shared_map */
	struct guard guard[FAMILIES];	  /* in the root of a patch */
	struct erasures erasures[FAMILY_IPV6 + 1];
	struct bitmap bitmap; /* beside .patch_slot */
	char instance[32];    /* its name, for the loader; a longest one has no NUL */
};
_Static_assert(sizeof(struct root) <= TABLES_START, "the header ends before the tables");

union root_value {
	struct root root;
	__u8 bytes[ROOT_BYTES + NEAR_REACH];
};

/* Far bank n begins at offset ROOT_BYTES + n * BANK_BYTES. */
struct far_bank {
	__u8 bytes[BANK_BYTES + READ_MAX];
};
