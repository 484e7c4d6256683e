/* Times an XDP program over a tape (tape.bpf.c). Any failure ends the process. */
#pragma once

#include <bpf/libbpf.h>

#include "compiler/base/util.h"
#include "tests/bench/tape.h"

/* An XDP program, and the interface that frames seem to arrive on. */
struct target {
	int fd, ifindex;
};

struct player {
	struct target target;
	struct bpf_object *object;
	struct tape *tape;
	const char *entry;
	double best_ns, idle_ns; /* 0 before the first round */
};

double now_seconds(void);
/* Other work on the machine only ever adds time, so the best round counts. */
void keep_best(double *best, double time);

int ifindex_of(const char *device);
struct target target_attached(const char *device);
uint32_t target_verdict(struct target target, const void *frame, size_t length);

/* Loads NAME.bpf.o from the directory of this program. */
struct bpf_object *object_load_beside(const char *name, uint32_t program_flags);
int object_program(const struct bpf_object *object, const char *name);

/* @entry names a program of tape.bpf.c. The caller fills the tape. */
struct player player_new(struct target target, const char *entry);
/* Plays @count entries into @frame, once for the target and once for an empty program. */
void player_round(struct player *player, const void *frame, size_t length, uint32_t count);
/* The target's time for one frame, less that of replaying it. */
double player_ns(const struct player *player);
