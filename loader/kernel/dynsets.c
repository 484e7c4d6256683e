#include "loader/kernel/dynsets.h"

#include "compiler/base/parallel.h"
#include "compiler/model/policy.h"
#include "loader/kernel/dynset_queues.h"
#include "loader/kernel/intervals.h"
#include "maps/shadow.h"

#define BATCH 256
#define INDEX_SPARE_ENTRIES 1024u /* so that a small set of intervals seldom needs a new map */

/* A dynset that starts with more elements than this is worth a map of its own. */
#define POOLED_ELEMENTS_MAX 4096u

/* What one or more generations keep in each slot of MAP_DYNSETS. Starts zeroed. */
struct usage {
	bool is_used[DYNSET_SLOTS], is_swept[DYNSET_SLOTS], is_pool[DYNSET_SLOTS];
};

static void usage_add(struct usage *usage, const struct statement_places *places)
{
	for_each_binding(place, places) {
		const uint32_t slot = place->slot % DYNSET_SLOTS;

		usage->is_used[slot] = true;
		if (slot_member(place->slot))
			usage->is_pool[slot] = true;
		else if (!(place->flags & DYNSET_UNSWEPT))
			usage->is_swept[slot] = true;
	}
}

static struct usage usage_of(const struct dynsets *dynsets, const struct statement_places *running)
{
	struct usage usage = { 0 };

	usage_add(&usage, running);
	usage_add(&usage, dynsets->standby);
	return usage;
}

/* Returns a free slot, which is then used, or -E2BIG. */
static int slot_take(struct usage *usage, struct diag *diag)
{
	for (int slot = 0; slot < (int)DYNSET_SLOTS; slot++)
		if (!usage->is_used[slot]) {
			usage->is_used[slot] = true;
			return slot;
		}
	return diag_fail(diag, -E2BIG,
			 "three policies at once need over %u maps for dynamic sets" HELP
			 "run 'xdpcls confirm', 'xdpcls rollback' or 'xdpcls discard' first",
			 DYNSET_SLOTS);
}

static const char *pin_prefix(enum shared_map outer)
{
	return outer == MAP_LOG ? "ring-" : outer == MAP_POOLS ? "pool-" : "store-";
}

/* Returns an empty path if the dynsets are not pinned. */
static struct path slot_pin(const struct dynsets *dynsets, enum shared_map outer, uint32_t slot)
{
	if (!dynsets->pin_directory)
		return (struct path){ 0 };
	return path_of("%s/%s%u", dynsets->pin_directory, pin_prefix(outer), slot);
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

	if (outer == MAP_POOLS)
		pool_close(&dynsets->pools->at[slot]);
	if (dynsets->pin_directory && (!status || status == -ENOENT))
		unlink(slot_pin(dynsets, outer, slot).text);
}

/* Tries the pin first, to avoid a slow slot lookup. While the slot is in use, the pin is right. */
static int slot_open_used(const struct dynsets *dynsets, enum shared_map outer, uint32_t slot)
{
	const int fd =
		dynsets->pin_directory ? bpf_obj_get(slot_pin(dynsets, outer, slot).text) : -1;

	return fd < 0 ? slot_open(dynsets, outer, slot) : fd;
}

/* Opens the pool in @slot into dynsets->pools, unless it is open. */
static int pool_ensure_open(const struct dynsets *dynsets, uint32_t slot)
{
	AUTO_CLOSE int hash_fd = -1;
	AUTO_CLOSE int shared_fd = -1;

	if (dynsets->pools->at[slot])
		return 0;
	hash_fd = slot_open_used(dynsets, MAP_DYNSETS, slot);
	TRY(hash_fd);
	shared_fd = slot_open_used(dynsets, MAP_POOLS, slot);
	TRY(shared_fd);
	TRY(pool_open(&dynsets->pools->at[slot], hash_fd, shared_fd));
	(void)TAKE_FD(hash_fd);
	return 0;
}

int dynset_open(struct dynset *dynset, const struct dynsets *dynsets, uint32_t slot)
{
	*dynset = (struct dynset){ -1, .member = slot_member(slot) };
	if (!dynset->member) {
		dynset->fd = slot_open_used(dynsets, MAP_DYNSETS, slot);
		return MIN(dynset->fd, 0);
	}
	TRY(pool_ensure_open(dynsets, slot % DYNSET_SLOTS));
	dynset->pool = dynsets->pools->at[slot % DYNSET_SLOTS];
	return 0;
}

