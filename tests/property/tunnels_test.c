/* The inner headers of tunnels: on the wire against nftables 1.1, and in every part of xdpcls that
 * reads a frame. scripts/unpack-nftables provides that nftables where the system's is older. */
#include <unistd.h>

#include "tests/support/fixtures/analysed.h"
#include "tests/support/generate/random_tunnel.h"
#include "tests/support/harness/chance.h"
#include "tests/support/netns/wire.h"

#define FRAMES 1500
#define INGRESS "ingress device wan0"

static struct wire_frame frames[FRAMES];

static void draw_frames(void)
{
	_Static_assert(TUNNEL_FRAME_MAX <= WIRE_FRAME_MAX, "a frame fits the wire");
	for (size_t i = 0; i < FRAMES; i++)
		frames[i].length = tunnel_draw_frame(frames[i].bytes);
}

/* Every rule counts, and one in @odds also decides. */
static void draw_policy(struct text *out, const char *table, const char *hook, size_t n_rules,
			size_t odds)
{
	text_printf(out, "table %s {\n%schain c { type filter hook %s priority 0\n", table,
		    tunnel_sets, hook);
	for (size_t i = 0; i < n_rules; i++) {
		tunnel_draw_matches(out);
		text_printf(out, " counter %s\n",
			    !one_in(odds) ? "" :
			    one_in(3)	  ? "accept" :
					    "drop");
	}
	text_add(out, "}\n}\n");
}

static void use_unpacked_nftables(void)
{
	AUTO_FREE char *folder = realpath("build/nftables", NULL);
	AUTO_TEXT struct text path = { 0 };

	if (!folder)
		return;
	text_printf(&path, "%s:%s", folder, getenv("PATH"));
	CHECK_EQ(setenv("PATH", path.at, true), 0);
}

/* Linux caches a tunnel's offsets by the address of the packet's buffer, and so misreads a packet
 * that reuses the buffer of the one before. Here a copy of each frame, at another address, goes
 * first and takes the cache. The frames enter by lan1, and the rules see them on wan0. */
static bool nftables_judges(const struct wire *wire, const char *rules, struct wire_frame *sent,
			    size_t count, struct fate *fates)
{
	AUTO_TEXT struct text all = { 0 };
	AUTO_TEXT struct text said = { 0 };

	text_printf(&all,
		    "%s\ntable netdev cache {\n"
		    "chain copy { type filter hook ingress device lan1 priority 0\n"
		    "dup to marker-far; fwd to wan0-far; }\n"
		    "chain take { type filter hook ingress device marker priority 0\n"
		    "meta l4proto { 4, 6, 17, 47 } gre th dport 0\n"
		    "meta l4proto { 4, 6, 17, 47 } gretap th dport 0\n"
		    "meta l4proto udp vxlan vni 0; meta l4proto udp geneve vni 0\n"
		    "meta protocol { ip, ip6 } drop; }\n}",
		    rules);
	wire_enter(wire);
	if (!wire_load_nft(all.at, &said)) {
		printf("%s", said.at);
		return false;
	}
	for (size_t i = 0; i < count; i++)
		sent[i].inlet = 1;
	wire_send(wire, sent, count, fates);
	for (size_t i = 0; i < count; i++)
		sent[i].inlet = 0;
	return true;
}

/* Older kernels take an inner IPv6 extension header for the transport header. */
static void require_recent_nftables(const struct wire *wire)
{
	struct wire_frame frame = {
		.length = 100,
		.bytes = { [12] = 0x08,
			   [14] = 0x45,
			   [17] = 86,
			   [23] = 4,
			   [34] = 0x60,
			   [40] = 60,
			   [74] = 17,
			   [85] = 53 },
	};
	AUTO_TEXT struct text said = { 0 };
	struct fate fate;

	CHECK(wire_nft("--version", &said));
	if (strstr(said.at, " v1.0.") || strstr(said.at, " v0."))
		SKIP("needs nftables 1.1; run scripts/unpack-nftables");
	if (!nftables_judges(wire,
			     "table netdev t { chain c { type filter hook " INGRESS " priority 0;"
			     "meta l4proto 4 gre udp dport 53 drop; }; }",
			     &frame, 1, &fate))
		SKIP("needs nftables 1.1 and a kernel that looks into tunnels");
	if (fate.verdict != XDPCLS_DROP)
		SKIP("needs nftables 1.1 and a kernel that skips inner extension headers");
}

static void must(int status, struct xdpcls_diag *diag)
{
	if (status)
		FAIL("%s", xdpcls_diag_text(diag));
}

