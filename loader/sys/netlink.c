#include "loader/sys/netlink.h"

#include <sys/socket.h>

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
