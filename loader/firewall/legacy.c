/* Polls the tables of iptables-legacy, by a digest of the kernel's own copy of their rules. */
#include <net/if.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <linux/netfilter_ipv4/ip_tables.h>
#include <linux/netfilter_ipv6/ip6_tables.h>

#include "compiler/base/digest.h"
#include "loader/firewall/iptables.h"
#include "loader/sys/system.h"

/* The requests are the same for both families. Only the entries differ. */
#define ENTRY(type) sizeof(type), offsetof(type, next_offset), offsetof(type, counters)

static const struct back_end {
	uint8_t family;
	const char *names_path;
	int domain, level;
	size_t entry_bytes, next_at, counters_at;
} back_ends[] = {
	{ NFPROTO_IPV4, "/proc/thread-self/net/ip_tables_names", AF_INET, IPPROTO_IP,
	  ENTRY(struct ipt_entry) },
	{ NFPROTO_IPV6, "/proc/thread-self/net/ip6_tables_names", AF_INET6, IPPROTO_IPV6,
	  ENTRY(struct ip6t_entry) },
};

static int digest_table(const struct back_end *back_end, const char *name, u128 *digest)
{
	AUTO_CLOSE int fd = socket(back_end->domain, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	AUTO_FREE struct ipt_get_entries *table = NULL;
	struct ipt_getinfo info = { 0 };
	socklen_t size = sizeof(info);
	uint16_t step = 1;
	char *entries;

	snprintf(info.name, sizeof(info.name), "%s", name);
	if (fd < 0 || getsockopt(fd, back_end->level, IPT_SO_GET_INFO, &info, &size))
		return -errno;
	size = sizeof(*table) + info.size;
	table = calloc(1, size);
	if (!table)
		return -ENOMEM;
	memcpy(table->name, info.name, sizeof(table->name));
	table->size = info.size;
	if (getsockopt(fd, back_end->level, IPT_SO_GET_ENTRIES, table, &size))
		return -errno;
	entries = (char *)table + sizeof(*table);
	for (size_t at = 0; step && at + back_end->entry_bytes <= info.size; at += step) {
		memset(entries + at + back_end->counters_at, 0, sizeof(struct xt_counters));
		memcpy(&step, entries + at + back_end->next_at, sizeof(step));
	}
	*digest = digest_add(digest_add(0, &info, sizeof(info)), entries, info.size);
	return 0;
}

static int poll_table(struct listings *listings, const struct back_end *back_end, const char *name,
		      struct diag *diag)
{
	struct listing *table =
		listings_see(listings, (struct listing_key){ false, back_end->family, name, "" });
	u128 digest = 0;
	int status;

	if (!table)
		return diag_no_memory(diag);
	table->kind = LISTING_LEGACY;
	status = digest_table(back_end, name, &digest);
	/* -EAGAIN: the table was replaced between the two requests. */
	if (status && status != -EAGAIN)
		return system_fail(diag, status, "read the table %s of iptables-legacy", name);
	if (!status && digest == table->polled_digest)
		return 0;
	table->polled_digest = digest;
	table->stale = true;
	return 1;
}

static int poll_back_end(struct listings *listings, const struct back_end *back_end,
			 struct diag *diag)
{
	AUTO_FCLOSE FILE *names = fopen(back_end->names_path, "re");
	char name[XT_TABLE_MAXNAMELEN];
	int changed = 0;

	if (!names && errno != ENOENT)
		return system_fail(diag, -errno, "read %s", back_end->names_path);
	if (!names && access("/proc/thread-self/net", F_OK))
		return diag_system(
			diag, -ENOENT,
			"cannot look for tables of iptables-legacy without /proc/net" HELP
			"mount /proc");
	while (names && fscanf(names, "%31s", name) == 1) {
		const int status = poll_table(listings, back_end, name, diag);

		TRY(status);
		changed |= status;
	}
	return changed;
}

int legacy_poll(struct listings *listings, struct diag *diag)
{
	int changed = 0;

	for_each_listing(listing, listings)
		listing->seen = listing->kind != LISTING_LEGACY;
	for (size_t i = 0; i < ARRAY_SIZE(back_ends); i++) {
		const int status = poll_back_end(listings, &back_ends[i], diag);

		TRY(status);
		changed |= status;
	}
	return listings_prune(listings) || changed;
}
