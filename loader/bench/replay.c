#include "loader/bench/replay.h"

#include <replay.skel.h>
#include <sys/mman.h>

#include "loader/kernel/object.h"

/* Other work on the machine only ever adds time, so the best of several short rounds counts. */
#define ROUNDS 5
#define ROUND_NS 4000000u

int replay_open(struct replay *replay, struct diag *diag)
{
	LOG_MUTED;
	size_t size;
	const void *elf = replay_bpf__elf_bytes(&size);
	void *tape;

	TRY(privilege_check(diag));
	replay->object = bpf_object__open_mem(elf, size, NULL);
	if (!replay->object || bpf_object__load(replay->object))
		return system_fail(diag, -errno, "load the replay program");
	tape = mmap(NULL, sizeof(*replay->tape), PROT_READ | PROT_WRITE, MAP_SHARED,
		    bpf_object__find_map_fd_by_name(replay->object, "replay_tape"), 0);
	if (tape == MAP_FAILED)
		return system_fail(diag, -errno, "map the frames to replay");
	replay->tape = tape;
	return 0;
}

void replay_close(struct replay *replay)
{
	if (replay->tape)
		munmap(TAKE_PTR(replay->tape), sizeof(*replay->tape));
	object_close(&replay->object);
}

void replay_add(struct replay *replay, const void *frame, size_t length)
{
	struct replay_half halves[2] = { 0 };

	memcpy(halves, frame, MIN(length, sizeof(halves)));
	replay->tape->front[replay->n_frames] = halves[0];
	replay->tape->back[replay->n_frames++] = halves[1];
	replay->tape->has_backs |= length > REPLAY_HALF_BYTES;
}

void replay_frame(const struct replay *replay, uint32_t index, uint8_t frame[REPLAY_FRAME_BYTES])
{
	memcpy(frame, &replay->tape->front[index], REPLAY_HALF_BYTES);
	memcpy(frame + REPLAY_HALF_BYTES, &replay->tape->back[index], REPLAY_HALF_BYTES);
}

static int program_fd_of(const struct replay *replay, const char *name)
{
	return bpf_program__fd(bpf_object__find_program_by_name(replay->object, name));
}

/* One program's rounds. */
struct runner {
	int fd;
	uint32_t repeat; /* 0 until a first pass has warmed the caches and measured the speed */
	uint32_t best_ns;
};

static int run_round(struct replay *replay, struct runner *runner, struct diag *diag)
{
	const uint8_t frame[REPLAY_FRAME_BYTES] = { 0 };
	const uint32_t count = replay->tape->count, only = 0;
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame, .data_size_in = sizeof(frame),
		    .repeat = runner->repeat ?: count);

	if (bpf_map_update_elem(bpf_object__find_map_fd_by_name(replay->object, "replay_target"),
				&only, &runner->fd, BPF_ANY))
		return system_fail(diag, -errno, "hand the XDP program to the replay program");
	replay->tape->next = 0;
	if (bpf_prog_test_run_opts(program_fd_of(replay, "replay"), &run))
		return system_fail(diag, -errno, "replay the frames");
	if (run.retval == XDP_ABORTED)
		return diag_system(diag, -EPROTO, "the replay missed the XDP program");
	if (runner->repeat)
		runner->best_ns = MIN(runner->best_ns, run.duration);
	else
		runner->repeat = roundup(ROUND_NS / (run.duration + 1) + 1, count);
	return 0;
}

int replay_time(struct replay *replay, int program_fd, uint32_t count, double *ns,
		struct diag *diag)
{
	struct runner whole = { program_fd, .best_ns = UINT32_MAX };
	struct runner idle = { program_fd_of(replay, "replay_idle"), .best_ns = UINT32_MAX };

	replay->tape->count = count;
	/* Alternate the two, so that a drift in the machine's speed affects both alike. */
	for (int round = 0; round <= ROUNDS; round++) {
		TRY(run_round(replay, &whole, diag));
		TRY(run_round(replay, &idle, diag));
	}
	*ns = whole.best_ns > idle.best_ns ? whole.best_ns - idle.best_ns : 0;
	return 0;
}
