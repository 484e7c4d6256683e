/* Puts the running generation's generated program on each interface: in the static one's place, or
 * before it under a dispatcher (dispatcher.h).
 *
 * This comes after the swap. From the swap on, the program that was generated before finds another
 * root in force and leaves every frame to the static program (fallback.h). So the filter is right
 * whether this succeeds, fails or is killed, and a failure is only noted for "status". */
#pragma once

#include "loader/commit/commit.h"

/* @commit has published the running generation, or has prepared nothing but that. What it lacks is
 * read from the saved policy. Every swap ends here, so this frees the unused counter banks too. */
void specialise(struct commit *commit);
/* The same, all from the saved policy. */
void specialise_saved(struct session *session);

/* Drops the pins of programs that are attached no more. */
void specialise_tidy(const struct session *session);

/* Fills in which program judges the frames of @attachment. Any reason lives in @arena. */
int specialise_describe(const struct session *session, const struct link *link,
			struct xdpcls_attachment *attachment, struct arena *arena,
			struct diag *diag);
