/* Summaries of traffic, against the descriptions that their frames were built from. */
#include <math.h>

#include "compiler/host/headers.h"
#include "loader/traffic/histogram.h"
#include "loader/xdpcls.h"
#include "tests/support/frames/frame_spec.h"
#include "tests/support/harness/chance.h"

#define IPV4(a, b, c, d) ((uint32_t)(a) << 24 | (b) << 16 | (c) << 8 | (d))
#define DOCUMENTATION ((u128)0x20010db8 << 96)

static struct xdpcls_traffic *traffic;
static struct xdpcls_diag *diag;
static struct built_frame frame;

static void start(void)
{
	diag = diag ?: xdpcls_diag_new(NULL, NULL);
	xdpcls_traffic_free(traffic);
	CHECK_EQ(xdpcls_traffic_new(&traffic, diag), 0);
}

static void build(const char *text)
{
	struct frame_spec spec;

	CHECK(frame_spec_parse(&spec, text));
	frame_spec_build(&spec, &frame);
}

static void add(enum xdpcls_verdict verdict, uint64_t weight)
{
	const struct xdpcls_sample sample = { .frame = frame.bytes,
					      .length = frame.length,
					      .captured =
						      MIN(frame.length, XDPCLS_SAMPLE_BYTES_MAX),
					      .verdict = verdict,
					      .weight = weight };

	CHECK_EQ(xdpcls_traffic_add(traffic, &sample, diag), 0);
}

/* Adds @count packets from random addresses of a prefix. */
static void add_from(bool ipv6, u128 prefix, unsigned int length, size_t count)
{
	struct frame_spec spec = frame_spec_default(ipv6);

	while (count--) {
		spec.part[SPEC_SRC] = prefix | (((u128)random_u64() << 64 | random_u64()) &
						low_bits((ipv6 ? 128 : 32) - length));
		frame_spec_build(&spec, &frame);
		add(0, 1);
	}
}

/* The table's rows, as "VALUE=PACKETS ..." or with only their values. */
static const char *rows_of(size_t part, const char *name, bool with_packets)
{
	static char text[2000];
	const struct xdpcls_traffic_report *report;
	const struct xdpcls_traffic_table *table;
	size_t length = 0;

	CHECK_EQ(xdpcls_traffic_report(traffic, 0, &report, diag), 0);
	CHECK(part < report->n_parts);
	for (table = report->parts[part].tables; strcmp(table->name, name) != 0;)
		table++;
	*text = '\0';
	for (size_t i = 0; i < table->n_rows; i++) {
		length += sprintf(text + length, "%s%s", i ? ", " : "", table->rows[i].value);
		if (with_packets)
			length += sprintf(text + length, "=%lu", table->rows[i].count.packets);
	}
	return text;
}

TEST(each_field_is_counted_by_weight_and_verdict)
{
	static const char *const frames[] = {
		"tcp flags=2 dport=443 ttl=50 length=74",
		"tcp src=2001:db8::7 flags=18 sport=80 tags=2 extension=60 ttl=60 length=1018",
		"udp sport=53 fragment=0 ttl=50 length=1514",
		"udp fragment=185 ttl=50 length=9014",
		"icmp type=8 ttl=1 length=78",
		"arp length=60",
		"tcp cut=1 ttl=1",
	};

	start();
	for (size_t i = 0; i < ARRAY_SIZE(frames); i++) {
		build(frames[i]);
		add(XDPCLS_DROP, 64 >> i);
	}
	build("udp dport=7");
	add(XDPCLS_ACCEPT, 3);
	CHECK_STR(rows_of(0, "protocols", true), "tcp=96, udp=24, icmp=4, arp=2, malformed=1");
	CHECK_STR(rows_of(0, "sources", true), "192.0.2.1=93, 2001:db8::7=32");
	CHECK_STR(rows_of(0, "source_ports", true), "tcp 40000=64, tcp 80=32, udp 53=16");
	CHECK_STR(rows_of(0, "destination_ports", true), "tcp 443=64, tcp 9=32, udp 9=16");
	CHECK_STR(rows_of(0, "tcp_flags", true), "syn=64, syn|ack=32");
	CHECK_STR(rows_of(0, "icmp_types", true), "icmp echo-request=4");
	CHECK_STR(rows_of(0, "ttls", true), "50=88, 60=32, 1=5");
	CHECK_STR(rows_of(0, "fragments", true), "first=16, later=8");
	CHECK_CONTAINS(rows_of(0, "sizes", true), "60=64, 1000=32, 1500=16, 9000=8, 64=4, 46=2");
	CHECK_STR(rows_of(0, "size_ranges", true),
		  "0-63=67, 64-127=4, 512-1023=32, 1024-1500=16, over 1500=8");
	CHECK_STR(rows_of(1, "destination_ports", true), "udp 7=3");
}

