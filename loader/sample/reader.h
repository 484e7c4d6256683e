/* One reader's hold on a slot of maps/sample.h, and its ring buffer.
 *
 * A lock on one byte of the instance's file "readers" says that a slot is taken, so the slot of a
 * killed process is free at once. The data path stops serving it when its lease ends. */
#pragma once

#include "loader/instance/session.h"
#include "maps/sample.h"

/* How long a reader sleeps when its ring is empty. */
#define READER_POLL_MS 10

/* Set .instance and .kind, and zero the rest. */
struct subscription {
	struct xdpcls_instance instance;
	enum reader_kind kind;
	struct readers *readers; /* the mapped table; NULL until a slot is taken */
	struct reader *reader;
	uint32_t index, readers_id;
	int lock_fd, rings_fd, ring_fd;
	struct ring_buffer *ring;
	bool reads_old_log; /* it has no slot, and .readers_id is that of version 0.1's ring */
	uint64_t renewed_ns, checked_ns;
	union {
		struct sample sample;
		struct log_sample log_sample;
	} latest;
};

/* Begins @session, and fails unless a policy is in force. Takes a slot, unless it has one in this
 * very instance. Returns 1 if the slot is new: it is then zeroed and inactive. */
int subscription_check(struct subscription *subscription, struct session *session,
		       struct diag *diag);
/* Whether it is time to call that again, since the instance may have changed. */
bool subscription_is_due(const struct subscription *subscription, uint64_t now_ns);
/* Makes the reader active, and renews its lease. */
void subscription_renew(struct subscription *subscription, uint64_t now_ns);
/* Returns 1 with a record in .latest, or 0 if there is none. */
int subscription_take(struct subscription *subscription, struct diag *diag);
void subscription_end(struct subscription *subscription);

/* Sleeps a little. Returns false if @deadline_ns has passed, or a signal came. */
bool reader_sleep(uint64_t deadline_ns);
/* Turns a time of the data path into one since 1970. */
uint64_t wall_time_ns(uint64_t time_ns);
