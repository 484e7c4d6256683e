#include "loader/cli/cli.h"

static enum exit_status run_unload(struct invocation *call)
{
	return conclude(call, xdpcls_unload(call->instance, call->diag));
}

const struct command command_unload = {
	.name = "unload",
	.operands = "",
	.summary = "detach everywhere, and remove the policy and its counters",
	.run = run_unload,
};
