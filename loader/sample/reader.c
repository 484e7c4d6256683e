#include "loader/sample/reader.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <time.h>

#include "loader/commit/begin.h"
#include "loader/sample/source.h"

#define LEASE_NS (5 * NS_PER_SECOND)
#define RENEW_NS (100 * NS_PER_MS)
#define CHECK_NS (500 * NS_PER_MS)

static const uint32_t ring_bytes[READER_KINDS] = { 4u << 20, 1u << 20 };

/* libbpf stops when a callback fails. Returning this error gets us one record at a time. */
#define GOT_ONE (-EALREADY)

static int record_keep(void *context, void *record, size_t size)
{
	struct subscription *subscription = context;

	if (size !=
	    (subscription->kind == READS_LOG ? sizeof(struct log_sample) : sizeof(struct sample)))
		return -EPROTO;
	memcpy(&subscription->latest, record, size);
	return GOT_ONE;
}

static void deactivate(struct subscription *subscription)
{
	__atomic_and_fetch(&subscription->readers->active[subscription->kind],
			   ~(1u << subscription->index), __ATOMIC_SEQ_CST);
}

void subscription_end(struct subscription *subscription)
{
	const uint32_t slot = reader_slot(subscription->kind, subscription->index);

	if (!subscription->readers && !subscription->reads_old_log)
		return;
	if (subscription->reader) {
		deactivate(subscription);
		bpf_map_delete_elem(subscription->rings_fd, &slot);
	}
	ring_buffer__free(subscription->ring);
	cleanup_close(&subscription->ring_fd);
	cleanup_close(&subscription->rings_fd);
	cleanup_close(&subscription->lock_fd);
	if (subscription->readers)
		munmap(subscription->readers, sizeof(struct readers));
	*subscription = (struct subscription){ subscription->instance, subscription->kind };
}

static int slot_lock(struct subscription *subscription, const struct session *session,
		     struct diag *diag)
{
	const struct path path = path_of("%s/readers", session->state_directory.text);

	subscription->lock_fd = open(path.text, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	if (subscription->lock_fd < 0)
		return system_fail(diag, -errno, "open %s", path.text);
	for (uint32_t index = 0; index < READERS_PER_KIND; index++) {
		const uint32_t slot = reader_slot(subscription->kind, index);
		struct flock byte = { .l_type = F_WRLCK, .l_start = slot, .l_len = 1 };

		if (!fcntl(subscription->lock_fd, F_OFD_SETLK, &byte)) {
			subscription->index = index;
			subscription->reader = &subscription->readers->reader[slot];
			return 0;
		}
		if (errno != EAGAIN && errno != EACCES)
			return system_fail(diag, -errno, "lock %s", path.text);
	}
	return diag_system(diag, -EBUSY, "instance '%s' already has %u %s" HELP "stop one of them",
			   session->name, READERS_PER_KIND,
			   subscription->kind == READS_LOG ? "readers of its log" : "samplers");
}

/* The update of the outer map waits for running programs, so none still writes for the slot's
 * previous owner. */
static int ring_install(struct subscription *subscription, const struct session *session)
{
	const uint32_t slot = reader_slot(subscription->kind, subscription->index);

	subscription->rings_fd = fcntl(session->maps.fd[MAP_RINGS], F_DUPFD_CLOEXEC, 0);
	if (subscription->rings_fd < 0)
		return -errno;
	subscription->ring_fd = bpf_map_create(BPF_MAP_TYPE_RINGBUF, "xdpcls_samples", 0, 0,
					       ring_bytes[subscription->kind], NULL);
	TRY(subscription->ring_fd);
	subscription->ring =
		ring_buffer__new(subscription->ring_fd, record_keep, subscription, NULL);
	if (!subscription->ring)
		return -errno;
	return bpf_map_update_elem(subscription->rings_fd, &slot, &subscription->ring_fd, BPF_ANY);
}

static int slot_take(struct subscription *subscription, const struct session *session,
		     struct diag *diag)
{
	void *table = mmap(NULL, sizeof(struct readers), PROT_READ | PROT_WRITE, MAP_SHARED,
			   session->maps.fd[MAP_READERS], 0);
	int status;

