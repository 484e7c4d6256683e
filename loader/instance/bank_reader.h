/* Reads slots: what the banks of all CPUs hold, and what those CPUs owe (maps/counters.h). */
#pragma once

#include "compiler/base/arena.h"
#include "loader/instance/counters.h"

/* Starts zeroed but for .banks. A page is fetched when one of its slots is first asked for. */
struct bank_reader {
	const struct banks *banks;
	struct arena arena;
	int cpus;
	struct counter_page *per_cpu;
	struct cpu_totals *totals;
	uint64_t *debts; /* by CPU: the one from before the first fetch, until that is paid */
	struct counter_page *sums[COUNTER_BANKS_MAX * PAGES_PER_BANK];
};

void bank_reader_free(struct bank_reader *reader);

/* Has each frame that ended before the reader's first call, and none twice. */
int bank_reader_get(struct bank_reader *reader, uint32_t slot, struct counter *value,
		    struct diag *diag);
