/* What a frame means, case by case. Each table runs on the host and in the kernel. */
#include "tests/support/fixtures/subject.h"
#include "tests/support/harness/harness.h"

#define MALFORMED "0 drop"
#define UNMATCHED "0 accept"

struct row {
	const char *frame; /* see frame_spec.h */
	const char *answer;
};

#define FOUR_EXTENSIONS " extension=0 extension=60 extension=43 extension=60"
#define TWELVE_EXTENSIONS FOUR_EXTENSIONS FOUR_EXTENSIONS FOUR_EXTENSIONS

static const struct row tags[] = {
	{ "tags=0", "1 drop" },
	{ "tags=1", "1 drop" },
	{ "tags=2", "1 drop" },
	{ "tags=2 outer=0x88a8", "1 drop" },
	{ "tags=2 src=192.0.2.2", UNMATCHED },
	{ "tags=3 src=192.0.2.2", MALFORMED },
	{ "tags=1 outer=0x9100", UNMATCHED },
	{ "tags=1 cut=30", MALFORMED },
	{},
};

static const struct row headers[] = {
	{ "tcp dport=22 options=1", "1 drop" },
	{ "tcp dport=22 options=10", "1 drop" },
	{ "tcp dport=23 options=10", UNMATCHED },
	{ "tcp dport=22 iplength=0", "1 drop" },
	{ "tcp dport=22 iplength=1500", "1 drop" },
	{ "tcp dport=22 length=9014", "1 drop" },
	{ "tcp ihl=4", MALFORMED },
	{ "tcp ihl=15", MALFORMED },
	{ "tcp version=6", MALFORMED },
	{ "tcp iplength=19", MALFORMED },
	{ "tcp iplength=39", MALFORMED },
	{ "tcp cut=1", MALFORMED },
	{ "udp cut=1", MALFORMED },
	{ "icmp cut=9", MALFORMED },
	{ "icmp cut=8", UNMATCHED },
	{ "ip6 tcp dport=22 iplength=0", "1 drop" },
	{ "ip6 tcp dport=22" TWELVE_EXTENSIONS, "1 drop" },
	{ "ip6 tcp dport=23" TWELVE_EXTENSIONS, UNMATCHED },
	{ "ip6 tcp dport=23 extension=60" TWELVE_EXTENSIONS, MALFORMED },
	{ "ip6 tcp dport=22 extension=60 units=255", "1 drop" },
	{ "ip6 tcp dport=22 extension=44 units=9", "1 drop" },
	{ "ip6 tcp dport=22 extension=51", UNMATCHED },
	{ "ip6 protocol=59 extension=0 cut=9", MALFORMED },
	{ "ip6 tcp version=4", MALFORMED },
	{ "ip6 tcp iplength=19", MALFORMED },
	{},
};

/* The transport header lies past the first buffer of a jumbo frame. */
static const struct row far_headers[] = {
	{ "ip6 tcp dport=22 units=255 extension=60 extension=43 length=9014", "1 drop" },
	{ "ip6 tcp dport=23 units=255 extension=60 extension=43 length=9014", UNMATCHED },
	{},
};

static const struct row fragments[] = {
	{ "dport=53 fragment=0", "1 drop" },
	{ "dport=54 fragment=0", "2 accept" },
	{ "dport=53 fragment=1", "3 accept" },
	{ "dport=54 fragment=1", "3 accept" },
	{ "fragment=1 cut=7", "3 accept" },
	{ "tcp fragment=0 cut=12", MALFORMED },
	{ "icmp fragment=0 cut=8", MALFORMED },
	{ "tcp fragment=1", "4 drop" },
	{ "ip6 dport=53 fragment=0", "1 drop" },
	{ "ip6 dport=53 fragment=1", "3 accept" },
	{ "ip6 fragment=1 extension=44 extension=60", UNMATCHED },
	{},
};

