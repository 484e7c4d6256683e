#include "tests/support/generate/every_field.h"

#include <linux/if_ether.h>
#include <netinet/in.h>

#include "compiler/model/field.h"
#include "tests/support/harness/chance.h"

static const struct sample {
	const char *name;
	unsigned int bits;
} completed[] = {
	{ "@ih,0,8", 8 },
	{ "@ih,35,3", 3 },
	{ "@ih,32,32", 32 },
	{ "@ih,64,128", 128 },
	{ "@ih,2000,16", 16 },
	{ "@th,2200,32", 32 },
	{ "@nh,2400,8", 8 },
	{ "tcp option 6", 1 },
	{ "tcp option @6,8,8", 8 },
	{ "tcp option @2,16,8", 8 },
	{ "tcp option @6,24,32", 32 },
	{ "tcp option maxseg length", 8 },
	{ "tcp option sack length", 8 },
	{ "sctp chunk data", 1 },
	{ "sctp chunk init-ack", 1 },
	{ "sctp chunk forward-tsn", 1 },
	{ "sctp chunk asconf type", 8 },
	{ "sctp chunk init flags", 8 },
	{ "sctp chunk sack length", 5 },
	{ "srh sid[1]", 0 },
	{ "srh sid[2]", 0 },
};

static struct text *add_line(struct ruleset *ruleset, bool optional)
{
	CHECK(ruleset->count < RULESET_LINES_MAX);
	ruleset->lines[ruleset->count] = (struct ruleset_line){ .optional = optional };
	return &ruleset->lines[ruleset->count++].text;
}

static void open_chain(struct ruleset *ruleset)
{
	ruleset->hook = WIRE_INGRESS;
	ruleset->most_bases = 1;
	text_printf(add_line(ruleset, false),
		    "table netdev t~ { chain c0_~ { type filter hook ingress device %s priority 0;",
		    wire_inlets[0]);
}

static void add_counter(struct ruleset *ruleset, const char *match, const char *values)
{
	const size_t number = ruleset->count;

	text_printf(add_line(ruleset, true), "%s %s counter comment \"r%zu\"", match, values,
		    number);
}

void ruleset_of_counters(struct ruleset *ruleset, const char *const *matches, size_t count)
{
	open_chain(ruleset);
	for (size_t i = 0; i < count; i++)
		add_counter(ruleset, matches[i], "");
	text_add(add_line(ruleset, false), "}; }");
}

/* Two rules, for the upper and the lower half of the values. An IPv6 address has no @bits. */
static void add_halves(struct ruleset *ruleset, const char *name, unsigned int bits, bool presence)
{
	char half[48] = "8000::", values[64];

	if (presence) {
		add_counter(ruleset, name, "exists");
		add_counter(ruleset, name, "missing");
		return;
	}
	if (bits)
		snprintf(half, sizeof(half), "0x%x%.*s", 1u << (bits - 1) % 4, (bits - 1) / 4,
			 "00000000000000000000000000000000");
	for (int below = 0; below <= 1; below++) {
		snprintf(values, sizeof(values), "%s %s", below ? "<" : ">=", half);
		add_counter(ruleset, name, values);
	}
}

void every_field_rules(struct ruleset *ruleset)
{
	open_chain(ruleset);
	for (enum field_id id = 0; id < FIELD_RAW_LL; id++) {
		const struct field *field = &fields[id];
		char name[80];

		/* nft 1.0.6 lacks the headers of tunnels, which have tests of their own. */
		if (field->base <= BASE_NETWORK || !strcmp(field->header, "gre") ||
		    !strcmp(field->header, "vxlan") || !strcmp(field->header, "geneve"))
			continue;
		snprintf(name, sizeof(name), "%s %s", field->header, field->name);
		add_halves(ruleset, name, field->type == TYPE_IPV6_ADDR ? 0 : field->width_bits,
			   field->type == TYPE_BOOLEAN);
	}
	for (size_t i = 0; i < ARRAY_SIZE(completed); i++)
		add_halves(ruleset, completed[i].name, completed[i].bits, completed[i].bits == 1);
	text_add(add_line(ruleset, false), "}; }");
}

static void put_16(uint8_t *at, size_t value)
{
	at[0] = value >> 8;
	at[1] = value;
}

