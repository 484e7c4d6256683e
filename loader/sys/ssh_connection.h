/* The two ends of an SSH connection, as $SSH_CONNECTION gives them. */
#pragma once

#include <arpa/inet.h>
#include <net/if.h>

#include "compiler/base/util.h"

struct ssh_endpoint {
	char host[INET6_ADDRSTRLEN + IF_NAMESIZE], service[8];
	char plain_host[INET6_ADDRSTRLEN]; /* IPv4 if .host is IPv4-mapped */
	uint8_t address[sizeof(struct in6_addr)];
	size_t address_size;
	uint16_t port; /* in network order */
};

struct ssh_connection {
	struct ssh_endpoint client, server;
};

/* @text is "CLIENT PORT SERVER PORT". */
bool ssh_connection_parse(struct ssh_connection *line, const char *text);
