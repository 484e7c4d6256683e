#include <stdlib.h>

#include "loader/cli/cli.h"

static enum exit_status run_attach(struct invocation *call)
{
	char *connection = ssh_connection_find();
	const struct xdpcls_attach_opts opts = { .size = sizeof(opts),
						 .devices = call->operands.at,
						 .n_devices = call->operands.count,
						 .mode = call->mode,
						 .ssh_connection = connection };
	int result = xdpcls_attach(call->instance, &opts, call->diag);

	free(connection);
	return conclude(call, result);
}

const struct command command_attach = {
	.name = "attach",
	.operands = "DEV...",
	.summary = "filter what arrives on these interfaces",
	.least_operands = 1,
	.most_operands = SIZE_MAX,
	.option_groups = OPTIONS_MODE,
	.run = run_attach,
};
