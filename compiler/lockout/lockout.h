/* The lock-out warnings try typical packets on an image, with the data path's own code. */
#pragma once

#include "compiler/host/walk.h"

/* Runs the packet that @format describes, in the text of compiler/packet/packet.h. */
int lockout_try(struct host_machine *machine, uint16_t iif_entry, struct outcome *outcome,
		struct diag *diag, const char *format, ...) PRINTF_LIKE(5);
