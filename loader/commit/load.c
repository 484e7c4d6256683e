/* Implements load and attach. After a failure, whatever was attached is detached again. */
#include "loader/commit/load.h"

#include <time.h>

#include "compiler/model/offloaded.h"
#include "loader/attach/exposure.h"
#include "loader/attach/netns.h"
#include "loader/attach/tracking.h"
#include "loader/attach/upgrade.h"
#include "loader/commit/begin.h"
#include "loader/commit/commit.h"
#include "loader/commit/specialise.h"
#include "loader/commit/ssh_lockout.h"
#include "loader/kernel/lease.h"

int load_options_read(struct xdpcls_attach_opts *opts, const struct xdpcls_attach_opts *given,
		      bool loads, struct diag *diag)
{
	TRY(sized_read(opts, offsetof(struct xdpcls_attach_opts, reserved), given, diag));
	if ((unsigned int)opts->mode > XDPCLS_MODE_GENERIC)
		return diag_fail(diag, -EINVAL, "the attach options hold an unknown mode");
	if (!loads && (opts->confirm_within || opts->monitor))
		return diag_fail(diag, -EINVAL,
				 ".confirm_within and .monitor are for xdpcls_load()");
	if (!loads && (opts->drop_additions || opts->shadow))
		return diag_fail(diag, -EINVAL,
				 ".drop_additions and .shadow are for xdpcls_load()");
	return 0;
}

/* A policy on trial never becomes the rollback target. */
static void rollback_prepare(const struct commit *commit, struct diag *diag)
{
	struct gen_meta *gen_meta = &commit->header->gen_meta;

	if (!gen_meta->trial_end_ns) {
		gen_meta->previous = gen_meta->policy;
		gen_meta->previous_monitors = gen_meta->monitors;
		gen_meta->previous_needs = session_gen_meta(&commit->session).needs;
	} else if (!commit->opts.confirm_within) {
		diag_warn(diag, NULL,
			  "this ends the wait for a confirmation, and the new policy stays" HELP
			  "to keep the way back, load with --confirm-within");
	}
	gen_meta->trial_end_ns = 0;
}

