/* The commands counters, reset and restore. */
#include <stdlib.h>

#include "loader/cli/cli.h"

static void print_member(const json_t *figure, const char *before, const char *key)
{
	const json_t *text = json_object_get(figure, key);

	if (!text)
		return;
	fputs(before, stdout);
	print_text(json_string_value(text), json_string_length(text));
}

static void print_figure(const json_t *figure)
{
	const json_t *packets = json_object_get(figure, "packets");

	printf("%-7s ", json_string_value(json_object_get(figure, "kind")));
	if (packets)
		printf("%14lld", json_integer_value(packets));
	else
		printf("%14s", "-");
	printf(" %17lld", json_integer_value(json_object_get(figure, "bytes")));
	print_member(figure, "  ", "table");
	print_member(figure, " ", "name");
	print_member(figure, ": ", "text");
	putchar('\n');
}

static enum exit_status list_counters(struct invocation *call, bool reset)
{
	json_t *document, *figure;
	char *json;
	size_t index;
	const int result = xdpcls_running_counters(call->instance, call->operands.at,
						   call->operands.count, reset, &json, call->diag);

	if (result)
		return conclude(call, result);
	document = call->json ? NULL : json_loads(json, 0, NULL);
	if (document)
		printf("%-7s %14s %17s  %s\n", "kind", "packets", "bytes", "of");
	else
		fputs(json, stdout);
	json_array_foreach(json_object_get(document, "figures"), index, figure)
		print_figure(figure);
	/* After a reset, these figures exist nowhere else. */
	if (reset && (fflush(stdout) || ferror(stdout)))
		fputs(json, stderr);
	json_decref(document);
	free(json);
	return EXIT_DONE;
}

static enum exit_status run_counters(struct invocation *call)
{
	return list_counters(call, false);
}

static enum exit_status run_reset(struct invocation *call)
{
	return list_counters(call, true);
}

static enum exit_status run_restore(struct invocation *call)
{
	return conclude(call,
			xdpcls_restore_counters(call->instance, call->operands.at[0], call->diag));
}

const struct command command_counters = {
	.name = "counters",
	.operands = "[KIND NAME]",
	.summary = "list the figures of counters and quotas; with --json, for restore",
	.most_operands = 4,
	.option_groups = OPTIONS_JSON,
	.run = run_counters,
};

const struct command command_reset = {
	.name = "reset",
	.operands = "[KIND NAME]",
	.summary = "list those figures, and start them again from zero",
	.most_operands = 4,
	.option_groups = OPTIONS_JSON,
	.run = run_reset,
};

const struct command command_restore = {
	.name = "restore",
	.operands = "FILE",
	.summary = "give counters and quotas the figures of a listing",
	.least_operands = 1,
	.most_operands = 1,
	.run = run_restore,
};
