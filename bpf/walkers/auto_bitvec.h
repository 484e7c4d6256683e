/* Looks a key up in a forest's bit vectors. maps/auto.h describes their layout. */
#pragma once

#include "bpf/walkers/min.h"
#include "maps/auto.h"

/* Points at the fields of the usual rows: in the key (host order), or in a frame (network
 * order). */
struct usual_fields {
	const __u8 *at[USUAL_ROWS];
	bool in_frame;
};

INLINE struct usual_fields usual_fields_of(const struct key *key)
{
	return (struct usual_fields){ .at = {
					      [ROW_L4PROTO] = (const __u8 *)&key->word[KEY_L4PROTO],
					      [ROW_DPORT] = (const __u8 *)&key->word[KEY_DPORT],
					      [ROW_SADDR] = (const __u8 *)&key->word[KEY_SADDR],
					      [ROW_DADDR] = (const __u8 *)&key->word[KEY_DADDR],
					      [ROW_SPORT] = (const __u8 *)&key->word[KEY_SPORT],
				      } };
}

INLINE __u64 trie_next(const struct generation *gen, near_ref trie, __u64 name, __u64 byte)
{
	__u64 entry = (shift_right_64(byte, name) & 0xff) + name * (TRIE_UNIT / sizeof(__u16));

	opaque(entry);
	return near_u16(gen, trie, entry * sizeof(__u16), 0);
}

INLINE void classify_usual_row(const struct generation *gen, near_ref trie, struct probe *probe,
			       const struct usual_fields *usual, enum usual_row row, int n_bytes)
{
	const int step = usual->in_frame ? 1 : -1;
	const __u8 *byte = usual->at[row] + (usual->in_frame ? 0 : n_bytes - 1);
	__u64 name = near_u16(gen, trie, *byte * sizeof(__u16), row * sizeof(struct bitvec_block));

	while (--n_bytes)
		name = trie_next(gen, trie, name, *(byte += step));
	probe->classes[row] = name;
}

INLINE void classify_usual_rows(const struct generation *gen, near_ref trie, struct probe *probe,
				struct usual_fields usual, __u32 n_rows)
{
	classify_usual_row(gen, trie, probe, &usual, ROW_SADDR, 4);
	classify_usual_row(gen, trie, probe, &usual, ROW_DPORT, 2);
	classify_usual_row(gen, trie, probe, &usual, ROW_L4PROTO, 1);
	if (n_rows > ROW_DADDR)
		classify_usual_row(gen, trie, probe, &usual, ROW_DADDR, 4);
	if (n_rows > ROW_SPORT)
		classify_usual_row(gen, trie, probe, &usual, ROW_SPORT, 2);
}

INLINE void classify_row(const struct generation *gen, const struct auto_forest *forest,
			 near_ref trie, struct probe *probe, __u32 index)
{
	const struct bitvec_row *row = &forest->row[index];
	const __u8 *bytes = key_bytes(&probe->key, row->key_offset);
	__u64 name = row->top;

	if (row->n_bytes > 1) {
		if (row->n_bytes > 3)
			name = trie_next(gen, trie, name, bytes[3]);
		if (row->n_bytes > 2)
			name = trie_next(gen, trie, name, bytes[2]);
		name = trie_next(gen, trie, name, bytes[1]);
	}
	probe->classes[index] = trie_next(gen, trie, name, bytes[0]);
}

INLINE __u64 column_match(const struct generation *gen, near_ref column, const struct probe *probe,
			  __u32 n_rows, __u32 most_rows)
{
	__u64 fitting = ~0ULL;

	UNROLLED
	for (__u32 row = 0; row < most_rows; row++) {
		fitting &= *(const __u64 *)near_words(gen, column, probe->classes[row]);
		if (row + 1 >= BITVEC_ROWS_MIN && row + 1 == n_rows)
			break;
	}
	return *(const __u32 *)near_read(gen, column, bitvec_result_index(fitting) * sizeof(__u32));
}

INLINE __u64 partitions_match(const struct generation *gen, const struct auto_forest *forest,
			      near_ref trie, const struct probe *probe, __u64 best, __u32 n_rows,
			      __u32 most_rows)
{
	const __u32 n_partitions = forest->n_partitions;

	UNROLLED
	for (__u32 partition = 0; partition < AUTO_PARTITIONS_MAX; partition++) {
		__u64 class, column;

		compiler_barrier();
		class = probe_class(probe, forest->selector[partition]);
		column =
			near_u16(gen, trie, class * TRIE_UNIT,
				 offsetof(struct bitvec_class, column) + partition * sizeof(__u16));
		best = min_branchless(best,
				      column_match(gen, near_short(gen, column * COLUMN_ALIGN),
						   probe, n_rows, most_rows));
		if (partition + 1 == n_partitions)
			break;
	}
	return best;
}

/* For bit vectors that have only the usual rows. */
INLINE __u64 usual_bitvec_match(const struct generation *gen, const struct auto_forest *forest,
				struct probe *probe, struct usual_fields usual)
{
	const near_ref trie = near_table(gen, forest->trie);
	const __u32 n_rows = forest->n_rows;

	classify_usual_rows(gen, trie, probe, usual, n_rows);
	return partitions_match(gen, forest, trie, probe, forest->miss, n_rows, USUAL_ROWS);
}

/* @is_whole says that the key has its protocol and ports. */
INLINE __u64 bitvec_match(const struct generation *gen, const struct auto_forest *forest,
			  struct probe *probe, __u64 best, bool is_whole)
{
	const near_ref trie = near_table(gen, forest->trie);
	__u32 n_rows = forest->n_rows;

	if (is_whole) {
		classify_usual_rows(gen, trie, probe, usual_fields_of(&probe->key), n_rows);
	} else {
		UNROLLED
		for (__u32 row = 0; row < USUAL_ROWS; row++)
			classify_row(gen, forest, trie, probe, row);
	}
	if (n_rows > USUAL_ROWS) {
		UNROLLED
		for (__u32 row = USUAL_ROWS; row < AUTO_ROWS_MAX; row++) {
			classify_row(gen, forest, trie, probe, row);
			opaque(n_rows);
			if (row + 1 == n_rows)
				break;
		}
	}
	return partitions_match(gen, forest, trie, probe, best, n_rows, AUTO_ROWS_MAX);
}
