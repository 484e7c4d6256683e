#include <stdlib.h>

#include "loader/cli/cli.h"

static void print_additions(const struct invocation *call)
{
	struct xdpcls_additions *additions;
	json_t *array;

	additions_read(call, NULL, &additions);
	array = additions_json(additions, false);
	if (array)
		json_dumpf(array, stdout, 0);
	else
		fputs("null", stdout);
	json_decref(array);
	xdpcls_additions_free(additions);
}

static void print_details(const struct invocation *call, const char *text)
{
	struct xdpcls_rule rule = { .size = sizeof(rule) };

	fputs(",\n  \"text\": ", stdout);
	print_json_text(text, strlen(text));
	fputs(",\n  \"rules\": [", stdout);
	for (uint32_t number = 1, shown = 0; xdpcls_image_rule(call->image, number, &rule);
	     number++) {
		if (!rule.line)
			continue;
		print_json_rule_start(number, &rule, !shown++);
		printf(", \"handle\": %" PRIu64 "}", rule.handle);
	}
	fputs("\n  ],\n  \"additions\": ", stdout);
	print_additions(call);
}

static enum exit_status run_list(struct invocation *call)
{
	const bool is_whole = !call->operands.count;
	char *text = NULL, *json = NULL;
	const int result = xdpcls_running_listing(
		call->instance, call->operands.at, call->operands.count,
		is_whole || !call->json ? &text : NULL, call->json ? &json : NULL,
		is_whole && call->json ? &call->image : NULL, call->diag);

	if (result)
		return conclude(call, result);
	if (call->json) {
		printf("{\n  \"nftables\": %s", json);
		if (is_whole)
			print_details(call, text);
		puts("\n}");
	} else {
		fputs(text, stdout);
		fflush(stdout);
		if (is_whole)
			additions_note(call);
	}
	free(text);
	free(json);
	return EXIT_DONE;
}

const struct command command_list = {
	.name = "list",
	.operands = "[KIND NAME]",
	.summary =
		"print the policy in force, or one table, chain or set, as text that loads again",
	.most_operands = 4,
	.option_groups = OPTIONS_JSON,
	.run = run_list,
};
