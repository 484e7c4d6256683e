/* Quotas, in a rule or as named objects. */
#include "compiler/formats/nft/parser.h"

#define QUOTA_FORM "write, for example, 'over 25 mbytes' or 'until 1000 bytes used 200 bytes'"

static int parse_bytes(struct parser *p, uint64_t *bytes)
{
	bool in_bytes;

	TRY(parse_amount(p, INT64_MAX, bytes, &in_bytes));
	return in_bytes ? 0 : expected(p, "bytes, kbytes or mbytes", QUOTA_FORM);
}

/* A quota that is declared again keeps its "used", unless it states another. */
static int parse_allowance(struct parser *p, struct quota *quota)
{
	const struct place place = peek(p)->place;

	quota->over = take_word(p, "over");
	if (!quota->over)
		take_word(p, "until");
	TRY(parse_bytes(p, &quota->bytes));
	if (take_word(p, "used"))
		TRY(parse_bytes(p, &quota->used));
	if (quota->used > quota->bytes)
		return parser_fail_at(p, place,
				      "more of this quota is used than it allows" HELP
				      "raise the quota, or state a lower 'used'");
	return 0;
}

int parse_quota(struct parser *p, const struct token *keyword)
{
	struct term term = { .kind = TERM_QUOTA };

	if (take_word(p, "name")) {
		TRY(parse_object_name(p, OBJECT_QUOTA, &term.quota));
	} else {
		TRY(object_add_anonymous(p, OBJECT_QUOTA, keyword->place, &term.quota));
		TRY(parse_allowance(p, &p->policy->quotas.at[term.quota]));
	}
	return rule_add_term(&p->builder, term);
}

static int parse_quota_item(struct parser *p)
{
	return take_word(p, "comment") ? parse_remark(p, NULL) :
					 parse_allowance(p, &p->policy->quotas.at[p->quota]);
}

int parse_named_quota(struct parser *p, UNUSED const struct token *keyword)
{
	struct token name;

	TRY(parse_name(p, &name));
	TRY(object_declare(p, OBJECT_QUOTA, p->table, &name, &p->quota));
	return at_block(p) ? parse_block(p, parse_quota_item) : parse_quota_item(p);
}
