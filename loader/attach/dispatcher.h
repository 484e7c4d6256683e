/* Runs a generated program under libxdp's dispatcher.
 *
 * A dispatcher cannot swap a program, and Linux 6.12 allows no tail call there. So the static
 * program stays attached, and the generated one runs just before it. A mark, a number that both
 * have in their program metadata, tells the static program that a frame has been judged:
 *
 *   the generated program       cpu_totals.passed_by   the static program
 *   drops or sends the frame                           does not run
 *   passes it                   the mark               clears the mark and passes the frame
 *   does not judge it           0                      judges it
 *
 * Another program may later be put between the two, end the chain, and leave the mark set. No frame
 * escapes that way: each interface has its own generated program and mark, and its next frame meets
 * the generated program first. For this to hold, the static program has the mark only while the
 * generated one is attached, and loses it before that one is removed.
 *
 * Both programs have the same name. A build without generated programs therefore takes them for the
 * two sides of an upgrade (upgrade.h), and removes the generated one when it detaches or upgrades.
 * It cannot handle a third, so an outdated program is removed before the next is added. */
#pragma once

#include "loader/attach/attached_progs.h"

/* These four require that .ours runs under a dispatcher. */

bool dispatcher_is_of_this_build(const struct attached_progs *attached_progs,
				 const struct session *session);
/* Returns why no generated program can join, or NULL. */
const char *dispatcher_obstacle(const struct attached_progs *attached_progs);
/* Whether a program that was generated for the root map @root_id judges frames there. */
bool dispatcher_runs_generated(const struct attached_progs *attached_progs, uint32_t root_id);
/* Call it after dispatcher_remove_generated(). @prog_meta_fd belongs to the new program. */
int dispatcher_add_generated(const struct attached_progs *attached_progs, const struct link *link,
			     int program_fd, int prog_meta_fd, struct diag *diag);

/* Returns whether @error means that the dispatcher on @link cannot change until somebody acts. If
 * so, @diag says what they must do. */
bool dispatcher_explain(const struct session *session, const struct link *link, int error,
			struct diag *diag);

/* Works on any @attached_progs. If the generated program's root is still in force, a frame that is
 * between the two programs may be judged by both. */
int dispatcher_remove_generated(struct attached_progs *attached_progs, const struct link *link,
				struct diag *diag);
