/* Program metadata (struct prog_meta in maps/root.h): a small map that identifies one loaded
 * program and its build. */
#pragma once

#include "loader/kernel/object.h"

#define PROG_META_MAP "xdpcls_badge"

/* These return a descriptor. */
int prog_meta_new(uint64_t build, struct diag *diag);
int prog_meta_find(int program_fd); /* -EPROTO if it has none of this layout */
int prog_meta_open(int program_fd, struct diag *diag);

/* Makes @object use this metadata map. Call it before the object is loaded. */
int prog_meta_give(struct bpf_object *object, int prog_meta_fd);
bool prog_meta_is_of_build(int prog_meta_fd, uint64_t build);
/* Gives the program a unique token, and returns it in @token. */
int prog_meta_token(int prog_meta_fd, uint32_t *token, struct diag *diag);
/* Returns the mark (loader/attach/dispatcher.h), or 0 if it is unset or cannot be read. */
uint32_t prog_meta_mark(int prog_meta_fd);
int prog_meta_set_mark(int prog_meta_fd, uint32_t mark, struct diag *diag);