void dynset_close(struct dynset *dynset)
{
	cleanup_close(&dynset->fd);
}

int dynset_lookup(const struct dynset *dynset, const struct element_key *key,
		  struct element *element)
{
	return dynset->pool ? pool_lookup(dynset->pool, dynset->member, key, element) :
			      bpf_map_lookup_elem(dynset->fd, key, element);
}

int dynset_update(const struct dynset *dynset, const struct element_key *key,
		  const struct element *element, uint64_t flags)
{
	return dynset->pool ? pool_update(dynset->pool, dynset->member, key, element, flags) :
			      bpf_map_update_elem(dynset->fd, key, element, flags);
}

int dynset_delete(const struct dynset *dynset, const struct element_key *key)
{
	return dynset->pool ? pool_delete(dynset->pool, dynset->member, key) :
			      bpf_map_delete_elem(dynset->fd, key);
}

int dynset_get(const struct dynsets *dynsets, uint32_t slot, const struct element_key *key,
	       struct element *element)
{
	AUTO_DYNSET struct dynset dynset;

	TRY(dynset_open(&dynset, dynsets, slot));
	TRY(dynset_lookup(&dynset, key, element));
	return element_has_expired(element, dynsets->now_ns) ? -ENOENT : 0;
}

struct visit {
	element_visitor *visit;
	void *context;
	uint64_t now_ns;
};

static int visit_if_alive(void *context, const struct element_key *key,
			  const struct element *element)
{
	const struct visit *visit = context;

	return element->origin == FROM_INDEX || element_has_expired(element, visit->now_ns) ?
		       0 :
		       visit->visit(visit->context, key, element);
}

int dynset_visit(const struct dynsets *dynsets, uint32_t slot, element_visitor *visit,
		 void *context)
{
	struct visit alive = { visit, context, dynsets->now_ns };
	AUTO_DYNSET struct dynset dynset;

	TRY(dynset_open(&dynset, dynsets, slot));
	return dynset.pool ? pool_visit(dynset.pool, dynset.member, visit_if_alive, &alive) :
			     hash_visit(dynset.fd, visit_if_alive, &alive);
}

uint32_t dynset_size(const struct dynsets *dynsets, uint32_t slot)
{
	AUTO_DYNSET struct dynset dynset;
	struct bpf_map_info info;

	if (dynset_open(&dynset, dynsets, slot))
		return 0;
	if (dynset.pool)
		return dynset.pool->shared->member[dynset.member].size;
	return map_describe(dynset.fd, &info) ? 0 : info.max_entries;
}

static bool may_be_pooled(const struct image *image, const struct image_dynset *dynset)
{
	return image->summary->flags & IMAGE_POOLS &&
	       image_dynset_flags(image, dynset) & DYNSET_NARROW_KEYS;
}

/* The old set may have had no declared size, and have grown past the size declared now. */
bool dynset_can_stay(const struct dynsets *dynsets, const struct dynset_binding *place,
		     const struct image *image, const struct image_dynset *dynset)
{
	if (slot_member(place->slot) && !may_be_pooled(image, dynset))
		return false;
	return place->shape == dynset->shape &&
	       (!dynset->name || dynset_may_grow(image, dynset) || interval_words(place->flags) ||
		dynset_size(dynsets, place->slot) <= dynset->size);
}

static int dynset_map_create(uint32_t size)
{
	LIBBPF_OPTS(bpf_map_create_opts, opts, .map_flags = BPF_F_NO_PREALLOC);

	return bpf_map_create(BPF_MAP_TYPE_HASH, "xdpcls_store", sizeof(struct element_key),
			      sizeof(struct element), size, &opts);
}

/* Elements to insert together, to save system calls. */
struct batch {
	const struct dynset *dynset;
	uint32_t count;
	struct element_key keys[BATCH];
	struct element elements[BATCH];
};

static int batch_flush(struct batch *batch)
{
	uint32_t count = batch->count;

	batch->count = 0;
	return count ? bpf_map_update_batch(batch->dynset->fd, batch->keys, batch->elements, &count,
					    NULL) :
		       0;
}

