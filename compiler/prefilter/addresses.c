/* Tests of an address's route type, made from the list of the host's own addresses. */
#include <linux/rtnetlink.h>

#include "compiler/prefilter/pass.h"

#define TYPE(type) (1u << (type))

static int routes_unite(struct pass *pass, enum family family, unsigned int types,
			struct values more, struct values *out)
{
	VEC(struct range) ranges = { 0 };

	for (size_t i = 0; i < pass->host->n_routes; i++) {
		const struct host_route *route = &pass->host->routes[i];

		if (route->family == family && TYPE(route->type) & types)
			TRY(vec_push(&pass->scratch, &ranges, route->addresses));
	}
	for (size_t i = 0; i < more.count; i++)
		TRY(vec_push(&pass->scratch, &ranges, more.at[i]));
	return values_unite(&pass->scratch, ranges.at, ranges.count, out);
}

static int add_range(struct pass *pass, struct values *values, struct range range)
{
	struct range *ranges = arena_new(&pass->scratch, struct range, values->count + 1);

	if (!ranges)
		return -ENOMEM;
	memcpy(ranges, values->at, values->count * sizeof(*ranges));
	ranges[values->count] = range;
	return values_unite(&pass->scratch, ranges, values->count + 1, values);
}

static int subtract(struct pass *pass, struct values *values, struct values other, u128 top)
{
	TRY(values_complement(&pass->scratch, &other, top));
	return values_intersect(&pass->scratch, values, other);
}

/* The table "local" is searched first, so its addresses are local whatever other tables say. */
static int find_family(struct pass *pass, enum family family, struct values reserved, u128 top)
{
	struct values *local = &pass->addresses.local[family];
	struct values *special = &pass->addresses.special[family];

	TRY(routes_unite(pass, family, ~(TYPE(RTN_LOCAL) | TYPE(RTN_UNSPEC)), reserved, special));
	TRY(routes_unite(pass, family, TYPE(RTN_LOCAL), (struct values){ 0 }, local));
	TRY(subtract(pass, local, *special, top));
	TRY(routes_unite(pass, family, TYPE(RTN_UNSPEC), *special, special));
	/* A link-local address is never forwarded, and may become this host's at any time. */
	if (family == FAMILY_IPV6)
		TRY(add_range(pass, special, range_of_prefix((u128)0xfe80 << 112, 10, 128)));
	return subtract(pass, special, *local, top);
}

int addresses_find(struct pass *pass)
{
	const struct range ipv4[] = { range_of_prefix(0, 8, 32), range_of_prefix(0xe0000000, 4, 32),
				      range_of_prefix(UINT32_MAX, 32, 32) };
	const struct range ipv6[] = { range_of_prefix(0, 128, 128),
				      range_of_prefix(low_bits(128), 8, 128) };

	TRY(find_family(pass, FAMILY_IPV4, (struct values){ ipv4, ARRAY_SIZE(ipv4) }, UINT32_MAX));
	return find_family(pass, FAMILY_IPV6, (struct values){ ipv6, ARRAY_SIZE(ipv6) },
			   low_bits(128));
}

static node_id test_lists(struct pass *pass, struct condition at, unsigned int families,
			  bool of_source, const struct values *lists, node_id yes, node_id no)
{
	static const enum field_id field_of[][2] = {
		[FAMILY_IPV4] = { FIELD_IP_DADDR, FIELD_IP_SADDR },
		[FAMILY_IPV6] = { FIELD_IP6_DADDR, FIELD_IP6_SADDR },
	};
	static const enum family last_first[] = { FAMILY_IPV6, FAMILY_IPV4 };

	for (size_t i = 0; i < ARRAY_SIZE(last_first); i++) {
		const enum family family = last_first[i];
		const struct operand address = operand_of(field_of[family][of_source]);

		if (families & FAMILY_BIT(family) && lists[family].count)
			no = diagram_test(
				&pass->diagram,
				CONDITION(pass, at, test_make(pass, address, lists[family])), yes,
				no);
	}
	return no;
}

node_id test_address(struct pass *pass, struct condition at, unsigned int families, bool of_source,
		     struct by_address next)
{
	const node_id rest = test_lists(pass, at, families, of_source, pass->addresses.special,
					next.special, next.ordinary);

	return test_lists(pass, at, families, of_source, pass->addresses.local, next.local, rest);
}

bool meaning_tests_address(const struct meaning *meaning)
{
	return meaning_tests(meaning, SUBJECT_DADDR_TYPE) ||
	       meaning_tests(meaning, SUBJECT_SADDR_TYPE) ||
	       meaning_tests(meaning, SUBJECT_DADDR_TYPE_ON_IIF) ||
	       meaning_tests(meaning, SUBJECT_SADDR_TYPE_ON_IIF);
}

/* Returns @yes or @no if the test has that result for all of the @types, and else @either. */
static node_id pick(const struct meaning *meaning, const uint32_t *types, size_t count, node_id yes,
		    node_id no, node_id either)
{
	size_t n_true = 0;

	for (size_t i = 0; i < count; i++)
		n_true += meaning_holds(meaning, types[i]);
	if (!n_true)
		return no;
	return n_true == count && !meaning->partial ? yes : either;
}

node_id test_address_type(struct pass *pass, struct condition at, const struct chain *base,
			  const struct meaning *meaning, node_id yes, node_id no)
{
	/* To ip6tables, a local address is a unicast one too. */
	static const uint32_t local[] = { TYPE(RTN_LOCAL), TYPE(RTN_LOCAL) | TYPE(RTN_UNICAST) };
	static const uint32_t ordinary[] = { TYPE(RTN_UNICAST),	  TYPE(RTN_UNREACHABLE),
					     TYPE(RTN_BLACKHOLE), TYPE(RTN_PROHIBIT),
					     TYPE(RTN_UNSPEC),	  0 };
	const enum meaning_subject subject = meaning->subject;
	const bool of_source =
		subject == SUBJECT_SADDR_TYPE || subject == SUBJECT_SADDR_TYPE_ON_IIF;
	const bool on_any = subject == SUBJECT_SADDR_TYPE || subject == SUBJECT_DADDR_TYPE;
	const size_t n_local = family_of(pass->policy, base) == TABLE_IP6 ? 2 : 1;
	const node_id either = diagram_either(&pass->diagram, no, yes);
	const struct by_address next = {
		on_any ? pick(meaning, local, n_local, yes, no, either) : either,
		either,
		pick(meaning, ordinary, ARRAY_SIZE(ordinary), yes, no, either),
	};

	/* Routing has sorted the destinations already. */
	if (!of_source && base->hook != HOOK_PREROUTING)
		return base->hook == HOOK_INPUT ? next.local : next.ordinary;
	return test_address(pass, at, table_families(pass->policy, base->table), of_source, next);
}
