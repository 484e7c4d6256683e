#include "compiler/emit/statement_parts.h"

#include "compiler/emit/emit.h"
#include "compiler/image/intervals.h"
#include "compiler/model/elements.h"

#define DYNSETS_OF_NO_SET 4u /* an upper bound */
#define WIDE_DYNSETS_MAX (ROOT_DYNSETS - 1)
#define BUCKETS_MAX 32768u
/* The dynset that limits share. It has room for the previous policy's buckets too. */
static const struct image_dynset dynset_of_limits = { .identity = 1, .size = 2 * BUCKETS_MAX };

u128 object_identity(const struct policy *policy, uint32_t table, const char *name)
{
	const struct table *owner = &policy->tables.at[table];

	return digest_add(digest_add(owner->family, owner->name, strlen(owner->name)), name,
			  strlen(name));
}

/* Goes by the rules, since policy.updates also keeps those of deleted rules. */
static void set_limits_note(struct statement_parts *parts, const struct policy *policy,
			    const struct rule *rule)
{
	for_each_term(term, policy, rule) {
		const struct set_update *update =
			term->kind == TERM_SET_UPDATE ? &policy->updates.at[term->update] : NULL;

		if (update && update->limit != NO_INDEX && !parts->set_limits[update->set])
			parts->set_limits[update->set] = &policy->limits.at[update->limit];
	}
}

int dynsets_begin(struct emitter *emitter, const struct policy *policy)
{
	struct statement_parts *parts = &emitter->statements;
	size_t most = DYNSETS_OF_NO_SET + policy->quotas.count;
	uint32_t offset;

	parts->set_limits =
		arena_new(&emitter->arena, const struct limit *, policy->sets.count + 1);
	if (!parts->set_limits)
		return -ENOMEM;
	vec_for_each(chain, &policy->chains)
		vec_for_each(rule, &chain->rules)
			set_limits_note(parts, policy, rule);
	vec_for_each(set, &policy->sets)
		most += set_is_live(set);
	/* A shadow binds one dynset more. */
	most = MAX(MIN(most + 1, DYNSETS_MAX), ROOT_DYNSETS);
	parts->most_dynsets = most - 1;
	if (most == ROOT_DYNSETS)
		return 0;
	return tables_add(&emitter->tables, (most - ROOT_DYNSETS) * sizeof(struct later_binding),
			  sizeof(uint64_t), &offset);
}

static int by_identity(const void *left, const void *right, void *all)
{
	const struct later_binding *a = left, *b = right;
	const struct image_dynset *dynsets = all;

	return (dynsets[a->by_identity].identity > dynsets[b->by_identity].identity) -
	       (dynsets[a->by_identity].identity < dynsets[b->by_identity].identity);
}

void dynsets_end(struct emitter *emitter)
{
	const size_t count = emitter->statements.dynsets.count;
	struct later_binding *later;

	if (count <= ROOT_DYNSETS)
		return;
	later = tables_at(&emitter->tables, TABLES_START);
	for (size_t i = ROOT_DYNSETS; i < count; i++)
		later[i - ROOT_DYNSETS].by_identity = i;
	qsort_r(later, count - ROOT_DYNSETS, sizeof(*later), by_identity,
		emitter->statements.dynsets.at);
}

/* Returns 1 if the dynset exists. Otherwise @index is what dynset_add() must give it next. */
static int dynset_find(struct emitter *emitter, uint64_t identity, uint32_t *index)
{
	struct statement_parts *parts = &emitter->statements;
	uint32_t *number = digest_map_at(&emitter->arena, &parts->dynset_numbers, identity);

	if (!number)
		return -ENOMEM;
	*number = *number ?: parts->dynsets.count + 1;
	*index = *number - 1;
	return *index < parts->dynsets.count;
}

static int dynset_add(struct emitter *emitter, struct image_dynset dynset, unsigned int flags,
		      struct place place)
{
	struct statement_parts *parts = &emitter->statements;

