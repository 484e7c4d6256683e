/* Loading and attaching. A failure detaches what it attached. */
#include <time.h>

#include "loader/attach/exposure.h"
#include "loader/attach/netns.h"
#include "loader/attach/upgrade.h"
#include "loader/commit/begin.h"
#include "loader/commit/commit.h"
#include "loader/commit/specialise.h"
#include "loader/commit/ssh_lockout.h"

static int options_read(struct xdpcls_attach_opts *opts, const struct xdpcls_attach_opts *given,
			bool loads, struct diag *diag)
{
	TRY(sized_read(opts, offsetof(struct xdpcls_attach_opts, reserved), given, diag));
	if ((unsigned int)opts->mode > XDPCLS_MODE_GENERIC)
		return diag_fail(diag, -EINVAL, "the attach options hold an unknown mode");
	if (!loads && (opts->confirm_within || opts->monitor))
		return diag_fail(diag, -EINVAL,
				 ".confirm_within and .monitor are for xdpcls_load()");
	if (!loads && opts->drop_additions)
		return diag_fail(diag, -EINVAL, ".drop_additions is for xdpcls_load()");
	return 0;
}

/* A policy on trial is never the one to go back to. */
static int policy_prepare_new(struct change *change, const struct image *image, struct diag *diag)
{
	struct terms *terms;

	change->image = image;
	TRY(change_make_header(change, diag));
	terms = &change->header->terms;
	if (!terms->trial_end_ns) {
		terms->previous = terms->policy;
		terms->previous_monitors = terms->monitors;
	} else if (!change->opts.confirm_within) {
		diag_warn(diag, NULL,
			  "this ends the wait for a confirmation, and the new policy stays" HELP
			  "to keep the way back, load with --confirm-within");
	}
	terms->policy = change->header->generation;
	terms->monitors = change->opts.monitor;
	terms->trial_end_ns = 0;
	TRY(change_assign_slots(change, image, &change->slots, diag));
	return saved_write(&change->session, terms->policy, image, &change->slots, time(NULL),
			   diag);
}

static int warn_of_sharing(void *context, uint64_t netns, const struct links *links,
			   struct diag *diag)
{
	const struct session *session = context;

	vec_for_each(link, &links->all) {
		struct xdpcls_attachment attachment;
		struct diag ignored = { 0 };

		if (netns && attachment_find(session, link, &attachment, &ignored) > 0) {
			diag_warn(
				diag, NULL,
				"instance '%s' also filters %s in another network namespace, which gets this policy too" HELP
				"for a policy in each namespace, give each its own --name",
				session->name, link->name);
			break;
		}
	}
	return 0;
}

/* It is tried on the host, which knows nothing of patches. */
static int lifeline_try(struct change *change, struct diag *diag)
{
	const struct session *session = &change->session;
	AUTO_FREE struct root *header = NULL;
	struct xdpcls_image *whole;
	struct diag aside = { 0 };

	if (!change->saved.is_patched) {
		lifeline_check(change->opts.ssh_connection, change->image, change->header, session,
			       &change->targets, diag);
		return 0;
	}
	TRY(saved_image_read(session, session->running->terms.policy, &whole, diag));
	header = root_new(&whole->inner, 0, 0);
	if (header &&
	    !binding_make(header, &whole->inner, session, &change->targets, CHECK_NEVER, &aside))
		lifeline_check(change->opts.ssh_connection, &whole->inner, header, session,
			       &change->targets, diag);
	xdpcls_image_free(whole);
	return header ? 0 : diag_no_memory(diag);
}

static int change_apply(struct change *change, const struct image *image, struct diag *diag)
{
	struct session *session = &change->session;

	change->check = image ? CHECK_ALWAYS : CHECK_ATTACHING;
	TRY(targets_find(&change->targets, session, &change->opts, diag));
	TRY(saved_map_ids_write(session, diag));
	TRY(netns_remember(session, diag));
	TRY(takeover_if_due(session, diag));
	if (image) {
		struct carry *carry = &change->carry;

		TRY(carry_over_load(carry, session, image, change->opts.drop_additions, diag));
		TRY(policy_prepare_new(change, carry->image.bytes ? &carry->image : image, diag));
	} else if (session->running) {
		TRY(change_prepare_saved(change, session->running->terms.policy, diag));
	} else {
		diag_warn(diag, NULL, "no policy is loaded, so every frame passes");
		return change_join_targets(change, diag);
	}
	if (change->opts.ssh_connection && !change->header->terms.monitors)
		TRY(lifeline_try(change, diag));
	if (!image && !change->saved.is_patched && binding_equal(change->header, session->running))
		return change_join_targets(change, diag);
	TRY(change_commit(change, diag));
	/* The swap is done, so a namespace out of reach fails nothing. */
	if (image && change->targets.all.count) {
		struct diag aside = *diag;

		netns_visit_all(session, warn_of_sharing, session, &aside);
	}
	return 0;
}

static void change_undo(struct change *change, struct diag *diag)
{
	struct diag aside = { 0 };
	bool detached = true;

	for (size_t i = 0; i < change->n_joined; i++) {
		const struct target *target = &change->targets.all.at[i];

		if (target->was_attached ||
		    attachment_remove(&change->session, target->link, &aside) >= 0)
			continue;
		diag_warn(diag, NULL, "%s", aside.text);
		detached = false;
	}
	if (change->session.created && detached)
		session_erase(&change->session, &aside);
}

/* With no @image the running policy stays. */
static int instance_change(const struct xdpcls_instance *instance, const struct image *image,
			   const struct xdpcls_attach_opts *opts, struct diag *diag)
{
	CLEANUP(change_free) struct change change = { NO_DESCRIPTORS };
	int status;

	TRY(options_read(&change.opts, opts, image, diag));
	TRY(session_begin(&change.session, instance, SESSION_CHANGE, diag));
	status = change_apply(&change, image, diag);
	session_tidy(&change.session);
	if (status) {
		change_undo(&change, diag);
		return status;
	}
	specialise(&change);
	exposure_warn(&change.session, diag);
	return 0;
}

static bool sysctl_is_on(const char *path)
{
	AUTO_FCLOSE FILE *file = fopen(path, "re");

	return file && fgetc(file) == '1';
}

int xdpcls_load(struct xdpcls_instance *instance, const struct xdpcls_image *image,
		const struct xdpcls_attach_opts *opts, struct xdpcls_diag *diag)
{
	if (image->inner.summary->flags & IMAGE_NEAREST)
		return diag_fail(&diag->inner, -EINVAL,
				 "an image of nearest matches is no filter" HELP
				 "compile it without .nearest");
	TRY(image_check_runnable(&image->inner, &diag->inner));
	TRY(instance_change(instance, &image->inner, opts, &diag->inner));
	if ((image->inner.summary->flags & IMAGE_ASSUMES_LOCAL) &&
	    (sysctl_is_on("/proc/sys/net/ipv4/ip_forward") ||
	     sysctl_is_on("/proc/sys/net/ipv6/conf/all/forwarding")))
		diag_warn(
			&diag->inner, NULL,
			"forwarding is on, and in XDP an input chain also judges forwarded packets" HELP
			"confine it to this host's addresses with --local PREFIX");
	return 0;
}

int xdpcls_attach(struct xdpcls_instance *instance, const struct xdpcls_attach_opts *opts,
		  struct xdpcls_diag *diag)
{
	return instance_change(instance, NULL, opts, &diag->inner);
}
