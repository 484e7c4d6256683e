/* Frames, written out byte by byte, and the keys and reasons that they must give. */
#include <ctype.h>

#include "tests/support/fixtures/rig.h"

#define FRAME_BYTES_MAX 32768
#define ETHERNET_BYTES 14

/* Hex from the ethertype on. "+N" is N zero bytes. */
#define IP4_WITH(first, length, fragment, protocol) \
	"0800" first "b9" length "0001" fragment "3f" protocol "0000 c0000201 c6336402"
#define IP4(length, fragment, protocol) IP4_WITH("45", length, fragment, protocol)
#define IP6_WITH(first, length, next)                                           \
	"86dd" first "9fffff" length next "3f 20010db8000000010000000200000003" \
	"20010db8000000040000000500000006"
#define IP6(length, next) IP6_WITH("6b", length, next)
#define TAG "8100 0007"
#define QINQ "88a8 0009"
#define TCP "04d2 0016 +8 5012 +6 "
#define UDP "04d2 0035 0008 0000"
#define OPTIONS(next) next "00 +6 "
#define FRAGMENT(next, offset) next "ff" offset "00000001"
#define FOUR_OPTIONS OPTIONS("3c") OPTIONS("2b") OPTIONS("00") OPTIONS("3c")
#define ELEVEN_OPTIONS FOUR_OPTIONS FOUR_OPTIONS OPTIONS("3c") OPTIONS("3c") OPTIONS("3c")

#define TCP_CLASS(flags) ((flags) ^ 0xff)
#define IS_TCP 6, 1234, 22, TCP_CLASS(0x12)
#define IS_UDP 17, 1234, 53, ABSENT_BYTE
#define NO_TRANSPORT(protocol) protocol, ABSENT_PORT, ABSENT_PORT, ABSENT_BYTE

