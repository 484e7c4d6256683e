/* Fields and their masks. */
#include <netinet/in.h>

#include "compiler/formats/nft/parser.h"

/* Fields of "meta" that may be written without it. */
static const char *const unqualified[] = { "iif", "iifname", "pkttype", NULL };

/* The first field of the header that the current token names, or FIELDS. */
static enum field_id find_header(struct parser *p)
{
	enum field_id id = 0;

	while (id < FIELDS && !at_word(p, fields[id].header))
		id++;
	/* Of the keys of 'ct', only the state can be used wherever a field can. */
	if (id == FIELD_CT_STATE && !word_is(peek_ahead(p, 1).text, "state"))
		return FIELDS;
	return id;
}

bool at_field(struct parser *p)
{
	return peek(p)->kind == '@' || at_one_of(p, unqualified) || find_header(p) < FIELDS ||
	       tunnel_at(p);
}

bool at_constant(const struct parser *p)
{
	return peek(p)->kind == TOKEN_STRING ||
	       (peek(p)->kind == TOKEN_WORD &&
		(ascii_is_digit(*peek(p)->text.at) || word_has(peek(p)->text, ':')));
}

void headers_offer(struct suggestion *suggestion)
{
	for (enum field_id id = 0; id < FIELDS; id++)
		if (!field_is_raw(id))
			suggestion_offer(suggestion, fields[id].header);
	for (const char *const *word = unqualified; *word; word++)
		suggestion_offer(suggestion, *word);
}

static int unknown_field(struct parser *p, const char *header, struct place place)
{
	struct suggestion suggestion = { .typed = peek(p)->text };
	AUTO_TEXT struct text cure = { 0 };
	char wanted[32];

	TRY(refuse_known_field(p, header, place));
	for (enum field_id id = 0; id < FIELDS; id++) {
		if (strcmp(fields[id].header, header) != 0 || base_is_list(fields[id].base) ||
		    (id >= FIELD_INNER_VLAN_PCP && id <= FIELD_INNER_VLAN_TYPE))
			continue;
		suggestion_offer(&suggestion, fields[id].name);
		text_printf(&cure, "%s%s", cure.length ? ", " : "write one of: ", fields[id].name);
	}
	if (!strcmp(header, "tcp") || !strcmp(header, "sctp")) {
		const char *list = *header == 't' ? "option" : "chunk";

		suggestion_offer(&suggestion, list);
		text_printf(&cure, ", %s", list);
	}
	snprintf(wanted, sizeof(wanted), "a field of '%s'", header);
	return expected_like(p, wanted, suggestion.best, cure.at ?: "name one");
}

struct word field_word(const struct parser *p)
{
	static const char *const synonyms[][2] = { { "mss", "maxseg" },
						   { "sack-permitted", "sack-perm" },
						   { "noop", "nop" },
						   { "sack0", "sack" },
						   { "cfi", "dei" } };
	const struct word word = peek(p)->text;

	for (size_t i = 0; i < ARRAY_SIZE(synonyms); i++)
		if (word_is(word, synonyms[i][0]))
			return word_of(synonyms[i][1]);
	return word;
}

/* A name may have several words. Finds the first field from @like on whose name begins with the
 * same @n_matched bytes and goes on with the current token. */
static enum field_id find_name(const struct parser *p, const char *header, enum field_id like,
			       size_t n_matched)
{
	struct word word = field_word(p);

	for (enum field_id id = like; peek(p)->kind == TOKEN_WORD && id < FIELDS; id++) {
		const char *name = fields[id].name;

		if ((n_matched &&
		     (strncmp(name, fields[like].name, n_matched) != 0 || name[n_matched] != ' ')))
			continue;
		name += n_matched + (n_matched > 0);
		if (*name == ascii_lower(*word.at) && !strncasecmp(name, word.at, word.length) &&
		    (!name[word.length] || name[word.length] == ' ') &&
		    !strcmp(fields[id].header, header))
			return id;
	}
	return FIELDS;
}

static int parse_field_name(struct parser *p, struct place place, enum field_id *field)
{
	const char *header = fields[*field].header;
	size_t n_matched = 0;

	do {
		enum field_id longer = find_name(p, header, *field, n_matched);

		if (longer == FIELDS)
			break;
		*field = longer;
		n_matched += 1 + strcspn(fields[longer].name + n_matched + 1, " ");
		take(p);
	} while (fields[*field].name[n_matched]);
	return n_matched && !fields[*field].name[n_matched] ? 0 : unknown_field(p, header, place);
}

