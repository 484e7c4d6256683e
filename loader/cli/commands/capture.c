#include <stdlib.h>

#include "loader/cli/pcapng.h"
#include "loader/cli/samples.h"

/* Joins the operands, as tcpdump does. The caller frees the text. */
static char *expression_of(const struct words *operands)
{
	char *text = NULL;
	size_t size;
	FILE *stream = open_memstream(&text, &size);

	if (!stream)
		return NULL;
	for (size_t i = 0; i < operands->count; i++)
		fprintf(stream, "%s%s", i ? " " : "", operands->at[i]);
	fclose(stream);
	return text;
}

static enum exit_status follow(const struct invocation *call, struct xdpcls_sampler *sampler)
{
	struct sample_stream stream = { .sampler = sampler, .file = stdout };
	enum exit_status status;

	if (call->pcap) {
		if (strcmp(call->pcap, "-") != 0 && !(stream.file = fopen(call->pcap, "we")))
			return complain_of_writing(call->pcap);
		stream.write = pcapng_write;
		pcapng_start(stream.file);
	}
	status = samples_follow(call, &stream);
	if (stream.file != stdout && fclose(stream.file) && !status)
		return complain_of_writing(call->pcap);
	return status;
}

static enum exit_status run_capture(struct invocation *call)
{
	struct xdpcls_sampler_opts opts = call->sampler;
	enum exit_status status = samples_check_output(call);
	struct xdpcls_sampler *sampler;
	char *expression;

	if (status)
		return status;
	opts.size = sizeof(opts);
	opts.expression = expression = expression_of(&call->operands);
	if (!expression)
		return complain(EXIT_REFUSED, "out of memory");
	status = conclude(call, xdpcls_sampler_open(&sampler, call->instance, &opts, call->diag));
	free(expression);
	if (status)
		return status;
	status = follow(call, sampler);
	if (xdpcls_sampler_lost(sampler) && !call->count)
		fprintf(stderr,
			"warning: %" PRIu64 " samples were lost, since they came faster than they "
			"were written\n  help: give a larger --every, or none\n",
			xdpcls_sampler_lost(sampler));
	xdpcls_sampler_close(sampler);
	return status;
}

const struct command command_capture = {
	.name = "capture",
	.operands = "[EXPRESSION]",
	.summary = "sample any packets, with their verdicts and rules",
	.most_operands = SIZE_MAX,
	.option_groups = OPTIONS_SAMPLE | OPTIONS_LOG | OPTIONS_JSON,
	.run = run_capture,
};
