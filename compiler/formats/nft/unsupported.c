/* Skips constructs that xdpcls cannot run, and keeps their text. It follows the grammar of nftables
 * far enough to tell where each ends and what it may do to a packet. Values are not checked. */
#include "compiler/formats/nft/parser.h"

#define RELATIONS                                                                               \
	WORDS("==", "!=", "<", ">", "<=", ">=", "!", "eq", "ne", "lt", "gt", "le", "ge", "not", \
	      "over")

/* No selector or value has these names, so a construct that is cut short cannot hide a verdict. */
static bool at_next_statement(const struct parser *p)
{
	return at_statement_end(p) ||
	       at_one_of(p, WORDS("accept", "drop", "jump", "goto", "return", "continue", "reject",
				  "masquerade", "queue", "notrack", "counter", "limit", "log",
				  "comment"));
}

bool at_operator(const struct parser *p)
{
	return at_one_of(p,
			 WORDS("&", "|", "^", "<<", ">>", "and", "or", "xor", "lshift", "rshift"));
}

static bool take_operator(struct parser *p)
{
	return at_operator(p) && take_if(p, peek(p)->kind);
}

static void skip_word(struct parser *p)
{
	if (!at_next_statement(p))
		take(p);
}

int skip_group(struct parser *p)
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

static int skip_atom(struct parser *p)
{
	const bool is_word = peek(p)->kind == TOKEN_WORD;

	if (!take_if(p, '@') && (at_next_statement(p) || at_operator(p)))
		return expected(p, "a value", "complete the statement");
	take_if(p, '-');
	TRY(skip_group(p));
	if (is_word && !peek(p)->spaced)
		take_if(p, '*');
	return 0;
}

