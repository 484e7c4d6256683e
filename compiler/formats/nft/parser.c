/* The pieces of grammar that every level uses. */
#include "compiler/formats/nft/parser.h"

enum {
	NAME_MAX_BYTES = 255,
	BLOCK_DEPTH_MAX = 2 + JUMP_DEPTH_MAX,
};

void report_unexpected(struct parser *p, const char *wanted, const char *similar, const char *cure)
{
	const struct token *token = peek(p);
	char found[80], guess[80];

	if (p->lexer.error)
		return;
	p->unexpected = token->text.at;
	if (token->kind == '\n' || token->kind == TOKEN_END)
		snprintf(found, sizeof(found), "the end of the %s", token->kind ? "line" : "file");
	else
		snprintf(found, sizeof(found), token->kind == TOKEN_STRING ? "\"%.*s\"" : "'%.*s'",
			 WORD_ARG(token->text));
	if (similar) {
		snprintf(guess, sizeof(guess), "did you mean '%s'?", similar);
		cure = guess;
	}
	diag_record(p->lexer.diag, BLAME_INPUT, &token->place, "expected %s, found %s" HELP "%s",
		    wanted, found, cure);
}

const char *at_one_of(const struct parser *p, const char *const *words)
{
	for (; *words && peek(p)->kind != TOKEN_STRING; words++)
		if (word_is(peek(p)->text, *words))
			return *words;
	return NULL;
}

bool take_one_of(struct parser *p, const char *const *words)
{
	return at_one_of(p, words) && take_if(p, peek(p)->kind);
}

struct token peek_ahead(struct parser *p, unsigned int distance)
{
	struct text *transcript = TAKE_PTR(p->lexer.transcript);
	struct bookmark here;
	struct token token;

	lexer_mark(&p->lexer, &here);
	while (distance--)
		take(p);
	token = *peek(p);
	lexer_rewind(&p->lexer, &here);
	p->lexer.transcript = transcript;
	return token;
}

bool at_block(struct parser *p)
{
	struct bookmark here;

	lexer_mark(&p->lexer, &here);
	skip_line_breaks(p);
	if (peek(p)->kind == '{')
		return true;
	lexer_rewind(&p->lexer, &here);
	return false;
}

const struct keyword *keyword_find(const struct parser *p, const struct keyword *keywords)
{
	for (; keywords->word; keywords++)
		if (at_word(p, keywords->word))
			return keywords;
	return NULL;
}

void keywords_offer(const struct keyword *keywords, struct suggestion *suggestion)
{
	for (; keywords->word; keywords++)
		suggestion_offer(suggestion, keywords->word);
}

int parse_keyword(struct parser *p, const struct keyword *keyword)
{
	struct token token = take(p);

	return keyword->parse(p, &token);
}

static int parse_define(struct parser *p, const struct token *keyword)
{
	struct token name;

	TRY(parse_name(p, &name));
	if (word_is(keyword->text, "undefine"))
		return lexer_undefine(&p->lexer, &name);
	if (peek(p)->kind != '=')
		return expected(p, "'='", "write define NAME = VALUE");
	return lexer_define(&p->lexer, &name, word_is(keyword->text, "redefine"));
}

/* Definitions and inclusions may stand in any block. */
static int parse_any_item(struct parser *p, int (*parse_item)(struct parser *p))
{
	static const struct keyword definitions[] = {
		{ "define", parse_define },
		{ "redefine", parse_define },
		{ "undefine", parse_define },
		{ NULL },
	};
	const struct keyword *keyword = keyword_find(p, definitions);

	if (keyword)
		return parse_keyword(p, keyword);
	return take_word(p, "include") ? parse_include(p, parse_item) : parse_item(p);
}

int parse_items(struct parser *p, int closer, int (*parse_item)(struct parser *p))
{
	for (;;) {
		if (at_xt_rule(p)) {
			TRY(parse_item(p));
			continue;
		}
		if (take_if(p, '\n') || take_if(p, ';'))
			continue;
		if (take_if(p, closer))
			return 0;
		if (peek(p)->kind == TOKEN_END)
			return expected(p, "'}'", "close every table, chain and set");
		if (peek(p)->kind == '}')
			return parser_fail(p, "this '}' closes nothing" HELP
					      "remove it, or add the missing '{'");
		TRY(parse_any_item(p, parse_item));
		if (!at_statement_end(p))
			return expected(p, "the end of the statement",
					"put a line break or ';' between statements");
	}
}

int parse_block(struct parser *p, int (*parse_item)(struct parser *p))
{
	size_t n_bindings = p->lexer.bindings.count;
	int status;

	skip_line_breaks(p);
	if (p->block_depth == BLOCK_DEPTH_MAX)
		return parser_fail(p,
				   "blocks nest deeper than the limit of %d" HELP
				   "give the inner chains names",
				   BLOCK_DEPTH_MAX);
	if (!take_if(p, '{'))
		return expected(p, "'{'", "the contents go between '{' and '}'");
	p->block_depth++;
	status = parse_items(p, '}', parse_item);
	p->block_depth--;
	TRY(lexer_leave_scope(&p->lexer, n_bindings));
	return status;
}

