/* What an instance keeps in its directory under /run.
 *
 *   policy-ID.image       the image of the policy in force, or of the one before
 *   policy-ID.slots       when it was loaded, and the slot of each of its counters
 *   policy-ID.journal     in place of the image, if the policy is a patched one
 *   policy-ID.base        then a link to the image that the journal starts from
 *   policy-ID.base-slots  and one to that image's slots; the others are the patch's
 *   policy-ID.bank-N      the sums of a freed counter bank, for a rollback to that policy
 *   policy-ID.undo        what has been done to its stores since, if it is the one before; undo.h
 *   maps                  the ids of the shared maps, to find them if their pins are lost
 *   build                 which build of the XDP program is attached
 *   why-static            why the running generation has no generated program
 *   netns-INODE           empty; netns.h */
#pragma once

#include "compiler/update/journal.h"
#include "loader/instance/counter_moves.h"
#include "loader/instance/session.h"

int saved_write(const struct session *session, uint64_t policy, const struct image *image,
		const struct slots *slots, int64_t loaded_at, struct diag *diag);

/* Saves a policy that is @journal over the same image as the running one. */
int saved_write_patched(const struct session *session, uint64_t policy,
			const struct journal *journal, const struct counter_moves *moves,
			const struct slots *slots, int64_t loaded_at, struct diag *diag);

/* A policy as it is saved. Starts zeroed. */
struct saved {
	struct xdpcls_image *base; /* mapped, and unverified at first */
	struct journal journal;
	bool is_patched;
};

/* These fail with -ENODATA if a file is lost or damaged. */
int saved_open(struct saved *saved, const struct session *session, uint64_t policy,
	       struct diag *diag);
int saved_verify(const struct saved *saved, const struct session *session, uint64_t policy,
		 struct diag *diag);
void saved_close(struct saved *saved);
/* Compiles a patched policy, which takes as long as a load. */
int saved_image_read(const struct session *session, uint64_t policy, struct xdpcls_image **image,
		     struct diag *diag);
/* Quicker, but the image may have IMAGE_DESCRIBES. */
int saved_description_read(const struct session *session, uint64_t policy,
			   struct xdpcls_image **image, struct diag *diag);
/* Appends those of the base image's counters in their order, and then any of the patch. */
int saved_slots_read(const struct session *session, uint64_t policy, struct slots *slots,
		     int64_t *loaded_at, struct diag *diag);

/* Reads the whole policy back. It borrows from @saved, which must be verified. */
int saved_policy_read(const struct saved *saved, struct policy *policy,
		      struct compile_options *options, struct diag *diag);

/* While some of a policy's banks are freed, its slots have a name that the first release does not
 * know. That would roll back to them, and drop every frame that has no counter. */
int saved_slots_shelve(const struct session *session, uint64_t policy, bool shelved);
/* These are for the policy to roll back to, and return 0 or a negative errno. */
int saved_sums_write(const struct session *session, uint32_t bank, struct bank_sums *sums);
int saved_sums_read(const struct session *session, uint32_t bank, struct bank_sums *sums);

/* With a @size of 0 there is no file. */
int saved_undo_write(const struct session *session, uint64_t policy, void *bytes, size_t size,
		     struct diag *diag);
/* The caller frees @bytes. */
int saved_undo_read(const struct session *session, uint64_t policy, void **bytes, size_t *size,
		    struct diag *diag);

bool saved_is_gone(const struct session *session, uint64_t policy);
/* Removes the policies that the running terms do not name. */
void saved_prune(const struct session *session);

int saved_build_write(const struct session *session, uint64_t build, struct diag *diag);
/* Gives 0 if none is noted. */
int saved_build_read(const struct session *session, uint64_t *build, struct diag *diag);

/* Notes why the running generation has no generated program, or removes the note for "". */
void saved_reason_write(const struct session *session, char *reason);
/* Returns NULL if none is noted for that generation. The caller frees it. */
char *saved_reason_read(const struct session *session);

int saved_map_ids_write(const struct session *session, struct diag *diag);
int saved_map_ids_read(const struct session *session, uint32_t ids[SHARED_MAPS]);
