/* A condition: the AND of a rule's matches for one family. Each factor of it restricts one lane of
 * the key to a set of values. */
#pragma once

#include "compiler/lower/derived.h"
#include "compiler/lower/lists.h"

/* Each factor takes at least one dimension. A long list is not merged with others on its lane. */
#define FACTORS_MAX DIMS_MAX

/* The lane holds one of .values, or if .negated any other value up to .top. */
struct factor {
	struct lane lane;
	bool negated; /* only with a .list; short lists are complemented at once */
	u128 top;
	struct values values;
	const struct list *list; /* the long list that .values comes from, or NULL */
};

struct condition {
	struct derivations *derivations;
	struct arena *scratch;
	bool never;
	/* A concatenation: the key must also be in one of its boxes. */
	const struct box_list *tuples;
	unsigned int tuple_words;
	unsigned int count;
	struct factor factors[FACTORS_MAX];
};

/* Starts a condition that is true of every packet. */
void condition_start(struct condition *condition, struct derivations *derivations,
		     struct arena *scratch);
void condition_copy(struct condition *to, const struct condition *from, struct arena *scratch);

/* Returns a lower bound on the stage dimensions left free. Callers must not add more than that. */
unsigned int condition_spare_dims(const struct condition *condition);

/* These return 0 or -ENOMEM. */
int condition_add_factor(struct condition *condition, struct factor factor);
int condition_add_range(struct condition *condition, struct lane lane, u128 lo, u128 hi);

static inline struct lane address_lane(enum family family, enum key_word word)
{
	return (struct lane){ word, family == FAMILY_IPV6 ? 4 : 1 };
}
