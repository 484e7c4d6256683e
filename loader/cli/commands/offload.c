#include <errno.h>
#include <signal.h>
#include <stdlib.h>

#include "loader/cli/cli.h"

#define REJECT_RATE_MAX 100000000

static struct settings {
	uint32_t reject_rate;
	bool once, verbose;
} settings;

static struct xdpcls_offload *volatile running;
static volatile sig_atomic_t must_end, must_reread;

static const char *take_rate(void *field, const char *text)
{
	uint64_t rate;

	if (take_count(&rate, text) || rate > REJECT_RATE_MAX)
		return "a number of packets from 1 to 100000000";
	*(uint32_t *)field = rate;
	return NULL;
}

#define SETTING(name) offsetof(struct settings, name)

static const struct option_row options[] = {
	{ "once", NULL, OPTIONS_OWN, take_flag, SETTING(once),
	  "load a copy with no lease, and exit" },
	{ "reject-rate", "N", OPTIONS_OWN, take_rate, SETTING(reject_rate),
	  "how many packets a second the firewall may reject (100)" },
	{ "verbose", NULL, OPTIONS_OWN, take_flag, SETTING(verbose),
	  "say everything that is left to the firewall" },
	{ NULL },
};

static void on_signal(int number)
{
	if (number == SIGHUP) {
		must_reread = true;
		return;
	}
	must_end = true;
	/* NOLINTNEXTLINE(bugprone-signal-handler): it is made for this */
	if (running)
		xdpcls_offload_stop(running);
}

/* SIGPIPE is ignored, so that a closed log does not end the follower. */
static void signals_catch(void)
{
	const struct sigaction action = { .sa_handler = on_signal, .sa_flags = SA_RESTART };

	signal(SIGPIPE, SIG_IGN);
	sigaction(SIGHUP, &action, NULL);
	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
}

static const char *rules_path(const struct invocation *call)
{
	return call->operands.count ? call->operands.at[0] : NULL;
}

static int rules_compile(struct invocation *call)
{
	xdpcls_image_free(call->image);
	call->image = NULL;
	call->compile.conntrack = true;
	return xdpcls_compile_file(&call->image, rules_path(call), &call->compile, call->diag);
}

static void print_news(const struct invocation *call, struct xdpcls_offload *offload, bool is_first)
{
	const struct xdpcls_offload_status *status = xdpcls_offload_describe(offload);

	if (call->json) {
		json_t *line = offload_json(status);

		json_dumpf(line, stdout, 0);
		json_decref(line);
		putchar('\n');
	} else if (is_first) {
		offload_print(status);
	} else if (!status->problem) {
		fputs("reloaded   ", stdout);
		offload_print_share(status);
		putchar('\n');
	}
	fflush(stdout);
}

static void rules_reread(struct invocation *call, struct xdpcls_offload *offload)
{
	const char *path = rules_path(call);

	if (!path || !strcmp(path, "-"))
		fputs("warning: SIGHUP reads the rule file again, and there is none\n", stderr);
	else if (conclude(call, rules_compile(call) ?:
					xdpcls_offload_set_rules(offload, call->image, call->diag)))
		fputs("xdpcls: the running rules stay as they were\n", stderr);
}

static int follow_until_signal(struct invocation *call, struct xdpcls_offload *offload)
{
	while (!must_end) {
		int news;

		if (must_reread) {
			must_reread = false;
			rules_reread(call, offload);
		}
		news = xdpcls_offload_step(offload, call->diag);
		if (news == -ENOENT) {
			fprintf(stderr, "xdpcls: %s\n", xdpcls_diag_text(call->diag));
			return 0;
		}
		if (news < 0)
			return news;
		if (news && !must_end)
			print_news(call, offload, false);
	}
	fputs("xdpcls: the lease has ended, so the copy passes everything; your own rules stay in force\n",
	      stderr);
	return 0;
}

static int offload_open(const struct invocation *call, struct xdpcls_offload **offload)
{
	char *connection = ssh_connection_find();
	const struct xdpcls_attach_opts attach = { .size = sizeof(attach),
						   .devices = call->devices.at,
						   .n_devices = call->devices.count,
						   .mode = call->mode,
						   .ssh_connection = connection,
						   .monitor = call->monitor,
						   .drop_additions = call->drop_additions };
	const struct xdpcls_offload_opts opts = { .size = sizeof(opts),
						  .rules = call->image,
						  .attach = &attach,
						  .engine = call->compile.engine,
						  .max_bytes = call->compile.max_bytes,
						  .reject_rate = settings.reject_rate,
						  .reject_as_drop = call->compile.reject_as_drop,
						  .once = settings.once,
						  .verbose = settings.verbose };
	const int result = xdpcls_offload_open(offload, call->instance, &opts, call->diag);

	free(connection);
	return result;
}

/* Returns an option that was given, and that concerns only the rule file. */
static const char *option_of_rules(const struct xdpcls_compile_opts *compile)
{
	const struct {
		const char *name;
		bool is_given;
	} all[] = {
		{ "format", compile->format },		{ "action", compile->action },
		{ "malformed", compile->malformed },	{ "chain", compile->n_chains },
		{ "local", compile->n_local_prefixes }, { "set", compile->n_lists },
		{ "sets", compile->n_ipset_files },	{ "cache", compile->cache },
		{ "prefilter", compile->prefilter },	{ "select", compile->n_select },
		{ "skip-bad", compile->skip_bad },
	};

	for (size_t i = 0; i < sizeof(all) / sizeof(all[0]); i++)
		if (all[i].is_given)
			return all[i].name;
	return NULL;
}

static enum exit_status run_offload(struct invocation *call)
{
	const char *misplaced = rules_path(call) ? NULL : option_of_rules(&call->compile);
	struct xdpcls_offload *offload = NULL;
	int result;

	if (misplaced)
		return complain(
			EXIT_BAD_INPUT,
			"--%s concerns your own rules, and there is no RULES\n  help: leave it out; the firewall is read as it runs",
			misplaced);
	if (call->mode && !call->devices.count)
		return complain(
			EXIT_BAD_INPUT,
			"--mode says how to attach, and there is no --dev\n  help: add --dev DEV");
	if (!settings.once)
		signals_catch();
	result = rules_path(call) ? rules_compile(call) : 0;
	if (!result && !must_end)
		result = offload_open(call, &offload);
	if (!offload)
		return conclude(call, result);
	running = offload;
	print_news(call, offload, true);
	if (!settings.once)
		result = follow_until_signal(call, offload);
	running = NULL;
	xdpcls_offload_close(offload);
	return conclude(call, result);
}

const struct command command_offload = {
	.name = "offload",
	.operands = "[RULES]",
	.summary = "drop in XDP what the running firewall would, and follow its changes",
	.most_operands = 1,
	.option_groups = OPTIONS_LOAD | OPTIONS_MODE | OPTIONS_COMPILE | OPTIONS_JSON,
	.run = run_offload,
	.options = options,
	.settings = &settings,
};
