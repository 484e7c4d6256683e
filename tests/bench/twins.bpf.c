/* Three policies of everyday/ as one would write them by hand in XDP, with a counter for each rule.
 * They read through one VLAN tag and IPv4 options, but not through IPv6 extension headers. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define INLINE static __always_inline
#define SOURCES_MAX 8192

enum {
	FIN = 1,
	SYN = 2,
	RST = 4,
	ACK = 16
};

struct counters {
	struct {
		__u64 packets, bytes;
	} rule[16];
};

struct bucket {
	struct bpf_spin_lock lock;
	__u64 tokens, last;
};

#define MAP(name, kind, key_type, value_type, entries) \
	struct {                                       \
		__uint(type, BPF_MAP_TYPE_##kind);     \
		__uint(max_entries, entries);          \
		__type(key, key_type);                 \
		__type(value, value_type);             \
	} name SEC(".maps")

MAP(counters, PERCPU_ARRAY, __u32, struct counters, 1);
MAP(limits, ARRAY, __u32, struct bucket, 3);
MAP(syn4, HASH, __u32, struct bucket, SOURCES_MAX);
MAP(syn6, HASH, struct in6_addr, struct bucket, SOURCES_MAX);

struct packet {
	const struct iphdr *ip;
	const struct ipv6hdr *ip6;
	const __u8 *l4, *end;
	struct counters *counters;
	__u32 bytes, proto, sport, dport;
};

INLINE bool parse(struct xdp_md *ctx, struct packet *p)
{
	const __u8 *at = (const __u8 *)(long)ctx->data + ETH_HLEN;

	p->end = (const __u8 *)(long)ctx->data_end;
	p->counters = bpf_map_lookup_elem(&counters, &(__u32){ 0 });
	if (!p->counters || at + 4 > p->end)
		return false;
	if (((const __be16 *)at)[-1] == bpf_htons(ETH_P_8021Q))
		at += 4;
	p->bytes = p->end - at;
	if (((const __be16 *)at)[-1] == bpf_htons(ETH_P_IP) && at + 20 <= p->end) {
		p->ip = (const void *)at;
		p->proto = p->ip->protocol;
		p->l4 = at + p->ip->ihl * 4;
	} else if (((const __be16 *)at)[-1] == bpf_htons(ETH_P_IPV6) && at + 40 <= p->end) {
		p->ip6 = (const void *)at;
		p->proto = p->ip6->nexthdr;
		p->l4 = at + 40;
	} else {
		return false;
	}
	if (p->l4 + 24 > p->end)
		return false;
	p->sport = bpf_ntohs(((const __be16 *)p->l4)[0]);
	p->dport = bpf_ntohs(((const __be16 *)p->l4)[1]);
	return true;
}

INLINE int count(struct packet *p, int rule, int verdict)
{
	p->counters->rule[rule].packets++;
	p->counters->rule[rule].bytes += p->bytes;
	return verdict;
}

INLINE bool from(const struct packet *p, __u32 net, int length)
{
	return p->ip && bpf_ntohl(p->ip->saddr) >> (32 - length) == net >> (32 - length);
}

INLINE bool is_amplifier(const struct packet *p)
{
	return p->proto == IPPROTO_UDP &&
	       (p->sport == 19 || p->sport == 389 || p->sport == 1900 || p->sport == 11211);
}

SEC("xdp")
int ten(struct xdp_md *ctx)
{
	struct packet p = {};

	if (!parse(ctx, &p))
		return XDP_DROP;
	if (p.proto == IPPROTO_TCP && p.dport == 22) {
		if (from(&p, 0xc0000200, 28))
			return count(&p, 0, XDP_PASS);
		if (p.ip6 && *(const __u64 *)&p.ip6->saddr == bpf_cpu_to_be64(0x20010db8ULL << 32))
			return count(&p, 1, XDP_PASS);
		return count(&p, 2, XDP_DROP);
	}
	if (from(&p, 0x0a000000, 8))
		return count(&p, 3, XDP_DROP);
	if (is_amplifier(&p))
		return count(&p, 4, XDP_DROP);
	if (p.proto == IPPROTO_TCP && (p.dport == 80 || p.dport == 443))
		return count(&p, 5, XDP_PASS);
	if (p.proto == IPPROTO_UDP && (p.dport == 53 || p.dport == 443))
		return count(&p, 6, XDP_PASS);
	if (p.proto == IPPROTO_UDP && (p.sport == 53 || p.sport == 123) && p.dport >= 32768 &&
	    p.dport <= 60999)
		return count(&p, 7, XDP_PASS);
	if (p.ip && p.proto == IPPROTO_ICMP)
		return count(&p, 8, XDP_PASS);
	if (p.proto == IPPROTO_ICMPV6)
		return count(&p, 9, XDP_PASS);
	return count(&p, 10, XDP_DROP);
}

INLINE bool is_bogon(const struct packet *p)
{
	return from(p, 0, 8) || from(p, 0x0a000000, 8) || from(p, 0x64400000, 10) ||
	       from(p, 0x7f000000, 8) || from(p, 0xa9fe0000, 16) || from(p, 0xac100000, 12) ||
	       from(p, 0xc0a80000, 16) || from(p, 0xe0000000, 3);
}

INLINE bool is_closed_port(const struct packet *p)
{
	return (p->proto == IPPROTO_TCP && (p->dport == 23 || p->dport == 445)) ||
	       (p->proto == IPPROTO_UDP && (p->dport == 137 || p->dport == 161));
}

SEC("xdp")
int edge(struct xdp_md *ctx)
{
	struct packet p = {};

	if (!parse(ctx, &p))
		return XDP_PASS;
	if (p.ip) {
		if (is_bogon(&p))
			return count(&p, 0, XDP_DROP);
		if (p.ip->ihl > 5)
			return count(&p, 1, XDP_DROP);
		if (p.ip->frag_off & bpf_htons(0x1fff))
			return count(&p, 2, XDP_DROP);
		if (p.proto == IPPROTO_TCP && p.dport == 179)
			return from(&p, 0xc6336401, 32) && p.ip->ttl == 255 ?
				       count(&p, 3, XDP_PASS) :
				       count(&p, 4, XDP_DROP);
	} else if (p.ip6) {
		__u64 net = bpf_be64_to_cpu(*(const __u64 *)&p.ip6->saddr);

		if (net >> 57 == 0x7e || net >> 56 == 0xff || net >> 16 == 0x20010db80001)
			return count(&p, 0, XDP_DROP);
		if (p.proto == IPPROTO_ICMPV6 && p.l4[0] >= 134 && p.l4[0] <= 136 &&
		    p.ip6->hop_limit != 255)
			return count(&p, 5, XDP_DROP);
	}
	if (is_closed_port(&p))
		return count(&p, 6, XDP_DROP);
	return count(&p, 7, XDP_PASS);
}

/* A token is 2 ns, and the bucket holds a million. */
INLINE bool is_over(struct bucket *bucket, __u64 now)
{
	bool over;

	if (!bucket)
		return false;
	bpf_spin_lock(&bucket->lock);
	bucket->tokens += now - bucket->last;
	bucket->last = now;
	if (bucket->tokens > 2000000)
		bucket->tokens = 2000000;
	over = bucket->tokens < 2;
	if (!over)
		bucket->tokens -= 2;
	bpf_spin_unlock(&bucket->lock);
	return over;
}

