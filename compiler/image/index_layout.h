/* The index: what a large image keeps so that it can be changed without being read whole.
 * compiler/update/patch.h says how it is used. */
#pragma once

#include "compiler/base/range_list.h"
#include "compiler/tables/boxes.h"

/* The fields by which rules are told apart here. */
enum side {
	SIDE_OF_SOURCE,
	SIDE_OF_DESTINATION,
	SIDE_OF_PROTOCOL,
	SIDE_OF_SPORT,
	SIDE_OF_DPORT,
	SIDES
};

#define ADDRESS_SIDES 2

/* A struct region, as it is stored. */
struct packed_region {
	struct range address[ADDRESS_SIDES];
	struct span rest[SIDES - ADDRESS_SIDES];
	uint32_t families;
	uint32_t pad;
};

/* A match on a set of the index. */
struct set_use {
	uint32_t set;
	uint8_t side; /* or SIDES, if the key is none of them */
	uint8_t negated;
	uint8_t gates; /* nothing in the rule runs unless it holds */
	uint8_t pad;
};

#define LINE_USES_MAX 4

enum line_flag {
	LINE_EXACT = 1,	  /* it runs to its end for all of its region that its uses let by */
	LINE_DECIDES = 2, /* it ends with accept or drop */
	LINE_LEAVES = 4,  /* or with return or goto */
	LINE_LOOSE = 8,	  /* it has no state and no jump, so it can come or go by itself */
};

#define NO_CHAIN UINT32_MAX
#define ANY_CHAIN (UINT32_MAX - 1)

/* A rule of the image's text. Lines are in the order of that text, as the notes of rules are. */
struct line {
	struct packed_region region; /* outside it the rule does nothing, whatever its sets hold */
	uint32_t text_offset, text_length;
	/* If not 0: a packet whose first stage gives this result or a higher one has matched no
	 * rule of the chain up to here, and any other has been decided. */
	uint32_t min_result[FAMILY_IPV6 + 1];
	uint32_t target; /* of its jump */
	uint32_t flags;
	uint32_t n_uses;
	uint32_t erasable; /* the families in which erasing the result below its floor deletes it */
	struct set_use use[LINE_USES_MAX];
};
_Static_assert(sizeof(struct line) == 160, "lines are stored");

/* The first 32 bits of a line's addresses, for a search that skips most lines. */
struct bbox {
	struct span address[ADDRESS_SIDES];
};

/* Chains and sets are in the order of the outline. */
struct indexed_chain {
	uint32_t first_line, n_lines;
	uint32_t families; /* that may reach it; 0 if it is not loaded */
	uint32_t caller;   /* the one chain that leads here, or NO_CHAIN */
	uint32_t calling_line;
	/* A log sample has its rule's number, so no rule before one that logs may come or go. */
	uint32_t first_loose_line;
};

/* Its elements are pairs of ends in image.set_words, each with its low word first. */
struct indexed_set {
	uint64_t first_word, count;
	uint32_t words_per_end; /* 1 or 4; 0 for a set that only the outline has */
	uint32_t pad;
};
