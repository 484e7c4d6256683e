#include "compiler/engines/updates/updater.h"

/* Tables may be this much larger than four times what is in use. */
#define WASTE_ALLOWED_BYTES (1u << 20)

static int side_copy(struct tables *tables, enum side_kind kind, const struct side_entry *entries,
		     size_t count)
{
	struct side_entries *side = &tables->side[kind];

	if (!count)
		return 0;
	TRY(vec_reserve(&tables->arena, &side->list, count));
	memcpy(side->list.at, entries, count * sizeof(*entries));
	side->list.count = count;
	for (size_t i = 0; i < count; i++) {
		const union side_key *key = &entries[i].key;
		const uint32_t id = kind == SIDE_HASH ? key->hash.table : key->lpm.table;

		tables->n_side_tables = MAX(tables->n_side_tables, id & ~TABLE_OF_HIDDEN);
	}
	return 0;
}

int tables_copy_from_image(struct tables *tables, const struct image *image)
{
	uint32_t offset;

	tables->need_cache = image->summary->flags & IMAGE_NEEDS_CACHE;
	TRY(tables_add_copy(tables, image->tables.at, image->tables.count, 1, &offset));
	TRY(side_copy(tables, SIDE_HASH, image->hash_entries.at, image->hash_entries.count));
	return side_copy(tables, SIDE_LPM, image->lpm_entries.at, image->lpm_entries.count);
}

int updater_open(struct updater *updater, const struct engine *engine, struct tables *tables,
		 uint32_t updater_state)
{
	const struct updater_state *read = &updater->updater_state;

	memset(updater, 0, sizeof(*updater));
	if (!engine->updates)
		return updater_stale(updater, "the engine has no incremental updates");
	if (updater_state >= TABLES_START && updater_state + sizeof(*read) <= tables_end(tables))
		memcpy(&updater->updater_state, tables_at(tables, updater_state), sizeof(*read));
	if (read->version != UPDATER_STATE_VERSION || read->n_dims > DIMS_MAX ||
	    read->n_trees > DIMS_MAX)
		return updater_stale(updater, "the tables have no ledger of this version");
	updater->entry = read->entry;
	updater->ops = engine->updates;
	updater->tables = tables;
	updater->updater_state_offset = updater_state;
	updater->shape.n_dims = read->n_dims;
	for (unsigned int dim = 0; dim < read->n_dims; dim++) {
		updater->shape.dims[dim] =
			(struct dim){ read->dims[dim].word, read->dims[dim].max };
		updater->dim_of_word[read->dims[dim].word % KEY_WORDS] = dim;
	}
	return 0;
}

/* Puts box @index into the dimensions of the build. */
static int change_of(struct updater *updater, const struct boxes *boxes, size_t index,
		     struct change *box)
{
	const struct boxes *shape = &updater->shape;

	box->result = boxes->results[index];
	if (box->result >= RESULT_MISS)
		return -EINVAL;
	for (unsigned int dim = 0; dim < shape->n_dims; dim++)
		box->spans[dim] = (struct span){ 0, shape->dims[dim].max };
	for (unsigned int theirs = 0; theirs < boxes->n_dims; theirs++) {
		const struct dim *dim = &boxes->dims[theirs];
		const struct span span = box_at(boxes, index)[theirs];
		const unsigned int ours = updater->dim_of_word[dim->word % KEY_WORDS];
		const bool known = ours < shape->n_dims && shape->dims[ours].word == dim->word;

		if (span.lo > MIN(span.hi, dim->max))
			return -EINVAL;
		if (known && dim->max > shape->dims[ours].max)
			return updater_stale(updater, "a field has gained values");
		if (span_is_wildcard(span, dim))
			continue;
		if (!known)
			return updater_stale(updater, "the rule tests a field that no other did");
		box->spans[ours] = (struct span){ span.lo, MIN(span.hi, shape->dims[ours].max) };
	}
	return 0;
}

int updater_insert(struct updater *updater, const struct boxes *boxes, size_t index)
{
	struct updater_state *updater_state = &updater->updater_state;
	struct change box;

	TRY(change_of(updater, boxes, index, &box));
	if (updater_state->wasted_bytes > updater_state->bytes / 4 * 3 + WASTE_ALLOWED_BYTES / 4)
		return updater_stale(updater, "most of the tables is no longer in use");
	if (updater->tables->n_side_tables >= TABLE_OF_HIDDEN / 2)
		return updater_stale(updater, "the ids of hash tables are used up");
	TRY(updater->ops->insert(updater, &box));
	updater_state->n_boxes++;
	return 0;
}

int updater_remove(struct updater *updater, const struct boxes *boxes, size_t index)
{
	struct change box;

	TRY(change_of(updater, boxes, index, &box));
	TRY(updater->ops->remove(updater, &box));
	updater->updater_state.n_boxes--;
	return 0;
}
