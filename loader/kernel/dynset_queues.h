/* The queues by which packets sweep stores (maps/statement.h), as kernel maps.
 *
 * A queue sits in its store's slot of MAP_QUEUES or MAP_SHORT_QUEUES. It is pinned as queue-SLOT
 * only while it has an entry for every element that expires. So one that a killed command left
 * short, or that an earlier build's program passed by, has no pin, and the next command makes it
 * anew. */
#pragma once

#include "loader/kernel/dynsets.h"

#define QUEUE_PIN_PREFIX "queue-"

/* Makes each queue that @places needs and that has no pin, from its store as that is now. */
int dynset_queues_ensure(const struct dynsets *dynsets, const struct statement_places *places);
/* Says that the queue in @slot may lack entries. */
void dynset_queue_unpin(const struct dynsets *dynsets, uint32_t slot);
void dynset_queue_release(const struct dynsets *dynsets, uint32_t slot);

/* Changes a store that is in force, and keeps its queue in step. */
struct dynset_writer {
	const struct dynsets *dynsets;
	uint32_t slot, size;
	int fd, queue_fd; /* the second is negative if there is no whole queue */
	uint64_t n_stale; /* the most entries that the changes have made stale */
};

#define AUTO_DYNSET_WRITER CLEANUP(dynset_writer_close)

/* The writer must be closed even if this fails. */
int dynset_writer_open(struct dynset_writer *writer, const struct dynsets *dynsets, uint32_t slot);
void dynset_writer_close(struct dynset_writer *writer);

/* An element that is there already gets the new expiry, and keeps its bucket and its counts.
 * Returns -E2BIG if the store is full. */
int dynset_writer_put(struct dynset_writer *writer, const struct element_key *key,
		      uint64_t expires_ns);
int dynset_writer_delete(struct dynset_writer *writer, const struct element_key *key);
