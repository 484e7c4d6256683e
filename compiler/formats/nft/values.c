/* Values, prefixes, ranges and lists of them. The field's type says how to read a word. */
#include "compiler/base/literal.h"
#include "compiler/base/range_list.h"
#include "compiler/formats/cut_prefix.h"
#include "compiler/formats/host_names.h"
#include "compiler/formats/nft/parser.h"
#include "compiler/formats/print/value.h"

#define DURATION_MAX_MS (100000ull * 24 * 3600 * 1000)

static void warn_of_octal(struct parser *p, enum value_type type, u128 value)
{
	AUTO_TEXT struct text meaning = { 0 };

	if (p->warned_of_octal)
		return;
	p->warned_of_octal = true;
	value_print(&meaning, type, value);
	diag_warn(p->lexer.diag, &peek(p)->place,
		  "a leading 0 means octal, so %.*s is %s" HELP "remove the 0 if decimal is meant",
		  WORD_ARG(peek(p)->text), meaning.at ?: "another value");
}

/* As in nftables, 010 is octal, but 08, which cannot be, is decimal. */
static bool read_number(struct parser *p, uint64_t *number)
{
	struct word word = peek(p)->text;
	uint64_t octal;

	if (!number_parse(word, ZERO_IS_DECIMAL, number))
		return false;
	if (word.at[0] == '0' && number_parse(word, ZERO_IS_OCTAL, &octal) && octal != *number) {
		warn_of_octal(p, TYPE_INTEGER, octal);
		*number = octal;
	}
	return true;
}

static bool read_ipv4(struct parser *p, u128 *address)
{
	struct word word = peek(p)->text;
	u128 decimal;

	if (!ipv4_parse(word, ZERO_IS_OCTAL, address))
		return false;
	if (!p->warned_of_octal && ipv4_has_leading_zero(word) &&
	    (!ipv4_parse(word, ZERO_IS_DECIMAL, &decimal) || decimal != *address))
		warn_of_octal(p, TYPE_IPV4_ADDR, *address);
	return true;
}

int parse_number(struct parser *p, uint64_t max, const char *wanted, uint64_t *number)
{
	char cure[64];

	if (peek(p)->kind == TOKEN_WORD && read_number(p, number) && *number <= max) {
		take(p);
		return 0;
	}
	snprintf(cure, sizeof(cure), "write a number from 0 to %llu", (unsigned long long)max);
	return expected(p, wanted, cure);
}

/* Takes the digits at the start of @word. */
static bool take_digits(struct word *word, uint64_t *number)
{
	struct word digits = { word->at, 0 };

	while (digits.length < word->length && ascii_is_digit(word->at[digits.length]))
		digits.length++;
	*word = (struct word){ word->at + digits.length, word->length - digits.length };
	return digits.length && number_parse(digits, ZERO_IS_DECIMAL, number);
}

int parse_duration(struct parser *p, uint64_t *ms)
{
	struct word rest = peek(p)->text;

	*ms = 0;
	do {
		const struct symbol *unit;
		struct word letters;
		uint64_t count = 0;
		bool counted = take_digits(&rest, &count);

		for (letters = (struct word){ rest.at, 0 };
		     rest.length && !ascii_is_digit(*rest.at); rest.at++, rest.length--)
			letters.length++;
		unit = symbol_find(time_unit_symbols, letters.length ? letters : word_of("s"));
		if (!counted || !unit || count > (DURATION_MAX_MS - *ms) / unit->value)
			return expected(p, "a time",
					"write, for example, 30s, 10m or 1d12h, up to 100000d");
		*ms += count * unit->value;
	} while (rest.length);
	take(p);
	return 0;
}

static int hex_digit(char c)
{
	c = ascii_lower(c);
	if (c >= 'a' && c <= 'f')
		return c - 'a' + 10;
	return ascii_is_digit(c) ? c - '0' : -1;
}

