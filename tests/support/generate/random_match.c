#include "tests/support/generate/random_match.h"

#include "tests/support/harness/chance.h"

#define PICK(array) ((array)[random_below(ARRAY_SIZE(array))])

/* nft 1.0.6 shifts some fields wrongly in some uses, or crashes when it lists them. */
enum use {
	IN_SET = 1 << 0,
	IN_CONCATENATION = 1 << 1,
	MASKED = 1 << 2,
	ANYHOW = IN_SET | IN_CONCATENATION | MASKED
};

static const struct match_field {
	const char *name;
	enum trait_id trait;
	unsigned int layers, uses;
	const char *type;
} fields[] = {
	/* After these, nftables would look for IP or ARP only in untagged frames. */
	{ "ether saddr", TRAIT_MAC, ON_ANY_NETWORK, ANYHOW, "ether_addr" },
	{ "ether daddr", TRAIT_MAC, ON_ANY_NETWORK, ANYHOW, "ether_addr" },
	{ "ether type", TRAIT_ETHERTYPE, ON_NETDEV | ON_ANY_NETWORK, IN_SET, "ether_type" },
	{ "vlan id", TRAIT_VLAN_ID, ON_NETDEV, IN_SET },
	{ "vlan pcp", TRAIT_VLAN_PCP, ON_NETDEV, IN_SET },
	{ "arp operation", TRAIT_ARP_OPERATION, ON_ARP, ANYHOW },
	{ "arp htype", TRAIT_ARP_HTYPE, ON_ARP, IN_SET },
	{ "arp saddr ip", TRAIT_IPV4, ON_ARP, ANYHOW, "ipv4_addr" },
	{ "arp daddr ip", TRAIT_IPV4, ON_ARP, ANYHOW, "ipv4_addr" },
	{ "arp saddr ether", TRAIT_MAC, ON_ARP, ANYHOW, "ether_addr" },
	{ "arp daddr ether", TRAIT_MAC, ON_ARP, ANYHOW, "ether_addr" },
	{ "meta protocol", TRAIT_ETHERTYPE, ON_ANY_NETWORK, IN_SET, "ether_type" },
	{ "meta length", TRAIT_LENGTH, 0, IN_SET },
	{ "meta l4proto", TRAIT_PROTOCOL, ON_ANY_TRANSPORT, ANYHOW, "inet_proto" },
	{ "ip saddr", TRAIT_IPV4, ON_IPV4, ANYHOW, "ipv4_addr" },
	{ "ip daddr", TRAIT_IPV4, ON_IPV4, ANYHOW, "ipv4_addr" },
	{ "ip protocol", TRAIT_PROTOCOL, ON_IPV4 | ON_ANY_TRANSPORT, ANYHOW, "inet_proto" },
	{ "ip dscp", TRAIT_DSCP, ON_IPV4, IN_SET, "dscp" },
	{ "ip ecn", TRAIT_ECN, ON_IPV4, IN_SET },
	{ "ip ttl", TRAIT_TTL, ON_IPV4, ANYHOW },
	{ "ip length", TRAIT_LENGTH, ON_IPV4, ANYHOW },
	{ "ip hdrlength", TRAIT_HEADER_WORDS, ON_IPV4, IN_SET },
	{ "ip frag-off", TRAIT_FRAG_OFF, ON_IPV4, ANYHOW },
	{ "ip id", TRAIT_ID, ON_IPV4, ANYHOW },
	{ "ip6 saddr", TRAIT_IPV6, ON_IPV6, ANYHOW, "ipv6_addr" },
	{ "ip6 daddr", TRAIT_IPV6, ON_IPV6, ANYHOW, "ipv6_addr" },
	{ "ip6 nexthdr", TRAIT_PROTOCOL, ON_IPV6 | ON_ANY_TRANSPORT, ANYHOW, "inet_proto" },
	{ "ip6 dscp", TRAIT_DSCP, ON_IPV6, 0 },
	{ "ip6 ecn", TRAIT_ECN, ON_IPV6, IN_SET },
	{ "ip6 hoplimit", TRAIT_TTL, ON_IPV6, ANYHOW },
	{ "ip6 length", TRAIT_LENGTH, ON_IPV6, ANYHOW },
	{ "ip6 flowlabel", TRAIT_FLOWLABEL, ON_IPV6, 0 },
	{ "frag frag-off", TRAIT_FRAGMENT, ON_IPV6, 0 },
	{ "frag more-fragments", TRAIT_BIT, ON_IPV6, 0 },
	{ "frag id", TRAIT_ID, ON_IPV6, IN_SET },
	{ "frag nexthdr", TRAIT_PROTOCOL, ON_IPV6, IN_SET },
	{ "th sport", TRAIT_PORT, 0, ANYHOW, "inet_service" },
	{ "th dport", TRAIT_PORT, ON_ANY_TRANSPORT, ANYHOW, "inet_service" },
	{ "tcp sport", TRAIT_PORT, ON_TCP, ANYHOW, "inet_service" },
	{ "tcp dport", TRAIT_PORT, ON_TCP, ANYHOW, "inet_service" },
	{ "tcp flags", TRAIT_TCP_FLAGS, ON_TCP, MASKED },
	{ "tcp option maxseg size", TRAIT_MSS, ON_TCP, IN_SET },
	{ "udp sport", TRAIT_PORT, ON_UDP, ANYHOW, "inet_service" },
	{ "udp dport", TRAIT_PORT, ON_UDP, ANYHOW, "inet_service" },
	{ "udp length", TRAIT_LENGTH, ON_UDP, ANYHOW },
	{ "sctp dport", TRAIT_PORT, ON_SCTP, ANYHOW, "inet_service" },
	{ "icmp type", TRAIT_ICMP_TYPE, ON_ICMP | ON_IPV4, ANYHOW, "icmp_type" },
	{ "icmp code", TRAIT_ICMP_CODE, ON_ICMP | ON_IPV4, ANYHOW, "icmp_code" },
	{ "icmpv6 type", TRAIT_ICMP_TYPE, ON_ICMP | ON_IPV6, ANYHOW, "icmpv6_type" },
	{ "icmpv6 code", TRAIT_ICMP_CODE, ON_ICMP | ON_IPV6, ANYHOW, "icmpv6_code" },
	{ "@nh,64,8", TRAIT_TTL, 0, IN_SET | MASKED },
	{ "@nh,8,6", TRAIT_DSCP, 0, 0 },
	{ "@nh,32,16", TRAIT_ID, 0, IN_SET | MASKED },
	{ "@nh,800,8", TRAIT_BYTE, 0, IN_SET | MASKED },
	{ "@th,16,16", TRAIT_PORT, 0, IN_SET | MASKED },
	{ "@th,104,8", TRAIT_TCP_FLAGS, 0, IN_SET | MASKED },
	{ "@th,160,8", TRAIT_BYTE, 0, IN_SET | MASKED },
	{ "@th,400,8", TRAIT_BYTE, 0, IN_SET | MASKED },
};

