/* What the heading of a column, or a JSON key, says of the values under it. */
#include "compiler/formats/blocklist/blocklist.h"

static const struct {
	unsigned int sense;
	const char *words;
} vocabulary[] = {
	{ HEADING_FIRST, " start first from begin startip firstip " },
	{ HEADING_LAST, " end last to stop endip lastip broadcast " },
	{ HEADING_SOURCE, " src source saddr attacker " },
	{ HEADING_ADDRESS,
	  " ip ipv addr address cidr network net prefix subnet range host ioc source indicator startip firstip endip lastip " },
	{ HEADING_PREFIX, " prefix cidr bits subnet slash " },
	{ HEADING_MASK,
	  " mask netmask subnetmask masklen masklength maskbits prefixlen prefixlength pfxlen plen " },
	{ HEADING_LENGTH, " length len " },
	{ HEADING_WILDCARD, " wildcard hostmask " },
	{ HEADING_COUNT, " count size num number value hosts " },
	{ HEADING_ADDRESSES, " addresses addrs ips " },
	{ HEADING_LABEL, " id name per max min " },
	{ HEADING_FILLER, " v of block " },
	/* To heading_role(), these are words like any other. */
	{ HEADING_OTHER | HEADING_ASIDE, " version gateway gw nexthop hop " },
	{ HEADING_OTHER | HEADING_NETWORKS, " prefixes cidrs networks ranges subnets " },
	{ HEADING_OTHER | HEADING_EXCEPTION,
	  " accept allow allowed allowlist whitelist permit except exceptions exclude excluded " },
};

static unsigned int word_senses(struct word word)
{
	char spaced[16] = " ";
	unsigned int senses = 0;

	if (word.length > sizeof(spaced) - sizeof("  "))
		return HEADING_OTHER;
	for (size_t i = 0; i < word.length; i++)
		spaced[i + 1] = ascii_lower(word.at[i]);
	spaced[word.length + 1] = ' ';
	for (size_t i = 0; i < ARRAY_SIZE(vocabulary); i++)
		if (strstr(vocabulary[i].words, spaced))
			senses |= vocabulary[i].sense;
	return senses ?: HEADING_OTHER;
}

unsigned int heading_senses(struct word heading)
{
	unsigned int senses = 0;

	for (size_t start = 0, end = 1; end <= heading.length; end++) {
		const char *next = heading.at + end;

		if (end < heading.length && ascii_is_letter(next[-1]) && ascii_is_letter(*next) &&
		    !(next[-1] >= 'a' && *next <= 'Z'))
			continue;
		if (ascii_is_letter(heading.at[start]))
			senses |= word_senses((struct word){ heading.at + start, end - start });
		start = end;
	}
	return senses;
}

enum column_role heading_role(struct word heading, unsigned int of_address)
{
	const unsigned int senses = heading_senses(heading);

	if (senses & HEADING_LABEL)
		return ROLE_REMARK;
	if (senses & HEADING_WILDCARD)
		return ROLE_WILDCARD;
	if (senses & HEADING_OTHER) /* "packet length" and "last seen" are remarks */
		return senses & (HEADING_MASK | HEADING_PREFIX) ? ROLE_LENGTH_IF_NUMBER :
								  ROLE_REMARK;
	if (senses & (HEADING_MASK | HEADING_LENGTH))
		return ROLE_LENGTH;
	if (senses & HEADING_LAST && !(of_address & HEADING_SOURCE)) {
		if (word_is(heading, "to"))
			return ROLE_LAST_OR_PEER;
		return senses & HEADING_ADDRESS ? ROLE_LAST : ROLE_LAST_IF_ADDRESS;
	}
	if (senses & HEADING_PREFIX)
		return ROLE_LENGTH_IF_NUMBER;
	if (senses & HEADING_ADDRESSES)
		return ROLE_COUNT;
	if (!(senses & HEADING_COUNT))
		return ROLE_REMARK;
	return senses & HEADING_ADDRESS || of_address & HEADING_FIRST ? ROLE_COUNT :
									ROLE_COUNT_OR_HITS;
}
