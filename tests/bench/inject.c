/* usage: inject [--answers] PACKETS TAP...
 *
 * Writes PACKETS (see timing.c) to each tap device in turn, and prints "TAP=NS", the time of one
 * write. A tap runs native XDP before it makes a socket buffer, as a network card's driver does,
 * and the stack has finished with the packet when the write returns. A veth would not do: its
 * packets have a socket buffer from the start.
 *
 * With --answers, the host first sends a datagram that each packet then answers. */
#include <err.h>
#include <fcntl.h>
#include <linux/if_ether.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <netinet/ip.h>
#include <netinet/udp.h>
#include <sys/ioctl.h>

#include "tests/bench/frames.h"
#include "tests/bench/player.h"

enum {
	TAPS_MAX = 8,
	ROUNDS = 300,
	WRITES = 512
};

static struct frames frames;

/* A write that may block gets its socket buffer first, and then generic XDP. */
static int tap_open(const char *name)
{
	struct ifreq request = { .ifr_flags = IFF_TAP | IFF_NO_PI };
	const int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);

	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);
	if (fd < 0 || ioctl(fd, TUNSETIFF, &request))
		err(2, "open the tap %s", name);
	return fd;
}

static struct sockaddr_in endpoint_at(const uint8_t *frame, size_t address, size_t port)
{
	struct sockaddr_in endpoint = { .sin_family = AF_INET };

	memcpy(&endpoint.sin_addr, frame + ETH_HLEN + address, sizeof(endpoint.sin_addr));
	memcpy(&endpoint.sin_port, frame + ETH_HLEN + sizeof(struct iphdr) + port,
	       sizeof(endpoint.sin_port));
	return endpoint;
}

/* Opens the UDP port that the first frame goes to. Nothing reads it, so the queue soon fills, and
 * from then on every packet has the same way to go. */
static int port_open(void)
{
	const struct sockaddr_in host = endpoint_at(frames.at[0], offsetof(struct iphdr, daddr),
						    offsetof(struct udphdr, dest));
	const int fd = socket(AF_INET, SOCK_DGRAM, 0);

	if (fd < 0 || bind(fd, (const struct sockaddr *)&host, sizeof(host)))
		err(2, "open the packets' port");
	return fd;
}

static void ask_all(int fd)
{
	for (size_t i = 0; i < frames.count; i++) {
		const struct sockaddr_in peer =
			endpoint_at(frames.at[i], offsetof(struct iphdr, saddr),
				    offsetof(struct udphdr, source));

		if (sendto(fd, "?", 1, 0, (const struct sockaddr *)&peer, sizeof(peer)) < 0)
			err(2, "send a question");
	}
}

static double round_ns(int tap, size_t first)
{
	const double start = now_seconds();

	for (size_t i = first; i < first + WRITES; i++)
		if (write(tap, frames.at[i % frames.count], FRAME_BYTES) < 0)
			err(2, "write to a tap");
	return (now_seconds() - start) * 1e9 / WRITES;
}

int main(int argc, char **argv)
{
	const bool answers = argc > 1 && !strcmp(argv[1], "--answers");
	char **names = argv + answers + 2;
	const int n_taps = argc - answers - 2;
	double best[TAPS_MAX] = { 0 };
	int taps[TAPS_MAX], port;

	if (n_taps < 1 || n_taps > TAPS_MAX)
		errx(2, "usage: inject [--answers] PACKETS TAP...");
	frames_read(&frames, names[-1]);
	for (int i = 0; i < n_taps; i++)
		taps[i] = tap_open(names[i]);
	port = port_open();
	if (answers)
		ask_all(port);
	for (size_t round = 0; round < ROUNDS; round++)
		for (int i = 0; i < n_taps; i++)
			keep_best(&best[i], round_ns(taps[i], (round * n_taps + i) * WRITES));
	for (int i = 0; i < n_taps; i++)
		printf("%s=%.1f\n", names[i], best[i]);
	return 0;
}
