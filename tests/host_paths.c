#include "tests/host_paths.h"

#include "bpf/patch.h"
#include "compiler/engines/auto/erase.h"
#include "loader/action_routes.h"
#include "tests/harness.h"

/* Drivers leave this much before a frame, to align its IP header. */
#define HEADROOM_BYTES 2

static const struct path {
	const char *name;
	bool is_fast, has_frags;
	bool uses_banks; /* as it does among thousands of counters */
} all_paths[] = {
	{ "the general path" },
	{ "the fast path", true },
	{ "the fast path with frags", true, .has_frags = true },
	{ "the fast path with banks", true, .uses_banks = true },
};

enum {
	PATHS = ARRAY_SIZE(all_paths),
	GENERAL = 0,
	FAST = 1,
};

/* An image or its patch, with a machine for each path. */
struct layer {
	struct image image;
	union root_value *value; /* as the loader would fill it, but cut to the tables' size */
	struct host_machine *machine[PATHS];
};

struct host_paths {
	struct layer base, patch;
};

static void layer_fill(struct layer *layer, const struct image *image, const uint8_t *tables,
		       size_t size)
{
	layer->image = *image;
	layer->value = calloc(1, TABLES_START + size);
	CHECK(layer->value);
	layer->value->root.program = *image->program;
	if (size)
		memcpy(layer->value->bytes + TABLES_START, tables, size);
	IMAGE_SHOW(layer->image.tables, layer->value->bytes + TABLES_START, size);
}

static struct generation *generation_of(const struct layer *layer, size_t path)
{
	return host_machine_generation(layer->machine[path]);
}

static void layer_start(struct layer *layer)
{
	const struct root *routed = &layer->value->root;
	struct diag diag = { 0 };

	action_routes_fill(layer->value);
	for (size_t path = 0; path < PATHS; path++) {
		struct root *root;

		CHECK_EQ(host_machine_new(&layer->machine[path], &layer->image, &diag), 0);
		root = &generation_of(layer, path)->root;
		root->iif[0] = image_interface_entry(&layer->image, NULL);
		if (all_paths[path].uses_banks)
			continue;
		memcpy(root->action_route, routed->action_route, sizeof(root->action_route));
		memcpy(root->action_runs, routed->action_runs, sizeof(root->action_runs));
	}
}

static void patch_start(struct host_paths *paths, const struct patch *patch)
{
	layer_fill(&paths->patch, &patch->image, patch->tables.bytes.at, patch->tables.bytes.count);
	layer_start(&paths->patch);
	for (size_t path = 0; path < PATHS; path++) {
		struct generation *base = generation_of(&paths->base, path);
		struct generation *own = generation_of(&paths->patch, path);

		memcpy(own->root.guard, patch->guard, sizeof(patch->guard));
		base->root.patch_slot = ROOT_PATCHES;
		base->root.screen = patch->screen;
		base->patch = own;
	}
}

struct host_paths *host_paths_new(const struct image *image, const struct patch *patch)
{
	struct host_paths *paths = calloc(1, sizeof(*paths));

	CHECK(paths);
	layer_fill(&paths->base, image, image->tables.at, image->tables.count);
	for (enum family family = 0; patch && family <= FAMILY_IPV6; family++)
		forest_erase(paths->base.value->bytes, &image->program->fast[family].forest,
			     patch->erasures[family].result, patch->erasures[family].count);
	layer_start(&paths->base);
	if (patch && patch->image.bytes)
		patch_start(paths, patch);
	return paths;
}

static void layer_free(struct layer *layer)
{
	for (size_t path = 0; path < PATHS; path++)
		host_machine_free(layer->machine[path]);
	free(layer->value);
}

void host_paths_free(struct host_paths *paths)
{
	if (!paths)
		return;
	layer_free(&paths->base);
	layer_free(&paths->patch);
	free(paths);
}

static const struct layer *layer_judging(const struct host_paths *paths, size_t path,
					 frame_ctx *frame)
{
	const struct generation *gen = generation_of(&paths->base, path);
	const bool is_patched = all_paths[path].is_fast ?
					generation_judging(frame, gen) != gen :
					gen->patch && patch_takes_any(frame, gen, gen->patch);

	return is_patched ? &paths->patch : &paths->base;
}

/* A first buffer that ends anywhere from the IPv4 header to past the TCP header of IPv6. */
static uint32_t bytes_in_frags(const struct built_frame *frame)
{
	const size_t first = 30 + (frame->length + frame->bytes[frame->length / 2]) % 64;

	return frame->length - MIN(frame->length, first);
}

/* Follows filter() in bpf/xdpcls.bpf.c. The copy ends with the frame, so that ASan sees a read past
 * that. */
