/* What synproxy makes of each segment, on the host and in both kernel programs. The expected frames
 * are built apart from the data path. */
#include <bpf/bpf.h>
#include <netinet/tcp.h>

#include "compiler/host/walk.h"
#include "loader/api/handles.h"
#include "loader/offline/classifier.h"
#include "loader/sys/system.h"
#include "maps/conntrack.h"
#include "tests/support/frames/tcp_segment.h"
#include "tests/support/harness/harness.h"

#define ALL "synproxy mss 1460 wscale 7 timestamp sack-perm ecn"
#define COPY "synproxy xdpcls_copy_1 { mss 1460 }\nsynproxy name xdpcls_copy_1"
#define TH_ECN 0xc0

struct frame {
	uint8_t bytes[TCP_SEGMENT_MAX + 32];
	size_t length, network;
};

static const char *const hosts[2][2] = { { "192.0.2.1", "198.51.100.2" },
					 { "2001:db8::1", "2001:db8:5::2" } };

static struct xdpcls_diag *diag;
static struct xdpcls_image *image, *images[2];
static struct host_machine *machine;
static struct xdpcls_classifier *classifiers[2]; /* with a generated program, and without */
static uint32_t word;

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
	if (machine)
		host_machine_free(machine);
	must(host_machine_new(&machine, &image->inner, &diag->inner));
	for (int i = 0; i < 2 && !privilege_check(&(struct diag){ 0 }); i++) {
		const struct xdpcls_compile_opts opts = { sizeof(opts),
							  .engine = i ? "auto,generate=0" : NULL };
		struct xdpcls_image *before = images[i];

		must(xdpcls_compile_bytes(&images[i], "f", rules, strlen(rules), &opts, diag));
		must(classifiers[i] ?
			     xdpcls_classifier_swap(classifiers[i], images[i], diag) :
			     xdpcls_classifier_open(&classifiers[i], images[i], NULL, diag));
		xdpcls_image_free(before);
		if (!i && classifier_path(classifiers[i], false)->status)
			FAIL("%s", classifier_path(classifiers[i], false)->why_not.text);
	}
	if (!classifiers[0])
		SKIP_PART("in the kernel", "needs root, for BPF");
	xdpcls_image_free(old);
	word = CONNTRACK_MISS;
}

static struct frame frame_of(const struct tcp_segment *segment, int tags, bool goes_back)
{
	struct frame frame = { { 2, 0, 0, 0, 0, 1 + goes_back, 2, 0, 0, 0, 0, 2 - goes_back } };
	const bool is_ipv6 = strchr(segment->from, ':');
	uint8_t *type = frame.bytes + 12;

	for (int i = 0; i < tags; i++, type += 4)
		memcpy(type, (uint8_t[]){ 0x81, 0, 0x20, 5 + i }, 4);
	memcpy(type, is_ipv6 ? (uint8_t[]){ 0x86, 0xdd } : (uint8_t[]){ 8, 0 }, 2);
	frame.network = type + 2 - frame.bytes;
	frame.length = frame.network + tcp_segment_build(segment, type + 2);
	return frame;
}

static struct tcp_segment syn_of(int family)
{
	return (struct tcp_segment){ hosts[family][0],	     hosts[family][1], 40000,	     80,
				     .sequence = 0xffffffff, .flags = TH_SYN,  .window = 512 };
}

/* Runs @frame at @site: 0 is the host, and the others are classifiers. */
static int run(int site, struct frame *frame)
{
	LIBBPF_OPTS(bpf_test_run_opts, opts, .data_in = frame->bytes, .data_size_in = frame->length,
		    .data_out = frame->bytes, .data_size_out = sizeof(frame->bytes));

	if (!site) {
		host_machine_set_conntrack(machine, word);
		return host_machine_run(machine, frame->bytes, frame->length, 0).verdict;
	}
	must(classifier_set_conntrack(classifiers[site - 1], word, &diag->inner));
	CHECK_EQ(bpf_prog_test_run_opts(xdpcls_classifier_program_fd(classifiers[site - 1]), &opts),
		 0);
	CHECK_EQ(opts.data_size_out, frame->length);
	return (int)opts.retval;
}

#define for_each_site(site) for (int site = 0; site < (classifiers[0] ? 3 : 1); site++)

static void expect_unchanged(struct frame frame, int verdict, const char *what)
{
	for_each_site(site)
	{
		struct frame after = frame;
		const int got = run(site, &after);

		if (got != verdict || memcmp(after.bytes, frame.bytes, frame.length) != 0)
			FAIL("%s at site %d: verdict %d, not %d, or it changed", what, site, got,
			     verdict);
	}
}

static uint32_t read32(const uint8_t *at)
{
	return (uint32_t)at[0] << 24 | at[1] << 16 | at[2] << 8 | at[3];
}

