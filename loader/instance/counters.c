#include "loader/instance/counters.h"

#include "loader/instance/bank_reader.h"

void slots_free(struct slots *slots)
{
	free(slots->at);
	*slots = (struct slots){ 0 };
}

int slots_join(struct slots *slots, struct slots *more, struct diag *diag)
{
	AUTO_SLOTS struct slots moved = *more;
	struct slot *grown;

	*more = (struct slots){ 0 };
	if (!slots->at) {
		*slots = (struct slots){ TAKE_PTR(moved.at), moved.count };
		return 0;
	}
	grown = reallocarray(slots->at, slots->count + moved.count + 1, sizeof(*grown));
	if (!grown)
		return diag_no_memory(diag);
	memcpy(grown + slots->count, moved.at, moved.count * sizeof(*grown));
	*slots = (struct slots){ grown, slots->count + moved.count };
	return 0;
}

/* The running generation's slots, by identity and by number. */
struct slot_index {
	const struct slots *slots;
	uint32_t *buckets; /* positions in .slots; 0 (COUNTER_NOBODY) means empty */
	size_t mask;
	uint8_t *taken; /* a bit for each slot */
};

static uint32_t *slot_index_bucket(const struct slot_index *index, const uint64_t identity[2])
{
	size_t at = (identity[0] ^ identity[1]) & index->mask;

	while (index->buckets[at] &&
	       memcmp(index->slots->at[index->buckets[at]].identity, identity, 16) != 0)
		at = (at + 1) & index->mask;
	return &index->buckets[at];
}

static int slot_index_build(struct slot_index *index, const struct slots *slots,
			    struct arena *arena)
{
	index->slots = slots;
	index->mask = ((size_t)2 << bit_length(slots->count)) - 1;
	index->buckets = arena_new(arena, uint32_t, index->mask + 1);
	index->taken = arena_new(arena, uint8_t, SLOTS_MAX / NBBY);
	if (!index->buckets || !index->taken)
		return -ENOMEM;
	/* If two policies disagree about an identity or a slot, the later one wins. */
	for (size_t i = slots->count; i-- > 1;) {
		uint32_t *bucket = slot_index_bucket(index, slots->at[i].identity);

		if (!*bucket && isclr(index->taken, slots->at[i].number))
			*bucket = i;
		setbit(index->taken, slots->at[i].number);
	}
	return 0;
}

int slots_match(struct slots *slots, const struct image *image, struct diag *diag)
{
	AUTO_SLOTS struct slots known = *slots;
	AUTO_ARENA struct arena scratch = { 0 };
	struct slot_index index;

	*slots = (struct slots){ calloc(image->counters.count, sizeof(*slots->at)),
				 image->counters.count };
	if (!slots->at || slot_index_build(&index, &known, &scratch))
		return diag_no_memory(diag);
	for (size_t i = COUNTER_NOBODY + 1; i < slots->count; i++) {
		const uint32_t found = *slot_index_bucket(&index, image->counters.at[i].identity);

		slots->at[i] = found ? known.at[found] : (struct slot){ .number = SLOTS_MAX };
	}
	return 0;
}

int slots_provide(const struct slots *slots, struct banks *banks, struct diag *diag)
{
	struct bank_set wanted = { 0 };

	for (size_t i = 0; i < slots->count; i++)
		setbit(wanted.bits, slots->at[i].number / COUNTERS_PER_BANK);
	return banks_provide(banks, &wanted, diag);
}

int slots_assign(struct slots *slots, const struct image *image, const struct slots *running,
		 uint32_t first_free, struct banks *banks, struct diag *diag)
{
	CLEANUP(bank_reader_free) struct bank_reader reader = { .banks = banks };
	uint32_t next = MAX(first_free, COUNTER_NOBODY + 1);
	struct slot_index index;

	slots->count = image->counters.count;
	slots->at = calloc(slots->count + 1, sizeof(*slots->at));
	if (!slots->at || slot_index_build(&index, running, &reader.arena))
		return diag_no_memory(diag);

	for (size_t i = COUNTER_NOBODY + 1; i < slots->count; i++) {
		const uint64_t *identity = image->counters.at[i].identity;
		uint32_t kept = *slot_index_bucket(&index, identity);
		struct slot *slot = &slots->at[i];

		if (kept) {
			*slot = running->at[kept];
		} else {
			while (next < SLOTS_MAX && isset(index.taken, next))
				next++;
			if (next >= SLOTS_MAX)
				return diag_fail(diag, -E2BIG,
						 "the old and new policy need over %u counters" HELP
						 "load fewer rules, or unload first",
						 SLOTS_MAX);
			memcpy(slot->identity, identity, sizeof(slot->identity));
			slot->number = next++;
		}
	}
	TRY(slots_provide(slots, banks, diag));
	for (struct slot *slot = slots->at + 1; slot < slots->at + slots->count; slot++)
		if (isclr(index.taken, slot->number))
			TRY(bank_reader_get(&reader, slot->number, &slot->base, diag));
	return 0;
}

int slots_read(const struct slots *slots, const struct banks *banks, struct counter *counts,
	       struct diag *diag)
{
	CLEANUP(bank_reader_free) struct bank_reader reader = { .banks = banks };

	for (size_t i = 0; i < slots->count; i++) {
		TRY(bank_reader_get(&reader, slots->at[i].number, &counts[i], diag));
		counter_subtract(&counts[i], slots->at[i].base);
	}
	return 0;
}

int totals_read(const struct maps *maps, struct cpu_totals **per_cpu, struct diag *diag)
{
	int cpus = libbpf_num_possible_cpus(), status;
	uint32_t key = 0;

	if (cpus <= 0)
		return system_fail(diag, cpus, "count the CPUs in /sys/devices/system/cpu");
	*per_cpu = calloc(cpus, sizeof(**per_cpu));
	if (!*per_cpu)
		return diag_no_memory(diag);
	status = bpf_map_lookup_elem(maps->fd[MAP_TOTALS], &key, *per_cpu);
	return status ? system_fail(diag, status, "read the totals") : cpus;
}

int reason_read(const struct maps *maps, enum reason reason, struct counter *sum, struct diag *diag)
{
	AUTO_FREE struct cpu_totals *per_cpu = NULL;
	const int cpus = totals_read(maps, &per_cpu, diag);

	TRY(cpus);
	for (int cpu = 0; cpu < cpus; cpu++)
		counter_add(sum, per_cpu[cpu].reason[reason]);
	return 0;
}
