#include "tests/subject.h"

#include "loader/classifier.h"
#include "loader/handles.h"
#include "tests/harness.h"
#include "tests/host_paths.h"

/* A classifier is kept from policy to policy, so that the kernel verifies it once. */
static struct subject {
	struct xdpcls_diag *diag;
	struct xdpcls_image *image;
	struct xdpcls_classifier *classifier;
	struct xdpcls_image *static_image; /* in the kernel, if generated code runs */
	struct xdpcls_classifier *static_twin;
	struct host_paths *paths; /* on the host, if the policy has a fast path */
} subjects[SITES];

static void must(const struct subject *subject, int status)
{
	if (status < 0)
		FAIL("%s", xdpcls_diag_text(subject->diag));
}

bool engine_takes_everything(const char *engine)
{
	static const char *const names[] = { "auto", "linear", "lpm", "pstss", "tss" };

	for (size_t i = 0; engine && i < ARRAY_SIZE(names); i++)
		if (!strcmp(engine, names[i]))
			return true;
	return !engine;
}

size_t engine_budget_bytes(const char *engine)
{
	static const struct {
		const char *engine;
		size_t mebibytes;
	} explosive[] = { { "set-pruning", 8 }, { "crossproduct", 2 }, { "rfc", 12 } };

	for (size_t i = 0; engine && i < ARRAY_SIZE(explosive); i++)
		if (!strcmp(engine, explosive[i].engine))
			return explosive[i].mebibytes << 20;
	return 256u << 20;
}

const char *engine_in_a_hurry(const char *engine)
{
	static const char *const specs[] = { "hicuts,effort=32", "hypercuts,effort=32",
					     "efficuts,effort=32", "hybridcuts,effort=32",
					     "neurocuts,effort=12,rollouts=2" };

	for (size_t i = 0; engine && i < ARRAY_SIZE(specs); i++)
		if (!strncmp(specs[i], engine, strlen(engine)) && specs[i][strlen(engine)] == ',')
			return specs[i];
	return engine;
}

static bool has_fast_path(const struct image *image)
{
	return image->program->fast[FAMILY_IPV4].mode != FAST_OFF ||
	       image->program->fast[FAMILY_IPV6].mode != FAST_OFF;
}

static void take_up(struct subject *subject, struct xdpcls_classifier **classifier,
		    const struct xdpcls_image *image, enum site site)
{
	const struct xdpcls_classifier_opts opts = { sizeof(opts),
						     .userspace = site == ON_THE_HOST };

	must(subject, *classifier ?
			      xdpcls_classifier_swap(*classifier, image, subject->diag) :
			      xdpcls_classifier_open(classifier, image, &opts, subject->diag));
}

/* The kernel must take the code that was planned, and the static program must agree with it. */
static void load_static_twin(struct subject *subject, const char *policy)
{
	const struct xdpcls_compile_opts opts = { sizeof(opts), .engine = "auto,generate=0" };
	const struct classifier_path *path = classifier_path(subject->classifier, false);

	if (path->status)
		FAIL("%s\n%.4000s", path->why_not.text, policy);
	must(subject, xdpcls_compile_bytes(&subject->static_image, "policy", policy, strlen(policy),
					   &opts, subject->diag));
	take_up(subject, &subject->static_twin, subject->static_image, IN_THE_KERNEL);
}

struct subject *subject_load(const char *policy, const char *engine, enum site site)
{
	const struct xdpcls_compile_opts compiling = { sizeof(compiling),
						       .engine = engine_in_a_hurry(engine),
						       .max_bytes = engine_budget_bytes(engine) };
	struct subject *subject = &subjects[site];
	struct xdpcls_image *image;

	if (site == IN_THE_KERNEL && geteuid() != 0)
		SKIP("needs root, for BPF");
	if (!subject->diag)
		subject->diag = xdpcls_diag_new(NULL, NULL);
	CHECK(subject->diag);

	if (xdpcls_compile_bytes(&image, "policy", policy, strlen(policy), &compiling,
				 subject->diag)) {
		if (engine_takes_everything(engine) ||
		    xdpcls_diag_blame(subject->diag) != XDPCLS_BLAME_INPUT)
			FAIL("%s\n%.4000s", xdpcls_diag_text(subject->diag), policy);
		return NULL;
	}
	take_up(subject, &subject->classifier, image, site);
	xdpcls_image_free(TAKE_PTR(subject->static_image));
	if (site == IN_THE_KERNEL && !image->inner.plan.at->why_not)
		load_static_twin(subject, policy);
	host_paths_free(TAKE_PTR(subject->paths));
	if (site == ON_THE_HOST && has_fast_path(&image->inner))
		subject->paths = host_paths_new(&image->inner, NULL);
	xdpcls_image_free(subject->image);
	subject->image = image;
	return subject;
}

struct oracle_answer subject_judge(struct subject *subject, const struct built_frame *frame)
{
	struct xdpcls_decision decision;

	must(subject, xdpcls_classify(subject->classifier, frame->bytes, frame->length, &decision,
				      subject->diag));
	CHECK(decision.verdict == XDPCLS_DROP || decision.verdict == XDPCLS_ACCEPT);
	if (subject->static_image) {
		struct xdpcls_decision twin;

		must(subject, xdpcls_classify(subject->static_twin, frame->bytes, frame->length,
					      &twin, subject->diag));
		CHECK_EQ(twin.rule, decision.rule);
		CHECK_EQ(twin.verdict, decision.verdict);
	}
	if (subject->paths) {
		const struct paths_answer answer = host_paths_run(subject->paths, frame);

		CHECK_EQ(image_rule_of_counter(answer.image, answer.outcome.counter),
			 decision.rule);
		CHECK_EQ(answer.outcome.verdict, decision.verdict);
	}
	return (struct oracle_answer){ decision.rule, decision.verdict == XDPCLS_DROP };
}

static void counts_read(struct subject *subject, struct xdpcls_classifier *classifier,
			struct oracle_count *counts, size_t n_rules)
{
	struct xdpcls_stats *stats;

	must(subject, xdpcls_classifier_stats(classifier, &stats, subject->diag));
	for (size_t rule = 0; rule <= n_rules; rule++) {
		const struct xdpcls_count count =
			rule ? xdpcls_stats_rule(stats, rule) : xdpcls_stats_total(stats);

		counts[rule] = (struct oracle_count){ count.packets, count.bytes };
	}
	xdpcls_stats_free(stats);
}

void subject_count(struct subject *subject, struct oracle_count *counts, size_t n_rules)
{
	counts_read(subject, subject->classifier, counts, n_rules);
	if (subject->static_image) {
		AUTO_FREE struct oracle_count *twin = calloc(n_rules + 1, sizeof(*twin));

		counts_read(subject, subject->static_twin, twin, n_rules);
		CHECK(!memcmp(twin, counts, (n_rules + 1) * sizeof(*twin)));
	}
	if (subject->paths)
		host_paths_check_counts(subject->paths);
}
