#include "tests/support/oracle/flow_oracle.h"

#include <arpa/inet.h>

#include "tests/support/harness/chance.h"

enum {
	DST = 1,
	SRC,
	PROTO,
	PORT,
	DPORT,
	SPORT,
	TYPE,
	CODE,
	FLAGS,
	LENGTH,
	DSCP,
	FRAGMENT,
	LABEL
};
enum {
	END = 0x80,
	AND = 0x40,
	LT = 4,
	GT = 2,
	EQ = 1,
	NOT = 2,
	MATCH = 1
};

/* A prefix is kept as its length, its offset and 16 bytes of address. */
enum {
	AT_LENGTH,
	AT_OFFSET,
	AT_ADDRESS,
	PREFIX_BYTES = AT_ADDRESS + 16
};

static bool bit_at(const uint8_t *bytes, unsigned int index)
{
	return bytes[index / 8] >> (7 - index % 8) & 1;
}

static void put(uint8_t *at, size_t size, uint32_t value)
{
	for (; size--; value >>= 8)
		at[size] = value;
}

static size_t value_size(const uint8_t *op)
{
	return 1u << (*op >> 4 & 3);
}

static uint32_t value_of(const uint8_t *op)
{
	uint32_t value = 0;

	for (size_t i = 1; i <= value_size(op); i++)
		value = value << 8 | op[i];
	return value;
}

#define for_each_op(op, component)                                                                \
	for (const uint8_t *op = (component)->bytes; op < (component)->bytes + (component)->size; \
	     op += 1 + value_size(op))

static void address_random(uint8_t address[16], bool ipv6)
{
	memset(address, 0, 16);
	address[0] = ONE_OF(10, 10, 10, 138);
	address[ipv6 ? 8 : 2] = ONE_OF(0, 0, 0x81);
	address[ipv6 ? 15 : 3] = ONE_OF(0, 1);
}

/* Few values, at the ends of fields and past them, so that routes and packets meet. */
static uint32_t value_random(int type, bool ipv6)
{
	switch (type) {
	case PROTO:
		return ONE_OF(6, 6, 17, ipv6 ? 58 : 1, ipv6 ? 1 : 58, 132, 255);
	case TYPE:
	case CODE:
		return ONE_OF(0, 1, 2, 255, 256);
	case FLAGS:
		return ONE_OF(0, 2, 0x10, 0x12, 0x3f, 0x80, 0x100, 0x902);
	case LENGTH:
		return ONE_OF(0, 39, 100, 101, 140, 255, 256, 65535, 70000);
	case DSCP:
		return ONE_OF(0, 1, 2, 3, 63);
	case FRAGMENT:
		return (one_in(2) ? 1u << random_below(4) : random_below(16)) & (ipv6 ? 0xe : 0xf);
	case LABEL:
		return ONE_OF(0, 1, 65536, 0xfffff, 0xffffffff);
	default:
		return ONE_OF(0, 1, 53, 255, 256, 65535);
	}
}

static void prefix_random(struct wire_component *prefix, bool ipv6)
{
	const unsigned int length =
		ipv6 ? ONE_OF(0, 1, 8, 65, 72, 127, 128) : ONE_OF(0, 1, 8, 17, 32);
	const unsigned int offset =
		ipv6 && length && one_in(3) ? ONE_OF(1, 64, 65, 120) % length : 0;
	uint8_t address[16];

	address_random(address, ipv6);
	*prefix = (struct wire_component){ { length, offset }, PREFIX_BYTES };
	for (unsigned int i = offset; i < length; i++)
		prefix->bytes[AT_ADDRESS + i / 8] |= bit_at(address, i) << (7 - i % 8);
}

static void ops_random(struct wire_component *component, int type, bool ipv6)
{
	for (size_t left = ONE_OF(1, 1, 2, 2, 3, 4); left--;) {
		const uint32_t value = value_random(type, ipv6);
		const unsigned int size = type == LABEL || value >> 16 ? 2 : value > 255;
		uint8_t *op = &component->bytes[component->size];

		*op = random_below(type == FLAGS || type == FRAGMENT ? 4 : 8);
		/* BIRD shows these like a twin that means the same, so their order is unknown. */
		if ((type == FLAGS || type == FRAGMENT) && !value)
			*op &= NOT;
		if (type == FRAGMENT && !(value & (value - 1)) && *op == (NOT | MATCH))
			*op = NOT;
		*op |= size << 4 | (left ? 0 : END) | (component->size && one_in(2) ? AND : 0);
		put(op + 1, value_size(op), value);
		component->size += 1 + value_size(op);
	}
}

