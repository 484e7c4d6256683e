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

static const struct foreign_target {
	const char *names;
	enum foreign_kind kind;
	const char *reason, *text;
} foreign_targets[] = {
	{ "REJECT", FOREIGN_REJECT, "answers the sender, which needs the network stack", "reject" },
	{ "NOTRACK", FOREIGN_NOTRACK, "is for connection tracking, and XDP runs before it",
	  "notrack" },
	{ "CT CONNMARK CONNSECMARK", FOREIGN_STATEMENT,
	  "is for connection tracking, and XDP runs before it" },
	{ "MARK HMARK SECMARK CLASSIFY TRACE AUDIT TEE SET IDLETIMER LED RATEEST FLOWOFFLOAD NETFLOW",
	  FOREIGN_STATEMENT, "needs the network stack, and XDP runs before it" },
	{ "TOS TTL HL ECN TCPMSS TCPOPTSTRIP CHECKSUM DNPT SNPT", FOREIGN_REWRITE,
	  "changes the packet in a way that is not translated" },
	{ "DNAT SNAT MASQUERADE REDIRECT NETMAP SAME FULLCONENAT", FOREIGN_NAT,
	  XT_NEEDS_CONNTRACK },
	{ "QUEUE NFQUEUE SYNPROXY TPROXY CLUSTERIP TARPIT CHAOS DELUDE MIRROR", FOREIGN_VERDICT,
	  "leaves the verdict to something other than the rules" },
};

static const struct foreign_target *find_target(struct word name)
{
	for (size_t i = 0; i < ARRAY_SIZE(foreign_targets); i++)
		if (xt_is_among(name, foreign_targets[i].names))
			return &foreign_targets[i];
	return NULL;
}

bool xt_owns_table(const struct table *table)
{
	return (table->family == TABLE_IP || table->family == TABLE_IP6) && table->name &&
	       xt_is_among(word_of(table->name), "filter raw mangle nat security");
}

bool xt_is_foreign_target(struct word name)
{
	return find_target(name) != NULL;
}

struct foreign xt_foreign_target(struct word name, char cause[XT_CAUSE_BYTES])
{
	const struct foreign_target unknown = {
		.kind = xt_is_among(name, "LOG NFLOG ULOG") ? FOREIGN_STATEMENT : FOREIGN_VERDICT,
		.reason = "is not translated",
	};
	const struct foreign_target *target = find_target(name) ?: &unknown;

	snprintf(cause, XT_CAUSE_BYTES, "'-j %.*s' %s", WORD_ARG(name), target->reason);
	return (struct foreign){ target->kind, .cause = cause, .text = target->text };
}

struct foreign xt_foreign_match(struct word name, char cause[XT_CAUSE_BYTES])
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
	return (struct foreign){ FOREIGN_MATCH, .cause = cause };
}
