/* Lists the parts of nftables that xdpcls cannot run, so that an error can name each instead of
 * reporting a typo. */
#include "compiler/formats/nft/parser.h"

#define NOT_SUPPORTED "is not supported"
#define NEEDS_STACK "needs the network stack, which runs after XDP"

#define KEEP_IN_NFTABLES "keep this rule in nftables, which sees what xdpcls accepts"
#define KEEP_SET "keep this set and its rules in nftables"

struct refusal {
	const char *const *words;
	const char *reason, *cure;
	const char *construct; /* NULL: the word itself */
};

#define REFUSALS(...) ((const struct refusal[]){ __VA_ARGS__, { NULL } })

static const struct refusal in_rule[] = {
	{ WORDS("ct"), NEEDS_STACK, KEEP_IN_NFTABLES },
	{ WORDS("reject"), NEEDS_STACK, "use 'drop', which sends no answer" },
	{ WORDS("notrack"), NEEDS_STACK,
	  "keep it in nftables; what xdpcls drops is never tracked" },
	{ WORDS("fib"), NEEDS_STACK, "list the addresses, as in 'ip daddr { ... }'" },
	{ WORDS("oif", "oifname", "oiftype", "oifgroup", "obrname"), NEEDS_STACK,
	  "match the destination with 'ip daddr'; the route is not yet chosen" },
	{ WORDS("socket", "skuid", "skgid", "cgroup"), NEEDS_STACK,
	  "match the service's port, or keep this rule in nftables" },
	{ WORDS("snat", "dnat", "masquerade", "redirect", "tproxy", "queue", "dup", "flow", "mark",
		"nftrace", "rtclassid", "ipsec", "osf", "ibrname", "xt", "ibriport", "obriport",
		"secpath", "tunnel"),
	  NEEDS_STACK, KEEP_IN_NFTABLES },
	{ WORDS("iiftype", "iifgroup"), NOT_SUPPORTED, "name the interfaces with 'iifname'" },
	{ WORDS("quota"), "for each element of a set " NOT_SUPPORTED,
	  "give each its own rule with a quota, or use 'limit rate'" },
	{ WORDS("rt0", "rt2", "cpu", "time", "day", "hour", "jhash", "symhash", "last", "reset"),
	  NOT_SUPPORTED, KEEP_IN_NFTABLES },
	{ NULL },
};

/* Cases where the next word changes the advice. The other keys of 'ct' cannot be replaced by a
 * header match. */
static const struct {
	const char *word;
	const char *const *next;
	const char *cure;
} refinements[] = {
	{ "ct", WORDS("count"),
	  "keep this rule in nftables, or limit how fast a source connects: tcp flags == syn meter syns { ip saddr timeout 1m limit rate over 10/second } drop" },
	{ "ct",
	  WORDS("mark", "label", "helper", "zone", "timeout", "expectation", "expiration", "event",
		"secmark", "bytes", "packets", "avgpkt", "id", "status", "original", "reply"),
	  KEEP_IN_NFTABLES },
	{ "fib", WORDS("saddr"),
	  "list the sources, as in 'ip saddr { ... }', or keep this rule in nftables" },
};

static const struct refusal *const by_scope[] = {
	[IN_RULE] = in_rule,
	[IN_FILE] = REFUSALS({ WORDS("list", "rename", "reset", "monitor", "describe", "get"),
			       "as a command " NOT_SUPPORTED,
			       "a rule file only adds and deletes: remove the line" },
			     { WORDS("*", "-", "iptables", "ip6tables"), "is not nftables syntax",
			       "give the output of iptables-save, in a file of its own",
			       "an iptables command" },
			     { WORDS("{", "["), "is not nftables syntax",
			       "give the whole output of 'nft -j list ruleset'", "JSON" }),
	[AFTER_FIELD] =
		REFUSALS({ WORDS("map"), "with values other than verdicts " NOT_SUPPORTED,
			   "write a rule for each outcome" },
			 { WORDS("|", "^", "or", "xor", "lshift", "rshift", "<<", ">>"),
			   "on a field " NOT_SUPPORTED, "use a mask with '&', a range or a list" }),
	[IN_SET] = REFUSALS(
		{ WORDS("limit"), "in a set's declaration " NOT_SUPPORTED,
		  "put it in the rule: update @SET { KEY limit rate ... }" },
		{ WORDS("quota", "last"), "in a set's declaration " NOT_SUPPORTED, KEEP_SET },
		{ WORDS("ct"), NEEDS_STACK, KEEP_SET }),
	[IN_SET_TYPE] =
		REFUSALS({ WORDS("mark", "ct_dir", "ct_status", "ct_label", "ct_event", "uid",
				 "gid", "classid", "realm", "fib_addrtype", "cgroupsv2"),
			   NEEDS_STACK, KEEP_SET },
			 { WORDS("iface_type", "devgroup", "time", "day", "hour", "icmpx_code",
				 "verdict", "bitmask", "integer", "string", "ll_addr", "boolean"),
			   "as a set's type " NOT_SUPPORTED, KEEP_SET }),
};

