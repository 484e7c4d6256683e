/* Splits nftables text into tokens, and puts the value of each $variable in its place. */
#pragma once

#include "compiler/base/diag.h"
#include "compiler/base/text.h"
#include "compiler/base/vec.h"
#include "compiler/formats/names.h"

#define NESTING_MAX 16 /* of variables, and of lists */

/* Any other punctuation character, or a line break, is a token whose kind is that character. */
enum {
	TOKEN_END = 0,
	TOKEN_WORD = 256, /* a keyword, name, number or address */
	TOKEN_STRING,	  /* the text leaves out the quotes */
	TOKEN_EQ,
	TOKEN_NE,
	TOKEN_LE,
	TOKEN_GE,
	TOKEN_SHIFT,
	TOKEN_FAILED, /* the diagnostic says why; no other token follows */
};

struct token {
	int kind;
	bool from_variable;
	bool spaced; /* white space comes before it */
	struct word text;
	struct place place;
	const char *comment; /* the "#" of a comment that ends at this token, or NULL */
};

struct cursor {
	const char *at, *line_start;
	const char *end; /* of a variable's value; NULL in the file itself */
	const char *file;
	uint32_t line;
	uint32_t horizon; /* a variable's value sees only the bindings before this one */
};

/* Bindings are only ever added, so that a value keeps the meaning that it had when defined. */
struct binding {
	struct word name;
	struct cursor value; /* .end is NULL if the name is now undefined */
	uint32_t previous;   /* of the same name, or NAME_GONE */
};

/* A point to come back to. */
struct bookmark {
	struct token token;
	struct cursor cursor;
	unsigned int depth;
	struct cursor suspended[NESTING_MAX];
};

struct lexer {
	struct token token; /* the next one that the parser has not taken */
	struct cursor cursor;
	struct cursor suspended[NESTING_MAX];
	unsigned int depth;
	int error;
	bool lenient; /* a stray quote or byte is a token like any other mark */
	size_t expanded_bytes;
	struct names variables; /* index the latest of .bindings */
	VEC(struct binding) bindings;
	struct text *transcript; /* if set, gets each token that is taken */
	struct arena *scratch;
	struct diag *diag;
};

/* Set .scratch and .diag first. */
void lexer_start(struct lexer *lexer, const char *file, const char *text);
void lexer_advance(struct lexer *lexer);
/* Goes back to @at in the comment of the current token, and reads on from there. */
void lexer_resume_in_comment(struct lexer *lexer, const char *at);
/* Gives the current token, which is no variable's, a text of @length bytes within its line. */
void lexer_extend(struct lexer *lexer, size_t length);
/* Makes the rest of the statement, after the current token, the value of a variable. */
int lexer_define(struct lexer *lexer, const struct token *name, bool may_exist);
int lexer_undefine(struct lexer *lexer, const struct token *name);
/* Appends the value of a variable, without quotes. The current token stays. */
int lexer_spell_variable(struct lexer *lexer, struct word name, struct text *out);
/* Undoes the definitions made since .bindings had @count items. */
int lexer_leave_scope(struct lexer *lexer, size_t count);

void lexer_mark(const struct lexer *lexer, struct bookmark *mark);
void lexer_rewind(struct lexer *lexer, const struct bookmark *mark);

/* If the lexer has failed, its message is kept. The parser's error would only be a consequence. */
#define lexer_fail_at(lexer, place, ...) \
	((lexer)->error < 0 ? (lexer)->error : diag_fail_at((lexer)->diag, place, __VA_ARGS__))
