#include <stdlib.h>

#include "loader/cli/membership.h"

static enum exit_status report(const struct invocation *call, struct xdpcls_memberships found)
{
	bool holds = false;

	for (size_t i = 0; i < found.count; i++)
		holds |= found.at[i]->holds;
	if (!call->json)
		memberships_print(found, 0);
	else if (print_json(json_pack("{sb so}", "holds", holds, "sets", memberships_json(found))))
		return EXIT_REFUSED;
	return holds ? EXIT_DONE : EXIT_FOUND;
}

static enum exit_status run_get(struct invocation *call)
{
	char *element = operands_join(call, 1);
	struct xdpcls_explainer *explainer;
	struct xdpcls_memberships found;
	enum exit_status status;
	int result = xdpcls_running_explainer(call->instance, &explainer, &call->image, call->diag);

	if (!result)
		result = xdpcls_explain_element(explainer, call->operands.at[0], element, &found,
						call->diag);
	status = result ? conclude(call, result) : report(call, found);
	xdpcls_explainer_close(explainer);
	free(element);
	return status;
}

const struct command command_get = {
	.name = "get",
	.operands = "SET ELEMENT",
	.summary = "say whether a set of the running policy holds an element, and why",
	.least_operands = 2,
	.most_operands = SIZE_MAX,
	.option_groups = OPTIONS_JSON,
	.run = run_get,
};
