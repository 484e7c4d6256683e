/* A warning needs a packet that is dropped as untracked, and would pass in the state that netfilter
 * gives it. So a rule that drops it in every state raises no alarm. */
#include "compiler/lockout/untracked.h"

#include "compiler/formats/print/value.h"
#include "compiler/lockout/lockout.h"

#define UNTRACKED ", which are 'untracked' since no lookup can be made"

static const struct loss {
	const char *packets[FAMILY_IPV6 + 1];
	uint32_t word_in_netfilter;
	const char *warning;
} losses[] = {
	{ { "icmp type echo-reply", "icmpv6 type echo-reply" },
	  CONNTRACK_ANSWERED,
	  "this drops the replies to this host's pings" UNTRACKED HELP PING_REPLIES_CURE },
	{ { "icmp type echo-request", "icmpv6 type echo-request" },
	  CONNTRACK_MISS,
	  "the rules accept only 'new' pings, so this drops all pings" UNTRACKED HELP
	  "leave the state out of the rules for ICMP" },
	{ { "ip protocol udp ip frag-off 185", "frag nexthdr udp frag frag-off 185" },
	  CONNTRACK_ANSWERED,
	  "this drops the later fragments of large answers" UNTRACKED HELP FRAGMENTS_CURE },
};

/* Returns 1 if it warned. */
static int warn_of_loss(const struct image *image, const struct lowering *lowering,
			const struct loss *loss, enum family family, struct diag *diag)
{
	static const char *const peers[] = { "ip saddr 9.9.9.10 ip daddr ",
					     "ip6 saddr 2620:fe::10 ip6 daddr " };
	static const char *const hosts[] = { "93.184.216.34", "2a04:4e42::645" };
	const struct values *local = &lowering->scope.local[family];
	AUTO_TEXT struct text packet = { 0 };
	struct outcome untracked, tracked;

	text_printf(&packet, "%s %s", loss->packets[family], peers[family]);
	if (local->count)
		value_print(&packet, family == FAMILY_IPV6 ? TYPE_IPV6_ADDR : TYPE_IPV4_ADDR,
			    local->at[0].hi);
	else
		text_add(&packet, hosts[family]);
	if (packet.failed)
		return diag_no_memory(diag);
	TRY(lockout_try_afresh(image, lowering, packet.at, CONNTRACK_UNKNOWN, &untracked, diag));
	if (untracked.verdict != VERDICT_DROP)
		return 0;
	TRY(lockout_try_afresh(image, lowering, packet.at, loss->word_in_netfilter, &tracked,
			       diag));
	if (tracked.verdict == VERDICT_DROP)
		return 0;
	diag_warn(diag, lockout_place(image, lowering, untracked.counter), "%s", loss->warning);
	return 1;
}

int warn_of_untracked(const struct image *image, const struct lowering *lowering, struct diag *diag)
{
	for (size_t i = 0; lowering->scope.reach.reads_conntrack && i < ARRAY_SIZE(losses); i++)
		TRY(warn_of_loss(image, lowering, &losses[i], FAMILY_IPV4, diag) ?:
			    warn_of_loss(image, lowering, &losses[i], FAMILY_IPV6, diag));
	return 0;
}
