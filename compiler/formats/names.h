/* A hash table from names to numbers, for variables, sets and services. Case matters. */
#pragma once

#include "compiler/base/arena.h"
#include "compiler/base/word.h"

/* The value of a forgotten name, which is not suggested. */
#define NAME_GONE UINT32_MAX

struct name {
	const char *text; /* NULL in a free slot */
	uint32_t scope, value;
};

/* Starts zeroed. The same name may stand in several scopes. */
struct names {
	struct name *slots;
	size_t count, room;
};

const struct name *names_find(const struct names *names, uint32_t scope, struct word word);
/* Copies @word. A name that is there already keeps its value. Returns 0 or -ENOMEM. */
int names_add(struct names *names, struct arena *arena, uint32_t scope, struct word word,
	      uint32_t value);
/* Like names_add, but replaces the value. */
int names_put(struct names *names, struct arena *arena, uint32_t scope, struct word word,
	      uint32_t value);
/* Gives a name that is there the value NAME_GONE. */
void names_forget(struct names *names, uint32_t scope, struct word word);
/* The name that is most like @typed, or NULL. */
const char *names_suggest(const struct names *names, uint32_t scope, struct word typed);
