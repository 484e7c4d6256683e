#include "loader/cli/pcapng.h"

#include <pcap/dlt.h>

enum block_type {
	BLOCK_INTERFACE = 1,
	BLOCK_PACKET = 6,
	BLOCK_SECTION = 0x0a0d0d0a,
};

#define BYTE_ORDER_MARK 0x1a2b3c4d
#define OPTION_COMMENT 1

/* A block's body, in this machine's byte order. */
struct body {
	uint8_t bytes[XDPCLS_SAMPLE_BYTES_MAX + 256];
	uint32_t size;
};

/* Appends @bytes, padded to whole words. */
static void put(struct body *body, const void *bytes, size_t size)
{
	memcpy(body->bytes + body->size, bytes, size);
	body->size += (size + 3) / 4 * 4;
}

static void put_word(struct body *body, uint32_t word)
{
	put(body, &word, sizeof(word));
}

static void put_halves(struct body *body, uint16_t first, uint16_t second)
{
	put(body, (uint16_t[]){ first, second }, 2 * sizeof(first));
}

static void block_write(FILE *file, enum block_type type, const struct body *body)
{
	const uint32_t head[] = { type, body->size + 3 * sizeof(uint32_t) };

	fwrite(head, sizeof(head), 1, file);
	fwrite(body->bytes, body->size, 1, file);
	fwrite(&head[1], sizeof(head[1]), 1, file);
}

void pcapng_start(FILE *file)
{
	const int64_t unknown_length = -1;
	struct body section = { 0 }, interface = { 0 };

	put_word(&section, BYTE_ORDER_MARK);
	put_halves(&section, 1, 0); /* the version */
	put(&section, &unknown_length, sizeof(unknown_length));
	block_write(file, BLOCK_SECTION, &section);

	put_halves(&interface, DLT_EN10MB, 0);
	put_word(&interface, XDPCLS_SAMPLE_BYTES_MAX);
	block_write(file, BLOCK_INTERFACE, &interface);
}

/* loader/sample/file.c reads this back. */
static void put_comment(struct body *body, const struct xdpcls_sample *sample)
{
	char text[192];
	int size = snprintf(text, sizeof(text),
			    "xdpcls verdict=%s rule=%u weight=%" PRIu64 " iif=%.15s",
			    xdpcls_verdict_name(sample->verdict), sample->rule, sample->weight,
			    sample->interface);

	if (sample->shadow_verdict)
		size += snprintf(text + size, sizeof(text) - size,
				 " shadow_verdict=%s shadow_rule=%u",
				 xdpcls_verdict_name(sample->shadow_verdict), sample->shadow_rule);
	put_halves(body, OPTION_COMMENT, size);
	put(body, text, size);
}

void pcapng_write(FILE *file, const struct xdpcls_sample *sample)
{
	const uint64_t time_us = sample->time_ns / 1000;
	struct body packet = { 0 };

	put_word(&packet, 0); /* the interface */
	put_word(&packet, time_us >> 32);
	put_word(&packet, time_us);
	put_word(&packet, sample->captured);
	put_word(&packet, sample->length);
	put(&packet, sample->frame, sample->captured);
	put_comment(&packet, sample);
	put_word(&packet, 0); /* the end of the options */
	block_write(file, BLOCK_PACKET, &packet);
}
