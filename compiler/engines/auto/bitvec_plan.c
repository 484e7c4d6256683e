/* Divides the boxes (members) into partitions. Each partition has a row in which no interval
 * overlaps more members than fit in a column. The key's interval in that row can then select the
 * one column to read. */
#include "compiler/engines/auto/bitvec.h"

#include "compiler/engines/auto/row_trie.h"

/* A member that spans many intervals is copied into many columns. So a wide member is refused where
 * the intervals already average WIDE_CROWD_MAX members, or the columns would hold little but
 * copies. */
enum {
	WIDE_CROWD_MAX = 50,
	WIDE_INTERVALS = 24
};

struct partitioner {
	struct bitvec *bitvec;
	struct arena *arena;
	uint32_t *left; /* members in no partition yet, in order */
	size_t n_left;
	uint32_t *by_width, *width_ends;
	uint8_t *crowds; /* by interval: how many members overlap it */
	bool *taken;	 /* by member */
};

static struct run run_of(const struct partitioner *partitioner, uint32_t member, unsigned int row)
{
	return partitioner->bitvec->rows.members.at[member].run[row];
}

static void sort_by_width(struct partitioner *partitioner, unsigned int row)
{
	uint32_t n_intervals = partitioner->bitvec->rows.row[row].n_intervals,
		 *ends = partitioner->width_ends;

	memset(ends, 0, (n_intervals + 1) * sizeof(*ends));
	for (size_t i = 0; i < partitioner->n_left; i++) {
		struct run run = run_of(partitioner, partitioner->left[i], row);

		ends[run.hi - run.lo + 1]++;
	}
	for (uint32_t width = 0; width < n_intervals; width++)
		ends[width + 1] += ends[width];
	for (size_t i = 0; i < partitioner->n_left; i++) {
		struct run run = run_of(partitioner, partitioner->left[i], row);

		partitioner->by_width[ends[run.hi - run.lo]++] = partitioner->left[i];
	}
}

static bool has_room(const uint8_t *crowds, struct run run)
{
	uint32_t width = run.hi - run.lo + 1, total = 0;
	uint8_t most = 0;

	for (uint32_t interval = run.lo; interval <= run.hi; interval++) {
		most = MAX(most, crowds[interval]);
		total += crowds[interval];
	}
	return most < COLUMN_BOXES && (width < WIDE_INTERVALS || total < width * WIDE_CROWD_MAX);
}

/* Marks in .taken the members that fit a partition on @row, narrowest first. Returns how many. */
static size_t take_for_row(struct partitioner *partitioner, unsigned int row)
{
	size_t count = 0;

	sort_by_width(partitioner, row);
	memset(partitioner->crowds, 0, partitioner->bitvec->rows.row[row].n_intervals);
	for (size_t i = 0; i < partitioner->n_left; i++) {
		uint32_t member = partitioner->by_width[i];
		struct run run = run_of(partitioner, member, row);

		partitioner->taken[member] =
			partitioner->n_left <= COLUMN_BOXES || has_room(partitioner->crowds, run);
		if (!partitioner->taken[member])
			continue;
		for (uint32_t interval = run.lo; interval <= run.hi; interval++)
			partitioner->crowds[interval]++;
		count++;
	}
	return count;
}

/* Starts a new column wherever the current one would overflow. Needs the partition's .crowds. */
static int cut_columns(struct partitioner *partitioner, struct partition *partition)
{
	uint32_t n_intervals = partitioner->bitvec->rows.row[partition->row].n_intervals;
	uint32_t *arrivals = memset(partitioner->width_ends, 0, n_intervals * sizeof(uint32_t));
	uint32_t held = 0;

	vec_for_each(member, &partition->members)
		arrivals[run_of(partitioner, *member, partition->row).lo]++;
	for (uint32_t interval = 0; interval < n_intervals; interval++) {
		held += arrivals[interval];
		if (interval && held <= COLUMN_BOXES)
			continue;
		TRY(vec_push(partitioner->arena, &partition->column_starts, interval));
		held = partitioner->crowds[interval];
	}
	return 0;
}

static int deal_partition(struct partitioner *partitioner, struct partition *partition)
{
	size_t most = 0, n_left = 0;

	for (unsigned int row = 0;
	     row < partitioner->bitvec->rows.count && most < partitioner->n_left; row++) {
		size_t count = take_for_row(partitioner, row);

		if (count > most) {
			most = count;
			partition->row = row;
		}
	}
	take_for_row(partitioner, partition->row);
	for (size_t i = 0; i < partitioner->n_left; i++) {
		uint32_t member = partitioner->left[i];

		if (partitioner->taken[member])
			TRY(vec_push(partitioner->arena, &partition->members, member));
		else
			partitioner->left[n_left++] = member;
	}
	partitioner->n_left = n_left;
	return cut_columns(partitioner, partition);
}

static int dealer_init(struct partitioner *partitioner, struct bitvec *bitvec, struct arena *arena)
{
	size_t n_members = bitvec->rows.members.count;

	*partitioner = (struct partitioner){
		.bitvec = bitvec,
		.arena = arena,
		.left = arena_new(arena, uint32_t, n_members),
		.n_left = n_members,
		.by_width = arena_new(arena, uint32_t, n_members),
		.width_ends = arena_new(arena, uint32_t, 2 * n_members + 2),
		.crowds = arena_new(arena, uint8_t, 2 * n_members + 1),
		.taken = arena_new(arena, bool, n_members),
	};
	if (!partitioner->left || !partitioner->by_width || !partitioner->width_ends ||
	    !partitioner->crowds || !partitioner->taken)
		return -ENOMEM;
	for (size_t i = 0; i < n_members; i++)
		partitioner->left[i] = i;
	return 0;
}

int bitvec_plan(struct bitvec *bitvec, struct arena *arena, struct selection selection)
{
	struct partitioner partitioner;

	TRY(rows_of_boxes(&bitvec->rows, arena, selection));
	bitvec->trie_bytes = trie_bytes(&bitvec->rows);
	if (bitvec->trie_bytes > TRIE_BYTES_MAX)
		return -EAGAIN;
	TRY(dealer_init(&partitioner, bitvec, arena));
	bitvec->bytes = bitvec->trie_bytes;
	while (partitioner.n_left) {
		struct partition *partition = &bitvec->partition[bitvec->n_partitions];

		if (bitvec->n_partitions++ == AUTO_PARTITIONS_MAX)
			return -EAGAIN;
		TRY(deal_partition(&partitioner, partition));
		bitvec->bytes += partition->column_starts.count * column_bytes(&bitvec->rows);
	}
	return 0;
}
