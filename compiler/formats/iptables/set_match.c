/* -m set: looks up fields of the packet in a set from --sets. */
#include "compiler/formats/iptables/reader.h"

#define DIRECTIONS_MAX 6

struct lookup {
	const struct ipset *set;
	bool from_source[DIRECTIONS_MAX];
	unsigned int n_directions;
};

static int read_directions(struct ipt_reader *reader, struct lookup *lookup)
{
	for (struct word rest = reader->rule.values[1]; rest.at;) {
		const struct word word = xt_cut(&rest, ',');

		if (!xt_is_among(word, "src dst") || lookup->n_directions == DIRECTIONS_MAX)
			return ipt_fail(reader,
					"'%.*s' does not say which fields to try" HELP
					"write src or dst for each part of the set, as in src,dst",
					WORD_ARG(reader->rule.values[1]));
		lookup->from_source[lookup->n_directions++] = word_is(word, "src");
	}
	return 0;
}

/* The policy's set, which each table defines once. Returns its index, or a negative errno. */
static int define(struct ipt_reader *reader, const struct ipset *set, uint8_t protocol)
{
	const uint32_t scope = reader->table << 8 | protocol;
	const struct name *known = names_find(&reader->defined_sets, scope, word_of(set->name));
	int index;

	if (known)
		return (int)known->value;
	index = ipset_define(&reader->ipsets, set, reader->table, reader->ipv6, protocol);
	TRY(index);
	if (names_add(&reader->defined_sets, &reader->ipsets.arena, scope, word_of(set->name),
		      index))
		return diag_no_memory(reader->builder.diag);
	return index;
}

static enum field_id field_of(const struct ipt_reader *reader, enum ipset_part part, bool source)
{
	if (part == IPSET_PORT || part == IPSET_BARE_PORT)
		return source ? FIELD_TH_SPORT : FIELD_TH_DPORT;
	if (part == IPSET_MAC)
		return source ? FIELD_ETHER_SADDR : FIELD_ETHER_DADDR;
	return part == IPSET_IFACE ? FIELD_META_IIFNAME : ipt_address_field(reader, source);
}

static int add_lookup(struct ipt_reader *reader, const struct lookup *lookup, uint8_t protocol)
{
	const struct ipset *set = lookup->set;
	const int index = define(reader, set, protocol);
	struct operand key[IPSET_PARTS_MAX];

	TRY(index);
	for (unsigned int i = 0; i < set->n_parts; i++)
		key[i] = operand_of(field_of(reader, set->parts[i], lookup->from_source[i]));
	TRY(rule_add_keyed(
		&reader->builder, key, set->n_parts,
		(struct term){ TERM_IN_SET, .negated = reader->rule.negated, .set = index }));
	return ipt_adopt(reader);
}

static bool has_protocol(const struct ipset *set, uint8_t protocol)
{
	if (set->parts[0] == IPSET_BARE_PORT)
		return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP;
	vec_for_each(entry, &set->entries)
		if (entry->keys[IPSET_PROTOCOL_KEY].lo == protocol)
			return true;
	return !set->entries.count && protocol == IPPROTO_TCP;
}

/* Each protocol is a branch. A packet with no ports is in no such set, so the negated match is
 * true of it. */
static int add_port_lookup(struct ipt_reader *reader, const struct lookup *lookup)
{
	static const uint8_t protocols[] = { IPPROTO_TCP, IPPROTO_UDP, IPPROTO_SCTP,
					     IPPROTO_UDPLITE };
	const struct operand operand = operand_of(ipt_protocol_field(reader));
	const uint8_t only = reader->rule.protocol;
	struct range used[ARRAY_SIZE(protocols)];
	size_t count = 0;

	for (size_t i = 0; i < ARRAY_SIZE(protocols); i++) {
		if ((only && only != protocols[i]) || !has_protocol(lookup->set, protocols[i]))
			continue;
		used[count] = (struct range){ protocols[i], protocols[i] };
		TRY(ipt_branch(reader));
		if (!only)
			TRY(ipt_add_ranges(reader, operand, &used[count], 1, false));
		TRY(add_lookup(reader, lookup, lookup->set->n_parts > 1 ? protocols[i] : 0));
		count++;
	}
	if (!count)
		return reader->rule.negated ? 0 : ipt_add_never(reader);
	if (!reader->rule.negated)
		return 0;
	if (!only) {
		TRY(ipt_branch(reader));
		TRY(ipt_add_ranges(reader, operand, used, count, true));
	}
	TRY(ipt_branch(reader));
	if (!only)
		TRY(ipt_add_ranges(reader, operand, used, count, false));
	return ipt_add_later_fragment(reader, false);
}

