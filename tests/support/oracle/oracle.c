#include "tests/support/oracle/oracle.h"

#include <linux/if_ether.h>
#include <netinet/in.h>

/* The limits that the manual states. */
#define TAGS_MAX 2
#define EXTENSIONS_MAX 12

#define ANY ORACLE_NO_PROTOCOL

const struct oracle_field oracle_fields[] = {
	{ "ip saddr", LAYER_NETWORK, 96, 32, 4, ANY, AS_ADDRESS, SPEC_SRC },
	{ "ip daddr", LAYER_NETWORK, 128, 32, 4, ANY, AS_ADDRESS, SPEC_DST },
	{ "ip dscp", LAYER_NETWORK, 8, 6, 4, ANY, AS_NUMBER, SPEC_DSCP },
	{ "ip protocol", LAYER_NETWORK, 72, 8, 4, ANY, AS_PROTOCOL, SPEC_PROTOCOL },
	{ "ip6 saddr", LAYER_NETWORK, 64, 128, 6, ANY, AS_ADDRESS, SPEC_SRC },
	{ "ip6 daddr", LAYER_NETWORK, 192, 128, 6, ANY, AS_ADDRESS, SPEC_DST },
	{ "ip6 dscp", LAYER_NETWORK, 4, 6, 6, ANY, AS_NUMBER, SPEC_DSCP },
	{ "ip6 nexthdr", LAYER_NETWORK, 48, 8, 6, ANY, AS_PROTOCOL, SPEC_PROTOCOL },
	{ "meta l4proto", LAYER_PROTOCOL, 0, 8, 0, ANY, AS_PROTOCOL, SPEC_PROTOCOL },
	{ "th sport", LAYER_TRANSPORT, 0, 16, 0, ANY, AS_PORT, SPEC_SPORT },
	{ "th dport", LAYER_TRANSPORT, 16, 16, 0, ANY, AS_PORT, SPEC_DPORT },
	{ "tcp sport", LAYER_TRANSPORT, 0, 16, 0, IPPROTO_TCP, AS_PORT, SPEC_SPORT },
	{ "tcp dport", LAYER_TRANSPORT, 16, 16, 0, IPPROTO_TCP, AS_PORT, SPEC_DPORT },
	{ "tcp flags", LAYER_TRANSPORT, 104, 8, 0, IPPROTO_TCP, AS_FLAGS, SPEC_FLAGS },
	{ "udp sport", LAYER_TRANSPORT, 0, 16, 0, IPPROTO_UDP, AS_PORT, SPEC_SPORT },
	{ "udp dport", LAYER_TRANSPORT, 16, 16, 0, IPPROTO_UDP, AS_PORT, SPEC_DPORT },
	{ "sctp sport", LAYER_TRANSPORT, 0, 16, 0, IPPROTO_SCTP, AS_PORT, SPEC_SPORT },
	{ "sctp dport", LAYER_TRANSPORT, 16, 16, 0, IPPROTO_SCTP, AS_PORT, SPEC_DPORT },
	{ "icmp type", LAYER_TRANSPORT, 0, 8, 4, IPPROTO_ICMP, AS_NUMBER, SPEC_TYPE },
	{ "icmp code", LAYER_TRANSPORT, 8, 8, 4, IPPROTO_ICMP, AS_NUMBER, SPEC_CODE },
	{ "icmpv6 type", LAYER_TRANSPORT, 0, 8, 6, IPPROTO_ICMPV6, AS_NUMBER, SPEC_TYPE },
	{ "icmpv6 code", LAYER_TRANSPORT, 8, 8, 6, IPPROTO_ICMPV6, AS_NUMBER, SPEC_CODE },
};
const size_t n_oracle_fields = ARRAY_SIZE(oracle_fields);
const struct oracle_field oracle_ct_state = { "ct state", LAYER_CONNECTION, 0, 8, 0, ANY };
const struct oracle_field oracle_ct_confirmed = { "ct status", LAYER_CONNECTION, 8, 8, 0, ANY };

/* Where a frame's headers are. An offset of 0 means that there is no such header. */
struct layout {
	const uint8_t *bytes;
	size_t length, counted;
	size_t offset[LAYERS];
	size_t ip_end;
	int version, tags;
	bool more_fragments;
	enum frame_state state;
};

