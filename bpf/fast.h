/* The static program's fast path. It decides a frame if all of these hold:
 *   - it is unfragmented IP, with at most one 802.1Q tag and no IP options or extension headers;
 *   - the policy's first stage is one forest of the auto engine;
 *   - the matching rule only counts and gives a verdict.
 *
 * It calls no helper and does not count the frame until it knows the verdict, so any other frame
 * can start again on the general path. If it has already found the rule, it passes the rule's
 * action on (bpf/hand_over.h). */
#pragma once

#include "bpf/actions/count.h"
#include "bpf/parse/parse.h"
#include "bpf/walkers/auto.h"

#define NO_VERDICT 0

/* With fewer transport bytes than this, the general path decides which fields are present. */
#define TRANSPORT_BYTES_MIN UDP_HEADER_BYTES

#define PLAIN_BYTES_MIN (sizeof(struct iphdr) + TRANSPORT_BYTES_MIN)

struct plain_packet {
	const __u8 *transport, *end;
	__u32 payload_bytes; /* by the IP length */
	__u32 protocol;
};

/* Returns true if the general path would find the transport header valid and no field absent. */
INLINE bool transport_is_whole(const struct plain_packet *packet)
{
	if (packet->payload_bytes >= TCP_HEADER_BYTES &&
	    packet->transport + TCP_HEADER_BYTES <= packet->end)
		return true;
	return packet->payload_bytes >= TRANSPORT_BYTES_MIN && packet->protocol != IPPROTO_TCP;
}

INLINE __u32 transport_detail(const struct plain_packet *packet, const struct program *program)
{
	if (packet->protocol == IPPROTO_ICMP || packet->protocol == IPPROTO_ICMPV6)
		return packet->transport[0];
	if (packet->protocol == IPPROTO_TCP && packet->transport + TCP_HEADER_BYTES <= packet->end)
		return program->tcp_class[packet->transport[TCP_FLAGS_BYTE]];
	return ABSENT_BYTE;
}

INLINE bool plain_ipv4(struct plain_packet *packet, const struct iphdr *ip)
{
	packet->transport = (const __u8 *)(ip + 1);
	if (*(const __u8 *)ip != 0x45 ||
	    ip->frag_off & bpf_htons(IPV4_MORE_FRAGMENTS | IPV4_FRAGMENT_OFFSET))
		return false;
	packet->payload_bytes = bpf_ntohs(ip->tot_len);
	if (packet->payload_bytes < sizeof(*ip))
		return false;
	packet->payload_bytes -= sizeof(*ip);
	packet->protocol = ip->protocol;
	return true;
}

INLINE bool plain_ipv6(struct plain_packet *packet, const struct ipv6hdr *ip)
{
	const __u64 extensions = 1ULL << IPPROTO_HOPOPTS | 1ULL << IPPROTO_ROUTING |
				 1ULL << IPPROTO_FRAGMENT | 1ULL << IPPROTO_DSTOPTS;
	/* In arithmetic, since branches on the protocol would follow the traffic's mix. */
	__u64 is_extension = extensions >> (ip->nexthdr & 63) & (ip->nexthdr - 64ULL) >> 63;

	packet->transport = (const __u8 *)(ip + 1);
	opaque(is_extension);
	if (packet->transport + TRANSPORT_BYTES_MIN > packet->end || ip->version != 6 ||
	    is_extension)
		return false;
	packet->payload_bytes = bpf_ntohs(ip->payload_len);
	packet->protocol = ip->nexthdr;
	return true;
}

INLINE void key_fill_five(struct key *key, const struct plain_packet *packet, const void *network,
			  bool ipv6)
{
	const struct ipv6hdr *ip6 = network;
	const struct iphdr *ip = network;

	for (int word = 0; word < (ipv6 ? 4 : 1); word++) {
		key->word[KEY_SADDR + word] =
			bpf_ntohl(ipv6 ? ip6->saddr.s6_addr32[word] : ip->saddr);
		key->word[KEY_DADDR + word] =
			bpf_ntohl(ipv6 ? ip6->daddr.s6_addr32[word] : ip->daddr);
	}
	key->word[KEY_L4PROTO] = packet->protocol;
	key_set_ports(key, (const struct ports *)packet->transport);
}

