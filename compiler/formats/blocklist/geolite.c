/* GeoLite2 in CSV. A row of a "Blocks" file gives only the number of its place. The "Locations"
 * file beside it has the country, the region and the city of each number. */
#include "compiler/base/literal.h"
#include "compiler/base/text.h"
#include "compiler/formats/blocklist/blocklist.h"
#include "compiler/formats/decode.h"

#define BLOCKS "Blocks-IPv"
#define LOCATIONS "Locations-en"

struct location {
	uint64_t id;
	struct word line;
};

struct locations {
	struct row header;
	VEC(struct location) sorted;
	int id_column; /* in the blocks */
};

static int by_id(const void *left, const void *right)
{
	const struct location *one = left, *other = right;

	return (one->id > other->id) - (one->id < other->id);
}

static int column_headed(const struct row *header, const char *heading)
{
	for (int i = 0; i < header->count; i++)
		if (word_is(header->cells[i], heading))
			return i;
	return NO_COLUMN;
}

static int locations_parse(struct blocklist *list, const char *name, const char *at)
{
	struct locations *locations = list->locations;
	struct place place = { name, 1 };
	int column;

	row_split(&locations->header, take_line(&at), list->columns.separator);
	column = column_headed(&locations->header, "geoname_id");
	for (struct row row; *at;) {
		struct location location = { .line = word_trim(take_line(&at)) };

		place.line++;
		row_split(&row, location.line, list->columns.separator);
		if (!row.count)
			continue;
		if (!number_parse(row_cell(&row, column), ZERO_IS_DECIMAL, &location.id))
			return diag_fail_at(list->diag, place,
					    "this row has no number under 'geoname_id'" HELP
					    "unpack the file again");
		if (vec_push(&list->scratch, &locations->sorted, location))
			return diag_no_memory(list->diag);
	}
	if (locations->sorted.count)
		qsort(locations->sorted.at, locations->sorted.count, sizeof(struct location),
		      by_id);
	return 0;
}

static int locations_load(struct blocklist *list, struct word key)
{
	const char *blocks = list->place.file, *part = strstr(basename(blocks), BLOCKS);
	AUTO_SOURCE struct source source = { 0 };
	AUTO_TEXT struct text path = { 0 };
	struct source text;

	if (part && part[strlen(BLOCKS)])
		text_printf(&path, "%.*s" LOCATIONS "%s", (int)(part - blocks), blocks,
			    part + strlen(BLOCKS "4"));
	if (!path.at || access(path.at, F_OK))
		return diag_fail_at(
			list->diag, list->place,
			"this file has no '%.*s', and the file of locations is not beside it" HELP
			"keep ...-" BLOCKS "4.csv and ...-" LOCATIONS
			".csv in one folder under those names, or give the MMDB file",
			WORD_ARG(key));
	TRY(source_load(&source, path.at, list->diag));
	text = source;
	TRY(source_decode(&text, &list->scratch, list->diag));
	text.bytes = arena_strndup(&list->scratch, text.bytes, text.size);
	list->locations = arena_new(&list->scratch, struct locations, 1);
	if (!text.bytes || !list->locations)
		return diag_no_memory(list->diag);
	list->locations->id_column = column_headed(&list->columns.header, "geoname_id");
	return locations_parse(list, path.at, text.bytes);
}

int geolite_describe(struct blocklist *list, const struct row *row)
{
	const struct select_condition *unseen =
		list->n_entries ? NULL : selector_unseen_key(&list->selector);
	const struct location *found = NULL;
	const struct locations *locations;
	struct location wanted;
	struct row cells;

	if (unseen && !list->locations &&
	    column_headed(&list->columns.header, "registered_country_geoname_id") != NO_COLUMN) {
		list->is_beyond_excuse = true;
		TRY(locations_load(list, unseen->key));
		list->is_beyond_excuse = false;
	}
	locations = list->locations;
	if (!locations || !row_cell(row, locations->id_column).length)
		return 0;
	if (locations->sorted.count &&
	    number_parse(row_cell(row, locations->id_column), ZERO_IS_DECIMAL, &wanted.id))
		found = bsearch(&wanted, locations->sorted.at, locations->sorted.count,
				sizeof(wanted), by_id);
	if (!found)
		return diag_fail_at(list->diag, list->place,
				    "the file of locations has no place '%.*s'" HELP
				    "take both files from one archive",
				    WORD_ARG(row_cell(row, locations->id_column)));
	row_split(&cells, found->line, list->columns.separator);
	list->selector.description.remark_length = 0;
	for (int i = 0; i < cells.count; i++)
		selector_describe(&list->selector, row_cell(&locations->header, i), cells.cells[i]);
	return 0;
}
