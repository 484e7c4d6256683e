#include "loader/kernel/dynsets.h"

#include "compiler/base/parallel.h"
#include "loader/kernel/dynset_queues.h"
#include "loader/kernel/refill.h"
#include "maps/shadow.h"

#define BATCH 256

/* Returns an empty path if the dynsets are not pinned. */
static struct path slot_pin(const struct dynsets *dynsets, enum shared_map outer, uint32_t slot)
{
	if (!dynsets->pin_directory)
		return (struct path){ 0 };
	return path_of("%s/%s-%u", dynsets->pin_directory, outer == MAP_LOG ? "ring" : "store",
		       slot);
}

static int slot_open(const struct dynsets *dynsets, enum shared_map outer, uint32_t slot)
{
	uint32_t id;

	TRY(map_slot_id(dynsets->maps->fd[outer], slot, &id));
	return id ? map_reopen(id, slot_pin(dynsets, outer, slot).text) : -ENOENT;
}

/* Pin before filling a slot, and unpin after emptying it. The pins then list every slot that a
 * killed command left filled. */
static int slot_fill(const struct dynsets *dynsets, enum shared_map outer, uint32_t slot, int fd)
{
	if (outer == MAP_DYNSETS)
		dynset_queue_unpin(dynsets, slot);
	if (dynsets->pin_directory)
		TRY(map_repin(fd, slot_pin(dynsets, outer, slot).text));
	return bpf_map_update_elem(dynsets->maps->fd[outer], &slot, &fd, BPF_ANY);
}

struct emptying {
	const struct dynsets *dynsets;
	enum shared_map outer;
	uint32_t slot;
};

static int slot_empty_job(void *context, unsigned int is_queue)
{
	const struct emptying *job = context;

	if (!is_queue)
		return bpf_map_delete_elem(job->dynsets->maps->fd[job->outer], &job->slot);
	dynset_queue_release(job->dynsets, job->slot);
	return 0;
}

/* Removes a dynset and its queue in parallel, since each removal waits for an RCU grace period. */
static void slot_empty(const struct dynsets *dynsets, enum shared_map outer, uint32_t slot)
{
	const int status = parallel_run(slot_empty_job, &(struct emptying){ dynsets, outer, slot },
					outer == MAP_DYNSETS ? 2 : 1);

	if (dynsets->pin_directory && (!status || status == -ENOENT))
		unlink(slot_pin(dynsets, outer, slot).text);
}

/* Tries the pin first, to avoid a slow slot lookup. While the slot is in use, the pin is right. */
int dynset_open(const struct dynsets *dynsets, uint32_t slot)
{
	const int fd = dynsets->pin_directory ?
			       bpf_obj_get(slot_pin(dynsets, MAP_DYNSETS, slot).text) :
			       -1;

	return fd < 0 ? slot_open(dynsets, MAP_DYNSETS, slot) : fd;
}

/* Reads in batches, because iterating by key restarts whenever a packet deletes the current key. */
int dynset_visit(const struct dynsets *dynsets, uint32_t slot, element_visitor *visit,
		 void *context)
{
	AUTO_CLOSE int fd = dynset_open(dynsets, slot);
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
			if (!element_has_expired(&elements[i], dynsets->now_ns))
				TRY(visit(context, &keys[i], &elements[i]));
	}
	return 0;
}

const struct dynset_binding *place_of_identity(const struct statement_places *places,
					       uint64_t identity)
{
	for (uint32_t i = 0; places && i < places->n_dynsets; i++)
		if (places->dynset[i].identity == identity)
			return &places->dynset[i];
	return NULL;
}

static const struct dynset_binding *place_of_slot(const struct statement_places *places,
						  uint32_t slot)
{
	for (uint32_t i = 0; places && i < places->n_dynsets; i++)
		if (places->dynset[i].slot == slot)
			return &places->dynset[i];
	return NULL;
}

static bool slot_is_swept(const struct statement_places *places, uint32_t slot)
{
	const struct dynset_binding *place = place_of_slot(places, slot);

	return place && !(place->flags & DYNSET_UNSWEPT);
}

uint32_t dynset_size(const struct dynsets *dynsets, uint32_t slot)
{
	AUTO_CLOSE int fd = dynset_open(dynsets, slot);
	struct bpf_map_info info;

	return fd < 0 || map_describe(fd, &info) ? 0 : info.max_entries;
}

