#include "loader/firewall/iptables_rule.h"

#include <netinet/in.h>

#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>

#define META UINT8_MAX /* in place of a header */
#define FRAGMENT_OFFSET_MASK 0x1fff
#define NAMED_TCP_FLAGS 0x3full /* iptables-nft-save crashes on ECE and CWR */

enum load_kind {
	LOAD_INTERFACE,
	LOAD_PROTOCOL,
	LOAD_ADDRESS, /* a prefix of whole bytes loads only those */
	LOAD_MARK,
	LOAD_FRAGMENT,
	LOAD_PORT,
	LOAD_BOTH_PORTS,
	LOAD_TCP_FLAGS,
};

static const struct load {
	enum load_kind kind;
	uint8_t family; /* or 0 for both */
	uint8_t header, offset, length;
} loads[] = {
	{ LOAD_INTERFACE, 0, META, NFT_META_IIFNAME },
	{ LOAD_INTERFACE, 0, META, NFT_META_OIFNAME },
	{ LOAD_PROTOCOL, 0, META, NFT_META_L4PROTO },
	{ LOAD_MARK, 0, META, NFT_META_MARK },
	{ LOAD_FRAGMENT, NFPROTO_IPV4, NFT_PAYLOAD_NETWORK_HEADER, 6, 2 },
	{ LOAD_PROTOCOL, NFPROTO_IPV4, NFT_PAYLOAD_NETWORK_HEADER, 9, 1 },
	{ LOAD_ADDRESS, NFPROTO_IPV4, NFT_PAYLOAD_NETWORK_HEADER, 12, 4 },
	{ LOAD_ADDRESS, NFPROTO_IPV4, NFT_PAYLOAD_NETWORK_HEADER, 16, 4 },
	{ LOAD_ADDRESS, NFPROTO_IPV6, NFT_PAYLOAD_NETWORK_HEADER, 8, 16 },
	{ LOAD_ADDRESS, NFPROTO_IPV6, NFT_PAYLOAD_NETWORK_HEADER, 24, 16 },
	{ LOAD_PORT, 0, NFT_PAYLOAD_TRANSPORT_HEADER, 0, 2 },
	{ LOAD_PORT, 0, NFT_PAYLOAD_TRANSPORT_HEADER, 2, 2 },
	{ LOAD_BOTH_PORTS, 0, NFT_PAYLOAD_TRANSPORT_HEADER, 0, 4 },
	{ LOAD_TCP_FLAGS, 0, NFT_PAYLOAD_TRANSPORT_HEADER, 13, 1 },
};

struct form {
	uint8_t family;
	const struct load *load;   /* that awaits its comparison */
	const struct rtattr *mask; /* of that load, or NULL */
	unsigned int used; /* a bit for each kind of load, or for each row where a kind has two */
	uint8_t protocol;
	bool counted, ended;
};

static uint64_t number_in(const struct rtattr *data, int type)
{
	return attribute_be(attribute_within(data, type));
}

static const struct rtattr *value_in(const struct rtattr *data, int type)
{
	return attribute_within(attribute_within(data, type), NFTA_DATA_VALUE);
}

/* An iptables rule has one place for each of these, so a second test would replace the first. */
static unsigned int places_of(const struct load *load)
{
	enum {
		PROTOCOL = 1 << 16,
		SOURCE_PORT = 1 << 17,
		DESTINATION_PORT = 1 << 18
	};

	if (load->kind == LOAD_PROTOCOL)
		return PROTOCOL;
	if (load->kind == LOAD_PORT)
		return load->offset ? DESTINATION_PORT : SOURCE_PORT;
	if (load->kind == LOAD_BOTH_PORTS)
		return SOURCE_PORT | DESTINATION_PORT;
	return load->kind == LOAD_MARK ? 0 : 1u << (load - loads);
}

static bool take_load(struct form *form, uint64_t header, uint64_t offset, uint64_t length)
{
	for (const struct load *load = loads; load < loads + ARRAY_SIZE(loads); load++) {
		if (load->header != header || load->offset != offset ||
		    (load->family && load->family != form->family) ||
		    (load->kind == LOAD_ADDRESS ? length > load->length : length != load->length))
			continue;
		if (form->used & places_of(load))
			return false;
		form->used |= places_of(load);
		form->load = load;
		form->mask = NULL;
		return header != NFT_PAYLOAD_TRANSPORT_HEADER || form->protocol == IPPROTO_TCP ||
		       (form->protocol == IPPROTO_UDP && load->kind != LOAD_TCP_FLAGS);
	}
	return false;
}

static bool is_zero(const struct rtattr *value)
{
	for (size_t i = 0; value && i < RTA_PAYLOAD(value); i++)
		if (((const uint8_t *)RTA_DATA(value))[i])
			return false;
	return value;
}

