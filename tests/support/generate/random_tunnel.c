#include "tests/support/generate/random_tunnel.h"

#include <netinet/in.h>

#include <linux/if_ether.h>

#include "tests/support/harness/chance.h"

enum {
	VXLAN_PORT = 4789,
	GENEVE_PORT = 6081,
	OTHER_PORT = 5555
};

struct pen {
	uint8_t *bytes;
	size_t at;
};

static void put(struct pen *pen, size_t size, u128 value)
{
	while (size--)
		pen->bytes[pen->at++] = size < sizeof(value) ? value >> 8 * size : 0;
}

static void put_transport(struct pen *pen, int protocol)
{
	if (protocol == IPPROTO_ICMP || protocol == IPPROTO_ICMPV6)
		put(pen, 2, ONE_OF(0, 3, 8, 128) << 8 | random_below(2));
	else
		put(pen, 2, ONE_OF(53, 123));
	put(pen, 2, ONE_OF(22, 80));
	put(pen, 4, ONE_OF(1, 0x80000));
	put(pen, 4, 0);
	put(pen, 2, 0x5000 | ONE_OF(0x02, 0x10, 0x12));
	put(pen, 8, 0);
}

static void put_ipv4(struct pen *pen, int protocol, bool is_inner)
{
	const unsigned int words = one_in(6) ? 7 : 5;

	put(pen, 1, is_inner && one_in(15) ? ONE_OF(0x44, 0x55, 0x4f, 0x65) : 0x40 | words);
	put(pen, 1, ONE_OF(0, 46 << 2));
	put(pen, 4, 0);
	put(pen, 2, one_in(8) ? ONE_OF(0x2000, 0x4000, 1) : 0);
	put(pen, 1, ONE_OF(1, 64));
	put(pen, 3, protocol << 16);
	put(pen, 4, 0x0a000001 + (random_below(2) << 8) + random_below(2));
	put(pen, 4, 0x0a000001 + random_below(2));
	put(pen, (words - 5) * sizeof(uint32_t), 0);
}

static void put_ipv6(struct pen *pen, int protocol, bool is_inner)
{
	size_t named_at = pen->at + 6;

	put(pen, 7, (u128)(is_inner && one_in(15) ? 4 : 6) << 52);
	put(pen, 1, ONE_OF(1, 64));
	for (int end = 0; end < 2; end++)
		put(pen, 16, (u128)0x20010db8 << 96 | (1 + random_below(2)));
	for (int left = is_inner && one_in(30) ? (int)ONE_OF(12, 13) : (int)ONE_OF(0, 0, 0, 1, 2);
	     left; left--) {
		const int type = (int)ONE_OF(IPPROTO_HOPOPTS, IPPROTO_ROUTING, IPPROTO_FRAGMENT,
					     IPPROTO_DSTOPTS);
		const bool is_long = type != IPPROTO_FRAGMENT && left == 1 && one_in(3);

		pen->bytes[named_at] = type;
		named_at = pen->at;
		put(pen, 2, is_long);
		put(pen, 2, type == IPPROTO_FRAGMENT && left < 3 ? ONE_OF(0, 1, 8) : 0);
		put(pen, is_long ? 12 : 4, 0);
	}
	pen->bytes[named_at] = protocol;
}

static void put_inner(struct pen *pen, bool has_link)
{
	const bool ipv6 = one_in(3);
	const int protocol = (int)ONE_OF(IPPROTO_TCP, IPPROTO_TCP, IPPROTO_UDP, IPPROTO_UDP,
					 IPPROTO_ICMP, IPPROTO_ICMPV6, IPPROTO_AH);

	if (has_link) {
		put(pen, 12, (u128)0x020000000002 << 48 | (0x020000000001 + random_below(2)));
		for (int tags = (int)ONE_OF(0, 0, 0, 0, 0, 1, 1, 2); tags; tags--)
			put(pen, 4, (one_in(10) ? 0x88a80000 : 0x81000000) | ONE_OF(10, 20));
		put(pen, 2, one_in(15) ? ETH_P_ARP : ipv6 != one_in(20) ? ETH_P_IPV6 : ETH_P_IP);
	}
	(ipv6 ? put_ipv6 : put_ipv4)(pen, protocol, true);
	put_transport(pen, protocol);
}

