#include "loader/firewall/ipsets.h"

#include <linux/netfilter/ipset/ip_set.h>

#include "compiler/base/digest.h"
#include "compiler/formats/xtables.h"
#include "loader/firewall/nfnetlink.h"

static const struct listing_key ipsets_key = { .table = "", .set = "" };

enum use {
	USE_MATCHED = 1,
	USE_CHANGED = 2,	/* by packets */
	USE_MEMBER_CHANGED = 4, /* a list:set with such a member */
	USE_LIST = 8,		/* it is a list:set */
};

struct uses {
	struct arena arena;
	struct digest_map by_name;
	uint32_t spare; /* stands in if memory runs out */
	bool failed;
	bool any_matched;
	bool any_may_change; /* some "-j SET" could not be listed with its options */
	u128 digest;
};

static void uses_free(struct uses *uses)
{
	arena_free(&uses->arena);
}

/* The next call may invalidate the result. */
static uint32_t *use_of(struct uses *uses, struct word name)
{
	uint32_t *use =
		digest_map_at(&uses->arena, &uses->by_name, digest_add(0, name.at, name.length));

	uses->failed |= !use;
	return use ?: &uses->spare;
}

static void note_rules(struct uses *uses, const char *dump)
{
	struct xt_lines lines = { strstr(dump, "-set ") ? dump : "" };
	struct xt_word option, name;

	while (xt_next_line(&lines))
		while (xt_next_word(&lines, &option)) {
			const bool matches = word_is(option.text, "--match-set");
			const enum use use = matches ? USE_MATCHED : USE_CHANGED;

			if (option.quoted || !xt_peek_word(&lines, &name) ||
			    !(matches || word_is(option.text, "--add-set") ||
			      word_is(option.text, "--del-set")) ||
			    *use_of(uses, name.text) & use)
				continue;
			*use_of(uses, name.text) |= use;
			uses->any_matched |= matches;
			uses->digest += digest_add(use, name.text.at, name.text.length);
		}
}

/* A line of "ipset save": "create SET TYPE ..." or "add SET ENTRY ...". */
struct command {
	bool creates;
	struct word set, argument;
};

static bool next_command(struct xt_lines *lines, struct command *command)
{
	struct xt_word words[3] = { 0 };

	if (!xt_next_line(lines))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(words); i++)
		if (!xt_next_word(lines, &words[i]))
			words[i].text = word_of("");
	*command =
		(struct command){ word_is(words[0].text, "create"), words[1].text, words[2].text };
	return true;
}

/* Matching or changing a list matches or changes its members. Lists do not nest. */
static void note_members(struct uses *uses, const char *saved)
{
	struct command command;

	for (int pass = 0; pass < 2 && strstr(saved, " list:set"); pass++)
		for (struct xt_lines lines = { saved }; next_command(&lines, &command);) {
			const uint32_t use = *use_of(uses, command.set);

			if (command.creates && word_is(command.argument, "list:set"))
				*use_of(uses, command.set) |= USE_LIST;
			if (command.creates || !(use & USE_LIST))
				continue;
			if (pass == 0)
				*use_of(uses, command.argument) |= use & ~USE_LIST;
			else if (*use_of(uses, command.argument) & USE_CHANGED)
				*use_of(uses, command.set) |= USE_MEMBER_CHANGED;
		}
}

static int keep_matched(struct ipset_watch *watch, struct uses *uses, const char *saved,
			struct listing *listing)
{
	struct command command;

	listing->has_timeouts = false;
	text_free(&listing->text);
	text_add(&listing->text, "");
	for (struct xt_lines lines = { saved }; next_command(&lines, &command);) {
		const char *name;

		if ((*use_of(uses, command.set) & ~USE_LIST) != USE_MATCHED)
			continue;
		text_add_bytes(&listing->text, lines.line.at, lines.line.length);
		text_add(&listing->text, "\n");
		if (!command.creates)
			continue;
		listing->has_timeouts |= !!memmem(lines.line.at, lines.line.length, " timeout ", 9);
		name = arena_strndup(&watch->arena, command.set.at, command.set.length);
		if (!name || vec_push(&watch->arena, &watch->names, name))
			return -ENOMEM;
	}
	return uses->failed || listing->text.failed ? -ENOMEM : 0;
}

struct listing *ipsets_listing(const struct listings *listings)
{
	return listings_find(listings, ipsets_key);
}

