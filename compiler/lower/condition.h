/* A condition: what a run of matches asks of one family's key, as a set of values per lane. */
#pragma once

#include "compiler/lower/derived.h"
#include "compiler/lower/lists.h"

/* Each takes a dimension at least. A long list stays apart from other factors on its lane. */
#define FACTORS_MAX DIMS_MAX

/* The lane holds one of .values, or if .negated any other value up to .top. */
struct factor {
	struct lane lane;
	bool negated; /* only with a .list: short ones are complemented at once */
	u128 top;
	struct values values;
	const struct list *list; /* the long list that .values is, or NULL */
};

struct condition {
	struct derivations *derivations;
	struct arena *scratch;
	bool never;
	const struct box_list *tuples; /* a concatenation, one of whose boxes must hold too */
	unsigned int tuple_words;
	unsigned int count;
	struct factor factors[FACTORS_MAX];
};

/* Makes it true of every packet. */
void condition_start(struct condition *condition, struct derivations *derivations,
		     struct arena *scratch);
void condition_copy(struct condition *to, const struct condition *from, struct arena *scratch);

/* How many dimensions of a stage it is sure to leave. Its callers never add more than that. */
unsigned int condition_spare_dims(const struct condition *condition);

/* These return 0 or -ENOMEM. */
int condition_add_factor(struct condition *condition, struct factor factor);
int condition_add_range(struct condition *condition, struct lane lane, u128 lo, u128 hi);

static inline struct lane address_lane(enum family family, enum key_word word)
{
	return (struct lane){ word, family == FAMILY_IPV6 ? 4 : 1 };
}
