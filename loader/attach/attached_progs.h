/* The XDP programs on an interface, as libxdp sees them, and which are the instance's own. */
#pragma once

#include <xdp/libxdp.h>

#include "loader/instance/session.h"
#include "loader/sys/links.h"

/* Starts zeroed. */
struct attached_progs {
	struct xdp_multiprog *all; /* NULL if there is nothing */
	struct xdp_program *ours;
	struct xdp_program *new_prog;  /* our second static program, during an upgrade */
	struct xdp_program *generated; /* only under a dispatcher */
};

#define AUTO_ATTACHED_PROGS CLEANUP(attached_progs_free)

int attached_progs_read(struct attached_progs *attached_progs, const struct session *session,
			const struct link *link, struct diag *diag);
void attached_progs_free(struct attached_progs *attached_progs);

/* Iterates over the programs in run order. Pass NULL to get the first. Returns NULL at the end. */
struct xdp_program *attached_prog_after(const struct xdp_multiprog *all,
					const struct xdp_program *previous);

/* Takes the @programs off the interface in one step. @attached_progs still lists them. */
int attached_progs_detach(const struct attached_progs *attached_progs,
			  struct xdp_program **programs, size_t count, const struct link *link,
			  struct diag *diag);
/* Removes the pins of dispatchers that killed commands left behind with .ours in them. */
void attached_progs_tidy(const struct attached_progs *attached_progs, const struct link *link);
