/* usage: statements DRIVER DEVICE rate|worst WARM_MS MS CORES SOURCES PORTS
 *
 * Runs forged UDP frames through the program on DEVICE, inside the kernel and on each of CORES.
 * They come from SOURCES addresses, or with 0 from any, and go to PORTS ports. After WARM_MS it
 * measures for MS. "rate" prints the nanoseconds that a core takes for a frame. "worst" prints the
 * microseconds that 99% keep to, how many a second take over 20, and those of the slowest. Any
 * interrupt counts against the frame that it meets. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <err.h>
#include <math.h>
#include <net/if.h>
#include <pthread.h>

#include "loader/kernel/dynsets.h"
#include "loader/sys/clock.h"
#include "tests/bench/statements.h"
#include "tests/support/frames/frame_spec.h"

#define RATE_SAMPLES 10
#define SLOW_NS 20000

static int driver_fd, forgers_fd;
static struct built_frame frame;

static void driver_load(const char *path, const char *device)
{
	struct bpf_object *object = bpf_object__open(path);
	uint32_t id;
	int fd;

	if (!object || bpf_object__load(object))
		err(2, "%s", path);
	if (bpf_xdp_query_id((int)if_nametoindex(device), 0, &id))
		err(2, "%s", device);
	fd = bpf_prog_get_fd_by_id(id);
	if (bpf_map_update_elem(bpf_object__find_map_fd_by_name(object, "subject"),
				&(uint32_t){ 0 }, &fd, BPF_ANY))
		err(2, "hand over the program of %s", device);
	driver_fd = bpf_program__fd(bpf_object__find_program_by_name(object, "forge"));
	forgers_fd = bpf_object__find_map_fd_by_name(object, "forgers");
}

/* In one system call, since each call pauses for long enough to let the caches go cold. */
static void *send_until_exit(void *number)
{
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame.bytes, .data_size_in = frame.length,
		    .repeat = INT32_MAX);
	cpu_set_t core;

	CPU_ZERO(&core);
	CPU_SET((uintptr_t)number, &core);
	if (sched_setaffinity(0, sizeof(core), &core) || bpf_prog_test_run_opts(driver_fd, &run))
		err(2, "run frames on core %zu", (uintptr_t)number);
	return NULL;
}

/* Returns the frames sent by all @cores, or 0 if one has not begun. */
static uint64_t forgers_read(struct forger *forgers, long cores)
{
	uint64_t sent = 0;

	if (bpf_map_lookup_elem(forgers_fd, &(uint32_t){ 0 }, forgers))
		err(2, "read the driver's counts");
	for (long core = 0; core < cores; core++) {
		if (!forgers[core].sent)
			return 0;
		sent += forgers[core].sent;
	}
	return sent;
}

/* Other work on the machine only ever adds time, so the best sample counts. */
static void rate_print(struct forger *forgers, long cores, long ms)
{
	double best_ns = INFINITY;

	for (int sample = 0; sample < RATE_SAMPLES; sample++) {
		const uint64_t start_ns = monotonic_ns(), before = forgers_read(forgers, cores);
		uint64_t sent;

		usleep(ms * 1000 / RATE_SAMPLES);
		sent = forgers_read(forgers, cores) - before;
		best_ns = MIN(best_ns, (double)(monotonic_ns() - start_ns) / (double)sent);
	}
	printf("%.0f\n", best_ns * (double)cores);
}

/* The time that all but one in @one_in packets kept to. */
static double percentile_us(const struct forger *all, uint64_t one_in)
{
	uint64_t slower = 0;
	unsigned int span = SPANS - 1;

	while (span && (slower += all->packets_by_span[span]) <= all->sent / one_in)
		span--;
	return (span + 1) * SPAN_NS / 1e3;
}

static void worst_print(struct forger *forgers, long cores, long ms)
{
	struct forger all = { 0 };
	uint64_t slow = 0;

	usleep(ms * 1000);
	forgers_read(forgers, cores);
	for (const struct forger *each = forgers; each < forgers + cores; each++) {
		all.longest_ns = MAX(all.longest_ns, each->longest_ns);
		for (unsigned int span = 0; span < SPANS; span++) {
			all.packets_by_span[span] += each->packets_by_span[span];
			all.sent += each->packets_by_span[span];
			slow += span * SPAN_NS >= SLOW_NS ? each->packets_by_span[span] : 0;
		}
	}
	printf("%.1f %zu %.0f\n", percentile_us(&all, 100), (size_t)(slow * 1000 / ms),
	       (double)all.longest_ns / 1e3);
}

int main(int argc, char **argv)
{
	const long cores = argc == 9 ? strtol(argv[6], NULL, 10) : 0;
	const int cpus = libbpf_num_possible_cpus();
	AUTO_FREE struct forger *forgers = calloc(cpus, sizeof(*forgers));
	const struct frame_spec spec = frame_spec_default(false);
	long warm_ms;
	bool is_timed;

	if (!forgers || cores < 1 || cores > cpus)
		errx(2,
		     "usage: statements DRIVER DEVICE rate|worst WARM_MS MS CORES SOURCES PORTS");
	is_timed = !strcmp(argv[3], "worst");
	warm_ms = strtol(argv[4], NULL, 10);
	driver_load(argv[1], argv[2]);
	frame_spec_build(&spec, &frame);
	for (int cpu = 0; cpu < cpus; cpu++)
		forgers[cpu] = (struct forger){
			.sources = strtoul(argv[7], NULL, 10),
			.ports = strtoul(argv[8], NULL, 10),
			.seed = monotonic_ns() + ((uint64_t)cpu << 48),
			.timed_from_ns = is_timed ? monotonic_ns() + warm_ms * NS_PER_MS : 0,
		};
	if (bpf_map_update_elem(forgers_fd, &(uint32_t){ 0 }, forgers, BPF_ANY))
		err(2, "set up the driver");
	for (uintptr_t core = 0; core < (uintptr_t)cores; core++)
		if (pthread_create(&(pthread_t){ 0 }, NULL, send_until_exit, (void *)core))
			errx(2, "cannot start a thread");
	while (!forgers_read(forgers, cores))
		usleep(1000);
	usleep(warm_ms * 1000);
	(is_timed ? worst_print : rate_print)(forgers, cores, strtol(argv[5], NULL, 10));
	return 0;
}