/* Up to 128 bits, as raw payload may need. */
static bool read_hex(struct word digits, u128 *value)
{
	*value = 0;
	for (size_t i = 0; i < digits.length; i++) {
		if (hex_digit(digits.at[i]) < 0 || *value >> 124)
			return false;
		*value = *value << 4 | hex_digit(digits.at[i]);
	}
	return digits.length > 0;
}

static bool read_ether(struct word word, u128 *address)
{
	const char *at = word.at, *end = at + word.length;

	*address = 0;
	for (int i = 0; i < 6; i++) {
		const char *stop = i < 5 ? memchr(at, ':', end - at) : end;
		u128 byte;

		if (!stop || stop - at > 2 || !read_hex((struct word){ at, stop - at }, &byte))
			return false;
		*address = *address << 8 | byte;
		at = stop + 1;
	}
	return true;
}

static bool is_host_name(struct word word)
{
	return (word_has(word, '.') && !word_has(word, ':') && !ascii_is_digit(word.at[0])) ||
	       word_is(word, "localhost");
}

static const char *address_cure(enum value_type type, struct word word)
{
	u128 address;

	if (type == TYPE_IPV4_ADDR && ipv6_parse(word, &address))
		return "IPv6 addresses go with 'ip6', in a rule or set of their own";
	if (ipv4_parse(word, ZERO_IS_DECIMAL, &address))
		return type == TYPE_IPV6_ADDR ?
			       "IPv4 addresses go with 'ip', in a rule or set of their own" :
			       "remove the leading zeros, which mean octal";
	if (is_host_name(word))
		return "host names are not looked up: write the address";
	return NULL;
}

static int bad_value(struct parser *p, enum value_type type)
{
	const struct type_info *info = &value_types[type];
	struct word word = peek(p)->text;
	const char *similar = NULL, *cure = NULL;
	char example[128];

	if (type == TYPE_IPV4_ADDR || type == TYPE_IPV6_ADDR)
		cure = address_cure(type, word);
	else if (type == TYPE_TCP_FLAG && word_has(word, '/'))
		cure = "put spaces around the '/'";
	else if (type != TYPE_ETHER_ADDR && word_has(word, ':'))
		cure = "write a range with '-', as in 80-90";
	else if (!ascii_is_digit(word.at[0]))
		similar = symbol_suggest(info->symbols, word) ?:
				  names_suggest(&p->host_names, type, word);
	snprintf(example, sizeof(example), "write, for example, %s", info->example);
	report_unexpected(p, info->noun, similar, cure ?: example);
	return (type == TYPE_IPV4_ADDR || type == TYPE_IPV6_ADDR) && is_host_name(word) ?
		       excuse(p, -EINVAL) :
		       -EINVAL;
}

static int read_name(struct parser *p, enum value_type type, u128 *value)
{
	const struct symbol *symbol = symbol_find(value_types[type].symbols, peek(p)->text);
	const struct name *name;

	if (symbol) {
		*value = symbol->value;
		return 0;
	}
	if (!p->host_names_loaded && host_names_load(&p->host_names, &p->scratch))
		return diag_no_memory(p->lexer.diag);
	p->host_names_loaded = true;
	name = host_names_find(&p->host_names, type, peek(p)->text);
	if (!name)
		return bad_value(p, type);
	*value = name->value;
	return 0;
}

static int too_great(struct parser *p, struct domain domain)
{
	AUTO_TEXT struct text greatest = { 0 };

	value_print(&greatest, TYPE_INTEGER, low_bits(domain.width_bits));
	return parser_fail(
		p, "%.*s is too great for %s" HELP "the greatest is %s", WORD_ARG(peek(p)->text),
		domain.type == TYPE_INTEGER ? "this field" : value_types[domain.type].noun,
		greatest.at ?: "less");
}

