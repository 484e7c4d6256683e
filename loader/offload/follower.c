/* Keeps a copy of the firewall in an instance.
 *
 * The user's part of the policy is whatever runs. So each reload reads the policy back, replaces
 * the copy in it, and keeps what others have loaded, updated or added meanwhile. The lease runs
 * from the last moment at which the copy was known to be current. It is renewed under the
 * instance's lock, after a look at the policy and the interfaces. */
#include <fcntl.h>
#include <poll.h>
#include <stdatomic.h>
#include <sys/stat.h>

#include "loader/attach/tracking.h"
#include "loader/commit/begin.h"
#include "loader/commit/live_sets.h"
#include "loader/commit/load.h"
#include "loader/kernel/conntrack.h"
#include "loader/kernel/lease.h"
#include "loader/offload/devices.h"
#include "loader/offload/report.h"

#define LEASE_NS (XDPCLS_LEASE_SECONDS * NS_PER_SECOND)
#define LOOK_EVERY_NS (250 * NS_PER_MS)
/* The copy relies only on set elements that outlast a lease by this much. */
#define EXPIRY_MARGIN_NS NS_PER_SECOND
/* After a failed reload, the next waits this long, and this many times as long as that one took. */
#define RETRY_NS NS_PER_SECOND
#define RETRY_FACTOR 4

struct xdpcls_offload {
	struct xdpcls_instance *instance;
	struct xdpcls_offload_opts opts;
	int lock_fd, lease_fd;
	uint32_t identity; /* of the instance, as in a session */
	atomic_bool is_stopped;
	bool monitors, has_warned_of_tc;
	enum {
		LOOKUP_UNTRIED,
		LOOKUP_WORKS,
		LOOKUP_MISSING
	} lookup;

	struct devices devices;
	struct firewall *firewall; /* NULL if it could not be opened */
	bool has_read;		   /* it was read since the last look at the instance */
	struct copy copy;
	uint64_t current_at_ns; /* when the copy was last known to be current */
	uint64_t expires_ns;	/* when a set element that it relies on expires */
	struct diag unread;	/* why there is no copy */

	u128 loaded_text; /* the copy.digest that was loaded last */
	bool must_rebind; /* the interfaces have changed since */
	uint64_t policy;  /* the id of the latest policy that was seen to have that copy */
	uint64_t look_at_ns, retry_at_ns;
	uint64_t failed_generation; /* a reload is tried again at once if another is in force */
	struct diag unloaded;	    /* why the latest reload failed */

	struct report report;
	char problem[sizeof((struct diag){ 0 }.text)];
	bool has_news, is_unreported;
};

/* A stop may come at any moment, so its flag is read after the write. */
static int lease_set(struct xdpcls_offload *offload, struct lease lease, struct diag *diag)
{
	int status =
		lease_write(offload->lease_fd, offload->is_stopped ? (struct lease){ 0 } : lease);

	if (!status && offload->is_stopped)
		status = lease_write(offload->lease_fd, (struct lease){ 0 });
	return status ? system_fail(diag, status, "renew the lease") : 0;
}

static int lease_grant(struct xdpcls_offload *offload, uint64_t digest, struct diag *diag)
{
	const uint64_t end_ns = MIN(offload->current_at_ns + LEASE_NS, offload->expires_ns);

	return lease_set(
		offload,
		(struct lease){ digest && !offload->opts.once ? end_ns : 0, { digest, digest } },
		diag);
}

/* Before a swap, lets the new copy share what is left of the old one's lease. */
static int lease_share(struct xdpcls_offload *offload, uint64_t digest, struct diag *diag)
{
	struct lease lease = lease_read(offload->lease_fd);

	if (lease.end_ns <= monotonic_coarse_ns())
		return lease_grant(offload, digest, diag);
	lease.copy[1] = digest;
	lease.end_ns = MIN(lease.end_ns, offload->expires_ns);
	return lease_set(offload, lease, diag);
}

