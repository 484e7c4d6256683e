/* usage: traffic -n NAMESPACE -o DEVICE -i DEVICE [-c COUNT] [-u FILE] FRAME...
 *
 * Sends frames out of a device in another network namespace and counts those that reach the
 * stack behind a device in this one. Prints "SENT ARRIVED" for each FRAME (see frame_spec.h).
 * It sends each COUNT times, or until FILE exists. */
#include <err.h>
#include <fcntl.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <netinet/in.h>
#include <poll.h>
#include <sched.h>
#include <sys/socket.h>

#include "tests/support/frames/frame_spec.h"

#define FLOWS_MAX 32
#define BURST_FRAMES 32
/* How long silence must last before the frames still missing count as dropped. */
#define QUIET_MS 100

/* The last byte of the source address tells the flows apart; the rest marks them as ours. */
#define FLOW_BYTE (2 * ETH_ALEN - 1)

static struct flow {
	struct built_frame frame;
	unsigned long sent, arrived;
} flows[FLOWS_MAX];
static int n_flows;

static int open_on(const char *device, int protocol)
{
	const struct sockaddr_ll address = { .sll_family = AF_PACKET,
					     .sll_protocol = htons(protocol),
					     .sll_ifindex = if_nametoindex(device) };
	const int fd = socket(AF_PACKET, SOCK_RAW, 0), room = 16 << 20;

	if (fd < 0 || !address.sll_ifindex ||
	    setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &room, sizeof(room)) ||
	    bind(fd, (const struct sockaddr *)&address, sizeof(address)))
		err(EXIT_FAILURE, "%s", device);
	return fd;
}

/* A veth delivers on the sender's CPU, nearly always before send() returns. */
static void keep_to_this_cpu(void)
{
	cpu_set_t cpus;

	CPU_ZERO(&cpus);
	CPU_SET(sched_getcpu(), &cpus);
	if (sched_setaffinity(0, sizeof(cpus), &cpus))
		err(EXIT_FAILURE, "sched_setaffinity");
}

static void collect(int fd, int patience_ms)
{
	struct pollfd readable = { .fd = fd, .events = POLLIN };
	uint8_t head[ETH_HLEN];

	while (poll(&readable, 1, patience_ms) > 0) {
		if (recv(fd, head, sizeof(head), 0) < 0)
			err(EXIT_FAILURE, "recv");
		if (!memcmp(head, flows[0].frame.bytes, FLOW_BYTE) && head[FLOW_BYTE] < n_flows)
			flows[head[FLOW_BYTE]].arrived++;
	}
}

/* A full queue refuses a frame, which then does not count as sent. */
static void send_one(int fd, struct flow *flow)
{
	for (int tries = 0; send(fd, flow->frame.bytes, flow->frame.length, 0) < 0; tries++) {
		if (errno != ENOBUFS || tries == 5000)
			err(EXIT_FAILURE, "send");
		usleep(1000);
	}
	flow->sent++;
}

static void add_flow(const char *text)
{
	struct frame_spec spec;

	if (n_flows == FLOWS_MAX || !frame_spec_parse(&spec, text))
		errx(EXIT_FAILURE, "cannot make the frame '%s'", text);
	frame_spec_build(&spec, &flows[n_flows].frame);
	flows[n_flows].frame.bytes[FLOW_BYTE] = n_flows;
	n_flows++;
}

static bool all_arrived(void)
{
	for (int i = 0; i < n_flows; i++)
		if (flows[i].arrived < flows[i].sent)
			return false;
	return true;
}

int main(int argc, char **argv)
{
	const char *option[128] = { ['c'] = "1" };
	int letter, listener, sender;
	unsigned long count;

	while ((letter = getopt(argc, argv, "n:o:i:c:u:")) > 0)
		option[letter] = optarg ?: "";
	if (option['?'] || !option['n'] || !option['o'] || !option['i'] || optind == argc)
		errx(EXIT_FAILURE,
		     "usage: -n NAMESPACE -o DEVICE -i DEVICE [-c COUNT] [-u FILE] FRAME...");
	count = strtoul(option['c'], NULL, 10);
	while (optind < argc)
		add_flow(argv[optind++]);

	keep_to_this_cpu();
	listener = open_on(option['i'], ETH_P_ALL);
	if (setns(open(option['n'], O_RDONLY), CLONE_NEWNET))
		err(EXIT_FAILURE, "%s", option['n']);
	sender = open_on(option['o'], 0);

	for (unsigned long round = 1; option['u'] ? access(option['u'], F_OK) : round <= count;
	     round++) {
		for (int i = 0; i < n_flows; i++)
			send_one(sender, &flows[i]);
		collect(listener, 0);
		if (round % BURST_FRAMES == 0)
			usleep(100);
	}
	if (!all_arrived())
		collect(listener, QUIET_MS);
	for (int i = 0; i < n_flows; i++)
		printf("%lu %lu\n", flows[i].sent, flows[i].arrived);
	return EXIT_SUCCESS;
}
