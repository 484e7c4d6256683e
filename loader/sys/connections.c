#include "loader/sys/connections.h"

#include <arpa/inet.h>
#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/netfilter/nf_conntrack_tcp.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netfilter/nfnetlink_conntrack.h>
#include <netinet/tcp.h>

#include "loader/sys/netlink.h"
#include "loader/sys/system.h"
#include "maps/key.h"

#define SYSCTLS "/proc/sys/net/netfilter/nf_conntrack_"
#define HEX_WORD_DIGITS 8

/* Ends are local, then remote. An IPv4 address is mapped into IPv6. */
struct connection {
	struct in6_addr address[2];
	uint16_t port[2];
	uint8_t protocol;
};

static unsigned long sysctl_number(const char *path)
{
	AUTO_FCLOSE FILE *file = fopen(path, "re");
	char line[32];

	return file && fgets(line, sizeof(line), file) ? strtoul(line, NULL, 10) : 0;
}

static enum family family_of(const struct connection *connection)
{
	return IN6_IS_ADDR_V4MAPPED(&connection->address[0]) ? FAMILY_IPV4 : FAMILY_IPV6;
}

/* Reads "ADDRESS:PORT" as /proc/net/tcp has it: each word of the address in hexadecimal. */
static bool end_read(struct connection *connection, int end, const char *text)
{
	struct in6_addr *address = &connection->address[end];
	const size_t digits = text ? strcspn(text, ":") : 0, words = digits / HEX_WORD_DIGITS;

	if ((words != 1 && words != 4) || !text[digits])
		return false;
	*address = (struct in6_addr){ .s6_addr32[2] = htonl(0xffff) };
	for (size_t i = 0; i < words; i++) {
		char word[HEX_WORD_DIGITS + 1] = "";

		memcpy(word, text + i * HEX_WORD_DIGITS, HEX_WORD_DIGITS);
		address->s6_addr32[4 - words + i] = strtoul(word, NULL, 16);
	}
	connection->port[end] = htons(strtoul(text + digits + 1, NULL, 16));
	return true;
}

static bool is_loopback(const struct in6_addr *address)
{
	return IN6_IS_ADDR_V4MAPPED(address) ? address->s6_addr[12] == IN_LOOPBACKNET :
					       IN6_IS_ADDR_LOOPBACK(address);
}

/* Returns whether @line is a connection with another host that may still receive. */
static bool connection_read(struct connection *connection, char *line)
{
	const char *field[4];
	unsigned long state;
	char *rest;

	for (size_t i = 0; i < ARRAY_SIZE(field); i++)
		field[i] = strtok_r(i ? NULL : line, " ", &rest);
	state = field[3] ? strtoul(field[3], NULL, 16) : 0;
	return (state == TCP_ESTABLISHED || state == TCP_FIN_WAIT2 || state == TCP_CLOSE_WAIT) &&
	       end_read(connection, 0, field[1]) && end_read(connection, 1, field[2]) &&
	       !is_loopback(&connection->address[1]);
}

static void tuple_add(struct netlink_message *message, uint16_t type,
		      const struct connection *connection, int from)
{
	const bool is_ipv4 = family_of(connection) == FAMILY_IPV4;
	const size_t size = is_ipv4 ? sizeof(struct in_addr) : sizeof(struct in6_addr);
	const size_t skipped = sizeof(struct in6_addr) - size;
	struct rtattr *tuple = netlink_nest(message, type);
	struct rtattr *part = netlink_nest(message, CTA_TUPLE_IP);

	netlink_add(message, is_ipv4 ? CTA_IP_V4_SRC : CTA_IP_V6_SRC,
		    connection->address[from].s6_addr + skipped, size);
	netlink_add(message, is_ipv4 ? CTA_IP_V4_DST : CTA_IP_V6_DST,
		    connection->address[!from].s6_addr + skipped, size);
	netlink_nest_end(message, part);
	part = netlink_nest(message, CTA_TUPLE_PROTO);
	netlink_add(message, CTA_PROTO_NUM, &connection->protocol, sizeof(connection->protocol));
	netlink_add(message, CTA_PROTO_SRC_PORT, &connection->port[from], sizeof(uint16_t));
	netlink_add(message, CTA_PROTO_DST_PORT, &connection->port[!from], sizeof(uint16_t));
	netlink_nest_end(message, part);
	netlink_nest_end(message, tuple);
}