/* What follows an item. Lowers @depth by the lists that end here. */
static int close_lists(struct parser *p, unsigned int *depth)
{
	for (; *depth; --*depth) {
		bool comma;

		skip_line_breaks(p);
		comma = take_if(p, ',');
		skip_line_breaks(p);
		if (take_if(p, '}'))
			continue;
		if (comma)
			return 0;
		return expected(p, "',' or '}'", "a list looks like { a, b, c }");
	}
	return 0;
}

int parse_one_or_list(struct parser *p, int (*parse_item)(struct parser *p, void *context),
		      void *context)
{
	unsigned int depth = 0;

	do {
		while (take_if(p, '{')) {
			if (++depth > NESTING_MAX)
				return parser_fail(p,
						   "lists nest deeper than the limit of %d" HELP
						   "write one flat list",
						   NESTING_MAX);
			skip_line_breaks(p);
			if (peek(p)->kind == '}')
				return parser_fail(
					p, "a list cannot be empty" HELP
					   "a named set can: declare it with no 'elements'");
		}
		TRY(parse_item(p, context));
		TRY(close_lists(p, &depth));
	} while (depth);
	return 0;
}

static bool is_name(struct word word)
{
	for (size_t i = 0; i < word.length; i++) {
		char c = ascii_lower(word.at[i]);

		if ((c < 'a' || c > 'z') && c != '_' && c != '.' &&
		    (!i || !(ascii_is_digit(c) || c == '-' || c == '/')))
			return false;
	}
	return word.length && word.length <= NAME_MAX_BYTES;
}

/* Other programs can give names that nft lists but cannot read. Each odd byte is spelt in
 * hexadecimal, so that the prefilter prints as valid text. */
static int parse_odd_name(struct parser *p, struct token *name)
{
	const struct word text = peek(p)->text;
	char *out = arena_alloc(&p->scratch, 3, text.length + 1);

	if (!out)
		return diag_no_memory(p->lexer.diag);
	*name = take(p);
	name->text = (struct word){ out };
	for (size_t i = 0; i < text.length; i++) {
		const bool is_plain = i && is_name((struct word){ (char[]){ 'a', text.at[i] }, 2 });

		name->text.length += sprintf(out + name->text.length, is_plain ? "%c" : "_%02x",
					     (unsigned char)text.at[i]);
	}
	return 0;
}

int parse_name(struct parser *p, struct token *name)
{
	struct word text = peek(p)->text;

	if (p->for_prefilter && !peek(p)->from_variable &&
	    (peek(p)->kind == TOKEN_WORD ||
	     (p->from_kernel && peek(p)->kind != TOKEN_STRING && peek(p)->kind != TOKEN_FAILED &&
	      !at_statement_end(p) && peek(p)->kind != '{'))) {
		text.length = strcspn(text.at, p->from_kernel ? " \t\n;" : " \t\f\v\n;,{}#\\\"");
		text.length -= text.length > 1 && text.at[text.length - 1] == ',';
		lexer_extend(&p->lexer, text.length);
		p->lexer.token.kind = TOKEN_WORD;
	}
	if (p->for_prefilter && (peek(p)->kind == TOKEN_WORD || peek(p)->kind == TOKEN_STRING) &&
	    text.length && text.length <= NAME_MAX_BYTES && !is_name(text))
		return parse_odd_name(p, name);
	if ((peek(p)->kind != TOKEN_WORD && peek(p)->kind != TOKEN_STRING) || !is_name(text))
		return expected(p, "a name",
				"a name is a letter, then up to 254 letters, digits, _ - . or /");
	*name = take(p);
	return 0;
}

int parse_symbol(struct parser *p, const struct symbol *symbols, const char *wanted,
		 const char *cure, int32_t *value)
{
	const struct symbol *symbol = symbol_find(symbols, peek(p)->text);

	if (!symbol)
		return expected_like(p, wanted, symbol_suggest(symbols, peek(p)->text), cure);
	*value = symbol->value;
	take(p);
	return 0;
}

int parse_comment_text(struct parser *p, struct word *text)
{
	if (peek(p)->kind != TOKEN_STRING && peek(p)->kind != TOKEN_WORD)
		return expected(p, "the comment's text", "write comment \"text\"");
	if (peek(p)->text.length > COMMENT_MAX_BYTES && !p->from_kernel)
		return parser_fail(p,
				   "this comment is longer than the limit of %d bytes" HELP
				   "shorten it, or put it after a #",
				   COMMENT_MAX_BYTES);
	*text = take(p).text;
	text->length = MIN(text->length, COMMENT_MAX_BYTES);
	return 0;
}

int parse_remark(struct parser *p, UNUSED const struct token *keyword)
{
	struct word text;

	TRY(parse_comment_text(p, &text));
	if (peek(p)->kind == TOKEN_WORD)
		return parser_fail(p,
				   "'%.*s' comes after the comment" HELP
				   "put the comment last, in double quotes",
				   WORD_ARG(peek(p)->text));
	return 0;
}

int keep_word(struct parser *p, struct word word, const char **copy)
{
	*copy = arena_strndup(&p->policy->arena, word.at, word.length);
	return *copy ? 0 : diag_no_memory(p->lexer.diag);
}
