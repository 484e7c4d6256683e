/* Finds in a running firewall the interfaces, addresses and ports that a testbed should have. It
 * reads the words of the listing, and shares no code with the product's readers. */
#pragma once

#include "tests/support/netns/testbed.h"

#define AIMS_MAX 6000

enum role {
	ROLE_HOST,	     /* forwards nothing */
	ROLE_CONTAINER_HOST, /* forwards to containers or virtual machines */
	ROLE_ROUTER,
};

/* The values that one line of the listing names. The others are zero. */
struct aim {
	struct ip_packet packet;
	bool translates; /* it is a DNAT rule */
};

struct survey {
	enum role role;
	bool has_family[2]; /* the index is "is IPv6" */
	struct aim aims[AIMS_MAX];
	size_t n_aims;
};

/* @listing is from "nft list ruleset" or iptables-save. Gives @bed its addresses, connects it, and
 * starts a server on each port that DNAT leads to. */
void survey_firewall(struct survey *survey, char *listing, struct testbed *bed);