static const struct {
	const char *header;
	const char *const *names;
	const char *reason;
} refused_fields[] = {
	{ "ip", WORDS("option"), NOT_SUPPORTED },
	{ "dccp", WORDS("option"), NOT_SUPPORTED },
	{ "icmpv6", WORDS("parameter-problem"), NOT_SUPPORTED },
	{ "numgen", WORDS("inc"), NOT_SUPPORTED },
	{ "rt", WORDS("classid", "nexthop", "mtu", "ipsec", "ip", "ip6"), NEEDS_STACK },
	{ "meta", WORDS("iiftype", "iifgroup", "iifkind", "cpu", "time", "day", "hour"),
	  NOT_SUPPORTED },
	{ "meta",
	  WORDS("mark", "priority", "oif", "oifname", "oiftype", "oifgroup", "oifkind", "skuid",
		"skgid", "cgroup", "nftrace", "rtclassid", "secmark", "ipsec", "secpath", "ibrname",
		"obrname", "ibrpvid", "ibrvproto", "broute", "sdif", "sdifname", "ibriport",
		"obriport", "ibrhwaddr"),
	  NEEDS_STACK },
};

static void note_unsupported(struct parser *p, struct place place, const char *construct,
			     const char *reason, const char *cure)
{
	snprintf(p->unsupported_cause, sizeof(p->unsupported_cause), "%s %s", construct, reason);
	p->unsupported = (struct unsupported){ .place = place, .cure = cure };
	if (!p->lexer.error)
		diag_record(p->lexer.diag, BLAME_INPUT, &place, "%s" HELP "%s",
			    p->unsupported_cause, cure);
}

void note_not_supported(struct parser *p, struct place place, const char *construct,
			const char *cure)
{
	note_unsupported(p, place, construct, NOT_SUPPORTED, cure);
}

void note_needs_stack(struct parser *p, struct place place, const char *construct, const char *cure)
{
	note_unsupported(p, place, construct, NEEDS_STACK, cure);
}

int excuse(struct parser *p, int status)
{
	if (status != -EINVAL || !p->for_prefilter || p->lexer.error)
		return status;
	cause_of_error(p->lexer.diag, p->unsupported_cause, sizeof(p->unsupported_cause));
	p->unsupported = (struct unsupported){ .place = peek(p)->place, .cure = KEEP_IN_NFTABLES };
	return IS_UNSUPPORTED;
}

int excuse_listed(struct parser *p, int status)
{
	return p->from_kernel ? excuse(p, status) : status;
}

static const struct refusal *find_refusal(const struct parser *p, enum refusal_scope scope)
{
	for (const struct refusal *refusal = by_scope[scope]; refusal->words; refusal++)
		if (at_one_of(p, refusal->words))
			return refusal;
	return NULL;
}

bool at_refused(const struct parser *p, enum refusal_scope scope)
{
	return find_refusal(p, scope) != NULL;
}

int refuse_known(struct parser *p, enum refusal_scope scope)
{
	const struct refusal *refusal = find_refusal(p, scope);
	const char *cure;
	char quoted[32];

	if (!refusal)
		return 0;
	snprintf(quoted, sizeof(quoted), "'%s'", at_one_of(p, refusal->words));
	cure = refusal->cure;
	for (size_t i = 0; i < ARRAY_SIZE(refinements); i++) {
		for (const char *const *next = refinements[i].next; *next; next++) {
			if (!at_word(p, refinements[i].word) ||
			    !word_is(peek_ahead(p, 1).text, *next))
				continue;
			snprintf(quoted, sizeof(quoted), "'%s %s'", refinements[i].word, *next);
			cure = refinements[i].cure;
		}
	}
	note_unsupported(p, peek(p)->place, refusal->construct ?: quoted, refusal->reason, cure);
	return IS_UNSUPPORTED;
}

int refuse_known_field(struct parser *p, const char *header, struct place place)
{
	for (size_t i = 0; i < ARRAY_SIZE(refused_fields); i++) {
		const char *name = at_one_of(p, refused_fields[i].names);
		char quoted[48];

		if (!name || strcmp(header, refused_fields[i].header) != 0)
			continue;
		snprintf(quoted, sizeof(quoted), "'%s%s%s'", header, *header == '@' ? "" : " ",
			 name);
		note_unsupported(p, place, quoted, refused_fields[i].reason, KEEP_IN_NFTABLES);
		return IS_UNSUPPORTED;
	}
	return 0;
}

void refusals_offer(enum refusal_scope scope, struct suggestion *suggestion)
{
	for (const struct refusal *refusal = by_scope[scope]; refusal->words; refusal++)
		for (const char *const *word = refusal->words; *word; word++)
			suggestion_offer(suggestion, *word);
}