static unsigned int read_16(const struct layout *layout, size_t offset)
{
	return layout->bytes[offset] << 8 | layout->bytes[offset + 1];
}

static int protocol_of(const struct layout *layout)
{
	return layout->offset[LAYER_PROTOCOL] ? layout->bytes[layout->offset[LAYER_PROTOCOL]] : ANY;
}

/* The find_ functions return false for a malformed frame. */
static bool find_transport(struct layout *layout, size_t offset)
{
	layout->offset[LAYER_TRANSPORT] = offset;
	if (protocol_of(layout) == IPPROTO_TCP)
		return offset + 20 <= layout->ip_end;
	if (protocol_of(layout) == IPPROTO_UDP)
		return offset + 8 <= layout->ip_end;
	return !layout->more_fragments || offset + 4 <= layout->ip_end;
}

static bool find_ipv4(struct layout *layout, size_t start)
{
	size_t header, total;

	if (start + 20 > layout->length || layout->bytes[start] >> 4 != 4)
		return false;
	header = (layout->bytes[start] & 15) * 4;
	total = read_16(layout, start + 2);
	if (header < 20 || start + header > layout->length || (total && total < header))
		return false;
	layout->ip_end = total ? MIN(start + total, layout->length) : layout->length;
	layout->offset[LAYER_PROTOCOL] = start + 9;
	layout->more_fragments = read_16(layout, start + 6) & 0x2000;
	return read_16(layout, start + 6) & 0x1fff || find_transport(layout, start + header);
}

static bool is_extension(int protocol)
{
	return protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_ROUTING ||
	       protocol == IPPROTO_FRAGMENT || protocol == IPPROTO_DSTOPTS;
}

static bool find_ipv6(struct layout *layout, size_t start)
{
	size_t at = start + 40, payload;

	if (at > layout->length || layout->bytes[start] >> 4 != 6)
		return false;
	payload = read_16(layout, start + 4);
	layout->ip_end = payload ? MIN(at + payload, layout->length) : layout->length;
	layout->offset[LAYER_PROTOCOL] = start + 6;
	if (!payload && protocol_of(layout) != IPPROTO_TCP && protocol_of(layout) != IPPROTO_UDP &&
	    !is_extension(protocol_of(layout)))
		layout->ip_end = at;
	for (int seen = 0; is_extension(protocol_of(layout)); seen++) {
		const bool is_fragment = protocol_of(layout) == IPPROTO_FRAGMENT;

		if (seen == EXTENSIONS_MAX || at + 8 > layout->length)
			return false;
		layout->offset[LAYER_PROTOCOL] = at;
		if (is_fragment && read_16(layout, at + 2) >> 3) {
			if (is_extension(protocol_of(layout)) || protocol_of(layout) == IPPROTO_AH)
				layout->offset[LAYER_PROTOCOL] = 0;
			return true;
		}
		layout->more_fragments |= is_fragment && layout->bytes[at + 3] & 1;
		at += is_fragment ? 8 : 8 + layout->bytes[at + 1] * 8;
	}
	return at <= layout->length && find_transport(layout, at);
}

static bool find_headers(struct layout *layout)
{
	unsigned int type = read_16(layout, 12);
	size_t at = ETH_HLEN;

	for (; type == ETH_P_8021Q || type == ETH_P_8021AD; at += 4) {
		if (at + 4 > layout->length || ++layout->tags > TAGS_MAX)
			return false;
		type = read_16(layout, at + 2);
	}
	if (type != ETH_P_IP && type != ETH_P_IPV6)
		return true;
	layout->offset[LAYER_NETWORK] = at;
	layout->version = type == ETH_P_IP ? 4 : 6;
	return type == ETH_P_IP ? find_ipv4(layout, at) : find_ipv6(layout, at);
}

static bool is_icmp_error(const struct layout *layout)
{
	const size_t at = layout->offset[LAYER_TRANSPORT];
	const int type = at && at < layout->length ? layout->bytes[at] : 255;

	if (layout->version == 6)
		return protocol_of(layout) == IPPROTO_ICMPV6 && type < 128;
	return protocol_of(layout) == IPPROTO_ICMP &&
	       ((type >= 3 && type <= 5) || type == 11 || type == 12);
}

