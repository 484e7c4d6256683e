#include "loader/attach/own_table.h"

#include <xxhash.h>

#include "loader/sys/connections.h"
#include "loader/sys/nftables.h"

#define TABLE "inet xdpcls_%s"
/* The comment of the rule that keeps tracking on. A digest of the other chains follows. */
#define MARK "keeps connection tracking on"

/* Adds the table's other chains, as they stand between its braces. */
static int chains_add(struct text *chains, const struct session *session UNUSED,
		      const struct image *incoming UNUSED, struct diag *diag UNUSED)
{
	text_add(chains, "");
	return 0;
}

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

	TRY(chains_add(&chains, session, incoming, diag));
	if (chains.failed)
		return diag_no_memory(diag);
	comment = path_of("comment \"" MARK " (" ID_FORMAT ")\"",
			  (uint64_t)XXH3_64bits(chains.at, chains.length));
	table_list(session, &listing);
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
			"it needs libnftables and the kernel modules nf_conntrack and nft_ct; try 'modprobe nft_ct'",
			name, (int)strcspn(why.text, "\n"), why.text);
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

int own_table_remove(const struct session *session, struct diag *diag)
{
	AUTO_TEXT struct text listing = { 0 };

	table_list(session, &listing);
	if (!listing.length)
		return 0;
	return nftables_run(path_of("delete table " TABLE, session->name).text, NULL, diag);
}
