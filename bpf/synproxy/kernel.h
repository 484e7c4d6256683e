/* The services of services.h on an interface. netfilter's proxy checks the kernel's own cookies, so
 * these come from the kernel too. */
#pragma once

#include "bpf/conntrack/tracking.h"
#include "bpf/synproxy/segment.h"
#include "bpf/synproxy/services.h"

#define HOOK_LOCAL_IN 1
/* The priority of the proxy's own hook, which any synproxy rule in the namespace registers. */
#define PRIORITY_PROXY (PRIORITY_CONFIRM - 1)
/* Tracking's hooks, the proxy's and the chains of other instances may come after this one's. */
#define PROXY_HOOKS_MAX 8

INLINE int kernel_cookie_make(struct segment *segment)
{
	__u64 bytes = segment_header_bytes(segment);
	__s64 made;

	opaque(bytes);
	if (bytes < TCP_HEADER_BYTES || bytes > sizeof(segment->tcp))
		return false;
	if (segment->is_ipv6)
		made = bpf_tcp_raw_gen_syncookie_ipv6(&segment->ip.v6, (void *)&segment->tcp,
						      bytes);
	else
		made = bpf_tcp_raw_gen_syncookie_ipv4(&segment->ip.v4, (void *)&segment->tcp,
						      bytes);
	segment->cookie = made;
	return made >= 0;
}

INLINE int kernel_cookie_holds(struct segment *segment)
{
	if (segment->is_ipv6)
		return !(int)bpf_tcp_raw_check_syncookie_ipv6(&segment->ip.v6,
							      (void *)&segment->tcp);
	return !(int)bpf_tcp_raw_check_syncookie_ipv4(&segment->ip.v4, (void *)&segment->tcp);
}

/* "nft flush ruleset" can take netfilter's half away while no xdpcls command runs, so this looks
 * for its hook. The answer stands for a jiffy. */
INLINE int kernel_proxy_is_ready(frame_ctx *frame, struct segment *segment, __u32 is_copied)
{
	const __u64 now = bpf_jiffies64(), rxq = kernel_pointer((__u64)frame + kernel_layout.rxq);
	const __u32 priority = is_copied ? PRIORITY_PROXY : SYNPROXY_CHAIN_PRIORITY;
	struct proxy_sighting *known = segment->is_ipv6 ? &segment->proxy[1] : &segment->proxy[0];
	__u64 hooks, count, all_ops;

	if (known->jiffies == now && known->rxq == rxq && known->priority == priority)
		return (int)known->is_there;
	*known = (struct proxy_sighting){ now, rxq, priority, false };
	hooks = kernel_pointer(
		kernel_pointer(kernel_pointer(rxq + kernel_layout.dev) + kernel_layout.net) +
		(segment->is_ipv6 ? kernel_layout.hooks[FAMILY_IPV6] :
				    kernel_layout.hooks[FAMILY_IPV4]) +
		HOOK_LOCAL_IN * sizeof(void *));
	count = hooks ? kernel_read(hooks, sizeof(__u16)) : 0;
	all_ops = hooks + kernel_layout.first_hook + count * kernel_layout.hook_size;
	UNROLLED
	for (__u64 back = 1; back <= PROXY_HOOKS_MAX; back++) {
		const __u64 ops = kernel_pointer(all_ops + (count - back) * sizeof(void *));
		const __u64 found = kernel_read(ops + kernel_layout.priority, sizeof(int));
		/* Each is negative if true, to spare the verifier a branch for each hook. */
		__s64 is_hook = (__s64)(back - 1 - count),
		      is_wanted = (__s64)((found ^ priority) - 1);

		opaque(is_hook);
		opaque(is_wanted);
		known->is_there |= (__u64)(is_hook & is_wanted) >> 63;
	}
	return (int)known->is_there;
}

INLINE int kernel_socket_exists(frame_ctx *frame, struct segment *segment)
{
	/* A struct bpf_sock_tuple is the addresses and the ports, in the order of the wire. */
	__u32 *tuple = segment->chunk;
	struct bpf_sock *socket;
	bool exists;

	if (segment->is_ipv6) {
		__builtin_memcpy(tuple, segment->ip.words + 2, 8 * sizeof(*tuple));
		tuple[8] = segment->tcp_words[0];
		socket = bpf_skc_lookup_tcp(frame, (void *)tuple, 9 * sizeof(*tuple),
					    BPF_F_CURRENT_NETNS, 0);
	} else {
		__builtin_memcpy(tuple, segment->ip.words + 3, 2 * sizeof(*tuple));
		tuple[2] = segment->tcp_words[0];
		socket = bpf_skc_lookup_tcp(frame, (void *)tuple, 3 * sizeof(*tuple),
					    BPF_F_CURRENT_NETNS, 0);
	}
	if (!socket)
		return false;
	exists = socket->state != BPF_TCP_LISTEN;
	bpf_sk_release(socket);
	return exists;
}

GLOBAL int cookie_make(struct segment *segment)
{
	if (!segment)
		return false;
	return is_classifier() ? given_cookie_make(segment) : kernel_cookie_make(segment);
}

GLOBAL int cookie_holds(struct segment *segment)
{
	if (!segment)
		return false;
	return is_classifier() ? given_cookie_holds(segment) : kernel_cookie_holds(segment);
}

GLOBAL int proxy_is_ready(frame_ctx *frame, struct segment *segment, __u32 is_copied)
{
	return is_classifier() || (segment && kernel_proxy_is_ready(frame, segment, is_copied));
}

GLOBAL int socket_exists(frame_ctx *frame, struct segment *segment)
{
	return segment && !is_classifier() && kernel_socket_exists(frame, segment);
}
