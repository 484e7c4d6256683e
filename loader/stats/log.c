/* Reads the ring of log samples. The instance is not locked during a wait. The ring is looked up
 * again after each timeout, since a reload may remove or replace it. */
#include <arpa/inet.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/file.h>
#include <time.h>

#include "compiler/formats/vocabulary.h"
#include "compiler/packet/wire.h"
#include "loader/commit/begin.h"
#include "loader/instance/session.h"

_Static_assert(XDPCLS_SAMPLE_BYTES_MAX == LOG_FRAME_BYTES, "callers know how much is kept");

struct xdpcls_log {
	struct xdpcls_instance instance;
	int lock_fd, ring_fd;
	uint32_t ring_id;	  /* 0 while the policy logs nothing */
	struct ring_buffer *ring; /* likewise NULL */
	struct log_sample latest;
	struct xdpcls_sample shown;
};

/* libbpf stops when a callback fails. Returning this error gets us one sample at a time. */
#define GOT_ONE (-EALREADY)

static int sample_keep(void *context, void *sample, size_t size)
{
	struct xdpcls_log *log = context;

	if (size != sizeof(log->latest))
		return -EPROTO;
	memcpy(&log->latest, sample, size);
	return GOT_ONE;
}

static void ring_close(struct xdpcls_log *log)
{
	ring_buffer__free(TAKE_PTR(log->ring));
	cleanup_close(&log->ring_fd);
	log->ring_fd = -1;
	log->ring_id = 0;
}

/* Allows only one reader. Two would each miss some samples, and both see others. */
static int reader_lock(struct xdpcls_log *log, const struct session *session, struct diag *diag)
{
	const struct path path = path_of("%s/log-reader", session->state_directory.text);

	cleanup_close(&log->lock_fd);
	log->lock_fd = open(path.text, O_RDONLY | O_CREAT | O_CLOEXEC, 0600);
	if (log->lock_fd >= 0 && !flock(log->lock_fd, LOCK_EX | LOCK_NB))
		return 0;
	if (errno != EWOULDBLOCK)
		return system_fail(diag, -errno, "lock %s", path.text);
	return diag_system(diag, -EBUSY,
			   "another process is reading the log of instance '%s'" HELP
			   "stop it, or share its output with tee",
			   session->name);
}

static int ring_follow(struct xdpcls_log *log, struct diag *diag)
{
	AUTO_SESSION struct session session = { 0 };
	struct dynsets dynsets;
	uint32_t id;
	int status;

	TRY(session_begin(&session, &log->instance, SESSION_INSPECT, diag));
	if (!session.running)
		return session_refuse_unloaded(&session, diag);
	TRY(reader_lock(log, &session, diag));
	status = map_slot_id(session.maps.fd[MAP_LOG], 0, &id);
	if (status)
		return system_fail(diag, status, "find the log");
	if (id == log->ring_id)
		return 0;
	ring_close(log);
	if (!id)
		return 0;
	dynsets = session_dynsets(&session);
	log->ring_fd = log_ring_open(&dynsets);
	if (log->ring_fd >= 0)
		log->ring = ring_buffer__new(log->ring_fd, sample_keep, log, NULL);
	if (!log->ring)
		return system_fail(diag, -errno, "open the log");
	log->ring_id = id;
	return 0;
}

int xdpcls_log_open(struct xdpcls_log **log, struct xdpcls_instance *instance,
		    struct xdpcls_diag *diag)
{
	int status;

	*log = malloc(sizeof(**log));
	if (!*log)
		return diag_no_memory(&diag->inner);
	**log = (struct xdpcls_log){ *instance, .lock_fd = -1, .ring_fd = -1 };
	status = ring_follow(*log, &diag->inner);
	if (status)
		xdpcls_log_close(TAKE_PTR(*log));
	else if (!(*log)->ring)
		diag_warn(&diag->inner, NULL,
			  "the policy in force logs nothing" HELP
			  "add 'log' to a rule and load it");
	return status;
}

void xdpcls_log_close(struct xdpcls_log *log)
{
	if (!log)
		return;
	ring_close(log);
	cleanup_close(&log->lock_fd);
	free(log);
}

static void address_show(char text[INET6_ADDRSTRLEN], const uint32_t *words, enum family family)
{
	const uint32_t address[] = { htonl(words[0]), htonl(words[1]), htonl(words[2]),
				     htonl(words[3]) };

	if (family != FAMILY_OTHER)
		inet_ntop(family == FAMILY_IPV4 ? AF_INET : AF_INET6, address, text,
			  INET6_ADDRSTRLEN);
}

static int32_t port_show(const struct log_sample *sample, enum key_word word)
{
	if (!has_ports((int)sample->word[KEY_L4PROTO]) || sample->word[word] == ABSENT_PORT)
		return -1;
	return (int32_t)sample->word[word];
}

static void sample_show(struct xdpcls_sample *shown, struct log_sample *sample)
{
	const uint64_t age_ns = monotonic_ns() - sample->time_ns;
	const uint32_t protocol = sample->word[KEY_L4PROTO];
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	sample->label.prefix[LOG_PREFIX_BYTES - 1] = '\0';
	*shown = (struct xdpcls_sample){
		.time_ns = now.tv_sec * NS_PER_SECOND + now.tv_nsec - age_ns,
		.rule = sample->label.rule,
		.ifindex = sample->ifindex,
		.prefix = sample->label.prefix,
		.frame = sample->frame,
		.length = sample->length,
		.captured = MIN(sample->captured, LOG_FRAME_BYTES),
		.ethertype = sample->ethertype,
		.protocol = protocol == ABSENT_BYTE ? -1 : (int32_t)protocol,
		.source_port = port_show(sample, KEY_SPORT),
		.destination_port = port_show(sample, KEY_DPORT),
		.level = symbol_name(log_level_symbols, sample->label.level),
		.group = sample->label.group,
	};
	address_show(shown->source, &sample->word[KEY_SADDR], sample->family);
	address_show(shown->destination, &sample->word[KEY_DADDR], sample->family);
}

int xdpcls_log_next(struct xdpcls_log *log, const struct xdpcls_sample **sample, int timeout_ms,
		    struct xdpcls_diag *diag)
{
	int status = log->ring ? ring_buffer__consume(log->ring) : 0;

	if (!status)
		status = log->ring ? ring_buffer__poll(log->ring, timeout_ms) :
				     MAX(poll(NULL, 0, timeout_ms), 0);
	if (status == GOT_ONE) {
		sample_show(&log->shown, &log->latest);
		*sample = &log->shown;
		return 1;
	}
	if (status < 0 && status != -EINTR)
		return system_fail(&diag->inner, status, "read the log");
	return ring_follow(log, &diag->inner);
}
