/* The sampler's handle: it takes samples from a source, and keeps those that pass its filters. */
#include <arpa/inet.h>
#include <pcap/pcap.h>

#include "compiler/packet/wire.h"
#include "loader/sample/source.h"
#include "maps/sample.h"

/* A call returns after this many, so that a ring that never empties cannot hold its caller. */
#define DISCARDS_MAX 65536

struct xdpcls_sampler {
	struct xdpcls_sampler_opts opts; /* its strings are the caller's, and are not kept */
	char *interface;		 /* only for a file: the data path filters by index */
	struct bpf_program expression;	 /* has no instructions if there is none */
	struct file_source *file;	 /* one of these two is NULL */
	struct live_source *live;
	struct xdpcls_sample sample;
};

static int expression_compile(struct bpf_program *program, const char *text, struct diag *diag)
{
	pcap_t *link = pcap_open_dead(DLT_EN10MB, XDPCLS_FRAME_MAX);
	int status = 0;

	if (!link)
		return diag_no_memory(diag);
	if (pcap_compile(link, program, text, true, PCAP_NETMASK_UNKNOWN))
		status = diag_fail(diag, -EINVAL,
				   "cannot use the expression '%s': %s" HELP
				   "write it as for tcpdump, such as 'udp and src port 53'",
				   text, pcap_geterr(link));
	pcap_close(link);
	return status;
}

static int sampler_start(struct xdpcls_sampler *sampler, struct xdpcls_instance *instance,
			 const struct xdpcls_sampler_opts *given, struct xdpcls_diag *diag)
{
	struct xdpcls_sampler_opts *opts = &sampler->opts;

	TRY(sized_read(opts, sizeof(*opts), given, &diag->inner));
	if (opts->verdict > XDPCLS_REDIRECT)
		return diag_fail(&diag->inner, -EINVAL, "there is no verdict %u", opts->verdict);
	if (opts->every > SAMPLE_EVERY_MAX)
		return diag_fail(&diag->inner, -EINVAL,
				 "one packet in %u is too few" HELP "take at least one in %u",
				 opts->every, SAMPLE_EVERY_MAX);
	if (opts->expression)
		TRY(expression_compile(&sampler->expression, opts->expression, &diag->inner));
	if (!opts->file && !instance)
		return diag_fail(&diag->inner, -EINVAL, "a sampler needs an instance or a file");
	if (!opts->file)
		return live_source_open(&sampler->live, instance, opts, &diag->inner);
	if (opts->interface && !(sampler->interface = strdup(opts->interface)))
		return diag_no_memory(&diag->inner);
	return file_source_open(&sampler->file, opts->file, opts->every, diag);
}

int xdpcls_sampler_open(struct xdpcls_sampler **sampler, struct xdpcls_instance *instance,
			const struct xdpcls_sampler_opts *opts, struct xdpcls_diag *diag)
{
	int status;

	*sampler = calloc(1, sizeof(**sampler));
	if (!*sampler)
		return diag_no_memory(&diag->inner);
	status = sampler_start(*sampler, instance, opts, diag);
	if (status)
		xdpcls_sampler_close(TAKE_PTR(*sampler));
	return status;
}

void xdpcls_sampler_close(struct xdpcls_sampler *sampler)
{
	if (!sampler)
		return;
	file_source_close(sampler->file);
	live_source_close(sampler->live);
	pcap_freecode(&sampler->expression);
	free(sampler->interface);
	free(sampler);
}

static void address_show(char text[INET6_ADDRSTRLEN], const uint32_t *words, enum family family)
{
	const uint32_t address[] = { htonl(words[0]), htonl(words[1]), htonl(words[2]),
				     htonl(words[3]) };

	inet_ntop(family == FAMILY_IPV4 ? AF_INET : AF_INET6, address, text, INET6_ADDRSTRLEN);
}

static int32_t port_show(const struct headers *headers, uint32_t port)
{
	return !has_ports((int)headers->l4proto) || port == ABSENT_PORT ? -1 : (int32_t)port;
}

void sample_set_headers(struct xdpcls_sample *sample, const struct headers *headers)
{
	sample->ethertype = headers->ethertype;
	sample->protocol = headers->l4proto == ABSENT_BYTE ? -1 : (int32_t)headers->l4proto;
	sample->source_port = port_show(headers, headers->sport);
	sample->destination_port = port_show(headers, headers->dport);
	if (!headers->has_addresses)
		return;
	address_show(sample->source, headers->saddr, headers->family);
	address_show(sample->destination, headers->daddr, headers->family);
}

static bool is_wanted(const struct xdpcls_sampler *sampler, const struct xdpcls_sample *sample)
{
	const struct pcap_pkthdr header = { .caplen = sample->captured, .len = sample->length };
	const struct xdpcls_sampler_opts *opts = &sampler->opts;

	return (!opts->verdict || sample->verdict == opts->verdict) &&
	       (!opts->rule || sample->rule == opts->rule) &&
	       (!opts->differing || sample->shadow_verdict) &&
	       (!sampler->interface || !strcmp(sample->interface, sampler->interface)) &&
	       (!sampler->expression.bf_insns ||
		pcap_offline_filter(&sampler->expression, &header, sample->frame));
}

int xdpcls_sampler_next(struct xdpcls_sampler *sampler, const struct xdpcls_sample **sample,
			int timeout_ms, struct xdpcls_diag *diag)
{
	const uint64_t deadline_ns = sampler->live ? deadline_after(timeout_ms) : 0;
	struct xdpcls_sample *own = &sampler->sample;
	struct headers headers;

	for (unsigned int discarded = 0;; discarded++) {
		int status;

		*own = (struct xdpcls_sample){ .prefix = "", .group = -1, .interface = "" };
		status = sampler->live ?
				 live_source_next(sampler->live, own, deadline_ns, &diag->inner) :
				 file_source_next(sampler->file, own, &diag->inner);
		if (status <= 0)
			return status;
		if (is_wanted(sampler, own))
			break;
		if (!sampler->live)
			continue;
		live_source_discard(sampler->live);
		if (discarded == DISCARDS_MAX)
			return 0;
	}
	headers = headers_decode(own->frame, own->captured, own->length);
	sample_set_headers(own, &headers);
	*sample = own;
	return 1;
}

uint64_t xdpcls_sampler_lost(const struct xdpcls_sampler *sampler)
{
	return sampler->live ? live_source_lost(sampler->live) : 0;
}
