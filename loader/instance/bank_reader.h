/* Reads counter slots, summed over all CPUs and including pending counts (maps/counters.h). */
#pragma once

#include "compiler/base/arena.h"
#include "loader/instance/counters.h"

/* Set .banks and zero the rest. A page is fetched when one of its slots is first read. */
struct bank_reader {
	const struct banks *banks;
	struct arena arena;
	int cpus;
	struct counter_page *per_cpu;
	struct cpu_totals *totals;
	uint64_t *pending; /* each CPU's pending count at the start; 0 once it is flushed */
	struct counter_page *sums[COUNTER_BANKS_MAX * PAGES_PER_BANK];
};

void bank_reader_free(struct bank_reader *reader);

/* The value includes every frame that finished before the reader's first call, exactly once. */
int bank_reader_get(struct bank_reader *reader, uint32_t slot, struct counter *value,
		    struct diag *diag);
