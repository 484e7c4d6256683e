/* libnftables translates the matches and targets of iptables, and some translations are wrong:
 * "--ctstate NEW,DNAT" becomes "ct status dnat". So a table that has any is listed twice, with
 * and without translation. A rule is taken from the first only if that is known to be exact. */
#include "loader/firewall/nft_list.h"

#include "compiler/base/word.h"
#include "loader/firewall/nft_survey.h"
#include "loader/sys/nftables.h"
#include "loader/sys/system.h"

/* For a guess at what a listing costs. */
#define BYTES_PER_ELEMENT 16
#define ELEMENTS_IF_UNKNOWN 4096
#define ELEMENTS_PER_RULE 4

#define UPGRADE_CURE "upgrade libnftables1, or rewrite that part with this host's nft"

static bool is_wanted(const struct listing *listing, bool translating)
{
	if (!listing->stale)
		return false;
	if (listing->kind == LISTING_TABLE)
		return !translating || listing->survey.n_xt;
	return listing->kind == LISTING_ELEMENTS && !translating;
}

/* A name goes into a command, where nothing can quote it. */
static int check_name(const char *name, struct diag *diag)
{
	for (const char *at = name; *at; at++)
		if (!ascii_is_digit(*at) && !strchr("_./-", *at) &&
		    (ascii_lower(*at) < 'a' || ascii_lower(*at) > 'z'))
			return diag_fail(
				diag, -EINVAL,
				"nftables has a table or set '%s', which nft cannot name" HELP
				"make it again with a name of letters, digits and _./-",
				name);
	return 0;
}

/* Version 1.0.6 fetches every element for a terse "list table", but none for a terse "list
 * ruleset". That lists other tables too, so it pays only if they have few rules. */
static bool is_cut_from_ruleset(const struct listings *listings, const struct listing *table)
{
	size_t n_elements = 0, n_other_rules = 0;

	if (table->kind != LISTING_TABLE)
		return false;
	for_each_listing(other, listings) {
		if (!listing_is_in(other, table))
			n_other_rules += other->survey.n_rules;
		else if (other != table)
			n_elements += other->kind == LISTING_ELEMENTS && !other->stale ?
					      other->text.length / BYTES_PER_ELEMENT :
					      ELEMENTS_IF_UNKNOWN;
	}
	return n_elements > n_other_rules * ELEMENTS_PER_RULE;
}

static int start(struct child *child, const struct listings *listings, bool translating,
		 struct diag *diag)
{
	AUTO_ARENA struct arena arena = { 0 };
	VEC(struct nftables_command) commands = { 0 };

	for_each_listing(listing, listings) {
		const char *what = !*listing->set ? "table" : listing->is_map ? "map" : "set";
		struct nftables_command command = { .terse = !*listing->set,
						    .stateless = !listing->has_timeouts };
		const char *family = nft_family_name(listing->family);
		char text[3 * NFT_NAME_MAXLEN];

		if (!is_wanted(listing, translating))
			continue;
		TRY(check_name(listing->table, diag));
		TRY(check_name(listing->set, diag));
		if (is_cut_from_ruleset(listings, listing))
			snprintf(text, sizeof(text), "list ruleset %s", family);
		else
			snprintf(text, sizeof(text), "list %s %s %s %s", what, family,
				 listing->table, listing->set);
		command.text = arena_strndup(&arena, text, strlen(text));
		if (!command.text || vec_push(&arena, &commands, command))
			return diag_no_memory(diag);
	}
	if (!commands.count)
		return 0;
	return nftables_start(child, commands.at, commands.count, translating, diag);
}

int nft_lister_start(struct nft_lister *lister, const struct listings *listings, struct diag *diag)
{
	TRY(start(&lister->plain, listings, false, diag));
	return start(&lister->translating, listings, true, diag);
}

static struct word take_line(const char **rest)
{
	const struct word line = { *rest, strcspn(*rest, "\n") };

	*rest += line.length + ((*rest)[line.length] == '\n');
	return line;
}

static bool contains(struct word line, const char *text)
{
	return memmem(line.at, line.length, text, strlen(text));
}

static bool translates_exactly(struct word plain, struct word translated)
{
	static const char exact[] =
		" addrtype comment conntrack multiport state DNAT LOG MASQUERADE"
		" REDIRECT REJECT SNAT ";
	const char *at = plain.at, *end = at + plain.length;
	bool found = false;

	while ((at = memmem(at, end - at, "xt ", strlen("xt ")))) {
		char name[32], spaced[sizeof(name) + 2];

		if (sscanf(at++, "xt %*[a-z] \"%31[^\"]", name) != 1)
			return false;
		snprintf(spaced, sizeof(spaced), " %s ", name);
		if (!strstr(exact, spaced))
			return false;
		found = true;
	}
	/* Of conntrack's options, only a plain list of states is sure to survive. */
	for (at = translated.at;
	     (at = memmem(at, translated.at + translated.length - at, "ct ", 3)); at++)
		if (at > translated.at && strchr(" \t", at[-1]) &&
		    (strncmp(at, "ct state ", 9) || at[9] == '!'))
			return false;
	return found && !contains(translated, "xt ") && !contains(translated, "#");
}

