#include "loader/attach/attached_progs.h"

#include <linux/if_link.h>

#include "loader/attach/leaks.h"
#include "loader/codegen/link.h"
#include "loader/sys/bpffs.h"
#include "maps/root.h"

void attached_progs_free(struct attached_progs *attached_progs)
{
	if (attached_progs->all)
		xdp_multiprog__close(attached_progs->all);
}

/* Another program that calls the classifier uses the instance's maps too, so check the name. */
static bool has_our_name(const struct xdp_program *program)
{
	const char *name = xdp_program__name(program);

	return name && (!strcmp(name, PROGRAM_PLAIN) || !strcmp(name, PROGRAM_FRAGS));
}

struct xdp_program *attached_prog_after(const struct xdp_multiprog *all,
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
	const struct leaks leaks = leaks_expect();
	int status;

	TRY(bpf_xdp_query((int)link->ifindex, 0, &query));
	if (query.attach_mode == XDP_ATTACHED_NONE)
		return -ENOENT;
	*all = xdp_multiprog__get_from_ifindex((int)link->ifindex);
	status = (int)libxdp_get_error(*all);
	if (status)
		return status == -ENOENT ? -EAGAIN : status;
	leaks_close(&leaks, *all);
	if (query.attach_mode == XDP_ATTACHED_HW || xdp_multiprog__main_prog(*all))
		return 0;
	xdp_multiprog__close(*all);
	return -EAGAIN;
}

static int attached_prog_add(struct attached_progs *attached_progs, struct xdp_program *program)
{
	AUTO_CLOSE int state_fd = -ENOENT;

	/* xdp-loader can give a static program any priority. */
	if (!xdp_multiprog__is_legacy(attached_progs->all) &&
	    xdp_program__run_prio(program) == GENERATED_PRIORITY)
		state_fd = program_map_open(xdp_program__fd(program), GENERATED_STATE_MAP);
	if (state_fd >= 0)
		attached_progs->generated = program;
	else if (state_fd == -ENOENT)
		*(attached_progs->ours ? &attached_progs->new_prog : &attached_progs->ours) =
			program;
	else
		return state_fd;
	return 0;
}

int attached_progs_read(struct attached_progs *attached_progs, const struct session *session,
			const struct link *link, struct diag *diag)
{
	struct xdp_multiprog *all = NULL;
	int status = multiprog_read(&all, link);
	struct xdp_program *each = NULL;

	if (status == -ENOENT || status == -ENODEV)
		return 0;
	if (!status)
		attached_progs->all = all;
	while (status >= 0 && (each = attached_prog_after(all, each))) {
		status = has_our_name(each) ?
				 program_uses_map(xdp_program__fd(each), session->identity) :
				 0;
		if (status > 0)
			status = attached_prog_add(attached_progs, each);
	}
	if (status < 0)
		return system_fail(diag, status, "see which XDP programs are on %s", link->name);
	return 0;
}

int attached_progs_detach(const struct attached_progs *attached_progs,
			  struct xdp_program **programs, size_t count, const struct link *link,
			  struct diag *diag)
{
	const struct leaks leaks = leaks_expect();
	const int status =
		xdp_program__detach_multi(programs, count, (int)link->ifindex,
					  xdp_multiprog__attach_mode(attached_progs->all), 0);

	leaks_close(&leaks, attached_progs->all);
	if (status)
		return system_fail(diag, status, "detach from %s", link->name);
	attached_progs_tidy(attached_progs, link);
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

/* We do not use libxdp_clean_references(), which would also remove the dispatchers of an interface
 * with the same ifindex in another namespace. A dispatcher newer than the attached one is kept,
 * since it may be about to replace it. */
void attached_progs_tidy(const struct attached_progs *attached_progs, const struct link *link)
{
	const struct path root = path_of("%s/xdp", bpffs_root());
	const struct path prefix = path_of("dispatch-%u-", link->ifindex);
	AUTO_CLOSEDIR DIR *dispatchers = opendir(root.text);
	uint32_t attached;

	if (!attached_progs->ours || bpf_xdp_query_id((int)link->ifindex, 0, &attached))
		return;
	for (const char *name; (name = directory_next(dispatchers, prefix.text));) {
		const struct path pins = path_of("%s/%s", root.text, name);
		const uint32_t id = strtoul(name + strlen(prefix.text), NULL, 10);

		if ((!attached || id < attached) &&
		    pins_hold(pins.text, xdp_program__id(attached_progs->ours)) &&
		    !directory_prune(pins.text, "prog", NULL, 0))
			rmdir(pins.text);
	}
}
