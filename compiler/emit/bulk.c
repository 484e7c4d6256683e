#include "compiler/emit/bulk.h"

#define HALVES (1u << 16)

/* Fills a struct auto_list. Each border is held until the next arrives, since equal ones cancel. */
struct list_writer {
	uint32_t *index;
	uint16_t *borders;
	uint64_t held;
};

#define NO_BORDER ((uint64_t)UINT32_MAX + 1)

static inline void border_add(struct list_writer *writer, uint64_t border)
{
	if (border == writer->held) {
		writer->held = NO_BORDER;
		return;
	}
	if (writer->held < NO_BORDER) {
		*writer->borders++ = writer->held % HALVES;
		writer->index[writer->held / HALVES + 1]++;
	}
	writer->held = border;
}

static uint64_t toggled_border(const struct bulk *bulk, size_t index)
{
	if (index == 2 * bulk->toggled.count)
		return UINT64_MAX;
	return index % 2 ? bulk->toggled.at[index / 2].hi + 1 : bulk->toggled.at[index / 2].lo;
}

static void borders_merge(struct list_writer writer, const struct bulk *bulk)
{
	const struct indexed_set *set = &bulk->image->sets.at[bulk->set];
	const uint32_t *ends = bulk->image->set_words.at + set->first_word;
	uint64_t toggle = toggled_border(bulk, 0);
	size_t n_toggled = 0;

	for (size_t i = 0; i <= 2 * set->count; i++) {
		const uint64_t border = i < 2 * set->count ? (uint64_t)ends[i] + i % 2 : NO_BORDER;

		for (; toggle <= border; toggle = toggled_border(bulk, ++n_toggled))
			border_add(&writer, toggle);
		border_add(&writer, border);
	}
	for (size_t half = 0; half < HALVES; half++)
		writer.index[half + 1] += writer.index[half];
}

int bulk_write(struct bulk *bulk, struct tables *tables)
{
	const size_t most = 2 * (bulk->image->sets.at[bulk->set].count + bulk->toggled.count);
	struct auto_forest forest = { LOOKUP_MISS, KEY_SCRATCH, .n_lists = 1 };
	struct auto_list *list = &forest.list[0];
	uint32_t offset;

	if (bulk->node)
		return 0;
	*list = (struct auto_list){ .result = LOOKUP_HIT,
				    .key_offset = KEY_SCRATCH * sizeof(uint32_t) };
	TRY(tables_add(tables, (HALVES + 1) * sizeof(uint32_t), 64, &list->index));
	TRY(tables_add(tables, most * sizeof(uint16_t), 64, &list->borders));
	borders_merge((struct list_writer){ tables_at(tables, list->index),
					    tables_at(tables, list->borders), NO_BORDER },
		      bulk);
	TRY(tables_add_copy(tables, &forest, sizeof(forest), 64, &offset));
	bulk->node = node_at(NODE_AUTO, offset);
	return 0;
}