INLINE struct usual_fields usual_fields_in(const struct iphdr *ip, const struct ports *ports)
{
	return (struct usual_fields){
		.at[ROW_L4PROTO] = &ip->protocol,
		.at[ROW_DPORT] = (const __u8 *)&ports->dest,
		.at[ROW_SADDR] = (const __u8 *)&ip->saddr,
		.at[ROW_DADDR] = (const __u8 *)&ip->daddr,
		.at[ROW_SPORT] = (const __u8 *)&ports->source,
		.in_frame = true,
	};
}

INLINE void key_fill_rest(struct key *key, const struct plain_packet *packet, const void *network,
			  const struct program *program, bool ipv6)
{
	const struct ipv6hdr *ip6 = network;
	const struct iphdr *ip = network;

	key->word[KEY_L4_DETAIL] = transport_detail(packet, program);
	key->word[KEY_DSCP] = ipv6 ? ip6->priority << 2 | ip6->flow_lbl[0] >> 6 : ip->tos >> 2;
	key->word[KEY_TTL] = ipv6 ? ip6->hop_limit : ip->ttl;
	key->word[KEY_NEXTHDR] = packet->protocol;
	key->word[KEY_ETHERTYPE] = ipv6 ? ETH_P_IPV6 : ETH_P_IP;
}

INLINE action_word action_from_run(const struct generation *gen, enum family family, __u64 result)
{
	const struct action_run *run =
		&gen->root.action_runs[family][result / RUN_ACTIONS % ACTION_RUNS];
	const __u32 position = result % RUN_ACTIONS;

	_Static_assert(VERDICT_DROP == VERDICT_ACCEPT - 1, "a bit makes the difference");
	if (!run->first)
		return forest_action(gen, &gen->root.program.fast[family], result);
	return run->first + (position << ACTION_SHIFT) - (run->drops >> position & 1);
}

/* Adds this CPU's pending count (maps/counters.h) to its counter. Other CPUs may see these writes
 * out of order, but only for nanoseconds, and a reader's reads of the bank and of the pending count
 * are a system call apart. */
INLINE void pending_count_flush(const struct generation *gen, struct cpu_totals *totals)
{
	const __u64 pending_count = totals->pending_count;
	struct counter *counter;

	if (!pending_count)
		return;
	totals->pending_count = pending_count | PENDING_COUNT_FLUSHING;
	compiler_barrier();
	counter = counter_at(gen, pending_count_slot(pending_count));
	if (counter)
		counter_add(counter, pending_count_bytes(pending_count));
	compiler_barrier();
	totals->pending_count = 0;
}

/* If the action of @result is plain, counts the frame and returns its verdict. Otherwise leaves the
 * action in .last_action for bpf/hand_over.h. Set @may_defer only if this CPU has no pending
 * count. */
INLINE int fast_conclude(const struct generation *gen, struct cpu_totals *totals,
			 const struct key *key, enum family family, __u64 result, bool may_defer)
{
	const enum action_route route = gen->root.action_route[family];
	struct counter *counter = NULL;
	action_word action;
	__u32 bytes;

	if (route == ROUTE_FIRST_PAGE) {
		struct counter_page *page = first_page_of(gen);

		if (!page)
			return NO_VERDICT;
		action = forest_action(gen, &gen->root.program.fast[family], result);
		_Static_assert(sizeof(*counter) == 1 << ACTION_SHIFT, "a mask finds the counter");
		counter = (void *)pointer_plus(page, action & (sizeof(*page) - sizeof(*counter)));
		assume(counter);
	} else {
		action = route == ROUTE_RUNS ?
				 action_from_run(gen, family, result) :
				 forest_action(gen, &gen->root.program.fast[family], result);
		if (!may_defer)
			counter = counter_at(gen, action_counter(action));
	}
	totals->last_action = action;
	/* An action that runs ops has no verdict bits, so the caller can reuse this test. */
	if ((action & ACTION_VERDICT_MASK) == NO_VERDICT || (!counter && !may_defer))
		return NO_VERDICT;
	bytes = key->word[KEY_LENGTH];
	if (counter)
		counter_add(counter, bytes);
	else
		totals->pending_count =
			pending_count_of(action_counter(action), bytes, totals->all.packets);
	counter_add(&totals->all, bytes);
	return (int)(action & ACTION_VERDICT_MASK);
}

