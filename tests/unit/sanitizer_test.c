/* Each sanitizer ends a program with a status that the product never gives. */
#include <fcntl.h>
#include <limits.h>
#include <sys/wait.h>

#include "tests/support/harness/harness.h"

static volatile int largest = INT_MAX;
static char *volatile block;

static void overflow(void)
{
	largest++;
}

static void write_past_the_end(void)
{
	block = malloc(1);
	block[1] = 0;
}

static void leak(void)
{
	for (int i = 0; i < 100; i++)
		block = malloc(1);
}

static int status_after(void (*fault)(void))
{
	const pid_t child = fork();
	int status;

	if (!child) {
		dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
		fault();
		exit(EXIT_SUCCESS);
	}
	CHECK_EQ(waitpid(child, &status, 0), child);
	return WEXITSTATUS(status);
}

TEST(a_sanitizer_has_an_exit_status_of_its_own)
{
	CHECK_EQ(status_after(overflow), 99);
	CHECK_EQ(status_after(write_past_the_end), 99);
	CHECK_EQ(status_after(leak), 99);
}
