#include "compiler/formats/xtables_modules.h"

#include "compiler/formats/xtables.h"

bool xt_is_among(struct word word, const char *names)
{
	for (struct word rest = word_of(names); rest.at;) {
		const struct word name = xt_cut(&rest, ' ');

		if (name.length == word.length && !strncasecmp(name.at, word.at, word.length))
			return true;
	}
	return false;
}

static const struct unsupported_target {
	const char *names;
	enum unsupported_kind kind;
	const char *reason, *text;
} unsupported_targets[] = {
	{ "REJECT", UNSUPPORTED_REJECT, "answers the sender, which needs the network stack",
	  "reject" },
	{ "NOTRACK", UNSUPPORTED_NOTRACK, "is for connection tracking, and XDP runs before it",
	  "notrack" },
	{ "CT CONNMARK CONNSECMARK", UNSUPPORTED_STATEMENT,
	  "is for connection tracking, and XDP runs before it" },
	{ "MARK HMARK SECMARK CLASSIFY TRACE AUDIT SET IDLETIMER LED RATEEST FLOWOFFLOAD NETFLOW",
	  UNSUPPORTED_STATEMENT, "needs the network stack, and XDP runs before it" },
	{ "TOS TTL HL ECN TCPMSS TCPOPTSTRIP CHECKSUM DNPT SNPT", UNSUPPORTED_REWRITE,
	  "changes the packet in a way that is not translated" },
	{ "DNAT SNAT MASQUERADE REDIRECT NETMAP SAME FULLCONENAT", UNSUPPORTED_NAT,
	  XT_NEEDS_CONNTRACK },
	{ "TEE", UNSUPPORTED_VERDICT, "sends a copy of the packet, which needs the network stack" },
	{ "QUEUE NFQUEUE SYNPROXY TPROXY CLUSTERIP TARPIT CHAOS DELUDE MIRROR", UNSUPPORTED_VERDICT,
	  "leaves the verdict to something other than the rules" },
};

static const struct unsupported_target *find_target(struct word name)
{
	for (size_t i = 0; i < ARRAY_SIZE(unsupported_targets); i++)
		if (xt_is_among(name, unsupported_targets[i].names))
			return &unsupported_targets[i];
	return NULL;
}

bool xt_owns_table(const struct table *table)
{
	return (table->family == TABLE_IP || table->family == TABLE_IP6) && table->name &&
	       xt_is_among(word_of(table->name), "filter raw mangle nat security");
}

bool xt_is_unsupported_target(struct word name)
{
	return find_target(name) != NULL;
}

#define BIT(name) SUBJECT_BIT(SUBJECT_##name)

/* What each module may read and change, whatever its options. */
static const struct module_subjects {
	const char *names;
	unsigned int reads, changes;
} of_targets[] = {
	{ "MARK HMARK IPMARK TPROXY", BIT(MARK), BIT(MARK) },
	{ "CONNMARK QUEUE NFQUEUE", BIT(MARK) | BIT(CT_MARK), BIT(MARK) | BIT(CT_MARK) },
	{ "CT", 0, BIT(CT_HELPER) | BIT(CT_ZONE) },
	{ "SET", BIT(LIST), BIT(LIST) | BIT(MARK) },
	{ "TCPMSS", 0, BIT(MSS) },
	{ "CLUSTERIP", 0, BIT(PKTTYPE) | BIT(CT_MARK) },
	{ "FLOWOFFLOAD", 0, BIT(FLOWTABLE) },
	{ NULL },
}, of_matches[] = {
	{ "mark", BIT(MARK) },
	{ "connmark", BIT(CT_MARK) },
	{ "conntrack", BIT(CT_STATUS) | BIT(CT_DIRECTION) },
	{ "helper", BIT(CT_STATUS) | BIT(CT_HELPER) },
	{ "addrtype", BIT(DADDR_TYPE) | BIT(SADDR_TYPE) | BIT(DADDR_TYPE_ON_IIF) | BIT(SADDR_TYPE_ON_IIF) },
	{ "policy", BIT(IPSEC) },
	{ "physdev", BIT(BRIDGED) },
	{ "owner cgroup", BIT(SOCKET) },
	{ "socket", BIT(SOCKET), BIT(MARK) },
	{ "cluster", 0, BIT(PKTTYPE) },
	{ "set", BIT(LIST) },
	{ "recent pknock unknown", BIT(LIST), BIT(LIST) },
	{ NULL },
};

static struct meaning meaning_in(const struct module_subjects *modules, struct word name)
{
	while (modules->names && !xt_is_among(name, modules->names))
		modules++;
	return (struct meaning){ modules->reads, modules->changes };
}

struct unsupported xt_unsupported_target(struct word name, char cause[XT_CAUSE_BYTES])
{
	const struct unsupported_target unknown = {
		.kind = xt_is_among(name, "LOG NFLOG ULOG") ? UNSUPPORTED_STATEMENT :
							      UNSUPPORTED_VERDICT,
		.reason = "is not translated",
	};
	const struct unsupported_target *target = find_target(name) ?: &unknown;

	snprintf(cause, XT_CAUSE_BYTES, "'-j %.*s' %s", WORD_ARG(name), target->reason);
	return (struct unsupported){ target->kind, .cause = cause, .text = target->text,
				     .meaning = target == &unknown && unknown.kind ==
									      UNSUPPORTED_VERDICT ?
							MEANING_UNKNOWN :
							meaning_in(of_targets, name) };
}

struct unsupported xt_unsupported_match(struct word name, char cause[XT_CAUSE_BYTES])
{
	static const struct {
		const char *names, *reason;
	} reasons[] = {
		{ "conntrack state connlimit connmark connbytes connlabel helper cluster",
		  XT_NEEDS_CONNTRACK },
		{ "recent hashlimit quota statistic rateest nfacct", "keeps state in iptables" },
		{ "addrtype rpfilter realm",
		  "needs the routing table, and XDP runs before routing" },
		{ "owner socket cgroup", "needs a socket, and XDP runs before one is found" },
		{ "mark policy physdev devgroup ipvs",
		  "needs the network stack, and XDP runs before it" },
	};
	const char *reason = "is not translated";

	for (size_t i = 0; i < ARRAY_SIZE(reasons); i++)
		if (xt_is_among(name, reasons[i].names))
			reason = reasons[i].reason;
	snprintf(cause, XT_CAUSE_BYTES, "'-m %.*s' %s", WORD_ARG(name), reason);
	return (struct unsupported){ UNSUPPORTED_MATCH, .cause = cause,
				     .meaning = meaning_in(of_matches, name) };
}
