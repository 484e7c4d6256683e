/* Where the conntrack lookup finds things in the running kernel's structures. The loader reads
 * this from the kernel's BTF, and gives it to a program as constant data. */
#pragma once

#include <linux/types.h>

#define KERNEL_LAYOUT_SECTION ".rodata.kernel"

/* In bytes. */
struct kernel_layout {
	/* In struct nf_conn. */
	__u32 status, tcp_state, tcp_last_dir, tcp_last_index, tcp_flags[2];

	/* The way from a struct xdp_buff to the netfilter hooks of its namespace. */
	__u32 rxq, dev, net, hooks[2]; /* by enum family */
	__u32 first_hook, hook_size;
	__u32 priority, priv; /* in struct nf_hook_ops */

	/* The BTF id of a structure that starts with a 64-bit number, or 0 if the kernel lacks
	 * bpf_rdonly_cast(). */
	__u32 word_type;
};

/* bpf/runtime.bpf.c calls the kernel's functions as helpers with these numbers, and the linker puts
 * that right. Were they declared, libbpf would read the kernel's BTF for every policy. */
enum kfunc {
	KFUNC_CT_LOOKUP,
	KFUNC_CT_RELEASE,
	KFUNC_RDONLY_CAST, /* from Linux 6.2, and never in a module */
	KFUNCS,
	KFUNC_FIRST_HELPER = 0x7fff0000
};
