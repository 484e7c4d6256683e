/* Opens the BPF object that is built into the library, and its maps (bpf/target/pinned.h). */
#pragma once

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#include "loader/sys/log_mute.h"
#include "loader/sys/system.h"
#include "maps/counters.h"

/* Do not renumber: roots and the marks of occupancy.h store these values. */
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
	MAP_QUEUES, /* this and later maps are not in the first release */
	MAP_CREDITS,
	MAP_SHORT_QUEUES,
	MAP_LEASE,
	MAP_READERS,
	MAP_RINGS,
	MAP_INTERFACES,
	MAP_POOLS,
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

/* Opens the object, so that loading it verifies only @program, or no program if that is NULL. Its
 * maps are pinned in @pin_directory, and created if missing. If that is NULL, they are private. */
int object_open(struct bpf_object **object, const char *program, const char *pin_directory,
		struct diag *diag);
/* The same. With @has_lookup it opens the object of bpf/conntrack.bpf.c. */
int object_open_as(struct bpf_object **object, bool has_lookup, const char *program,
		   const char *pin_directory, struct diag *diag);
void object_close(struct bpf_object **object);

int map_describe(int fd, struct bpf_map_info *info);
/* Reads the id of the map in a slot of an outer map, which is 0 if the slot is empty. */
int map_slot_id(int outer_fd, uint32_t slot, uint32_t *id);
/* Opens the map @id. Tries @pin first, because opening by id needs CAP_SYS_ADMIN. */
int map_reopen(uint32_t id, const char *pin);
/* Pins @fd in place of whatever @pin held. */
int map_repin(int fd, const char *pin);

#define PROGRAM_MAPS_MAX 64

/* Returns how many maps the program uses. */
int program_map_ids(int program_fd, uint32_t ids[PROGRAM_MAPS_MAX]);
/* Returns 1 or 0. */
int program_uses_map(int program_fd, uint32_t map_id);
/* Opens the program's map called @name, or returns -ENOENT. Needs CAP_SYS_ADMIN. */
int program_map_open(int program_fd, const char *name);
/* Identifies this build: a hash of the built-in object, with the lookup or without. */
uint64_t object_build(bool has_lookup);
/* Asks the data path which families this thread's namespace tracks. Returns a bit for each enum
 * family, and none if the lookup cannot be loaded. */
unsigned int object_tracked_families(void);