static int batch_add(struct batch *batch, const struct element_key *key, struct element element)
{
	if (batch->dynset->pool)
		return dynset_update(batch->dynset, key, &element, BPF_ANY);
	batch->keys[batch->count] = *key;
	batch->elements[batch->count++] = element;
	return batch->count == BATCH ? batch_flush(batch) : 0;
}

static int elements_declare(const struct dynset *made, const struct image *image,
			    const struct image_dynset *dynset, uint64_t now_ns)
{
	struct batch batch;

	batch.dynset = made;
	batch.count = 0;
	for (uint32_t i = 0; i < dynset->n_elements; i++) {
		const struct image_element *declared =
			&image->elements.at[dynset->first_element + i];

		TRY(batch_add(&batch, &declared->key, element_declared(declared, now_ns)));
	}
	return batch_flush(&batch);
}

static int entries_insert(const struct dynset *made, const struct entries *entries)
{
	struct batch batch;

	batch.dynset = made;
	batch.count = 0;
	vec_for_each(entry, entries)
		TRY(batch_add(&batch, &entry->key, entry->element));
	return batch_flush(&batch);
}

/* The state of dynsets_install(). */
struct installer {
	const struct dynsets *dynsets;
	const struct image *image;
	struct usage usage; /* .is_pool is set only for the pools that it may join */
	uint32_t n_maps;    /* that the image's dynsets have to themselves */
	uint32_t pool_slot; /* no earlier pool has a free member */
	struct diag *diag;
};

static int pool_create(const struct dynsets *dynsets, uint32_t slot)
{
	LIBBPF_OPTS(bpf_map_create_opts, opts, .map_flags = BPF_F_MMAPABLE);
	AUTO_CLOSE int hash_fd = dynset_map_create(POOL_ENTRIES);
	AUTO_CLOSE int shared_fd = bpf_map_create(BPF_MAP_TYPE_ARRAY, "xdpcls_pool",
						  sizeof(uint32_t), sizeof(struct pool), 1, &opts);

	TRY(hash_fd);
	TRY(shared_fd);
	pool_close(&dynsets->pools->at[slot]);
	TRY(slot_fill(dynsets, MAP_DYNSETS, slot, hash_fd));
	return slot_fill(dynsets, MAP_POOLS, slot, shared_fd);
}

/* Returns the slot of a new member. */
static int member_create(struct installer *installer, uint32_t size)
{
	const struct dynsets *dynsets = installer->dynsets;

	for (;; installer->pool_slot++) {
		int status = 0, slot = (int)installer->pool_slot;
		uint32_t member;

		if (slot == DYNSET_SLOTS) {
			slot = slot_take(&installer->usage, installer->diag);
			TRY(slot);
			installer->usage.is_pool[installer->pool_slot = slot] = true;
			status = pool_create(dynsets, slot);
		}
		if (!installer->usage.is_pool[slot])
			continue;
		status = status ?: pool_ensure_open(dynsets, slot);
		if (status)
			return system_fail(installer->diag, status, "make a pool for dynamic sets");
		member = pool_join(dynsets->pools->at[slot], size);
		if (member)
			return (int)slot_of_member(slot, member);
	}
}

/* A set that holds much gets its own map while there are slots. One that only may hold much gets it
 * while there are few such maps. */
static bool is_for_pool(const struct installer *installer, const struct image_dynset *dynset,
			const struct refill *refill)
{
	if (!may_be_pooled(installer->image, dynset))
		return false;
	if (refill->least_size || dynset->n_elements + refill->entries.count > POOLED_ELEMENTS_MAX)
		return installer->n_maps >= ROOT_DYNSETS / 2;
	return dynset->size <= DYNAMIC_SET_DEFAULT_SIZE ||
	       installer->n_maps >= UNPOOLED_DYNSETS_MAX;
}