/* Matches on names, and those with a syntax of their own. */
static const struct phrase {
	const char *start, *endings[8];
	unsigned int layers;
} phrases[] = {
	{ "iifname",
	  { "\"wan0\"", "!= lan1", "\"wan*\"", "!= \"l*\"", "{ lan1, eth9 }", "\"wan\"" },
	  0 },
	{ "iif", { "wan0", "!= \"wan0\"", "{ lan1, lo }" }, 0 },
	{ "meta pkttype", { "broadcast", "multicast", "!= multicast", "{ host, other }" }, 0 },
	{ "meta nfproto", { "ipv4", "ipv6", "!= ipv4" }, ON_INET | ON_ANY_NETWORK },
	{ "meta protocol", { "ip" }, ON_IPV4 },
	{ "ip ttl > 0 ether saddr", { "02:00:00:00:00:01" }, ON_IPV4 },
	{ "ether type", { "ip6" }, ON_IPV6 },
	{ "ether type 8021ad vlan id", { "10", "> 10" }, ON_NETDEV },
	{ "meta l4proto", { "tcp" }, ON_TCP },
	{ "ip protocol", { "udp" }, ON_IPV4 | ON_UDP },
	{ "ip6 nexthdr", { "tcp" }, ON_IPV6 | ON_TCP },
	{ "ip frag-off", { "& 0x1fff != 0", "& 0x3fff == 0", "& 0x4000 != 0" }, ON_IPV4 },
	{ "exthdr",
	  { "frag exists", "frag missing", "hbh exists", "rt exists", "dst missing" },
	  ON_IPV6 },
	{ "tcp flags",
	  { "syn", "syn,ack", "! fin,rst", "syn / syn,ack", "!= syn / fin,syn",
	    "& (syn | ack) == syn | ack", "& (fin | syn) != 0", "{ syn, syn | ack }" },
	  ON_TCP },
	{ "tcp option maxseg", { "exists", "missing" }, ON_TCP },
};

