/* The benchmark of updates: their rate, and lookups in the kernel before and after them. */
#include <time.h>

#include "compiler/engines/updates/updater.h"
#include "loader/bench/bench.h"
#include "loader/bench/churn.h"
#include "loader/bench/stage_image.h"

#define UPDATES_ENOUGH (1000u * CHURN_BATCH)
#define SECONDS_ENOUGH 2.0

struct run {
	struct xdpcls_bench *bench;
	struct xdpcls_diag *diag;
	struct engine_choice choice;
	struct budget budget;
	struct arena *arena;
	const struct classes *classes;

	struct boxes all;
	struct churn churn;
	struct updater updater;
	uint32_t *rules; /* by frame: the rule that the updated tables chose */
	struct xdpcls_update_measure measure;
};

bool xdpcls_engine_can_update(const char *engine)
{
	struct engine_choice choice;
	struct diag ignored_diag = { 0 };

	return !engine_choose(&choice, engine, &ignored_diag) && choice.engine->updates;
}

static int largest_stage_find(struct run *run, const struct lowering *lowering)
{
	struct diag *diag = &run->diag->inner;

	for (enum family family = 0; family < FAMILIES; family++)
		vec_for_each(stage, &lowering->stages[family]) {
			struct boxes boxes;

			if (boxes_of_stage(&boxes, run->arena, &lowering->clauses[family], stage))
				return diag_no_memory(diag);
			if (boxes.n_dims && boxes.count > run->all.count)
				run->all = boxes;
		}
	if (!run->all.count)
		return diag_fail(diag, -EINVAL,
				 "no rule tests a field, so there is nothing to update" HELP
				 "give other rules");
	return churn_start(&run->churn, run->arena, &run->all) ? diag_no_memory(diag) : 0;
}

/* Turns the status of an engine's build or update into a diagnostic. */
static int explain(const struct run *run, int status)
{
	struct diag *diag = &run->diag->inner;
	const char *name = run->choice.engine->name;

	if (status == -ENOMEM && !run->budget.wanted_bytes)
		return diag_no_memory(diag);
	if (status == -ENOMEM)
		return diag_fail(diag, -E2BIG,
				 "engine %s needs at least %zu bytes, and the limit is %zu" HELP
				 "raise --max-memory",
				 name, (size_t)run->budget.wanted_bytes, run->budget.limit_bytes);
	if (status == -E2BIG)
		return diag_fail(diag, status,
				 "the tables of engine %s outgrow their format" HELP
				 "use fewer rules",
				 name);
	if (status == -ESTALE)
		return diag_fail(diag, -EINVAL,
				 "engine %s needs a fresh build: %s" HELP "try another engine",
				 name, run->updater.why_stale);
	return status ? diag_system(diag, status, "engine %s lost a rule, which is a bug", name) :
			0;
}

/* Builds tables for the installed boxes, and opens the updater on them. */
static int build_afresh(struct run *run, struct tables *tables)
{
	AUTO_ARENA struct arena scratch = { .budget = &run->budget };
	struct build build = { tables, &scratch, run->choice.knobs, &run->diag->inner };
	struct boxes boxes;

	TRY(churn_snapshot(&run->churn, run->arena, &boxes));
	TRY(run->choice.engine->build(&build, &boxes));
	return updater_open(&run->updater, run->choice.engine, tables, build.updater_state);
}

static double cpu_seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static int updates_time(struct run *run)
{
	struct churn *churn = &run->churn;
	double seconds = 0;

	while (run->measure.updates < UPDATES_ENOUGH && seconds < SECONDS_ENOUGH) {
		churn_next_batch(churn);
		seconds -= cpu_seconds();
		for (size_t i = 0; i < CHURN_BATCH; i++)
			TRY(churn->inserts[i] ? updater_insert(&run->updater, &churn->batch, i) :
						updater_remove(&run->updater, &churn->batch, i));
		seconds += cpu_seconds();
		run->measure.updates += CHURN_BATCH;
	}
	run->measure.updates_per_second = (double)run->measure.updates / seconds;
	return 0;
}

