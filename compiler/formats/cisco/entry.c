/* One entry: its action, protocol and addresses, then options in any order. */
#include <netinet/in.h>

#include "compiler/formats/cisco/cisco.h"

#define DELETE_IT "delete the option or the entry"
#define LOG_LEVELS \
	"emergencies alerts critical errors warnings notifications informational debugging"
/* Words that IOS reads as options, in full or abbreviated. They cannot be log cookies. */
#define OPTION_STEMS                                                                        \
	"a|ck a|uth d|est-option-type d|scp e|stablished f|in f|low-label f|ragments "      \
	"i|nactive l|og-input m|atch-all m|atch-any m|obility-type o|ption p|acket-length " \
	"p|recedence p|sh r|eflect r|outing-type r|st s|equence s|yn t|ime-range t|os "     \
	"t|racked t|tl u|ndetermined-transport u|rg e|ce c|wr"

enum {
	DSCPS = 64,
	DSCPS_IN_PRECEDENCE = 8,
	FLOW_LABEL_MAX = 0xfffff,
};

static const struct untranslatable {
	const char *keywords;
	unsigned int n_arguments;
	const char *cause;
} untranslatables[] = {
	{ "time-range", 1, "'time-range' needs the time of day" },
	{ "tracked", 0, "'tracked' needs connection tracking" },
	{ "option", 1, "IPv4 options cannot be matched" },
	{ "http-method", 1, "'http-method' looks into the payload" },
	{ "nve", 2, "'nve vni' looks into a tunnel" },
	{ "tcp-option-length", 1, "'tcp-option-length' is not translated" },
	{ "tcp-flags-mask", 1, "'tcp-flags-mask' is not translated" },
	{ "vlan", 1, "'vlan' needs the switch's view of the frame" },
	{ "undetermined-transport auth mobility", 0,
	  "this test of IPv6 headers is not translated" },
	{ "dest-option-type mobility-type", 1, "this test of IPv6 headers is not translated" },
};

int cisco_add_unsupported(struct reader *in, const struct line *line, struct entry *entry,
			  const char *cause, const char *cure)
{
	vec_for_each(known, &entry->unsupported_terms)
		if (known->cause == cause)
			return 0;
	return reader_push(in, &entry->unsupported_terms,
			   (struct unsupported){ .kind = UNSUPPORTED_MATCH,
						 .place = reader_place(in, line),
						 .cause = cause,
						 .cure = cure });
}

static int add_condition(struct reader *in, struct entry *entry, struct operand operand,
			 bool negated, struct range range)
{
	struct condition condition = { operand, negated };

	TRY(reader_push(in, &condition.ranges, range));
	return reader_push(in, &entry->conditions, condition);
}

static int add_range(struct reader *in, struct entry *entry, enum field_id field, uint32_t lo,
		     uint32_t hi)
{
	return add_condition(in, entry, operand_of(field), false, (struct range){ lo, hi });
}

static int take_compared(struct reader *in, struct line *line, struct entry *entry,
			 enum field_id field, struct quantity quantity)
{
	struct condition condition = { operand_of(field) };

	TRY(cisco_take_comparison(in, line, &quantity, &condition.ranges));
	return reader_push(in, &entry->conditions, condition);
}

static int take_precedence(struct reader *in, struct line *line, struct entry *entry,
			   enum field_id dscp)
{
	uint32_t value;

	TRY(cisco_take_value(in, line, &(struct quantity){ "a precedence", 7, cisco_precedences },
			     &value));
	value *= DSCPS_IN_PRECEDENCE;
	return add_range(in, entry, dscp, value, value + DSCPS_IN_PRECEDENCE - 1);
}

