/* Additions: the elements of a named set that were added at run time, and that no file declares.
 *
 * A set's additions are kept with its other elements, and nowhere else. A live set has them in its
 * store (loader/kernel/refill.h). Any other set has them in its text, and .added says which they
 * are. */
#pragma once

#include "compiler/base/text.h"
#include "compiler/model/policy.h"

struct image_meta;
struct image;

/* Elements of one set, each .n_keys ranges in a row. Starts zeroed. */
struct element_list {
	struct range *at;
	size_t count, room;
};

/* The set of @policy with that identity, if it takes additions. */
struct set *set_of_identity(const struct policy *policy, uint64_t identity);
bool image_flushes(const struct image *image, uint64_t identity);

/* These return 0 or -ENOMEM. */
int element_list_add(struct arena *arena, struct element_list *list, const struct set *set,
		     const struct range *element);
/* What later deletions have left of .added, in order and without overlaps. */
int additions_list(const struct set *set, struct arena *arena, struct element_list *list);
/* Takes such a list out of the set's elements, whose old storage it leaves as it is. */
int additions_remove(struct set *set, struct arena *arena, const struct element_list *list);
/* Fills the catalog's additions, and notes which sets are flushed. */
int additions_write(struct image_meta *image_meta, const struct policy *policy);
/* Gives each set the .added that @image has for it. */
int additions_restore(struct policy *policy, const struct image *image);

/* Writes "VERB element FAMILY TABLE SET {". */
void element_command_print(struct text *out, const char *verb, const struct policy *policy,
			   const struct set *set);
/* Writes commands that add the @listed elements, which do not overlap, unless the set has them.
 * Returns how many of them it cannot take. */
size_t additions_print(struct text *out, const struct policy *policy, const struct set *set,
		       const struct element_list *listed);
int additions_apply(struct policy *policy, const struct text *commands, struct diag *diag);
void additions_warn_of_loss(const struct set *set, size_t count, struct diag *diag);

/* Makes the sets of @policy what a load over @before would, as far as that image shows. */
int additions_inherit(struct policy *policy, const struct image *before, struct diag *diag);
