/* Explaining a packet takes two passes.
 *
 * The first runs the data path's own code, and gives the verdict (trace.c). Its tables no longer
 * know the chains, so the second follows the rules one by one, as written (path.c). It takes the
 * results of limits and live sets from the first pass. Both must end at the same rule. */
#pragma once

#include "compiler/host/walk.h"
#include "compiler/packet/packet.h"
#include "compiler/scope/scope.h"
#include "loader/api/handles.h"

/* One access by the data path to a dynset element or a limit. */
struct encounter {
	uint32_t dynset;
	struct element_key key;
	bool only_looks;
	bool holds;   /* the statement was true */
	bool present; /* afterwards */
};

/* These two start zeroed. */
struct stops {
	const struct xdpcls_stop **at;
	size_t count, room;
};

struct memberships {
	const struct xdpcls_membership **at;
	size_t count, room;
};

/* Everything known about the latest packet. */
struct inquiry {
	struct arena arena;
	struct xdpcls_explanation shown;
	char iif[IF_NAMESIZE]; /* empty if it has no name */
	uint32_t conntrack;    /* the packet's word; at first the one asked for, or 0 */
	bool records_steps, lacks_memory;
	VEC(struct encounter) encounters;
	struct stops path, later;
	VEC(const struct xdpcls_step *) steps;
	struct packet_frame frame; /* last, so that its bytes need no clearing */
};

struct xdpcls_explainer {
	const struct image *image;
	const struct xdpcls_image *handle;
	struct host_machine *machine;
	uint64_t start_ns, now_ns;
	struct policy policy; /* read back from the image; a rule's handle is its position */
	struct scope scope;
	size_t n_positions;
	struct text text;     /* the policy, if an imported rule has several parts */
	struct slice *bodies; /* each rule's place in .text, by position */
	struct inquiry inquiry;
	uint8_t scratch[PACKET_BYTES_MAX]; /* the frame, for a pass to rewrite */
};

static inline void inquiry_clear(struct inquiry *inquiry)
{
	arena_free(&inquiry->arena);
	memset(inquiry, 0, offsetof(struct inquiry, frame.bytes));
}

/* Fills in the decision, any reason, the encounters and the steps. Returns 0 or -ENOMEM. */
int inquiry_trace(struct xdpcls_explainer *explainer, uint16_t iif_entry);
/* Fills in the path, the later rules and the decider. Returns 0 or -ENOMEM. */
int inquiry_follow(struct xdpcls_explainer *explainer);
/* Fills in the sets that hold @address, and the rules that name it. Returns 0 or -ENOMEM. */
int inquiry_find_address(struct xdpcls_explainer *explainer, enum value_type type, u128 address);

/* membership.c. These append to @list in the inquiry's arena, and return 0 or -ENOMEM. */
int membership_of_lookup(struct memberships *list, struct xdpcls_explainer *explainer,
			 const struct set *set, const struct range *key, bool holds);
/* Marks in @holders every set that has @address in some field, and lists the named ones. */
int memberships_of_address(struct memberships *list, struct xdpcls_explainer *explainer,
			   enum value_type type, u128 address, bool *holders);