/* Sets the problem to the text of @cause, which may be empty. A new one ends the lease. */
static void problem_set(struct xdpcls_offload *offload, const struct diag *cause, struct diag *diag)
{
	if (*cause->text)
		lease_write(offload->lease_fd, (struct lease){ 0 });
	if (!strcmp(offload->problem, cause->text))
		return;
	memcpy(offload->problem, cause->text, sizeof(offload->problem));
	offload->report.shown.problem = *cause->text ? offload->problem : NULL;
	offload->has_news = offload->is_unreported = true;
	if (*cause->text)
		diag_warn(diag, NULL, "the firewall is not offloaded until this is cured: %s",
			  cause->text);
}

static bool copy_is_expiring(const struct xdpcls_offload *offload)
{
	return offload->expires_ns < monotonic_coarse_ns() + LEASE_NS;
}

static int copy_read(struct xdpcls_offload *offload, bool verbose, struct diag *diag)
{
	const struct xdpcls_offload_opts *opts = &offload->opts;
	const struct prefilter_options options = {
		.conntrack = offload->lookup != LOOKUP_MISSING,
		.reject_rate = opts->reject_rate,
		.lease_ms = opts->once ? 0 : (LEASE_NS + EXPIRY_MARGIN_NS) / NS_PER_MS,
		.quiet = !verbose,
	};
	const uint64_t start_ns = monotonic_coarse_ns();
	AUTO_SNAPSHOT struct firewall_snapshot snapshot = { 0 };
	struct copy *copy = &offload->copy;

	if (offload->devices.is_shared)
		return diag_fail(
			diag, -EINVAL,
			"instance '%s' also filters in another network namespace, which has another firewall" HELP
			"detach it there, or give each namespace its own instance with --name",
			offload->instance->name);
	if (!offload->firewall)
		TRY(firewall_open(&offload->firewall,
				  &(struct firewall_options){ offload->devices.names.at,
							      offload->devices.names.count,
							      opts->max_bytes },
				  diag));
	offload->has_read = true;
	TRY(firewall_read(offload->firewall, &snapshot, diag));
	offload->current_at_ns = start_ns;
	if (copy->text.length && snapshot.digest == copy->firewall.digest &&
	    !copy_is_expiring(offload))
		return 0;
	copy_free(copy);
	copy->firewall = snapshot;
	snapshot = (struct firewall_snapshot){ 0 };
	TRY(copy_make(copy, options, opts->reject_as_drop, diag));
	offload->expires_ns = copy->summary.first_expiry_ms ?
				      start_ns + copy->summary.first_expiry_ms * NS_PER_MS :
				      UINT64_MAX;
	offload->is_unreported = true;
	offload->retry_at_ns = 0;
	return 0;
}

/* Some kernels track connections, but cannot tell XDP of them. */
static bool lookup_is_missing(struct xdpcls_offload *offload, struct diag *diag)
{
	AUTO_CONNTRACK_KERNEL struct conntrack_kernel kernel = { 0 };
	struct diag cause = { 0 };

	if (!offload->copy.summary.looks_up || offload->lookup != LOOKUP_UNTRIED)
		return false;
	offload->lookup = conntrack_kernel_open(&kernel, &cause) ? LOOKUP_MISSING : LOOKUP_WORKS;
	if (offload->lookup == LOOKUP_MISSING)
		diag_warn(diag, NULL, "XDP drops only what the firewall drops in every state: %s",
			  cause.text);
	return offload->lookup == LOOKUP_MISSING;
}

/* Cilium and the like serve packets at tc, and no rule of the firewall shows that. */
static void warn_of_tc(struct xdpcls_offload *offload, struct diag *diag)
{
	if (offload->has_warned_of_tc || !offload->copy.firewall.host.has_tc_ingress)
		return;
	offload->has_warned_of_tc = true;
	diag_warn(
		diag, NULL,
		"tc filters or ebtables get packets before the firewall, but not those that XDP drops" HELP
		"if they redirect or translate packets, as Cilium does, accept those in the firewall too");
}

