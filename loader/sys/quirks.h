/* Driver requirements for native XDP that no API reports. Taken from Linux 6.1 and 6.12 sources. */
#pragma once

#include "compiler/base/text.h"
#include "loader/sys/driver.h"

/* The largest MTU for a single-buffer program, where frame and headroom must fit in one page. */
#define SINGLE_BUFFER_MTU_MAX 3498

/* Appends any shell commands that the driver needs before it accepts a native program. Returns
 * false if it has a requirement that no command can meet. */
bool quirks_add_cure(struct text *commands, const struct link *link, const struct driver *driver);

/* Whether the driver lets the MTU rise past a single-buffer program's limit, and then loses large
 * frames. Other drivers refuse such a change. */
bool quirks_mtu_is_unchecked(const struct link *link, const struct driver *driver);

/* Whether the card becomes the master of a virtual function, which then runs its program too. */
bool quirks_adopts_function(const struct driver *driver);

/* Whether the kernel picks native mode if none is asked for. Errs on the side of yes. */
bool quirks_runs_native(const struct link *link, const struct driver *driver);

/* Whether a link sends the frames that a native program redirects to it. */
enum sending {
	SENDS_ALWAYS,
	SENDS_WITH_PROGRAM, /* while it runs a native one itself */
	SENDS_WITH_PEER,    /* while its peer has a native program or GRO */
	SENDS_PERHAPS,
	SENDS_NEVER,
};

enum sending quirks_sending(const struct link *link, const struct driver *driver);
