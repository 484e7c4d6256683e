/* Checks that an interface can send the answers of "synproxy". One that it loses is counted as
 * sent, and cuts its client off. */
#pragma once

#include "loader/sys/links.h"

/* Whether a native program's answers are sure to leave by @link. If not, @why says what is
 * needed. */
bool answers_leave_natively(const struct links *links, const struct link *link, struct diag *why);

/* Warns of each filtered link that may lose answers. @links must come from targets_mark(). */
void answers_warn(const struct links *links, struct diag *diag);
