/* Reads samples from a capture. The comments that "xdpcls capture" writes give back each packet's
 * verdict, rule, weight and interface:
 *
 *   xdpcls verdict=drop rule=3 weight=64 iif=eth0 shadow_verdict=accept shadow_rule=1 */
#include <net/if.h>

#include "loader/api/packets.h"
#include "loader/sample/source.h"
#include "maps/sample.h"

#define COMMENT_START "xdpcls "
#define COMMENT_BYTES_MAX 256

struct file_source {
	struct xdpcls_packets *packets;
	uint32_t every;
	uint64_t count;
	char comment[COMMENT_BYTES_MAX];
};

int file_source_open(struct file_source **source, const char *path, uint32_t every,
		     struct xdpcls_diag *diag)
{
	*source = calloc(1, sizeof(**source));
	if (!*source)
		return diag_no_memory(&diag->inner);
	(*source)->every = every ?: 1;
	return packets_open_capture(&(*source)->packets, path, &diag->inner);
}

void file_source_close(struct file_source *source)
{
	if (source)
		xdpcls_packets_close(source->packets);
	free(source);
}

static enum xdpcls_verdict verdict_named(const char *name)
{
	for (enum xdpcls_verdict verdict = XDPCLS_DROP; verdict <= XDPCLS_REDIRECT; verdict++)
		if (!strcmp(name, xdpcls_verdict_name(verdict)))
			return verdict;
	return 0;
}

/* Returns 0 unless @text is a number of 32 bits. */
static uint32_t number_of(const char *text)
{
	char *end;
	const unsigned long long number = strtoull(text, &end, 10);

	return *end || number > UINT32_MAX ? 0 : number;
}

static void comment_read(char *words, struct xdpcls_sample *sample)
{
	for (char *value; (value = strsep(&words, " "));) {
		const char *key = strsep(&value, "=");

		if (!value)
			continue;
		if (!strcmp(key, "verdict"))
			sample->verdict = verdict_named(value);
		else if (!strcmp(key, "rule"))
			sample->rule = number_of(value);
		else if (!strcmp(key, "weight"))
			sample->weight = number_of(value) ?: 1;
		else if (!strcmp(key, "iif") && strlen(value) < IF_NAMESIZE)
			sample->interface = value;
		else if (!strcmp(key, "shadow_verdict"))
			sample->shadow_verdict = verdict_named(value);
		else if (!strcmp(key, "shadow_rule"))
			sample->shadow_rule = number_of(value);
	}
}

int file_source_next(struct file_source *source, struct xdpcls_sample *sample, struct diag *diag)
{
	struct packet_record record;
	size_t captured;

	do {
		const int status = packets_next_record(source->packets, &sample->frame, &captured,
						       &record, diag);

		if (status <= 0)
			return status ?: -ENODATA;
	} while (!sample_is_drawn(sample_random(++source->count), source->every));
	sample->time_ns = record.time_ns;
	sample->captured = captured;
	sample->length = MIN(captured + record.cut_bytes, UINT32_MAX);
	sample->weight = 1;
	if (record.comment && record.comment_bytes < sizeof(source->comment)) {
		memcpy(source->comment, record.comment, record.comment_bytes);
		source->comment[record.comment_bytes] = '\0';
		if (!strncmp(source->comment, COMMENT_START, strlen(COMMENT_START)))
			comment_read(source->comment, sample);
	}
	sample->weight *= source->every;
	return 1;
}
