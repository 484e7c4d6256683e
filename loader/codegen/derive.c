/* Generates the ops that derive a key word, and leave it in R0. Common cases in the frame's first
 * buffer are read inline. The rest call op_derive() of bpf/parse/load.h. */
#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>

#include "loader/codegen/generator.h"
#include "maps/lease.h"
#include "maps/random.h"

#define IPV6_BYTES 40
#define TCP_BYTES 20
#define UDP_BYTES 8
#define TCP_DOFF_BYTE 12
#define TCP_OPTION_NOP 1

/* The verifier tracks packet offsets only up to 64 KiB. Larger offsets than this are not read
 * inline. */
#define OFFSET_MAX INT16_MAX
#define NEAR_BITS_MAX (8 * 4096)

struct deriving {
	struct generator *gen;
	struct assembler *as;
	const struct routine *routine;
	label absent, slow;
};

/* Points R2 at @size bytes of the frame, at the offset in the register @offset, which is
 * preserved. */
static void point_at(const struct deriving *deriving, enum reg offset, int size, label beyond)
{
	struct assembler *as = deriving->as;

	jump_if(as, BPF_JGT, offset, OFFSET_MAX, beyond);
	load(as, BPF_W, R2, CTX, offsetof(struct xdp_md, data));
	load(as, BPF_W, R3, CTX, offsetof(struct xdp_md, data_end));
	alu_reg(as, BPF_ADD, R2, offset);
	sum(as, R0, R2, size);
	jump_if_reg(as, BPF_JGT, R0, R3, beyond);
}

/* Most segments have no options, or the wanted one first. */
static void find_first_option(const struct deriving *deriving)
{
	struct assembler *as = deriving->as;

	load(as, BPF_W, R0, STATE, word_at(KEY_L4PROTO));
	jump_if(as, BPF_JNE, R0, IPPROTO_TCP, deriving->absent);
	point_at(deriving, R1, TCP_BYTES, deriving->slow);
	load(as, BPF_B, R5, R2, TCP_DOFF_BYTE);
	alu(as, BPF_RSH, R5, 4);
	alu(as, BPF_LSH, R5, 2);
	jump_if(as, BPF_JLE, R5, TCP_BYTES, deriving->absent);
	alu_reg(as, BPF_ADD, R5, R1);
	jump_if_reg(as, BPF_JGT, R5, R4, deriving->absent);
	if (deriving->routine->shape.selector <= TCP_OPTION_NOP)
		jump(as, deriving->slow);
	sum(as, R0, R2, TCP_BYTES + 2);
	jump_if_reg(as, BPF_JGT, R0, R3, deriving->slow);
	load(as, BPF_B, R0, R2, TCP_BYTES);
	jump_if(as, BPF_JNE, R0, deriving->routine->shape.selector, deriving->slow);
	load(as, BPF_B, R4, R2, TCP_BYTES + 1);
	jump_if(as, BPF_JEQ, R4, 0, deriving->slow);
	alu(as, BPF_ADD, R1, TCP_BYTES);
	alu_reg(as, BPF_ADD, R4, R1);
	jump_if_reg(as, BPF_JGT, R4, R5, deriving->absent);
}

/* Most packets have no extension header, or the wanted one first. */
static void find_first_extension(const struct deriving *deriving)
{
	struct assembler *as = deriving->as;
	const label found = label_new(as);

	load(as, BPF_B, R0, STATE, word_at(KEY_NEXTHDR));
	jump_if(as, BPF_JEQ, R0, deriving->routine->shape.selector, found);
	jump_if(as, BPF_JEQ, R0, IPPROTO_AH, deriving->slow);
	alu(as, BPF_LSH, R0, 2);
	alu_reg(as, BPF_ADD, R0, DATA);
	load(as, BPF_B, R0, R0,
	     (int)offsetof(struct protocol_facts, is_extension) - PROTOCOL_TABLE_BYTES);
	jump_if(as, BPF_JNE, R0, 0, deriving->slow);
	jump(as, deriving->absent);
	label_here(as, found);
	alu(as, BPF_ADD, R1, IPV6_BYTES);
}

/* UDP and TCP are inline. */
static void find_payload(const struct deriving *deriving)
{
	struct assembler *as = deriving->as;
	const label found = label_new(as);

	load(as, BPF_W, R0, STATE, word_at(KEY_L4PROTO));
	alu(as, BPF_MOV, R5, UDP_BYTES);
	jump_if(as, BPF_JEQ, R0, IPPROTO_UDP, found);
	jump_if(as, BPF_JNE, R0, IPPROTO_TCP, deriving->slow);
	point_at(deriving, R1, TCP_BYTES, deriving->slow);
	load(as, BPF_B, R5, R2, TCP_DOFF_BYTE);
	alu(as, BPF_RSH, R5, 4);
	alu(as, BPF_LSH, R5, 2);
	label_here(as, found);
	alu_reg(as, BPF_ADD, R1, R5);
}

