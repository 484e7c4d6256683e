/* The options that need no module: addresses, protocol, interfaces and fragments. */
#include "compiler/formats/iptables/reader.h"

#define ADDRESSES_MAX 256

static int read_address(struct ipt_reader *reader, struct word text, u128 *address, u128 *mask)
{
	const unsigned int width = reader->ipv6 ? 128 : 32;
	struct word host = xt_cut(&text, '/');
	uint64_t length = width;

	if (text.at && (word_has(text, '.') || word_has(text, ':'))) {
		TRY(xt_address(&reader->context, text, reader->ipv6, mask));
	} else {
		if (text.at)
			TRY(xt_number(&reader->context, text, width, &length));
		*mask = low_bits(width) & ~low_bits(width - length);
	}
	if (!*mask && word_is(host, "0"))
		host = word_of(reader->ipv6 ? "::" : "0.0.0.0");
	TRY(xt_address(&reader->context, host, reader->ipv6, address));
	*address &= *mask;
	return 0;
}

static int read_addresses(struct ipt_reader *reader)
{
	const struct ipt_rule *rule = &reader->rule;
	const struct operand operand = operand_of(ipt_address_field(reader, rule->option->detail));
	const bool several = word_has(rule->values[0], ',');
	struct range ranges[ADDRESSES_MAX];
	size_t count = 0;

	for (struct word rest = rule->values[0]; rest.at;) {
		u128 address, mask, host;

		TRY(read_address(reader, xt_cut(&rest, ','), &address, &mask));
		host = operand.mask & ~mask;
		if (!several && host & (host + 1))
			return ipt_add_masked(reader, operand.field, mask, address, rule->negated);
		if (several && (rule->negated || host & (host + 1) || count == ADDRESSES_MAX))
			return ipt_fail(reader,
					"a list takes up to %d prefixes, and no '!'" HELP
					"write a rule for each address",
					ADDRESSES_MAX);
		ranges[count++] = (struct range){ address, address | host };
	}
	return ipt_add_ranges(reader, operand, ranges, count, rule->negated);
}

static int read_protocol(struct ipt_reader *reader)
{
	struct ipt_rule *rule = &reader->rule;
	uint64_t protocol;

	TRY(xt_protocol(&reader->context, rule->values[0], &protocol));
	if (!protocol && rule->negated)
		return ipt_fail(reader, "'! -p all' matches nothing" HELP "remove the rule");
	if (!protocol)
		return 0;
	rule->protocol = rule->negated ? 0 : protocol;
	return ipt_add_range(reader, ipt_protocol_field(reader), protocol, protocol, rule->negated);
}

static int read_interface(struct ipt_reader *reader)
{
	const struct ipt_rule *rule = &reader->rule;
	struct word name = rule->values[0];
	const bool wild = name.length && name.at[name.length - 1] == '+';
	char text[64];
	u128 value;

	if (!name.length || name.length >= IFNAME_BYTES)
		return ipt_fail(reader,
				"'%.*s' cannot be the name of an interface" HELP
				"a name has 1 to %d characters",
				WORD_ARG(name), IFNAME_BYTES - 1);
	name.length -= wild;
	if (!name.length)
		return rule->negated ? ipt_add_never(reader) : 0;
	if (!xt_is_plain_interface(name))
		return ipt_add_unsupported(
			reader,
			(struct unsupported){
				.cause = "an alias or odd name of an interface is not translated",
				.cure = "name the interface as 'ip link' does" });
	if (!rule->option->detail) {
		snprintf(text, sizeof(text), "oifname %s\"%.*s%s\"", rule->negated ? "!= " : "",
			 WORD_ARG(name), wild ? "*" : "");
		return ipt_add_unsupported(
			reader, (struct unsupported){
					.cause = "'-o' needs a route, and XDP runs before routing",
					.text = text });
	}
	value = ifname_value(name.at, name.length);
	return ipt_add_range(reader, FIELD_META_IIFNAME, value,
			     value | low_bits(wild ? 8 * (IFNAME_BYTES - name.length) : 0),
			     rule->negated);
}

static int read_fragment(struct ipt_reader *reader)
{
	if (reader->ipv6)
		return ipt_fail(reader, "ip6tables has no -f" HELP "use -m frag");
	return ipt_add_later_fragment(reader, reader->rule.negated);
}

const struct ipt_option ipt_header_options[] = {
	{ "-s --source --src", 1, read_addresses, true, true },
	{ "-d --destination --dst", 1, read_addresses, false, true },
	{ "-p --protocol --proto", 1, read_protocol, 0, true },
	{ "-i --in-interface", 1, read_interface, true, true },
	{ "-o --out-interface", 1, read_interface, false, true },
	{ "-f --fragment", 0, read_fragment, 0, true },
	{ "-c --set-counters", 2 },
	{ NULL },
};
