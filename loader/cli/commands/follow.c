#include <signal.h>

#include "loader/cli/cli.h"

static struct settings {
	struct xdpcls_follow_opts follow;
	struct words tables;
	bool status, clear;
} settings = { .follow.size = sizeof(settings.follow) };

#define SETTING(name) offsetof(struct settings, name)

static const struct option_row options[] = {
	{ "socket", "PATH", OPTIONS_OWN, take_text, SETTING(follow.socket),
	  "BIRD's control socket; default /run/bird/bird.ctl" },
	{ "chain", "NAME", OPTIONS_OWN, take_text, SETTING(follow.chain),
	  "the chain that takes the routes; default flowspec" },
	{ "table", "NAME", OPTIONS_OWN, take_word, SETTING(tables),
	  "a table of BIRD; may repeat; default all that flow channels fill" },
	{ "hold", "SECONDS", OPTIONS_OWN, take_seconds, SETTING(follow.hold_seconds),
	  "how long routes outlast BIRD or their session; default 300" },
	{ "max-routes", "N", OPTIONS_OWN, take_count, SETTING(follow.max_routes),
	  "refuse routes past the first N; default 20000" },
	{ "status", NULL, OPTIONS_OWN, take_flag, SETTING(status),
	  "print the counts and the refused routes, and exit" },
	{ "clear", NULL, OPTIONS_OWN, take_flag, SETTING(clear),
	  "remove the rules that a stopped follower left, and exit" },
	{ NULL },
};

static json_t *status_json(const struct xdpcls_follow_status *status)
{
	return json_pack(
		"{ss sb so sI sI sI sI}", "chain", status->chain, "following", status->following,
		"problem",
		status->problem ? json_text(status->problem, strlen(status->problem)) : json_null(),
		"in_force", (json_int_t)status->in_force, "held", (json_int_t)status->held,
		"waiting", (json_int_t)status->waiting, "refused", (json_int_t)status->refused);
}

static enum exit_status print_full_json(const struct xdpcls_follow_status *status)
{
	json_t *document = status_json(status), *refusals = json_array();
	bool failed = false;

	for (size_t i = 0; i < status->refused; i++)
		failed |= json_array_append_new(
			refusals, json_pack("{ss ss}", "route", status->refusals[i].route, "reason",
					    status->refusals[i].reason));
	if (json_object_set_new(document, "refusals", refusals) || failed) {
		json_decref(document);
		document = NULL;
	}
	return print_json(document);
}

static void print_counts(const struct xdpcls_follow_status *status)
{
	printf("%" PRIu64 " in force, %" PRIu64 " held, %" PRIu64 " waiting, %" PRIu64 " refused\n",
	       status->in_force, status->held, status->waiting, status->refused);
}

static void print_field(const char *label, const char *text, const char *end)
{
	fputs(label, stdout);
	print_text(text, strlen(text));
	fputs(end, stdout);
}

static void print_full(const struct xdpcls_follow_status *status)
{
	print_field("chain      ", status->chain, "\n");
	printf("follower   %s\nroutes     ",
	       status->following ? "running" : "stopped; this is what it left");
	print_counts(status);
	if (status->problem)
		print_field("problem    ", status->problem, "\n");
	for (size_t i = 0; i < status->refused; i++) {
		print_field("refused    ", status->refusals[i].route, ": ");
		print_field("", status->refusals[i].reason, "\n");
	}
}

static enum exit_status show_status(const struct invocation *call)
{
	struct xdpcls_follow_status *status;
	enum exit_status outcome =
		conclude(call, xdpcls_follow_status_read(call->instance, settings.follow.chain,
							 &status, call->diag));

	if (outcome)
		return outcome;
	if (call->json)
		outcome = print_full_json(status);
	else
		print_full(status);
	xdpcls_follow_status_free(status);
	return outcome;
}

static void print_news(const struct invocation *call, const struct xdpcls_follow_status *status)
{
	if (call->json) {
		json_t *line = status_json(status);

		json_dumpf(line, stdout, 0);
		json_decref(line);
		putchar('\n');
	} else {
		fputs("routes: ", stdout);
		print_counts(status);
	}
	fflush(stdout);
}

/* Signals are handled between steps. SIGPIPE is ignored, so a closed log does not end the
 * follower. */
static int follow_until_signal(const struct invocation *call, struct xdpcls_follower *follower)
{
	const struct timespec pause = { .tv_nsec = XDPCLS_FOLLOW_INTERVAL_MS * 1000000L };
	sigset_t endings;

	signal(SIGPIPE, SIG_IGN);
	sigemptyset(&endings);
	sigaddset(&endings, SIGINT);
	sigaddset(&endings, SIGTERM);
	sigprocmask(SIG_BLOCK, &endings, NULL);
	do {
		const struct xdpcls_follow_status *status;
		const int news = xdpcls_follower_step(follower, &status, call->diag);

		if (news < 0)
			return news;
		if (news)
			print_news(call, status);
	} while (sigtimedwait(&endings, NULL, &pause) < 0);
	fputs("xdpcls: the routes stay in force; 'xdpcls follow --clear' removes them\n", stderr);
	return 0;
}

static enum exit_status follow(const struct invocation *call)
{
	struct xdpcls_follower *follower = NULL;
	int result;

	settings.follow.tables = settings.tables.at;
	settings.follow.n_tables = settings.tables.count;
	result = xdpcls_follower_open(&follower, call->instance, &settings.follow, call->diag);
	if (!result)
		result = follow_until_signal(call, follower);
	xdpcls_follower_close(follower);
	return conclude(call, result);
}

static enum exit_status run_follow(struct invocation *call)
{
	if (settings.status && settings.clear)
		return complain(EXIT_BAD_INPUT,
				"--status and --clear exclude each other\n  help: leave one out");
	if (settings.clear)
		return conclude(call, xdpcls_follow_clear(call->instance, settings.follow.chain,
							  call->diag));
	return settings.status ? show_status(call) : follow(call);
}

const struct command command_follow = {
	.name = "follow",
	.operands = "",
	.summary = "keep the FlowSpec routes of a local BIRD in force",
	.option_groups = OPTIONS_JSON,
	.run = run_follow,
	.options = options,
	.settings = &settings,
};
