#include "loader/attach/tracking.h"

#include "loader/attach/attached_progs.h"
#include "loader/attach/netns.h"
#include "loader/attach/own_table.h"
#include "loader/attach/upgrade.h"
#include "loader/instance/own_programs.h"
#include "loader/kernel/conntrack.h"
#include "loader/kernel/prog_meta.h"

/* What runs the policy on an interface, from the best to the worst. */
enum runner {
	RUNNER_NONE,
	RUNNER_OURS,   /* of the session's build */
	RUNNER_OTHER,  /* of another build, or attached by another tool */
	RUNNER_CALLER, /* a program that is linked with the classifier */
};

struct survey {
	const struct session *session;
	const struct image *incoming;
	bool attaches;
	enum runner worst;
	char device[IF_NAMESIZE]; /* where that is */
};

unsigned int image_needs(const struct image *image)
{
	return (image->summary->flags & IMAGE_CONNTRACK ? NEEDS_CONNTRACK : 0) |
	       (image->summary->flags & IMAGE_NEEDS_PROXY ? NEEDS_PROXY : 0);
}

/* This file is made before the first table and removed after the last. Instances without it never
 * touch nftables. */
static struct path tables_note(const struct session *session)
{
	return path_of("%s/tables", session->state_directory.text);
}

static int tables_note_write(const struct session *session, struct diag *diag)
{
	const struct path note = tables_note(session);
	const int status = access(note.text, F_OK) ? file_replace(note.text, NULL, 0) : 0;

	return status ? system_fail(diag, status, "write %s", note.text) : 0;
}

static enum runner runner_of(const struct session *session, const struct link *link)
{
	AUTO_PROGRAM struct own_program program = NO_PROGRAM;
	AUTO_ATTACHED_PROGS struct attached_progs progs = { 0 };
	enum runner worst = RUNNER_NONE;
	struct xdp_program *each = NULL;

	if (link->xdp_id && own_program_open(&program, session, link->xdp_id) > 0)
		return program.is_of_this_build ? RUNNER_OURS : RUNNER_OTHER;
	/* A program that cannot be read may be ours. */
	if (attached_progs_read(&progs, session, link, &(struct diag){ 0 }))
		return RUNNER_OURS;
	while (progs.all && (each = attached_prog_after(progs.all, each))) {
		AUTO_CLOSE int prog_meta_fd = -1;

		if (program_uses_map(xdp_program__fd(each), session->identity) <= 0)
			continue;
		if (each != progs.ours && each != progs.new_prog && each != progs.generated)
			return RUNNER_CALLER;
		prog_meta_fd = prog_meta_find(xdp_program__fd(each));
		if (prog_meta_fd < 0 ||
		    !prog_meta_is_of_build(prog_meta_fd, session_build(session)))
			worst = RUNNER_OTHER;
		worst = MAX(worst, RUNNER_OURS);
	}
	return worst;
}

/* Returns whether the instance filters any of @links. */
static bool survey_links(struct survey *survey, const struct links *links)
{
	bool filters = false;

	vec_for_each(link, &links->all) {
		const enum runner runner =
			link->has_xdp ? runner_of(survey->session, link) : RUNNER_NONE;

		filters |= runner != RUNNER_NONE;
		if (runner > survey->worst) {
			survey->worst = runner;
			memcpy(survey->device, link->name, sizeof(survey->device));
		}
	}
	return filters;
}

static int survey_only(void *survey, uint64_t netns UNUSED, const struct links *links,
		       struct diag *diag UNUSED)
{
	survey_links(survey, links);
	return 0;
}

static int table_ensure(void *context, uint64_t netns, const struct links *links, struct diag *diag)
{
	struct survey *survey = context;
	const bool filters = survey_links(survey, links);
	int is_new;

	if (!filters && (netns || !survey->attaches))
		return 0;
	is_new = own_table_ensure(survey->session, survey->incoming, diag);
	if (is_new > 0 && filters && session_needs(survey->session))
		diag_warn(diag, NULL,
			  "the nftables table inet xdpcls_%s was gone, and has been made again",
			  survey->session->name);
	return MIN(is_new, 0);
}

static int table_remove(void *session, uint64_t netns UNUSED, const struct links *links UNUSED,
			struct diag *diag)
{
	return own_table_remove(session, diag);
}

/* The connections that a proxy opened need it for as long as they last. */
static int table_refuse_if_proxying(void *session, uint64_t netns UNUSED,
				    const struct links *links UNUSED, struct diag *diag UNUSED)
{
	return own_table_is_proxying(session) ? -EBUSY : 0;
}