static bool take_mask(struct form *form, const struct rtattr *data)
{
	const enum load_kind kind = form->load->kind;

	if (form->mask || !is_zero(value_in(data, NFTA_BITWISE_XOR)))
		return false;
	form->mask = value_in(data, NFTA_BITWISE_MASK);
	if (kind == LOAD_FRAGMENT)
		return attribute_be(form->mask) == FRAGMENT_OFFSET_MASK;
	if (kind == LOAD_TCP_FLAGS)
		return form->mask && !(attribute_be(form->mask) & ~NAMED_TCP_FLAGS);
	return form->mask && (kind == LOAD_ADDRESS || kind == LOAD_MARK);
}

/* iptables would clear the bits outside the mask, where nftables finds no match. */
static bool fits_mask(const struct rtattr *value, const struct rtattr *mask)
{
	if (!value || (mask && mask->rta_len != value->rta_len))
		return false;
	for (size_t i = 0; mask && i < RTA_PAYLOAD(value); i++)
		if (((const uint8_t *)RTA_DATA(value))[i] & ~((const uint8_t *)RTA_DATA(mask))[i])
			return false;
	return true;
}

static bool take_comparison(struct form *form, const struct rtattr *data)
{
	const struct rtattr *value = value_in(data, NFTA_CMP_DATA);
	const uint64_t operation = number_in(data, NFTA_CMP_OP);
	const char *name = attribute_string(value);

	if ((operation != NFT_CMP_EQ && operation != NFT_CMP_NEQ) || !fits_mask(value, form->mask))
		return false;
	switch (TAKE_PTR(form->load)->kind) {
	case LOAD_INTERFACE: /* to iptables, a final + is a wildcard */
		return !is_zero(value) && (!*name || name[strlen(name) - 1] != '+');
	case LOAD_PROTOCOL: /* and protocol 0 is any */
		form->protocol = operation == NFT_CMP_EQ ? attribute_be(value) : 0;
		return !is_zero(value);
	case LOAD_FRAGMENT:
		return form->mask && is_zero(value);
	case LOAD_BOTH_PORTS:
		return operation == NFT_CMP_EQ;
	case LOAD_TCP_FLAGS:
		return form->mask;
	case LOAD_ADDRESS:
	case LOAD_MARK:
	case LOAD_PORT:
		return true;
	}
	return false;
}

static bool take_match(struct form *form, const char *name, const struct rtattr *data)
{
	if (form->load && !strcmp(name, "bitwise"))
		return take_mask(form, data);
	if (form->load && !strcmp(name, "cmp"))
		return take_comparison(form, data);
	if (form->load)
		return !strcmp(name, "range") && TAKE_PTR(form->load)->kind == LOAD_PORT;
	if (!strcmp(name, "meta"))
		return attribute_within(data, NFTA_META_DREG) &&
		       take_load(form, META, number_in(data, NFTA_META_KEY), 0);
	if (!strcmp(name, "payload"))
		return attribute_within(data, NFTA_PAYLOAD_DREG) &&
		       take_load(form, number_in(data, NFTA_PAYLOAD_BASE),
				 number_in(data, NFTA_PAYLOAD_OFFSET),
				 number_in(data, NFTA_PAYLOAD_LEN));
	if (!strcmp(name, "limit"))
		return !number_in(data, NFTA_LIMIT_FLAGS) &&
		       number_in(data, NFTA_LIMIT_TYPE) == NFT_LIMIT_PKTS;
	form->counted = !strcmp(name, "counter");
	return form->counted || !strcmp(name, "match");
}

static bool take_target(struct form *form, const char *name, const struct rtattr *data)
{
	const struct rtattr *code = attribute_within(
		attribute_within(attribute_within(data, NFTA_IMMEDIATE_DATA), NFTA_DATA_VERDICT),
		NFTA_VERDICT_CODE);
	const int32_t verdict = (int32_t)attribute_be(code);

	if (form->ended)
		return false;
	form->ended = true;
	if (!strcmp(name, "immediate"))
		return code && (verdict == NF_ACCEPT || verdict == NF_DROP || verdict == NFT_JUMP ||
				verdict == NFT_GOTO || verdict == NFT_RETURN);
	if (!strcmp(name, "log"))
		return attribute_within(data, NFTA_LOG_GROUP);
	return !strcmp(name, "target");
}

bool rule_is_of_iptables(const struct rtattr *expressions, uint8_t family)
{
	struct form form = { family };

	for_each_attribute(expression, expressions) {
		const char *name = attribute_string(attribute_within(expression, NFTA_EXPR_NAME));
		const struct rtattr *data = attribute_within(expression, NFTA_EXPR_DATA);

		if (!(form.counted ? take_target : take_match)(&form, name, data))
			return false;
	}
	return form.counted;
}
