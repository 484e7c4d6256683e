#include "loader/kernel/conntrack.h"

#include <bpf/bpf.h>
#include <bpf/btf.h>

#include "loader/sys/log_mute.h"

#define MODULE "nf_conntrack"
#define WITHOUT "load rules that do not need connection tracking"

static const char *const kfunc_names[KFUNCS] = {
	[KFUNC_CT_LOOKUP] = "bpf_xdp_ct_lookup",
	[KFUNC_CT_RELEASE] = "bpf_ct_release",
	[KFUNC_RDONLY_CAST] = "bpf_rdonly_cast",
};

#define PLACE(member) offsetof(struct kernel_layout, member)

/* A member of the layout is the sum of its rows. A row with no path is the structure's size. */
static const struct {
	size_t place;
	const char *structure, *path;
} layout_rows[] = {
	{ PLACE(status), "nf_conn", "status" },
	{ PLACE(tcp_state), "nf_conn", "proto.tcp.state" },
	{ PLACE(tcp_last_dir), "nf_conn", "proto.tcp.last_dir" },
	{ PLACE(tcp_last_index), "nf_conn", "proto.tcp.last_index" },
	{ PLACE(tcp_flags[0]), "nf_conn", "proto.tcp.seen" },
	{ PLACE(tcp_flags[1]), "nf_conn", "proto.tcp.seen" },
	{ PLACE(tcp_flags[0]), "ip_ct_tcp_state", "flags" },
	{ PLACE(tcp_flags[1]), "ip_ct_tcp_state", "flags" },
	{ PLACE(tcp_flags[1]), "ip_ct_tcp_state" },
	{ PLACE(rxq), "xdp_buff", "rxq" },
	{ PLACE(dev), "xdp_rxq_info", "dev" },
	{ PLACE(net), "net_device", "nd_net.net" },
	{ PLACE(hooks[0]), "net", "nf.hooks_ipv4" },
	{ PLACE(hooks[1]), "net", "nf.hooks_ipv6" },
	{ PLACE(first_hook), "nf_hook_entries", "hooks" },
	{ PLACE(hook_size), "nf_hook_entry" },
	{ PLACE(priority), "nf_hook_ops", "priority" },
	{ PLACE(priv), "nf_hook_ops", "priv" },
};

static void btf_close(struct btf **btf)
{
	btf__free(*btf);
}

/* Returns the offset in bytes of @path, such as "a.b", in the structure or union @id. */
static int member_offset(const struct btf *btf, int id, const char *path)
{
	const struct btf_type *type = btf__type_by_id(btf, btf__resolve_type(btf, id));
	const size_t length = strcspn(path, ".");

	for (int i = 0; type && btf_is_composite(type) && i < btf_vlen(type); i++) {
		const struct btf_member *member = btf_members(type) + i;
		const char *name = btf__name_by_offset(btf, member->name_off);
		int inner = -ENOENT;

		if (!*name)
			inner = member_offset(btf, (int)member->type, path);
		else if (!strncmp(name, path, length) && !name[length])
			inner = path[length] ?
					member_offset(btf, (int)member->type, path + length + 1) :
					0;
		if (inner >= 0)
			return inner + (int)btf_member_bit_offset(type, i) / 8;
	}
	return -ENOENT;
}

static int layout_read(struct kernel_layout *layout, const struct btf *btf, struct diag *diag)
{
	int id = 0;

	for (size_t i = 0; i < ARRAY_SIZE(layout_rows); i++) {
		const char *structure = layout_rows[i].structure, *path = layout_rows[i].path;
		int bytes;

		if (!i || strcmp(structure, layout_rows[i - 1].structure) != 0)
			id = btf__find_by_name_kind(btf, structure, BTF_KIND_STRUCT);
		bytes = id < 0 ? id :
			path   ? member_offset(btf, id, path) :
				 (int)btf__resolve_size(btf, id);
		if (bytes < 0)
			return diag_system(
				diag, -EOPNOTSUPP,
				"XDP cannot ask this kernel's connection tracking: its struct %s is not as expected" HELP
					WITHOUT,
				structure);
		*(__u32 *)((char *)layout + layout_rows[i].place) += bytes;
	}
	return 0;
}

