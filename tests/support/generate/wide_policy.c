#include "tests/support/generate/wide_policy.h"

#include <arpa/inet.h>

#include "tests/support/harness/chance.h"

#define VALUES_MAX 20000
#define SETS 4
#define SIGNATURES 64
#define SIGNATURE_BYTES 24

enum match {
	SOURCE,
	DESTINATION,
	PORT,
	PORTS,
	IN_SET,
	PAIRS,
	IN_PAIRS,
	BANNED,
	PAYLOAD,
	RARE,
	MATCHES
};

static struct {
	size_t count;
	u128 address[2][VALUES_MAX];
	uint16_t port[VALUES_MAX];
	uint8_t signature[SIGNATURES][SIGNATURE_BYTES];
	enum match matches[4]; /* the kinds that this policy favours */
	unsigned int n_chains, decides_one_in;
	bool is_flat; /* mostly plain rules on several fields, which suit a forest */
} drawn;

/* Spread out, in clusters, or at either end of the range. */
static u128 draw_value(const u128 *earlier, size_t count, unsigned int bits)
{
	const u128 any = (u128)random_u64() << 64 | random_u64();

	if (one_in(50))
		return (random_below(4) - 2 * (u128)one_in(2)) & low_bits(bits);
	if (!count || one_in(4))
		return any & low_bits(bits);
	return earlier[random_below(MIN(count, 8))] ^ (any & low_bits(1 + random_below(bits)));
}

static void draw_values(void)
{
	drawn.count = ONE_OF(20, 20, 200, 200, 2000, 2000, VALUES_MAX);
	for (size_t i = 0; i < drawn.count; i++) {
		drawn.address[0][i] = draw_value(drawn.address[0], i, 32);
		drawn.address[1][i] = draw_value(drawn.address[1], i, 128);
		drawn.port[i] = one_in(2) ? random_below(1024) : random_u64();
	}
	for (size_t i = 0; i < sizeof(drawn.signature); i++)
		drawn.signature[i / SIGNATURE_BYTES][i % SIGNATURE_BYTES] = random_below(3);
	for (size_t i = 0; i < ARRAY_SIZE(drawn.matches); i++)
		drawn.matches[i] = random_below(MATCHES);
	if (drawn.count == VALUES_MAX)
		drawn.matches[0] = IN_SET;
}

static void add_address(struct text *out, bool ipv6, u128 value)
{
	char text[INET6_ADDRSTRLEN];
	uint8_t bytes[16];

	for (int i = ipv6 ? 16 : 4; i--; value >>= 8)
		bytes[i] = value;
	text_add(out, inet_ntop(ipv6 ? AF_INET6 : AF_INET, bytes, text, sizeof(text)));
}

static u128 some_address(bool ipv6)
{
	return drawn.address[ipv6][random_below(drawn.count)];
}

static unsigned int some_port(void)
{
	return drawn.port[random_below(drawn.count)];
}

static void add_network(struct text *out, bool ipv6)
{
	const unsigned int bits = ipv6 ? 128 : 32, host = one_in(3) ? random_below(bits / 2) : 0;

	add_address(out, ipv6, some_address(ipv6) & ~low_bits(host));
	text_printf(out, "/%u", bits - host);
}

static void add_pairs(struct text *out, size_t count)
{
	const size_t first = random_below(drawn.count);

	for (size_t i = 0; i < MIN(count, drawn.count); i++) {
		text_add(out, i ? ", " : "{ ");
		add_address(out, false, drawn.address[0][(first + i) % drawn.count]);
		text_printf(out, " . %u", drawn.port[(first + i) % drawn.count]);
	}
	text_add(out, " }");
}

static void add_payload(struct text *out)
{
	const unsigned int offset = random_below(8), length = 1 + random_below(16);
	const uint8_t *bytes = drawn.signature[random_below(SIGNATURES)] + offset;

	text_printf(out, "@th,%u,%u 0x", 64 + 8 * offset, 8 * length);
	for (size_t i = 0; i < length; i++)
		text_printf(out, "%02x", bytes[i]);
}

/* A rule keeps to one family and one protocol. */
static void add_match(struct text *out, enum match match, bool ipv6, bool tcp)
{
	const char *const rare[] = {
		ipv6 ? "ip6 hoplimit" : "ip ttl",
		ipv6 ? "ip6 length & 0x55 ==" : "ip id & 0x5555 ==", ipv6 ? "ip6 dscp" : "ip dscp",
		tcp ? "tcp window" : "udp length", tcp ? "tcp option maxseg size" : "meta length >"
	};
	const char *ip = ipv6 ? "ip6" : "ip";
	const char *negation = one_in(12) ? "!= " : "";

	if (match <= DESTINATION || (ipv6 && match >= PAIRS && match <= BANNED)) {
		text_printf(out, "%s %caddr %s", ip, match == DESTINATION ? 'd' : 's', negation);
		add_network(out, ipv6);
	} else if (match == PORT) {
		text_printf(out, "th dport %s%u", negation, some_port());
	} else if (match == PORTS) {
		text_printf(out, "%s sport { %u, %u, %u }", tcp ? "tcp" : "udp", some_port(),
			    some_port(), some_port());
	} else if (match == IN_SET) {
		text_printf(out, "%s %caddr %s@set%d_%d", ip, one_in(2) ? 's' : 'd', negation, ipv6,
			    (int)random_below(SETS));
	} else if (match == PAIRS) {
		text_printf(out, "ip daddr . th dport %s", negation);
		add_pairs(out, 1 + random_below(4));
	} else if (match == IN_PAIRS) {
		text_printf(out, "ip daddr . th dport %s@pairs", negation);
	} else if (match == BANNED) {
		text_printf(out, "ip saddr %s@banned", negation);
	} else if (match == PAYLOAD) {
		add_payload(out);
	} else {
		text_printf(out, "%s %u", rare[random_below(ARRAY_SIZE(rare))],
			    (unsigned int)random_below(40));
	}
	text_add(out, " ");
}

