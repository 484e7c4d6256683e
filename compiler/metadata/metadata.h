/* The recipe: what an image keeps beside its text, so that the policy can be read back, changed
 * and compiled again as it was the first time. */
#pragma once

#include "compiler/base/text.h"
#include "compiler/formats/print/print.h"
#include "compiler/image/image.h"
#include "compiler/lower/image_meta.h"
#include "compiler/model/options.h"

/* Fills the catalog's notes and additions. Returns 0 or -ENOMEM. */
int metadata_write(struct image_meta *image_meta, const struct policy *policy,
		   const struct compile_options *options);

/* Reads back the policy of @image and its options. Both borrow from the image. */
int metadata_read(struct policy *policy, struct compile_options *options, const struct image *image,
		  struct diag *diag);

/* The same from the outline of an indexed image: chains have no rules, and indexed sets are empty.
 */
int metadata_read_outline(struct policy *policy, struct compile_options *options,
			  const struct image *image, struct diag *diag);

/* For text that was heard once already, so that its warnings are not repeated. */
int commands_apply_quietly(struct policy *policy, const char *name, const struct text *text,
			   struct diag *diag);

/* Numbers the rules in the order of their text. */
void policy_renumber(struct policy *policy);
