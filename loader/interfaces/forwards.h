/* The devices of "fwd to". A frame that a device does not send is lost after it has been counted.
 */
#pragma once

#include "compiler/image/image.h"
#include "loader/sys/links.h"

/* Gives a device that is gone the index 0, for which the kernel drops the frame. */
void forwards_bind(struct root *root, const struct image *image, const struct links *links);

/* Refuses a device that is missing, or that would lose the frames of a filtered link. @links has
 * been through targets_mark(). With @may_be_gone, a missing one is a warning. */
int forwards_check(const struct image *image, const struct links *links, bool may_be_gone,
		   struct diag *diag);

/* For another namespace than the one that @root is bound in, where an index means another device.
 */
void forwards_warn_elsewhere(const struct root *root, const struct image *image,
			     const struct links *links, struct diag *diag);

/* Returns whether every device is sure to send the frames of a native program. If not, @why says
 * what it takes. */
bool forwards_work_natively(const struct image *image, const struct links *links, struct diag *why);
