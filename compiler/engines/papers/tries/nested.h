/* Tries of tries: a trie on one field, whose prefixes lead to tries on the next. */
#pragma once

#include "compiler/engines/papers/tries/trie.h"

struct nesting {
	/* Copy a prefix's boxes to the longer prefixes, so that no walk has to backtrack. */
	bool pushes;
	bool shares_sets;  /* equal sets of boxes get one trie */
	bool shares_nodes; /* so do equal subtries, and a node of equal children is left out */
};

int nested_build(const struct tries *tries, struct nesting nesting);
