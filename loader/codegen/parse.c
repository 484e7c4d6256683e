/* Generates the packet parser. It handles complete, common frames inline, and reads only the fields
 * that the plan tests. Every other frame goes to key_fill() of bpf/general.h.
 *
 * R2 points at the frame, advanced past any VLAN tags and later to the transport header. R3 points
 * at the frame's end. R4 is the transport length according to the IP header, and R5 the
 * protocol. */
#include <arpa/inet.h>
#include <linux/if_ether.h>

#include "loader/codegen/generator.h"

#define TAG_BYTES 4
#define IPV4_BYTES 20
#define IPV6_BYTES 40
#define TCP_BYTES 20
#define TCP_FLAGS_BYTE 13
#define LEAST_TRANSPORT_BYTES 8
#define EXTENSION_BYTES 8
#define INLINE_EXTENSIONS_MAX 4

struct parser {
	struct generator *gen;
	struct assembler *as;
	const label *families;
	label slow, ipv4, ipv6;
};

void protocol_table_fill(struct protocol_facts *table)
{
	for (int protocol = 0; protocol < 256; protocol++)
		table[protocol] = (struct protocol_facts){
			LEAST_TRANSPORT_BYTES,
			.is_extension = protocol == IPPROTO_HOPOPTS ||
					protocol == IPPROTO_ROUTING ||
					protocol == IPPROTO_FRAGMENT || protocol == IPPROTO_DSTOPTS,
		};
	table[IPPROTO_TCP] = (struct protocol_facts){ TCP_BYTES, TCP_FLAGS_BYTE, UINT8_MAX };
}

#define FACT(member) ((int)offsetof(struct protocol_facts, member) - PROTOCOL_TABLE_BYTES)

/* Points R1 at the facts of the protocol. */
static void find_facts(const struct parser *parser)
{
	alu_reg(parser->as, BPF_MOV, R1, R5);
	alu(parser->as, BPF_LSH, R1, 2);
	alu_reg(parser->as, BPF_ADD, R1, DATA);
}

static bool wants(const struct parser *parser, unsigned int word)
{
	return parser->gen->words >> word & 1;
}

static void need_bytes(const struct parser *parser, int count)
{
	sum(parser->as, R0, R2, count);
	jump_if_reg(parser->as, BPF_JGT, R0, R3, parser->slow);
}

static void set_word(const struct parser *parser, unsigned int word, int32_t value)
{
	if (wants(parser, word))
		store(parser->as, BPF_W, STATE, word_at(word), value);
}

static void copy_field(const struct parser *parser, unsigned int word, int size, int offset)
{
	if (!wants(parser, word))
		return;
	load(parser->as, size, R0, R2, offset);
	if (size != BPF_B)
		swap_big_endian(parser->as, R0, size == BPF_H ? 16 : 32);
	store_reg(parser->as, BPF_W, STATE, word_at(word), R0);
}

static void keep_protocol(const struct parser *parser, unsigned int word)
{
	if (wants(parser, word))
		store_reg(parser->as, BPF_W, STATE, word_at(word), R5);
}

static void copy_dscp(const struct parser *parser, int shift)
{
	if (!wants(parser, KEY_DSCP))
		return;
	load(parser->as, BPF_H, R0, R2, ETH_HLEN);
	swap_big_endian(parser->as, R0, 16);
	alu(parser->as, BPF_RSH, R0, shift);
	alu(parser->as, BPF_AND, R0, 63);
	store_reg(parser->as, BPF_W, STATE, word_at(KEY_DSCP), R0);
}

/* The word is only ever tested together with TCP or ICMP, so other protocols may leave their first
 * byte in it. */
static void copy_detail(const struct parser *parser)
{
	struct assembler *as = parser->as;

	load(as, BPF_B, R0, R1, FACT(detail_offset));
	alu_reg(as, BPF_ADD, R2, R0);
	need_bytes(parser, 1);
	load(as, BPF_B, R4, R2, 0);
	load_address(as, R0, parser->gen->root_map, offsetof(struct root, program.tcp_class));
	alu_reg(as, BPF_ADD, R0, R4);
	load(as, BPF_B, R0, R0, 0);
	load(as, BPF_B, R1, R1, FACT(tcp_mask));
	alu_reg(as, BPF_XOR, R0, R4);
	alu_reg(as, BPF_AND, R0, R1);
	alu_reg(as, BPF_XOR, R0, R4);
	store_reg(as, BPF_W, STATE, word_at(KEY_L4_DETAIL), R0);
}