/* The windows are unknown, so they are not checked, as when Linux picks a connection up. */
static void tcp_state_add(struct netlink_message *message)
{
	const struct nf_ct_tcp_flags liberal = { IP_CT_TCP_FLAG_BE_LIBERAL,
						 IP_CT_TCP_FLAG_BE_LIBERAL };
	const uint8_t state = TCP_CONNTRACK_ESTABLISHED;
	struct rtattr *info = netlink_nest(message, CTA_PROTOINFO);
	struct rtattr *tcp = netlink_nest(message, CTA_PROTOINFO_TCP);

	netlink_add(message, CTA_PROTOINFO_TCP_STATE, &state, sizeof(state));
	netlink_add(message, CTA_PROTOINFO_TCP_FLAGS_ORIGINAL, &liberal, sizeof(liberal));
	netlink_add(message, CTA_PROTOINFO_TCP_FLAGS_REPLY, &liberal, sizeof(liberal));
	netlink_nest_end(message, tcp);
	netlink_nest_end(message, info);
}

static int entry_create(const struct connection *connection, uint32_t seconds, uint32_t status)
{
	const struct nfgenmsg fixed = { family_of(connection) == FAMILY_IPV4 ? AF_INET : AF_INET6 };
	struct netlink_message message = { 0 };

	netlink_begin(&message, NFNL_SUBSYS_CTNETLINK << 8 | IPCTNL_MSG_CT_NEW, &fixed,
		      sizeof(fixed));
	message.header.nlmsg_flags |= NLM_F_CREATE | NLM_F_EXCL | NLM_F_ACK;
	tuple_add(&message, CTA_TUPLE_ORIG, connection, 0);
	tuple_add(&message, CTA_TUPLE_REPLY, connection, 1);
	netlink_add(&message, CTA_TIMEOUT, &(uint32_t){ htonl(seconds) }, sizeof(uint32_t));
	netlink_add(&message, CTA_STATUS, &(uint32_t){ htonl(status) }, sizeof(uint32_t));
	if (connection->protocol == IPPROTO_TCP)
		tcp_state_add(&message);
	return netlink_ask(&message, NETLINK_NETFILTER);
}

/* @room is how many more entries may be made. */
static int sockets_adopt(const char *list, uint8_t protocol, unsigned int tracked,
			 unsigned long *room)
{
	const uint32_t seconds =
		sysctl_number(protocol == IPPROTO_TCP ? SYSCTLS "tcp_timeout_established" :
							SYSCTLS "udp_timeout_stream");
	AUTO_FCLOSE FILE *file = fopen(path_of("/proc/thread-self/net/%s", list).text, "re");
	struct connection connection = { .protocol = protocol };
	char line[256];

	while (file && fgets(line, sizeof(line), file)) {
		int status;

		if (!connection_read(&connection, line) || tracked >> family_of(&connection) & 1)
			continue;
		if (!*room)
			return -ENOSPC;
		--*room;
		/* Kernels differ in whether an entry is confirmed before its status is set. */
		status = entry_create(&connection, seconds, IPS_SEEN_REPLY | IPS_CONFIRMED);
		if (status == -EBUSY)
			status = entry_create(&connection, seconds, IPS_SEEN_REPLY);
		TRY(status == -EEXIST ? 0 : status);
	}
	return 0;
}

void connections_adopt(unsigned int tracked, struct diag *diag)
{
	static const char *const lists[] = { "tcp", "tcp6", "udp", "udp6" };
	/* New connections keep the other half. */
	unsigned long room = sysctl_number(SYSCTLS "max") / 2;
	int status = 0;

	if (tracked == (1 << FAMILY_IPV4 | 1 << FAMILY_IPV6))
		return;
	for (size_t i = 0; i < ARRAY_SIZE(lists) && !status; i++)
		status = sockets_adopt(lists[i], *lists[i] == 't' ? IPPROTO_TCP : IPPROTO_UDP,
				       tracked, &room);
	if (status)
		diag_warn(
			diag, NULL,
			"cannot enter all open connections into connection tracking: %s; the others count as new until this host sends on them",
			status == -ENOSPC ? "they would fill half of its table" :
					    strerror(-status));
}