	if (parts->dynsets.count == parts->most_dynsets)
		return diag_fail_at(
			emitter->diag, place,
			"the policy has more than %u dynamic sets, meters and quotas" HELP
			"let rules with the same limit share a set, as in: set rates { type ipv4_addr . inet_service; flags dynamic; }, update @rates { ip saddr . tcp dport limit rate 9/second }; or use plain limits",
			parts->most_dynsets - 1);
	if (dynset.name && !(flags & DYNSET_NARROW_KEYS) &&
	    ++parts->n_wide_dynsets > WIDE_DYNSETS_MAX)
		return diag_fail_at(
			emitter->diag, place,
			"the policy has more than %u dynamic sets and meters with keys of over %u words of 32 bits" HELP
			"leave a field out of their keys, or let rules share a set",
			WIDE_DYNSETS_MAX, POOL_KEY_WORDS);
	TRY(vec_push(&emitter->arena, &parts->dynset_flags, flags));
	return vec_push(&emitter->arena, &parts->dynsets, dynset);
}

static int dynset_of_all_limits(struct emitter *emitter, struct place place, uint32_t *index)
{
	const int found = dynset_find(emitter, dynset_of_limits.identity, index);

	return found ? MIN(found, 0) :
		       dynset_add(emitter, dynset_of_limits, DYNSET_SHORT_KEYS, place);
}

int dynset_of_bucket(struct emitter *emitter, u128 identity, struct place place,
		     struct statement_params *params)
{
	struct statement_parts *parts = &emitter->statements;
	uint32_t *number = digest_map_at(&emitter->arena, &parts->buckets, identity);

	if (!number)
		return -ENOMEM;
	params->credit = *number = *number ?: parts->buckets.count;
	if (parts->buckets.count > BUCKETS_MAX)
		return diag_fail_at(emitter->diag, place,
				    "the policy has more than %u limits and logs" HELP
				    "use a meter, which has a limit for each key",
				    BUCKETS_MAX);
	return dynset_of_all_limits(emitter, place, &params->dynset);
}

static unsigned int part_words(const struct set *set, unsigned int part)
{
	if (set->by_typeof)
		return howmany(operand_width_bits(&set->key_fields[part]), 32);
	if (set->key_types[part] == TYPE_IPV6_ADDR)
		return 4;
	return set->key_types[part] == TYPE_ETHER_ADDR ? 2 : 1;
}

static unsigned int key_words_of(const struct set *set)
{
	unsigned int words = 0;

	for (unsigned int part = 0; part < set->n_keys; part++)
		words += part_words(set, part);
	return words;
}

uint64_t set_identity(const struct policy *policy, const struct set *set)
{
	return digest_add(object_identity(policy, set->table, set->name) + key_words_of(set),
			  set->key_types, set->n_keys * sizeof(*set->key_types));
}

/* A dynset cannot key on an interface: the data path has only its class, which a reload changes. */
static bool key_names_interface(const struct set *set)
{
	for (unsigned int part = 0; part < set->n_keys; part++)
		if (set->key_types[part] == TYPE_IFNAME || set->key_types[part] == TYPE_IFACE_INDEX)
			return true;
	return false;
}

static struct key_layout key_layout_of(const struct set *set)
{
	struct key_layout layout = { 0 };

	for (unsigned int part = 0; part < set->n_keys; part++) {
		const unsigned int words = part_words(set, part);

		layout.joins |= ((1u << words) - 1) >> 1 << layout.n_words;
		layout.n_words += words;
	}
	return layout;
}

bool set_takes_live_intervals(const struct set *set)
{
	return set->interval && key_words_of(set) <= INTERVAL_WORDS_MAX;
}

