/* Turns an entry into rules: one for each source mask, destination mask and service.
 *
 * A later fragment has no ports. On Cisco, a permit that tests ports still matches it if the other
 * fields match, while a deny skips it. So such a permit gets a second rule:
 *   permit tcp any host 192.0.2.1 eq 80
 *     ip daddr 192.0.2.1 tcp dport 80 accept
 *     ip daddr 192.0.2.1 ip protocol tcp ip frag-off & 0x1fff != 0 accept */

#include <netinet/icmp6.h>
#include <netinet/ip.h>

#include <linux/netfilter.h>

#include "compiler/formats/cisco/cisco.h"

enum {
	RULES_MAX = 1 << 20
};

/* Those of a side's addresses that share a family and a mask. */
struct address_test {
	bool ipv6, needless;
	struct operand operand;
	struct slice ranges;
};

typedef VEC(struct address_test) test_vec;

struct writer {
	struct reader *in;
	struct builder *builder;
	const struct entry *entry;
	const struct address_test *addresses[SIDES];
	bool ipv6;
	const char *comment;
	uint32_t number;
};

static int add_match(struct builder *builder, struct operand operand, bool negated,
		     const struct range *ranges, size_t count)
{
	size_t first = builder->policy->ranges.count;
	struct term term = { .kind = TERM_MATCH, .negated = negated };

	for (size_t i = 0; i < count; i++)
		TRY(builder_push(builder, &builder->policy->ranges, ranges[i]));
	term.ranges = builder_close_ranges(builder, first);
	return rule_add_test(builder, operand, term);
}

static int add_value(struct builder *builder, enum field_id field, int value)
{
	return value == UNTESTED ? 0 :
				   rule_add_range(builder, field, (struct range){ value, value });
}

static int compare_masks(const void *a, const void *b)
{
	const struct addresses *x = a, *y = b;

	return x->ipv6 != y->ipv6 ? x->ipv6 - y->ipv6 : (x->mask > y->mask) - (x->mask < y->mask);
}

static int gather_addresses(struct reader *in, const address_vec *all, enum side side,
			    test_vec *tests)
{
	static const enum field_id field_of[][SIDES] = { { FIELD_IP_SADDR, FIELD_IP_DADDR },
							 { FIELD_IP6_SADDR, FIELD_IP6_DADDR } };
	struct builder *builder = &in->builder;
	struct policy *policy = builder->policy;

	qsort(all->at, all->count, sizeof(*all->at), compare_masks);
	for (size_t i = 0; i < all->count;) {
		const struct addresses *like = &all->at[i];
		struct address_test test = {
			.ipv6 = like->ipv6,
			.operand = { like->mask, field_of[like->ipv6][side] },
		};
		size_t first = policy->ranges.count;

		for (; i < all->count && !compare_masks(like, &all->at[i]); i++)
			TRY(builder_push(builder, &policy->ranges, all->at[i].range));
		test.ranges = builder_close_ranges(builder, first);
		test.needless =
			!policy->ranges.at[first].lo && policy->ranges.at[first].hi == like->mask;
		TRY(reader_push(in, tests, test));
	}
	return 0;
}

static int begin(struct writer *writer)
{
	struct builder *builder = writer->builder;
	const struct entry *entry = writer->entry;
	struct place place = { writer->in->file, entry->line.number };
	bool needs_family = list_is_dual(writer->in, entry->list);

	if (builder->policy->last_handle >= RULES_MAX)
		return diag_fail_at(builder->diag, place,
				    "the entries come to more rules than the limit of %d" HELP
				    "use fewer different wildcards and services in one entry",
				    RULES_MAX);
	rule_begin(builder, place);
	builder->rule.number = writer->number;
	builder->rule.comment = writer->comment;
	for (enum side side = SOURCE; side < SIDES; side++) {
		const struct address_test *test = writer->addresses[side];

		if (test->needless)
			continue;
		needs_family = false;
		TRY(rule_add_test(builder, test->operand,
				  (struct term){ .kind = TERM_MATCH, .ranges = test->ranges }));
	}
	if (!needs_family)
		return 0;
	return add_value(builder, FIELD_META_NFPROTO, writer->ipv6 ? NFPROTO_IPV6 : NFPROTO_IPV4);
}

