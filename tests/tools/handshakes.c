/* usage: handshakes serve PORT
 *        handshakes connect ADDRESS PORT COUNT [FROM_PORT]
 *        handshakes hold ADDRESS PORT FILE
 *        handshakes forge FROM TO PORT FLAGS COUNT [FILE]
 *
 * "serve" echoes what it gets, after a line with the options of its end. "connect" makes
 * connections in turn and sends data through each. It prints the options of both ends, or what
 * failed, and takes a second SYN for a failure. "hold" does so for one connection, before and after
 * FILE appears. "forge" sends COUNT segments from random ports of FROM, and goes on until FILE
 * exists. It pauses between bursts unless FULL is set. */
#include <err.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/support/frames/tcp_segment.h"

#define BLOCK_BYTES 20000
#define BLOCKS 3
#define OPTIONS_BYTES 64
#define FORGED_BURST 16

static int number_of(const char *text)
{
	return (int)strtol(text, NULL, 0);
}

static struct addrinfo *address_of(const char *host, const char *port)
{
	const struct addrinfo hints = { .ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_STREAM };
	struct addrinfo *found;

	if (getaddrinfo(host, port, &hints, &found))
		errx(EXIT_FAILURE, "%s is no address", host);
	return found;
}

static struct tcp_info info_of(int fd)
{
	struct tcp_info info = { 0 };

	getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){ sizeof(info) });
	return info;
}

/* The client shows the scale that it was offered. */
static void options_print(char *to, int fd, bool is_client)
{
	const struct tcp_info info = info_of(fd);
	char scale[8] = "";

	if (is_client && info.tcpi_options & TCPI_OPT_WSCALE)
		snprintf(scale, sizeof(scale), "=%u", info.tcpi_snd_wscale);
	snprintf(to, OPTIONS_BYTES, "mss=%u%s%s%s%s%s", info.tcpi_snd_mss,
		 info.tcpi_options & TCPI_OPT_WSCALE ? " wscale" : "", scale,
		 info.tcpi_options & TCPI_OPT_TIMESTAMPS ? " timestamp" : "",
		 info.tcpi_options & TCPI_OPT_SACK ? " sack" : "",
		 info.tcpi_options & TCPI_OPT_ECN ? " ecn" : "");
}

static void bind_port(int fd, int family, const char *port)
{
	struct addrinfo *any = address_of(family == AF_INET ? "0.0.0.0" : "::", port);

	if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int)) ||
	    bind(fd, any->ai_addr, any->ai_addrlen))
		err(EXIT_FAILURE, "port %s", port);
	freeaddrinfo(any);
}

static void echo(int fd)
{
	static char block[BLOCK_BYTES];
	char options[OPTIONS_BYTES] = "";

	options_print(options, fd, false);
	send(fd, options, sizeof(options), 0);
	for (int i = 0; i < BLOCKS && recv(fd, block, sizeof(block), MSG_WAITALL) > 0; i++)
		send(fd, block, sizeof(block), 0);
}

static void serve(const char *port)
{
	const int listener = socket(AF_INET6, SOCK_STREAM, 0);

	bind_port(listener, AF_INET6, port);
	signal(SIGCHLD, SIG_IGN);
	if (listen(listener, 64))
		err(EXIT_FAILURE, "listen");
	/* The caller goes on once the port is open. */
	if (fork())
		return;
	for (;;) {
		const int fd = accept(listener, NULL, NULL);

		if (fd >= 0 && !fork()) {
			echo(fd);
			_exit(0);
		}
		close(fd);
	}
}

static bool block_returns(int fd)
{
	static char sent[BLOCK_BYTES], got[BLOCK_BYTES];

	for (size_t i = 0; i < sizeof(sent); i++)
		sent[i] = (char)random();
	return send(fd, sent, sizeof(sent), MSG_NOSIGNAL) == sizeof(sent) &&
	       recv(fd, got, sizeof(got), MSG_WAITALL) == sizeof(got) &&
	       !memcmp(sent, got, sizeof(got));
}

