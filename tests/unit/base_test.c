#include "compiler/base/diag.h"
#include "compiler/base/text.h"
#include "compiler/tables/tables.h"
#include "tests/support/harness/harness.h"

TEST(an_arena_keeps_to_its_budget)
{
	struct budget budget = { .limit_bytes = 1 << 20 };
	struct arena arena = { .budget = &budget };

	CHECK(arena_alloc(&arena, 600, 1024));
	CHECK(!arena_alloc(&arena, 600, 1024));
	CHECK_EQ(budget.wanted_bytes, 1200 * 1024);
	CHECK(!arena_alloc(&arena, SIZE_MAX / 2, 4));
	arena_free(&arena);
	CHECK_EQ(budget.used_bytes, 0);
}

TEST(vectors_keep_their_items_as_they_grow)
{
	AUTO_ARENA struct arena arena = { 0 };
	VEC(int) odd = { 0 }, even = { 0 };
	int expected = 1;

	for (int i = 0; i < 10000; i += 2) {
		CHECK_EQ(vec_push(&arena, &even, i), 0);
		CHECK_EQ(vec_push(&arena, &odd, i + 1), 0);
	}
	vec_drop(&arena, &even);
	vec_for_each(item, &odd) {
		CHECK_EQ(*item, expected);
		expected += 2;
	}
	CHECK_EQ(expected, 10001);
}

TEST(tables_align_and_refuse_past_their_end)
{
	AUTO_TABLES struct tables tables = { 0 };
	uint32_t offset = 0;

	CHECK_EQ(tables_add_copy(&tables, "abc", 4, 8, &offset), 0);
	CHECK_EQ(tables_add(&tables, 8, 64, &offset), 0);
	CHECK_EQ(offset, TABLES_START + 64);
	CHECK_STR(tables_at(&tables, TABLES_START), "abc");
	CHECK_EQ(tables_add(&tables, TABLES_END - 8, 8, &offset), -E2BIG);
}

TEST(text_joins_strings_and_numbers)
{
	AUTO_TEXT struct text text = { 0 };

	text_add(&text, "max ");
	text_add_number(&text, UINT64_MAX);
	text_printf(&text, " %#x", 255);
	CHECK_STR(text.at, "max 18446744073709551615 0xff");
}

TEST(an_error_gives_its_place_and_no_control_characters)
{
	struct place place = { "edge.nft", 14, 19 };
	struct diag diag = { 0 };

	CHECK_EQ(diag_fail_at(&diag, place, "bad %s" HELP "mend it", "\033[2J"), -EINVAL);
	CHECK_STR(diag.text, "edge.nft:14:19: error: bad ?[2J\n  help: mend it");
}
