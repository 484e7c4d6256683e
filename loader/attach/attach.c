#include "loader/attach/attach.h"

#include <linux/if_link.h>

#include "loader/attach/dispatcher.h"
#include "loader/attach/dispatcher_pins.h"
#include "loader/attach/mtu.h"
#include "loader/instance/own_programs.h"
#include "loader/kernel/prog_meta.h"
#include "loader/sys/quirks.h"
#include "loader/sys/realtime.h"

#define ETHERNET_MTU 1500

static enum xdpcls_mode attached_progs_mode(const struct attached_progs *attached_progs)
{
	return xdp_multiprog__attach_mode(attached_progs->all) == XDP_MODE_SKB ?
		       XDPCLS_MODE_GENERIC :
		       XDPCLS_MODE_NATIVE;
}

int attachment_find(const struct session *session, const struct link *link,
		    struct xdpcls_attachment *attachment, struct diag *diag)
{
	AUTO_ATTACHED_PROGS struct attached_progs attached_progs = { 0 };

	if (link->has_xdp)
		TRY(attached_progs_read(&attached_progs, session, link, diag));
	if (!attached_progs.ours)
		return 0;
	*attachment = (struct xdpcls_attachment){
		.ifindex = link->ifindex,
		.program_id = xdp_program__id(attached_progs.ours),
		.mode = attached_progs_mode(&attached_progs),
		.multi_buffer = !strcmp(xdp_program__name(attached_progs.ours), PROGRAM_FRAGS),
		.dispatcher = !xdp_multiprog__is_legacy(attached_progs.all),
	};
	memcpy(attachment->device, link->name, sizeof(attachment->device));
	return 1;
}

static int refuse_busy(const struct link *link, const struct xdp_program *holder, struct diag *diag)
{
	const char *name = xdp_program__name(holder);
	bool is_kin = !strncmp(name, PROGRAM_PLAIN, strlen(PROGRAM_PLAIN));

	return diag_system(
		diag, -EBUSY,
		"%s is busy: it runs the XDP program '%s' (id %u)%s, with no dispatcher to share it" HELP
		"load that program through libxdp (xdp-loader), or remove it with its own tool or 'xdp-loader unload --all %s'",
		link->name, name, xdp_program__id(holder),
		is_kin ? " of another xdpcls instance" : "", link->name);
}

/* The kernel refuses a program on a device below one that has XDP, or on a bond whose member
 * has. */
static int check_stack(const struct links *links, const struct link *link, struct diag *diag)
{
	vec_for_each(other, &links->all) {
		const bool is_above =
			other->ifindex == link->master ||
			(other->kind != LINK_OPENVSWITCH && links_parent(links, other) == link);

		if (other->has_xdp &&
		    (is_above || (link->kind == LINK_BOND && other->master == link->ifindex)))
			return diag_system(
				diag, -EEXIST,
				"%s has an XDP program, so %s, which is %s it, cannot take one" HELP
				"detach from %s first",
				other->name, link->name, is_above ? "below" : "above", other->name);
	}
	return 0;
}

/* Returns 1 if the instance is already on @link, 0 if it can attach, or a negative errno. */
static int check_room(const struct session *session, const struct links *links,
		      const struct link *link, enum xdpcls_mode mode, struct diag *diag)
{
	AUTO_ATTACHED_PROGS struct attached_progs attached_progs = { 0 };

	if (!link->is_ethernet && !link->is_bare_ip)
		return diag_fail(
			diag, -EINVAL,
			"%s is no Ethernet, tun or WireGuard interface, so xdpcls cannot read its packets" HELP
			"attach to the Ethernet interface that carries them, or filter %s with nftables",
			link->name, link->name);
	if (link->has_xdp)
		TRY(attached_progs_read(&attached_progs, session, link, diag));
	if (!attached_progs.all || !attached_prog_after(attached_progs.all, NULL))
		return check_stack(links, link, diag);
	if (!attached_progs.ours && xdp_multiprog__is_legacy(attached_progs.all) &&
	    !dispatcher_is_abandoned(&attached_progs))
		return refuse_busy(link, attached_prog_after(attached_progs.all, NULL), diag);
	if (mode != XDPCLS_MODE_ANY && mode != attached_progs_mode(&attached_progs))
		return diag_system(
			diag, -EEXIST,
			"%s already runs XDP in %s mode, and a change of mode has a gap" HELP
			"leave --mode out, or detach first",
			link->name, mode == XDPCLS_MODE_NATIVE ? "generic" : "native");
	return attached_progs.ours != NULL;
}

