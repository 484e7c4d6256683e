/* Origins: the entries of a named set as their files gave them, each with its line and remark.
 *
 * A set sorts and merges its elements, and its origins stay as they were written. Only questions
 * read them, one after another, so they are a stream of bytes. Numbers have seven bits a byte:
 *
 *   a file    0, the length of its name with the NUL, that name
 *   an entry  1 + its line, each key's lowest value and span, the remark's length, the remark */
#pragma once

#include "compiler/base/word.h"
#include "compiler/model/policy.h"

/* A longer remark is cut. */
#define REMARK_MAX_BYTES 200

/* These return 0 or -ENOMEM. */
int origins_add(struct arena *arena, struct origins *origins, const struct range *element,
		unsigned int n_keys, struct place place, struct word remark);
int origins_append(struct arena *arena, struct origins *to, const struct origins *from);

/* A cursor. Starts zeroed. Its strings point into the stream. */
struct origin_cursor {
	size_t next;
	struct place place;
	struct word remark;
};

/* Reads the next entry into @element. Returns false at the end, or if the stream is damaged. */
bool origins_next(const struct origins *origins, struct origin_cursor *origin,
		  struct range *element, unsigned int n_keys);