/* In @options, "tttttttt" stands for a timestamp that ends with @stamp. Returns the cookie. */
static uint32_t expect_answer(const struct tcp_segment *syn, int tags, const char *options,
			      unsigned int stamp)
{
	struct tcp_segment answer = { syn->to,
				      syn->from,
				      syn->to_port,
				      syn->from_port,
				      .ack = syn->sequence + 1,
				      .flags = TH_SYN | TH_ACK | (stamp & 0x20 ? 0x40 : 0) };

	for_each_site(site)
	{
		struct frame frame = frame_of(syn, tags, false), wanted;
		const uint8_t *tcp = frame.bytes + frame.network + (strchr(syn->to, ':') ? 40 : 20);
		char filled[128], *time = strchr(strcpy(filled, options), 't');

		CHECK_EQ(run(site, &frame), VERDICT_ANSWER);
		if (time) {
			char digits[9];

			snprintf(digits, sizeof(digits), "%08x",
				 (read32(tcp + 20 + (time - filled) / 9 * 4) & ~0x3fu) | stamp);
			memcpy(time, digits, 8);
		}
		answer.sequence = read32(tcp + 4);
		answer.options = filled;
		wanted = frame_of(&answer, tags, true);
		if (memcmp(frame.bytes, wanted.bytes, wanted.length) != 0)
			FAIL("site %d answers %s with %s wrongly", site, syn->from, syn->options);
		answer.options = NULL;
	}
	return answer.sequence;
}