static const struct row ports[] = {
	{ "tcp dport=22", "1 accept" },
	{ "ip6 udp dport=22", "1 accept" },
	{ "icmp type=8 dport=22", "0 drop" },
	{ "protocol=50 dport=7", "2 accept" },
	{ "protocol=50 dport=7 cut=4", "2 accept" },
	{ "protocol=50 dport=7 cut=5", "0 drop" },
	{ "sctp sport=65535", "3 accept" },
	{ "udp sport=65535", "0 drop" },
	{ "arp dport=7", UNMATCHED },
	{},
};

static const struct row implied[] = {
	{ "icmp type=8", "1 drop" },
	{ "ip6 icmp type=8", "2 drop" },
	{ "ip6 icmpv6 type=8", "3 drop" },
	{ "icmpv6 type=8", "5 drop" },
	{ "ip6 udp", "4 drop" },
	{ "ip6 udp extension=0", UNMATCHED },
	{ "arp", UNMATCHED },
	{},
};

static const struct row flags[] = {
	{ "tcp flags=0x02", "1 drop" },
	{ "tcp flags=0xc2", "2 drop" },
	{ "tcp flags=0x12", UNMATCHED },
	{ "tcp flags=0x14", "3 drop" },
	{ "tcp flags=0x08", "4 drop" },
	{ "tcp flags=0x00", "4 drop" },
	{ "udp", UNMATCHED },
	{},
};

static const struct row ipv4_only[] = {
	{ "udp", "0 drop" },
	{ "ip6", UNMATCHED },
	{ "ip6 cut=20", UNMATCHED },
	{ "arp", UNMATCHED },
	{},
};

static const struct row every_frame[] = {
	{ "udp", "0 drop" },
	{ "ip6", "0 drop" },
	{ "arp", "0 drop" },
	{},
};

static const struct table {
	const char *policy;
	const struct row *rows;
} packet_tables[] = {
	{ "ip saddr 192.0.2.1 drop", tags },
	{ "tcp dport 22 drop", headers },
	{ "tcp dport 22 drop", far_headers },
	{ "udp dport 53 drop; udp dport != 53 accept; meta l4proto udp accept; ip saddr 192.0.2.1 drop",
	  fragments },
	{ "meta l4proto { tcp, udp } th dport 22 accept; th dport 7 accept; sctp sport > 65534 accept; policy drop",
	  ports },
	{ "icmp type 8 drop; meta l4proto icmp icmp type 8 drop; icmpv6 type 8 drop; ip6 nexthdr udp drop; ip saddr != 10.0.0.0/8 drop",
	  implied },
	{ "tcp flags == syn drop; tcp flags syn / syn,ack drop; tcp flags fin,rst drop; tcp flags ! syn,ack drop",
	  flags },
	{ "table ip t { chain c { type filter hook input priority 0; policy drop; }; }",
	  ipv4_only },
	{ "table netdev t { chain c { type filter hook ingress device lo priority 0; policy drop; }; }",
	  every_frame },
};

static bool row_holds(struct subject *subject, const struct row *row)
{
	static struct built_frame frame;
	struct oracle_answer answer;
	struct frame_spec spec;
	char got[32];

	CHECK(frame_spec_parse(&spec, row->frame));
	frame_spec_build(&spec, &frame);
	answer = subject_judge(subject, &frame);
	snprintf(got, sizeof(got), "%u %s", answer.rule, answer.drops ? "drop" : "accept");
	if (!strcmp(got, row->answer))
		return true;
	printf("  '%s' got '%s', not '%s'\n", row->frame, got, row->answer);
	return false;
}

static void check_tables(enum site site)
{
	for (size_t i = 0; i < ARRAY_SIZE(packet_tables); i++) {
		struct subject *subject = subject_load(packet_tables[i].policy, NULL, site);
		bool all_hold = true;

		for (const struct row *row = packet_tables[i].rows; row->frame; row++)
			all_hold &= row_holds(subject, row);
		if (!all_hold)
			FAIL("under: %s", packet_tables[i].policy);
	}
}

TEST(tables_on_the_host)
{
	check_tables(ON_THE_HOST);
}

TEST(tables_in_the_kernel)
{
	check_tables(IN_THE_KERNEL);
}