/* The old set may have had no declared size, and have grown past the size declared now. */
bool dynset_can_stay(const struct dynsets *dynsets, const struct dynset_binding *place,
		     const struct image *image, const struct image_dynset *dynset)
{
	return place->shape == dynset->shape && (!dynset->name || dynset_may_grow(image, dynset) ||
						 dynset_size(dynsets, place->slot) <= dynset->size);
}

static int dynset_map_create(uint32_t size)
{
	LIBBPF_OPTS(bpf_map_create_opts, opts, .map_flags = BPF_F_NO_PREALLOC);

	return bpf_map_create(BPF_MAP_TYPE_HASH, "xdpcls_store", sizeof(struct element_key),
			      sizeof(struct element), size, &opts);
}

/* Inserts the declared elements in batches, to save system calls. */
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

static int dynset_create(const struct dynsets *dynsets, const struct image *image,
			 const struct image_dynset *dynset, const struct refill *refill,
			 uint32_t slot, struct diag *diag)
{
	const char *name = dynset->name ? image->strings.at + dynset->name : "the limits";
	const uint32_t size = refill_size(refill, image, dynset);
	AUTO_CLOSE int fd = dynset_map_create(size);
	int status = MIN(fd, 0);

	if (!status && dynset->n_elements)
		status = elements_declare(fd, &image->elements.at[dynset->first_element],
					  dynset->n_elements, dynsets->now_ns);
	if (!status)
		TRY(refill_apply(refill, fd, name, dynsets->now_ns, diag));
	status = status ?: slot_fill(dynsets, MAP_DYNSETS, slot, fd);
	return status ? system_fail(diag, status, "make a map of %u elements for %s", size, name) :
			0;
}

/* Creates the dynset that replaces @before. Only a meter comes with no refill, and it keeps as many
 * of its elements as fit. */
static int dynset_replace(const struct dynsets *dynsets, const struct image *image,
			  const struct image_dynset *dynset, const struct dynset_binding *before,
			  uint32_t slot, struct diag *diag)
{
	const struct refill *given = refill_find(dynsets->refills, dynset->identity);
	struct refill own = { .overflow = OVERFLOW_ANY };
	AUTO_ARENA struct arena scratch = { 0 };

	if (!given && before)
		TRY(refill_read(&own.entries, &scratch, dynsets, before, &(struct image){ 0 },
				diag));
	return dynset_create(dynsets, image, dynset, given ?: &own, slot, diag);
}

int dynsets_install(const struct dynsets *dynsets, const struct image *image,
		    const struct statement_places *running, struct statement_places *places,
		    struct diag *diag)
{
	uint32_t slot = 0;
	int status;

	vec_for_each(dynset, &image->dynsets) {
		const struct dynset_binding *before = place_of_identity(running, dynset->identity);
		const struct refill *refill = refill_find(dynsets->refills, dynset->identity);
		struct dynset_binding *place = &places->dynset[places->n_dynsets++];

		*place = (struct dynset_binding){ dynset->identity, dynset->shape,
						  .n_cpus = MAX(libbpf_num_possible_cpus(), 0),
						  .flags = image_dynset_flags(image, dynset) };
		if (before && !dynsets->copies && !(refill && refill->differs) &&
		    dynset_can_stay(dynsets, before, image, dynset)) {
			place->slot = before->slot;
			place->flags = (place->flags & ~DYNSET_SHORT_KEYS) |
				       (before->flags & DYNSET_SHORT_KEYS);
			continue;
		}
		while (place_of_slot(running, slot) || place_of_slot(dynsets->standby, slot))
			slot++;
		if (slot >= DYNSET_SLOTS)
			return diag_fail(diag, -E2BIG,
					 "three policies at once need over %u dynamic sets" HELP
					 "run 'xdpcls confirm' or 'xdpcls rollback' first",
					 DYNSET_SLOTS);
		place->slot = slot++;
		TRY(dynset_replace(dynsets, image, dynset, before, place->slot, diag));
	}
	status = dynset_queues_ensure(dynsets, places);
	if (status)
		return system_fail(diag, status, "make the queues of the elements that expire");
	places->logs = !!(image->summary->flags & IMAGE_LOGS);
	return 0;
}

int dynsets_add_differences(const struct dynsets *dynsets, const struct statement_places *running,
			    struct statement_places *places, struct diag *diag)
{
	AUTO_CLOSE int fd = -1;
	uint32_t slot = 0;
	int status;