	if (table == MAP_FAILED)
		return system_fail(diag, -errno, "map the table of readers");
	subscription->readers = table;
	subscription->lock_fd = subscription->rings_fd = subscription->ring_fd = -1;
	TRY(slot_lock(subscription, session, diag));
	deactivate(subscription);
	status = ring_install(subscription, session);
	*subscription->reader = (struct reader){ 0 };
	return status ? system_fail(diag, status, "make a ring buffer for samples") : 0;
}

static int refuse_old_release(const struct session *session, struct diag *diag)
{
	return diag_system(diag, -EOPNOTSUPP,
			   "instance '%s' still runs an older release" HELP
			   "load its rules again, which upgrades it with no gap",
			   session->name);
}

/* Version 0.1 has one ring, for one reader of the log, and only while its policy logs. */
static int old_log_follow(struct subscription *subscription, const struct session *session,
			  struct diag *diag)
{
	const struct path path = path_of("%s/log-reader", session->state_directory.text);
	uint32_t id;
	const int status = map_slot_id(session->maps.fd[MAP_LOG], 0, &id);

	if (status)
		return system_fail(diag, status, "find the log");
	if (!subscription->reads_old_log || subscription->readers_id != id) {
		subscription_end(subscription);
		subscription->reads_old_log = true;
		subscription->rings_fd = subscription->ring_fd = -1;
		subscription->lock_fd = open(path.text, O_RDONLY | O_CREAT | O_CLOEXEC, 0600);
		if (subscription->lock_fd < 0 || flock(subscription->lock_fd, LOCK_EX | LOCK_NB))
			return errno == EWOULDBLOCK ?
				       refuse_old_release(session, diag) :
				       system_fail(diag, -errno, "lock %s", path.text);
		if (id) {
			subscription->ring_fd = bpf_map_get_fd_by_id(id);
			subscription->ring = ring_buffer__new(subscription->ring_fd, record_keep,
							      subscription, NULL);
			if (!subscription->ring)
				return system_fail(diag, -errno, "open the log");
		}
		subscription->readers_id = id;
	}
	subscription->checked_ns = monotonic_ns();
	return 0;
}

int subscription_check(struct subscription *subscription, struct session *session,
		       struct diag *diag)
{
	struct bpf_map_info info;
	int status;

	TRY(session_begin(session, &subscription->instance, SESSION_INSPECT, diag));
	if (!session->running)
		return session_refuse_unloaded(session, diag);
	if (session->maps.fd[MAP_RINGS] < 0 || map_describe(session->maps.fd[MAP_READERS], &info))
		return subscription->kind == READS_LOG ?
			       old_log_follow(subscription, session, diag) :
			       refuse_old_release(session, diag);
	if (subscription->readers_id != info.id) {
		subscription_end(subscription);
		status = slot_take(subscription, session, diag);
		if (status) {
			subscription_end(subscription);
			return status;
		}
	}
	status = subscription->readers_id != info.id;
	subscription->readers_id = info.id;
	subscription->checked_ns = monotonic_ns();
	return status;
}

bool subscription_is_due(const struct subscription *subscription, uint64_t now_ns)
{
	return !subscription->checked_ns || now_ns >= subscription->checked_ns + CHECK_NS;
}

void subscription_renew(struct subscription *subscription, uint64_t now_ns)
{
	if (!subscription->reader)
		return;
	if (subscription->renewed_ns && now_ns < subscription->renewed_ns + RENEW_NS)
		return;
	subscription->renewed_ns = now_ns;
	subscription->reader->end_ns = now_ns + LEASE_NS;
	__atomic_or_fetch(&subscription->readers->active[subscription->kind],
			  1u << subscription->index, __ATOMIC_SEQ_CST);
}

int subscription_take(struct subscription *subscription, struct diag *diag)
{
	const int status = subscription->ring ? ring_buffer__consume(subscription->ring) : 0;

	if (status == GOT_ONE)
		return 1;
	return status < 0 ? system_fail(diag, status, "read the samples") : 0;
}

uint64_t deadline_after(int timeout_ms)
{
	return timeout_ms < 0 ? UINT64_MAX : monotonic_ns() + timeout_ms * NS_PER_MS;
}

bool reader_sleep(uint64_t deadline_ns)
{
	const uint64_t now_ns = monotonic_ns();

	return now_ns < deadline_ns &&
	       !poll(NULL, 0, (int)MIN((deadline_ns - now_ns) / NS_PER_MS + 1, READER_POLL_MS));
}

uint64_t wall_time_ns(uint64_t time_ns)
{
	const uint64_t age_ns = monotonic_ns() - time_ns;
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return now.tv_sec * NS_PER_SECOND + now.tv_nsec - age_ns;
}