static const struct sound {
	const char *name, *hex;
	enum family family;
	uint32_t l4proto, sport, dport, detail;
} sound[] = {
	{ "tcp", IP4("0028", "4000", "06") TCP, FAMILY_IPV4, IS_TCP },
	{ "udp", IP4("001c", "0000", "11") UDP, FAMILY_IPV4, IS_UDP },
	{ "one tag", TAG IP4("001c", "0000", "11") UDP, FAMILY_IPV4, IS_UDP },
	{ "two tags", QINQ TAG IP4("001c", "0000", "11") UDP, FAMILY_IPV4, IS_UDP },
	{ "inner 802.1ad", TAG QINQ IP6("0008", "11") UDP, FAMILY_IPV6, IS_UDP },
	{ "0x9100 is no tag", "9100 0007" IP4("001c", "0000", "11") UDP, FAMILY_OTHER,
	  NO_TRANSPORT(ABSENT_BYTE) },
	{ "arp", "0806 +28", FAMILY_OTHER, NO_TRANSPORT(ABSENT_BYTE) },
	{ "one option", IP4_WITH("46", "002c", "0000", "06") "+4 " TCP, FAMILY_IPV4, IS_TCP },
	{ "most options", IP4_WITH("4f", "0050", "0000", "06") "+40 " TCP, FAMILY_IPV4, IS_TCP },
	{ "length 0", IP4("0000", "0000", "06") TCP, FAMILY_IPV4, IS_TCP },
	{ "length past the frame", IP4("05dc", "0000", "06") TCP, FAMILY_IPV4, IS_TCP },
	{ "first fragment", IP4("001c", "2000", "11") UDP, FAMILY_IPV4, IS_UDP },
	{ "later fragment", IP4("001c", "2001", "11") UDP, FAMILY_IPV4, NO_TRANSPORT(17) },
	{ "tiny last fragment", IP4("0015", "1000", "06") "00", FAMILY_IPV4, NO_TRANSPORT(6) },
	{ "icmp", IP4("001c", "0000", "01") "0301 abcd +4", FAMILY_IPV4, 1, 0x301, 0xabcd, 3 },
	{ "icmp of 3", IP4("0017", "0000", "01") "0301 ab", FAMILY_IPV4, 1, 0x301, ABSENT_PORT, 3 },
	{ "icmp of 1", IP4("0015", "0000", "01") "03", FAMILY_IPV4, 1, ABSENT_PORT, ABSENT_PORT,
	  3 },
	{ "icmp of 0", IP4("0014", "0000", "01"), FAMILY_IPV4, NO_TRANSPORT(1) },
	{ "ports in the padding", IP4("0014", "0000", "84") "0001 0002", FAMILY_IPV4, 132, 1, 2,
	  ABSENT_BYTE },
	{ "no extensions in ipv4", IP4("001c", "0000", "3c") OPTIONS("06"), FAMILY_IPV4, 60, 0x600,
	  0, ABSENT_BYTE },
	{ "tcp6", IP6("0014", "06") TCP, FAMILY_IPV6, IS_TCP },
	{ "icmpv6", IP6("0004", "3a") "8000 0001", FAMILY_IPV6, 58, 0x8000, 1, 128 },
	{ "jumbogram", IP6("0000", "00") OPTIONS("06") TCP, FAMILY_IPV6, IS_TCP },
	{ "twelve extensions", IP6("0068", "00") ELEVEN_OPTIONS OPTIONS("11") UDP, FAMILY_IPV6,
	  IS_UDP },
	{ "the chain stops at ah", IP6("001c", "33") "0600 0001 +4 " TCP, FAMILY_IPV6, 51, 0x600, 1,
	  ABSENT_BYTE },
	{ "no next header", IP6("0008", "3c") OPTIONS("3b"), FAMILY_IPV6, NO_TRANSPORT(59) },
	{ "first fragment6", IP6("0018", "2c") FRAGMENT("3c", "0001") OPTIONS("11") UDP,
	  FAMILY_IPV6, IS_UDP },
	{ "later fragment6", IP6("0010", "2c") FRAGMENT("11", "0008") UDP, FAMILY_IPV6,
	  NO_TRANSPORT(17) },
	{ "later fragment of a chain", IP6("0018", "2c") FRAGMENT("3c", "0009") OPTIONS("11") UDP,
	  FAMILY_IPV6, NO_TRANSPORT(ABSENT_BYTE) },
	{ "later fragment of ah", IP6("0010", "2c") FRAGMENT("33", "0008") "+8", FAMILY_IPV6,
	  NO_TRANSPORT(ABSENT_BYTE) },
	{ "jumbo frame", IP4("2328", "0000", "06") TCP "+8960", FAMILY_IPV4, IS_TCP },
	{ "headers in later buffers", IP6("0000", "3c") "3cff +2046 3cff +2046 06ff +2046 " TCP,
	  FAMILY_IPV6, IS_TCP },
};

