/* The catalog: the parts of an image that describe the policy, and the numbering of counters.
 *
 * A rule's counters follow one another from image_rule.counter: one for each early counter, in
 * order, then one for the packets that pass the whole rule. */
#pragma once

#include "compiler/base/text.h"
#include "compiler/image/image.h"
#include "compiler/model/policy.h"

/* Starts zeroed. */
struct image_meta {
	struct arena arena;
	struct text text, strings;
	struct image_rule *rules;
	VEC(struct slice) bodies; /* in .text, of each rule there in turn */
	VEC(struct image_counter) counters;
	VEC(struct image_note) notes;
	VEC(struct image_addition) additions;
	uint32_t *policy_counters; /* by chain */
	uint32_t first_named_counter;
};

#define AUTO_IMAGE_META CLEANUP(image_meta_free)

int image_meta_fill(struct image_meta *image_meta, const struct policy *policy, struct diag *diag);
void image_meta_free(struct image_meta *image_meta);

/* Returns the string's offset. Without memory it sets .strings.failed. */
uint32_t image_meta_add_string(struct image_meta *image_meta, const char *string);

/* An early counter is one before a term that may be false: it sees more than the whole rule. */
bool counter_is_early(const struct policy *policy, const struct rule *rule,
		      const struct term *term);