/* Interprets the current token, and leaves it current. */
static int read_atom(struct parser *p, struct domain domain, u128 *value)
{
	enum value_type type = domain.type;
	struct word word = peek(p)->text;
	uint64_t number;

	if (peek(p)->kind != TOKEN_WORD && peek(p)->kind != TOKEN_STRING)
		return bad_value(p, type);
	if (type == TYPE_IPV6_ADDR)
		return ipv6_parse(peek(p)->text, value) ? 0 : bad_value(p, type);
	if (type == TYPE_IPV4_ADDR && read_ipv4(p, value))
		return 0;
	if (type == TYPE_ETHER_ADDR)
		return read_ether(word, value) ? 0 : bad_value(p, type);
	if (!read_number(p, &number))
		return read_name(p, type, value);
	*value = number;
	if (number == UINT64_MAX && domain.width_bits >= 64 &&
	    (ascii_lower(word.at[1]) != 'x' ||
	     !read_hex((struct word){ word.at + 2, word.length - 2 }, value)))
		return excuse(p, expected(p, "a number that fits the field",
					  "write a wide number in hexadecimal"));
	if (*value > low_bits(domain.width_bits))
		return too_great(p, domain);
	return 0;
}

int parse_atom(struct parser *p, struct domain domain, u128 *value)
{
	bool bracketed = domain.type == TYPE_IPV6_ADDR && take_if(p, '[');

	TRY(read_atom(p, domain, value));
	take(p);
	if (bracketed && !take_if(p, ']'))
		return expected(p, "']'", "write the address with both brackets or none");
	return 0;
}

/* With only one operator, parentheses change nothing and need only balance. */
static int parse_flags(struct parser *p, struct domain domain, u128 *value)
{
	size_t open = 0;

	*value = 0;
	do {
		u128 flag = 0;

		while (take_if(p, '('))
			open++;
		TRY(parse_atom(p, domain, &flag));
		*value |= flag;
		while (open && take_if(p, ')'))
			open--;
	} while (take_if(p, '|') || take_word(p, "or"));
	return open ? expected(p, "'|' or ')'", "write flags as (syn | ack)") : 0;
}

int parse_value(struct parser *p, struct domain domain, u128 *value)
{
	return type_is_flags(domain.type) || domain.type == TYPE_INTEGER ?
		       parse_flags(p, domain, value) :
		       parse_atom(p, domain, value);
}

/* Reports a prefix that looks truncated. Elements added to a running set often come from a
 * download, so there it is an error. Elsewhere it is a warning, since nftables accepts it. */
static int check_cut_prefix(struct parser *p, struct place place, enum value_type type,
			    u128 address, unsigned int length)
{
	AUTO_TEXT struct text written = { 0 };

	value_print(&written, type, address);
	if (written.failed)
		return diag_no_memory(p->lexer.diag);
	if (p->updating && p->in_element_command)
		return parser_fail_at(p, place, "'%s/%u' " CUT_PREFIX, written.at, length);
	if (!p->warned_of_cut_prefix)
		diag_warn(p->lexer.diag, &place, "'%s/%u' " CUT_PREFIX, written.at, length);
	p->warned_of_cut_prefix = true;
	return 0;
}

static int parse_prefix_length(struct parser *p, struct place place, struct domain domain,
			       struct range *range)
{
	unsigned int width = domain.width_bits;
	uint64_t length;

	if (word_has(peek(p)->text, '.'))
		return expected(p, "a prefix length",
				"count the netmask's bits: 255.255.255.0 is /24");
	TRY(parse_number(p, width, "a prefix length", &length));
	if ((domain.type == TYPE_IPV4_ADDR || domain.type == TYPE_IPV6_ADDR) &&
	    prefix_looks_cut(range->lo, length, width))
		TRY(check_cut_prefix(p, place, domain.type, range->lo, length));
	*range = range_of_prefix(range->lo, length, width);
	return 0;
}

static int backwards_range(struct parser *p, struct place place, enum value_type type,
			   struct range range)
{
	AUTO_TEXT struct text written = { 0 };
	AUTO_TEXT struct text meant = { 0 };