/* Whether the policy depends on where the IP packet ends. Ports are always read within the IP
 * length. */
static bool needs_ip_end(const struct parser *parser)
{
	const unsigned int wanted = parser->gen->root->program.trims;

	return wanted & TRIM_LENGTH || (wanted && parser->gen->reads_trimmed);
}

/* Expects in R4 the IP length, minus @uncounted bytes. Clobbers R0 and R1. */
static void find_ip_end(const struct parser *parser, int uncounted)
{
	struct assembler *as = parser->as;

	if (!needs_ip_end(parser))
		return;
	sum(as, R1, R4, uncounted);
	if (parser->gen->root->program.trims & TRIM_LENGTH)
		store_reg(as, BPF_W, STATE, word_at(KEY_LENGTH), R1);
	load(as, BPF_W, R0, STATE, PACKET_AT(network_offset));
	alu_reg(as, BPF_ADD, R1, R0);
	load(as, BPF_W, R0, STATE, PACKET_AT(length));
	jump_if_reg(as, BPF_JGT, R1, R0, parser->slow);
	if (parser->gen->reads_trimmed)
		store_reg(as, BPF_W, STATE, PACKET_AT(ip_end), R1);
}

/* key_fill() needs the frame's own length, so the packet is trimmed only after parsing. */
static void finish(const struct parser *parser, enum family family)
{
	if (needs_ip_end(parser) && parser->gen->reads_trimmed) {
		load(parser->as, BPF_W, R0, STATE, PACKET_AT(ip_end));
		store_reg(parser->as, BPF_W, STATE, PACKET_AT(length), R0);
	}
	jump(parser->as, parser->families[family]);
}

/* Expects the protocol's facts in R1. */
static void parse_transport(const struct parser *parser, enum family family)
{
	struct assembler *as = parser->as;

	keep_protocol(parser, KEY_L4PROTO);
	load(as, BPF_B, R0, R1, FACT(header_bytes));
	jump_if_reg(as, BPF_JSLT, R4, R0, parser->slow);
	alu_reg(as, BPF_ADD, R0, R2);
	jump_if_reg(as, BPF_JGT, R0, R3, parser->slow);
	if (wants(parser, KEY_SPORT) || wants(parser, KEY_DPORT))
		need_bytes(parser, LEAST_TRANSPORT_BYTES);
	if (parser->gen->needs_offsets) {
		load(as, BPF_W, R4, CTX, offsetof(struct xdp_md, data));
		alu_reg(as, BPF_MOV, R0, R2);
		alu_reg(as, BPF_SUB, R0, R4);
		store_reg(as, BPF_W, STATE, PACKET_AT(transport_offset), R0);
	}
	copy_field(parser, KEY_SPORT, BPF_H, 0);
	copy_field(parser, KEY_DPORT, BPF_H, 2);
	if (wants(parser, KEY_L4_DETAIL))
		copy_detail(parser);
	finish(parser, family);
}

static void parse_later_fragment(const struct parser *parser, enum family family)
{
	jump_if(parser->as, BPF_JSLT, R4, 0, parser->slow);
	jump_if_reg(parser->as, BPF_JGT, R2, R3, parser->slow);
	keep_protocol(parser, KEY_L4PROTO);
	set_word(parser, KEY_SPORT, ABSENT_PORT);
	set_word(parser, KEY_DPORT, ABSENT_PORT);
	set_word(parser, KEY_L4_DETAIL, ABSENT_BYTE);
	if (parser->gen->needs_offsets)
		store(parser->as, BPF_W, STATE, PACKET_AT(transport_offset), 0);
	finish(parser, family);
}