struct wire_route wire_route_random(void)
{
	struct wire_route route = {
		.ipv6 = one_in(2),
		.discards = one_in(4),
		.goes_on = one_in(2),
		.redirects = one_in(20),
		.mark = one_in(2) ? (int)random_below(WIRE_DSCPS) : -1,
		.tokens = one_in(3) ? 1 + (int)random_below(8) : -1,
	};

	for (size_t left = ONE_OF(1, 1, 2, 2, 3, 5); left--;) {
		const int type =
			one_in(4) ? DST : 1 + (int)random_below(route.ipv6 ? LABEL : FRAGMENT);

		if (type <= SRC)
			prefix_random(&route.components[type], route.ipv6);
		else if (!route.components[type].size)
			ops_random(&route.components[type], type, route.ipv6);
	}
	return route;
}

static void prefix_show(struct text *out, const uint8_t *prefix, bool ipv6)
{
	char address[INET6_ADDRSTRLEN];

	inet_ntop(ipv6 ? AF_INET6 : AF_INET, prefix + AT_ADDRESS, address, sizeof(address));
	text_printf(out, "%s/%u", address, prefix[AT_LENGTH]);
	if (prefix[AT_OFFSET])
		text_printf(out, " offset %u", prefix[AT_OFFSET]);
}

static void bitmask_show(struct text *out, const uint8_t *op, int type)
{
	static const char *const names[16] = {
		[1] = "dont", [2] = "is", [4] = "first", [8] = "last"
	};
	const uint32_t value = value_of(op);

	text_add(out, !(*op & NOT) == !(*op & MATCH) ? "!" : "");
	if (type == FRAGMENT && names[value])
		text_printf(out, "%s%s_fragment", *op & MATCH ? "" : "!", names[value]);
	else
		text_printf(out, "0x%x/0x%x", *op & MATCH ? value : 0, value);
}

static void ops_show(struct text *out, const struct wire_component *component, int type)
{
	static const char *const signs[] = {
		"false ", "", "> ", ">= ", "< ", "<= ", "!= ", "true "
	};
	const bool bitmask = type == FLAGS || type == FRAGMENT;

	for_each_op(op, component)
	{
		const uint8_t *next = op + 1 + value_size(op);

		if (op != component->bytes)
			text_add(out, *op & AND			  ? " && " :
				      !bitmask && (*op & 7) == EQ ? "," :
								    " || ");
		if (bitmask) {
			bitmask_show(out, op, type);
		} else if ((*op & (END | AND | 7)) == (GT | EQ) &&
			   (*next & (AND | 7)) == (AND | LT | EQ)) {
			text_printf(out, "%u..%u", value_of(op), value_of(next));
			op = next;
		} else {
			text_printf(out, "%s%u", signs[*op & 7], value_of(op));
		}
	}
}

static void actions_show(struct text *out, const struct wire_route *route)
{
	const float rate = (float)route->tokens;
	uint32_t rate_bits;

	memcpy(&rate_bits, &rate, sizeof(rate_bits));
	text_add(out, "1012-\tBGP.ext_community: (rt, 64512, 1)");
	if (route->discards)
		text_add(out, " (generic, 0x8006fc00, 0x0)");
	if (route->tokens >= 0)
		text_printf(out, " (generic, 0x800c0000, %#x)", rate_bits);
	if (route->mark >= 0)
		text_printf(out, "\n \t\t(generic, 0x80090000, 0x%x)", route->mark);
	if (route->goes_on)
		text_add(out, " (generic, 0x80070000, 0x1)");
	text_add(out, route->redirects ? " (generic, 0x8008fc00, 0x1)\n" : "\n");
}