int attachment_plan(const struct session *session, const struct links *links, struct target *target,
		    struct diag *diag)
{
	const struct link *link = target->link;
	const int status = check_room(session, links, link, target->mode, diag);

	TRY(status);
	target->was_attached = status;
	if (link->xdp_id) {
		target->is_generic = link->xdp_is_generic;
	} else if (target->mode == XDPCLS_MODE_ANY) {
		const struct driver driver = driver_of(link);

		target->is_generic = !quirks_runs_native(link, &driver);
	} else {
		target->is_generic = target->mode == XDPCLS_MODE_GENERIC;
	}
	target->needs_frags = link->mtu > SINGLE_BUFFER_MTU_MAX;
	if (!target->was_attached && !target->is_generic)
		mtu_plan(links, target, diag);
	return 0;
}

/* libbpf omits the name if its probe for names failed. No command would recognise such a
 * program. */
static int check_named(int program_fd)
{
	struct bpf_prog_info info = { 0 };
	uint32_t size = sizeof(info);

	TRY(bpf_obj_get_info_by_fd(program_fd, &info, &size));
	return *info.name ? 0 : -ENOMEM;
}

/* libxdp wants the object unloaded, since it loads it one way for a dispatcher and another for
 * a plain attach. */
static int attach_program(const struct session *session, const struct link *link, const char *name,
			  enum xdp_attach_mode mode, int prog_meta_fd, struct diag *diag)
{
	AUTO_OBJECT struct bpf_object *object = NULL;
	DECLARE_LIBXDP_OPTS(xdp_program_opts, opts, .prog_name = name);
	struct xdp_program *program;
	int status;

	TRY(object_open_as(&object, session->has_lookup, name, session->shared_pins.text, diag));
	TRY(prog_meta_give(object, prog_meta_fd));
	opts.obj = object;
	program = xdp_program__create(&opts);
	TRY((int)libxdp_get_error(program));
	status = xdp_program__set_xdp_frags_support(program, !strcmp(name, PROGRAM_FRAGS));
	if (!status)
		status = xdp_program__attach(program, (int)link->ifindex, mode, 0);
	if (!status && (status = check_named(xdp_program__fd(program))))
		xdp_program__detach(program, (int)link->ifindex, mode, 0);
	xdp_program__close(program);
	return status;
}

/* Drivers do not agree on an errno for a frame that is too large. */
static bool may_mean_mtu(const struct link *link, int error)
{
	if (strstr(libraries_kernel_complaint(), "does not support XDP in native mode"))
		return false;
	return error == -ERANGE ||
	       (link->mtu > ETHERNET_MTU && (error == -EINVAL || error == -EOPNOTSUPP));
}

/* Collects the commands that the drivers of @link's ports need. Returns whether they meet every
 * need. */
static bool cure_find(struct text *commands, const struct links *links, const struct link *link)
{
	for_each_port(port, links, link) {
		const struct driver driver = driver_of(port);

		if (!quirks_add_cure(commands, port, &driver))
			return false;
	}
	return commands->length && !commands->failed;
}

static int explain_refusal(const struct links *links, const struct target *target, int error,
			   struct diag *diag)
{
	const char *complaint = libraries_kernel_complaint();
	const char *reason = *complaint ? complaint : strerror(-error);
	const bool is_by_driver =
		target->mode != XDPCLS_MODE_GENERIC && (error == -EINVAL || error == -EOPNOTSUPP);
	const struct link *link = target->link;
	AUTO_TEXT struct text commands = { 0 };

