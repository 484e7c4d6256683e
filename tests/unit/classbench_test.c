#include <glob.h>

#include "tests/support/fixtures/reading.h"
#include "tests/support/harness/harness.h"

#define ANY "@0.0.0.0/0\t0.0.0.0/0\t"
#define ALL_PORTS "0 : 65535\t0 : 65535\t"

static void check_rules(const char *text, const char *canonical)
{
	CHECK_STR(reading_accepted(text)->bodies.at, canonical);
}

TEST(columns_become_matches)
{
	check_rules("@10.1.2.3/8\t192.0.2.010/32\t0 : 65535\t80 : 81\t0x06/0xFF\t0x1000/0x1000\t\n",
		    "ip saddr 10.0.0.0/8 ip daddr 192.0.2.10 th dport 80-81 ip protocol tcp drop");
	check_rules("# made by hand\n\n @::/0 2001:db8::/32 53:53 0:65535 17/255\r\n",
		    "ip6 daddr 2001:db8::/32 th sport 53 meta l4proto udp drop");
}

TEST(a_wildcard_rule_keeps_its_family)
{
	check_rules(ANY ALL_PORTS "0x00/0x00\n@::/0 ::/0 " ALL_PORTS "0x06/0x00",
		    "ip saddr 0.0.0.0/0 drop; ip6 saddr ::/0 drop");
}

TEST(any_protocol_mask_works)
{
	check_rules(ANY ALL_PORTS "0x17/0xEE",
		    "ip saddr 0.0.0.0/0 ip protocol { 6-7, 22-23 } drop");
}

TEST(options_choose_the_action_and_the_format)
{
	const char rule[] = ANY ALL_PORTS "0/0";
	struct read_options options = { .format = "classbench", .action = VERDICT_ACCEPT };

	CHECK_CONTAINS(reading_of_bytes(rule, strlen(rule), &options)->bodies.at, "/0 accept");
	CHECK_CONTAINS(reading_of_bytes("drop", 4, &options)->diag.text, "expected '@'");
	options.format = "yaml";
	CHECK_CONTAINS(reading_of_bytes("drop", 4, &options)->diag.text,
		       "the formats are classbench");
}

TEST(mistakes_are_placed)
{
	CHECK_CONTAINS(reading_refused(ANY ALL_PORTS "0/0\n" ANY),
		       "f:2:22: error: expected a port");
	CHECK_CONTAINS(reading_refused(ANY "9 : 1 0 : 1 0/0"), "runs backwards");
	CHECK_CONTAINS(reading_refused(ANY "0 : 65536 0 : 1 0/0"), "found '65536'");
	CHECK_CONTAINS(reading_refused(ANY ALL_PORTS "0x100/0xFF"), "a protocol");
	CHECK_CONTAINS(reading_refused(ANY ALL_PORTS "0/0 0/0 permit"), "found 'permit'");
	CHECK_CONTAINS(reading_refused("@1.1.1.1/33"), "up to 32");
	CHECK_CONTAINS(reading_refused("@1.1.1.1/32 ::/0 " ALL_PORTS "0/0"), "one family");
}

TEST(published_sets_give_a_rule_for_each_line)
{
	CLEANUP(globfree) glob_t found = { 0 };

	if (glob("../shared/data/classbench/{1k/*,variants/*,{ipv6,published-pairs}/*_1k}",
		 GLOB_BRACE, NULL, &found))
		SKIP("../shared/data/classbench is missing");
	for (size_t i = 0; i < found.gl_pathc; i++) {
		AUTO_SOURCE struct source source = { 0 };
		struct diag diag = { 0 };
		size_t lines = 0;

		CHECK_EQ(source_load(&source, found.gl_pathv[i], &diag), 0);
		for (size_t at = 0; at < source.size; at++)
			lines += source.bytes[at] == '@';
		CHECK_EQ(reading_accepted(source.bytes)->policy.n_rules, lines);
	}
}