static const char *obstacle_to(const struct ipt_reader *reader, const struct lookup *lookup)
{
	const struct ipset *set = lookup->set;
	const struct word line = reader->lines.line;

	if (names_find(&reader->changed_sets, 0, word_of(set->name)))
		return "'-j SET' changes the set as packets pass";
	vec_for_each(entry, &set->entries) {
		if (set->parts[0] != IPSET_MEMBER)
			break;
		if (names_find(&reader->changed_sets, 0,
			       word_of(reader->ipsets.sets.at[entry->keys[0].lo].name)))
			return "'-j SET' changes the set as packets pass";
	}
	if (set->parts[1] == IPSET_IFACE && !lookup->from_source[1])
		return "the outgoing interface needs a route, and XDP runs before routing";
	/* These change what the lookup itself means. */
	for (const char *at = line.at; at < line.at + line.length; at++)
		if (!strncasecmp(at, "--return-nomatch", 16) ||
		    !strncasecmp(at, "--packets-", 10) || !strncasecmp(at, "--bytes-", 8))
			return "'-m set' with --return-nomatch or counters is not translated";
	return ipset_obstacle(&reader->ipsets, set);
}

static int read_set(struct ipt_reader *reader)
{
	const struct name *found = names_find(&reader->ipsets.names, 0, reader->rule.values[0]);
	struct lookup lookup = { found ? &reader->ipsets.sets.at[found->value] : NULL };
	const struct ipset *set = lookup.set;
	const char *obstacle;
	char cause[128];

	TRY(read_directions(reader, &lookup));
	if (!set) {
		snprintf(cause, sizeof(cause), "the entries of set '%.*s' are not known",
			 WORD_ARG(reader->rule.values[0]));
		return ipt_add_unsupported(
			reader, (struct unsupported){
					.cause = cause,
					.meaning = { SUBJECT_BIT(SUBJECT_LIST),
						     .negated = reader->rule.negated },
					.cure = "run 'ipset save >FILE', and add --sets FILE" });
	}
	if (ipset_part_is_address(set->parts[0]) && set->ipv6 != reader->ipv6)
		return ipt_fail(reader,
				"set '%s' is not for IPv%d, which is being read" HELP
				"name the family with --format iptables or --format ip6tables",
				set->name, reader->ipv6 ? 6 : 4);
	if (lookup.n_directions < set->n_parts) /* the kernel then finds nothing */
		return reader->rule.negated ? 0 : ipt_add_never(reader);
	obstacle = obstacle_to(reader, &lookup);
	if (obstacle)
		return ipt_add_unsupported(
			reader,
			(struct unsupported){ .cause = obstacle,
					      .meaning = { SUBJECT_BIT(SUBJECT_LIST),
							   .negated = reader->rule.negated } });
	if (set->parts[0] == IPSET_BARE_PORT || set->parts[1] == IPSET_PORT)
		return add_port_lookup(reader, &lookup);
	return add_lookup(reader, &lookup, 0);
}

const struct ipt_option ipt_set_options[] = {
	{ "--match-set --set", 2, read_set, 0, true },
	{ "--return-nomatch --update-counters --update-subcounters", 0, NULL, 0, true },
	{ "--packets-eq --packets-lt --packets-gt --bytes-eq --bytes-lt --bytes-gt", 1, NULL, 0,
	  true },
	{ NULL },
};