/* Only a packet that is SCTP needs the search. */
static void find_chunk(const struct deriving *deriving)
{
	load(deriving->as, BPF_W, R0, STATE, word_at(KEY_L4PROTO));
	jump_if(deriving->as, BPF_JNE, R0, IPPROTO_SCTP, deriving->absent);
	jump(deriving->as, deriving->slow);
}

/* A packet's tunnel is parsed when its first field is read. Leaves the header's offset in R1. */
static void find_inner_header(const struct deriving *deriving)
{
	const uint8_t selector = deriving->routine->shape.selector;
	struct assembler *as = deriving->as;
	const label parsed = label_new(as);

	load(as, BPF_W, R0, STATE, PACKET_AT(tunnel));
	jump_if(as, BPF_JEQ, R0, selector_tunnel(selector), parsed);
	alu(as, BPF_MOV, R3, selector_tunnel(selector));
	call_on_machine(deriving->gen, RUN_TUNNEL);
	label_here(as, parsed);
	load(as, BPF_W, R1, STATE,
	     PACKET_AT(inner_offset) + selector_layer(selector) * (int)sizeof(uint32_t));
	jump_if(as, BPF_JEQ, R1, 0, deriving->absent);
	load(as, BPF_W, R4, STATE, PACKET_AT(length));
}

/* Leaves in R1 the offset of the origin header, and in R4 the end of its readable bytes. */
static void find_origin(const struct deriving *deriving)
{
	const enum origin origin = deriving->routine->shape.origin;
	struct assembler *as = deriving->as;

	if (origin == FROM_TUNNEL) {
		find_inner_header(deriving);
		return;
	}
	load(as, BPF_W, R4, STATE, PACKET_AT(length));
	if (origin == FROM_LINK) {
		alu(as, BPF_MOV, R1, 0);
	} else if (origin == FROM_NETWORK || origin == FROM_EXTENSION) {
		load(as, BPF_W, R1, STATE, PACKET_AT(network_offset));
	} else {
		load(as, BPF_W, R1, STATE, PACKET_AT(transport_offset));
		jump_if(as, BPF_JEQ, R1, 0, deriving->absent);
	}
	if (origin == FROM_EXTENSION)
		find_first_extension(deriving);
	else if (origin == FROM_TCP_OPTION)
		find_first_option(deriving);
	else if (origin == FROM_PAYLOAD)
		find_payload(deriving);
}

/* Loads the eight bytes that end with the wanted bits, as bits_before() does. */
static void load_bits(const struct deriving *deriving)
{
	struct generator *gen = deriving->gen;
	struct assembler *as = deriving->as;
	const uint32_t end_bits = deriving->routine->arg[ARG_OTHER];
	const bool is_known = !arg_varies(gen, ARG_OTHER) && end_bits <= NEAR_BITS_MAX;
	const bool at_start =
		is_known && deriving->routine->shape.origin == FROM_LINK && end_bits < 64;

	find_origin(deriving);
	if (is_known) {
		alu(as, BPF_ADD, R1, (int)howmany(end_bits, 8));
	} else {
		emit_arg(gen, R0, ARG_OTHER);
		alu(as, BPF_ADD, R0, 7);
		alu(as, BPF_RSH, R0, 3);
		alu_reg(as, BPF_ADD, R1, R0);
	}
	/* Without frags or trimming, the pointer check below makes this one redundant. */
	if (!is_known || gen->request->has_frags || gen->reads_trimmed ||
	    deriving->routine->shape.code == OP_EXISTS ||
	    deriving->routine->shape.origin == FROM_TCP_OPTION)
		jump_if_reg(as, BPF_JGT, R1, R4, deriving->absent);
	if (deriving->routine->shape.code == OP_EXISTS) {
		alu(as, BPF_MOV, R0, 1);
		return;
	}
	alu(as, at_start ? BPF_MOV : BPF_SUB, R1, at_start ? 0 : 8);
	point_at(deriving, R1, 8,
		 is_known && !gen->request->has_frags ? deriving->absent : deriving->slow);
	load(as, BPF_DW, R0, R2, 0);
	swap_big_endian(as, R0, 64);
	if (is_known) {
		alu(as, BPF_RSH, R0, (int)(-end_bits % (at_start ? 64 : 8)));
	} else {
		emit_arg(gen, R1, ARG_OTHER);
		alu(as, BPF_NEG, R1, 0);
		alu(as, BPF_AND, R1, 7);
		alu_reg(as, BPF_RSH, R0, R1);
	}
	emit_with_arg(gen, BPF_AND, R0, ARG_A);
}

