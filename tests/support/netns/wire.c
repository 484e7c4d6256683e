#include "tests/support/netns/wire.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <sched.h>
#include <sys/mount.h>

#include "tests/support/harness/harness.h"

#define RULES_PATH "/run/rules.nft"
/* Fewer frames than any queue on the way holds. */
#define BATCH 64

const char *const wire_inlets[WIRE_INLETS] = { "wan0", "lan1" };

const char *const wire_hooks[WIRE_HOOKS] = { "ingress", "prerouting", "input" };

static const char links[] =
	"set -e; echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6\n"
	"for link in wan0 lan1 marker kept " WIRE_SIDE "; do\n"
	"	echo link add $link address 02:00:00:00:00:02 up type veth peer name $link-far\n"
	"	echo link set $link-far up\n"
	"done | ip -batch -";

static const char observer[] = "table netdev observer { chain last {\n"
			       "	type filter hook ingress devices = { wan0, lan1, marker }"
			       " priority 1000000;\n"
			       "	fwd to kept\n"
			       "}\n}\n";

static const char host[] =
	"set -e; ip link set lo up; for link in wan0 lan1; do\n"
	"	echo 1 >/proc/sys/net/ipv6/conf/$link/addr_gen_mode\n"
	"	echo 0 >/proc/sys/net/ipv6/conf/$link/disable_ipv6\n"
	"	echo 0 | tee /proc/sys/net/ipv4/conf/$link/rp_filter /proc/sys/net/ipv4/conf/all/rp_filter\n"
	"	for family in -4 -6; do ip $family rule add iif $link lookup 9; done\n"
	"done; for family in -4 -6; do ip $family route add local default dev lo table 9; done";

/* It drops what it has seen, so that the stack answers nothing. */
static const char later_observer[] =
	"'delete table netdev observer; table netdev observer { chain last {"
	"	type filter hook ingress device marker priority 0; fwd to kept; };"
	"	chain aside { type filter hook ingress device " WIRE_SIDE
	"-far priority 0; drop; }; };"
	"table inet observer { set seen { type mark; flags dynamic; size 65535; };"
	"	chain last { type filter hook %s priority 1000000; add @seen { meta mark } drop; }; }'";

static bool run(const char *command, struct text *said)
{
	FILE *output = popen(command, "r"); /* NOLINT(cert-env33-c): the commands are ours */
	char block[4096];
	size_t size;

	CHECK(output);
	said->length = 0;
	text_add(said, "");
	while ((size = fread(block, 1, sizeof(block), output)))
		text_add_bytes(said, block, size);
	return pclose(output) == 0;
}

bool wire_nft(const char *arguments, struct text *said)
{
	AUTO_TEXT struct text command = { 0 };

	text_printf(&command, "exec nft %s 2>&1", arguments);
	return run(command.at, said);
}

bool wire_load_nft(const char *rules, struct text *said)
{
	FILE *file = fopen(RULES_PATH, "w");

	CHECK(file);
	fprintf(file, "flush ruleset; %s\n%s", rules, observer);
	CHECK_EQ(fclose(file), 0);
	return wire_nft("-f " RULES_PATH, said);
}

void wire_prepare(void)
{
	AUTO_TEXT struct text said = { 0 };
	cpu_set_t one_cpu;

	if (unshare(CLONE_NEWNS | CLONE_NEWNET))
		SKIP("needs root, for namespaces and BPF");
	CHECK_EQ(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL), 0);
	CHECK_EQ(mount("bpf", "/sys/fs/bpf", "bpf", 0, NULL), 0);
	CHECK_EQ(mount("tmpfs", "/run", "tmpfs", 0, NULL), 0);
	if (!wire_nft("list ruleset", &said))
		SKIP("needs nftables");

	/* One CPU has one receive queue, so frames keep their order. */
	CPU_ZERO(&one_cpu);
	CPU_SET(sched_getcpu(), &one_cpu);
	CHECK_EQ(sched_setaffinity(0, sizeof(one_cpu), &one_cpu), 0);
}

static int far_end(const char *link)
{
	char name[IF_NAMESIZE];

	snprintf(name, sizeof(name), "%s-far", link);
	return if_nametoindex(name);
}

static int listen_behind(const char *link)
{
	const struct sockaddr_ll address = { .sll_family = AF_PACKET,
					     .sll_protocol = htons(ETH_P_ALL),
					     .sll_ifindex = far_end(link) };
	const struct timeval patience = { .tv_sec = 30 };
	const int fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);

	CHECK_EQ(bind(fd, (const struct sockaddr *)&address, sizeof(address)), 0);
	CHECK_EQ(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)), 0);
	return fd;
}