/* RFC 1349's four bits are now the lower three of the DSCP and the upper one of ECN. */
static int take_tos(struct reader *in, struct line *line, struct entry *entry)
{
	struct condition dscps = { operand_of(FIELD_IP_DSCP) };
	uint32_t tos, ecn;

	TRY(cisco_take_value(in, line, &(struct quantity){ "a type of service", 15, cisco_tos },
			     &tos));
	for (uint32_t dscp = tos >> 1; dscp < DSCPS; dscp += DSCPS_IN_PRECEDENCE)
		TRY(reader_push(in, &dscps.ranges, (struct range){ dscp, dscp }));
	TRY(reader_push(in, &entry->conditions, dscps));
	ecn = (tos & 1) << 1;
	return add_range(in, entry, FIELD_IP_ECN, ecn, ecn + 1);
}

static int add_flags(struct reader *in, struct entry *entry, uint8_t mask, bool negated,
		     uint8_t value)
{
	return add_condition(in, entry, (struct operand){ mask, FIELD_TCP_FLAGS }, negated,
			     (struct range){ value, value });
}

/* "match-all +syn -ack". A "match-any" becomes the negation of a "match-all" of the opposite
 * flags. */
static int take_signed_flags(struct reader *in, struct line *line, struct entry *entry)
{
	bool any = word_is(line_take(line), "match-any");
	uint8_t mask = 0, set = 0;

	do {
		struct word word = line_peek(line);
		const struct symbol *flag = NULL;

		if (*word.at == '+' || *word.at == '-')
			flag = symbol_find(cisco_tcp_flags,
					   (struct word){ word.at + 1, word.length - 1 });
		if (!flag || (flag->value & (flag->value - 1)) || (flag->value & mask))
			return cisco_expected(in, line, "a new TCP flag, such as +syn or -ack");
		mask |= flag->value;
		set |= *word.at == '+' ? flag->value : 0;
		line_take(line);
	} while (*line_peek(line).at == '+' || *line_peek(line).at == '-');
	return add_flags(in, entry, mask, any, any ? mask & ~set : set);
}

/* On IOS, bare flags match if any one of them is set. */
static int take_bare_flags(struct reader *in, struct line *line, struct entry *entry)
{
	const struct line start = *line;
	const struct symbol *flag;
	unsigned int count = 0;
	uint8_t mask = 0;

	for (; (flag = symbol_find(cisco_tcp_flags, line_peek(line))); line_take(line), count++)
		mask |= flag->value;
	entry->tests_flags = true;
	if (line_at(line, "tcp-flags-mask"))
		return 0;
	if (count > 1 && entry->list->dialect == DIALECT_NXOS)
		return cisco_add_unsupported(
			in, &start, entry,
			"on NX-OS, several TCP flags may mean any or all of them",
			"say which, as in: match-all +syn +ack");
	return add_flags(in, entry, mask, true, 0);
}

static int take_flags(struct reader *in, struct line *line, struct entry *entry)
{
	vec_for_each(service, &entry->services)
		if (service->protocol != IPPROTO_TCP)
			return reader_fail(in, line,
					   "'%.*s' goes only with TCP" HELP
					   "write tcp as the protocol",
					   WORD_ARG(line_peek(line)));
	if (entry->tests_flags)
		return reader_fail(in, line,
				   "the entry tests TCP flags twice" HELP
				   "name them together, as in: match-all +syn -ack");
	if (!line_at(line, "match-any match-all"))
		return take_bare_flags(in, line, entry);
	entry->tests_flags = true;
	return take_signed_flags(in, line, entry);
}

static void take_log_options(struct line *line, struct entry *entry)
{
	struct line ahead;
	uint32_t number;

	entry->logs = !line_at(line, "disable default");
	if (line_accept(line, "disable default"))
		return;
	if (!line_accept_number(line, &number))
		line_accept(line, LOG_LEVELS);
	ahead = *line;
	if (line_accept(&ahead, "interval") && line_accept_number(&ahead, &number))
		*line = ahead;
}

