#include "loader/attach/own_table.h"

#include <xxhash.h>

#include "loader/attach/proxy_half.h"
#include "loader/attach/tracking.h"
#include "loader/sys/connections.h"
#include "loader/sys/nftables.h"

#define TABLE "inet xdpcls_%s"
/* The comment of the rule that keeps tracking on. A digest of the other chains follows. */
#define MARK "keeps connection tracking on"

/* Leaves @listing empty if there is no table. */
static void table_list(const struct session *session, struct text *listing)
{
	if (nftables_run(path_of("list table " TABLE, session->name).text, listing,
			 &(struct diag){ 0 }))
		listing->length = 0;
}

static bool listing_has(const struct text *listing, const char *words)
{
	return listing->length && memmem(listing->at, listing->length, words, strlen(words));
}

static bool listing_is_proxying(const struct text *listing)
{
	return listing_has(listing, PROXY_HALF_SIGN) && proxy_half_was_used();
}

int own_table_ensure(const struct session *session, const struct image *incoming, struct diag *diag)
{
	AUTO_TEXT struct text chains = { 0 };
	AUTO_TEXT struct text listing = { 0 };
	AUTO_TEXT struct text commands = { 0 };
	const char *name = session->name;
	struct diag why = { 0 };
	struct path comment;
	unsigned int tracked;
	bool is_new;
	int status;

	table_list(session, &listing);
	text_add(&chains, "");
	if ((session_needs(session) | (incoming ? image_needs(incoming) : 0)) & NEEDS_PROXY ||
	    listing_is_proxying(&listing))
		proxy_half_print(&chains);
	if (chains.failed)
		return diag_no_memory(diag);
	comment = path_of("comment \"" MARK " (" ID_FORMAT ")\"",
			  (uint64_t)XXH3_64bits(chains.at, chains.length));
	if (listing_has(&listing, comment.text))
		return 0;
	/* In one transaction the new rule comes before the old one goes, so tracking has no gap. */
	text_printf(&commands,
		    "add table " TABLE "\ndelete table " TABLE "\ntable " TABLE
		    " {\nchain tracking {\nct state new %s\n}\n%s}\n",
		    name, name, name, comment.text, chains.at);
	if (commands.failed)
		return diag_no_memory(diag);
	is_new = !listing_has(&listing, MARK);
	tracked = is_new ? object_tracked_families() : 0;
	status = nftables_run(commands.at, NULL, &why);
	if (status)
		return diag_system(
			diag, status,
			"cannot turn connection tracking on with the nftables table " TABLE
			": %.*s" HELP
			"it needs libnftables and the kernel modules nf_conntrack and nft_ct%s; try 'modprobe %s'",
			name, (int)strcspn(why.text, "\n"), why.text,
			chains.length ? ", and nft_synproxy" : "",
			chains.length ? "-a nft_ct nft_synproxy" : "nft_ct");
	if (is_new)
		connections_adopt(tracked, diag);
	return is_new;
}

bool own_table_is_missing(const struct session *session)
{
	AUTO_TEXT struct text listing = { 0 };

	table_list(session, &listing);
	return !listing_has(&listing, MARK);
}

bool own_table_is_proxying(const struct session *session)
{
	AUTO_TEXT struct text listing = { 0 };

	if (proxy_half_was_used())
		table_list(session, &listing);
	return listing_is_proxying(&listing);
}

int own_table_remove(const struct session *session, struct diag *diag)
{
	AUTO_TEXT struct text listing = { 0 };

	table_list(session, &listing);
	if (!listing.length)
		return 0;
	if (listing_is_proxying(&listing))
		diag_warn(
			diag, NULL,
			"any connections that synproxy opened will break, since the kernel's proxy translates their sequence numbers");
	return nftables_run(path_of("delete table " TABLE, session->name).text, NULL, diag);
}
