/* One entry of a block list: an address, a prefix or a range. */
#include "compiler/base/literal.h"
#include "compiler/formats/blocklist/blocklist.h"
#include "compiler/formats/cut_prefix.h"

#define ADDRESS_MAX_LENGTH sizeof("ffff:ffff:ffff:ffff:ffff:ffff:255.255.255.255")
#define PREFIXES_THAT_SET_A_PATTERN 3
/* Past this, entries keep their lines but not their remarks. */
#define REMARKS_MAX_BYTES (64 << 20)

static enum entry_zeros zeros_of(struct word word, u128 decimal)
{
	u128 octal;

	if (!ipv4_has_leading_zero(word) ||
	    (ipv4_parse(word, ZERO_IS_OCTAL, &octal) && octal == decimal))
		return ZEROS_HARMLESS;
	if (word.length == strlen("000.000.000.000") && word.at[3] == '.' && word.at[7] == '.' &&
	    word.at[11] == '.')
		return ZEROS_PADDING;
	return ZEROS_UNCLEAR;
}

static bool address_parse(struct word word, struct entry *entry)
{
	u128 address;

	if (word.length > ADDRESS_MAX_LENGTH)
		return false;
	*entry = (struct entry){ .text = word, .ipv6 = word_has(word, ':') };
	if (!(entry->ipv6 ? ipv6_parse(word, &address) :
			    ipv4_parse(word, ZERO_IS_DECIMAL, &address)))
		return false;
	entry->range = (struct range){ address, address };
	entry->zeros = entry->ipv6 ? ZEROS_HARMLESS : zeros_of(word, address);
	return true;
}

static struct word take_literal(struct word *text)
{
	static const bool in_literal[256] = {
		['0' ... '9'] = true, ['a' ... 'z'] = true, ['A' ... 'Z'] = true,
		['.'] = true,	      [':'] = true,
	};
	struct word word = { text->at, 0 };

	while (word.length < text->length && in_literal[(unsigned char)word.at[word.length]])
		word.length++;
	*text = word_trim(word_from(*text, word.at + word.length));
	return word;
}

static bool take_mark(struct word *text, char mark)
{
	if (!text->length || *text->at != mark)
		return false;
	*text = word_trim(word_from(*text, text->at + 1));
	return true;
}

void entry_extend(struct entry *entry, const struct entry *last)
{
	entry->is_span = true;
	entry->range.hi = last->range.hi;
	entry->zeros = MAX(entry->zeros, last->zeros);
	entry->fault = entry->fault ?: last->fault;
	if (entry->ipv6 != last->ipv6)
		entry->fault = ENTRY_TWO_FAMILIES;
	else if (entry->range.lo > entry->range.hi)
		entry->fault = ENTRY_BACKWARDS;
	if (last->text.at > entry->text.at)
		entry->text.length = last->text.at + last->text.length - entry->text.at;
}

static void set_bits(struct entry *entry, uint64_t bits, struct word written)
{
	const u128 address = entry->range.lo;

	if (written.at > entry->text.at)
		entry->text.length = written.at + written.length - entry->text.at;
	entry->has_length = true;
	if (bits > entry_width(entry)) {
		entry->fault = ENTRY_BAD_LENGTH;
		return;
	}
	entry->range = range_of_prefix(address, bits, entry_width(entry));
	entry->has_host_bits = entry->range.lo != address;
	if (prefix_looks_cut(address, bits, entry_width(entry)))
		entry->fault = ENTRY_CUT_LENGTH;
}

/* A mask of 0.0.0.0 is refused: as a Cisco wildcard it is one host, as a netmask all of them. */
void entry_set_length(struct entry *entry, struct word length)
{
	uint64_t bits = UINT64_MAX;
	u128 mask;

	if (!entry->ipv6 && ipv4_parse(length, ZERO_IS_DECIMAL, &mask) && mask)
		bits = (uint64_t)range_prefix_length((struct range){ mask, UINT32_MAX }, 32);
	else if (!number_parse(length, ZERO_IS_DECIMAL, &bits))
		bits = UINT64_MAX;
	set_bits(entry, bits, length);
}

void entry_set_wildcard(struct entry *entry, struct word wildcard)
{
	int bits = -1;
	u128 mask;

	if (!entry->ipv6 && ipv4_parse(wildcard, ZERO_IS_DECIMAL, &mask))
		bits = range_prefix_length((struct range){ 0, mask }, 32);
	set_bits(entry, (uint64_t)bits, wildcard);
}

bool entry_take(struct word *text, struct entry *entry)
{
	struct entry last;

	if (!address_parse(take_literal(text), entry))
		return false;
	if (text->length > 1 && text->at[1] != '/' && take_mark(text, '/')) {
		entry_set_length(entry, take_literal(text));
	} else if (take_mark(text, '-')) {
		if (!address_parse(take_literal(text), &last))
			return false;
		entry_extend(entry, &last);
	}
	return true;
}

bool entry_parse(struct word text, struct entry *entry)
{
	return entry_take(&text, entry) && !text.length;
}

static bool same_first_group(const struct entry *one, const struct entry *other)
{
	return one->range.lo >> 112 == other->range.lo >> 112;
}

/* A label may contain colons too. So the first address is taken to be the longest that parses. It
 * is ambiguous if a shorter one is nearer to the last address, as in
 * "bad:2001:db8::-2001:db8::ff". */
