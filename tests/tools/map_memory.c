/* usage: map_memory PIN...
 *
 * Prints "MAPS BYTES" for the pinned maps and the maps in their slots, each counted once. */
#include <err.h>

#include "loader/kernel/object.h"

/* The loader fills slots from the first, and Linux 6.1 takes a grace period for each look. */
#define GAP_SLOTS_MAX 16

static uint32_t seen[4096];
static size_t n_seen;
static unsigned long long bytes;

static unsigned long long charge_of(int fd)
{
	static const char key[] = "memlock:";
	AUTO_FCLOSE FILE *file = fopen(path_of("/proc/self/fdinfo/%d", fd).text, "re");
	char line[256];

	while (file && fgets(line, sizeof(line), file))
		if (!strncmp(line, key, strlen(key)))
			return strtoull(line + strlen(key), NULL, 10);
	errx(EXIT_FAILURE, "the kernel does not say what a map takes");
}

/* Returns how many slots it has that may hold further maps. */
static uint32_t count_map(int fd)
{
	struct bpf_map_info info;

	if (map_describe(fd, &info) || n_seen == ARRAY_SIZE(seen))
		errx(EXIT_FAILURE, "cannot count a map");
	for (size_t i = 0; i < n_seen; i++)
		if (seen[i] == info.id)
			return 0;
	seen[n_seen++] = info.id;
	bytes += charge_of(fd);
	return info.type == BPF_MAP_TYPE_ARRAY_OF_MAPS ? info.max_entries : 0;
}

int main(int argc, char **argv)
{
	for (int i = 1; i < argc; i++) {
		const int fd = bpf_obj_get(argv[i]);
		const uint32_t slots = count_map(fd);

		for (uint32_t slot = 0, gap = 0, id; slot < slots && gap < GAP_SLOTS_MAX; slot++) {
			gap = map_slot_id(fd, slot, &id) || !id ? gap + 1 : 0;
			if (!gap)
				count_map(bpf_map_get_fd_by_id(id));
		}
	}
	printf("%zu %llu\n", n_seen, bytes);
	return EXIT_SUCCESS;
}
