/* A flow route (RFC 8955 and 8956), read from the text that BIRD shows for it. */
#pragma once

#include "compiler/base/diag.h"
#include "compiler/base/vec.h"

/* Numbered as in the RFCs. */
enum flow_type {
	FLOW_DESTINATION = 1,
	FLOW_SOURCE,
	FLOW_PROTOCOL,
	FLOW_PORT,
	FLOW_DPORT,
	FLOW_SPORT,
	FLOW_ICMP_TYPE,
	FLOW_ICMP_CODE,
	FLOW_TCP_FLAGS,
	FLOW_LENGTH,
	FLOW_DSCP,
	FLOW_FRAGMENT,
	FLOW_LABEL,
	FLOW_TYPES
};

/* The bits of an operator's byte. A numeric operator and a bitmask one share the low two. */
enum flow_operator {
	FLOW_EQUAL = 1,
	FLOW_GREATER = 2,
	FLOW_LESS = 4,
	FLOW_ALL_BITS = 1,
	FLOW_NOT = 2,
	FLOW_AND = 0x40,
	FLOW_LAST = 0x80,
};

enum flow_fragment {
	FLOW_DONT_FRAGMENT = 1,
	FLOW_IS_FRAGMENT = 2, /* but not the first */
	FLOW_FIRST_FRAGMENT = 4,
	FLOW_LAST_FRAGMENT = 8,
};

struct flow_test {
	uint32_t value;
	uint8_t bits; /* of enum flow_operator */
};

/* A prefix, which is the bits of an address from .offset up to .length, or a list of tests. */
struct flow_component {
	u128 prefix;
	uint8_t offset, length;
	VEC(struct flow_test) tests;
};

#define FLOW_TESTS_MAX 256
#define FLOW_TCP_FLAG_BITS 0xfff

struct flow_action {
	float byte_rate, packet_rate; /* each second: 0 discards, and INFINITY is no limit */
	bool marks, samples;
	bool goes_on; /* the "terminal action" bit, which when set lets later routes act too */
	uint8_t dscp;
};

struct flow_route {
	const char *text;	 /* "flow4 { ... }", in printable ASCII */
	const char *communities; /* "(generic, 0x80060000, 0x0) ..." */
	const char *source;	 /* the protocol of BIRD that brought it */
	const char *refusal;	 /* why it cannot be honoured, or NULL */
	const char *left_out;	 /* why a valid route makes no rules, or NULL */
	bool ipv6, by_bgp;
	const struct flow_component *components[FLOW_TYPES];
	struct flow_action action;

	int64_t session;	/* of its source, when it was last seen */
	uint64_t held_until_ms; /* 0 while BIRD has it */
};

/* Starts zeroed. */
struct flow_routes {
	struct arena arena;
	VEC(struct flow_route) all;
};

#define AUTO_FLOW_ROUTES CLEANUP(flow_routes_free)

static inline void flow_routes_free(struct flow_routes *routes)
{
	arena_free(&routes->arena);
	*routes = (struct flow_routes){ 0 };
}

static inline unsigned int flow_address_bits(const struct flow_route *route)
{
	return route->ipv6 ? 128 : 32;
}

static inline bool flow_is_bitmask(enum flow_type type)
{
	return type == FLOW_TCP_FLAGS || type == FLOW_FRAGMENT;
}

static inline bool flow_discards(const struct flow_action *action)
{
	return action->byte_rate == 0 || action->packet_rate == 0;
}

/* route.c: adds a route with copies of the strings of @shown, and reads its text and communities.
 * One that makes no sense is added with a refusal. Returns 0 or -ENOMEM. */
int flow_routes_add(struct flow_routes *routes, const struct flow_route *shown);
/* For a BIRD that does not shift a prefix's bits by its offset, as RFC 8956 requires. Refuses the
 * routes that this affects. */
void flow_routes_refuse_odd_offsets(struct flow_routes *routes);

/* action.c: returns a refusal, or NULL. */
const char *flow_action_read(struct flow_action *action, const char *communities);

/* precedence.c: puts the routes in the order in which a packet meets them. */
void flow_routes_sort(struct flow_routes *routes);
