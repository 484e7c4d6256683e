/* Lists with --select and --skip-bad. A condition and its opposite must share out all entries. */
#include "compiler/formats/blocklist/blocklist.h"
#include "compiler/formats/decode.h"
#include "compiler/formats/format.h"
#include "tests/fuzz/fuzz.h"

/* Returns how many entries are taken, or -1 if the list is refused. */
static long count_entries(const uint8_t *bytes, size_t size, const char *condition,
			  uint32_t skip_bad)
{
	AUTO_ARENA struct arena arena = { 0 };
	struct diag diag = { 0 };
	struct blocklist list = { &arena, &diag, { &condition, !!condition, skip_bad, true } };
	struct source source = { "f", arena_alloc(&arena, size + 1, 1), size };

	if (size)
		memcpy(source.bytes, bytes, size);
	if ((!mmdb_recognise(&source) && source_decode(&source, &arena, &diag)) ||
	    blocklist_read(&list, &source)) {
		require(diag.placed || diag.blame == BLAME_SYSTEM, "a refusal has a place", "",
			diag.text);
		return -1;
	}
	for (int ipv6 = 0; ipv6 < 2; ipv6++)
		vec_for_each(range, &list.families[ipv6].ranges)
			require(range->lo <= range->hi && (ipv6 || range->hi <= UINT32_MAX),
				"an entry is a range of its family", "", "");
	return (long)(list.families[0].ranges.count + list.families[1].ranges.count);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
	const long all = count_entries(bytes, size, NULL, 0);
	const long lenient = count_entries(bytes, size, NULL, 3);
	const long with = count_entries(bytes, size, "region=UT,a*", 0);
	const long without = count_entries(bytes, size, "region!=UT,a*", 0);

	require(all < 0 || lenient == all, "--skip-bad does not change a sound list", "", "");
	require(all < 0 || with < 0 || without < 0 || with + without == all,
		"each entry meets a condition or its opposite", "", "");
	return 0;
}
