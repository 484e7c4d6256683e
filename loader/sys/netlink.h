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

/* Returns 0, or a negative errno that ends the dump. */
typedef int netlink_take_fn(const struct nlmsghdr *message, void *context);

/* Sends the request as a dump, and gives each answer to @take. Returns -EAGAIN if the list changed
 * meanwhile. */
int netlink_dump(struct netlink_message *request, int protocol, netlink_take_fn *take,
		 void *context);
/* Returns a socket that receives the events of @groups, a list that ends at 0. */
int netlink_subscribe(int protocol, const int *groups);
/* Gives each waiting event to @take. Returns an error if some may have been lost. */
int netlink_drain(int fd, netlink_take_fn *take, void *context);

/* These return NULL if the attribute is missing. @fixed_size is that of the family's header. */
const struct rtattr *attribute_of(const struct nlmsghdr *message, size_t fixed_size, int type);
const struct rtattr *attribute_within(const struct rtattr *nest, int type);
/* A missing attribute leaves @value as it is. */
void attribute_copy(const struct rtattr *attribute, void *value, size_t size);
/* The attribute's string, or "" if it has none. */
const char *attribute_string(const struct rtattr *attribute);
/* The attribute's big-endian number, as netfilter sends them, or 0. */
uint64_t attribute_be(const struct rtattr *attribute);

/* The first attribute in @nest, or the one that follows @previous there. NULL at the end. */
const struct rtattr *attribute_next(const struct rtattr *nest, const struct rtattr *previous);

#define for_each_attribute(attribute, nest) \
	for (const struct rtattr *attribute = NULL; (attribute = attribute_next(nest, attribute));)
