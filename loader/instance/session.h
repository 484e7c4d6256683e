/* A session: one command's turn at an instance.
 *
 *   BPFFS/xdp/globals/xdpcls_*     the default instance's shared maps, where "ip link" pins them
 *   BPFFS/xdpcls/NAME/xdpcls_*     those of any other instance
 *   BPFFS/xdpcls/NAME/root-ID      a generation's root, and bank-N, a counter bank
 *   BPFFS/xdpcls/NAME/store-N      a dynamic set or the limits, and ring-0, the log samples
 *   BPFFS/xdpcls/NAME/filled-N     the mark of a slot; occupancy.h
 *   BPFFS/xdpcls/NAME/static-*     a program, as is generated-*; own_programs.h
 *   /run/xdpcls/NAME/              locked during the turn; saved.h says what it holds
 *
 * Only the kernel's root slot says which generation is in force. Everything else is written
 * before the swap and removed after it, so whatever a killed command left can be told apart.
 *
 * While a policy is on trial, the generation before it stays whole in the standby slot. The data
 * path turns to that when the trial runs out, and the next turn makes it the one in force. */
#pragma once

#include "loader/api/handles.h"
#include "loader/kernel/dynsets.h"
#include "loader/sys/clock.h"

#define STATE_ROOT "/run/xdpcls"

/* Starts zeroed. */
struct session {
	const char *name;
	struct path state_directory, own_pins, shared_pins;
	DIR *lock;
	bool log_muted;
	bool created;		/* the instance did not exist before this turn */
	bool recovered;		/* some of its pins were missing */
	struct maps maps;	/* not open if there is no instance */
	uint32_t identity;	/* the id of MAP_ROOT, by which its programs are known */
	struct root *running;	/* the header in force, or NULL */
	struct root *standby;	/* during a trial; NULL if no policy came before */
	uint64_t trial_left_ns; /* when the turn began; 0 if there is no trial */
};

#define AUTO_SESSION CLEANUP(session_end)

void session_end(struct session *session);
/* Returns -ENOENT. */
int session_refuse_unloaded(const struct session *session, struct diag *diag);

/* What loader/commit/begin.c needs to open an instance. The root stays NULL if its slot is empty.
 */
bool session_is_default(const struct session *session);
struct path session_shared_pin(const struct session *session, enum shared_map map);
int session_make_pin_directories(const struct session *session);
int session_read_root(const struct session *session, uint32_t slot, struct root **header,
		      struct diag *diag);
int session_refuse_other_version(const struct session *session, struct diag *diag);

/* All zero if no policy is in force. */
struct gen_meta session_gen_meta(const struct session *session);
bool session_can_go_back(const struct session *session);

/* Returns a descriptor of the running root map. */
int session_open_root(const struct session *session, struct diag *diag);
/* The same for the standby, which must exist. */
int session_open_standby(const struct session *session, struct diag *diag);

/* An id for a new generation, which also serves for the policy that it brings. */
uint64_t session_next_id(const struct session *session);
/* Writes the name by which recovery.h finds the instance. */
void session_sign(const struct session *session, struct root *header);
/* Comes before the slots that occupancy_of() gives for these two are filled. */
int session_mark(const struct session *session, const struct root *header,
		 const struct root *standby, struct diag *diag);
/* Keeps a new root within reach of later turns. It comes before session_publish(). */
int session_pin(const struct session *session, const struct root *header, int root_fd,
		struct diag *diag);
/* Swaps a generation in and takes over @header. If that begins a trial, the running generation
 * becomes the standby. @patch_fd is -1 unless the header names a patch that is not yet in place. */
int session_publish(struct session *session, struct root **header, int root_fd, int patch_fd,
		    struct diag *diag);
/* The same with the tables of the running generation. */
int session_reissue(struct session *session, struct root **header, int patch_fd, struct diag *diag);
/* Swaps in the running generation again, on other terms. */
int session_set_gen_meta(struct session *session, struct gen_meta gen_meta, struct diag *diag);
/* Ends a trial in favour of the standby. It needs no new map or file. */
int session_revert(struct session *session, struct diag *diag);

struct dynsets session_dynsets(const struct session *session);

/* Drops what belongs to any generation but the running one and the standby.
 * The next turn retries a failure. */
void session_tidy(const struct session *session);
/* Removes every pin and file. */
int session_erase(const struct session *session, struct diag *diag);
