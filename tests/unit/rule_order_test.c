/* Commands that insert, replace and delete rules, against an array that does the same. */
#include "compiler/formats/format.h"
#include "tests/support/fixtures/reading.h"
#include "tests/support/harness/harness.h"

#define CHAIN "table ip t { chain c { type filter hook input priority 0; }; }\n"

/* A rule is known by its handle, and by the number that it matches. */
struct model {
	struct {
		uint32_t handle, value;
	} rules[2000];
	uint32_t count, last_handle;
};

static void apply(struct policy *policy, const struct text *commands)
{
	struct diag diag = { 0 };

	if (nft_apply(policy, &(struct source){ "f", commands->at, commands->length }, &diag))
		FAIL("%s", diag.text);
}

static uint32_t value_of(const struct policy *policy, const struct rule *rule)
{
	return policy->ranges.at[policy->terms.at[rule->terms.first].ranges.first].lo;
}

static void model_insert(struct model *model, size_t at, uint32_t handle, struct text *commands)
{
	memmove(model->rules + at + 1, model->rules + at,
		(model->count++ - at) * sizeof(*model->rules));
	model->rules[at].value = ++model->last_handle;
	model->rules[at].handle = handle ?: model->last_handle;
	text_printf(commands, " meta length %u", model->last_handle);
}

static void random_command(struct model *model, struct text *commands)
{
	static const char *const verbs[] = { "insert", "add", "replace", "delete" };
	const bool placed = model->count && random_below(4);
	const size_t verb = random_below(placed ? 4 : 2),
		     at = placed ? random_below(model->count) : 0;
	const uint32_t handle = model->rules[at].handle;

	text_printf(commands, "\n%s rule t c", verbs[verb]);
	if (placed && random_below(3))
		text_printf(commands, " %s %u", random_below(2) ? "handle" : "position", handle);
	else if (placed)
		text_printf(commands, " index %zu", at);
	if (verb < 2) {
		model_insert(model, placed ? at + verb : verb * model->count, 0, commands);
		return;
	}
	memmove(model->rules + at, model->rules + at + 1,
		(--model->count - at) * sizeof(*model->rules));
	if (verb == 2)
		model_insert(model, at, handle, commands);
}

TEST(random_commands_give_the_order_of_an_array)
{
	for (int round = 0; round < 20; round++) {
		AUTO_POLICY struct policy policy = { 0 };
		struct model model = { 0 };

		for (int transaction = 0; transaction < 4; transaction++) {
			AUTO_TEXT struct text commands = { 0 };

			text_add(&commands, CHAIN);
			for (size_t n = 1 + random_below(round % 2 ? 400 : 8); n--;) {
				if (!random_below(500)) {
					text_add(&commands, "\nflush chain t c");
					model.count = 0;
				}
				random_command(&model, &commands);
			}
			apply(&policy, &commands);
			CHECK_EQ(policy.chains.at[0].rules.count, model.count);
			for (size_t i = 0; i < model.count; i++) {
				const struct rule *rule = &policy.chains.at[0].rules.at[i];

				CHECK_EQ(rule->handle, model.rules[i].handle);
				CHECK_EQ(value_of(&policy, rule), model.rules[i].value);
			}
		}
	}
}

TEST(a_deleted_handle_is_gone_also_once_handles_are_indexed)
{
	AUTO_POLICY struct policy policy = { 0 };
	AUTO_TEXT struct text commands = { 0 };
	struct diag diag = { 0 };

	text_add(&commands, CHAIN);
	for (int i = 1; i <= 40; i++)
		text_printf(&commands, "add rule t c drop; delete rule t c handle %d\n", i);
	text_add(&commands, "add rule t c drop; delete rule t c handle 40");
	CHECK_EQ(nft_apply(&policy, &(struct source){ "f", commands.at, commands.length }, &diag),
		 -EINVAL);
	CHECK_CONTAINS(diag.text, "f:42:36: error: chain 'c' has no such rule");
}

TEST(deletions_of_elements_in_a_row_keep_their_own_lines)
{
	static const char sets[] =
		CHAIN "add set t a { type inet_service; elements = { 1, 2, 3, 4 } }\n"
		      "add set t b { type inet_service; elements = { 1, 2 } }\n"
		      "delete element t a { 1 }; delete element ip t a { 2 }\n";
	AUTO_TEXT struct text file = { 0 };
	const struct policy *policy;

	text_printf(&file, "%sdelete element t b { 1 }\ndestroy element t a { 1, 3 }", sets);
	policy = &reading_accepted(file.at)->policy;
	CHECK(set_count(&policy->sets.at[0]) == 1 && policy->sets.at[0].elements.at->lo == 4);
	CHECK(set_count(&policy->sets.at[1]) == 1 && policy->sets.at[1].elements.at->lo == 2);
	file.length = 0;
	text_printf(&file, "%sdelete element t a { 3, 1 }\ndelete element t a { 4 }", sets);
	CHECK_CONTAINS(reading_refused(file.at), "f:5:20: error: element 2 of this list is not in");
}
