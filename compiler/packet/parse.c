/* Parses a packet's description. This file reads its start, and the nftables reader the fields. */
#include "compiler/base/literal.h"
#include "compiler/formats/nft/parser.h"
#include "compiler/packet/wire.h"

#define BLANKS " \t\r\n"
#define NO_BREAK_SPACE "\xc2\xa0"
#define SOURCE_NAME "packet"
#define EXAMPLE "write, for example, tcp 192.0.2.1:1234 > 198.51.100.7:443"

struct reading {
	struct parser parser;
	struct packet_spec *spec;
	struct diag *diag;
	char *text; /* a copy on one line */
	unsigned int tags_passed;
};

struct endpoint {
	enum family family;
	u128 address;
	struct word port; /* .at is NULL if it has none */
};

static struct word next_word(const char *at, const char *enders)
{
	at += strspn(at, BLANKS);
	return (struct word){ at, strcspn(at, enders) };
}

static const char *end_of(struct word word)
{
	return word.at + word.length;
}

static struct place place_of(const struct reading *r, const char *at)
{
	return (struct place){ SOURCE_NAME, 1, at - r->text + 1 };
}

/* Points the nftables reader at the text from @at on. */
static void resume_at(struct reading *r, const char *at)
{
	struct lexer *lexer = &r->parser.lexer;

	lexer->cursor =
		(struct cursor){ .at = at, .line_start = r->text, .file = SOURCE_NAME, .line = 1 };
	lexer_advance(lexer);
}

/* Reads all of @word as the value of @field. */
static int set_from_word(struct reading *r, enum field_id field, struct word word)
{
	const struct operand operand = operand_of(field);
	char *end = r->text + (end_of(word) - r->text);
	const char next = *end;
	u128 value = 0;

	*end = '\0';
	resume_at(r, word.at);
	TRY(parse_atom(&r->parser, domain_of(&operand), &value));
	if (peek(&r->parser)->kind != TOKEN_END)
		return expected(&r->parser, "one value", EXAMPLE);
	*end = next;
	return packet_set(r->spec, field, value, r->diag);
}

static int read_endpoint(struct reading *r, struct word word, struct endpoint *endpoint)
{
	const bool bracketed = word.length && *word.at == '[';
	const char *stop = memchr(word.at, bracketed ? ']' : ':', word.length) ?: end_of(word);
	const struct word address = { word.at + bracketed, stop - word.at - bracketed };
	const char *rest = stop + bracketed;

	*endpoint = (struct endpoint){ .family = bracketed ? FAMILY_IPV6 : FAMILY_IPV4 };
	if (ipv6_parse(word, &endpoint->address)) {
		endpoint->family = FAMILY_IPV6;
		return 0;
	}
	if (rest + 1 < end_of(word) && *rest == ':')
		endpoint->port = (struct word){ rest + 1, end_of(word) - rest - 1 };
	if ((endpoint->port.at || rest == end_of(word)) &&
	    (bracketed ? ipv6_parse(address, &endpoint->address) :
			 ipv4_parse(address, ZERO_IS_DECIMAL, &endpoint->address) &&
				 !ipv4_has_leading_zero(address)))
		return 0;
	return diag_fail_at(r->diag, place_of(r, word.at),
			    "expected an address, found '%.*s'" HELP
			    "write 192.0.2.1, 192.0.2.1:443, 2001:db8::1 or [2001:db8::1]:443",
			    WORD_ARG(word));
}

static int set_endpoint(struct reading *r, bool arp, const struct endpoint *endpoint, int side)
{
	static const enum field_id addresses[FAMILIES][2] = {
		{ FIELD_IP_SADDR, FIELD_IP_DADDR },
		{ FIELD_IP6_SADDR, FIELD_IP6_DADDR },
		{ FIELD_ARP_SADDR_IP, FIELD_ARP_DADDR_IP },
	};
	const enum family family =
		arp && endpoint->family == FAMILY_IPV4 ? FAMILY_OTHER : endpoint->family;

	TRY(packet_set(r->spec, addresses[family][side], endpoint->address, r->diag));
	return endpoint->port.at ?
		       set_from_word(r, side ? FIELD_TH_DPORT : FIELD_TH_SPORT, endpoint->port) :
		       0;
}

static bool looks_like_address(struct word word)
{
	return word_has(word, ':') || (word_has(word, '.') && ascii_is_digit(*word.at));
}

/* Accepts "->" for ">". */
static void arrow_shorten(char *text)
{
	char *arrow = strchr(text, '>');

	if (arrow && arrow > text && arrow[-1] == '-' && !memchr(text, '"', arrow - text))
		arrow[-1] = ' ';
}

/* Reads "PROTOCOL SOURCE > DESTINATION", if the text starts with that. */
static int read_head(struct reading *r, const char **rest)
{
	const char *arrow = strchr(r->text, '>');
	const struct word protocol = next_word(r->text, BLANKS ">");
	const struct word from = next_word(end_of(protocol), BLANKS ">");
	const bool arp = word_is(protocol, "arp");
	struct endpoint source, destination;
	struct word to;

	if (!arrow && looks_like_address(from) && strncasecmp(protocol.at, "iif", 3) != 0)
		return diag_fail_at(r->diag, place_of(r, end_of(from)),
				    "expected '>' and a destination" HELP
				    "put the packet in quotes, or the shell takes '>' for itself");
	if (!arrow || memchr(r->text, '"', arrow - r->text))
		return 0;
	if (!from.length || next_word(end_of(from), BLANKS).at != arrow)
		return diag_fail_at(r->diag, place_of(r, arrow),
				    "expected a protocol and a source before '>'" HELP EXAMPLE);
	to = next_word(arrow + 1, BLANKS);
	*rest = end_of(to);
	TRY(read_endpoint(r, from, &source));
	TRY(read_endpoint(r, to, &destination));
	if (source.family != destination.family)
		return diag_fail_at(r->diag, place_of(r, to.at),
				    "one address is IPv4 and the other IPv6" HELP
				    "write two of the same family");
	if (arp || word_is(protocol, "ip") || word_is(protocol, "ip6"))
		TRY(set_from_word(r, FIELD_META_PROTOCOL, protocol));
	else if (word_is(protocol, "icmp6")) /* as tcpdump and ip6tables call it */
		TRY(packet_set(r->spec, FIELD_META_L4PROTO, IPPROTO_ICMPV6, r->diag));
	else
		TRY(set_from_word(r, FIELD_META_L4PROTO, protocol));
	TRY(set_endpoint(r, arp, &source, 0));
	return set_endpoint(r, arp, &destination, 1);
}

