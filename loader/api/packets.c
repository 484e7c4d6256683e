/* Reads packet files. libpcap parses the captures, and this gives each packet an Ethernet
 * header. */
#include "loader/api/packets.h"

#include <net/ethernet.h>
#include <pcap/pcap.h>
#include <pcap/sll.h>

#include "compiler/formats/read.h"
#include "loader/api/stream.h"
#include "loader/api/trace.h"

#define PCAPNG_MAGIC 0x0a0d0d0a
#define PCAPNG_PACKET_BLOCK 6
#define PCAPNG_CAPTURED_AT 20
#define PCAPNG_FRAME_AT 28
#define PCAPNG_COMMENT 1

struct xdpcls_packets {
	char *path;
	struct source source;  /* with a stream, only its name */
	struct stream *stream; /* libpcap frees it */
	struct trace trace;
	pcap_t *capture; /* NULL for a trace */
	bool is_pcapng;
	size_t count, cut, odd_sized;
	size_t latest_cut_bytes;
	u128 first_ns, latest_ns;
	uint8_t frame[XDPCLS_FRAME_MAX];
};

static bool is_capture(const void *start, size_t size)
{
	/* pcap in microseconds, in nanoseconds and in Kuznetzov's variant; pcapng. */
	static const uint32_t magics[] = { 0xa1b2c3d4, 0xa1b23c4d, 0xa1b2cd34, PCAPNG_MAGIC };
	uint32_t magic = 0;

	memcpy(&magic, start, MIN(sizeof(magic), size));
	for (size_t i = 0; i < ARRAY_SIZE(magics); i++)
		if (magic == magics[i] || magic == __builtin_bswap32(magics[i]))
			return true;
	return false;
}

/* A fault of the file explains more than what libpcap makes of it. */
static int input_check(const struct xdpcls_packets *packets, struct diag *diag)
{
	return packets->stream ? stream_check(packets->stream, packets->source.name, diag) : 0;
}

/* Takes the @input, which is NULL if memory ran out. */
static int capture_open(struct xdpcls_packets *packets, FILE *input, struct diag *diag)
{
	AUTO_FCLOSE FILE *file = input;
	char complaint[PCAP_ERRBUF_SIZE];
	const char *name;
	int link_type;

	if (!file)
		return diag_no_memory(diag);
	packets->capture = pcap_fopen_offline(file, complaint);
	if (!packets->capture)
		return input_check(packets, diag) ?:
						    diag_fail(diag, -EINVAL,
							      "%s: cannot read this capture: %s" HELP
							      "check that the file is whole",
							      packets->source.name, complaint);
	file = NULL; /* libpcap closes it */

	link_type = pcap_datalink(packets->capture);
	if (link_type == DLT_EN10MB || link_type == DLT_LINUX_SLL || link_type == DLT_LINUX_SLL2 ||
	    link_type == DLT_RAW || link_type == DLT_IPV4 || link_type == DLT_IPV6)
		return 0;
	name = pcap_datalink_val_to_name(link_type);
	return diag_fail(diag, -EINVAL,
			 "%s: link type %s (%s) is not supported" HELP
			 "capture on Ethernet, on 'any' (Linux cooked) or as raw IP",
			 packets->source.name, name ? name : "unknown",
			 pcap_datalink_val_to_description_or_dlt(link_type));
}

/* Fills in @ethernet, and returns the size of the link header that it replaces. */
static size_t link_header_translate(int link_type, const uint8_t *data, size_t size,
				    struct ether_header *ethernet)
{
	union {
		struct sll_header v1;
		struct sll2_header v2;
	} cooked = { 0 };

	memcpy(&cooked, data, MIN(size, sizeof(cooked)));
	switch (link_type) {
	case DLT_LINUX_SLL:
		ethernet->ether_type = cooked.v1.sll_protocol;
		if (ntohs(cooked.v1.sll_halen) == ETH_ALEN)
			memcpy(ethernet->ether_shost, cooked.v1.sll_addr, ETH_ALEN);
		return SLL_HDR_LEN;
	case DLT_LINUX_SLL2:
		ethernet->ether_type = cooked.v2.sll2_protocol;
		if (cooked.v2.sll2_halen == ETH_ALEN)
			memcpy(ethernet->ether_shost, cooked.v2.sll2_addr, ETH_ALEN);
		return SLL2_HDR_LEN;
	default:
		if (link_type == DLT_IPV6 || (link_type == DLT_RAW && size && data[0] >> 4 == 6))
			ethernet->ether_type = htons(ETHERTYPE_IPV6);
		else
			ethernet->ether_type = htons(ETHERTYPE_IP);
		return 0;
	}
}

