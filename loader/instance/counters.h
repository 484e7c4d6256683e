/* Assigns each counter of an image a slot in the counter banks.
 *
 * User space can only write a whole page of a bank, which would lose concurrent counts in the
 * page's other slots. So a slot is never cleared. Its new owner records the slot's value as a base,
 * while no generation uses the slot, and subtracts the base from then on. */
#pragma once

#include "compiler/image/image.h"
#include "loader/instance/banks.h"

struct slot {
	uint64_t identity[2];
	struct counter base;
	uint32_t number;
	uint32_t pad;
};
_Static_assert(sizeof(struct slot) == 40, "slots are stored");

/* One slot for each counter of an image, in its order. Starts zeroed. */
struct slots {
	struct slot *at;
	size_t count;
};

#define AUTO_SLOTS CLEANUP(slots_free)

void slots_free(struct slots *slots);
/* Moves @more to the end of @slots. */
int slots_join(struct slots *slots, struct slots *more, struct diag *diag);
/* Reorders the slots to match @image's counters. A counter with no slot reads as zero. */
int slots_match(struct slots *slots, const struct image *image, struct diag *diag);

/* A counter keeps the slot that its identity has in @running. Each other one gets the lowest
 * slot from @first_free on that @running does not use, and the banks grow to hold it. */
int slots_assign(struct slots *slots, const struct image *image, const struct slots *running,
		 uint32_t first_free, struct banks *banks, struct diag *diag);

/* Creates and opens the banks that @slots need. */
int slots_provide(const struct slots *slots, struct banks *banks, struct diag *diag);

/* Fills one of @counts for each slot. */
int slots_read(const struct slots *slots, const struct banks *banks, struct counter *counts,
	       struct diag *diag);

/* Reads the totals of each possible CPU. Returns their number; the caller frees @per_cpu. */
int totals_read(const struct maps *maps, struct cpu_totals **per_cpu, struct diag *diag);
/* Adds every CPU's count of @reason to @sum. */
int reason_read(const struct maps *maps, enum reason reason, struct counter *sum,
		struct diag *diag);

static inline void counter_add(struct counter *sum, struct counter part)
{
	sum->packets += part.packets;
	sum->bytes += part.bytes;
}

static inline void counter_subtract(struct counter *sum, struct counter part)
{
	sum->packets -= part.packets;
	sum->bytes -= part.bytes;
}
