/* Runs a program or a function in a child process, and collects what it prints. The child has a
 * time limit and a size limit. Start several and then finish each, to run them side by side.
 *
 * A child is in the network namespace of the thread that starts it. */
#pragma once

#include "compiler/base/diag.h"
#include "compiler/base/text.h"

#define CHILD_SECONDS_MAX 60
#define CHILD_OUTPUT_MAX_BYTES (256 << 20)

/* Starts zeroed. */
struct child {
	pid_t pid;
	int output_fd, errors_fd, status_fd;
	uint64_t deadline_ns;
	const char *name, *cure; /* for messages */
	char errors[512];	 /* set by child_finish(): the start of its standard error */
};

#define AUTO_CHILD CLEANUP(child_end)

/* @function writes to descriptors 1 and 2, and returns 0 or an exit status. No other descriptor of
 * the caller is open in it. */
int child_start(struct child *child, const char *name, const char *cure,
		int (*function)(const void *argument), const void *argument, struct diag *diag);
/* Looks for @argv[0] in PATH and then in the sbin directories. No shell is involved. Returns
 * -ENOENT, and names @package, if there is no such program. */
int child_start_program(struct child *child, const char *const *argv, const char *package,
			struct diag *diag);
/* Waits, and replaces @output with the child's. Fails unless the child succeeded. */
int child_finish(struct child *child, struct text *output, struct diag *diag);
/* Kills a child that is still running. */
void child_end(struct child *child);