bool entry_parse_labelled(struct word text, struct entry *entry)
{
	const char *dash = memrchr(text.at, '-', text.length);
	struct entry first, last;
	bool found = false;

	if (!dash || !address_parse(word_trim(word_from(text, dash + 1)), &last))
		return false;
	text = word_trim((struct word){ text.at, dash - text.at });
	for (const char *at = text.at + text.length - MIN(text.length, ADDRESS_MAX_LENGTH);
	     at < text.at + text.length; at++) {
		const bool after_blank = at > text.at && is_blank(at[-1]);
		struct word before;

		if ((at > text.at && at[-1] != ':' && !after_blank) ||
		    !address_parse(word_from(text, at), &first) || first.ipv6 != last.ipv6)
			continue;
		before = word_trim((struct word){ text.at, at - text.at });
		if (after_blank && (!before.length || before.at[before.length - 1] != ':'))
			return false;
		if (!found)
			*entry = first;
		else if (same_first_group(&first, &last))
			entry->fault = ENTRY_UNCLEAR_LABEL;
		found = true;
		if (same_first_group(&first, &last))
			break;
	}
	if (found)
		entry_extend(entry, &last);
	return found;
}

struct place blocklist_place(const struct blocklist *list, const char *at)
{
	struct place place = list->place;

	if (at >= list->line.at && at <= list->line.at + list->line.length)
		place.column += at - list->line.at;
	return place;
}

/* Detects a truncated last line. With no final line break, "/24" may have become "/2" or nothing,
 * and still parse. */
static bool may_be_cut(const struct blocklist *list, const struct entry *entry)
{
	const char *end = list->line.at + list->line.length;
	const size_t count = list->families[0].ranges.count + list->families[1].ranges.count;

	if (*end || entry->text.at + entry->text.length != end || entry->is_span || !count)
		return false;
	if (!entry->has_length)
		return !list->has_lone_address && count >= PREFIXES_THAT_SET_A_PATTERN;
	return range_prefix_length(entry->range, entry_width(entry)) <
	       (int)cut_length_limit(entry_width(entry));
}

static int check_entry(struct blocklist *list, const struct entry *entry)
{
	static const char *const faults[] = {
		[ENTRY_BAD_LENGTH] =
			"has a bad prefix length" HELP
			"write 0 to 32 for IPv4, 0 to 128 for IPv6, or a mask such as 255.255.255.0",
		[ENTRY_CUT_LENGTH] = CUT_PREFIX,
		[ENTRY_BACKWARDS] = "runs backwards" HELP "put the lower address first",
		[ENTRY_TWO_FAMILIES] = "mixes IPv4 and IPv6" HELP "write a range for each family",
		[ENTRY_UNCLEAR_LABEL] = "may begin with a label or with the address" HELP
					"write it as prefixes, or put 'label: ' before the range",
	};
	const struct place place = blocklist_place(list, entry->text.at);

	if (entry->fault)
		return diag_fail_at(list->diag, place, "'%.*s' %s", WORD_ARG(entry->text),
				    faults[entry->fault]);
	if (entry->zeros == ZEROS_UNCLEAR)
		return diag_fail_at(
			list->diag, place,
			"'%.*s' has a leading zero, which is octal to some programs and decimal to others" HELP
			"write the address without it",
			WORD_ARG(entry->text));
	if (entry->zeros == ZEROS_PADDING && !list->warned_of_padding) {
		diag_warn(list->diag, &place,
			  "'%.*s' and other addresses padded with zeros are read as decimal",
			  WORD_ARG(entry->text));
		list->warned_of_padding = true;
	}
	if (entry->has_host_bits && !list->warned_of_host_bits) {
		diag_warn(
			list->diag, &place,
			"'%.*s' and any other prefix with host bits stand for their whole networks" HELP
			"leave the length out if one host is meant",
			WORD_ARG(entry->text));
		list->warned_of_host_bits = true;
	}
	if (may_be_cut(list, entry))
		diag_warn(list->diag, &place,
			  "the file ends with '%.*s' and no line break, so it may be cut short" HELP
			  "fetch it again, or end the line",
			  WORD_ARG(entry->text));
	if (!entry->range.lo && entry->range.hi == low_bits(entry_width(entry)))
		diag_warn(list->diag, &place, "'%.*s' is every IPv%d address",
			  WORD_ARG(entry->text), entry->ipv6 ? 6 : 4);
	return 0;
}

static struct word remark_of(const struct blocklist *list, const struct blocklist_family *family)
{
	const bool has_room = family->origins.bytes.count < REMARKS_MAX_BYTES;

	return (struct word){ list->selector.remark,
			      has_room ? list->selector.description.remark_length : 0 };
}

int blocklist_add(struct blocklist *list, const struct entry *entry)
{
	struct blocklist_family *family = &list->families[entry->ipv6];

	if (selector_takes(&list->selector)) {
		TRY(check_entry(list, entry));
		list->has_lone_address |= !entry->has_length && !entry->is_span;
		family->first_line = family->first_line ?: list->place.line ?: 1;
		if (vec_push(list->arena, &family->ranges, entry->range) ||
		    origins_add(list->arena, &family->origins, &entry->range, 1, list->place,
				remark_of(list, family)))
			return diag_no_memory(list->diag);
	}
	list->n_entries++;
	return 0;
}

int blocklist_refuse_entry(struct blocklist *list, struct word text)
{
	return diag_fail_at(
		list->diag, blocklist_place(list, text.at),
		"expected an address, a prefix or a range, found '%.*s'" HELP
		"correct it, or let it go with --skip-bad; ports and host names cannot be listed",
		WORD_ARG(text));
}

int blocklist_add_text(struct blocklist *list, struct word text)
{
	struct entry entry;

	if (entry_parse(text, &entry))
		return blocklist_add(list, &entry);
	if (selector_takes(&list->selector))
		return blocklist_refuse_entry(list, text);
	list->n_entries++;
	return 0;
}
