/* The compiler's entry point: turns a policy into an image. */
#pragma once

#include "compiler/base/text.h"
#include "compiler/image/image.h"
#include "compiler/model/options.h"

int policy_compile(const struct policy *policy, const struct compile_options *options,
		   struct image *image, struct diag *diag);

/* Makes an image of @policy that can list rules and name counters, but cannot filter. It takes its
 * statistics and dynsets from @patched, the image from which @policy differs by a journal. */
int policy_describe(const struct policy *policy, const struct compile_options *options,
		    const struct image *patched, struct image *image, struct diag *diag);

/* Appends a "# load with:" line that lists the options which change the policy's verdicts. */
int options_note_print(struct text *text, const struct compile_options *options, struct diag *diag);
