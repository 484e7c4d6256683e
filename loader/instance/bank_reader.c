#include "loader/instance/bank_reader.h"

/* Flushing a pending count takes nanoseconds, unless a hypervisor has paused the CPU. */
enum {
	FETCHES_MAX = 100000
};

void bank_reader_free(struct bank_reader *reader)
{
	arena_free(&reader->arena);
}

static int totals_fetch(struct bank_reader *reader)
{
	const uint32_t only = 0;

	return bpf_map_lookup_elem(reader->banks->totals_fd, &only, reader->totals);
}

static int bank_reader_start(struct bank_reader *reader)
{
	const int cpus = libbpf_num_possible_cpus();

	TRY(cpus);
	reader->per_cpu = arena_new(&reader->arena, struct counter_page, cpus);
	reader->totals = arena_new(&reader->arena, struct cpu_totals, cpus);
	reader->pending = arena_new(&reader->arena, uint64_t, cpus);
	if (!reader->per_cpu || !reader->totals || !reader->pending)
		return -ENOMEM;
	TRY(totals_fetch(reader));
	for (int cpu = 0; cpu < cpus; cpu++)
		reader->pending[cpu] = reader->totals[cpu].pending_count & ~PENDING_COUNT_FLUSHING;
	reader->cpus = cpus;
	return 0;
}

static bool is_pending_for(uint64_t pending_count, uint32_t page)
{
	return pending_count && pending_count_slot(pending_count) / COUNTERS_PER_PAGE == page;
}

/* Returns 1 if all pending counts for @page are still pending, so the copy just made does not
 * include them. Returns 0 if the copy may include one. Forgets those that have been flushed. */
static int pending_is_unchanged(struct bank_reader *reader, uint32_t page)
{
	bool is_fetched = false, stand = true;

	for (int cpu = 0; cpu < reader->cpus; cpu++) {
		uint64_t now;

		if (!is_pending_for(reader->pending[cpu], page))
			continue;
		if (!is_fetched)
			TRY(totals_fetch(reader));
		is_fetched = true;
		now = reader->totals[cpu].pending_count;
		stand &= now == reader->pending[cpu];
		if ((now & ~PENDING_COUNT_FLUSHING) != reader->pending[cpu])
			reader->pending[cpu] = 0;
	}
	return stand;
}

static int page_copy(struct bank_reader *reader, uint32_t page)
{
	const uint32_t key = page % PAGES_PER_BANK;

	for (int fetches = 0; fetches < FETCHES_MAX; fetches++) {
		int stand;

		TRY(bpf_map_lookup_elem(reader->banks->fd[page / PAGES_PER_BANK], &key,
					reader->per_cpu));
		stand = pending_is_unchanged(reader, page);
		if (stand)
			return MIN(stand, 0);
	}
	return -EBUSY;
}

static int page_sum(struct bank_reader *reader, uint32_t page)
{
	struct counter_page *sum = arena_new(&reader->arena, struct counter_page, 1);

	if (!sum)
		return -ENOMEM;
	if (!reader->cpus)
		TRY(bank_reader_start(reader));
	TRY(page_copy(reader, page));
	for (int cpu = 0; cpu < reader->cpus; cpu++) {
		const uint64_t pending_count = reader->pending[cpu];

		for (size_t i = 0; i < COUNTERS_PER_PAGE; i++)
			counter_add(&sum->counter[i], reader->per_cpu[cpu].counter[i]);
		if (is_pending_for(pending_count, page))
			counter_add(&sum->counter[pending_count_slot(pending_count) %
						  COUNTERS_PER_PAGE],
				    (struct counter){ 1, pending_count_bytes(pending_count) });
	}
	reader->sums[page] = sum;
	return 0;
}

int bank_reader_get(struct bank_reader *reader, uint32_t slot, struct counter *value,
		    struct diag *diag)
{
	uint32_t page = slot / COUNTERS_PER_PAGE;
	int status = 0;

	*value = (struct counter){ 0 };
	if (!bank_is_open(reader->banks, slot / COUNTERS_PER_BANK))
		return 0;
	if (!reader->sums[page])
		status = page_sum(reader, page);
	if (!reader->sums[page])
		return system_fail(diag, status, "read the counters");
	*value = reader->sums[page]->counter[slot % COUNTERS_PER_PAGE];
	return 0;
}
