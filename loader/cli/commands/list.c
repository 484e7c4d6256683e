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

static enum exit_status run_list(struct invocation *call)
{
	char *text;
	int result = xdpcls_running_text(call->instance, &text, &call->image, call->diag);
	struct xdpcls_rule rule = { .size = sizeof(rule) };

	if (result)
		return conclude(call, result);
	if (!call->json) {
		fputs(text, stdout);
		free(text);
		fflush(stdout);
		additions_note(call);
		return EXIT_DONE;
	}
	fputs("{\n  \"text\": ", stdout);
	print_json_text(text, strlen(text));
	free(text);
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
	puts("\n}");
	return EXIT_DONE;
}

const struct command command_list = {
	.name = "list",
	.operands = "",
	.summary = "print the policy in force, as text that loads again",
	.option_groups = OPTIONS_JSON,
	.run = run_list,
};
