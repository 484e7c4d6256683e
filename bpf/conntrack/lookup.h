/* Asks the kernel's connection tracking about a frame. docs/conntrack.md has the answers.
 *
 * An entry shows the connection as it was before this frame, and the lookup changes nothing. */
#pragma once

#include "bpf/actions/count.h"
#include "bpf/conntrack/cache.h"
#include "bpf/conntrack/tracking.h"
#include "bpf/conntrack/word.h"
#include "bpf/parse/parse.h"

/* The first 12 bytes of the kernel's structure, which every version accepts. */
struct bpf_ct_opts {
	__s32 netns_id;
	__s32 error;
	__u8 l4proto;
	__u8 dir;
	__u8 reserved[2];
};

/* Read only through kernel_layout. */
struct nf_conn {
	__u8 opaque;
};

/* The object defines these, as calls of bpf_xdp_ct_lookup() and bpf_ct_release(). */
INLINE struct nf_conn *entry_get(frame_ctx *frame, struct bpf_sock_tuple *tuple, __u32 size,
				 struct bpf_ct_opts *opts);
INLINE void entry_put(struct nf_conn *entry);

#define ENTRY_AT(type, entry, member) \
	(*(const type *)((const __u8 *)(entry) + kernel_layout.member))

/* The kernel's values. */
#define STATUS_SEEN_REPLY 2
#define STATE_TIME_WAIT 7
#define STATE_CLOSE 8
#define FLAG_CLOSE_INIT 4
#define INDEX_RST 4

#define TCP_SYN 0x02
#define TCP_SYN_RST_ACK 0x16

#define ICMP_HEADER_BYTES 8
/* Destination unreachable, source quench, redirect, time exceeded and parameter problem. */
#define ICMP_ERROR_TYPES (1u << 3 | 1u << 4 | 1u << 5 | 1u << 11 | 1u << 12)
/* Destination unreachable, packet too big, time exceeded and parameter problem. */
#define ICMPV6_ERROR_TYPES (1u << 1 | 1u << 2 | 1u << 3 | 1u << 4)
#define QUOTED_EXTENSIONS_MAX 4

struct query {
	struct bpf_sock_tuple tuple;
	struct bpf_ct_opts opts;
};

INLINE void query_from_key(struct query *query, const struct key *key, bool is_ipv6)
{
	query->opts.l4proto = key->word[KEY_L4PROTO];
	if (!is_ipv6) {
		query->tuple.ipv4.saddr = bpf_htonl(key->word[KEY_SADDR]);
		query->tuple.ipv4.daddr = bpf_htonl(key->word[KEY_DADDR]);
		query->tuple.ipv4.sport = bpf_htons(key->word[KEY_SPORT]);
		query->tuple.ipv4.dport = bpf_htons(key->word[KEY_DPORT]);
		return;
	}
	for (int word = 0; word < 4; word++) {
		query->tuple.ipv6.saddr[word] = bpf_htonl(key->word[KEY_SADDR + word]);
		query->tuple.ipv6.daddr[word] = bpf_htonl(key->word[KEY_DADDR + word]);
	}
	query->tuple.ipv6.sport = bpf_htons(key->word[KEY_SPORT]);
	query->tuple.ipv6.dport = bpf_htons(key->word[KEY_DPORT]);
}

/* These two take the IP header that an ICMP error quotes, and query for an answer to that packet.
 * Like Linux, they want the error to be addressed to the packet's sender. */
INLINE bool query_from_quoted_ipv4(struct query *query, frame_ctx *frame, struct machine *machine)
{
	struct packet *packet = &machine->packet;
	const struct iphdr *ip = cursor_peek(frame, packet, sizeof(*ip));

	if (!ip || ip->ihl * 4 < sizeof(*ip) || ip->frag_off & bpf_htons(IPV4_FRAGMENT_OFFSET) ||
	    bpf_ntohl(ip->saddr) != machine->walk.key.word[KEY_DADDR])
		return false;
	query->tuple.ipv4.saddr = ip->daddr;
	query->tuple.ipv4.daddr = ip->saddr;
	query->opts.l4proto = ip->protocol;
	packet->cursor += ip->ihl * 4;
	return true;
}