/* Matches come before statements, whatever their order in the entry. */
static int add_unsupported_terms(struct writer *writer, enum unsupported_kind kind)
{
	struct builder *builder = writer->builder;

	vec_for_each(unsupported, &writer->entry->unsupported_terms) {
		struct term term = { .kind = TERM_UNSUPPORTED,
				     .unsupported = builder->policy->unsupported_terms.count };

		if (unsupported->kind != kind)
			continue;
		TRY(builder_push(builder, &builder->policy->unsupported_terms, *unsupported));
		TRY(rule_add_term(builder, term));
	}
	return 0;
}

static int finish(struct writer *writer, bool later_fragments)
{
	struct builder *builder = writer->builder;
	struct policy *policy = builder->policy;
	const struct entry *entry = writer->entry;
	struct operand offset = { IP_OFFMASK, FIELD_IP_FRAG_OFF };

	vec_for_each(condition, &entry->conditions)
		if (!later_fragments || condition->operand.field != FIELD_TCP_FLAGS)
			TRY(add_match(builder, condition->operand, condition->negated,
				      condition->ranges.at, condition->ranges.count));
	if (later_fragments)
		TRY(add_match(builder, writer->ipv6 ? operand_of(FIELD_FRAG_FRAG_OFF) : offset,
			      true, &(struct range){ 0, 0 }, 1));
	TRY(add_unsupported_terms(writer, UNSUPPORTED_MATCH));
	TRY(add_unsupported_terms(writer, UNSUPPORTED_STATEMENT));
	if (entry->logs) {
		TRY(rule_add_term(builder, (struct term){ .kind = TERM_LOG,
							  .string = policy->strings.count }));
		TRY(builder_push(builder, &policy->strings, ""));
	}
	TRY(rule_add_term(builder,
			  (struct term){ .kind = TERM_VERDICT, .verdict = entry->verdict }));
	TRY(rule_end(builder));
	writer->number = builder->rule.number;
	return 0;
}

static int add_protocol(struct writer *writer, int protocol)
{
	static const enum field_id headers[] = {
		[IPPROTO_HOPOPTS] = FIELD_EXTHDR_HBH,
		[IPPROTO_ROUTING] = FIELD_EXTHDR_RT,
		[IPPROTO_FRAGMENT] = FIELD_EXTHDR_FRAG,
		[IPPROTO_DSTOPTS] = FIELD_EXTHDR_DST,
	};

	if (!writer->ipv6)
		return add_value(writer->builder, FIELD_IP_PROTOCOL, protocol);
	if ((size_t)protocol < ARRAY_SIZE(headers) && headers[protocol])
		return add_value(writer->builder, headers[protocol], 1);
	return add_value(writer->builder, FIELD_META_L4PROTO, protocol);
}

static int add_transport(struct builder *builder, const struct service *service)
{
	static const enum field_id tcp[] = { FIELD_TCP_SPORT, FIELD_TCP_DPORT };
	static const enum field_id udp[] = { FIELD_UDP_SPORT, FIELD_UDP_DPORT };
	static const enum field_id sctp[] = { FIELD_SCTP_SPORT, FIELD_SCTP_DPORT };
	const enum field_id *port_fields = service->protocol == IPPROTO_TCP ? tcp : udp;
	bool icmp = service->protocol == IPPROTO_ICMP;

	if (service->protocol == IPPROTO_SCTP)
		port_fields = sctp;
	for (enum side side = SOURCE; side < SIDES; side++) {
		const struct ports *ports = &service->ports[side];

		if (ports->tested)
			TRY(add_match(builder, operand_of(port_fields[side]), false,
				      ports->ranges.at, ports->ranges.count));
	}
	if (service->protocol == IPPROTO_IGMP)
		return add_value(builder, FIELD_IGMP_TYPE, service->type);
	TRY(add_value(builder, icmp ? FIELD_ICMP_TYPE : FIELD_ICMPV6_TYPE, service->type));
	return add_value(builder, icmp ? FIELD_ICMP_CODE : FIELD_ICMPV6_CODE, service->code);
}

