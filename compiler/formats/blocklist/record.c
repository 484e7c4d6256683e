/* Adds a record: a row of a table, or a JSON object. Its other values may widen the address to a
 * prefix or a range. The rest are remarks, unless they change what the entry means. */
#include "compiler/base/literal.h"
#include "compiler/formats/blocklist/blocklist.h"

#define OR_RENAME ", or rename it if it is a remark"

/* For smaller blocks than this, a number beside an address can fit as its size by chance. */
#define TELLING_BLOCK_SIZE 16

static int bad_value(struct blocklist *list, const struct record *record, int column,
		     const char *fault)
{
	const struct word cell = record->values->cells[column];

	return diag_fail_at(list->diag, blocklist_place(list, cell.at),
			    "'%.*s' under '%.*s' %s" HELP "correct it" OR_RENAME, WORD_ARG(cell),
			    WORD_ARG(row_cell(record->headings, column)), fault);
}

static bool is_unset(struct word cell)
{
	return !cell.length || word_is(cell, "-") || word_is(cell, "n/a") ||
	       word_is(cell, "null") || word_is(cell, "none");
}

struct word plain_number(struct word cell)
{
	size_t digits = 0;

	cell = word_from(cell, cell.at + (cell.length && *cell.at == '/'));
	while (digits < cell.length && ascii_is_digit(cell.at[digits]))
		digits++;
	if (digits && digits < cell.length && cell.at[digits] == '.' &&
	    strspn(cell.at + digits + 1, "0") >= cell.length - digits - 1 &&
	    cell.length > digits + 1)
		cell.length = digits;
	return cell;
}

static bool is_lone_address(const struct entry *entry)
{
	return !entry->is_span && !entry->has_length;
}

static int apply_length(struct blocklist *list, const struct record *record, int column,
			struct entry *entry)
{
	const enum column_role role = record->roles[column];
	const struct word cell = plain_number(record->values->cells[column]);
	struct entry prefix = *entry;
	uint64_t count;

	if (role == ROLE_LENGTH_IF_NUMBER &&
	    (!cell.length || !ascii_is_digit(*cell.at) || word_has(cell, '/') ||
	     entry->range.lo != entry->range.hi))
		return 0;
	if (role == ROLE_WILDCARD)
		entry_set_wildcard(&prefix, cell);
	else
		entry_set_length(&prefix, cell);
	if (is_lone_address(entry) || (role == ROLE_LENGTH_IF_NUMBER && !prefix.fault)) {
		*entry = prefix;
		return prefix.fault == ENTRY_BAD_LENGTH ?
			       bad_value(list, record, column, "is no prefix length or netmask") :
			       0;
	}
	if (entry->is_span || (!prefix.fault && prefix.range.hi == entry->range.hi) ||
	    (number_parse(cell, ZERO_IS_DECIMAL, &count) &&
	     count - 1 == entry->range.hi - entry->range.lo))
		return 0;
	return bad_value(list, record, column, "disagrees with the entry's prefix length");
}

static int apply_last(struct blocklist *list, const struct record *record, int column,
		      struct entry *entry)
{
	const enum column_role role = record->roles[column];
	const struct word cell = record->values->cells[column];
	struct entry last;

	if (entry->is_span)
		return 0;
	if (!entry_parse(cell, &last))
		return role == ROLE_LAST ? bad_value(list, record, column, "is no address") : 0;
	if (role == ROLE_LAST_OR_PEER)
		return diag_fail_at(list->diag, blocklist_place(list, cell.at),
				    "'to' may be the end of a range or of a connection" HELP
				    "name it 'end' for a range, or 'destination'");
	if (entry->has_length && last.range.hi != entry->range.hi)
		return bad_value(list, record, column, "is not the end of the entry's prefix");
	entry_extend(entry, &last);
	return 0;
}

static int apply_count(struct blocklist *list, const struct record *record, int column,
		       struct entry *entry)
{
	const u128 room = low_bits(entry_width(entry)) - entry->range.lo;
	uint64_t count;

	if (!is_lone_address(entry))
		return 0;
	if (!number_parse(plain_number(record->values->cells[column]), ZERO_IS_DECIMAL, &count) ||
	    !count || count == UINT64_MAX || count - 1 > room)
		return bad_value(list, record, column, "is no count of addresses");
	entry->range.hi += count - 1;
	entry->is_span = true;
	return 0;
}

int record_apply(struct blocklist *list, const struct record *record, int column,
		 struct entry *entry)
{
	switch (record->roles[column]) {
	case ROLE_LENGTH:
	case ROLE_LENGTH_IF_NUMBER:
	case ROLE_WILDCARD:
		return apply_length(list, record, column, entry);
	case ROLE_LAST:
	case ROLE_LAST_IF_ADDRESS:
	case ROLE_LAST_OR_PEER:
		return apply_last(list, record, column, entry);
	case ROLE_COUNT:
		return apply_count(list, record, column, entry);
	case ROLE_COUNT_OR_HITS:
	case ROLE_REMARK:
		break;
	}
	return 0;
}

