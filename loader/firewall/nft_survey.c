#include "loader/firewall/nft_survey.h"

#include <poll.h>

#include "loader/firewall/iptables_rule.h"
#include "loader/firewall/modules.h"
#include "loader/firewall/nfnetlink.h"
#include "loader/sys/system.h"

/* The kernel starts a generation a moment before it sends the events. */
#define EVENTS_WAIT_MS 20
/* Every message about a part of a table names the table in this attribute. */
#define ATTRIBUTE_TABLE 1
/* As in loader/attach/own_table.c. */
#define OWN_PREFIX "xdpcls_"
#define OWN_CHAIN "tracking"

const char *const iptables_chain_names[NF_INET_NUMHOOKS] = { "PREROUTING", "INPUT", "FORWARD",
							     "OUTPUT", "POSTROUTING" };

const char *nft_family_name(uint8_t family)
{
	static const char *const names[] = {
		[NFPROTO_INET] = "inet",     [NFPROTO_IPV4] = "ip",	  [NFPROTO_IPV6] = "ip6",
		[NFPROTO_NETDEV] = "netdev", [NFPROTO_BRIDGE] = "bridge",
	};

	return family < ARRAY_SIZE(names) ? names[family] : NULL;
}

static const char *string_of(const struct nlmsghdr *message, int type)
{
	return attribute_string(nfnetlink_attribute(message, type));
}

static uint64_t number_of(const struct nlmsghdr *message, int type)
{
	return attribute_be(nfnetlink_attribute(message, type));
}

static struct listing_key key_of(const struct nlmsghdr *message, const char *set)
{
	return (struct listing_key){ true, nfnetlink_family(message),
				     string_of(message, ATTRIBUTE_TABLE), set };
}

static void mark_all(struct listings *listings)
{
	for_each_listing(listing, listings)
		listing->stale |= listing->in_nftables;
}

int nft_watch_start(struct nft_watch *watch, struct diag *diag)
{
	int fd;

	if (watch->events_fd >= 0 || watch->unsupported ||
	    module_is_unloaded("net/netfilter", "nf_tables"))
		return 0;
	fd = netlink_subscribe(NETLINK_NETFILTER, (const int[]){ NFNLGRP_NFTABLES, 0 });
	watch->unsupported = fd == -EPROTONOSUPPORT;
	if (fd < 0)
		return watch->unsupported ? 0 : system_fail(diag, fd, "follow nftables");
	watch->events_fd = fd;
	return 1;
}

struct events {
	struct nft_watch *watch;
	struct listings *listings;
	bool changed;
};

static int take_event(const struct nlmsghdr *message, void *context)
{
	const int type = NFNL_MSG_TYPE(message->nlmsg_type);
	const bool of_elements = type == NFT_MSG_NEWSETELEM || type == NFT_MSG_DELSETELEM;
	const bool of_set = of_elements || type == NFT_MSG_NEWSET || type == NFT_MSG_DELSET;
	struct events *events = context;
	struct listing *table, *set = NULL;

	if (type == NFT_MSG_NEWGEN) {
		events->watch->generation = number_of(message, NFTA_GEN_ID);
		events->changed = true;
		return 0;
	}
	if (of_set)
		set = listings_find(events->listings,
				    key_of(message, string_of(message, NFTA_SET_NAME)));
	if (set && of_elements && set->kind == LISTING_NONE)
		return 0;
	if (set)
		set->stale = true;
	table = set && of_elements ? NULL : listings_find(events->listings, key_of(message, ""));
	if (!table)
		return 0;
	table->stale = true;
	if (of_set || type == NFT_MSG_NEWRULE || type == NFT_MSG_DELRULE)
		return 0;
	/* A map's elements name chains, which can be renamed. Other events may replace any set. */
	for_each_listing(other, events->listings)
		if (listing_is_in(other, table))
			other->stale |= other->is_map ||
					(type != NFT_MSG_NEWCHAIN && type != NFT_MSG_DELCHAIN);
	return 0;
}

bool nft_watch_take_events(struct nft_watch *watch, struct listings *listings)
{
	struct events events = { watch, listings };

	if (watch->events_fd < 0 || !netlink_drain(watch->events_fd, take_event, &events))
		return events.changed;
	mark_all(listings);
	return true;
}

