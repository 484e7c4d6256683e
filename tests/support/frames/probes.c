#include "tests/support/frames/probes.h"

#include <linux/if_ether.h>
#include <netinet/in.h>

#include "tests/support/harness/chance.h"

#define PADDING 0xa5

struct draft {
	const struct policy *policy;
	struct frame_spec spec;
	u128 mac, iif;
	bool ipv6;
};

static int part_of(enum field_id field)
{
	static const struct {
		const char *name;
		enum spec_part part;
	} parts[] = {
		{ "saddr", SPEC_SRC },	       { "daddr", SPEC_DST },
		{ "dscp", SPEC_DSCP },	       { "ecn", SPEC_ECN },
		{ "ttl", SPEC_TTL },	       { "hoplimit", SPEC_TTL },
		{ "protocol", SPEC_PROTOCOL }, { "l4proto", SPEC_PROTOCOL },
		{ "sport", SPEC_SPORT },       { "dport", SPEC_DPORT },
		{ "type", SPEC_TYPE },	       { "code", SPEC_CODE },
		{ "flags", SPEC_FLAGS },       { "length", SPEC_LENGTH },
	};

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		if (!strcmp(fields[field].name, parts[i].name) && fields[field].base != BASE_LINK &&
		    fields[field].base != BASE_EXTHDR)
			return parts[i].part;
	return -1;
}

static void aim(struct draft *draft, const struct operand *operand, struct range range)
{
	const u128 inside = range.lo + random_below(MIN(range.hi - range.lo, UINT32_MAX) + 1);
	const u128 edges[] = { range.lo, range.hi, inside, range.lo - 1, range.hi + 1 };
	const u128 value = edges[random_below(one_in(4) ? 5 : 3)] & operand->mask;
	const int part = part_of(operand->field);

	if (operand->field == FIELD_META_IIFNAME)
		draft->iif = range.lo;
	else if (operand->field == FIELD_ETHER_SADDR)
		draft->mac = value;
	else if (part == SPEC_LENGTH)
		draft->spec.part[part] =
			MIN(value + ETH_HLEN + (draft->ipv6 ? 40 : 0), PROBE_BYTES_MAX);
	else if (part >= 0)
		draft->spec.part[part] = (draft->spec.part[part] & ~operand->mask &
					  low_bits(operand_width_bits(operand))) |
					 value;
}

static void aim_at_term(struct draft *draft, const struct term *term)
{
	const struct policy *policy = draft->policy;

	if (term->kind == TERM_MATCH && term->ranges.count) {
		aim(draft, term_operand(policy, term, 0),
		    policy->ranges.at[term->ranges.first + random_below(term->ranges.count)]);
	} else if (term->kind == TERM_IN_SET && set_count(term_set(policy, term))) {
		const struct set *set = term_set(policy, term);
		const size_t first = random_below(set_count(set)) * set->n_keys;

		for (unsigned int i = 0; i < set->n_keys; i++)
			aim(draft, term_operand(policy, term, i), set->elements.at[first + i]);
	}
}

static void aim_at_chain(struct draft *draft, const struct chain *chain)
{
	const struct policy *policy = draft->policy;

	while (chain && chain->rules.count) {
		const struct rule *rule = &chain->rules.at[random_below(chain->rules.count)];

		chain = NULL;
		for (uint32_t i = 0; i < rule->terms.count; i++) {
			const struct term *term = &policy->terms.at[rule->terms.first + i];

			if (term->kind == TERM_JUMP || term->kind == TERM_GOTO)
				chain = &policy->chains.at[term->chain];
			else if (!term->negated || one_in(2))
				aim_at_term(draft, term);
		}
	}
}

static void number(struct probe_frame *probe, bool ipv6, uint16_t index)
{
	uint8_t *header = probe->bytes + ETH_HLEN;
	uint32_t sum = 0;

	header[ipv6 ? 2 : 4] = index >> 8;
	header[ipv6 ? 3 : 5] = index;
	if (ipv6)
		return;
	header[10] = header[11] = 0;
	for (int i = 0; i < 4 * (header[0] & 15); i += 2)
		sum += header[i] << 8 | header[i + 1];
	sum = ~(sum % 0xffff);
	header[10] = sum >> 8;
	header[11] = sum;
}

static void finish(struct draft *draft, unsigned int extras, struct probe_frame *probe)
{
	static const uint8_t extensions[] = { IPPROTO_HOPOPTS, IPPROTO_ROUTING, IPPROTO_FRAGMENT,
					      IPPROTO_AH, IPPROTO_DSTOPTS };
	static struct built_frame frame;
	u128 *part = draft->spec.part;

	/* The bytes of a transport header would make a malformed extension header. */
	if (draft->ipv6 && memchr(extensions, (int)part[SPEC_PROTOCOL], sizeof(extensions)))
		part[SPEC_PROTOCOL] = IPPROTO_GRE;
	if (extras & PROBE_AH && draft->ipv6 && one_in(8))
		draft->spec.extensions[draft->spec.n_extensions++] = IPPROTO_AH;
	if (extras & PROBE_FRAGMENTS && one_in(5))
		part[SPEC_FRAGMENT] = ONE_OF(0, 2, 100);
	part[SPEC_LENGTH] = MAX(part[SPEC_LENGTH], ETH_HLEN + (draft->ipv6 ? 48 : 20) + 12);
	frame_spec_build(&draft->spec, &frame);
	probe->is_dhcp = !draft->ipv6 && part[SPEC_PROTOCOL] == IPPROTO_UDP &&
			 (part[SPEC_DPORT] == 67 || part[SPEC_DPORT] == 68);
	probe->length = MIN(MAX(frame.length + (one_in(4) ? 4 : 0), ETH_ZLEN), PROBE_BYTES_MAX);
	memset(probe->bytes, PADDING, probe->length);
	memcpy(probe->bytes, frame.bytes, frame.length);
	memcpy(probe->bytes, (const uint8_t[]){ 2, 0, 0, 0, 0, 2 }, ETH_ALEN);
	for (int i = 0; i < ETH_ALEN; i++)
		probe->bytes[ETH_ALEN + i] = draft->mac >> 8 * (ETH_ALEN - 1 - i);
	ifname_of_value(draft->iif, probe->iif);
	if (!strcmp(probe->iif, "lo"))
		strcpy(probe->iif, "wan0");
}

void probes_draw(const struct policy *policy, enum hook hook, unsigned int extras,
		 struct probe_frame *probes, size_t count)
{
	const bool ipv6 = policy->tables.at->family == TABLE_IP6;

	for (size_t i = 0; i < count; i++) {
		struct draft draft = { policy, frame_spec_default(ipv6), 0x020000000001,
				       ifname_value("wan0", 4), ipv6 };

		draft.spec.part[SPEC_PROTOCOL] =
			ONE_OF(IPPROTO_TCP, IPPROTO_UDP, ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP);
		draft.spec.part[SPEC_FLAGS] =
			one_in(3) ? random_below(256) : ONE_OF(0x02, 0x02, 0x10);
		for (int pass = 0; pass < 2; pass++)
			vec_for_each(chain, &policy->chains)
				if (chain->hook != HOOK_NONE && chain->hook <= hook &&
				    (chain->hook == hook || one_in(3)))
					aim_at_chain(&draft, chain);
		finish(&draft, extras, &probes[i]);
		number(&probes[i], ipv6, i);
	}
}
