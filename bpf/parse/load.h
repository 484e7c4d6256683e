/* Runs the ops that compute a key word from the frame or from another key word. */
#pragma once

#include <linux/if_packet.h>

#include "bpf/parse/trim.h"
#include "bpf/parse/tunnel.h"

#define TCP_OPTION_NOP 1
#define SCTP_HEADER_BYTES 12

/* The most options that a TCP header has room for. */
#define SEARCH_HOPS_MAX 40
/* Enough that a search crosses 64 KiB of the smallest chunks, so that none can be hidden. */
#define CHUNKS_PER_HOP (65536 / 4 / SEARCH_HOPS_MAX + 1)

/* Steps over one IPv6 extension header, unless it is the @wanted one. Like Linux, it steps over AH
 * too. packet.search_type is the type of the header at the cursor. */
GLOBAL int extension_hop(frame_ctx *frame, struct packet *packet, __u32 wanted)
{
	const struct extension *extension;
	__u32 type;

	if (!packet)
		return SEARCH_FAILED;
	type = packet->search_type;
	if (type == wanted)
		return SEARCH_FOUND;
	if (!is_skipped_extension(type) && type != IPPROTO_AH)
		return SEARCH_FAILED;
	extension = cursor_take(frame, packet, sizeof(*extension));
	if (!extension)
		return SEARCH_FAILED;
	packet->search_type = extension->nexthdr;
	if (type == IPPROTO_FRAGMENT)
		return extension->fragment & bpf_htons(IPV6_FRAGMENT_OFFSET) ? SEARCH_FAILED :
									       SEARCH_GOES_ON;
	packet->cursor += extension->extra_length * (type == IPPROTO_AH ? 4 : 8);
	return SEARCH_GOES_ON;
}

/* Steps over one TCP option, unless it is the @wanted one. Like Linux, it continues past the
 * end-of-list option, and treats a length of 0 as 1. */
GLOBAL int option_hop(frame_ctx *frame, struct packet *packet, __u32 wanted)
{
	const __u8 *option;
	__u32 end;

	if (!packet || packet->cursor + 2 > packet->search_end)
		return SEARCH_FAILED;
	option = cursor_peek(frame, packet, 2);
	if (!option)
		return SEARCH_FAILED;
	end = packet->cursor + (option[0] <= TCP_OPTION_NOP || !option[1] ? 1 : option[1]);
	if (option[0] != wanted) {
		packet->cursor = end;
		return SEARCH_GOES_ON;
	}
	if (end > packet->search_end)
		return SEARCH_FAILED;
	packet->search_end = end;
	return SEARCH_FOUND;
}

struct chunk_header {
	__u8 type, flags;
	__be16 length;
};

/* Steps over one SCTP chunk, unless it is the @wanted one. Like Linux, it finds a chunk that the
 * frame cuts short, but reads nothing from it. */
GLOBAL int chunk_hop(frame_ctx *frame, struct packet *packet, __u32 wanted)
{
	const struct chunk_header *chunk;
	__u32 length;

	if (!packet || packet->cursor + sizeof(*chunk) > packet->length)
		return SEARCH_FAILED;
	chunk = cursor_peek(frame, packet, sizeof(*chunk));
	length = chunk ? bpf_ntohs(chunk->length) : 0;
	if (!length)
		return SEARCH_FAILED;
	if (chunk->type != wanted) {
		packet->cursor += (length + 3) & ~3u;
		return SEARCH_GOES_ON;
	}
	packet->search_end =
		packet->cursor + (packet->cursor + length <= packet->length ? length : 0);
	return SEARCH_FOUND;
}

GLOBAL int search_start(frame_ctx *frame, struct machine *machine)
{
	struct packet *packet;
	const __u8 *doff;

	if (!machine)
		return SEARCH_FAILED;
	packet = &machine->packet;
	packet->search_end = packet->length;
	packet->cursor = machine->op.origin == FROM_LINK ? 0 : packet->network_offset;
	if (machine->op.origin == FROM_LINK && !packet->network_offset)
		return SEARCH_FAILED;
	if (machine->op.origin == FROM_LINK || machine->op.origin == FROM_NETWORK)
		return SEARCH_FOUND;
	if (machine->op.origin == FROM_EXTENSION) {
		packet->cursor += sizeof(struct ipv6hdr);
		packet->search_type = machine->walk.key.word[KEY_NEXTHDR];
		return SEARCH_GOES_ON;
	}
	packet->cursor = packet->transport_offset;
	if (!packet->cursor)
		return SEARCH_FAILED;
	if (machine->op.origin == FROM_TRANSPORT)
		return SEARCH_FOUND;
	if (machine->op.origin == FROM_PAYLOAD)
		return payload_hop(frame, packet, machine->walk.key.word[KEY_L4PROTO]);
	if (machine->op.origin == FROM_SCTP_CHUNK) {
		packet->cursor += SCTP_HEADER_BYTES;
		return machine->walk.key.word[KEY_L4PROTO] == IPPROTO_SCTP ? SEARCH_GOES_ON :
									     SEARCH_FAILED;
	}
	doff = frame_at(frame, packet->cursor + TCP_DOFF_BYTE, 1, packet->spare);
	if (!doff || machine->walk.key.word[KEY_L4PROTO] != IPPROTO_TCP)
		return SEARCH_FAILED;
	packet->search_end = packet->cursor + (*doff >> 4) * 4;
	packet->cursor += TCP_HEADER_BYTES;
	return packet->search_end <= packet->length ? SEARCH_GOES_ON : SEARCH_FAILED;
}

