/* Flattens an ipset's entries into disjoint elements, as a policy needs. Entries may overlap, and
 * the most specific decides. A sweep cuts the first key wherever an entry starts or ends, then does
 * the same on the next key for the entries of each piece.
 *
 *   10.0.0.0/8, 10.1.0.0/16 nomatch   is   10.0.0.0/16, 10.2.0.0-10.255.255.255 */
#include "compiler/formats/ipset/ipset.h"
#include "compiler/formats/nft_name.h"
#include "compiler/formats/vocabulary.h"
#include "compiler/model/origins.h"

#define STEPS_MAX 30000000

struct sweep {
	const struct ipset *set;
	struct builder *builder;
	struct set *out;
	struct range piece[IPSET_KEYS_MAX];
	const struct ipset_entry **active; /* room for every entry, once for each key */
	size_t steps;
};

static int by_start(const void *a, const void *b, void *key)
{
	const u128 x = (*(const struct ipset_entry *const *)a)->keys[*(unsigned int *)key].lo;
	const u128 y = (*(const struct ipset_entry *const *)b)->keys[*(unsigned int *)key].lo;

	return (x > y) - (x < y);
}

/* Of equal entries the later one wins, as after "add -exist". */
static int decide(struct sweep *sweep, const struct ipset_entry **entries, size_t count)
{
	const struct ipset_entry *best = entries[0];

	for (size_t i = 1; i < count; i++)
		if (entries[i]->rank < best->rank ||
		    (entries[i]->rank == best->rank && entries[i] > best))
			best = entries[i];
	for (unsigned int key = 0; !best->nomatch && key < sweep->set->n_keys; key++)
		if (key != IPSET_PROTOCOL_KEY || sweep->set->parts[1] != IPSET_PORT)
			TRY(builder_push(sweep->builder, &sweep->out->elements, sweep->piece[key]));
	if (best->nomatch || !sweep->out->has_timeouts)
		return 0;
	return builder_push(sweep->builder, &sweep->out->data,
			    (struct element_data){ .expires_ms = 1000ull * best->seconds_left });
}

static int sweep_key(struct sweep *sweep, unsigned int key, const struct ipset_entry **entries,
		     size_t count)
{
	const struct ipset_entry **active;
	size_t next = 0, n_active = 0;
	struct range *piece;

	sweep->steps += count;
	if (sweep->steps > STEPS_MAX)
		return diag_fail_at(sweep->builder->diag, sweep->set->place,
				    "the entries of set '%s' overlap too much" HELP
				    "split it into sets whose entries overlap less",
				    sweep->set->name);
	if (key == sweep->set->n_keys)
		return decide(sweep, entries, count);
	active = sweep->active + key * sweep->set->entries.count;
	piece = &sweep->piece[key];
	qsort_r(entries, count, sizeof(void *), by_start, &key);
	while (next < count || n_active) {
		size_t kept = 0;

		piece->lo = n_active ? piece->hi + 1 : entries[next]->keys[key].lo;
		while (next < count && entries[next]->keys[key].lo == piece->lo)
			active[n_active++] = entries[next++];
		piece->hi = next < count ? entries[next]->keys[key].lo - 1 : ~(u128)0;
		for (size_t i = 0; i < n_active; i++)
			piece->hi = MIN(piece->hi, active[i]->keys[key].hi);
		TRY(sweep_key(sweep, key + 1, active, n_active));
		for (size_t i = 0; i < n_active; i++)
			if (active[i]->keys[key].hi > piece->hi)
				active[kept++] = active[i];
		n_active = kept;
	}
	return 0;
}

static int origin_note(const struct sweep *sweep, const struct ipset_entry *entry)
{
	struct range element[IPSET_KEYS_MAX];
	unsigned int n_keys = 0;

	for (unsigned int key = 0; key < sweep->set->n_keys; key++)
		if (key != IPSET_PROTOCOL_KEY || sweep->set->parts[1] != IPSET_PORT)
			element[n_keys++] = entry->keys[key];
	if (entry->nomatch || !entry->place.file ||
	    !origins_add(&sweep->builder->policy->arena, &sweep->out->origins, element, n_keys,
			 entry->place, word_of(entry->comment ?: "")))
		return 0;
	return diag_no_memory(sweep->builder->diag);
}

