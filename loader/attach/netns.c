#include "loader/attach/netns.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sched.h>
#include <sys/stat.h>

#define OWN_NETNS "/proc/thread-self/ns/net"
#define NOTE_PREFIX "netns-"

int netns_remember(const struct session *session, struct diag *diag)
{
	AUTO_CLOSE int fd = -1;
	struct stat own;
	struct path note;

	/* Without /proc no namespace could be found again. */
	if (stat(OWN_NETNS, &own))
		return 0;
	note = path_of("%s/" NOTE_PREFIX "%ju", session->state_directory.text,
		       (uintmax_t)own.st_ino);
	fd = open(note.text, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
	return fd < 0 ? system_fail(diag, -errno, "write %s", note.text) : 0;
}

/* Checks @path/ENTRY@suffix for every entry. Returns a descriptor of the @wanted namespace, or
 * -1. */
static int netns_search(const char *path, const char *suffix, const struct stat *wanted)
{
	AUTO_CLOSEDIR DIR *directory = opendir(path);
	const char *name;

	while ((name = directory_next(directory, ""))) {
		const struct path candidate = path_of("%s/%s%s", path, name, suffix);
		struct stat about;

		if (!stat(candidate.text, &about) && about.st_ino == wanted->st_ino &&
		    about.st_dev == wanted->st_dev)
			return open(candidate.text, O_RDONLY | O_CLOEXEC);
	}
	return -1;
}

static int visit_here(uint64_t netns, netns_visitor *visit, void *context, struct diag *diag)
{
	AUTO_LINKS struct links links = { 0 };

	TRY(links_read(&links, diag));
	return visit(context, netns, &links, diag);
}

static int visit_other(int home_fd, const struct stat *other, netns_visitor *visit, void *context,
		       struct diag *diag)
{
	AUTO_CLOSE int fd = netns_search("/run/netns", "", other);
	int status;

	if (fd < 0)
		fd = netns_search("/proc", "/ns/net", other);
	if (fd < 0)
		return 0;
	if (setns(fd, CLONE_NEWNET))
		return system_fail(diag, -errno,
				   "enter network namespace %ju, where the instance was used",
				   (uintmax_t)other->st_ino);
	status = visit_here(other->st_ino, visit, context, diag);
	if (setns(home_fd, CLONE_NEWNET))
		return system_fail(diag, -errno, "return to the first network namespace");
	return status;
}

int netns_visit_all(const struct session *session, netns_visitor *visit, void *context,
		    struct diag *diag)
{
	AUTO_CLOSEDIR DIR *notes = opendir(session->state_directory.text);
	AUTO_CLOSE int home_fd = open(OWN_NETNS, O_RDONLY | O_CLOEXEC);
	struct stat home;
	const char *name;

	TRY(visit_here(0, visit, context, diag));
	if (home_fd < 0 || fstat(home_fd, &home))
		return 0;
	while ((name = directory_next(notes, NOTE_PREFIX))) {
		struct stat other = home;

		other.st_ino = strtoumax(name + strlen(NOTE_PREFIX), NULL, 10);
		if (other.st_ino != home.st_ino)
			TRY(visit_other(home_fd, &other, visit, context, diag));
	}
	return 0;
}