const char *interval_cure(const struct set *set)
{
	if (set->interval)
		return "its key is longer than an IPv6 address and a port, so put intervals into a second set, with no timeouts";
	if (set->dynamic)
		return "packets add only single values, so put intervals into a second set, with 'flags interval, timeout'";
	return "load the set with 'flags interval, timeout'";
}

bool set_fits_dynset(const struct set *set)
{
	vec_for_each(part, &set->elements)
		if (part->lo != part->hi && !set_takes_live_intervals(set))
			return false;
	return !set->is_map && !set->constant && !key_names_interface(set) &&
	       key_words_of(set) <= ELEMENT_KEY_WORDS &&
	       MAX(set->size, set_count(set)) <= DYNSET_ELEMENTS_MAX;
}

bool key_encode(const struct set *set, const struct range *parts, struct element_key *key)
{
	for (unsigned int part = 0; part < set->n_keys; part++)
		if (parts[part].lo != parts[part].hi && !set_takes_live_intervals(set))
			return false;
	key_of_ranges(key_layout_of(set), parts, key);
	return true;
}

bool element_encode(const struct set *set, size_t index, struct image_element *element)
{
	*element =
		(struct image_element){ .timeout_ns = timeout_ns_of(element_life_ms(set, index)) };
	return key_encode(set, &set->elements.at[index * set->n_keys], &element->key);
}

void element_decode(const struct set *set, const struct element_key *key, struct range *parts)
{
	key_to_ranges(key_layout_of(set), key, parts);
}

static int set_check(const struct set *set, unsigned int key_words, struct diag *diag)
{
	const unsigned int words = key_words_of(set);

	if (key_names_interface(set))
		return diag_fail_at(
			diag, set->place,
			"the key of '%s', which changes as it runs, names an interface" HELP
			"use one set for each interface",
			set->name);
	if (words != key_words || words > ELEMENT_KEY_WORDS)
		return diag_fail_at(
			diag, set->place,
			"the key of '%s' is wider than its type, or than %u words of 32 bits" HELP
			"declare it with typeof, or use fewer fields",
			set->name, ELEMENT_KEY_WORDS);
	if (set->is_map)
		return diag_fail_at(
			diag, set->place,
			"the elements of the map '%s' cannot expire or be added by packets" HELP
			"use a set for each verdict",
			set->name);
	if (MAX(set->size, set_count(set)) > DYNSET_ELEMENTS_MAX)
		return diag_fail_at(diag, set->place,
				    "'%s' changes as it runs, so it holds at most %u elements" HELP
				    "lower its size",
				    set->name, DYNSET_ELEMENTS_MAX);
	return 0;
}

static int element_add(struct emitter *emitter, const struct set *set, size_t index)
{
	struct image_element element;

	if (!element_encode(set, index, &element))
		return diag_fail_at(emitter->diag, set->place,
				    "'%s' has both intervals and elements that expire" HELP "%s",
				    set->name, interval_cure(set));
	return vec_push(&emitter->arena, &emitter->statements.elements, element);
}

int dynset_of_set(struct emitter *emitter, const struct policy *policy, const struct set *set,
		  unsigned int key_words, uint32_t *index)
{
	struct statement_parts *parts = &emitter->statements;
	struct image_dynset dynset = {
		.identity = set_identity(policy, set),
		.size = MAX(set->size ?: DYNAMIC_SET_DEFAULT_SIZE, set_count(set)),
		.first_element = parts->elements.count,
		.n_elements = set_count(set),
	};
	const unsigned int n_interval_words = set_takes_live_intervals(set) ? key_words : 0;
	const unsigned int stored_words = n_interval_words ? 2 * key_words + 1 : key_words;
	u128 shape = dynset.size;
	int found;

	TRY(set_check(set, key_words, emitter->diag));
	found = dynset_find(emitter, dynset.identity, index);
	if (found)
		return MIN(found, 0);
	for (size_t i = 0; i < dynset.n_elements; i++) {
		TRY(element_add(emitter, set, i));
		shape = digest_add(shape, &parts->elements.at[dynset.first_element + i],
				   sizeof(struct image_element));
	}
	if (n_interval_words) {
		shape = digest_add(shape, &set->size, sizeof(set->size));
		parts->has_intervals = true;
	}
	if (n_interval_words && set->n_keys > 1 && dynset.n_elements)
		qsort(&parts->elements.at[dynset.first_element], dynset.n_elements,
		      sizeof(struct image_element), key_compare);
	dynset.shape = shape;
	dynset.name = image_meta_add_string(parts->image_meta, set->name);
	return dynset_add(emitter, dynset,
			  DYNSET_UNSWEPT | n_interval_words * DYNSET_INTERVAL_WORD |
				  (stored_words <= SHORT_KEY_WORDS ? DYNSET_SHORT_KEYS : 0) |
				  (stored_words <= POOL_KEY_WORDS ? DYNSET_NARROW_KEYS : 0) |
				  (set->size ? DYNSET_SIZED : 0),
			  set->place);
}

