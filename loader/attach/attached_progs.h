/* The XDP programs on an interface, as libxdp sees them, and which are the instance's own. */
#pragma once

#include <xdp/libxdp.h>

#include "loader/instance/session.h"
#include "loader/sys/links.h"

/* Starts zeroed. */
struct occupants {
	struct xdp_multiprog *all; /* NULL if there is nothing */
	struct xdp_program *ours;
	struct xdp_program *heir;      /* a second one of ours, during a hand-over */
	struct xdp_program *generated; /* under a dispatcher, where the other two are static */
};

#define AUTO_OCCUPANTS CLEANUP(occupants_free)

int occupants_read(struct occupants *occupants, const struct session *session,
		   const struct link *link, struct diag *diag);
void occupants_free(struct occupants *occupants);

/* Returns the programs in the order that they run, the first for NULL, and then NULL. */
struct xdp_program *occupant_after(const struct xdp_multiprog *all,
				   const struct xdp_program *previous);

/* Takes the @programs off the interface in one step. @occupants still lists them. */
int occupants_detach(const struct occupants *occupants, struct xdp_program **programs, size_t count,
		     const struct link *link, struct diag *diag);
/* Removes the pins of dispatchers that killed commands left behind with .ours in them. */
void occupants_tidy(const struct occupants *occupants, const struct link *link);
