/* Words: slices of the input text, with keyword comparison and spelling suggestions. */
#pragma once

#include "compiler/base/util.h"

/* Points into the input, and is not NUL-terminated. */
struct word {
	const char *at;
	size_t length;
};

/* For "%.*s". A message quotes only the start of a long word. */
#define WORD_ARG(word) (int)MIN((word).length, 64), (word).at

static inline struct word word_of(const char *string)
{
	return (struct word){ string, strlen(string) };
}

static inline char ascii_lower(char c)
{
	return (char)(c >= 'A' && c <= 'Z' ? c + 'a' - 'A' : c);
}

static inline bool ascii_is_digit(char c)
{
	return c >= '0' && c <= '9';
}

/* Ignores the case of @word. @keyword is in lower case. */
static inline bool word_is(struct word word, const char *keyword)
{
	for (size_t i = 0; i < word.length; i++)
		if (ascii_lower(word.at[i]) != keyword[i])
			return false;
	return !keyword[word.length];
}

static inline bool word_has(struct word word, char c)
{
	return memchr(word.at, c, word.length) != NULL;
}

/* Finds the closest match for a misspelt word. Set .typed, then offer each candidate. */
struct suggestion {
	struct word typed;
	const char *best; /* NULL while none is close */
	unsigned int distance;
};

void suggestion_offer(struct suggestion *suggestion, const char *candidate);
