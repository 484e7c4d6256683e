/* Collects the resources that statements need from the loader: dynsets and forwarding devices. */
#pragma once

#include "compiler/base/digest.h"
#include "compiler/lower/image_meta.h"

/* Set .image_meta and zero the rest. It allocates from the emitter's arena. */
struct statement_parts {
	struct image_meta *image_meta;
	VEC(struct image_dynset) dynsets;
	VEC(uint8_t) dynset_flags;
	struct digest_map dynset_numbers; /* by identity, from 1 */
	uint32_t most_dynsets, n_wide_dynsets;
	const struct limit **set_limits; /* by set: the limit that a rule gives its elements */
	VEC(struct image_element) elements;
	VEC(struct image_forward) forwards;
	struct digest_map buckets; /* maps each token bucket's identity to its number, from 1 */
	bool logs, has_intervals;
	uint32_t synproxy_flags; /* those of enum image_flag that synproxy sets */
};

struct emitter;

/* Returns the identity by which a reload finds a table's named set or limit. */
u128 object_identity(const struct policy *policy, uint32_t table, const char *name);

/* Call it before anything is added to the tables. Returns 0 or -ENOMEM. */
int dynsets_begin(struct emitter *emitter, const struct policy *policy);
/* Call it after the last dynset is added. */
void dynsets_end(struct emitter *emitter);

/* These find or add a dynset or a device, and set @index. They fail as an engine's build does. */
int dynset_of_set(struct emitter *emitter, const struct policy *policy, const struct set *set,
		  unsigned int key_words, uint32_t *index);
int dynset_of_quota(struct emitter *emitter, const struct quota *quota, uint64_t identity,
		    uint32_t *index);
/* Adds a dynset for each .kept_live set and named quota that has none yet. */
int dynsets_of_kept_sets(struct emitter *emitter, const struct policy *policy);
int forward_of_device(struct emitter *emitter, const char *device, const struct rule *rule,
		      uint32_t *index);
/* Finds or adds a token bucket in the dynset that limits share. Sets .dynset and .credit. */
int dynset_of_bucket(struct emitter *emitter, u128 identity, struct place place,
		     struct statement_params *params);

/* Converts to nanoseconds, capped at centuries so that adding the clock cannot overflow. */
static inline uint64_t timeout_ns_of(uint64_t timeout_ms)
{
	return MIN(timeout_ms, INT64_MAX / NS_PER_MS) * NS_PER_MS;
}

/* Hashes a named set's table, name and key type, so that a later policy can find the set. */
uint64_t set_identity(const struct policy *policy, const struct set *set);
/* The identity of a quota's dynset. One with no name goes by its rule's @counter, and by its
 * @position among that rule's terms. A new "used" makes a new quota. */
uint64_t quota_identity(const struct policy *policy, const struct quota *quota,
			const struct image_counter *counter, uint32_t position);

static inline struct element_key quota_key(const struct quota *quota)
{
	return (struct element_key){ { quota->used >> 32, (uint32_t)quota->used } };
}

/* Whether a dynset can hold the set's type of key and all its elements. */
bool set_fits_dynset(const struct set *set);
/* Whether the set's dynset takes prefixes and ranges. */
bool set_takes_live_intervals(const struct set *set);
/* Encodes an element of @set as a dynset key. Returns false for an interval that it cannot take. */
bool key_encode(const struct set *set, const struct range *parts, struct element_key *key);
/* Encodes element @index of @set, with its timeout. Returns as key_encode() does. */
bool element_encode(const struct set *set, size_t index, struct image_element *element);
/* Advises on a prefix or range that the set's dynset cannot take. */
const char *interval_cure(const struct set *set);
void element_decode(const struct set *set, const struct element_key *key, struct range *parts);
