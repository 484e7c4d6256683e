#include "loader/attach/attached_progs.h"

#include <linux/if_link.h>

#include "loader/codegen/link.h"
#include "loader/sys/bpffs.h"
#include "maps/root.h"

void occupants_free(struct occupants *occupants)
{
	if (occupants->all)
		xdp_multiprog__close(occupants->all);
}

/* A program that calls the classifier has the instance's maps too, and is somebody else's. */
static bool has_our_name(const struct xdp_program *program)
{
	const char *name = xdp_program__name(program);

	return name && (!strcmp(name, PROGRAM_PLAIN) || !strcmp(name, PROGRAM_FRAGS));
}

struct xdp_program *occupant_after(const struct xdp_multiprog *all,
				   const struct xdp_program *previous)
{
	struct xdp_program *next;

	if (xdp_multiprog__is_legacy(all))
		next = previous ? NULL : xdp_multiprog__main_prog(all);
	else
		next = xdp_multiprog__next_prog(previous, all);
	return libxdp_get_error(next) ? NULL : next;
}

/* When libxdp fails to read a program, it may answer as for an empty interface. */
static int multiprog_read(struct xdp_multiprog **all, const struct link *link)
{
	LIBBPF_OPTS(bpf_xdp_query_opts, query);
	int status;

	TRY(bpf_xdp_query((int)link->ifindex, 0, &query));
	if (query.attach_mode == XDP_ATTACHED_NONE)
		return -ENOENT;
	*all = xdp_multiprog__get_from_ifindex((int)link->ifindex);
	status = (int)libxdp_get_error(*all);
	if (status)
		return status == -ENOENT ? -EAGAIN : status;
	if (query.attach_mode == XDP_ATTACHED_HW || xdp_multiprog__main_prog(*all))
		return 0;
	xdp_multiprog__close(*all);
	return -EAGAIN;
}

static int occupant_add(struct occupants *occupants, struct xdp_program *program)
{
	AUTO_CLOSE int state_fd = -ENOENT;

	/* xdp-loader can give a static program any priority. */
	if (!xdp_multiprog__is_legacy(occupants->all) &&
	    xdp_program__run_prio(program) == GENERATED_PRIORITY)
		state_fd = program_map_open(xdp_program__fd(program), GENERATED_STATE_MAP);
	if (state_fd >= 0)
		occupants->generated = program;
	else if (state_fd == -ENOENT)
		*(occupants->ours ? &occupants->heir : &occupants->ours) = program;
	else
		return state_fd;
	return 0;
}

int occupants_read(struct occupants *occupants, const struct session *session,
		   const struct link *link, struct diag *diag)
{
	struct xdp_multiprog *all = NULL;
	int status = multiprog_read(&all, link);
	struct xdp_program *each = NULL;

	if (status == -ENOENT || status == -ENODEV)
		return 0;
	if (!status)
		occupants->all = all;
	while (status >= 0 && (each = occupant_after(all, each))) {
		status = has_our_name(each) ?
				 program_uses_map(xdp_program__fd(each), session->identity) :
				 0;
		if (status > 0)
			status = occupant_add(occupants, each);
	}
	if (status < 0)
		return system_fail(diag, status, "see which XDP programs are on %s", link->name);
	return 0;
}

int occupants_detach(const struct occupants *occupants, struct xdp_program **programs, size_t count,
		     const struct link *link, struct diag *diag)
{
	const int status = xdp_program__detach_multi(programs, count, (int)link->ifindex,
						     xdp_multiprog__attach_mode(occupants->all), 0);

	if (status)
		return system_fail(diag, status, "detach from %s", link->name);
	occupants_tidy(occupants, link);
	return 0;
}

static bool pins_hold(const char *directory, uint32_t program_id)
{
	AUTO_CLOSEDIR DIR *pins = opendir(directory);

	for (const char *name; (name = directory_next(pins, "prog"));) {
		AUTO_CLOSE int fd = -1;
		struct bpf_prog_info info = { 0 };
		uint32_t size = sizeof(info);

		if (strstr(name, "-prog"))
			fd = bpf_obj_get(path_of("%s/%s", directory, name).text);
		if (fd >= 0 && !bpf_obj_get_info_by_fd(fd, &info, &size) && info.id == program_id)
			return true;
	}
	return false;
}

/* libxdp_clean_references() would also take the dispatchers of another namespace's interface with
 * this index. And one that is newer than the attached one may be about to replace it. */
void occupants_tidy(const struct occupants *occupants, const struct link *link)
{
	const struct path root = path_of("%s/xdp", bpffs_root());
	const struct path prefix = path_of("dispatch-%u-", link->ifindex);
	AUTO_CLOSEDIR DIR *dispatchers = opendir(root.text);
	uint32_t attached;

	if (!occupants->ours || bpf_xdp_query_id((int)link->ifindex, 0, &attached))
		return;
	for (const char *name; (name = directory_next(dispatchers, prefix.text));) {
		const struct path pins = path_of("%s/%s", root.text, name);
		const uint32_t id = strtoul(name + strlen(prefix.text), NULL, 10);

		if ((!attached || id < attached) &&
		    pins_hold(pins.text, xdp_program__id(occupants->ours)) &&
		    !directory_prune(pins.text, "prog", NULL, 0))
			rmdir(pins.text);
	}
}
