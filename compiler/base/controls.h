/* Characters that a terminal obeys and does not show: control codes other than tab and line feed,
 * and the marks that reorder text. */
#pragma once

#include "compiler/base/util.h"

/* The offset of the first one in @text, and its @length in bytes. Returns @size if there is none.
 */
size_t control_find(const char *text, size_t size, size_t *length);

/* Puts '?' in the place of each one. */
void controls_defuse(char *string);
