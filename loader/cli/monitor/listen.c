/* Serves the metrics over HTTP. One thread answers every request, so the exporter needs no lock. */
#include <errno.h>
#include <microhttpd.h>
#include <netdb.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <sys/resource.h>
#include <unistd.h>

#include "loader/cli/monitor/metrics.h"

#define LOOPBACK "127.0.0.1"
#define WAITING_MAX 256u
#define ANSWERED_MAX 64u /* each may hold a copy of the metrics */
#define CLOSING_MAX 8u
#define IDLE_SECONDS_MAX 10u

#define PLAIN_TEXT "text/plain; charset=utf-8"
#define METRICS_TEXT "text/plain; version=0.0.4; charset=utf-8"

/* Connections, oldest first. When the queue is full, a new one evicts the oldest, so it never waits
 * for idle or slow clients to time out. */
struct client_queue {
	TAILQ_HEAD(, client) clients;
	unsigned int count, most;
};

struct client {
	TAILQ_ENTRY(client) link;
	struct client_queue *queue; /* NULL once it is shut down */
	int fd;
};

/* There are two queues, so that idle clients cannot evict one that is reading its answer. */
struct server {
	struct exporter *exporter;
	struct client_queue waiting, answered;
};

static void client_dequeue(struct client *client)
{
	if (!client->queue)
		return;
	TAILQ_REMOVE(&client->queue->clients, client, link);
	client->queue->count--;
	client->queue = NULL;
}

/* libmicrohttpd sees the shutdown, and closes the socket. A zero linger discards unsent data. */
static void client_shut_down(struct client *client)
{
	const struct linger none = { .l_onoff = 1 };

	setsockopt(client->fd, SOL_SOCKET, SO_LINGER, &none, sizeof(none));
	shutdown(client->fd, SHUT_RDWR);
	client_dequeue(client);
}

static void client_enqueue(struct client *client, struct client_queue *queue)
{
	client_dequeue(client);
	if (queue->count == queue->most)
		client_shut_down(TAILQ_FIRST(&queue->clients));
	TAILQ_INSERT_TAIL(&queue->clients, client, link);
	queue->count++;
	client->queue = queue;
}

static void track_connection(void *context, struct MHD_Connection *connection, void **slot,
			     enum MHD_ConnectionNotificationCode event)
{
	struct server *server = context;
	struct client *client = *slot;

	if (event == MHD_CONNECTION_NOTIFY_CLOSED) {
		if (client)
			client_dequeue(client);
		free(client);
		return;
	}
	*slot = client = calloc(1, sizeof(*client));
	if (!client)
		return;
	client->fd =
		MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
	client_enqueue(client, &server->waiting);
}

static enum MHD_Result reply(struct MHD_Connection *connection, unsigned int status,
			     const char *type, const char *body)
{
	struct MHD_Response *response =
		MHD_create_response_from_buffer(strlen(body), (void *)body, MHD_RESPMEM_MUST_COPY);
	enum MHD_Result result;

	if (!response)
		return MHD_NO;
	MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, type);
	MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD");
	MHD_add_response_header(response, "X-Content-Type-Options", "nosniff");
	result = MHD_queue_response(connection, status, response);
	MHD_destroy_response(response);
	return result;
}

/* An instance that is not loaded yet is no failure: the metrics say so. */
static int figures_refresh(struct exporter *exporter)
{
	const int result = stats_refresh_all(exporter->call, &exporter->stats);

	return result == -ENOENT ? 0 : result;
}

static enum MHD_Result reply_with_metrics(struct exporter *exporter,
					  struct MHD_Connection *connection)
{
	enum MHD_Result result = MHD_NO;
	char *body = NULL;
	bool written;
	size_t size;
	FILE *out;

	if (conclude(exporter->call, figures_refresh(exporter)))
		return reply(connection, MHD_HTTP_INTERNAL_SERVER_ERROR, PLAIN_TEXT,
			     xdpcls_diag_text(exporter->call->diag));
	out = open_memstream(&body, &size);
	if (!out)
		return MHD_NO;
	written = metrics_write(exporter, out) && !ferror(out);
	if (!fclose(out) && written)
		result = reply(connection, MHD_HTTP_OK, METRICS_TEXT, body);
	free(body);
	return result;
}

static enum MHD_Result answer(void *context, struct MHD_Connection *connection, const char *url,
			      const char *method, const char *version __attribute__((unused)),
			      const char *upload __attribute__((unused)),
			      size_t *upload_size __attribute__((unused)),
			      void **request __attribute__((unused)))
{
	struct server *server = context;
	struct client *client =
		MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)
			->socket_context;

	if (!client || !client->queue)
		return MHD_NO;
	client_enqueue(client, &server->answered);
	if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0)
		return reply(connection, MHD_HTTP_METHOD_NOT_ALLOWED, PLAIN_TEXT, "use GET\n");
	if (!strcmp(url, "/metrics"))
		return reply_with_metrics(server->exporter, connection);
	return reply(connection, strcmp(url, "/") ? MHD_HTTP_NOT_FOUND : MHD_HTTP_OK, PLAIN_TEXT,
		     "xdpcls serves its counters at /metrics\n");
}

