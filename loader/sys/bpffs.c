/* Finds or mounts the bpffs.
 *
 * "ip netns exec" runs each command in a new mount namespace with a new /sys. That hides the bpffs,
 * and one mounted there would vanish with the command. The process that called "ip netns exec"
 * still has the permanent bpffs, so we mount that one here as well. */
#include "loader/sys/bpffs.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <mntent.h>
#include <pthread.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include "loader/sys/system.h"

#define LASTING_CURE \
	HELP "mount a bpffs outside /sys beforehand, and name its directory in LIBXDP_BPFFS"

const char *bpffs_root(void)
{
	const char *chosen = secure_getenv("LIBXDP_BPFFS");

	return chosen && *chosen ? chosen : "/sys/fs/bpf";
}

static bool is_mounted(void)
{
	struct statfs about;

	return !statfs(bpffs_root(), &about) && about.f_type == BPF_FS_MAGIC;
}

static int mount_new(void)
{
	return mount("bpf", bpffs_root(), "bpf", MS_NOSUID | MS_NODEV | MS_NOEXEC, "mode=0700");
}

/* Whether /proc/PID/@entry is the same file for @process as for this process. */
static bool shares_with(pid_t process, const char *entry)
{
	struct stat ours, theirs;

	return !stat(path_of("/proc/self/%s", entry).text, &ours) &&
	       !stat(path_of("/proc/%d/%s", process, entry).text, &theirs) &&
	       ours.st_dev == theirs.st_dev && ours.st_ino == theirs.st_ino;
}

/* Returns 0 if the parent is not visible. */
static pid_t parent_of(pid_t process)
{
	AUTO_FCLOSE FILE *status = fopen(path_of("/proc/%d/status", process).text, "re");
	char line[256];

	while (status && fgets(line, sizeof(line), status))
		if (!strncmp(line, "PPid:", strlen("PPid:")))
			return (pid_t)strtol(line + strlen("PPid:"), NULL, 10);
	return 0;
}

/* /proc may belong to an outer PID namespace, where getpid() names another process. */
static pid_t own_proc_id(void)
{
	char id[16] = "";

	return readlink("/proc/self", id, sizeof(id) - 1) > 0 ? (pid_t)strtol(id, NULL, 10) : 0;
}

/* "ip netns exec NAME" mounts a sysfs whose source is NAME. */
static bool under_ip_netns_exec(pid_t process)
{
	FILE *table = setmntent(path_of("/proc/%d/mounts", process).text, "re");
	struct mntent entry;
	bool found = false;
	char line[1024];

	if (!table)
		return false;
	while (getmntent_r(table, &entry, line, sizeof(line)))
		if (!strcmp(entry.mnt_dir, "/sys"))
			found = !access(path_of("/run/netns/%s", entry.mnt_fsname).text, F_OK);
	endmntent(table);
	return found;
}

static bool mounts_end_with(pid_t self)
{
	AUTO_CLOSEDIR DIR *processes = opendir("/proc");
	const char *name;

	while ((name = directory_next(processes, ""))) {
		pid_t process = (pid_t)strtol(name, NULL, 10);

		if (process && process != self && shares_with(process, "ns/mnt"))
			return false;
	}
	return self != 0;
}

struct loan {
	pid_t lender;
	bool mount_it;
	int tree_fd; /* a detached mount of the lender's bpffs, or -1 if it has none */
	int error;
};

/* Runs in a thread of its own, which never leaves the lender's mount namespace. */
static void *loan_fetch(void *context)
{
	struct loan *loan = context;
	AUTO_CLOSE int mounts_fd =
		open(path_of("/proc/%d/ns/mnt", loan->lender).text, O_RDONLY | O_CLOEXEC);

	if (mounts_fd < 0 || unshare(CLONE_FS) || setns(mounts_fd, CLONE_NEWNS) ||
	    (loan->mount_it && !is_mounted() && mount_new())) {
		loan->error = errno;
	} else if (is_mounted()) {
		loan->tree_fd =
			open_tree(AT_FDCWD, bpffs_root(), OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC);
		loan->error = loan->tree_fd < 0 ? errno : 0;
	}
	return NULL;
}

static int borrow(pid_t self, bool mount_it, struct diag *diag)
{
	struct loan loan = { .lender = self, .mount_it = mount_it, .tree_fd = -1 };
	pthread_t thread;

	while (under_ip_netns_exec(loan.lender))
		loan.lender = parent_of(loan.lender);
	/* Pins belong with the state in /run, so do not use the bpffs of a process with another
	 * /run. */
	if (!shares_with(loan.lender, "root/run"))
		return diag_system(
			diag, -ENOENT,
			"'ip netns exec' hides the bpffs on %s, and the process that called it is out of reach" LASTING_CURE,
			bpffs_root());
	if (pthread_create(&thread, NULL, loan_fetch, &loan))
		return diag_no_memory(diag);
	pthread_join(thread, NULL);
	if (loan.tree_fd >= 0 && !is_mounted() &&
	    move_mount(loan.tree_fd, "", AT_FDCWD, bpffs_root(), MOVE_MOUNT_F_EMPTY_PATH))
		loan.error = errno;
	cleanup_close(&loan.tree_fd);
	if (loan.error)
		return diag_system(
			diag, -loan.error,
			"cannot reach the bpffs on %s that 'ip netns exec' hides: %s" LASTING_CURE,
			bpffs_root(), strerror(loan.error));
	return is_mounted();
}

int bpffs_find(bool mount_it, struct diag *diag)
{
	const char *root = bpffs_root();
	const pid_t self = own_proc_id();
	struct statfs about;

	/* If statfs() fails, do not risk mounting a new bpffs over the one in use. */
	if (!statfs(root, &about)) {
		if (about.f_type == BPF_FS_MAGIC)
			return 1;
	} else if (errno != ENOENT) {
		return system_fail(diag, -errno, "look at %s", root);
	}
	if (under_ip_netns_exec(self))
		return borrow(self, mount_it, diag);
	if (!mount_it)
		return 0;
	if (mounts_end_with(self))
		return diag_system(
			diag, -ENOENT,
			"no bpffs is mounted on %s, and one mounted here would vanish with this command, which is alone in its mount namespace" HELP
			"run 'mount -t bpf bpf %s' outside first, or give the container the host's",
			root, root);
	if (mount_new())
		return diag_system(diag, -errno,
				   "no bpffs is mounted on %s, and mounting one failed: %m" HELP
				   "as root, run 'mount -t bpf bpf %s'",
				   root, root);
	if (!shares_with(1, "ns/mnt"))
		diag_warn(diag, NULL,
			  "mounted a bpffs on %s; it lasts as long as this mount namespace", root);
	return 1;
}
