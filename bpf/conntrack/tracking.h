/* Tells whether the frame's network namespace tracks connections.
 *
 * Linux tracks only while some rule needs it, and "nft flush ruleset" can remove the last such rule
 * while no xdpcls command runs. No helper reports this, so the namespace's hooks are read. Tracking
 * has one at the end of POST_ROUTING, which unlike a chain has no private data. */
#pragma once

#include "bpf/target/target.h"
#include "maps/kernel_layout.h"

static const volatile struct kernel_layout kernel_layout SEC(KERNEL_LAYOUT_SECTION);

#define HOOK_POST_ROUTING 4
#define PRIORITY_CONFIRM 0x7fffffff
/* Chains of the same priority may come after tracking's hook. */
#define LAST_HOOKS_MAX 4

/* Returns 0 if @address cannot be read. */
INLINE __u64 kernel_read(__u64 address, __u32 size)
{
	__u64 value = 0;

	bpf_probe_read_kernel(&value, size, (const void *)address);
	return value;
}

INLINE __u64 kernel_pointer(__u64 address)
{
	return kernel_read(address, sizeof(void *));
}

/* The object defines this, as a call of bpf_rdonly_cast(). */
INLINE const __u64 *kernel_cast(__u64 address, __u32 type);

/* Like kernel_pointer(). Where the kernel allows, it is one load in place of a call. */
INLINE __u64 kernel_pointer_quickly(__u64 address)
{
	const __u32 type = kernel_layout.word_type;

	return type ? *kernel_cast(address, type) : kernel_pointer(address);
}

/* @hooks is a struct nf_hook_entries: a count, the hooks, and a pointer to the ops of each. */
INLINE bool hooks_confirm(__u64 hooks)
{
	__u64 count = kernel_read(hooks, sizeof(__u16));
	const __u64 all_ops = hooks + kernel_layout.first_hook + count * kernel_layout.hook_size;

	UNROLLED
	for (__u64 back = 1; back <= LAST_HOOKS_MAX; back++) {
		__u64 ops;

		opaque(count);
		if (back > count)
			break;
		ops = kernel_pointer(all_ops + (count - back) * sizeof(void *));
		if (kernel_read(ops + kernel_layout.priority, sizeof(int)) == PRIORITY_CONFIRM &&
		    !kernel_pointer(ops + kernel_layout.priv))
			return true;
	}
	return false;
}

/* A flood asks this for every frame. The kernel replaces the hooks whenever they change, and reuses
 * no memory that RCU guards within a jiffy. So the answer stands while those pointers do. */
GLOBAL int namespace_tracks(frame_ctx *frame, struct machine *machine)
{
	const __u64 now = bpf_jiffies64();
	const __u64 rxq = kernel_pointer_quickly((__u64)frame + kernel_layout.rxq);
	struct tracking *known;
	bool is_ipv6;

	if (!machine)
		return false;
	is_ipv6 = machine->packet.family == FAMILY_IPV6;
	known = is_ipv6 ? &machine->tracking[FAMILY_IPV6] : &machine->tracking[FAMILY_IPV4];
	if (known->jiffies == now && known->rxq == rxq &&
	    known->hooks == kernel_pointer_quickly(known->hooks_place))
		return (int)known->is_on;

	known->jiffies = now;
	known->rxq = rxq;
	known->hooks_place =
		kernel_pointer(kernel_pointer(rxq + kernel_layout.dev) + kernel_layout.net) +
		(is_ipv6 ? kernel_layout.hooks[FAMILY_IPV6] : kernel_layout.hooks[FAMILY_IPV4]) +
		HOOK_POST_ROUTING * sizeof(void *);
	known->hooks = kernel_pointer(known->hooks_place);
	known->is_on = known->hooks && hooks_confirm(known->hooks);
	return (int)known->is_on;
}
