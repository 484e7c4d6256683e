/* Rules are suggested from one sample, compiled from their text, and run on a sample with other
 * clients. The generator knows which packets are flood. With $VERBOSE, the rules are printed. */
#include "compiler/base/text.h"
#include "loader/xdpcls.h"
#include "tests/support/generate/mix.h"
#include "tests/support/harness/chance.h"

#define PACKETS 5000

struct result {
	double flood_dropped, normal_dropped;
	double claimed; /* the share of the traffic that the rules were said to cover */
	size_t n_rules;
	char offer[128];
};

/* If set, this makes the normal packets of another kind of server. */
static void (*other_server)(struct mix *mix, struct client *client, struct ip_packet *packet);

static bool frame_next(struct mix *mix, struct ether_frame *frame)
{
	const bool is_flood = mix_next(mix, frame);
	struct ip_packet packet = { 0 };

	if (!is_flood && other_server) {
		struct client *client = &mix->clients[mix_between(mix, 0, 299)];

		normal_sender(mix, client, &packet);
		other_server(mix, client, &packet);
		ip_packet_build(&packet, frame);
	}
	return is_flood;
}

static void feed(struct xdpcls_suggester *suggester, const char *kinds, unsigned int percent,
		 bool is_baseline, struct xdpcls_diag *diag)
{
	AUTO_FREE struct mix *mix = mix_new(kinds, percent, random_u64(), NULL);

	CHECK(mix);
	for (size_t i = 0; i < rounds_of(PACKETS); i++) {
		struct ether_frame frame;
		struct xdpcls_sample sample = { .frame = frame.bytes,
						.time_ns = i * 100000,
						.weight = 1 };

		frame_next(mix, &frame);
		sample.length = sample.captured = frame.length;
		CHECK_EQ(xdpcls_suggester_add(suggester, &sample, is_baseline, diag), 0);
	}
}

static struct xdpcls_image *compile(const char *rules, struct xdpcls_diag *diag)
{
	struct xdpcls_image *image;

	if (xdpcls_compile_bytes(&image, "suggested", rules, strlen(rules), NULL, diag))
		FAIL("%s\n%s", xdpcls_diag_text(diag), rules);
	return image;
}

static void judge(struct result *result, const char *rules, const char *kinds, unsigned int percent,
		  struct xdpcls_diag *diag)
{
	const struct xdpcls_classifier_opts opts = { .size = sizeof(opts), .userspace = true };
	AUTO_FREE struct mix *mix = mix_new(kinds, 50, random_u64(), NULL);
	struct xdpcls_image *image = compile(rules, diag);
	double sent[2] = { 0 }, dropped[2] = { 0 }, covered;
	struct xdpcls_classifier *classifier;

	CHECK_EQ(xdpcls_classifier_open(&classifier, image, &opts, diag), 0);
	for (size_t i = 0; i < rounds_of(PACKETS * 3 / 5); i++) {
		struct xdpcls_decision decision;
		struct ether_frame frame;
		const bool is_flood = frame_next(mix, &frame);

		CHECK_EQ(xdpcls_classify(classifier, frame.bytes, frame.length, &decision, diag),
			 0);
		sent[is_flood]++;
		dropped[is_flood] += decision.verdict == XDPCLS_DROP;
	}
	result->normal_dropped = dropped[false] / sent[false];
	result->flood_dropped = dropped[true] / MAX(sent[true], 1);
	covered =
		(percent * result->flood_dropped + (100 - percent) * result->normal_dropped) / 100;
	if (covered < result->claimed - 0.04 || covered > result->claimed + 0.04)
		FAIL("%s: the rules cover %.3f, not %.3f\n%s", kinds, covered, result->claimed,
		     rules);
	xdpcls_classifier_close(classifier);
	xdpcls_image_free(image);
}

static struct result try(const char *kinds, unsigned int percent, bool with_baseline)
{
	struct xdpcls_diag *diag = xdpcls_diag_new(NULL, NULL);
	AUTO_TEXT struct text rules = { 0 };
	struct xdpcls_suggestion *suggestion;
	struct xdpcls_suggester *suggester;
	struct result result = { 0 };

