/* Writes and reads an image's metadata: the rule handles, options and additions that it keeps
 * beside its text. With them an update can read the policy back, and compile it as before. */
#pragma once

#include "compiler/base/text.h"
#include "compiler/formats/print/print.h"
#include "compiler/image/image.h"
#include "compiler/lower/image_meta.h"
#include "compiler/model/options.h"

/* Fills the notes and additions of @image_meta. Returns 0 or -ENOMEM. */
int metadata_write(struct image_meta *image_meta, const struct policy *policy,
		   const struct compile_options *options);

/* Lists in @image_meta the named sets that have no dynset in @parts. Returns 0 or -ENOMEM. */
int static_sets_write(struct image_meta *image_meta, const struct policy *policy,
		      const struct image *parts);

/* Reads back the policy of @image and its options. Both borrow from the image. */
int metadata_read(struct policy *policy, struct compile_options *options, const struct image *image,
		  struct diag *diag);

/* Reads only the outline of an indexed image: chains have no rules, and indexed sets are empty. */
int metadata_read_outline(struct policy *policy, struct compile_options *options,
			  const struct image *image, struct diag *diag);
/* The same for @text, a part of the outline. */
int metadata_read_declarations(struct policy *policy, struct compile_options *options,
			       const struct image *image, const struct text *text,
			       struct diag *diag);

/* Applies nftables commands without warnings, for text whose warnings were already shown. */
int commands_apply_quietly(struct policy *policy, const char *name, const struct text *text,
			   struct diag *diag);

/* Numbers the rules in the order of their text. */
void policy_renumber(struct policy *policy);
