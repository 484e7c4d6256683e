/* Writes the byte-wise trie that maps the value of each bit-vector row to its class. */
#pragma once

#include "compiler/engines/auto/rows.h"

size_t trie_bytes(const struct rows *rows);

/* Fills the trie_bytes() bytes at @trie, except for the columns that the classes select. */
void trie_fill(void *trie, const struct rows *rows, struct bitvec_row *written);

static inline void *trie_at(void *trie, uint32_t name)
{
	return (uint8_t *)trie + (size_t)name * TRIE_UNIT;
}
