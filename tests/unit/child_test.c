/* Programs and functions in a child process. */
#include "loader/sys/child.h"

#include <signal.h>

#include "tests/support/harness/harness.h"

static struct diag diag;

static int run(const char *const *argv, struct text *output)
{
	AUTO_CHILD struct child child = { 0 };

	TRY(child_start_program(&child, argv, "some-package", &diag));
	return child_finish(&child, output, &diag);
}

TEST(arguments_meet_no_shell)
{
	AUTO_TEXT struct text output = { 0 };

	CHECK_EQ(run((const char *[]){ "echo", "$HOME; *", NULL }, &output), 0);
	CHECK_STR(output.at, "$HOME; *\n");
}

TEST(the_status_is_known_even_if_sigchld_is_ignored)
{
	AUTO_TEXT struct text output = { 0 };

	signal(SIGCHLD, SIG_IGN);
	CHECK_EQ(run((const char *[]){ "true", NULL }, &output), 0);
	CHECK_EQ(run((const char *[]){ "false", NULL }, &output), -EIO);
	signal(SIGCHLD, SIG_DFL);
}

TEST(a_missing_program_names_its_package)
{
	CHECK_EQ(run((const char *[]){ "no-such-program", NULL }, NULL), -ENOENT);
	CHECK_CONTAINS(diag.text, "install the package some-package");
}

TEST(output_has_a_limit)
{
	AUTO_TEXT struct text output = { 0 };

	CHECK_EQ(
		run((const char *[]){ "truncate", "-s", "256M", "/proc/self/fd/1", NULL }, &output),
		-EFBIG);
	CHECK_CONTAINS(diag.text, "the limit of 256 MiB");
}

TEST(a_child_that_is_late_is_killed)
{
	AUTO_CHILD struct child child = { 0 };
	pid_t pid;

	CHECK_EQ(child_start_program(&child, (const char *[]){ "sleep", "600", NULL }, "", &diag),
		 0);
	pid = child.pid;
	child.deadline_ns = 0;
	CHECK_EQ(child_finish(&child, NULL, &diag), -ETIMEDOUT);
	CHECK(kill(pid, 0) && errno == ESRCH);
}

static int complain_and_exit(const void *fd)
{
	dprintf(STDERR_FILENO, "# Warning: a remark\n%s\n",
		close(*(const int *)fd) ? "shut" : "open");
	exit(0);
}

TEST(a_function_that_exits_has_failed)
{
	AUTO_CHILD struct child child = { 0 };
	AUTO_TEXT struct text output = { 0 };
	AUTO_CLOSE int fd = dup2(STDOUT_FILENO, 99);

	CHECK_EQ(child_start(&child, "it", "mend it", complain_and_exit, &fd, &diag), 0);
	CHECK_EQ(child_finish(&child, &output, &diag), -EIO);
	CHECK_STR(diag.text, "it failed: shut" HELP "mend it");
}