int nft_watch_catch_up(struct nft_watch *watch, struct listings *listings, uint32_t *generation,
		       struct diag *diag)
{
	struct pollfd events = { watch->events_fd, POLLIN };
	struct netlink_message message = { 0 };
	int status;

	*generation = 0;
	if (watch->events_fd < 0)
		return 0;
	nfnetlink_begin(&message, NFNL_SUBSYS_NFTABLES, NFT_MSG_GETGEN, NFPROTO_UNSPEC);
	status = netlink_ask(&message, NETLINK_NETFILTER);
	if (status == -EINVAL) /* the kernel has other parts of netfilter, but not this one */
		return 0;
	if (status)
		return system_fail(diag, status, "read nftables");
	*generation = number_of(&message.header, NFTA_GEN_ID);
	do {
		nft_watch_take_events(watch, listings);
		if (watch->generation && (int32_t)(watch->generation - *generation) >= 0) {
			*generation = watch->generation;
			return 0;
		}
	} while (watch->generation && poll(&events, 1, EVENTS_WAIT_MS) > 0);
	mark_all(listings);
	watch->generation = *generation;
	return 0;
}

/* @table may be NULL. The kernel may send the parts of other tables too. */
static int dump(int type, const struct listing *table, netlink_take_fn *take, void *context)
{
	struct netlink_message request = { 0 };

	nfnetlink_begin(&request, NFNL_SUBSYS_NFTABLES, type, table ? table->family : 0);
	if (table)
		netlink_add(&request, ATTRIBUTE_TABLE, table->table, strlen(table->table) + 1);
	return netlink_dump(&request, NETLINK_NETFILTER, take, context);
}

static int count_owned(const struct nlmsghdr *message, void *context)
{
	*(int *)context -= !!(number_of(message, NFTA_TABLE_FLAGS) & NFT_TABLE_F_OWNER);
	return 0;
}

bool nft_owned_table_is_gone(const struct listings *listings)
{
	int missing = 0;

	for_each_listing(listing, listings)
		missing += !!(listing->flags & NFT_TABLE_F_OWNER);
	return missing && (dump(NFT_MSG_GETTABLE, NULL, count_owned, &missing) || missing);
}

static int take_table(const struct nlmsghdr *message, void *context)
{
	struct listing *table = listings_see(context, key_of(message, ""));
	const uint64_t handle = number_of(message, NFTA_TABLE_HANDLE);
	struct listings *listings = context;

	if (!table)
		return -ENOMEM;
	for_each_listing(listing, listings)
		if (listing_is_in(listing, table)) {
			listing->seen = true;
			listing->stale |= table->handle != handle;
		}
	table->handle = handle;
	table->flags = number_of(message, NFTA_TABLE_FLAGS);
	return 0;
}

struct survey {
	struct listings *listings;
	struct listing *table;
	struct table_survey found;
};

static bool concerns(const struct nlmsghdr *message, const struct survey *survey)
{
	return !strcmp(string_of(message, ATTRIBUTE_TABLE), survey->table->table);
}

static int take_chain(const struct nlmsghdr *message, void *context)
{
	const struct rtattr *hook = nfnetlink_attribute(message, NFTA_CHAIN_HOOK);
	const uint64_t number = attribute_be(attribute_within(hook, NFTA_HOOK_HOOKNUM));
	const char *name = string_of(message, NFTA_CHAIN_NAME);
	struct survey *survey = context;
	struct table_survey *found = &survey->found;

	if (!concerns(message, survey))
		return 0;
	found->has_base_chain |= hook != NULL;
	found->is_own |= !hook && !strcmp(name, OWN_CHAIN) &&
			 survey->table->family == NFPROTO_INET &&
			 !strncmp(survey->table->table, OWN_PREFIX, strlen(OWN_PREFIX));
	for (unsigned int i = 0; i < NF_INET_NUMHOOKS; i++)
		found->is_not_iptables |=
			!strcmp(name, iptables_chain_names[i]) != (hook && number == i);
	if (!hook || number >= NF_INET_NUMHOOKS)
		return 0;
	found->is_not_iptables |= !strcmp(string_of(message, NFTA_CHAIN_TYPE), "nat") !=
				  !strcmp(survey->table->table, "nat");
	found->hooks |= 1 << number;
	found->dropping_hooks |= (number_of(message, NFTA_CHAIN_POLICY) == NF_DROP) << number;
	found->priorities[number] =
		(int32_t)attribute_be(attribute_within(hook, NFTA_HOOK_PRIORITY));
	return 0;
}

