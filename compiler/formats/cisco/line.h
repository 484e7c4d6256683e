/* Lines of a configuration or of a terminal's log, and the words in them. */
#pragma once

#include "compiler/base/diag.h"
#include "compiler/base/word.h"

#define PERMIT "p|ermit"
#define DENY "den|y"
#define REMARK "rem|ark"

/* Also a cursor: taking a word moves .at. A copy looks ahead. */
struct line {
	const char *start, *at, *end;
	uint32_t number;
	uint32_t indent; /* 0 after a prompt or pager mark, where it is unknown */
};

/* Moves to the next line of @text, past any prompt or pager's mark. Start with a zeroed line. */
bool line_next(struct line *line, const char *text);

/* The word is empty at the end of the line, and where a comment begins. */
struct word line_peek(const struct line *line);
struct word line_take(struct line *line);
/* These take the word only if it is the keyword, or one of @keywords, which spaces separate. */
bool line_accept(struct line *line, const char *keywords);
bool line_accept_number(struct line *line, uint32_t *number);
/* What is left, without the blanks around it. */
struct word line_rest(const struct line *line);

/* A keyword may be abbreviated anywhere after its "|", as on Cisco's command line. */
bool word_among(struct word word, const char *keywords);
bool word_starts(struct word word, const char *prefix);
bool word_resembles(struct word word, const char *keyword);

static inline bool line_at(const struct line *line, const char *keywords)
{
	return word_among(line_peek(line), keywords);
}

static inline bool line_at_digit(const struct line *line)
{
	return ascii_is_digit(*line_peek(line).at);
}

static inline bool line_done(const struct line *line)
{
	return !line_peek(line).length;
}