static struct paths_answer path_run(struct host_paths *paths, size_t index,
				    const struct built_frame *built)
{
	const struct path *path = &all_paths[index];
	const size_t length = MAX(built->length, ETH_HLEN); /* XDP sees none shorter */
	AUTO_FREE uint8_t *copy = calloc(1, HEADROOM_BYTES + length);
	frame_ctx frame = {
		.bytes = memcpy(copy + HEADROOM_BYTES, built->bytes, built->length),
		.length = length,
		.bytes_in_frags = path->has_frags ? bytes_in_frags(built) : 0,
	};
	const struct layer *layer = layer_judging(paths, index, &frame);
	const struct generation *gen = generation_of(layer, index);
	struct paths_answer answer = { .image = &layer->image };

	if (path->is_fast)
		answer.outcome.verdict = fast_path(&frame, gen, totals_of(gen), path->has_frags,
						   path->has_frags ? frame.length : 0);
	answer.is_fast = answer.outcome.verdict != NO_VERDICT;
	if (answer.is_fast)
		answer.outcome.counter = action_counter(totals_of(gen)->last_action);
	else
		answer.outcome = host_machine_run(layer->machine[index], frame.bytes, frame.length,
						  gen->root.iif[0]);
	return answer;
}

static uint32_t rule_of(const struct paths_answer *answer)
{
	return image_rule_of_counter(answer->image, answer->outcome.counter);
}

struct paths_answer host_paths_run(struct host_paths *paths, const struct built_frame *frame)
{
	struct paths_answer want = path_run(paths, GENERAL, frame);

	for (size_t path = FAST; path < PATHS; path++) {
		const struct paths_answer got = path_run(paths, path, frame);

		want.is_fast |= path == FAST && got.is_fast;
		if (got.image == want.image && got.outcome.verdict == want.outcome.verdict &&
		    got.outcome.counter == want.outcome.counter)
			continue;
		printf("%.*sframe of %zu bytes:", (int)MIN(want.image->text.count, 4000),
		       want.image->text.at, frame->length);
		for (size_t i = 0; i < MIN(frame->length, 256); i++)
			printf("%s%02x", i % 2 ? "" : " ", frame->bytes[i]);
		printf("\n");
		FAIL("%s gave rule %u and verdict %u%s, but %s rule %u and verdict %u",
		     all_paths[path].name, rule_of(&got), got.outcome.verdict,
		     got.image == want.image ? "" : " across the patch", all_paths[GENERAL].name,
		     rule_of(&want), want.outcome.verdict);
	}
	return want;
}

static struct counter count_with_debt(const struct host_machine *machine, uint32_t counter)
{
	struct counter count = host_machine_counter(machine, counter);
	const uint64_t debt = host_machine_totals(machine)->debt;

	if (debt && debt_slot(debt) == counter)
		counter_add(&count, debt_bytes(debt));
	return count;
}

static void check_count(size_t path, const char *what, size_t number, struct counter got,
			struct counter want)
{
	if (got.packets != want.packets || got.bytes != want.bytes)
		FAIL("on %s, %s %zu has %llu packets and %llu bytes, not %llu and %llu",
		     all_paths[path].name, what, number, got.packets, got.bytes, want.packets,
		     want.bytes);
}

static void layer_check_counts(const struct layer *layer)
{
	for (size_t path = FAST; layer->value && path < PATHS; path++) {
		const struct host_machine *general = layer->machine[GENERAL];
		const struct cpu_totals *got = host_machine_totals(layer->machine[path]);
		const struct cpu_totals *want = host_machine_totals(general);

		check_count(path, "total", 0, got->all, want->all);
		for (size_t i = 0; i < REASONS; i++)
			check_count(path, "reason", i, got->reason[i], want->reason[i]);
		for (size_t i = 0; i < layer->image.counters.count; i++)
			check_count(path, "counter", i, count_with_debt(layer->machine[path], i),
				    host_machine_counter(general, i));
	}
}

void host_paths_check_counts(const struct host_paths *paths)
{
	layer_check_counts(&paths->base);
	layer_check_counts(&paths->patch);
}

static struct counter layer_count(const struct layer *layer, const struct image_counter *wanted)
{
	vec_for_each(counter, &layer->image.counters)
		if (!memcmp(counter->identity, wanted->identity, sizeof(wanted->identity)))
			return host_machine_counter(layer->machine[GENERAL],
						    counter - layer->image.counters.at);
	return (struct counter){ 0 };
}

struct counter host_paths_count(const struct host_paths *paths, const struct image_counter *counter)
{
	const struct counter base = layer_count(&paths->base, counter);
	const struct counter patch = layer_count(&paths->patch, counter);

	return (struct counter){ base.packets + patch.packets, base.bytes + patch.bytes };
}
