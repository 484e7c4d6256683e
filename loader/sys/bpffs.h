/* The BPF file system, where pins live. */
#pragma once

#include "compiler/base/diag.h"

/* $LIBXDP_BPFFS, which libxdp follows too, or /sys/fs/bpf. */
const char *bpffs_root(void);

/* Returns 1 if a bpffs is mounted, and 0 if not. With @mount_it, mounts one if needed, but fails if
 * that mount would vanish when this command exits. */
int bpffs_find(bool mount_it, struct diag *diag);
