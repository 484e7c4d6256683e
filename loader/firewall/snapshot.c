#include "loader/firewall/snapshot.h"

#include "compiler/formats/read.h"
#include "loader/firewall/ipsets.h"
#include "loader/firewall/iptables.h"
#include "loader/firewall/nft_list.h"
#include "loader/firewall/nft_survey.h"
#include "loader/sys/clock.h"
#include "loader/sys/system.h"

#define NS_PER_MS 1000000

struct reading {
	struct policy *policy;
	const struct listings *listings;
	struct read_options options;
	struct diag *diag;
};

static int read_text(struct reading *reading, const char *format, const char *name,
		     struct text *text)
{
	struct source source = { name, text->at, text->length };
	struct read_options options = reading->options;
	struct diag *diag = reading->diag;
	struct diag quiet = { 0 };
	int status;

	if (text->failed)
		return diag_no_memory(diag);
	options.format = format;
	if (!strstr(text->at, "--match-set"))
		options.ipsets = NULL;
	/* Warnings are advice about a file, and would come again with every change. */
	status = policy_read(reading->policy, &source, &options, &quiet);
	if (status) {
		quiet.warn = diag->warn;
		quiet.warn_context = diag->warn_context;
		*diag = quiet;
	}
	return status;
}

static bool is_name_of_table(const struct listings *listings, const char *name)
{
	for_each_listing(listing, listings)
		if (!strcmp(listing->table, name))
			return true;
	return false;
}

/* Both back ends may have a table of one name, and a packet meets both. */
static int rename_legacy(struct reading *reading, struct table *table)
{
	struct path name = path_of("legacy_%s", table->name);

	while (is_name_of_table(reading->listings, name.text))
		name = path_of("%s_", name.text);
	table->name = arena_strndup(&reading->policy->arena, name.text, strlen(name.text));
	return table->name ? 0 : diag_no_memory(reading->diag);
}

static int read_iptables(struct reading *reading, const struct listing *table)
{
	const struct path name = path_of("%s -t %s", iptables_program(table), table->table);
	struct policy *policy = reading->policy;
	const size_t first_chain = policy->chains.count;
	AUTO_TEXT struct text text = { 0 };

	text_add(&text, table->text.at);
	TRY(read_text(reading, table->family == NFPROTO_IPV4 ? "iptables" : "ip6tables", name.text,
		      &text));
	if (!table->in_nftables)
		return rename_legacy(reading, &policy->tables.at[policy->tables.count - 1]);
	/* The reader assumes the priorities of the legacy back end, and some differ. */
	for (size_t i = first_chain; i < policy->chains.count; i++) {
		struct chain *chain = &policy->chains.at[i];
		const unsigned int hook = chain->hook - HOOK_PREROUTING;

		if (chain->hook != HOOK_NONE && table->survey.hooks & 1 << hook)
			chain->priority = table->survey.priorities[hook];
	}
	return 0;
}

/* Takes off the time since the listing. An element that may be gone has 1 ms left. */
static void age_elements(struct set *set, const struct listing *listing)
{
	const uint64_t age_ms = (monotonic_ns() - listing->listed_ns) / NS_PER_MS;

	vec_for_each(data, &set->data)
		if (data->expires_ms || data->timeout_ms || set->timeout_ms)
			data->expires_ms =
				data->expires_ms > age_ms ? data->expires_ms - age_ms : 1;
}

static int read_nftables(struct reading *reading, const struct listing *table)
{
	const struct path name =
		path_of("nft -t list table %s %s", nft_family_name(table->family), table->table);
	struct policy *policy = reading->policy;
	const size_t first_set = policy->sets.count;
	AUTO_TEXT struct text text = { 0 };

	TRY(nft_join_elements(reading->listings, table, &text, reading->diag));
	TRY(read_text(reading, "nft", name.text, &text));
	for (size_t i = first_set; i < policy->sets.count; i++) {
		struct set *set = &policy->sets.at[i];
		const struct listing_key key = { true, table->family, table->table, set->name };
		const struct listing *listing =
			set->name ? listings_find(reading->listings, key) : NULL;

		if (listing && listing->kind == LISTING_NONE)
			set->dynamic = true;
		else if (listing)
			age_elements(set, listing);
	}
	return 0;
}

/* By kind and then by name, so that rule numbers do not depend on when a table was made. */
static int listing_order(const void *left, const void *right)
{
	const struct listing *a = *(struct listing *const *)left;
	const struct listing *b = *(struct listing *const *)right;

	return (int)a->kind - (int)b->kind ?: a->family - b->family ?: strcmp(a->table, b->table);
}

int snapshot_read(struct firewall_snapshot *snapshot, const struct listings *listings,
		  size_t max_bytes, struct diag *diag)
{
	static const enum firewall_source sources[] = {
		[LISTING_IPSETS] = SOURCE_IPSET,	  [LISTING_LEGACY] = SOURCE_IPTABLES_LEGACY,
		[LISTING_IPTABLES] = SOURCE_IPTABLES_NFT, [LISTING_TABLE] = SOURCE_NFTABLES,
		[LISTING_ELEMENTS] = SOURCE_NFTABLES,
	};
	struct reading reading = {
		&snapshot->policy,
		listings,
		{ .max_bytes = max_bytes, .for_prefilter = true, .from_kernel = true },
		diag,
	};
	struct source ipsets = { "ipset save" };

	if (listings->all.count)
		qsort(listings->all.at, listings->all.count, sizeof(struct listing *),
		      listing_order);
	for_each_listing(listing, listings) {
		if (listing->kind == LISTING_NONE)
			continue;
		snapshot->digest += listing->digest;
		snapshot->sources |= sources[listing->kind];
		if (listing->kind == LISTING_IPSETS && listing->text.length) {
			ipsets.bytes = listing->text.at;
			ipsets.size = listing->text.length;
			reading.options.ipsets = &ipsets;
		}
		if (listing->kind == LISTING_LEGACY || listing->kind == LISTING_IPTABLES)
			TRY(read_iptables(&reading, listing));
		if (listing->kind == LISTING_TABLE)
			TRY(read_nftables(&reading, listing));
	}
	return 0;
}
