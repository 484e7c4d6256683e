/* Reads the components of a flow route, as in
 *
 *   flow4 { dst 192.0.2.0/24; dport 53,80..90 || > 1023 && != 8080; tcp flags !0x0/0x12; }
 *
 * The text keeps each operator and value of the route, in order. */
#include "compiler/formats/flowspec/route.h"

#include "compiler/base/literal.h"
#include "compiler/formats/vocabulary.h"

#define UNREADABLE "its components are in a form that is not known"

static const struct symbol type_names[] = {
	{ "dst ", FLOW_DESTINATION },
	{ "src ", FLOW_SOURCE },
	{ "proto ", FLOW_PROTOCOL },
	{ "next header ", FLOW_PROTOCOL },
	{ "port ", FLOW_PORT },
	{ "dport ", FLOW_DPORT },
	{ "sport ", FLOW_SPORT },
	{ "icmp type ", FLOW_ICMP_TYPE },
	{ "icmp code ", FLOW_ICMP_CODE },
	{ "tcp flags ", FLOW_TCP_FLAGS },
	{ "length ", FLOW_LENGTH },
	{ "dscp ", FLOW_DSCP },
	{ "fragment ", FLOW_FRAGMENT },
	{ "label ", FLOW_LABEL },
	{ NULL },
};

static const struct symbol comparisons[] = {
	{ "true", FLOW_LESS | FLOW_GREATER | FLOW_EQUAL },
	{ "false", 0 },
	{ "!=", FLOW_LESS | FLOW_GREATER },
	{ "<=", FLOW_LESS | FLOW_EQUAL },
	{ ">=", FLOW_GREATER | FLOW_EQUAL },
	{ "<", FLOW_LESS },
	{ ">", FLOW_GREATER },
	{ "=", FLOW_EQUAL },
	{ NULL },
};

static const struct symbol fragment_names[] = {
	{ "dont_fragment", FLOW_DONT_FRAGMENT },
	{ "is_fragment", FLOW_IS_FRAGMENT },
	{ "first_fragment", FLOW_FIRST_FRAGMENT },
	{ "last_fragment", FLOW_LAST_FRAGMENT },
	{ NULL },
};

struct reader {
	const char *at;
	struct flow_route *route;
	struct flow_test tests[FLOW_TESTS_MAX]; /* of the component in hand */
	size_t n_tests;
};

static bool take(struct reader *reader, const char *text)
{
	reader->at += strspn(reader->at, " ");
	if (strncmp(reader->at, text, strlen(text)) != 0)
		return false;
	reader->at += strlen(text);
	return true;
}

static const struct symbol *take_symbol(struct reader *reader, const struct symbol *symbols)
{
	for (; symbols->name; symbols++)
		if (take(reader, symbols->name))
			return symbols;
	return NULL;
}

static struct word take_span(struct reader *reader, const char *characters)
{
	struct word word = { reader->at + strspn(reader->at, " ") };

	word.length = strspn(word.at, characters);
	reader->at = word.at + word.length;
	return word;
}

static bool take_number(struct reader *reader, uint32_t most, uint32_t *value)
{
	uint64_t number;

	if (!number_parse(take_span(reader, "0123456789abcdefx"), ZERO_IS_DECIMAL, &number))
		return false;
	*value = number;
	return number <= most;
}

static bool prefix_read(struct reader *reader, struct flow_component *component)
{
	const struct word address = take_span(reader, "0123456789abcdef.:");
	const unsigned int width = flow_address_bits(reader->route);
	uint32_t length, offset = 0;

	if (reader->route->ipv6 ? !ipv6_parse(address, &component->prefix) :
				  !ipv4_parse(address, ZERO_IS_DECIMAL, &component->prefix))
		return false;
	if (!take(reader, "/") || !take_number(reader, width, &length))
		return false;
	if (reader->route->ipv6 && take(reader, "offset") && !take_number(reader, length, &offset))
		return false;
	component->prefix &= low_bits(width - offset) & ~low_bits(width - length);
	component->length = length;
	component->offset = offset;
	return true;
}

static bool test_add(struct reader *reader, unsigned int bits, uint32_t value)
{
	if (reader->n_tests == FLOW_TESTS_MAX)
		return false;
	reader->tests[reader->n_tests++] = (struct flow_test){ value, bits };
	return true;
}

/* "80", "80..90" or ">= 80". */
static bool comparison_read(struct reader *reader, unsigned int joint)
{
	const struct symbol *comparison = take_symbol(reader, comparisons);
	uint32_t value, last;

	if (!take_number(reader, UINT32_MAX, &value))
		return false;
	if (comparison)
		return test_add(reader, joint | comparison->value, value);
	if (!take(reader, ".."))
		return test_add(reader, joint | FLOW_EQUAL, value);
	return take_number(reader, UINT32_MAX, &last) &&
	       test_add(reader, joint | FLOW_GREATER | FLOW_EQUAL, value) &&
	       test_add(reader, FLOW_AND | FLOW_LESS | FLOW_EQUAL, last);
}

/* "B/B" is all of the bits B, and "0/B" none of them. A fragment's one bit has a name, which
 * stands for "B/B", and with a "!" for "0/B". A further "!" negates any of these. */