/* Returns its slot. */
static int dynset_create(struct installer *installer, const struct image_dynset *dynset,
			 const struct refill *refill)
{
	const struct dynsets *dynsets = installer->dynsets;
	const struct image *image = installer->image;
	const char *name = dynset->name ? image->strings.at + dynset->name : "limits or a quota";
	const bool has_intervals = interval_words(image_dynset_flags(image, dynset));
	const bool is_pooled = is_for_pool(installer, dynset, refill);
	uint32_t size = refill_size(refill, image, dynset);
	AUTO_ARENA struct arena scratch = { 0 };
	AUTO_DYNSET struct dynset made = { -1 };
	struct entries contents = { 0 };
	int slot, status;

	if (has_intervals) {
		TRY(intervals_list(&contents, &scratch, image, dynset, refill, dynsets->now_ns,
				   installer->diag));
		size = MAX(size, contents.count + contents.count / 2 + INDEX_SPARE_ENTRIES);
	}
	slot = is_pooled ? member_create(installer, size) :
			   slot_take(&installer->usage, installer->diag);
	TRY(slot);
	if (is_pooled)
		status = dynset_open(&made, dynsets, slot);
	else
		status = made.fd = dynset_map_create(size);
	if (status >= 0)
		status = has_intervals ? entries_insert(&made, &contents) :
					 elements_declare(&made, image, dynset, dynsets->now_ns);
	if (status >= 0 && !has_intervals)
		TRY(refill_apply(refill, &made, name, dynsets->now_ns, installer->diag));
	if (status >= 0 && !is_pooled)
		status = slot_fill(dynsets, MAP_DYNSETS, slot, made.fd);
	return status < 0 ? system_fail(installer->diag, status, "make a map of %u elements for %s",
					size, name) :
			    slot;
}

/* Creates the dynset that replaces @before, and returns its slot. Only a meter comes with no
 * refill, and it keeps as many of its elements as fit. */
static int dynset_replace(struct installer *installer, const struct image_dynset *dynset,
			  const struct dynset_binding *before)
{
	struct refill *given = refill_find(installer->dynsets->refills, dynset->identity);
	struct refill own = { .overflow = OVERFLOW_ANY };
	AUTO_ARENA struct arena scratch = { 0 };

	if (!given && before)
		TRY(refill_read(&own.entries, &scratch, installer->dynsets, before,
				&(struct image){ 0 }, installer->diag));
	if (before && interval_words(before->flags) &&
	    !interval_words(image_dynset_flags(installer->image, dynset)))
		refill_drop_intervals(given ?: &own, interval_words(before->flags),
				      installer->image->strings.at + dynset->name, installer->diag);
	return dynset_create(installer, dynset, given ?: &own);
}

static int dynset_install(struct installer *installer, const struct image_dynset *dynset,
			  const struct dynset_binding *before, struct dynset_binding *place)
{
	const struct dynsets *dynsets = installer->dynsets;
	const struct refill *refill = refill_find(dynsets->refills, dynset->identity);
	int slot;

	if (before && !dynsets->copies && !(refill && refill->differs) &&
	    dynset_can_stay(dynsets, before, installer->image, dynset)) {
		slot = (int)before->slot;
		place->flags =
			(place->flags & ~DYNSET_SHORT_KEYS) | (before->flags & DYNSET_SHORT_KEYS);
	} else {
		slot = dynset_replace(installer, dynset, before);
	}
	TRY(slot);
	place->slot = slot;
	installer->n_maps += !slot_member(slot);
	return 0;
}

int dynsets_install(const struct dynsets *dynsets, const struct image *image,
		    const struct statement_places *running, struct statement_places *places,
		    struct diag *diag)
{
	struct installer installer = { dynsets, image, usage_of(dynsets, running), .diag = diag };
	const int n_cpus = MAX(libbpf_num_possible_cpus(), 0);
	struct usage joinable = { 0 };
	int status;

	/* A shadow has its own pools, so that it takes no room from the policy in force. */
	usage_add(&joinable, dynsets->copies ? NULL : running);
	memcpy(installer.usage.is_pool, joinable.is_pool, sizeof(joinable.is_pool));
	vec_for_each(dynset, &image->dynsets) {
		struct dynset_binding place = { dynset->identity, dynset->shape, .n_cpus = n_cpus,
						.flags = image_dynset_flags(image, dynset) };

		TRY(dynset_install(&installer, dynset, place_of_identity(running, dynset->identity),
				   &place));
		place_append(places, image, place);
	}
	status = dynset_queues_ensure(dynsets, places);
	if (status)
		return system_fail(diag, status, "make the queues of the elements that expire");
	places->logs = !!(image->summary->flags & IMAGE_LOGS);
	return 0;
}

int dynsets_add_differences(const struct dynsets *dynsets, const struct image *image,
			    const struct statement_places *running, struct statement_places *places,
			    struct diag *diag)
{
	struct usage usage = usage_of(dynsets, running);
	AUTO_CLOSE int fd = -1;
	int slot, status;

