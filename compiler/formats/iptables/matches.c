/* The matches that read the packet, and the table of all matches. */
#include <linux/if_packet.h>

#include "compiler/formats/iptables/reader.h"
#include "compiler/formats/vocabulary.h"

#define MULTIPORT_MAX 15
#define IPV6_HEADER_BYTES 40

enum side {
	SOURCE,
	DESTINATION,
	EITHER
};

enum relation {
	EQUAL,
	LESS,
	GREATER
};

static int add_range(struct ipt_reader *reader, enum field_id field, struct range range)
{
	return ipt_add_range(reader, field, range.lo, range.hi, reader->rule.negated);
}

/* N, N:M, N: or :M. */
static int read_span(struct ipt_reader *reader, struct word text, bool of_ports, uint64_t most,
		     struct range *range)
{
	struct word ends[2] = { text, text };
	uint64_t values[2] = { 0, most };

	if (word_has(text, ':'))
		ends[0] = xt_cut(&ends[1], ':');
	for (int i = 0; i < 2; i++)
		if (ends[i].length || !text.length)
			TRY(of_ports ? xt_port(&reader->context, ends[i], &values[i]) :
				       xt_number(&reader->context, ends[i], most, &values[i]));
	if (values[0] > values[1]) {
		const int status = ipt_fail(
			reader, "the range %.*s runs backwards" HELP "put the lower end first",
			WORD_ARG(text));

		return of_ports && reader->rule.protocol == IPPROTO_TCP ? status : IS_DUBIOUS;
	}
	*range = (struct range){ values[0], values[1] };
	return 0;
}

/* The source port's field, which the destination port's follows; or FIELDS. */
static enum field_id port_field(uint8_t protocol)
{
	switch (protocol) {
	case IPPROTO_TCP:
		return FIELD_TCP_SPORT;
	case IPPROTO_UDP:
		return FIELD_UDP_SPORT;
	case IPPROTO_SCTP:
		return FIELD_SCTP_SPORT;
	case IPPROTO_DCCP:
		return FIELD_DCCP_SPORT;
	case IPPROTO_UDPLITE:
		return FIELD_UDPLITE_SPORT;
	default:
		return FIELDS;
	}
}

static int read_port(struct ipt_reader *reader)
{
	const struct ipt_rule *rule = &reader->rule;
	struct range range;

	TRY(read_span(reader, rule->values[0], true, UINT16_MAX, &range));
	return add_range(reader, port_field(rule->use->module->protocol) + rule->option->detail,
			 range);
}

/* Even with no option, these matches are false for a later fragment. */
static int need_header(struct ipt_reader *reader)
{
	const uint8_t protocol = reader->rule.protocol;
	enum field_id field = port_field(protocol);

	if (field == FIELDS)
		field = protocol == IPPROTO_ICMP ? FIELD_ICMP_TYPE : FIELD_ICMPV6_TYPE;
	return ipt_add_range(reader, field, 0, operand_of(field).mask, false);
}

static int read_multiport(struct ipt_reader *reader)
{
	const struct ipt_rule *rule = &reader->rule;
	const enum field_id source = port_field(rule->protocol);
	struct range ranges[MULTIPORT_MAX];
	enum side side = rule->option->detail;
	size_t count = 0;

	if (source == FIELDS)
		return ipt_fail(reader, "multiport needs a protocol with ports" HELP
					"put -p tcp, udp, udplite, sctp or dccp before it");
	for (struct word rest = rule->values[0]; rest.at; count++) {
		if (count == MULTIPORT_MAX)
			return ipt_fail(reader,
					"multiport takes up to %d ports" HELP "write two rules",
					MULTIPORT_MAX);
		TRY(read_span(reader, xt_cut(&rest, ','), true, UINT16_MAX, &ranges[count]));
	}
	if (side == EITHER && !rule->negated) {
		TRY(ipt_branch(reader));
		TRY(ipt_add_ranges(reader, operand_of(source), ranges, count, false));
		TRY(ipt_branch(reader));
	}
	if (side == EITHER) {
		TRY(ipt_add_ranges(reader, operand_of(source), ranges, count, true));
		side = DESTINATION;
	}
	return ipt_add_ranges(reader, operand_of(source + side), ranges, count, rule->negated);
}

