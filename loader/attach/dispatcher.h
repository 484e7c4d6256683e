/* A generated program under libxdp's dispatcher.
 *
 * A dispatcher cannot swap a program, and Linux 6.12 allows no tail call there. So the static
 * program stays, and the generated one runs just before it:
 *
 *   the generated program       cpu_totals.passed_by   the static program
 *   drops or sends the frame                           does not run
 *   passes it                   their mark             clears the mark and passes the frame
 *   leaves it alone             0                      judges it
 *
 * Somebody may later put a program between the two, which ends the chain and leaves the mark set.
 * That lets no frame through: each interface has its own generated program and its own mark, and
 * the next frame there meets the generated program first. So the static program has the mark for as
 * long as the generated one uses it, and loses it before that one leaves.
 *
 * Both have one name. A build that knows no generated programs therefore takes them for the two
 * sides of a hand-over (takeover.h), and removes the generated one when it detaches or takes over.
 * It knows no third, so an outdated program leaves before the next one joins. */
#pragma once

#include "loader/attach/attached_progs.h"

/* These four are for @attached_progs that have .ours under a dispatcher. */

bool dispatcher_is_of_this_build(const struct attached_progs *attached_progs);
/* Returns why no generated program can join, or NULL. */
const char *dispatcher_obstacle(const struct attached_progs *attached_progs);
/* Whether a program that was generated for the root map @root_id judges frames there. */
bool dispatcher_runs_generated(const struct attached_progs *attached_progs, uint32_t root_id);
/* Comes after dispatcher_remove_generated(). @prog_meta_fd is the new program's. */
int dispatcher_add_generated(const struct attached_progs *attached_progs, const struct link *link,
			     int program_fd, int prog_meta_fd, struct diag *diag);

/* Returns whether @error means that the dispatcher on @link cannot change until somebody acts. If
 * so, @diag says what they must do. */
bool dispatcher_explain(const struct session *session, const struct link *link, int error,
			struct diag *diag);

/* For any @attached_progs. If the program's root is still in force, a frame that is between the two
 * programs may be judged by both. */
int dispatcher_remove_generated(struct attached_progs *attached_progs, const struct link *link,
				struct diag *diag);
