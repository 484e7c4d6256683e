/* How a dynset (maps/statement.h) holds prefixes and ranges, which are called intervals here.
 *
 * An interval is one element, like a single value. For keys of N words, its key has N words of
 * lower ends, N words of the bits in which the upper ends differ, and a tag. Unexpired elements do
 * not overlap. A packet that misses as a single value finds its interval through index entries in
 * the same map:
 *
 *   A directory lists the shapes of the intervals that start with some 8, 16 or 32 bits. A shape
 *   is a count of host bits for each word. With the packet's key it gives a prefix.
 *
 *   A range has the shape of the longest prefix that holds it. It crosses the middle of that
 *   prefix in every field, so no other range of the set has the same one. The prefix leads to the
 *   range's lower ends, and those lead to its upper ends.
 *
 *   10.1.2.0/24          directory 10: deeper; directory 10.1: 8 host bits
 *   10.1.3.5-10.1.3.9    directory 10.1: a range with 4 host bits; 10.1.3.0/28 leads to 10.1.3.5
 *
 * Every search ends at the element itself, so index entries may outlast it. They go when the map is
 * made again. */
#pragma once

#include "maps/statement.h"

_Static_assert(2 * INTERVAL_WORDS_MAX < ELEMENT_KEY_WORDS, "a key has room for its tag");

/* Returns N for a dynset with these enum dynset_flag, or 0 if it takes only single values. */
static inline __u32 interval_words(__u32 flags)
{
	return (flags & DYNSET_INTERVAL_WORDS) / DYNSET_INTERVAL_WORD;
}

enum interval_tag {
	TAG_JOINS = 0xff,	 /* of an element: bit i says that word i + 1 continues a field */
	TAG_ELEMENT = 1 << 8,	 /* plus its joins */
	TAG_LOWER = 2 << 8,	 /* the key is a range's prefix, and the value its lower ends */
	TAG_UPPER = 3 << 8,	 /* the key is those ends, and the value the bits that differ */
	TAG_DIRECTORY = 1 << 16, /* plus level * DIRECTORY_PAGES + page */
};

#define SHAPE_WORD_BITS 6
#define SHAPE_RANGE (1u << 30)
#define SHAPE_DEEPER (1u << 31) /* no shape: the next level has directories under this one */

/* An index entry's value is a struct element with origin FROM_INDEX that never expires. Its other
 * members make this many words. A page of a directory has a shape in each up to the first zero, and
 * the joins in .serial. */
#define INDEX_WORDS 7u
#define DIRECTORY_PAGES 16u
#define DIRECTORY_LEVELS 3u

typedef __u32 __attribute__((may_alias)) index_word;

static inline index_word *index_word_at(struct element *value, __u32 index)
{
	return (index_word *)value + (index < 3 ? 2 + index : 3 + index);
}

/* Returns the bits of @word that choose its directory. */
static inline __u32 directory_bits(__u32 word, __u32 level)
{
	return word & ~(__u32)(0xffffffffull >> (8u << level));
}

static inline __u32 shape_host_mask(__u32 shape, __u32 word)
{
	return (1ull << (shape >> SHAPE_WORD_BITS * word) % (1u << SHAPE_WORD_BITS)) - 1;
}
