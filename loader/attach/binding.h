/* Binding: from the interface names of a policy to the indexes that packets arrive with. */
#pragma once

#include "loader/attach/targets.h"

/* The interfaces may have changed under a running policy. That must not stop a ban or a rollback,
 * so where a policy is not checked, its faults are warnings. */
enum binding_check {
	CHECK_IF_NEW, /* if it asks more of the interfaces than the running policy does */
	CHECK_ALWAYS,
	CHECK_ATTACHING, /* the same, but a device to forward to may have gone since the load */
	CHECK_NEVER,
};

/* Gives every interface the same @entry. */
void binding_fill(struct root *root, uint16_t entry);

/* Binds the interfaces that exist now. The loopback, while the instance is not on it, counts as the
 * image's default interface. So does any other index, unless only a new member can bring it. */
int binding_make(struct root *root, const struct image *image, const struct session *session,
		 const struct targets *targets, enum binding_check check, struct diag *diag);
/* Reports only what the binding of the patched image has not. */
int binding_make_for_patch(struct root *root, const struct image *patch,
			   const struct session *session, const struct targets *targets,
			   enum binding_check check, struct diag *diag);

bool binding_equal(const struct root *a, const struct root *b);