/* Accepts PORT, :PORT, IPV4:PORT and [IPV6]:PORT. The only host name allowed is localhost. */
static bool address_read(const char *text, struct addrinfo **found)
{
	struct addrinfo hints = { .ai_flags = AI_NUMERICHOST | AI_NUMERICSERV,
				  .ai_family = AF_INET,
				  .ai_socktype = SOCK_STREAM };
	const char *colon = strrchr(text, ':'), *port = colon ? colon + 1 : text;
	int length = colon ? (int)(colon - text) : 0;
	char host[NI_MAXHOST];

	if (!*port || port[strspn(port, "0123456789")] || strtoul(port, NULL, 10) > UINT16_MAX)
		return false;
	if (length > 2 && text[0] == '[' && text[length - 1] == ']') {
		hints.ai_family = AF_INET6;
		text++;
		length -= 2;
	}
	snprintf(host, sizeof(host), "%.*s", length, text);
	return !getaddrinfo(!length || !strcmp(host, "localhost") ? LOOPBACK : host, port, &hints,
			    found);
}

/* Returns the socket, or a negative errno. */
static int socket_listen(const struct addrinfo *address)
{
	const int fd = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0), on = 1;
	int error;

	if (fd < 0)
		return -errno;
	if (!setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) &&
	    !bind(fd, address->ai_addr, address->ai_addrlen) && !listen(fd, SOMAXCONN))
		return fd;
	error = errno;
	close(fd);
	return -error;
}

/* Prints the address that was really bound, since port 0 lets the kernel choose. */
static void announce(int fd)
{
	struct sockaddr_storage bound = { 0 };
	char host[NI_MAXHOST], port[NI_MAXSERV];
	socklen_t size = sizeof(bound);

	if (getsockname(fd, (struct sockaddr *)&bound, &size) ||
	    getnameinfo((struct sockaddr *)&bound, size, host, sizeof(host), port, sizeof(port),
			NI_NUMERICHOST | NI_NUMERICSERV))
		return;
	if (bound.ss_family == AF_INET6)
		fprintf(stderr, "serving http://[%s]:%s/metrics\n", host, port);
	else
		fprintf(stderr, "serving http://%s:%s/metrics\n", host, port);
}

/* A queue takes at most a quarter of the descriptors, since reading the counters needs some too. */
static void queue_start(struct client_queue *queue, unsigned int most)
{
	struct rlimit files = { RLIM_INFINITY };

	getrlimit(RLIMIT_NOFILE, &files);
	TAILQ_INIT(&queue->clients);
	queue->most = files.rlim_cur / 4 < most ? files.rlim_cur / 4 : most;
}

static enum exit_status serve_until_signal(struct exporter *exporter, int fd)
{
	struct server server = { exporter };
	struct MHD_Daemon *daemon;
	sigset_t enders;
	int received;

	sigemptyset(&enders);
	sigaddset(&enders, SIGINT);
	sigaddset(&enders, SIGTERM);
	pthread_sigmask(SIG_BLOCK, &enders, NULL);
	queue_start(&server.waiting, WAITING_MAX);
	queue_start(&server.answered, ANSWERED_MAX);
	/* The limit has room for connections that are shut down, but not yet closed. */
	daemon = MHD_start_daemon(MHD_USE_AUTO_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL, NULL, answer,
				  &server, MHD_OPTION_LISTEN_SOCKET, fd,
				  MHD_OPTION_NOTIFY_CONNECTION, track_connection, &server,
				  MHD_OPTION_CONNECTION_LIMIT,
				  server.waiting.most + server.answered.most + CLOSING_MAX,
				  MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS_MAX, MHD_OPTION_END);
	if (!daemon)
		return complain(EXIT_REFUSED, "cannot start the HTTP server");
	announce(fd);
	sigwait(&enders, &received);
	MHD_stop_daemon(daemon);
	return EXIT_DONE;
}

enum exit_status metrics_serve(struct exporter *exporter, const char *address)
{
	struct addrinfo *found;
	enum exit_status status;
	int fd;

	if (!address_read(address, &found))
		return complain(
			EXIT_BAD_INPUT,
			"--listen takes a port or an address and a port, not '%s'\n  help: write 9745 for loopback, or 192.0.2.1:9745, [2001:db8::1]:9745 or 0.0.0.0:9745",
			address);
	/* Without privilege every scrape would fail, so say that at once. */
	status = conclude(exporter->call, figures_refresh(exporter));
	fd = status ? -1 : socket_listen(found);
	freeaddrinfo(found);
	if (status)
		return status;
	if (fd < 0)
		return complain(
			EXIT_REFUSED,
			"cannot listen on %s: %s\n  help: choose a free port, and an address of this machine",
			address, strerror(-fd));
	return serve_until_signal(exporter, fd);
}
