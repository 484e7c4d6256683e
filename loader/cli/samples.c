#include "loader/cli/samples.h"

#include <net/if.h>
#include <netdb.h>
#include <signal.h>
#include <time.h>
#include <unistd.h>

#include "loader/cli/terminal.h"

#define PATIENCE_MS 500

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
	if (*sample->interface)
		snprintf(labels.device, sizeof(labels.device), "%s", sample->interface);
	else if (!if_indextoname(sample->ifindex, labels.device))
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

/* Keeps the latest answer, since each lookup reads /etc/protocols. */
static void print_protocol(int32_t number)
{
	static int32_t latest = -1;
	static char name[32];

	if (number < 0)
		return;
	if (number != latest) {
		const struct protoent *protocol = getprotobynumber(latest = number);

		if (protocol)
			snprintf(name, sizeof(name), "%s", protocol->p_name);
		else
			snprintf(name, sizeof(name), "protocol %d", number);
	}
	printf("%s ", name);
}

static void print_decision(enum xdpcls_verdict verdict, uint32_t rule)
{
	if (verdict)
		printf(" %s", xdpcls_verdict_name(verdict));
	if (rule || !verdict)
		printf(" rule %u", rule);
}

static void print_sample(const struct xdpcls_sample *sample)
{
	const struct labels labels = labels_of(sample);
	const size_t prefix_length = strlen(sample->prefix);

	printf("%s ", labels.time);
	print_text(labels.device, strlen(labels.device));
	print_decision(sample->verdict, sample->rule);
	fputs(": ", stdout);
	print_text(sample->prefix, prefix_length);
	if (prefix_length && sample->prefix[prefix_length - 1] != ' ')
		putchar(' ');
	print_protocol(sample->protocol);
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
	if (sample->weight > 1)
		printf(", 1 in %" PRIu64, sample->weight);
	if (sample->shadow_verdict) {
		fputs(", shadow:", stdout);
		print_decision(sample->shadow_verdict, sample->shadow_rule);
	}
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
	if (sample->verdict) {
		printf(", \"verdict\": \"%s\", \"weight\": %" PRIu64,
		       xdpcls_verdict_name(sample->verdict), sample->weight);
	} else {
		fputs(", \"prefix\": ", stdout);
		print_json_text(sample->prefix, strlen(sample->prefix));
	}
	if (sample->shadow_verdict)
		printf(", \"shadow_verdict\": \"%s\", \"shadow_rule\": %u",
		       xdpcls_verdict_name(sample->shadow_verdict), sample->shadow_rule);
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

static volatile sig_atomic_t stopped;

static void stop(int signal __attribute__((unused)))
{
	stopped = true;
}

enum exit_status samples_check_output(const struct invocation *call)
{
	if (call->pcap && call->json)
		return complain(EXIT_BAD_INPUT,
				"--pcap and --json exclude each other\n  help: leave one out");
	if (!call->pcap || strcmp(call->pcap, "-") != 0)
		return EXIT_DONE;
	if (isatty(STDOUT_FILENO))
		return complain(
			EXIT_BAD_INPUT,
			"the capture needs a file or a pipe to go to\n  help: give --pcap a file");
	terminal_unguard_stdout();
	return EXIT_DONE;
}

/* Flushes after each packet, so that a pipe is live and a killed reader leaves a whole file. */
enum exit_status samples_follow(const struct invocation *call, const struct sample_stream *stream)
{
	const struct sigaction action = { .sa_handler = stop };
	uint64_t shown = 0;

	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
	while (!fflush(stream->file) && !stopped && (!call->count || shown < call->count)) {
		const struct xdpcls_sample *sample;
		const int result = stream->log ? xdpcls_log_next(stream->log, &sample, PATIENCE_MS,
								 call->diag) :
						 xdpcls_sampler_next(stream->sampler, &sample,
								     PATIENCE_MS, call->diag);

		if (result < 0)
			return conclude(call, result);
		if (!result)
			continue;
		if (stream->write)
			stream->write(stream->file, sample);
		else if (call->json)
			print_sample_json(sample);
		else
			print_sample(sample);
		shown++;
	}
	return ferror(stream->file) && stream->file != stdout ? complain_of_writing(call->pcap) :
								EXIT_DONE;
}