static int refuse_runner(const struct survey *survey, struct diag *diag)
{
	if (survey->worst == RUNNER_CALLER)
		return diag_fail(
			diag, -EOPNOTSUPP,
			"the policy needs connection tracking, which the program on %s cannot ask: it is linked with the classifier" HELP
			"load the policy into an instance of its own, with --name and --dev",
			survey->device);
	return diag_system(
		diag, -EBUSY,
		"the policy needs connection tracking, and %s keeps a program that cannot ask it" HELP
		"run 'xdpcls detach %s%s', and load again with --dev %s",
		survey->device, survey->device, session_name_option(survey->session).text,
		survey->device);
}

static int lookup_install(struct session *session, struct diag *diag)
{
	AUTO_CONNTRACK_KERNEL struct conntrack_kernel kernel = { 0 };
	struct survey survey = { session };

	TRY(conntrack_kernel_open(&kernel, diag));
	session->has_lookup = true;
	TRY(upgrade_now(session, diag));
	TRY(netns_visit_all(session, survey_only, &survey, diag));
	return survey.worst > RUNNER_OURS ? refuse_runner(&survey, diag) : 0;
}

int tracking_prepare(struct session *session, const struct image *image, bool attaches,
		     struct diag *diag)
{
	struct survey survey = { session, image, attaches };

	if (!image_needs(image) && !session_needs(session))
		return 0;
	/* The table comes first, because it makes the kernel load the module. */
	TRY(tables_note_write(session, diag));
	if (!image_needs(image)) {
		/* Only a rollback would need the table, and that tries again. */
		netns_visit_all(session, table_ensure, &survey, &(struct diag){ 0 });
		return 0;
	}
	TRY(netns_visit_all(session, table_ensure, &survey, diag));
	if (survey.worst == RUNNER_CALLER)
		return refuse_runner(&survey, diag);
	if (survey.worst == RUNNER_OTHER || (survey.worst ? !session->has_lookup : attaches))
		return lookup_install(session, diag);
	session->has_lookup = true;
	return 0;
}

void tracking_settle(struct session *session)
{
	struct diag ignored = { 0 };

	if (session_needs(session)) {
		netns_visit_all(session, table_ensure, &(struct survey){ session }, &ignored);
		return;
	}
	/* An upgrade that cannot open programs would stay unfinished, and block later commands. */
	if (session->has_lookup && bpf_prog_get_next_id(0, &(uint32_t){ 0 }) != -EPERM) {
		session->has_lookup = false;
		upgrade_now(session, &ignored);
		session_tidy(session);
	}
	if (!access(tables_note(session).text, F_OK) &&
	    !netns_visit_all(session, table_refuse_if_proxying, session, &ignored))
		tracking_remove(session, &ignored);
}

void tracking_repair(const struct session *session, struct diag *diag)
{
	struct diag aside = *diag;

	if (session_gen_meta(session).needs &&
	    (tables_note_write(session, &aside) ||
	     netns_visit_all(session, table_ensure, &(struct survey){ session }, &aside)))
		diag_warn(diag, NULL, "%s", aside.text);
}

static int warn_in_namespace(void *context, uint64_t netns, const struct links *links,
			     struct diag *diag)
{
	const struct session *session = context;
	const struct path option = session_name_option(session);
	struct survey survey = { session };

	if (!survey_links(&survey, links))
		return 0;
	if (own_table_is_missing(session))
		diag_warn(
			diag, NULL,
			"the nftables table inet xdpcls_%s is gone%s; %sunless another rule keeps connection tracking on, every packet but a SYN counts as established" HELP
			"run 'xdpcls attach %s%s'%s, and again after each 'nft flush ruleset'",
			session->name, netns ? " from another network namespace" : "",
			session_gen_meta(session).needs & NEEDS_PROXY ?
				"synproxy passes every segment, and " :
				"",
			survey.device, option.text, netns ? " there" : "");
	if (survey.worst == RUNNER_OTHER)
		diag_warn(
			diag, NULL,
			"another build or tool attached the program on %s; without the conntrack lookup it drops every packet whose state matters" HELP
			"run 'xdpcls attach %s%s'",
			survey.device, survey.device, option.text);
	if (survey.worst == RUNNER_CALLER)
		diag_warn(
			diag, NULL,
			"the program on %s is linked with the classifier, which has no conntrack lookup, and drops every packet whose state matters" HELP
			"load rules that do not need connection tracking",
			survey.device);
	return 0;
}

void tracking_warn(const struct session *session, struct diag *diag)
{
	struct diag aside = *diag;

	if (session_gen_meta(session).needs)
		netns_visit_all(session, warn_in_namespace, (void *)session, &aside);
}

int tracking_remove(const struct session *session, struct diag *diag)
{
	/* The note is lost with the state directory. */
	if (session->lock && !session->recovered && access(tables_note(session).text, F_OK))
		return 0;
	TRY(netns_visit_all(session, table_remove, (void *)session, diag));
	unlink(tables_note(session).text);
	return 0;
}
