/* The shift is measured against a BPF program's clock. /proc/self/timens_offsets would not do: it
 * describes the namespace of a process's children, and /proc may be missing. */
#include "loader/sys/clock.h"

#include <bpf/bpf.h>
#include <linux/if_ether.h>
#include <sys/stat.h>
#include <time.h>

#include "loader/sys/system.h"
#include "maps/statement.h"

#define INITIAL_TIME_NAMESPACE_INODE 0xeffffffau
/* The clock is read this many times, and the fastest reading has the least error. */
#define READINGS 4

/* By how much this process's clocks are ahead, modulo 2^64. */
static _Atomic uint64_t monotonic_shift_ns, boottime_shift_ns;

static uint64_t own_ns(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return now.tv_sec * NS_PER_SECOND + now.tv_nsec;
}

/* The program leaves what @helper returns in the context's first two scratch words. */
static int reader_load(enum bpf_func_id helper)
{
	const struct bpf_insn insns[] = {
		{ BPF_ALU64 | BPF_MOV | BPF_X, BPF_REG_6, BPF_REG_1 },
		{ BPF_JMP | BPF_CALL, .imm = helper },
		{ BPF_STX | BPF_MEM | BPF_DW, BPF_REG_6, BPF_REG_0,
		  offsetof(struct __sk_buff, cb) },
		{ BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_0 },
		{ BPF_JMP | BPF_EXIT },
	};

	return bpf_prog_load(BPF_PROG_TYPE_SOCKET_FILTER, "xdpcls_clock", "Dual BSD/GPL", insns,
			     ARRAY_SIZE(insns), NULL);
}

static int shift_measure(clockid_t clock, enum bpf_func_id helper, _Atomic uint64_t *shift_ns)
{
	static const uint8_t frame[ETH_ZLEN];
	AUTO_CLOSE int fd = reader_load(helper);
	uint64_t quickest_ns = UINT64_MAX, best_ns = 0;

	TRY(fd);
	for (int i = 0; i < READINGS; i++) {
		struct __sk_buff context = { 0 };
		LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame, .data_size_in = sizeof(frame),
			    .ctx_in = &context, .ctx_size_in = sizeof(context), .ctx_out = &context,
			    .ctx_size_out = sizeof(context));
		const uint64_t start_ns = own_ns(clock);
		uint64_t took_ns, kernel_ns;

		TRY(bpf_prog_test_run_opts(fd, &run));
		took_ns = own_ns(clock) - start_ns;
		memcpy(&kernel_ns, context.cb, sizeof(kernel_ns));
		if (took_ns < quickest_ns) {
			quickest_ns = took_ns;
			best_ns = start_ns + took_ns / 2 - kernel_ns;
		}
	}
	*shift_ns = best_ns;
	return 0;
}

int clocks_calibrate(struct diag *diag)
{
	struct stat own;
	int status;

	if (!stat("/proc/thread-self/ns/time", &own) &&
	    own.st_ino == INITIAL_TIME_NAMESPACE_INODE) {
		monotonic_shift_ns = boottime_shift_ns = 0;
		return 0;
	}
	status = shift_measure(CLOCK_MONOTONIC, BPF_FUNC_ktime_get_ns, &monotonic_shift_ns);
	if (!status)
		status = shift_measure(CLOCK_BOOTTIME, BPF_FUNC_ktime_get_boot_ns,
				       &boottime_shift_ns);
	return status ? system_fail(diag, status, "read the kernel's clock") : 0;
}

uint64_t monotonic_ns(void)
{
	return own_ns(CLOCK_MONOTONIC) - monotonic_shift_ns;
}

uint64_t monotonic_coarse_ns(void)
{
	return own_ns(CLOCK_MONOTONIC_COARSE) - monotonic_shift_ns;
}

uint64_t boottime_ns(void)
{
	return own_ns(CLOCK_BOOTTIME) - boottime_shift_ns;
}
