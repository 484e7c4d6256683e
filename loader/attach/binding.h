/* Binding: maps a policy's interface names to the ifindexes that packets arrive with. */
#pragma once

#include "loader/attach/targets.h"

/* When to refuse a policy that does not fit the interfaces. They may have changed under the running
 * policy, and that must not block a ban or a rollback. So if a policy is not checked, its faults
 * are only warnings. */
enum binding_check {
	CHECK_IF_NEW, /* if it asks more of the interfaces than the running policy does */
	CHECK_ALWAYS,
	CHECK_ATTACHING, /* always, but a "fwd to" device may have gone since the load */
	CHECK_NEVER,
};

/* Gives every interface the same @entry. */
void binding_fill(struct root *root, uint16_t entry);

/* Binds the interfaces that exist now. The loopback, unless the instance is attached to it, gets
 * the image's default entry. So does any unknown ifindex, unless it can only be a new member of a
 * filtered master. */
int binding_make(struct root *root, const struct image *image, const struct session *session,
		 const struct targets *targets, enum binding_check check, struct diag *diag);
/* The same for a patch. It does not repeat what binding the base image has reported. */
int binding_make_for_patch(struct root *root, const struct image *patch,
			   const struct session *session, const struct targets *targets,
			   enum binding_check check, struct diag *diag);

bool binding_equal(const struct root *a, const struct root *b);
