/* The parts of an image that effects need the loader to make or bind: stores and devices. */
#pragma once

#include "compiler/base/digest.h"
#include "compiler/lower/image_meta.h"

/* Starts zeroed, but for .image_meta. Its memory is the emitter's. */
struct statement_parts {
	struct image_meta *image_meta;
	VEC(struct image_dynset) dynsets;
	uint8_t dynset_flags[DYNSETS_MAX];
	VEC(struct image_element) elements;
	VEC(struct image_forward) forwards;
	struct digest_map buckets; /* the identities seen, each with its number from 1 */
	bool logs;
};

struct emitter;

/* What a reload knows a table's named set or limit by. */
u128 object_identity(const struct policy *policy, uint32_t table, const char *name);

/* These find or add a part and give its index. They fail as an engine's build does. */
int dynset_of_set(struct emitter *emitter, const struct policy *policy, const struct set *set,
		  unsigned int key_words, uint32_t *index);
/* Gives a store to each set that is kept live and has none yet. */
int dynsets_of_kept_sets(struct emitter *emitter, const struct policy *policy);
int forward_of_device(struct emitter *emitter, const char *device, const struct rule *rule,
		      uint32_t *index);
/* The same for the store of limits. Sets .dynset and .credit. */
int dynset_of_bucket(struct emitter *emitter, u128 identity, struct place place,
		     struct statement_params *params);

/* A timeout of centuries is as good as a longer one, and cannot wrap the clock. */
static inline uint64_t timeout_ns_of(uint64_t timeout_ms)
{
	return MIN(timeout_ms, INT64_MAX / NS_PER_MS) * NS_PER_MS;
}

/* Stands for a named set's table, name and key, so that a later policy can find it. */
uint64_t set_identity(const struct policy *policy, const struct set *set);
/* Whether a store can hold the set's kind of key, and each of its elements. */
bool set_fits_dynset(const struct set *set);
/* The key of an element of @set. Returns false if it is an interval. */
bool key_encode(const struct set *set, const struct range *parts, struct element_key *key);
/* Element @index of @set as its store holds it. Returns false if it is an interval. */
bool element_encode(const struct set *set, size_t index, struct image_element *element);
void element_decode(const struct set *set, const struct element_key *key, struct range *parts);