static int check_remark(struct blocklist *list, const struct record *record, int column)
{
	const struct word cell = record->values->cells[column];
	struct entry entry;

	if (word_is(cell, "accept") || word_is(cell, "allow") || word_is(cell, "permit"))
		return diag_fail_at(
			list->diag, blocklist_place(list, cell.at),
			"this row says '%.*s', but all entries of a list share one verdict" HELP
			"remove the column, and give each verdict a list of its own with --set",
			WORD_ARG(cell));
	if (*cell.at == '@' && entry_parse(word_from(cell, cell.at + 1), &entry))
		return diag_fail_at(list->diag, blocklist_place(list, cell.at),
				    "this row looks like a ClassBench rule" HELP
				    "such a rule starts with '@' and has no quotes");
	if (!record->headings->count && entry_parse(cell, &entry))
		return diag_fail_at(list->diag, blocklist_place(list, cell.at),
				    "a second address in this row" HELP ENTRY_FORM);
	return 0;
}

/* The size of the aligned block that starts at the entry, if @other is its netmask or its last
 * address. Otherwise 0. */
static u128 block_size_by_address(const struct entry *entry, const struct entry *other)
{
	const u128 first = entry->range.lo, value = other->range.lo;
	const int length = range_prefix_length((struct range){ first, value }, entry_width(entry));

	if (entry->ipv6 != other->ipv6 || !is_lone_address(other))
		return 0;
	if (!entry->ipv6 && value && !(first & ~value) &&
	    range_prefix_length((struct range){ value, UINT32_MAX }, 32) >= 8)
		return UINT32_MAX - value + 1;
	return first <= value && length > 0 ? value - first + 1 : 0;
}

/* The same for any cell, which may also be a prefix length or a count of addresses. */
static u128 block_size(const struct entry *entry, struct word cell)
{
	const unsigned int width = entry_width(entry);
	struct entry other;
	uint64_t number;

	if (entry_parse(cell, &other))
		return block_size_by_address(entry, &other);
	if (!number_parse(plain_number(cell), ZERO_IS_DECIMAL, &number))
		return 0;
	if (number >= 8 && number <= width && !(entry->range.lo & low_bits(width - number)))
		return (u128)1 << (width - number);
	if (!number || entry->ipv6 || (number & (number - 1) && number % 256))
		return 0;
	return entry->range.lo % MIN(number, 256) ? 0 : number;
}

/* "192.0.2.0,24" may be a prefix, or an address and a hit count. A column stays in doubt as long as
 * every row could be a prefix. */
static int note_doubts(struct blocklist *list, const struct record *record,
		       const struct entry *entry)
{
	size_t kept = 0;

	for (int i = 0; !list->doubts_begun && i < record->values->count; i++) {
		const struct word heading = row_cell(record->headings, i);
		struct doubt doubt = { .place = list->place,
				       .column = i,
				       .role = record->roles[i] };

		snprintf(doubt.heading, sizeof(doubt.heading), "%.*s", WORD_ARG(heading));
		if (vec_push(&list->scratch, &list->doubts, doubt))
			return diag_no_memory(list->diag);
	}
	list->doubts_begun = true;
	vec_for_each(doubt, &list->doubts) {
		const u128 size =
			doubt->column == record->address ?
				0 :
				block_size(entry, row_cell(record->values, doubt->column));

		doubt->is_telling |= size >= TELLING_BLOCK_SIZE;
		if (size)
			list->doubts.at[kept++] = *doubt;
	}
	list->doubts.count = kept;
	return 0;
}

int records_conclude(struct blocklist *list)
{
	vec_for_each(doubt, &list->doubts) {
		if (!doubt->is_telling)
			continue;
		if (doubt->role == ROLE_COUNT_OR_HITS)
			return diag_fail_at(
				list->diag, doubt->place,
				"'%s' may be the size of each block, or a remark" HELP
				"rename it 'addresses' for their number, 'prefix' for a length, or 'remark'",
				doubt->heading);
		if (*doubt->heading)
			diag_warn(
				list->diag, &doubt->place,
				"'%s' is taken for a remark, so each entry is one address" HELP
				"if it gives the size, rename it 'prefix' for a length or a mask, 'addresses' for a count, or 'end'",
				doubt->heading);
		else
			diag_warn(
				list->diag, &doubt->place,
				"column %d is taken for a remark, so each row is one address" HELP
				"add a header that names it 'prefix' if it is a length, or 'addresses' if a count",
				doubt->column + 1);
	}
	return 0;
}

/* Lists omit the length for a host, but a host's address seldom ends in zero. */
static void warn_of_missing_length(struct blocklist *list, const struct record *record,
				   const struct entry *entry)
{
	for (int i = 0; i < record->headings->count && !(uint8_t)entry->range.lo; i++) {
		if (list->warned_of_missing_length || i == record->address ||
		    !role_gives_extent(record->roles[i]) || !is_unset(row_cell(record->values, i)))
			continue;
		diag_warn(list->diag, &list->place,
			  "this entry has no '%.*s', so it is one address" HELP
			  "fill it in, here and in any other entry that is a network",
			  WORD_ARG(record->headings->cells[i]));
		list->warned_of_missing_length = true;
	}
}

int record_add(struct blocklist *list, const struct record *record, struct entry *entry)
{
	if (!selector_takes(&list->selector))
		return blocklist_add(list, entry);
	for (int i = 0; i < record->values->count && !entry->fault; i++) {
		if (i == record->address || is_unset(record->values->cells[i]))
			continue;
		TRY(check_remark(list, record, i));
		TRY(record_apply(list, record, i, entry));
	}
	if (is_lone_address(entry)) {
		warn_of_missing_length(list, record, entry);
		TRY(note_doubts(list, record, entry));
	}
	return blocklist_add(list, entry);
}
