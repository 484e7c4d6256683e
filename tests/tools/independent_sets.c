/* usage: independent_sets RULES
 * Prints how many independent sets the isets engine finds, in all stages together. */
#include <err.h>

#include "compiler/engines/papers/isets.h"
#include "compiler/formats/read.h"
#include "compiler/lower/lower.h"

static int sets_count(const char *path, size_t *count, struct diag *diag)
{
	AUTO_SOURCE struct source source = { 0 };
	AUTO_POLICY struct policy policy = { 0 };
	AUTO_IMAGE_META struct image_meta image_meta = { 0 };
	AUTO_LOWERING struct lowering lowering = { 0 };

	TRY(source_load(&source, path, diag));
	TRY(policy_read(&policy, &source, &(struct read_options){ 0 }, diag));
	TRY(image_meta_fill(&image_meta, &policy, diag));
	TRY(policy_lower(&lowering, &policy, &image_meta, &(struct compile_options){ 0 }, diag));
	for (int family = 0; family < FAMILIES; family++)
		vec_for_each(stage, &lowering.stages[family]) {
			struct independent_sets sets = { 0 };
			struct boxes boxes = { 0 };

			TRY(boxes_of_stage(&boxes, &lowering.arena, &lowering.clauses[family],
					   stage));
			if (boxes.n_dims)
				TRY(independent_sets_find(&sets, &lowering.arena, &boxes));
			*count += sets.count;
		}
	return 0;
}

int main(int argc, char **argv)
{
	struct diag diag = { .text = "give a rule file" };
	size_t count = 0;

	if (argc != 2 || sets_count(argv[1], &count, &diag))
		errx(EXIT_FAILURE, "%s", diag.text);
	printf("%zu\n", count);
	return EXIT_SUCCESS;
}
