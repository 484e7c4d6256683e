/* Reads the running firewall of a network namespace into one policy, and notices changes to it.
 *
 *	firewall_open(&firewall, &options, diag);
 *	for (;;) {
 *		firewall_read(firewall, &snapshot, diag);
 *		...
 *		do
 *			poll(firewall_fd(firewall));
 *		while (!firewall_changed(firewall));
 *	}
 *
 * Every call must be made in the namespace of the firewall. */
#pragma once

#include "compiler/model/host_facts.h"
#include "compiler/model/policy.h"

struct firewall;

struct firewall_options {
	const char *const *devices; /* the interfaces that will be filtered; the names are copied */
	size_t n_devices;
	size_t max_bytes; /* as in struct read_options */
};

enum firewall_source {
	SOURCE_NFTABLES = 1,
	SOURCE_IPTABLES_NFT = 2,
	SOURCE_IPTABLES_LEGACY = 4,
	SOURCE_IPSET = 8,
};

/* Starts zeroed. The policy's arena holds everything. */
struct firewall_snapshot {
	/* It has no chain if there is no firewall. The file of a rule's place is the command that
	 * prints it, such as "nft -t list table inet filter" or "iptables-nft-save -t raw". */
	struct policy policy;
	struct host_facts host;
	/* Of the rules, elements and facts. It leaves out counters, the time that elements have
	 * left, and sets that packets fill. */
	u128 digest;
	unsigned int sources; /* each enum firewall_source that has contributed */
};

#define AUTO_FIREWALL CLEANUP(firewall_close)
#define AUTO_SNAPSHOT CLEANUP(firewall_snapshot_free)

int firewall_open(struct firewall **handle, const struct firewall_options *options,
		  struct diag *diag);
void firewall_close(struct firewall **handle);

/* Gives the whole firewall, or fails. It lists again only what has changed since the last call.
 * -EAGAIN means that the firewall kept changing meanwhile. After any failure, firewall_changed()
 * says when to try again. */
int firewall_read(struct firewall *firewall, struct firewall_snapshot *snapshot, struct diag *diag);

static inline void firewall_snapshot_free(struct firewall_snapshot *snapshot)
{
	policy_free(&snapshot->policy);
	*snapshot = (struct firewall_snapshot){ 0 };
}

/* Becomes readable when firewall_changed() should be called. It includes the timer for polling. */
int firewall_fd(const struct firewall *firewall);
/* Whether something may have changed since the last read. The digest says whether it has. */
bool firewall_changed(struct firewall *firewall);
