/* From a policy to an image. */
#pragma once

#include "compiler/base/text.h"
#include "compiler/image/image.h"
#include "compiler/model/options.h"

int policy_compile(const struct policy *policy, const struct compile_options *options,
		   struct image *image, struct diag *diag);

/* Makes an image for listing and counting only. Its figures and stores are those of @patched, from
 * which @policy differs by a journal. */
int policy_describe(const struct policy *policy, const struct compile_options *options,
		    const struct image *patched, struct image *image, struct diag *diag);

/* Appends a comment that names the options without which a policy's text means something else. */
int options_note_print(struct text *text, const struct compile_options *options, struct diag *diag);
