/* The statement "synproxy", and the object of that name. */
#include <netinet/in.h>

#include "compiler/formats/nft/parser.h"

#define SYNPROXY_FORM "write, for example, synproxy mss 1460 wscale 7 timestamp sack-perm"

static const struct symbol *option_at(struct parser *p)
{
	return peek(p)->kind == TOKEN_WORD ? symbol_find(synproxy_symbols, peek(p)->text) : NULL;
}

static int parse_options(struct parser *p, struct synproxy_options *options)
{
	const struct symbol *option;
	uint64_t number;

	while ((option = option_at(p))) {
		take(p);
		options->flags |= option->value;
		if (option->value == SYNPROXY_MSS) {
			TRY(parse_number(p, UINT16_MAX, "a segment size", &number));
			options->mss = number;
		} else if (option->value == SYNPROXY_WSCALE) {
			TRY(parse_number(p, UINT8_MAX, "a window scale", &number));
			options->wscale = number;
		}
	}
	return 0;
}

int parse_synproxy(struct parser *p, const struct token *keyword)
{
	struct term term = { TERM_SYNPROXY };
	struct synproxy_options options = { 0 };
	const bool is_named = take_word(p, "name");

	TRY(is_named ? parse_object_name(p, OBJECT_SYNPROXY, &term.synproxy) :
		       parse_options(p, &options));
	if (!at_statement_end(p) && !at_word(p, "comment"))
		return fail_unsupported(
			p, peek(p)->place, "anything after 'synproxy' and its options",
			"end the rule with it; the options are mss N, wscale N, timestamp and sack-perm");
	if (!is_named) {
		TRY(object_add_anonymous(p, OBJECT_SYNPROXY, keyword->place, &term.synproxy));
		p->policy->synproxies.at[term.synproxy].options = options;
	}
	TRY(imply_match(p, FIELD_META_L4PROTO, IPPROTO_TCP, IPPROTO_TCP));
	p->context.decided = true;
	return rule_add_term(&p->builder, term);
}

static int parse_synproxy_item(struct parser *p)
{
	if (take_word(p, "comment"))
		return parse_remark(p, NULL);
	if (!option_at(p))
		return expected(p, "an option of synproxy", SYNPROXY_FORM);
	return parse_options(p, &p->policy->synproxies.at[p->synproxy].options);
}

int parse_named_synproxy(struct parser *p, UNUSED const struct token *keyword)
{
	struct token name;

	TRY(parse_name(p, &name));
	TRY(object_declare(p, OBJECT_SYNPROXY, p->table, &name, &p->synproxy));
	p->policy->synproxies.at[p->synproxy].options = (struct synproxy_options){ 0 };
	return at_block(p) ? parse_block(p, parse_synproxy_item) :
			     parse_options(p, &p->policy->synproxies.at[p->synproxy].options);
}
