/* Finds what the conntrack lookup (bpf/conntrack/lookup.h) needs in the running kernel's BTF. */
#pragma once

#include <bpf/libbpf.h>

#include "loader/sys/system.h"
#include "maps/kernel_layout.h"

/* Starts zeroed. */
struct conntrack_kernel {
	struct kernel_layout layout;
	uint32_t kfunc[KFUNCS]; /* BTF ids; 0 for one that is missing, and never called */
	int module_fd;		/* of the BTF that has the lookup; 0 if they are built in */
};

#define AUTO_CONNTRACK_KERNEL CLEANUP(conntrack_kernel_close)

/* Takes some milliseconds. If the kernel cannot do the lookup, @diag says why. */
int conntrack_kernel_open(struct conntrack_kernel *kernel, struct diag *diag);
void conntrack_kernel_close(struct conntrack_kernel *kernel);
/* Gives the layout to an object that is not yet loaded. */
int conntrack_kernel_give(const struct conntrack_kernel *kernel, struct bpf_object *object,
			  struct diag *diag);
