/* Numbers in short, for tables that people read. */
#pragma once

#include "loader/cli/cli.h"

struct figure {
	char text[24];
};

/* Formats a value as 950, 12.3k or 4.00M, or as "-" if it is not @known. */
struct figure figure_of(double value, bool known);
/* Formats a share as 12.3%. Only nothing is 0%, and only the whole is 100%. */
struct figure share_of(uint64_t part, uint64_t whole);
