#include "loader/firewall/listing.h"

#include "compiler/base/digest.h"
#include "compiler/formats/xtables.h"
#include "loader/sys/clock.h"

struct listing *listings_find(const struct listings *listings, struct listing_key key)
{
	for_each_listing(listing, listings)
		if (listing->in_nftables == key.in_nftables && listing->family == key.family &&
		    !strcmp(listing->set, key.set) && !strcmp(listing->table, key.table))
			return listing;
	return NULL;
}

struct listing *listings_see(struct listings *listings, struct listing_key key)
{
	struct listing *listing = listings_find(listings, key);

	if (!listing) {
		/* NOLINTNEXTLINE(bugprone-sizeof-expression): the items are pointers */
		if (vec_reserve(&listings->arena, &listings->all, 1))
			return NULL;
		listing = calloc(1, sizeof(*listing));
		if (!listing)
			return NULL;
		listings->all.at[listings->all.count++] = listing;
		listing->in_nftables = key.in_nftables;
		listing->family = key.family;
		snprintf(listing->table, sizeof(listing->table), "%s", key.table);
		snprintf(listing->set, sizeof(listing->set), "%s", key.set);
		listing->stale = true;
	}
	listing->seen = true;
	return listing;
}

static void listing_free(struct listing *listing)
{
	child_end(&listing->child);
	text_free(&listing->text);
	free(listing);
}

bool listings_prune(struct listings *listings)
{
	const size_t before = listings->all.count;
	size_t kept = 0;

	for_each_listing(listing, listings) {
		if (listing->seen)
			listings->all.at[kept++] = listing;
		else
			listing_free(listing);
	}
	listings->all.count = kept;
	return kept < before;
}

void listings_free(struct listings *listings)
{
	for_each_listing(listing, listings)
		listing_free(listing);
	arena_free(&listings->arena);
}

/* Whether the number after @word, the line's word number @index, changes with packets or time. */
static bool precedes_count(const struct listing *listing, struct word word, unsigned int index)
{
	if (listing->kind == LISTING_IPSETS)
		return index > 2 && (word_is(word, "timeout") || word_is(word, "packets") ||
				     word_is(word, "bytes"));
	if (listing->kind == LISTING_ELEMENTS)
		return word_is(word, "expires") || word_is(word, "packets") ||
		       word_is(word, "bytes");
	return false;
}

/* Leaves out comment lines, which hold the date, and counts. */
static u128 digest_of_line(const struct listing *listing, struct xt_lines *lines, u128 digest)
{
	const char *from = lines->line.at, *end = from + lines->line.length;
	struct xt_word word, count;

	if (*from == '#')
		return digest;
	if (*from == ':' && end[-1] == ']')
		end = memrchr(from, '[', end - from) ?: end;
	for (unsigned int i = 0; xt_next_word(lines, &word); i++) {
		if (word.quoted || !precedes_count(listing, word.text, i) ||
		    !xt_peek_word(lines, &count) || !ascii_is_digit(*count.text.at))
			continue;
		digest = digest_add(digest, from, count.text.at - from);
		from = count.text.at + count.text.length;
	}
	return digest_add(digest, from, MAX(end, from) - from);
}

void listing_accept(struct listing *listing)
{
	struct xt_lines lines = { listing->text.at };
	u128 digest = listing->kind << NBBY | listing->family;

	if (listing->kind == LISTING_TABLE)
		digest = digest_add(digest, listing->text.at, listing->text.length);
	else
		while (xt_next_line(&lines))
			digest = digest_of_line(listing, &lines, digest);
	if (listing->kind == LISTING_IPTABLES)
		digest = digest_add(digest, listing->survey.priorities,
				    sizeof(listing->survey.priorities));
	listing->unconfirmed = !listing->in_nftables && digest != listing->digest;
	listing->digest = digest;
	listing->listed_ns = monotonic_ns();
	listing->stale = false;
}