INLINE bool query_from_quoted_ipv6(struct query *query, frame_ctx *frame, struct machine *machine)
{
	struct packet *packet = &machine->packet;
	const struct ipv6hdr *ip = cursor_take(frame, packet, sizeof(*ip));
	__u32 differs = 0;

	if (!ip)
		return false;
	for (int word = 0; word < 4; word++) {
		query->tuple.ipv6.saddr[word] = ip->daddr.s6_addr32[word];
		query->tuple.ipv6.daddr[word] = ip->saddr.s6_addr32[word];
		differs |= bpf_ntohl(ip->saddr.s6_addr32[word]) ^
			   machine->walk.key.word[KEY_DADDR + word];
	}
	query->opts.l4proto = ip->nexthdr;
	UNROLLED
	for (int skipped = 0; skipped < QUOTED_EXTENSIONS_MAX; skipped++) {
		const struct extension *header;

		if (!is_skipped_extension(query->opts.l4proto))
			break;
		header = cursor_take(frame, packet, sizeof(*header));
		if (!header)
			return false;
		if (query->opts.l4proto != IPPROTO_FRAGMENT)
			packet->cursor += header->extra_length * 8;
		else if (header->fragment & bpf_htons(IPV6_FRAGMENT_OFFSET))
			return false;
		query->opts.l4proto = header->nexthdr;
	}
	return !differs;
}

INLINE bool is_icmp_error(const struct machine *machine, bool is_ipv6)
{
	const __u32 protocol = machine->walk.key.word[KEY_L4PROTO];
	const __u32 type = machine->walk.key.word[KEY_SPORT] >> 8;

	if (machine->packet.family == FAMILY_OTHER || !machine->packet.transport_offset)
		return false;
	return protocol == (is_ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP) && type < 32 &&
	       (is_ipv6 ? ICMPV6_ERROR_TYPES : ICMP_ERROR_TYPES) >> type & 1;
}

/* Returns whether the frame is an ICMP error that quotes the ports of TCP or UDP. */
GLOBAL int query_from_icmp_error(frame_ctx *frame, struct machine *machine, struct query *query)
{
	const struct ports *ports;
	bool is_ipv6;

	if (!machine || !query)
		return false;
	is_ipv6 = machine->packet.family == FAMILY_IPV6;
	if (!is_icmp_error(machine, is_ipv6))
		return false;
	machine->packet.cursor = machine->packet.transport_offset + ICMP_HEADER_BYTES;
	if (!(is_ipv6 ? query_from_quoted_ipv6(query, frame, machine) :
			query_from_quoted_ipv4(query, frame, machine)))
		return false;
	ports = cursor_peek(frame, &machine->packet, sizeof(*ports));
	if (!ports)
		return false;
	if (is_ipv6) {
		query->tuple.ipv6.sport = ports->dest;
		query->tuple.ipv6.dport = ports->source;
	} else {
		query->tuple.ipv4.sport = ports->dest;
		query->tuple.ipv4.dport = ports->source;
	}
	return query->opts.l4proto == IPPROTO_TCP || query->opts.l4proto == IPPROTO_UDP;
}

INLINE bool is_syn(frame_ctx *frame, struct machine *machine)
{
	struct packet *packet = &machine->packet;
	const __u8 *flags;

	if (machine->walk.key.word[KEY_L4PROTO] != IPPROTO_TCP)
		return false;
	flags = frame_at(frame, packet->transport_offset + TCP_FLAGS_BYTE, 1, packet->spare);
	return flags && (*flags & TCP_SYN_RST_ACK) == TCP_SYN;
}

/* Whether Linux would replace this TCP entry on a SYN in the direction @dir. It does after a FIN
 * from either side, or a reset from the same side. */
