/* Forges the source of a UDP frame on each repetition, and hands it to the program under test. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "tests/bench/statements.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct forger));
} forgers SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} subject SEC(".maps");

/* A tail call does not return, so a packet's time is known when the next one starts. */
static void time_note(struct forger *forger)
{
	const __u64 before_ns = forger->started_ns, now_ns = bpf_ktime_get_ns();
	const __u64 taken_ns = now_ns - before_ns;
	const __u64 span = taken_ns / SPAN_NS < SPANS ? taken_ns / SPAN_NS : SPANS - 1;

	forger->started_ns = now_ns;
	if (before_ns < forger->timed_from_ns)
		return;
	forger->packets_by_span[span % SPANS]++;
	if (taken_ns > forger->longest_ns)
		forger->longest_ns = taken_ns;
}

SEC("xdp")
int forge(struct xdp_md *ctx)
{
	struct iphdr *ip = (void *)(long)ctx->data + ETH_HLEN;
	struct udphdr *udp = (void *)(ip + 1);
	struct forger *forger = bpf_map_lookup_elem(&forgers, &(__u32){ 0 });
	__u64 drawn;

	if (!forger || (void *)(udp + 1) > (void *)(long)ctx->data_end)
		return XDP_ABORTED;
	if (forger->timed_from_ns)
		time_note(forger);
	drawn = (forger->seed + ++forger->sent) * 0x9e3779b97f4a7c15;
	drawn = (drawn ^ drawn >> 32) * 0x9e3779b97f4a7c15 >> 32;
	ip->saddr = bpf_htonl(forger->sources ? drawn * forger->sources >> 32 : drawn);
	udp->dest = bpf_htons(drawn * forger->ports >> 32);
	bpf_tail_call_static(ctx, &subject, 0);
	return XDP_ABORTED;
}
