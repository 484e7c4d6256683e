/* Parses the replies of BIRD 2 or 3 on its control socket. */
#pragma once

#include "compiler/formats/flowspec/route.h"

#define FLOW_ROUTES_READ_MAX 1000000
/* The .session of a protocol for which BIRD shows only a date. */
#define BIRD_LONG_AGO (-1000)

struct bird_protocol {
	const char *name;
	bool up;
	int64_t session; /* the second of the day at which it last went up or down */
};

/* Starts zeroed. */
struct bird_protocols {
	struct arena arena;
	VEC(struct bird_protocol) all;
	VEC(const char *) flow_tables;
	u128 digest; /* changes when a protocol gains or loses flow routes, or its state */
};

#define AUTO_BIRD_PROTOCOLS CLEANUP(bird_protocols_free)

static inline void bird_protocols_free(struct bird_protocols *protocols)
{
	arena_free(&protocols->arena);
}

/* Whether @line, of which @length bytes have come, is the last of a reply. */
bool bird_line_is_last(const char *line, size_t length);
/* Whether @name can stand between apostrophes in a command. */
bool bird_name_is_plain(const char *name);

/* These parse the whole @reply to "show protocols all" and to "show route all primary", and modify
 * it in place. They fail if it is an error or is truncated. */
int bird_protocols_read(struct bird_protocols *protocols, char *reply, struct diag *diag);
int bird_routes_read(struct flow_routes *routes, char *reply, struct diag *diag);