static void find_packet_type(const struct deriving *deriving)
{
	struct assembler *as = deriving->as;
	const label known = label_new(as);

	alu(as, BPF_MOV, R1, 0);
	point_at(deriving, R1, ETH_ALEN, deriving->slow);
	load(as, BPF_B, R0, R2, 0);
	alu(as, BPF_AND, R0, 1);
	_Static_assert(PACKET_HOST == 0 && PACKET_BROADCAST == 1,
		       "the group bit tells these apart");
	jump_if(as, BPF_JEQ, R0, PACKET_HOST, known);
	load(as, BPF_W, R1, R2, 0);
	load(as, BPF_W, R2, R2, 2);
	alu_reg(as, BPF_AND, R1, R2);
	jump_if(as, BPF_JEQ | LOW32, R1, -1, known);
	alu(as, BPF_MOV, R0, PACKET_MULTICAST);
	label_here(as, known);
	emit_with_arg(deriving->gen, BPF_AND, R0, ARG_A);
}

static void derive_slowly(const struct deriving *deriving, label done)
{
	const struct routine_shape *shape = &deriving->routine->shape;
	const struct op op = { shape->code, shape->target, shape->origin, shape->selector };
	struct assembler *as = deriving->as;
	int32_t head;

	memcpy(&head, &op, sizeof(head));
	store(as, BPF_W, STATE, STATE_AT(machine.op), head);
	for (enum routine_arg arg = ARG_OTHER; arg <= ARG_B; arg++) {
		emit_arg(deriving->gen, R0, arg);
		store_reg(as, BPF_W, STATE, STATE_AT(machine.op) + arg * (int)sizeof(uint32_t), R0);
	}
	alu_reg(as, BPF_MOV, R1, CTX);
	sum(as, R2, STATE, STATE_AT(machine));
	call_runtime(as, RUN_DERIVE);
	alu_reg(as, BPF_MOV | LOW32, R1, R0);
	jump_if(as, BPF_JNE, R1, FINE, deriving->gen->fault);
	load(as, BPF_W, R0, STATE, word_at(shape->target));
	jump(as, done);
}

void emit_conntrack_word(struct generator *gen)
{
	struct assembler *as = gen->as;
	const label known = label_new(as);

	load(as, BPF_W, R0, STATE, PACKET_AT(conntrack));
	jump_if(as, BPF_JNE, R0, 0, known);
	store(as, BPF_W, STATE, STATE_AT(machine.conntrack_cache.is_used),
	      gen->root->caches_conntrack);
	alu_reg(as, BPF_MOV, R1, CTX);
	sum(as, R2, STATE, STATE_AT(machine));
	call_runtime(as, RUN_CONNTRACK);
	store_reg(as, BPF_W, STATE, PACKET_AT(conntrack), R0);
	alu(as, BPF_MOV, R1, REASON_NO_LOOKUP);
	jump_if(as, BPF_JEQ | LOW32, R0, 0, gen->fault);
	if (gen->root->has_notrack) {
		alu_reg(as, BPF_MOV, R1, CTX);
		sum(as, R2, STATE, STATE_AT(machine));
		call_runtime(as, RUN_TIGHTEN);
	}
	label_here(as, known);
}

static void find_conntrack(struct generator *gen)
{
	emit_conntrack_word(gen);
	emit_with_arg(gen, BPF_AND, R0, ARG_A);
}

/* Reads the coarse clock only when the jiffies change, since those are far cheaper to read. */
static void check_lease(struct generator *gen)
{
	struct assembler *as = gen->as;
	const label ticked = label_new(as), timed = label_new(as);
	const label named = label_new(as), known = label_new(as);

	call_helper(as, BPF_FUNC_jiffies64);
	load(as, BPF_DW, R1, STATE, STATE_AT(lease_jiffies));
	jump_if_reg(as, BPF_JNE, R0, R1, ticked);
	label_here(as, timed);
	emit_arg(gen, R3, ARG_A);
	load_address(as, R2, LINK_LEASE, 0);
	alu(as, BPF_MOV, R0, 0);
	load(as, BPF_W, R1, R2, offsetof(struct lease, copy[0]));
	jump_if_reg(as, BPF_JEQ | LOW32, R1, R3, named);
	load(as, BPF_W, R1, R2, offsetof(struct lease, copy[1]));
	jump_if_reg(as, BPF_JNE | LOW32, R1, R3, known);
	label_here(as, named);
	load(as, BPF_DW, R1, STATE, STATE_AT(lease_now_ns));
	load(as, BPF_DW, R2, R2, offsetof(struct lease, end_ns));
	jump_if_reg(as, BPF_JGE, R1, R2, known);
	alu(as, BPF_MOV, R0, 1);
	label_here(as, known);

	aside_begin(as, ticked);
	store_reg(as, BPF_DW, STATE, STATE_AT(lease_jiffies), R0);
	call_helper(as, BPF_FUNC_ktime_get_coarse_ns);
	store_reg(as, BPF_DW, STATE, STATE_AT(lease_now_ns), R0);
	jump(as, timed);
	aside_end(as);
}