static int skip_value(struct parser *p)
{
	do
		TRY(skip_atom(p));
	while (take_operator(p) || take_one_of(p, WORDS(",", "-", "/", ".", ":")));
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

static void skip_list(struct parser *p, const char *separator)
{
	do
		skip_word(p);
	while (take_one_of(p, WORDS(separator)));
}

/* What follows "option" or "chunk": its name, and perhaps that of a field. */
static void skip_option(struct parser *p)
{
	if (take_if(p, '@')) {
		skip_list(p, ",");
		return;
	}
	skip_word(p);
	if (peek(p)->kind == TOKEN_WORD && !ascii_is_digit(*peek(p)->text.at) && !at_operator(p) &&
	    !at_one_of(p, RELATIONS) &&
	    !at_one_of(p, WORDS("exists", "missing", ".", "set", "map", "vmap")))
		skip_word(p);
}

/* A header and its field. */
static int skip_field(struct parser *p)
{
	const bool is_arp = at_word(p, "arp");

	take(p);
	if (take_one_of(p, WORDS("option", "chunk"))) {
		skip_option(p);
		return 0;
	}
	if (is_arp)
		take_one_of(p, WORDS("saddr", "daddr"));
	skip_word(p);
	return peek(p)->kind == '[' && !peek(p)->spaced ? skip_group(p) : 0;
}

static bool at_header(struct parser *p)
{
	return at_one_of(p, WORDS("socket", "numgen", "srh", "rt0", "rt2", "comp", "tunnel")) ||
	       (at_field(p) && !at_one_of(p, WORDS("iif", "iifname", "pkttype")));
}

/* A misspelt "ct state" must not pass for something untranslatable. */
static int check_ct_key(struct parser *p)
{
	const char *const *keys =
		WORDS("state", "status", "direction", "mark", "expiration", "helper", "saddr",
		      "daddr", "l3proto", "protocol", "proto-src", "proto-dst", "label", "bytes",
		      "packets", "avgpkt", "zone", "event", "secmark", "id", "count", "timeout",
		      "expectation", "original", "reply", "ip", "ip6");
	struct suggestion suggestion = { .typed = peek_ahead(p, 1).text };

	for (; *keys; keys++) {
		if (word_is(suggestion.typed, *keys))
			return 0;
		suggestion_offer(&suggestion, *keys);
	}
	take(p);
	return expected_like(p, "a key of 'ct'", suggestion.best,
			     "write, for example, ct state or ct mark");
}

/* What reads one value, such as "ct original ip saddr". */
static int skip_selector(struct parser *p)
{
	while (take_one_of(p, WORDS("jhash", "vxlan", "geneve", "gre", "gretap")))
		;
	if (at_word(p, "ct"))
		TRY(check_ct_key(p));
	if (take_one_of(p, WORDS("ct", "rt", "ipsec"))) {
		take_one_of(p, WORDS("original", "reply", "in", "out"));
		skip_options(p, WORDS("spnum"));
		take_one_of(p, WORDS("ip", "ip6"));
		skip_word(p);
	} else if (take_word(p, "fib")) {
		skip_list(p, ".");
		skip_word(p);
	} else if (take_word(p, "osf")) {
		skip_options(p, WORDS("ttl"));
		skip_word(p);
	} else if (take_if(p, '@')) {
		skip_list(p, ",");
	} else {
		TRY(at_header(p) ? skip_field(p) : skip_atom(p));
	}
	skip_options(p, WORDS("mod", "seed", "offset", "level"));
	return 0;
}

bool at_expression(struct parser *p)
{
	int next;

	if (peek(p)->kind == TOKEN_STRING || (!at_field(p) && !at_refused(p, IN_RULE)))
		return peek(p)->kind == '(';
	next = peek_ahead(p, 1).kind;
	return next == TOKEN_WORD || next == '&' || next == '|' || next == '^' ||
	       next == TOKEN_SHIFT;
}

static int skip_expression(struct parser *p)
{
	TRY(skip_selector(p));
	for (;;) {
		if (take_operator(p))
			TRY(at_expression(p) ? skip_selector(p) : skip_atom(p));
		else if (take_word(p, "."))
			TRY(skip_selector(p));
		else if (take_word(p, "map"))
			TRY(skip_atom(p));
		else if (at_one_of(p, WORDS("mod", "seed", "offset")))
			skip_options(p, WORDS("mod", "seed", "offset"));
		else
			return 0;
	}
}

/* What a statement takes: a constant, or something computed. The packet may lack what that reads,
 * which ends the rule, so then the statement counts as a match. */
static int skip_argument(struct parser *p, struct unsupported *unsupported)
{
	do {
		const bool is_computed = at_expression(p) || at_refused(p, IN_RULE);

		TRY(is_computed ? skip_selector(p) : skip_atom(p));
		if ((is_computed || at_word(p, "map")) &&
		    unsupported->kind == UNSUPPORTED_STATEMENT)
			unsupported->kind = UNSUPPORTED_MATCH;
		skip_options(p, WORDS("mod", "seed", "offset"));
	} while (take_operator(p) || take_one_of(p, WORDS(",", "-", "/", ".", ":", "map")));
	return 0;
}

static enum unsupported_kind kind_of_assignment(struct parser *p)
{
	const struct word key = at_word(p, "meta") ? peek_ahead(p, 1).text : peek(p)->text;
	const struct word of_ct = peek_ahead(p, 1).text;

	/* This one drops the packet if it fails. */
	if (word_is(key, "ct") && word_is(of_ct, "expectation"))
		return UNSUPPORTED_MATCH;
	/* This one takes a frame away from its bridge. */
	if (word_is(key, "broute"))
		return UNSUPPORTED_VERDICT;
	return at_one_of(p, WORDS("ct", "meta", "mark", "nftrace")) ? UNSUPPORTED_STATEMENT :
								      UNSUPPORTED_REWRITE;
}

/* A match, a verdict map or an assignment. */
static int parse_unsupported_expression(struct parser *p, struct unsupported *unsupported)
{
	const enum unsupported_kind assignment = kind_of_assignment(p);

	TRY(skip_expression(p));
	if (take_word(p, "set")) {
		unsupported->kind = assignment;
		return skip_argument(p, unsupported);
	}
	if (take_word(p, "vmap")) {
		unsupported->kind = UNSUPPORTED_VERDICT;
		return skip_atom(p);
	}
	while (take_one_of(p, RELATIONS))
		;
	return skip_value(p);
}

/* The statements that may stop the rule, as a limit does, count as matches. */
static int skip_stateful(struct parser *p, struct unsupported *unsupported)
{
	if (take_one_of(p, WORDS("add", "update", "delete", "meter"))) {
		while (peek(p)->kind != '{')
			TRY(skip_group(p));
		return skip_group(p);
	}
	unsupported->kind = at_word(p, "counter") ? UNSUPPORTED_STATEMENT : UNSUPPORTED_MATCH;
	take(p);
	if (take_word(p, "name"))
		return skip_argument(p, unsupported);
	while (take_one_of(p, WORDS("rate", "over", "until", "used", "burst", "never", "/",
				    "packets", "bytes", "kbytes", "mbytes", "second", "minute",
				    "hour", "day", "week")) ||
	       (peek(p)->kind == TOKEN_WORD &&
		(ascii_is_digit(*peek(p)->text.at) || word_has(peek(p)->text, '/')) &&
		take_if(p, TOKEN_WORD)))
		;
	return 0;
}

/* "dup" and "tproxy", after which the rule goes on. */
static int skip_destination(struct parser *p, struct unsupported *unsupported)
{
	unsupported->kind = UNSUPPORTED_VERDICT;
	take_one_of(p, WORDS("ip", "ip6"));
	if (!take_word(p, "to"))
		return 0;
	take_if(p, ':');
	TRY(skip_argument(p, unsupported));
	if (take_word(p, "device") || (peek(p)->kind == TOKEN_WORD && *peek(p)->text.at == ':'))
		TRY(skip_argument(p, unsupported));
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
		{ "fwd", UNSUPPORTED_VERDICT },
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
	if (take_one_of(p, WORDS("dup", "tproxy")))
		return skip_destination(p, unsupported);
	if (take_word(p, "notrack")) {
		unsupported->kind = UNSUPPORTED_NOTRACK;
		return 0;
	}
	/* The rule ends here unless the flow is offloaded. */
	if (take_word(p, "flow")) {
		skip_word(p);
		return skip_atom(p);
	}
	if (take_word(p, "reset")) {
		unsupported->kind = UNSUPPORTED_REWRITE;
		skip_word(p);
		take_word(p, "option");
		take_if(p, '@');
		skip_list(p, ",");
		return 0;
	}
	if (at_word(p, "tunnel") && word_is(peek_ahead(p, 1).text, "name")) {
		unsupported->kind = UNSUPPORTED_REWRITE;
		skip_word(p);
		skip_word(p);
		return skip_argument(p, unsupported);
	}
	return parse_unsupported_expression(p, unsupported);
}

/* Whatever is left of the rule, which may do anything. */
static int parse_rest(struct parser *p, struct unsupported *unsupported)
{
	unsupported->kind = UNSUPPORTED_VERDICT;
	return skip_statement(p);
}

static int keep_transcript(struct parser *p, const struct text *text, const char **copy)
{
	TRY(p->lexer.error);
	if (text->failed)
		return diag_no_memory(p->lexer.diag);
	return keep_word(p, (struct word){ text->at ?: "", text->length }, copy);
}

int parse_unsupported_term(struct parser *p, bool is_understood)
{
	AUTO_TEXT struct text text = { 0 };
	struct unsupported unsupported = p->unsupported;
	int status;

	TRY(keep_word(p, word_of(p->unsupported_cause), &unsupported.cause));
	p->lexer.transcript = &text;
	status = (is_understood ? parse_construct : parse_rest)(p, &unsupported);
	p->lexer.transcript = NULL;
	TRY(status);
	TRY(keep_transcript(p, &text, &unsupported.text));
	if (is_understood)
		TRY(find_meaning(p, &unsupported));
	else
		unsupported.meaning = MEANING_UNKNOWN;
	if (p->for_prefilter && meaning_changes(&unsupported.meaning, SUBJECT_LIST))
		TRY(note_changed_sets(p, unsupported.text));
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

int skip_statement(struct parser *p)
{
	while (!at_statement_end(p))
		TRY(skip_group(p));
	return 0;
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
