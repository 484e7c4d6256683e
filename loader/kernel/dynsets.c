#include "loader/kernel/dynsets.h"

#include "compiler/base/parallel.h"
#include "loader/kernel/dynset_queues.h"
#include "loader/kernel/refill.h"

#define BATCH 256

/* Empty if nothing is pinned. */
static struct path slot_pin(const struct stores *stores, enum shared_map outer, uint32_t slot)
{
	if (!stores->pin_directory)
		return (struct path){ 0 };
	return path_of("%s/%s-%u", stores->pin_directory, outer == MAP_LOG ? "ring" : "store",
		       slot);
}

static int slot_open(const struct stores *stores, enum shared_map outer, uint32_t slot)
{
	uint32_t id;

	TRY(map_slot_id(stores->maps->fd[outer], slot, &id));
	return id ? map_reopen(id, slot_pin(stores, outer, slot).text) : -ENOENT;
}

/* A pin comes first and goes last, so that the pins name every slot that a killed command left. */
static int slot_fill(const struct stores *stores, enum shared_map outer, uint32_t slot, int fd)
{
	if (outer == MAP_STORES)
		store_queue_unpin(stores, slot);
	if (stores->pin_directory)
		TRY(map_repin(fd, slot_pin(stores, outer, slot).text));
	return bpf_map_update_elem(stores->maps->fd[outer], &slot, &fd, BPF_ANY);
}

struct emptying {
	const struct stores *stores;
	enum shared_map outer;
	uint32_t slot;
};

static int slot_empty_job(void *context, unsigned int is_queue)
{
	const struct emptying *job = context;

	if (!is_queue)
		return bpf_map_delete_elem(job->stores->maps->fd[job->outer], &job->slot);
	store_queue_release(job->stores, job->slot);
	return 0;
}

/* A store and its queue go at the same time, since each waits for a grace period. */
static void slot_empty(const struct stores *stores, enum shared_map outer, uint32_t slot)
{
	const int status = parallel_run(slot_empty_job, &(struct emptying){ stores, outer, slot },
					outer == MAP_STORES ? 2 : 1);

	if (stores->pin_directory && (!status || status == -ENOENT))
		unlink(slot_pin(stores, outer, slot).text);
}

/* The pin spares a look into the slot. It never names another map while the slot is in use. */
int store_open(const struct stores *stores, uint32_t slot)
{
	const int fd =
		stores->pin_directory ? bpf_obj_get(slot_pin(stores, MAP_STORES, slot).text) : -1;

	return fd < 0 ? slot_open(stores, MAP_STORES, slot) : fd;
}

int log_ring_open(const struct stores *stores)
{
	return slot_open(stores, MAP_LOG, 0);
}

/* In batches, since going from key to key starts again whenever a packet deletes the key. */
int store_visit(const struct stores *stores, uint32_t slot, element_visitor *visit, void *context)
{
	AUTO_CLOSE int fd = store_open(stores, slot);
	struct element_key keys[BATCH];
	struct element elements[BATCH];
	uint32_t position = 0;
	int status = 0;

	TRY(fd);
	while (!status) {
		uint32_t count = BATCH;

		status = bpf_map_lookup_batch(fd, &position, &position, keys, elements, &count,
					      NULL);
		if (status && status != -ENOENT)
			return status;
		for (uint32_t i = 0; i < count; i++)
			if (!element_has_expired(&elements[i], stores->now_ns))
				TRY(visit(context, &keys[i], &elements[i]));
	}
	return 0;
}

const struct store_place *place_of_identity(const struct effect_places *places, uint64_t identity)
{
	for (uint32_t i = 0; places && i < places->n_stores; i++)
		if (places->store[i].identity == identity)
			return &places->store[i];
	return NULL;
}

static const struct store_place *place_of_slot(const struct effect_places *places, uint32_t slot)
{
	for (uint32_t i = 0; places && i < places->n_stores; i++)
		if (places->store[i].slot == slot)
			return &places->store[i];
	return NULL;
}

static bool slot_is_swept(const struct effect_places *places, uint32_t slot)
{
	const struct store_place *place = place_of_slot(places, slot);

	return place && !(place->flags & STORE_UNSWEPT);
}

