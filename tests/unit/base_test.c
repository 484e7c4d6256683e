#include "compiler/base/diag.h"
#include "compiler/base/range_list.h"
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

static int by_ends(const void *left, const void *right)
{
	const struct range *a = left, *b = right;

	return (a->lo > b->lo) - (a->lo < b->lo) ?: (a->hi > b->hi) - (a->hi < b->hi);
}

TEST(ranges_sort_as_by_comparison)
{
	static struct range ours[3000], theirs[3000];

	for (int round = 0; round < 40; round++) {
		const size_t count = random_below(ARRAY_SIZE(ours));
		/* Few bits make many equal ends, anywhere in the 128. */
		u128 mask = 0;

		for (int bit = 0; bit < round; bit++)
			mask |= (u128)1 << random_below(128);
		for (size_t i = 0; i < count; i++)
			ours[i] = theirs[i] =
				(struct range){ ((u128)random_u64() << 64 | random_u64()) & mask,
						random_below(9) };
		range_list_sort(ours, count);
		qsort(theirs, count, sizeof(*theirs), by_ends);
		CHECK(!memcmp(ours, theirs, count * sizeof(*ours)));
	}
}
