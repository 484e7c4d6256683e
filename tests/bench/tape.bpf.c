/* BPF_PROG_TEST_RUN repeats one frame, whose path the caches and the branch predictor soon know.
 * These programs write the tape's next entry into it, and then jump to the program under test. */
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

#include "tests/bench/tape.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct tape));
} tapes SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} target SEC(".maps");

SEC("xdp")
int play_frames(struct xdp_md *ctx)
{
	struct tape_piece *frame = (void *)(long)ctx->data, *end = (void *)(long)ctx->data_end;
	struct tape *tape = bpf_map_lookup_elem(&tapes, &(__u32){ 0 });
	const struct tape_piece *from;
	__u32 at;

	if (!tape)
		return XDP_ABORTED;
	at = tape->next % (TAPE_FRAMES_MAX * TAPE_PIECES_MAX);
	from = &tape->pieces[at];
	at += tape->frame_pieces;
	tape->next = at < tape->n_pieces ? at : 0;
#pragma unroll
	for (__u32 i = 0; i < TAPE_PIECES_MAX; i++) {
		if (frame + i + 1 > end)
			break;
		frame[i] = from[i];
	}
	bpf_tail_call_static(ctx, &target, 0);
	return XDP_ABORTED;
}

/* The frame must be plain IPv4. Neighbouring fields go in one store, since a load that spans two
 * recent stores stalls. */
SEC("xdp")
int play_headers(struct xdp_md *ctx)
{
	struct tape *tape = bpf_map_lookup_elem(&tapes, &(__u32){ 0 });
	__u8 *frame = (void *)(long)ctx->data;
	const struct tape_header *header;

	if (!tape || frame + 38 > (__u8 *)(long)ctx->data_end)
		return XDP_ABORTED;
	header = &tape->headers[tape->next++ % TAPE_HEADERS];
	frame[23] = header->protocol;
	*(__u64 *)(frame + 26) = header->src | (__u64)header->dst << 32;
	*(__u32 *)(frame + 34) = header->sport | (__u32)header->dport << 16;
	bpf_tail_call_static(ctx, &target, 0);
	return XDP_ABORTED;
}

/* The target that shows what replaying alone costs. */
SEC("xdp")
int idle(struct xdp_md *ctx __attribute__((unused)))
{
	return XDP_PASS;
}
