/* Parses an entry's source or destination. IOS and NX-OS entries use wildcard masks, whose 1 bits
 * are ignored. ASA entries and IOS object groups use netmasks. */
#include "compiler/base/literal.h"
#include "compiler/formats/cisco/cisco.h"

struct gathering {
	struct entry *entry;
	address_vec *addresses;
};

struct address {
	u128 value;
	bool ipv6;
};

static unsigned int width_of(bool ipv6)
{
	return ipv6 ? 128 : 32;
}

static int add_range(struct reader *in, address_vec *addresses, bool ipv6, struct range range)
{
	return reader_push(in, addresses,
			   (struct addresses){ low_bits(width_of(ipv6)), range, ipv6 });
}

static int add_wildcard(struct reader *in, address_vec *addresses, struct address address,
			u128 ignored)
{
	u128 mask = low_bits(width_of(address.ipv6)) & ~ignored, value = address.value & mask;

	if (!(ignored & (ignored + 1)))
		return add_range(in, addresses, address.ipv6,
				 (struct range){ value, value | ignored });
	return reader_push(in, addresses,
			   (struct addresses){ mask, { value, value }, address.ipv6 });
}

static int add_family(struct reader *in, address_vec *addresses, bool ipv6)
{
	return add_range(in, addresses, ipv6, (struct range){ 0, low_bits(width_of(ipv6)) });
}

int cisco_add_any(struct reader *in, const struct block *list, address_vec *addresses)
{
	TRY(add_family(in, addresses, list->kind == BLOCK_IPV6_LIST));
	return list_is_dual(in, list) ? add_family(in, addresses, true) : 0;
}

/* Takes the next word, of which @word is the part that holds the address. */
static int take_literal(struct reader *in, struct line *line, struct word word,
			struct address *address)
{
	const struct block *alias = cisco_find(in, BLOCK_ALIAS, word);

	if (alias && !ascii_is_digit(*word.at))
		word = line_peek(&alias->lines.at[0].line);
	if (word.length && word.at[word.length - 1] == ',') /* before "wildcard bits" */
		word.length--;
	address->ipv6 = word_has(word, ':');
	if (!(address->ipv6 ? ipv6_parse(word, &address->value) :
			      ipv4_parse(word, ZERO_IS_DECIMAL, &address->value)))
		return cisco_expected(in, line, "an address");
	if (!address->ipv6 && ipv4_has_leading_zero(word))
		return reader_fail(in, line,
				   "'%.*s' has a leading zero, which may or may not mean octal" HELP
				   "write each part in decimal, with no zero before it",
				   WORD_ARG(word));
	line_take(line);
	return 0;
}

static int take_partner(struct reader *in, struct line *line, struct address first, u128 *value)
{
	const struct line start = *line;
	struct address second;

	TRY(take_literal(in, line, line_peek(line), &second));
	if (second.ipv6 != first.ipv6)
		return cisco_expected(in, &start, first.ipv6 ? "IPv6 here too" : "IPv4 here too");
	*value = second.value;
	return 0;
}

static int take_prefix(struct reader *in, struct line *line, address_vec *addresses)
{
	const struct line start = *line;
	struct word word = line_peek(line);
	const char *slash = memchr(word.at, '/', word.length);
	struct line length_at = *line;
	struct address address;
	uint32_t length;

	TRY(take_literal(in, line, (struct word){ word.at, slash - word.at }, &address));
	length_at.at = slash + 1;
	length_at.end = word.at + word.length;
	if (!line_accept_number(&length_at, &length) || length > width_of(address.ipv6))
		return cisco_expected(in, &start, "a prefix no longer than its address");
	return add_wildcard(in, addresses, address, low_bits(width_of(address.ipv6) - length));
}

static void warn_of_mask(struct reader *in, const struct line *line, u128 ignored, bool netmask)
{
	uint32_t kept = ~(uint32_t)ignored;
	struct place place = reader_place(in, line);

	if (kept && kept != UINT32_MAX && !(kept & (kept + 1)))
		diag_warn(in->builder.diag, &place,
			  "%.*s is read as a %s, so it ignores the start of the address" HELP
			  "for a subnet, invert its bits",
			  WORD_ARG(line_peek(line)), netmask ? "netmask" : "wildcard");
}

