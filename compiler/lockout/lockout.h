/* The lock-out warnings try typical packets on an image, with the data path's own code. */
#pragma once

#include "compiler/host/walk.h"
#include "compiler/lower/lower.h"

#define NEIGHBOUR_ETHER "52:54:00:6e:3a:1d"

/* Runs the packet that @format describes, in the text of compiler/packet/packet.h. */
int lockout_try(struct host_machine *machine, uint16_t iif_entry, struct outcome *outcome,
		struct diag *diag, const char *format, ...) PRINTF_LIKE(5);

/* Runs @packet from NEIGHBOUR_ETHER, with the conntrack word @word. It finds the rate limits
 * unspent and the live sets empty. @image holds the tables built from @lowering. */
int lockout_try_afresh(const struct image *image, const struct lowering *lowering,
		       const char *packet, uint32_t word, struct outcome *outcome,
		       struct diag *diag);

/* The rule or the base chain that owns @counter, or NULL. */
const struct place *lockout_place(const struct image *image, const struct lowering *lowering,
				  uint32_t counter);