/* A listing's "(5 matches)", "[match=5]", "(hitcnt=5) 0x1f3a" and the like. */
static bool skip_annotation(struct line *line, struct entry *entry)
{
	struct word word = line_peek(line);
	struct line ahead = *line;
	uint32_t number;

	line_take(&ahead);
	if (word.length > 1 && word.at[0] == '(' && ascii_is_digit(word.at[1])) {
		if (!line_accept(&ahead, "match) matches)"))
			return false;
	} else if (word_is(word, "sequence")) {
		if (!line_accept_number(&ahead, &number))
			return false;
		/* A time range also prints this, while it is off. */
	} else if (word_is(word, "(inactive)")) {
		entry->inactive |= !entry->unsupported_terms.count;
	} else if (!word_starts(word, "[match=") && !word_starts(word, "(hitcnt=") &&
		   !word_starts(word, "check=") && !word_is(word, "(active)") &&
		   !(entry->list->dialect == DIALECT_ASA && word_starts(word, "0x"))) {
		return false;
	}
	*line = ahead;
	return true;
}

static int take_reflect(struct reader *in, struct line *line, struct entry *entry)
{
	TRY(cisco_add_unsupported(in, line, entry, "'reflect' needs connection tracking",
				  DELETE_IT));
	entry->unsupported_terms.at[entry->unsupported_terms.count - 1].kind =
		UNSUPPORTED_STATEMENT;
	line_take(line);
	line_take(line);
	if (line_accept(line, "timeout"))
		line_take(line);
	return 0;
}

static int take_untranslatable(struct reader *in, struct line *line, struct entry *entry)
{
	for (size_t i = 0; i < ARRAY_SIZE(untranslatables); i++) {
		const struct untranslatable *option = &untranslatables[i];

		if (!line_at(line, option->keywords))
			continue;
		TRY(cisco_add_unsupported(in, line, entry, option->cause, DELETE_IT));
		for (unsigned int n = 0; n <= option->n_arguments; n++)
			if (!line_take(line).length)
				return cisco_expected(in, line, "the option's value");
		return 0;
	}
	return cisco_expected(in, line, "an option of this entry, or the end of the line");
}

static int take_ipv4_option(struct reader *in, struct line *line, struct entry *entry)
{
	if (line_accept(line, "tos"))
		return take_tos(in, line, entry);
	if (line_accept(line, "packet-length"))
		return take_compared(in, line, entry, FIELD_IP_LENGTH,
				     (struct quantity){ "a length", UINT16_MAX });
	return take_untranslatable(in, line, entry);
}

static int take_ipv6_option(struct reader *in, struct line *line, struct entry *entry)
{
	if (line_accept(line, "routing"))
		return add_range(in, entry, FIELD_EXTHDR_RT, 1, 1);
	if (line_accept(line, "dest-option"))
		return add_range(in, entry, FIELD_EXTHDR_DST, 1, 1);
	if (line_accept(line, "routing-type"))
		return take_compared(in, line, entry, FIELD_RT_TYPE,
				     (struct quantity){ "a routing type", UINT8_MAX });
	if (line_accept(line, "flow-label"))
		return take_compared(in, line, entry, FIELD_IP6_FLOWLABEL,
				     (struct quantity){ "a flow label", FLOW_LABEL_MAX });
	return take_untranslatable(in, line, entry);
}

static int take_match(struct reader *in, struct line *line, struct entry *entry)
{
	bool ipv6 = entry->list->kind == BLOCK_IPV6_LIST;
	enum field_id dscp = ipv6 ? FIELD_IP6_DSCP : FIELD_IP_DSCP;

	if (entry->list->dialect == DIALECT_ASA || entry->is_standard)
		return take_untranslatable(in, line, entry);
	if (line_at(line, "match-any match-all") || symbol_find(cisco_tcp_flags, line_peek(line)))
		return take_flags(in, line, entry);
	if (line_accept(line, "fragments fragment")) {
		entry->later_fragments = true;
		return 0;
	}
	if (line_accept(line, "dscp"))
		return take_compared(in, line, entry, dscp,
				     (struct quantity){ "a DSCP", DSCPS - 1, cisco_dscps });
	if (line_accept(line, "precedence"))
		return take_precedence(in, line, entry, dscp);
	if (line_accept(line, "ttl"))
		return take_compared(in, line, entry, ipv6 ? FIELD_IP6_HOPLIMIT : FIELD_IP_TTL,
				     (struct quantity){ "a TTL", UINT8_MAX });
	if (line_at(line, "reflect"))
		return take_reflect(in, line, entry);
	return ipv6 ? take_ipv6_option(in, line, entry) : take_ipv4_option(in, line, entry);
}