INLINE bool limit_is_over(__u32 index, __u64 now)
{
	return is_over(bpf_map_lookup_elem(&limits, &index), now);
}

INLINE bool source_is_over(void *sources, const void *address, __u64 now)
{
	struct bucket *bucket = bpf_map_lookup_elem(sources, address);

	if (!bucket)
		bpf_map_update_elem(sources, address, &(struct bucket){}, BPF_NOEXIST);
	return is_over(bucket, now);
}

INLINE int flood_syn(struct packet *p)
{
	struct in6_addr source = {};
	__u64 now;

	if (p->l4[12] > 0x50 && p->l4[20] == 2 && bpf_ntohs(((const __be16 *)p->l4)[11]) < 536)
		return count(p, 4, XDP_DROP);
	now = bpf_ktime_get_ns();
	if (p->ip)
		source.in6_u.u6_addr32[0] = p->ip->saddr;
	else if (p->ip6)
		source = p->ip6->saddr;
	if (p->ip ? source_is_over(&syn4, &source, now) : source_is_over(&syn6, &source, now))
		return count(p, 5, XDP_DROP);
	if (limit_is_over(0, now))
		return count(p, 6, XDP_DROP);
	return count(p, 9, XDP_PASS);
}

SEC("xdp")
int flood(struct xdp_md *ctx)
{
	struct packet p = {};

	if (!parse(ctx, &p))
		return XDP_PASS;
	if (is_amplifier(&p))
		return count(&p, 0, XDP_DROP);
	if (p.proto == IPPROTO_UDP && p.sport == 123 && bpf_ntohs(((const __be16 *)p.l4)[2]) > 56)
		return count(&p, 1, XDP_DROP);
	if (p.proto == IPPROTO_TCP) {
		const __u8 flags = p.l4[13];

		if (!(flags & (FIN | SYN | RST | ACK)))
			return count(&p, 2, XDP_DROP);
		if ((flags & (FIN | SYN)) == (FIN | SYN))
			return count(&p, 3, XDP_DROP);
		if ((flags & (SYN | ACK)) == SYN)
			return flood_syn(&p);
	}
	if (p.ip && p.proto == IPPROTO_ICMP && p.l4[0] == 8 && limit_is_over(1, bpf_ktime_get_ns()))
		return count(&p, 7, XDP_DROP);
	if (p.proto == IPPROTO_UDP && p.dport == 53 && limit_is_over(2, bpf_ktime_get_ns()))
		return count(&p, 8, XDP_DROP);
	return count(&p, 9, XDP_PASS);
}
