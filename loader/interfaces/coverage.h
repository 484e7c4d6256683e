/* Checks that a policy's interface names work as written on this namespace's interfaces. All @links
 * must come from targets_mark(). */
#pragma once

#include "compiler/image/image.h"
#include "loader/sys/links.h"

/* Refuses a policy that would judge some frames by the rules for another interface. */
int coverage_check(const struct image *image, const struct links *links, struct diag *diag);
/* Warns of frames that bypass the policy, and of frames that it was not written for. */
void coverage_warn(const struct image *image, const struct links *links, struct diag *diag);

/* Sets @is_seen for each interface class of @image that matches a link with filtered frames. */
void coverage_note_names(bool *is_seen, const struct image *image, const struct links *links);
/* Warns of the interface classes that are not marked in @is_seen. */
void coverage_warn_of_names(const bool *is_seen, const struct image *image, struct diag *diag);
