#include "tests/support/netns/traffic.h"

#include <netinet/tcp.h>

#include "tests/support/harness/harness.h"

#define PICK(bed, ...)                                              \
	({                                                          \
		const uint32_t choices[] = { __VA_ARGS__ };         \
		choices[testbed_below((bed), ARRAY_SIZE(choices))]; \
	})

const char *const conversation_names[TALK_KINDS] = {
	"TCP", "UDP", "fragmented answer", "ping", "path MTU", "active FTP", "passive FTP",
};

const char *const flood_names[FLOOD_KINDS] = { "SYN", "ACK", "UDP", "reflection" };

union socket_address {
	struct sockaddr any;
	struct sockaddr_in ipv4;
	struct sockaddr_in6 ipv6;
};

static union socket_address socket_address_of(const struct endpoint *end)
{
	if (address_is_ipv6(&end->address))
		return (union socket_address){ .ipv6 = { AF_INET6, htons(end->port), 0,
							 end->address } };
	return (union socket_address){
		.ipv4 = { AF_INET, htons(end->port), { end->address.s6_addr32[3] } }
	};
}

/* Returns a socket even if the port is in use or the firewall forbids it. Sending then fails. */
static int call(struct testbed *bed, const struct conversation *talk, int type, int protocol)
{
	const union socket_address from = socket_address_of(&talk->from);
	const union socket_address to = socket_address_of(&talk->to);
	const int fd = testbed_socket(bed, talk->caller, to.any.sa_family, type, protocol);

	if (!bind(fd, &from.any, sizeof(from)) &&
	    (!connect(fd, &to.any, sizeof(to)) || errno == EINPROGRESS))
		testbed_settle(bed);
	return fd;
}

/* Returns the size of the answer, or -1. */
static ssize_t ask(struct testbed *bed, int fd, const void *question, size_t size)
{
	char answer[2 * BIG_ANSWER];

	if (send(fd, question, size, MSG_NOSIGNAL) < 0)
		return -1;
	testbed_settle(bed);
	return recv(fd, answer, sizeof(answer), 0);
}

static bool say(struct testbed *bed, int fd, const char *line)
{
	return ask(bed, fd, line, strlen(line)) > 0;
}

static void hang_up(struct testbed *bed, int fd, enum ending ending)
{
	const struct linger reset = { .l_onoff = 1 };

	if (ending == END_NEVER)
		return;
	if (ending == END_SERVER_CLOSES)
		say(bed, fd, "QUIT\r\n");
	if (ending == END_RESET)
		CHECK_EQ(setsockopt(fd, SOL_SOCKET, SO_LINGER, &reset, sizeof(reset)), 0);
	close(fd);
	testbed_settle(bed);
}

static bool talk_tcp(struct testbed *bed, const struct conversation *talk)
{
	static const char bytes[BIG_ANSWER];
	const int fd = call(bed, talk, SOCK_STREAM, 0);
	const bool works = ask(bed, fd, bytes, sizeof(bytes)) == sizeof(bytes);

	hang_up(bed, fd, talk->ending);
	return works;
}

/* A node remembers a path's MTU, so each conversation finds a smaller one. */
static bool talk_over_narrow_path(struct testbed *bed, const struct conversation *talk)
{
	static uint16_t mtu = 1480;
	bool works;

	bed->path_mtu = mtu = MAX(mtu - 4, 1280);
	bed->n_too_big = 0;
	works = talk_tcp(bed, talk);
	bed->path_mtu = 0;
	return works && bed->n_too_big;
}

/* The second question finds the connection established. */
static bool talk_udp(struct testbed *bed, const struct conversation *talk)
{
	AUTO_CLOSE int fd = call(bed, talk, SOCK_DGRAM, 0);

	return say(bed, fd, talk->kind == TALK_FRAGMENTS ? "?big" : "?") && say(bed, fd, "?");
}

static bool talk_ping(struct testbed *bed, const struct conversation *talk)
{
	const bool ipv6 = address_is_ipv6(&talk->to.address);
	const uint8_t request[64] = { ipv6 ? 128 : 8 };
	AUTO_CLOSE int fd = call(bed, talk, SOCK_DGRAM, ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP);

	return ask(bed, fd, request, sizeof(request)) == sizeof(request);
}

/* The server echoes, so the caller writes the lines of both sides. The helper reads each only in
 * its own direction. No firewall opens the data port by number. */
static bool talk_ftp(struct testbed *bed, const struct conversation *talk)
{
	static uint16_t data_port = 28000;
	struct conversation data = { .caller = talk->caller,
				     .from.address = talk->from.address,
				     .to = { talk->to.address, ++data_port },
				     .ending = talk->ending };
	const int fd = call(bed, talk, SOCK_STREAM, 0);
	const bool ipv6 = address_is_ipv6(&talk->to.address);
	char line[100], address[INET6_ADDRSTRLEN];
	bool works = say(bed, fd, "USER ftp\r\n");

	snprintf(line, sizeof(line), "229 Passive (|||%u|)\r\n", data_port);
	if (talk->kind == TALK_ACTIVE_FTP) {
		snprintf(line, sizeof(line), "EPRT |%d|%s|%u|\r\n", 1 + ipv6,
			 address_print(&talk->from.address, address), data_port);
		data.caller = talk->caller == CLIENT ? HOST : CLIENT;
		data.from = (struct endpoint){ talk->to.address, FTP_PORT - 1 };
		data.to.address = bed->last_peer;
	}
	if (works) {
		testbed_listen(bed, data_port);
		works = say(bed, fd, line) && talk_tcp(bed, &data);
	}
	hang_up(bed, fd, talk->ending);
	return works;
}

