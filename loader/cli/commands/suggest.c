#include <errno.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "loader/cli/cli.h"

#define SECONDS_DEFAULT 3
#define PATIENCE_MS 100

static struct settings {
	const char *baseline, *interface;
	uint32_t seconds;
} settings;

#define SETTING(name) offsetof(struct settings, name)

static const struct option_row options[] = {
	{ "baseline", "FILE", OPTIONS_OWN, take_text, SETTING(baseline),
	  "a capture of normal traffic, which the rules must spare" },
	{ "seconds", "N", OPTIONS_OWN, take_seconds, SETTING(seconds),
	  "how long to sample the live traffic; default 3" },
	{ "dev", "DEV", OPTIONS_OWN, take_text, SETTING(interface),
	  "look only at packets that came in on this interface" },
	{ NULL },
};

static double seconds_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

/* Reads @file, or with NULL the live traffic. */
static int gather(const struct invocation *call, struct xdpcls_suggester *suggester,
		  const char *file, bool is_baseline)
{
	const struct xdpcls_sampler_opts opts = { .size = sizeof(opts),
						  .file = file,
						  .interface =
							  is_baseline ? NULL : settings.interface };
	struct xdpcls_sampler *sampler;
	int result = xdpcls_sampler_open(&sampler, call->instance, &opts, call->diag);
	const double end = seconds_now() + (settings.seconds ?: SECONDS_DEFAULT);

	if (result)
		return result;
	while (result >= 0 && (file || seconds_now() < end)) {
		const struct xdpcls_sample *sample;

		result = xdpcls_sampler_next(sampler, &sample, PATIENCE_MS, call->diag);
		if (result > 0)
			result = xdpcls_suggester_add(suggester, sample, is_baseline, call->diag);
	}
	xdpcls_sampler_close(sampler);
	return result == -ENODATA ? 0 : result;
}

static void print_shares(const struct xdpcls_suggestion *suggestion,
			 const struct xdpcls_suggested_rule *rule)
{
	if (suggestion->flood_share > 0)
		printf("%.1f%% of the flood, ", 100 * rule->flood_share);
	printf("%.1f%% of the traffic", 100 * rule->traffic_share);
	if (suggestion->baseline_packets)
		printf(", %.2f%% of the baseline", 100 * rule->baseline_share);
	putchar('\n');
}

static void print_summary(const struct xdpcls_suggestion *suggestion)
{
	printf("# From %" PRIu64 " packets", suggestion->packets);
	if (suggestion->baseline_packets)
		printf(" and a baseline of %" PRIu64, suggestion->baseline_packets);
	puts(".");
	if (suggestion->dropped_packets)
		printf("# Another %" PRIu64 " are left out, since the policy drops them already.\n",
		       suggestion->dropped_packets);
	if (suggestion->flood_share > 0)
		printf("# About %.0f%% of the traffic is flood.\n", 100 * suggestion->flood_share);
	else if (suggestion->packets)
		puts("# Nothing stands out: there is no flood, or it cannot be told apart from normal traffic.");
	if (suggestion->packets && !suggestion->baseline_packets)
		puts("# With no --baseline, what is normal here is a guess.");
	if (suggestion->n_rules)
		puts("# Put these rules before your own, and try the result with \"load --shadow\".");
}

static void print_rules(const struct xdpcls_suggestion *suggestion)
{
	print_summary(suggestion);
	for (size_t i = 0; i < suggestion->n_rules; i++) {
		fputs("\n# ", stdout);
		print_shares(suggestion, suggestion->rules[i]);
		puts(suggestion->rules[i]->text);
	}
	for (size_t i = 0; i < suggestion->n_offers; i++) {
		const struct xdpcls_suggested_rule *offer = suggestion->offers[i];

		printf("\n# %s: %s\n# ",
		       suggestion->flood_share > 0 ?
			       "This cannot be told apart from normal traffic" :
			       "The largest kind of packet",
		       offer->matches);
		print_shares(suggestion, offer);
		puts(strstr(offer->text, "synproxy") ?
			     "# If the senders are forged, this lets only real clients through:" :
			     "# A limit bounds it, but drops normal packets of that kind too:");
		printf("# %s\n", offer->text);
	}
	/* Comments alone would not load. This does, and changes nothing before other rules. */
	if (!suggestion->n_rules)
		puts("\nchain nothing_suggested {}");
}

