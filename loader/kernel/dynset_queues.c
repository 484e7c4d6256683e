#include "loader/kernel/dynset_queues.h"

/* Empty if nothing is pinned. */
static struct path queue_pin(const struct stores *stores, uint32_t slot)
{
	if (!stores->pin_directory)
		return (struct path){ 0 };
	return path_of("%s/" QUEUE_PIN_PREFIX "%u", stores->pin_directory, slot);
}

void store_queue_unpin(const struct stores *stores, uint32_t slot)
{
	unlink(queue_pin(stores, slot).text);
}

/* Linux 6.1 waits out a grace period even for an empty slot, so a pin spares the other map. */
void store_queue_release(const struct stores *stores, uint32_t slot)
{
	AUTO_CLOSE int fd = bpf_obj_get(queue_pin(stores, slot).text);
	struct bpf_map_info info;

	map_describe(fd, &info);
	store_queue_unpin(stores, slot);
	if (info.value_size != SHORT_ENTRY_BYTES)
		bpf_map_delete_elem(stores->maps->fd[MAP_QUEUES], &slot);
	if (info.value_size != sizeof(struct queue_entry))
		bpf_map_delete_elem(stores->maps->fd[MAP_SHORT_QUEUES], &slot);
}

static int entry_push(int queue_fd, const struct element_key *key, const struct element *element)
{
	const struct queue_entry entry = { element->serial, *key };

	return element->expires_ns ? bpf_map_update_elem(queue_fd, NULL, &entry, BPF_ANY) : 0;
}

static int entry_push_visited(void *queue_fd, const struct element_key *key,
			      const struct element *element)
{
	return entry_push(*(int *)queue_fd, key, element);
}

/* Returns -EOPNOTSUPP for a store so large that no packet adds to it. */
static int queue_create(const struct stores *stores, uint32_t slot, bool is_short)
{
	AUTO_CLOSE int store_fd = store_open(stores, slot);
	struct bpf_map_info info;

	TRY(store_fd);
	TRY(map_describe(store_fd, &info));
	if (info.max_entries > SWEPT_ELEMENTS_MAX)
		return -EOPNOTSUPP;
	return bpf_map_create(BPF_MAP_TYPE_QUEUE, "xdpcls_queue", 0,
			      is_short ? SHORT_ENTRY_BYTES : sizeof(struct queue_entry),
			      queue_capacity(info.max_entries), NULL);
}

struct new_queues {
	uint32_t count;
	uint32_t slots[STORES_MAX];
	int fds[STORES_MAX];
};

static void new_queues_close(struct new_queues *queues)
{
	for (uint32_t i = 0; i < queues->count; i++)
		cleanup_close(&queues->fds[i]);
}

static int queues_ensure(const struct stores *stores, const struct effect_places *places,
			 bool are_short)
{
	const int outer_fd = stores->maps->fd[are_short ? MAP_SHORT_QUEUES : MAP_QUEUES];
	CLEANUP(new_queues_close) struct new_queues queues = { 0 };
	struct stores with_expired = *stores;

	for (uint32_t i = 0; places && i < places->n_stores; i++) {
		const uint32_t slot = places->store[i].slot, flags = places->store[i].flags;
		int fd;

		if (flags & STORE_UNSWEPT || !!(flags & STORE_SHORT_KEYS) != are_short ||
		    !access(queue_pin(stores, slot).text, F_OK))
			continue;
		fd = queue_create(stores, slot, are_short);
		if (fd == -EOPNOTSUPP)
			continue;
		TRY(fd);
		queues.slots[queues.count] = slot;
		queues.fds[queues.count++] = fd;
	}
	if (!queues.count)
		return 0;
	/* Before the stores are read, so that packets queue whatever the reading misses. */
	TRY(bpf_map_update_batch(outer_fd, queues.slots, queues.fds, &(uint32_t){ queues.count },
				 NULL));
	with_expired.now_ns = 0;
	for (uint32_t i = 0; i < queues.count; i++) {
		const uint32_t slot = queues.slots[i];
		const int status =
			store_visit(&with_expired, slot, entry_push_visited, &queues.fds[i]);

		/* A flood has filled it meanwhile. It serves until the next command tries again. */
		if (status == -E2BIG)
			continue;
		TRY(status);
		if (stores->pin_directory)
			TRY(map_repin(queues.fds[i], queue_pin(stores, slot).text));
	}
	return 0;
}

int store_queues_ensure(const struct stores *stores, const struct effect_places *places)
{
	TRY(queues_ensure(stores, places, true));
	return queues_ensure(stores, places, false);
}

int store_writer_open(struct store_writer *writer, const struct stores *stores, uint32_t slot)
{
	*writer = (struct store_writer){ stores, slot, store_size(stores, slot),
					 store_open(stores, slot),
					 bpf_obj_get(queue_pin(stores, slot).text) };
	store_queue_unpin(stores, slot);
	return MIN(writer->fd, 0);
}

/* Unlike a packet it leaves the elements alone, since it could only replace them whole. */
static int stale_entries_drop(const struct store_writer *writer, uint64_t steps)
{
	struct queue_entry entry = { 0 };

	while (steps-- && !bpf_map_lookup_and_delete_elem(writer->queue_fd, NULL, &entry)) {
		struct element element;
		const int status = bpf_map_lookup_elem(writer->fd, &entry.key, &element);

		if (status != -ENOENT && (status || queue_entry_is_current(&entry, &element)))
			TRY(bpf_map_update_elem(writer->queue_fd, NULL, &entry, BPF_ANY));
	}
	return 0;
}

void store_writer_close(struct store_writer *writer)
{
	const uint64_t steps =
		MIN(writer->n_stale * SWEEP_STEPS_PER_STALE, queue_capacity(writer->size));

	if (writer->queue_fd >= 0 && !stale_entries_drop(writer, steps))
		bpf_obj_pin(writer->queue_fd, queue_pin(writer->stores, writer->slot).text);
	cleanup_close(&writer->queue_fd);
	cleanup_close(&writer->fd);
}

int store_writer_delete(struct store_writer *writer, const struct element_key *key)
{
	TRY(bpf_map_delete_elem(writer->fd, key));
	writer->n_stale++;
	return 0;
}

int store_writer_put(struct store_writer *writer, const struct element_key *key,
		     uint64_t expires_ns)
{
	const uint64_t now_ns = writer->stores->now_ns;
	struct element element;
	const bool is_there = !bpf_map_lookup_elem(writer->fd, key, &element);
	int status;

	if (!is_there || element_has_expired(&element, now_ns))
		element = (struct element){ 0 };
	element.expires_ns = expires_ns;
	element.origin = element.origin == FROM_FILE ? FROM_FILE : FROM_COMMAND;
	/* A serial that the key's earlier entries are unlikely to have, so that they are stale.
	 * It is never 0, so that a rollback can tell this from what an update added. */
	element.serial = now_ns >> 10 | 1;
	writer->n_stale += is_there;
	status = bpf_map_update_elem(writer->fd, key, &element, BPF_ANY);
	if (!status && writer->queue_fd >= 0 && entry_push(writer->queue_fd, key, &element))
		cleanup_close(&writer->queue_fd);
	return status;
}