	if (places->n_dynsets >= ROOT_DYNSETS && !(image->summary->flags & IMAGE_POOLS))
		return diag_fail(diag, -E2BIG,
				 "this image has too many dynamic sets for a shadow" HELP
				 "compile it again");
	usage_add(&usage, places);
	slot = slot_take(&usage, diag);
	TRY(slot);
	place_append(places, image,
		     (struct dynset_binding){ UINT64_MAX, .slot = slot, .flags = DYNSET_UNSWEPT });
	fd = dynset_map_create(DIFFERENCES_MAX);
	status =
		MIN(fd, 0) ?:
			bpf_map_update_elem(fd, &(struct element_key){ 0 }, &(struct element){ 0 }, BPF_ANY) ?:
			slot_fill(dynsets, MAP_DYNSETS, slot, fd);
	return status ? system_fail(diag, status, "make the map of the shadow's differences") : 0;
}

void dynsets_release(const struct dynsets *dynsets, const struct statement_places *places)
{
	struct usage usage = { 0 };

	usage_add(&usage, places);
	for (uint32_t slot = 0; slot < DYNSET_SLOTS; slot++) {
		if (usage.is_pool[slot])
			slot_empty(dynsets, MAP_POOLS, slot);
		if (usage.is_used[slot])
			slot_empty(dynsets, MAP_DYNSETS, slot);
	}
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
	const struct usage usage = usage_of(dynsets, running);
	bool is_pinned[DYNSET_SLOTS];

	/* An instance from the first release has no queue maps until a command changes it. */
	if (dynsets->maps->fd[MAP_QUEUES] < 0 || dynsets->maps->fd[MAP_SHORT_QUEUES] < 0)
		return;
	pins_read(dynsets, QUEUE_PIN_PREFIX, is_pinned);
	for (uint32_t slot = 0; slot < DYNSET_SLOTS; slot++)
		if (is_pinned[slot] && !usage.is_swept[slot])
			dynset_queue_release(dynsets, slot);
	dynset_queues_ensure(dynsets, running);
	dynset_queues_ensure(dynsets, dynsets->standby);
}

void dynsets_requeue(const struct dynsets *dynsets, const struct statement_places *running)
{
	directory_prune(dynsets->pin_directory, QUEUE_PIN_PREFIX, NULL, 0);
	queues_settle(dynsets, running);
}

static void members_settle(const struct dynsets *dynsets, const struct statement_places *running,
			   uint32_t slot)
{
	const struct statement_places *both[] = { running, dynsets->standby };
	bool is_used[POOL_MEMBERS] = { 0 };

	for (size_t i = 0; i < ARRAY_SIZE(both); i++)
		for_each_binding(place, both[i])
			is_used[slot_member(place->slot)] |= slot_map(place->slot) == slot;
	if (!pool_ensure_open(dynsets, slot))
		pool_settle(dynsets->pools->at[slot], is_used);
}

/* Goes by the pins, because Linux 6.1 waits for an RCU grace period on each slot lookup. */
void dynsets_settle(const struct dynsets *dynsets, const struct statement_places *running)
{
	const struct usage usage = usage_of(dynsets, running);
	bool is_pinned[DYNSET_SLOTS], is_pinned_pool[DYNSET_SLOTS];

	if (access(dynsets->pin_directory, R_OK))
		return;
	pins_read(dynsets, pin_prefix(MAP_DYNSETS), is_pinned);
	pins_read(dynsets, pin_prefix(MAP_POOLS), is_pinned_pool);
	for (uint32_t slot = 0; slot < DYNSET_SLOTS; slot++) {
		slot_settle(dynsets, MAP_DYNSETS, slot, is_pinned[slot], usage.is_used[slot]);
		slot_settle(dynsets, MAP_POOLS, slot, is_pinned_pool[slot], usage.is_pool[slot]);
		if (usage.is_pool[slot])
			members_settle(dynsets, running, slot);
	}
	slot_settle(dynsets, MAP_LOG, 0, !access(slot_pin(dynsets, MAP_LOG, 0).text, F_OK),
		    (running && running->logs) || (dynsets->standby && dynsets->standby->logs));
	queues_settle(dynsets, running);
}