	if (is_by_driver && cure_find(&commands, links, link))
		return diag_system(diag, error,
				   "the driver of %s refuses a native program: %s" HELP
				   "run '%s', or use --mode generic",
				   link->name, reason, commands.at);
	if (may_mean_mtu(link, error))
		return diag_system(diag, error,
				   "cannot attach to %s, whose MTU is %u: %s" HELP
				   "lower the MTU (of both ends of a veth), or use --mode generic",
				   link->name, link->mtu, reason);
	if (error == -EBUSY || error == -EEXIST)
		return diag_system(diag, error,
				   "cannot attach to %s, which is busy: %s" HELP
				   "'xdp-loader status %s' shows what holds it",
				   link->name, reason, link->name);
	if (*complaint || is_by_driver)
		return diag_system(diag, error,
				   "cannot attach to %s: %s" HELP
				   "--mode generic works with any driver",
				   link->name, reason);
	return system_fail(diag, error, "attach to %s", link->name);
}

int attachment_add(const struct session *session, const struct links *links,
		   const struct target *target, struct diag *diag)
{
	static const enum xdp_attach_mode modes[] = { [XDPCLS_MODE_ANY] = XDP_MODE_UNSPEC,
						      [XDPCLS_MODE_NATIVE] = XDP_MODE_NATIVE,
						      [XDPCLS_MODE_GENERIC] = XDP_MODE_SKB };
	AUTO_ATTACHED_PROGS struct attached_progs attached_progs = { 0 };
	AUTO_CLOSE int prog_meta_fd = -1;
	const struct link *link = target->link;
	enum xdpcls_mode mode = target->mode;
	bool needs_frags = target->needs_frags;
	int status = 0;

	TRY(attached_progs_read(&attached_progs, session, link, diag));
	if (attached_progs.ours)
		return 0;
	TRY(realtime_check(diag));
	if (attached_progs.all && attached_prog_after(attached_progs.all, NULL))
		mode = attached_progs_mode(&attached_progs);
	if (dispatcher_is_abandoned(&attached_progs))
		TRY(dispatcher_remove_abandoned(&attached_progs, link, diag));
	TRY(dispatcher_remove_generated(&attached_progs, link, diag));
	prog_meta_fd = prog_meta_new(session_build(session), diag);
	TRY(prog_meta_fd);
	if (!needs_frags) {
		status = attach_program(session, link, PROGRAM_PLAIN, modes[mode], prog_meta_fd,
					diag);
		needs_frags = may_mean_mtu(link, status);
	}
	if (needs_frags)
		status = attach_program(session, link, PROGRAM_FRAGS, modes[mode], prog_meta_fd,
					diag);
	if (!status)
		return 0;
	status = explain_refusal(links, target, status, diag);
	/* The attach may have succeeded, with only the kernel's reply lost. */
	attachment_remove(session, link, &(struct diag){ 0 });
	return status;
}

int attachment_remove(const struct session *session, const struct link *link, struct diag *diag)
{
	AUTO_ATTACHED_PROGS struct attached_progs attached_progs = { 0 };
	struct xdp_program *programs[3];
	size_t count = 0;
	int status;

	TRY(attached_progs_read(&attached_progs, session, link, diag));
	if (attached_progs.generated)
		programs[count++] = attached_progs.generated;
	if (attached_progs.ours)
		programs[count++] = attached_progs.ours;
	if (attached_progs.new_prog)
		programs[count++] = attached_progs.new_prog;
	if (!count)
		return 0;
	status = attached_progs_detach(&attached_progs, programs, count, link, diag);
	/* In Linux 6.1, virtio_net also refuses to remove a program while the MTU is too large. */
	if (status == -EINVAL && !link->xdp_is_generic && link->mtu > SINGLE_BUFFER_MTU_MAX) {
		AUTO_LINKS struct links before = { 0 };

		TRY(mtu_lower(&before, link, diag));
		status = attached_progs_detach(&attached_progs, programs, count, link, diag);
		mtu_restore(&before, diag);
	}
	return status ?: 1;
}

