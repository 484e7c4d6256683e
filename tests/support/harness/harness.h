/* The test harness. A test program is a file of TESTs; it prints one line for each:
 * "ok NAME", "FAIL NAME" or "skip NAME: why". Arguments choose tests by substring. */
#pragma once

#include "compiler/base/util.h"

#define TEST(name)                                                  \
	static void name(void);                                     \
	__attribute__((constructor)) static void enrol_##name(void) \
	{                                                           \
		test_enrol(#name, name);                            \
	}                                                           \
	static void name(void)

/* These end the test, from any depth. */
#define FAIL(...) test_fail(__FILE__, __LINE__, __VA_ARGS__)
#define SKIP(why) test_skip(why)
/* Reports that the test goes on without a part of it. */
#define SKIP_PART(part, why) test_skip_part(part, why)

#define CHECK(condition) ((condition) ? (void)0 : FAIL("%s is false", #condition))
#define CHECK_EQ(got, want)                                                             \
	do {                                                                            \
		long long got_value = (long long)(got), want_value = (long long)(want); \
		if (got_value != want_value)                                            \
			FAIL("%s is %lld, not %lld", #got, got_value, want_value);      \
	} while (0)
#define CHECK_STR(got, want) test_check_text(__FILE__, __LINE__, got, want, true)
#define CHECK_CONTAINS(got, part) test_check_text(__FILE__, __LINE__, got, part, false)

void test_enrol(const char *name, void (*run)(void));
_Noreturn void test_fail(const char *file, int line, const char *format, ...) PRINTF_LIKE(3);
_Noreturn void test_skip(const char *why);
void test_skip_part(const char *part, const char *why);
void test_check_text(const char *file, int line, const char *got, const char *want, bool whole);

/* Whether this runs in an emulated guest. There, if any tests have "kernel" in their name, only
 * those run. */
bool is_guest(void);

/* A stream that starts from $SEED, or 1, in every test. A failure prints the seed. */
uint64_t random_u64(void);
uint64_t random_below(uint64_t bound);
