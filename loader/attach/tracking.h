/* Gives an instance what a policy that tests connection state needs: the static program that has
 * the lookup, and its own table (own_table.h) in each namespace where it filters.
 *
 * Both come before the swap. They stay while the policy is in force or kept for a rollback, so that
 * going back finds its connections tracked. The program with the lookup counts as another build, so
 * upgrade.h puts it in place, and takes it away, with no gap. */
#pragma once

#include "compiler/image/image.h"
#include "loader/instance/session.h"

/* Returns a set of enum need. */
unsigned int image_needs(const struct image *image);

/* Call it before the header for @image is made, since it may publish the running policy again.
 * @attaches says that the command may attach in this namespace. */
int tracking_prepare(struct session *session, const struct image *image, bool attaches,
		     struct diag *diag);
/* Takes away what is no longer needed. After a failure the next swap tries again. */
void tracking_settle(struct session *session);
/* Puts back a table that somebody has removed, and says so. */
void tracking_repair(const struct session *session, struct diag *diag);
/* Warns of whatever keeps the policy in force from knowing a packet's state. */
void tracking_warn(const struct session *session, struct diag *diag);
/* Removes the tables, for an unload. */
int tracking_remove(const struct session *session, struct diag *diag);
