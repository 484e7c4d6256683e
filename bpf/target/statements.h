/* The kernel services that statements use, and their equivalents on the host. See also target.h.
 *
 *   clock_of()           the program's struct statement_clock, or NULL
 *   clock_read_ns()      CLOCK_MONOTONIC; clock_read_coarse_ns() is CLOCK_MONOTONIC_COARSE
 *   lease_holds()        whether the lease covers a copy of a firewall
 *   random_seed()        32 random bits; on the host, every machine gets the same sequence
 *   clock_read_stamp_ms() the time for a TCP timestamp; 0 on the host
 *   credit_at()          this CPU's credit entry for any number, or NULL
 *   dynset_scratch_of()  this CPU's scratch space, or NULL
 *   binding_at()         the binding of the image's dynset with a number
 *   dynset_at()          the hash map of a slot, or NULL; queue_at() gives its queue
 *   pool_at()            the pool in a slot, or NULL
 *   map_rest_end()       when the rest of a full dynset with a map of its own ends
 *   dynset_find()        the element for a key, or NULL
 *   dynset_insert()      adds an element; returns 0, -EEXIST, -E2BIG if full, or -ENOMEM
 *   dynset_remove(), queue_push(), queue_pop()
 *                        return true on success
 *   frame_to_change()    a writable pointer to @size bytes of the frame, or NULL
 *   frame_copy()         copies the first @size bytes of the frame
 *   frame_read()         copies @size bytes at an offset; returns true if the frame has them
 *   frame_write()        writes whole words, as frame_to_change() allows; returns true if so
 *   frame_forward()      sets the interface for a VERDICT_REDIRECT */
#pragma once

#include <linux/errno.h>

#include "bpf/target/target.h"
#include "maps/pool.h"
#include "maps/random.h"

#ifdef __bpf__

/* These two are private to a program, and may start zeroed. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct statement_clock);
} xdpcls_clock SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct dynset_scratch);
} xdpcls_keys SEC(".maps");

typedef void *dynset_ref, *queue_ref;

INLINE struct statement_clock *clock_of(const struct generation *gen __attribute__((unused)))
{
	return map_element(&xdpcls_clock, 0);
}

INLINE __u64 clock_read_ns(const struct generation *gen __attribute__((unused)))
{
	return bpf_ktime_get_ns();
}

INLINE __u64 clock_read_coarse_ns(const struct generation *gen __attribute__((unused)))
{
	return bpf_ktime_get_coarse_ns();
}

INLINE __u32 random_seed(const struct generation *gen __attribute__((unused)))
{
	return bpf_get_prandom_u32();
}

INLINE bool lease_holds(const struct generation *gen __attribute__((unused)), __u32 copy)
{
	const struct lease *lease = map_element(&xdpcls_lease, 0);

	return lease && lease_covers(lease, copy, bpf_ktime_get_coarse_ns());
}

INLINE struct credit *credit_at(const struct generation *gen __attribute__((unused)), __u64 number)
{
	struct credit_page *page =
		map_element(&xdpcls_credits, number / CREDITS_PER_PAGE % CREDIT_PAGES);

	if (!page)
		return NULL;
	opaque(page);
	opaque(number);
	return &page->credit[number % CREDITS_PER_PAGE];
}

INLINE struct dynset_scratch *dynset_scratch_of(const struct generation *gen
						__attribute__((unused)))
{
	return map_element(&xdpcls_keys, 0);
}

INLINE dynset_ref dynset_at(const struct generation *gen __attribute__((unused)), __u32 slot)
{
	return map_element(&xdpcls_stores, slot_map(slot));
}

/* In arithmetic, to spare the verifier a branch. */
INLINE const struct dynset_binding *binding_at(const struct generation *gen, __u32 number)
{
	const __u64 in_root =
		offsetof(struct root, statements.dynset) + number * sizeof(struct dynset_binding);
	const __u64 later =
		TABLES_START + ((__u64)number - ROOT_DYNSETS) * sizeof(struct later_binding);
	__s64 is_later = (__s64)ROOT_DYNSETS - 1 - number;
	__u64 offset;

	opaque(is_later);
	offset = in_root + ((later - in_root) & is_later >> 63);
	opaque(offset);
	return (const void *)(gen->value.bytes + (offset & (ROOT_BYTES - sizeof(__u64))));
}

INLINE struct pool *pool_at(const struct generation *gen __attribute__((unused)), __u32 slot)
{
	return inner_map_element(&xdpcls_pools, slot, 0);
}

INLINE __u64 *map_rest_end(const struct generation *gen __attribute__((unused)),
			   struct statement_clock *clock, __u64 slot)
{
	opaque(slot);
	return &clock->full_until_ns[slot % DYNSET_SLOTS];
}

INLINE struct element *dynset_find(dynset_ref dynset, const struct element_key *key)
{
	return bpf_map_lookup_elem(dynset, key);
}

INLINE int dynset_insert(dynset_ref dynset, const struct element_key *key, const void *element)
{
	return (int)bpf_map_update_elem(dynset, key, element, BPF_NOEXIST);
}