uint32_t store_size(const struct stores *stores, uint32_t slot)
{
	AUTO_CLOSE int fd = store_open(stores, slot);
	struct bpf_map_info info;

	return fd < 0 || map_describe(fd, &info) ? 0 : info.max_entries;
}

/* A set that states no size may have grown past the one that it states now. */
bool store_can_stay(const struct stores *stores, const struct store_place *place,
		    const struct image *image, const struct image_store *store)
{
	return place->shape == store->shape && (!store->name || store_may_grow(image, store) ||
						store_size(stores, place->slot) <= store->size);
}

static int store_map_create(uint32_t size)
{
	LIBBPF_OPTS(bpf_map_create_opts, opts, .map_flags = BPF_F_NO_PREALLOC);

	return bpf_map_create(BPF_MAP_TYPE_HASH, "xdpcls_store", sizeof(struct element_key),
			      sizeof(struct element), size, &opts);
}

/* In batches, which spares a system call for each. */
static int elements_declare(int fd, const struct image_element *declared, uint32_t count,
			    uint64_t now_ns)
{
	struct element_key keys[BATCH];
	struct element elements[BATCH];

	for (uint32_t first = 0; first < count; first += BATCH) {
		uint32_t batch = MIN(count - first, BATCH);

		for (uint32_t i = 0; i < batch; i++) {
			keys[i] = declared[first + i].key;
			elements[i] = element_declared(&declared[first + i], now_ns);
		}
		TRY(bpf_map_update_batch(fd, keys, elements, &batch, NULL));
	}
	return 0;
}

static int store_create(const struct stores *stores, const struct image *image,
			const struct image_store *store, const struct refill *refill, uint32_t slot,
			struct diag *diag)
{
	const char *name = store->name ? image->strings.at + store->name : "the limits";
	const uint32_t size = refill_size(refill, image, store);
	AUTO_CLOSE int fd = store_map_create(size);
	int status = MIN(fd, 0);

	if (!status && store->n_elements)
		status = elements_declare(fd, &image->elements.at[store->first_element],
					  store->n_elements, stores->now_ns);
	if (!status)
		TRY(refill_apply(refill, fd, name, stores->now_ns, diag));
	status = status ?: slot_fill(stores, MAP_STORES, slot, fd);
	return status ? system_fail(diag, status, "make a map of %u elements for %s", size, name) :
			0;
}

/* Only a meter has no refill of its own. It keeps as many elements as fit. */
static int store_succeed(const struct stores *stores, const struct image *image,
			 const struct image_store *store, const struct store_place *before,
			 uint32_t slot, struct diag *diag)
{
	const struct refill *given = refill_find(stores->refills, store->identity);
	struct refill own = { .overflow = OVERFLOW_ANY };
	AUTO_ARENA struct arena scratch = { 0 };

	if (!given && before)
		TRY(refill_read(&own.entries, &scratch, stores, before, &(struct image){ 0 },
				diag));
	return store_create(stores, image, store, given ?: &own, slot, diag);
}

static int log_ring_ensure(const struct stores *stores)
{
	AUTO_CLOSE int fd = log_ring_open(stores);

	if (fd != -ENOENT)
		return MIN(fd, 0);
	fd = bpf_map_create(BPF_MAP_TYPE_RINGBUF, "xdpcls_samples", 0, 0, LOG_RING_BYTES, NULL);
	TRY(fd);
	return slot_fill(stores, MAP_LOG, 0, fd);
}

int stores_install(const struct stores *stores, const struct image *image,
		   const struct effect_places *running, struct effect_places *places,
		   struct diag *diag)
{
	uint32_t slot = 0;
	int status;

