#include "loader/attach/leaks.h"

#include <bpf/bpf.h>
#include <fcntl.h>
#include <linux/kcmp.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "loader/attach/attached_progs.h"

/* A directory has two links, and one more for each directory in it. */
static bool is_only_thread(void)
{
	struct stat threads;

	return !stat("/proc/self/task", &threads) && threads.st_nlink == 3;
}

struct leaks leaks_expect(void)
{
	struct leaks leaks = { .is_only_thread = is_only_thread() };

	for (int fd = 0, count = 0; count < LEAKS_MAX; fd++)
		if (fcntl(fd, F_GETFD) < 0)
			leaks.fd[count++] = fd;
	return leaks;
}

/* Returns 0 if @fd is not a program's. */
static uint32_t program_id_of(int fd)
{
	char kind[32] = "";
	struct bpf_prog_info info = { 0 };
	uint32_t size = sizeof(info);

	if (fcntl(fd, F_GETFD) < 0 ||
	    readlink(path_of("/proc/thread-self/fd/%d", fd).text, kind, sizeof(kind) - 1) < 0 ||
	    strcmp(kind, "anon_inode:bpf-prog") != 0 || bpf_obj_get_info_by_fd(fd, &info, &size))
		return 0;
	return info.id;
}

static bool is_duplicate(int fd, int of)
{
	return !syscall(SYS_kcmp, gettid(), gettid(), KCMP_FILE, fd, of);
}

/* Another thread may have opened the same program meanwhile, but not as the same open file. */
static bool is_spare(const struct leaks *leaks, int fd, uint32_t id,
		     const struct xdp_program *program)
{
	return !libxdp_get_error(program) && program && xdp_program__id(program) == id &&
	       xdp_program__fd(program) != fd &&
	       (leaks->is_only_thread || is_duplicate(fd, xdp_program__fd(program)));
}

void leaks_close(const struct leaks *leaks, const struct xdp_multiprog *all)
{
	for (const int *fd = leaks->fd; fd < leaks->fd + LEAKS_MAX; fd++) {
		const uint32_t id = program_id_of(*fd);
		const struct xdp_program *each = NULL;
		bool is_leaked;

		if (!id)
			continue;
		is_leaked = is_spare(leaks, *fd, id, xdp_multiprog__main_prog(all)) ||
			    is_spare(leaks, *fd, id, xdp_multiprog__hw_prog(all));
		while (!is_leaked && (each = attached_prog_after(all, each)))
			is_leaked = is_spare(leaks, *fd, id, each);
		if (is_leaked)
			close(*fd);
	}
}
