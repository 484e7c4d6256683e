/* Requests to the parts of netfilter that speak netlink. */
#pragma once

#include <linux/netfilter/nfnetlink.h>

#include "loader/sys/netlink.h"

static inline void nfnetlink_begin(struct netlink_message *request, uint8_t subsystem, uint8_t type,
				   uint8_t family)
{
	netlink_begin(request, subsystem << NBBY | type, &(struct nfgenmsg){ family },
		      sizeof(struct nfgenmsg));
}

static inline uint8_t nfnetlink_family(const struct nlmsghdr *message)
{
	return ((const struct nfgenmsg *)NLMSG_DATA(message))->nfgen_family;
}

static inline const struct rtattr *nfnetlink_attribute(const struct nlmsghdr *message, int type)
{
	return attribute_of(message, sizeof(struct nfgenmsg), type);
}
