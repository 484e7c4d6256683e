#include <net/if.h>
#include <netdb.h>
#include <pcap/pcap.h>
#include <signal.h>
#include <time.h>
#include <unistd.h>

#include "loader/cli/terminal.h"

#define PATIENCE_MS 500
#define NS_PER_SECOND 1000000000

static volatile sig_atomic_t stopped;

static void stop(int signal __attribute__((unused)))
{
	stopped = true;
}

struct labels {
	char time[40];
	char device[IF_NAMESIZE]; /* its index if this namespace has no such interface */
};

static struct labels labels_of(const struct xdpcls_sample *sample)
{
	const time_t seconds = (time_t)(sample->time_ns / NS_PER_SECOND);
	struct labels labels;
	struct tm utc;
	size_t length =
		strftime(labels.time, sizeof(labels.time), "%FT%T", gmtime_r(&seconds, &utc));

	snprintf(labels.time + length, sizeof(labels.time) - length, ".%06uZ",
		 (unsigned int)(sample->time_ns % NS_PER_SECOND / 1000));
	if (!if_indextoname(sample->ifindex, labels.device))
		snprintf(labels.device, sizeof(labels.device), "%u", sample->ifindex);
	return labels;
}

static void print_endpoint(const char *address, int32_t port)
{
	if (port < 0)
		fputs(address, stdout);
	else
		printf(strchr(address, ':') ? "[%s]:%d" : "%s:%d", address, port);
}

static void print_sample(const struct xdpcls_sample *sample)
{
	const struct protoent *protocol = getprotobynumber(sample->protocol);
	const struct labels labels = labels_of(sample);
	const size_t prefix_length = strlen(sample->prefix);

	printf("%s ", labels.time);
	print_text(labels.device, strlen(labels.device));
	printf(" rule %u: ", sample->rule);
	print_text(sample->prefix, prefix_length);
	if (prefix_length && sample->prefix[prefix_length - 1] != ' ')
		putchar(' ');
	if (protocol)
		printf("%s ", protocol->p_name);
	else if (sample->protocol >= 0)
		printf("protocol %d ", sample->protocol);
	if (*sample->source) {
		print_endpoint(sample->source, sample->source_port);
		fputs(" > ", stdout);
		print_endpoint(sample->destination, sample->destination_port);
	} else {
		printf("ethertype 0x%04x", sample->ethertype);
	}
	printf(", %u bytes", sample->length);
	if (sample->level)
		printf(", level %s", sample->level);
	if (sample->group >= 0)
		printf(", group %d", sample->group);
	putchar('\n');
}

static void print_json_number(const char *key, int32_t number)
{
	if (number >= 0)
		printf(", \"%s\": %d", key, number);
}

static void print_sample_json(const struct xdpcls_sample *sample)
{
	const struct labels labels = labels_of(sample);

	printf("{\"time\": \"%s\", \"rule\": %u, \"iif\": ", labels.time, sample->rule);
	print_json_text(labels.device, strlen(labels.device));
	fputs(", \"prefix\": ", stdout);
	print_json_text(sample->prefix, strlen(sample->prefix));
	printf(", \"length\": %u, \"ethertype\": %u", sample->length, sample->ethertype);
	if (*sample->source)
		printf(", \"saddr\": \"%s\", \"daddr\": \"%s\"", sample->source,
		       sample->destination);
	print_json_number("protocol", sample->protocol);
	print_json_number("sport", sample->source_port);
	print_json_number("dport", sample->destination_port);
	if (sample->level)
		printf(", \"level\": \"%s\"", sample->level);
	print_json_number("group", sample->group);
	puts("}");
}

static void dump_sample(pcap_dumper_t *capture, const struct xdpcls_sample *sample)
{
	const struct pcap_pkthdr header = {
		.ts = { (time_t)(sample->time_ns / NS_PER_SECOND),
			(suseconds_t)(sample->time_ns % NS_PER_SECOND / 1000) },
		.caplen = sample->captured,
		.len = sample->length,
	};

	pcap_dump((u_char *)capture, &header, sample->frame);
}

/* Flushes after each packet, so that a pipe is live and a killed reader leaves a whole file. */
static enum exit_status follow(const struct invocation *call, struct xdpcls_log *log,
			       pcap_dumper_t *capture)
{
	const struct sigaction action = { .sa_handler = stop };
	FILE *output = capture ? pcap_dump_file(capture) : stdout;
	uint64_t shown = 0;

	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
	while (!fflush(output) && !stopped && (!call->count || shown < call->count)) {
		const struct xdpcls_sample *sample;
		int result = xdpcls_log_next(log, &sample, PATIENCE_MS, call->diag);

		if (result < 0)
			return conclude(call, result);
		if (!result)
			continue;
		if (capture)
			dump_sample(capture, sample);
		else if (call->json)
			print_sample_json(sample);
		else
			print_sample(sample);
		shown++;
	}
	return ferror(output) && output != stdout ? complain_of_writing(call->pcap) : EXIT_DONE;
}

static enum exit_status follow_into_capture(const struct invocation *call, struct xdpcls_log *log)
{
	pcap_t *link = pcap_open_dead(DLT_EN10MB, XDPCLS_SAMPLE_BYTES_MAX);
	pcap_dumper_t *capture = link ? pcap_dump_open(link, call->pcap) : NULL;
	enum exit_status status =
		capture ? follow(call, log, capture) : complain_of_writing(call->pcap);

	if (capture && pcap_dump_file(capture) != stdout)
		pcap_dump_close(capture);
	if (link)
		pcap_close(link);
	return status;
}

static enum exit_status run_log(struct invocation *call)
{
	struct xdpcls_log *log;
	enum exit_status status;

	if (call->pcap && call->json)
		return complain(EXIT_BAD_INPUT,
				"--pcap and --json exclude each other\n  help: leave one out");
	if (call->pcap && !strcmp(call->pcap, "-")) {
		if (isatty(STDOUT_FILENO))
			return complain(
				EXIT_BAD_INPUT,
				"the capture needs a file or a pipe to go to\n  help: give --pcap a file");
		terminal_unguard_stdout();
	}
	status = conclude(call, xdpcls_log_open(&log, call->instance, call->diag));
	if (status)
		return status;
	status = call->pcap ? follow_into_capture(call, log) : follow(call, log, NULL);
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
