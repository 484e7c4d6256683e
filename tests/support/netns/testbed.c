#include "tests/support/netns/testbed.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <fcntl.h>
#include <linux/if_link.h>
#include <linux/if_packet.h>
#include <linux/if_tun.h>
#include <linux/netfilter/nfnetlink_log.h>
#include <netinet/tcp.h>
#include <sched.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/wait.h>

#include "tests/support/harness/harness.h"
#include "tests/support/netns/iptables_rig.h"

#define JOBS_AT_ONCE 4
#define FRAGMENTS_MAX 16
#define LOG_GROUP 4242
/* Beyond this many events, two nodes are answering each other for ever. */
#define EVENTS_MAX 2000

/* What a descriptor in .events is. The first four index .taps, and are joined in pairs. */
enum source {
	TAP_CLIENT,
	TAP_OUTSIDE,
	TAP_INSIDE,
	TAP_CONTAINER,
	TCP_LISTENER,
	TCP_SERVER,
	UDP_SERVER,
};

void testbed_require(void)
{
	if (unshare(CLONE_NEWNET))
		SKIP("needs root, for namespaces and BPF");
	if (access("/dev/net/tun", W_OK) && !is_guest())
		SKIP("this kernel has no taps");
	if (!shell_run("command -v nft >/dev/null"))
		SKIP("needs nftables");
}

void *testbed_run_jobs(size_t count, size_t size, void (*job)(size_t index, void *result))
{
	char *results =
		mmap(NULL, count * size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	size_t failures = 0;
	int status;

	CHECK(results != MAP_FAILED);
	fflush(stdout);
	for (size_t i = 0; i < count; i++) {
		pid_t child;

		if (i >= JOBS_AT_ONCE && wait(&status) > 0)
			failures += status != 0;
		child = fork();
		CHECK(child >= 0);
		if (!child) {
			job(i, results + i * size);
			fflush(stdout);
			_exit(0);
		}
	}
	while (wait(&status) > 0)
		failures += status != 0;
	CHECK_EQ(failures, 0);
	return results;
}

static void enter(const struct testbed *bed, enum node node)
{
	CHECK_EQ(setns(bed->netns[node], CLONE_NEWNET), 0);
}

static void set_sysctl(const char *name, const char *value)
{
	char path[100];

	snprintf(path, sizeof(path), "/proc/sys/net/%s", name);
	file_save(path, value);
}

struct testbed *testbed_new(uint64_t seed)
{
	static const char *const first[NODES][2] = { { CLIENT_IPV4, CLIENT_IPV6 },
						     { HOST_IPV4, HOST_IPV6 },
						     { CONTAINER_IPV4, CONTAINER_IPV6 } };
	struct testbed *bed = calloc(1, sizeof(*bed));

	CHECK(bed);
	memcpy(bed->random, &seed, sizeof(bed->random));
	CHECK_EQ(unshare(CLONE_NEWNS), 0);
	CHECK_EQ(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL), 0);
	CHECK_EQ(mount("bpf", "/sys/fs/bpf", "bpf", 0, NULL), 0);
	CHECK_EQ(mount("tmpfs", "/run", "tmpfs", 0, NULL), 0);
	for (int node = 0; node < NODES; node++) {
		CHECK_EQ(unshare(CLONE_NEWNET), 0);
		bed->netns[node] = open("/proc/self/ns/net", O_RDONLY | O_CLOEXEC);
		set_sysctl("ipv4/ping_group_range", "0 0");
		set_sysctl("ipv4/conf/all/rp_filter", "0");
		set_sysctl("ipv4/conf/default/rp_filter", "0");
		set_sysctl("ipv4/ip_forward", "0");
		/* The kernel would add its link-local address up to a second late. */
		set_sysctl("ipv6/conf/default/addr_gen_mode", "1");
		/* Others pace their segments with a timer. */
		set_sysctl("ipv4/tcp_congestion_control", "reno");
		for (int ipv6 = 0; ipv6 < 2; ipv6++)
			testbed_add_address(bed, node, address_of(first[node][ipv6]));
	}
	enter(bed, HOST);
	bed->events = epoll_create1(EPOLL_CLOEXEC);
	return bed;
}

