/* What drivers need for native XDP and do not say, from their sources in Linux 6.1 and 6.12. */
#pragma once

#include "compiler/base/text.h"
#include "loader/sys/driver.h"

/* No driver fits a larger frame, with its headroom, into the one page of a plain program. */
#define SINGLE_BUFFER_MTU_MAX 3498

/* Appends the commands after which the driver takes a native program, if it needs any. Returns
 * false if no command can meet one of its needs. */
bool quirks_add_cure(struct text *commands, const struct link *link, const struct driver *driver);

/* Whether the MTU can be raised past what a plain program takes, so that large frames are lost.
 * Other drivers refuse such a change. */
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
