/* Sums up samples: a histogram for each verdict and field, and the report that is made of them. */
#include "loader/api/handles.h"
#include "loader/traffic/fields.h"
#include "loader/traffic/heavy_prefixes.h"
#include "maps/statement.h"

#define ROWS_DEFAULT 10
#define SLICES_MAX 60
#define SLICE_MS_MIN 20 /* so that whole milliseconds fill the slices evenly enough */

/* In the order of the report. */
static const enum xdpcls_verdict verdicts[] = { XDPCLS_DROP, XDPCLS_ACCEPT, XDPCLS_ANSWER,
						XDPCLS_REDIRECT, 0 };
#define PARTS ARRAY_SIZE(verdicts)

struct part {
	uint64_t samples;
	struct histogram by[TRAFFIC_FIELDS];
};

struct xdpcls_traffic {
	struct part parts[PARTS];
	uint64_t first_ns, last_ns;
	struct arena report_arena;
};

int xdpcls_traffic_new(struct xdpcls_traffic **traffic, struct xdpcls_diag *diag)
{
	*traffic = calloc(1, sizeof(**traffic));
	if (!*traffic)
		return diag_no_memory(&diag->inner);
	(*traffic)->first_ns = UINT64_MAX;
	return 0;
}

void xdpcls_traffic_free(struct xdpcls_traffic *traffic)
{
	if (!traffic)
		return;
	for (struct part *part = traffic->parts; part < traffic->parts + PARTS; part++)
		for (enum traffic_field field = 0; field < TRAFFIC_FIELDS; field++)
			histogram_free(&part->by[field]);
	arena_free(&traffic->report_arena);
	free(traffic);
}

int xdpcls_traffic_add(struct xdpcls_traffic *traffic, const struct xdpcls_sample *sample,
		       struct xdpcls_diag *diag)
{
	const struct headers headers =
		headers_decode(sample->frame, sample->captured, sample->length);
	/* The cap keeps a file's comments from overflowing the sums. */
	const uint64_t packets = MIN(sample->weight ?: 1, UINT32_MAX);
	struct traffic_keys keys;
	struct part *part = traffic->parts;

	while (verdicts[part - traffic->parts] &&
	       verdicts[part - traffic->parts] != sample->verdict)
		part++;
	part->samples++;
	traffic->first_ns = MIN(traffic->first_ns, sample->time_ns);
	traffic->last_ns = MAX(traffic->last_ns, sample->time_ns);
	traffic_keys_of(&keys, sample, &headers);
	for (enum traffic_field field = 0; field < TRAFFIC_FIELDS; field++)
		if (keys.present >> field & 1 &&
		    histogram_add(&part->by[field], (struct bin){ keys.key[field], packets,
								  packets * headers.length }))
			return diag_no_memory(&diag->inner);
	return 0;
}

/* A row before it is ranked and printed. */
struct keyed_row {
	struct bin bin;
	enum traffic_field field;
	unsigned int prefix_length; /* or 0 */
};

struct keyed_rows {
	struct keyed_row *at;
	size_t count, room;
};

static int busiest_first(const void *left, const void *right)
{
	const struct keyed_row *a = left, *b = right;

	if (a->bin.packets != b->bin.packets)
		return a->bin.packets > b->bin.packets ? -1 : 1;
	if (a->field != b->field)
		return a->field < b->field ? -1 : 1;
	return (a->bin.key > b->bin.key) - (a->bin.key < b->bin.key);
}

static int rows_collect(struct arena *arena, struct keyed_rows *all, const struct part *part,
			enum traffic_field field, bool of_prefixes)
{
	const struct histogram *histogram = &part->by[field];
	struct heavy_prefix found[HEAVY_PREFIXES_MAX];
	int n_found = 0;

	if (of_prefixes)
		n_found = heavy_prefixes_find(histogram, part->by[BY_PROTOCOL].packets, found);
	TRY(n_found);
	for (int i = 0; i < n_found; i++)
		TRY(vec_push(arena, all,
			     (struct keyed_row){ found[i].bin, field, found[i].length }));
	for (size_t i = 0; !of_prefixes && i < histogram->count; i++)
		TRY(vec_push(arena, all, (struct keyed_row){ histogram->bins[i], field }));
	return 0;
}

static void row_fill(struct xdpcls_traffic_row *row, const struct keyed_row *keyed)
{
	size_t length;

	row->count = (struct xdpcls_count){ keyed->bin.packets, keyed->bin.bytes };
	traffic_key_print(row->value, keyed->field, keyed->bin.key);
	length = strlen(row->value);
	if (keyed->prefix_length)
		snprintf(row->value + length, sizeof(row->value) - length, "/%u",
			 keyed->prefix_length);
}

