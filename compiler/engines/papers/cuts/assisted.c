#include "compiler/engines/papers/cuts/assisted.h"

#include "compiler/engines/parts/tuple_space.h"

static int write_tuple_space(struct grower *grower, const struct zone *zone, struct subtree *leaf)
{
	const struct tuple_space_writer writer = { .scans = &grower->scans,
						   .scratch = grower->build->scratch };

	return tuple_space_write(&writer, zone->members, zone->count, leaf);
}

int assisted_forest_plant(struct assisted_forest *forest, struct build *build,
			  const struct boxes *boxes, struct tree_style style,
			  unsigned int small_prefix_bits)
{
	struct grower *grower = &forest->grower;

	style.write_long_leaf = write_tuple_space;
	style.keeps_covered = true;
	forest->small = (struct small_fields){ 0 };
	TRY(grower_init(grower, build, boxes, &style));
	if (boxes->count <= style.binth)
		return grower_plant_labelled(grower, NULL, 0);
	TRY(small_fields_find(&forest->small, build->scratch, boxes, small_prefix_bits));
	for (int label = 0; label < SMALLNESSES; label++) {
		grower->style.context = &forest->small.dims[label];
		TRY(grower_plant_labelled(grower, forest->small.labels, label));
	}
	return 0;
}

int grow_assisted_forest(struct build *build, const struct boxes *boxes, struct tree_style style,
			 unsigned int small_prefix_bits)
{
	struct assisted_forest forest;

	TRY(assisted_forest_plant(&forest, build, boxes, style, small_prefix_bits));
	return grower_finish(&forest.grower);
}