struct wire wire_new(void)
{
	AUTO_TEXT struct text said = { 0 };
	struct wire wire;

	CHECK_EQ(unshare(CLONE_NEWNET), 0);
	if (!run(links, &said) || !wire_load_nft("", &said))
		FAIL("cannot set up the namespace: %s", said.at);
	wire.netns = open("/proc/self/ns/net", O_RDONLY | O_CLOEXEC);
	wire.sender = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
	wire.kept = listen_behind("kept");
	wire.side = listen_behind(WIRE_SIDE);
	wire.marker = far_end("marker");
	for (int i = 0; i < WIRE_INLETS; i++)
		wire.inlets[i] = far_end(wire_inlets[i]);
	return wire;
}

void wire_enter(const struct wire *wire)
{
	CHECK_EQ(setns(wire->netns, CLONE_NEWNET), 0);
}

static void send_numbered(const struct wire *wire, int ifindex, struct wire_frame *frame,
			  uint16_t number)
{
	const struct sockaddr_ll to = { .sll_family = AF_PACKET, .sll_ifindex = ifindex };

	memcpy(frame->bytes + frame->length - sizeof(number), &number, sizeof(number));
	CHECK_EQ(sendto(wire->sender, frame->bytes, frame->length, 0, (const struct sockaddr *)&to,
			sizeof(to)),
		 frame->length);
}

/* Returns false at the marker, which is numbered BATCH, or if nothing waits. */
static bool receive(int fd, int flags, enum xdpcls_verdict verdict, struct fate *fates)
{
	struct fate fate = { .verdict = verdict };
	const ssize_t length = recv(fd, fate.frame.bytes, WIRE_FRAME_MAX, flags);
	uint16_t number;

	if (length < 0 && (flags & MSG_DONTWAIT))
		return false;
	CHECK(length >= ETH_HLEN);
	fate.frame.length = length;
	memcpy(&number, fate.frame.bytes + length - sizeof(number), sizeof(number));
	if (number == BATCH)
		return false;
	CHECK(number < BATCH && fates[number].verdict == XDPCLS_DROP);
	fates[number] = fate;
	return true;
}

/* The marker makes as many hops as the frames, past no filter, and so arrives after them. */
static void send_batch(const struct wire *wire, struct wire_frame *frames, size_t count,
		       struct fate *fates, uint32_t mark)
{
	struct wire_frame marker = { .length = ETH_ZLEN };

	for (size_t i = 0; i < count; i++, mark++) {
		CHECK_EQ(setsockopt(wire->sender, SOL_SOCKET, SO_MARK, &mark, sizeof(mark)), 0);
		fates[i] = (struct fate){ .verdict = XDPCLS_DROP };
		send_numbered(wire, wire->inlets[frames[i].inlet], &frames[i], i);
	}
	send_numbered(wire, wire->marker, &marker, BATCH);
	while (receive(wire->kept, 0, XDPCLS_ACCEPT, fates))
		;
	while (receive(wire->side, MSG_DONTWAIT, XDPCLS_REDIRECT, fates))
		;
}

void wire_send(const struct wire *wire, struct wire_frame *frames, size_t count, struct fate *fates)
{
	for (size_t at = 0; at < count; at += BATCH)
		send_batch(wire, frames + at, MIN(BATCH, count - at), fates + at, at + 1);
}

void wire_make_host(const struct wire *wire)
{
	AUTO_TEXT struct text said = { 0 };

	wire_enter(wire);
	CHECK(run(host, &said));
}

void wire_send_to(const struct wire *wire, enum wire_hook hook, struct wire_frame *frames,
		  size_t count, struct fate *fates)
{
	AUTO_TEXT struct text command = { 0 };
	AUTO_TEXT struct text said = { 0 };

	wire_enter(wire);
	text_printf(&command, later_observer, wire_hooks[hook]);
	if (!wire_nft(command.at, &said))
		FAIL("%s", said.at);
	wire_send(wire, frames, count, fates);
	CHECK(wire_nft("list set inet observer seen", &said));
	for (const char *at = said.at; (at = strstr(at, "0x")); at++) {
		const size_t mark = strtoul(at, NULL, 16);

		CHECK(mark && mark <= count);
		fates[mark - 1].verdict = XDPCLS_ACCEPT;
	}
}
