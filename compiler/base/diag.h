/* Diagnostics. The library never prints: a failing call fills in a diag and returns a negative
 * errno, and warnings go to a callback. */
#pragma once

#include "compiler/base/util.h"

/* Separates the cause from the advice within one format string. */
#define HELP "\n  help: "

struct place {
	const char *file;
	uint32_t line;
	uint32_t column; /* 0 if the whole line is meant */
};

enum blame {
	BLAME_INPUT = 1, /* bad input or usage, or a documented limit was exceeded */
	BLAME_SYSTEM,
};

struct diag {
	enum blame blame;
	bool placed; /* the text begins with FILE:LINE: */
	char text[4096];
	void (*warn)(void *context, const char *text);
	void *warn_context;
};

void diag_record(struct diag *diag, enum blame blame, const struct place *place, const char *format,
		 ...) PRINTF_LIKE(4);

/* These are macros so that the static analyzer sees their value. @error is a negative errno. */
#define diag_fail(diag, error, ...) (diag_record(diag, BLAME_INPUT, NULL, __VA_ARGS__), (error))
#define diag_fail_at(diag, where, ...)                                   \
	({                                                               \
		const struct place failed_at = (where);                  \
		diag_record(diag, BLAME_INPUT, &failed_at, __VA_ARGS__); \
		-EINVAL;                                                 \
	})
#define diag_system(diag, error, ...)                               \
	({                                                          \
		const int system_error = (error);                   \
		diag_record(diag, BLAME_SYSTEM, NULL, __VA_ARGS__); \
		system_error < 0 ? system_error : -EIO;             \
	})
#define diag_no_memory(diag) diag_system(diag, -ENOMEM, "out of memory")

/* @place may be NULL. */
void diag_warn(struct diag *diag, const struct place *place, const char *format, ...)
	PRINTF_LIKE(3);