static const struct malformed {
	const char *name, *hex;
	enum family family;
	enum reason reason;
} malformed[] = {
	{ "three tags", QINQ TAG TAG IP4("001c", "0000", "11") UDP, FAMILY_OTHER,
	  REASON_TOO_MANY_TAGS },
	{ "cut tag", TAG "08", FAMILY_OTHER, REASON_SHORT_TAG },
	{ "cut ipv4", "0800 45 +18", FAMILY_IPV4, REASON_SHORT_IP },
	{ "cut options", IP4_WITH("46", "0018", "0000", "2f") "+3", FAMILY_IPV4, REASON_SHORT_IP },
	{ "version 5", IP4_WITH("55", "001c", "0000", "11") UDP, FAMILY_IPV4, REASON_BAD_IP },
	{ "header of 16", IP4_WITH("44", "001c", "0000", "11") UDP, FAMILY_IPV4, REASON_BAD_IP },
	{ "length under the header", IP4("0013", "0000", "2f") "+8", FAMILY_IPV4, REASON_BAD_IP },
	{ "tcp cut by the frame", IP4("0028", "0000", "06") "+19", FAMILY_IPV4,
	  REASON_SHORT_TRANSPORT },
	{ "tcp cut by the length", IP4("0027", "0000", "06") TCP, FAMILY_IPV4,
	  REASON_SHORT_TRANSPORT },
	{ "udp cut by the frame", IP4("0000", "0000", "11") "+7", FAMILY_IPV4,
	  REASON_SHORT_TRANSPORT },
	{ "udp cut by the length", IP6("0007", "11") UDP, FAMILY_IPV6, REASON_SHORT_TRANSPORT },
	{ "tcp flags in the next fragment", IP4("001c", "2000", "06") TCP, FAMILY_IPV4,
	  REASON_SHORT_TRANSPORT },
	{ "icmp type in the next fragment", IP4("0014", "2000", "01") "+26", FAMILY_IPV4,
	  REASON_SHORT_TRANSPORT },
	{ "icmpv6 type in the next fragment",
	  IP6("0010", "2c") FRAGMENT("3c", "0001") OPTIONS("3a") "+8", FAMILY_IPV6,
	  REASON_SHORT_TRANSPORT },
	{ "chain in the next fragment", IP6("0008", "2c") FRAGMENT("3c", "0001"), FAMILY_IPV6,
	  REASON_BAD_EXTENSIONS },
	{ "cut ipv6", "86dd 60 +38", FAMILY_IPV6, REASON_SHORT_IP },
	{ "version 4 as 6", IP6_WITH("4b", "0008", "11") UDP, FAMILY_IPV6, REASON_BAD_IP },
	{ "thirteen extensions", IP6("0070", "00") ELEVEN_OPTIONS OPTIONS("3c") OPTIONS("11") UDP,
	  FAMILY_IPV6, REASON_BAD_EXTENSIONS },
	{ "cut extension", IP6("0010", "00") "3b01 +13", FAMILY_IPV6, REASON_BAD_EXTENSIONS },
};

static uint8_t frame[FRAME_BYTES_MAX];

static size_t frame_write(const char *hex)
{
	size_t length = ETHERNET_BYTES - 2;

	memset(frame, 0, sizeof(frame));
	while (*hex) {
		char *end;

		if (*hex == '+') {
			length += strtoul(hex + 1, &end, 10);
			hex = end;
		} else if (isxdigit(*hex)) {
			frame[length++] = strtoul((char[]){ hex[0], hex[1], 0 }, NULL, 16);
			hex += 2;
		} else {
			hex++;
		}
	}
	return length;
}

static struct seen run_hex(struct rig *rig, const char *hex)
{
	return rig_run(rig, frame, frame_write(hex));
}

/* A frame that reaches the rules is accepted, and counter 1 + family says whose they were. */
static void publish_by_family(struct rig *rig)
{
	for (int family = 0; family < FAMILIES; family++)
		rig->program.entry[family] = action_plain(VERDICT_ACCEPT, 1 + family);
	for (int flags = 0; flags < 256; flags++)
		rig->program.tcp_class[flags] = TCP_CLASS(flags);
	rig_publish(rig);
}

TEST_ON_BOTH(sound_frames_give_their_transport_fields)
{
	publish_by_family(rig);
	for (const struct sound *row = sound; row < sound + ARRAY_SIZE(sound); row++) {
		const struct seen seen = run_hex(rig, row->hex);
		const uint32_t *word = seen.key.word;

		if (seen.counter != 1 + row->family || word[KEY_L4PROTO] != row->l4proto ||
		    word[KEY_SPORT] != row->sport || word[KEY_DPORT] != row->dport ||
		    word[KEY_L4_DETAIL] != row->detail)
			FAIL("%s: counter %u, reason %d, l4proto %u, ports %u %u, detail %u",
			     row->name, seen.counter, seen.reason, word[KEY_L4PROTO],
			     word[KEY_SPORT], word[KEY_DPORT], word[KEY_L4_DETAIL]);
	}
}

