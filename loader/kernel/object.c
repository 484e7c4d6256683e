#include "loader/kernel/object.h"

#include <conntrack.skel.h>
#include <fcntl.h>
#include <linux/if_ether.h>
#include <xdpcls.skel.h>
#include <xxhash.h>

#include "loader/kernel/conntrack.h"

#define PROGRAM_TRACKED "xdpcls_tracked"

const char *const shared_map_names[SHARED_MAPS] = {
	[MAP_ROOT] = SHARED_MAP_PREFIX "root",
	[MAP_FAR] = SHARED_MAP_PREFIX "far",
	[MAP_HASH] = SHARED_MAP_PREFIX "hash",
	[MAP_LPM] = SHARED_MAP_PREFIX "lpm",
	[MAP_COUNTERS] = SHARED_MAP_PREFIX "counters",
	[MAP_BANK0] = SHARED_MAP_PREFIX "bank0",
	[MAP_TOTALS] = SHARED_MAP_PREFIX "totals",
	[MAP_CACHE] = SHARED_MAP_PREFIX "cache",
	[MAP_DYNSETS] = SHARED_MAP_PREFIX "stores",
	[MAP_LOG] = SHARED_MAP_PREFIX "log",
	[MAP_QUEUES] = SHARED_MAP_PREFIX "queues",
	[MAP_CREDITS] = SHARED_MAP_PREFIX "credits",
	[MAP_SHORT_QUEUES] = SHARED_MAP_PREFIX "shortq",
	[MAP_LEASE] = SHARED_MAP_PREFIX "lease",
	[MAP_POOLS] = SHARED_MAP_PREFIX "pools",
	[MAP_READERS] = SHARED_MAP_PREFIX "readers",
	[MAP_RINGS] = SHARED_MAP_PREFIX "rings",
	[MAP_INTERFACES] = SHARED_MAP_PREFIX "ifaces",
};

void maps_close(struct maps *maps)
{
	for (size_t i = 0; maps->open && i < SHARED_MAPS; i++)
		cleanup_close(&maps->fd[i]);
	maps->open = false;
}

int maps_from_object(struct maps *maps, const struct bpf_object *object, struct diag *diag)
{
	memset(maps->fd, -1, sizeof(maps->fd));
	maps->open = true;
	for (size_t i = 0; i < SHARED_MAPS; i++) {
		int fd = bpf_object__find_map_fd_by_name(object, shared_map_names[i]);

		maps->fd[i] = fcntl(fd, F_DUPFD_CLOEXEC, 0);
		if (maps->fd[i] < 0)
			return system_fail(diag, -errno, "open the map %s", shared_map_names[i]);
	}
	return 0;
}

static const void *object_bytes(bool has_lookup, size_t *size)
{
	return has_lookup ? conntrack_bpf__elf_bytes(size) : xdpcls_bpf__elf_bytes(size);
}

int object_open(struct bpf_object **object, const char *program, const char *pin_directory,
		struct diag *diag)
{
	return object_open_as(object, false, program, pin_directory, diag);
}

int object_open_as(struct bpf_object **object, bool has_lookup, const char *program,
		   const char *pin_directory, struct diag *diag)
{
	LOG_MUTED;
	LIBBPF_OPTS(bpf_object_open_opts, opts, .object_name = "xdpcls",
		    .pin_root_path = pin_directory);
	AUTO_CONNTRACK_KERNEL struct conntrack_kernel kernel = { 0 };
	struct bpf_program *each;
	struct bpf_map *map;
	size_t size;
	const void *elf = object_bytes(has_lookup, &size);

	*object = bpf_object__open_mem(elf, size, &opts);
	if (!*object)
		return system_fail(diag, -errno, "open the built-in XDP object");
	bpf_object__for_each_program(each, *object)
		bpf_program__set_autoload(each,
					  program && !strcmp(bpf_program__name(each), program));
	if (!pin_directory)
		bpf_object__for_each_map(map, *object)
			bpf_map__set_pin_path(map, NULL);
	if (!has_lookup)
		return 0;
	TRY(conntrack_kernel_open(&kernel, diag));
	return conntrack_kernel_give(&kernel, *object, diag);
}

void object_close(struct bpf_object **object)
{
	bpf_object__close(TAKE_PTR(*object));
}

int map_describe(int fd, struct bpf_map_info *info)
{
	uint32_t size = sizeof(*info);

	memset(info, 0, size);
	return bpf_obj_get_info_by_fd(fd, info, &size);
}

int map_slot_id(int outer_fd, uint32_t slot, uint32_t *id)
{
	int status;

	*id = 0;
	status = bpf_map_lookup_elem(outer_fd, &slot, id);
	return status == -ENOENT ? 0 : status;
}

int map_reopen(uint32_t id, const char *pin)
{
	AUTO_CLOSE int fd = bpf_obj_get(pin);
	struct bpf_map_info info;

	if (fd >= 0 && !map_describe(fd, &info) && info.id == id)
		return TAKE_FD(fd);
	return bpf_map_get_fd_by_id(id);
}

int map_repin(int fd, const char *pin)
{
	unlink(pin);
	return bpf_obj_pin(fd, pin);
}

int program_map_ids(int program_fd, uint32_t ids[PROGRAM_MAPS_MAX])
{
	struct bpf_prog_info info = { .nr_map_ids = PROGRAM_MAPS_MAX, .map_ids = (uintptr_t)ids };
	uint32_t size = sizeof(info);

	memset(ids, 0, PROGRAM_MAPS_MAX * sizeof(*ids));
	TRY(bpf_obj_get_info_by_fd(program_fd, &info, &size));
	return (int)MIN(info.nr_map_ids, PROGRAM_MAPS_MAX);
}

int program_uses_map(int program_fd, uint32_t map_id)
{
	uint32_t ids[PROGRAM_MAPS_MAX];
	int count = program_map_ids(program_fd, ids);

	TRY(count);
	for (int i = 0; i < count; i++)
		if (ids[i] == map_id)
			return 1;
	return 0;
}

int program_map_open(int program_fd, const char *name)
{
	uint32_t ids[PROGRAM_MAPS_MAX];
	int count = program_map_ids(program_fd, ids);

	TRY(count);
	for (int i = 0; i < count; i++) {
		AUTO_CLOSE int fd = bpf_map_get_fd_by_id(ids[i]);
		struct bpf_map_info info;

		TRY(fd);
		TRY(map_describe(fd, &info));
		if (!strcmp(info.name, name))
			return TAKE_FD(fd);
	}
	return -ENOENT;
}

uint64_t object_build(bool has_lookup)
{
	size_t size;
	const void *elf = object_bytes(has_lookup, &size);

	return XXH3_64bits(elf, size);
}

unsigned int object_tracked_families(void)
{
	LOG_MUTED;
	const uint8_t frame[ETH_HLEN] = { 0 };
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame, .data_size_in = sizeof(frame));
	AUTO_OBJECT struct bpf_object *object = NULL;

	if (object_open_as(&object, true, PROGRAM_TRACKED, NULL, &(struct diag){ 0 }) ||
	    bpf_object__load(object) ||
	    bpf_prog_test_run_opts(
		    bpf_program__fd(bpf_object__find_program_by_name(object, PROGRAM_TRACKED)),
		    &run))
		return 0;
	return run.retval;
}
