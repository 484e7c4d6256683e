/* The generator: the instructions of an XDP program that serves one generation. */
#pragma once

#include "compiler/base/arena.h"
#include "compiler/image/image.h"
#include "loader/codegen/link.h"

/* One image as it is published. */
struct program_source {
	const struct image *image;
	/* The mapped union root_value: the header, and behind it the near tables, with slots in
	 * place of counters. */
	const struct root *root;
	const __u32 *slots; /* the counter slot of each of the image's counters */
};

struct program_request {
	struct program_source base;
	/* Its patch, if the root names one. Else the standby of its trial, or all NULL. */
	struct program_source second;
	bool has_frags;
	bool under_dispatcher; /* the static program runs next: see loader/attach/dispatcher.h */
};

/* Fills in @unit, which borrows from @arena. Returns -EOPNOTSUPP and says @why_not if the policy is
 * left to the static program. The reason is a constant or lives in @arena. */
int program_generate(const struct program_request *request, struct arena *arena, struct unit *unit,
		     const char **why_not);
