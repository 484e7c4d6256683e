/* Keeps control characters in user text from reaching the terminal. Once the guard is installed, it
 * filters all of stdout and stderr, so a command need not know which text came from a user. */
#pragma once

#include "loader/cli/cli.h"

/* Installs the guard. Returns false if memory runs out. */
bool terminal_guard(void);
/* Declares that stdout carries JSON, so a control character becomes an escape instead of '?'. */
void terminal_expect_json(void);
/* The unguarded stdout, for curses. */
FILE *terminal_stdout(void);
/* Takes the guard off stdout, for an image or a capture. */
void terminal_unguard_stdout(void);
/* Erases a line of progress on stderr. */
void terminal_erase_line(void);

/* Filters @text in place as the guard would, for other outputs. Returns the new size. */
size_t text_defuse(char *text, size_t size);
