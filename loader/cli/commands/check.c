#include "loader/cli/report/analysis.h"
#include "loader/cli/report/page.h"

/* Further causes are shown only by their line numbers. */
#define CAUSES_SHOWN 5

static struct analysis_settings settings;

static const struct option_row options[] = {
	{ "conflicts", NULL, OPTIONS_OWN, take_flag, offsetof(struct analysis_settings, conflicts),
	  "also list rules that overlap in part and disagree" },
	{ "limit", "N", OPTIONS_OWN, take_count, offsetof(struct analysis_settings, max_listed),
	  "list up to N conflicts; 100 by default" },
	{ "iif", "NAME", OPTIONS_OWN, take_text, offsetof(struct analysis_settings, iif),
	  "look only at packets from this interface" },
	{ "html", "FILE", OPTIONS_OWN, take_text, offsetof(struct analysis_settings, html),
	  "also write a page with the findings, rule counters and address maps" },
	{ "packets", "FILE", OPTIONS_OWN, take_text, offsetof(struct analysis_settings, packets),
	  "count this capture or trace for the page (the live counters)" },
	{ 0 },
};

static void print_causes(const struct xdpcls_finding *finding)
{
	const struct xdpcls_sites *causes = &finding->causes;
	const char *label = finding->kind == XDPCLS_FINDING_REDUNDANT ? "then:" : "cause:";

	for (size_t i = 0; i < causes->count; i++) {
		if (i < CAUSES_SHOWN) {
			print_site(label, causes->at[i]);
			continue;
		}
		fputs(i == CAUSES_SHOWN ? "  and lines " : ", ", stdout);
		if (*causes->at[i]->file && strcmp(causes->at[i]->file, finding->site->file) != 0)
			print_site_place(causes->at[i]);
		else
			printf("%" PRIu64, causes->at[i]->line);
	}
	if (causes->count > CAUSES_SHOWN)
		putchar('\n');
}

static void print_detail(const char *label, const char *text)
{
	if (!text)
		return;
	printf("  %s: ", label);
	print_string(text);
	putchar('\n');
}

static void print_finding(const struct xdpcls_finding *finding)
{
	print_site_place(finding->site);
	printf(": %s: %s\n", finding->is_advice ? "note" : xdpcls_finding_kind_name(finding->kind),
	       finding->message);
	print_detail(finding->site->rule ? "rule" : "at", finding->site->text);
	print_causes(finding);
	print_detail("packet", finding->packet);
	print_detail("help", finding->help);
}

static size_t count_kind(const struct xdpcls_check *check, enum xdpcls_finding_kind kind)
{
	size_t count = 0;

	for (size_t i = 0; i < check->n_findings; i++)
		count += check->findings[i]->kind == kind && !check->findings[i]->is_advice;
	return count;
}

static void print_summary(const struct xdpcls_check *check)
{
	const size_t n_notes = findings_count(check, true);
	const char *separator = ": ";

	printf("%" PRIu64 " rule%s checked", check->n_rules, plural(check->n_rules));
	for (int kind = XDPCLS_FINDING_IMPOSSIBLE; kind <= XDPCLS_FINDING_UNDECIDED; kind++) {
		if (!count_kind(check, kind))
			continue;
		printf("%s%zu %s", separator, count_kind(check, kind),
		       xdpcls_finding_kind_name(kind));
		separator = ", ";
	}
	if (check->n_findings == n_notes)
		fputs(": no faults", stdout);
	if (n_notes)
		printf(", %zu note%s", n_notes, plural(n_notes));
	putchar('\n');
	if (check->has_more_conflicts)
		puts("there are more conflicts; --limit lists more");
	if (count_kind(check, XDPCLS_FINDING_REDUNDANT) && check->n_findings - n_notes > 1)
		puts("each rule can go by itself; 'xdpcls convert --minimize' removes those that can go together");
}

static json_t *json_of_finding(const struct xdpcls_finding *finding)
{
	json_t *object = json_pack("{ss}", "kind", xdpcls_finding_kind_name(finding->kind));

	if (!json_object_update_new(object, json_of_site(finding->site)) &&
	    !json_object_update_new(object,
				    json_pack("{ss so so so so sb sb}", "message", finding->message,
					      "causes", json_of_sites(finding->causes), "packet",
					      json_of_string(finding->packet), "help",
					      json_of_string(finding->help), "topic",
					      json_of_string(finding->topic), "has_effect",
					      finding->has_effect, "advice", finding->is_advice)))
		return object;
	json_decref(object);
	return NULL;
}

/* There may be a finding for each of a million rules, so they are streamed. */
static enum exit_status print_check_json(const struct xdpcls_check *check)
{
	printf("{\"rules\": %" PRIu64 ", \"more_conflicts\": %s, \"findings\": [", check->n_rules,
	       check->has_more_conflicts ? "true" : "false");
	for (size_t i = 0; i < check->n_findings; i++) {
		json_t *finding = json_of_finding(check->findings[i]);

		if (!finding)
			return complain(EXIT_REFUSED, "out of memory");
		fputs(i ? ",\n  " : "\n  ", stdout);
		json_dumpf(finding, stdout, 0);
		json_decref(finding);
	}
	puts("\n]}");
	return EXIT_DONE;
}

static enum exit_status report(const struct invocation *call, const struct xdpcls_check *check)
{
	const size_t n_undecided = count_kind(check, XDPCLS_FINDING_UNDECIDED);

	if (call->json && print_check_json(check))
		return EXIT_REFUSED;
	for (size_t i = 0; !call->json && i < check->n_findings; i++)
		print_finding(check->findings[i]);
	if (!call->json)
		print_summary(check);
	fflush(stdout);
	if (n_undecided)
		return complain(
			EXIT_BAD_INPUT,
			"the analysis of %zu rule%s reached a limit\n  help: raise --max-memory",
			n_undecided, plural(n_undecided));
	return findings_count(check, false) ? EXIT_FOUND : EXIT_DONE;
}

static enum exit_status run_check(struct invocation *call)
{
	const struct xdpcls_analysis_opts opts = analysis_opts_of(call, &settings);
	struct xdpcls_rules *rules = NULL;
	struct xdpcls_check *check = NULL;
	enum exit_status status = page_check_settings(call, &settings);
	int result;

	if (status)
		return status;
	result = xdpcls_rules_read(&rules, call->operands.at[0], &call->compile, call->diag);
	if (!result)
		result = xdpcls_rules_check(&check, rules, &opts, call->diag);
	progress_end();
	status = conclude(call, result);
	if (!result && settings.html)
		status = page_write(call, &settings, rules, check);
	if (!result && !status)
		status = report(call, check);
	xdpcls_check_free(check);
	xdpcls_rules_free(rules);
	return status;
}

const struct command command_check = {
	.name = "check",
	.operands = "RULES",
	.summary = "find rules that never match or change nothing, and lock-out risks",
	.least_operands = 1,
	.most_operands = 1,
	.option_groups = OPTIONS_COMPILE | OPTIONS_JSON | OPTIONS_OWN,
	.run = run_check,
	.options = options,
	.settings = &settings,
};
