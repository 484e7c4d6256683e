/* The BPF file system, where pins live. */
#pragma once

#include "compiler/base/diag.h"

/* $LIBXDP_BPFFS, which libxdp follows too, or /sys/fs/bpf. */
const char *bpffs_root(void);

/* Returns 1 if it is mounted, which it does if @mount_it, and otherwise 0. Fails where a mount
 * would vanish with this command. */
int bpffs_find(bool mount_it, struct diag *diag);
