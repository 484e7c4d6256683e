/* Block lists that are tables. The first row shows which column has the addresses. If several
 * columns have addresses, the header must say which are the ends of a range, or which is the
 * source. */
#include "compiler/base/literal.h"
#include "compiler/formats/blocklist/blocklist.h"

static bool heading_has(const struct row *header, int column, unsigned int senses)
{
	return heading_senses(row_cell(header, column)) & senses;
}

/* A netmask does not count as a second address. */
static bool is_mask(const struct row *row, const struct row *header, int column)
{
	const enum column_role role = heading_role(row_cell(header, column), 0);
	u128 mask;

	if (!ipv4_parse(row->cells[column], ZERO_IS_DECIMAL, &mask))
		return false;
	return role == ROLE_LENGTH || role == ROLE_WILDCARD ||
	       (role == ROLE_LENGTH_IF_NUMBER && mask >> 24 == UINT8_MAX &&
		range_prefix_length((struct range){ mask, UINT32_MAX }, 32) >= 0 && column);
}

static int next_entry_column(const struct row *row, const struct row *header, int column)
{
	struct entry entry;

	for (; column < row->count; column++)
		if (entry_parse(row->cells[column], &entry) && !is_mask(row, header, column))
			return column;
	return NO_COLUMN;
}

/* A rule with tabs between its words is not a row: it starts with a word, and has no header. */
char columns_separator(struct word line, struct word header)
{
	for (const char *separator = SEPARATORS; *separator; separator++) {
		struct row row, headings;
		int column;

		row_split(&row, line, *separator);
		row_split(&headings, header, *separator);
		column = next_entry_column(&row, &headings, 0);
		if (column == NO_COLUMN || memchr(line.at, '{', row.cells[column].at - line.at))
			continue;
		if (!column || *separator == ',' || *line.at == '"' || ascii_is_digit(*line.at) ||
		    heading_has(&headings, column, HEADING_ADDRESS))
			return *separator;
	}
	return 0;
}

bool columns_give_extent(struct word line, struct word header)
{
	const char separator = columns_separator(line, header);
	struct row row, headings;
	unsigned int of_address;
	int address;

	if (!separator)
		return false;
	row_split(&row, line, separator);
	row_split(&headings, header, separator);
	address = next_entry_column(&row, &headings, 0);
	of_address = heading_senses(row_cell(&headings, address));
	for (int i = 0; i < row.count && headings.count == row.count; i++)
		if (i != address && of_address & (HEADING_ADDRESS | HEADING_FIRST) &&
		    role_gives_extent(heading_role(headings.cells[i], of_address)))
			return true;
	return false;
}

/* The one column that holds an entry and has such a heading. */
static int column_named(const struct row *row, const struct row *header, unsigned int sense)
{
	int found = NO_COLUMN;

	for (int i = next_entry_column(row, header, 0); i != NO_COLUMN;
	     i = next_entry_column(row, header, i + 1)) {
		if (!heading_has(header, i, sense))
			continue;
		if (found != NO_COLUMN)
			return NO_COLUMN;
		found = i;
	}
	return found;
}

/* If @only is set, columns whose headings lack that sense describe another address, and are
 * remarks. */
static void assign_roles(struct columns *columns, unsigned int only)
{
	const struct row *header = &columns->header;
	const unsigned int of_address = heading_senses(row_cell(header, columns->address));

	for (int i = 0; i < COLUMNS_MAX; i++)
		columns->roles[i] = only && !heading_has(header, i, only) ?
					    ROLE_REMARK :
					    heading_role(row_cell(header, i), of_address);
}