void wire_route_show(struct text *out, const struct wire_route *route)
{
	static const char *const names[] = { "",	  "dst",       "src",	 "proto",
					     "port",	  "dport",     "sport",	 "icmp type",
					     "icmp code", "tcp flags", "length", "dscp",
					     "fragment",  "label" };

	text_printf(out, "1007-flow%d { ", route->ipv6 ? 6 : 4);
	for (int type = DST; type < WIRE_TYPES; type++) {
		if (!route->components[type].size)
			continue;
		text_printf(out, "%s ", type == PROTO && route->ipv6 ? "next header" : names[type]);
		if (type <= SRC)
			prefix_show(out, route->components[type].bytes, route->ipv6);
		else
			ops_show(out, &route->components[type], type);
		text_add(out, "; ");
	}
	text_add(out, "}  [peer 09:14:07.201] * (100) [i]\n1008-\tType: BGP univ\n");
	actions_show(out, route);
}

static int prefix_compare(const uint8_t *a, const uint8_t *b)
{
	if (a[AT_OFFSET] != b[AT_OFFSET])
		return a[AT_OFFSET] - b[AT_OFFSET];
	for (unsigned int i = 0; i < a[AT_LENGTH] && i < b[AT_LENGTH]; i++)
		if (bit_at(a + AT_ADDRESS, i) != bit_at(b + AT_ADDRESS, i))
			return memcmp(a + AT_ADDRESS, b + AT_ADDRESS, 16);
	return b[AT_LENGTH] - a[AT_LENGTH];
}

int wire_route_compare(const void *left, const void *right)
{
	const struct wire_route *a = left, *b = right;
	int order = a->ipv6 - b->ipv6;

	for (int type = DST; !order && type < WIRE_TYPES; type++) {
		const struct wire_component *x = &a->components[type], *y = &b->components[type];

		if (type <= SRC && x->size && y->size)
			order = prefix_compare(x->bytes, y->bytes);
		else
			order = memcmp(x->bytes, y->bytes, MIN(x->size, y->size)) ?:
					(int)y->size - (int)x->size;
	}
	return order;
}

static uint32_t near_value(int type, bool ipv6, uint32_t mask)
{
	return (value_random(type, ipv6) + ONE_OF(0, 0, 1, -1)) & mask;
}

struct wire_packet wire_packet_random(void)
{
	const bool ipv6 = one_in(2), fragment = one_in(3);
	struct wire_packet packet = {
		.ipv6 = ipv6,
		.has_fragment_header = ipv6 && fragment,
		.dont_fragment = !ipv6 && one_in(2),
		.more_fragments = fragment && one_in(2),
		.offset = fragment ? ONE_OF(0, 0, 1, 0x1fff) : 0,
		.protocol = value_random(PROTO, ipv6),
		.sport = near_value(PORT, ipv6, 0xffff),
		.dport = near_value(PORT, ipv6, 0xffff),
		.icmp_type = near_value(TYPE, ipv6, 0xff),
		.icmp_code = near_value(CODE, ipv6, 0xff),
		.tcp_flags = one_in(2) ? value_random(FLAGS, ipv6) : random_below(0x1000),
		.length = ONE_OF(99, 100, 101, 102, 139, 140, 141, 255, 256, 257),
		.dscp = random_below(WIRE_DSCPS),
		.label = near_value(LABEL, ipv6, 0xfffff),
	};

	address_random(packet.address[0], ipv6);
	address_random(packet.address[1], ipv6);
	return packet;
}

static bool is_icmp(const struct wire_packet *packet)
{
	return packet->protocol == (packet->ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP);
}

/* These return where the transport header goes. */
static uint8_t *ipv4_build(const struct wire_packet *packet, uint8_t *ip)
{
	put(ip, 4, 0x45u << 24 | packet->dscp << 18 | packet->length);
	put(ip + 6, 2, packet->dont_fragment << 14 | packet->more_fragments << 13 | packet->offset);
	ip[9] = packet->protocol;
	memcpy(ip + 12, packet->address[1], 4);
	memcpy(ip + 16, packet->address[0], 4);
	return ip + 20;
}