uint64_t quota_identity(const struct policy *policy, const struct quota *quota,
			const struct image_counter *counter, uint32_t position)
{
	const u128 owner =
		quota->name ? object_identity(policy, quota->table, quota->name) :
			      digest_add(position, counter->identity, sizeof(counter->identity));

	return digest_add(~owner, &quota->used, sizeof(quota->used));
}

int dynset_of_quota(struct emitter *emitter, const struct quota *quota, uint64_t identity,
		    uint32_t *index)
{
	struct statement_parts *parts = &emitter->statements;
	const struct image_dynset dynset = { identity, .size = 1,
					     .first_element = parts->elements.count,
					     .n_elements = 1 };
	const int found = dynset_find(emitter, identity, index);

	if (found)
		return MIN(found, 0);
	emitter->has_newer_ops = true;
	TRY(vec_push(&emitter->arena, &parts->elements,
		     (struct image_element){ quota_key(quota) }));
	return dynset_add(emitter, dynset, DYNSET_UNSWEPT | DYNSET_SHORT_KEYS | DYNSET_NARROW_KEYS,
			  quota->place);
}

int dynsets_of_kept_sets(struct emitter *emitter, const struct policy *policy)
{
	uint32_t index;

	vec_for_each(set, &policy->sets)
		if (set->kept_live)
			TRY(dynset_of_set(emitter, policy, set, key_words_of(set), &index));
	vec_for_each(quota, &policy->quotas)
		if (quota->name)
			TRY(dynset_of_quota(emitter, quota, quota_identity(policy, quota, NULL, 0),
					    &index));
	/* A patch cannot add a dynset, and any of many customers may get a limit. */
	if (emitter->statements.dynsets.count > UNPOOLED_DYNSETS_MAX)
		TRY(dynset_of_all_limits(emitter,
					 policy->sets.count ? policy->sets.at->place :
							      policy->quotas.at->place,
					 &index));
	return 0;
}

int forward_of_device(struct emitter *emitter, const char *device, const struct rule *rule,
		      uint32_t *index)
{
	struct statement_parts *parts = &emitter->statements;
	struct image_forward forward = { .rule = rule->number };

	if (strlen(device) >= sizeof(forward.name))
		return diag_fail_at(emitter->diag, rule->place,
				    "'%s' cannot name an interface" HELP "use 1 to %d characters",
				    device, IF_NAMESIZE - 1);
	for (*index = 0; *index < parts->forwards.count; ++*index)
		if (!strcmp(parts->forwards.at[*index].name, device))
			return 0;
	if (parts->forwards.count == FORWARDS_MAX)
		return diag_fail_at(emitter->diag, rule->place,
				    "the policy forwards to more than %u devices" HELP
				    "spread them over several instances with --name",
				    FORWARDS_MAX);
	memcpy(forward.name, device, strlen(device));
	return vec_push(&emitter->arena, &parts->forwards, forward);
}
