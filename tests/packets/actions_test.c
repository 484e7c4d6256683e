/* Limits, dynamic sets, marks and logs by a clock that the test sets, on the host and in the
 * kernel. */
#include <bpf/bpf.h>

#include "compiler/host/walk.h"
#include "loader/sys/system.h"
#include "loader/xdpcls.h"
#include "tests/support/fixtures/compiled.h"
#include "tests/support/frames/frame_spec.h"
#include "tests/support/harness/harness.h"

static struct xdpcls_diag *diag;
static struct xdpcls_image *image;
static struct xdpcls_classifier *classifiers[2]; /* the host's, and the kernel's if it may be had */

#define for_each_classifier(each) \
	for (struct xdpcls_classifier **each = classifiers; each < classifiers + 2 && *each; each++)

static void must(int status)
{
	if (status)
		FAIL("%s", xdpcls_diag_text(diag));
}

static void given(const char *rules)
{
	struct xdpcls_image *old = image;

	diag = diag ?: xdpcls_diag_new(NULL, NULL);
	must(xdpcls_compile_bytes(&image, "f", rules, strlen(rules), NULL, diag));
	for (int site = 0; site < 2; site++) {
		const struct xdpcls_classifier_opts opts = { sizeof(opts), .userspace = !site };

		if (classifiers[site])
			must(xdpcls_classifier_swap(classifiers[site], image, diag));
		else if (!site || !privilege_check(&(struct diag){ 0 }))
			must(xdpcls_classifier_open(&classifiers[site], image, &opts, diag));
		else
			SKIP_PART("in the kernel", "needs root, for BPF");
	}
	xdpcls_image_free(old);
}

static const struct built_frame *frame_of(const char *text)
{
	static struct built_frame frame;
	struct frame_spec spec;

	CHECK(frame_spec_parse(&spec, text));
	frame_spec_build(&spec, &frame);
	return &frame;
}

/* Sends the frame at @ms, once for each digit of @rules, which is the rule that must decide. */
static void at(uint64_t ms, const char *text, const char *rules)
{
	const struct built_frame *frame = frame_of(text);

	for_each_classifier(each)
	{
		must(xdpcls_classifier_set_time(*each, ms * NS_PER_MS, diag));
		for (size_t i = 0; rules[i]; i++) {
			struct xdpcls_decision decision;

			must(xdpcls_classify(*each, frame->bytes, frame->length, &decision, diag));
			if (decision.rule != rules[i] - (unsigned int)'0')
				FAIL("%s, at %zu ms, '%s' number %zu met rule %u, not %c",
				     each == classifiers ? "on the host" : "in the kernel",
				     (size_t)ms, text, i + 1, decision.rule, rules[i]);
		}
	}
}

static void expect_events(enum statement_event event, uint64_t wanted)
{
	for_each_classifier(each)
	{
		struct xdpcls_stats *stats;
		uint64_t packets;

		must(xdpcls_classifier_stats(*each, &stats, diag));
		CHECK(xdpcls_stats_event(stats, event, &packets));
		xdpcls_stats_free(stats);
		CHECK_EQ(packets, wanted);
	}
}

TEST(a_bucket_starts_full_and_refills_up_to_its_burst)
{
	given("limit rate 2/second burst 3 packets accept");
	at(0, "udp", "1110");
	at(499, "ip6", "0");
	at(500, "ip6", "10");
	at(3600000, "udp", "1110");
	given("limit rate over 1000/second drop");
	at(0, "udp", "000001");
}

TEST(a_byte_bucket_holds_its_rate_and_its_burst)
{
	given("limit rate 1000 bytes/second burst 500 bytes accept");
	at(0, "length=1515", "0");
	at(0, "length=514", "1110");
	at(100, "length=115", "0");
	at(100, "length=114", "10");
}

/* The oracle counts thousandths of a byte, which a millisecond adds a whole number of. */
TEST(byte_buckets_agree_with_counting_tokens)
{
	for (int round = 0; round < 8; round++) {
		const uint64_t rate = 1000 + random_below(100000), most = (rate + 2000) * 1000;
		uint64_t tokens = most, ms = 0;
		char text[80];

		snprintf(text, sizeof(text), "limit rate %zu bytes/second burst 2000 bytes accept",
			 (size_t)rate);
		given(text);
		for (int packet = 0; packet < 400; packet++) {
			const uint64_t gap = random_below(8), bytes = 50 + random_below(1400);
			bool conforms;

			ms += gap;
			tokens = MIN(most, tokens + gap * rate);
			conforms = tokens >= bytes * 1000;
			tokens -= conforms ? bytes * 1000 : 0;
			snprintf(text, sizeof(text), "length=%zu", (size_t)bytes + 14);
			at(ms, text, conforms ? "1" : "0");
		}
	}
}

TEST(a_limit_is_spent_by_what_passes_the_gen_meta_before_it)
{
	given("udp dport 1 limit rate 1/hour burst 2 packets udp sport 7 drop");
	at(0, "dport=2 sport=7", "000");
	at(0, "dport=1 sport=8", "0");
	at(0, "dport=1 sport=7", "10");
}

