#include "tests/bench/player.h"

#include <bpf/bpf.h>
#include <err.h>
#include <libgen.h>
#include <net/if.h>
#include <sys/mman.h>
#include <time.h>

double now_seconds(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

void keep_best(double *best, double time)
{
	if (!*best || time < *best)
		*best = time;
}

int ifindex_of(const char *device)
{
	const int ifindex = (int)if_nametoindex(device);

	if (!ifindex)
		err(2, "%s", device);
	return ifindex;
}

struct target target_attached(const char *device)
{
	struct target target = { .ifindex = ifindex_of(device) };
	uint32_t id = 0;

	if (bpf_xdp_query_id(target.ifindex, 0, &id) || !id)
		errx(2, "%s has no XDP program", device);
	target.fd = bpf_prog_get_fd_by_id(id);
	if (target.fd < 0)
		err(2, "open the XDP program of %s", device);
	return target;
}

static struct bpf_test_run_opts test_run(struct target target, const void *frame, size_t length,
					 uint32_t repeat)
{
	const struct xdp_md context = { .data_end = length, .ingress_ifindex = target.ifindex };
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame, .data_size_in = length,
		    .ctx_in = &context, .ctx_size_in = sizeof(context), .repeat = repeat);

	if (bpf_prog_test_run_opts(target.fd, &run))
		err(2, "BPF_PROG_TEST_RUN");
	if (run.retval == XDP_ABORTED)
		errx(2, "the XDP program aborted, or was never reached");
	return run;
}

uint32_t target_verdict(struct target target, const void *frame, size_t length)
{
	return test_run(target, frame, length, 1).retval;
}

struct bpf_object *object_load_beside(const char *name, uint32_t program_flags)
{
	AUTO_FREE char *self = realpath("/proc/self/exe", NULL);
	struct bpf_program *program;
	struct bpf_object *object;
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s.bpf.o", dirname(self), name);
	object = bpf_object__open(path);
	if (!object)
		err(2, "%s", path);
	bpf_object__for_each_program(program, object)
		bpf_program__set_flags(program, program_flags);
	if (bpf_object__load(object))
		err(2, "%s", path);
	return object;
}

int object_program(const struct bpf_object *object, const char *name)
{
	const struct bpf_program *program = bpf_object__find_program_by_name(object, name);

	if (!program)
		errx(2, "%s has no program %s", bpf_object__name(object), name);
	return bpf_program__fd(program);
}

static int aim(const struct player *player, int program_fd)
{
	return bpf_map_update_elem(bpf_object__find_map_fd_by_name(player->object, "target"),
				   &(uint32_t){ 0 }, &program_fd, BPF_ANY);
}

struct player player_new(struct target target, const char *entry)
{
	struct player player = { target, object_load_beside("tape", 0), .entry = entry };

	/* Both ends of a tail call must agree on multi-buffer frames. */
	if (aim(&player, target.fd)) {
		bpf_object__close(player.object);
		player.object = object_load_beside("tape", BPF_F_XDP_HAS_FRAGS);
	}
	player.tape = mmap(NULL, sizeof(*player.tape), PROT_READ | PROT_WRITE, MAP_SHARED,
			   bpf_object__find_map_fd_by_name(player.object, "tapes"), 0);
	if (player.tape == MAP_FAILED)
		err(2, "map the tape");
	return player;
}

static double play(struct player *player, int program_fd, const void *frame, size_t length,
		   uint32_t count)
{
	const struct target entry = { object_program(player->object, player->entry),
				      player->target.ifindex };

	if (aim(player, program_fd))
		err(2, "prepare the tail call");
	player->tape->next = 0;
	return test_run(entry, frame, length, count).duration;
}

void player_round(struct player *player, const void *frame, size_t length, uint32_t count)
{
	const int idle_fd = object_program(player->object, "idle");

	keep_best(&player->idle_ns, play(player, idle_fd, frame, length, count));
	keep_best(&player->best_ns, play(player, player->target.fd, frame, length, count));
}

/* The kernel reports whole nanoseconds, so nothing reads as less than one. */
double player_ns(const struct player *player)
{
	return MAX(player->best_ns - player->idle_ns, 1);
}
