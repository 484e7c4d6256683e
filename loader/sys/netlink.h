/* Netlink requests and their attributes. */
#pragma once

#include <linux/rtnetlink.h>

#include "compiler/base/util.h"

/* Starts zeroed. The reply overwrites the request. */
struct netlink_message {
	struct nlmsghdr header;
	uint8_t payload[4096];
};

/* Begins a request with its family's fixed header. */
void netlink_begin(struct netlink_message *message, uint16_t type, const void *fixed, size_t size);
void netlink_add(struct netlink_message *message, uint16_t type, const void *value, size_t size);
/* The attributes that are added between these two go inside the one of @type. */
struct rtattr *netlink_nest(struct netlink_message *message, uint16_t type);
void netlink_nest_end(struct netlink_message *message, struct rtattr *nest);
/* Sends the request and reads the answer. Returns 0 or a negative errno. */
int netlink_ask(struct netlink_message *message, int protocol);

/* These return NULL if the attribute is missing. @fixed_size is that of the family's header. */
const struct rtattr *attribute_of(const struct nlmsghdr *message, size_t fixed_size, int type);
const struct rtattr *attribute_within(const struct rtattr *nest, int type);
/* A missing attribute leaves @value as it is. */
void attribute_copy(const struct rtattr *attribute, void *value, size_t size);
