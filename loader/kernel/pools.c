#include "loader/kernel/pools.h"

#include <sys/mman.h>

#include "loader/kernel/object.h"

#define BATCH 256

/* Reads in batches, because iterating by key restarts whenever a packet deletes the current key. */
int hash_visit(int fd, element_visitor *visit, void *context)
{
	struct element_key keys[BATCH];
	struct element elements[BATCH];
	uint32_t position = 0;
	int status = 0;

	while (!status) {
		uint32_t count = BATCH;

		status = bpf_map_lookup_batch(fd, &position, &position, keys, elements, &count,
					      NULL);
		if (status && status != -ENOENT)
			return status;
		for (uint32_t i = 0; i < count; i++)
			TRY(visit(context, &keys[i], &elements[i]));
	}
	return 0;
}

/* NOLINTBEGIN(clang-analyzer-unix.Malloc): it does not see AUTO_FREE */
int pool_open(struct open_pool **pool, int hash_fd, int shared_fd)
{
	AUTO_FREE struct open_pool *made = calloc(1, sizeof(*made));

	if (!made)
		return -ENOMEM;
	made->fd = hash_fd;
	made->shared =
		mmap(NULL, sizeof(struct pool), PROT_READ | PROT_WRITE, MAP_SHARED, shared_fd, 0);
	if (made->shared == MAP_FAILED)
		return -errno;
	*pool = TAKE_PTR(made);
	return 0;
}
/* NOLINTEND(clang-analyzer-unix.Malloc) */

void pool_close(struct open_pool **pool)
{
	if (!*pool)
		return;
	munmap((*pool)->shared, sizeof(struct pool));
	cleanup_close(&(*pool)->fd);
	arena_free(&(*pool)->arena);
	free(TAKE_PTR(*pool));
}

void pools_close(struct pools *pools)
{
	for (size_t slot = 0; pools && slot < ARRAY_SIZE(pools->at); slot++)
		pool_close(&pools->at[slot]);
}

/* Packets fill half of the pool freely. A quarter is for the shares, and the last for commands. */
static uint32_t share_of(uint32_t n_members)
{
	return POOL_ELEMENTS / 4 / MAX(n_members, 1);
}

/* A killed command can leave a count too high, so a free member with a count is passed over. */
uint32_t pool_join(struct open_pool *pool, uint32_t size)
{
	while (pool->passed + 1 < POOL_MEMBERS) {
		struct pool_member *member = &pool->shared->member[++pool->passed];

		if (member->size || member->count)
			continue;
		pool->shared->last = MAX(pool->shared->last, pool->passed);
		pool->is_scanned[pool->passed] = false;
		member->full_until_ns = 0;
		pool->shared->share = share_of(pool->shared->last);
		member->size = size;
		return pool->passed;
	}
	return 0;
}

static struct element_key key_of_member(const struct element_key *key, uint32_t member)
{
	struct element_key own = *key;

	own.word[POOL_WORD_MEMBER] = member;
	return own;
}

static struct element_key key_of_position(uint32_t position, uint32_t member)
{
	return (struct element_key){ { [POOL_WORD_POSITION] = position,
				       [POOL_WORD_IS_QUEUED] = 1,
				       [POOL_WORD_MEMBER] = member } };
}

int pool_push(const struct open_pool *pool, uint32_t member, const struct queue_entry *entry)
{
	struct pool_member *shared = &pool->shared->member[member];

	for (;;) {
		const uint32_t position = __sync_fetch_and_add(&shared->tail, 1);
		const struct element_key key = key_of_position(position, member);

		TRY(bpf_map_update_elem(pool->fd, &key, entry, BPF_ANY));
		if (!pool_has_passed(shared, position) || bpf_map_delete_elem(pool->fd, &key))
			return 0;
	}
}

int pool_pop(const struct open_pool *pool, uint32_t member, struct queue_entry *entry)
{
	uint32_t position;

	*entry = (struct queue_entry){ 0 };
	while (pool_take_head(&pool->shared->member[member], &position)) {
		const struct element_key key = key_of_position(position, member);

		if (!bpf_map_lookup_and_delete_elem(pool->fd, &key, entry))
			return 0;
	}
	return -ENOENT;
}

