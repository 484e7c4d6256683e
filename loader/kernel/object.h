/* The XDP object that is built into the library, and the maps of bpf/target/pinned.h. */
#pragma once

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#include "loader/sys/log_mute.h"
#include "loader/sys/system.h"
#include "maps/counters.h"

/* Roots and marks store these numbers. */
enum shared_map {
	MAP_ROOT,
	MAP_FAR,
	MAP_HASH,
	MAP_LPM,
	MAP_CACHE,
	MAP_COUNTERS,
	MAP_BANK0,
	MAP_TOTALS,
	MAP_DYNSETS,
	MAP_LOG,
	MAP_QUEUES, /* the first release has none from here on */
	MAP_CREDITS,
	MAP_SHORT_QUEUES,
	SHARED_MAPS
};

#define SHARED_MAP_PREFIX "xdpcls_"

extern const char *const shared_map_names[SHARED_MAPS];

/* The maps that outlive generations. Starts zeroed. */
struct maps {
	bool open;
	int fd[SHARED_MAPS];
};

void maps_close(struct maps *maps);
/* Takes its own references to the maps of a loaded object. */
int maps_from_object(struct maps *maps, const struct bpf_object *object, struct diag *diag);

#define PROGRAM_PLAIN "xdpcls"
#define PROGRAM_FRAGS "xdpcls_frags"

#define AUTO_OBJECT CLEANUP(object_close)

/* Opens the object so that loading it verifies only @program, or none for NULL. Its maps are
 * those pinned in @pin_directory, made if need be, or private ones for NULL. */
int object_open(struct bpf_object **object, const char *program, const char *pin_directory,
		struct diag *diag);
void object_close(struct bpf_object **object);

int map_describe(int fd, struct bpf_map_info *info);
/* Reads the id of the map in a slot of an outer map, which is 0 if the slot is empty. */
int map_slot_id(int outer_fd, uint32_t slot, uint32_t *id);
/* Opens the map @id through @pin if that holds it, as going by id needs CAP_SYS_ADMIN. */
int map_reopen(uint32_t id, const char *pin);
/* Pins @fd in place of whatever @pin held. */
int map_repin(int fd, const char *pin);

#define PROGRAM_MAPS_MAX 64

/* Returns how many maps the program uses. */
int program_map_ids(int program_fd, uint32_t ids[PROGRAM_MAPS_MAX]);
/* Returns 1 or 0. */
int program_uses_map(int program_fd, uint32_t map_id);
/* Opens the program's map called @name, which needs CAP_SYS_ADMIN, or gives -ENOENT. */
int program_map_open(int program_fd, const char *name);
/* A hash of the built-in object. */
uint64_t object_build(void);
