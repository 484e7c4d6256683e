/* Reads and writes the map that holds the lease (maps/lease.h). */
#pragma once

#include "compiler/image/image.h"
#include "loader/kernel/object.h"
#include "maps/lease.h"

/* A map that is missing holds no lease. */
struct lease lease_read(int map_fd);
/* Returns 0 or a negative errno. A signal handler may call it. */
int lease_write(int map_fd, struct lease lease);

/* How much longer the lease covers the copy that has @digest. */
uint64_t lease_left_ns(int map_fd, uint64_t digest);
/* Whether @image has a copy of a firewall that passes everything, for want of a lease. */
bool lease_is_missing(const struct maps *maps, const struct image *image);
