/* usage: race policy SET
 *        race both|solo SET DEVICE
 *
 * "policy" writes an IPv4 ClassBench set in nftables syntax, with a counter and a coin-toss verdict
 * on each rule. "both" checks the XDP program on DEVICE and rte_acl against a linear search, and
 * lets them take turns on one tape. "solo" leaves rte_acl out. $SEED changes all that is random. */
#include <arpa/inet.h>
#include <err.h>

#include "tests/bench/dpdk_acl.h"
#include "tests/bench/player.h"
#include "tests/support/frames/frame_spec.h"

#define ROUNDS 11
#define FRAME_BYTES 64

static const struct {
	const char *name;
	uint32_t max;
} columns[COLUMNS] = {
	[COLUMN_SRC] = { "ip saddr", UINT32_MAX },
	[COLUMN_DST] = { "ip daddr", UINT32_MAX },
	[COLUMN_SPORT] = { "th sport", UINT16_MAX },
	[COLUMN_DPORT] = { "th dport", UINT16_MAX },
	[COLUMN_PROTOCOL] = { "ip protocol", UINT8_MAX },
};

static struct classbench_set set;
static bool *drops; /* by rule number; the policy, at 0, accepts */

static uint64_t below(uint64_t bound)
{
	return (uint64_t)(drand48() * (double)bound);
}

static void toss_verdicts(void)
{
	drops = calloc(set.count + 1, sizeof(*drops));
	if (!drops)
		err(2, "verdicts");
	for (size_t rule = 1; rule <= set.count; rule++)
		drops[rule] = below(2);
}

static void print_match(int column, uint32_t lo, uint32_t hi)
{
	const char *name = columns[column].name;

	if (column <= COLUMN_DST)
		printf("%s %s/%u ", name, inet_ntoa((struct in_addr){ htonl(lo) }),
		       32 - bit_length(hi - lo));
	else if (lo == hi)
		printf("%s %u ", name, lo);
	else
		printf("%s %u-%u ", name, lo, hi);
}

static void print_policy(void)
{
	puts("table netdev bench { chain ingress {");
	puts("type filter hook ingress device \"in0\" priority 0;");
	for (size_t i = 0; i < set.count; i++) {
		const struct classbench_rule *rule = &set.rules[i];

		for (int column = 0; column < COLUMNS; column++)
			if (rule->hi[column] - rule->lo[column] < columns[column].max)
				print_match(column, rule->lo[column], rule->hi[column]);
		puts(drops[i + 1] ? "counter drop" : "counter accept");
	}
	puts("}\n}");
}

/* A point inside a random rule or on its edge, and with @strays sometimes just outside. */
static void draw_point(uint32_t point[COLUMNS], bool strays)
{
	const struct classbench_rule *rule = &set.rules[below(set.count)];

	for (int column = 0; column < COLUMNS; column++) {
		const uint32_t lo = rule->lo[column], hi = rule->hi[column];

		if (strays && !below(8))
			point[column] = (below(2) ? lo - 1 : hi + 1) & columns[column].max;
		else if (below(2))
			point[column] = below(2) ? lo : hi;
		else
			point[column] = lo + below(hi - lo + 1ull);
	}
}

static struct tape_header header_of(const uint32_t point[COLUMNS])
{
	return (struct tape_header){ .protocol = point[COLUMN_PROTOCOL],
				     .src = htonl(point[COLUMN_SRC]),
				     .dst = htonl(point[COLUMN_DST]),
				     .sport = htons(point[COLUMN_SPORT]),
				     .dport = htons(point[COLUMN_DPORT]) };
}

static const uint8_t *frame_of(const uint32_t point[COLUMNS])
{
	struct frame_spec spec = frame_spec_default(false);
	static struct built_frame frame;

	spec.part[SPEC_SRC] = point[COLUMN_SRC];
	spec.part[SPEC_DST] = point[COLUMN_DST];
	spec.part[SPEC_SPORT] = point[COLUMN_SPORT];
	spec.part[SPEC_DPORT] = point[COLUMN_DPORT];
	spec.part[SPEC_PROTOCOL] = point[COLUMN_PROTOCOL];
	spec.part[SPEC_LENGTH] = FRAME_BYTES;
	frame_spec_build(&spec, &frame);
	return frame.bytes;
}

static void check_burst(struct target target, struct rte_acl_ctx *acl)
{
	struct tape_header headers[ACL_BURST];
	uint32_t wanted[ACL_BURST], got[ACL_BURST], point[COLUMNS];

	for (int i = 0; i < ACL_BURST; i++) {
		draw_point(point, true);
		headers[i] = header_of(point);
		wanted[i] = classbench_first_match(&set, point);
		if (target_verdict(target, frame_of(point), FRAME_BYTES) !=
		    (drops[wanted[i]] ? XDP_DROP : XDP_PASS))
			errx(1, "wrong verdict for %u %u %u %u %u, which rule %u decides", point[0],
			     point[1], point[2], point[3], point[4], wanted[i]);
	}
	if (!acl)
		return;
	acl_classify(acl, headers, got);
	if (memcmp(got, wanted, sizeof(got)) != 0)
		errx(1, "rte_acl and the linear search disagree");
}

static void race(struct target target, bool with_acl)
{
	const uint32_t tcp[COLUMNS] = { [COLUMN_PROTOCOL] = IPPROTO_TCP };
	const size_t checks = set.count > 20000 ? 20000 : 100000;
	struct player player = player_new(target, "play_headers");
	double build_seconds = 0, burst_ns = 0, single_ns = 0;
	struct rte_acl_ctx *acl = with_acl ? acl_build(&set, &build_seconds) : NULL;
	const char *method;

	for (uint32_t i = 0; i < TAPE_HEADERS; i++) {
		uint32_t point[COLUMNS];

		draw_point(point, false);
		player.tape->headers[i] = header_of(point);
	}
	method = acl ? acl_choose_method(acl, player.tape) : NULL;
	for (size_t checked = 0; checked < checks; checked += ACL_BURST)
		check_burst(target, acl);

	/* Each side goes round the tape twice, since the other has just emptied the caches. */
	for (int round = 0; round < ROUNDS; round++) {
		player_round(&player, frame_of(tcp), FRAME_BYTES, 2 * TAPE_HEADERS);
		for (int lap = 0; acl && lap < 2; lap++)
			keep_best(&burst_ns, acl_ns(acl, player.tape, ACL_BURST));
		if (acl && round < 3)
			keep_best(&single_ns, acl_ns(acl, player.tape, 1));
	}
	printf("xdp_ns=%.0f", player_ns(&player));
	if (acl)
		printf(" acl_ns=%.1f single_ns=%.0f method=%s build_ms=%.0f", burst_ns, single_ns,
		       method, build_seconds * 1e3);
	putchar('\n');
}

int main(int argc, char **argv)
{
	const bool policy = argc == 3 && !strcmp(argv[1], "policy");
	const bool both = argc == 4 && !strcmp(argv[1], "both");
	const bool solo = argc == 4 && !strcmp(argv[1], "solo");

	if (!policy && !both && !solo)
		errx(2, "usage: race policy SET | race both|solo SET DEVICE");
	srand48(strtol(getenv("SEED") ?: "1", NULL, 10));
	set = classbench_set_read(argv[2]);
	toss_verdicts();
	if (policy)
		print_policy();
	else
		race(target_attached(argv[3]), both);
	return 0;
}