/* Reads "frame HEX" if the text starts with that, and else the usual start. */
static int read_whole(struct reading *r, const char **rest)
{
	const struct word keyword = next_word(r->text, BLANKS);
	const struct word hex = next_word(end_of(keyword), BLANKS);
	struct packet_frame *frame = &r->spec->whole;

	if (!word_is(keyword, "frame"))
		return read_head(r, rest);
	if (strspn(hex.at, "0123456789abcdefABCDEF") != hex.length || hex.length % 2 ||
	    hex.length / 2 < ETH_HLEN || hex.length / 2 > PACKET_BYTES_MAX)
		return diag_fail_at(r->diag, place_of(r, hex.at),
				    "expected the bytes of a frame" HELP
				    "write %d to %d pairs of hexadecimal digits, without spaces",
				    ETH_HLEN, PACKET_BYTES_MAX);
	for (const char *at = hex.at; at < end_of(hex); at += 2)
		frame->bytes[frame->length++] = strtoul((char[]){ at[0], at[1], '\0' }, NULL, 16);
	*rest = end_of(hex);
	return 0;
}

static int read_value(struct parser *p, const struct operand *operand, u128 *value)
{
	const struct domain domain = domain_of(operand);
	const struct place place = peek(p)->place;
	struct value_shape shape = { 0 };
	struct range range;

	*value = 0;
	do {
		TRY(parse_range(p, domain, &range, &shape));
		*value |= range.lo;
	} while (domain.type == TYPE_TCP_FLAG && take_if(p, ','));
	return shape.spans ? parser_fail_at(p, place,
					    "a packet has one value here, not a range" HELP
					    "choose one from it") :
			     0;
}

static bool at_bare_arp(struct parser *p)
{
	const struct token next = peek_ahead(p, 1);

	if (!at_word(p, "arp"))
		return false;
	for (enum field_id id = FIELD_ARP_HTYPE; id <= FIELD_ARP_DADDR_IP; id++)
		if (next.kind == TOKEN_WORD && next.text.length == strcspn(fields[id].name, " ") &&
		    !strncasecmp(next.text.at, fields[id].name, next.text.length))
			return false;
	return true;
}

static int read_setting(struct reading *r)
{
	struct parser *p = &r->parser;
	struct operand operand;
	u128 value;

	if (at_bare_arp(p)) {
		take(p);
		return packet_set(r->spec, FIELD_META_PROTOCOL, ETH_P_ARP, r->diag);
	}
	if (at_ct_confirmed(p))
		return packet_set(r->spec, FIELD_CT_CONFIRMED, take_ct_confirmed(p), r->diag);
	if (!at_field(p))
		return expected(p, "a field", EXAMPLE " ip ttl 1");
	TRY(parse_field(p, &operand));
	TRY(read_value(p, &operand, &value));
	/* As in a rule, "vlan type 8021q" moves on to the next tag. */
	if (operand.field >= FIELD_VLAN_PCP && operand.field <= FIELD_VLAN_TYPE && r->tags_passed)
		operand.field += FIELD_INNER_VLAN_PCP - FIELD_VLAN_PCP;
	r->tags_passed += operand.field == FIELD_VLAN_TYPE && is_tag(value);
	return packet_set_operand(r->spec, &operand, value, r->diag);
}

static int read_packet(struct reading *r)
{
	const char *rest = r->text;

	TRY(read_whole(r, &rest));
	resume_at(r, rest);
	while (peek(&r->parser)->kind != '\n' && peek(&r->parser)->kind != TOKEN_END)
		TRY(read_setting(r));
	return r->spec->count || r->spec->whole.length ? 0 :
							 expected(&r->parser, "a packet", EXAMPLE);
}

int packet_parse(struct packet_spec *spec, const char *text, struct diag *diag)
{
	AUTO_POLICY struct policy none = { 0 };
	AUTO_TEXT struct text line = { 0 };
	struct reading r = {
		.parser = { .lexer = { .scratch = &r.parser.scratch, .diag = diag },
			    .builder = { .policy = &none, .diag = diag },
			    .policy = &none },
		.spec = spec,
		.diag = diag,
	};
	int status;

	text_printf(&line, "%s\n", text);
	if (line.failed)
		return diag_no_memory(diag);
	for (size_t i = 0; i + 1 < line.length; i++)
		if (strchr(BLANKS, line.at[i]))
			line.at[i] = ' ';
	for (char *at = line.at; (at = strstr(at, NO_BREAK_SPACE));)
		memset(at, ' ', strlen(NO_BREAK_SPACE));
	arrow_shorten(line.at);
	r.text = line.at;
	spec->count = spec->whole.length = 0;
	status = read_packet(&r);
	arena_free(&r.parser.scratch);
	return status == IS_UNSUPPORTED ? -EINVAL : status;
}
