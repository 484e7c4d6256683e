#include "loader/cli/cli.h"

static void print_decision(const struct invocation *call, size_t index,
			   struct xdpcls_decision decision)
{
	const char *verdict = xdpcls_verdict_name(decision.verdict);

	if (call->json)
		printf("%s\n  {\"packet\": %zu, \"rule\": %u, \"verdict\": \"%s\"}",
		       index ? "," : "", index + 1, decision.rule, verdict);
	else
		printf("%u %s\n", decision.rule, verdict);
}

static int classify_all(const struct invocation *call, struct xdpcls_classifier *classifier,
			struct xdpcls_packets *packets)
{
	size_t index = 0;
	int result = xdpcls_classifier_set_state(classifier, call->state, call->diag);

	if (result)
		return result;
	warn_of_unused_state(call, call->state);
	if (call->json)
		putchar('[');
	for (; !ferror(stdout); index++) {
		struct xdpcls_decision decision;
		const void *frame;
		size_t length;

		result = xdpcls_packets_next(packets, &frame, &length, call->diag);
		if (result <= 0)
			break;
		result = xdpcls_classifier_set_time(classifier, xdpcls_packets_elapsed_ns(packets),
						    call->diag);
		if (!result)
			result = xdpcls_classify(classifier, frame, length, &decision, call->diag);
		if (result)
			break;
		print_decision(call, index, decision);
	}
	if (call->json)
		puts("\n]");
	if (!index && !result)
		fprintf(stderr, "warning: %s holds no packets\n", call->operands.at[1]);
	return result;
}

static enum exit_status run_test(struct invocation *call)
{
	const char *rules = call->operands.at[0], *packet_file = call->operands.at[1];
	struct xdpcls_classifier *classifier = NULL;
	struct xdpcls_packets *packets = NULL;
	int result;

	if (refuse_two_inputs(rules, packet_file))
		return EXIT_BAD_INPUT;
	result = xdpcls_compile_file(&call->image, rules, &call->compile, call->diag);
	if (!result)
		result = xdpcls_packets_open(&packets, packet_file, call->diag);
	if (!result)
		result = xdpcls_classifier_open(&classifier, call->image, &call->classifier,
						call->diag);
	if (!result)
		result = classify_all(call, classifier, packets);
	xdpcls_classifier_close(classifier);
	xdpcls_packets_close(packets);
	return conclude(call, result);
}

const struct command command_test = {
	.name = "test",
	.operands = "RULES PACKETS",
	.summary = "print the rule and verdict for each packet of a capture or trace",
	.least_operands = 2,
	.most_operands = 2,
	.option_groups = OPTIONS_TEST | OPTIONS_COMPILE | OPTIONS_JSON,
	.run = run_test,
};