INLINE bool dynset_remove(dynset_ref dynset, const struct element_key *key)
{
	return !(int)bpf_map_delete_elem(dynset, key);
}

INLINE queue_ref queue_at(const struct generation *gen __attribute__((unused)),
			  const struct dynset_binding *place)
{
	return map_element(place->flags & DYNSET_SHORT_KEYS ? (void *)&xdpcls_shortq :
							      (void *)&xdpcls_queues,
			   place->slot);
}

INLINE bool queue_push(queue_ref queue, const struct queue_entry *entry)
{
	return !(int)bpf_map_push_elem(queue, entry, BPF_ANY);
}

INLINE bool queue_pop(queue_ref queue, struct queue_entry *entry)
{
	entry->key = (struct element_key){ 0 };
	return !(int)bpf_map_pop_elem(queue, entry);
}

/* libxdp's dispatcher refuses bpf_xdp_store_bytes(), so only the first buffer can change. */
INLINE __u8 *frame_to_change(frame_ctx *frame, __u64 offset, __u32 size)
{
	__u8 *start;

	opaque(offset);
	if (offset > IN_PLACE_OFFSET_MAX)
		return NULL;
	start = (__u8 *)(long)frame->data + offset;
	return start + size <= (__u8 *)(long)frame->data_end ? start : NULL;
}

INLINE void frame_copy(frame_ctx *frame, void *to, __u64 size)
{
	bpf_xdp_load_bytes(frame, 0, to, size);
}

INLINE bool frame_read(frame_ctx *frame, __u32 offset, void *to, __u64 size)
{
	return !(int)bpf_xdp_load_bytes(frame, offset, to, size);
}

INLINE bool frame_write(frame_ctx *frame, __u32 offset, const __u32 *words, __u32 size)
{
	__u32 *to = (__u32 *)frame_to_change(frame, offset, size);

	if (to)
		__builtin_memcpy(to, words, size);
	return to;
}

INLINE __u32 clock_read_stamp_ms(void)
{
	return bpf_ktime_get_coarse_ns() / NS_PER_MS;
}

INLINE void frame_forward(__u32 ifindex)
{
	bpf_redirect(ifindex, 0);
}

#else

struct host_element {
	struct host_element *next;
	struct element_key key;
	struct element element;
};

/* A ring buffer, which grows up to its capacity. */
struct host_queue {
	__u32 capacity; /* 0: there is no queue */
	__u32 room, first, count;
	struct queue_entry *entries;
};

/* A chained hash table, which grows with its elements. Set the first three members, and zero the
 * rest. */
struct host_dynset {
	struct dynset_binding binding;
	__u32 size;
	struct host_queue queue;
	struct host_element **chains;
	__u32 n_chains, count;
	__u64 full_until_ns;
};

struct host_cpu {
	struct credit credits[CREDIT_PAGES * CREDITS_PER_PAGE];
	struct dynset_scratch dynset_scratch;
};

/* The state of statements on the host. There is no real clock: the caller sets the times. */
struct host_statements {
	struct statement_clock clock;
	__u64 real_ns, coarse_ns;
	__u64 read_ns; /* added to .real_ns at each read */
	struct host_cpu *cpu;
	struct host_dynset *dynset; /* as many as the root says */
	struct pool *pool;	    /* NULL, unless a test binds dynsets to members */
};

typedef struct host_dynset *dynset_ref;
typedef struct host_queue *queue_ref;

INLINE struct statement_clock *clock_of(const struct generation *gen)
{
	return gen->state->statements ? &gen->state->statements->clock : NULL;
}

INLINE __u64 clock_read_ns(const struct generation *gen)
{
	struct host_statements *statements = gen->state->statements;

	return statements->real_ns += statements->read_ns;
}

INLINE __u64 clock_read_coarse_ns(const struct generation *gen)
{
	return gen->state->statements->coarse_ns;
}

INLINE __u32 random_seed(const struct generation *gen)
{
	return random_mix(++gen->state->n_seeds);
}

INLINE bool lease_holds(const struct generation *gen, __u32 copy __attribute__((unused)))
{
	return !gen->state->lease_has_ended;
}

INLINE struct credit *credit_at(const struct generation *gen, __u64 number)
{
	const struct host_statements *statements = gen->state->statements;

	return statements ? &statements->cpu->credits[number % (CREDIT_PAGES * CREDITS_PER_PAGE)] :
			    NULL;
}

INLINE struct dynset_scratch *dynset_scratch_of(const struct generation *gen)
{
	return &gen->state->statements->cpu->dynset_scratch;
}

INLINE dynset_ref dynset_at(const struct generation *gen, __u32 slot)
{
	slot = slot_map(slot);
	return slot < gen->root.statements.n_dynsets ? &gen->state->statements->dynset[slot] : NULL;
}

INLINE const struct dynset_binding *binding_at(const struct generation *gen, __u32 number)
{
	static const struct dynset_binding none = { .slot = DYNSETS_MAX };

	return number < gen->root.statements.n_dynsets ?
		       &gen->state->statements->dynset[number].binding :
		       &none;
}

INLINE struct pool *pool_at(const struct generation *gen, __u32 slot __attribute__((unused)))
{
	return gen->state->statements->pool;
}