static void put_gre(struct pen *pen, bool has_link)
{
	const unsigned int flags = one_in(2) ? 0 : random_below(16) << 12;

	put(pen, 2, (flags & (one_in(4) ? 0xf000 : 0xb000)) | one_in(15));
	put(pen, 2, has_link ? ETH_P_TEB : ETH_P_IP);
	put(pen, __builtin_popcount(flags & 0xb000) * sizeof(uint32_t), 0);
}

/* Returns the least length that keeps the outer packet well formed. */
static size_t put_tunnel(struct pen *pen, int protocol)
{
	const unsigned int port =
		ONE_OF(VXLAN_PORT, VXLAN_PORT, GENEVE_PORT, GENEVE_PORT, OTHER_PORT);
	const unsigned int words = ONE_OF(0, 0, 2);
	size_t least = pen->at + 4;
	bool has_link = one_in(protocol == IPPROTO_GRE ? 2 : 4);

	if (protocol == IPPROTO_GRE) {
		put_gre(pen, has_link);
	} else if (protocol == IPPROTO_TCP) {
		put(pen, 4, OTHER_PORT);
		put(pen, 10, (5 + words) << 12);
		put(pen, 6 + words * sizeof(uint32_t), 0);
		least += 16;
	} else if (protocol == IPPROTO_UDP) {
		put(pen, 8, (u128)port << 32);
		least += 4;
		has_link |= port != OTHER_PORT;
	}
	if (protocol == IPPROTO_UDP && port != OTHER_PORT) {
		put(pen, 4, port == VXLAN_PORT ? ONE_OF(0x08000000, 0) : words << 24 | ETH_P_TEB);
		put(pen, 4, ONE_OF(10, 70000) << 8);
		put(pen, port == GENEVE_PORT ? words * sizeof(uint32_t) : 0, 0);
	}
	put_inner(pen, has_link);
	return least;
}

size_t tunnel_draw_frame(uint8_t frame[TUNNEL_FRAME_MAX])
{
	const int protocol = (int)ONE_OF(IPPROTO_GRE, IPPROTO_GRE, IPPROTO_GRE, IPPROTO_UDP,
					 IPPROTO_UDP, IPPROTO_UDP, IPPROTO_UDP, IPPROTO_IPIP,
					 IPPROTO_IPIP, IPPROTO_TCP, IPPROTO_IPV6);
	const bool ipv6 = one_in(4);
	struct pen pen = { 0 };
	size_t network, least, length;

	pen.bytes = frame;
	put(&pen, 12, (u128)0x020000000002 << 48 | 0x020000000001);
	if (one_in(10))
		put(&pen, 4, 0x81000005);
	put(&pen, 2, ipv6 ? ETH_P_IPV6 : ETH_P_IP);
	network = pen.at;
	(ipv6 ? put_ipv6 : put_ipv4)(&pen, protocol, false);
	least = put_tunnel(&pen, protocol);
	length = one_in(4) ? least + random_below(pen.at - least) : pen.at;

	/* The last two bytes, which a wire overwrites, are padding. */
	pen.at = network + (ipv6 ? 4 : 2);
	put(&pen, 2, length - network - (ipv6 ? 40 : 0));
	pen.at = length;
	put(&pen, 2, 0);
	return pen.at;
}

const char tunnel_sets[] =
	"set four { type ipv4_addr; flags interval; elements = { 10.0.0.2, 10.0.1.0/24 }; }\n"
	"set six { type ipv6_addr; elements = { 2001:db8::2 }; }\n"
	"set live { type ipv4_addr . inet_service; flags timeout;"
	" elements = { 10.0.0.1 . 22, 10.0.1.2 . 80 }; }\n";

#define PICK(...)                                                 \
	({                                                        \
		static const char *const all[] = { __VA_ARGS__ }; \
		all[random_below(ARRAY_SIZE(all))];               \
	})

