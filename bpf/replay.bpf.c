/* The benchmark's driver. BPF_PROG_TEST_RUN repeats one frame, which makes the caches and the
 * branch predictor unrealistically good. So each run first overwrites the frame with the next one
 * from a list, then tail-calls the program under test. */
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

#include "maps/replay.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct replay_tape));
} replay_tape SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} replay_target SEC(".maps");

SEC("xdp")
int replay(struct xdp_md *ctx)
{
	struct replay_half *frame = (void *)(long)ctx->data;
	const __u32 only = 0;
	struct replay_tape *tape = bpf_map_lookup_elem(&replay_tape, &only);
	__u32 index;

	if (!tape || (void *)(frame + 2) > (void *)(long)ctx->data_end)
		return XDP_ABORTED;
	index = tape->next % REPLAY_FRAMES_MAX;
	tape->next = index + 1 < tape->count ? index + 1 : 0;
	frame[0] = tape->front[index];
	if (tape->has_backs)
		frame[1] = tape->back[index];
	bpf_tail_call_static(ctx, &replay_target, 0);
	return XDP_ABORTED;
}

/* An empty target, to measure the cost of replaying alone. */
SEC("xdp")
int replay_idle(struct xdp_md *ctx __attribute__((unused)))
{
	return XDP_PASS;
}