static void start_family(const struct parser *parser, enum family family)
{
	label_here(parser->as, family == FAMILY_IPV4 ? parser->ipv4 : parser->ipv6);
	set_word(parser, KEY_ETHERTYPE, family == FAMILY_IPV4 ? ETH_P_IP : ETH_P_IPV6);
	if (parser->gen->needs_offsets)
		store(parser->as, BPF_W, STATE, PACKET_AT(family), family);
}

static void parse_ipv4(const struct parser *parser)
{
	struct assembler *as = parser->as;
	const label options = label_new(as), payload = label_new(as), later = label_new(as);

	start_family(parser, FAMILY_IPV4);
	copy_dscp(parser, 2);
	copy_field(parser, KEY_TTL, BPF_B, ETH_HLEN + 8);
	copy_field(parser, KEY_SADDR, BPF_W, ETH_HLEN + 12);
	copy_field(parser, KEY_DADDR, BPF_W, ETH_HLEN + 16);
	load(as, BPF_B, R5, R2, ETH_HLEN + 9);
	keep_protocol(parser, KEY_NEXTHDR);
	load(as, BPF_H, R4, R2, ETH_HLEN + 2);
	swap_big_endian(as, R4, 16);
	find_ip_end(parser, 0);
	load(as, BPF_B, R0, R2, ETH_HLEN);
	load(as, BPF_H, R1, R2, ETH_HLEN + 6);
	alu(as, BPF_SUB, R4, IPV4_BYTES);
	alu(as, BPF_ADD, R2, ETH_HLEN + IPV4_BYTES);
	jump_if(as, BPF_JNE, R0, 0x45, options);
	label_here(as, payload);
	jump_if(as, BPF_JSET, R1, htons(0x1fff), later);
	find_facts(parser);
	parse_transport(parser, FAMILY_IPV4);

	aside_begin(as, options);
	alu(as, BPF_SUB, R0, 0x45);
	jump_if(as, BPF_JGT, R0, 10, parser->slow);
	alu(as, BPF_LSH, R0, 2);
	alu_reg(as, BPF_SUB, R4, R0);
	alu_reg(as, BPF_ADD, R2, R0);
	jump(as, payload);
	label_here(as, later);
	parse_later_fragment(parser, FAMILY_IPV4);
	aside_end(as);
}

/* Passes the offset in R2 through memory, so that the verifier forgets which path computed it. */
static void reset_verifier_bounds(const struct parser *parser)
{
	struct assembler *as = parser->as;

	load(as, BPF_W, R0, CTX, offsetof(struct xdp_md, data));
	alu_reg(as, BPF_SUB, R2, R0);
	store_reg(as, BPF_W, STATE, PACKET_AT(cursor), R2);
	load(as, BPF_W, R2, STATE, PACKET_AT(cursor));
	jump_if(as, BPF_JGT, R2, INT16_MAX, parser->slow);
	alu_reg(as, BPF_ADD, R2, R0);
}

/* Steps over one header, and leaves the facts of the next in R1. */
static void parse_extension(const struct parser *parser, label later)
{
	struct assembler *as = parser->as;
	const label passed = label_new(as), fragment = label_new(as);

	need_bytes(parser, EXTENSION_BYTES);
	alu_reg(as, BPF_MOV, R1, R5);
	load(as, BPF_B, R5, R2, 0);
	alu(as, BPF_SUB, R4, EXTENSION_BYTES);
	alu(as, BPF_ADD, R2, EXTENSION_BYTES);
	jump_if(as, BPF_JEQ, R1, IPPROTO_FRAGMENT, fragment);
	load(as, BPF_B, R0, R2, 1 - EXTENSION_BYTES);
	alu(as, BPF_LSH, R0, 3);
	alu_reg(as, BPF_SUB, R4, R0);
	alu_reg(as, BPF_ADD, R2, R0);
	reset_verifier_bounds(parser);
	jump(as, passed);
	label_here(as, fragment);
	load(as, BPF_H, R0, R2, 2 - EXTENSION_BYTES);
	jump_if(as, BPF_JSET, R0, htons(0xfff8), later);
	reset_verifier_bounds(parser);
	label_here(as, passed);
	find_facts(parser);
	load(as, BPF_B, R0, R1, FACT(is_extension));
}