static int table_fill(struct arena *arena, struct xdpcls_traffic_table *table,
		      const struct traffic_table *kind, const struct part *part, size_t most_rows)
{
	const bool of_prefixes = kind->rows == ROWS_PREFIXES;
	AUTO_ARENA struct arena scratch = { 0 };
	struct keyed_rows all = { 0 };
	struct xdpcls_traffic_row *rows;

	*table = (struct xdpcls_traffic_table){ .name = kind->name,
						.title = kind->title,
						.is_whole = kind->rows != ROWS_BUSIEST };
	for (enum traffic_field field = kind->first; field <= kind->last; field++) {
		TRY(rows_collect(&scratch, &all, part, field, of_prefixes));
		table->count.packets += part->by[field].packets;
		table->count.bytes += part->by[field].bytes;
		table->estimated |= part->by[field].estimated;
	}
	table->estimated |= part->samples != part->by[BY_PROTOCOL].packets;
	table->n_values = all.count;
	for (enum traffic_field field = kind->first; !of_prefixes && field <= kind->last; field++)
		if (part->by[field].estimated)
			table->n_values = MAX(table->n_values, HISTOGRAM_EXACT_KEYS);
	if (!all.count)
		return 0;
	if (kind->rows != ROWS_IN_ORDER)
		qsort(all.at, all.count, sizeof(*all.at), busiest_first);
	table->n_rows = table->is_whole ? all.count : MIN(all.count, most_rows);
	table->rows = rows = arena_new(arena, struct xdpcls_traffic_row, table->n_rows);
	for (size_t i = 0; rows && i < table->n_rows; i++)
		row_fill(&rows[i], &all.at[i]);
	return rows ? 0 : -ENOMEM;
}

static void slices_fill(uint64_t *slices, const struct xdpcls_traffic_report *report,
			const struct histogram *by_ms)
{
	const uint64_t first = report->first_ns / NS_PER_MS;
	const uint64_t span = report->last_ns / NS_PER_MS - first + 1;

	for (size_t i = 0; i < by_ms->count; i++)
		slices[(by_ms->bins[i].key - first) * report->n_slices / span] +=
			by_ms->bins[i].packets;
}

static int part_report(struct arena *arena, struct xdpcls_traffic_part *shown, struct part *part,
		       const struct xdpcls_traffic_report *report, size_t most_rows)
{
	struct xdpcls_traffic_table *tables =
		arena_new(arena, struct xdpcls_traffic_table, TRAFFIC_TABLES);
	uint64_t *slices = arena_new(arena, uint64_t, SLICES_MAX);

	if (!tables || !slices)
		return -ENOMEM;
	for (enum traffic_field field = 0; field < TRAFFIC_FIELDS; field++)
		histogram_sort(&part->by[field]);
	for (size_t i = 0; i < TRAFFIC_TABLES; i++)
		TRY(table_fill(arena, &tables[i], &traffic_tables[i], part, most_rows));
	slices_fill(slices, report, &part->by[BY_MILLISECOND]);
	shown->samples = part->samples;
	shown->count =
		(struct xdpcls_count){ part->by[BY_PROTOCOL].packets, part->by[BY_PROTOCOL].bytes };
	shown->tables = tables;
	shown->n_tables = TRAFFIC_TABLES;
	shown->slices = slices;
	return 0;
}

int xdpcls_traffic_report(struct xdpcls_traffic *traffic, size_t most_rows,
			  const struct xdpcls_traffic_report **report, struct xdpcls_diag *diag)
{
	struct arena *arena = &traffic->report_arena;
	struct xdpcls_traffic_report *made;
	struct xdpcls_traffic_part *parts;

	arena_free(arena);
	*report = made = arena_new(arena, struct xdpcls_traffic_report, 1);
	parts = arena_new(arena, struct xdpcls_traffic_part, PARTS);
	if (!made || !parts)
		return diag_no_memory(&diag->inner);
	made->parts = parts;
	made->last_ns = traffic->last_ns;
	made->first_ns = MIN(traffic->first_ns, traffic->last_ns);
	made->n_slices =
		MIN((made->last_ns - made->first_ns) / NS_PER_MS / SLICE_MS_MIN, SLICES_MAX);
	for (size_t i = 0; i < PARTS; i++) {
		struct xdpcls_traffic_part *shown = &parts[made->n_parts];

		if (!traffic->parts[i].samples)
			continue;
		if (part_report(arena, shown, &traffic->parts[i], made, most_rows ?: ROWS_DEFAULT))
			return diag_no_memory(&diag->inner);
		shown->verdict = verdicts[i];
		made->samples += shown->samples;
		made->count.packets += shown->count.packets;
		made->count.bytes += shown->count.bytes;
		made->n_parts++;
	}
	return 0;
}