INLINE __u64 *map_rest_end(const struct generation *gen,
			   struct statement_clock *clock __attribute__((unused)), __u64 slot)
{
	return &gen->state->statements->dynset[slot_map(slot)].full_until_ns;
}

/* Returns the link that points at @key's element, or the NULL link that ends its chain. */
static inline struct host_element **dynset_link(dynset_ref dynset, const struct element_key *key)
{
	struct host_element **link;
	__u64 hash = 0;

	for (int word = 0; word < ELEMENT_KEY_WORDS; word++)
		hash = (hash + key->word[word]) * 0x9e3779b97f4a7c15;
	link = &dynset->chains[(hash >> 32) % dynset->n_chains];
	while (*link && memcmp(&(*link)->key, key, sizeof(*key)) != 0)
		link = &(*link)->next;
	return link;
}

static inline void dynset_unlink(dynset_ref dynset, struct host_element **link)
{
	struct host_element *gone = *link;

	*link = gone->next;
	dynset->count--;
	free(gone);
}

static inline void dynset_free(dynset_ref dynset)
{
	for (__u32 chain = 0; dynset->count; chain++)
		while (dynset->chains[chain])
			dynset_unlink(dynset, &dynset->chains[chain]);
	free(dynset->chains);
	free(dynset->queue.entries);
}

static inline bool dynset_rehash(dynset_ref dynset, __u32 n_chains)
{
	struct host_dynset grown = { .chains = calloc(n_chains, sizeof(struct host_element *)),
				     .n_chains = n_chains };

	if (!grown.chains)
		return false;
	for (__u32 chain = 0; chain < dynset->n_chains; chain++)
		for (struct host_element *each; (each = dynset->chains[chain]);) {
			dynset->chains[chain] = each->next;
			each->next = NULL;
			*dynset_link(&grown, &each->key) = each;
		}
	free(dynset->chains);
	dynset->chains = grown.chains;
	dynset->n_chains = n_chains;
	return true;
}

INLINE struct element *dynset_find(dynset_ref dynset, const struct element_key *key)
{
	struct host_element *found = dynset->count ? *dynset_link(dynset, key) : NULL;

	return found ? &found->element : NULL;
}

INLINE int dynset_insert(dynset_ref dynset, const struct element_key *key, const void *element)
{
	struct host_element **link;

	if (dynset->count == dynset->n_chains && !dynset_rehash(dynset, 4 * dynset->count + 4))
		return -ENOMEM;
	link = dynset_link(dynset, key);
	if (*link || dynset->count == dynset->size)
		return *link ? -EEXIST : -E2BIG;
	*link = malloc(sizeof(**link));
	if (!*link)
		return -ENOMEM;
	**link = (struct host_element){ NULL, *key };
	memcpy(&(*link)->element, element, sizeof(struct element));
	dynset->count++;
	return 0;
}

INLINE bool dynset_remove(dynset_ref dynset, const struct element_key *key)
{
	struct host_element **link = dynset->count ? dynset_link(dynset, key) : NULL;

	if (!link || !*link)
		return false;
	dynset_unlink(dynset, link);
	return true;
}

INLINE queue_ref queue_at(const struct generation *gen, const struct dynset_binding *place)
{
	dynset_ref dynset = dynset_at(gen, place->slot);

	return dynset && dynset->queue.capacity ? &dynset->queue : NULL;
}

INLINE bool queue_push(queue_ref queue, const struct queue_entry *entry)
{
	if (queue->count == queue->capacity)
		return false;
	if (queue->count == queue->room) {
		const __u32 room = 2 * queue->room + 4;
		struct queue_entry *entries = realloc(queue->entries, room * sizeof(*entries));

		if (!entries)
			return false;
		/* Unwrap the ring. */
		memcpy(entries + queue->room, entries, queue->first * sizeof(*entries));
		queue->entries = entries;
		queue->room = room;
	}
	queue->entries[(queue->first + queue->count++) % queue->room] = *entry;
	return true;
}

INLINE bool queue_pop(queue_ref queue, struct queue_entry *entry)
{
	if (!queue->count)
		return false;
	*entry = queue->entries[queue->first];
	queue->first = (queue->first + 1) % queue->room;
	queue->count--;
	return true;
}

INLINE __u8 *frame_to_change(frame_ctx *frame, __u64 offset, __u32 size)
{
	return offset + size <= frame->length ? frame->bytes + offset : NULL;
}

INLINE void frame_copy(frame_ctx *frame, void *to, __u64 size)
{
	memcpy(to, frame->bytes, size);
}

INLINE bool frame_read(frame_ctx *frame, __u32 offset, void *to, __u64 size)
{
	return frame_at(frame, offset, size, to);
}

INLINE bool frame_write(frame_ctx *frame, __u32 offset, const __u32 *words, __u32 size)
{
	__u8 *to = frame_to_change(frame, offset, size);

	if (to)
		memcpy(to, words, size);
	return to;
}

INLINE __u32 clock_read_stamp_ms(void)
{
	return 0;
}

INLINE void frame_forward(__u32 ifindex __attribute__((unused)))
{
}

#endif
