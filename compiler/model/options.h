/* How a policy is to be compiled. */
#pragma once

#include "compiler/model/policy.h"

#define DEFAULT_MAX_MEMORY ((size_t)1 << 30)

/* Zero means the default. */
struct compile_options {
	const char *engine;	/* with its knobs */
	size_t max_bytes;	/* for an engine's tables and scratch together */
	enum verdict malformed; /* drop */
	const char *const *chains;
	size_t n_chains;
	const char *const *local_prefixes;
	size_t n_local_prefixes;
	const char *cache; /* none */
	bool nearest;	   /* the rule that agrees on most fields decides */
	bool is_patch;	   /* so it needs no index of its own */
};