INLINE int fast_family(const struct generation *gen, struct cpu_totals *totals, struct probe *probe,
		       const void *network, const __u8 *end, enum family family, bool is_inline)
{
	const struct program *program = &gen->root.program;
	const struct fast_path *fast = &program->fast[family];
	const bool ipv6 = family == FAMILY_IPV6;
	struct plain_packet packet = { .end = end };
	__u64 result;

	if (!(ipv6 ? plain_ipv6(&packet, network) : plain_ipv4(&packet, network)) ||
	    !transport_is_whole(&packet))
		return NO_VERDICT;
	if (program->trims & TRIM_LENGTH) {
		const __u32 size = packet.payload_bytes +
				   (ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));

		probe->key.word[KEY_LENGTH] = min_branchless(probe->key.word[KEY_LENGTH], size);
	}
	if (is_inline && fast->mode == FAST_BITVEC_ONLY) {
		result = usual_bitvec_match(
			gen, &fast->forest, probe,
			usual_fields_in(network, (const void *)packet.transport));
		return fast_conclude(gen, totals, &probe->key, family, result, false);
	}

	key_fill_five(&probe->key, &packet, network, ipv6);
	if (fast->mode != FAST_FIVE_FIELDS && fast->mode != FAST_BITVEC_ONLY) {
		if (fast->mode == FAST_OFF)
			return NO_VERDICT;
		key_fill_rest(&probe->key, &packet, network, program, ipv6);
		is_inline &= fast->mode == FAST_ALL_FIELDS;
	}
	pending_count_flush(gen, totals);
	compiler_barrier();
	result = is_inline ? simple_forest_match(gen, &fast->forest, probe) :
			     (__u32)forest_match(gen, &fast->forest, probe);
	return fast_conclude(gen, totals, &probe->key, family, result, true);
}

INLINE struct probe *probe_of(const struct generation *gen)
{
	struct machine *machine = machine_of(gen);

	if (!machine)
		return NULL;
	opaque(machine);
	return &machine->walk.probe;
}

INLINE __be16 ethertype_before(const __u8 *network)
{
	return ((const __be16 *)network)[-1];
}

/* Returns the verdict, or NO_VERDICT if the frame needs the general path. @whole_length is used
 * only with @has_frags. */
INLINE int fast_path(frame_ctx *frame, const struct generation *gen, struct cpu_totals *totals,
		     bool has_frags, __u32 whole_length)
{
	struct probe *probe = probe_of(gen);
	const __u8 *network = frame_start(frame) + ETH_HLEN, *end = frame_end(frame);
	__u64 ifindex = frame_ifindex(frame);
	__u32 interface, ethertype;

	opaque(ifindex);
	if (!totals || !probe || ifindex >= IIF_DIRECT || network + PLAIN_BYTES_MIN > end)
		return NO_VERDICT;
	interface = gen->root.iif[ifindex];
	if (interface >= IIF_UNCOVERED)
		return NO_VERDICT;
	ethertype = ethertype_before(network);
	if (ethertype == bpf_htons(ETH_P_8021Q)) {
		network += sizeof(struct vlan_tag);
		whole_length -= sizeof(struct vlan_tag);
		if (network + PLAIN_BYTES_MIN > end)
			return NO_VERDICT;
		ethertype = ethertype_before(network);
	}
	probe->key.word[KEY_IIF] = interface;
	probe->key.word[KEY_LENGTH] = has_frags ? whole_length - ETH_HLEN : end - network;

	if (ethertype == bpf_htons(ETH_P_IP))
		return fast_family(gen, totals, probe, network, end, FAMILY_IPV4, !has_frags);
	if (ethertype == bpf_htons(ETH_P_IPV6))
		return fast_family(gen, totals, probe, network, end, FAMILY_IPV6, false);
	return NO_VERDICT;
}
