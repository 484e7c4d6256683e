/* Changes a tuple space (parts/tuple_space.h).
 *
 * A box belongs to one entry of one tuple's table. A tuple comes with its first box and goes with
 * its last, and one that gains a better result moves forward among the probes. It does not move
 * back when that box goes, which can cost a probe but never an answer. */
#pragma once

#include "compiler/engines/updates/updater.h"

struct tuple_space {
	node_ref first; /* probe, or NODE_NONE; a change may set it */
	uint32_t id;	/* tells it from the ledger's other spaces for as long as it has a box */
};

int tuples_insert(struct updater *updater, struct tuple_space *space, const struct change *box);
int tuples_remove(struct updater *updater, struct tuple_space *space, const struct change *box);

static inline struct tuple_notes *notes_of(const struct updater *updater, node_ref probe)
{
	return (struct tuple_notes *)updater_node(updater, probe) - 1;
}