static struct xdpcls_image *compile_by(const char *rules, const char *engine,
				       struct xdpcls_diag *diag)
{
	const struct xdpcls_compile_opts opts = { .size = sizeof(opts), .engine = engine };
	struct xdpcls_image *image;

	must(xdpcls_compile_bytes(&image, "rules", rules, strlen(rules), &opts, diag), diag);
	return image;
}

/* Returns how many rules have counted a packet. */
static size_t check_counters(const char *listing, const struct xdpcls_stats *stats)
{
	struct xdpcls_rule rule = { .size = sizeof(rule) };
	static const char before[] = "counter packets ";
	size_t n_hit = 0, n_differing = 0;

	for (uint32_t number = 1; xdpcls_image_rule(xdpcls_stats_image(stats), number, &rule);
	     number++) {
		const uint64_t got = xdpcls_stats_rule(stats, number).packets;
		uint64_t wanted;

		listing = strstr(listing, before);
		CHECK(listing);
		listing += strlen(before);
		wanted = strtoull(listing, NULL, 10);
		if (got != wanted)
			printf("%.*s: nftables counts %lu packets, xdpcls %lu\n",
			       (int)rule.text_length, rule.text, wanted, got);
		n_differing += got != wanted;
		n_hit += got > 0;
	}
	CHECK_EQ(n_differing, 0);
	return n_hit;
}

TEST(verdicts_and_counters_equal_those_of_nftables_1_1)
{
	enum {
		RULES = 60
	};
	static struct fate wanted[FRAMES], got[FRAMES];
	const struct xdpcls_attach_opts attaching = { .size = sizeof(attaching),
						      .devices = wire_inlets,
						      .n_devices = 1,
						      .mode = XDPCLS_MODE_GENERIC };
	struct xdpcls_diag *diag = xdpcls_diag_new(NULL, NULL);
	struct wire nftables_wire, xdpcls_wire;
	struct xdpcls_instance *instance;
	size_t n_hit = 0;

	use_unpacked_nftables();
	wire_prepare();
	nftables_wire = wire_new();
	require_recent_nftables(&nftables_wire);
	xdpcls_wire = wire_new();
	must(xdpcls_instance_open(&instance, NULL, diag), diag);
	for (size_t round = 0; round < rounds_of(4); round++) {
		AUTO_TEXT struct text table = { 0 };
		AUTO_TEXT struct text rules = { 0 };
		AUTO_TEXT struct text said = { 0 };
		struct xdpcls_image *image;
		struct xdpcls_stats *stats;

		/* Under a new name, no rule inherits a count. */
		text_printf(&table, "netdev t%zu", round);
		draw_policy(&rules, table.at, INGRESS, RULES, 6);
		draw_frames();
		CHECK(nftables_judges(&nftables_wire, rules.at, frames, FRAMES, wanted));
		CHECK(wire_nft("list ruleset", &said));

		wire_enter(&xdpcls_wire);
		image = compile_by(rules.at, round % 2 ? "auto,generate=0" : "auto", diag);
		must(xdpcls_load(instance, image, &attaching, diag), diag);
		wire_send(&xdpcls_wire, frames, FRAMES, got);
		must(xdpcls_running_stats(instance, &stats, diag), diag);
		n_hit += check_counters(said.at, stats);
		for (size_t i = 0; i < FRAMES; i++)
			CHECK_EQ(got[i].verdict, wanted[i].verdict);
		xdpcls_stats_free(stats);
		xdpcls_image_free(image);
	}
	CHECK(n_hit * 2 > rounds_of(4) * RULES);
	xdpcls_instance_close(instance);
	xdpcls_diag_free(diag);
}

/* A trimming chain comes after an ingress chain, so a tunnel is read at two lengths. */
static struct analysed draw_two_chains(size_t n_rules)
{
	AUTO_TEXT struct text rules = { 0 };

	draw_policy(&rules, "netdev t", INGRESS, n_rules / 2, 2);
	draw_policy(&rules, "inet t", "prerouting", n_rules / 2, 1);
	return analysed_of(rules.at);
}

