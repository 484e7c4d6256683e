/* Common macros and helpers: error propagation, cleanup attributes and bit arithmetic. */
#pragma once

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

typedef unsigned __int128 u128;

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define UNUSED __attribute__((unused))
#define PRINTF_LIKE(n) __attribute__((format(printf, n, (n) + 1)))

/* Returns from the calling function if @call gives a negative errno. */
#define TRY(call)                          \
	do {                               \
		int try_status = (call);   \
		if (try_status < 0)        \
			return try_status; \
	} while (0)

#define CLEANUP(function) __attribute__((cleanup(function)))
#define AUTO_FREE CLEANUP(cleanup_free)
#define AUTO_CLOSE CLEANUP(cleanup_close)
#define AUTO_FCLOSE CLEANUP(cleanup_fclose)

/* Takes a resource out of a variable with a cleanup attribute, so that it is not released. */
#define TAKE_PTR(variable)                      \
	({                                      \
		__auto_type taken = (variable); \
		(variable) = NULL;              \
		taken;                          \
	})
#define TAKE_FD(variable)               \
	({                              \
		int taken = (variable); \
		(variable) = -1;        \
		taken;                  \
	})

static inline void cleanup_free(void *pointer)
{
	free(*(void **)pointer);
}

static inline void cleanup_close(const int *fd)
{
	if (*fd >= 0)
		close(*fd);
}

static inline void cleanup_fclose(FILE **file)
{
	if (*file)
		fclose(*file);
}

/* The number of bits that it takes to write @value. */
static inline unsigned int bit_length(uint64_t value)
{
	return value ? 64 - __builtin_clzll(value) : 0;
}

/* The lowest @bits bits set, for 0 to 128. */
static inline u128 low_bits(unsigned int bits)
{
	return bits >= 128 ? ~(u128)0 : ((u128)1 << bits) - 1;
}

/* For qsort(). */
static inline int u32_order(const void *left, const void *right)
{
	const uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;

	return (a > b) - (a < b);
}
