/* Skips constructs that xdpcls cannot run, and keeps their text. It knows enough of their grammar
 * to tell where each ends and what it may do to a packet. Their values are not checked. */
#include "compiler/formats/nft/parser.h"

#define OPERATORS WORDS("&", "|", "^", "and", "or", "xor", "lshift", "rshift")

static void skip_word(struct parser *p)
{
	if (!at_statement_end(p))
		take(p);
}

/* One token, or a pair of brackets with all that is between them. */
static int skip_group(struct parser *p)
{
	size_t open = 0;

	do {
		int kind = peek(p)->kind;

		if (kind == TOKEN_END || kind == TOKEN_FAILED || (!open && at_statement_end(p)))
			return expected(p, open ? "a closing bracket" : "a value",
					"complete the statement");
		open += kind == '{' || kind == '(' || kind == '[';
		open -= open && (kind == '}' || kind == ')' || kind == ']');
		take(p);
	} while (open);
	return 0;
}

static int skip_value(struct parser *p)
{
	do {
		take_one_of(p, WORDS("@", "-"));
		TRY(skip_group(p));
	} while (take_one_of(p, OPERATORS) || take_one_of(p, WORDS(",", "-", "/", ".", ":")));
	return 0;
}

static int skip_to_end(struct parser *p)
{
	while (!at_statement_end(p) && !at_word(p, "comment"))
		TRY(skip_group(p));
	return 0;
}

/* Passes any of the @names, each with its value. */
static void skip_options(struct parser *p, const char *const *names)
{
	while (take_one_of(p, names))
		skip_word(p);
}

/* What reads one value, such as "ct original ip saddr". */
static void skip_selector(struct parser *p)
{
	while (take_word(p, "jhash") || take_one_of(p, WORDS("vxlan", "geneve", "gretap")))
		;
	if (take_one_of(p, WORDS("ct", "rt", "ipsec"))) {
		take_one_of(p, WORDS("original", "reply", "in", "out"));
		skip_options(p, WORDS("spnum"));
		take_one_of(p, WORDS("ip", "ip6"));
		skip_word(p);
	} else if (take_word(p, "fib")) {
		do
			skip_word(p);
		while (take_word(p, "."));
		skip_word(p);
	} else if (take_if(p, '@')) {
		do
			skip_word(p);
		while (take_if(p, ','));
	} else if (at_one_of(p, WORDS("socket", "osf", "numgen", "srh", "rt0", "rt2", "comp",
				      "gre")) ||
		   (at_field(p) && !at_one_of(p, WORDS("iif", "iifname", "pkttype")))) {
		bool is_osf = at_word(p, "osf"), is_arp = at_word(p, "arp");

		take(p);
		if (is_osf)
			skip_options(p, WORDS("ttl"));
		if (take_one_of(p, WORDS("option", "chunk"))) {
			skip_word(p);
			if (!take_one_of(p, TCP_OPTION_PARTS))
				take_one_of(p, WORDS("type", "ptr", "addr", "value", "flags"));
		} else {
			if (is_arp)
				take_one_of(p, WORDS("saddr", "daddr"));
			skip_word(p);
		}
	} else {
		skip_word(p);
	}
	skip_options(p, WORDS("mod", "seed", "offset", "level"));
}

static int skip_expression(struct parser *p)
{
	do {
		skip_selector(p);
		while (take_one_of(p, OPERATORS))
			TRY(skip_group(p));
	} while (take_word(p, "."));
	return take_word(p, "map") ? skip_value(p) : 0;
}

bool at_expression(struct parser *p)
{
	int next;

	if (peek(p)->kind == TOKEN_STRING || (!at_field(p) && !at_refused(p, IN_RULE)))
		return false;
	next = peek_ahead(p, 1).kind;
	return next == TOKEN_WORD || next == '&';
}

static int skip_operand(struct parser *p)
{
	return at_expression(p) ? skip_expression(p) : skip_value(p);
}

/* A match, a verdict map or an assignment. */
static int parse_unsupported_expression(struct parser *p, struct unsupported *unsupported)
{
	bool on_metadata = at_one_of(p, WORDS("ct", "meta", "mark", "nftrace"));

	TRY(skip_expression(p));
	if (take_word(p, "set")) {
		unsupported->kind = on_metadata ? UNSUPPORTED_STATEMENT : UNSUPPORTED_REWRITE;
		return skip_operand(p);
	}
	if (take_word(p, "vmap")) {
		unsupported->kind = UNSUPPORTED_VERDICT;
		return skip_value(p);
	}
	while (take_one_of(p, WORDS("==", "!=", "<", ">", "<=", ">=", "!", "eq", "ne", "lt", "gt",
				    "le", "ge", "over")))
		;
	return skip_value(p);
}

