/* A rule: matches and statements in any order, then perhaps a verdict, then perhaps a comment. */
#include <linux/netfilter.h>

#include "compiler/formats/nft/parser.h"

static const struct symbol transfers[] = {
	{ "jump", TERM_JUMP },
	{ "goto", TERM_GOTO },
	{ "return", TERM_RETURN },
	{ "continue", TERM_CONTINUE },
	{ NULL },
};

static int finish_verdict(struct parser *p, const struct token *keyword, struct term *verdict)
{
	const struct symbol *final = symbol_find(verdict_symbols, keyword->text);
	const struct symbol *transfer = final ? NULL : symbol_find(transfers, keyword->text);
	struct token name;

	*verdict = (struct term){ .kind = transfer ? transfer->value : TERM_VERDICT,
				  .verdict = final ? final->value : 0 };
	if (verdict->kind != TERM_JUMP && verdict->kind != TERM_GOTO)
		return 0;
	TRY(parse_name(p, &name));
	return object_mention(p, OBJECT_CHAIN, &name, &verdict->chain);
}

int parse_verdict(struct parser *p, struct term *verdict)
{
	struct token keyword = *peek(p);

	if (!symbol_find(verdict_symbols, keyword.text) && !symbol_find(transfers, keyword.text))
		return expected(p, "a verdict",
				"write accept, drop, continue, return, jump CHAIN or goto CHAIN");
	take(p);
	return finish_verdict(p, &keyword, verdict);
}

/* The chain of "jump { ... }" gets a name, under which it is printed. */
static int open_chain(struct parser *p, const struct token *keyword)
{
	struct term jump = { .kind = word_is(keyword->text, "jump") ? TERM_JUMP : TERM_GOTO };
	struct token name = *keyword;
	size_t number = p->policy->chains.count;
	char text[32];

	do {
		snprintf(text, sizeof(text), "__inline%zu", number++);
		name.text = word_of(text);
	} while (names_find(&p->names[OBJECT_CHAIN], p->table, name.text));
	TRY(object_declare(p, OBJECT_CHAIN, p->table, &name, &jump.chain));
	p->context.opens_chain = true;
	return rule_add_term(&p->builder, jump);
}

static int parse_rule_verdict(struct parser *p, const struct token *keyword)
{
	struct term verdict;

	p->context.decided = true;
	if (peek(p)->kind == '{' &&
	    (word_is(keyword->text, "jump") || word_is(keyword->text, "goto")))
		return open_chain(p, keyword);
	TRY(finish_verdict(p, keyword, &verdict));
	p->context.decided = verdict.kind != TERM_CONTINUE || !p->for_prefilter;
	return verdict.kind == TERM_CONTINUE ? 0 : rule_add_term(&p->builder, verdict);
}

static int parse_comment(struct parser *p, UNUSED const struct token *keyword)
{
	struct word text = peek(p)->text;

	/* nft lists the quotes in a comment as they are. */
	if (p->from_kernel && p->block_depth >= 2 && peek(p)->kind == TOKEN_STRING) {
		text.length = strcspn(text.at, "\n") - 1;
		if (text.at[text.length] == '"')
			lexer_extend(&p->lexer, text.length);
	}
	TRY(parse_comment_text(p, &text));
	if (!at_statement_end(p))
		return expected(p, "the end of the rule", "put the comment last, in double quotes");
	return keep_word(p, text, &p->builder.rule.comment);
}

static const struct keyword statements[] = {
	{ "accept", parse_rule_verdict },
	{ "drop", parse_rule_verdict },
	{ "counter", parse_counter },
	{ "comment", parse_comment },
	{ "continue", parse_rule_verdict },
	{ "jump", parse_rule_verdict },
	{ "goto", parse_rule_verdict },
	{ "return", parse_rule_verdict },
	{ "limit", parse_limit },
	{ "quota", parse_quota },
	{ "log", parse_log },
	{ "fwd", parse_fwd },
	{ "synproxy", parse_synproxy },
	{ "iiftype", parse_interface_type },
	{ "meter", parse_meter },
	{ "set", parse_old_set_update },
	{ "add", parse_set_update },
	{ "update", parse_set_update },
	{ "delete", parse_set_update },
	{ NULL },
};

static int unknown_statement(struct parser *p, const struct keyword *siblings)
{
	struct suggestion suggestion = { .typed = peek(p)->text };

	TRY(refuse_known(p, IN_RULE));
	if (at_word(p, "ipip"))
		return parser_fail(
			p,
			"nftables has no word 'ipip'" HELP
			"name the protocol, and go on as for GRE: meta l4proto 4 gre ip saddr 192.0.2.1");
	keywords_offer(statements, &suggestion);
	headers_offer(&suggestion);
	if (siblings)
		keywords_offer(siblings, &suggestion);
	refusals_offer(IN_RULE, &suggestion);
	return expected_like(p, "a match or a statement", suggestion.best,
			     "a rule looks like: ip saddr 192.0.2.0/24 tcp dport 22 accept");
}

static int parse_native_term(struct parser *p, const struct keyword *siblings)
{
	const struct keyword *statement;

	if (at_word(p, "meta") && word_is(peek_ahead(p, 1).text, "iiftype"))
		take(p);
	statement = keyword_find(p, statements);
	if (statement)
		return parse_keyword(p, statement);
	if (at_ct_confirmed(p))
		return parse_ct_confirmed(p);
	return at_field(p) || (at_constant(p) && word_is(peek_ahead(p, 1).text, ".")) ?
		       parse_match(p) :
		       unknown_statement(p, siblings);
}

