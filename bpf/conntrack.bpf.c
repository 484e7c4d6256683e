/* The static program with the conntrack lookup. It is an object of its own, because loading it
 * needs the module nf_conntrack, holds that module, and has libbpf read the kernel's BTF. */
#define SYNPROXY_IN_KERNEL

#include "bpf/conntrack/lookup.h"
#include "bpf/filter.h"
#include "bpf/synproxy/kernel.h"

extern struct nf_conn *bpf_xdp_ct_lookup(struct xdp_md *ctx, struct bpf_sock_tuple *tuple,
					 __u32 tuple_size, struct bpf_ct_opts *opts,
					 __u32 opts_size) __ksym;
extern void bpf_ct_release(struct nf_conn *entry) __ksym;
extern void *bpf_rdonly_cast(const void *address, __u32 type) __ksym __weak;

INLINE const __u64 *kernel_cast(__u64 address, __u32 type)
{
	return bpf_rdonly_cast((const void *)address, type);
}

INLINE struct nf_conn *entry_get(frame_ctx *frame, struct bpf_sock_tuple *tuple, __u32 size,
				 struct bpf_ct_opts *opts)
{
	return bpf_xdp_ct_lookup(frame, tuple, size, opts, sizeof(*opts));
}

INLINE void entry_put(struct nf_conn *entry)
{
	bpf_ct_release(entry);
}

GLOBAL int conntrack_find(frame_ctx *frame, struct machine *machine)
{
	return conntrack_look_up(frame, machine);
}

/* For the loader, which runs it once and attaches it nowhere. Returns a bit for each family that
 * the caller's namespace tracks. */
SEC("xdp")
int xdpcls_tracked(struct xdp_md *ctx)
{
	struct machine *machine = machine_of(NULL);
	int families = 0;

	for (int family = FAMILY_IPV4; machine && family <= FAMILY_IPV6; family++) {
		machine->packet.family = family;
		families |= namespace_tracks(ctx, machine) << family;
	}
	return families;
}