static int read_flag_list(struct ipt_reader *reader, struct word rest, uint64_t *flags)
{
	static const struct symbol groups[] = { { "all", 0x3f }, { "none", 0 }, { NULL } };

	for (*flags = 0; rest.at;) {
		const struct word name = xt_cut(&rest, ',');
		const struct symbol *symbol =
			symbol_find(groups, name) ?:
				symbol_find(value_types[TYPE_TCP_FLAG].symbols, name);
		uint64_t bits = symbol ? symbol->value : 0;

		if (!symbol && !(name.length && ascii_is_digit(*name.at)))
			return ipt_fail(reader,
					"unknown TCP flag '%.*s'" HELP
					"the flags are FIN, SYN, RST, PSH, ACK, URG, ALL and NONE",
					WORD_ARG(name));
		if (!symbol)
			TRY(xt_number(&reader->context, name, UINT8_MAX, &bits));
		*flags |= bits;
	}
	return 0;
}

static int read_tcp_flags(struct ipt_reader *reader)
{
	const struct ipt_rule *rule = &reader->rule;
	const bool is_syn = !rule->option->n_values;
	uint64_t mask, set;

	TRY(read_flag_list(reader, is_syn ? word_of("fin,syn,rst,ack") : rule->values[0], &mask));
	TRY(read_flag_list(reader, is_syn ? word_of("syn") : rule->values[1], &set));
	if (!mask && (set || rule->negated))
		return ipt_add_unsupported(
			reader,
			(struct unsupported){
				.cause =
					"the two back ends of iptables disagree on a flag mask of NONE",
				.cure = "list the flags to examine first, as in --tcp-flags ALL NONE" });
	return ipt_add_masked(reader, FIELD_TCP_FLAGS, mask, set, rule->negated);
}

static int read_mss(struct ipt_reader *reader)
{
	struct range range;

	TRY(read_span(reader, reader->rule.values[0], false, UINT16_MAX, &range));
	if (reader->rule.negated) {
		TRY(ipt_branch(reader));
		TRY(ipt_add_range(reader, FIELD_TCP_OPTION_MAXSEG, 0, 0, false));
		TRY(ipt_branch(reader));
	}
	return add_range(reader, FIELD_TCP_OPTION_MAXSEG_SIZE, range);
}

static int read_address_range(struct ipt_reader *reader)
{
	struct range range = { 0, ~(u128)0 };
	int status;

	status = xt_address_range(&reader->context, reader->rule.values[0], reader->ipv6, &range);
	if (status)
		return range.lo > range.hi ? IS_DUBIOUS : status;
	return add_range(reader, ipt_address_field(reader, reader->rule.option->detail == SOURCE),
			 range);
}

static int read_mac(struct ipt_reader *reader)
{
	u128 address;

	if (word_is(reader->rule.values[0], "xx:xx:xx:xx:xx:xx"))
		return ipt_add_unsupported(
			reader, (struct unsupported){
					.cause = "the MAC address has been blanked out with XX",
					.cure = "put the real address back, or " USE_PREFILTER });
	TRY(xt_mac(&reader->context, reader->rule.values[0], &address));
	return add_range(reader, FIELD_ETHER_SADDR, (struct range){ address, address });
}

/* The length includes the IP header, which IPv6's own field leaves out. */
static int read_length(struct ipt_reader *reader)
{
	struct range range;

	TRY(read_span(reader, reader->rule.values[0], false, UINT16_MAX, &range));
	if (!reader->ipv6)
		return add_range(reader, FIELD_IP_LENGTH, range);
	if (range.hi < IPV6_HEADER_BYTES)
		return add_range(reader, FIELD_IP6_LENGTH, (struct range){ 1, 0 });
	return add_range(reader, FIELD_IP6_LENGTH,
			 (struct range){ MAX(range.lo, IPV6_HEADER_BYTES) - IPV6_HEADER_BYTES,
					 range.hi - IPV6_HEADER_BYTES });
}

static int read_hops(struct ipt_reader *reader)
{
	const enum field_id field = reader->ipv6 ? FIELD_IP6_HOPLIMIT : FIELD_IP_TTL;
	const enum relation relation = reader->rule.option->detail;
	uint64_t hops;

	TRY(xt_number(&reader->context, reader->rule.values[0], UINT8_MAX, &hops));
	if (relation == LESS)
		return ipt_add_range(reader, field, !hops, hops - !!hops, false);
	if (relation == GREATER)
		return ipt_add_range(reader, field, hops + 1, UINT8_MAX, false);
	return add_range(reader, field, (struct range){ hops, hops });
}

int ipt_read_dscp_value(struct ipt_reader *reader, uint64_t *dscp)
{
	const struct symbol *class =
		symbol_find(value_types[TYPE_DSCP].symbols, reader->rule.values[0]);

	if (!class)
		return xt_number(&reader->context, reader->rule.values[0], 63, dscp);
	*dscp = class->value;
	return 0;
}

