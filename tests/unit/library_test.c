/* The public API: options that can grow, classifiers, and counters across reloads. */
#include <sched.h>
#include <sys/mount.h>
#include <xdp/libxdp.h>

#include "compiler/base/text.h"
#include "loader/api/trace.h"
#include "loader/kernel/object.h"
#include "loader/xdpcls.h"
#include "maps/node.h"
#include "maps/root.h"
#include "tests/support/harness/harness.h"

static struct xdpcls_diag *diag;

__attribute__((constructor)) static void make_diag(void)
{
	diag = xdpcls_diag_new(NULL, NULL);
}

#define MUST(call) ((call) < 0 ? FAIL("%s: %s", #call, xdpcls_diag_text(diag)) : (void)0)

static void need_kernel(void)
{
	struct diag why = { 0 };

	if (privilege_check(&why))
		SKIP("loading BPF needs root");
}

static struct xdpcls_image *image_of(const char *rules)
{
	const struct xdpcls_compile_opts opts = { .size = sizeof(opts), .engine = "linear" };
	struct xdpcls_image *image;

	MUST(xdpcls_compile_bytes(&image, "rules", rules, strlen(rules), &opts, diag));
	return image;
}

/* A TCP frame from the source whose address is the number @source. */
static size_t frame_from(uint8_t *frame, uint32_t source)
{
	struct diag why = { 0 };
	struct trace trace;
	char line[64];

	trace_start(&trace, "line", line, snprintf(line, sizeof(line), "%u 1 2 3 6", source));
	return trace_next(&trace, frame, &why);
}

static uint32_t rule_for(struct xdpcls_classifier *classifier, uint32_t source)
{
	struct xdpcls_decision decision;
	uint8_t frame[TRACE_FRAME_MAX];

	MUST(xdpcls_classify(classifier, frame, frame_from(frame, source), &decision, diag));
	return decision.rule;
}

TEST(options_may_be_older_or_newer_but_not_unknown)
{
	struct {
		struct xdpcls_compile_opts known;
		size_t future;
	} opts = { { .size = sizeof(opts), .engine = "linear" } };
	struct xdpcls_image *image;

	MUST(xdpcls_compile_bytes(&image, "rules", "drop", 4, &opts.known, diag));
	xdpcls_image_free(image);
	opts.future = 1;
	CHECK_EQ(xdpcls_compile_bytes(&image, "rules", "drop", 4, &opts.known, diag), -EOPNOTSUPP);
	opts.known.size = offsetof(struct xdpcls_compile_opts, format);
	opts.known.format = "past the size, so never read";
	MUST(xdpcls_compile_bytes(&image, "rules", "drop", 4, &opts.known, diag));
	xdpcls_image_free(image);
}

TEST(an_image_stands_for_its_rules_and_refuses_compile_options)
{
	const struct xdpcls_compile_opts opts = { .size = sizeof(opts), .engine = "linear" };
	struct xdpcls_image *image = image_of("\ntcp dport 22 drop comment \"ssh\""), *again;
	struct xdpcls_rule rule = { .size = sizeof(rule) };
	size_t size;
	const void *bytes = xdpcls_image_bytes(image, &size);

	CHECK_EQ(xdpcls_compile_bytes(&again, "saved", bytes, size, &opts, diag), -EINVAL);
	MUST(xdpcls_compile_bytes(&again, "saved", bytes, size, NULL, diag));
	CHECK(xdpcls_image_rule(again, 1, &rule));
	CHECK_EQ(rule.line, 2);
	CHECK_STR(rule.comment, "ssh");
	CHECK(!xdpcls_image_rule(again, 2, &rule));
	xdpcls_image_free(again);
	xdpcls_image_free(image);
}

TEST(an_instance_name_stays_one_directory)
{
	static const char *const bad[] = { "",	  "..", "a/b",
					   "a.b", "-a", "a23456789012345678901234567890123" };
	struct xdpcls_instance *instance;

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		CHECK_EQ(xdpcls_instance_open(&instance, bad[i], diag), -EINVAL);
}

static void check_swap(bool userspace)
{
	const struct xdpcls_classifier_opts opts = { .size = sizeof(opts), .userspace = userspace };
	struct xdpcls_image *first = image_of("ip saddr 0.0.0.1 drop\nip saddr 0.0.0.2 drop");
	struct xdpcls_image *second = image_of("ip saddr 0.0.0.2 drop");
	struct xdpcls_classifier *classifier;
	struct xdpcls_decision decision;
	struct xdpcls_stats *stats;

	MUST(xdpcls_classifier_open(&classifier, first, &opts, diag));
	CHECK_EQ(rule_for(classifier, 1), 1);
	CHECK_EQ(rule_for(classifier, 2), 2);
	MUST(xdpcls_classifier_swap(classifier, second, diag));
	CHECK_EQ(rule_for(classifier, 1), 0);
	CHECK_EQ(rule_for(classifier, 2), 1);
	MUST(xdpcls_classify(classifier, "runt", 4, &decision, diag));
	CHECK_EQ(decision.verdict, XDPCLS_ACCEPT);

	MUST(xdpcls_classifier_stats(classifier, &stats, diag));
	CHECK_EQ(xdpcls_stats_total(stats).packets, 3);
	CHECK_EQ(xdpcls_stats_rule(stats, 1).packets, 1);
	CHECK_EQ(xdpcls_stats_rule(stats, 1).bytes, 48);
	xdpcls_stats_free(stats);
	xdpcls_classifier_close(classifier);
	xdpcls_image_free(first);
	xdpcls_image_free(second);
}

