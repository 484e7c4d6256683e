#include "loader/kernel/occupancy.h"

#define MARK_PREFIX "filled-"

_Static_assert(ROOT_SLOTS <= NBBY && SIDE_SLOTS <= NBBY, "a byte holds an outer map's slots");

#define for_each_occupied(map, slot, occupancy)                   \
	for (enum shared_map map = 0; map < OCCUPIED_MAPS; map++) \
		for (uint32_t slot = 0; slot < NBBY; slot++)      \
			if (isset(&(occupancy).slots[map], slot))

static void side_maps_add(struct occupancy *occupancy, uint32_t side_maps, uint32_t slot)
{
	for (enum shared_map map = MAP_FAR; map < OCCUPIED_MAPS; map++)
		if (side_maps >> map & 1)
			occupancy->slots[map] |= 1u << slot;
}

static void generation_add(struct occupancy *occupancy, const struct root *root)
{
	if (!root)
		return;
	side_maps_add(occupancy, root->side_maps, root->side_slot);
	if (!root->patch_slot)
		return;
	occupancy->slots[MAP_ROOT] |= 1u << root->patch_slot;
	side_maps_add(occupancy, root->patch_side_maps, patch_side_slot(root->patch_slot));
}

struct occupancy occupancy_of(const struct root *running, const struct root *standby)
{
	struct occupancy occupancy = { .slots[MAP_ROOT] = standby ? 1u << ROOT_STANDBY : 0 };

	generation_add(&occupancy, running);
	generation_add(&occupancy, standby);
	return occupancy;
}

static struct path mark_of(const char *pins, enum shared_map map, uint32_t slot)
{
	return path_of("%s/" MARK_PREFIX "%u", pins, map * NBBY + slot);
}

/* A bpffs cannot hold plain files, so a mark is a minimal pinned map. */
static int mark_make(const char *path)
{
	AUTO_CLOSE int fd =
		bpf_map_create(BPF_MAP_TYPE_ARRAY, "xdpcls_mark", sizeof(uint32_t), 1, 1, NULL);

	return fd < 0 ? fd : bpf_obj_pin(fd, path);
}

int occupancy_mark(const char *pins, struct occupancy filled)
{
	for_each_occupied(map, slot, filled) {
		const struct path mark = mark_of(pins, map, slot);

		if (access(mark.text, F_OK))
			TRY(mark_make(mark.text));
	}
	return 0;
}

static struct occupancy marks_read(const char *pins)
{
	AUTO_CLOSEDIR DIR *directory = opendir(pins);
	struct occupancy marked = { 0 };

	for (const char *name; (name = directory_next(directory, MARK_PREFIX));) {
		const unsigned long bit = strtoul(name + strlen(MARK_PREFIX), NULL, 10);

		if (bit < sizeof(marked.slots) * NBBY)
			setbit(marked.slots, bit);
	}
	return marked;
}

static uint8_t slots_of_patches(enum shared_map map)
{
	return UINT8_MAX << (map == MAP_ROOT ? ROOT_PATCHES : patch_side_slot(ROOT_PATCHES));
}

void occupancy_settle(const struct maps *maps, const char *pins, struct occupancy used)
{
	const bool is_patched = used.slots[MAP_ROOT] & slots_of_patches(MAP_ROOT);
	const struct occupancy marked = marks_read(pins);
	struct occupancy unmarked, unused;

	for (enum shared_map map = 0; map < OCCUPIED_MAPS; map++) {
		unmarked.slots[map] = used.slots[map] & ~marked.slots[map];
		unused.slots[map] = marked.slots[map] & ~used.slots[map] &
				    ~(is_patched ? slots_of_patches(map) : 0);
	}
	/* In case the pins were lost. */
	occupancy_mark(pins, unmarked);
	for_each_occupied(map, slot, unused) {
		const int status = bpf_map_delete_elem(maps->fd[map], &slot);

		if (!status || status == -ENOENT)
			unlink(mark_of(pins, map, slot).text);
	}
}

void occupancy_release(const struct maps *maps, struct occupancy unused)
{
	for_each_occupied(map, slot, unused)
		bpf_map_delete_elem(maps->fd[map], &slot);
}