TEST(a_header_that_the_capture_cut_is_absent_and_not_malformed)
{
	static const char *const frames[] = {
		"tcp mss=1400 length=200", "icmp length=99",
		"udp ip6 tags=1 extension=0 extension=60 length=200"
	};

	for (size_t i = 0; i < ARRAY_SIZE(frames); i++) {
		build(frames[i]);
		for (size_t captured = 1; captured <= frame.length; captured++) {
			AUTO_FREE void *exact = memcpy(malloc(captured), frame.bytes, captured);
			const struct headers cut = headers_decode(exact, captured, frame.length);

			CHECK(!cut.malformed);
			CHECK(cut.dport == ABSENT_PORT || cut.dport == 9);
			CHECK_EQ(cut.payload_bytes, cut.payload && captured > cut.payload ?
							    captured - cut.payload :
							    0);
		}
	}
}

TEST(an_even_prefix_is_listed_whole_among_random_sources)
{
	for (size_t round = 0; round < rounds_of(12); round++) {
		const unsigned int length = 8 + random_below(19);
		const uint32_t prefix = random_u64() & ~low_bits(32 - length);
		const size_t flood = 200 + random_below(1700);
		char wanted[32];

		start();
		add_from(false, prefix, length, flood);
		add_from(false, 0, 0, 2000 - flood);
		snprintf(wanted, sizeof(wanted), "%u.%u.%u.%u/%u", prefix >> 24, prefix >> 16 & 255,
			 prefix >> 8 & 255, prefix & 255, length);
		CHECK_STR(rows_of(0, "source_prefixes", false), wanted);
	}
}

TEST(nested_and_neighbouring_prefixes_are_told_apart)
{
	start();
	add_from(false, IPV4(10, 1, 2, 0), 24, 1200);
	add_from(false, IPV4(10, 1, 0, 0), 16, 600);
	add_from(false, 0, 0, 200);
	CHECK_STR(rows_of(0, "source_prefixes", false), "10.1.0.0/16, 10.1.2.0/24");
	start();
	add_from(false, IPV4(10, 1, 0, 0), 24, 500);
	add_from(false, IPV4(10, 1, 3, 0), 24, 400);
	add_from(true, DOCUMENTATION | (u128)5 << 80, 48, 300);
	add_from(true, DOCUMENTATION | (u128)6 << 64, 64, 200);
	CHECK_STR(rows_of(0, "source_prefixes", true),
		  "10.1.0.0/24=500, 10.1.3.0/24=400, 2001:db8:5::/48=300, 2001:db8:0:6::/64=200");
}

TEST(random_sources_and_busy_hosts_make_no_prefix)
{
	for (size_t count = 1; count < 3000; count *= 3) {
		start();
		add_from(false, 0, 0, count);
		add_from(false, IPV4(10, 0, 0, 1), 32, count);
		add_from(false, IPV4(10, 0, 0, 2), 32, count / 2);
		CHECK_STR(rows_of(0, "source_prefixes", false), "");
	}
}

TEST(a_histogram_is_exact_up_to_its_limit)
{
	static uint64_t wanted[HISTOGRAM_EXACT_KEYS];
	CLEANUP(histogram_free) struct histogram histogram = { 0 };

	for (size_t i = 0; i < 4 * HISTOGRAM_EXACT_KEYS; i++) {
		const size_t key =
			i < HISTOGRAM_EXACT_KEYS ? i : random_below(HISTOGRAM_EXACT_KEYS);

		wanted[key] += i + 1;
		CHECK_EQ(histogram_add(&histogram, (struct bin){ (u128)key << 96, i + 1, 1 }), 0);
	}
	histogram_sort(&histogram);
	CHECK(!histogram.estimated);
	CHECK_EQ(histogram.count, HISTOGRAM_EXACT_KEYS);
	for (size_t key = 0; key < HISTOGRAM_EXACT_KEYS; key++)
		CHECK_EQ(histogram.bins[key].packets, wanted[key]);
}

/* One key is heavy only in the second half, when the histogram has long been full. */
TEST(past_its_limit_a_histogram_keeps_ranges_and_heavy_keys)
{
	const size_t total = rounds_of(1) * 8 * HISTOGRAM_EXACT_KEYS;
	const uint32_t heavy = random_u64();
	CLEANUP(histogram_free) struct histogram histogram = { 0 };
	double error[17] = { 0 }; /* by the key's top four bits, and of the heavy key */
	uint64_t sum = 0;

	for (size_t i = 0; i < total; i++) {
		const uint32_t key = i > total / 2 && one_in(8) ? heavy : random_u64();

		error[key == heavy ? 16 : key >> 28]--;
		CHECK_EQ(histogram_add(&histogram, (struct bin){ key, 1, 100 }), 0);
	}
	histogram_sort(&histogram);
	CHECK(histogram.estimated);
	CHECK(histogram.room <= 2 * HISTOGRAM_EXACT_KEYS);
	for (const struct bin *bin = histogram.bins; bin < histogram.bins + histogram.count;
	     bin++) {
		error[bin->key == heavy ? 16 : bin->key >> 28] += (double)bin->packets;
		CHECK_EQ(bin->bytes, 100 * bin->packets);
		sum += bin->packets;
	}
	CHECK_EQ(sum, total);
	for (size_t i = 0; i < ARRAY_SIZE(error); i++)
		CHECK(fabs(error[i]) < (double)total / 2000);
}
