/* One entry of a set, such as 192.0.2.0/24,udp:53. */
#include <netinet/in.h>

#include "compiler/formats/cut_prefix.h"
#include "compiler/formats/ipset/ipset.h"
#include "compiler/formats/xtables.h"

/* A line with ranges in two nets can stand for thousands. */
#define ENTRIES_MAX (1u << 22)

static int read_addresses(const struct xt_context *context, struct ipset *set, struct word text,
			  struct range *range)
{
	const unsigned int width = set->ipv6 ? 128 : 32;
	const struct word address = xt_cut(&text, '/');
	uint64_t length;

	if (text.at) {
		TRY(xt_address(context, address, set->ipv6, &range->lo));
		TRY(xt_number(context, text, width, &length));
		if (prefix_looks_cut(range->lo, length, width))
			return diag_fail_at(context->diag, context->place,
					    "'%.*s/%.*s' " CUT_PREFIX, WORD_ARG(address),
					    WORD_ARG(text));
		*range = range_of_prefix(range->lo, length, width);
	} else {
		TRY(xt_address_range(context, address, set->ipv6, range));
	}
	if (set->netmask && ipset_part_is_address(set->parts[set->n_parts - 1]) && set->n_parts > 1)
		set->untranslatable = "a netmask in a set with two addresses is not translated";
	if (set->netmask) {
		range->lo &= ~low_bits(width - set->netmask);
		range->hi |= low_bits(width - set->netmask);
	}
	return 0;
}

/* A name with a dash in it stands in brackets. */
static struct word cut_port(struct word *rest)
{
	struct word name;

	if (!rest->length || *rest->at != '[' || !word_has(*rest, ']'))
		return xt_cut(rest, '-');
	name = xt_cut(rest, ']');
	return xt_cut(rest, '-').length ? name : (struct word){ name.at + 1, name.length - 1 };
}

/* Fills in the protocol and the ports. */
static int read_ports(const struct xt_context *context, struct ipset *set, struct word text,
		      struct range keys[2])
{
	uint64_t protocol = IPPROTO_TCP, first, last;

	if (word_has(text, ':'))
		TRY(xt_protocol(context, xt_cut(&text, ':'), &protocol));
	if (protocol != IPPROTO_TCP && protocol != IPPROTO_UDP && protocol != IPPROTO_SCTP &&
	    protocol != IPPROTO_UDPLITE) {
		set->untranslatable = "a set with protocols that have no ports is not translated";
		return 0;
	}
	TRY(xt_port(context, cut_port(&text), &first));
	last = first;
	if (text.at)
		TRY(xt_port(context, cut_port(&text), &last));
	if (text.at)
		return diag_fail_at(context->diag, context->place,
				    "a range of ports has more than two ends" HELP
				    "write it as tcp:80-89");
	keys[0] = (struct range){ protocol, protocol };
	keys[1] = (struct range){ MIN(first, last), MAX(first, last) };
	return 0;
}

static int read_member(const struct xt_context *context, const struct ipsets *ipsets,
		       struct word text, u128 *index)
{
	const struct name *found = names_find(&ipsets->names, 0, text);

	if (!found || ipsets->sets.at[found->value].parts[0] == IPSET_MEMBER)
		return diag_fail_at(context->diag, context->place,
				    "'%.*s' is not a set that a list can hold" HELP
				    "create it first, with a type other than list:set",
				    WORD_ARG(text));
	*index = found->value;
	return 0;
}

static int read_part(const struct xt_context *context, struct ipsets *ipsets, struct ipset *set,
		     enum ipset_part part, struct word text, struct range *key)
{
	struct range port[2] = { 0 };

	switch (part) {
	case IPSET_IP:
	case IPSET_NET:
		return read_addresses(context, set, text, key);
	case IPSET_PORT:
		return read_ports(context, set, text, key);
	case IPSET_BARE_PORT:
		TRY(read_ports(context, set, text, port));
		*key = port[1];
		return 0;
	case IPSET_MAC:
		TRY(xt_mac(context, text, &key->lo));
		break;
	case IPSET_IFACE:
		if (!xt_is_plain_interface(text))
			set->untranslatable =
				"a set with bridge ports or odd names is not translated";
		key->lo = ifname_value(text.at, text.length);
		break;
	case IPSET_MEMBER:
		TRY(read_member(context, ipsets, text, &key->lo));
		break;
	case IPSET_MARK:
		break;
	}
	key->hi = key->lo;
	return 0;
}

/* ipset stores a range of a net as prefixes, each with its own rank. Only the first part and the
 * last can be nets. */
static int push_prefixes(const struct xt_context *context, struct ipset *set,
			 struct ipset_entry entry, unsigned int part)
{
	const unsigned int key = part ? set->n_keys - 1 : 0;
	const struct range whole = entry.keys[key];
	const uint32_t rank = entry.rank << 8;

	if (part == set->n_parts && set->entries.count == ENTRIES_MAX)
		return diag_fail_at(context->diag, context->place,
				    "the set has more entries than the limit of %u" HELP
				    "give addresses as a plain list",
				    ENTRIES_MAX);
	if (part == set->n_parts)
		return vec_push(context->arena, &set->entries, entry) ?
			       diag_no_memory(context->diag) :
			       0;
	if (set->parts[part] != IPSET_NET)
		return push_prefixes(context, set, entry, part + 1);
	for (u128 lo = whole.lo;; lo = entry.keys[key].hi + 1) {
		unsigned int bits = 0;

		while (bits < 128 && !(lo & low_bits(bits + 1)) &&
		       (lo | low_bits(bits + 1)) <= whole.hi)
			bits++;
		entry.keys[key] = (struct range){ lo, lo | low_bits(bits) };
		entry.rank = rank | bits;
		TRY(push_prefixes(context, set, entry, part + 1));
		if (entry.keys[key].hi == whole.hi)
			return 0;
	}
}

int ipset_add_entry(struct ipsets *ipsets, struct ipset *set, struct word text,
		    struct ipset_entry entry, struct place place)
{
	const struct xt_context context = { ipsets->builder->diag, place, &ipsets->arena,
					    &ipsets->host_names };
	struct range *key = entry.keys;
	struct word rest = text;
	unsigned int i;

	for (i = 0; i < set->n_parts && rest.at; i++) {
		TRY(read_part(&context, ipsets, set, set->parts[i], xt_cut(&rest, ','), key));
		key += set->parts[i] == IPSET_PORT ? 2 : 1;
	}
	if (i < set->n_parts && set->parts[i] == IPSET_MAC)
		set->untranslatable = "a set that learns MAC addresses keeps state";
	else if (i < set->n_parts || rest.at)
		return diag_fail_at(context.diag, place,
				    "'%.*s' does not fit the type of set '%s'" HELP
				    "write as many parts as the type has, %u, with commas between",
				    WORD_ARG(text), set->name, set->n_parts);
	return push_prefixes(&context, set, entry, 0);
}
