/* The loader's side of pools (maps/pool.h). A pool's hash map takes a slot of MAP_DYNSETS, and its
 * struct pool the same slot of MAP_POOLS. */
#pragma once

#include "compiler/base/vec.h"
#include "maps/pool.h"

struct dynset_entry {
	struct element_key key;
	struct element element;
};

/* An open pool. It is scanned as a whole, so one scan serves all members until they are written. */
struct open_pool {
	int fd; /* of the hash map */
	struct pool *shared;
	uint32_t passed; /* pool_join() has tried the members up to here */
	struct arena arena;
	VEC(struct scanned {
		struct dynset_entry entry;
		uint32_t next;
	}) scanned;
	uint32_t first[POOL_MEMBERS]; /* a list in .scanned; it counts from 1, and 0 ends it */
	bool is_scanned[POOL_MEMBERS];
};

/* The pools that one command has opened, by slot. Starts zeroed. */
struct pools {
	struct open_pool *at[DYNSET_SLOTS];
};

/* Takes @hash_fd, unless it fails. */
int pool_open(struct open_pool **pool, int hash_fd, int shared_fd);
void pool_close(struct open_pool **pool);
void pools_close(struct pools *pools);

/* Takes a free member for a dynset of @size. Returns its number, or 0 if there is none. */
uint32_t pool_join(struct open_pool *pool, uint32_t size);
/* Empties and frees the members that are not used, and divides the pool among the others. */
int pool_settle(struct open_pool *pool, const bool is_used[POOL_MEMBERS]);

/* These act on one member as the system calls do on a hash map. */
int pool_lookup(const struct open_pool *pool, uint32_t member, const struct element_key *key,
		struct element *element);
int pool_update(struct open_pool *pool, uint32_t member, const struct element_key *key,
		const struct element *element, uint64_t flags);
int pool_delete(struct open_pool *pool, uint32_t member, const struct element_key *key);
/* Visits expired elements too. */
int pool_visit(struct open_pool *pool, uint32_t member, element_visitor *visit, void *context);

/* The member's queue. pool_update() pushes an element that expires. */
int pool_push(const struct open_pool *pool, uint32_t member, const struct queue_entry *entry);
int pool_pop(const struct open_pool *pool, uint32_t member, struct queue_entry *entry);

/* Visits every entry of a dynset's or a pool's hash map. */
int hash_visit(int fd, element_visitor *visit, void *context);