	vec_for_each(store, &image->stores) {
		const struct store_place *before = place_of_identity(running, store->identity);
		const struct refill *refill = refill_find(stores->refills, store->identity);
		struct store_place *place = &places->store[places->n_stores++];

		*place = (struct store_place){ store->identity, store->shape,
					       .n_cpus = MAX(libbpf_num_possible_cpus(), 0),
					       .flags = image_store_flags(image, store) };
		if (before && !(refill && refill->differs) &&
		    store_can_stay(stores, before, image, store)) {
			place->slot = before->slot;
			place->flags = (place->flags & ~STORE_SHORT_KEYS) |
				       (before->flags & STORE_SHORT_KEYS);
			continue;
		}
		while (place_of_slot(running, slot) || place_of_slot(stores->standby, slot))
			slot++;
		if (slot >= STORE_SLOTS)
			return diag_fail(diag, -E2BIG,
					 "three policies at once need over %u dynamic sets" HELP
					 "run 'xdpcls confirm' or 'xdpcls rollback' first",
					 STORE_SLOTS);
		place->slot = slot++;
		TRY(store_succeed(stores, image, store, before, place->slot, diag));
	}
	status = store_queues_ensure(stores, places);
	if (status)
		return system_fail(diag, status, "make the queues of the elements that expire");
	places->logs = !!(image->summary->flags & IMAGE_LOGS);
	status = places->logs ? log_ring_ensure(stores) : 0;
	return status ? system_fail(diag, status, "make the ring for log samples") : 0;
}

void stores_release(const struct stores *stores, const struct effect_places *places)
{
	for (uint32_t i = 0; i < places->n_stores; i++)
		slot_empty(stores, MAP_STORES, places->store[i].slot);
}

static void pin_restore(const struct stores *stores, enum shared_map outer, uint32_t slot)
{
	AUTO_CLOSE int fd = slot_open(stores, outer, slot);

	if (fd >= 0)
		bpf_obj_pin(fd, slot_pin(stores, outer, slot).text);
}

static void slot_settle(const struct stores *stores, enum shared_map outer, uint32_t slot,
			bool is_pinned, bool is_used)
{
	if (is_pinned && !is_used)
		slot_empty(stores, outer, slot);
	if (is_used && !is_pinned)
		pin_restore(stores, outer, slot);
}

static void pins_read(const struct stores *stores, const char *prefix, bool is_pinned[STORE_SLOTS])
{
	AUTO_CLOSEDIR DIR *pins = opendir(stores->pin_directory);

	memset(is_pinned, 0, STORE_SLOTS * sizeof(*is_pinned));
	for (const char *name; (name = directory_next(pins, prefix));)
		is_pinned[strtoul(name + strlen(prefix), NULL, 10) % STORE_SLOTS] = true;
}

static void queues_settle(const struct stores *stores, const struct effect_places *running)
{
	bool is_pinned[STORE_SLOTS];

	/* An instance of the first release has no such map until a command changes it. */
	if (stores->maps->fd[MAP_QUEUES] < 0 || stores->maps->fd[MAP_SHORT_QUEUES] < 0)
		return;
	pins_read(stores, QUEUE_PIN_PREFIX, is_pinned);
	for (uint32_t slot = 0; slot < STORE_SLOTS; slot++)
		if (is_pinned[slot] && !slot_is_swept(running, slot) &&
		    !slot_is_swept(stores->standby, slot))
			store_queue_release(stores, slot);
	store_queues_ensure(stores, running);
	store_queues_ensure(stores, stores->standby);
}

void stores_requeue(const struct stores *stores, const struct effect_places *running)
{
	directory_prune(stores->pin_directory, QUEUE_PIN_PREFIX, NULL, 0);
	queues_settle(stores, running);
}

/* By the pins, since Linux 6.1 waits out a grace period for each look into a slot. */
void stores_settle(const struct stores *stores, const struct effect_places *running)
{
	bool is_pinned[STORE_SLOTS];

	if (access(stores->pin_directory, R_OK))
		return;
	pins_read(stores, "store-", is_pinned);
	for (uint32_t slot = 0; slot < STORE_SLOTS; slot++)
		slot_settle(stores, MAP_STORES, slot, is_pinned[slot],
			    place_of_slot(running, slot) || place_of_slot(stores->standby, slot));
	slot_settle(stores, MAP_LOG, 0, !access(slot_pin(stores, MAP_LOG, 0).text, F_OK),
		    (running && running->logs) || (stores->standby && stores->standby->logs));
	queues_settle(stores, running);
}