/* The bits are those of nftables: established 2, related 4, new 8 and untracked 64. */
static unsigned int connection_of(const struct layout *layout)
{
	if (!layout->offset[LAYER_TRANSPORT] ||
	    (protocol_of(layout) != IPPROTO_TCP && protocol_of(layout) != IPPROTO_UDP))
		return layout->state == FRAME_RELATED && is_icmp_error(layout) ? 0x0401 : 0x4000;
	if (layout->state == FRAME_ESTABLISHED)
		return 0x0201;
	return layout->state == FRAME_UNREPLIED ? 0x0801 : 0x0800;
}

static bool read_field(const struct layout *layout, const struct oracle_field *field, u128 *value)
{
	const size_t end_bit = field->offset_bits + field->width_bits;
	const size_t header = layout->offset[field->layer], end = (end_bit + 7) / 8;

	if (field->layer == LAYER_CONNECTION) {
		*value = connection_of(layout) >> (16 - end_bit) & 0xff;
		return true;
	}
	if (!header || (field->layer != LAYER_PROTOCOL && header + end > layout->length))
		return false;
	if (field->protocol != ANY && field->protocol != protocol_of(layout))
		return false;
	*value = 0;
	for (size_t i = field->offset_bits / 8; i < end; i++)
		*value = *value << 8 | layout->bytes[header + i];
	*value = *value >> (end * 8 - end_bit) & low_bits(field->width_bits);
	return true;
}

/* "icmp type" implies IPv4 only in a rule that has not yet named its protocol. */
static bool match_holds(const struct oracle_match *match, const struct layout *layout,
			bool protocol_named)
{
	const struct oracle_field *field = match->field;
	const bool any_version =
		!field->version || (protocol_named && field->layer == LAYER_TRANSPORT);
	u128 value;

	if ((!any_version && field->version != layout->version) ||
	    !read_field(layout, field, &value))
		return false;
	value &= match->mask;
	for (size_t i = 0; i < match->n_ranges; i++)
		if (match->ranges[i].lo <= value && value <= match->ranges[i].hi)
			return !match->negated;
	return match->negated;
}

static size_t leading_matches(const struct oracle_rule *rule, const struct layout *layout)
{
	bool protocol_named = false;
	size_t held = 0;

	while (held < rule->n_matches && match_holds(&rule->matches[held], layout, protocol_named))
		protocol_named |= rule->matches[held++].field->notation == AS_PROTOCOL;
	return held;
}

static void count(struct oracle_count *counted, const struct layout *layout)
{
	counted->packets++;
	counted->bytes += layout->counted;
}

struct oracle_answer oracle_judge(const struct oracle_policy *policy,
				  const struct built_frame *frame, struct oracle_count *counts)
{
	struct layout layout = { .bytes = frame->bytes,
				 .length = frame->length,
				 .state = frame->state };
	const struct oracle_table *table = policy->table;
	const bool sound = find_headers(&layout);

	layout.counted = layout.length - ETH_HLEN - (layout.tags ? 4 : 0);
	/* Past the ingress hook the padding is gone, though a bare list counts it. */
	if (sound && layout.version && !table->sees_everything) {
		layout.length = layout.ip_end;
		if (table->family)
			layout.counted = layout.ip_end - layout.offset[LAYER_NETWORK];
	}
	count(&counts[0], &layout);
	if (layout.version && table->version && layout.version != table->version)
		return (struct oracle_answer){ .drops = false };
	if (!sound || (!layout.version && !table->sees_everything))
		return (struct oracle_answer){ .drops = !sound };
	for (size_t i = 0; i < policy->rules.count; i++) {
		const struct oracle_rule *rule = &policy->rules.at[i];
		const size_t held = leading_matches(rule, &layout);

		if (held >= rule->counts_after)
			count(&counts[i + 1], &layout);
		if (held == rule->n_matches && rule->decides)
			return (struct oracle_answer){ i + 1, rule->drops };
	}
	return (struct oracle_answer){ .drops = policy->drops };
}

void oracle_print(const struct oracle_policy *policy, struct text *text)
{
	const struct oracle_table *table = policy->table;

	if (table->family)
		text_printf(text, "table %s t {\nchain c {\ntype filter hook %s priority 0; ",
			    table->family, table->hook);
	text_printf(text, "policy %s\n", policy->drops ? "drop" : "accept");
	vec_for_each(rule, &policy->rules)
		text_printf(text, "%s\n", rule->text);
	if (table->family)
		text_add(text, "}\n}\n");
}
