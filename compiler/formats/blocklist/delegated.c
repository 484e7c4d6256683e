/* The "delegated" files of the regional registries, plain or extended.
 *
 *   2|ripencc|20240101|2|19830705|20240101|+0100        the version, and how many records follow
 *   ripencc|*|ipv4|*|1|summary
 *   ripencc|NL|ipv4|192.0.2.0|256|20100101|allocated    a count of addresses
 *   ripencc|NL|ipv6|2001:db8::|32|20100101|allocated    a prefix length */
#include "compiler/base/literal.h"
#include "compiler/formats/blocklist/blocklist.h"

enum {
	REGISTRY,
	COUNTRY,
	TYPE,
	START,
	SIZE,
	DATE,
	STATUS,
	HOLDER,
	COLUMNS
};
enum {
	VERSION_REGISTRY = 1,
	VERSION_RECORDS = 3
};

static bool is_registry(struct word name)
{
	return word_is(name, "afrinic") || word_is(name, "apnic") || word_is(name, "arin") ||
	       word_is(name, "iana") || word_is(name, "lacnic") || word_is(name, "nro") ||
	       word_is(name, "ripencc");
}

static bool is_version(const struct row *row)
{
	const struct word version = row_cell(row, 0);

	return version.length && version.length <= strlen("2.3") && ascii_is_digit(*version.at) &&
	       is_registry(row_cell(row, VERSION_REGISTRY));
}

bool delegated_recognise(const struct blocklist *list, struct word line)
{
	struct row row;

	if (!word_has(line, '|'))
		return false;
	row_split(&row, line, '|');
	return (list->delegated.n_records && *line.at != '#' && *line.at != '|') ||
	       is_version(&row) || is_registry(row.cells[REGISTRY]);
}

static int read_record(struct blocklist *list, const struct row *row)
{
	static const char *const keys[COLUMNS] = {
		[REGISTRY] = "registry", [COUNTRY] = "country", [DATE] = "date",
		[STATUS] = "status",	 [HOLDER] = "holder",
	};
	const bool ipv6 = word_is(row->cells[TYPE], "ipv6");
	const enum column_role roles[] = { [SIZE] = ipv6 ? ROLE_LENGTH : ROLE_COUNT };
	const struct row headings = { { [SIZE] = word_of("value") }, SIZE + 1 };
	struct entry entry;

	for (int i = 0; i < COLUMNS; i++)
		if (keys[i])
			selector_describe(&list->selector, word_of(keys[i]), row_cell(row, i));
	selector_mark(&list->selector, word_of("type"), row->cells[TYPE]);
	if (!entry_parse(row->cells[START], &entry) || entry.ipv6 != ipv6 || entry.has_length ||
	    entry.is_span)
		return blocklist_refuse_entry(list, row->cells[START]);
	TRY(record_apply(list, &(struct record){ &headings, row, roles, START }, SIZE, &entry));
	return blocklist_add(list, &entry);
}

int delegated_read(struct blocklist *list, const char **at __attribute__((unused)))
{
	struct word type;
	struct row row;
	uint64_t count;

	row_split(&row, list->line, '|');
	type = row_cell(&row, TYPE);
	if (is_version(&row)) {
		if (number_parse(row_cell(&row, VERSION_RECORDS), ZERO_IS_DECIMAL, &count))
			list->delegated.n_announced += count;
		return 0;
	}
	if (word_is(row_cell(&row, START), "*"))
		return 0;
	list->delegated.n_records++;
	if (row.count <= STATUS ||
	    !(word_is(type, "asn") || word_is(type, "ipv4") || word_is(type, "ipv6")))
		return diag_fail_at(
			list->diag, list->place,
			"this is not a whole record of a registry" HELP
			"write registry|country|ipv4|address|count|date|status, or fetch the file again if it was cut short");
	return word_is(type, "asn") ? 0 : read_record(list, &row);
}

void delegated_conclude(const struct blocklist *list)
{
	if (list->delegated.n_records < list->delegated.n_announced)
		diag_warn(list->diag, &(struct place){ list->place.file, 1 },
			  "the file announces %zu records and has %zu, so it may be cut short" HELP
			  "fetch it again",
			  list->delegated.n_announced, list->delegated.n_records);
}
