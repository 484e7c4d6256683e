/* Attaches the running generation's generated program to each interface. It replaces the static
 * program or, under a dispatcher, runs before it (loader/attach/dispatcher.h).
 *
 * This comes after the swap. From then on, the old generated program sees that another root is in
 * force, and leaves every frame to the static program (loader/instance/fallback.h). So filtering is
 * correct whether this step succeeds, fails or is killed. A failure is only recorded for
 * "status". */
#pragma once

#include "loader/commit/commit.h"

/* @commit must describe the running generation. Whatever it lacks is read from the saved policy.
 * Every swap ends here, so this also frees unused counter banks, and what tracking_settle() does.
 */
void specialise(struct commit *commit);
/* The same, reading everything from the saved policy. */
void specialise_saved(struct session *session);

/* Unpins the programs that are no longer attached. */
void specialise_tidy(const struct session *session);

/* Fills in whether @attachment runs generated code, and if not, why. The reason is in @arena. */
int specialise_describe(const struct session *session, const struct link *link,
			struct xdpcls_attachment *attachment, struct arena *arena,
			struct diag *diag);