/* Returns the length that the frame has before it is cut to fit. */
static size_t frame_translate(struct xdpcls_packets *packets, const uint8_t *data, size_t size)
{
	int link_type = pcap_datalink(packets->capture);
	size_t added = 0, skipped = 0;

	if (link_type != DLT_EN10MB) {
		struct ether_header ethernet = { 0 };

		skipped = link_header_translate(link_type, data, size, &ethernet);
		skipped = MIN(skipped, size);
		added = sizeof(ethernet);
		memcpy(packets->frame, &ethernet, added);
	}
	memcpy(packets->frame + added, data + skipped,
	       MIN(size - skipped, sizeof(packets->frame) - added));
	return added + size - skipped;
}

static void capture_report(struct xdpcls_packets *packets, struct diag *diag)
{
	if (packets->cut)
		diag_warn(
			diag, NULL,
			"%s: the capture cut %zu of %zu packets short; one cut inside its headers counts as malformed",
			packets->source.name, packets->cut, packets->count);
	if (packets->odd_sized)
		diag_warn(diag, NULL, "%s: %zu of %zu frames were padded to %d bytes or cut to %d",
			  packets->source.name, packets->odd_sized, packets->count,
			  XDPCLS_FRAME_MIN, XDPCLS_FRAME_MAX);
	packets->cut = packets->odd_sized = 0;
}

static int capture_next(struct xdpcls_packets *packets, size_t *length, struct diag *diag)
{
	struct pcap_pkthdr *header;
	const uint8_t *data;
	int status = pcap_next_ex(packets->capture, &header, &data);

	if (status == PCAP_ERROR_BREAK)
		return input_check(packets, diag);
	if (status != 1)
		return input_check(packets, diag) ?:
						    diag_fail(
							    diag, -EINVAL,
							    "%s: cannot read packet %zu: %s" HELP
							    "the file must be whole and of one link type; editcap can repair or split it",
							    packets->source.name, packets->count + 1,
							    pcap_geterr(packets->capture));
	*length = frame_translate(packets, data, header->caplen);
	packets->latest_ns =
		((u128)(uint64_t)header->ts.tv_sec * 1000000 + header->ts.tv_usec) * 1000;
	if (!packets->count++)
		packets->first_ns = packets->latest_ns;
	packets->latest_cut_bytes = header->len - MIN(header->caplen, header->len);
	packets->cut += header->caplen < header->len;
	packets->odd_sized += *length < XDPCLS_FRAME_MIN || *length > XDPCLS_FRAME_MAX;
	*length = MIN(*length, XDPCLS_FRAME_MAX);
	return 1;
}

static int whole_file_start(struct xdpcls_packets *packets, struct diag *diag)
{
	struct source *source = &packets->source;

	TRY(source_load(source, packets->path, diag));
	if (is_capture(source->bytes, source->size))
		return capture_open(packets, fmemopen(source->bytes, source->size, "r"), diag);
	trace_start(&packets->trace, source->name, source->bytes, source->size);
	return 0;
}

static int stream_start(struct xdpcls_packets *packets, struct diag *diag)
{
	AUTO_FCLOSE FILE *file = NULL;
	const uint8_t *magic;

	packets->source.name = strcmp(packets->path, "-") ? packets->path : "<stdin>";
	TRY(stream_open(&packets->stream, &file, packets->path, diag));
	ungetc(getc(file), file); /* fills stdio's buffer, so the stream has seen the start */
	magic = stream_recall(packets->stream, sizeof(uint32_t), sizeof(uint32_t));
	if (magic && is_capture(magic, sizeof(uint32_t))) {
		packets->is_pcapng = !memcmp(magic, &(uint32_t){ PCAPNG_MAGIC }, sizeof(uint32_t));
		return capture_open(packets, TAKE_PTR(file), diag);
	}
	TRY(input_check(packets, diag));
	return diag_fail(diag, -EINVAL,
			 "%s: this is no capture" HELP
			 "give a pcap or pcapng file, as 'xdpcls capture --pcap' or tcpdump writes",
			 packets->source.name);
}

