/* A client for BIRD's control socket. It sends only read-only commands. */
#pragma once

#include "compiler/formats/flowspec/bird_reply.h"

/* Initialise .fd to -1. Each call connects if needed, and disconnects if it fails. */
struct bird {
	const char *path;
	int fd;
	bool shifts_offsets; /* it reads IPv6 prefixes as RFC 8956 says */
};

int bird_path_check(const char *path, struct diag *diag);
int bird_show_protocols(struct bird *bird, struct bird_protocols *protocols, struct diag *diag);
/* Adds the best routes of the @tables. */
int bird_show_routes(struct bird *bird, const char *const *tables, size_t n_tables,
		     struct flow_routes *routes, struct diag *diag);
void bird_hang_up(struct bird *bird);