static size_t count_in(const char *text, const char *part)
{
	size_t count = 0;

	for (; (text = strstr(text, part)); text++)
		count++;
	return count;
}

static void add_mixed_table(struct text *out, const char *plain, const char *translated)
{
	if (count_in(plain, "\n") != count_in(translated, "\n"))
		translated = plain;
	while (*plain) {
		const struct word line = take_line(&plain), other = take_line(&translated);
		const struct word chosen = translates_exactly(line, other) ? other : line;

		text_add_bytes(out, chosen.at, chosen.length);
		text_add(out, "\n");
	}
}

/* libnftables reports what it cannot decode, and lists the rule without it. */
static int finish(struct child *child, struct text *output, struct diag *diag)
{
	if (!child->pid)
		return 0;
	TRY(child_finish(child, output, diag));
	if (*child->errors)
		return diag_system(diag, -EPROTO,
				   "libnftables does not understand a part of the ruleset: %s" HELP
					   UPGRADE_CURE,
				   child->errors);
	return 0;
}

/* Takes the next command's output, and returns the table of @listing from it, or "". */
static const char *take_listing(struct text *output, size_t *offset, const struct listing *listing)
{
	const struct path heading =
		path_of("table %s %s {", nft_family_name(listing->family), listing->table);
	char *at, *end;

	if (*offset >= output->length)
		return "";
	at = output->at + *offset;
	*offset += strlen(at) + 1;
	for (; (end = strstr(at, "\n}\n")); at = end) {
		end += strlen("\n}\n");
		if (!strncmp(at, heading.text, strlen(heading.text))) {
			*end = '\0';
			return at;
		}
	}
	return "";
}

int nft_lister_finish(struct nft_lister *lister, struct listings *listings, struct diag *diag)
{
	AUTO_TEXT struct text plain = { 0 }, translated = { 0 };
	size_t plain_at = 0, translated_at = 0;

	TRY(finish(&lister->plain, &plain, diag));
	/* The table can be read without it. */
	if (finish(&lister->translating, &translated, &(struct diag){ 0 }))
		text_free(&translated);
	for_each_listing(listing, listings) {
		const char *text;

		if (!is_wanted(listing, false))
			continue;
		text = take_listing(&plain, &plain_at, listing);
		if (!*text || count_in(text, "xt match ") + count_in(text, "xt target ") <
				      listing->survey.n_xt)
			return diag_system(
				diag, -EPROTO,
				"libnftables left out a part of table '%s'" HELP UPGRADE_CURE,
				listing->table);
		text_free(&listing->text);
		if (is_wanted(listing, true))
			add_mixed_table(&listing->text, text,
					take_listing(&translated, &translated_at, listing));
		else
			text_add(&listing->text, text);
		if (listing->text.failed)
			return diag_no_memory(diag);
		listing_accept(listing);
	}
	return 0;
}

/* Adds "; elements = { ... }" on one line, if the set has any. */
static void add_elements(struct text *out, const struct listing *set)
{
	const char *at = strstr(set->text.at, "\n\t\telements = {");
	const char *end = at ? strstr(at, "\n\t}\n") : NULL;

	if (!end)
		return;
	text_add(out, ";");
	while (at < end) {
		const char *start = at + strspn(at, "\n\t ");

		at = strchrnul(start, '\n');
		text_add(out, " ");
		text_add_bytes(out, start, at - start);
	}
}

int nft_join_elements(const struct listings *listings, const struct listing *table,
		      struct text *joined, struct diag *diag)
{
	const struct listing *set = NULL;
	size_t missing = 0;

	for_each_listing(other, listings)
		missing += other->kind == LISTING_ELEMENTS && listing_is_in(other, table);
	for (const char *rest = table->text.at; *rest;) {
		const struct word line = take_line(&rest);

		if (!strncmp(line.at, "\tset ", 5) || !strncmp(line.at, "\tmap ", 5)) {
			char name[NFT_NAME_MAXLEN];

			snprintf(name, sizeof(name), "%.*s", (int)strcspn(line.at + 5, " \n"),
				 line.at + 5);
			set = listings_find(listings, (struct listing_key){ true, table->family,
									    table->table, name });
		}
		text_add_bytes(joined, line.at, line.length);
		if (set && set->kind == LISTING_ELEMENTS && !strncmp(rest, "\t}\n", 3)) {
			add_elements(joined, TAKE_PTR(set));
			missing--;
		}
		text_add(joined, "\n");
	}
	if (missing)
		return diag_system(diag, -EPROTO,
				   "libnftables left a set out of table '%s'" HELP UPGRADE_CURE,
				   table->table);
	return joined->failed ? diag_no_memory(diag) : 0;
}
