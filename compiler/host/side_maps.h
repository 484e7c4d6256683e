/* Stands in for the kernel's hash map and LPM trie when the walkers run on the host. */
#pragma once

#include "bpf/target/target.h"
#include "compiler/tables/side_index.h"

struct host_side {
	struct host_side_map map; /* must be first: lookups cast it back */
	const struct side_entry *entries;
	struct side_index index;
	bool has_length[LPM_KEY_BITS + 1];
};

/* @side starts zeroed, and @entries must outlive it. */
int host_side_init(struct host_side *side, struct arena *arena, enum side_kind kind,
		   const struct side_entry *entries, size_t count);
