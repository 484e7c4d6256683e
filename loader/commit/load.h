/* A load or an attach, for a caller that already holds the instance. */
#pragma once

#include "loader/commit/transaction.h"

struct load {
	const struct image *image; /* NULL: the running policy stays */
	struct xdpcls_attach_opts opts;
	enum update_kind kind;
	bool is_edited; /* .image comes from the running policy, whose sets stay as they are */
	bool ends_shadow;
};

/* Copies and checks a caller's options, for a load or else for an attach. */
int load_options_read(struct xdpcls_attach_opts *opts, const struct xdpcls_attach_opts *given,
		      bool loads, struct diag *diag);
/* Fails unless @image can filter. */
int load_check(const struct image *image, struct diag *diag);
/* If it fails, and the session created the instance, that is removed again. */
int session_load(struct session *session, const struct load *load, struct diag *diag);
/* Loads .image as a shadow (shadow.c). */
int shadow_load(const struct xdpcls_instance *instance, const struct load *load, struct diag *diag);
