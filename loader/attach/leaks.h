/* Closes the descriptors that libxdp 1.3 leaks each time it reads an interface's programs. In a
 * process that keeps running they would run out, and keep old policies in the kernel's memory. */
#pragma once

#include <stdbool.h>
#include <xdp/libxdp.h>

/* Enough for a full dispatcher, with each program opened twice. */
#define LEAKS_MAX 48

/* The descriptors that the next calls will get. */
struct leaks {
	int fd[LEAKS_MAX];
	bool is_only_thread;
};

struct leaks leaks_expect(void);
/* Closes those that are now open on a program of @all, other than the one that @all keeps.
 * Beside other threads it closes only duplicates of that one, which cannot be theirs. */
void leaks_close(const struct leaks *leaks, const struct xdp_multiprog *all);