static int policy_prepare_new(struct commit *commit, const struct image *image, struct diag *diag)
{
	struct gen_meta *gen_meta;

	commit->image = image;
	TRY(commit_make_header(commit, diag));
	if (commit->kind == UPDATE_BY_HAND)
		rollback_prepare(commit, diag);
	gen_meta = &commit->header->gen_meta;
	gen_meta->policy = commit->header->generation;
	gen_meta->monitors = commit->opts.monitor;
	TRY(commit_assign_slots(commit, image, &commit->slots, diag));
	return saved_write(&commit->session, gen_meta->policy, image, &commit->slots, time(NULL),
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

/* The check runs on the host, which cannot run patches, so a patched policy is compiled whole. */
static int ssh_lockout_try(struct commit *commit, struct diag *diag)
{
	const struct session *session = &commit->session;
	struct xdpcls_image *whole;
	int status;

	if (!commit->saved.is_patched) {
		ssh_lockout_check(commit->opts.ssh_connection, commit->image, commit->header,
				  session, &commit->targets, diag);
		return 0;
	}
	TRY(saved_image_read(session, session->running->gen_meta.policy, &whole, diag));
	status = ssh_lockout_check_unbound(commit->opts.ssh_connection, &whole->inner, session,
					   &commit->targets, diag);
	xdpcls_image_free(whole);
	return status;
}

/* The copy of a firewall suits only the interfaces that it was made for. A follower makes it
 * again. */
static int copy_withdraw(const struct commit *commit, struct diag *diag)
{
	const struct image_note *copy = image_offloaded(commit->image);
	const struct session *session = &commit->session;
	int status = 0;

	vec_for_each(target, &commit->targets.all) {
		if (!copy || target->was_attached)
			continue;
		if (copy->index)
			return diag_fail(
				diag, -EINVAL,
				"the copy of the firewall was not made for %s" HELP
				"run 'xdpcls offload --once --dev %s%s', which keeps your own rules",
				target->link->name, target->link->name,
				session_name_option(session).text);
		status = lease_write(session->maps.fd[MAP_LEASE], (struct lease){ 0 });
	}
	return status ? system_fail(diag, status, "end the lease") : 0;
}

/* A standby or a shadow stays as it was loaded, and would take the new interface for Ethernet. */
static int bare_targets_check(const struct commit *commit, struct diag *diag)
{
	const struct root *header = commit->header;

	if (!commit->session.running ||
	    (!header->gen_meta.trial_end_ns && !header->shadow.has_shadow &&
	     !commit->opts.confirm_within))
		return 0;
	vec_for_each(target, &commit->targets.all)
		if (target->link->is_bare_ip && !target->was_attached)
			return diag_fail(
				diag, -EINVAL,
				"%s has no Ethernet header, and cannot be attached during a trial or beside a shadow" HELP
				"run 'xdpcls attach %s%s' before it starts, or after it ends",
				target->link->name, target->link->name,
				session_name_option(&commit->session).text);
	return 0;
}

static int commit_apply(struct commit *commit, const struct load *load, struct diag *diag)
{
	struct session *session = &commit->session;
	const struct image *image = load->image;

	commit->check = image ? CHECK_ALWAYS : CHECK_ATTACHING;
	TRY(targets_find(&commit->targets, session, &commit->opts, diag));
	TRY(saved_map_ids_write(session, diag));
	TRY(netns_remember(session, diag));
	TRY(upgrade_if_due(session, diag));
	if (load->is_edited) {
		TRY(counter_moves_find(&commit->moves, session, image, diag));
		TRY(policy_prepare_new(commit, image, diag));
	} else if (image) {
		struct carry *carry = &commit->carry;

		TRY(carry_over_load(carry, session, image, commit->opts.drop_additions, diag));
		TRY(policy_prepare_new(commit, carry->image.bytes ? &carry->image : image, diag));
	} else if (session->running) {
		TRY(commit_prepare_saved(commit, session->running->gen_meta.policy, diag));
		TRY(copy_withdraw(commit, diag));
	} else {
		diag_warn(diag, NULL, "no policy is loaded, so every frame passes");
		return commit_join_targets(commit, diag);
	}
	TRY(bare_targets_check(commit, diag));
	if (commit->opts.ssh_connection && !commit->header->gen_meta.monitors)
		TRY(ssh_lockout_try(commit, diag));
	if (!image && !commit->saved.is_patched && binding_equal(commit->header, session->running))
		return commit_join_targets(commit, diag);
	TRY(commit_publish(commit, diag));
	/* The swap is done, so an unreachable namespace must not fail the load. */
	if (image && commit->targets.all.count) {
		struct diag aside = *diag;

		netns_visit_all(session, warn_of_sharing, session, &aside);
	}
	return 0;
}

static void commit_undo(struct commit *commit, struct diag *diag)
{
	struct diag aside = { 0 };
	bool detached = true;

	for (size_t i = 0; i < commit->n_joined; i++) {
		const struct target *target = &commit->targets.all.at[i];

		if (target->was_attached ||
		    attachment_remove(&commit->session, target->link, &aside) >= 0)
			continue;
		diag_warn(diag, NULL, "%s", aside.text);
		detached = false;
	}
	/* A refusal may come after the programs have changed for the lookup. */
	if (commit->session.has_lookup && commit->session.running)
		specialise_saved(&commit->session);
	else
		tracking_settle(&commit->session);
	if (commit->session.created && detached)
		session_erase(&commit->session, &aside);
	commit->session.created = false;
}

static bool sysctl_is_on(const char *path)
{
	AUTO_FCLOSE FILE *file = fopen(path, "re");

	return file && fgetc(file) == '1';
}

static void warn_of_forwarding(const struct image *image, struct diag *diag)
{
	if ((image->summary->flags & IMAGE_ASSUMES_LOCAL) &&
	    (sysctl_is_on("/proc/sys/net/ipv4/ip_forward") ||
	     sysctl_is_on("/proc/sys/net/ipv6/conf/all/forwarding")))
		diag_warn(
			diag, NULL,
			"forwarding is on, and in XDP an input chain also judges forwarded packets" HELP
			"confine it to this host's addresses with --local PREFIX");
}

int session_load(struct session *session, const struct load *load, struct diag *diag)
{
	CLEANUP(commit_free)
	struct commit commit = { .session = *session,
				 .opts = load->opts,
				 .kind = load->kind,
				 .ends_shadow = load->ends_shadow || load->opts.confirm_within,
				 NO_DESCRIPTORS };
	const bool loses_shadow = session->shadow && commit.ends_shadow && !load->ends_shadow;
	const int status = commit_apply(&commit, load, diag);

	session_tidy(&commit.session);
	if (status) {
		commit_undo(&commit, diag);
	} else {
		specialise(&commit);
		exposure_warn(&commit.session, diag);
		if (loses_shadow)
			diag_warn(diag, NULL,
				  "the shadow is discarded, since none runs in a trial");
		if (load->image)
			warn_of_forwarding(load->image, diag);
	}
	*session = commit.session;
	commit.session = (struct session){ 0 };
	return status;
}

static int instance_change(const struct xdpcls_instance *instance, const struct image *image,
			   const struct xdpcls_attach_opts *opts, struct diag *diag)
{
	AUTO_SESSION struct session session = { 0 };
	struct load load = { image };

	TRY(load_options_read(&load.opts, opts, image, diag));
	if (load.opts.shadow)
		return shadow_load(instance, &load, diag);
	TRY(session_begin(&session, instance, SESSION_CREATE, diag));
	TRY(session_load(&session, &load, diag));
	if (image && lease_is_missing(&session.maps, image))
		diag_warn(
			diag, NULL,
			"the tables " OFFLOADED_PREFIX
			"* are a copy of a firewall, and pass everything without a lease" HELP
			"run 'xdpcls offload%s' for a current copy, or take them out of the rules",
			session_name_option(&session).text);
	return 0;
}

int load_check(const struct image *image, struct diag *diag)
{
	if (image->summary->flags & IMAGE_NEAREST)
		return diag_fail(diag, -EINVAL,
				 "an image of nearest matches is no filter" HELP
				 "compile it without .nearest");
	return image_check_runnable(image, diag);
}

int xdpcls_load(struct xdpcls_instance *instance, const struct xdpcls_image *image,
		const struct xdpcls_attach_opts *opts, struct xdpcls_diag *diag)
{
	TRY(load_check(&image->inner, &diag->inner));
	return instance_change(instance, &image->inner, opts, &diag->inner);
}

int xdpcls_attach(struct xdpcls_instance *instance, const struct xdpcls_attach_opts *opts,
		  struct xdpcls_diag *diag)
{
	return instance_change(instance, NULL, opts, &diag->inner);
}
