/* Additions: the elements of a named set that were added at run time, and that no file declares.
 *
 * A set's additions are kept only with its other elements. A live set has them in its dynset
 * (loader/kernel/refill.h). Any other set has them in the image's text, and .added says which they
 * are. */
#pragma once

#include "compiler/base/digest.h"
#include "compiler/base/text.h"
#include "compiler/model/policy.h"

struct image_meta;
struct image;

/* Elements of one set, each .n_keys consecutive ranges. Starts zeroed. */
struct element_list {
	struct range *at;
	size_t count, room;
};

/* Returns the set with @identity if it takes additions, or NULL. */
struct set *set_of_identity(const struct policy *policy, uint64_t identity);

/* Finds many sets as set_of_identity() finds one. Starts zeroed. */
struct set_finder {
	const struct policy *policy;
	struct arena arena;
	struct digest_map numbers; /* by identity, from 1 */
};

#define AUTO_SET_FINDER CLEANUP(set_finder_free)

/* Returns 0 or -ENOMEM. */
int set_finder_fill(struct set_finder *finder, const struct policy *policy);
struct set *set_finder_get(const struct set_finder *finder, uint64_t identity);
void set_finder_free(struct set_finder *finder);
bool image_flushes(const struct image *image, uint64_t identity);

/* These return 0 or -ENOMEM. */
int element_list_add(struct arena *arena, struct element_list *list, const struct set *set,
		     const struct range *element);
/* Lists the parts of .added that are still in the set, sorted and without overlaps. */
int additions_list(const struct set *set, struct arena *arena, struct element_list *list);
/* Removes such a list from the set's elements. The old array is not modified. */
int additions_remove(struct set *set, struct arena *arena, const struct element_list *list);
/* Fills image_meta.additions, and adds a note for each flushed set. */
int additions_write(struct image_meta *image_meta, const struct policy *policy);
/* Restores each set's .added from @image. */
int additions_restore(struct policy *policy, const struct image *image);

/* Writes "VERB element FAMILY TABLE SET {". */
void element_command_print(struct text *out, const char *verb, const struct policy *policy,
			   const struct set *set);
/* Writes "add element" commands for the @listed elements that the set lacks. They must not overlap.
 * Returns how many the set cannot take. */
size_t additions_print(struct text *out, const struct policy *policy, const struct set *set,
		       const struct element_list *listed);
int additions_apply(struct policy *policy, const struct text *commands, struct diag *diag);
void additions_warn_of_loss(const struct set *set, size_t count, struct diag *diag);

/* Carries the additions in the image @before over to the sets of @policy, as a load would. */
int additions_inherit(struct policy *policy, const struct image *before, struct diag *diag);
