#include "loader/kernel/dynset_queues.h"

/* Returns an empty path if the dynsets are not pinned. */
static struct path queue_pin(const struct dynsets *dynsets, uint32_t slot)
{
	if (!dynsets->pin_directory)
		return (struct path){ 0 };
	return path_of("%s/" QUEUE_PIN_PREFIX "%u", dynsets->pin_directory, slot);
}

void dynset_queue_unpin(const struct dynsets *dynsets, uint32_t slot)
{
	unlink(queue_pin(dynsets, slot).text);
}

/* Linux 6.1 waits for an RCU grace period even to delete an empty slot. The pinned queue tells
 * which of the two outer maps holds it, so the other is skipped. */
void dynset_queue_release(const struct dynsets *dynsets, uint32_t slot)
{
	AUTO_CLOSE int fd = bpf_obj_get(queue_pin(dynsets, slot).text);
	struct bpf_map_info info;

	map_describe(fd, &info);
	dynset_queue_unpin(dynsets, slot);
	if (info.value_size != SHORT_ENTRY_BYTES)
		bpf_map_delete_elem(dynsets->maps->fd[MAP_QUEUES], &slot);
	if (info.value_size != sizeof(struct queue_entry))
		bpf_map_delete_elem(dynsets->maps->fd[MAP_SHORT_QUEUES], &slot);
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

/* Returns -EOPNOTSUPP for a dynset so large that packets never add to it. */
static int queue_create(const struct dynsets *dynsets, uint32_t slot, bool is_short)
{
	AUTO_DYNSET struct dynset dynset;
	struct bpf_map_info info;

	TRY(dynset_open(&dynset, dynsets, slot));
	TRY(map_describe(dynset.fd, &info));
	if (info.max_entries > SWEPT_ELEMENTS_MAX)
		return -EOPNOTSUPP;
	return bpf_map_create(BPF_MAP_TYPE_QUEUE, "xdpcls_queue", 0,
			      is_short ? SHORT_ENTRY_BYTES : sizeof(struct queue_entry),
			      queue_capacity(info.max_entries), NULL);
}

struct new_queues {
	uint32_t count;
	uint32_t slots[DYNSET_SLOTS];
	int fds[DYNSET_SLOTS];
};

static void new_queues_close(struct new_queues *queues)
{
	for (uint32_t i = 0; i < queues->count; i++)
		cleanup_close(&queues->fds[i]);
}

static int queues_ensure(const struct dynsets *dynsets, const struct statement_places *places,
			 bool are_short)
{
	const int outer_fd = dynsets->maps->fd[are_short ? MAP_SHORT_QUEUES : MAP_QUEUES];
	CLEANUP(new_queues_close) struct new_queues queues = { 0 };
	struct dynsets with_expired = *dynsets;

	for_each_binding(place, places) {
		const uint32_t slot = place->slot, flags = place->flags;
		int fd;

		if (slot_member(slot) || flags & DYNSET_UNSWEPT ||
		    !!(flags & DYNSET_SHORT_KEYS) != are_short ||
		    !access(queue_pin(dynsets, slot).text, F_OK))
			continue;
		fd = queue_create(dynsets, slot, are_short);
		if (fd == -EOPNOTSUPP)
			continue;
		TRY(fd);
		queues.slots[queues.count] = slot;
		queues.fds[queues.count++] = fd;
	}
	if (!queues.count)
		return 0;
	/* Install the queues first, so that packets queue any element that the scan below
	 * misses. */
	TRY(bpf_map_update_batch(outer_fd, queues.slots, queues.fds, &(uint32_t){ queues.count },
				 NULL));
	with_expired.now_ns = 0;
	for (uint32_t i = 0; i < queues.count; i++) {
		const uint32_t slot = queues.slots[i];
		const int status =
			dynset_visit(&with_expired, slot, entry_push_visited, &queues.fds[i]);

		/* A flood filled the queue meanwhile. Leave it unpinned for the next command. */
		if (status == -E2BIG)
			continue;
		TRY(status);
		if (dynsets->pin_directory)
			TRY(map_repin(queues.fds[i], queue_pin(dynsets, slot).text));
	}
	return 0;
}

int dynset_queues_ensure(const struct dynsets *dynsets, const struct statement_places *places)
{
	TRY(queues_ensure(dynsets, places, true));
	return queues_ensure(dynsets, places, false);
}

int dynset_writer_open(struct dynset_writer *writer, const struct dynsets *dynsets, uint32_t slot)
{
	*writer = (struct dynset_writer){ dynsets, slot, dynset_size(dynsets, slot),
					  .queue_fd = bpf_obj_get(queue_pin(dynsets, slot).text) };
	dynset_queue_unpin(dynsets, slot);
	return dynset_open(&writer->dynset, dynsets, slot);
}

static int writer_pop(const struct dynset_writer *writer, struct queue_entry *entry)
{
	return writer->dynset.pool ? pool_pop(writer->dynset.pool, writer->dynset.member, entry) :
				     bpf_map_lookup_and_delete_elem(writer->queue_fd, NULL, entry);
}

static int writer_push(const struct dynset_writer *writer, const struct queue_entry *entry)
{
	return writer->dynset.pool ? pool_push(writer->dynset.pool, writer->dynset.member, entry) :
				     bpf_map_update_elem(writer->queue_fd, NULL, entry, BPF_ANY);
}

/* Drops stale queue entries. Unlike the data path's sweep, it never writes an element, because user
 * space can only replace one whole. */
static int stale_entries_drop(const struct dynset_writer *writer, uint64_t steps)
{
	struct queue_entry entry = { 0 };

	while (steps-- && !writer_pop(writer, &entry)) {
		struct element element;
		const int status = dynset_lookup(&writer->dynset, &entry.key, &element);

		if (status != -ENOENT && (status || queue_entry_is_current(&entry, &element)))
			TRY(writer_push(writer, &entry));
	}
	return 0;
}

void dynset_writer_close(struct dynset_writer *writer)
{
	const uint64_t steps =
		MIN(writer->n_stale * SWEEP_STEPS_PER_STALE, queue_capacity(writer->size));

	if (writer->dynset.pool)
		stale_entries_drop(writer, steps);
	else if (writer->queue_fd >= 0 && !stale_entries_drop(writer, steps))
		bpf_obj_pin(writer->queue_fd, queue_pin(writer->dynsets, writer->slot).text);
	cleanup_close(&writer->queue_fd);
	dynset_close(&writer->dynset);
}

int dynset_writer_delete(struct dynset_writer *writer, const struct element_key *key)
{
	TRY(dynset_delete(&writer->dynset, key));
	writer->n_stale++;
	return 0;
}

int dynset_writer_put(struct dynset_writer *writer, const struct element_key *key,
		      uint64_t expires_ns)
{
	const uint64_t now_ns = writer->dynsets->now_ns;
	struct element element;
	const bool is_there = !dynset_lookup(&writer->dynset, key, &element);
	int status;

	if (!is_there || element_has_expired(&element, now_ns))
		element = (struct element){ 0 };
	element.expires_ns = expires_ns;
	element.origin = element.origin == FROM_FILE ? FROM_FILE : FROM_COMMAND;
	/* Pick a serial that the key's older queue entries are unlikely to have, which makes them
	 * stale. It is never 0, so a rollback can tell this element from one that an update
	 * added. */
	element.serial = now_ns >> 10 | 1;
	writer->n_stale += is_there;
	status = dynset_update(&writer->dynset, key, &element, BPF_ANY);
	if (!status && writer->queue_fd >= 0 && entry_push(writer->queue_fd, key, &element))
		cleanup_close(&writer->queue_fd);
	return status;
}