GLOBAL int search_hop(frame_ctx *frame, struct machine *machine)
{
	if (!machine)
		return SEARCH_FAILED;
	if (machine->op.origin == FROM_EXTENSION)
		return extension_hop(frame, &machine->packet, machine->op.selector);
	if (machine->op.origin == FROM_TCP_OPTION)
		return option_hop(frame, &machine->packet, machine->op.selector);
	for (int chunks = 0; chunks < CHUNKS_PER_HOP; chunks++) {
		const int result = chunk_hop(frame, &machine->packet, machine->op.selector);

		if (result != SEARCH_GOES_ON)
			return result;
	}
	return SEARCH_GOES_ON;
}

/* Moves the cursor to the op's origin. Returns SEARCH_FOUND if the frame has that header. */
INLINE int origin_find(frame_ctx *frame, struct machine *machine)
{
	int result;

	if (machine->op.origin == FROM_TUNNEL)
		return inner_find(frame, machine) ? SEARCH_FOUND : SEARCH_FAILED;
	result = search_start(frame, machine);
	if (result != SEARCH_GOES_ON)
		return result;
	for (int hops = 0; hops < SEARCH_HOPS_MAX; hops++) {
		result = search_hop(frame, machine);
		if (result != SEARCH_GOES_ON)
			break;
	}
	return result;
}

/* Reads the 32 bits that end at bit @end of the frame. It loads the eight bytes that end there,
 * which needs no loop and stays inside the frame. */
INLINE bool bits_before(frame_ctx *frame, struct packet *packet, __u32 end, __u32 *bits)
{
	const __u32 end_byte = (end + 7) / 8;
	const __u32 start = end_byte < sizeof(__be64) ? 0 : end_byte - sizeof(__be64);
	const __be32 *half = frame_at(frame, start, sizeof(__be64), packet->spare);

	if (half)
		*bits = ((__u64)bpf_ntohl(half[0]) << 32 | bpf_ntohl(half[1])) >>
			(8 * start + 64 - end) % 64;
	return half;
}

INLINE __u32 word_loaded(frame_ctx *frame, struct machine *machine)
{
	const bool found = origin_find(frame, machine) == SEARCH_FOUND;
	struct packet *packet = &machine->packet;
	const struct op *op = &machine->op;
	const __u32 end = 8 * packet->cursor + op->end_bits;
	__u32 bits;

	if (!found || end > 8 * packet->search_end)
		return op->fill;
	if (op->code == OP_EXISTS)
		return 1;
	return bits_before(frame, packet, end, &bits) ? bits & op->mask : op->fill;
}

/* The interface's own address is not known here, so every unicast frame is for this host. */
INLINE __u32 packet_type(frame_ctx *frame, struct packet *packet)
{
	const __u16 *address = frame_at(frame, 0, ETH_ALEN, packet->spare);

	if (!address || !packet->network_offset || !(*(const __u8 *)address & 1))
		return PACKET_HOST;
	return (address[0] & address[1] & address[2]) == 0xffff ? PACKET_BROADCAST :
								  PACKET_MULTICAST;
}

INLINE int derived_store(struct machine *machine, __u32 value)
{
	__u64 word = machine->op.word;

	opaque(word);
	if (word < KEY_DERIVED || word >= KEY_WORDS)
		return REASON_BAD_TABLE;
	machine->walk.key.word[word] = value;
	return FINE;
}

GLOBAL int op_derive(frame_ctx *frame, struct machine *machine)
{
	const struct op *op;
	__u32 value;

	if (!machine)
		return REASON_MISSING_MAP;
	op = &machine->op;
	if (op->origin == FROM_PADDING) {
		packet_trim(frame, &machine->packet, &machine->walk.key, TRIM_ALL);
		return derived_store(machine, 0);
	}
	if (op->code == OP_MASK)
		value = (machine->walk.key.word[op->selector % KEY_WORDS] & op->mask) | op->fill;
	else if (op->code == OP_PKTTYPE)
		value = packet_type(frame, &machine->packet) & op->mask;
	else
		value = word_loaded(frame, machine);
	return derived_store(machine, value);
}