bool testbed_has_address(const struct testbed *bed, enum node node, const struct in6_addr *address)
{
	const bool ipv6 = address_is_ipv6(address);

	for (size_t i = 0; i < bed->n_addresses[node][ipv6]; i++)
		if (IN6_ARE_ADDR_EQUAL(address, &bed->addresses[node][ipv6][i]))
			return true;
	return false;
}

void testbed_add_address(struct testbed *bed, enum node node, struct in6_addr address)
{
	const bool ipv6 = address_is_ipv6(&address);
	const uint8_t first = address.s6_addr[ipv6 ? 0 : 12];

	if (!first || first >= (ipv6 ? 0xfe : 224) || first == 127 ||
	    bed->n_addresses[node][ipv6] == ADDRESSES_MAX)
		return;
	for (int other = 0; other < NODES; other++)
		if (testbed_has_address(bed, other, &address))
			return;
	bed->addresses[node][ipv6][bed->n_addresses[node][ipv6]++] = address;
}

static void watch(const struct testbed *bed, int fd, enum source source)
{
	struct epoll_event event = { EPOLLIN, .data.u64 = (uint64_t)source << 32 | fd };

	CHECK_EQ(epoll_ctl(bed->events, EPOLL_CTL_ADD, fd, &event), 0);
}

/* With one Ethernet address for all and no ARP, a firewall that drops neighbour discovery still
 * gets traffic. A persistent tap goes with its namespace, which nobody has to wait for. */
static void add_tap(struct testbed *bed, enum source tap, const char *name, struct text *commands)
{
	struct ifreq request = { .ifr_flags = IFF_TAP | IFF_NO_PI };

	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);
	bed->taps[tap] = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
	CHECK_EQ(ioctl(bed->taps[tap], TUNSETIFF, &request), 0);
	CHECK_EQ(ioctl(bed->taps[tap], TUNSETPERSIST, 1), 0);
	watch(bed, bed->taps[tap], tap);
	text_printf(commands, "link set dev %s address " IP_PACKET_ETHER " arp off up\n", name);
}

/* Gives @device each address of @node, or a route to it. */
static void for_addresses(const struct testbed *bed, enum node node, bool as_route,
			  const char *device, struct text *commands)
{
	char text[INET6_ADDRSTRLEN];

	for (int ipv6 = 0; ipv6 < 2; ipv6++)
		for (size_t i = 0; i < bed->n_addresses[node][ipv6]; i++)
			text_printf(commands, "%s replace %s dev %s%s\n",
				    as_route ? "route" : "address",
				    address_print(&bed->addresses[node][ipv6][i], text), device,
				    ipv6 && !as_route ? " nodad" : "");
}

static void configure(struct testbed *bed, enum node node)
{
	const char *device = node == HOST ? bed->outside : "eth0";
	AUTO_TEXT struct text commands = { 0 };

	enter(bed, node);
	add_tap(bed, node == CONTAINER ? TAP_CONTAINER : (enum source)node, device, &commands);
	if (node == HOST) {
		add_tap(bed, TAP_INSIDE, bed->inside, &commands);
		text_printf(&commands,
			    "address add " HOST_IPV4 "/24 brd + dev %s\n"
			    "address add " HOST_LINK_LOCAL "/64 dev %s nodad\n"
			    "address add 10.9.0.1/24 dev %s\naddress add fd09::1/64 dev %s nodad\n",
			    device, device, bed->inside, bed->inside);
		for_addresses(bed, CONTAINER, true, bed->inside, &commands);
	}
	for_addresses(bed, node, false, device, &commands);
	if (!shell_run("exec ip -batch - <<'END'\nlink set lo up\n%s"
		       "route add 0.0.0.0/0 dev %s\nroute add ::/0 dev %s\nEND\n",
		       commands.at, device, device))
		FAIL("ip refuses\n%s", commands.at);
}

void testbed_connect(struct testbed *bed, const char *outside, const char *inside)
{
	snprintf(bed->outside, sizeof(bed->outside), "%s", outside);
	snprintf(bed->inside, sizeof(bed->inside), "%s", inside);
	configure(bed, CLIENT);
	configure(bed, CONTAINER);
	configure(bed, HOST);
	bed->ifindex = (int)if_nametoindex(outside);
}

void testbed_forward(void)
{
	set_sysctl("ipv4/ip_forward", "1");
	set_sysctl("ipv6/conf/all/forwarding", "1");
}

