/* The packets come from a link-local address, as a router's frames do, so a list of blocked hosts
 * raises no alarm. */
#include "compiler/lockout/neighbours.h"

#include "compiler/formats/print/value.h"
#include "compiler/lockout/lockout.h"

#define ARP_REQUEST \
	"arp 169.254.58.29 > 169.254.145.183 meta pkttype broadcast arp saddr ether " NEIGHBOUR_ETHER
#define DISCOVERY \
	"ip6 saddr fe80::5054:ff:fe6e:3a1d ip6 hoplimit 255 ip6 length 32 icmpv6 checksum 0xe3c5 "
#define SOLICITATION                                                               \
	DISCOVERY "icmpv6 type nd-neighbor-solicit ether daddr 33:33:ff:2c:91:b7 " \
		  "ip6 daddr ff02::1:ff2c:91b7"
#define ADVERTISEMENT \
	DISCOVERY "icmpv6 type nd-neighbor-advert ether daddr 52:54:00:2c:91:b7 ip6 daddr "
#define THIS_HOST "fe80::5054:ff:fe2c:91b7"

/* Returns 1 if @image drops @packet, and then gives @warning. */
static int warn_if_dropped(const struct image *image, const struct lowering *lowering,
			   const char *packet, const char *warning, struct diag *diag)
{
	struct outcome outcome;

	TRY(lockout_try_afresh(image, lowering, packet, CONNTRACK_UNKNOWN, &outcome, diag));
	if (outcome.verdict != VERDICT_DROP)
		return 0;
	diag_warn(diag, lockout_place(image, lowering, outcome.counter), "%s", warning);
	return 1;
}

int warn_of_lost_neighbours(const struct image *image, const struct lowering *lowering,
			    struct diag *diag)
{
	static const char no_arp[] =
		"this drops ARP, so IPv4 stops working once the neighbour caches expire" HELP
			ARP_CURE;
	static const char no_discovery[] =
		"this drops neighbour discovery, so IPv6 stops working once the neighbour caches expire" HELP
			DISCOVERY_CURE;
	const struct values *local = &lowering->scope.local[FAMILY_IPV6];
	AUTO_TEXT struct text advertisement = { 0 };
	int dropped;

	text_add(&advertisement, ADVERTISEMENT);
	if (local->count)
		value_print(&advertisement, fields[FIELD_IP6_DADDR].type, local->at[0].hi);
	else
		text_add(&advertisement, THIS_HOST);
	if (advertisement.failed)
		return diag_no_memory(diag);

	TRY(warn_if_dropped(image, lowering, ARP_REQUEST, no_arp, diag));
	dropped = warn_if_dropped(image, lowering, SOLICITATION, no_discovery, diag) ?:
			  warn_if_dropped(image, lowering, advertisement.at, no_discovery, diag);
	return MIN(dropped, 0);
}
