/* Packets with no Ethernet header. xdpcls and real nftables count the same rules on one tun device.
 */
#include <fcntl.h>
#include <linux/if_ether.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <netinet/in.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "tests/support/generate/random_tunnel.h"
#include "tests/support/harness/harness.h"
#include "tests/support/netns/wire.h"

#define PACKETS 400

/* Fields in the first eight bytes, in the key and beyond it, and those of the missing header. */
static const char *const matches[] = {
	"",
	"meta protocol ip6",
	"meta length 60-90",
	"meta pkttype host",
	"iifname \"tun0\" ip saddr 10.0.1.0/24",
	"iifname != \"tun0\"",
	"ip hdrlength 7",
	"ip length < 80",
	"ip dscp ef",
	"ip frag-off & 0x4000 != 0",
	"@nh,0,4 6",
	"ip6 length > 70",
	"ip6 daddr 2001:db8::2",
	"exthdr dst exists",
	"udp dport 4789",
	"tcp doff 7",
	"ether type arp",
	"ether saddr 00:00:00:00:00:01-ff:ff:ff:ff:ff:ff",
	"ether daddr 01:00:00:00:00:00-ff:ff:ff:ff:ff:ff",
	"vlan id 0-4095",
};

static struct xdpcls_instance *instance;
static struct xdpcls_diag *diag;

static void must(int status)
{
	if (status)
		FAIL("%s", xdpcls_diag_text(diag));
}

static int tun_new(void)
{
	struct ifreq request = { .ifr_name = "tun0", .ifr_flags = IFF_TUN | IFF_NO_PI };
	const int tun = open("/dev/net/tun", O_RDWR | O_CLOEXEC);
	AUTO_CLOSE int control = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	if (tun < 0 || ioctl(tun, TUNSETIFF, &request))
		SKIP("no tun driver");
	request.ifr_flags = IFF_UP;
	CHECK_EQ(ioctl(control, SIOCSIFFLAGS, &request), 0);
	return tun;
}

/* Older kernels find ports in later fragments, so there are none. */
static void send_packets(int tun)
{
	for (size_t sent = 0; sent < PACKETS;) {
		uint8_t frame[TUNNEL_FRAME_MAX];
		const size_t size = tunnel_draw_frame(frame) - ETH_HLEN;
		const uint8_t *ip = frame + ETH_HLEN;
		const bool is_whole =
			*ip >> 4 == 4 ? !ip[7] :
					ip[6] != IPPROTO_FRAGMENT && ip[40] != IPPROTO_FRAGMENT;

		if (frame[2 * (size_t)ETH_ALEN] == ETH_P_8021Q >> 8 || !is_whole)
			continue;
		CHECK_EQ(write(tun, ip, size), size);
		sent++;
	}
}

static void check_counters(const char *listing, const struct xdpcls_stats *stats)
{
	for (uint32_t i = 0; i < ARRAY_SIZE(matches); i++) {
		const struct xdpcls_count count = xdpcls_stats_rule(stats, i + 1);
		AUTO_TEXT struct text got = { 0 };

		listing = strstr(listing + 1, "counter packets");
		CHECK(listing);
		text_printf(&got, "counter packets %lu bytes %lu\n", count.packets, count.bytes);
		if (strncmp(listing, got.at, got.length) != 0)
			FAIL("'%s': xdpcls has %snftables has %.40s", matches[i], got.at, listing);
	}
	CHECK_EQ(xdpcls_stats_rule(stats, 1).packets, PACKETS);
}

/* Starts the scene, and loads @rules on the new tun device, whose descriptor it returns. */
static int given_a_filtered_tun(const char *rules, const char *engine)
{
	static const char *const devices[] = { "tun0" };
	const struct xdpcls_compile_opts compiling = { .size = sizeof(compiling),
						       .engine = engine };
	const struct xdpcls_attach_opts attaching = { .size = sizeof(attaching),
						      .devices = devices,
						      .n_devices = 1 };
	struct xdpcls_image *image;
	int tun;

	wire_prepare();
	wire_new();
	tun = tun_new();
	diag = xdpcls_diag_new(NULL, NULL);
	must(xdpcls_instance_open(&instance, NULL, diag));
	must(xdpcls_compile_bytes(&image, "rules", rules, strlen(rules), &compiling, diag));
	must(xdpcls_load(instance, image, &attaching, diag));
	xdpcls_image_free(image);
	return tun;
}