/* Some options are too short for their fields, and the last may overrun the header. */
static void shape_tcp(uint8_t *tcp)
{
	const size_t words = one_in(2) ? 15 : random_below(16);

	tcp[12] = words << 4 | (tcp[12] & 0xf);
	for (size_t at = 20; at < 4 * words;) {
		tcp[at] = ONE_OF(0, 1, 2, 3, 4, 5, 5, 6, 8, 19, 30, 34);
		if (tcp[at] > 1)
			tcp[at + 1] =
				tcp[at] == 5 && one_in(2) ? 34 : ONE_OF(0, 2, 3, 4, 10, 10, 18);
		at += tcp[at] > 1 ? tcp[at + 1] ?: 1 : 1;
	}
}

/* Some packets have dozens of small chunks, and the last may overrun the frame. */
static void shape_chunks(uint8_t *at, const uint8_t *end)
{
	for (int fillers = one_in(4) ? 50 : 0; at + 4 <= end; fillers--) {
		const size_t length = fillers > 0 ? 4 :
				      one_in(40)  ? 0 :
						    ONE_OF(1, 4, 7, 20, 21, 33);

		at[0] = fillers > 0 ? 4 : ONE_OF(0, 1, 2, 3, 7, 12, 13, 128, 192, 193);
		put_16(at + 2, length);
		at += roundup(length ?: 4, 4);
	}
}

/* Returns the length of the headers. */
static size_t shape_ipv6(uint8_t *ip, uint8_t protocol, size_t length)
{
	uint8_t *next = ip + 6;
	size_t at = 40;

	ip[0] = 0x60;
	put_16(ip + 4, length - at);
	for (size_t count = random_below(3); count; count--) {
		*next = ONE_OF(IPPROTO_HOPOPTS, IPPROTO_ROUTING, IPPROTO_DSTOPTS, IPPROTO_FRAGMENT);
		if (*next == IPPROTO_FRAGMENT)
			put_16(ip + at + 2, ip[at + 3] & 7);
		else
			ip[at + 1] = random_below(5);
		const size_t size = *next == IPPROTO_FRAGMENT ? 8 : 8 + 8 * (size_t)ip[at + 1];

		next = ip + at;
		at += size;
	}
	*next = protocol;
	return at;
}

static size_t shape_ipv4(uint8_t *ip, uint8_t protocol, size_t length)
{
	ip[0] = ONE_OF(0x45, 0x45, 0x46, 0x4f);
	put_16(ip + 2, length);
	put_16(ip + 6, 0);
	ip[9] = protocol;
	return 4 * (size_t)(ip[0] & 0xf);
}

void every_field_frame(struct wire_frame *frame, bool tunnels)
{
	const uint8_t protocol =
		tunnels && one_in(6) ? ONE_OF(IPPROTO_GRE, IPPROTO_GRE, IPPROTO_IPIP) :
		one_in(2)	     ? ONE_OF(IPPROTO_TCP, IPPROTO_TCP, IPPROTO_SCTP) :
			    ONE_OF(IPPROTO_UDP, IPPROTO_UDPLITE, IPPROTO_DCCP, IPPROTO_ICMP,
				   IPPROTO_ICMPV6, IPPROTO_ICMPV6, IPPROTO_IGMP, IPPROTO_ESP,
				   IPPROTO_AH, IPPROTO_COMP, IPPROTO_MH);
	const bool ipv6 = protocol == IPPROTO_ICMPV6 || one_in(2);
	uint8_t *ip = frame->bytes + ETH_HLEN, *header;

	*frame = (struct wire_frame){ .length = 200 + random_below(WIRE_FRAME_MAX - 200) };
	for (size_t i = 0; i < frame->length; i++)
		frame->bytes[i] = random_u64();
	put_16(ip - 2, ipv6 ? ETH_P_IPV6 : ETH_P_IP);
	header = ip + (ipv6 ? shape_ipv6 : shape_ipv4)(ip, protocol, frame->length - ETH_HLEN);
	if (protocol == IPPROTO_TCP)
		shape_tcp(header);
	if (protocol == IPPROTO_SCTP)
		shape_chunks(header + 12, frame->bytes + frame->length);
	if (protocol == IPPROTO_ICMP)
		header[0] = ONE_OF(0, 3, 5, 8, 11);
	if (protocol == IPPROTO_ICMPV6)
		header[0] = ONE_OF(2, 128, 130, 132, 133, 135, 137, 137);
	if (protocol == IPPROTO_GRE && !one_in(4))
		put_16(header, (header[0] & 0xb0) << 8);
}
