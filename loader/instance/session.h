/* A session is one command's exclusive access to an instance: the lock and the open maps.
 *
 *   BPFFS/xdp/globals/xdpcls_*  the default instance's shared maps, where "ip link" pins them
 *   BPFFS/xdpcls/NAME/xdpcls_*  the shared maps of any other instance
 *   BPFFS/xdpcls/NAME/root-ID   a generation's root
 *   BPFFS/xdpcls/NAME/bank-N    a counter bank
 *   BPFFS/xdpcls/NAME/store-N   a dynset: a live set, a meter or the limits
 *   BPFFS/xdpcls/NAME/filled-N  the mark of a filled slot (loader/kernel/occupancy.h)
 *   BPFFS/xdpcls/NAME/static-*  a program, as is generated-* (own_programs.h)
 *   /run/xdpcls/NAME/           locked during the session; saved.h lists its files
 *
 * Only the kernel's root slot says which generation is in force. Everything else is written before
 * the swap and removed after it, so the next command can recognise what a killed one left.
 *
 * While a policy is on trial, the previous generation stays intact in the standby slot. The data
 * path switches to it when the trial expires, and the next session makes that final. With no
 * trial, that slot may hold a shadow (maps/shadow.h). */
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
	bool created;	  /* this session created the instance */
	bool recovered;	  /* some of its pins were missing */
	bool has_lookup;  /* its static programs are those with the conntrack lookup */
	struct maps maps; /* not open if there is no instance */
	struct pools *pools;
	uint32_t identity;	/* the id of MAP_ROOT, which identifies the instance's programs */
	struct root *running;	/* the header in force, or NULL */
	struct root *standby;	/* during a trial; NULL if no policy came before */
	struct root *shadow;	/* or NULL */
	uint64_t trial_left_ns; /* at the start of the session; 0 if there is no trial */
};

#define AUTO_SESSION CLEANUP(session_end)

void session_end(struct session *session);
/* Reports that the instance has no policy, and returns -ENOENT. */
int session_refuse_unloaded(const struct session *session, struct diag *diag);
int session_refuse_no_shadow(const struct session *session, struct diag *diag);

bool session_is_default(const struct session *session);
/* Returns " --name NAME" for advice that quotes a command, or "" for the default instance. */
struct path session_name_option(const struct session *session);

/* Helpers for loader/commit/begin.c. session_read_root() leaves *@header NULL for an empty slot. */
struct path session_shared_pin(const struct session *session, enum shared_map map);
int session_make_pin_directories(const struct session *session);
int session_read_root(const struct session *session, uint32_t slot, struct root **header,
		      struct diag *diag);
int session_refuse_other_version(const struct session *session, struct diag *diag);

/* What the slot ROOT_STANDBY holds: the standby, the shadow or NULL. */
const struct root *session_second(const struct session *session);
/* All zero if no policy is in force. */
struct gen_meta session_gen_meta(const struct session *session);
/* What the policy in force, the one that it can go back to and a shadow need: a set of enum need.
 */
unsigned int session_needs(const struct session *session);
/* The build that the instance's programs should be of. */
uint64_t session_build(const struct session *session);
bool session_can_go_back(const struct session *session);

/* Returns a descriptor of the running root map. */
int session_open_root(const struct session *session, struct diag *diag);
/* The same for session_second(), which must exist. */
int session_open_standby(const struct session *session, struct diag *diag);

/* Returns an id for a new generation. A new policy takes the id of its first generation. */
uint64_t session_next_id(const struct session *session);
/* Writes the instance's name into @header, so that loader/attach/recovery.h can find it. */
void session_write_name(const struct session *session, struct root *header);
/* Marks the slots that these two generations use (occupancy_of()). Call it before filling them. */
int session_mark(const struct session *session, const struct root *header,
		 const struct root *standby, struct diag *diag);
/* Pins a new root, so that later sessions can open it. Call it before session_publish(). */
int session_pin(const struct session *session, const struct root *header, int root_fd,
		struct diag *diag);
/* Swaps a generation in and takes ownership of @header. If that begins a trial, the running
 * generation becomes the standby. @patch_fd is -1 unless the header names a patch that is not yet
 * in place. */
int session_publish(struct session *session, struct root **header, int root_fd, int patch_fd,
		    struct diag *diag);
/* Publishes the running generation's tables again, under a new @header. */
int session_reissue(struct session *session, struct root **header, int patch_fd, struct diag *diag);
/* Publishes the running tables with new metadata, such as another deadline or monitor flag. */
int session_set_gen_meta(struct session *session, struct gen_meta gen_meta, struct diag *diag);
/* Starts the shadow that is in its slot, or ends the present one if *@shadow is NULL. On success it
 * exchanges the two headers. */
int session_set_shadow(struct session *session, struct root **shadow, struct diag *diag);
/* Ends a trial by putting the standby back in force. It needs no new map or file. */
int session_revert(struct session *session, struct diag *diag);

struct dynsets session_dynsets(const struct session *session);

/* Removes the maps, pins and files of all generations except the running one and session_second().
 * If that fails, the next session tries again. */
void session_tidy(const struct session *session);
/* Removes every pin and file. */
int session_erase(const struct session *session, struct diag *diag);