	while (place_of_slot(running, slot) || place_of_slot(dynsets->standby, slot) ||
	       place_of_slot(places, slot))
		slot++;
	if (slot >= DYNSET_SLOTS || places->n_dynsets >= DYNSETS_MAX)
		return diag_fail(
			diag, -E2BIG,
			"a shadow has at most %u dynamic sets, and fewer beside an older one" HELP
			"use fewer, or run 'xdpcls discard' first",
			DYNSETS_MAX - 1);
	places->dynset[places->n_dynsets++] =
		(struct dynset_binding){ .slot = slot, .flags = DYNSET_UNSWEPT };
	fd = dynset_map_create(DIFFERENCES_MAX);
	status =
		MIN(fd, 0) ?:
			bpf_map_update_elem(fd, &(struct element_key){ 0 }, &(struct element){ 0 }, BPF_ANY) ?:
			slot_fill(dynsets, MAP_DYNSETS, slot, fd);
	return status ? system_fail(diag, status, "make the map of the shadow's differences") : 0;
}

void dynsets_release(const struct dynsets *dynsets, const struct statement_places *places)
{
	for (uint32_t i = 0; i < places->n_dynsets; i++)
		slot_empty(dynsets, MAP_DYNSETS, places->dynset[i].slot);
}

static void pin_restore(const struct dynsets *dynsets, enum shared_map outer, uint32_t slot)
{
	AUTO_CLOSE int fd = slot_open(dynsets, outer, slot);

	if (fd >= 0)
		bpf_obj_pin(fd, slot_pin(dynsets, outer, slot).text);
}

static void slot_settle(const struct dynsets *dynsets, enum shared_map outer, uint32_t slot,
			bool is_pinned, bool is_used)
{
	if (is_pinned && !is_used)
		slot_empty(dynsets, outer, slot);
	if (is_used && !is_pinned)
		pin_restore(dynsets, outer, slot);
}

static void pins_read(const struct dynsets *dynsets, const char *prefix,
		      bool is_pinned[DYNSET_SLOTS])
{
	AUTO_CLOSEDIR DIR *pins = opendir(dynsets->pin_directory);

	memset(is_pinned, 0, DYNSET_SLOTS * sizeof(*is_pinned));
	for (const char *name; (name = directory_next(pins, prefix));)
		is_pinned[strtoul(name + strlen(prefix), NULL, 10) % DYNSET_SLOTS] = true;
}

static void queues_settle(const struct dynsets *dynsets, const struct statement_places *running)
{
	bool is_pinned[DYNSET_SLOTS];

	/* An instance from the first release has no queue maps until a command changes it. */
	if (dynsets->maps->fd[MAP_QUEUES] < 0 || dynsets->maps->fd[MAP_SHORT_QUEUES] < 0)
		return;
	pins_read(dynsets, QUEUE_PIN_PREFIX, is_pinned);
	for (uint32_t slot = 0; slot < DYNSET_SLOTS; slot++)
		if (is_pinned[slot] && !slot_is_swept(running, slot) &&
		    !slot_is_swept(dynsets->standby, slot))
			dynset_queue_release(dynsets, slot);
	dynset_queues_ensure(dynsets, running);
	dynset_queues_ensure(dynsets, dynsets->standby);
}

void dynsets_requeue(const struct dynsets *dynsets, const struct statement_places *running)
{
	directory_prune(dynsets->pin_directory, QUEUE_PIN_PREFIX, NULL, 0);
	queues_settle(dynsets, running);
}

/* Goes by the pins, because Linux 6.1 waits for an RCU grace period on each slot lookup. */
void dynsets_settle(const struct dynsets *dynsets, const struct statement_places *running)
{
	bool is_pinned[DYNSET_SLOTS];

	if (access(dynsets->pin_directory, R_OK))
		return;
	pins_read(dynsets, "store-", is_pinned);
	for (uint32_t slot = 0; slot < DYNSET_SLOTS; slot++)
		slot_settle(dynsets, MAP_DYNSETS, slot, is_pinned[slot],
			    place_of_slot(running, slot) || place_of_slot(dynsets->standby, slot));
	/* Version 0.1 leaves a ring for its log, which its program may still fill. */
	if (!access(slot_pin(dynsets, MAP_LOG, 0).text, F_OK))
		slot_settle(dynsets, MAP_LOG, 0, true,
			    (running && running->logs) ||
				    (dynsets->standby && dynsets->standby->logs));
	queues_settle(dynsets, running);
}