unsigned int random_layers(bool netdev)
{
	if (netdev && one_in(10))
		return ON_NETDEV | ON_ARP;
	return (netdev ? ON_NETDEV : ON_INET) |
	       ONE_OF(ON_IPV4, ON_IPV6, ON_IPV4, ON_IPV6, ON_ANY_NETWORK) |
	       ONE_OF(ON_TCP, ON_TCP, ON_UDP, ON_ICMP, ON_SCTP, ON_ANY_TRANSPORT, ON_ANY_TRANSPORT);
}

/* Fields that need no layer fit every rule, so they are held back. */
static const struct match_field *random_field(unsigned int layers, unsigned int uses)
{
	for (int tries = 0; tries < 10000; tries++) {
		const struct match_field *field = &PICK(fields);

		if (!(field->layers & ~layers) && !(uses & ~field->uses) &&
		    (field->layers || one_in(3)))
			return field;
	}
	FAIL("no field fits layers %#x", layers);
}

static void print_groups(struct text *out, u128 value, int bits, int group_bits)
{
	for (int shift = bits - group_bits; shift >= 0; shift -= group_bits) {
		const unsigned int group = value >> shift & low_bits(group_bits);

		text_printf(out, bits == 32 ? "%u" : "%02x", group);
		if (shift)
			text_add(out, bits == 32 ? "." : ":");
	}
}

static void print_value(struct text *out, enum trait_id trait, u128 value)
{
	if (trait == TRAIT_IPV4 || trait == TRAIT_MAC || trait == TRAIT_IPV6)
		print_groups(out, value, traits[trait].bits, trait == TRAIT_IPV6 ? 16 : 8);
	else
		text_printf(out, one_in(4) ? "%#x" : "%u", (unsigned int)value);
}

/* The trait's values from index @first to index @last. */
static void print_span(struct text *out, enum trait_id trait, size_t first, size_t last)
{
	print_value(out, trait, traits[trait].values[first]);
	if (first == last)
		return;
	text_add(out, "-");
	print_value(out, trait, traits[trait].values[last]);
}

static void print_any_span(struct text *out, enum trait_id trait, bool wide)
{
	const size_t count = traits[trait].count, first = random_below(count - wide);

	if ((trait == TRAIT_IPV4 || trait == TRAIT_IPV6) && one_in(2)) {
		const unsigned int host_bits = wide + random_below(traits[trait].bits - 1);

		print_value(out, trait, trait_pick(trait) & ~low_bits(host_bits));
		text_printf(out, "/%u", traits[trait].bits - host_bits);
	} else {
		print_span(out, trait, first, first + wide + random_below(count - first - wide));
	}
}

static void print_masked(struct text *out, enum trait_id trait)
{
	const u128 mask = (trait_pick(trait) ^ (random_u64() & low_bits(traits[trait].bits))) | 1;

	text_add(out, "& ");
	print_value(out, trait, mask);
	text_add(out, one_in(3) ? " != " : " == ");
	print_value(out, trait, trait_pick(trait) & mask);
}