TEST(only_a_named_limit_is_shared)
{
	given("limit slow { rate 1/hour burst 3 packets }\n"
	      "udp dport 1 limit name slow accept\n udp dport 2 limit name slow accept\n"
	      "limit rate 1/hour burst 1 packets accept\n limit rate 1/hour burst 1 packets accept");
	at(0, "dport=1", "11");
	at(0, "dport=2", "2340");
}

TEST(a_meter_has_a_bucket_for_each_key)
{
	given("meter a { ip saddr & 255.255.255.0 limit rate over 1/second burst 2 packets } drop\n"
	      "meter b { ip6 saddr . tcp dport limit rate over 1/second burst 1 packets } drop");
	at(0, "src=10.0.0.1", "0");
	at(0, "src=10.0.0.2", "01");
	at(0, "src=10.0.1.1", "001");
	at(0, "tcp src=2001:db8::1 dport=1", "02");
	at(0, "tcp src=2001:db8::1 dport=2", "02");
	at(0, "tcp src=2001:db8::2 dport=1", "02");
	at(0, "udp src=2001:db8::3", "00");
	at(1000, "src=10.0.0.3", "01");
}

TEST(update_renews_a_timeout_and_add_does_not)
{
	given("set s { type ipv4_addr; flags dynamic, timeout; timeout 10s; }\n"
	      "udp dport 1 add @s { ip saddr }\n udp dport 2 update @s { ip saddr }\n"
	      "udp dport 3 delete @s { ip saddr }\n ip saddr @s drop");
	at(0, "dport=9", "0");
	at(0, "dport=1", "4");
	at(9999, "dport=1", "4");
	at(10000, "dport=9", "0");
	at(20000, "dport=1", "4");
	at(25000, "dport=2", "4");
	at(34999, "dport=9", "4");
	at(35000, "dport=9", "0");
	at(35000, "dport=2", "4");
	at(35000, "dport=3", "0");
}

TEST(declared_elements_expire_too)
{
	given("set s { type ipv6_addr . inet_service; flags timeout;\n"
	      "elements = { 2001:db8::1 . 9 timeout 5s, 2001:db8::2 . 9 } }\n"
	      "ip6 saddr . udp dport != @s drop");
	at(4999, "src=2001:db8::1", "0");
	at(4999, "src=2001:db8::1 dport=8", "1");
	at(5000, "src=2001:db8::1", "1");
	at(5000, "src=2001:db8::2", "0");
}

TEST(a_full_set_ends_the_rule_until_elements_expire)
{
	given("set s { type ipv4_addr; flags dynamic, timeout; timeout 10s; size 2; }\n"
	      "add @s { ip saddr } accept");
	at(0, "src=10.0.0.1", "1");
	at(5000, "src=10.0.0.2", "1");
	at(5000, "src=10.0.0.3", "00");
	at(5000, "src=10.0.0.1", "1");
	at(10000, "src=10.0.0.3", "1");
	at(10000, "src=10.0.0.4", "0");
	expect_events(EVENT_SET_FULL, 3);
}

static void add_sources(uint64_t ms, unsigned int first, unsigned int count, const char *rule)
{
	for (unsigned int i = first; i < first + count; i++) {
		char text[32];

		snprintf(text, sizeof(text), "src=10.0.%u.%u", i >> 8, i & 255);
		at(ms, text, rule);
	}
}

TEST(short_sweeps_still_free_all_the_room)
{
	const unsigned int size = 100 * SWEEP_STEPS + 5;
	char rules[80];

	snprintf(rules, sizeof(rules), "meter m size %u { ip saddr timeout 10s counter } accept",
		 size);
	given(rules);
	add_sources(0, 0, size, "1");
	add_sources(0, size, 1, "0");
	add_sources(10000, size, size, "1");
	add_sources(10000, 0, 1, "0");
}

/* Their queues differ, and share one entry of scratch. */
TEST(short_and_long_keys_are_swept_alike)
{
	given("meter a size 1 { ip6 saddr . udp dport timeout 1s counter } udp sport 1 accept\n"
	      "meter b size 1 { ip6 saddr timeout 1s counter } accept\n"
	      "meter c size 1 { ip saddr timeout 1s counter } accept");
	for (unsigned int round = 1; round < 4; round++) {
		char text[64];

		snprintf(text, sizeof(text), "src=2001:db8::%u sport=1 dport=%u", round, round);
		at(round * 1000ull, text, "1");
		snprintf(text, sizeof(text), "src=2001:db8::1:%u sport=1", round);
		at(round * 1000ull, text, "2");
		at(round * 1000ull, "src=2001:db8::9 sport=1", "0");
		add_sources(round * 1000ull, round, 1, "3");
		add_sources(round * 1000ull, 9, 1, "0");
	}
}