/* A packet socket gets what XDP has passed. */
static void open_capture(struct testbed *bed)
{
	const struct sockaddr_ll address = { AF_PACKET, htons(ETH_P_ALL), bed->ifindex };
	const int on = 1;

	bed->capture = testbed_socket(bed, HOST, AF_PACKET, SOCK_RAW, 0);
	CHECK_EQ(setsockopt(bed->capture, SOL_PACKET, PACKET_IGNORE_OUTGOING, &on, sizeof(on)), 0);
	CHECK_EQ(bind(bed->capture, (const struct sockaddr *)&address, sizeof(address)), 0);
}

static void open_log(struct testbed *bed)
{
	const struct {
		struct nlmsghdr header;
		struct nfgenmsg group;
		struct nlattr command;
		uint8_t bind[NLA_ALIGNTO];
	} request = {
		{ sizeof(request), NFNL_SUBSYS_ULOG << 8 | NFULNL_MSG_CONFIG, NLM_F_REQUEST },
		{ .res_id = htons(LOG_GROUP) },
		{ NLA_HDRLEN + 1, NFULA_CFG_CMD },
		{ NFULNL_CFG_CMD_BIND },
	};
	char error;

	bed->log = testbed_socket(bed, HOST, AF_NETLINK, SOCK_RAW, NETLINK_NETFILTER);
	CHECK_EQ(send(bed->log, &request, sizeof(request), 0), sizeof(request));
	CHECK(recv(bed->log, &error, 1, 0) < 0);
}

void testbed_offload(struct testbed *bed)
{
	uint32_t id = 0;

	if (bed->program) {
		CHECK(shell_run("exec nft delete table inet observer"));
		CHECK_EQ(bpf_xdp_attach(bed->ifindex, bed->program, XDP_FLAGS_DRV_MODE, NULL), 0);
		close(bed->program);
	}
	if (!shell_run("%s offload --once --dev %s >/run/offload.log 2>&1 ||"
		       " { cat /run/offload.log; nft list ruleset | head -n 100; false; }",
		       getenv("XDPCLS") ?: "build/xdpcls", bed->outside))
		FAIL("offload fails");
	CHECK_EQ(bpf_xdp_query_id(bed->ifindex, XDP_FLAGS_DRV_MODE, &id), 0);
	bed->program = bpf_prog_get_fd_by_id(id);
	CHECK(bed->program > 0);
	open_capture(bed);
	bed->attached = true;
}

void testbed_start_comparing(struct testbed *bed)
{
	CHECK_EQ(bpf_xdp_detach(bed->ifindex, XDP_FLAGS_DRV_MODE, NULL), 0);
	close(bed->capture);
	bed->attached = false;
	if (!bed->log)
		open_log(bed);
	CHECK(shell_run("exec nft 'table inet observer {"
			" chain seen { iif %d log group %d queue-threshold 1; };"
			" chain in { type filter hook input priority 2147483646; jump seen; };"
			" chain on { type filter hook forward priority 2147483646; jump seen; };"
			"}'",
			bed->ifindex, LOG_GROUP));
}

uint32_t testbed_below(struct testbed *bed, uint32_t bound)
{
	return (uint64_t)(uint32_t)jrand48(bed->random) * bound >> 32;
}

struct in6_addr testbed_address(struct testbed *bed, enum node node, bool ipv6)
{
	return bed->addresses[node][ipv6][testbed_below(bed, bed->n_addresses[node][ipv6])];
}

int testbed_socket(struct testbed *bed, enum node node, int family, int type, int protocol)
{
	const int on = 1;
	int fd;

	enter(bed, node);
	fd = socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol);
	enter(bed, HOST);
	CHECK(fd >= 0);
	CHECK_EQ(setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)), 0);
	if (type == SOCK_STREAM)
		CHECK_EQ(setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on)), 0);
	return fd;
}

