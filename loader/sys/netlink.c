#include "loader/sys/netlink.h"

#include <sys/socket.h>

#define RECEIVE_BYTES (64 << 10)
#define EVENT_QUEUE_BYTES (2 << 20)

static void append(struct netlink_message *message, const void *bytes, size_t size)
{
	memcpy(message->payload + message->header.nlmsg_len - NLMSG_HDRLEN, bytes, size);
	message->header.nlmsg_len += NLMSG_ALIGN(size);
}

void netlink_begin(struct netlink_message *message, uint16_t type, const void *fixed, size_t size)
{
	message->header = (struct nlmsghdr){ NLMSG_HDRLEN, type, NLM_F_REQUEST };
	append(message, fixed, size);
}

void netlink_add(struct netlink_message *message, uint16_t type, const void *value, size_t size)
{
	const struct rtattr attribute = { RTA_LENGTH(size), type };

	append(message, &attribute, sizeof(attribute));
	append(message, value, size);
}

struct rtattr *netlink_nest(struct netlink_message *message, uint16_t type)
{
	struct rtattr *nest = (void *)((char *)message + message->header.nlmsg_len);

	netlink_add(message, type | NLA_F_NESTED, "", 0);
	return nest;
}

void netlink_nest_end(struct netlink_message *message, struct rtattr *nest)
{
	nest->rta_len = (char *)message + message->header.nlmsg_len - (char *)nest;
}

int netlink_ask(struct netlink_message *message, int protocol)
{
	AUTO_CLOSE int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, protocol);
	ssize_t size;
	int error;

	if (fd < 0 || send(fd, message, message->header.nlmsg_len, 0) < 0)
		return -errno;
	size = recv(fd, message, sizeof(*message), 0);
	if (size != message->header.nlmsg_len)
		return size < 0 ? -errno : -EMSGSIZE;
	if (message->header.nlmsg_type != NLMSG_ERROR)
		return 0;
	memcpy(&error, message->payload, sizeof(error));
	return error;
}

/* Takes one datagram. Returns 1 at the end of a dump. */
static int take_messages(const struct nlmsghdr *message, ssize_t size, netlink_take_fn *take,
			 void *context)
{
	for (; NLMSG_OK(message, size); message = NLMSG_NEXT(message, size)) {
		if (message->nlmsg_flags & NLM_F_DUMP_INTR)
			return -EAGAIN;
		if (message->nlmsg_type == NLMSG_DONE || message->nlmsg_type == NLMSG_ERROR) {
			const int error = *(const int *)NLMSG_DATA(message);

			return error < 0 ? error : 1;
		}
		TRY(take(message, context));
	}
	return 0;
}

/* Goes on to the end of a dump or, with MSG_DONTWAIT, until nothing waits. */
static int receive(int fd, int flags, netlink_take_fn *take, void *context)
{
	AUTO_FREE struct nlmsghdr *buffer = malloc(RECEIVE_BYTES);
	int status = buffer ? 0 : -ENOMEM, lost = 0;

	while (!status) {
		const ssize_t size = recv(fd, buffer, RECEIVE_BYTES, flags | MSG_TRUNC);

		if (size > RECEIVE_BYTES || (size < 0 && errno == ENOBUFS))
			lost = -ENOBUFS;
		else if (size >= 0)
			status = take_messages(buffer, size, take, context);
		else if (errno != EINTR)
			status = errno == EAGAIN ? 1 : -errno;
	}
	return status < 0 ? status : lost;
}

int netlink_dump(struct netlink_message *request, int protocol, netlink_take_fn *take,
		 void *context)
{
	AUTO_CLOSE int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, protocol);
	const int on = 1;

	request->header.nlmsg_flags |= NLM_F_DUMP;
	/* Without the option, rtnetlink ignores what the request selects. */
	if (fd < 0 || setsockopt(fd, SOL_NETLINK, NETLINK_GET_STRICT_CHK, &on, sizeof(on)) ||
	    send(fd, request, request->header.nlmsg_len, 0) < 0)
		return -errno;
	return receive(fd, 0, take, context);
}

int netlink_subscribe(int protocol, const int *groups)
{
	AUTO_CLOSE int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, protocol);
	const struct sockaddr_nl any = { AF_NETLINK };
	const int bytes = EVENT_QUEUE_BYTES;

	if (fd < 0 || bind(fd, (const struct sockaddr *)&any, sizeof(any)))
		return -errno;
	if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &bytes, sizeof(bytes)))
		setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &bytes, sizeof(bytes));
	for (; *groups; groups++)
		if (setsockopt(fd, SOL_NETLINK, NETLINK_ADD_MEMBERSHIP, groups, sizeof(*groups)))
			return -errno;
	return TAKE_FD(fd);
}

int netlink_drain(int fd, netlink_take_fn *take, void *context)
{
	return receive(fd, MSG_DONTWAIT, take, context);
}

static const struct rtattr *attribute_find(const struct rtattr *attribute, int size, int type)
{
	for (; RTA_OK(attribute, size); attribute = RTA_NEXT(attribute, size))
		if ((attribute->rta_type & NLA_TYPE_MASK) == type)
			return attribute;
	return NULL;
}

const struct rtattr *attribute_of(const struct nlmsghdr *message, size_t fixed_size, int type)
{
	const void *first = (const char *)message + NLMSG_SPACE(fixed_size);

	return attribute_find(first, (int)NLMSG_PAYLOAD(message, fixed_size), type);
}

const struct rtattr *attribute_within(const struct rtattr *nest, int type)
{
	return nest ? attribute_find(RTA_DATA(nest), (int)RTA_PAYLOAD(nest), type) : NULL;
}

void attribute_copy(const struct rtattr *attribute, void *value, size_t size)
{
	if (attribute)
		memcpy(value, RTA_DATA(attribute), MIN(size, RTA_PAYLOAD(attribute)));
}

const char *attribute_string(const struct rtattr *attribute)
{
	const bool ends = attribute && memchr(RTA_DATA(attribute), 0, RTA_PAYLOAD(attribute));

	return ends ? RTA_DATA(attribute) : "";
}

uint64_t attribute_be(const struct rtattr *attribute)
{
	uint64_t number = 0;

	for (size_t i = 0; attribute && i < RTA_PAYLOAD(attribute); i++)
		number = number << NBBY | ((const uint8_t *)RTA_DATA(attribute))[i];
	return number;
}

const struct rtattr *attribute_next(const struct rtattr *nest, const struct rtattr *previous)
{
	const char *next;
	int left;

	if (!nest)
		return NULL;
	next = previous ? (const char *)previous + RTA_ALIGN(previous->rta_len) : RTA_DATA(nest);
	left = (int)((const char *)nest + nest->rta_len - next);
	return RTA_OK((const struct rtattr *)next, left) ? (const struct rtattr *)next : NULL;
}