bool conversation_run(struct testbed *bed, const struct conversation *conversation)
{
	static bool (*const talk[TALK_KINDS])(struct testbed *, const struct conversation *) = {
		talk_tcp, talk_udp, talk_udp, talk_ping, talk_over_narrow_path, talk_ftp, talk_ftp,
	};

	testbed_listen(bed, conversation->to.port);
	return talk[conversation->kind](bed, conversation);
}

void traffic_send_link_setup(struct testbed *bed)
{
	static const struct {
		const char *from, *to;
		uint16_t source_port, port;
		uint8_t icmp_type;
	} packets[] = {
		{ "0.0.0.0", "255.255.255.255", 68, 67 },
		{ "11.0.0.1", "255.255.255.255", 67, 68 },
		{ "11.0.0.1", "11.0.0.77", 67, 68 },
		{ "11.0.0.1", HOST_IPV4, 67, 68 },
		{ "fe80::1", HOST_LINK_LOCAL, 547, 546 },
		{ "fe80::1", "ff02::1", 546, 547 },
		{ "fe80::1", "ff02::1", .icmp_type = 130 },
		{ "fe80::1", "ff02::1", .icmp_type = 134 },
		{ "fe80::1", HOST_IPV6, .icmp_type = 135 },
		{ "2a00::1", HOST_IPV6, .icmp_type = 136 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(packets); i++)
		testbed_send(bed, CLIENT,
			     (struct ip_packet){
				     { address_of(packets[i].from), packets[i].source_port },
				     { address_of(packets[i].to), packets[i].port },
				     packets[i].icmp_type ? IPPROTO_ICMPV6 : IPPROTO_UDP,
				     .ttl = 255,
				     .icmp_type = packets[i].icmp_type,
				     .payload_size = packets[i].icmp_type ? 16 : 300,
			     });
}

void traffic_send_stray(struct testbed *bed, enum node side, struct ip_packet packet)
{
	static const char question[200] = "?";
	const bool ipv6 = address_is_ipv6(&packet.to.address);
	const uint8_t icmp = ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP;
	const uint8_t other = PICK(bed, IPPROTO_GRE, IPPROTO_ESP, 253);

	if (!packet.protocol)
		packet.protocol = PICK(bed, IPPROTO_TCP, IPPROTO_TCP, IPPROTO_TCP, IPPROTO_UDP,
				       IPPROTO_UDP, icmp, other);
	packet.tcp_flags = PICK(bed, TH_SYN, TH_SYN, TH_SYN | TH_ACK, TH_ACK, TH_ACK, TH_RST,
				TH_RST | TH_ACK, TH_FIN | TH_ACK, testbed_below(bed, 256));
	packet.icmp_type = ipv6 ? PICK(bed, 128, 129, 1, 135, 139) : PICK(bed, 8, 0, 3, 13, 14);
	packet.icmp_code = 0;
	packet.ttl = PICK(bed, 60, 60, 60, 255, 2);
	packet.bad_checksum = !testbed_below(bed, 20);
	packet.has_options = !testbed_below(bed, 10);
	packet.id = testbed_below(bed, 0x10000);
	packet.payload = question;
	packet.payload_size = PICK(bed, 0, packet.protocol == IPPROTO_TCP ? 0 : 1, 30);
	packet.fragment_size = 0;
	if (!testbed_below(bed, 10)) {
		packet.payload_size = sizeof(question);
		packet.fragment_size = PICK(bed, 24, 104);
	}
	testbed_send(bed, side, packet);
}

void traffic_disturb(struct testbed *bed)
{
	const struct ether_frame frame = bed->history[testbed_below(bed, HISTORY)];
	struct ip_packet seen, forged;

	if (!ip_packet_parse(&frame, &seen))
		return;
	forged = seen;
	if (testbed_has_address(bed, HOST, &seen.from.address) ||
	    testbed_has_address(bed, CONTAINER, &seen.from.address)) {
		const bool ipv6 = address_is_ipv6(&seen.to.address);

		if (!testbed_below(bed, 4)) {
			testbed_send(bed, CLIENT,
				     ip_packet_error(&frame, testbed_address(bed, CLIENT, ipv6),
						     PICK(bed, 0, 1500)));
			return;
		}
		forged.from = seen.to;
		forged.to = seen.from;
		if (seen.protocol == IPPROTO_TCP) {
			forged.sequence = seen.ack;
			forged.ack = seen.sequence + !!(seen.tcp_flags & (TH_SYN | TH_FIN));
		}
	}
	forged.sequence += PICK(bed, 0, 0, 0, 1, 1 << 30);
	forged.ack += PICK(bed, 0, 0, 0, 1 << 30);
	traffic_send_stray(bed, CLIENT, forged);
}

struct ip_packet traffic_flood_packet(struct testbed *bed, enum flood_kind kind, struct endpoint to)
{
	const bool is_tcp = kind == FLOOD_SYN || kind == FLOOD_ACK;
	struct ip_packet packet = {
		.from = { address_of(address_is_ipv6(&to.address) ? "2a03::" : "12.0.0.0"),
			  1024 + testbed_below(bed, 64000) },
		.to = to,
		.protocol = is_tcp ? IPPROTO_TCP : IPPROTO_UDP,
		.tcp_flags = kind == FLOOD_SYN ? TH_SYN : TH_ACK,
		.sequence = testbed_below(bed, UINT32_MAX),
		.ack = kind == FLOOD_ACK ? testbed_below(bed, UINT32_MAX) : 0,
		.payload_size = is_tcp ? 0 : 64,
	};

	packet.from.address.s6_addr32[3] |= htonl(testbed_below(bed, 1 << 24));
	if (kind == FLOOD_REFLECTION) {
		packet.from.port = PICK(bed, 19, 53, 123, 389, 1900, 11211);
		packet.payload_size = 1200;
	}
	return packet;
}
