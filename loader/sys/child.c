/* The child reports its status through a pipe, since the application may ignore SIGCHLD or reap
 * every process itself. Its output goes to files in memory, so it never waits for the parent. */
#include "loader/sys/child.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "loader/sys/clock.h"
#include "loader/sys/system.h"

#define STATUS_FD 3
#define NS_PER_MS 1000000ull
#define REMARK "# Warning: "
#define SYSTEM_PATH "/usr/local/sbin:/usr/sbin:/sbin:/usr/bin:/bin"

static __attribute__((noreturn)) void report(int status)
{
	_exit(write(STATUS_FD, &status, sizeof(status)) < 0);
}

/* If a library calls exit(), the application's handlers must not run in the child. */
static void report_exit(void)
{
	report(EXIT_FAILURE);
}

/* Makes @fds the descriptors 0 to STATUS_FD, and closes all others. */
static bool take_descriptors(int fds[STATUS_FD + 1])
{
	for (int i = 0; i <= STATUS_FD; i++)
		fds[i] = fcntl(fds[i], F_DUPFD, STATUS_FD + 1);
	for (int i = 0; i <= STATUS_FD; i++)
		if (dup3(fds[i], i, i == STATUS_FD ? O_CLOEXEC : 0) < 0)
			return false;
	closefrom(STATUS_FD + 1);
	return true;
}

static void limit_self(void)
{
	struct rlimit size = { 0 };
	sigset_t none;

	setrlimit(RLIMIT_CORE, &size);
	getrlimit(RLIMIT_FSIZE, &size);
	size.rlim_cur = MIN(size.rlim_cur, CHILD_OUTPUT_MAX_BYTES);
	setrlimit(RLIMIT_FSIZE, &size);
	signal(SIGXFSZ, SIG_DFL);
	signal(SIGCHLD, SIG_DFL);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
	prctl(PR_SET_PDEATHSIG, SIGKILL);
}

int child_start(struct child *child, const char *name, const char *cure,
		int (*function)(const void *argument), const void *argument, struct diag *diag)
{
	AUTO_CLOSE int input = memfd_create("input", MFD_CLOEXEC);
	AUTO_CLOSE int output = memfd_create("output", MFD_CLOEXEC);
	AUTO_CLOSE int errors = memfd_create("errors", MFD_CLOEXEC);
	AUTO_CLOSE int reader = -1, writer = -1;
	int ends[2];
	pid_t pid;

	if (input < 0 || output < 0 || errors < 0 || pipe2(ends, O_CLOEXEC))
		return system_fail(diag, -errno, "start %s", name);
	reader = ends[0];
	writer = ends[1];
	pid = fork();
	if (pid < 0)
		return system_fail(diag, -errno, "start %s", name);
	/* Both sides make the process group, so that it exists before either relies on it. */
	setpgid(pid, pid);
	if (!pid) {
		if (!take_descriptors((int[]){ input, output, errors, writer }))
			_exit(EXIT_FAILURE);
		limit_self();
		report(atexit(report_exit) ? EXIT_FAILURE : function(argument));
	}
	*child = (struct child){ pid,
				 TAKE_FD(output),
				 TAKE_FD(errors),
				 TAKE_FD(reader),
				 monotonic_ns() + NS_PER_MS * 1000 * CHILD_SECONDS_MAX,
				 name,
				 cure };
	return 0;
}

struct program {
	struct path path;
	const char *const *argv;
};

static int run_program(const void *argument)
{
	const struct program *program = argument;
	pid_t pid;
	int status = posix_spawn(&pid, program->path.text, NULL, NULL, (char *const *)program->argv,
				 environ);

	if (status) {
		dprintf(STDERR_FILENO, "%s: %s", program->path.text, strerror(status));
		return EXIT_FAILURE;
	}
	while (waitpid(pid, &status, 0) < 0)
		if (errno != EINTR)
			return EXIT_FAILURE;
	if (WIFSIGNALED(status))
		dprintf(STDERR_FILENO, "%s", strsignal(WTERMSIG(status)));
	return status ? EXIT_FAILURE : 0;
}

