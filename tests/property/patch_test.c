/* A large policy with pending updates judges and counts as the oracle does for the updated one. */
#include "tests/support/fixtures/compiled.h"
#include "tests/support/fixtures/host_paths.h"
#include "tests/support/generate/generate.h"
#include "tests/support/harness/chance.h"

enum {
	RULES = 600,
	CHANGES_MAX = 8,
	FRAMES = 1000,
};

/* Where the frames went. */
struct coverage {
	size_t policies, patched, unpatched, fast;
};

struct update {
	struct oracle_policy before, after;
	struct oracle_policy changed; /* the rules that come or go */
	struct text commands;
};

/* Equal rules would trade identities when one of them comes or goes. */
static bool has_equal(const struct oracle_policy *policy, const struct oracle_rule *rule)
{
	vec_for_each(other, &policy->rules)
		if (other != rule && !strcmp(other->text, rule->text))
			return true;
	return false;
}

/* A load gives the rules the handles from 1. Early rules change, since frames reach those. */
static void update_draw(struct update *update, struct oracle_policy *all)
{
	const char *family = all->table->family;
	struct arena *arena = &all->arena;
	char chain[32];

	snprintf(chain, sizeof(chain), "%s %s", family ?: "inet", family ? "t c" : "xdpcls rules");
	update->before = (struct oracle_policy){ .table = all->table,
						 .drops = all->drops,
						 .is_stateful = all->is_stateful };
	update->after = update->changed = update->before;
	text_add(&update->commands, "");
	vec_for_each(rule, &all->rules) {
		const size_t handle = update->before.rules.count + 1;
		const bool changes = update->changed.rules.count < CHANGES_MAX && one_in(6) &&
				     !has_equal(all, rule);
		const bool comes = changes && one_in(2), goes = changes && !comes;

		if (comes)
			text_printf(&update->commands, "insert rule %s handle %zu %s\n", chain,
				    handle, rule->text);
		if (goes)
			text_printf(&update->commands, "delete rule %s handle %zu\n", chain,
				    handle);
		CHECK(comes || !vec_push(arena, &update->before.rules, *rule));
		CHECK(goes || !vec_push(arena, &update->after.rules, *rule));
		CHECK(!changes || !vec_push(arena, &update->changed.rules, *rule));
	}
}

static struct compiled compile_policy(const struct oracle_policy *policy)
{
	AUTO_TEXT struct text text = { 0 };
	struct compiled compiled;

	oracle_print(policy, &text);
	compiled = compile_with(text.at, (struct compile_options){ .conntrack = true });
	if (compiled.status)
		FAIL("%s", compiled.diag.text);
	return compiled;
}

static void check_patch(const struct update *update, const struct image *base,
			const struct patch *patch, struct coverage *coverage)
{
	AUTO_COMPILED struct compiled fresh = compile_policy(&update->after);
	struct host_paths *paths = host_paths_new(base, patch);
	struct oracle_count counts[RULES + 1] = { 0 };
	static struct built_frame frame;

	for (int i = 0; i < FRAMES; i++) {
		struct paths_answer got;

		generate_frame(one_in(2) ? &update->changed : &update->after, &frame);
		got = host_paths_run(paths, &frame);
		CHECK_EQ(got.outcome.verdict == VERDICT_DROP,
			 oracle_judge(&update->after, &frame, counts).drops);
		coverage->patched += got.image->program != base->program;
		coverage->unpatched += got.image->program == base->program;
		coverage->fast += got.is_fast;
	}
	host_paths_check_counts(paths);
	for (size_t i = 0; i < update->after.rules.count; i++) {
		const struct counter got = host_paths_count(
			paths, &fresh.image.counters.at[fresh.image.rules.at[i].counter]);

		if (got.packets != counts[i + 1].packets || got.bytes != counts[i + 1].bytes)
			FAIL("%s'%s' counted %llu packets and %llu bytes, not %lu and %lu",
			     update->commands.at, update->after.rules.at[i].text, got.packets,
			     got.bytes, counts[i + 1].packets, counts[i + 1].bytes);
	}
	host_paths_free(paths);
	coverage->policies++;
}

static void try_update(const struct update *update, struct coverage *coverage)
{
	const struct source commands = { "update", update->commands.at, update->commands.length };
	AUTO_COMPILED struct compiled base = compile_policy(&update->before);
	AUTO_JOURNAL struct journal journal = { 0 };
	AUTO_PATCH struct patch patch = { 0 };
	int status = journal_extend(&journal, &(struct journal){ 0 }, &base.image, &commands,
				    &base.diag);

	if (!status)
		status = patch_make(&patch, &journal, &base.image);
	if (!status)
		check_patch(update, &base.image, &patch, coverage);
	else if (status != -EAGAIN)
		FAIL("%s%s", update->commands.at, base.diag.text);
}

TEST(patches_agree_with_the_oracle_on_the_host)
{
	static const struct policy_shape shapes[] = {
		{ .rules = RULES, .matches_max = 6, .plain = true },
		{ .rules = RULES, .matches_max = 5, .list_max = 3 },
		{ .rules = RULES, .matches_max = 5, .list_max = 3, .stateful = true },
		{ .rules = RULES,
		  .matches_max = 2,
		  .plain = true,
		  .fields = "ip saddr, ip daddr, ip6 saddr, ip6 daddr" },
	};
	struct coverage coverage = { 0 };

	for (size_t round = 0; round < rounds_of(12); round++) {
		struct oracle_policy all;
		struct update update = { 0 };

		generate_policy(&all, &shapes[round % ARRAY_SIZE(shapes)]);
		update_draw(&update, &all);
		try_update(&update, &coverage);
		text_free(&update.commands);
		arena_free(&all.arena);
	}
	printf("note: under %zu patches, %zu frames met the patch, %zu did not, and %zu were fast\n",
	       coverage.policies, coverage.patched, coverage.unpatched, coverage.fast);
	CHECK(coverage.patched > FRAMES && coverage.unpatched > FRAMES && coverage.fast > FRAMES);
}