TEST(a_log_samples_at_its_rate_and_is_always_true)
{
	given("log drop");
	for (unsigned int i = 0; i < LOG_SAMPLES_PER_SECOND + 7; i++)
		at(0, "udp", "1");
	at(1000, "length=9014", "1");
	expect_events(EVENT_LOGGED, LOG_SAMPLES_PER_SECOND + 1);
	expect_events(EVENT_LOG_SKIPPED, 7);
}

TEST(later_matches_see_a_mark)
{
	given("ip dscp ef drop\n udp dport 1 ip dscp set ef\n ip6 dscp set cs1 ip6 dscp cs1 accept\n"
	      "ip dscp ef accept");
	at(0, "dport=1", "4");
	at(0, "dport=2", "0");
	at(0, "ip6 dport=1", "3");
}

/* The frame must come out as if it had been built with the mark, checksum and all. */
TEST(a_mark_changes_nothing_else)
{
	static const char rules[] = "ip dscp set 45\n ip6 dscp set 45";
	AUTO_COMPILED struct compiled compiled = compile_rules(rules);
	struct host_machine *machine;

	given(rules);
	CHECK_EQ(host_machine_new(&machine, &compiled.image, &compiled.diag), 0);
	for (int round = 0; round < 2000; round++) {
		struct frame_spec spec = frame_spec_default(round % 4 == 0);
		struct built_frame frame, wanted, out;
		LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame.bytes, .data_out = out.bytes,
			    .data_size_out = sizeof(out.bytes));

		spec.part[SPEC_SRC] = (uint32_t)random_u64();
		spec.part[SPEC_TAGS] = random_below(3);
		spec.part[SPEC_ECN] = random_below(4);
		spec.part[SPEC_DSCP] = random_below(64);
		frame_spec_build(&spec, &frame);
		spec.part[SPEC_DSCP] = 45;
		frame_spec_build(&spec, &wanted);
		if (classifiers[1]) {
			run.data_size_in = frame.length;
			CHECK(!bpf_prog_test_run_opts(xdpcls_classifier_program_fd(classifiers[1]),
						      &run));
			CHECK(!memcmp(out.bytes, wanted.bytes, wanted.length));
		}
		host_machine_run(machine, frame.bytes, frame.length, 0);
		CHECK(!memcmp(frame.bytes, wanted.bytes, wanted.length));
	}
	host_machine_free(machine);
}

TEST(later_matches_see_a_new_source_address)
{
	given("ether saddr 02:00:00:aa:bb:cc drop\n udp dport 1 ether saddr set 02:00:00:aa:bb:cc\n"
	      "udp dport 2 ether saddr set 02:00:00:00:00:09 ether saddr 02:00:00:00:00:09 drop\n"
	      "ether saddr 02:00:00:aa:bb:cc accept");
	at(0, "dport=1", "4");
	at(0, "ip6 tags=1 dport=2", "3");
	at(0, "dport=3", "0");
}

TEST(new_ethernet_addresses_change_nothing_else)
{
	AUTO_COMPILED struct compiled compiled = compile_rules(
		"table netdev t { chain c { type filter hook ingress priority 0\n"
		"ether saddr set 07:08:09:0a:0b:0c ether daddr set 01:02:03:04:05:06 fwd to x; }; }");
	struct built_frame frame = *frame_of("tags=1 udp"), wanted = frame;
	struct host_machine *machine;

	for (int i = 0; i < 12; i++)
		wanted.bytes[i] = i + 1;
	CHECK_EQ(host_machine_new(&machine, &compiled.image, &compiled.diag), 0);
	host_machine_run(machine, frame.bytes, frame.length, 0);
	host_machine_free(machine);
	CHECK(!memcmp(frame.bytes, wanted.bytes, wanted.length));
}

TEST(what_cannot_be_exact_is_refused)
{
	static const char *const rows[][2] = {
		{ "limit rate 1/week burst 1000 packets", "nine years" },
		{ "ether daddr set 02:00:00:00:00:01 accept", "another host's" },
		{ "meter m size 1048577 { ip saddr timeout 1s counter }",
		  "too large for a packet" },
		{ "set s { type ipv4_addr; flags dynamic; }\n"
		  "add @s { ip saddr limit rate 1/second }\n add @s { ip daddr limit rate 2/second }",
		  "a different limit" },
		{ "set s { type ipv4_addr; flags dynamic; }\n"
		  "add @s { ip saddr limit rate 1/second }\n ip saddr @s drop",
		  "whose elements have limits" },
		{ "set s { type ipv6_addr . ipv6_addr; flags interval, timeout;\n"
		  "elements = { ::/8 . ::1 timeout 1m } }\n ip6 saddr . ip6 daddr @s drop",
		  "both intervals and elements that expire" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		AUTO_COMPILED struct compiled compiled =
			compile_with(rows[i][0], (struct compile_options){ 0 });

		CHECK(compiled.status && compiled.diag.placed);
		CHECK_CONTAINS(compiled.diag.text, rows[i][1]);
	}
}
