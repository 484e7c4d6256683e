/* Creates and frees the counter banks (maps/counters.h).
 *
 * A bank takes 128 KiB per possible CPU, so it is freed once no policy in the kernel uses it. Its
 * sums are first saved with the previous policy. If a rollback needs the bank, it is recreated from
 * those sums, so that policy loses no counts. */
#pragma once

#include "loader/kernel/object.h"

struct session;

/* Starts zeroed. */
struct banks {
	int outer_fd, first_fd, totals_fd;
	const struct session *session; /* NULL if the banks are unpinned and never freed */
	uint32_t count;		       /* the highest open bank + 1 */
	int fd[COUNTER_BANKS_MAX];     /* -1 if that bank is not open */
};

/* A bit for each bank. */
struct bank_set {
	uint8_t bits[COUNTER_BANKS_MAX / NBBY];
};

/* A bank's counters, summed over all CPUs. */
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

/* Frees the banks that neither the running policy nor the standby needs. Call it after a swap. If
 * it fails, the call after the next swap tries again. */
void banks_trim(const struct session *session);
