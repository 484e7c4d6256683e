/* Packet descriptions: text, frames and contradictions. */
#include "compiler/formats/builder.h"
#include "compiler/packet/packet.h"
#include "tests/support/harness/harness.h"

static struct packet_spec spec;
static struct packet_frame frame;
static struct diag diag;

static void check_prints_as(const char *text, const char *wanted)
{
	AUTO_TEXT struct text printed = { 0 };

	if (packet_parse(&spec, text, &diag) || packet_print(&spec, &printed, &diag))
		FAIL("%s: %s", text, diag.text);
	CHECK_STR(printed.at, wanted);
}

TEST(usual_packets_print_as_they_were_written)
{
	static const char *const texts[] = {
		"tcp 192.0.2.1:1234 > 198.51.100.7:443 tcp flags syn,ack ip ttl 1 vlan id 7",
		"udp [2001:db8::1]:53 > [2001:db8::2]:4000 iif \"eth0\" @th,64,8 0x17",
		"icmp 192.0.2.1 > 192.0.2.2 icmp type echo-reply meta length 21",
		"200 2001:db8::1 > 2001:db8::2 exthdr rt exists hbh hdrlength 2",
		"tcp 192.0.2.1 > 192.0.2.2 ip frag-off 185",
		"ip6 ::1 > ::2 frag nexthdr 60 frag frag-off 9",
		"ah ::1 > ::2 ip6 nexthdr ah exthdr dst exists exthdr mh exists",
		"tcp 10.0.0.1:1 > 10.0.0.2:2 tcp option eol exists tcp option nop missing tcp option maxseg size 536",
		"arp",
		"meta protocol 0x88cc ether type 8021ad vlan id 1 vlan type 8021q vlan id 2",
	};

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
		check_prints_as(texts[i], texts[i]);
	check_prints_as("\tTCP 192.0.2.1>192.0.2.2:SSH\r\n", "tcp 192.0.2.1:49152 > 192.0.2.2:22");
	check_prints_as("udp 10.0.0.1:1->10.0.0.2:2", "udp 10.0.0.1:1 > 10.0.0.2:2");
	check_prints_as("icmp6 ::1 -> ::2", "icmpv6 ::1 > ::2");
	check_prints_as("udp\u00a0dport 53", "udp 192.0.2.1:49152 > 192.0.2.2:53");
}

/* tcpdump -vv reads these bytes as that packet, with both checksums right. */
TEST(a_frame_has_the_bytes_of_the_wire)
{
	static struct packet_frame built;

	CHECK(!packet_parse(&spec, "tcp 192.0.2.1:1234 > 198.51.100.7:443", &diag));
	CHECK(!packet_build(&spec, &built, &diag));
	check_prints_as("frame 0200000000020200000000010800"
			"450000280000000040068e94c0000201c6336407"
			"04d201bb00000000000000005002ffffbd190000",
			"tcp 192.0.2.1:1234 > 198.51.100.7:443");
	CHECK_EQ(built.length, spec.whole.length);
	CHECK(!memcmp(built.bytes, spec.whole.bytes, built.length));
}

TEST(bad_packets_get_a_cause_and_a_cure)
{
	static const char *const cases[][2] = {
		{ "", "expected a packet" },
		{ "tcp 1.2.3.4:70000 > 1.2.3.5", "packet:1:13: error: 70000 is too great" },
		{ "tcp 1.2.3 > 1.2.3.5", "packet:1:5: error: expected an address" },
		{ "1.2.3.4 > 1.2.3.5", "expected a protocol and a source" },
		{ "tcp 1.2.3.4 > ::1", "one address is IPv4 and the other IPv6" },
		{ "udp 1.2.3.4 > 1.2.3.5 tcp flags syn", "'tcp flags syn' names a field that" },
		{ "tcp 1.2.3.4:1 > 1.2.3.5:2 tcp dport 3", "which has 'tcp dport 2'" },
		{ "tcp 1.2.3.4:1 > 1.2.3.5:2 ip frag-off 1", "is a later fragment" },
		{ "tcp ::1 > ::2 ip ttl 1", "'ip ttl 1' names a field" },
		{ "ip ttl 1 @nh,64,8 2", "which has '@nh,64,8 0x1'" },
		{ "tcp dport 1-5", "not a range" },
		{ "tcp dport 1 meta length 70000", "longer than the limit" },
		{ "iif a iifname b", "contradicts" },
		{ "frame 0011", "expected the bytes of a frame" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		CHECK(packet_parse(&spec, cases[i][0], &diag) ||
		      packet_build(&spec, &frame, &diag));
		CHECK_CONTAINS(diag.text, cases[i][1]);
		CHECK_CONTAINS(diag.text, HELP);
	}
}

TEST(every_field_can_be_stated_and_prints_in_words)
{
	for (int round = 0; round < 8; round++) {
		for (enum field_id id = 0; id < FIELD_RAW_LL; id++) {
			AUTO_TEXT struct text printed = { 0 };
			u128 value =
				((u128)random_u64() << 64 | random_u64()) & operand_of(id).mask;

			if (fields[id].base == BASE_META)
				continue;
			spec.count = spec.whole.length = 0;
			if (packet_set(&spec, id, value, &diag) ||
			    packet_print(&spec, &printed, &diag))
				FAIL("%s", diag.text);
			if (!strncmp(printed.at, "frame", 5))
				FAIL("%s %s prints as bytes", fields[id].header, fields[id].name);
		}
	}
}