static int take_set(const struct nlmsghdr *message, void *context)
{
	const uint64_t flags = number_of(message, NFTA_SET_FLAGS);
	struct survey *survey = context;
	struct listing *set;

	if (!concerns(message, survey) || flags & NFT_SET_ANONYMOUS)
		return 0;
	set = listings_see(survey->listings, key_of(message, string_of(message, NFTA_SET_NAME)));
	if (!set)
		return -ENOMEM;
	set->stale |= set->kind == LISTING_NONE;
	set->kind = LISTING_ELEMENTS;
	set->is_map = flags & (NFT_SET_MAP | NFT_SET_OBJECT);
	set->has_timeouts = flags & NFT_SET_TIMEOUT;
	return 0;
}

static int take_rule(const struct nlmsghdr *message, void *context)
{
	const struct rtattr *expressions = nfnetlink_attribute(message, NFTA_RULE_EXPRESSIONS);
	struct survey *survey = context;
	struct table_survey *found = &survey->found;

	if (!concerns(message, survey))
		return 0;
	found->n_rules++;
	found->is_not_iptables =
		found->is_not_iptables || !rule_is_of_iptables(expressions, survey->table->family);
	for_each_attribute(expression, expressions) {
		const char *kind = attribute_string(attribute_within(expression, NFTA_EXPR_NAME));
		/* The name of a match, a target and an updated set are all in this attribute. */
		const char *name = attribute_string(attribute_within(
			attribute_within(expression, NFTA_EXPR_DATA), NFTA_DYNSET_SET_NAME));
		struct listing *set;

		found->n_xt += !strcmp(kind, "match") || !strcmp(kind, "target");
		found->has_set_target |= !strcmp(kind, "target") && !strcmp(name, "SET");
		set = strcmp(kind, "dynset") ?
			      NULL :
			      listings_find(survey->listings, key_of(message, name));
		if (set)
			set->kind = LISTING_NONE;
	}
	return 0;
}

static bool is_named_as_by_iptables(const struct listing *table)
{
	static const char *const names[] = { "filter", "nat", "mangle", "raw", "security" };

	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		if (!strcmp(table->table, names[i]))
			return table->family == NFPROTO_IPV4 || table->family == NFPROTO_IPV6;
	return false;
}

static int survey_table(struct listings *listings, struct listing *table)
{
	struct survey survey = { listings,
				 table,
				 { .is_not_iptables = !is_named_as_by_iptables(table) } };

	for_each_listing(set, listings)
		if (set != table && listing_is_in(set, table))
			set->seen = false;
	table->kind = LISTING_NONE;
	if (nft_family_name(table->family) && !(table->flags & NFT_TABLE_F_DORMANT))
		TRY(dump(NFT_MSG_GETCHAIN, table, take_chain, &survey));
	if (!survey.found.has_base_chain || survey.found.is_own)
		return 0;
	TRY(dump(NFT_MSG_GETSET, table, take_set, &survey));
	TRY(dump(NFT_MSG_GETRULE, table, take_rule, &survey));
	table->survey = survey.found;
	table->kind = survey.found.is_not_iptables ? LISTING_TABLE : LISTING_IPTABLES;
	return 0;
}

int nft_survey(struct listings *listings, struct diag *diag)
{
	int status;

	for_each_listing(listing, listings)
		listing->seen = !listing->in_nftables;
	status = dump(NFT_MSG_GETTABLE, NULL, take_table, listings);
	/* By index, since a survey adds listings. */
	for (size_t i = 0; i < listings->all.count && !status; i++) {
		struct listing *table = listings->all.at[i];

		if (table->in_nftables && table->seen && table->stale && !*table->set)
			status = survey_table(listings, table);
	}
	listings_prune(listings);
	if (!status)
		return 0;
	mark_all(listings);
	return system_fail(diag, status, "list the tables of nftables");
}