TEST(answers_have_the_options_that_both_sides_want)
{
	static const struct {
		const char *rule, *asked, *answered;
		uint8_t flags, stamp;
	} rows[] = {
		{ ALL, "", "" },
		{ ALL, "02040218", "020405b4" },
		/* Linux, with and without ECN; Windows; macOS. */
		{ ALL, "020405b4 0402080a 11223344 00000000 0103030a",
		  "020405b4 0402080a tttttttt 11223344 01030307", 0, 0x1a },
		{ ALL, "020405b4 0402080a 11223344 00000000 01030300",
		  "020405b4 0402080a tttttttt 11223344 01030307", TH_ECN, 0x30 },
		{ ALL, "020405b4 01030308 01010402", "020405b4 00000000 00000000", TH_ECN },
		{ ALL, "020405b4 01030306 0101080a 11223344 00000000 04020000",
		  "020405b4 0402080a tttttttt 11223344 01030307 00000000", 0x40, 0x16 },
		/* The tightest packing, and a scale that is too large. */
		{ ALL, "080a1122 33440000 0000", "0101080a tttttttt 11223344", 0, 0x0f },
		{ ALL, "03030f08 0a112233 44000000 000402", "0402080a tttttttt 11223344 01030307",
		  0, 0x1e },
		/* Wrong lengths, an early end, and an option that runs past the header. */
		{ ALL, "020305 0200 020405b4", "00000000 00000000 00000000" },
		{ ALL, "00 020405b4", "00000000 00000000" },
		{ ALL, "020405b4 080a1122", "020405b4 00000000" },
		{ ALL,
		  "01010101 01010101 01010101 01010101 01010101 01010101 01010101 01010101 01010101 020405b4",
		  "020405b4 00000000 00000000 00000000 00000000 00000000 00000000 00000000 00000000 00000000" },
		{ "synproxy timestamp", "020405b4 0402080a 11223344 00000000 0103030a",
		  "0101080a tttttttt 11223344 00000000 00000000", TH_ECN, 0x0f },
		{ "synproxy", "020405b4", "00000000" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		if (!i || strcmp(rows[i].rule, rows[i - 1].rule) != 0)
			given(rows[i].rule);
		for (int family = 0; family < 2; family++) {
			struct tcp_segment syn = syn_of(family);

			syn.flags |= rows[i].flags;
			syn.options = rows[i].asked;
			expect_answer(&syn, (int)i % 3, rows[i].answered, rows[i].stamp);
		}
	}
}

TEST(any_whole_syn_is_answered_and_no_damaged_one)
{
	given(ALL);
	for (int round = 0; round < (is_guest() ? 40 : 400); round++) {
		struct tcp_segment syn = syn_of(round % 2);
		const int tags = (int)random_below(3);
		struct frame frame;
		size_t summed;

		syn.sequence = random_u64();
		syn.from_port = random_u64();
		syn.options = "020405b4";
		syn.payload_bytes = random_below(2) ? random_below(1400) : 0;
		syn.ip_extra_bytes = 8 * random_below(3);
		expect_answer(&syn, tags, "020405b4", 0);

		frame = frame_of(&syn, tags, false);
		summed = frame.length - 1 - random_below(syn.payload_bytes + 6);
		frame.bytes[summed] ^= 1 << random_below(8);
		expect_unchanged(frame, VERDICT_DROP, "a bad TCP checksum");
		frame = frame_of(&syn, tags, false);
		frame.length--;
		expect_unchanged(frame, VERDICT_DROP, "a SYN that is cut short");
		frame.length++;
		frame.bytes[frame.network + 8]++;
		if (round % 2 == 0)
			expect_unchanged(frame, VERDICT_DROP, "a bad IPv4 checksum");
	}
}

TEST(only_one_host_is_ever_answered)
{
	static const char *const strange[] = {
		"0.0.0.0", "127.0.0.1", "224.0.0.1", "239.255.255.250",	 "255.255.255.255",
		"::",	   "::1",	"ff02::1",   "::ffff:192.0.2.1",
	};

	given(ALL);
	for (size_t i = 0; i < ARRAY_SIZE(strange); i++) {
		struct tcp_segment syn = syn_of(!!strchr(strange[i], ':'));
		struct frame frame = frame_of(&syn, 0, false);

		frame.bytes[i % 2 * 6] |= 1;
		expect_unchanged(frame, VERDICT_DROP, "a group's Ethernet address");
		syn.from = syn.to;
		expect_unchanged(frame_of(&syn, 0, false), VERDICT_DROP, "a SYN to its sender");
		syn.from = strange[i];
		expect_unchanged(frame_of(&syn, 0, false), VERDICT_DROP, strange[i]);
		syn.from = syn.to;
		syn.to = strange[i];
		expect_unchanged(frame_of(&syn, 0, false), VERDICT_DROP, strange[i]);
	}
}

static struct tcp_segment ack_with_cookie(int family)
{
	struct tcp_segment ack = syn_of(family);

	ack.ack = expect_answer(&ack, 0, "", 0) + 1;
	ack.sequence++;
	ack.flags = TH_ACK;
	return ack;
}

TEST(a_proven_ack_is_marked_for_the_table)
{
	given(ALL);
	for (int round = 0; round < 8; round++) {
		struct tcp_segment ack = ack_with_cookie(round % 2), marked = ack;
		struct frame wanted;

		ack.urgent = round / 2 * 0x5555;
		ack.flags |= round & 2 ? TH_PUSH : 0;
		marked.urgent = SYNPROXY_PROVEN_MARK;
		wanted = frame_of(&marked, 1, false);
		for_each_site(site)
		{
			struct frame frame = frame_of(&ack, 1, false);

			CHECK_EQ(run(site, &frame), VERDICT_ACCEPT);
			CHECK(!memcmp(frame.bytes, wanted.bytes, wanted.length));
		}
	}
}

TEST(other_segments_need_a_connection)
{
	enum {
		DROP = VERDICT_DROP,
		PASS = VERDICT_ACCEPT
	};
	static const struct {
		const char *what;
		uint8_t flags;
		bool has_cookie, is_fragment, is_tracked;
		int verdict[2]; /* in the user's rules, and in the copy of a firewall */
	} rows[] = {
		{ "a forged ACK", TH_ACK, .verdict = { DROP, DROP } },
		{ "a SYN-ACK", TH_SYN | TH_ACK, true, .verdict = { DROP, DROP } },
		{ "a SYN with FIN", TH_SYN | TH_FIN, .verdict = { DROP, DROP } },
		{ "a reset", TH_RST, .verdict = { DROP, PASS } },
		{ "a reset with a cookie", TH_RST | TH_ACK, true, .verdict = { DROP, PASS } },
		{ "a fragment of a SYN", TH_SYN, .is_fragment = true, .verdict = { DROP, PASS } },
		{ "a tracked ACK", TH_ACK, true, .is_tracked = true, { PASS, PASS } },
		{ "a tracked SYN-ACK", TH_SYN | TH_ACK, .is_tracked = true, { PASS, PASS } },
		{ "a tracked fragment", TH_ACK, false, true, true, { PASS, PASS } },
	};

	for (int is_copy = 0; is_copy < 2; is_copy++) {
		given(is_copy ? COPY : ALL);
		for (size_t i = 0; i < 2 * ARRAY_SIZE(rows); i++) {
			const __auto_type row = &rows[i / 2];
			struct tcp_segment segment = ack_with_cookie(i % 2);

			segment.flags = row->flags;
			segment.ack += row->has_cookie ? 0 : 1000;
			segment.is_first_fragment = row->is_fragment;
			segment.ip_extra_bytes = row->is_fragment ? 8 : 0;
			word = row->is_tracked ? CONNTRACK_ANSWERED : CONNTRACK_MISS;
			expect_unchanged(frame_of(&segment, 0, false), row->verdict[is_copy],
					 row->what);
		}
	}
}
