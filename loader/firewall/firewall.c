#include "loader/firewall/firewall.h"

#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <time.h>

#include "loader/firewall/host.h"
#include "loader/firewall/ipsets.h"
#include "loader/firewall/iptables.h"
#include "loader/firewall/nft_list.h"
#include "loader/firewall/nft_survey.h"
#include "loader/firewall/snapshot.h"
#include "loader/sys/clock.h"
#include "loader/sys/system.h"

#define NS_PER_SECOND 1000000000ull
#define POLL_NS (NS_PER_SECOND / 20)
#define HOST_POLL_NS (NS_PER_SECOND / 4)
#define RETRY_MIN_NS NS_PER_SECOND
#define RETRY_MAX_NS (60 * NS_PER_SECOND)
/* Work that repeats pauses for this many times as long as it took. */
#define PAUSE_FACTOR 20
#define READ_ATTEMPTS 5

enum poll_id {
	POLL_LEGACY,
	POLL_IPSET_HEADERS,
	POLL_IPSET_ENTRIES,
	POLL_NFTABLES,
	POLL_HOST,
	POLLS,
};

struct firewall {
	struct listings listings;
	struct nft_watch nftables;
	struct ipset_watch ipsets;
	struct host host;
	size_t max_bytes;
	int epoll_fd, timer_fd;
	uint64_t poll_due_ns[POLLS];
	uint64_t retry_ns;		/* after a failed read; else 0 */
	u128 host_digest, names_digest; /* the host's, at the last read */
	bool changed;
};

static int listen_to(const struct firewall *firewall, int fd, struct diag *diag)
{
	struct epoll_event event = { EPOLLIN };

	if (epoll_ctl(firewall->epoll_fd, EPOLL_CTL_ADD, fd, &event))
		return system_fail(diag, -errno, "wait for changes to the firewall");
	return 0;
}

/* Returns 1 if nftables has just appeared. */
static int follow_nftables(struct firewall *firewall, struct diag *diag)
{
	const int status = nft_watch_start(&firewall->nftables, diag);

	return status > 0 ? listen_to(firewall, firewall->nftables.events_fd, diag) ?: 1 : status;
}

static int start(struct firewall *firewall, const struct firewall_options *options,
		 struct diag *diag)
{
	static const struct itimerspec period = { { 0, POLL_NS }, { 0, POLL_NS } };

	*firewall = (struct firewall){
		.nftables.events_fd = -1,
		.host.events_fd = -1,
		.max_bytes = options->max_bytes,
		.epoll_fd = epoll_create1(EPOLL_CLOEXEC),
		.timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK),
		.changed = true,
	};
	if (firewall->epoll_fd < 0 || firewall->timer_fd < 0 ||
	    timerfd_settime(firewall->timer_fd, 0, &period, NULL))
		return system_fail(diag, -errno, "wait for changes to the firewall");
	TRY(listen_to(firewall, firewall->timer_fd, diag));
	TRY(host_open(&firewall->host, options->devices, options->n_devices, diag));
	return listen_to(firewall, firewall->host.events_fd, diag);
}

int firewall_open(struct firewall **handle, const struct firewall_options *options,
		  struct diag *diag)
{
	int status;

	*handle = malloc(sizeof(**handle));
	if (!*handle)
		return diag_no_memory(diag);
	status = start(*handle, options, diag);
	if (status)
		firewall_close(handle);
	return status;
}

void firewall_close(struct firewall **handle)
{
	struct firewall *firewall = TAKE_PTR(*handle);

	if (!firewall)
		return;
	listings_free(&firewall->listings);
	arena_free(&firewall->ipsets.arena);
	host_close(&firewall->host);
	cleanup_close(&firewall->nftables.events_fd);
	cleanup_close(&firewall->timer_fd);
	cleanup_close(&firewall->epoll_fd);
	free(firewall);
}

int firewall_fd(const struct firewall *firewall)
{
	return firewall->epoll_fd;
}

/* Polls keep their errors to themselves. The read that follows reports them, and until its retry
 * they are no news. */
static bool is_news(const struct firewall *firewall, int status)
{
	return status > 0 || (status < 0 && !firewall->retry_ns);
}

static bool poll_finds_change(struct firewall *firewall, enum poll_id id)
{
	struct listings *listings = &firewall->listings;
	struct diag unread = { 0 };

	switch (id) {
	case POLL_LEGACY:
		return is_news(firewall, legacy_poll(listings, &unread));
	case POLL_IPSET_HEADERS:
		return ipsets_poll_headers(&firewall->ipsets, listings);
	case POLL_IPSET_ENTRIES:
		return ipsets_poll_entries(&firewall->ipsets, listings);
	case POLL_NFTABLES:
		return is_news(firewall, follow_nftables(firewall, &unread)) ||
		       is_news(firewall, nft_owned_table_is_gone(listings) ? -ENOENT : 0);
	case POLL_HOST:
		host_poll(&firewall->host);
		break;
	case POLLS:
		break;
	}
	return false;
}

/* Unlike the time that has passed, this does not grow when the machine is busy. */
static uint64_t cpu_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return now.tv_sec * NS_PER_SECOND + now.tv_nsec;
}

