/* A pool: one hash map that many small dynsets share. A map of its own would cost each of them
 * megabytes before its first element.
 *
 * A dynset in a pool is a member. Its keys end with its number. Its queue (maps/statement.h) is in
 * the same map, with one entry for each position from .head to .tail. Packets and commands both
 * change the counts and positions, with atomic operations.
 *
 * Each member has its own size. Packets can always fill it to the pool's .share. Beyond that they
 * add to it only while the pool is less than half full, so no flood takes another's share. */
#pragma once

#include "maps/statement.h"

/* A policy with more dynsets than this uses pools. Their own maps would take about as much
 * memory. */
#define UNPOOLED_DYNSETS_MAX 32u

#define POOL_MEMBERS 32768u
#define POOL_ELEMENTS (1u << 21)
#define POOL_ENTRIES (2 * POOL_ELEMENTS) /* an element may also have an entry in a queue */

/* The words of a key that follow the member's own. */
enum {
	POOL_KEY_WORDS = 9,
	POOL_WORD_POSITION = POOL_KEY_WORDS,
	POOL_WORD_IS_QUEUED,
	POOL_WORD_MEMBER
};
_Static_assert(POOL_WORD_MEMBER < ELEMENT_KEY_WORDS, "a key has room for them");
_Static_assert((1 + POOL_KEY_WORDS) * sizeof(__u32) == sizeof(struct element),
	       "a value holds a queue_entry with a member's key");

struct pool_member {
	__u64 full_until_ns; /* when its rest ends */
	__u32 size;	     /* 0: the member is free */
	__u32 count;	     /* rises before an insertion, and falls after a removal */
	__u32 head, tail;
	__u64 pad;
};

struct pool {
	__u32 count; /* of all members */
	__u32 share;
	__u32 last;   /* no later member is in use */
	__u32 cursor; /* the member that packets tidy next */
	__u64 pad[6];
	struct pool_member member[POOL_MEMBERS]; /* the first is never used */
};

/* The slot of a member has the pool's slot in its low half, and its number in its high half. */
#define SLOT_MEMBER_SHIFT 16

static inline __u32 slot_of_member(__u32 map_slot, __u32 member)
{
	return member << SLOT_MEMBER_SHIFT | map_slot;
}

static inline __u32 slot_map(__u32 slot)
{
	return slot & ((1u << SLOT_MEMBER_SHIFT) - 1);
}

/* Returns 0 for a dynset that has a map of its own. */
static inline __u32 slot_member(__u32 slot)
{
	return (slot >> SLOT_MEMBER_SHIFT) % POOL_MEMBERS;
}

static inline void pool_give_room(struct pool *pool, struct pool_member *member)
{
	__sync_fetch_and_add(&member->count, -1);
	__sync_fetch_and_add(&pool->count, -1);
}

/* Counts one more element, and returns 1, if the member then has no more than @most. */
static inline int pool_take_room(struct pool *pool, struct pool_member *member, __u32 most)
{
	if (*(volatile __u32 *)&member->count >= most)
		return 0;
	__sync_fetch_and_add(&pool->count, 1);
	if (__sync_fetch_and_add(&member->count, 1) < most)
		return 1;
	pool_give_room(pool, member);
	return 0;
}

/* A push takes a position and then fills it. Returns 1 if a pop has passed @position meanwhile. It
 * may have found nothing, so the push removes its entry and, if that succeeds, starts again. */
static inline int pool_has_passed(struct pool_member *member, __u32 position)
{
	return (__s32)(__sync_val_compare_and_swap(&member->head, position, position) - position) >
	       0;
}

/* Takes the first position of the queue. Returns 0 if there is none, or if another pop was
 * faster. */
static inline int pool_take_head(struct pool_member *member, __u32 *position)
{
	const __u32 head = *(volatile __u32 *)&member->head;

	*position = head;
	return head != *(volatile __u32 *)&member->tail &&
	       __sync_val_compare_and_swap(&member->head, head, head + 1) == head;
}
