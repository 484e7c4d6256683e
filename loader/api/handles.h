/* What stands behind the public handles that several files share. */
#pragma once

#include "compiler/compile.h"
#include "compiler/formats/read.h"
#include "loader/xdpcls.h"

struct xdpcls_diag {
	struct diag inner;
};

struct xdpcls_image {
	struct image inner;
};

#define INSTANCE_NAME_MAX 32

struct xdpcls_instance {
	char name[INSTANCE_NAME_MAX + 1];
};

/* Reads the policy that @opts ask for, and says how to compile it. */
int policy_prepare(struct policy *policy, struct compile_options *compiling, struct source *source,
		   const struct xdpcls_compile_opts *opts, struct diag *diag);

/* Copies a caller's sized struct, which may be NULL, older or newer, into a zeroed @ours. */
int sized_read(void *ours, size_t our_size, const void *theirs, struct diag *diag);
/* Fills as much of a caller's sized struct as it has room for. */
void sized_write(void *theirs, const void *ours, size_t our_size);
