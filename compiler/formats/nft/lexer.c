#include "compiler/formats/nft/lexer.h"

enum {
	/* Variables made of variables can double in size with each line. */
	EXPANSION_MAX_BYTES = 64 << 20,
	TRANSCRIPT_MAX_BYTES = 64 << 20,
	LIST_VALUES_MAX = 1 << 24,
};

enum {
	STARTS_NAME = 1,
	IN_NAME = 2,
	IN_LITERAL = 4,
	COLON = 8,
	LETTER = STARTS_NAME | IN_NAME | IN_LITERAL,
};

/* A name may contain - and /, as echo-request does. After a number or an address they are
 * operators. */
static const uint8_t char_classes[256] = {
	['a' ... 'z'] = LETTER,
	['A' ... 'Z'] = LETTER,
	['_'] = LETTER,
	['.'] = LETTER,
	['0' ... '9'] = IN_NAME | IN_LITERAL,
	['-'] = IN_NAME,
	['/'] = IN_NAME,
	[':'] = IN_LITERAL | COLON,
};

static bool char_is(char c, unsigned int class)
{
	return char_classes[(unsigned char)c] & class;
}

/* A colon belongs to an address, unless it is the one between a key and its verdict. */
static const char *end_before_colon(const char *start, const char *end)
{
	static const char *const verdicts[] = { "accept", "drop",   "jump",
						"goto",	  "return", "continue" };
	const char *colon = memrchr(start, ':', end - start);
	struct word rest = { colon + 1, end - colon - 1 };
	bool second_of_pair =
		colon > start && colon[-1] == ':' && (colon - 1 == start || colon[-2] != ':');

	for (size_t i = 0; i < ARRAY_SIZE(verdicts); i++)
		if (word_is(rest, verdicts[i]))
			return colon;
	return rest.length || second_of_pair ? end : colon;
}

/* What starts as a name may go on as an address, as fe80::1 does. */
static const char *word_end(const char *start)
{
	const char *at = start;
	unsigned int classes = 0;

	if (char_is(*at, STARTS_NAME))
		while (char_is(*at, IN_NAME))
			at++;
	while (char_is(*at, IN_LITERAL))
		classes |= char_classes[(unsigned char)*at++];
	return classes & COLON ? end_before_colon(start, at) : at;
}

static void pass_line_break(struct cursor *cursor, const char *line_break)
{
	cursor->at = cursor->line_start = line_break + 1;
	cursor->line++;
}

/* Returns where a comment begins, or NULL. */
static const char *skip_space(struct cursor *cursor)
{
	for (;;) {
		const char *at = cursor->at;

		while (*at == ' ' || *at == '\t' || *at == '\f' || *at == '\v')
			at++;
		cursor->at = *at == '#' ? strchrnul(at, '\n') : at;
		if (*at != '\\')
			return *at == '#' ? at : NULL;
		at += 1 + strspn(at + 1, " \t");
		if (*at != '\n')
			return NULL;
		pass_line_break(cursor, at);
	}
}

static int scan_string(struct lexer *lexer)
{
	const char *start = lexer->cursor.at + 1;
	size_t length = strcspn(start, "\"\n");

	if (start[length] != '"' && lexer->lenient) {
		lexer->token.text.length = 1;
		lexer->cursor.at = start + length;
		return 0;
	}
	if (start[length] != '"')
		return lexer_fail_at(lexer, lexer->token.place,
				     "this string has no closing quote" HELP
				     "end it with \" on the same line");
	lexer->token.kind = TOKEN_STRING;
	lexer->token.text = (struct word){ start, length };
	lexer->cursor.at = start + length + 1;
	return 0;
}

static int bad_character(struct lexer *lexer)
{
	struct place place = lexer->token.place;

	place.column = lexer->cursor.at - lexer->cursor.line_start + 1;
	return lexer_fail_at(
		lexer, place,
		"a character that is not plain ASCII text (byte 0x%02x)" HELP
		"retype it; word processors replace quotes and dashes, and terminals add colour codes",
		(unsigned char)*lexer->cursor.at);
}