static int read_dscp(struct ipt_reader *reader)
{
	uint64_t dscp;

	TRY(ipt_read_dscp_value(reader, &dscp));
	return add_range(reader, ipt_dscp_field(reader), (struct range){ dscp, dscp });
}

/* The TOS byte is two fields, DSCP and ECN. A negated match holds if the first differs, or else the
 * second. */
static int read_tos(struct ipt_reader *reader)
{
	static const struct symbol names[] = {
		{ "minimize-delay", 0x10 },	  { "maximize-throughput", 0x08 },
		{ "maximize-reliability", 0x04 }, { "minimize-cost", 0x02 },
		{ "normal-service", 0 },	  { NULL },
	};
	struct word text = reader->rule.values[0];
	const struct symbol *name = symbol_find(names, text);
	uint64_t value = name ? name->value : 0, mask = name ? 0x3f : UINT8_MAX;

	if (!name)
		TRY(xt_number(&reader->context, xt_cut(&text, '/'), UINT8_MAX, &value));
	if (!name && text.at)
		TRY(xt_number(&reader->context, text, UINT8_MAX, &mask));
	if (reader->rule.negated) {
		TRY(ipt_branch(reader));
		TRY(ipt_add_masked(reader, ipt_dscp_field(reader), mask >> 2, value >> 2, true));
		TRY(ipt_branch(reader));
	}
	TRY(ipt_add_masked(reader, ipt_dscp_field(reader), mask >> 2, value >> 2, false));
	return ipt_add_masked(reader, reader->ipv6 ? FIELD_IP6_ECN : FIELD_IP_ECN, mask & 3,
			      value & 3, reader->rule.negated);
}

static int read_packet_type(struct ipt_reader *reader)
{
	static const struct symbol names[] = {
		{ "unicast", PACKET_HOST },	   { "host", PACKET_HOST },
		{ "broadcast", PACKET_BROADCAST }, { "bcast", PACKET_BROADCAST },
		{ "multicast", PACKET_MULTICAST }, { "mcast", PACKET_MULTICAST },
		{ "otherhost", PACKET_OTHERHOST }, { NULL },
	};
	const struct symbol *name = symbol_find(names, reader->rule.values[0]);

	if (!name)
		return ipt_fail(reader,
				"unknown packet type '%.*s'" HELP
				"write unicast, broadcast or multicast",
				WORD_ARG(reader->rule.values[0]));
	return add_range(reader, FIELD_META_PKTTYPE, (struct range){ name->value, name->value });
}

/* An option whose detail is the field that it reads. */
static int read_field(struct ipt_reader *reader)
{
	const enum field_id field = reader->rule.option->detail;
	struct range range;

	TRY(read_span(reader, reader->rule.values[0], false, UINT32_MAX, &range));
	if (read_span(reader, reader->rule.values[0], false, operand_of(field).mask, &range))
		return IS_DUBIOUS;
	return add_range(reader, field, range);
}

static int need_routing_header(struct ipt_reader *reader)
{
	return ipt_add_range(reader, FIELD_EXTHDR_RT, 1, 1, false);
}

static int read_comment(struct ipt_reader *reader)
{
	reader->builder.rule.comment = ipt_keep(reader, reader->rule.values[0]);
	return reader->builder.rule.comment ? 0 : diag_no_memory(reader->builder.diag);
}

#define PORTS                                                                 \
	{ "--sport --source-port", 1, read_port, SOURCE, true },              \
	{                                                                     \
		"--dport --destination-port", 1, read_port, DESTINATION, true \
	}
#define UNSUPPORTED(names, n_values)                                  \
	{                                                             \
		names, n_values, ipt_read_unsupported_option, 0, true \
	}
#define ONLY(which) .one_family = true, .family = (which)

