/* Lets tests ask a classifier which program it runs. Not part of loader/xdpcls.h. */
#pragma once

#include "loader/codegen/link.h"
#include "loader/xdpcls.h"

/* Valid until the classifier's next swap. */
struct classifier_path {
	/* 0 if generated code runs, and -EOPNOTSUPP if none was asked for or the generator
	 * declined. Any other error is the linker's or the kernel's. */
	int status;
	struct diag why_not;
	struct link_report report;
};

/* Which program judges frames of up to ETH_FRAME_LEN bytes, or longer ones if @has_frags. */
const struct classifier_path *classifier_path(struct xdpcls_classifier *classifier, bool has_frags);

/* Sets the word of maps/conntrack.h that later frames get, across swaps. With 0, as at
 * first, each gets the word of a kernel that has no entries. A classifier never asks the kernel's
 * connection tracking. */
int classifier_set_conntrack(struct xdpcls_classifier *classifier, uint32_t word,
			     struct diag *diag);