static uint8_t *ipv6_build(const struct wire_packet *packet, uint8_t *ip)
{
	put(ip, 4, 6u << 28 | packet->dscp << 22 | packet->label);
	put(ip + 4, 2, packet->length - 40);
	ip[6] = packet->has_fragment_header ? IPPROTO_FRAGMENT : packet->protocol;
	memcpy(ip + 8, packet->address[1], 16);
	memcpy(ip + 24, packet->address[0], 16);
	if (!packet->has_fragment_header)
		return ip + 40;
	put(ip + 40, 4, packet->protocol << 24 | packet->offset << 3 | packet->more_fragments);
	return ip + 48;
}

size_t wire_packet_build(const struct wire_packet *packet, uint8_t frame[WIRE_FRAME_MAX])
{
	uint8_t *transport;

	memset(frame, 0, WIRE_FRAME_MAX);
	put(frame + 12, 2, packet->ipv6 ? 0x86dd : 0x0800);
	transport = packet->ipv6 ? ipv6_build(packet, frame + 14) : ipv4_build(packet, frame + 14);
	put(transport, 4, packet->sport << 16 | packet->dport);
	if (is_icmp(packet))
		put(transport, 2, packet->icmp_type << 8 | packet->icmp_code);
	put(transport + 12, 2, 5 << 12 | packet->tcp_flags);
	return 14 + packet->length;
}

static bool ops_hold(const struct wire_component *component, uint32_t data, bool bitmask)
{
	bool earlier = false, run = false;

	for_each_op(op, component)
	{
		const uint32_t value = value_of(op);
		bool holds = (*op & LT && data < value) || (*op & GT && data > value) ||
			     (*op & EQ && data == value);

		if (bitmask)
			holds = (*op & MATCH ? (data & value) == value : !!(data & value)) ^
				!!(*op & NOT);
		earlier |= run && !(*op & AND);
		run = *op & AND ? run && holds : holds;
	}
	return earlier || run;
}

static bool component_holds(const struct wire_component *c, int type, const struct wire_packet *p)
{
	const bool first = !p->offset, tcp = first && p->protocol == IPPROTO_TCP;
	const bool ports = tcp || (first && p->protocol == IPPROTO_UDP);
	const uint32_t plain[WIRE_TYPES] = {
		[PROTO] = p->protocol, [LENGTH] = p->length, [DSCP] = p->dscp, [LABEL] = p->label
	};

	switch (type) {
	case DST:
	case SRC:
		for (unsigned int i = c->bytes[AT_OFFSET]; i < c->bytes[AT_LENGTH]; i++)
			if (bit_at(c->bytes + AT_ADDRESS, i) != bit_at(p->address[type - DST], i))
				return false;
		return true;
	case PORT:
		return ports && (ops_hold(c, p->dport, false) || ops_hold(c, p->sport, false));
	case DPORT:
	case SPORT:
		return ports && ops_hold(c, type == DPORT ? p->dport : p->sport, false);
	case TYPE:
	case CODE:
		return first && is_icmp(p) &&
		       ops_hold(c, type == TYPE ? p->icmp_type : p->icmp_code, false);
	case FLAGS:
		return tcp && ops_hold(c, p->tcp_flags, true);
	case FRAGMENT:
		return ops_hold(c,
				p->dont_fragment | !first << 1 | (first && p->more_fragments) << 2 |
					(!first && !p->more_fragments) << 3,
				true);
	default:
		return ops_hold(c, plain[type], false);
	}
}

static bool route_holds(const struct wire_route *route, const struct wire_packet *packet)
{
	for (int type = DST; type < WIRE_TYPES; type++)
		if (route->components[type].size &&
		    !component_holds(&route->components[type], type, packet))
			return false;
	return route->ipv6 == packet->ipv6;
}

int wire_routes_apply(struct wire_route *routes, size_t count, const struct wire_packet *packet)
{
	int mark = -1;

	for (struct wire_route *route = routes; route < routes + count; route++) {
		if (route->redirects || !route_holds(route, packet))
			continue;
		if (route->discards || !route->tokens)
			return -1;
		route->tokens -= route->tokens > 0;
		mark = mark < 0 ? route->mark : mark;
		if (!route->goes_on)
			break;
	}
	return mark < 0 ? (int)packet->dscp : mark;
}
