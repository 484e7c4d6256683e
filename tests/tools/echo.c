/* usage: echo serve PORT
 *        echo tcp|udp ADDRESS PORT [OWN_PORT [BYTES]]
 *
 * The first form returns in the background once it listens, and echoes TCP and UDP of both
 * families. The second sends BYTES, and prints "answered", "refused" or "silence". */
#include <err.h>
#include <errno.h>
#include <netdb.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Only a test that expects silence should ever wait, and that one sets $PATIENCE_MS. */
#define PATIENCE_MS "10000"

static char bytes[65536];

static struct addrinfo *address_of(const char *host, const char *port, int type)
{
	const struct addrinfo hints = { .ai_flags = AI_NUMERICHOST, .ai_socktype = type };
	struct addrinfo *found;

	if (getaddrinfo(host, port, &hints, &found))
		errx(EXIT_FAILURE, "cannot read %s port %s", host, port);
	return found;
}

static int bound(int family, int type, const char *port)
{
	struct addrinfo *any = address_of(family == AF_INET ? "0.0.0.0" : "::", port, type);
	const int fd = socket(family, type, 0), on = 1;

	if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) ||
	    bind(fd, any->ai_addr, any->ai_addrlen))
		err(EXIT_FAILURE, "port %s", port);
	freeaddrinfo(any);
	return fd;
}

/* The server closes first, so the client's port is free again at once. */
static void echo_stream(int listener)
{
	const int fd = accept(listener, NULL, NULL);
	const ssize_t size = recv(fd, bytes, sizeof(bytes), 0);

	if (size > 0)
		send(fd, bytes, size, MSG_NOSIGNAL);
	close(fd);
}

static void echo_datagram(int fd)
{
	struct sockaddr_storage peer;
	socklen_t length = sizeof(peer);
	const ssize_t size = recvfrom(fd, bytes, sizeof(bytes), 0, (void *)&peer, &length);

	if (size > 0)
		sendto(fd, bytes, size, 0, (void *)&peer, length);
}

static int serve(const char *port)
{
	struct pollfd fds[] = { { bound(AF_INET6, SOCK_STREAM, port), POLLIN },
				{ bound(AF_INET6, SOCK_DGRAM, port), POLLIN } };

	if (listen(fds[0].fd, 16) || daemon(true, false))
		err(EXIT_FAILURE, "listen");
	while (poll(fds, 2, -1) > 0) {
		if (fds[0].revents)
			echo_stream(fds[0].fd);
		if (fds[1].revents)
			echo_datagram(fds[1].fd);
	}
	return EXIT_FAILURE;
}

static const char *ask(const struct addrinfo *peer, const char *own_port, size_t size)
{
	const long ms = strtol(getenv("PATIENCE_MS") ?: PATIENCE_MS, NULL, 10);
	const struct timeval patience = { ms / 1000, ms % 1000 * 1000 };
	const int fd = bound(peer->ai_family, peer->ai_socktype, own_port);

	if (setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)) ||
	    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience)))
		err(EXIT_FAILURE, "setsockopt");
	if (!connect(fd, peer->ai_addr, peer->ai_addrlen) && send(fd, bytes, size, 0) > 0 &&
	    recv(fd, bytes, sizeof(bytes), 0) > 0 &&
	    (peer->ai_socktype == SOCK_DGRAM || !recv(fd, bytes, sizeof(bytes), 0)))
		return "answered";
	if (errno != ECONNREFUSED && errno != EAGAIN && errno != EINPROGRESS)
		err(EXIT_FAILURE, "ask");
	return errno == ECONNREFUSED ? "refused" : "silence";
}

int main(int argc, char **argv)
{
	struct addrinfo *peer;
	size_t size;

	if (argc == 3 && !strcmp(argv[1], "serve"))
		return serve(argv[2]);
	size = argc > 5 ? strtoul(argv[5], NULL, 10) : 1;
	if (argc < 4 || size > sizeof(bytes))
		errx(EXIT_FAILURE, "usage: serve PORT, or tcp|udp ADDRESS PORT [OWN_PORT [BYTES]]");
	peer = address_of(argv[2], argv[3], strcmp(argv[1], "tcp") ? SOCK_DGRAM : SOCK_STREAM);
	puts(ask(peer, argc > 4 ? argv[4] : "0", size));
	freeaddrinfo(peer);
	return EXIT_SUCCESS;
}
