#include "loader/cli/cli.h"

static bool is_named(const struct invocation *call, const struct xdpcls_attachment *attachment)
{
	for (size_t i = 0; !attachment->netns && i < call->operands.count; i++)
		if (!strcmp(call->operands.at[i], attachment->device))
			return true;
	return false;
}

static enum exit_status check_mode(struct invocation *call)
{
	struct xdpcls_status *running = NULL;
	enum exit_status status =
		conclude(call, xdpcls_running_status(call->instance, &running, call->diag));

	for (size_t i = 0; !status && i < running->n_attachments; i++) {
		const struct xdpcls_attachment *attachment = running->attachments[i];

		if (attachment->mode != call->mode && is_named(call, attachment))
			status = complain(EXIT_BAD_INPUT,
					  "%s is attached in %s mode\n  help: leave --mode out",
					  attachment->device,
					  call->mode == XDPCLS_MODE_NATIVE ? "generic" : "native");
	}
	xdpcls_status_free(running);
	return status;
}

static enum exit_status run_detach(struct invocation *call)
{
	enum exit_status status = call->mode ? check_mode(call) : EXIT_DONE;
	int result = 0;

	if (status)
		return status;
	for (size_t i = 0; i < call->operands.count && !result; i++)
		result = xdpcls_detach(call->instance, call->operands.at[i], call->diag);
	return conclude(call, result);
}

const struct command command_detach = {
	.name = "detach",
	.operands = "DEV...",
	.summary = "stop filtering these interfaces, and keep the policy",
	.least_operands = 1,
	.most_operands = SIZE_MAX,
	.option_groups = OPTIONS_MODE,
	.run = run_detach,
};
