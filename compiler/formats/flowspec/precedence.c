/* Sorts routes as RFC 8955, section 5.1, and RFC 8956, section 4, require. Components are compared
 * in order of type, and a route that has one comes before a route that lacks it. Prefixes are
 * compared by offset, then the longer of two nested ones comes first, then by address. Other
 * components are compared by their bytes in BGP. */
#include "compiler/formats/flowspec/route.h"

#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

static int prefix_compare(const struct flow_component *a, const struct flow_component *b,
			  unsigned int width)
{
	const u128 shared = ~low_bits(width - MIN(a->length, b->length));

	if (a->offset != b->offset)
		return COMPARE(a->offset, b->offset);
	return COMPARE(a->prefix & shared, b->prefix & shared) ?: COMPARE(b->length, a->length);
}

/* BIRD does not show how many bytes a value took, so it is taken to be as the RFCs advise: four
 * for a flow label, and otherwise the fewest. */
static uint64_t test_encoded(struct flow_test test, enum flow_type type)
{
	const unsigned int size = type == FLOW_LABEL || test.value > 0xffff ? 2 : test.value > 0xff;

	return (uint64_t)(test.bits | size << 4) << 32 | test.value;
}

/* Only a list's last test has FLOW_LAST, so two lists differ before the shorter one ends. */
static int tests_compare(const struct flow_component *a, const struct flow_component *b,
			 enum flow_type type)
{
	for (size_t i = 0; i < MIN(a->tests.count, b->tests.count); i++) {
		const uint64_t left = test_encoded(a->tests.at[i], type),
			       right = test_encoded(b->tests.at[i], type);

		if (left != right)
			return COMPARE(left, right);
	}
	return 0;
}

static int route_compare(const void *left, const void *right)
{
	const struct flow_route *a = left, *b = right;
	int order = COMPARE(a->ipv6, b->ipv6);

	for (enum flow_type type = FLOW_DESTINATION; !order && type < FLOW_TYPES; type++) {
		const struct flow_component *x = a->components[type], *y = b->components[type];

		if (!x || !y)
			order = COMPARE(!x, !y);
		else if (type <= FLOW_SOURCE)
			order = prefix_compare(x, y, flow_address_bits(a));
		else
			order = tests_compare(x, y, type);
	}
	/* Two tables may hold the same route. Break the tie so that every host chooses the same. */
	return order ?: strcmp(a->text, b->text) ?: strcmp(a->communities, b->communities);
}

void flow_routes_sort(struct flow_routes *routes)
{
	if (routes->all.count)
		qsort(routes->all.at, routes->all.count, sizeof(*routes->all.at), route_compare);
}
