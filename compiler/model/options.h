/* The options of one compilation. */
#pragma once

#include "compiler/model/policy.h"

#define DEFAULT_MAX_MEMORY ((size_t)1 << 30)

/* Zero means the default. */
struct compile_options {
	const char *engine;	/* a name, with any knobs */
	size_t max_bytes;	/* for an engine's tables and scratch together */
	enum verdict malformed; /* the verdict for malformed frames; drop by default */
	const char *const *chains;
	size_t n_chains;
	const char *const *local_prefixes;
	size_t n_local_prefixes;
	const char *cache; /* the kind of cache; none by default */
	bool nearest;	   /* the rule that matches the most fields decides */
	bool conntrack;	   /* rules may test the state of a connection */
	bool unleased;	   /* the copy of an offloaded firewall needs no lease */
	bool is_patch;	   /* compile a patch, which needs no index */
};