static int add_services(struct writer *writer)
{
	const struct entry *entry = writer->entry;
	bool has_fragment_rule[UINT8_MAX + 1] = { 0 };

	vec_for_each(service, &entry->services) {
		bool transport = tests_transport(entry, service);

		if (service->type != UNTESTED &&
		    writer->ipv6 != (service->protocol == IPPROTO_ICMPV6))
			continue;
		TRY(begin(writer));
		if (!transport || entry->unsupported_terms.count)
			TRY(add_protocol(writer, service->protocol));
		TRY(add_transport(writer->builder, service));
		TRY(finish(writer, entry->later_fragments));
		if (!transport || entry->verdict != VERDICT_ACCEPT ||
		    has_fragment_rule[service->protocol])
			continue;
		has_fragment_rule[service->protocol] = true;
		TRY(begin(writer));
		TRY(add_protocol(writer, service->protocol));
		TRY(finish(writer, true));
	}
	return 0;
}

int cisco_add_rules(struct reader *in, const struct entry *entry, struct word remark)
{
	struct writer writer = { in, &in->builder, entry };
	bool dual = list_is_dual(in, entry->list);
	test_vec tests[SIDES] = { 0 };

	if (remark.length) {
		writer.comment =
			arena_strndup(&in->builder.policy->arena, remark.at, remark.length);
		if (!writer.comment)
			return diag_no_memory(in->builder.diag);
	}
	for (enum side side = SOURCE; side < SIDES; side++)
		TRY(gather_addresses(in, &entry->addresses[side], side, &tests[side]));
	vec_for_each(from, &tests[SOURCE]) {
		if (!dual && from->ipv6 != (entry->list->kind == BLOCK_IPV6_LIST))
			continue;
		vec_for_each(to, &tests[DESTINATION]) {
			writer.addresses[SOURCE] = from;
			writer.addresses[DESTINATION] = to;
			writer.ipv6 = from->ipv6;
			if (from->ipv6 == to->ipv6)
				TRY(add_services(&writer));
		}
	}
	if (writer.number)
		return 0;
	return reader_fail(in, &entry->line,
			   "the entry mixes IPv4 and IPv6, so it matches nothing" HELP
			   "keep its addresses and its protocol to one family");
}

static int permit_implicitly(struct builder *builder, const char *comment)
{
	builder->rule.comment = comment;
	TRY(rule_add_term(builder,
			  (struct term){ .kind = TERM_VERDICT, .verdict = VERDICT_ACCEPT }));
	return rule_end(builder);
}

int cisco_permit_neighbours(struct reader *in, const struct block *list)
{
	const __auto_type terms = &in->builder.policy->terms;

	rule_begin(&in->builder, (struct place){ in->file, list->line_number });
	TRY(add_value(&in->builder, FIELD_META_NFPROTO, NFPROTO_IPV6));
	/* In printed text "icmpv6" implies this match, and an ip6 table may not state it. */
	terms->at[terms->count - 1].implied = true;
	TRY(rule_add_range(&in->builder, FIELD_ICMPV6_TYPE,
			   (struct range){ ND_NEIGHBOR_SOLICIT, ND_NEIGHBOR_ADVERT }));
	return permit_implicitly(&in->builder, "implicit neighbour discovery");
}

int cisco_permit_replies(struct reader *in, const struct block *list)
{
	struct builder *builder = &in->builder;

	rule_begin(builder, (struct place){ in->file, list->line_number });
	TRY(rule_add_ct_states(builder, CT_ESTABLISHED | CT_RELATED, false));
	return permit_implicitly(builder, "implicit replies");
}