TEST(a_swap_on_the_host_changes_the_rules_and_restarts_the_counters)
{
	check_swap(true);
}

TEST(a_swap_in_the_kernel_changes_the_rules_and_restarts_the_counters)
{
	need_kernel();
	check_swap(false);
}

/* A live instance in a mount namespace of its own, and a program on its maps. */
struct live {
	struct xdpcls_instance *instance;
	struct bpf_object *object;
};

static void live_load(struct live *live, const uint32_t *sources, size_t count)
{
	AUTO_TEXT struct text rules = { 0 };
	struct xdpcls_image *image;

	/* The unused matches widen each box, so that fewer rules fill the root. */
	for (size_t i = 0; i < count; i++)
		text_printf(
			&rules,
			"ip saddr 0.%u.%u.%u ip daddr 0.0.0.1 tcp sport 2 tcp dport 3 ip dscp 0 drop\n",
			sources[i] >> 16, sources[i] >> 8 & 255, sources[i] & 255);
	text_add(&rules, "policy accept\n");
	image = image_of(rules.at);
	MUST(xdpcls_load(live->instance, image, NULL, diag));
	xdpcls_image_free(image);
}

static void private_state(void)
{
	need_kernel();
	if (unshare(CLONE_NEWNS) || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) ||
	    mount("bpf", "/sys/fs/bpf", "bpf", 0, NULL) || mount("run", "/run", "tmpfs", 0, NULL))
		SKIP("cannot make a mount namespace");
	unsetenv("LIBXDP_BPFFS");
}

static void live_start(struct live *live)
{
	struct diag why = { 0 };

	private_state();
	MUST(xdpcls_instance_open(&live->instance, "unit", diag));
	live_load(live, NULL, 0);
	CHECK_EQ(object_open(&live->object, PROGRAM_PLAIN, "/sys/fs/bpf/xdpcls/unit", &why), 0);
	CHECK_EQ(bpf_object__load(live->object), 0);
}

static void live_send(const struct live *live, uint32_t source)
{
	const struct bpf_program *program =
		bpf_object__find_program_by_name(live->object, PROGRAM_PLAIN);
	uint8_t frame[TRACE_FRAME_MAX];

	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame,
		    .data_size_in = frame_from(frame, source));
	CHECK_EQ(bpf_prog_test_run_opts(bpf_program__fd(program), &run), 0);
}

/* @sent is by source. */
static void live_expect(const struct live *live, const uint32_t *sources, size_t count,
			const uint32_t *sent)
{
	struct xdpcls_stats *stats;

	MUST(xdpcls_running_stats(live->instance, &stats, diag));
	for (size_t i = 0; i < count; i++)
		CHECK_EQ(xdpcls_stats_rule(stats, i + 1).packets, sent[sources[i]]);
	xdpcls_stats_free(stats);
}

static void live_stop(struct live *live)
{
	MUST(xdpcls_unload(live->instance, diag));
	CHECK(access("/run/xdpcls", F_OK) && access("/sys/fs/bpf/xdpcls", F_OK));
	object_close(&live->object);
	xdpcls_instance_close(live->instance);
}

TEST(counters_follow_their_rules_and_a_reused_slot_starts_at_zero)
{
	uint32_t sources[16], sent[ARRAY_SIZE(sources)] = { 0 };
	struct live live;

	live_start(&live);
	for (size_t i = 0; i < ARRAY_SIZE(sources); i++)
		sources[i] = i;
	for (int round = 0; round < 20; round++) {
		size_t count = random_below(ARRAY_SIZE(sources));

		for (size_t i = 1; i < ARRAY_SIZE(sources); i++) {
			uint32_t moved = sources[i], *other = &sources[random_below(i + 1)];

			sources[i] = *other;
			*other = moved;
		}
		live_load(&live, sources, count);
		for (size_t i = count; i < ARRAY_SIZE(sources); i++)
			sent[sources[i]] = 0;
		for (size_t i = 0; i < count; i++) {
			live_send(&live, sources[i]);
			sent[sources[i]]++;
		}
		live_expect(&live, sources, count, sent);
	}
	live_stop(&live);
}

