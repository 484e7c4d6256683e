/* A linear search over an IPv4 ClassBench set. It shares no code with the library's reader. */
#pragma once

#include "compiler/base/util.h"

enum classbench_column {
	COLUMN_SRC,
	COLUMN_DST,
	COLUMN_SPORT,
	COLUMN_DPORT,
	COLUMN_PROTOCOL,
	COLUMNS
};

struct classbench_rule {
	uint32_t lo[COLUMNS], hi[COLUMNS];
};

struct classbench_set {
	struct classbench_rule *rules;
	size_t count;
};

/* Ends the process if the file cannot be read, or has no IPv4 rules. */
struct classbench_set classbench_set_read(const char *path);
/* Reads a line of a trace. */
void classbench_header_read(char *line, uint32_t header[COLUMNS]);
/* Rules count from 1, and 0 is none. */
size_t classbench_first_match(const struct classbench_set *set, const uint32_t header[COLUMNS]);