	range_print_ends(&written, type, range);
	range_print_ends(&meant, type, (struct range){ range.hi, range.lo });
	if (written.failed || meant.failed)
		return diag_no_memory(p->lexer.diag);
	return parser_fail_at(p, place,
			      "range %s runs backwards" HELP "put the lower end first: %s",
			      written.at, meant.at);
}

/* A name, a pattern that ends in '*', or for iif an index. */
static int parse_interface(struct parser *p, enum value_type type, struct range *range)
{
	struct token token = *peek(p);
	struct word name = token.text;
	bool starred = name.length && name.at[name.length - 1] == '*';
	bool escaped = starred && name.length > 1 && name.at[name.length - 2] == '\\';
	bool open =
		(starred && !escaped) || (token.kind == TOKEN_WORD && name.at[name.length] == '*');
	uint64_t index;

	if (type == TYPE_IFACE_INDEX && token.kind == TOKEN_WORD &&
	    number_parse(name, ZERO_IS_DECIMAL, &index)) {
		TRY(parse_number(p, UINT32_MAX, "an interface index", &index));
		*range = (struct range){ index, index };
		return 0;
	}
	name.length -= starred;
	if ((token.kind != TOKEN_WORD && token.kind != TOKEN_STRING) || !name.length ||
	    name.length >= IFNAME_BYTES || (open && type != TYPE_IFNAME))
		return bad_value(p, type);
	range->lo = ifname_value(name.at, name.length - escaped);
	if (escaped)
		range->lo |= (u128)'*' << 8 * (IFNAME_BYTES - name.length);
	range->hi = range->lo | (open ? low_bits(8 * (IFNAME_BYTES - name.length)) : 0);
	take(p);
	if (open && !starred)
		take(p);
	return 0;
}

int parse_range(struct parser *p, struct domain domain, struct range *range,
		struct value_shape *shape)
{
	struct place place = peek(p)->place;

	if (peek(p)->kind == '*')
		return fail_unsupported(
			p, place,
			"the catch-all element '*' in a set, a named map, a concatenation or a map of interfaces",
			"put a rule for the other packets after this one");
	if (type_is_interface(domain.type)) {
		TRY(parse_interface(p, domain.type, range));
		if (peek(p)->kind == '-')
			return fail_unsupported(p, place, "a range of interfaces",
						"list them: { eth0, eth1 }");
		++*(range->lo == range->hi ? &shape->singles : &shape->spans);
		return 0;
	}
	TRY(parse_value(p, domain, &range->lo));
	range->hi = range->lo;
	if (take_if(p, '-')) {
		TRY(parse_value(p, domain, &range->hi));
		if (range->lo > range->hi)
			return backwards_range(p, place, domain.type, *range);
		shape->spans++;
	} else if (!type_is_flags(domain.type) && take_if(p, '/')) {
		TRY(parse_prefix_length(p, place, domain, range));
		shape->spans++;
	} else {
		shape->singles++;
	}
	return 0;
}

struct list {
	struct domain domain;
	struct value_shape *shape;
};

static int parse_list_item(struct parser *p, void *context)
{
	const struct list *list = context;
	struct range range;

	TRY(parse_range(p, list->domain, &range, list->shape));
	if (list->shape->is_list && take_word(p, "comment"))
		TRY(parse_remark(p, NULL));
	if (list->shape->is_list && at_word(p, "counter"))
		return fail_unsupported(p, peek(p)->place, "a counter for each element",
					"write a rule for each value");
	if (list->shape->is_list && (at_refused(p, IN_SET) || at_word(p, "timeout")))
		return fail_unsupported(p, peek(p)->place, "a statement for each element",
					"write a rule for each value");
	return builder_push(&p->builder, &p->policy->ranges, range);
}

int parse_values(struct parser *p, struct domain domain, struct value_shape *shape)
{
	*shape = (struct value_shape){ .is_list = peek(p)->kind == '{' };
	return parse_one_or_list(p, parse_list_item, &(struct list){ domain, shape });
}