/* Roots are frozen, so this publishes a blank one that has only a version. */
static void live_publish_version(const struct live *live, uint32_t version)
{
	LIBBPF_OPTS(bpf_map_create_opts, opts);
	const int outer_fd =
		bpf_object__find_map_fd_by_name(live->object, shared_map_names[MAP_ROOT]);
	AUTO_CLOSE int old_fd = -1, fd = -1;
	AUTO_FREE struct root *root = NULL;
	struct bpf_map_info info;
	uint32_t id, first = 0;

	CHECK_EQ(map_slot_id(outer_fd, first, &id), 0);
	old_fd = bpf_map_get_fd_by_id(id);
	CHECK_EQ(map_describe(old_fd, &info), 0);
	opts.map_flags = info.map_flags;
	fd = bpf_map_create(info.type, NULL, info.key_size, info.value_size, info.max_entries,
			    &opts);
	root = calloc(1, info.value_size);
	CHECK(fd >= 0 && root);
	root->version = version;
	CHECK_EQ(bpf_map_update_elem(fd, &first, root, 0), 0);
	CHECK_EQ(bpf_map_update_elem(outer_fd, &first, &fd, 0), 0);
}

TEST(a_policy_of_another_version_is_not_replaced_but_can_be_unloaded)
{
	struct xdpcls_image *image;
	struct live live;

	live_start(&live);
	live_publish_version(&live, ROOT_VERSION + 1);
	image = image_of("drop");
	CHECK_EQ(xdpcls_load(live.instance, image, NULL, diag), -EPROTO);
	CHECK_CONTAINS(xdpcls_diag_text(diag), "another version");
	xdpcls_image_free(image);
	live_stop(&live);
}

TEST(counters_survive_growth_into_more_banks_and_far_tables)
{
	enum {
		RULES = 170000
	};
	static uint32_t sources[RULES], sent[RULES];
	struct xdpcls_image_info info = { .size = sizeof(info) };
	struct xdpcls_image *running;
	struct live live;

	live_start(&live);
	for (size_t i = 0; i < RULES; i++)
		sources[i] = i;
	live_load(&live, &sources[RULES - 1], 1);
	live_send(&live, RULES - 1);
	sent[RULES - 1]++;

	live_load(&live, sources, RULES);
	MUST(xdpcls_running_image(live.instance, &running, diag));
	xdpcls_image_describe(running, &info);
	xdpcls_image_free(running);
	CHECK(info.table_bytes > ROOT_BYTES);
	for (uint32_t source = RULES - 1; source < RULES; source -= COUNTERS_PER_BANK - 1) {
		live_send(&live, source);
		sent[source]++;
	}
	live_expect(&live, sources, RULES, sent);
	live_stop(&live);
}

TEST(a_kernel_classifier_copes_with_frames_that_others_ran)
{
	struct xdpcls_image *image = image_of("ip saddr 0.0.0.1 drop\nip saddr 0.0.0.2 drop\n");
	struct xdpcls_classifier *classifier;
	uint8_t frame[TRACE_FRAME_MAX];
	cpu_set_t allowed, one;

	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame, .data_size_in = frame_from(frame, 1));
	need_kernel();
	MUST(xdpcls_classifier_open(&classifier, image, NULL, diag));
	CHECK_EQ(sched_getaffinity(0, sizeof(allowed), &allowed), 0);
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		CPU_ZERO(&one);
		CPU_SET(cpu, &one);
		if (CPU_ISSET(cpu, &allowed) && !sched_setaffinity(0, sizeof(one), &one))
			CHECK_EQ(bpf_prog_test_run_opts(xdpcls_classifier_program_fd(classifier),
							&run),
				 0);
	}
	CHECK_EQ(sched_setaffinity(0, sizeof(allowed), &allowed), 0);
	CHECK_EQ(rule_for(classifier, 2), 2);
	xdpcls_classifier_close(classifier);
	xdpcls_image_free(image);
}

static unsigned int messages_heard;

static int hear_libbpf(enum libbpf_print_level level UNUSED, const char *format UNUSED,
		       va_list args UNUSED)
{
	return (int)++messages_heard;
}

static int hear_libxdp(enum libxdp_print_level level UNUSED, const char *format UNUSED,
		       va_list args UNUSED)
{
	return (int)++messages_heard;
}

/* libbpf has much to say at its debug level whenever it opens an object. */
TEST(an_application_keeps_its_loggers_and_they_hear_nothing_of_ours)
{
	struct xdpcls_image *image = image_of("policy drop\n");
	struct xdpcls_classifier *classifier;
	struct xdpcls_instance *instance;

	private_state();
	libbpf_set_print(hear_libbpf);
	libxdp_set_print(hear_libxdp);
	MUST(xdpcls_classifier_open(&classifier, image, NULL, diag));
	xdpcls_classifier_close(classifier);
	MUST(xdpcls_instance_open(&instance, "unit", diag));
	MUST(xdpcls_load(instance, image, NULL, diag));
	MUST(xdpcls_unload(instance, diag));
	xdpcls_instance_close(instance);
	xdpcls_image_free(image);
	CHECK_EQ(messages_heard, 0);
	CHECK(!bpf_object__open_mem("no ELF", 6, NULL) && messages_heard);
	CHECK(libbpf_set_print(NULL) == hear_libbpf && libxdp_set_print(NULL) == hear_libxdp);
}
