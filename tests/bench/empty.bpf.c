/* The least that a driver can do with a frame, and the least that an XDP filter can. */
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

SEC("xdp")
int drop_all(void)
{
	return XDP_DROP;
}

SEC("xdp")
int pass_all(void)
{
	return XDP_PASS;
}

char LICENSE[] SEC("license") = "GPL";