INLINE bool entry_is_closed(const struct nf_conn *entry, __u8 dir)
{
	const __u8 state = ENTRY_AT(__u8, entry, tcp_state);

	if (state != STATE_TIME_WAIT && state != STATE_CLOSE)
		return false;
	if ((ENTRY_AT(__u8, entry, tcp_flags[0]) | ENTRY_AT(__u8, entry, tcp_flags[1])) &
	    FLAG_CLOSE_INIT)
		return true;
	return ENTRY_AT(__u8, entry, tcp_last_dir) == dir &&
	       ENTRY_AT(__u8, entry, tcp_last_index) == INDEX_RST;
}

INLINE __u32 word_of_entry(frame_ctx *frame, struct machine *machine, const struct nf_conn *entry,
			   const struct bpf_ct_opts *opts)
{
	machine->packet.entry_is_closed =
		opts->l4proto == IPPROTO_TCP && entry_is_closed(entry, opts->dir);
	if (!opts->dir && !(ENTRY_AT(__u64, entry, status) & STATUS_SEEN_REPLY))
		return CONNTRACK_UNANSWERED;
	if (machine->packet.entry_is_closed && is_syn(frame, machine))
		return CONNTRACK_UNANSWERED;
	return CONNTRACK_ANSWERED;
}

/* Where nothing is tracked, any frame but a SYN may be an answer to this host, and is taken for
 * one. */
INLINE __u32 word_of_miss(frame_ctx *frame, struct machine *machine, bool is_error)
{
	if (namespace_tracks(frame, machine))
		return is_error ? CONNTRACK_UNKNOWN : CONNTRACK_MISS;
	decide_by_reason(NULL, REASON_NOT_TRACKING, VERDICT_ACCEPT,
			 machine->walk.key.word[KEY_LENGTH]);
	if (is_error)
		return CONNTRACK_ICMP_ERROR;
	return is_syn(frame, machine) ? CONNTRACK_MISS : CONNTRACK_ANSWERED;
}

INLINE int word_from_kernel(frame_ctx *frame, struct machine *machine)
{
	struct query query = { .opts.netns_id = BPF_F_CURRENT_NETNS };
	struct nf_conn *entry;
	bool is_ipv6, is_error;
	__u32 word;

	is_ipv6 = machine->packet.family == FAMILY_IPV6;
	is_error = !has_tracked_ports(machine);
	if (!is_error)
		query_from_key(&query, &machine->walk.key, is_ipv6);
	else if (!query_from_icmp_error(frame, machine, &query))
		return CONNTRACK_UNKNOWN;

	entry = entry_get(frame, &query.tuple,
			  is_ipv6 ? sizeof(query.tuple.ipv6) : sizeof(query.tuple.ipv4),
			  &query.opts);
	if (!entry)
		return query.opts.error == -ENOENT ? (int)word_of_miss(frame, machine, is_error) :
						     0;
	word = is_error ? CONNTRACK_ICMP_ERROR : word_of_entry(frame, machine, entry, &query.opts);
	entry_put(entry);
	return (int)word;
}

/* Returns the frame's word, or 0 if the kernel refuses the lookup. */
INLINE int conntrack_look_up(frame_ctx *frame, struct machine *machine)
{
	struct cache_place place = { 0 };
	__u32 *tag;
	int word;

	if (!machine)
		return 0;
	/* A SYN may start the flow again. */
	if (machine->conntrack_cache.is_used && has_tracked_ports(machine) &&
	    !is_syn(frame, machine))
		place = cache_place_of(&machine->walk.key, machine->packet.family == FAMILY_IPV6);
	opaque(place.index);
	tag = &machine->conntrack_cache.tag[place.index & ((1 << CONNTRACK_CACHE_BITS) - 1)];
	machine->packet.entry_is_closed = false;
	if (place.tag && *tag == place.tag)
		return CONNTRACK_ANSWERED;
	word = word_from_kernel(frame, machine);
	if (place.tag && word == CONNTRACK_ANSWERED && !machine->packet.entry_is_closed)
		*tag = place.tag;
	return word;
}