/* Leaves no copy if it fails, and says why in .unread. */
static int copy_refresh(struct xdpcls_offload *offload, struct diag *diag)
{
	const bool verbose = offload->opts.verbose && !offload->identity;
	int status;

	offload->unread = (struct diag){ .warn = verbose ? diag->warn : NULL,
					 .warn_context = diag->warn_context };
	status = copy_read(offload, verbose, &offload->unread);
	if (!status && lookup_is_missing(offload, diag)) {
		copy_free(&offload->copy);
		status = copy_read(offload, verbose, &offload->unread);
	}
	if (!status) {
		warn_of_tc(offload, diag);
		*offload->unread.text = '\0';
		return 0;
	}
	copy_free(&offload->copy);
	offload->expires_ns = UINT64_MAX;
	return status;
}

/* One reload. Starts zeroed. */
struct reload {
	struct saved saved;
	struct policy policy;
	struct compile_options options;
	struct image image;
	uint64_t digest; /* of the copy in .policy */
};

static void reload_free(struct reload *reload)
{
	image_free(&reload->image);
	policy_free(&reload->policy);
	saved_close(&reload->saved);
}

static int own_rules_read(struct reload *reload, const struct session *session,
			  const struct xdpcls_image *rules, struct diag *diag)
{
	const uint64_t running = session_gen_meta(session).policy;

	if (rules)
		return metadata_read(&reload->policy, &reload->options, &rules->inner, diag);
	if (!running)
		return 0;
	TRY(saved_open(&reload->saved, session, running, diag));
	TRY(saved_verify(&reload->saved, session, running, diag));
	TRY(saved_policy_read(&reload->saved, &reload->policy, &reload->options, diag));
	return live_sets_migrate(session, &reload->saved.base->inner, &reload->policy, diag);
}

/* The rules gave their warnings when they were compiled alone, and the copy's are of no use. */
static int reload_compile(struct reload *reload, const struct xdpcls_offload *offload,
			  struct diag *diag)
{
	struct compile_options *options = &reload->options;
	const __auto_type warn = diag->warn;
	int status;

	options->unleased = offload->opts.once;
	options->conntrack |= offload->copy.summary.looks_up;
	if (!offload->identity) {
		options->engine = offload->opts.engine ?: options->engine;
		options->max_bytes = offload->opts.max_bytes ?: options->max_bytes;
	}
	diag->warn = NULL;
	status = policy_compile(&reload->policy, options, &reload->image, diag);
	diag->warn = warn;
	return status;
}

/* Puts the copy in force after @rules, or after the running rules if that is NULL. Without @attach
 * it is an update that no rollback undoes. */
static int copy_load(struct xdpcls_offload *offload, struct session *session,
		     const struct xdpcls_image *rules, const struct xdpcls_attach_opts *attach,
		     struct diag *diag)
{
	CLEANUP(reload_free) struct reload reload = { 0 };
	struct load load = { &reload.image, .is_edited = !rules && session->running };

	TRY(own_rules_read(&reload, session, rules, diag));
	TRY(copy_join(&offload->copy, &reload.policy, diag));
	TRY(reload_compile(&reload, offload, diag));
	if (image_offloaded(&reload.image))
		reload.digest = image_offloaded(&reload.image)->value;
	if (attach)
		load.opts = *attach;
	else
		load.opts.monitor = rules ? offload->monitors : session_gen_meta(session).monitors;
	load.kind = load.is_edited && !offload->opts.once ? UPDATE_UNATTENDED : UPDATE_BY_HAND;
	TRY(lease_share(offload, reload.digest, diag));
	TRY(session_load(session, &load, diag));
	offload->loaded_text = offload->copy.digest;
	if (rules && reload.digest)
		devices_warn_of_names(session, &rules->inner, diag);
	offload->policy = session->running->gen_meta.policy;
	offload->must_rebind = false;
	offload->report.digest = reload.digest;
	offload->report.shown.own_rules = image_count_own_rules(&reload.image);
	offload->has_news = offload->is_unreported = true;
	return lease_grant(offload, reload.digest, diag);
}

static void report_update(struct xdpcls_offload *offload, const struct session *session,
			  struct diag *diag)
{
	struct report *report = &offload->report;
	struct diag cause = { 0 };