static json_t *rules_json(const struct xdpcls_suggestion *suggestion,
			  const struct xdpcls_suggested_rule *const *rules, size_t count)
{
	static const char *const risks[] = { [XDPCLS_SSH_SPARED] = "spared",
					     [XDPCLS_SSH_MAYBE] = "maybe",
					     [XDPCLS_SSH_HIT] = "hit" };
	json_t *array = json_array();

	for (size_t i = 0; i < count; i++)
		if (json_array_append_new(array,
					  json_pack("{ss ss sf sf so ss?}", "text", rules[i]->text,
						    "matches", rules[i]->matches, "flood_share",
						    rules[i]->flood_share, "traffic_share",
						    rules[i]->traffic_share, "baseline_share",
						    suggestion->baseline_packets ?
							    json_real(rules[i]->baseline_share) :
							    json_null(),
						    "ssh", risks[rules[i]->ssh]))) {
			json_decref(array);
			return NULL;
		}
	return array;
}

static json_t *suggestion_json(const struct xdpcls_suggestion *suggestion)
{
	return json_pack("{sI sI sI sf so so}", "packets", (json_int_t)suggestion->packets,
			 "dropped_packets", (json_int_t)suggestion->dropped_packets,
			 "baseline_packets", (json_int_t)suggestion->baseline_packets,
			 "flood_share", suggestion->flood_share, "rules",
			 rules_json(suggestion, suggestion->rules, suggestion->n_rules), "offers",
			 rules_json(suggestion, suggestion->offers, suggestion->n_offers));
}

static void warn_of_ssh(const struct xdpcls_suggested_rule *const *rules, size_t count,
			const char *connection)
{
	for (size_t i = 0; i < count; i++)
		if (rules[i]->ssh >= XDPCLS_SSH_MAYBE)
			fprintf(stderr,
				"warning: this rule %s hit your SSH connection from %.*s: %s\n"
				"  help: accept it in an earlier rule; a load with --confirm-within SECONDS undoes itself\n",
				rules[i]->ssh == XDPCLS_SSH_HIT ? "would" : "may",
				(int)strspn(connection, "0123456789abcdefABCDEF.:"), connection,
				rules[i]->text);
}

static enum exit_status report(const struct invocation *call,
			       const struct xdpcls_suggestion *suggestion, const char *connection)
{
	enum exit_status status = EXIT_DONE;

	if (settings.baseline && !suggestion->baseline_packets)
		return complain(
			EXIT_BAD_INPUT,
			"the baseline %s holds no packets that passed\n  help: capture normal traffic, or leave --baseline out",
			settings.baseline);
	if (call->json)
		status = print_json(suggestion_json(suggestion));
	else
		print_rules(suggestion);
	fflush(stdout);
	if (!suggestion->packets && !suggestion->dropped_packets)
		fputs("warning: there were no packets to look at\n", stderr);
	if (!call->json && !suggestion->n_rules && !isatty(STDOUT_FILENO))
		fputs("warning: no rule is suggested, so a load of this output alone would let everything pass\n",
		      stderr);
	warn_of_ssh(suggestion->rules, suggestion->n_rules, connection);
	warn_of_ssh(suggestion->offers, suggestion->n_offers, connection);
	return status;
}

static enum exit_status run_suggest(struct invocation *call)
{
	const char *file = call->operands.count ? call->operands.at[0] : NULL;
	struct xdpcls_suggestion *suggestion = NULL;
	struct xdpcls_suggester *suggester = NULL;
	enum exit_status status;
	char *connection;
	int result;

	if (file && settings.seconds)
		return complain(
			EXIT_BAD_INPUT,
			"--seconds is for live traffic\n  help: leave out either it or the file");
	if (file && settings.baseline && !strcmp(file, "-") && !strcmp(settings.baseline, "-"))
		return complain(
			EXIT_BAD_INPUT,
			"the capture and the baseline cannot both be standard input\n  help: put one of them in a file");
	connection = ssh_connection_find();
	result = xdpcls_suggester_new(&suggester, call->diag);
	if (!result && settings.baseline)
		result = gather(call, suggester, settings.baseline, true);
	if (!result)
		result = gather(call, suggester, file, false);
	if (!result)
		result = xdpcls_suggest(suggester, connection, &suggestion, call->diag);
	status = result ? conclude(call, result) : report(call, suggestion, connection);
	xdpcls_suggestion_free(suggestion);
	xdpcls_suggester_free(suggester);
	free(connection);
	return status;
}

const struct command command_suggest = {
	.name = "suggest",
	.operands = "[FILE]",
	.summary = "print rules that stop the flood in the live traffic or in a capture",
	.most_operands = 1,
	.option_groups = OPTIONS_JSON,
	.run = run_suggest,
	.options = options,
	.settings = &settings,
};
