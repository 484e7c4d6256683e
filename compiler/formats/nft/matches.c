/* What follows a key: an operator and values, a set, a verdict map, or "set" and a value. */
#include <linux/netfilter.h>

#include "compiler/formats/nft/parser.h"
#include "compiler/model/conntrack.h"

enum relation {
	RELATION_IMPLICIT,
	RELATION_EQ,
	RELATION_NE,
	RELATION_LT,
	RELATION_LE,
	RELATION_GT,
	RELATION_GE,
	RELATION_NO_BIT,
	RELATIONS,
};

static const struct {
	int token;
	const char *word;
} relations[RELATIONS] = {
	[RELATION_EQ] = { TOKEN_EQ, "eq" }, [RELATION_NE] = { TOKEN_NE, "ne" },
	[RELATION_LT] = { '<', "lt" },	    [RELATION_LE] = { TOKEN_LE, "le" },
	[RELATION_GT] = { '>', "gt" },	    [RELATION_GE] = { TOKEN_GE, "ge" },
	[RELATION_NO_BIT] = { '!', "not" },
};

struct match {
	struct place place;
	struct domain domain;
	struct operand operand;
	bool masked;
	enum relation relation;
	struct value_shape shape;
	struct term term;
};

static enum relation parse_relation(struct parser *p)
{
	for (enum relation relation = RELATION_EQ; relation < RELATIONS; relation++)
		if (take_if(p, relations[relation].token) || take_word(p, relations[relation].word))
			return relation;
	return RELATION_IMPLICIT;
}

static int parse_bound(struct parser *p, struct match *match)
{
	struct range range = { 0, low_bits(match->domain.width_bits) };
	enum relation relation = match->relation;
	u128 bound;

	if (type_is_interface(match->domain.type))
		return excuse(p, parser_fail(p, "interfaces have no order" HELP
						"list them: { eth0, eth1 }"));
	TRY(parse_value(p, match->domain, &bound));
	if (peek(p)->kind == '-' || peek(p)->kind == '/')
		return parser_fail(p, "only one value can follow <, <=, > or >=" HELP
				      "for a range or a prefix, leave the operator out or use !=");
	if ((relation == RELATION_LT && bound == 0) ||
	    (relation == RELATION_GT && bound == range.hi))
		return 0;
	if (relation == RELATION_LT || relation == RELATION_LE)
		range.hi = bound - (relation == RELATION_LT);
	else
		range.lo = bound + (relation == RELATION_GT);
	return builder_push(&p->builder, &p->policy->ranges, range);
}

static int parse_more_flags(struct parser *p, struct domain domain, u128 *flags)
{
	while (take_if(p, ',')) {
		u128 more;

		TRY(parse_value(p, domain, &more));
		*flags |= more;
	}
	return 0;
}

/* The mask of "syn / syn,ack". */
static int parse_slash_mask(struct parser *p, struct match *match)
{
	struct token first = *peek(p);

	TRY(parse_value(p, match->domain, &match->operand.mask));
	if (ascii_is_digit(first.text.at[0]) && peek(p)->kind != ',')
		return excuse(
			p, parser_fail_at(p, first.place,
					  "one number after '/' is a prefix length, not a mask" HELP
					  "write tcp flags & MASK == VALUE"));
	return parse_more_flags(p, match->domain, &match->operand.mask);
}

/* Completes a match whose first, and so far only, value is @value. */
static int finish_flags(struct parser *p, struct match *match, struct range *value)
{
	bool no_bit = match->relation == RELATION_NO_BIT;

	if (!match->shape.is_list)
		TRY(parse_more_flags(p, match->domain, &value->lo));
	value->hi = value->lo;
	if (!match->masked && !no_bit && !match->shape.is_list && take_if(p, '/'))
		return parse_slash_mask(p, match);
	if (!no_bit && (match->masked || match->relation != RELATION_IMPLICIT))
		return 0;
	if (match->shape.is_list && match->domain.type == TYPE_TCP_FLAG)
		diag_warn(
			p->lexer.diag, &match->place,
			"a list of one value tests for any of its flags, as in nftables 1.0.6" HELP
			"remove the braces, and put '==' first to compare all flags");
	match->operand.mask &= value->lo;
	match->term.negated = !no_bit;
	*value = (struct range){ 0, 0 };
	return 0;
}

