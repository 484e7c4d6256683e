/* Finds the meaning of an unsupported term in its text. A term that fits none of the forms here is
 * only known by what it may read and change. */
#include <net/if_arp.h>
#include <netinet/in.h>

#include <linux/netfilter/nf_conntrack_common.h>

#include "compiler/formats/nat_target.h"
#include "compiler/formats/nft/parser.h"
#include "compiler/formats/stack_symbols.h"

#define TYPES                                                                \
	(SUBJECT_BIT(SUBJECT_DADDR_TYPE) | SUBJECT_BIT(SUBJECT_SADDR_TYPE) | \
	 SUBJECT_BIT(SUBJECT_DADDR_TYPE_ON_IIF) | SUBJECT_BIT(SUBJECT_SADDR_TYPE_ON_IIF))
#define MARKS (SUBJECT_BIT(SUBJECT_MARK) | SUBJECT_BIT(SUBJECT_CT_MARK))

static const struct symbol directions[] = { { "original", 0 }, { "reply", 1 }, { NULL } };
static const struct symbol booleans[] = { { "missing", 0 }, { "exists", 1 }, { NULL } };
static const struct symbol link_types[] = {
	{ "ether", ARPHRD_ETHER },	 { "ppp", ARPHRD_PPP },
	{ "ipip", ARPHRD_TUNNEL },	 { "ipip6", ARPHRD_TUNNEL6 },
	{ "loopback", ARPHRD_LOOPBACK }, { "sit", ARPHRD_SIT },
	{ "ipgre", ARPHRD_IPGRE },	 { NULL },
};

/* The words that select a subject, after any "meta". */
static const struct selector {
	const char *const *words;
	enum meaning_subject subject;
	const struct symbol *symbols;
} selectors[] = {
	{ WORDS("mark"), SUBJECT_MARK },
	{ WORDS("ct", "mark"), SUBJECT_CT_MARK },
	{ WORDS("ct", "status"), SUBJECT_CT_STATUS, ct_status_symbols },
	{ WORDS("ct", "direction"), SUBJECT_CT_DIRECTION, directions },
	{ WORDS("ct", "zone"), SUBJECT_CT_ZONE },
	{ WORDS("ct", "helper"), SUBJECT_CT_HELPER },
	{ WORDS("fib", "daddr", "type"), SUBJECT_DADDR_TYPE, route_type_symbols },
	{ WORDS("fib", "saddr", "type"), SUBJECT_SADDR_TYPE, route_type_symbols },
	{ WORDS("fib", "daddr", ".", "iif", "type"), SUBJECT_DADDR_TYPE_ON_IIF,
	  route_type_symbols },
	{ WORDS("fib", "saddr", ".", "iif", "type"), SUBJECT_SADDR_TYPE_ON_IIF,
	  route_type_symbols },
	{ WORDS("ipsec", "in"), SUBJECT_IPSEC },
	{ WORDS("ipsec"), SUBJECT_IPSEC, booleans },
	{ WORDS("secpath"), SUBJECT_IPSEC, booleans },
	{ WORDS("iiftype"), SUBJECT_IIFTYPE, link_types },
	{ WORDS("pkttype"), SUBJECT_PKTTYPE },
	{ WORDS("tcp", "option", "maxseg", "size"), SUBJECT_MSS },
};

/* Each word that may name a subject, whatever stands around it. */
static const struct symbol mentions[] = {
	{ "mark", MARKS },
	{ "status", SUBJECT_BIT(SUBJECT_CT_STATUS) },
	{ "direction", SUBJECT_BIT(SUBJECT_CT_DIRECTION) },
	{ "zone", SUBJECT_BIT(SUBJECT_CT_ZONE) },
	{ "helper", SUBJECT_BIT(SUBJECT_CT_HELPER) },
	{ "expectation", SUBJECT_BIT(SUBJECT_CT_HELPER) },
	{ "fib", TYPES },
	{ "ipsec", SUBJECT_BIT(SUBJECT_IPSEC) },
	{ "secpath", SUBJECT_BIT(SUBJECT_IPSEC) },
	{ "iiftype", SUBJECT_BIT(SUBJECT_IIFTYPE) },
	{ "socket", SUBJECT_BIT(SUBJECT_SOCKET) },
	{ "skuid", SUBJECT_BIT(SUBJECT_SOCKET) },
	{ "skgid", SUBJECT_BIT(SUBJECT_SOCKET) },
	{ "cgroup", SUBJECT_BIT(SUBJECT_SOCKET) },
	{ "pkttype", SUBJECT_BIT(SUBJECT_PKTTYPE) },
	{ NULL },
};

