#include "loader/kernel/lease.h"

#include "loader/sys/clock.h"

struct lease lease_read(int map_fd)
{
	struct lease lease;

	if (map_fd < 0 || bpf_map_lookup_elem(map_fd, &(uint32_t){ 0 }, &lease))
		return (struct lease){ 0 };
	return lease;
}

int lease_write(int map_fd, struct lease lease)
{
	return bpf_map_update_elem(map_fd, &(uint32_t){ 0 }, &lease, BPF_ANY);
}

uint64_t lease_left_ns(int map_fd, uint64_t digest)
{
	const struct lease lease = lease_read(map_fd);
	const uint64_t now_ns = monotonic_coarse_ns();

	return lease_covers(&lease, digest, now_ns) ? lease.end_ns - now_ns : 0;
}

bool lease_is_missing(const struct maps *maps, const struct image *image)
{
	const struct image_note *copy = image_offloaded(image);

	return copy && !copy->index && !lease_left_ns(maps->fd[MAP_LEASE], copy->value);
}