static void compare_with_nftables(const char *engine)
{
	AUTO_TEXT struct text rules = { 0 };
	AUTO_TEXT struct text said = { 0 };
	struct xdpcls_stats *stats;
	AUTO_CLOSE int tun = -1;

	text_add(&rules,
		 "table netdev t { chain c { type filter hook ingress device tun0 priority 0\n");
	for (size_t i = 0; i < ARRAY_SIZE(matches); i++)
		text_printf(&rules, "%s counter\n", matches[i]);
	text_add(&rules, "}\n}\n");
	tun = given_a_filtered_tun(rules.at, engine);
	if (!wire_load_nft(rules.at, &said))
		FAIL("%s", said.at);
	send_packets(tun);
	CHECK(wire_nft("list table netdev t", &said));
	must(xdpcls_running_stats(instance, &stats, diag));
	check_counters(said.at, stats);
	xdpcls_stats_free(stats);
}

TEST(the_generated_program_counts_as_the_kernels_nftables_does)
{
	compare_with_nftables("auto");
}

TEST(the_static_program_counts_as_the_kernels_nftables_does)
{
	compare_with_nftables("auto,generate=0");
}

/* UDP from 8.0.69.0 to 10.0.0.2, port 53. Its source looks like an EtherType and an IPv4 header. */
static const uint8_t datagram[60] = { 0x45, [3] = 60, [8] = 64,	 IPPROTO_UDP, [12] = 8,
				      0,    0x45,     0,	 10,	      0,
				      0,    2,	      [23] = 53, [25] = 40 };

static void check_sample(const struct xdpcls_sample *sample)
{
	static const uint8_t header[ETH_HLEN] = { [12] = ETH_P_IP >> 8 };

	CHECK_EQ(sample->length, ETH_HLEN + sizeof(datagram));
	CHECK_EQ(sample->captured, sample->length);
	CHECK(!memcmp(sample->frame, header, ETH_HLEN));
	CHECK(!memcmp((const uint8_t *)sample->frame + ETH_HLEN, datagram, sizeof(datagram)));
	CHECK_STR(sample->source, "8.0.69.0");
	CHECK_EQ(sample->destination_port, 53);
}

TEST(samples_get_an_ethernet_header)
{
	const struct xdpcls_sampler_opts opts = { .size = sizeof(opts), .every = 1 };
	AUTO_CLOSE int tun = given_a_filtered_tun("udp dport 53 log drop\n", "auto");
	const struct xdpcls_sample *sample;
	struct xdpcls_sampler *sampler;
	struct xdpcls_log *log;

	must(xdpcls_log_open(&log, instance, diag));
	must(xdpcls_sampler_open(&sampler, instance, &opts, diag));
	CHECK_EQ(write(tun, datagram, sizeof(datagram)), sizeof(datagram));
	CHECK_EQ(xdpcls_log_next(log, &sample, 10000, diag), 1);
	check_sample(sample);
	CHECK_EQ(xdpcls_sampler_next(sampler, &sample, 10000, diag), 1);
	check_sample(sample);
	CHECK_EQ(sample->verdict, XDPCLS_DROP);
	xdpcls_sampler_close(sampler);
	xdpcls_log_close(log);
}

/* The policy is large enough to get a patch, whose shortcuts expect Ethernet. */
TEST(an_update_takes_effect)
{
	static const char update[] = "insert rule inet xdpcls rules ip daddr 10.0.0.2 drop";
	AUTO_TEXT struct text rules = { 0 };
	struct xdpcls_stats *stats;
	AUTO_CLOSE int tun = -1;

	for (int i = 0; i < 3000; i++)
		text_printf(&rules, "ip saddr 172.16.%d.%d tcp dport %d drop\n", i / 256, i % 256,
			    i);
	tun = given_a_filtered_tun(rules.at, "auto,generate=0");
	must(xdpcls_update_bytes(instance, "update", update, strlen(update), diag));
	CHECK_EQ(write(tun, datagram, sizeof(datagram)), sizeof(datagram));
	must(xdpcls_running_stats(instance, &stats, diag));
	CHECK_EQ(xdpcls_stats_rule(stats, 1).bytes, sizeof(datagram));
	xdpcls_stats_free(stats);
}
