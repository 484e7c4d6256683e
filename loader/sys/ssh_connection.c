#include "loader/sys/ssh_connection.h"

#include <netdb.h>

static bool endpoint_parse(struct ssh_endpoint *end)
{
	const struct addrinfo hints = { .ai_flags = AI_NUMERICHOST | AI_NUMERICSERV };
	struct addrinfo *found;

	end->host[strcspn(end->host, "%")] = '\0';
	if (getaddrinfo(end->host, end->service, &hints, &found))
		return false;
	if (found->ai_family == AF_INET) {
		const struct sockaddr_in *ip = (const void *)found->ai_addr;

		end->port = ip->sin_port;
		end->address_size = sizeof(ip->sin_addr);
		memcpy(end->address, &ip->sin_addr, end->address_size);
	} else {
		const struct sockaddr_in6 *ip = (const void *)found->ai_addr;
		const size_t skipped = IN6_IS_ADDR_V4MAPPED(&ip->sin6_addr) ? 12 : 0;

		end->port = ip->sin6_port;
		end->address_size = sizeof(ip->sin6_addr) - skipped;
		memcpy(end->address, ip->sin6_addr.s6_addr + skipped, end->address_size);
	}
	freeaddrinfo(found);
	return inet_ntop(end->address_size == sizeof(struct in_addr) ? AF_INET : AF_INET6,
			 end->address, end->plain_host, sizeof(end->plain_host));
}

bool ssh_connection_parse(struct ssh_connection *line, const char *text)
{
	return sscanf(text, "%61s %7s %61s %7s", line->client.host, line->client.service,
		      line->server.host, line->server.service) == 4 &&
	       endpoint_parse(&line->client) && endpoint_parse(&line->server) &&
	       line->client.address_size == line->server.address_size;
}