	if (!offload->is_unreported)
		return;
	offload->is_unreported = false;
	if (!*offload->problem && report_describe(report, &offload->copy, report->digest))
		diag_warn(diag, NULL, "no memory is left to describe the copy");
	else if (report_write(report, session, &cause))
		diag_warn(diag, NULL, "%s", cause.text);
}

static int options_read(struct xdpcls_offload *offload, const struct xdpcls_offload_opts *given,
			struct xdpcls_attach_opts *attach, struct diag *diag)
{
	struct xdpcls_offload_opts *opts = &offload->opts;

	TRY(sized_read(opts, offsetof(struct xdpcls_offload_opts, reserved), given, diag));
	TRY(load_options_read(attach, opts->attach, true, diag));
	if (attach->confirm_within || attach->shadow)
		return diag_fail(diag, -EINVAL,
				 ".confirm_within and .shadow are for xdpcls_load()");
	if (attach->drop_additions && !opts->rules)
		return diag_fail(diag, -EINVAL,
				 "without rules to load, the running sets stay as they are" HELP
				 "give the rules, or leave out --drop-additions");
	if (opts->reject_as_drop && opts->reject_rate)
		return diag_fail(diag, -EINVAL,
				 "--reject-as-drop and --reject-rate exclude each other" HELP
				 "leave one out");
	if (!opts->reject_as_drop)
		opts->reject_rate = opts->reject_rate ?: PREFILTER_REJECT_RATE;
	offload->monitors = attach->monitor;
	offload->report.shown.reject_rate = opts->reject_rate;
	/* The copy drops nothing that the firewall lets in. */
	if (!opts->rules)
		attach->ssh_connection = NULL;
	return opts->rules ? load_check(&opts->rules->inner, diag) : 0;
}

static int first_load(struct xdpcls_offload *offload, struct session *session,
		      const struct xdpcls_attach_opts *attach, struct diag *diag)
{
	const struct xdpcls_offload_opts *opts = &offload->opts;
	int status;

	offload->lock_fd = report_lock(session, diag);
	TRY(offload->lock_fd);
	TRY(devices_find(&offload->devices, session, attach, diag));
	if (!offload->devices.names.count)
		return diag_fail(diag, -EINVAL,
				 "instance '%s' filters no interface here" HELP "add --dev DEV",
				 session->name);
	offload->lease_fd = fcntl(session->maps.fd[MAP_LEASE], F_DUPFD_CLOEXEC, 0);
	if (offload->lease_fd < 0)
		return system_fail(diag, -errno, "open the lease");
	status = copy_refresh(offload, diag);
	if (status && (opts->once || offload->devices.is_shared)) {
		offload->unread.warn = diag->warn;
		offload->unread.warn_context = diag->warn_context;
		*diag = offload->unread;
		return status;
	}
	TRY(copy_load(offload, session, opts->rules, attach, diag));
	offload->identity = session->identity;
	problem_set(offload, &offload->unread, diag);
	report_update(offload, session, diag);
	offload->has_news = false;
	if (opts->once)
		cleanup_close(&offload->lock_fd);
	return 0;
}

static int offload_start(struct xdpcls_offload *offload, const struct xdpcls_offload_opts *opts,
			 struct diag *diag)
{
	AUTO_SESSION struct session session = { 0 };
	struct xdpcls_attach_opts attach = { 0 };
	int status;

	TRY(options_read(offload, opts, &attach, diag));
	TRY(session_begin(&session, offload->instance, SESSION_CREATE, diag));
	status = first_load(offload, &session, &attach, diag);
	if (status && session.created)
		session_erase(&session, &(struct diag){ 0 });
	return status;
}

int xdpcls_offload_open(struct xdpcls_offload **offload, struct xdpcls_instance *instance,
			const struct xdpcls_offload_opts *opts, struct xdpcls_diag *diag)
{
	struct xdpcls_offload *made = calloc(1, sizeof(*made));
	int status;

	if (!made)
		return diag_no_memory(&diag->inner);
	made->instance = instance;
	made->lock_fd = made->lease_fd = -1;
	status = offload_start(made, opts, &diag->inner);
	if (status)
		xdpcls_offload_close(made);
	else
		*offload = made;
	return status;
}