void testbed_listen(struct testbed *bed, uint16_t port)
{
	const struct sockaddr_in6 any = { AF_INET6, htons(port) };
	const int on = 1;

	for (int i = 0; i < 2 * NODES && !bed->listens[port]; i++) {
		const bool is_tcp = i % 2;
		const int fd =
			testbed_socket(bed, i / 2, AF_INET6, is_tcp ? SOCK_STREAM : SOCK_DGRAM, 0);

		CHECK_EQ(bind(fd, (const struct sockaddr *)&any, sizeof(any)), 0);
		if (is_tcp)
			CHECK_EQ(listen(fd, SOMAXCONN), 0);
		else
			CHECK_EQ(setsockopt(fd, SOL_IPV6, IPV6_RECVPKTINFO, &on, sizeof(on)), 0);
		watch(bed, fd, is_tcp ? TCP_LISTENER : UDP_SERVER);
	}
	bed->listens[port] = true;
}

static bool program_drops(const struct testbed *bed, const struct ether_frame *frame)
{
	const struct xdp_md context = { .data_end = frame->length,
					.ingress_ifindex = bed->ifindex };
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame->bytes, .data_size_in = frame->length,
		    .ctx_in = &context, .ctx_size_in = sizeof(context));

	/* A run with .repeat would wait for a grace period. */
	for (unsigned int i = 0; i < (bed->repeat ?: 1) && run.retval != XDP_DROP; i++)
		CHECK_EQ(bpf_prog_test_run_opts(bed->program, &run), 0);
	return run.retval == XDP_DROP || run.retval == XDP_ABORTED;
}

/* Returns the size of the packet that the observer has logged since the last call, or 0. */
static size_t logged_size(const struct testbed *bed)
{
	static uint32_t message[4096];
	size_t size = 0;
	ssize_t length;

	while ((length = recv(bed->log, message, sizeof(message), 0)) > 0) {
		const char *at = (char *)message + NLMSG_SPACE(sizeof(struct nfgenmsg));
		const struct nlattr *attribute;

		for (; at < (char *)message + length; at += NLA_ALIGN(attribute->nla_len)) {
			attribute = (const struct nlattr *)at;
			if (attribute->nla_type == NFULA_PAYLOAD)
				size = attribute->nla_len - NLA_HDRLEN;
		}
		CHECK(size);
	}
	CHECK_EQ(errno, EAGAIN);
	return size;
}

static void note_loss(struct comparison *comparison, const struct ip_packet *packet)
{
	char from[INET6_ADDRSTRLEN], to[INET6_ADDRSTRLEN];

	if (!comparison->lost++)
		snprintf(comparison->first_loss, LOSS_TEXT_MAX,
			 "protocol %u from %s port %u to %s port %u, TCP flags %#x, ICMP type %u%s",
			 packet->protocol, address_print(&packet->from.address, from),
			 packet->from.port, address_print(&packet->to.address, to), packet->to.port,
			 packet->tcp_flags, packet->icmp_type,
			 packet->fragment_size ? ", in fragments" : "");
}

static void write_frame(const struct testbed *bed, enum source tap, const struct ether_frame *frame)
{
	CHECK_EQ(write(bed->taps[tap], frame->bytes, frame->length), frame->length);
}

/* Programs read these from packet sockets, before the firewall. */
static bool is_dhcp(const struct ip_packet *packet)
{
	return !address_is_ipv6(&packet->to.address) && packet->protocol == IPPROTO_UDP &&
	       MIN(packet->from.port, packet->to.port) == 67 &&
	       MAX(packet->from.port, packet->to.port) == 68 && !packet->fragment_size;
}

static void compare(struct testbed *bed, const struct ether_frame *frame)
{
	struct comparison *comparison = &bed->comparison;
	struct ip_packet packet;
	bool drops;
	size_t size;

	CHECK(ip_packet_parse(frame, &packet));
	logged_size(bed);
	drops = program_drops(bed, frame);
	write_frame(bed, TAP_OUTSIDE, frame);
	size = logged_size(bed);
	if (packet.fragment_size) {
		/* A packet that was reassembled needed all its fragments. */
		bed->dropped_fragment[packet.id] |= drops;
		if (size > frame->length - ETH_HLEN)
			drops = bed->dropped_fragment[packet.id];
	}
	if (size || is_dhcp(&packet)) {
		comparison->accepted++;
		if (drops)
			note_loss(comparison, &packet);
	} else if (!packet.fragment_size) {
		comparison->dropped++;
		comparison->taken += drops;
	}
}

