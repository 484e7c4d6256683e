#include <stdlib.h>

#include "loader/cli/cli.h"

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
	int result;

	settings.set = call->operands.at[0];
	settings.path = call->operands.at[1];
	settings.select = call->compile.select;
	settings.n_select = call->compile.n_select;
	settings.skip_bad = call->compile.skip_bad;
	result = xdpcls_fill(call->instance, &settings, call->diag);
	return conclude(call, result);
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
	.option_groups = OPTIONS_LIST,
	.run = run_fill,
	.options = options,
	.settings = &settings,
};