/* Puts the updater's tables into the kernel. The first call fixes the number of frames for all. */
static int tables_install(struct run *run)
{
	const struct lone_stage stage = {
		.shape = &run->all,
		.n_results = run->all.results[run->all.count - 1] + 1,
		.classes = run->classes,
		.tables = run->updater.tables,
		.entry = run->updater.entry,
		.worst_steps = updater_finish(&run->updater),
	};
	struct xdpcls_bench *bench = run->bench;
	struct diag *diag = &run->diag->inner;
	struct xdpcls_measure counted = { 0 };
	struct xdpcls_image *image;

	TRY(lone_stage_pack(&image, &stage, diag));
	TRY(bench_install(bench, image, run->diag));
	if (!run->measure.packets) {
		TRY(bench_count_accesses(bench, &counted, diag));
		run->measure.packets = counted.packets;
	}
	return 0;
}

static int lookups_time(const struct run *run, double *ns)
{
	struct xdpcls_bench *bench = run->bench;

	return replay_time(&bench->replay, xdpcls_classifier_program_fd(bench->classifier),
			   run->measure.packets, ns, &run->diag->inner);
}

static int rule_of_frame(struct run *run, uint32_t index, uint32_t *rule)
{
	uint8_t frame[REPLAY_FRAME_BYTES];
	struct xdpcls_decision decision;

	replay_frame(&run->bench->replay, index, frame);
	TRY(xdpcls_classify(run->bench->classifier, frame, sizeof(frame), &decision, run->diag));
	*rule = decision.rule;
	return 0;
}

static uint64_t bytes_in_use(const struct updater *updater)
{
	return updater->updater_state.bytes +
	       updater->tables->side[SIDE_HASH].list.count * sizeof(struct side_entry);
}

static int measure_updated(struct run *run)
{
	AUTO_TABLES struct tables tables = { .arena.budget = &run->budget };

	TRY(explain(run, build_afresh(run, &tables)));
	TRY(tables_install(run));
	TRY(lookups_time(run, &run->measure.ns_before));
	TRY(explain(run, updates_time(run)));
	TRY(tables_install(run));
	run->measure.bytes_after = bytes_in_use(&run->updater);
	for (uint32_t index = 0; index < run->measure.packets; index++) {
		TRY(rule_of_frame(run, index, &run->rules[index]));
		run->measure.matched += run->rules[index] != 0;
	}
	return lookups_time(run, &run->measure.ns_after);
}

static int measure_fresh(struct run *run)
{
	AUTO_TABLES struct tables tables = { .arena.budget = &run->budget };

	TRY(explain(run, build_afresh(run, &tables)));
	TRY(tables_install(run));
	run->measure.bytes_fresh = bytes_in_use(&run->updater);
	for (uint32_t index = 0, rule; index < run->measure.packets; index++) {
		TRY(rule_of_frame(run, index, &rule));
		run->measure.disagreements += rule != run->rules[index];
	}
	return lookups_time(run, &run->measure.ns_fresh);
}

/* Warnings about the rules came when the bench was opened. */
static int lower_quietly(const struct run *run, struct policy *policy, struct lowering *lowering)
{
	struct diag *diag = &run->diag->inner;
	__auto_type warn = TAKE_PTR(diag->warn);
	const int status = bench_lower(run->bench, policy, lowering, diag);

	diag->warn = warn;
	return status;
}

int xdpcls_bench_updates(struct xdpcls_bench *bench, const char *engine,
			 struct xdpcls_update_measure *measure, struct xdpcls_diag *diag)
{
	AUTO_POLICY struct policy policy = { 0 };
	AUTO_LOWERING struct lowering lowering = { 0 };
	AUTO_ARENA struct arena arena = { 0 };
	struct run run = {
		.bench = bench,
		.diag = diag,
		.budget.limit_bytes = bench->compile.max_bytes ?: DEFAULT_MAX_MEMORY,
		.arena = &arena,
		.classes = &lowering.classes,
		.rules = arena_new(&arena, uint32_t, REPLAY_FRAMES_MAX),
	};

	if (!run.rules)
		return diag_no_memory(&diag->inner);
	TRY(engine_choose(&run.choice, engine, &diag->inner));
	if (!run.choice.engine->updates)
		return diag_fail(&diag->inner, -EINVAL,
				 "engine %s has no incremental updates" HELP
				 "leave out --engine to measure those that have",
				 run.choice.engine->name);
	TRY(lower_quietly(&run, &policy, &lowering));
	TRY(largest_stage_find(&run, &lowering));
	TRY(measure_updated(&run));
	TRY(measure_fresh(&run));
	sized_write(measure, &run.measure, sizeof(run.measure));
	return 0;
}