static const struct selector *take_selector(struct parser *p)
{
	struct bookmark start;

	take_word(p, "meta");
	lexer_mark(&p->lexer, &start);
	for (size_t i = 0; i < ARRAY_SIZE(selectors); i++) {
		const char *const *word = selectors[i].words;

		while (*word && take_word(p, *word))
			word++;
		if (!*word)
			return &selectors[i];
		lexer_rewind(&p->lexer, &start);
	}
	return NULL;
}

static bool take_constant(struct parser *p, const struct symbol *symbols, uint32_t *value)
{
	const struct symbol *symbol = symbols ? symbol_find(symbols, peek(p)->text) : NULL;
	uint64_t number = symbol ? symbol->value : 0;

	if (symbol)
		take(p);
	else if (parse_number(p, UINT32_MAX, "", &number))
		return false;
	*value = number;
	return true;
}

/* Constants with any of @separators between them. Each is added to @bits, or with @as_bits the bit
 * of that number. */
static bool take_constants(struct parser *p, const struct symbol *symbols,
			   const char *const *separators, bool as_bits, uint32_t *bits)
{
	uint32_t value;

	*bits = 0;
	do {
		if (!take_constant(p, symbols, &value) || (as_bits && value >= 32))
			return false;
		*bits |= as_bits ? 1u << value : value;
	} while (take_one_of(p, separators));
	return true;
}

static bool take_mask(struct parser *p, const struct symbol *symbols, uint32_t *mask)
{
	if (!take_if(p, '('))
		return take_constant(p, symbols, mask);
	return take_constants(p, symbols, WORDS("|"), false, mask) && take_if(p, ')');
}

/* These read the right side of a test, which has its mask and its negation already. */
static bool read_types(struct parser *p, struct meaning *test)
{
	const bool listed = take_if(p, '{');

	test->negated = !test->negated;
	return take_constants(p, route_type_symbols, WORDS(","), true, &test->mask) &&
	       listed == take_if(p, '}');
}

/* With no operator any of the bits will do, and after "!" none may be set. */
static bool read_status(struct parser *p, bool has_operator, struct meaning *test)
{
	const bool masked = test->mask != UINT32_MAX, no_bit = !has_operator && take_if(p, '!');

	/* Versions of nft differ on a mask with no operator. */
	if ((masked && !has_operator) ||
	    !take_constants(p, ct_status_symbols, WORDS(",", "|"), false, &test->value))
		return false;
	if (!masked && !no_bit && take_if(p, '/'))
		return !ascii_is_digit(*peek(p)->text.at) &&
		       take_constants(p, ct_status_symbols, WORDS(","), false, &test->mask);
	if (!has_operator)
		*test = meaning_of_test(SUBJECT_CT_STATUS, test->value, 0, !no_bit);
	return true;
}

static bool read_value(struct parser *p, const struct symbol *symbols, struct meaning *test)
{
	uint32_t length;

	if (!take_constant(p, symbols, &test->value))
		return false;
	if (symbols || test->mask != UINT32_MAX || !take_if(p, '/'))
		return true;
	if (!take_constant(p, NULL, &length) || length > 32)
		return false;
	test->mask = ~(uint32_t)low_bits(32 - length);
	test->value &= test->mask;
	return true;
}

static bool read_test(struct parser *p, const struct selector *selector, struct meaning *test)
{
	const struct symbol *symbols = selector->symbols;
	const bool masked = take_one_of(p, WORDS("&", "and"));
	bool has_operator;

	*test = meaning_of_test(selector->subject, UINT32_MAX, 0, false);
	if (masked && (!take_mask(p, symbols, &test->mask) || test->mask == UINT32_MAX))
		return false;
	test->negated = take_one_of(p, WORDS("!=", "ne"));
	has_operator = test->negated || take_one_of(p, WORDS("==", "eq"));
	if (symbols == route_type_symbols)
		return !masked && read_types(p, test);
	return symbols == ct_status_symbols ? read_status(p, has_operator, test) :
					      read_value(p, symbols, test);
}