static int parse_equality(struct parser *p, struct match *match)
{
	const struct value_shape *shape = &match->shape;
	bool one_flag_value;

	TRY(parse_values(p, match->domain, &match->shape));
	one_flag_value = type_is_flags(match->domain.type) && shape->singles == 1 && !shape->spans;
	if (match->relation == RELATION_NO_BIT && (!one_flag_value || shape->is_list))
		return parser_fail_at(
			p, match->place,
			"'!' works only on plain flags, as in tcp flags ! syn,ack" HELP
			"write '!=' to negate a match");
	if (match->relation == RELATION_NO_BIT && match->masked)
		return excuse(
			p,
			parser_fail_at(p, match->place,
				       "'!' cannot follow a mask" HELP
				       "write tcp flags ! syn, or tcp flags & (syn | ack) != syn"));
	if (one_flag_value)
		return finish_flags(p, match, &p->policy->ranges.at[p->policy->ranges.count - 1]);
	if (peek(p)->kind == ',')
		return parser_fail(p, "several values need braces" HELP "write { a, b }");
	return 0;
}

static int parse_right_side(struct parser *p, struct match *match)
{
	size_t first = p->policy->ranges.count;
	enum relation relation = match->relation;

	match->term.negated = relation == RELATION_NE;
	if (relation >= RELATION_LT && relation <= RELATION_GE)
		TRY(parse_bound(p, match));
	else
		TRY(parse_equality(p, match));
	match->term.kind = TERM_MATCH;
	match->term.ranges = builder_close_ranges(&p->builder, first);
	if (match->operand.mask == low_bits(match->domain.width_bits))
		learn_protocol(p, match->operand.field, &match->term, &match->shape);
	return 0;
}

static int check_nfproto(struct parser *p, const struct match *match)
{
	struct slice slice = match->term.ranges;
	bool valid = slice.count > 0;

	if (current_family(p) != TABLE_INET)
		return parser_fail_at(p, match->place,
				      "'meta nfproto' works only in a table of family inet" HELP
				      "write 'meta protocol ip' or 'meta protocol ip6'");
	for (uint32_t i = 0; i < slice.count; i++) {
		struct range range = p->policy->ranges.at[slice.first + i];

		valid &= range.lo == range.hi &&
			 (range.lo == NFPROTO_IPV4 || range.lo == NFPROTO_IPV6);
	}
	if (!valid)
		return excuse(p, parser_fail_at(p, match->place,
						"'meta nfproto' has only two values" HELP
						"write ipv4 or ipv6"));
	return 0;
}

/* "@name", or a list for a concatenation or a map. */
static int parse_lookup(struct parser *p, const struct lookup_key *key, struct term term)
{
	struct set model = { .is_map = term.kind == TERM_VMAP };

	if (take_if(p, '@')) {
		TRY(parse_set_reference(p, key, &term.set));
	} else if (peek(p)->kind == '{') {
		set_take_key(&model, key);
		TRY(parse_anonymous_set(p, &model, &term.set));
	} else {
		return expected(p, "a list or a named set",
				model.is_map ?
					"write vmap { VALUE : VERDICT } or vmap @NAME" :
					"a concatenation is matched with { a . b } or @NAME");
	}
	p->context.decided = p->context.has_map = model.is_map;
	return rule_add_keyed(&p->builder, key->parts, key->count, term);
}

static int parse_assignment(struct parser *p, const struct lookup_key *key)
{
	const enum field_id field = key->parts[0].field;
	const bool is_ether = field == FIELD_ETHER_SADDR || field == FIELD_ETHER_DADDR;
	struct domain domain = domain_of(key->parts);
	u128 value;

	if ((domain.type != TYPE_DSCP && !is_ether) || key->count > 1 || key->masked)
		return fail_unsupported(
			p, key->place,
			"changing a field other than the DSCP or an Ethernet address",
			"keep this rule in nftables, which sees what xdpcls accepts");
	if (field_tunnel(field))
		return fail_unsupported(p, key->place, "changing a field inside a tunnel",
					"change it on the tunnel's own device");
	if (at_expression(p))
		return fail_unsupported(
			p, key->place, "setting a field to a computed value",
			"write a rule for each value, and choose by a mask such as ip saddr & 0.0.0.1");
	TRY(parse_atom(p, domain, &value));
	return rule_add_test(&p->builder, key->parts[0],
			     is_ether ? (struct term){ .kind = TERM_SET_ETHER,
						       .ether = { value >> 32, value } } :
					(struct term){ .kind = TERM_SET_DSCP, .dscp = value });
}

/* The type becomes a match on the name "lo". With "ether" that is true only among Ethernet devices
 * and the loopback, so such a policy runs on no other. */
