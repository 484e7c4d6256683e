/* What completes a field: the extent of raw payload, the kind of a TCP option or an SCTP chunk, the
 * number of a segment, or the range of a random number. */
#include "compiler/formats/nft/parser.h"

#define RAW_OFFSET_MAX_BYTES 65535
#define SEGMENTS_MAX 16

/* The ",OFFSET,WIDTH" of raw payload. */
static int parse_raw_extent(struct parser *p, struct place place, struct operand *operand)
{
	uint64_t numbers[2];

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
		if (!take_if(p, ','))
			return expected(p, "','",
					"write the offset and the width in bits, as in @th,16,16");
		TRY(parse_number(p, UINT32_MAX, "a number of bits", &numbers[i]));
	}
	if (!numbers[1])
		return parser_fail_at(
			p, place, "raw payload of no bits" HELP "the second number is the width");
	if (numbers[0] / 8 > RAW_OFFSET_MAX_BYTES || numbers[1] > 128)
		return fail_unsupported(
			p, place,
			"raw payload that is wider than 128 bits or starts past byte 65535",
			"match narrower pieces, and give both numbers in bits");
	operand->raw_offset_bits = numbers[0];
	operand->raw_width_bits = numbers[1];
	operand->mask = low_bits(operand->raw_width_bits);
	return 0;
}

/* The "[N]" of "srh sid". */
static int parse_segment(struct parser *p, struct operand *operand)
{
	uint64_t number = 0;

	if (take_if(p, '['))
		TRY(parse_number(p, SEGMENTS_MAX, "a segment's number", &number));
	if (!number || !take_if(p, ']'))
		return expected(p, "a segment's number in brackets", "write sid[1] to sid[16]");
	operand->raw_offset_bits = (number - 1) * operand_width_bits(operand);
	return 0;
}

static int parse_modulus(struct parser *p, struct place place, struct operand *operand)
{
	uint64_t modulus, lowest = 0;

	if (!take_word(p, "mod"))
		return expected(p, "'mod'", "write, for example, numgen random mod 100 < 5");
	TRY(parse_number(p, UINT32_MAX, "a modulus", &modulus));
	if (!modulus)
		return parser_fail_at(p, place,
				      "'mod 0' leaves no number to draw" HELP
				      "say how many there are, as in mod 100");
	if (take_word(p, "offset"))
		TRY(parse_number(p, UINT32_MAX - (modulus - 1), "an offset", &lowest));
	operand->modulus = modulus;
	operand->lowest = lowest;
	return 0;
}

/* Makes the operand differ from all others, until draws_number() has run. */
static int add_draw(struct parser *p, struct operand *operand)
{
	operand->selector = p->policy->operands.count;
	TRY(builder_intern_operand(&p->builder, *operand));
	return 0;
}

int parse_parameters(struct parser *p, struct place place, struct operand *operand)
{
	if (operand->field == FIELD_SRH_SID)
		return parse_segment(p, operand);
	if (operand->field == FIELD_NUMGEN_RANDOM)
		TRY(parse_modulus(p, place, operand));
	return field_is_random(operand->field) ? add_draw(p, operand) :
						 parse_raw_extent(p, place, operand);
}

static int parse_kind(struct parser *p, enum field_base base, uint64_t *kind)
{
	const bool is_option = base == BASE_TCP_OPTION;
	const struct symbol *symbols = is_option ? tcp_option_symbols : sctp_chunk_symbols;
	const struct symbol *symbol = symbol_find(symbols, field_word(p));

	if (is_option && at_constant(p))
		return parse_number(p, UINT8_MAX, "a kind of option", kind);
	if (!symbol)
		return expected_like(p, is_option ? "a TCP option" : "an SCTP chunk",
				     symbol_suggest(symbols, peek(p)->text),
				     is_option ? "write its number, or a name such as maxseg" :
						 "write a name such as data or init");
	*kind = symbol->value;
	take(p);
	return 0;
}

/* Finds the field "option KIND PART" or "chunk KIND PART", or else FIELDS. @part may be empty. */
static enum field_id find_part(enum field_base base, struct word kind, struct word part)
{
	for (enum field_id id = 0; id < FIELDS; id++) {
		const char *name, *end;

		if (fields[id].base != base)
			continue;
		name = strchr(fields[id].name, ' ') + 1;
		end = strchrnul(name, ' ');
		if ((*name == '*' || (kind.length == (size_t)(end - name) &&
				      !strncasecmp(name, kind.at, kind.length))) &&
		    (*end ? word_is(part, end + 1) : !part.length))
			return id;
	}
	return FIELDS;
}

/* Whether "exists" or "missing" follows. nft's JSON tests for an unnamed option as for raw bits. */
static bool tests_presence(struct parser *p)
{
	const bool compares = peek(p)->kind == TOKEN_EQ || peek(p)->kind == TOKEN_NE;

	return symbol_find(value_types[TYPE_BOOLEAN].symbols,
			   compares ? peek_ahead(p, 1).text : peek(p)->text);
}

int parse_option_or_chunk(struct parser *p, enum field_base base, struct place place,
			  struct operand *operand)
{
	const bool is_raw = base == BASE_TCP_OPTION && take_if(p, '@');
	const struct word name = field_word(p);
	enum field_id field;
	uint64_t kind = 0;

	TRY(parse_kind(p, base, &kind));
	if (is_raw) {
		*operand = (struct operand){ .field = FIELD_TCP_OPTION_RAW, .selector = kind };
		TRY(parse_raw_extent(p, place, operand));
		if (operand->raw_offset_bits || operand->raw_width_bits > 8 || !tests_presence(p))
			return 0;
	}
	field = peek(p)->kind == TOKEN_WORD ? find_part(base, name, peek(p)->text) : FIELDS;
	if (field < FIELDS)
		take(p);
	else
		field = find_part(base, name, word_of(""));
	*operand = operand_of(field);
	/* nft 1.0.6 crashes at "tcp option 6 length", so that is printed as raw bits. */
	if (field == FIELD_TCP_OPTION_LENGTH && !symbol_name(tcp_option_symbols, (int64_t)kind))
		*operand = (struct operand){ UINT8_MAX, FIELD_TCP_OPTION_RAW, 8, 8 };
	operand->selector = field_has_parameters(field) ? kind : 0;
	return 0;
}