/* Counts the commas up to the next brace, so that a list is refused before it fills the memory. */
static int check_list_length(struct lexer *lexer)
{
	const char *at = lexer->cursor.at;
	const size_t length = strcspn(at, "{}");
	size_t commas = 0;

	for (size_t i = 0; length / 2 >= LIST_VALUES_MAX && i < length; i++)
		commas += at[i] == ',';
	if (commas <= LIST_VALUES_MAX)
		return 0;
	return lexer_fail_at(lexer, lexer->token.place,
			     "this list has more values than the limit of %d" HELP
			     "drop its repeats, and join neighbours into ranges or prefixes",
			     LIST_VALUES_MAX);
}

static int scan_mark(struct lexer *lexer)
{
	static const char comparisons[] = "=!<>"; /* in the order of TOKEN_EQ and the rest */
	struct token *token = &lexer->token;
	const char *at = lexer->cursor.at, *comparison;

	if (((unsigned char)*at < ' ' || (unsigned char)*at > '~') && !lexer->lenient)
		return bad_character(lexer);
	comparison = at[1] == '=' ? strchr(comparisons, *at) : NULL;
	token->kind = comparison ? TOKEN_EQ + (int)(comparison - comparisons) : *at;
	token->text.length = comparison ? 2 : 1;
	if ((*at == '<' || *at == '>') && at[1] == *at) {
		token->kind = TOKEN_SHIFT;
		token->text.length = 2;
	}
	lexer->cursor.at += token->text.length;
	return token->kind == '{' ? check_list_length(lexer) : 0;
}

/* One token as it is written. A variable has kind '$', and its name as text. */
static int scan(struct lexer *lexer)
{
	struct cursor *cursor = &lexer->cursor;
	struct token *token = &lexer->token;
	const char *at = cursor->at;

	token->comment = skip_space(cursor);
	token->spaced = cursor->at != at;
	at = cursor->at;
	token->place = (struct place){ cursor->file, cursor->line, at - cursor->line_start + 1 };
	token->text = (struct word){ at, 0 };
	token->kind = (unsigned char)*at;
	if (char_is(*at, IN_LITERAL) || (*at == '$' && !lexer->lenient)) {
		token->kind = *at == '$' ? '$' : TOKEN_WORD;
		at += *at == '$';
		cursor->at = word_end(at);
		token->text = (struct word){ at, cursor->at - at };
		if (!token->text.length && token->kind == TOKEN_WORD)
			return scan_mark(lexer);
		if ((unsigned char)*cursor->at > '~' && !lexer->lenient)
			return bad_character(lexer);
	} else if (*at == '\n') {
		pass_line_break(cursor, at);
	} else if (*at) {
		return *at == '"' ? scan_string(lexer) : scan_mark(lexer);
	}
	return 0;
}

/* The binding that gives @name a value here, or NAME_GONE. */
static uint32_t find_binding(struct lexer *lexer, struct word name)
{
	const struct name *latest = names_find(&lexer->variables, 0, name);
	uint32_t index = latest ? latest->value : NAME_GONE;

	while (lexer->depth && index != NAME_GONE && index >= lexer->cursor.horizon) {
		index = lexer->bindings.at[index].previous;
		lexer->expanded_bytes++;
	}
	return index != NAME_GONE && lexer->bindings.at[index].value.end ? index : NAME_GONE;
}

/* Returns the index of the binding, or a negative errno. */
static int find_variable(struct lexer *lexer, const struct token *token)
{
	uint32_t index = find_binding(lexer, token->text);
	const char *similar;

	if (index != NAME_GONE)
		return (int)index;
	if (names_find(&lexer->variables, 0, token->text))
		return lexer_fail_at(lexer, token->place,
				     "$%.*s is no longer defined" HELP
				     "a definition ends with its block: move it further out",
				     WORD_ARG(token->text));
	similar = names_suggest(&lexer->variables, 0, token->text);
	if (similar)
		return lexer_fail_at(lexer, token->place,
				     "$%.*s is not defined" HELP "did you mean '$%s'?",
				     WORD_ARG(token->text), similar);
	return lexer_fail_at(lexer, token->place,
			     "$%.*s is not defined" HELP "put 'define %.*s = ...' before this line",
			     WORD_ARG(token->text), WORD_ARG(token->text));
}

