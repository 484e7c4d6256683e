/* The badge of maps/root.h: a map of one loaded program, which tells it from the others. */
#pragma once

#include "loader/kernel/object.h"

#define PROG_META_MAP "xdpcls_badge"

/* These return a descriptor. */
int prog_meta_new(struct diag *diag);
int prog_meta_find(int program_fd); /* -EPROTO if it has none of this layout */
int prog_meta_open(int program_fd, struct diag *diag);

/* For an @object that is not loaded yet. */
int prog_meta_give(struct bpf_object *object, int prog_meta_fd);
bool prog_meta_is_of_this_build(int prog_meta_fd);
/* Makes sure that the badge has a token, which no other has. */
int prog_meta_token(int prog_meta_fd, uint32_t *token, struct diag *diag);
/* Returns 0 if it has none, or cannot be read. */
uint32_t prog_meta_mark(int prog_meta_fd);
int prog_meta_set_mark(int prog_meta_fd, uint32_t mark, struct diag *diag);