int pool_lookup(const struct open_pool *pool, uint32_t member, const struct element_key *key,
		struct element *element)
{
	const struct element_key own = key_of_member(key, member);

	return bpf_map_lookup_elem(pool->fd, &own, element);
}

static int element_insert(struct open_pool *pool, struct pool_member *member,
			  const struct element_key *key, const struct element *element)
{
	int status;

	if (!pool_take_room(pool->shared, member, member->size))
		return -E2BIG;
	status = bpf_map_update_elem(pool->fd, key, element, BPF_NOEXIST);
	if (status)
		pool_give_room(pool->shared, member);
	return status;
}

int pool_update(struct open_pool *pool, uint32_t member, const struct element_key *key,
		const struct element *element, uint64_t flags)
{
	const struct element_key own = key_of_member(key, member);
	int status;

	pool->is_scanned[member] = false;
	do {
		status = flags == BPF_NOEXIST ?
				 -ENOENT :
				 bpf_map_update_elem(pool->fd, &own, element, BPF_EXIST);
		if (status == -ENOENT && flags != BPF_EXIST)
			status = element_insert(pool, &pool->shared->member[member], &own, element);
	} while (status == -EEXIST && flags == BPF_ANY);
	if (status || !element->expires_ns)
		return status;
	return pool_push(pool, member, &(struct queue_entry){ element->serial, *key });
}

int pool_delete(struct open_pool *pool, uint32_t member, const struct element_key *key)
{
	const struct element_key own = key_of_member(key, member);

	pool->is_scanned[member] = false;
	TRY(bpf_map_delete_elem(pool->fd, &own));
	pool_give_room(pool->shared, &pool->shared->member[member]);
	return 0;
}

static int entry_keep(void *context, const struct element_key *key, const struct element *element)
{
	struct open_pool *pool = context;
	uint32_t *first = &pool->first[key->word[POOL_WORD_MEMBER] % POOL_MEMBERS];

	if (key->word[POOL_WORD_IS_QUEUED])
		return 0;
	TRY(vec_push(&pool->arena, &pool->scanned,
		     (struct scanned){ { key_of_member(key, 0), *element }, *first }));
	*first = pool->scanned.count;
	return 0;
}

static int pool_scan(struct open_pool *pool)
{
	pool->scanned.count = 0;
	memset(pool->first, 0, sizeof(pool->first));
	memset(pool->is_scanned, false, sizeof(pool->is_scanned));
	TRY(hash_visit(pool->fd, entry_keep, pool));
	memset(pool->is_scanned, true, sizeof(pool->is_scanned));
	return 0;
}

int pool_visit(struct open_pool *pool, uint32_t member, element_visitor *visit, void *context)
{
	if (!pool->shared->member[member].count)
		return 0;
	if (!pool->is_scanned[member])
		TRY(pool_scan(pool));
	for (uint32_t at = pool->first[member]; at; at = pool->scanned.at[at - 1].next) {
		const struct dynset_entry *entry = &pool->scanned.at[at - 1].entry;

		TRY(visit(context, &entry->key, &entry->element));
	}
	return 0;
}

struct leaver {
	struct open_pool *pool;
	uint32_t member;
};

static int element_drop(void *context, const struct element_key *key,
			const struct element *element UNUSED)
{
	const struct leaver *leaver = context;
	const int status = pool_delete(leaver->pool, leaver->member, key);

	return status == -ENOENT ? 0 : status;
}

int pool_settle(struct open_pool *pool, const bool is_used[POOL_MEMBERS])
{
	struct pool *shared = pool->shared;
	uint32_t n_used = 0, last = 0;
	struct queue_entry entry;

	/* Packets may have added to a member since an earlier scan. */
	memset(pool->is_scanned, false, sizeof(pool->is_scanned));
	for (uint32_t member = 1; member <= MIN(shared->last, POOL_MEMBERS - 1); member++) {
		if (is_used[member]) {
			n_used++;
			last = member;
		} else if (shared->member[member].size) {
			TRY(pool_visit(pool, member, element_drop,
				       &(struct leaver){ pool, member }));
			while (!pool_pop(pool, member, &entry))
				;
			shared->member[member].size = 0;
		}
	}
	shared->last = last;
	shared->share = share_of(n_used);
	pool->passed = 0;
	return 0;
}