static bool lock_is_lost(const struct xdpcls_offload *offload)
{
	struct stat file;

	return fstat(offload->lock_fd, &file) || !file.st_nlink;
}

/* Fails with -ENOENT once the instance is gone, even if another has taken its name. */
static int instance_hold(struct xdpcls_offload *offload, struct session *session, struct diag *diag)
{
	if (offload->opts.once)
		return diag_fail(diag, -EINVAL, "an offload with .once does not follow");
	TRY(session_begin(session, offload->instance, SESSION_INSPECT, diag));
	if (!session->running || session->identity != offload->identity)
		return diag_fail(diag, -ENOENT, "instance '%s' was unloaded",
				 offload->instance->name);
	if (!lock_is_lost(offload))
		return 0;
	cleanup_close(&offload->lock_fd);
	offload->lock_fd = report_lock(session, diag);
	return MIN(offload->lock_fd, 0);
}

/* Makes the copy again if the instance filters other interfaces than it was made for. */
static int devices_follow(struct xdpcls_offload *offload, const struct session *session,
			  struct diag *diag)
{
	AUTO_DEVICES struct devices now = { 0 };

	TRY(devices_find(&now, session, NULL, diag));
	if (now.digest == offload->devices.digest && now.is_shared == offload->devices.is_shared)
		return 0;
	lease_write(offload->lease_fd, (struct lease){ 0 });
	devices_free(&offload->devices);
	offload->devices = now;
	now = (struct devices){ 0 };
	offload->must_rebind = true;
	firewall_close(&offload->firewall);
	offload->firewall = NULL;
	copy_free(&offload->copy);
	copy_refresh(offload, diag);
	return 0;
}

/* Whether the running policy has the latest copy. */
static bool copy_is_loaded(struct xdpcls_offload *offload, const struct session *session)
{
	CLEANUP(saved_close) struct saved saved = { 0 };
	const uint64_t policy = session->running->gen_meta.policy;
	const struct image_note *copy;

	if (offload->must_rebind || offload->copy.digest != offload->loaded_text)
		return false;
	if (policy == offload->policy)
		return true;
	if (saved_open(&saved, session, policy, &(struct diag){ 0 }))
		return false;
	copy = image_offloaded(&saved.base->inner);
	if (!copy || copy->index || copy->value != offload->report.digest)
		return false;
	offload->policy = policy;
	return true;
}

static int copy_keep_loaded(struct xdpcls_offload *offload, struct session *session,
			    struct diag *cause)
{
	const uint64_t start_ns = monotonic_coarse_ns();
	int status;

	if (offload->monitors && !session->running->gen_meta.monitors)
		return diag_fail(
			cause, -EINVAL,
			"this offload has --monitor, and the policy that was loaded since would enforce the copy" HELP
			"load with --monitor, or start 'xdpcls offload' again without it");
	if (copy_is_loaded(offload, session))
		return lease_grant(offload, offload->report.digest, cause);
	if (start_ns < offload->retry_at_ns &&
	    session->running->generation == offload->failed_generation) {
		*cause = offload->unloaded;
		return -EAGAIN;
	}
	status = copy_load(offload, session, NULL, NULL, cause);
	offload->report.shown.reloads += !status;
	offload->unloaded = *cause;
	offload->failed_generation = session->running->generation;
	offload->retry_at_ns = status ? monotonic_coarse_ns() + RETRY_NS +
						RETRY_FACTOR * (monotonic_coarse_ns() - start_ns) :
					0;
	return status;
}

