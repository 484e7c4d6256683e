/* Updates the tables of a built engine in place, one box at a time.
 *
 * An engine supports this if it has .updates. Its build then sets build.updater_state, the offset
 * of a record in the tables that holds all that an updater needs. Keep that offset with the stage.
 *
 *   tables_copy_from_image(&tables, image);                       a copy of a saved image's tables
 *   updater_open(&updater, engine, &tables, updater_state);
 *   updater_make_room(&updater, 7, 1);                    results from 7 on rise by one
 *   updater_insert(&updater, &boxes, i);                  each box of the new rule, with result 7
 *   worst_steps = updater_finish(&updater);
 *
 * A walk from updater.entry is correct after every call. The caller then stores .entry in the
 * stage's OP_MATCH, moves its action words to the new results, and checks the steps against
 * STEPS_MAX. It publishes the tables' bytes and hash entries, and nothing else of them, as a new
 * generation. The changes are not safe for a concurrent reader. The state's offset never changes.
 *
 * A box's result is its priority: the lowest wins. Any result below RESULT_MISS is valid, so there
 * are two ways to put a rule between two others. updater_make_room() keeps results dense, at the
 * cost of one pass over the tables. Or updater_renumber() spreads them out, so that many rules fit
 * in the gaps before the next pass. A removed rule may simply leave a gap.
 *
 * Stages with equal boxes share one build, even across families, so a change affects them all. A
 * flow cache in front of the entry is not updated.
 *
 * Errors:
 *   -ESTALE          only a fresh build can help. Nothing has changed, and .why_stale says why.
 *   -ENOENT          there is no such box to remove. Nothing has changed.
 *   -EINVAL          a span runs backwards or a result is out of range. Nothing has changed.
 *   -ENOMEM, -E2BIG  as for tables_add(). The tables are half changed, and must be thrown away. */
#pragma once

#include "compiler/engines/updates/updater_state.h"
#include "compiler/image/image.h"

#define RECENT_TUPLES 4096u

/* Holds no resources. Only one updater may be open on a stage's tables at a time. */
struct updater {
	node_ref entry; /* any call may change it */
	const char *why_stale;

	/* The rest is for the engines. */
	const struct update_ops *ops;
	struct tables *tables;
	uint32_t updater_state_offset;
	struct updater_state updater_state;
	struct boxes shape; /* the dimensions, and no box */
	uint8_t dim_of_word[KEY_WORDS];
	struct recent_tuple {
		uint32_t space;
		node_ref probe;
	} recent[RECENT_TUPLES];
};

/* Fills empty @tables with a copy of those of @image. */
int tables_copy_from_image(struct tables *tables, const struct image *image);

/* Takes constant time. It is -ESTALE if @engine has no updates or @updater_state is 0. */
int updater_open(struct updater *updater, const struct engine *engine, struct tables *tables,
		 uint32_t updater_state);

/* These take box @index of @boxes and its result; the other boxes do not matter. Dimensions are
 * matched by their key words, and one that @boxes lacks is a wildcard. They return -ESTALE if the
 * box tests a word that the build did not have, or whose maximum has grown. Duplicate boxes may be
 * inserted, and are then removed one at a time. */
int updater_insert(struct updater *updater, const struct boxes *boxes, size_t index);
int updater_remove(struct updater *updater, const struct boxes *boxes, size_t index);

/* Maps every result to a new value, in one pass over the tables. @renumber must be monotonic and
 * stay below RESULT_MISS. It is also called for removed results. */
typedef uint32_t renumbering(uint32_t result, const void *context);
int updater_renumber(struct updater *updater, renumbering *renumber, const void *context);

/* Adds @count to every result from @first on. A negative @count closes a gap that ends there.
 * The caller keeps the highest result below RESULT_MISS. */
int updater_make_room(struct updater *updater, uint32_t first, int32_t count);

/* Writes the updater's state back. Call it before the tables are saved or opened again. Returns the
 * new build.worst_steps, which takes one pass over the nodes. The updater stays usable. */
uint64_t updater_finish(struct updater *updater);

/* For the engines. */

static inline int updater_stale(struct updater *updater, const char *why)
{
	updater->why_stale = why;
	return -ESTALE;
}

static inline void *updater_node(const struct updater *updater, node_ref node)
{
	return tables_at(updater->tables, node_offset(node));
}

static inline bool updater_wrote(const struct updater *updater, uint32_t offset)
{
	return offset > updater->updater_state_offset;
}

static inline struct span change_span(const struct updater *updater, const struct change *box,
				      unsigned int word)
{
	return box->spans[updater->dim_of_word[word % KEY_WORDS]];
}
