/* GeoIP tables that have no header, so that a row's shape must say what its cells are.
 *
 *   "192.0.2.0","192.0.2.255","3221225984","3221226239","NL","Netherlands"   GeoLite Legacy
 *   192.0.2.0,192.0.2.255,Netherlands                                        the same, cut down
 *   192.0.2.0,192.0.2.255,EU,NL,Utrecht,Zeist                                DB-IP
 *   192.0.2.0,192.0.2.255,64496,Example                                      DB-IP, iptoasn
 *   "3221225984","3221226239","NL","Netherlands","Utrecht","Zeist"           IP2Location, Tor
 *   192.0.2.0/24,NL,NL-UT,Zeist,                                             RFC 8805 */
#include "compiler/base/literal.h"
#include "compiler/formats/blocklist/blocklist.h"

/* This many ranges in rising order are no log of connections. */
#define TELLING_ROWS 5
#define IPV4_MAPPED ((u128)0xffff << 32)

static bool decimal_parse(struct word cell, u128 *number)
{
	*number = 0;
	cell = plain_number(cell);
	for (size_t i = 0; i < cell.length; i++) {
		const unsigned int digit = cell.at[i] - '0';

		if (digit > 9 || *number > ~(u128)0 / 10 || *number * 10 + digit < digit)
			return false;
		*number = *number * 10 + digit;
	}
	return cell.length;
}

static bool is_number(struct word cell)
{
	u128 number;

	return decimal_parse(cell, &number);
}

static bool is_code(struct word cell)
{
	return cell.length == 2 && ascii_is_letter(cell.at[0]) && ascii_is_letter(cell.at[1]);
}

static bool is_code_or_unknown(struct word cell)
{
	return is_code(cell) || word_is(cell, "-") || word_is(cell, "??") || word_is(cell, "none");
}

/* A table for IPv6 has the IPv4 addresses too, mapped. */
static bool numbers_parse(const struct row *row, struct entry *entry)
{
	struct range range;

	if (!decimal_parse(row_cell(row, 0), &range.lo) ||
	    !decimal_parse(row_cell(row, 1), &range.hi))
		return false;
	if (range.lo >> 32 == IPV4_MAPPED >> 32 && range.hi >> 32 == IPV4_MAPPED >> 32)
		range = (struct range){ range.lo - IPV4_MAPPED, range.hi - IPV4_MAPPED };
	*entry = (struct entry){ range, row->cells[0], .ipv6 = range.hi > UINT32_MAX,
				 .is_span = true,
				 .fault = range.lo > range.hi ? ENTRY_BACKWARDS : ENTRY_SOUND };
	return true;
}

static bool addresses_parse(const struct row *row, struct entry *entry)
{
	struct entry last;

	if (!entry_parse(row_cell(row, 0), entry) || !entry_parse(row_cell(row, 1), &last) ||
	    entry->has_length || entry->is_span || last.has_length || last.is_span)
		return false;
	entry_extend(entry, &last);
	return true;
}

/* Two addresses could also be the ends of a connection. They are a range if they bound whole /24s,
 * or if the rows rise. */
static bool ranges_follow(const char *at, char separator)
{
	u128 previous = 0;

	for (int i = 0; i < TELLING_ROWS; i++) {
		struct entry entry;
		struct row row;

		row_split(&row, word_trim(take_line(&at)), separator);
		if (row.count < 3 || !addresses_parse(&row, &entry) || entry.fault ||
		    (i && entry.range.lo <= previous))
			return false;
		if (!(uint8_t)entry.range.lo && (uint8_t)entry.range.hi == UINT8_MAX &&
		    entry.range.hi != UINT32_MAX) /* that may be a netmask */
			return true;
		previous = entry.range.hi;
	}
	return true;
}

/* A spreadsheet pads a title with separators too. */
static bool names_columns(struct word header, char separator)
{
	return word_has(header, separator) &&
	       heading_senses(header) &
		       ~(HEADING_OTHER | HEADING_FILLER | HEADING_LABEL | HEADING_NETWORKS);
}

static char separator_of(struct word line, struct word header)
{
	for (const char *separator = SEPARATORS; *separator; separator++) {
		struct entry entry;
		struct row row;

		if (!word_has(line, *separator))
			continue;
		row_split(&row, line, *separator);
		if (numbers_parse(&row, &entry) &&
		    (entry.range.hi >> 8 > entry.range.lo >> 8 || entry.range.lo >> 24) &&
		    (is_code_or_unknown(row_cell(&row, 2)) || is_code(row_cell(&row, 3))))
			return *separator;
		if (!names_columns(header, *separator) && ranges_follow(line.at, *separator))
			return *separator;
	}
	return 0;
}

bool geoip_recognise(const struct blocklist *list, struct word line)
{
	if (list->geoip_separator)
		return true;
	return !list->n_entries && separator_of(line, list->header) && !line_has_named_form(line);
}

static bool is_continent(struct word cell)
{
	return is_code(cell) && memmem("AF AN AS EU NA OC SA ZZ", 23, cell.at, 2);
}

/* The keys of the cells from @column on. */
static const char *const *keys_of(const struct row *row, int column)
{
	static const char *const geofeed[] = { "country", "region", "city", NULL };
	static const char *const by_continent[] = { "continent", "country", "region", "city",
						    NULL };
	static const char *const by_code[] = { "country", "remark", "region", "city", NULL };
	static const char *const by_name[] = { "country", NULL };
	static const char *const by_asn[] = { "asn", NULL };
	static const char *const by_asn_and_code[] = { "asn", "country", NULL };
	static const char *const by_type[] = {
		"type", "country", "remark", "region", "city", NULL
	};
	static const char *const none[] = { NULL };
	const struct word first = row_cell(row, column), second = row_cell(row, column + 1);

	if (column == 1)
		return is_code(first) ? geofeed : none;
	if (is_continent(first) && is_code(second))
		return by_continent;
	if (is_code_or_unknown(first))
		return by_code;
	if (is_number(first))
		return is_code_or_unknown(second) ? by_asn_and_code : by_asn;
	if (is_code(second))
		return by_type;
	return row->count == column + 1 ? by_name : none;
}

void geoip_describe(struct blocklist *list, const struct row *row, int address, int n_address)
{
	const char *const *keys = keys_of(row, address ? 0 : n_address);

	for (int i = 0; i < row->count; i++) {
		char number[8];

		if (i >= address && i < address + n_address)
			continue;
		if (!address && *keys) {
			selector_describe(&list->selector, word_of(*keys++), row->cells[i]);
			continue;
		}
		snprintf(number, sizeof(number), "%d", i + 1);
		selector_describe(&list->selector, word_of(number), row->cells[i]);
	}
}

int geoip_read(struct blocklist *list, const char **at __attribute__((unused)))
{
	struct entry entry;
	struct row row;

	list->geoip_separator = list->geoip_separator ?: separator_of(list->line, word_of(""));
	row_split(&row, list->line, list->geoip_separator);
	if (row.count < 3 || !(addresses_parse(&row, &entry) || numbers_parse(&row, &entry)))
		return diag_fail_at(
			list->diag, list->place,
			"expected a first address, a last one and more cells, found '%.*s'" HELP
			"correct the row, or fetch the file again if it was cut short",
			WORD_ARG(list->line));
	/* GeoLite Legacy repeats both ends as numbers. */
	geoip_describe(list, &row, 0,
		       row.count > 4 && is_number(row.cells[2]) && is_number(row.cells[3]) ? 4 : 2);
	return blocklist_add(list, &entry);
}