static int parse_plain_field(struct parser *p, struct operand *operand)
{
	struct place place = peek(p)->place;
	enum field_id field = FIELD_META_L4PROTO;

	if (!at_one_of(p, unqualified)) {
		field = peek(p)->kind == '@' ? FIELD_RAW_LL : find_header(p);
		if (field == FIELDS) {
			TRY(refuse_known(p, IN_RULE));
			return expected(p, "a field", "write, for example, ip saddr");
		}
		take(p);
	}
	if (fields[field].l4proto == IPPROTO_TCP && take_word(p, "option"))
		return parse_option_or_chunk(p, BASE_TCP_OPTION, place, operand);
	if (fields[field].l4proto == IPPROTO_SCTP && take_word(p, "chunk"))
		return parse_option_or_chunk(p, BASE_SCTP_CHUNK, place, operand);
	TRY(parse_field_name(p, place, &field));
	*operand = operand_of(field);
	return field_has_parameters(field) ? parse_parameters(p, place, operand) : 0;
}

/* Whether a tunnel's name is followed by a field of its own header, as in "gre version". */
static bool at_tunnel_header(struct parser *p, enum tunnel tunnel)
{
	const struct word next = peek_ahead(p, 1).text;

	for (enum field_id id = FIELD_GRE_FLAGS; id <= FIELD_GENEVE_VNI; id++)
		if (!strcmp(fields[id].header, tunnel_names[tunnel]) &&
		    word_is(next, fields[id].name))
			return true;
	return false;
}

int parse_field(struct parser *p, struct operand *operand)
{
	const struct place place = peek(p)->place;
	const enum tunnel tunnel = tunnel_at(p);

	if (!tunnel || at_tunnel_header(p, tunnel))
		return parse_plain_field(p, operand);
	take(p);
	if (find_header(p) == FIELDS && peek(p)->kind != '@') {
		TRY(refuse_known(p, IN_RULE));
		return expected(p, "a field of the tunnel or of the packet in it",
				"write, for example, gre version, vxlan vni or gretap ip saddr");
	}
	TRY(parse_plain_field(p, operand));
	return enter_tunnel(p, tunnel, place, operand);
}

static int parse_mask(struct parser *p, struct operand *operand)
{
	struct domain domain = domain_of(operand);
	u128 mask = 0;

	if (type_is_interface(domain.type) || domain.type == TYPE_BOOLEAN ||
	    domain.type == TYPE_NF_PROTO || operand->modulus)
		return fail_unsupported(p, peek(p)->place, "a mask on this field",
					"list the values");
	if (at_expression(p) && peek(p)->kind != '(' && domain.type != TYPE_INET_PROTO &&
	    domain.type != TYPE_ETHER_TYPE)
		return fail_unsupported(p, peek(p)->place, "a computed mask",
					"write it as a number");
	if (peek(p)->from_variable) {
		TRY(parse_value(p, domain, &mask));
	} else if (take_if(p, '(')) {
		TRY(parse_value(p, domain, &mask));
		if (!take_if(p, ')'))
			return expected(p, "'|' or ')'", "write the mask as (syn | ack)");
	} else {
		TRY(parse_atom(p, domain, &mask));
	}
	if (peek(p)->kind == '|')
		return fail_unsupported(p, peek(p)->place,
					"'|' after a mask, where '&' binds tighter,",
					"put the whole mask in parentheses: & (syn | ack)");
	operand->mask &= mask;
	return 0;
}

int parse_key(struct parser *p, struct lookup_key *key)
{
	key->place = peek(p)->place;
	key->count = 0;
	key->masked = false;
	do {
		struct operand *operand = &key->parts[key->count];
		struct place place = peek(p)->place;

		if (key->count++ == SET_KEYS_MAX)
			return excuse(
				p,
				parser_fail(
					p,
					"a concatenation of more fields than the limit of %d" HELP
					"match some of them on their own",
					SET_KEYS_MAX));
		if (at_constant(p))
			return fail_unsupported(p, place, "a constant in a key",
						"use a set that lacks this part");
		TRY(parse_field(p, operand));
		TRY(require_context(p, operand, place));
		while (take_if(p, '&') || take_word(p, "and")) {
			key->masked = true;
			TRY(parse_mask(p, operand));
		}
	} while (take_word(p, "."));
	return 0;
}
