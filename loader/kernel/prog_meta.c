#include "loader/kernel/prog_meta.h"

#include "maps/root.h"

static const uint32_t only_key;

int badge_new(struct diag *diag)
{
	const struct badge badge = { .build = object_build() };
	AUTO_CLOSE int fd = bpf_map_create(BPF_MAP_TYPE_ARRAY, BADGE_MAP, sizeof(only_key),
					   sizeof(badge), 1, NULL);
	int status = fd < 0 ? fd : bpf_map_update_elem(fd, &only_key, &badge, BPF_ANY);

	return status ? system_fail(diag, status, "make the map " BADGE_MAP) : TAKE_FD(fd);
}

int badge_find(int program_fd)
{
	AUTO_CLOSE int fd = program_map_open(program_fd, BADGE_MAP);
	struct bpf_map_info info;

	TRY(fd == -ENOENT ? -EPROTO : fd);
	TRY(map_describe(fd, &info));
	return info.value_size == sizeof(struct badge) ? TAKE_FD(fd) : -EPROTO;
}

int badge_open(int program_fd, struct diag *diag)
{
	int fd = badge_find(program_fd);

	return fd < 0 ? system_fail(diag, fd, "tell which build the attached program is of") : fd;
}

int badge_give(struct bpf_object *object, int badge_fd)
{
	return bpf_map__reuse_fd(bpf_object__find_map_by_name(object, BADGE_MAP), badge_fd);
}

bool badge_is_of_this_build(int badge_fd)
{
	struct badge badge;

	return !bpf_map_lookup_elem(badge_fd, &only_key, &badge) && badge.build == object_build();
}

static int token_write(int badge_fd, uint32_t *token)
{
	struct bpf_map_info info;
	struct badge badge;

	TRY(map_describe(badge_fd, &info));
	TRY(bpf_map_lookup_elem(badge_fd, &only_key, &badge));
	*token = badge.token = info.id;
	return bpf_map_update_elem(badge_fd, &only_key, &badge, BPF_ANY);
}

int badge_token(int badge_fd, uint32_t *token, struct diag *diag)
{
	int status = token_write(badge_fd, token);

	return status ? system_fail(diag, status, "write the map " BADGE_MAP) : 0;
}

uint32_t badge_mark(int badge_fd)
{
	struct badge badge;

	return bpf_map_lookup_elem(badge_fd, &only_key, &badge) ? 0 : badge.mark;
}

int badge_set_mark(int badge_fd, uint32_t mark, struct diag *diag)
{
	struct badge badge;
	int status = bpf_map_lookup_elem(badge_fd, &only_key, &badge);

	badge.mark = mark;
	if (!status)
		status = bpf_map_update_elem(badge_fd, &only_key, &badge, BPF_ANY);
	return status ? system_fail(diag, status, "write the map " BADGE_MAP) : 0;
}
