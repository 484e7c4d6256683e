/* The draw of samples, and samplers that read a capture file. */
#include "loader/xdpcls.h"
#include "maps/sample.h"
#include "tests/support/frames/frame_spec.h"
#include "tests/support/harness/harness.h"

#define PERIOD_MAX 20

/* Each place in the rhythm is a kind of packet with a share of at least 5%. */
TEST(the_draw_is_fair_to_each_place_in_a_rhythm)
{
	static const uint32_t everys[] = { 2, 3, 10, 16 };

	for (size_t i = 0; i < ARRAY_SIZE(everys); i++) {
		for (uint32_t period = 1; period <= PERIOD_MAX; period++) {
			const uint32_t expected = 3000, rounds = expected * everys[i];
			uint32_t drawn[PERIOD_MAX] = { 0 };

			for (uint64_t count = 0; count < rounds * period; count++)
				drawn[count % period] +=
					sample_is_drawn(sample_random(count), everys[i]);
			for (uint32_t place = 0; place < period; place++)
				CHECK(drawn[place] > expected * 0.9 &&
				      drawn[place] < expected * 1.1);
		}
	}
}

static void put_words(FILE *file, bool swapped, const uint32_t *words, size_t count)
{
	for (size_t i = 0; i < count; i++)
		fwrite(&(uint32_t){ swapped ? __builtin_bswap32(words[i]) : words[i] }, 4, 1, file);
}

#define PUT(...)                                              \
	put_words(file, swapped, (uint32_t[]){ __VA_ARGS__ }, \
		  ARRAY_SIZE(((uint32_t[]){ __VA_ARGS__ })))
#define HALVES(first, second)                                               \
	(swapped == (BYTE_ORDER == BIG_ENDIAN) ? (first) | (second) << 16 : \
						 (first) << 16 | (second))

/* A packet for each comment. Packet N goes to port N, and 64 of its 1,000 bytes are kept. */
static FILE *pcapng_of(bool swapped, const char *const *comments, size_t count)
{
	FILE *file = tmpfile();

	PUT(0x0a0d0d0a, 28, 0x1a2b3c4d, HALVES(1, 0), ~0u, ~0u, 28);
	PUT(1, 20, HALVES(1, 0), 256, 20);
	for (size_t i = 0; i < count; i++) {
		const uint32_t size = strlen(comments[i]), padded = roundup(size, 4);
		static struct built_frame frame;
		struct frame_spec spec;
		char text[64];

		snprintf(text, sizeof(text), "udp dport=%zu length=1000", i + 1);
		CHECK(frame_spec_parse(&spec, text));
		frame_spec_build(&spec, &frame);
		PUT(6, 100 + padded, 0, 0, 7, 64, 1000);
		fwrite(frame.bytes, 64, 1, file);
		PUT(HALVES(1, size));
		fwrite(comments[i], size, 1, file);
		fwrite("\0\0\0", padded - size, 1, file);
		PUT(100 + padded);
	}
	fflush(file);
	return file;
}

/* Returns "PORT:VERDICT:RULE:WEIGHT:INTERFACE " for each sample, or the error. */
static const char *samples_of(FILE *file, struct xdpcls_sampler_opts opts)
{
	struct xdpcls_diag *diag = xdpcls_diag_new(NULL, NULL);
	const struct xdpcls_sample *sample;
	struct xdpcls_sampler *sampler;
	static char text[512];
	int status, used = 0;
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fileno(file));
	opts.size = sizeof(opts);
	opts.file = path;
	*text = '\0';
	status = xdpcls_sampler_open(&sampler, NULL, &opts, diag);
	while (status >= 0 && (status = xdpcls_sampler_next(sampler, &sample, 0, diag)) > 0) {
		CHECK(sample->length == 1000 && sample->captured == 64 && sample->time_ns == 7000);
		used += snprintf(text + used, sizeof(text) - used, "%d:%u:%u:%u:%s ",
				 sample->destination_port, sample->verdict, sample->rule,
				 (unsigned int)sample->weight, sample->interface);
	}
	if (status != -ENODATA)
		snprintf(text, sizeof(text), "%s", xdpcls_diag_text(diag));
	xdpcls_sampler_close(sampler);
	xdpcls_diag_free(diag);
	return text;
}

#define SAMPLES(...) samples_of(file, (struct xdpcls_sampler_opts){ __VA_ARGS__ })

TEST(comments_give_back_what_was_decided_in_either_byte_order)
{
	static const char *const comments[] = {
		"xdpcls verdict=drop rule=3 weight=64 iif=eth0",
		"xdpcls verdict=accept rule=0 weight=1 iif=eth1 shadow_verdict=drop shadow_rule=2",
		"someone wrote verdict=drop",
		"xdpcls verdict=maybe rule=-1 weight=0  iif new=1",
	};

	for (int swapped = 0; swapped <= 1; swapped++) {
		AUTO_FCLOSE FILE *file = pcapng_of(swapped, comments, ARRAY_SIZE(comments));

		CHECK_STR(SAMPLES(0), "1:1:3:64:eth0 2:2:0:1:eth1 3:0:0:1: 4:0:0:1: ");
		CHECK_STR(SAMPLES(.verdict = XDPCLS_DROP), "1:1:3:64:eth0 ");
		CHECK_STR(SAMPLES(.rule = 3), "1:1:3:64:eth0 ");
		CHECK_STR(SAMPLES(.interface = "eth1"), "2:2:0:1:eth1 ");
		CHECK_STR(SAMPLES(.differing = true), "2:2:0:1:eth1 ");
		CHECK_STR(SAMPLES(.expression = "dst port 3 and greater 900"), "3:0:0:1: ");
	}
}

TEST(a_file_that_is_no_capture_is_refused)
{
	AUTO_FCLOSE FILE *file = tmpfile();

	CHECK(strstr(SAMPLES(0), "this is no capture"));
	fputs("1 2 3 4 17\n", file);
	fflush(file);
	CHECK(strstr(SAMPLES(0), "this is no capture"));
}
