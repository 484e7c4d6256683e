#include <stdlib.h>

#include "loader/cli/cli.h"
#include "loader/cli/report/analysis.h"

static struct xdpcls_fill_opts settings = { .size = sizeof(settings) };

static const char *take_percent(void *field, const char *text)
{
	char *end;
	const unsigned long percent = strtoul(text, &end, 10);

	if (!percent || percent > 100 || end[*end == '%'])
		return "a percentage from 1 to 100";
	*(uint32_t *)field = percent;
	return NULL;
}

static enum exit_status run_fill(struct invocation *call)
{
	char *connection = ssh_connection_find();
	struct xdpcls_fill_opts opts = settings;
	struct xdpcls_fill_counts counts;
	int result;

	opts.ssh_connection = connection;
	opts.counts = &counts;
	opts.set = call->operands.at[0];
	opts.path = call->operands.at[1];
	opts.select = call->compile.select;
	opts.n_select = call->compile.n_select;
	opts.skip_bad = call->compile.skip_bad;
	result = xdpcls_fill(call->instance, &opts, call->diag);
	free(connection);
	if (result || !call->json)
		return conclude(call, result);
	return print_json(json_pack("{so sI sI}", "set", json_of_string(opts.set), "entries",
				    (json_int_t)counts.entries, "entries_before",
				    (json_int_t)counts.entries_before)) ?
		       EXIT_REFUSED :
		       EXIT_DONE;
}

#define SETTING(name) offsetof(struct xdpcls_fill_opts, name)

static const struct option_row options[] = {
	{ "max-shrink", "PERCENT", OPTIONS_OWN, take_percent, SETTING(max_shrink),
	  "refuse a list that is this much shorter than the last (50)" },
	{ "force", NULL, OPTIONS_OWN, take_flag, SETTING(force),
	  "take the list even if it is empty or much shorter" },
	{ "drop-additions", NULL, OPTIONS_OWN, take_flag, SETTING(drop_additions),
	  "also drop the set's elements that were added at run time" },
	{ NULL },
};

const struct command command_fill = {
	.name = "fill",
	.operands = "SET FILE",
	.summary = "replace the elements of a running set with a list, in one atomic swap",
	.least_operands = 2,
	.most_operands = 2,
	.option_groups = OPTIONS_LIST | OPTIONS_JSON,
	.run = run_fill,
	.options = options,
	.settings = &settings,
};