static void poll_if_due(struct firewall *firewall, enum poll_id id)
{
	const uint64_t now = monotonic_ns(), before = cpu_ns();

	if (now < firewall->poll_due_ns[id])
		return;
	firewall->changed |= poll_finds_change(firewall, id);
	firewall->poll_due_ns[id] =
		now + MAX((cpu_ns() - before) * PAUSE_FACTOR, id == POLL_HOST ? HOST_POLL_NS : 0);
}

static void run_polls(struct firewall *firewall)
{
	for (enum poll_id id = 0; id < POLLS; id++)
		poll_if_due(firewall, id);
	for_each_listing(listing, &firewall->listings) {
		firewall->changed |= listing->unconfirmed;
		listing->stale |= listing->unconfirmed;
		listing->unconfirmed = false;
	}
}

bool firewall_changed(struct firewall *firewall)
{
	struct host *host = &firewall->host;
	uint64_t ticks;

	firewall->changed |= nft_watch_take_events(&firewall->nftables, &firewall->listings);
	host_take_events(host);
	if (read(firewall->timer_fd, &ticks, sizeof(ticks)) > 0)
		run_polls(firewall);
	firewall->changed |= is_news(firewall, host_refresh(host, &(struct diag){ 0 }));
	return firewall->changed || host->digest != firewall->host_digest ||
	       host->names_digest != firewall->names_digest ||
	       (firewall->retry_ns && monotonic_ns() >= firewall->retry_ns);
}

static bool is_by_save_command(const struct listing *listing)
{
	return listing->kind == LISTING_LEGACY || listing->kind == LISTING_IPTABLES;
}

/* All commands run side by side. */
static int list_stale(struct listings *listings, struct diag *diag)
{
	AUTO_NFT_LISTER struct nft_lister lister = { 0 };

	for_each_listing(table, listings) {
		table->stale &= table->kind != LISTING_NONE;
		if (table->stale && is_by_save_command(table))
			TRY(iptables_start(table, diag));
	}
	TRY(nft_lister_start(&lister, listings, diag));
	TRY(nft_lister_finish(&lister, listings, diag));
	for_each_listing(table, listings)
		if (table->child.pid)
			TRY(iptables_finish(table, diag));
	/* For any table that iptables-nft-save could not print. */
	TRY(nft_lister_start(&lister, listings, diag));
	return nft_lister_finish(&lister, listings, diag);
}

/* Lists until nftables has had one generation throughout. */
static int list_tables(struct firewall *firewall, struct diag *diag)
{
	struct listings *listings = &firewall->listings;
	uint32_t before, after;

	TRY(follow_nftables(firewall, diag));
	TRY(nft_watch_catch_up(&firewall->nftables, listings, &after, diag));
	for (int attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
		int status = after ? nft_survey(listings, diag) : 0;

		status = status ?: list_stale(listings, diag);
		for_each_listing(listing, listings)
			child_end(&listing->child);
		before = after;
		TRY(nft_watch_catch_up(&firewall->nftables, listings, &after, diag));
		if (before == after && status != -EAGAIN)
			return status;
	}
	return diag_system(diag, -EAGAIN,
			   "nftables changed during each of %d attempts to list it" HELP
			   "try again when it is quiet, or make its changes in batches",
			   READ_ATTEMPTS);
}

/* nftables keeps some interfaces by index, and lists them by the name that they have now. */
static void mark_interface_names(struct listings *listings)
{
	for_each_listing(listing, listings)
		if (listing->kind == LISTING_TABLE ||
		    (listing->kind == LISTING_ELEMENTS && listing->text.at &&
		     strchr(listing->text.at, '"')))
			listing->stale = true;
}

static int read_all(struct firewall *firewall, struct firewall_snapshot *snapshot,
		    struct diag *diag)
{
	struct listings *listings = &firewall->listings;
	struct host *host = &firewall->host;
	int status;

	host_take_events(host);
	host_poll(host);
	status = host_refresh(host, diag);
	if (host->names_digest != firewall->names_digest)
		mark_interface_names(listings);
	firewall->names_digest = host->names_digest;
	snapshot->digest = firewall->host_digest = host->digest;
	TRY(status);
	TRY(legacy_poll(listings, diag));
	TRY(list_tables(firewall, diag));
	ipsets_poll_headers(&firewall->ipsets, listings);
	poll_if_due(firewall, POLL_IPSET_ENTRIES);
	TRY(ipsets_refresh(&firewall->ipsets, listings, diag));
	TRY(snapshot_read(snapshot, listings, firewall->max_bytes, diag));
	return host_copy_facts(host, &snapshot->policy.arena, &snapshot->host) ?
		       diag_no_memory(diag) :
		       0;
}

int firewall_read(struct firewall *firewall, struct firewall_snapshot *snapshot, struct diag *diag)
{
	const uint64_t start = monotonic_ns();
	uint64_t pause;
	int status;

	firewall_snapshot_free(snapshot);
	status = read_all(firewall, snapshot, diag);
	firewall->changed = false;
	firewall->retry_ns = 0;
	if (!status)
		return 0;
	firewall_snapshot_free(snapshot);
	pause = MIN(RETRY_MIN_NS + (monotonic_ns() - start) * PAUSE_FACTOR, RETRY_MAX_NS);
	firewall->retry_ns = monotonic_ns() + (status == -EAGAIN ? 0 : pause);
	return status;
}
