/* Real nft lists a ruleset as text and as JSON. Both must read as the same policy. */
#include <glob.h>

#include "compiler/base/digest.h"
#include "tests/support/fixtures/reading.h"
#include "tests/support/generate/random_ruleset.h"
#include "tests/support/harness/harness.h"
#include "tests/support/netns/wire.h"

#define RULESETS 20
#define DRAWS_MAX 400
#define ANONYMOUS "__inline"

/* Leaves out what the JSON of nft 1.0.6 lacks, and the spelling of what cannot be translated. */
static void print_comparably(const struct reading *reading, struct text *out)
{
	if (reading->status)
		FAIL("%s", reading->diag.text);
	vec_for_each(chain, &reading->policy.chains) {
		chain->devices.count = 0;
		chain->name = strstr(chain->name, ANONYMOUS) ? ANONYMOUS : chain->name;
	}
	vec_for_each(set, &reading->policy.sets) {
		set->auto_merge = set->dynamic = set->by_typeof = false;
		for (uint32_t i = 0; i < set->n_keys; i++)
			set->key_fields[i] = (struct operand){
				.field = FIELD_RAW_NH,
				.mask = set->key_fields[i].mask,
				.raw_width_bits = operand_width_bits(&set->key_fields[i]),
			};
	}
	vec_for_each(unsupported, &reading->policy.unsupported_terms)
		unsupported->text = unsupported->cure;
	policy_print(&reading->policy, out, NULL);
}

static u128 digest_of_lines_in_any_order(const char *text)
{
	u128 sum = 0;

	for (; *text; text = strchr(text, '\n') + 1)
		sum += digest_add(0, text, strcspn(text, "\n"));
	return sum;
}

/* Returns false if nft cannot list the ruleset, since 1.0.6 crashes on some as JSON and
 * garbles some as text. */
static bool compare_listings(void)
{
	AUTO_TEXT struct text text = { 0 };
	AUTO_TEXT struct text json = { 0 };
	AUTO_TEXT struct text wanted = { 0 };
	AUTO_TEXT struct text got = { 0 };
	const struct reading *as_text;
	size_t same = 0;

	if (!wire_nft("list ruleset", &text) || !wire_nft("-j list ruleset", &json))
		return false;
	as_text = reading_of_bytes(text.at, text.length, NULL);
	if (as_text->status)
		return false;
	/* A field that nft fails to name again is listed as shifted raw payload, which JSON cannot
	 * give as a set's type. */
	if (strstr(text.at, ") >> "))
		return false;
	print_comparably(as_text, &wanted);
	print_comparably(reading_of_bytes(json.at, json.length, NULL), &got);
	/* JSON declares every named chain before any rule, so anonymous chains come later. */
	if (strstr(wanted.at, ANONYMOUS) &&
	    digest_of_lines_in_any_order(got.at) == digest_of_lines_in_any_order(wanted.at))
		return true;
	while (got.at[same] && got.at[same] == wanted.at[same])
		same++;
	if (got.at[same] != wanted.at[same]) {
		same -= MIN(same, 80);
		FAIL("the JSON gives\n%.200s\nand the text\n%.200s", got.at + same,
		     wanted.at + same);
	}
	return true;
}

TEST(random_rulesets_read_the_same)
{
	static struct ruleset ruleset;
	int compared = 0;

	wire_prepare();
	wire_new();
	for (int i = 0; i < DRAWS_MAX && compared < RULESETS; i++) {
		AUTO_TEXT struct text rules = { 0 };
		AUTO_TEXT struct text said = { 0 };

		ruleset_draw(&ruleset, SHORT_CHAINS);
		ruleset_print(&ruleset, i, &rules);
		ruleset_free(&ruleset);
		compared += wire_load_nft(rules.at, &said) && compare_listings();
	}
	CHECK_EQ(compared, RULESETS);
}

TEST(real_rulesets_read_the_same)
{
	int compared = 0;
	glob_t files;

	if (glob("../shared/data/nft/*.nft", 0, NULL, &files))
		SKIP("no ../shared/data/nft");
	wire_prepare();
	for (size_t i = 0; i < files.gl_pathc; i++) {
		AUTO_TEXT struct text command = { 0 };
		AUTO_TEXT struct text said = { 0 };

		text_printf(&command, "-f '%s'", files.gl_pathv[i]);
		CHECK(wire_nft("flush ruleset", &said));
		compared += wire_nft(command.at, &said) && compare_listings();
	}
	globfree(&files);
	CHECK(compared >= 10);
}