TEST_ON_BOTH(every_key_word_is_filled)
{
	static const uint32_t ipv6[] = { 0x20010db8, 1,	 2,  3,	 0x20010db8, 4, 5,     6,
					 IS_UDP,     46, 63, 60, 60,	     5, 0x86dd };
	static const uint32_t ipv4[] = { 0xc0000201, 0,	 0,  0, 0xc6336402, 0, 0,    0,
					 IS_TCP,     46, 63, 6, 9000,	    5, 0x800 };
	struct seen seen;

	rig->iif_entry = 5;
	publish_by_family(rig);
	seen = run_hex(rig, QINQ TAG IP6("0010", "3c") OPTIONS("11") UDP);
	for (size_t word = 0; word < ARRAY_SIZE(ipv6); word++)
		CHECK_EQ(seen.key.word[word], ipv6[word]);
	seen = run_hex(rig, IP4("2328", "0000", "06") TCP "+8960");
	for (size_t word = 0; word < ARRAY_SIZE(ipv4); word++)
		CHECK_EQ(seen.key.word[word], ipv4[word]);
	CHECK_EQ(rig->totals.all.bytes, 60 + 9000);
	CHECK_EQ(rig_counter(rig, 1 + FAMILY_IPV4).bytes, 9000);
}

TEST_ON_BOTH(malformed_frames_take_their_family_s_verdict)
{
	for (enum family lenient = 0; lenient < FAMILIES; lenient++) {
		memset(rig->program.malformed_verdict, VERDICT_DROP, FAMILIES);
		rig->program.malformed_verdict[lenient] = VERDICT_ACCEPT;
		publish_by_family(rig);
		for (size_t index = 0; index < ARRAY_SIZE(malformed); index++) {
			const struct malformed *row = &malformed[index];
			const struct seen seen = run_hex(rig, row->hex);

			if (seen.reason != row->reason || seen.counter != COUNTER_NOBODY ||
			    seen.verdict != rig->program.malformed_verdict[row->family])
				FAIL("%s: reason %d, verdict %d", row->name, seen.reason,
				     seen.verdict);
		}
	}
}

TEST_ON_BOTH(an_uncovered_interface_passes_even_malformed_frames)
{
	struct seen seen;

	rig->iif_entry = IIF_UNCOVERED | 3;
	publish_by_family(rig);
	seen = run_hex(rig, "0800 45");
	CHECK_EQ(seen.verdict, VERDICT_ACCEPT);
	CHECK_EQ(seen.reason, REASON_UNCOVERED_INTERFACE);
}

/* A test run's first buffer ends near byte 3520, so some of these straddle two. */
TEST_ON_BOTH(a_transport_header_is_found_at_any_depth)
{
	publish_by_family(rig);
	for (int units = 160; units < 200; units++) {
		char hex[256];

		snprintf(hex, sizeof(hex), IP6("0000", "3c") "3cff +2046 06%02x +%d " TCP, units,
			 units * 8 + 6);
		CHECK_EQ(run_hex(rig, hex).key.word[KEY_L4_DETAIL], TCP_CLASS(0x12));
	}
}

TEST_ON_BOTH(a_frame_cut_before_the_end_of_tcp_never_reaches_the_rules)
{
	static const char *const whole[] = {
		QINQ TAG IP4_WITH("47", "0030", "0000", "06") "+8 " TCP,
		TAG IP6("002c", "00") "2c01 +14 " FRAGMENT("06", "0001") TCP,
	};

	publish_by_family(rig);
	for (size_t index = 0; index < ARRAY_SIZE(whole); index++) {
		const size_t length = frame_write(whole[index]);

		CHECK_EQ(rig_run(rig, frame, length).verdict, VERDICT_ACCEPT);
		for (size_t cut = rig->kernel ? ETHERNET_BYTES : 0; cut < length; cut++)
			CHECK_EQ(rig_run(rig, frame, cut).verdict, VERDICT_DROP);
	}
}