static int instance_look(struct xdpcls_offload *offload, struct diag *diag)
{
	AUTO_SESSION struct session session = { 0 };
	struct diag cause = { .warn = diag->warn, .warn_context = diag->warn_context };
	int status = instance_hold(offload, &session, &cause);
	const uint64_t generation = session.running ? session.running->generation : 0;

	offload->look_at_ns = monotonic_coarse_ns() + LOOK_EVERY_NS;
	if ((status == -ENOENT && cause.blame == BLAME_INPUT) || status == -EBUSY) {
		diag_record(diag, cause.blame, NULL, "%s", cause.text);
		return status;
	}
	status = status ?: devices_follow(offload, &session, &cause);
	/* A reload would repeat the warnings of the first load. */
	cause.warn = NULL;
	if (!status && *offload->unread.text)
		cause = offload->unread;
	else if (!status && !copy_keep_loaded(offload, &session, &cause))
		*cause.text = '\0';
	problem_set(offload, &cause, diag);
	/* A firewall that is loaded anew may have removed the instance's own table. A reload has
	 * put that back. */
	if (!status && offload->has_read && session.running->generation == generation)
		tracking_repair(&session, diag);
	offload->has_read = false;
	if (session.lock)
		report_update(offload, &session, diag);
	return 0;
}

int xdpcls_offload_step(struct xdpcls_offload *offload, struct xdpcls_diag *diag)
{
	struct pollfd watch = { offload->firewall ? firewall_fd(offload->firewall) : -1, POLLIN };
	uint64_t now_ns = monotonic_coarse_ns();
	bool is_due;

	if (offload->opts.once || offload->is_stopped)
		return offload->opts.once ? diag_fail(&diag->inner, -EINVAL,
						      "an offload with .once does not follow") :
					    0;
	if (now_ns < offload->look_at_ns &&
	    poll(&watch, 1, (int)howmany(offload->look_at_ns - now_ns, NS_PER_MS) + 1) < 0)
		return errno == EINTR ? 0 :
					system_fail(&diag->inner, -errno, "wait for the firewall");
	now_ns = monotonic_coarse_ns();
	is_due = now_ns >= offload->look_at_ns;
	if (offload->firewall ? firewall_changed(offload->firewall) || copy_is_expiring(offload) :
				is_due) {
		if (copy_refresh(offload, &diag->inner))
			problem_set(offload, &offload->unread, &diag->inner);
	} else {
		offload->current_at_ns = now_ns;
	}
	if (is_due || offload->has_read)
		TRY(instance_look(offload, &diag->inner));
	if (!offload->has_news)
		return 0;
	offload->has_news = false;
	return 1;
}

int xdpcls_offload_set_rules(struct xdpcls_offload *offload, const struct xdpcls_image *rules,
			     struct xdpcls_diag *diag)
{
	AUTO_SESSION struct session session = { 0 };

	TRY(load_check(&rules->inner, &diag->inner));
	TRY(instance_hold(offload, &session, &diag->inner));
	TRY(devices_follow(offload, &session, &diag->inner));
	TRY(copy_load(offload, &session, rules, NULL, &diag->inner));
	offload->report.shown.reloads++;
	problem_set(offload, &offload->unread, &diag->inner);
	report_update(offload, &session, &diag->inner);
	return 0;
}

const struct xdpcls_offload_status *xdpcls_offload_describe(struct xdpcls_offload *offload)
{
	struct xdpcls_offload_status *shown = &offload->report.shown;

	shown->leased = !offload->opts.once;
	shown->following = shown->leased && !offload->is_stopped;
	shown->lease_ns =
		shown->leased ? lease_left_ns(offload->lease_fd, offload->report.digest) : 0;
	shown->in_force = shown->lease_ns || !shown->leased;
	return shown;
}

void xdpcls_offload_stop(struct xdpcls_offload *offload)
{
	const int error = errno;

	offload->is_stopped = true;
	/* Without the lock, the lease may be another follower's. */
	if (offload->identity && offload->lock_fd >= 0)
		lease_write(offload->lease_fd, (struct lease){ 0 });
	errno = error;
}

void xdpcls_offload_close(struct xdpcls_offload *offload)
{
	if (!offload)
		return;
	xdpcls_offload_stop(offload);
	cleanup_close(&offload->lock_fd);
	cleanup_close(&offload->lease_fd);
	firewall_close(&offload->firewall);
	copy_free(&offload->copy);
	devices_free(&offload->devices);
	report_free(&offload->report);
	free(offload);
}