static int packets_open(struct xdpcls_packets **packets, const char *path,
			int (*start)(struct xdpcls_packets *, struct diag *), struct diag *diag)
{
	int status;

	*packets = calloc(1, sizeof(**packets));
	if (!*packets)
		return diag_no_memory(diag);
	(*packets)->path = strdup(path);
	status = (*packets)->path ? start(*packets, diag) : diag_no_memory(diag);
	if (status)
		xdpcls_packets_close(TAKE_PTR(*packets));
	return status;
}

int xdpcls_packets_open(struct xdpcls_packets **packets, const char *path, struct xdpcls_diag *diag)
{
	return packets_open(packets, path, whole_file_start, &diag->inner);
}

int packets_open_capture(struct xdpcls_packets **packets, const char *path, struct diag *diag)
{
	return packets_open(packets, path, stream_start, diag);
}

int xdpcls_packets_next(struct xdpcls_packets *packets, const void **frame, size_t *length,
			struct xdpcls_diag *diag)
{
	int built;

	*frame = packets->frame;
	if (packets->capture) {
		built = capture_next(packets, length, &diag->inner);
		if (!built)
			capture_report(packets, &diag->inner);
		return built;
	}
	built = trace_next(&packets->trace, packets->frame, &diag->inner);
	TRY(built);
	*length = built;
	return built > 0;
}

static uint32_t number_at(const struct xdpcls_packets *packets, const uint8_t *bytes, size_t size)
{
	const bool is_big = pcap_is_swapped(packets->capture) != (BYTE_ORDER == BIG_ENDIAN);
	uint32_t number = 0;

	for (size_t i = 0; i < size; i++)
		number = number << 8 | bytes[is_big ? i : size - 1 - i];
	return number;
}

/* libpcap hides a block's options. But it has just read the block, which ends with its length. */
static void comment_find(const struct xdpcls_packets *packets, struct packet_record *record)
{
	const uint64_t offset = ftello(pcap_file(packets->capture));
	const uint8_t *block = stream_recall(packets->stream, offset, 4);
	const size_t end = block ? number_at(packets, block, 4) : 0;
	size_t at;

	block = stream_recall(packets->stream, offset, end);
	if (!block || end < PCAPNG_FRAME_AT || number_at(packets, block, 4) != PCAPNG_PACKET_BLOCK)
		return;
	at = PCAPNG_FRAME_AT +
	     roundup((size_t)number_at(packets, block + PCAPNG_CAPTURED_AT, 4), 4);
	while (at + 8 <= end) {
		const size_t size = number_at(packets, block + at + 2, 2);

		if (number_at(packets, block + at, 2) == PCAPNG_COMMENT && at + 8 + size <= end &&
		    !record->comment) {
			record->comment = (const char *)block + at + 4;
			record->comment_bytes = size;
		}
		at += 4 + roundup(size, 4);
	}
}

int packets_next_record(struct xdpcls_packets *packets, const void **frame, size_t *length,
			struct packet_record *record, struct diag *diag)
{
	const int status = capture_next(packets, length, diag);

	if (status <= 0)
		return status;
	*frame = packets->frame;
	*record = (struct packet_record){ MIN(packets->latest_ns, UINT64_MAX),
					  packets->latest_cut_bytes };
	if (packets->is_pcapng)
		comment_find(packets, record);
	return 1;
}

uint64_t xdpcls_packets_elapsed_ns(const struct xdpcls_packets *packets)
{
	return MIN(MAX(packets->latest_ns, packets->first_ns) - packets->first_ns, UINT64_MAX);
}

void xdpcls_packets_close(struct xdpcls_packets *packets)
{
	if (!packets)
		return;
	if (packets->capture)
		pcap_close(packets->capture);
	source_free(&packets->source);
	free(packets->path);
	free(packets);
}
