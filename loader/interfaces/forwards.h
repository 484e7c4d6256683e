/* Binds and checks the devices of "fwd to". The checks matter because a frame that a device cannot
 * send is counted and then silently lost. */
#pragma once

#include "compiler/image/image.h"
#include "loader/sys/links.h"

/* Writes each device's ifindex into @root. A missing device gets 0, so the kernel drops the
 * frame. */
void forwards_bind(struct root *root, const struct image *image, const struct links *links);

/* Refuses a device that is missing, or that would lose the frames of a filtered link. @links must
 * come from targets_mark(). With @may_be_gone, a missing one is a warning. */
int forwards_check(const struct image *image, const struct links *links, bool may_be_gone,
		   struct diag *diag);

/* Warns if @links are of another namespace than @root was bound in, where an ifindex may mean
 * another device. */
void forwards_warn_elsewhere(const struct root *root, const struct image *image,
			     const struct links *links, struct diag *diag);

/* Returns whether every device is sure to send the frames of a native program. If not, @why says
 * what is needed. */
bool forwards_work_natively(const struct image *image, const struct links *links, struct diag *why);

/* Whether @port is sure to send the frames of a native program. */
bool port_sends_natively(const struct links *links, const struct link *port);
