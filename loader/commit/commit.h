/* A change: a new generation on its way into force.
 *
 * All that can fail comes before the swap: the generation is built and saved, then the devices
 * are attached, and only then is it published. */
#pragma once

#include "loader/attach/attach.h"
#include "loader/attach/binding.h"
#include "loader/commit/carry_over.h"
#include "loader/commit/patching.h"
#include "loader/commit/transaction.h"
#include "loader/instance/generation.h"
#include "loader/instance/saved.h"

/* Starts zeroed, but for its descriptors. */
struct commit {
	struct session session;
	struct targets targets;
	struct xdpcls_attach_opts opts;
	enum binding_check check;
	size_t n_joined;	   /* the targets before this one have been dealt with */
	const struct image *image; /* of the generation to publish, or NULL */
	enum update_kind kind;
	struct saved saved;
	struct carry carry;
	struct counter_moves moves;
	struct slots slots;
	struct root *header;
	int root_fd, patch_fd;
	struct patch patch;
	struct slots patch_slots;
};

#define NO_DESCRIPTORS .root_fd = -1, .patch_fd = -1

void commit_free(struct commit *commit);
int commit_make_header(struct commit *commit, struct diag *diag);
/* Leaves alone the slots of the running policy, and those of the one that the new terms go back to,
 * so that its counters last. */
int commit_assign_slots(const struct commit *commit, const struct image *image, struct slots *slots,
			struct diag *diag);
/* A saved policy keeps its files and its counters, and is bound to the interfaces as they are now.
 */
int commit_prepare_saved(struct commit *commit, uint64_t policy, struct diag *diag);
/* The same, once .saved is open and verified. */
int commit_prepare_opened(struct commit *commit, uint64_t policy, struct diag *diag);
int commit_stage_patch(struct commit *commit, struct diag *diag);
int commit_join_targets(struct commit *commit, struct diag *diag);
int commit_publish(struct commit *commit, struct diag *diag);
