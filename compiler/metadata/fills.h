/* Fills: lists that replaced the declared elements of running sets.
 *
 * The list is in the image's text, as if the rule file declared it. Notes say which sets were
 * filled, so that the next policy can inherit their lists. */
#pragma once

#include "compiler/metadata/additions.h"

/* Returns 0 or -ENOMEM. */
int fills_write(struct image_meta *image_meta, const struct policy *policy);
/* Restores each set's .fill from @image. */
void fills_restore(struct policy *policy, const struct image *image);
/* Returns the id of the set's fill, or 0. */
uint64_t image_fill_id(const struct image *image, uint64_t identity);
/* Whether @image has a fill that @other lacks. @other may be NULL. */
bool image_has_own_fills(const struct image *image, const struct image *other);

/* Empties @set, and lists the additions that it had. Returns 0 or -ENOMEM. */
int fill_begin(struct policy *policy, struct set *set, struct element_list *added);
/* Puts those additions back, once the set has its new elements. */
int fill_end(struct policy *policy, struct set *set, const struct element_list *added,
	     struct diag *diag);

enum inheritance {
	INHERIT_AT_LOAD,     /* a set takes the list if it declares no element */
	INHERIT_NOTHING,     /* only the warnings are given */
	INHERIT_AT_ROLLBACK, /* a set takes any list but the one that it has */
};

/* Gives the sets of @policy the lists of @running, and warns of each that is lost. Returns how many
 * sets took one. */
int fills_inherit(struct policy *policy, const struct policy *running, enum inheritance how,
		  struct diag *diag);