static void arrive(struct testbed *bed, const struct ether_frame *frame)
{
	char byte;

	if (bed->program && !bed->attached) {
		compare(bed, frame);
		return;
	}
	write_frame(bed, TAP_OUTSIDE, frame);
	bed->really_dropped += bed->attached && recv(bed->capture, &byte, 1, 0) < 0;
}

/* The fragments of a packet with an odd id arrive backwards. */
static void send_fragments(struct testbed *bed, enum node node, struct ip_packet packet)
{
	struct ether_frame frames[FRAGMENTS_MAX];
	size_t count = 0;

	bed->dropped_fragment[packet.id] = false;
	while (ip_packet_build(&packet, &frames[count++])) {
		CHECK(count < FRAGMENTS_MAX);
		packet.fragment_offset += packet.fragment_size;
	}
	for (size_t i = 0; i < count; i++) {
		const struct ether_frame *frame = &frames[packet.id % 2 ? count - 1 - i : i];

		if (node == CLIENT)
			arrive(bed, frame);
		else
			write_frame(bed, TAP_INSIDE, frame);
	}
}

static void carry(struct testbed *bed, enum source tap)
{
	struct ether_frame frame = { 0 };
	const ssize_t length = read(bed->taps[tap], frame.bytes, sizeof(frame.bytes));
	struct ip_packet packet;

	CHECK(length > 0);
	frame.length = MAX(length, ETH_ZLEN);
	if (!ip_packet_parse(&frame, &packet))
		return;
	if (tap <= TAP_OUTSIDE && !packet.fragment_offset)
		bed->history[bed->n_history++ % HISTORY] = frame;
	if (tap == TAP_CLIENT) {
		if (!packet.fragment_offset)
			bed->dropped_fragment[packet.id] = false;
		arrive(bed, &frame);
	} else if (tap == TAP_OUTSIDE && bed->path_mtu && packet.protocol == IPPROTO_TCP &&
		   length - ETH_HLEN > bed->path_mtu) {
		const char *router = address_is_ipv6(&packet.to.address) ? "2a00:2::1" : "11.2.0.1";

		bed->n_too_big++;
		send_fragments(bed, CLIENT,
			       ip_packet_error(&frame, address_of(router), bed->path_mtu));
	} else {
		write_frame(bed, tap ^ 1, &frame);
	}
}

static void accept_connection(struct testbed *bed, int listener)
{
	struct sockaddr_in6 peer = { 0 };
	socklen_t size = sizeof(peer);
	const int fd =
		accept4(listener, (struct sockaddr *)&peer, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);

	if (fd < 0)
		return;
	bed->last_peer = peer.sin6_addr;
	watch(bed, fd, TCP_SERVER);
}

static void serve_tcp(int fd)
{
	char bytes[BIG_ANSWER] = "";
	const ssize_t size = recv(fd, bytes, sizeof(bytes), 0);

	if (size <= 0 || send(fd, bytes, size, MSG_NOSIGNAL) < 0 || !strncmp(bytes, "QUIT", 4))
		close(fd);
}

/* The control message makes the answer come from the address that was asked. */
static void serve_udp(int fd)
{
	char bytes[BIG_ANSWER] = "";
	struct sockaddr_in6 peer;
	size_t control[16];
	struct iovec data = { bytes, sizeof(bytes) };
	struct msghdr message = { &peer, sizeof(peer), &data, 1, control, sizeof(control) };

	if (recvmsg(fd, &message, 0) <= 0 || bytes[0] != '?')
		return;
	data.iov_len = strncmp(bytes, "?big", 4) ? 1 : BIG_ANSWER;
	bytes[0] = '!';
	sendmsg(fd, &message, 0);
}

void testbed_settle(struct testbed *bed)
{
	struct epoll_event event;

	for (int n = 0; n < EVENTS_MAX && epoll_wait(bed->events, &event, 1, 0) == 1; n++) {
		const enum source source = event.data.u64 >> 32;
		const int fd = (int)event.data.u64;

		if (source == TCP_LISTENER)
			accept_connection(bed, fd);
		else if (source == TCP_SERVER)
			serve_tcp(fd);
		else if (source == UDP_SERVER)
			serve_udp(fd);
		else
			carry(bed, source);
	}
}

void testbed_send(struct testbed *bed, enum node node, struct ip_packet packet)
{
	send_fragments(bed, node, packet);
	testbed_settle(bed);
}