static bool choose_range(struct columns *columns, const struct row *row, int first, int second)
{
	const struct row *header = &columns->header;
	const int last = column_named(row, header, HEADING_LAST);

	columns->address = column_named(row, header, HEADING_FIRST);
	if (columns->address == NO_COLUMN && last == second &&
	    next_entry_column(row, header, second + 1) == NO_COLUMN) {
		columns->address = first;
		assign_roles(columns, 0);
		return columns->roles[last] == ROLE_LAST ||
		       columns->roles[last] == ROLE_LAST_IF_ADDRESS;
	}
	/* Bare "from" and "to" could also be the two ends of a connection. */
	if (columns->address == NO_COLUMN || last == NO_COLUMN ||
	    word_is(header->cells[columns->address], "from"))
		return false;
	memset(columns->roles, 0, sizeof(columns->roles));
	columns->last = last;
	return true;
}

static int choose_columns(struct blocklist *list, const struct row *row, char separator)
{
	struct columns *columns = &list->columns;
	const struct row *header = &columns->header;
	int first, second;

	columns->separator = separator;
	columns->last = NO_COLUMN;
	row_split(&columns->header, list->header, separator);
	columns->address = first = next_entry_column(row, header, 0);
	second = next_entry_column(row, header, first + 1);
	if (second == NO_COLUMN) {
		assign_roles(columns, 0);
		return 0;
	}
	if (choose_range(columns, row, first, second))
		return 0;
	columns->address = column_named(row, header, HEADING_SOURCE);
	if (columns->address != NO_COLUMN) {
		assign_roles(columns, HEADING_SOURCE);
		return 0;
	}
	list->is_beyond_excuse = list->header.length;
	columns->separator = 0;
	return diag_fail_at(
		list->diag, blocklist_place(list, row->cells[second].at),
		"columns %d and %d both hold addresses" HELP
		"write one entry a line, or add a header that names the columns 'start' and 'end', or 'address' and 'mask', or one of them 'source'",
		first + 1, second + 1);
}

static int read_cell(struct blocklist *list, const struct row *row, int column, struct entry *entry)
{
	const struct word cell = row_cell(row, column);

	if (entry_parse(cell, entry))
		return 0;
	return diag_fail_at(list->diag, blocklist_place(list, cell.at),
			    "expected an address in column %d, found '%.*s'" HELP
			    "correct the row, or put # before it",
			    column + 1, WORD_ARG(cell));
}

/* A row may omit its last cells, but in the last row of a file that may mean a truncated
 * download. */
static int check_whole(struct blocklist *list, const struct row *row)
{
	const struct columns *columns = &list->columns;
	const char *end = list->line.at + list->line.length;

	if (end[strspn(end, " \t")])
		return 0;
	for (int i = row->count - (end[-1] == columns->separator); i < columns->header.count; i++)
		if (role_gives_extent(columns->roles[i]))
			return diag_fail_at(
				list->diag, list->place,
				"the file ends before this row's '%.*s'" HELP
				"fetch it again if it was cut short, or else end the row with a line break",
				WORD_ARG(columns->header.cells[i]));
	return 0;
}

static int describe_row(struct blocklist *list, const struct row *row)
{
	const struct columns *columns = &list->columns;

	if (!columns->header.count) {
		geoip_describe(list, row, columns->address, 1);
		return 0;
	}
	for (int i = 0; i < row->count; i++)
		if (i != columns->address && i != columns->last)
			selector_describe(&list->selector, row_cell(&columns->header, i),
					  row->cells[i]);
	return geolite_describe(list, row);
}

int columns_read_row(struct blocklist *list, char separator)
{
	const struct columns *columns = &list->columns;
	struct entry entry, last;
	struct row row;

	row_split(&row, list->line, separator);
	if (!columns->separator)
		TRY(choose_columns(list, &row, separator));
	TRY(read_cell(list, &row, columns->address, &entry));
	TRY(check_whole(list, &row));
	if (columns->last != NO_COLUMN) {
		TRY(read_cell(list, &row, columns->last, &last));
		entry_extend(&entry, &last);
	}
	TRY(describe_row(list, &row));
	return record_add(
		list, &(struct record){ &columns->header, &row, columns->roles, columns->address },
		&entry);
}
