/* ClassBench filter sets (Taylor and Turner), for IPv4 and IPv6. A line is
 *   @192.0.2.0/24  198.51.100.7/32  0 : 65535  80 : 80  0x06/0xFF  0x0000/0x0200
 * with source, destination, their ports, protocol/mask, and flags/mask, which may be missing
 * and is ignored. */
#include "compiler/base/literal.h"
#include "compiler/base/range_list.h"
#include "compiler/formats/allowance.h"
#include "compiler/formats/builder.h"
#include "compiler/formats/format.h"

#define LINE_FORM "a ClassBench rule looks like @192.0.2.0/24 0.0.0.0/0 0 : 65535 80 : 80 0x06/0xFF"

struct scanner {
	struct builder builder;
	const char *at, *line_start;
	struct place place; /* of the latest word */
};

struct prefix {
	struct range range;
	bool ipv6, matches_all;
};

static void skip_blanks(struct scanner *in)
{
	while (*in->at == ' ' || *in->at == '\t')
		in->at++;
	in->place.column = in->at - in->line_start + 1;
}

static bool at_line_end(struct scanner *in)
{
	skip_blanks(in);
	return !*in->at || *in->at == '\n' || *in->at == '#';
}

static struct word take_word(struct scanner *in, char separator)
{
	const char *start;

	skip_blanks(in);
	start = in->at;
	while ((unsigned char)*in->at > ' ' && *in->at != separator && *in->at != '#')
		in->at++;
	return (struct word){ start, in->at - start };
}

static int expected(struct scanner *in, const char *what, struct word found)
{
	if (!found.length)
		return diag_fail_at(in->builder.diag, in->place, "expected %s" HELP LINE_FORM,
				    what);
	return diag_fail_at(in->builder.diag, in->place, "expected %s, found '%.*s'" HELP LINE_FORM,
			    what, WORD_ARG(found));
}

static int take_mark(struct scanner *in, char mark)
{
	skip_blanks(in);
	if (*in->at != mark)
		return expected(in, (char[]){ '\'', mark, '\'', '\0' }, take_word(in, ' '));
	in->at++;
	return 0;
}

static int take_number(struct scanner *in, char separator, uint64_t max, const char *what,
		       uint64_t *number)
{
	struct word word = take_word(in, separator);

	if (!number_parse(word, ZERO_IS_DECIMAL, number) || *number > max)
		return expected(in, what, word);
	return 0;
}

static int take_pair(struct scanner *in, char separator, uint64_t max, const char *what,
		     uint64_t pair[2])
{
	TRY(take_number(in, separator, max, what, &pair[0]));
	TRY(take_mark(in, separator));
	return take_number(in, ' ', max, what, &pair[1]);
}

static int take_prefix(struct scanner *in, struct prefix *prefix)
{
	struct word word = take_word(in, '/');
	bool ipv6 = word_has(word, ':');
	unsigned int width = ipv6 ? 128 : 32;
	uint64_t length;
	u128 address;

	if (!(ipv6 ? ipv6_parse(word, &address) : ipv4_parse(word, ZERO_IS_DECIMAL, &address)))
		return expected(in, "an address", word);
	TRY(take_mark(in, '/'));
	TRY(take_number(in, ' ', width,
			ipv6 ? "a prefix length up to 128" : "a prefix length up to 32", &length));
	*prefix = (struct prefix){ range_of_prefix(address, length, width), ipv6, length == 0 };
	return 0;
}

static int read_addresses(struct scanner *in, bool *ipv6)
{
	struct prefix from, to;

	TRY(take_prefix(in, &from));
	TRY(take_prefix(in, &to));
	if (from.ipv6 != to.ipv6)
		return diag_fail_at(in->builder.diag, in->builder.rule.place,
				    "one address is IPv4 and the other IPv6" HELP
				    "a rule is for one family; 'any' is 0.0.0.0/0 or ::/0");
	*ipv6 = from.ipv6;
	/* One address stays even if it is /0, since it fixes the family. */
	if (!from.matches_all || to.matches_all)
		TRY(rule_add_range(&in->builder, *ipv6 ? FIELD_IP6_SADDR : FIELD_IP_SADDR,
				   from.range));
	if (to.matches_all)
		return 0;
	return rule_add_range(&in->builder, *ipv6 ? FIELD_IP6_DADDR : FIELD_IP_DADDR, to.range);
}