/* A constant, or a mark with "& A", "^ B" and "| C" in the order in which they bind. */
static bool read_assignment(struct parser *p, enum meaning_subject subject, struct meaning *meaning)
{
	const struct selector *source = take_selector(p);
	uint32_t kept = UINT32_MAX, flipped = 0, added = 0;

	if (!source) {
		if (!take_constant(p, NULL, &added))
			return false;
		*meaning = meaning_of_assignment(subject, SUBJECT_NONE, UINT32_MAX, added);
		return true;
	}
	if ((take_one_of(p, WORDS("&", "and")) && !take_constant(p, NULL, &kept)) ||
	    (take_one_of(p, WORDS("^", "xor")) && !take_constant(p, NULL, &flipped)) ||
	    (take_one_of(p, WORDS("|", "or")) && !take_constant(p, NULL, &added)))
		return false;
	if (source->subject == subject)
		*meaning = meaning_of_assignment(subject, SUBJECT_NONE, ~kept | added,
						 flipped | added);
	else
		*meaning = meaning_of_assignment(subject, source->subject, UINT32_MAX, kept);
	return source->subject == subject ||
	       (SUBJECT_BIT(source->subject) & MARKS && !flipped && !added);
}

static bool read_details(struct parser *p, struct meaning *meaning)
{
	const struct selector *selector = take_selector(p);

	if (!selector || selector->subject == SUBJECT_MSS || selector->subject == SUBJECT_PKTTYPE)
		return false;
	if (take_word(p, "set"))
		return selector->subject != SUBJECT_CT_HELPER &&
		       read_assignment(p, selector->subject, meaning) && peek(p)->kind == TOKEN_END;
	/* These read the master of an expected connection, and a transform that the packet met. */
	if (selector->subject == SUBJECT_CT_HELPER)
		*meaning = meaning_of_need(SUBJECT_CT_STATUS, IPS_EXPECTED);
	else if (selector->subject == SUBJECT_IPSEC && !selector->symbols)
		*meaning = meaning_of_need(SUBJECT_IPSEC, 1);
	else
		return read_test(p, selector, meaning) && peek(p)->kind == TOKEN_END;
	return true;
}

/* Takes tokens up to @stop, which may be NULL, and returns the subjects that they may name. */
static unsigned int take_mentions(struct parser *p, const char *stop)
{
	unsigned int subjects = 0;

	while (peek(p)->kind != TOKEN_END && peek(p)->kind != TOKEN_FAILED &&
	       !(stop && at_word(p, stop))) {
		const struct token token = take(p);
		const struct symbol *mention = symbol_find(mentions, token.text);

		if (token.kind == TOKEN_WORD && mention)
			subjects |= mention->value;
		if (token.kind == '@' && peek_ahead(p, 1).kind != ',')
			subjects |= SUBJECT_BIT(SUBJECT_LIST);
	}
	return subjects;
}

static unsigned int changes_of(struct parser *p, enum unsupported_kind kind)
{
	const struct selector *selector;
	struct bookmark start;
	unsigned int named;

	if (at_one_of(p, WORDS("add", "update", "delete", "meter", "set")))
		return SUBJECT_BIT(SUBJECT_LIST);
	if (at_word(p, "flow"))
		return SUBJECT_BIT(SUBJECT_FLOWTABLE);
	if (at_word(p, "queue"))
		return MARKS;
	if (at_word(p, "xt") && kind == UNSUPPORTED_VERDICT)
		return ALL_SUBJECTS;
	lexer_mark(&p->lexer, &start);
	selector = take_selector(p);
	if (selector && at_word(p, "set"))
		return SUBJECT_BIT(selector->subject);
	lexer_rewind(&p->lexer, &start);
	named = take_mentions(p, "set");
	return at_word(p, "set") ? named : 0;
}

static void reread(struct parser *reader, const char *text)
{
	reader->lexer.error = 0;
	lexer_start(&reader->lexer, "", text);
}