/* A relative directory is left out: root should not run what lies in the current one. */
static bool find_program(const char *directories, const char *name, struct path *path)
{
	for (const char *at = directories; at && *at; at += strspn(at, ":")) {
		const size_t length = strcspn(at, ":");

		*path = path_of("%.*s/%s", (int)length, at, name);
		if (*at == '/' && !access(path->text, X_OK))
			return true;
		at += length;
	}
	return false;
}

int child_start_program(struct child *child, const char *const *argv, const char *package,
			struct diag *diag)
{
	struct program program = { .argv = argv };

	if (!find_program(secure_getenv("PATH"), argv[0], &program.path) &&
	    !find_program(SYSTEM_PATH, argv[0], &program.path))
		return diag_system(diag, -ENOENT,
				   "the program %s is missing" HELP "install the package %s",
				   argv[0], package);
	return child_start(child, argv[0],
			   "run it by hand as the same user, and mend what it names", run_program,
			   &program, diag);
}

/* Whether the child has reported or died by @deadline_ns. */
static bool has_ended(const struct child *child, uint64_t deadline_ns)
{
	struct pollfd status = { child->status_fd, POLLIN };
	int ready;

	do {
		const uint64_t now = monotonic_ns();

		ready = poll(&status, 1, (int)((MAX(deadline_ns, now) - now) / NS_PER_MS));
	} while (ready < 0 && errno == EINTR);
	return ready > 0;
}

void child_end(struct child *child)
{
	if (!child->pid)
		return;
	if (!has_ended(child, 0))
		kill(-child->pid, SIGKILL);
	while (waitpid(child->pid, NULL, 0) < 0 && errno == EINTR)
		continue;
	close(child->output_fd);
	close(child->errors_fd);
	close(child->status_fd);
	child->pid = 0;
}

static int read_output(const struct child *child, int fd, struct text *output, struct diag *diag)
{
	const off_t size = lseek(fd, 0, SEEK_END);

	if (size < 0)
		return system_fail(diag, -errno, "read the output of %s", child->name);
	if (size >= CHILD_OUTPUT_MAX_BYTES)
		return diag_system(
			diag, -EFBIG,
			"%s printed more than the limit of %d MiB" HELP
			"move the largest lists out of the firewall, into xdpcls' own rules",
			child->name, CHILD_OUTPUT_MAX_BYTES >> 20);
	text_free(output);
	output->at = calloc(size + 1, 1);
	if (!output->at)
		return diag_no_memory(diag);
	output->length = size;
	output->room = size + 1;
	if (pread(fd, output->at, size, 0) != size)
		return system_fail(diag, -EIO, "read the output of %s", child->name);
	return 0;
}

/* Leaves out remarks, such as nft's "# Warning: table ip filter is managed by iptables-nft". */
static int take_errors(struct child *child, struct diag *diag)
{
	AUTO_TEXT struct text all = { 0 };
	size_t used = 0;

	TRY(read_output(child, child->errors_fd, &all, diag));
	for (char *rest = all.at, *line; (line = strsep(&rest, "\n"));)
		if (*line && strncmp(line, REMARK, strlen(REMARK)) && used < sizeof(child->errors))
			used += snprintf(child->errors + used, sizeof(child->errors) - used, "%s%s",
					 used ? "\n" : "", line);
	return 0;
}

static int collect(struct child *child, struct text *output, struct diag *diag)
{
	int status;

	if (!has_ended(child, child->deadline_ns))
		return diag_system(diag, -ETIMEDOUT, "%s did not finish in %d seconds" HELP "%s",
				   child->name, CHILD_SECONDS_MAX, child->cure);
	TRY(read_output(child, child->output_fd, output, diag));
	TRY(take_errors(child, diag));
	if (read(child->status_fd, &status, sizeof(status)) != sizeof(status) || status)
		return diag_system(diag, -EIO, "%s failed: %s" HELP "%s", child->name,
				   *child->errors ? child->errors : "it gave no reason",
				   child->cure);
	return 0;
}

int child_finish(struct child *child, struct text *output, struct diag *diag)
{
	const int status = collect(child, output, diag);

	child_end(child);
	return status;
}
