#include "tests/support/harness/harness.h"

#include <stdarg.h>
#include <sys/wait.h>

enum {
	TESTS_MAX = 1024,
	EXIT_SKIPPED = 77
};

static struct test {
	const char *name;
	void (*run)(void);
} tests[TESTS_MAX];
static size_t n_tests;
static const char *current;
static uint64_t seed, random_state;

void test_enrol(const char *name, void (*run)(void))
{
	if (n_tests == TESTS_MAX)
		abort();
	tests[n_tests++] = (struct test){ name, run };
}

void test_fail(const char *file, int line, const char *format, ...)
{
	va_list args;

	printf("  %s:%d: ", file, line);
	va_start(args, format);
	vprintf(format, args);
	va_end(args);
	printf(" (SEED=%llu)\n", (unsigned long long)seed);
	fflush(stdout);
	_exit(EXIT_FAILURE);
}

void test_skip(const char *why)
{
	printf("skip %s: %s\n", current, why);
	fflush(stdout);
	_exit(EXIT_SKIPPED);
}

void test_skip_part(const char *part, const char *why)
{
	static const char *said;

	if (said != part)
		printf("skip %s, %s: %s\n", current, part, why);
	said = part;
}

void test_check_text(const char *file, int line, const char *got, const char *want, bool whole)
{
	if (!got || (whole ? strcmp(got, want) != 0 : !strstr(got, want)))
		test_fail(file, line, "got \"%s\", wanted %s\"%s\"", got ? got : "(null)",
			  whole ? "" : "it to contain ", want);
}

/* SplitMix64 */
uint64_t random_u64(void)
{
	uint64_t x = random_state += 0x9e3779b97f4a7c15;

	x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
	x = (x ^ x >> 27) * 0x94d049bb133111eb;
	return x ^ x >> 31;
}

uint64_t random_below(uint64_t bound)
{
	return (uint64_t)((u128)random_u64() * bound >> 64);
}

/* Each test has its own process, so a crash or a leak fails that test alone. */
static bool run_apart(const struct test *test)
{
	int status = -1;
	pid_t child;

	current = test->name;
	fflush(stdout);
	child = fork();
	if (child == 0) {
		test->run();
		exit(EXIT_SUCCESS);
	}
	if (child > 0)
		waitpid(child, &status, 0);
	if (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_SKIPPED)
		return true;
	printf("%s %s\n", status ? "FAIL" : "ok", test->name);
	return !status;
}

bool is_guest(void)
{
	return getenv("VMTEST");
}

static bool names_its_kernel_tests(void)
{
	for (size_t i = 0; i < n_tests; i++)
		if (strstr(tests[i].name, "kernel"))
			return true;
	return false;
}

static bool is_chosen(const char *name, int argc, char **argv)
{
	if (is_guest() && !strstr(name, "kernel") && names_its_kernel_tests())
		return false;
	for (int i = 1; i < argc; i++)
		if (strstr(name, argv[i]))
			return true;
	return argc == 1;
}

/* A tool that uses the checks has its own. */
__attribute__((weak)) int main(int argc, char **argv)
{
	const char *seed_text = getenv("SEED");
	bool passed = true;

	random_state = seed = seed_text ? strtoull(seed_text, NULL, 0) : 1;
	for (size_t i = 0; i < n_tests; i++)
		if (is_chosen(tests[i].name, argc, argv))
			passed &= run_apart(&tests[i]);
	return !passed;
}
