#include "loader/attach/exposure.h"

#include "loader/attach/attached_progs.h"
#include "loader/attach/netns.h"
#include "loader/instance/own_programs.h"

/* Also true for another program that calls the classifier, and for one that cannot be opened. False
 * alarms would teach people to ignore the warning. */
static bool may_run_policy(const struct session *session, const struct link *link)
{
	AUTO_PROGRAM struct own_program program = NO_PROGRAM;
	AUTO_ATTACHED_PROGS struct attached_progs attached_progs = { 0 };
	struct xdp_program *each = NULL;

	if ((link->xdp_id && own_program_open(&program, session, link->xdp_id)) ||
	    attached_progs_read(&attached_progs, session, link, &(struct diag){ 0 }))
		return true;
	while (attached_progs.all && (each = attached_prog_after(attached_progs.all, each)))
		if (program_uses_map(xdp_program__fd(each), session->identity))
			return true;
	return false;
}

static int stop_at_attachment(void *session, uint64_t netns UNUSED, const struct links *links,
			      struct diag *diag UNUSED)
{
	vec_for_each(link, &links->all)
		if (link->has_xdp && may_run_policy(session, link))
			return -EEXIST;
	return 0;
}

void exposure_warn(const struct session *session, struct diag *diag)
{
	if (!session->running)
		return;
	if (session->running->gen_meta.monitors)
		diag_warn(
			diag, NULL,
			"protection is off: the policy only monitors, so nothing is dropped" HELP
			"'xdpcls stats' shows what it would drop; load without --monitor to enforce it");
	if (!netns_visit_all(session, stop_at_attachment, (void *)session, &(struct diag){ 0 }))
		diag_warn(diag, NULL,
			  "instance '%s' is attached to no interface, so nothing is filtered" HELP
			  "run 'xdpcls attach DEV%s'",
			  session->name, session_name_option(session).text);
}