int attachment_replace(const struct link *link, int old_fd, int new_fd, struct diag *diag)
{
	LIBBPF_OPTS(bpf_xdp_attach_opts, opts, .old_prog_fd = old_fd);
	const uint32_t mode = link->xdp_is_generic ? XDP_FLAGS_SKB_MODE : XDP_FLAGS_DRV_MODE;
	const int status =
		bpf_xdp_attach((int)link->ifindex, new_fd, mode | XDP_FLAGS_REPLACE, &opts);

	return status ? system_fail(diag, status, "replace the program on %s", link->name) : 0;
}

static int replace_directly(const struct session *session, const struct link *link,
			    const struct xdp_program *old, struct diag *diag)
{
	AUTO_PROGRAM struct own_program program = NO_PROGRAM;

	TRY(own_program_load_static(&program, session,
				    !strcmp(xdp_program__name(old), PROGRAM_FRAGS), diag));
	return attachment_replace(link, xdp_program__fd(old), program.fd, diag);
}

static int make_dormant(struct session *session, int prog_meta_fd, struct diag *diag)
{
	struct gen_meta gen_meta = session_gen_meta(session);

	if (!session->running)
		return 0;
	TRY(prog_meta_token(prog_meta_fd, &gen_meta.dormant, diag));
	return session_set_gen_meta(session, gen_meta, diag);
}

/* Replaces the old program with this build's. Under a dispatcher, adds it as dormant instead. */
static int new_prog_attach(struct session *session, const struct link *link,
			   const struct attached_progs *attached_progs, struct diag *diag)
{
	AUTO_CLOSE int prog_meta_fd = -1;
	int status;

	if (xdp_multiprog__is_legacy(attached_progs->all))
		return replace_directly(session, link, attached_progs->ours, diag);
	prog_meta_fd = prog_meta_new(session_build(session), diag);
	TRY(prog_meta_fd);
	TRY(make_dormant(session, prog_meta_fd, diag));
	status =
		attach_program(session, link, xdp_program__name(attached_progs->ours),
			       xdp_multiprog__attach_mode(attached_progs->all), prog_meta_fd, diag);
	return status ? system_fail(diag, status, "replace the program on %s", link->name) : 0;
}

/* Makes the old program dormant, and removes it. libxdp runs a new program after an older one of
 * the same name. So a frame that is between the two at the swap is judged twice, and no frame goes
 * unjudged. */
static int hand_over(struct session *session, const struct link *link, struct diag *diag)
{
	AUTO_ATTACHED_PROGS struct attached_progs attached_progs = { 0 };
	AUTO_CLOSE int prog_meta_fd = -1;

	TRY(attached_progs_read(&attached_progs, session, link, diag));
	if (!attached_progs.new_prog)
		return 0;
	prog_meta_fd = prog_meta_open(xdp_program__fd(attached_progs.ours), diag);
	TRY(prog_meta_fd);
	TRY(make_dormant(session, prog_meta_fd, diag));
	return attached_progs_detach(&attached_progs, &attached_progs.ours, 1, link, diag);
}

int attachment_renew(struct session *session, const struct link *link, struct diag *diag)
{
	AUTO_ATTACHED_PROGS struct attached_progs attached_progs = { 0 };
	AUTO_CLOSE int prog_meta_fd = -1;

	/* Finish any hand-over that a killed command began. */
	TRY(hand_over(session, link, diag));
	TRY(attached_progs_read(&attached_progs, session, link, diag));
	TRY(dispatcher_remove_generated(&attached_progs, link, diag));
	if (!attached_progs.ours)
		return 0;
	prog_meta_fd = prog_meta_open(xdp_program__fd(attached_progs.ours), diag);
	TRY(prog_meta_fd);
	if (prog_meta_is_of_build(prog_meta_fd, session_build(session)))
		return 0;
	TRY(new_prog_attach(session, link, &attached_progs, diag));
	return hand_over(session, link, diag);
}