/* Looks for 'ct helper NAME { type "TYPE" protocol PROTOCOL' among the table's objects. */
static int find_helper(struct parser *p, struct parser *reader, struct word name,
		       struct meaning *meaning)
{
	vec_for_each(text, &p->policy->tables.at[p->table].unsupported_objects) {
		reread(reader, *text);
		if (!take_word(reader, "ct") || !take_word(reader, "helper") ||
		    peek(reader)->text.length != name.length ||
		    memcmp(peek(reader)->text.at, name.at, name.length) != 0)
			continue;
		take(reader);
		while (peek(reader)->kind != TOKEN_END && peek(reader)->kind != TOKEN_FAILED) {
			if (take_word(reader, "type"))
				TRY(keep_word(p, take(reader).text, &meaning->helper));
			else if (take_word(reader, "protocol"))
				meaning->protocol = at_word(reader, "tcp") ? IPPROTO_TCP :
						    at_word(reader, "udp") ? IPPROTO_UDP :
									     0;
			else
				take(reader);
		}
	}
	return 0;
}

static bool skip_prefix(const char **text, const char *prefix)
{
	const bool is_there = !strncmp(*text, prefix, strlen(prefix));

	*text += is_there ? strlen(prefix) : 0;
	return is_there;
}

static struct nat_target read_nat_target(const char *text)
{
	if (!strcmp(text, "redirect"))
		return nat_target_of_redirect(word_of(""));
	if (skip_prefix(&text, "redirect to :"))
		return nat_target_of_redirect(word_of(text));
	if (skip_prefix(&text, "dnat to ") || skip_prefix(&text, "dnat ip to ") ||
	    skip_prefix(&text, "dnat ip6 to "))
		return nat_target_of_dnat(word_of(text));
	return (struct nat_target){ NAT_UNKNOWN };
}

int find_meaning(struct parser *p, struct unsupported *unsupported)
{
	struct meaning *meaning = &unsupported->meaning;
	struct diag muted;
	struct parser reader = {
		.lexer = { .scratch = &p->scratch, .diag = &muted, .lenient = true }
	};

	muted.warn = NULL;
	reread(&reader, unsupported->text);
	if (read_details(&reader, meaning)) {
		meaning->reads |= take_mentions(&reader, NULL); /* in the rest of a partial test */
		return 0;
	}
	*meaning = (struct meaning){ .target = read_nat_target(unsupported->text) };
	reread(&reader, unsupported->text);
	meaning->changes = changes_of(&reader, unsupported->kind);
	reread(&reader, unsupported->text);
	if (meaning->changes == ALL_SUBJECTS)
		meaning->reads = ALL_SUBJECTS;
	else if (meaning->changes != SUBJECT_BIT(SUBJECT_FLOWTABLE))
		meaning->reads = take_mentions(&reader, NULL);
	reread(&reader, unsupported->text);
	if (!take_word(&reader, "ct") || !take_word(&reader, "helper") ||
	    !take_word(&reader, "set") || peek_ahead(&reader, 1).kind != TOKEN_END)
		return 0;
	return find_helper(p, &reader, peek(&reader)->text, meaning);
}

int note_changed_sets(struct parser *p, const char *text)
{
	struct diag muted;
	struct parser reader = {
		.lexer = { .scratch = &p->scratch, .diag = &muted, .lenient = true }
	};

	reread(&reader, text);
	while (peek(&reader)->kind != TOKEN_END && peek(&reader)->kind != TOKEN_FAILED) {
		const struct token lead = take(&reader);
		struct token name = *peek(&reader);
		uint32_t index;

		name.place = p->builder.rule.place;
		if (lead.kind == '@') {
			TRY(object_mention(p, OBJECT_SET, &name, &index));
			p->policy->sets.at[index].dynamic = true;
		} else if (word_is(lead.text, "meter") &&
			   object_find(p, OBJECT_SET, p->table, name.text) == NO_INDEX) {
			TRY(object_declare(p, OBJECT_SET, p->table, &name, &index));
			p->objects[OBJECT_SET].at[index].unsupported = true;
		}
	}
	return 0;
}
