/* Handles a dispatcher whose pins are not visible, as after a container restart.
 *
 * libxdp finds a dispatcher's programs only by those pins. If the pins were deleted, the programs
 * are gone too, and the dispatcher passes every frame. If another bpffs still has the pins, the
 * programs keep running. The kernel's list of BPF links tells the two cases apart. Reading it needs
 * CAP_SYS_ADMIN. */
#pragma once

#include <xdp/prog_dispatcher.h>

#include "loader/attach/attached_progs.h"

/* The programs of such a dispatcher. Starts zeroed. */
struct components {
	uint32_t dispatcher_id;
	size_t count;
	struct component {
		int program_fd, link_fd;
		uint32_t function; /* BTF id of the dispatcher function that it replaces */
	} at[MAX_DISPATCHER_ACTIONS];
};

#define AUTO_COMPONENTS CLEANUP(components_close)

/* Returns -ENOENT unless @attached_progs is such a dispatcher. */
int components_open(struct components *components, const struct attached_progs *attached_progs);
void components_close(struct components *components);
/* Pins them where libxdp looks. */
int components_pin(const struct components *components, const struct attached_progs *attached_progs,
		   const struct link *link);

/* Whether @attached_progs is a dispatcher that has lost all its programs, so nobody owns it. */
bool dispatcher_is_abandoned(const struct attached_progs *attached_progs);
int dispatcher_remove_abandoned(const struct attached_progs *attached_progs,
				const struct link *link, struct diag *diag);
