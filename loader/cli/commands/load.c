#include <stdlib.h>

#include "loader/cli/cli.h"

static bool as_shadow;

/* With no image, it promotes the shadow. */
static int load_image(struct invocation *call)
{
	char *connection = ssh_connection_find();
	const struct xdpcls_attach_opts opts = { .size = sizeof(opts),
						 .devices = call->devices.at,
						 .n_devices = call->devices.count,
						 .mode = call->mode,
						 .confirm_within = call->confirm_within,
						 .ssh_connection = connection,
						 .monitor = call->monitor,
						 .drop_additions = call->drop_additions,
						 .shadow = as_shadow };
	int result = call->image ? xdpcls_load(call->instance, call->image, &opts, call->diag) :
				   xdpcls_shadow_promote(call->instance, &opts, call->diag);

	free(connection);
	if (!result && !as_shadow)
		additions_note(call);
	if (!result && call->confirm_within)
		fprintf(stderr, "run 'xdpcls confirm%s%s' within %u s, or this load is undone\n",
			call->name ? " --name " : "", call->name ? call->name : "",
			call->confirm_within);
	return result;
}

static enum exit_status run_load(struct invocation *call)
{
	int result;

	if (call->mode && !call->devices.count)
		return complain(
			EXIT_BAD_INPUT,
			"--mode says how to attach, and there is no --dev\n  help: add --dev DEV");
	result =
		xdpcls_compile_file(&call->image, call->operands.at[0], &call->compile, call->diag);
	if (!result)
		result = load_image(call);
	return conclude(call, result);
}

static const struct option_row options[] = {
	{ "shadow", NULL, OPTIONS_OWN, take_flag, 0,
	  "only count what these rules would decide otherwise than those in force" },
	{ NULL },
};

const struct command command_load = {
	.name = "load",
	.operands = "RULES",
	.summary = "compile rules and put them in force with one atomic swap",
	.least_operands = 1,
	.most_operands = 1,
	.option_groups = OPTIONS_LOAD | OPTIONS_TRIAL | OPTIONS_MODE | OPTIONS_COMPILE,
	.run = run_load,
	.options = options,
	.settings = &as_shadow,
};

static enum exit_status run_promote(struct invocation *call)
{
	return conclude(call, load_image(call));
}

const struct command command_promote = {
	.name = "promote",
	.operands = "",
	.summary = "put the policy that was loaded with --shadow in force",
	.option_groups = OPTIONS_TRIAL,
	.run = run_promote,
};

static enum exit_status run_discard(struct invocation *call)
{
	return conclude(call, xdpcls_shadow_discard(call->instance, call->diag));
}

const struct command command_discard = {
	.name = "discard",
	.operands = "",
	.summary = "remove the policy that was loaded with --shadow",
	.run = run_discard,
};

static enum exit_status run_confirm(struct invocation *call)
{
	return conclude(call, xdpcls_confirm(call->instance, call->diag));
}

const struct command command_confirm = {
	.name = "confirm",
	.operands = "",
	.summary = "keep the policy that was loaded with --confirm-within",
	.run = run_confirm,
};

static enum exit_status run_rollback(struct invocation *call)
{
	return conclude(call, xdpcls_rollback(call->instance, call->diag));
}

const struct command command_rollback = {
	.name = "rollback",
	.operands = "",
	.summary = "go back to the policy before the latest load or update",
	.run = run_rollback,
};
