/* Finds and replaces the characters that a terminal obeys instead of showing: control codes other
 * than tab and line feed, and Unicode's bidirectional marks. */
#pragma once

#include "compiler/base/util.h"

/* Returns the offset of the first such character and sets its @length in bytes, or returns
 * @size. */
size_t control_find(const char *text, size_t size, size_t *length);

/* Replaces each such character with '?'. */
void controls_defuse(char *string);
