/* A dispatcher whose pins are out of sight, as after a container has restarted.
 *
 * libxdp knows a dispatcher's programs only by those pins. If they are gone, so are the programs,
 * and the dispatcher passes every frame. If another bpffs still has them, the programs run on. The
 * kernel's list of links tells the two apart. Reading it takes CAP_SYS_ADMIN. */
#pragma once

#include <xdp/prog_dispatcher.h>

#include "loader/attach/attached_progs.h"

/* The programs of such a dispatcher. Starts zeroed. */
struct components {
	uint32_t dispatcher_id;
	size_t count;
	struct component {
		int program_fd, link_fd;
		uint32_t function; /* the BTF id of the one that it replaces */
	} at[MAX_DISPATCHER_ACTIONS];
};

#define AUTO_COMPONENTS CLEANUP(components_close)

/* Returns -ENOENT unless @attached_progs is such a dispatcher. */
int components_open(struct components *components, const struct attached_progs *attached_progs);
void components_close(struct components *components);
/* Pins them where libxdp looks. */
int components_pin(const struct components *components, const struct attached_progs *attached_progs,
		   const struct link *link);

/* Whether @attached_progs is a dispatcher that has lost all its programs, and so is nobody's. */
bool dispatcher_is_abandoned(const struct attached_progs *attached_progs);
int dispatcher_remove_abandoned(const struct attached_progs *attached_progs,
				const struct link *link, struct diag *diag);