/* The explainer reads the frame by itself, and fails unless the data path agrees. */
TEST(explanations_agree_with_the_data_path)
{
	const struct xdpcls_explain_opts opts = { .size = sizeof(opts), .iif = "wan0" };
	struct xdpcls_diag *diag = xdpcls_diag_new(NULL, NULL);
	size_t n_decided = 0;

	for (size_t left = rounds_of(4); left; left--) {
		AUTO_ANALYSED struct analysed policy = draw_two_chains(30);
		struct xdpcls_explainer *explainer;

		must(xdpcls_explainer_open(&explainer, policy.image, diag), diag);
		draw_frames();
		for (size_t i = 0; i < FRAMES / 3; i++) {
			const struct xdpcls_explanation *answer;

			must(xdpcls_explain_frame(explainer, frames[i].bytes, frames[i].length,
						  &opts, &answer, diag),
			     diag);
			n_decided += answer->decision.rule > 0;
		}
		xdpcls_explainer_close(explainer);
	}
	CHECK(n_decided > rounds_of(4) * FRAMES / 30);
	xdpcls_diag_free(diag);
}

/* The smaller policy is printed and read again, so this tests the printer too. */
TEST(minimizing_changes_no_verdict)
{
	for (size_t left = rounds_of(3); left; left--) {
		AUTO_TEXT struct text rules = { 0 };
		AUTO_ANALYSED struct analysed policy = { 0 };
		AUTO_ANALYSED struct analysed smaller = { 0 };
		struct xdpcls_classifier *before, *after;

		draw_policy(&rules, "netdev t", INGRESS, 25, 1);
		for (char *at = rules.at; (at = strstr(at, "counter"));)
			memset(at, ' ', strlen("counter"));
		policy = analysed_of(rules.at);
		smaller = analysed_minimize(&policy);
		before = analysed_classifier(&policy, "wan0");
		after = analysed_classifier(&smaller, "wan0");
		draw_frames();
		for (size_t i = 0; i < FRAMES; i++)
			CHECK_EQ(
				classifier_decide(after, frames[i].bytes, frames[i].length).verdict,
				classifier_decide(before, frames[i].bytes, frames[i].length)
					.verdict);
		xdpcls_classifier_close(before);
		xdpcls_classifier_close(after);
	}
}

/* Each rule is compared with no rule, so the analysis must find a packet that the rule matches. */
TEST(a_difference_comes_with_a_packet_that_shows_it)
{
	AUTO_ANALYSED struct analysed open = analysed_of("accept\n");
	size_t n_shown = 0;

	for (size_t left = rounds_of(30); left; left--) {
		AUTO_TEXT struct text rules = { 0 };
		AUTO_ANALYSED struct analysed policy = { 0 };
		AUTO_DIFF struct xdpcls_diff *diff = NULL;

		text_printf(&rules,
			    "table inet t {\n%schain c { type filter hook input priority 0\n",
			    tunnel_sets);
		tunnel_draw_matches(&rules);
		text_add(&rules, " drop\n}\n}\n");
		if (strstr(rules.at, "@live"))
			continue;
		policy = analysed_of(rules.at);
		diff = analysed_diff(&open, &policy);
		for (size_t i = 0; i < diff->n_changes; i++, n_shown++) {
			if (!diff->changes[i]->packet)
				FAIL("no packet for %s", rules.at);
			CHECK_EQ(analysed_decide(&policy, diff->changes[i]->packet, false).verdict,
				 XDPCLS_DROP);
		}
	}
	CHECK(n_shown * 2 > rounds_of(30));
}

/* The guests run this, so their verifiers see both programs. */
TEST(the_kernel_agrees_with_the_host)
{
	static const char *const engines[] = { "auto", "auto,generate=0" };
	static struct fate fates[FRAMES];
	const struct xdpcls_attach_opts attaching = { .size = sizeof(attaching),
						      .devices = wire_inlets,
						      .n_devices = 1,
						      .mode = XDPCLS_MODE_GENERIC };
	struct xdpcls_diag *diag = xdpcls_diag_new(NULL, NULL);
	AUTO_ANALYSED struct analysed policy = draw_two_chains(30);
	struct xdpcls_classifier *host = analysed_classifier(&policy, "wan0");
	struct xdpcls_instance *instance;
	struct wire wire;

	wire_prepare();
	wire = wire_new();
	draw_frames();
	must(xdpcls_instance_open(&instance, NULL, diag), diag);
	for (size_t engine = 0; engine < ARRAY_SIZE(engines); engine++) {
		struct xdpcls_image *image = compile_by(policy.text, engines[engine], diag);

		must(xdpcls_load(instance, image, &attaching, diag), diag);
		wire_send(&wire, frames, FRAMES, fates);
		for (size_t i = 0; i < FRAMES; i++)
			CHECK_EQ(
				fates[i].verdict,
				classifier_decide(host, frames[i].bytes, frames[i].length).verdict);
		xdpcls_image_free(image);
	}
	xdpcls_instance_close(instance);
	xdpcls_classifier_close(host);
	xdpcls_diag_free(diag);
}