	CHECK_EQ(xdpcls_suggester_new(&suggester, diag), 0);
	feed(suggester, kinds, percent, false, diag);
	if (with_baseline)
		feed(suggester, "none", 0, true, diag);
	CHECK_EQ(xdpcls_suggest(suggester, NULL, &suggestion, diag), 0);
	result.n_rules = suggestion->n_rules;
	for (size_t i = 0; i < suggestion->n_rules; i++) {
		text_printf(&rules, "%s\n", suggestion->rules[i]->text);
		result.claimed += suggestion->rules[i]->traffic_share;
	}
	if (result.n_rules)
		judge(&result, rules.at, kinds, percent, diag);
	if (suggestion->n_offers) {
		snprintf(result.offer, sizeof(result.offer), "%s", suggestion->offers[0]->text);
		xdpcls_image_free(compile(result.offer, diag));
	}
	if (getenv("VERBOSE"))
		printf("== %s, %u%%, %s baseline: %.2f%% of the flood, %.2f%% of the rest\n%s%s%s",
		       kinds, percent, with_baseline ? "with" : "no", 100 * result.flood_dropped,
		       100 * result.normal_dropped, rules.at ?: "", result.offer,
		       *result.offer ? "\n" : "");
	xdpcls_suggestion_free(suggestion);
	xdpcls_suggester_free(suggester);
	xdpcls_diag_free(diag);
	return result;
}

/* A flood that is not expected to be found must still do no harm. Returns whether all is well. */
static bool holds(const char *kinds, unsigned int percent, bool with_baseline, bool is_found)
{
	const struct result result = try(kinds, percent, with_baseline);

	if (result.normal_dropped <= 0.01 && (!is_found || result.flood_dropped >= 0.95))
		return true;
	printf("MISSED %s at %u%%: %.2f%% of the flood, %.2f%% of the rest\n", kinds, percent,
	       100 * result.flood_dropped, 100 * result.normal_dropped);
	return false;
}

static void try_every_kind(bool with_baseline)
{
	size_t n_missed = 0;

	for (const struct flood_kind *kind = flood_kinds; kind->name; kind++)
		n_missed += !holds(kind->name, with_baseline ? ONE_OF(30, 60, 90) : ONE_OF(60, 90),
				   with_baseline,
				   !kind->mimics && (with_baseline || !kind->needs_baseline));
	CHECK_EQ(n_missed, 0);
}

TEST(each_flood_is_stopped_with_a_baseline)
{
	try_every_kind(true);
}

TEST(each_blatant_flood_is_stopped_with_no_baseline)
{
	try_every_kind(false);
}

TEST(several_vectors_are_stopped_at_once)
{
	CHECK(holds("ntp,dns,syn,quic,ack,ping", 80, true, true));
	CHECK(holds("ntp,dns,syn,memcached,gre", 80, false, true));
}

TEST(normal_traffic_gets_no_rule)
{
	CHECK_EQ(try("none", 0, true).n_rules, 0);
	CHECK_EQ(try("none", 0, false).n_rules, 0);
}

/* Short connections, whose SYNs have no options. */
static void small_devices(struct mix *mix, struct client *client, struct ip_packet *packet)
{
	packet->protocol = IPPROTO_TCP;
	packet->to.port = 1883;
	packet->tcp_flags = mix_between(mix, 0, 2) ? TH_ACK : TH_SYN;
	packet->window = client->window;
	packet->sequence = mix_u32(mix);
}

static void name_server(struct mix *mix, UNUSED struct client *client, struct ip_packet *packet)
{
	normal_query(mix, packet);
}

static void wireguard(struct mix *mix, UNUSED struct client *client, struct ip_packet *packet)
{
	MIX_PAYLOAD(mix, packet, "\4\0\0\0", 16 * mix_between(mix, 2, 88));
	packet->protocol = IPPROTO_UDP;
	packet->to.port = 51820;
}

TEST(other_servers_are_spared_with_no_baseline)
{
	const typeof(other_server) servers[] = { small_devices, name_server, wireguard };
	size_t n_missed = 0;

	for (size_t i = 0; i < ARRAY_SIZE(servers); i++) {
		other_server = servers[i];
		n_missed += !holds("ntp", 55, false, true);
	}
	other_server = small_devices;
	n_missed += !holds("syn", 55, false, false);
	other_server = NULL;
	CHECK_EQ(n_missed, 0);
}

TEST(a_flood_like_the_normal_traffic_gets_an_offer)
{
	const struct result syns = try("syn-mimic,ntp", 80, true),
			    queries = try("query-mimic", 80, true);

	CHECK_EQ(syns.n_rules, 1);
	CHECK_CONTAINS(syns.offer, "tcp dport 443 synproxy");
	CHECK_EQ(queries.n_rules, 0);
	/* The baseline has 800 queries a second. */
	CHECK_CONTAINS(queries.offer, "udp dport 53 limit rate over 2000/second");
}
