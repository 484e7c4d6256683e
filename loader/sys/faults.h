/* Helps to report a check's error as a warning. */
#pragma once

#include "compiler/base/diag.h"

/* The error's text without its file and line. */
static inline const char *fault_text(const struct diag *fault)
{
	static const char severity[] = ": error: ";
	const char *found = fault->placed ? strstr(fault->text, severity) : NULL;

	return found ? found + strlen(severity) : fault->text;
}
