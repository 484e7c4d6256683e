#include "loader/attach/dispatcher_pins.h"

#include <bpf/btf.h>
#include <linux/if_link.h>

#include "loader/sys/bpffs.h"

void components_close(struct components *components)
{
	while (components->count--) {
		cleanup_close(&components->at[components->count].program_fd);
		cleanup_close(&components->at[components->count].link_fd);
	}
	components->count = 0;
}

static int component_add(struct components *components, uint32_t link_id)
{
	AUTO_CLOSE int fd = bpf_link_get_fd_by_id(link_id);
	struct bpf_link_info info = { 0 };
	uint32_t size = sizeof(info);
	int program_fd;

	if (fd < 0)
		return fd == -ENOENT ? 0 : fd;
	TRY(bpf_obj_get_info_by_fd(fd, &info, &size));
	/* A program that only traces the dispatcher has an attach type. */
	if (info.type != BPF_LINK_TYPE_TRACING || info.tracing.attach_type ||
	    info.tracing.target_obj_id != components->dispatcher_id)
		return 0;
	if (components->count == ARRAY_SIZE(components->at))
		return -E2BIG;
	program_fd = bpf_prog_get_fd_by_id(info.prog_id);
	TRY(program_fd);
	components->at[components->count++] =
		(struct component){ program_fd, TAKE_FD(fd), info.tracing.target_btf_id };
	return 0;
}

int components_open(struct components *components, const struct attached_progs *attached_progs)
{
	const struct xdp_program *dispatcher =
		attached_progs->all && xdp_multiprog__is_legacy(attached_progs->all) ?
			attached_prog_after(attached_progs->all, NULL) :
			NULL;
	const char *name = dispatcher ? xdp_program__name(dispatcher) : NULL;
	uint32_t id = 0;
	int status;

	if (!name || strcmp(name, "xdp_dispatcher") != 0)
		return -ENOENT;
	components->dispatcher_id = xdp_program__id(dispatcher);
	while (!(status = bpf_link_get_next_id(id, &id)))
		TRY(component_add(components, id));
	return status == -ENOENT ? 0 : status;
}

int components_pin(const struct components *components, const struct attached_progs *attached_progs,
		   const struct link *link)
{
	const struct btf *btf = xdp_program__btf(attached_prog_after(attached_progs->all, NULL));
	const struct path root = path_of("%s/xdp", bpffs_root());
	const struct path pins =
		path_of("%s/dispatch-%u-%u", root.text, link->ifindex, components->dispatcher_id);

	TRY(directory_ensure(root.text));
	TRY(directory_ensure(pins.text));
	for (size_t i = 0; i < components->count; i++) {
		const struct component *component = &components->at[i];
		const struct btf_type *type =
			btf ? btf__type_by_id(btf, component->function) : NULL;
		const char *slot = type ? btf__name_by_offset(btf, type->name_off) : NULL;

		if (!slot)
			return -ENOENT;
		TRY(map_repin(component->link_fd, path_of("%s/%s-link", pins.text, slot).text));
		TRY(map_repin(component->program_fd, path_of("%s/%s-prog", pins.text, slot).text));
	}
	return 0;
}

bool dispatcher_is_abandoned(const struct attached_progs *attached_progs)
{
	AUTO_COMPONENTS struct components components = { 0 };

	return !components_open(&components, attached_progs) && !components.count;
}

int dispatcher_remove_abandoned(const struct attached_progs *attached_progs,
				const struct link *link, struct diag *diag)
{
	LIBBPF_OPTS(bpf_xdp_attach_opts, opts,
		    .old_prog_fd = xdp_program__fd(attached_prog_after(attached_progs->all, NULL)));
	const uint32_t mode = link->xdp_is_generic ? XDP_FLAGS_SKB_MODE : XDP_FLAGS_DRV_MODE;
	const int status = bpf_xdp_detach((int)link->ifindex, mode | XDP_FLAGS_REPLACE, &opts);

	return status ? system_fail(diag, status, "remove the empty dispatcher from %s",
				    link->name) :
			0;
}