static const struct ipt_module matches[] = {
	{ "tcp",
	  OPTIONS(PORTS, { "--tcp-flags", 2, read_tcp_flags, 0, true },
		  { "--syn", 0, read_tcp_flags, 0, true }, UNSUPPORTED("--tcp-option", 1)),
	  .bare = need_header, .protocol = IPPROTO_TCP },
	{ "udp", OPTIONS(PORTS), .bare = need_header, .protocol = IPPROTO_UDP },
	{ "sctp", OPTIONS(PORTS, UNSUPPORTED("--chunk-types", 2)), .bare = need_header,
	  .protocol = IPPROTO_SCTP },
	{ "dccp", OPTIONS(PORTS, UNSUPPORTED("--dccp-types --dccp-option", 1)), .bare = need_header,
	  .protocol = IPPROTO_DCCP },
	{ "icmp", OPTIONS({ "--icmp-type", 1, ipt_read_icmp_type, 0, true }), .bare = need_header,
	  .protocol = IPPROTO_ICMP, ONLY(FAMILY_IPV4) },
	{ "icmp6", OPTIONS({ "--icmpv6-type", 1, ipt_read_icmp_type, 0, true }),
	  .bare = ipt_need_option, .protocol = IPPROTO_ICMPV6, ONLY(FAMILY_IPV6) },
	{ "esp", OPTIONS({ "--espspi", 1, read_field, FIELD_ESP_SPI, true }),
	  .bare = ipt_begin_unsupported_match, .protocol = IPPROTO_ESP },
	{ "multiport",
	  OPTIONS({ "--sports --source-ports --sport --source-port", 1, read_multiport, SOURCE,
		    true },
		  { "--dports --destination-ports --dport --destination-port", 1, read_multiport,
		    DESTINATION, true },
		  { "--ports --port", 1, read_multiport, EITHER, true }),
	  .bare = ipt_need_option },
	{ "tcpmss", OPTIONS({ "--mss", 1, read_mss, 0, true }), .bare = ipt_need_option,
	  .protocol = IPPROTO_TCP },
	{ "iprange",
	  OPTIONS({ "--src-range", 1, read_address_range, SOURCE, true },
		  { "--dst-range", 1, read_address_range, DESTINATION, true }),
	  .bare = ipt_need_option },
	{ "mac", OPTIONS({ "--mac-source --mac", 1, read_mac, 0, true }), .bare = ipt_need_option },
	{ "length", OPTIONS({ "--length", 1, read_length, 0, true }), .bare = ipt_need_option },
	{ "ttl",
	  OPTIONS({ "--ttl-eq --ttl", 1, read_hops, EQUAL, true },
		  { "--ttl-lt", 1, read_hops, LESS }, { "--ttl-gt", 1, read_hops, GREATER }),
	  .bare = ipt_need_option, ONLY(FAMILY_IPV4) },
	{ "hl",
	  OPTIONS({ "--hl-eq --hl", 1, read_hops, EQUAL, true }, { "--hl-lt", 1, read_hops, LESS },
		  { "--hl-gt", 1, read_hops, GREATER }),
	  .bare = ipt_need_option, ONLY(FAMILY_IPV6) },
	{ "dscp", OPTIONS({ "--dscp --dscp-class", 1, read_dscp, 0, true }),
	  .bare = ipt_need_option },
	{ "tos", OPTIONS({ "--tos", 1, read_tos, 0, true }), .bare = ipt_need_option },
	{ "pkttype", OPTIONS({ "--pkt-type", 1, read_packet_type, 0, true }),
	  .bare = ipt_need_option },
	{ "rt",
	  OPTIONS({ "--rt-type", 1, read_field, FIELD_RT_TYPE, true },
		  { "--rt-segsleft", 1, read_field, FIELD_RT_SEG_LEFT, true },
		  UNSUPPORTED("--rt-len --rt-0-addrs", 1),
		  UNSUPPORTED("--rt-0-res --rt-0-not-strict", 0)),
	  .bare = need_routing_header, ONLY(FAMILY_IPV6) },
	{ "comment", OPTIONS({ "--comment", 1, read_comment }), .bare = ipt_need_option },
	{ "limit", ipt_limit_options, ipt_begin_limit },
	{ "set", ipt_set_options, .bare = ipt_need_option },
	{ "state", ipt_state_options, .bare = ipt_need_option },
	{ "conntrack", ipt_state_options, .bare = ipt_need_option },
};

const struct ipt_module *ipt_find_match(struct word name)
{
	static const struct ipt_module unknown = { "", .begin = ipt_begin_unsupported_match };

	if (word_is(name, "icmpv6") || word_is(name, "ipv6-icmp"))
		name = word_of("icmp6");
	for (size_t i = 0; i < ARRAY_SIZE(matches); i++)
		if (word_is(name, matches[i].name))
			return &matches[i];
	return &unknown;
}

const struct ipt_module *ipt_match_of_protocol(uint8_t protocol)
{
	for (size_t i = 0; protocol && i < ARRAY_SIZE(matches); i++)
		if (matches[i].protocol == protocol)
			return &matches[i];
	return NULL;
}
