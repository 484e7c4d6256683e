/* The lookup benchmark: runs each engine on the same policy and the same tape of frames. */
#include "loader/bench/bench.h"

#include <time.h>

#include "compiler/engines/engine.h"
#include "compiler/host/walk.h"
#include "loader/bench/draw.h"

/* An engine gets frames until it has made this many accesses. A count, unlike a time, gives it
 * the same frames on every run. */
#define ACCESSES_ENOUGH 4000000u
#define FRAMES_LEAST 64u

int bench_lower(const struct xdpcls_bench *bench, struct policy *policy, struct lowering *lowering,
		struct diag *diag)
{
	AUTO_SOURCE struct source copy = { .name = bench->source.name, .size = bench->source.size };
	AUTO_IMAGE_META struct image_meta image_meta = { 0 };
	struct compile_options compiling;

	if (image_recognise(bench->source.bytes, copy.size))
		return diag_fail(diag, -EINVAL,
				 "%s is a compiled image, whose engine is chosen already" HELP
				 "give the rule file",
				 copy.name);
	copy.bytes = malloc(copy.size + 1);
	if (!copy.bytes)
		return diag_no_memory(diag);
	memcpy(copy.bytes, bench->source.bytes, copy.size + 1);
	TRY(policy_prepare(policy, &compiling, &copy, &bench->compile, diag));
	TRY(image_meta_fill(&image_meta, policy, diag));
	return policy_lower(lowering, policy, &image_meta, &compiling, diag);
}

static int frames_read(struct replay *replay, const char *path, struct xdpcls_diag *diag)
{
	struct xdpcls_packets *packets;
	const void *frame;
	size_t length;
	int status;

	TRY(xdpcls_packets_open(&packets, path, diag));
	while ((status = xdpcls_packets_next(packets, &frame, &length, diag)) > 0 &&
	       replay->n_frames < REPLAY_FRAMES_MAX)
		replay_add(replay, frame, length);
	xdpcls_packets_close(packets);
	TRY(status);
	if (status)
		diag_warn(&diag->inner, NULL, "%s: only the first %u packets are used", path,
			  REPLAY_FRAMES_MAX);
	if (!replay->n_frames)
		return diag_fail(&diag->inner, -EINVAL,
				 "%s holds no packet" HELP
				 "give another file, or none to draw packets from the rules",
				 path);
	return 0;
}

static int bench_start(struct xdpcls_bench *bench, const char *rules, const char *packets,
		       const struct xdpcls_compile_opts *opts, struct xdpcls_diag *diag)
{
	AUTO_POLICY struct policy policy = { 0 };
	AUTO_LOWERING struct lowering lowering = { 0 };

	TRY(sized_read(&bench->compile, sizeof(bench->compile), opts, &diag->inner));
	bench->compile.size = sizeof(bench->compile);
	bench->path = strdup(rules);
	if (!bench->path)
		return diag_no_memory(&diag->inner);
	TRY(source_load(&bench->source, bench->path, &diag->inner));
	TRY(bench_lower(bench, &policy, &lowering, &diag->inner));
	TRY(replay_open(&bench->replay, &diag->inner));
	if (packets)
		return frames_read(&bench->replay, packets, diag);
	frames_draw(&bench->replay, &lowering);
	return 0;
}

int xdpcls_bench_open(struct xdpcls_bench **bench, const char *rules, const char *packets,
		      const struct xdpcls_compile_opts *opts, struct xdpcls_diag *diag)
{
	int status;

	*bench = calloc(1, sizeof(**bench));
	if (!*bench)
		return diag_no_memory(&diag->inner);
	status = bench_start(*bench, rules, packets, opts, diag);
	if (status)
		xdpcls_bench_close(TAKE_PTR(*bench));
	return status;
}

void xdpcls_bench_close(struct xdpcls_bench *bench)
{
	if (!bench)
		return;
	replay_close(&bench->replay);
	xdpcls_classifier_close(bench->classifier);
	xdpcls_image_free(bench->image);
	source_free(&bench->source);
	free(bench->path);
	free(bench);
}

static double seconds_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