static bool bitmask_read(struct reader *reader, enum flow_type type, unsigned int joint)
{
	const uint32_t known = type == FLOW_TCP_FLAGS ? FLOW_TCP_FLAG_BITS :
			       reader->route->ipv6    ? 0xf & ~FLOW_DONT_FRAGMENT :
							0xf;
	const struct symbol *name;
	unsigned int negations = 0;
	uint32_t wanted, mask;

	while (negations < 2 && take(reader, "!"))
		negations++;
	name = type == FLOW_FRAGMENT ? take_symbol(reader, fragment_names) : NULL;
	if (name) {
		/* "!name" is also how the negation of "B/B" is shown, and means the same. */
		static const uint8_t bits[] = { FLOW_ALL_BITS, FLOW_NOT, 0 };

		return !(name->value & ~known) &&
		       test_add(reader, joint | bits[negations], name->value);
	}
	if (negations > 1 || !take_number(reader, known, &wanted) || !take(reader, "/") ||
	    !take_number(reader, known, &mask) || mask & ~known || (wanted && wanted != mask))
		return false;
	/* With an empty mask, "all" and "none" are both true, so it does not matter which was
	 * sent. */
	if (wanted)
		return test_add(reader, joint | FLOW_ALL_BITS | (negations ? FLOW_NOT : 0), mask);
	return test_add(reader, joint | (negations ? 0 : FLOW_NOT), mask);
}

static bool tests_read(struct reader *reader, enum flow_type type)
{
	unsigned int joint = 0;

	do {
		if (flow_is_bitmask(type) ? !bitmask_read(reader, type, joint) :
					    !comparison_read(reader, joint))
			return false;
		joint = take(reader, "&&") ? FLOW_AND : 0;
	} while (joint || take(reader, "||") || take(reader, ","));
	reader->tests[reader->n_tests - 1].bits |= FLOW_LAST;
	return true;
}

/* Returns -EINVAL for text that makes no sense. */
static int component_read(struct reader *reader, struct arena *arena)
{
	struct flow_component *component = arena_new(arena, struct flow_component, 1);
	const struct symbol *name = take_symbol(reader, type_names);
	struct flow_route *route = reader->route;

	if (!component)
		return -ENOMEM;
	if (!name || route->components[name->value] || (name->value == FLOW_LABEL && !route->ipv6))
		return -EINVAL;
	reader->n_tests = 0;
	if (name->value <= FLOW_SOURCE ? !prefix_read(reader, component) :
					 !tests_read(reader, name->value))
		return -EINVAL;
	component->tests.at = arena_new(arena, struct flow_test, reader->n_tests + 1);
	if (!component->tests.at)
		return -ENOMEM;
	component->tests.count = reader->n_tests;
	memcpy(component->tests.at, reader->tests, reader->n_tests * sizeof(*reader->tests));
	route->components[name->value] = component;
	return take(reader, ";") ? 0 : -EINVAL;
}

static int components_read(struct flow_route *route, struct arena *arena)
{
	struct reader reader = { .at = route->text, .route = route };

	route->ipv6 = take(&reader, "flow6 {");
	if (!route->ipv6 && !take(&reader, "flow4 {"))
		return -EINVAL;
	do
		TRY(component_read(&reader, arena));
	while (!take(&reader, "}"));
	return *reader.at ? -EINVAL : 0;
}

static const char *printable_copy(struct arena *arena, const char *text)
{
	char *copy = arena_strndup(arena, text, strlen(text));

	for (char *c = copy; c && *c; c++)
		if (*c < ' ' || *c > '~')
			*c = '?';
	return copy;
}

int flow_routes_add(struct flow_routes *routes, const struct flow_route *shown)
{
	struct arena *arena = &routes->arena;
	struct flow_route route = {
		.text = printable_copy(arena, shown->text),
		.communities = printable_copy(arena, shown->communities),
		.source = printable_copy(arena, shown->source),
		.refusal = shown->refusal ? printable_copy(arena, shown->refusal) : NULL,
		.by_bgp = shown->by_bgp,
		.session = shown->session,
		.held_until_ms = shown->held_until_ms,
	};
	int status;

	if (!route.text || !route.communities || !route.source ||
	    (shown->refusal && !route.refusal))
		return -ENOMEM;
	status = components_read(&route, arena);
	if (status == -ENOMEM)
		return status;
	if (status)
		route.refusal = strstr(route.text, " ...}") ?
					"BIRD shows only the start of so long a route; split it" :
					UNREADABLE;
	if (!route.refusal)
		route.refusal = flow_action_read(&route.action, route.communities);
	return vec_push(arena, &routes->all, route);
}

static bool has_odd_offset(const struct flow_component *prefix)
{
	return prefix && prefix->offset % 8;
}

void flow_routes_refuse_odd_offsets(struct flow_routes *routes)
{
	vec_for_each(route, &routes->all)
		if (!route->refusal && route->by_bgp &&
		    (has_odd_offset(route->components[FLOW_DESTINATION]) ||
		     has_odd_offset(route->components[FLOW_SOURCE])))
			route->refusal =
				"this BIRD misreads an offset that is not a multiple of 8; upgrade it";
}