static int flatten(struct builder *builder, const struct ipset *set, uint8_t protocol,
		   struct set *out)
{
	struct sweep sweep = { set, builder, out };
	const size_t count = set->entries.count;
	AUTO_ARENA struct arena scratch = { 0 };
	const struct ipset_entry **entries =
		arena_alloc(&scratch, count * (set->n_keys + 1) + 1, sizeof(void *));
	size_t kept = 0;

	if (!entries)
		return diag_no_memory(builder->diag);
	for (size_t i = 0; i < count; i++)
		if (!protocol || set->entries.at[i].keys[IPSET_PROTOCOL_KEY].lo == protocol)
			entries[kept++] = &set->entries.at[i];
	for (size_t i = 0; i < kept; i++)
		TRY(origin_note(&sweep, entries[i]));
	sweep.active = entries + count;
	if (set->expires && !out->has_timeouts)
		diag_warn(builder->diag, &set->place,
			  "the entries of set '%s' lose their timeouts" HELP
			  "save and load the set again to let them go",
			  set->name);
	return sweep_key(&sweep, 0, entries, kept);
}

static int unite_members(struct ipsets *ipsets, const struct ipset *list, bool ipv6,
			 struct set *out)
{
	vec_for_each(entry, &list->entries) {
		const struct ipset *member = &ipsets->sets.at[entry->keys[0].lo];

		if (member->ipv6 == ipv6)
			TRY(flatten(ipsets->builder, member, 0, out));
		if (out->elements.count > 1)
			out->elements.count =
				range_list_normalise(out->elements.at, out->elements.count);
	}
	return 0;
}

const char *ipset_obstacle(const struct ipsets *ipsets, const struct ipset *set)
{
	if (set->parts[0] != IPSET_MEMBER || set->untranslatable)
		return set->untranslatable;
	vec_for_each(entry, &set->entries) {
		const struct ipset *member = &ipsets->sets.at[entry->keys[0].lo];

		if (member->n_parts > 1 || !ipset_part_is_address(member->parts[0]) ||
		    member->untranslatable)
			return "a list:set is translated only if its sets hold plain addresses";
		if (ipsets->from_kernel && (set->expires || member->expires))
			return "a list:set with entries that expire is not translated";
	}
	return NULL;
}

int ipset_define(struct ipsets *ipsets, const struct ipset *set, uint32_t table, bool ipv6,
		 uint8_t protocol)
{
	static const enum value_type types[IPSET_MEMBER + 1] = {
		[IPSET_PORT] = TYPE_INET_SERVICE,
		[IPSET_BARE_PORT] = TYPE_INET_SERVICE,
		[IPSET_MAC] = TYPE_ETHER_ADDR,
		[IPSET_IFACE] = TYPE_IFNAME,
	};
	struct builder *builder = ipsets->builder;
	struct set out = {
		.place = set->place,
		.table = table,
		.interval = true,
		.flushed = set->flushed,
		.has_timeouts = set->expires && ipsets->from_kernel,
	};
	char name[64];

	for (unsigned int i = 0; i < set->n_parts; i++)
		out.key_types[out.n_keys++] =
			types[set->parts[i]] ?: (ipv6 ? TYPE_IPV6_ADDR : TYPE_IPV4_ADDR);
	snprintf(name, sizeof(name), "%s%s%s", set->name, protocol ? "_" : "",
		 symbol_name(value_types[TYPE_INET_PROTO].symbols, protocol) ?: "");
	out.name = nft_name_claim(&ipsets->claimed, &ipsets->arena, table, word_of(name),
				  &builder->policy->arena);
	if (!out.name)
		return diag_no_memory(builder->diag);
	TRY(set->parts[0] == IPSET_MEMBER ? unite_members(ipsets, set, ipv6, &out) :
					    flatten(builder, set, protocol, &out));
	TRY(builder_push(builder, &builder->policy->sets, out));
	return (int)builder->policy->sets.count - 1;
}
