#include "loader/attach/dispatcher.h"

#include <xdp/prog_dispatcher.h>

#include "loader/attach/leaks.h"
#include "loader/kernel/prog_meta.h"
#include "maps/root.h"

#define HOLD_ALONE "detach, and attach with LIBXDP_SKIP_DISPATCHER=1 to hold the interface alone"

bool dispatcher_is_of_this_build(const struct attached_progs *attached_progs,
				 const struct session *session)
{
	AUTO_CLOSE int prog_meta_fd = prog_meta_find(xdp_program__fd(attached_progs->ours));

	return prog_meta_fd >= 0 && prog_meta_is_of_build(prog_meta_fd, session_build(session)) &&
	       !attached_progs->new_prog;
}

/* libxdp sorts by priority, and then by name. */
static bool runs_before_generated(const struct xdp_program *program)
{
	const unsigned int priority = xdp_program__run_prio(program);

	return priority == GENERATED_PRIORITY ?
		       strcmp(xdp_program__name(program), PROGRAM_PLAIN) < 0 :
		       priority < GENERATED_PRIORITY;
}

const char *dispatcher_obstacle(const struct attached_progs *attached_progs)
{
	const int others =
		xdp_multiprog__program_count(attached_progs->all) - !!attached_progs->generated;
	const struct xdp_program *each = NULL;

	/* libxdp assumes that an already loaded program has no multi-buffer support. */
	if (!strcmp(xdp_program__name(attached_progs->ours), PROGRAM_FRAGS))
		return "libxdp's dispatcher takes no generated program for multi-buffer frames; " HOLD_ALONE;
	if (others + 1 >= MAX_DISPATCHER_ACTIONS)
		return "libxdp's dispatcher would have no room for another program; remove one, and run 'xdpcls attach'";
	while ((each = attached_prog_after(attached_progs->all, each)) != attached_progs->ours)
		if (each != attached_progs->generated && !runs_before_generated(each))
			return "another program would run between the generated and the static one; give it a priority below 9 or above 10, and run 'xdpcls attach'";
	return NULL;
}

/* libxdp returns EBUSY for a dispatcher of an older version, and can only detach all of its
 * programs at once. */
static int refuse_outdated(const struct attached_progs *attached_progs,
			   const struct session *session, const struct link *link,
			   struct diag *diag)
{
	const int own =
		!!attached_progs->ours + !!attached_progs->new_prog + !!attached_progs->generated;
	const struct path option = session_name_option(session);

	if (xdp_multiprog__program_count(attached_progs->all) > own)
		return diag_fail(
			diag, -EBUSY,
			"an older libxdp made the dispatcher on %s, and this one cannot change it; when a short gap is safe, run 'xdp-loader unload --all %s' and 'xdpcls attach %s%s', and load its other programs again",
			link->name, link->name, link->name, option.text);
	return diag_fail(
		diag, -EBUSY,
		"an older libxdp made the dispatcher on %s, and this one cannot change it; when a short gap is safe, run 'xdpcls detach %s%s' and 'xdpcls attach %s%s'",
		link->name, link->name, option.text, link->name, option.text);
}

bool dispatcher_explain(const struct session *session, const struct link *link, int error,
			struct diag *diag)
{
	AUTO_ATTACHED_PROGS struct attached_progs attached_progs = { 0 };

	if ((error != -EBUSY && error != -E2BIG) ||
	    attached_progs_read(&attached_progs, session, link, &(struct diag){ 0 }) ||
	    !attached_progs.ours || xdp_multiprog__is_legacy(attached_progs.all))
		return false;
	if (error == -EBUSY)
		return refuse_outdated(&attached_progs, session, link, diag);
	return xdp_multiprog__program_count(attached_progs.all) >= MAX_DISPATCHER_ACTIONS &&
	       diag_fail(
		       diag, -E2BIG,
		       "the dispatcher on %s has no room for another program; remove one, and run 'xdpcls attach'",
		       link->name);
}

static uint32_t mark_of(const struct xdp_program *program)
{
	AUTO_CLOSE int prog_meta_fd = program ? prog_meta_find(xdp_program__fd(program)) : -1;

	return prog_meta_fd < 0 ? 0 : prog_meta_mark(prog_meta_fd);
}

static int mark_set(const struct xdp_program *program, uint32_t mark, struct diag *diag)
{
	AUTO_CLOSE int prog_meta_fd = prog_meta_open(xdp_program__fd(program), diag);

	TRY(prog_meta_fd);
	return prog_meta_set_mark(prog_meta_fd, mark, diag);
}

bool dispatcher_runs_generated(const struct attached_progs *attached_progs, uint32_t root_id)
{
	const uint32_t mark = mark_of(attached_progs->generated);

	return mark && mark == mark_of(attached_progs->ours) &&
	       program_uses_map(xdp_program__fd(attached_progs->generated), root_id) > 0;
}

int dispatcher_add_generated(const struct attached_progs *attached_progs, const struct link *link,
			     int program_fd, int prog_meta_fd, struct diag *diag)
{
	struct xdp_program *program;
	uint32_t mark;
	int status;

	TRY(prog_meta_token(prog_meta_fd, &mark, diag));
	TRY(prog_meta_set_mark(prog_meta_fd, mark, diag));
	TRY(mark_set(attached_progs->ours, mark, diag));
	program = xdp_program__from_fd(program_fd);
	status = program ? (int)libxdp_get_error(program) : -ENOMEM;
	if (!status) {
		const struct leaks leaks = leaks_expect();

		/* Without its BTF it would get the default priority, and judge frames again. */
		status = xdp_program__run_prio(program) != GENERATED_PRIORITY ?
				 -ENOMEM :
				 xdp_program__attach(
					 program, (int)link->ifindex,
					 xdp_multiprog__attach_mode(attached_progs->all), 0);
		leaks_close(&leaks, attached_progs->all);
		xdp_program__close(program);
	}
	attached_progs_tidy(attached_progs, link);
	return status ? system_fail(diag, status, "join the dispatcher on %s", link->name) : 0;
}

int dispatcher_remove_generated(struct attached_progs *attached_progs, const struct link *link,
				struct diag *diag)
{
	/* Clear its mark first. If this command is killed, a rollback may bring its root back. */
	if (attached_progs->generated)
		TRY(mark_set(attached_progs->generated, 0, diag));
	if (attached_progs->ours && !xdp_multiprog__is_legacy(attached_progs->all))
		TRY(mark_set(attached_progs->ours, 0, diag));
	return attached_progs->generated ?
		       attached_progs_detach(attached_progs, &attached_progs->generated, 1, link,
					     diag) :
		       0;
}
