#include "loader/live_sets.h"

#include "compiler/passes/effect_parts.h"
#include "loader/store_queues.h"

struct reading {
	struct arena *arena;
	const struct set *set;
	uint64_t now_ns;
	VEC(struct found {
		struct element_key key;
		uint64_t left_ms;
	}) found;
};

int live_set_find(const struct draft *draft, const struct set *set)
{
	const struct image *image = &draft->saved.base->inner;
	const uint64_t identity = set->name ? set_identity(&draft->policy, set) : 0;

	for (size_t i = 0; set->name && !set->is_meter && i < image->stores.count; i++)
		if (image->stores.at[i].identity == identity)
			return (int)i;
	return -ENOENT;
}

static uint32_t slot_of(const struct draft *draft, uint32_t store)
{
	return draft->session.running->effects.store[store].slot;
}

static int element_collect(void *context, const struct element_key *key,
			   const struct element *element)
{
	struct reading *reading = context;
	const uint64_t left_ns = element->expires_ns ? element->expires_ns - reading->now_ns : 0;

	return vec_push(reading->arena, &reading->found,
			(struct found){ *key, howmany(left_ns, NS_PER_MS) });
}

static int by_key(const void *left, const void *right)
{
	const struct found *a = left, *b = right;

	for (unsigned int i = 0; i < ELEMENT_KEY_WORDS; i++)
		if (a->key.word[i] != b->key.word[i])
			return a->key.word[i] < b->key.word[i] ? -1 : 1;
	return 0;
}

int live_set_read(struct draft *draft, struct set *set, uint32_t store, struct diag *diag)
{
	const struct stores stores = session_stores(&draft->session);
	AUTO_ARENA struct arena scratch = { 0 };
	struct reading reading = { &scratch, set, stores.now_ns };
	struct arena *arena = &draft->policy.arena;
	int status = store_visit(&stores, slot_of(draft, store), element_collect, &reading);

	if (status)
		return system_fail(diag, status, "read the set %s", set->name);
	memset(&set->elements, 0, sizeof(set->elements));
	memset(&set->data, 0, sizeof(set->data));
	if (!reading.found.count)
		return 0;
	if (vec_reserve(arena, &set->elements, reading.found.count * set->n_keys) ||
	    vec_reserve(arena, &set->data, reading.found.count))
		return diag_no_memory(diag);
	qsort(reading.found.at, reading.found.count, sizeof(*reading.found.at), by_key);
	vec_for_each(each, &reading.found) {
		const uint64_t timeout_ms = each->left_ms > set->timeout_ms ? each->left_ms : 0;

		element_decode(set, &each->key, set->elements.at + set->elements.count);
		set->elements.count += set->n_keys;
		set->data.at[set->data.count++] =
			(struct element_data){ .timeout_ms = timeout_ms,
					       .expires_ms = each->left_ms };
	}
	return 0;
}

static int refuse_intervals(const struct set *set, struct diag *diag)
{
	struct image_element element;

	for (size_t i = 0; i < set_count(set); i++)
		if (!element_encode(set, i, &element))
			return diag_fail_at(
				diag, set->place,
				"'%s' cannot hold both intervals and elements that expire" HELP
				"put the intervals into a set without timeouts",
				set->name);
	return 0;
}

static struct element element_added(const struct image_element *listed, uint64_t now_ns)
{
	struct element element = element_declared(listed, now_ns);

	element.declared = 0;
	return element;
}

static int elements_write(const struct stores *stores, uint32_t slot, uint32_t size,
			  const struct set *listed, bool adds, struct diag *diag)
{
	AUTO_STORE_WRITER struct store_writer writer;
	int status = store_writer_open(&writer, stores, slot, size);
	size_t n_absent = 0;

	for (size_t i = 0; !status && i < set_count(listed); i++) {
		struct image_element element;

		element_encode(listed, i, &element);
		status = adds ? store_writer_put(
					&writer, &element.key,
					element_added(&element, stores->now_ns).expires_ns) :
				store_writer_delete(&writer, &element.key);
		if (status == -E2BIG)
			return diag_fail(
				diag, status,
				"set '%s' is full at %u elements, after taking %zu of these %zu" HELP
				"load the rules with a larger 'size' for it",
				listed->name, size, i, set_count(listed));
		if (status == -ENOENT) {
			n_absent++;
			status = 0;
		}
	}
	if (n_absent)
		diag_warn(diag, NULL, "set '%s' did not hold %zu of these elements", listed->name,
			  n_absent);
	return status ? system_fail(diag, status, "change the set %s", listed->name) : 0;
}

int live_set_change(struct draft *draft, const struct set *listed, uint32_t store, bool adds,
		    struct diag *diag)
{
	const struct stores stores = session_stores(&draft->session);
	int status;

	TRY(refuse_intervals(listed, diag));
	status = elements_write(&stores, slot_of(draft, store),
				draft->saved.base->inner.stores.at[store].size, listed, adds, diag);
	stores_settle(&stores, &draft->session.running->effects);
	return status;
}

int live_set_stage(struct draft *draft, const struct set *set, uint32_t store, struct diag *diag)
{
	const struct stores stores = session_stores(&draft->session);
	const uint32_t size = draft->saved.base->inner.stores.at[store].size;
	AUTO_CLOSE int old_fd = store_open(&stores, slot_of(draft, store));
	AUTO_CLOSE int fd = -1;
	int status;

	TRY(refuse_intervals(set, diag));
	if (set_count(set) > size)
		return diag_fail_at(diag, set->place,
				    "set '%s' would pass its size of %u elements" HELP
				    "load the rules with a larger 'size' for it",
				    set->name, size);
	fd = old_fd < 0 ? old_fd :
			  store_stage(&stores, &draft->session.running->effects, store, size);
	status = MIN(fd, 0);
	for (size_t i = 0; !status && i < set_count(set); i++) {
		struct element element, old;
		struct image_element listed;

		element_encode(set, i, &listed);
		element = element_added(&listed, stores.now_ns);
		if (!bpf_map_lookup_elem(old_fd, &listed.key, &old) &&
		    !element_has_expired(&old, stores.now_ns)) {
			old.expires_ns = element.expires_ns;
			element = old;
		}
		status = bpf_map_update_elem(fd, &listed.key, &element, BPF_ANY);
	}
	return status ? system_fail(diag, status, "make a new map for the set %s", set->name) : 0;
}
