/* usage: flood DEVICE PACKETS CORES SECONDS
 *
 * Sends PACKETS (see timing.c) round and round, and prints the packets a second. A veth delivers
 * on the sender's core before the call returns, so the rate is that of sending plus filtering. */
#include <err.h>
#include <linux/if_packet.h>
#include <pthread.h>
#include <sys/socket.h>

#include "tests/bench/frames.h"
#include "tests/bench/player.h"

enum {
	BURST = 32,
	CORES_MAX = 64
};

static struct frames frames;
static int ifindex;
static double deadline;

static struct sender {
	pthread_t thread;
	int core;
	uint64_t sent;
} senders[CORES_MAX];

static void *send_until_deadline(void *context)
{
	const struct sockaddr_ll address = { .sll_family = AF_PACKET, .sll_ifindex = ifindex };
	AUTO_CLOSE int fd = socket(AF_PACKET, SOCK_RAW, 0);
	struct sender *sender = context;
	struct mmsghdr messages[BURST];
	struct iovec pieces[BURST];
	uint64_t sent = 0;
	cpu_set_t core;

	CPU_ZERO(&core);
	CPU_SET(sender->core, &core);
	if (fd < 0 || sched_setaffinity(0, sizeof(core), &core) ||
	    setsockopt(fd, SOL_PACKET, PACKET_QDISC_BYPASS, &(int){ 1 }, sizeof(int)) ||
	    bind(fd, (const struct sockaddr *)&address, sizeof(address)))
		err(2, "send from core %d", sender->core);
	while (now_seconds() < deadline) {
		int count;

		for (size_t i = 0; i < BURST; i++) {
			pieces[i] =
				(struct iovec){ frames.at[(sent + i) % frames.count], FRAME_BYTES };
			messages[i] =
				(struct mmsghdr){ { .msg_iov = &pieces[i], .msg_iovlen = 1 } };
		}
		count = sendmmsg(fd, messages, BURST, 0);
		sent += MAX(count, 0);
	}
	sender->sent = sent;
	return NULL;
}

int main(int argc, char **argv)
{
	const long cores = argc == 5 ? strtol(argv[3], NULL, 10) : 0;
	uint64_t sent = 0;
	double start;

	if (cores < 1 || cores > CORES_MAX)
		errx(2, "usage: flood DEVICE PACKETS CORES SECONDS");
	ifindex = ifindex_of(argv[1]);
	frames_read(&frames, argv[2]);
	start = now_seconds();
	deadline = start + strtod(argv[4], NULL);
	for (int i = 0; i < cores; i++) {
		senders[i].core = i;
		if (pthread_create(&senders[i].thread, NULL, send_until_deadline, &senders[i]))
			errx(2, "cannot start a thread");
	}
	for (int i = 0; i < cores; i++) {
		pthread_join(senders[i].thread, NULL);
		sent += senders[i].sent;
	}
	printf("%.0f\n", (double)sent / (now_seconds() - start));
	return 0;
}
