/* Implements detach, and unload, which detaches everywhere and removes all state. */
#include "loader/attach/dispatcher.h"
#include "loader/attach/netns.h"
#include "loader/attach/targets.h"
#include "loader/attach/tracking.h"
#include "loader/commit/begin.h"
#include "loader/commit/specialise.h"
#include "loader/instance/generation.h"
#include "loader/interfaces/forwards.h"
#include "loader/sys/faults.h"

static int leave(const struct session *session, const struct link *link, struct diag *diag)
{
	const int removed = attachment_remove(session, link, diag);

	if (removed == -EBUSY && dispatcher_explain(session, link, removed, &(struct diag){ 0 }))
		return diag_system(
			diag, removed,
			"an older libxdp made the dispatcher on %s, and this one can take its programs off only all at once" HELP
			"run 'xdp-loader unload --all %s' first, and load the other programs again",
			link->name, link->name);
	return removed;
}

/* Returns 1 if the instance was on @link, or on its members in its place. Otherwise returns 0. */
static int detach(const struct session *session, const struct links *links, const struct link *link,
		  struct diag *diag)
{
	int removed = leave(session, link, diag);

	for_each_member(member, links, link)
		if (removed >= 0 && member_stands_in(session, link, member))
			removed = leave(session, member, diag);
	return removed;
}

/* Returns as detach() does. */
static int detach_by_name(const struct xdpcls_instance *instance, const char *device,
			  struct xdpcls_diag *diag)
{
	AUTO_SESSION struct session session = { 0 };
	AUTO_LINKS struct links links = { 0 };
	const struct link *link;
	int removed = 0;

	TRY(session_begin(&session, instance, SESSION_REMOVE, &diag->inner));
	TRY(links_read(&links, &diag->inner));
	TRY(links_find(&links, device, &link, &diag->inner));
	if (session.maps.open) {
		removed = detach(&session, &links, link, &diag->inner);
		specialise_tidy(&session);
	}
	if (!removed)
		diag_warn(&diag->inner, NULL, "instance '%s' was not attached to %s", session.name,
			  link->name);
	return removed;
}

/* A detach can break "fwd to": some cards send redirected frames only while they run a program. */
static int forwards_recheck(const struct xdpcls_instance *instance, struct diag *diag)
{
	AUTO_SESSION struct session session = { 0 };
	CLEANUP(saved_close) struct saved saved = { 0 };
	AUTO_LINKS struct links links = { 0 };
	AUTO_LINKS struct links marked = { 0 };

	TRY(session_begin(&session, instance, SESSION_INSPECT, diag));
	if (!session.running)
		return 0;
	TRY(saved_open(&saved, &session, session.running->gen_meta.policy, diag));
	if (!saved.base->inner.forwards.count)
		return 0;
	TRY(saved_verify(&saved, &session, session.running->gen_meta.policy, diag));
	TRY(links_read(&links, diag));
	TRY(targets_mark(&marked, &links, NULL, &session, diag));
	if (forwards_check(&saved.base->inner, &marked, false, diag))
		diag_warn(diag, NULL, "%s", fault_text(diag));
	return 0;
}

int xdpcls_detach(struct xdpcls_instance *instance, const char *device, struct xdpcls_diag *diag)
{
	const int removed = detach_by_name(instance, device, diag);
	struct diag aside = diag->inner;

	if (removed > 0)
		forwards_recheck(instance, &aside);
	return MIN(removed, 0);
}

static int detach_in_namespace(void *session, uint64_t netns UNUSED, const struct links *links,
			       struct diag *diag)
{
	vec_for_each(link, &links->all)
		if (link->has_xdp)
			TRY(leave(session, link, diag));
	return 0;
}

int xdpcls_unload(struct xdpcls_instance *instance, struct xdpcls_diag *diag)
{
	AUTO_SESSION struct session session = { 0 };

	TRY(session_begin(&session, instance, SESSION_REMOVE, &diag->inner));
	if (session.maps.open) {
		TRY(netns_visit_all(&session, detach_in_namespace, &session, &diag->inner));
		/* Empty the root slot, so that a program in an unreachable namespace stops
		 * filtering. */
		TRY(generation_publish(&session.maps, -1, &diag->inner));
	}
	if (session.lock || session.maps.open)
		TRY(tracking_remove(&session, &diag->inner));
	return session_erase(&session, &diag->inner);
}