static int enter_variable(struct lexer *lexer)
{
	int index = find_variable(lexer, &lexer->token);

	TRY(index);
	if (lexer->depth == NESTING_MAX)
		return lexer_fail_at(lexer, lexer->token.place,
				     "variables nest deeper than the limit of %d" HELP
				     "write some of the values out",
				     NESTING_MAX);
	lexer->suspended[lexer->depth++] = lexer->cursor;
	lexer->cursor = lexer->bindings.at[index].value;
	lexer->expanded_bytes += lexer->cursor.end - lexer->cursor.at;
	if (lexer->expanded_bytes > EXPANSION_MAX_BYTES)
		return lexer_fail_at(lexer, lexer->token.place,
				     "variables expand to more than the limit of %d MiB" HELP
				     "make a long list that many rules use a named set",
				     EXPANSION_MAX_BYTES >> 20);
	return 0;
}

static int next_token(struct lexer *lexer)
{
	for (bool spaced = false;; spaced = true) {
		while (lexer->depth && lexer->cursor.at >= lexer->cursor.end)
			lexer->cursor = lexer->suspended[--lexer->depth];
		TRY(scan(lexer));
		lexer->token.spaced |= spaced;
		lexer->token.from_variable = lexer->depth > 0;
		if (lexer->token.kind != '$' || lexer->lenient)
			return 0;
		TRY(enter_variable(lexer));
	}
}

static int transcribe(struct lexer *lexer)
{
	const struct token *token = &lexer->token;
	const bool quoted = token->kind == TOKEN_STRING;
	struct text *out = lexer->transcript;

	if (token->kind == '\n')
		return 0;
	if (out->length > TRANSCRIPT_MAX_BYTES)
		return lexer_fail_at(
			lexer, token->place,
			"this statement cannot be translated, and is longer than the limit of %d MiB" HELP
			"leave it out",
			TRANSCRIPT_MAX_BYTES >> 20);
	text_add_bytes(out, " ", token->spaced && out->length);
	text_add_bytes(out, token->text.at - quoted, token->text.length + (quoted ? 2 : 0));
	return 0;
}

void lexer_mark(const struct lexer *lexer, struct bookmark *mark)
{
	mark->token = lexer->token;
	mark->cursor = lexer->cursor;
	mark->depth = lexer->depth;
	for (unsigned int i = 0; i < lexer->depth; i++)
		mark->suspended[i] = lexer->suspended[i];
}

void lexer_rewind(struct lexer *lexer, const struct bookmark *mark)
{
	if (lexer->error)
		return;
	lexer->token = mark->token;
	lexer->cursor = mark->cursor;
	lexer->depth = mark->depth;
	for (unsigned int i = 0; i < mark->depth; i++)
		lexer->suspended[i] = mark->suspended[i];
}

int lexer_spell_variable(struct lexer *lexer, struct word name, struct text *out)
{
	const struct token *token = &lexer->token;
	struct bookmark here;

	lexer_mark(lexer, &here);
	lexer->token.text = name;
	TRY(enter_variable(lexer));
	while (lexer->depth > here.depth) {
		if (lexer->cursor.at >= lexer->cursor.end) {
			lexer->cursor = lexer->suspended[--lexer->depth];
			continue;
		}
		TRY(scan(lexer));
		if (token->kind == '$')
			TRY(enter_variable(lexer));
		else if (token->kind != '\n')
			text_add_bytes(out, token->text.at, token->text.length);
	}
	lexer_rewind(lexer, &here);
	return 0;
}

void lexer_advance(struct lexer *lexer)
{
	if (lexer->transcript && !lexer->error)
		lexer->error = transcribe(lexer);
	if (!lexer->error)
		lexer->error = next_token(lexer);
	if (lexer->error)
		lexer->token = (struct token){ .kind = TOKEN_FAILED, .text = word_of("") };
}