/* With @may_be_bare, an address that has no mask is one host. */
static int take_network(struct reader *in, struct line *line, address_vec *addresses, bool netmask,
			bool may_be_bare)
{
	bool host = line_accept(line, "host host-info");
	struct address address;
	struct line mask_at;
	u128 mask;

	if (!host && word_has(line_peek(line), '/'))
		return take_prefix(in, line, addresses);
	TRY(take_literal(in, line, line_peek(line), &address));
	if (!host && line_accept(line, "wildcard") && !line_accept(line, "bits"))
		return cisco_expected(in, line, "'bits'");
	if (!host && !address.ipv6 && *line_peek(line).at == '/') { /* IOS's "192.0.2.0 /24" */
		uint32_t length;

		line->at = line_peek(line).at + 1;
		if (!line_accept_number(line, &length) || length > 32)
			return cisco_expected(in, line, "a prefix length up to 32");
		return add_wildcard(in, addresses, address, low_bits(32 - length));
	}
	if (!host && !line_at_digit(line) && !word_has(line_peek(line), ':')) {
		struct place place = reader_place(in, line);

		if (!may_be_bare && !line_at(line, "any host"))
			return cisco_expected(in, line, "the address's mask");
		if (!may_be_bare)
			diag_warn(
				in->builder.diag, &place,
				"the address before this has no mask, and is read as one host" HELP
				"add its mask, or put 'host' before it");
		host = true;
	}
	if (host)
		return add_wildcard(in, addresses, address, 0);
	mask_at = *line;
	TRY(take_partner(in, line, address, &mask));
	if (netmask)
		mask ^= low_bits(width_of(address.ipv6));
	if (!address.ipv6)
		warn_of_mask(in, &mask_at, mask, netmask);
	return add_wildcard(in, addresses, address, mask);
}

static int take_range(struct reader *in, struct line *line, address_vec *addresses)
{
	const struct line start = *line;
	struct address first;
	u128 last;

	TRY(take_literal(in, line, line_peek(line), &first));
	TRY(take_partner(in, line, first, &last));
	if (last < first.value)
		return reader_fail(in, &start,
				   "the range runs backwards" HELP "put the lower address first");
	return add_range(in, addresses, first.ipv6, (struct range){ first.value, last });
}

/* For an address that only the device knows. It could be any address. */
static int add_unknown(struct reader *in, const struct line *line, const struct gathering *into)
{
	TRY(cisco_add_unsupported(
		in, line, into->entry,
		"only the device knows the address of an interface or a host name",
		"write the address in its place"));
	return cisco_add_any(in, into->entry->list, into->addresses);
}

static int read_member(struct reader *in, struct line *line, const struct block *group,
		       void *context)
{
	const struct gathering *into = context;
	uint32_t sequence;

	line_accept_number(line, &sequence);
	line_accept(line, "network-object subnet");
	if (line_accept(line, "object"))
		return cisco_expand(in, line, BLOCK_ADDRESSES, read_member, context);
	if (line_accept(line, "any"))
		return cisco_add_any(in, into->entry->list, into->addresses);
	if (line_accept(line, "range"))
		return take_range(in, line, into->addresses);
	if (!line_at(line, "fqdn"))
		return take_network(in, line, into->addresses,
				    !group->has_wildcards || in->dialect != DIALECT_NXOS, true);
	TRY(add_unknown(in, line, into));
	line->at = line->end;
	return 0;
}

static int take_side(struct reader *in, struct line *line, struct gathering *into)
{
	const struct entry *entry = into->entry;

	if (line_accept(line, "any"))
		return cisco_add_any(in, entry->list, into->addresses);
	if (line_at(line, "any4 any6"))
		return add_family(in, into->addresses, word_is(line_take(line), "any6"));
	if (line_accept(line, "object object-group addrgroup"))
		return cisco_expand(in, line, BLOCK_ADDRESSES, read_member, into);
	if (!line_at(line, "interface"))
		return take_network(in, line, into->addresses, entry->list->dialect == DIALECT_ASA,
				    entry->is_standard);
	TRY(add_unknown(in, line, into));
	line_take(line);
	return line_take(line).length ? 0 : cisco_expected(in, line, "the name of an interface");
}

int cisco_take_addresses(struct reader *in, struct line *line, struct entry *entry, enum side side)
{
	struct gathering into = { entry, &entry->addresses[side] };
	bool ipv6 = entry->list->kind == BLOCK_IPV6_LIST;
	const struct line start = *line;

	TRY(take_side(in, line, &into));
	vec_for_each(addresses, into.addresses)
		if (addresses->ipv6 == ipv6 || list_is_dual(in, entry->list))
			return 0;
	return reader_fail(in, &start,
			   "an IPv%d address in an IPv%d access list" HELP
			   "move the entry to a list of its own family",
			   ipv6 ? 4 : 6, ipv6 ? 6 : 4);
}