static int read_ports(struct scanner *in, enum field_id field)
{
	uint64_t ends[2];

	TRY(take_pair(in, ':', UINT16_MAX, "a port up to 65535", ends));
	if (ends[0] > ends[1])
		return diag_fail_at(in->builder.diag, in->place,
				    "port range %u : %u runs backwards" HELP
				    "put the lower port first",
				    (unsigned int)ends[0], (unsigned int)ends[1]);
	if (ends[0] == 0 && ends[1] == UINT16_MAX)
		return 0;
	return rule_add_range(&in->builder, field, (struct range){ ends[0], ends[1] });
}

static int read_protocol(struct scanner *in, enum field_id field)
{
	struct builder *builder = &in->builder;
	size_t first = builder->policy->ranges.count;
	struct term term = { .kind = TERM_MATCH };
	uint64_t pair[2], free_bits, bits = 0;

	TRY(take_pair(in, '/', UINT8_MAX, "a protocol and a mask, up to 0xFF each", pair));
	if (!pair[1])
		return 0;
	free_bits = ~pair[1] & UINT8_MAX;
	do {
		uint64_t protocol = (pair[0] & pair[1]) | bits;

		TRY(builder_push(builder, &builder->policy->ranges,
				 (struct range){ protocol, protocol }));
		bits = (bits - free_bits) & free_bits; /* the next subset */
	} while (bits);
	term.ranges = builder_close_ranges(builder, first);
	return rule_add_test(builder, operand_of(field), term);
}

static int read_rule(struct scanner *in, enum verdict verdict)
{
	uint64_t flags[2];
	bool ipv6;

	rule_begin(&in->builder, in->place);
	TRY(take_mark(in, '@'));
	TRY(read_addresses(in, &ipv6));
	TRY(read_ports(in, FIELD_TH_SPORT));
	TRY(read_ports(in, FIELD_TH_DPORT));
	TRY(read_protocol(in, ipv6 ? FIELD_META_L4PROTO : FIELD_IP_PROTOCOL));
	if (!at_line_end(in))
		TRY(take_pair(in, '/', UINT32_MAX, "flags and a mask", flags));
	if (!at_line_end(in))
		return expected(in, "the end of the line", take_word(in, ' '));
	TRY(rule_add_term(&in->builder, (struct term){ .kind = TERM_VERDICT, .verdict = verdict }));
	return rule_end(&in->builder);
}

static int classbench_read(struct policy *policy, const struct source *source,
			   const struct read_options *options, struct diag *diag)
{
	struct scanner in = {
		.builder = { .policy = policy, .diag = diag },
		.at = source->bytes,
		.place = { .file = source->name, .line = 1 },
	};

	TRY(builder_begin_bare_list(&in.builder, in.place));
	for (;; in.at++, in.place.line++) {
		in.line_start = in.at;
		if (!at_line_end(&in)) {
			const int status = read_rule(&in, options->action ?: VERDICT_DROP);

			TRY(allowance_explain(policy, status, in.place, diag));
		}
		in.at = strchrnul(in.at, '\n');
		if (!*in.at)
			return 0;
	}
}

/* An nftables rule may start with @ too, as in @nh,96,32, but never with a hex digit after it. */
static bool classbench_recognise(const char *start)
{
	return start[0] == '@' && strspn(start + 1, "0123456789abcdefABCDEF: \t") > 0;
}

const struct format format_classbench = {
	.name = "classbench",
	.recognise = classbench_recognise,
	.read = classbench_read,
};
