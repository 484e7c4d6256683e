/* The kernel services that statements use, and their equivalents on the host. See also target.h.
 *
 *   clock_of()           the program's struct statement_clock, or NULL
 *   clock_read_ns()      CLOCK_MONOTONIC; clock_read_coarse_ns() is CLOCK_MONOTONIC_COARSE
 *   lease_holds()        whether the lease covers a copy of a firewall
 *   clock_read_stamp_ms() the time for a TCP timestamp; 0 on the host
 *   credit_at()          this CPU's credit entry for any number, or NULL
 *   dynset_scratch_of()  this CPU's scratch space, or NULL
 *   dynset_at()          the dynset in a slot, or NULL; queue_at() gives its queue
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
	return map_element(&xdpcls_stores, slot);
}

INLINE struct element *dynset_find(dynset_ref dynset, const struct element_key *key)
{
	return bpf_map_lookup_elem(dynset, key);
}

INLINE int dynset_insert(dynset_ref dynset, const struct element_key *key,
			 const struct element *element)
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

/* A ring buffer. */
struct host_queue {
	struct queue_entry *entries;
	__u32 capacity, first, count;
};

/* A chained hash table, with as many chains as it may hold elements. */
struct host_dynset {
	struct host_element **chains;
	__u32 size, count;
	struct host_queue queue; /* .entries is NULL if it has no queue */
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
	struct host_dynset dynset[DYNSETS_MAX];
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
	return slot < gen->root.statements.n_dynsets ? &gen->state->statements->dynset[slot] : NULL;
}

/* Returns the link that points at @key's element, or the NULL link that ends its chain. */
static inline struct host_element **dynset_link(dynset_ref dynset, const struct element_key *key)
{
	struct host_element **link;
	__u64 hash = 0;

	for (int word = 0; word < ELEMENT_KEY_WORDS; word++)
		hash = (hash + key->word[word]) * 0x9e3779b97f4a7c15;
	link = &dynset->chains[(hash >> 32) % dynset->size];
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

INLINE struct element *dynset_find(dynset_ref dynset, const struct element_key *key)
{
	struct host_element *found = *dynset_link(dynset, key);

	return found ? &found->element : NULL;
}

INLINE int dynset_insert(dynset_ref dynset, const struct element_key *key,
			 const struct element *element)
{
	struct host_element **link = dynset_link(dynset, key);

	if (*link || dynset->count == dynset->size)
		return *link ? -EEXIST : -E2BIG;
	*link = malloc(sizeof(**link));
	if (!*link)
		return -ENOMEM;
	**link = (struct host_element){ NULL, *key, *element };
	dynset->count++;
	return 0;
}

INLINE bool dynset_remove(dynset_ref dynset, const struct element_key *key)
{
	struct host_element **link = dynset_link(dynset, key);

	if (!*link)
		return false;
	dynset_unlink(dynset, link);
	return true;
}

INLINE queue_ref queue_at(const struct generation *gen, const struct dynset_binding *place)
{
	dynset_ref dynset = dynset_at(gen, place->slot);

	return dynset && dynset->queue.entries ? &dynset->queue : NULL;
}

INLINE bool queue_push(queue_ref queue, const struct queue_entry *entry)
{
	if (queue->count == queue->capacity)
		return false;
	queue->entries[(queue->first + queue->count++) % queue->capacity] = *entry;
	return true;
}

INLINE bool queue_pop(queue_ref queue, struct queue_entry *entry)
{
	if (!queue->count)
		return false;
	*entry = queue->entries[queue->first];
	queue->first = (queue->first + 1) % queue->capacity;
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