/* Returns what failed, or NULL. */
static const char *converse(int fd, const struct addrinfo *server, const char *pause_file)
{
	const struct timeval patience = { number_of(getenv("PATIENCE") ?: "10") };
	char own[OPTIONS_BYTES], other[OPTIONS_BYTES];

	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience));
	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
	if (connect(fd, server->ai_addr, server->ai_addrlen))
		return "no connection";
	if (info_of(fd).tcpi_total_retrans)
		return "a second SYN";
	options_print(own, fd, true);
	if (recv(fd, other, sizeof(other), MSG_WAITALL) != sizeof(other))
		return "no listener";
	for (int i = 0; i < BLOCKS; i++) {
		if (!block_returns(fd))
			return "no echo";
		if (pause_file && !i) {
			puts("open");
			fflush(stdout);
		}
		while (pause_file && access(pause_file, F_OK))
			usleep(10000);
	}
	/* The server closes first, so the client's port is free at once. */
	if (recv(fd, &(char){ 0 }, 1, 0))
		return "no end";
	printf("%s / %.*s\n", own, OPTIONS_BYTES, other);
	return NULL;
}

static void connect_once(const char *host, const char *port, const char *from_port,
			 const char *pause_file)
{
	struct addrinfo *server = address_of(host, port);
	const int fd = socket(server->ai_family, SOCK_STREAM, 0);
	const char *failure;

	if (from_port)
		bind_port(fd, server->ai_family, from_port);
	failure = converse(fd, server, pause_file);
	if (failure)
		puts(failure);
	close(fd);
	/* A listener in TIME_WAIT wants a newer timestamp, and those count milliseconds. */
	if (from_port)
		usleep(20000);
	freeaddrinfo(server);
}

static void forge(struct tcp_segment segment, int count, const char *stop_file)
{
	struct addrinfo *target = address_of(segment.to, NULL);
	const int fd = socket(target->ai_family, SOCK_RAW, IPPROTO_RAW);
	const bool pauses = !*(getenv("FULL") ?: "");
	uint8_t packet[TCP_SEGMENT_MAX];
	int sent = 0;

	srandom(segment.flags);
	for (; sent < count || (stop_file && access(stop_file, F_OK)); sent++) {
		segment.from_port = 1024 + random() % 60000;
		segment.sequence = random();
		segment.ack = segment.flags & TH_ACK ? random() : 0;
		if (sendto(fd, packet, tcp_segment_build(&segment, packet), 0, target->ai_addr,
			   target->ai_addrlen) < 0)
			err(EXIT_FAILURE, "sendto");
		/* A full veth ring would lose the real clients' packets too. */
		if (pauses && sent % FORGED_BURST == FORGED_BURST - 1)
			usleep(1000);
	}
	printf("%d\n", sent);
	close(fd);
	freeaddrinfo(target);
}

int main(int argc, char **argv)
{
	if (argc == 3 && !strcmp(argv[1], "serve")) {
		serve(argv[2]);
	} else if (argc >= 5 && !strcmp(argv[1], "connect")) {
		for (int i = number_of(argv[4]); i > 0; i--)
			connect_once(argv[2], argv[3], argv[5], NULL);
	} else if (argc == 5 && !strcmp(argv[1], "hold")) {
		connect_once(argv[2], argv[3], NULL, argv[4]);
	} else if (argc >= 7 && !strcmp(argv[1], "forge")) {
		forge((struct tcp_segment){ argv[2], argv[3], .to_port = number_of(argv[4]),
					    .flags = number_of(argv[5]), .window = 8192,
					    .options = "020405b4" },
		      number_of(argv[6]), argv[7]);
	} else {
		errx(EXIT_FAILURE, "see the top of handshakes.c for its usage");
	}
	return 0;
}