/* The statements that may stop the rule, as a limit does, count as matches. */
static int skip_stateful(struct parser *p, struct unsupported *unsupported)
{
	unsupported->kind = at_word(p, "counter") ? UNSUPPORTED_STATEMENT : UNSUPPORTED_MATCH;
	if (take_one_of(p, WORDS("add", "update", "delete", "meter"))) {
		while (peek(p)->kind != '{')
			TRY(skip_group(p));
		return skip_group(p);
	}
	take(p);
	if (take_word(p, "name"))
		return skip_operand(p);
	take_one_of(p, WORDS("over", "until", "used"));
	do {
		if (ascii_is_digit(peek(p)->text.at[0]) || at_word(p, "never"))
			take(p);
		take_one_of(p, WORDS("bytes", "kbytes", "mbytes"));
	} while (take_word(p, "used"));
	return 0;
}

static int parse_construct(struct parser *p, struct unsupported *unsupported)
{
	static const struct symbol endings[] = {
		{ "reject", UNSUPPORTED_REJECT },
		{ "snat", UNSUPPORTED_NAT },
		{ "dnat", UNSUPPORTED_NAT },
		{ "masquerade", UNSUPPORTED_NAT },
		{ "redirect", UNSUPPORTED_NAT },
		{ "queue", UNSUPPORTED_VERDICT },
		{ "synproxy", UNSUPPORTED_VERDICT },
		{ "tproxy", UNSUPPORTED_VERDICT },
		{ "fwd", UNSUPPORTED_VERDICT },
		{ "dup", UNSUPPORTED_VERDICT },
		{ "xt", UNSUPPORTED_VERDICT },
		{ "set", UNSUPPORTED_VERDICT },
		{ NULL },
	};
	const struct symbol *ending = symbol_find(endings, peek(p)->text);

	if (ending) {
		unsupported->kind = ending->value;
		return skip_to_end(p);
	}
	if (at_one_of(p, WORDS("add", "update", "delete", "meter", "counter", "limit", "quota",
			       "last")))
		return skip_stateful(p, unsupported);
	if (take_word(p, "notrack")) {
		unsupported->kind = UNSUPPORTED_NOTRACK;
		return 0;
	}
	if (take_word(p, "flow")) {
		unsupported->kind = UNSUPPORTED_STATEMENT;
		skip_word(p);
		return skip_value(p);
	}
	if (take_word(p, "reset")) {
		unsupported->kind = UNSUPPORTED_REWRITE;
		return skip_expression(p);
	}
	return parse_unsupported_expression(p, unsupported);
}

static int keep_transcript(struct parser *p, const struct text *text, const char **copy)
{
	TRY(p->lexer.error);
	if (text->failed)
		return diag_no_memory(p->lexer.diag);
	return keep_word(p, (struct word){ text->at ?: "", text->length }, copy);
}

int parse_unsupported_term(struct parser *p)
{
	AUTO_TEXT struct text text = { 0 };
	struct unsupported unsupported = p->unsupported;
	int status;

	TRY(keep_word(p, word_of(p->unsupported_cause), &unsupported.cause));
	p->lexer.transcript = &text;
	status = parse_construct(p, &unsupported);
	p->lexer.transcript = NULL;
	TRY(status);
	TRY(keep_transcript(p, &text, &unsupported.text));
	return rule_add_unsupported(&p->builder, unsupported);
}

/* Directly inside the object's braces, a line break ends a statement and so must be kept. */
static int skip_object(struct parser *p, struct text *text, bool has_statements)
{
	while (!at_block(p) && !at_statement_end(p))
		TRY(skip_group(p));
	if (!has_statements || !take_if(p, '{'))
		return skip_to_end(p);
	for (;;) {
		while (take_if(p, '\n') || take_if(p, ';'))
			;
		if (text->length && !strchr("{;", text->at[text->length - 1]))
			text_add(text, ";");
		if (take_if(p, '}'))
			return 0;
		do
			TRY(skip_group(p));
		while (!at_statement_end(p));
		if (peek(p)->kind == '\n')
			text_add(text, ";");
	}
}

int parse_unsupported_object(struct parser *p, const char *lead)
{
	AUTO_TEXT struct text text = { 0 };
	const char *copy;
	int status;

	text_add(&text, lead);
	p->lexer.transcript = &text;
	status = skip_object(
		p, &text, strncmp(lead, UNSUPPORTED_ELEMENTS, strlen(UNSUPPORTED_ELEMENTS)) != 0);
	p->lexer.transcript = NULL;
	TRY(status);
	TRY(keep_transcript(p, &text, &copy));
	return builder_push(&p->builder, &p->policy->tables.at[p->table].unsupported_objects, copy);
}
