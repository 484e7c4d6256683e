/* Rules over many shared named sets agree with the oracle. They take lookups, and more of them
 * than one stage holds. */
#include <arpa/inet.h>

#include "tests/support/fixtures/compiled.h"
#include "tests/support/fixtures/host_paths.h"
#include "tests/support/generate/generate.h"
#include "tests/support/harness/chance.h"

#define SETS 40
#define RULES 40

static const struct oracle_table bare_list = { 0 };

static const struct oracle_field *draw_field(int version)
{
	for (;;) {
		const struct oracle_field *field = &oracle_fields[random_below(n_oracle_fields)];

		if (field->notation == AS_ADDRESS ? field->version == version :
						    !strncmp(field->name, "th ", 3))
			return field;
	}
}

static void add_value(struct text *text, const struct oracle_field *field, u128 value)
{
	char address[INET6_ADDRSTRLEN];
	uint8_t bytes[16];

	if (field->notation != AS_ADDRESS) {
		text_add_number(text, value);
		return;
	}
	for (unsigned int i = 0; i < field->width_bits / 8; i++)
		bytes[i] = value >> (field->width_bits - 8 - 8 * i);
	text_add(text, inet_ntop(field->version == 4 ? AF_INET : AF_INET6, bytes, address,
				 sizeof(address)));
}

/* Each range lies in its own equal share of the field, so that none merge. */
static struct oracle_match draw_set(struct arena *arena, int version, size_t number,
				    struct text *text)
{
	const struct oracle_field *field = draw_field(version);
	struct oracle_match set = { field, low_bits(field->width_bits),
				    .n_ranges = ONE_OF(2, 20, 33, 70, 70) };
	const u128 half_share = set.mask / set.n_ranges / 2;
	const char *address_type = version == 4 ? "ipv4_addr" : "ipv6_addr";

	set.ranges = arena_new(arena, struct oracle_range, set.n_ranges);
	text_printf(text, "set s%zu { type %s; flags interval; elements = { ", number,
		    field->notation == AS_ADDRESS ? address_type : "inet_service");
	for (size_t i = set.n_ranges; i--;) {
		const u128 inset = ((u128)random_u64() << 64 | random_u64()) % half_share;
		struct oracle_range *range = &set.ranges[i];

		range->lo = 2 * i * half_share + (one_in(3) ? 0 : inset);
		range->hi = i + 1 == set.n_ranges && one_in(2) ?
				    set.mask :
				    (2 * i + 1) * half_share + inset / 2;
		add_value(text, field, range->lo);
		text_add(text, "-");
		add_value(text, field, range->hi);
		text_add(text, ", ");
	}
	text_add(text, "} }\n");
	return set;
}

static struct oracle_rule draw_rule(const struct oracle_match *sets, bool plain, struct text *text)
{
	struct oracle_rule rule = { .n_matches = 2 + random_below(ORACLE_MATCHES_MAX - 1),
				    .decides = plain || one_in(2),
				    .drops = one_in(2) };

	rule.counts_after = !plain && one_in(4) ? 1 + random_below(rule.n_matches) : rule.n_matches;
	for (size_t i = 0; i < rule.n_matches; i++) {
		const size_t number = random_below(SETS);

		rule.matches[i] = sets[number];
		rule.matches[i].negated = one_in(2);
		text_printf(text, "%s %s@s%zu %s", sets[number].field->name,
			    rule.matches[i].negated ? "!= " : "", number,
			    i + 1 == rule.counts_after ? "counter " : "");
	}
	if (rule.decides)
		text_add(text, rule.drops ? "drop" : "accept");
	text_add(text, "\n");
	return rule;
}

static void check_against_oracle(const struct oracle_policy *policy, const struct image *image)
{
	static struct built_frame frame;
	struct oracle_count counts[RULES + 1] = { 0 };
	struct host_paths *paths = host_paths_new(image, NULL);

	for (int i = 0; i < 500; i++) {
		struct oracle_answer want;
		struct outcome got;

		generate_frame(policy, &frame);
		want = oracle_judge(policy, &frame, counts);
		got = host_paths_run(paths, &frame).outcome;
		CHECK_EQ(image_rule_of_counter(image, got.counter), want.rule);
		CHECK_EQ(got.verdict == VERDICT_DROP, want.drops);
		CHECK(got.cost.steps <= image->summary->worst_steps);
	}
	for (size_t i = 0; i < RULES; i++)
		CHECK_EQ(host_paths_count(paths, &image->counters.at[image->rules.at[i].counter])
				 .packets,
			 counts[i + 1].packets);
	host_paths_check_counts(paths);
	host_paths_free(paths);
}

TEST(rules_over_shared_sets_agree_with_the_oracle)
{
	for (size_t round = 0; round < rounds_of(6); round++) {
		struct oracle_policy policy = { .table = &bare_list };
		AUTO_COMPILED struct compiled compiled = { 0 };
		AUTO_TEXT struct text text = { 0 };
		struct oracle_match sets[SETS];

		for (size_t i = 0; i < SETS; i++)
			sets[i] = draw_set(&policy.arena, round % 2 ? 6 : 4, i, &text);
		for (size_t i = 0; i < RULES; i++)
			CHECK(!vec_push(&policy.arena, &policy.rules,
					draw_rule(sets, round % 3 == 0, &text)));
		compiled = compile_rules(text.at);
		CHECK(compiled.image.summary->stages > 1);
		check_against_oracle(&policy, &compiled.image);
		arena_free(&policy.arena);
	}
}
