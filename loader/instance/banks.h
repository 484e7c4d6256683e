/* The counter banks of maps/counters.h.
 *
 * A bank takes 128 KiB for each possible CPU, so one that no policy in the kernel counts into is
 * freed. Its sums go to a file of the policy to roll back to. A bank that is made again starts from
 * those, so to that policy a slot is as if it had never gone. */
#pragma once

#include "loader/kernel/object.h"

struct session;

/* Starts zeroed. */
struct banks {
	int outer_fd, first_fd, totals_fd;
	const struct session *session; /* NULL: they are not pinned, and never freed */
	uint32_t count;		       /* up to the last one that is open */
	int fd[COUNTER_BANKS_MAX];     /* -1 for one that is not */
};

/* A bit for each bank. */
struct bank_set {
	uint8_t bits[COUNTER_BANKS_MAX / NBBY];
};

/* What a bank holds, over all CPUs. */
struct bank_sums {
	struct counter counter[COUNTERS_PER_BANK];
};
_Static_assert(sizeof(struct bank_sums) == 128 << 10, "sums are stored");

#define AUTO_BANKS CLEANUP(banks_close)

int banks_open(struct banks *banks, const struct maps *maps, const struct session *session,
	       struct diag *diag);
void banks_close(struct banks *banks);

static inline bool bank_is_open(const struct banks *banks, uint32_t bank)
{
	return bank < banks->count && banks->fd[bank] >= 0;
}

/* Opens the @wanted banks, and makes those that the data path lacks. */
int banks_provide(struct banks *banks, const struct bank_set *wanted, struct diag *diag);

/* Frees the banks that the running policy and the standby do not need. It comes after a swap, and
 * the next one retries a failure. */
void banks_trim(const struct session *session);