/* In these, '%' stands for the tunnel's name. */
static const char *draw_link_match(void)
{
	return PICK("% ether saddr 02:00:00:00:00:01", "% ether saddr != 02:00:00:00:00:01",
		    "% vlan id 10", "% vlan id != 10", "% ether type 8021q", "% vlan pcp 0",
		    "% ether type != ip", "% ether daddr 02:00:00:00:00:02");
}

static const char *draw_ip_matches(void)
{
	return PICK("% ip saddr 10.0.0.1", "% ip saddr != 10.0.1.0/24", "% ip saddr @four",
		    "% ip daddr != @four", "% ip ttl < 2", "% ip dscp ef", "% ip protocol != icmp",
		    "% ip frag-off & 0x1fff != 0", "% ip hdrlength > 5", "% ip6 saddr @six",
		    "% ip6 daddr != 2001:db8::1", "% ip6 saddr 2001:db8::/32", "% ip6 hoplimit 1",
		    "% ip6 nexthdr != udp", "% ip saddr . % th dport @live",
		    "% ip saddr . % ip daddr { 10.0.0.1 . 10.0.0.2, 10.0.1.2 . 10.0.0.1 }",
		    "ip saddr . % ip saddr { 10.0.0.1 . 10.0.0.2, 10.0.1.1 . 10.0.0.1 }",
		    "% ip6 saddr . % th sport != { 2001:db8::1 . 53 }");
}

static const char *draw_transport_matches(void)
{
	return PICK("% tcp dport 22", "% tcp dport != 22", "% tcp flags syn",
		    "% tcp flags & (syn | ack) == syn", "% tcp sequence != 1", "% tcp urgptr 0",
		    "% udp sport { 19, 53 }", "% udp sport 123 % udp length 8", "% th dport 1-79",
		    "% icmp type echo-request", "% icmp code != 0", "% icmpv6 type 128",
		    "% ah spi 1");
}

static void add_named(struct text *out, const char *pattern, const char *tunnel)
{
	text_add(out, " ");
	for (; *pattern; pattern++)
		text_add_bytes(out, *pattern == '%' ? tunnel : pattern,
			       *pattern == '%' ? strlen(tunnel) : 1);
}

void tunnel_draw_matches(struct text *out)
{
	static const struct {
		const char *carrier, *tunnel, *own[2];
	} kinds[] = {
		{ "", "gre", { "gre version 0", "gre flags & 4 != 0" } },
		{ "", "gretap", { "gre protocol 0x6558", "gre flags 0" } },
		{ "udp dport 4789", "vxlan", { "vxlan vni 70000", "vxlan flags != 8" } },
		{ "udp dport 6081", "geneve", { "geneve vni != 10", "geneve type 0x6558" } },
		{ "meta l4proto udp", "vxlan", { "vxlan vni 1-99", "vxlan flags 8" } },
		{ "meta l4proto 4", "gre", { "ip ttl 1", "ip dscp ef" } },
		{ "meta l4proto { 4, 6, 41, 47 }", "gre", { "ip ttl 1", "ip dscp ef" } },
		{ "udp dport 5555", "gretap", { "udp sport 0", "ip dscp ef" } },
		{ "th dport != 1", "gre", { "ip ttl 1", "ip dscp ef" } },
	};
	const __auto_type kind = &kinds[random_below(one_in(2) ? 4 : ARRAY_SIZE(kinds))];
	const bool has_link = strcmp(kind->tunnel, "gre") != 0;
	const unsigned int layers = ONE_OF(1, 2, 4, 4, 4, 8, 8, 1 + random_below(15));

	text_add(out, kind->carrier);
	if (layers & 1)
		add_named(out, kind->own[random_below(2)], kind->tunnel);
	if (layers & 2 && has_link)
		add_named(out, draw_link_match(), kind->tunnel);
	if (layers & 4 || (layers == 2 && !has_link))
		add_named(out, draw_ip_matches(), kind->tunnel);
	if (layers & 8)
		add_named(out, draw_transport_matches(), kind->tunnel);
}