/* Chains jump only to the few last ones, so that those have many callers. */
static void add_rule(struct text *out, unsigned int chain)
{
	static const char *const statements[] = {
		"counter",     "counter name named",	   "limit rate 1/day burst 3 packets",
		"log group 1", "add @banned { ip daddr }", "ip dscp set 7"
	};
	const unsigned int first_callee = MAX(chain + 1, drawn.n_chains - MIN(drawn.n_chains, 3));
	const bool ipv6 = one_in(4), tcp = one_in(2);

	if (drawn.is_flat && !one_in(100)) {
		add_match(out, one_in(2) ? SOURCE : DESTINATION, ipv6, tcp);
		add_match(out, one_in(10) ? RARE : PORT, ipv6, tcp);
		text_add(out, one_in(2) ? "accept\n" : "drop\n");
		return;
	}
	for (int i = ONE_OF(1, 1, 1, 2, 2, 3); i; i--)
		add_match(out, drawn.matches[random_below(ARRAY_SIZE(drawn.matches))], ipv6, tcp);
	if (drawn.decides_one_in > 1 && one_in(2))
		text_printf(out, "%s ",
			    statements[random_below(ARRAY_SIZE(statements) - 2 * ipv6)]);
	if (first_callee < drawn.n_chains && one_in(5))
		text_printf(out, "%s c%u\n", one_in(4) ? "goto" : "jump",
			    first_callee +
				    (unsigned int)random_below(drawn.n_chains - first_callee));
	else if (one_in(drawn.decides_one_in))
		text_add(out, one_in(8) ? "return\n" : one_in(2) ? "accept\n" : "drop\n");
	else
		text_add(out, "counter\n");
}

static void add_sets(struct text *out)
{
	for (int i = 0; i < 2 * SETS; i++) {
		text_printf(out, "set set%d_%d { type ipv%d_addr; flags interval; auto-merge; ",
			    i / SETS, i % SETS, i / SETS ? 6 : 4);
		text_add(out, "elements = { ");
		for (size_t left = 1 + random_below(drawn.count); left; left--) {
			add_network(out, i / SETS);
			text_add(out, left > 1 ? ", " : " } }\n");
		}
	}
	text_add(out, "set pairs { type ipv4_addr . inet_service; elements = ");
	add_pairs(out, ONE_OF(10, 300));
	text_add(out, " }\nset banned { type ipv4_addr; flags dynamic; }\ncounter named { }\n");
}

/* A port of its own leads to each chain. */
static void add_base_chain(struct text *out, int priority)
{
	text_printf(out, "chain base%d { type filter hook prerouting priority %d; policy %s;\n",
		    priority, priority, one_in(4) ? "drop" : "accept");
	for (unsigned int chain = 0; chain < drawn.n_chains; chain++)
		text_printf(out, "th dport %u jump c%u\n", some_port(), chain);
	for (int left = ONE_OF(5, 30, 150, 600); left; left--)
		add_rule(out, 0);
	text_add(out, "}\n");
}

void wide_policy_draw(struct text *out)
{
	draw_values();
	drawn.n_chains = ONE_OF(0, 0, 4, 80);
	drawn.is_flat = one_in(4);
	drawn.decides_one_in = ONE_OF(1, 2, 30);
	text_add(out, "table inet t {\n");
	add_sets(out);
	for (unsigned int chain = 0; chain < drawn.n_chains; chain++) {
		text_printf(out, "chain c%u {\n", chain);
		for (int left = chain + 3 < drawn.n_chains ? 4 : ONE_OF(3, 40); left; left--)
			add_rule(out, chain);
		text_add(out, "}\n");
	}
	for (int priority = ONE_OF(1, 1, 1, 3); priority; priority--)
		add_base_chain(out, priority);
	text_add(out, "}\n");
}

static u128 near(u128 value, unsigned int bits)
{
	if (one_in(4))
		value = (value | low_bits(random_below(bits / 2))) + random_below(2);
	return (value - one_in(8)) & low_bits(bits);
}

void wide_policy_draw_frame(struct built_frame *frame)
{
	const bool ipv6 = one_in(3);
	const size_t pair = random_below(drawn.count);
	struct frame_spec spec = frame_spec_default(ipv6);

	spec.part[SPEC_SRC] = near(some_address(ipv6), ipv6 ? 128 : 32);
	spec.part[SPEC_DST] = near(drawn.address[ipv6][pair], ipv6 ? 128 : 32);
	spec.part[SPEC_PROTOCOL] = ONE_OF(IPPROTO_TCP, IPPROTO_UDP, IPPROTO_UDP, IPPROTO_ICMP);
	spec.part[SPEC_SPORT] = near(some_port(), 16);
	spec.part[SPEC_DPORT] = near(drawn.port[pair], 16);
	spec.part[SPEC_TTL] = spec.part[SPEC_ID] = spec.part[SPEC_WINDOW] = random_below(40);
	spec.part[SPEC_DSCP] = spec.part[SPEC_MSS] = random_below(40);
	spec.payload_bytes = one_in(2) ? SIGNATURE_BYTES : random_below(SIGNATURE_BYTES);
	memcpy(spec.payload, drawn.signature[random_below(SIGNATURES)], SIGNATURE_BYTES);
	frame_spec_build(&spec, frame);
}
