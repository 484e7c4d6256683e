#include "compiler/engines/papers/fields/cache_pair.h"

int cache_keep_write(struct tables *tables, const struct boxes *boxes, struct cache_node *pair)
{
	pair->n_words = boxes->n_dims;
	for (unsigned int dim = 0; dim < boxes->n_dims; dim++)
		pair->word[dim] = boxes->dims[dim].word;
	TRY(tables_add(tables, sizeof(*pair), NODE_ALIGN, &pair->owner));
	memcpy(tables_at(tables, pair->owner), pair, sizeof(*pair));
	pair->keep = node_at(NODE_CACHE, pair->owner);
	tables->need_cache = true;
	return 0;
}

int cache_find_write(struct tables *tables, struct cache_node *pair, node_ref miss, node_ref *find)
{
	uint32_t offset;

	pair->miss = miss;
	TRY(tables_add_copy(tables, pair, sizeof(*pair), NODE_ALIGN, &offset));
	*find = node_at(NODE_CACHE, offset);
	return 0;
}