static void forget_names(struct ipset_watch *watch)
{
	arena_free(&watch->arena);
	memset(&watch->arena, 0, sizeof(watch->arena));
	memset(&watch->names, 0, sizeof(watch->names));
}

int ipsets_refresh(struct ipset_watch *watch, struct listings *listings, struct diag *diag)
{
	static const char *const argv[] = { "ipset", "save", NULL };
	CLEANUP(uses_free) struct uses uses = { 0 };
	AUTO_TEXT struct text saved = { 0 };
	struct listing *sets;

	for_each_listing(table, listings) {
		table->seen = table->kind != LISTING_IPSETS;
		if (table->kind == LISTING_LEGACY || table->kind == LISTING_IPTABLES)
			note_rules(&uses, table->text.at);
		uses.any_may_change |= table->kind == LISTING_TABLE && table->survey.has_set_target;
	}
	if (!uses.any_matched || uses.any_may_change) {
		forget_names(watch);
		listings_prune(listings);
		return 0;
	}
	sets = listings_see(listings, ipsets_key);
	if (!sets)
		return diag_no_memory(diag);
	sets->kind = LISTING_IPSETS;
	/* Timeouts count down, and can be renewed with no other change. */
	sets->stale |= sets->has_timeouts || uses.digest != watch->rules_digest;
	if (!sets->stale)
		return 0;
	TRY(child_start_program(&sets->child, argv, "ipset", diag));
	TRY(child_finish(&sets->child, &saved, diag));
	note_members(&uses, saved.at);
	forget_names(watch);
	if (keep_matched(watch, &uses, saved.at, sets))
		return diag_no_memory(diag);
	watch->rules_digest = uses.digest;
	listing_accept(sets);
	return 0;
}

static u128 digest_of_data(const struct rtattr *data, u128 digest)
{
	for_each_attribute(part, data) {
		const int type = part->rta_type & NLA_TYPE_MASK;

		if (type != IPSET_ATTR_TIMEOUT && type != IPSET_ATTR_BYTES &&
		    type != IPSET_ATTR_PACKETS && type != IPSET_ATTR_PAD)
			digest = digest_add(digest, part, part->rta_len);
	}
	return digest;
}

static int take_header(const struct nlmsghdr *message, void *context)
{
	const struct rtattr *header = nfnetlink_attribute(message, IPSET_ATTR_DATA);
	const uint64_t count = attribute_be(attribute_within(header, IPSET_ATTR_ELEMENTS));
	u128 *digest = context;

	*digest = digest_add(*digest, &count, sizeof(count));
	return 0;
}

static int take_entries(const struct nlmsghdr *message, void *context)
{
	u128 *digest = context;

	for_each_attribute(entry, nfnetlink_attribute(message, IPSET_ATTR_ADT))
		*digest = digest_of_data(entry, *digest);
	return 0;
}

/* A failure is a part of the digest, so it counts as one change. */
static bool poll_sets(const struct ipset_watch *watch, struct listing *sets, bool only_headers,
		      u128 *last)
{
	const uint32_t flags = htobe32(only_headers ? IPSET_FLAG_LIST_HEADER : 0);
	const uint8_t protocol = IPSET_PROTOCOL_MIN;
	u128 digest = 0;

	vec_for_each(name, &watch->names) {
		struct netlink_message request = { 0 };
		int status;

		nfnetlink_begin(&request, NFNL_SUBSYS_IPSET, IPSET_CMD_LIST, NFPROTO_IPV4);
		netlink_add(&request, IPSET_ATTR_PROTOCOL, &protocol, sizeof(protocol));
		netlink_add(&request, IPSET_ATTR_SETNAME, *name, strlen(*name) + 1);
		netlink_add(&request, IPSET_ATTR_FLAGS | NLA_F_NET_BYTEORDER, &flags,
			    sizeof(flags));
		status = netlink_dump(&request, NETLINK_NETFILTER,
				      only_headers ? take_header : take_entries, &digest);
		digest = digest_add(digest, &status, sizeof(status));
	}
	if (digest == *last)
		return false;
	*last = digest;
	sets->stale = true;
	return true;
}

bool ipsets_poll_headers(struct ipset_watch *watch, const struct listings *listings)
{
	struct listing *sets = ipsets_listing(listings);

	return sets && poll_sets(watch, sets, true, &watch->headers_digest);
}

bool ipsets_poll_entries(const struct ipset_watch *watch, const struct listings *listings)
{
	struct listing *sets = ipsets_listing(listings);

	return sets && poll_sets(watch, sets, false, &sets->polled_digest);
}
