/* The least that a driver can do with a frame. Its time is subtracted from the filters'. */
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

SEC("xdp")
int drop_all(void)
{
	return XDP_DROP;
}

char LICENSE[] SEC("license") = "GPL";