static void print_phrase(struct text *out, unsigned int layers)
{
	for (int tries = 0; tries < 1000; tries++) {
		const struct phrase *phrase = &PICK(phrases);
		const char *ending = PICK(phrase->endings);

		if (strstr(out->at, "vlan") && strstr(phrase->start, "ether type"))
			continue; /* xdpcls refuses a second outer type; nftables never matches it
				   */
		if ((layers & NO_EQUALITY) &&
		    (!strncmp(phrase->start, "ip", 2) || !strncmp(phrase->start, "ether", 5)))
			continue;
		if (ending && !(phrase->layers & ~layers)) {
			text_printf(out, "%s %s", phrase->start, ending);
			return;
		}
	}
}

void random_negation(struct text *out, unsigned int layers)
{
	text_add(out, !(layers & NO_NEGATION) && one_in(3) ? "!= " : "");
}

void random_match(struct text *out, unsigned int layers)
{
	static const char *const comparisons[] = { "<", "<=", ">", ">=", "==" };
	const struct match_field *field = random_field(layers, 0);

	if (one_in(5)) {
		print_phrase(out, layers);
		return;
	}
	text_printf(out, "%s ", field->name);
	if ((field->uses & MASKED) && one_in(5)) {
		print_masked(out, field->trait);
	} else if (one_in(3)) {
		text_printf(out, "%s ",
			    comparisons[random_below(ARRAY_SIZE(comparisons) -
						     !!(layers & NO_EQUALITY))]);
		print_value(out, field->trait, trait_pick(field->trait));
	} else {
		random_negation(out, layers);
		print_any_span(out, field->trait, layers & NO_EQUALITY);
	}
}

struct keys random_keys(unsigned int layers)
{
	struct keys keys = { .count = ONE_OF(1, 1, 1, 2, 2, KEYS_MAX), .interval = one_in(2) };

	for (size_t i = 0; i < keys.count; i++)
		keys.at[i] = random_field(layers, keys.count > 1 ? IN_CONCATENATION : IN_SET);
	return keys;
}

void keys_print(struct text *out, const struct keys *keys)
{
	for (size_t i = 0; i < keys->count; i++)
		text_printf(out, "%s%s", i ? " . " : "", keys->at[i]->name);
}

void keys_print_type(struct text *out, const struct keys *keys)
{
	bool by_name = one_in(2);

	for (size_t i = 0; i < keys->count; i++)
		by_name &= keys->at[i]->type != NULL;
	text_add(out, by_name ? "type " : "typeof ");
	for (size_t i = 0; i < keys->count; i++)
		text_printf(out, "%s%s", i ? " . " : "",
			    by_name ? keys->at[i]->type : keys->at[i]->name);
}

/* Each key's values are cut into cells, of two values if ranges are allowed. The elements are
 * some cells of the product. */
void keys_print_elements(struct text *out, const struct keys *keys,
			 void (*add_value)(struct text *out, void *context), void *context)
{
	const size_t width = keys->interval ? 2 : 1;
	size_t cells = 1, cell;

	for (size_t i = 0; i < keys->count; i++)
		cells *= howmany(traits[keys->at[i]->trait].count, width);
	text_add(out, "{ ");
	for (cell = random_below(2) % cells; cell < cells; cell += 1 + random_below(3)) {
		for (size_t i = 0, rest = cell; i < keys->count; i++) {
			const enum trait_id trait = keys->at[i]->trait;
			const size_t count = traits[trait].count, parts = howmany(count, width);
			const size_t first = rest % parts * width;

			text_add(out, i ? " . " : "");
			print_span(out, trait, first,
				   one_in(4) ? first : MIN(first + width, count) - 1);
			rest /= parts;
		}
		if (add_value)
			add_value(out, context);
		text_add(out, ", ");
	}
	text_add(out, "}");
}

void keys_print_overlapping(struct text *out, const struct keys *keys)
{
	for (int i = 0, count = 2 + random_below(3); i < count; i++) {
		text_add(out, i ? ", " : "{ ");
		print_any_span(out, keys->at[0]->trait, true);
	}
	text_add(out, " }");
}