static void parse_ipv6(const struct parser *parser)
{
	struct assembler *as = parser->as;
	const label extensions = label_new(as), payload = label_new(as), later = label_new(as);

	start_family(parser, FAMILY_IPV6);
	need_bytes(parser, ETH_HLEN + IPV6_BYTES);
	load(as, BPF_B, R0, R2, ETH_HLEN);
	alu(as, BPF_RSH, R0, 4);
	jump_if(as, BPF_JNE, R0, 6, parser->slow);
	copy_dscp(parser, 6);
	copy_field(parser, KEY_TTL, BPF_B, ETH_HLEN + 7);
	for (int word = 0; word < 8; word++)
		copy_field(parser, KEY_SADDR + word, BPF_W, ETH_HLEN + 8 + 4 * word);
	load(as, BPF_B, R5, R2, ETH_HLEN + 6);
	keep_protocol(parser, KEY_NEXTHDR);
	load(as, BPF_H, R4, R2, ETH_HLEN + 4);
	swap_big_endian(as, R4, 16);
	find_ip_end(parser, IPV6_BYTES);
	alu(as, BPF_ADD, R2, ETH_HLEN + IPV6_BYTES);
	find_facts(parser);
	load(as, BPF_B, R0, R1, FACT(is_extension));
	jump_if(as, BPF_JNE, R0, 0, extensions);
	label_here(as, payload);
	parse_transport(parser, FAMILY_IPV6);

	aside_begin(as, extensions);
	for (int i = 0; i < INLINE_EXTENSIONS_MAX; i++) {
		parse_extension(parser, later);
		jump_if(as, BPF_JEQ, R0, 0, payload);
	}
	jump(as, parser->slow);
	label_here(as, later);
	find_facts(parser);
	load(as, BPF_B, R0, R1, FACT(is_extension));
	jump_if(as, BPF_JNE, R0, 0, parser->slow);
	jump_if(as, BPF_JEQ, R5, IPPROTO_AH, parser->slow);
	parse_later_fragment(parser, FAMILY_IPV6);
	aside_end(as);
}

/* If the frame is not IPv4, leaves its EtherType in R1. */
static void branch_on_ethertype(const struct parser *parser, label not_ipv4)
{
	need_bytes(parser, ETH_HLEN + IPV4_BYTES);
	load(parser->as, BPF_H, R1, R2, offsetof(struct ethhdr, h_proto));
	jump_if(parser->as, BPF_JNE, R1, htons(ETH_P_IP), not_ipv4);
	jump(parser->as, parser->ipv4);
}

static void jump_unless_tag(const struct parser *parser, label target)
{
	const label tag = label_new(parser->as);

	jump_if(parser->as, BPF_JEQ, R1, htons(ETH_P_8021Q), tag);
	jump_if(parser->as, BPF_JNE, R1, htons(ETH_P_8021AD), target);
	label_here(parser->as, tag);
}

/* Expects the counted length in R4, and subtracts the outer tag from it. */
static void parse_tags(const struct parser *parser)
{
	struct assembler *as = parser->as;
	const label behind = label_new(as), not_ipv4 = label_new(as);

	jump_unless_tag(parser, parser->slow);
	alu(as, BPF_SUB, R4, TAG_BYTES);
	store_reg(as, BPF_W, STATE, word_at(KEY_LENGTH), R4);
	store(as, BPF_W, STATE, PACKET_AT(network_offset), ETH_HLEN + TAG_BYTES);
	load(as, BPF_H, R1, R2, offsetof(struct ethhdr, h_proto) + TAG_BYTES);
	jump_unless_tag(parser, behind);
	store(as, BPF_W, STATE, PACKET_AT(network_offset), ETH_HLEN + 2 * TAG_BYTES);
	label_here(as, behind);
	load(as, BPF_W, R1, STATE, PACKET_AT(network_offset));
	alu(as, BPF_SUB, R1, ETH_HLEN);
	alu(as, BPF_AND, R1, 3 * TAG_BYTES);
	alu_reg(as, BPF_ADD, R2, R1);
	branch_on_ethertype(parser, not_ipv4);
	label_here(as, not_ipv4);
	jump_if(as, BPF_JEQ, R1, htons(ETH_P_IPV6), parser->ipv6);
	jump(as, parser->slow);
}