int parse_interface_type(struct parser *p, const struct token *keyword)
{
	const enum relation relation = parse_relation(p);
	const bool is_ether = at_word(p, "ether");
	const u128 loopback = ifname_value("lo", strlen("lo"));
	const size_t first = p->policy->ranges.count;

	if (relation > RELATION_NE || peek(p)->kind != TOKEN_WORD ||
	    at_one_of(p, WORDS("vmap", ".")))
		return fail_unsupported(p, keyword->place, "'iiftype' in a list, a range or a map",
					"name the interfaces with 'iifname'");
	if (!take_one_of(p, WORDS("ether", "loopback")))
		return needs_stack(p, keyword->place,
				   "an interface type other than ether and loopback",
				   "name the Ethernet devices with 'iifname'");
	TRY(builder_push(&p->builder, &p->policy->ranges, (struct range){ loopback, loopback }));
	return rule_add_test(&p->builder, operand_of(FIELD_META_IIFNAME),
			     (struct term){ .kind = TERM_MATCH,
					    .negated = is_ether != (relation == RELATION_NE),
					    .as_iiftype = is_ether,
					    .ranges = builder_close_ranges(&p->builder, first) });
}

/* A packet is in one state, so every mask and comparison comes down to a list of states. */
static int add_state_match(struct parser *p, const struct match *match)
{
	const struct slice slice = match->term.ranges;
	const bool negated = !match->masked &&
			     (match->relation == RELATION_NE || match->relation == RELATION_NO_BIT);
	const unsigned int states = slice.count ?
					    ct_states_among(&p->policy->ranges.at[slice.first],
							    slice.count, match->operand.mask) :
					    0;

	p->policy->ranges.count = slice.first;
	return rule_add_ct_states(
		&p->builder, match->term.negated == negated ? states : states ^ CT_ANY, negated);
}

/* Only "ct status confirmed" and "ct status ! confirmed" are matches that xdpcls can run. */
bool at_ct_confirmed(struct parser *p)
{
	unsigned int distance = 2;
	struct token next;

	if (!at_word(p, "ct") || !word_is(peek_ahead(p, 1).text, "status"))
		return false;
	distance += peek_ahead(p, distance).kind == '!';
	if (!word_is(peek_ahead(p, distance).text, "confirmed"))
		return false;
	next = peek_ahead(p, distance + 1);
	return !(next.kind == ',' || next.kind == '|' || next.kind == '/' || next.kind == '-' ||
		 next.kind == '&' || next.kind == '^' || word_is(next.text, "or") ||
		 word_is(next.text, "and") || word_is(next.text, "xor"));
}

bool take_ct_confirmed(struct parser *p)
{
	bool confirmed;

	take(p);
	take(p);
	confirmed = !take_if(p, '!');
	take(p);
	return confirmed;
}

int parse_ct_confirmed(struct parser *p)
{
	const bool confirmed = take_ct_confirmed(p);

	return rule_add_range(&p->builder, FIELD_CT_CONFIRMED,
			      (struct range){ confirmed, confirmed });
}

int parse_match(struct parser *p)
{
	struct lookup_key key;
	struct match match;

	TRY(parse_key(p, &key));
	match = (struct match){ key.place, domain_of(key.parts), key.parts[0], key.masked };
	if (!ascii_is_digit(peek(p)->text.at[0])) { /* most matches skip these searches */
		if (take_word(p, "vmap"))
			return parse_lookup(p, &key, (struct term){ .kind = TERM_VMAP });
		if (take_word(p, "set"))
			return parse_assignment(p, &key);
		TRY(refuse_known(p, AFTER_FIELD));
		match.relation = parse_relation(p);
	}
	if (key.count > 1 && match.relation > RELATION_NE)
		return parser_fail_at(p, key.place,
				      "concatenations have no order" HELP
				      "match with { a . b } or @NAME");
	if (key.count > 1 || (match.relation <= RELATION_NE && peek(p)->kind == '@'))
		return parse_lookup(p, &key,
				    (struct term){ .kind = TERM_IN_SET,
						   .negated = match.relation == RELATION_NE });
	TRY(parse_right_side(p, &match));
	if (match.operand.field == FIELD_META_NFPROTO)
		TRY(check_nfproto(p, &match));
	if (match.operand.field == FIELD_CT_STATE)
		return add_state_match(p, &match);
	return rule_add_test(&p->builder, match.operand, match.term);
}