void lexer_resume_in_comment(struct lexer *lexer, const char *at)
{
	const struct token *token = &lexer->token;

	lexer->cursor.at = at;
	lexer->cursor.line = token->place.line;
	lexer->cursor.line_start = token->text.at - (token->place.column - 1);
	lexer_advance(lexer);
}

void lexer_extend(struct lexer *lexer, size_t length)
{
	struct token *token = &lexer->token;

	token->text.length = length;
	lexer->cursor.at = token->text.at + length + (token->kind == TOKEN_STRING);
}

void lexer_start(struct lexer *lexer, const char *file, const char *text)
{
	lexer->cursor = (struct cursor){ .at = text, .line_start = text, .file = file, .line = 1 };
	lexer_advance(lexer);
}

static bool is_operand(const struct token *token)
{
	return token->kind == TOKEN_STRING || token->kind == '$' ||
	       (token->kind == TOKEN_WORD && !word_is(token->text, "."));
}

/* Finds where a value ends. What it means depends on the field that it is used with. */
static int scan_value(struct lexer *lexer, const struct token *name, const char **end)
{
	const struct token *token = &lexer->token;
	bool complete = false;
	size_t open = 0;

	for (;; *end = lexer->cursor.at) {
		TRY(scan(lexer));
		if (!open && (token->kind == '\n' || token->kind == ';' || token->kind == '}' ||
			      token->kind == TOKEN_END))
			return 0;
		if (token->kind == TOKEN_END)
			return lexer_fail_at(lexer, name->place,
					     "the list in this definition is never closed" HELP
					     "add the missing '}'");
		if (!open && complete && is_operand(token))
			return lexer_fail_at(
				lexer, token->place,
				"a variable holds one value, but '%.*s' follows it" HELP
				"write several as a list: { a, b }",
				WORD_ARG(token->text));
		if (token->kind == '$')
			TRY(find_variable(lexer, &lexer->token));
		open += token->kind == '{';
		open -= token->kind == '}';
		complete = is_operand(token) || token->kind == '}';
	}
}

static int bind(struct lexer *lexer, struct word name, struct cursor value)
{
	const struct name *latest = names_find(&lexer->variables, 0, name);
	struct binding binding = { name, value, latest ? latest->value : NAME_GONE };

	if (names_put(&lexer->variables, lexer->scratch, 0, name, lexer->bindings.count) ||
	    vec_push(lexer->scratch, &lexer->bindings, binding))
		return diag_no_memory(lexer->diag);
	return 0;
}

int lexer_define(struct lexer *lexer, const struct token *name, bool may_exist)
{
	struct cursor value = lexer->cursor;

	if (!may_exist && find_binding(lexer, name->text) != NAME_GONE)
		return lexer_fail_at(lexer, name->place,
				     "$%.*s is defined twice" HELP
				     "rename one, or write 'redefine'",
				     WORD_ARG(name->text));
	TRY(scan_value(lexer, name, &value.end));
	if (!value.end || lexer->depth)
		return lexer_fail_at(lexer, name->place,
				     "$%.*s is given no value" HELP "put one after the '='",
				     WORD_ARG(name->text));
	value.horizon = lexer->bindings.count;
	return bind(lexer, name->text, value);
}

int lexer_undefine(struct lexer *lexer, const struct token *name)
{
	TRY(find_variable(lexer, name));
	return bind(lexer, name->text, (struct cursor){ 0 });
}

int lexer_leave_scope(struct lexer *lexer, size_t count)
{
	for (size_t i = count, end = lexer->bindings.count; i < end; i++) {
		struct binding inner = lexer->bindings.at[i];

		if (inner.previous == NAME_GONE)
			TRY(bind(lexer, inner.name, (struct cursor){ 0 }));
		else if (inner.previous < count)
			TRY(bind(lexer, inner.name, lexer->bindings.at[inner.previous].value));
	}
	return 0;
}
