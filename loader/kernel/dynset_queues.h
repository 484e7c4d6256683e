/* The expiry queues of dynsets, as kernel maps. Packets use them to sweep out expired elements
 * (maps/statement.h).
 *
 * A queue has the same slot in MAP_QUEUES or MAP_SHORT_QUEUES as its dynset has in MAP_DYNSETS. It
 * is pinned as queue-SLOT only while it is complete, with an entry for every element that can
 * expire. A killed command or an older build's program can leave it incomplete. It then has no pin,
 * and the next command rebuilds it. */
#pragma once

#include "loader/kernel/dynsets.h"

#define QUEUE_PIN_PREFIX "queue-"

/* Rebuilds each unpinned queue that @places needs, from the current elements of its dynset. */
int dynset_queues_ensure(const struct dynsets *dynsets, const struct statement_places *places);
/* Marks the queue in @slot as possibly incomplete. */
void dynset_queue_unpin(const struct dynsets *dynsets, uint32_t slot);
void dynset_queue_release(const struct dynsets *dynsets, uint32_t slot);

/* Changes a running dynset, and keeps its queue in sync. */
struct dynset_writer {
	const struct dynsets *dynsets;
	uint32_t slot, size;
	struct dynset dynset;
	int queue_fd;	  /* negative if it has no complete queue of its own */
	uint64_t n_stale; /* upper bound on the queue entries made stale */
};

#define AUTO_DYNSET_WRITER CLEANUP(dynset_writer_close)

/* The writer must be closed even if this fails. */
int dynset_writer_open(struct dynset_writer *writer, const struct dynsets *dynsets, uint32_t slot);
void dynset_writer_close(struct dynset_writer *writer);

/* Adds an element. An existing one gets the new expiry, and keeps its token bucket and its counts.
 * Returns -E2BIG if the dynset is full. */
int dynset_writer_put(struct dynset_writer *writer, const struct element_key *key,
		      uint64_t expires_ns);
int dynset_writer_delete(struct dynset_writer *writer, const struct element_key *key);
