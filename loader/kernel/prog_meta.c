#include "loader/kernel/prog_meta.h"

#include "maps/root.h"

static const uint32_t only_key;

int prog_meta_new(uint64_t build, struct diag *diag)
{
	const struct prog_meta prog_meta = { .build = build };
	AUTO_CLOSE int fd = bpf_map_create(BPF_MAP_TYPE_ARRAY, PROG_META_MAP, sizeof(only_key),
					   sizeof(prog_meta), 1, NULL);
	int status = fd < 0 ? fd : bpf_map_update_elem(fd, &only_key, &prog_meta, BPF_ANY);

	return status ? system_fail(diag, status, "make the map " PROG_META_MAP) : TAKE_FD(fd);
}

int prog_meta_find(int program_fd)
{
	AUTO_CLOSE int fd = program_map_open(program_fd, PROG_META_MAP);
	struct bpf_map_info info;

	TRY(fd == -ENOENT ? -EPROTO : fd);
	TRY(map_describe(fd, &info));
	return info.value_size == sizeof(struct prog_meta) ? TAKE_FD(fd) : -EPROTO;
}

int prog_meta_open(int program_fd, struct diag *diag)
{
	int fd = prog_meta_find(program_fd);

	return fd < 0 ? system_fail(diag, fd, "tell which build the attached program is of") : fd;
}

int prog_meta_give(struct bpf_object *object, int prog_meta_fd)
{
	return bpf_map__reuse_fd(bpf_object__find_map_by_name(object, PROG_META_MAP), prog_meta_fd);
}

bool prog_meta_is_of_build(int prog_meta_fd, uint64_t build)
{
	struct prog_meta prog_meta;

	return !bpf_map_lookup_elem(prog_meta_fd, &only_key, &prog_meta) &&
	       prog_meta.build == build;
}

static int token_write(int prog_meta_fd, uint32_t *token)
{
	struct bpf_map_info info;
	struct prog_meta prog_meta;

	TRY(map_describe(prog_meta_fd, &info));
	TRY(bpf_map_lookup_elem(prog_meta_fd, &only_key, &prog_meta));
	*token = prog_meta.token = info.id;
	return bpf_map_update_elem(prog_meta_fd, &only_key, &prog_meta, BPF_ANY);
}

int prog_meta_token(int prog_meta_fd, uint32_t *token, struct diag *diag)
{
	int status = token_write(prog_meta_fd, token);

	return status ? system_fail(diag, status, "write the map " PROG_META_MAP) : 0;
}

uint32_t prog_meta_mark(int prog_meta_fd)
{
	struct prog_meta prog_meta;

	return bpf_map_lookup_elem(prog_meta_fd, &only_key, &prog_meta) ? 0 : prog_meta.mark;
}

int prog_meta_set_mark(int prog_meta_fd, uint32_t mark, struct diag *diag)
{
	struct prog_meta prog_meta;
	int status = bpf_map_lookup_elem(prog_meta_fd, &only_key, &prog_meta);

	prog_meta.mark = mark;
	if (!status)
		status = bpf_map_update_elem(prog_meta_fd, &only_key, &prog_meta, BPF_ANY);
	return status ? system_fail(diag, status, "write the map " PROG_META_MAP) : 0;
}
