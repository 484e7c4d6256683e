#include "loader/cli/report/diff.h"

static struct analysis_settings settings;

static const struct option_row options[] = {
	{ "iif", "NAME", OPTIONS_OWN, take_text, offsetof(struct analysis_settings, iif),
	  "consider only packets from this interface" },
	{ 0 },
};

static void print_failure(const struct xdpcls_proof *proof)
{
	print_string(proof->file);
	printf(":%u: fails: ", proof->line);
	print_string(proof->text);
	printf("\n  %s: ", xdpcls_verdict_name(proof->breach->verdict));
	print_string(proof->packet ?: "(no real packet was found, so there may be none)");
	putchar('\n');
	print_site("by:", proof->breach->site);
	print_conditions(proof->breach);
}

static json_t *json_of_proofs(const struct xdpcls_proofs *proofs, size_t n_failed)
{
	json_t *list = json_array();
	int failed = 0;

	for (size_t i = 0; i < proofs->count; i++) {
		const struct xdpcls_proof *proof = proofs->at[i];

		failed |= json_array_append_new(
			list,
			json_pack("{so sI so sb so so}", "file", json_of_string(proof->file),
				  "line", (json_int_t)proof->line, "text",
				  json_of_string(proof->text), "holds", !proof->breach, "packet",
				  json_of_string(proof->packet), "outcome",
				  proof->breach ? json_of_outcome(proof->breach) : json_null()));
	}
	return json_pack("{so so}", "holds", failed ? NULL : json_boolean(!n_failed),
			 "expectations", list);
}

static enum exit_status report(const struct invocation *call, const struct xdpcls_proofs *proofs)
{
	size_t n_failed = 0;

	for (size_t i = 0; i < proofs->count; i++) {
		n_failed += !!proofs->at[i]->breach;
		if (proofs->at[i]->breach && !call->json)
			print_failure(proofs->at[i]);
	}
	if (!call->json)
		printf("%zu proved, %zu failed\n", proofs->count - n_failed, n_failed);
	else if (print_json(json_of_proofs(proofs, n_failed)))
		return EXIT_REFUSED;
	return n_failed ? EXIT_FOUND : EXIT_DONE;
}

static enum exit_status run_assert(struct invocation *call)
{
	const struct xdpcls_analysis_opts opts = analysis_opts_of(call, &settings);
	const char *const *paths = call->operands.at;
	struct xdpcls_proofs *proofs = NULL;
	struct xdpcls_rules *rules = NULL;
	enum exit_status status;
	int result;

	if (!strcmp(paths[0], "-") && !strcmp(paths[1], "-"))
		return complain(
			EXIT_BAD_INPUT,
			"the rules and the expectations cannot both be standard input\n  help: put one of them in a file");
	result = xdpcls_rules_read(&rules, paths[0], &call->compile, call->diag);
	if (!result)
		result = xdpcls_rules_assert(&proofs, rules, paths[1], &opts, call->diag);
	progress_end();
	status = result ? conclude(call, result) : report(call, proofs);
	xdpcls_proofs_free(proofs);
	xdpcls_rules_free(rules);
	return status;
}

const struct command command_assert = {
	.name = "assert",
	.operands = "RULES FILE",
	.summary = "prove each line of expectations, or give a packet that breaks it",
	.least_operands = 2,
	.most_operands = 2,
	.option_groups = OPTIONS_COMPILE | OPTIONS_JSON | OPTIONS_OWN,
	.run = run_assert,
	.options = options,
	.settings = &settings,
};
