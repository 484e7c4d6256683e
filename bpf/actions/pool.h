/* Changes the map and the queue of a dynset, whether it has its own or is in a pool
 * (maps/pool.h). */
#pragma once

#include "bpf/target/statements.h"

/* Returns the pool of the dynset in @slot, or NULL if it is in none. */
INLINE struct pool *pool_of(const struct generation *gen, __u32 slot)
{
	return slot_member(slot) ? pool_at(gen, slot_map(slot)) : NULL;
}

INLINE struct pool_member *member_of(struct pool *pool, __u32 slot)
{
	__u64 number = slot >> SLOT_MEMBER_SHIFT;

	opaque(number);
	return &pool->member[number % POOL_MEMBERS];
}

/* From here on, @pool is pool_of() the slot. */

/* Returns as dynset_insert() does. A member's @key has its number already. */
INLINE int slot_insert(struct pool *pool, __u32 slot, dynset_ref dynset,
		       const struct element_key *key, const struct element *element)
{
	struct pool_member *member;
	__u32 most;
	int status;

	if (!pool)
		return dynset_insert(dynset, key, element);
	member = member_of(pool, slot);
	most = member->size;
	if (pool->count >= POOL_ELEMENTS / 2 && most > pool->share)
		most = pool->share;
	if (!pool_take_room(pool, member, most))
		return -E2BIG;
	status = dynset_insert(dynset, key, element);
	if (status)
		pool_give_room(pool, member);
	return status;
}

INLINE bool slot_remove(struct pool *pool, __u32 slot, dynset_ref dynset,
			const struct element_key *key)
{
	if (!dynset_remove(dynset, key))
		return false;
	if (pool)
		pool_give_room(pool, member_of(pool, slot));
	return true;
}

/* Returns the key of the queue's entry at the position that @scratch has. */
INLINE const struct element_key *position_key(struct dynset_scratch *scratch, __u32 slot)
{
	scratch->position.word[POOL_WORD_IS_QUEUED] = 1;
	scratch->position.word[POOL_WORD_MEMBER] = slot_member(slot);
	return &scratch->position;
}

INLINE bool pool_try_push(struct pool *pool, __u32 slot, dynset_ref dynset,
			  struct dynset_scratch *scratch)
{
	__u32 *position = &scratch->position.word[POOL_WORD_POSITION];

	*position = __sync_fetch_and_add(&member_of(pool, slot)->tail, 1);
	return !dynset_insert(dynset, position_key(scratch, slot), &scratch->entry) &&
	       (!pool_has_passed(member_of(pool, slot), *position) ||
		!dynset_remove(dynset, &scratch->position));
}

/* Pushes the entry in @scratch. Returns false if the dynset has a queue, and it took nothing. */
INLINE bool slot_push(const struct generation *gen, const struct dynset_binding *place,
		      struct pool *pool, __u32 slot, dynset_ref dynset,
		      struct dynset_scratch *scratch)
{
	if (!pool) {
		queue_ref queue = queue_at(gen, place);

		return !queue || queue_push(queue, &scratch->entry);
	}
	/* Two tries, spelt out because clang 19 will not unroll them. */
	if (pool_try_push(pool, slot, dynset, scratch))
		return true;
	return pool_try_push(pool, slot, dynset, scratch);
}

/* Pops an entry into @scratch. */
INLINE bool slot_pop(const struct generation *gen, const struct dynset_binding *place,
		     struct pool *pool, __u32 slot, dynset_ref dynset,
		     struct dynset_scratch *scratch)
{
	const struct element *value;

	if (!pool) {
		queue_ref queue = queue_at(gen, place);

		return queue && queue_pop(queue, &scratch->entry);
	}
	if (!pool_take_head(member_of(pool, slot), &scratch->position.word[POOL_WORD_POSITION]))
		return false;
	value = dynset_find(dynset, position_key(scratch, slot));
	if (!value)
		return false;
	__builtin_memcpy(&scratch->entry, value, sizeof(*value));
	scratch->entry.key.word[POOL_WORD_POSITION] = 0;
	scratch->entry.key.word[POOL_WORD_IS_QUEUED] = 0;
	scratch->entry.key.word[POOL_WORD_MEMBER] = slot_member(slot);
	return dynset_remove(dynset, &scratch->position);
}
