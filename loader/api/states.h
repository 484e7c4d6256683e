/* The public names of the conntrack words. */
#pragma once

#include "compiler/base/diag.h"
#include "loader/xdpcls.h"

/* Sets @word to that of maps/conntrack.h, or to 0 for XDPCLS_STATE_MISS. */
int state_to_word(enum xdpcls_state state, uint32_t *word, struct diag *diag);
const char *state_name(uint32_t word);
