/* The badge of maps/root.h: a map of one loaded program, which tells it from the others. */
#pragma once

#include "loader/kernel/object.h"

#define BADGE_MAP "xdpcls_badge"

/* These return a descriptor. */
int badge_new(struct diag *diag);
int badge_find(int program_fd); /* -EPROTO if it has none of this layout */
int badge_open(int program_fd, struct diag *diag);

/* For an @object that is not loaded yet. */
int badge_give(struct bpf_object *object, int badge_fd);
bool badge_is_of_this_build(int badge_fd);
/* Makes sure that the badge has a token, which no other has. */
int badge_token(int badge_fd, uint32_t *token, struct diag *diag);
/* Returns 0 if it has none, or cannot be read. */
uint32_t badge_mark(int badge_fd);
int badge_set_mark(int badge_fd, uint32_t mark, struct diag *diag);
