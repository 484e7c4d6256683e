/* Whether a policy means on a namespace's interfaces what it says. All @links have been through
 * targets_mark(). */
#pragma once

#include "compiler/image/image.h"
#include "loader/sys/links.h"

/* Refuses a policy that would give some frame the verdict of another interface's. */
int coverage_check(const struct image *image, const struct links *links, struct diag *diag);
/* Warns of frames that pass the policy by, and of those that it was not written for. */
void coverage_warn(const struct image *image, const struct links *links, struct diag *diag);

/* Sets @is_seen for each class of @image whose name fits a link with filtered frames. */
void coverage_note_names(bool *is_seen, const struct image *image, const struct links *links);
/* Warns of the others. */
void coverage_warn_of_names(const bool *is_seen, const struct image *image, struct diag *diag);