/* Returns a descriptor of the module's BTF, and its id in @id. */
static int module_open(uint32_t *id)
{
	for (*id = 0;;) {
		char name[64] = "";
		struct bpf_btf_info info = { .name = (uintptr_t)name, .name_len = sizeof(name) };
		uint32_t size = sizeof(info);
		AUTO_CLOSE int fd = -1;

		TRY(bpf_btf_get_next_id(*id, id));
		fd = bpf_btf_get_fd_by_id(*id);
		if (fd == -ENOENT)
			continue;
		TRY(fd);
		TRY(bpf_obj_get_info_by_fd(fd, &info, &size));
		if (info.kernel_btf && !strcmp(name, MODULE))
			return TAKE_FD(fd);
	}
}

static bool kfuncs_find(struct conntrack_kernel *kernel, const struct btf *btf)
{
	for (enum kfunc kfunc = 0; kfunc <= KFUNC_CT_RELEASE; kfunc++) {
		const int id = btf__find_by_name_kind(btf, kfunc_names[kfunc], BTF_KIND_FUNC);

		if (id < 0)
			return false;
		kernel->kfunc[kfunc] = id;
	}
	return true;
}

static void cast_find(struct conntrack_kernel *kernel, const struct btf *vmlinux)
{
	const int cast =
		btf__find_by_name_kind(vmlinux, kfunc_names[KFUNC_RDONLY_CAST], BTF_KIND_FUNC);
	const int type = btf__find_by_name_kind(vmlinux, "rb_node", BTF_KIND_STRUCT);

	if (cast > 0 && type > 0 && !member_offset(vmlinux, type, "__rb_parent_color")) {
		kernel->kfunc[KFUNC_RDONLY_CAST] = cast;
		kernel->layout.word_type = type;
	}
}

static int refuse_kernel(struct diag *diag)
{
	if (access("/sys/module/" MODULE, F_OK))
		return diag_system(diag, -EOPNOTSUPP,
				   "the policy needs connection tracking, and the module " MODULE
				   " is not loaded" HELP "run 'modprobe " MODULE "', or " WITHOUT);
	return diag_system(
		diag, -EOPNOTSUPP,
		"XDP cannot ask this kernel's connection tracking: it has no BTF for %s" HELP
		"use a kernel with CONFIG_DEBUG_INFO_BTF and CONFIG_DEBUG_INFO_BTF_MODULES, or " WITHOUT,
		kfunc_names[KFUNC_CT_LOOKUP]);
}

int conntrack_kernel_open(struct conntrack_kernel *kernel, struct diag *diag)
{
	LOG_MUTED;
	CLEANUP(btf_close) struct btf *vmlinux = btf__load_vmlinux_btf();
	CLEANUP(btf_close) struct btf *module = NULL;
	uint32_t id;
	int fd;

	if (!vmlinux)
		return refuse_kernel(diag);
	cast_find(kernel, vmlinux);
	if (kfuncs_find(kernel, vmlinux))
		return layout_read(&kernel->layout, vmlinux, diag);
	fd = module_open(&id);
	if (fd == -ENOENT)
		return refuse_kernel(diag);
	if (fd >= 0) {
		kernel->module_fd = fd;
		module = btf__load_from_kernel_by_id_split(id, vmlinux);
	}
	if (!module)
		return system_fail(diag, fd < 0 ? fd : -errno,
				   "read the BTF of the module " MODULE);
	return kfuncs_find(kernel, module) ? layout_read(&kernel->layout, module, diag) :
					     refuse_kernel(diag);
}

void conntrack_kernel_close(struct conntrack_kernel *kernel)
{
	if (kernel->module_fd)
		close(kernel->module_fd);
}

int conntrack_kernel_give(const struct conntrack_kernel *kernel, struct bpf_object *object,
			  struct diag *diag)
{
	struct bpf_map *map = bpf_object__find_map_by_name(object, KERNEL_LAYOUT_SECTION);
	const int status =
		map ? bpf_map__set_initial_value(map, &kernel->layout, sizeof(kernel->layout)) :
		      -ENOENT;

	return status ? system_fail(diag, status, "prepare the conntrack lookup") : 0;
}
