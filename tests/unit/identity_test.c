/* A reload finds counters, live sets and buckets by their identities, so those are a stored format.
 * These values are the release's. If one changes, an upgrade loses what it names. */
#include "tests/support/fixtures/compiled.h"
#include "tests/support/harness/harness.h"

static const char rules[] =
	"table inet edge {\n"
	"counter web {}\n"
	"limit slow { rate 5/second }\n"
	"set admins { type ipv4_addr; elements = { 192.0.2.1 } }\n"
	"set bans { type ipv6_addr; flags timeout; elements = { ::9 } }\n"
	"set pairs { type ipv4_addr . inet_service; timeout 1h; size 100; }\n"
	"chain in {\n"
	"type filter hook prerouting priority 0; policy drop;\n"
	"ip saddr @admins tcp dport 22 accept comment \"no part of it\"\n"
	"udp sport { 11211, 19, 1900-1901 } drop\n"
	"udp sport { 11211, 19, 1900-1901 } drop\n"
	"ip6 saddr != 2001:db8::/32 icmpv6 type echo-request drop\n"
	"tcp flags & (syn | ack) == syn counter meta length > 100 drop\n"
	"iifname \"eth*\" vlan id 7 ether saddr 02:00:00:00:00:01 accept\n"
	"ip frag-off & 0x1fff != 0 ip ttl < 5 drop\n"
	"@th,64,32 0xffffffff drop\n"
	"ip daddr . udp dport { 10.0.0.1 . 53, 10.0.0.2 . 123 } accept\n"
	"tcp dport vmap { 25 : drop, 80 : jump web }\n"
	"ip6 saddr @bans log prefix \"ban: \" drop\n"
	"udp dport 23 update @pairs { ip saddr . udp sport timeout 1m }\n"
	"icmp type echo-request limit rate over 10/second burst 20 packets drop\n"
	"udp dport 53 limit name slow accept\n"
	"tcp dport 443 meter each { ip saddr limit rate 9/minute } goto web\n"
	"}\n"
	"chain web {\n"
	"counter name web ip dscp set af41\n"
	"return\n"
	"}\n"
	"}\n"
	"table netdev wire {\n"
	"chain in {\n"
	"udp dport 4789 fwd to eth1\n"
	"}\n"
	"}\n";

static const struct {
	const char *owner;
	uint64_t identity[2];
} counters[] = {
	{ "rule 1", { 0xf376139e3a53d916, 0xa6b821b0cbdc804f } },
	{ "rule 2", { 0x6830749d6f16b703, 0x2c093c3b2cfdbb60 } },
	{ "rule 3", { 0xf864e7dc572f3a1f, 0xf5c1309989f69006 } },
	{ "rule 4", { 0x45d602762b511b32, 0x54f4f7e121063c8f } },
	{ "rule 5", { 0x4b1b070a3086e31e, 0xedd1898f210a94be } },
	{ "rule 5", { 0xc7abd6487555703c, 0x79738bf698d04459 } },
	{ "rule 6", { 0xf0e7f2b0aac92ad5, 0xc23e4b9e2f01c358 } },
	{ "rule 7", { 0xd3589a4f6bbd738e, 0x2d92cc19b52c478d } },
	{ "rule 8", { 0x66181d68b4db9729, 0x585b29f78b49d06c } },
	{ "rule 9", { 0xdde4fe30ff05b280, 0xb6489cecab6851dd } },
	{ "rule 10", { 0xebc8988d10095c4c, 0xe575fcf5381c02ce } },
	{ "rule 11", { 0x16a62ebadde6efc1, 0x960588fd89d516f6 } },
	{ "rule 12", { 0x0aaad2f26cf3193b, 0x784b1495930ed52e } },
	{ "rule 13", { 0xb94b7ecb8f1ffc82, 0x8dada4834db7bad9 } },
	{ "rule 14", { 0x75bded08aa3e8aa0, 0xfb73193b3c5e19a1 } },
	{ "rule 15", { 0x61887306ebed4592, 0x6a8bab3e51854a1a } },
	{ "policy in", { 0x761678167b9f0ed6, 0x473dd24f70ead993 } },
	{ "rule 16", { 0x0c29e03d08cce829, 0x79f10df0af0e3b56 } },
	{ "rule 17", { 0xab27c29543ef40ed, 0xe1eb0a1469a777d2 } },
	{ "rule 18", { 0x7d1dc62b221e897c, 0x8729d9aaa8f1dce5 } },
	{ "counter web", { 0x0bddbfe9c271510e, 0xb108d17edb6f860a } },
};

static void owner_print(struct text *text, const struct image *image,
			const struct image_counter *counter)
{
	if (counter->owner == OWNER_RULE)
		text_printf(text, "rule %u", counter->subject);
	else
		text_printf(text, "%s %s", counter->owner == OWNER_POLICY ? "policy" : "counter",
			    image->strings.at + counter->subject);
}

TEST(counters_keep_their_identities)
{
	AUTO_COMPILED struct compiled compiled = compile_rules(rules);

	for (size_t i = 0; i < ARRAY_SIZE(counters); i++) {
		AUTO_TEXT struct text owner = { 0 };

		text_add(&owner, "");
		vec_for_each(counter, &compiled.image.counters)
			if (!memcmp(counter->identity, counters[i].identity,
				    sizeof(counter->identity)))
				owner_print(&owner, &compiled.image, counter);
		CHECK_STR(owner.at, counters[i].owner);
	}
}

/* A set of another shape is filled again from its declared elements. */
TEST(live_sets_keep_their_identities_and_shapes)
{
	static const struct {
		const char *name; /* empty for the dynset that limits share */
		uint64_t identity, shape;
	} dynsets[] = {
		{ "", 0x0000000000000001, 0x0000000000000000 },
		{ "bans", 0x2d6bef7ba4d21c11, 0x5547df7a2971353f },
		{ "pairs", 0xa6de900941920c08, 0x0000000000000064 },
		{ "each", 0x87ded0f7246bff5f, 0x000000000000ffff },
	};
	AUTO_COMPILED struct compiled compiled = compile_rules(rules);
	const struct image *image = &compiled.image;

	for (size_t i = 0; i < ARRAY_SIZE(dynsets); i++) {
		const struct image_dynset *found = NULL;

		vec_for_each(dynset, &image->dynsets)
			if (dynset->identity == dynsets[i].identity)
				found = dynset;
		if (!found)
			FAIL("'%s' has another identity", dynsets[i].name);
		CHECK_STR(image->strings.at + found->name, dynsets[i].name);
		CHECK_EQ(found->shape, dynsets[i].shape);
	}
}

/* They are in the parameters of their ops, wherever the tables have those. */
TEST(buckets_keep_their_identities)
{
	static const uint32_t buckets[][3] = {
		{ 0x14d9161a, 0xa859eb97, 0x9a4e3489 },
		{ 0xfd3f5579, 0x26f4d0f6, 0xfc9e7bea },
		{ 0x5c23b8ff, 0x9eb7c09b, 0x63cea366 },
	};
	AUTO_COMPILED struct compiled compiled = compile_rules(rules);
	const struct image *image = &compiled.image;

	for (size_t i = 0; i < ARRAY_SIZE(buckets); i++)
		if (!memmem(image->tables.at, image->tables.count, buckets[i], sizeof(buckets[i])))
			FAIL("bucket %zu has another identity", i);
}