static void xor_shifted(struct assembler *as, int bits)
{
	alu_reg(as, BPF_MOV, R1, R0);
	alu(as, BPF_RSH, R1, bits);
	alu_reg(as, BPF_XOR, R0, R1);
}

/* Computes random_value(). */
static void draw_random(struct generator *gen)
{
	struct assembler *as = gen->as;
	const label seeded = label_new(as), drawn = label_new(as);

	load(as, BPF_W, R0, STATE, PACKET_AT(seed));
	jump_if(as, BPF_JNE, R0, 0, seeded);
	call_helper(as, BPF_FUNC_get_prandom_u32);
	jump_if(as, BPF_JNE | LOW32, R0, 0, drawn);
	alu(as, BPF_MOV, R0, 1);
	label_here(as, drawn);
	store_reg(as, BPF_W, STATE, PACKET_AT(seed), R0);
	label_here(as, seeded);
	emit_arg(gen, R1, ARG_OTHER);
	alu_reg(as, BPF_XOR | LOW32, R0, R1);
	xor_shifted(as, 16);
	alu(as, BPF_MUL | LOW32, R0, (int32_t)RANDOM_FACTOR_1);
	xor_shifted(as, 13);
	alu(as, BPF_MUL | LOW32, R0, (int32_t)RANDOM_FACTOR_2);
	xor_shifted(as, 16);
	if (routine_of(gen)->shape.selector == RANDOM_MASKED) {
		emit_with_arg(gen, BPF_AND, R0, ARG_A);
		return;
	}
	emit_arg(gen, R1, ARG_A);
	alu_reg(as, BPF_MUL, R0, R1);
	alu(as, BPF_RSH, R0, 32);
	emit_with_arg(gen, BPF_ADD, R0, ARG_B);
}

static void mask_word(struct generator *gen)
{
	const struct routine *routine = routine_of(gen);

	if (!arg_varies(gen, ARG_A) && !routine->arg[ARG_A]) {
		emit_arg(gen, R0, ARG_B);
		return;
	}
	load(gen->as, BPF_W, R0, STATE, word_at(routine->shape.selector % KEY_WORDS));
	if (arg_varies(gen, ARG_A) || routine->arg[ARG_A] != UINT32_MAX)
		emit_with_arg(gen, BPF_AND, R0, ARG_A);
	emit_with_arg(gen, BPF_OR, R0, ARG_B);
}

/* The inline code reads the link header, and up to eight bytes before the network header. */
static void leave_bare_ip_to_runtime(const struct deriving *deriving)
{
	const struct routine_shape *shape = &deriving->routine->shape;

	if (!deriving->gen->root->has_bare_ip ||
	    (shape->code != OP_LOAD && shape->code != OP_EXISTS && shape->code != OP_PKTTYPE) ||
	    (shape->origin != FROM_LINK && shape->origin != FROM_NETWORK))
		return;
	load(deriving->as, BPF_W, R0, STATE, PACKET_AT(network_offset));
	jump_if(deriving->as, BPF_JEQ, R0, 0, deriving->slow);
}

void emit_derive(struct generator *gen)
{
	struct assembler *as = gen->as;
	const struct deriving deriving = { gen, as, routine_of(gen), label_new(as), label_new(as) };
	const label done = label_new(as);

	leave_bare_ip_to_runtime(&deriving);
	if (deriving.routine->shape.code == OP_MASK)
		mask_word(gen);
	else if (deriving.routine->shape.code == OP_PKTTYPE)
		find_packet_type(&deriving);
	else if (deriving.routine->shape.code == OP_RANDOM)
		draw_random(gen);
	else if (deriving.routine->shape.origin == FROM_SCTP_CHUNK)
		find_chunk(&deriving);
	else if (deriving.routine->shape.origin == FROM_LEASE)
		check_lease(gen);
	else if (deriving.routine->shape.code == OP_CONNTRACK)
		find_conntrack(gen);
	else if (deriving.routine->shape.origin == FROM_PADDING)
		jump(as, deriving.slow);
	else
		load_bits(&deriving);
	label_here(as, done);

	aside_begin(as, deriving.absent);
	emit_arg(gen, R0, ARG_B);
	jump(as, done);
	label_here(as, deriving.slow);
	derive_slowly(&deriving, done);
	aside_end(as);
}
