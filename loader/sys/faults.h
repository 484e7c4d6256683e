/* Passing on, as a warning, what a check has recorded as an error. */
#pragma once

#include "compiler/base/diag.h"

/* The cause and the cure, without the place. */
static inline const char *fault_text(const struct diag *fault)
{
	static const char severity[] = ": error: ";
	const char *found = fault->placed ? strstr(fault->text, severity) : NULL;

	return found ? found + strlen(severity) : fault->text;
}
