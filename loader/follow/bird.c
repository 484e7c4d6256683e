#include "loader/follow/bird.h"

#include <sys/socket.h>
#include <sys/un.h>

#include "compiler/base/text.h"

#define PATIENCE_SECONDS 5
#define REPLY_BYTES_MAX (512 << 20)

int bird_path_check(const char *path, struct diag *diag)
{
	if (*path && strlen(path) < sizeof((struct sockaddr_un){ 0 }.sun_path))
		return 0;
	return diag_fail(diag, -EINVAL,
			 "the path of a socket has 1 to 107 bytes" HELP
			 "name the one that BIRD was given with -s");
}

void bird_hang_up(struct bird *bird)
{
	cleanup_close(&bird->fd);
	bird->fd = -1;
}

static bool reply_is_whole(const struct text *reply)
{
	const char *end, *line;

	if (!reply->length || reply->at[reply->length - 1] != '\n')
		return false;
	end = reply->at + reply->length - 1;
	line = memrchr(reply->at, '\n', end - reply->at);
	line = line ? line + 1 : reply->at;
	return bird_line_is_last(line, end - line);
}

static int reply_receive(int fd, struct text *reply)
{
	char bytes[65536];

	while (!reply_is_whole(reply)) {
		const ssize_t got = recv(fd, bytes, sizeof(bytes), 0);

		if (got < 0 && errno == EINTR)
			continue;
		if (got <= 0)
			return !got ? -ECONNRESET : errno == EAGAIN ? -ETIMEDOUT : -errno;
		if (reply->length > REPLY_BYTES_MAX)
			return -EMSGSIZE;
		text_add_bytes(reply, bytes, got);
		if (reply->failed)
			return -ENOMEM;
	}
	return 0;
}

static int converse(int fd, const char *command, struct text *reply)
{
	return send(fd, command, strlen(command), MSG_NOSIGNAL) < 0 ? -errno :
								      reply_receive(fd, reply);
}

/* Tests how BIRD reads IPv6 prefixes with an offset. BIRD 2.0.12 copies whole bytes, whereas RFC
 * 8956 starts at the exact bit, so it shows different addresses from those sent. A correct BIRD
 * drops the bits before the offset. */
static int offsets_probe(struct bird *bird)
{
	AUTO_TEXT struct text reply = { 0 };

	TRY(converse(bird->fd, "eval flow6 { dst f100::/8 offset 4; }\n", &reply));
	bird->shifts_offsets = reply.at && strstr(reply.at, "{ dst 100::/8 offset 4; }");
	return 0;
}

static int bird_connect(struct bird *bird)
{
	const struct timeval patience = { PATIENCE_SECONDS };
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	AUTO_TEXT struct text greeting = { 0 };

	snprintf(address.sun_path, sizeof(address.sun_path), "%s", bird->path);
	bird->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (bird->fd < 0 ||
	    setsockopt(bird->fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)) ||
	    setsockopt(bird->fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience)) ||
	    connect(bird->fd, (const struct sockaddr *)&address, sizeof(address)))
		return -errno;
	TRY(reply_receive(bird->fd, &greeting));
	if (!greeting.at || strncmp(greeting.at, "0001 BIRD ", 10) != 0)
		return -EPROTO;
	return offsets_probe(bird);
}

static int exchange(struct bird *bird, const char *command, struct text *reply)
{
	if (bird->fd < 0)
		TRY(bird_connect(bird));
	return converse(bird->fd, command, reply);
}

static int ask(struct bird *bird, const char *command, struct text *reply, struct diag *diag)
{
	const int status = exchange(bird, command, reply);

	if (!status)
		return 0;
	bird_hang_up(bird);
	return diag_system(diag, status, "cannot reach BIRD at %s: %s" HELP "%s", bird->path,
			   strerror(-status),
			   status == -EACCES ? "run as a member of the socket's group" :
					       "start BIRD, or name its socket with --socket");
}

int bird_show_protocols(struct bird *bird, struct bird_protocols *protocols, struct diag *diag)
{
	AUTO_TEXT struct text reply = { 0 };

	TRY(ask(bird, "show protocols all\n", &reply, diag));
	return bird_protocols_read(protocols, reply.at, diag);
}

static int table_show(struct bird *bird, const char *table, struct flow_routes *routes,
		      struct diag *diag)
{
	AUTO_TEXT struct text reply = { 0 };
	struct diag cause = { 0 };
	char command[200];
	int status;

	if (!bird_name_is_plain(table))
		return diag_system(diag, -EPROTO, "BIRD cannot be asked for table '%.80s'", table);
	/* The filter avoids dumping a full Internet table that was named by mistake. */
	snprintf(
		command, sizeof(command),
		"show route table '%s' where net.type = NET_FLOW4 || net.type = NET_FLOW6 all primary\n",
		table);
	TRY(ask(bird, command, &reply, diag));
	status = bird_routes_read(routes, reply.at, &cause);
	return status ? diag_system(diag, status, "cannot read table '%s': %s", table, cause.text) :
			0;
}

int bird_show_routes(struct bird *bird, const char *const *tables, size_t n_tables,
		     struct flow_routes *routes, struct diag *diag)
{
	for (size_t i = 0; i < n_tables; i++)
		TRY(table_show(bird, tables[i], routes, diag));
	if (!bird->shifts_offsets)
		flow_routes_refuse_odd_offsets(routes);
	return 0;
}
