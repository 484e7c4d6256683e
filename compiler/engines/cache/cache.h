/* Flow caches, which go before any engine. */
#pragma once

#include "compiler/engines/engine.h"

enum cache_kind {
	CACHE_OFF,
	CACHE_MICROFLOW,
	CACHE_MEGAFLOW,
	CACHE_KINDS
};

extern const char *const cache_kind_names[CACHE_KINDS];

/* NULL chooses none. */
int cache_choose(enum cache_kind *kind, const char *name, struct diag *diag);

/* Puts a cache before the entry that an engine built for @boxes. Caches with near @numbers keep
 * their masks apart. Fails as an engine's build does. */
int cache_build(struct build *build, const struct boxes *boxes, enum cache_kind kind,
		unsigned int number);
