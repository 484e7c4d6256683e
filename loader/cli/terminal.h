/* Keeps control characters in users' text from the terminal. Once the guard is up, all that goes to
 * stdout and stderr passes it, so a command need not know which of its text is a user's. */
#pragma once

#include "loader/cli/cli.h"

/* Returns false without memory. */
bool terminal_guard(void);
/* From here on stdout has JSON, in which such a character becomes an escape and not a '?'. */
void terminal_expect_json(void);
/* What is behind the guard, for curses. */
FILE *terminal_stdout(void);
/* Takes the guard off stdout, for an image or a capture. */
void terminal_unguard_stdout(void);
/* Takes back a line of progress on stderr. */
void terminal_erase_line(void);

/* The same for text that goes elsewhere, in place. Returns the new size. */
size_t text_defuse(char *text, size_t size);