/* IOS lets a word of the user's follow "log", and lists it as "(tag = WORD)". */
static void skip_cookie(struct line *line, const struct entry *entry)
{
	struct line ahead = *line;
	const struct word word = line_take(&ahead);

	if (entry->list->dialect != DIALECT_IOS)
		return;
	if (word_among(word, "(tag (hash")) {
		if (line_accept(&ahead, "=") && line_take(&ahead).length)
			*line = ahead;
	} else if (line_done(&ahead) && *word.at != '(' && !word_among(word, OPTION_STEMS)) {
		*line = ahead;
	}
}

static int take_options(struct reader *in, struct line *line, struct entry *entry)
{
	while (!line_done(line)) {
		const char *before = line->at;

		TRY(cisco_take_message(in, line, entry));
		if (line->at != before || skip_annotation(line, entry))
			continue;
		if (line_accept(line, "log log-input")) {
			take_log_options(line, entry);
			TRY(cisco_take_message(in, line, entry));
			skip_cookie(line, entry);
		} else if (line_accept(line, "inactive")) {
			entry->inactive = true;
		} else {
			TRY(take_match(in, line, entry));
		}
	}
	return 0;
}

/* An ASA's standard list tests the destination. */
static int take_standard(struct reader *in, struct line *line, struct entry *entry)
{
	enum side side = entry->list->dialect == DIALECT_ASA ? DESTINATION : SOURCE;

	TRY(cisco_take_addresses(in, line, entry, side));
	return cisco_add_any(in, entry->list, &entry->addresses[side == SOURCE]);
}

static bool is_standard(const struct block *list, const struct line *line)
{
	struct word word = line_peek(line);

	if (list->form || list->kind == BLOCK_IPV6_LIST)
		return list->form == FORM_STANDARD;
	return word_among(word, "any host") || word_has(word, '.');
}

int cisco_match_everything(struct reader *in, struct entry *entry)
{
	entry->is_standard = true;
	TRY(cisco_take_services(in, &entry->line, entry));
	TRY(cisco_add_any(in, entry->list, &entry->addresses[SOURCE]));
	return cisco_add_any(in, entry->list, &entry->addresses[DESTINATION]);
}

/* "evaluate" and "dynamic" stand for entries that the device adds at run time. */
static int read_placeholder(struct reader *in, struct entry *entry)
{
	entry->verdict = VERDICT_ACCEPT;
	TRY(cisco_add_unsupported(in, &entry->line, entry,
				  "reflexive and dynamic entries depend on earlier traffic",
				  "permit the replies with 'established' or by their ports"));
	return cisco_match_everything(in, entry);
}

int cisco_parse_entry(struct reader *in, struct entry *entry)
{
	struct line line = entry->line;

	if (line_at(&line, "evaluate dynamic"))
		return read_placeholder(in, entry);
	if (!line_at(&line, PERMIT " " DENY))
		return cisco_expected(in, &line, "'permit', 'deny' or 'remark'");
	entry->verdict = word_among(line_take(&line), PERMIT) ? VERDICT_ACCEPT : VERDICT_DROP;
	entry->is_standard = is_standard(entry->list, &line);
	TRY(cisco_take_services(in, &line, entry));
	if (entry->is_standard)
		TRY(take_standard(in, &line, entry));
	for (enum side side = SOURCE; !entry->is_standard && side < SIDES; side++) {
		TRY(cisco_take_addresses(in, &line, entry, side));
		TRY(cisco_take_ports(in, &line, entry, side));
	}
	TRY(take_options(in, &line, entry));
	vec_for_each(service, &entry->services)
		if (entry->later_fragments && tests_transport(entry, service))
			return reader_fail(
				in, &entry->line,
				"'fragments' takes later fragments, which have no ports, flags or types" HELP
				"delete 'fragments', or the test that they cannot meet");
	return 0;
}
