#include <pcap/pcap.h>

#include "loader/cli/samples.h"

/* libpcap's dumper is its file. */
static void dump_sample(FILE *file, const struct xdpcls_sample *sample)
{
	const struct pcap_pkthdr header = {
		.ts = { (time_t)(sample->time_ns / NS_PER_SECOND),
			(suseconds_t)(sample->time_ns % NS_PER_SECOND / 1000) },
		.caplen = sample->captured,
		.len = sample->length,
	};

	pcap_dump((u_char *)file, &header, sample->frame);
}

static enum exit_status follow_into_capture(const struct invocation *call, struct xdpcls_log *log)
{
	pcap_t *link = pcap_open_dead(DLT_EN10MB, XDPCLS_SAMPLE_BYTES_MAX);
	pcap_dumper_t *capture = link ? pcap_dump_open(link, call->pcap) : NULL;
	const struct sample_stream stream = { log, .file = capture ? pcap_dump_file(capture) : NULL,
					      .write = dump_sample };
	enum exit_status status =
		capture ? samples_follow(call, &stream) : complain_of_writing(call->pcap);

	if (capture && stream.file != stdout)
		pcap_dump_close(capture);
	if (link)
		pcap_close(link);
	return status;
}

static enum exit_status run_log(struct invocation *call)
{
	struct xdpcls_log *log;
	enum exit_status status = samples_check_output(call);

	if (!status)
		status = conclude(call, xdpcls_log_open(&log, call->instance, call->diag));
	if (status)
		return status;
	status = call->pcap ? follow_into_capture(call, log) :
			      samples_follow(call, &(struct sample_stream){ log, .file = stdout });
	xdpcls_log_close(log);
	return status;
}

const struct command command_log = {
	.name = "log",
	.operands = "",
	.summary = "print the packets that 'log' statements sample",
	.option_groups = OPTIONS_LOG | OPTIONS_JSON,
	.run = run_log,
};