/* Warnings about the rules came when the bench was opened, and would repeat for each engine. */
static int compile_quietly(struct xdpcls_bench *bench, struct xdpcls_image **image,
			   struct xdpcls_diag *diag)
{
	__auto_type warn = TAKE_PTR(diag->inner.warn);
	int status = xdpcls_compile_bytes(image, bench->source.name, bench->source.bytes,
					  bench->source.size, &bench->compile, diag);

	diag->inner.warn = warn;
	return status;
}

int bench_install(struct xdpcls_bench *bench, struct xdpcls_image *image, struct xdpcls_diag *diag)
{
	int status = bench->classifier ?
			     xdpcls_classifier_swap(bench->classifier, image, diag) :
			     xdpcls_classifier_open(&bench->classifier, image, NULL, diag);

	xdpcls_image_free(status ? image : bench->image);
	if (!status)
		bench->image = image;
	return status;
}

int bench_count_accesses(const struct xdpcls_bench *bench, struct xdpcls_measure *measure,
			 struct diag *diag)
{
	const struct image *image = &bench->image->inner;
	const uint16_t iif_entry = image_interface_entry(image, NULL);
	struct host_machine *machine;
	uint64_t total = 0;

	TRY(host_machine_new(&machine, image, diag));
	do {
		uint8_t frame[REPLAY_FRAME_BYTES];
		uint64_t reads;

		replay_frame(&bench->replay, measure->packets++, frame);
		reads = host_machine_run(machine, frame, sizeof(frame), iif_entry).cost.reads;
		total += reads;
		measure->worst_accesses = MAX(measure->worst_accesses, reads);
	} while (measure->packets < bench->replay.n_frames &&
		 (total < ACCESSES_ENOUGH || measure->packets < FRAMES_LEAST));
	for (size_t use = 0; use < CACHE_USES; use++) {
		measure->cache_hits += host_machine_totals(machine)->cache[use].hits;
		measure->cache_misses += host_machine_totals(machine)->cache[use].misses;
	}
	host_machine_free(machine);
	measure->mean_accesses = (double)total / (double)measure->packets;
	return 0;
}

static int compare_decisions(struct xdpcls_bench *bench, struct xdpcls_measure *measure,
			     struct xdpcls_diag *diag)
{
	for (uint32_t index = 0; index < measure->packets; index++) {
		struct xdpcls_decision got, *expected = &bench->expected[index];
		uint8_t frame[REPLAY_FRAME_BYTES];

		replay_frame(&bench->replay, index, frame);
		TRY(xdpcls_classify(bench->classifier, frame, sizeof(frame), &got, diag));
		if (index == bench->n_expected)
			bench->expected[bench->n_expected++] = got;
		measure->matched += got.rule != 0;
		measure->disagreements +=
			got.rule != expected->rule || got.verdict != expected->verdict;
	}
	return 0;
}

int xdpcls_bench_run(struct xdpcls_bench *bench, const char *engine, struct xdpcls_measure *measure,
		     struct xdpcls_diag *diag)
{
	struct xdpcls_image_info info = { .size = sizeof(info) };
	struct xdpcls_measure ours = { 0 };
	const double start = seconds_now();
	struct xdpcls_image *image;

	bench->compile.engine = engine;
	TRY(compile_quietly(bench, &image, diag));
	ours.build_seconds = seconds_now() - start;
	xdpcls_image_describe(image, &info);
	ours.rules = info.rules;
	ours.bytes = info.table_bytes;

	TRY(bench_install(bench, image, diag));
	TRY(bench_count_accesses(bench, &ours, &diag->inner));
	TRY(compare_decisions(bench, &ours, diag));
	TRY(replay_time(&bench->replay, xdpcls_classifier_program_fd(bench->classifier),
			ours.packets, &ours.ns_per_packet, &diag->inner));
	sized_write(measure, &ours, sizeof(ours));
	return 0;
}

int xdpcls_engine_check(const char *engine, struct xdpcls_diag *diag)
{
	struct engine_choice choice;

	return engine_choose(&choice, engine, &diag->inner);
}
