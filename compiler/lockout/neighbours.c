/* The packets come from a link-local address, as a router's frames do, so a list of blocked hosts
 * raises no alarm. Each finds the rate limits unspent and the live sets empty. */
#include "compiler/lockout/neighbours.h"

#include "compiler/formats/print/value.h"
#include "compiler/lockout/lockout.h"

#define NEIGHBOUR_ETHER "52:54:00:6e:3a:1d"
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

/* Room for what one packet adds to a live set. A set of its declared size is slow to allocate. */
#define EMPTIED_SET_SIZE 256

/* The rule or the base chain that owns @counter, or NULL. */
static const struct place *place_of_counter(const struct image *image,
					    const struct lowering *lowering, uint32_t counter)
{
	const struct policy *policy = lowering->lists.policy;
	const uint32_t number = image_rule_of_counter(image, counter);

	vec_for_each(chain, &policy->chains) {
		if (chain_is_base(chain) &&
		    lowering->image_meta->policy_counters[chain - policy->chains.at] == counter)
			return &chain->place;
		vec_for_each(rule, &chain->rules)
			if (rule->number == number)
				return &rule->place;
	}
	return NULL;
}

/* Returns 1 if @image drops @packet, and then gives @warning. */
static int warn_if_dropped(const struct image *image, const struct lowering *lowering,
			   const char *packet, const char *warning, struct diag *diag)
{
	struct host_machine *machine;
	struct outcome outcome;
	int status;

	TRY(host_machine_new(&machine, image, diag));
	status = lockout_try(machine, lowering->classes.interfaces.default_class, &outcome, diag,
			     "%s ether saddr " NEIGHBOUR_ETHER, packet);
	host_machine_free(machine);
	if (status || outcome.verdict != VERDICT_DROP)
		return status;
	diag_warn(diag, place_of_counter(image, lowering, outcome.counter), "%s", warning);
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
	struct image_dynset dynsets[DYNSETS_MAX];
	struct image emptied = *image;
	int dropped;

	for (size_t i = 0; i < image->dynsets.count; i++)
		dynsets[i] = (struct image_dynset){ .size = EMPTIED_SET_SIZE };
	emptied.dynsets.at = dynsets;

	text_add(&advertisement, ADVERTISEMENT);
	if (local->count)
		value_print(&advertisement, fields[FIELD_IP6_DADDR].type, local->at[0].hi);
	else
		text_add(&advertisement, THIS_HOST);
	if (advertisement.failed)
		return diag_no_memory(diag);

	TRY(warn_if_dropped(&emptied, lowering, ARP_REQUEST, no_arp, diag));
	dropped = warn_if_dropped(&emptied, lowering, SOLICITATION, no_discovery, diag) ?:
			  warn_if_dropped(&emptied, lowering, advertisement.at, no_discovery, diag);
	return MIN(dropped, 0);
}