static void find_interface(const struct parser *parser)
{
	struct assembler *as = parser->as;

	load(as, BPF_W, R1, CTX, offsetof(struct xdp_md, ingress_ifindex));
	jump_if(as, BPF_JGE, R1, IIF_DIRECT, parser->slow);
	alu_reg(as, BPF_ADD, R1, R1);
	load_address(as, R0, parser->gen->root_map, offsetof(struct root, iif));
	alu_reg(as, BPF_ADD, R0, R1);
	load(as, BPF_H, R0, R0, 0);
	jump_if(as, BPF_JGE, R0, IIF_UNCOVERED, parser->slow);
	if (wants(parser, KEY_IIF))
		store_reg(as, BPF_W, STATE, word_at(KEY_IIF), R0);
}

void emit_key_fill(struct generator *gen)
{
	alu_reg(gen->as, BPF_MOV, R1, CTX);
	load_address(gen->as, R2, gen->root_map, 0);
	sum(gen->as, R3, STATE, STATE_AT(machine));
	load(gen->as, BPF_W, R4, STATE, PACKET_AT(length));
	call_runtime(gen->as, RUN_KEY_FILL);
}

static void parse_slowly(const struct parser *parser, label unjudged)
{
	struct assembler *as = parser->as;

	emit_key_fill(parser->gen);
	alu_reg(as, BPF_MOV | LOW32, R1, R0);
	jump_if(as, BPF_JNE, R1, FINE, unjudged);
	load(as, BPF_W, R1, STATE, PACKET_AT(family));
	jump_if(as, BPF_JEQ, R1, FAMILY_IPV4, parser->families[FAMILY_IPV4]);
	jump_if(as, BPF_JEQ, R1, FAMILY_IPV6, parser->families[FAMILY_IPV6]);
	jump(as, parser->families[FAMILY_OTHER]);
}

void emit_parser(struct generator *gen, const label *families, label unjudged)
{
	struct assembler *as = gen->as;
	const struct parser parser = { gen,	      as,	    families, label_new(as),
				       label_new(as), label_new(as) };
	const label not_ipv4 = label_new(as), tags = label_new(as);

	if (gen->request->has_frags) {
		alu_reg(as, BPF_MOV, R1, CTX);
		call_helper(as, BPF_FUNC_xdp_get_buff_len);
	}
	load(as, BPF_W, R2, CTX, offsetof(struct xdp_md, data));
	load(as, BPF_W, R3, CTX, offsetof(struct xdp_md, data_end));
	alu_reg(as, BPF_MOV, R4, gen->request->has_frags ? R0 : R3);
	if (!gen->request->has_frags)
		alu_reg(as, BPF_SUB, R4, R2);
	store_reg(as, BPF_W, STATE, PACKET_AT(length), R4);
	alu(as, BPF_SUB, R4, ETH_HLEN);
	store_reg(as, BPF_W, STATE, word_at(KEY_LENGTH), R4);
	if (gen->needs_offsets || needs_ip_end(&parser))
		store(as, BPF_W, STATE, PACKET_AT(network_offset), ETH_HLEN);
	if (gen->image->summary->flags & IMAGE_TUNNELS)
		store(as, BPF_W, STATE, PACKET_AT(tunnel), TUNNEL_NONE);
	find_interface(&parser);
	branch_on_ethertype(&parser, not_ipv4);
	parse_ipv4(&parser);

	aside_begin(as, not_ipv4);
	jump_if(as, BPF_JNE, R1, htons(ETH_P_IPV6), tags);
	parse_ipv6(&parser);
	label_here(as, tags);
	parse_tags(&parser);
	label_here(as, parser.slow);
	parse_slowly(&parser, unjudged);
	aside_end(as);
}