/* Whether the operator is meant as in "tcp dport 22 and ip saddr ...", which is a mistake. */
static bool joins_matches(struct parser *p)
{
	struct bookmark here;
	bool joins;

	lexer_mark(&p->lexer, &here);
	take(p);
	joins = at_operator(p) || (peek(p)->kind != '(' && at_expression(p));
	lexer_rewind(&p->lexer, &here);
	return joins;
}

/* The exact parser knows arithmetic only in masks and flags. If it stops at any other, the term
 * is valid but unsupported. */
static int check_arithmetic(struct parser *p, int status)
{
	if ((status && (status != -EINVAL || p->unexpected != peek(p)->text.at)) ||
	    p->context.decided || !(at_operator(p) || (status && peek(p)->kind == '(')) ||
	    (!status && joins_matches(p)))
		return status;
	return fail_unsupported(p, peek(p)->place, "arithmetic other than one mask on a field",
				"write the result, or use a mask with '&', a range or a list");
}

/* What follows a verdict map runs if the map says "continue". A prefilter keeps no counters. */
static int check_after_map(struct parser *p)
{
	while (take_word(p, "counter"))
		TRY(take_word(p, "name") ? skip_group(p) : parse_counter_figures(p));
	if (at_statement_end(p) || at_word(p, "comment"))
		return 0;
	return fail_unsupported(p, peek(p)->place, "a statement after a verdict map",
				"put it in a chain that the map jumps to");
}

/* If a term turns out to be unsupported, it is undone and parsed again as an unsupported term. */
static int parse_term(struct parser *p, const struct keyword *siblings)
{
	size_t n_terms = p->policy->terms.count;
	struct rule_context before = p->context;
	struct bookmark start;
	int status;

	if (p->context.decided && !at_word(p, "comment"))
		return parser_fail(
			p,
			"'%.*s' comes after the verdict, so it would have no effect" HELP
			"put the verdict last, or start a new rule with a line break or ';'",
			WORD_ARG(peek(p)->text));
	if (at_xt(p))
		return parse_xt(p);
	lexer_mark(&p->lexer, &start);
	status = check_arithmetic(p, parse_native_term(p, siblings));
	if (!status && p->for_prefilter && p->context.has_map)
		status = check_after_map(p);
	if (status != IS_UNSUPPORTED)
		return status;
	p->policy->terms.count = n_terms;
	p->context = before;
	lexer_rewind(&p->lexer, &start);
	TRY(require_reject_context(p));
	return parse_unsupported_term(p, true);
}

/* A point in a rule to come back to. */
struct term_start {
	struct bookmark bookmark;
	size_t n_terms;
};

static void mark_term(const struct parser *p, struct term_start *start)
{
	lexer_mark(&p->lexer, &start->bookmark);
	start->n_terms = p->policy->terms.count;
}

static bool has_more_terms(struct parser *p)
{
	return (!at_statement_end(p) || at_xt(p)) && !p->context.opens_chain;
}

/* In the kernel's listing, a term that is not understood may do anything, and so may the rest of
 * its rule. If even its first token is strange, that may belong to the term before. */
static int parse_listed_terms(struct parser *p)
{
	struct term_start starts[2], *start;
	unsigned int count = 0;
	int status;

	do {
		start = &starts[count++ % 2];
		mark_term(p, start);
		status = excuse(p, parse_term(p, NULL));
	} while (!status && has_more_terms(p));
	if (status != IS_UNSUPPORTED)
		return status;
	if (count > 1 && peek(p)->text.at == start->bookmark.token.text.at)
		start = &starts[count % 2];
	p->policy->terms.count = start->n_terms;
	lexer_rewind(&p->lexer, &start->bookmark);
	return parse_unsupported_term(p, false);
}

static int parse_terms(struct parser *p, const struct keyword *siblings)
{
	if (p->from_kernel)
		return parse_listed_terms(p);
	TRY(parse_term(p, siblings));
	while (has_more_terms(p))
		TRY(parse_term(p, NULL));
	return 0;
}

static int parse_inline_rule(struct parser *p)
{
	return parse_rule(p, NULL);
}

/* The block that ends the last rule, and that rule's comment. */
static int parse_inline_chain(struct parser *p)
{
	uint32_t outer = p->builder.chain;

	p->builder.chain = p->policy->terms.at[p->policy->terms.count - 1].chain;
	TRY(parse_block(p, parse_inline_rule));
	p->builder.chain = outer;
	if (!take_word(p, "comment"))
		return 0;
	TRY(parse_comment(p, NULL));
	current_chain(p)->rules.at[current_chain(p)->rules.count - 1].comment =
		p->builder.rule.comment;
	return 0;
}

int parse_rule(struct parser *p, const struct keyword *siblings)
{
	static const int nfprotos[TABLE_BRIDGE + 1] = {
		[TABLE_IP] = NFPROTO_IPV4, [TABLE_IP6] = NFPROTO_IPV6, [TABLE_ARP] = NFPROTO_ARP
	};

	p->context = (struct rule_context){ .nfproto = nfprotos[current_family(p)] ?: PROTOCOL_OPEN,
					    .l4proto = PROTOCOL_OPEN,
					    .ether_type = PROTOCOL_OPEN,
					    .icmp_type = PROTOCOL_OPEN };
	rule_begin(&p->builder, peek(p)->place);
	TRY(parse_terms(p, siblings));
	TRY(rule_end(&p->builder));
	return p->context.opens_chain ? parse_inline_chain(p) : 0;
}
