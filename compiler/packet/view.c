/* Reads fields from a frame, as docs/packets.md defines them. It does not check for
 * malformation. */
#include "compiler/packet/wire.h"

#define SEARCH_HOPS_MAX 40

static void view_ipv4(struct packet_view *view)
{
	const uint8_t *ip = view->bytes + view->network;

	view->l4proto = ip[9];
	if (!(be16_at(ip + 6) & 0x1fff))
		view->transport = view->network + MAX((ip[0] & 0xf) * 4, IPV4_BYTES);
}

static void view_ipv6(struct packet_view *view)
{
	size_t at = view->network + IPV6_BYTES;
	int type = view->bytes[view->network + 6];

	while (is_extension(type)) {
		const uint8_t *header;

		if (at + EXTENSION_BYTES > view->length)
			return;
		header = view->bytes + at;
		if (is_later_fragment(header, type)) {
			if (!is_extension(header[0]) && header[0] != IPPROTO_AH)
				view->l4proto = header[0];
			return;
		}
		at += extension_length(header, type);
		type = header[0];
	}
	view->l4proto = type;
	view->transport = at;
}

struct packet_view packet_view(const uint8_t *bytes, size_t length)
{
	struct packet_view view = { bytes, length, FAMILY_OTHER, -1, -1 };
	size_t at = ETH_HLEN;

	for (int tags = 0; tags < TAGS_MAX && at <= length && is_tag(be16_at(bytes + at - 2));
	     tags++)
		at += TAG_BYTES;
	if (at > length)
		return view;
	view.network = at;
	view.ethertype = (int)be16_at(bytes + at - 2);
	view.family = family_of(view.ethertype);
	if (view.family == FAMILY_IPV4 && at + IPV4_BYTES <= length)
		view_ipv4(&view);
	if (view.family == FAMILY_IPV6 && at + IPV6_BYTES <= length)
		view_ipv6(&view);
	return view;
}

static bool may_be_jumbo(int nexthdr)
{
	return nexthdr == IPPROTO_TCP || nexthdr == IPPROTO_UDP || is_extension(nexthdr);
}

struct packet_view view_trimmed(struct packet_view view)
{
	const bool ipv6 = view.family == FAMILY_IPV6;
	size_t size;

	if (view.family == FAMILY_OTHER || view.network + IPV4_BYTES > view.length)
		return view;
	size = be16_at(view.bytes + view.network + (ipv6 ? 4 : 2));
	if (size || (ipv6 && !may_be_jumbo(view.bytes[view.network + 6])))
		view.length = MIN(view.length, view.network + size + (ipv6 ? IPV6_BYTES : 0));
	view.is_trimmed = true;
	return view;
}

static bool find_extension(const struct packet_view *view, int wanted, size_t *at)
{
	int type;

	*at = view->network + IPV6_BYTES;
	if (*at > view->length)
		return false;
	type = view->bytes[view->network + 6];
	for (int hops = 0; hops < SEARCH_HOPS_MAX; hops++) {
		const uint8_t *header;

		if (type == wanted)
			return *at <= view->length;
		if ((!is_extension(type) && type != IPPROTO_AH) ||
		    *at + EXTENSION_BYTES > view->length)
			return false;
		header = view->bytes + *at;
		if (is_later_fragment(header, type))
			return false;
		*at += extension_length(header, type);
		type = header[0];
	}
	return false;
}

static bool find_option(const struct packet_view *view, int wanted, size_t *at, size_t *end)
{
	size_t header_end;

	*at = view->transport + TCP_BYTES;
	if (!view->transport || *at > view->length)
		return false;
	header_end = view->transport + (size_t)(view->bytes[view->transport + 12] >> 4) * 4;
	for (; header_end <= view->length && *at + 2 <= header_end; *at = *end) {
		const uint8_t *option = view->bytes + *at;

		*end = *at + (option[0] <= OPTION_NOP || !option[1] ? 1 : option[1]);
		if (option[0] == wanted)
			return *end <= header_end;
	}
	return false;
}

static bool find_chunk(const struct packet_view *view, int wanted, size_t *at, size_t *end)
{
	size_t length;

	for (*at = view->transport + SCTP_BYTES;
	     view->transport && *at + CHUNK_BYTES <= view->length; *at += roundup(length, 4)) {
		length = be16_at(view->bytes + *at + 2);
		*end = *at + length <= view->length ? *at + length : *at;
		if (!length || view->bytes[*at] == wanted)
			return length;
	}
	return false;
}

bool view_payload(const struct packet_view *view, size_t *at)
{
	const uint8_t *header = view->bytes + view->transport;

	*at = view->transport;
	if (view->l4proto == IPPROTO_UDP)
		*at += UDP_BYTES;
	else if (view->l4proto == IPPROTO_TCP && *at + TCP_BYTES <= view->length)
		*at += (size_t)(header[12] >> 4) * 4;
	/* GRE of version 0 with no routing. A checksum, a key and a sequence number add a word
	 * each. */
	else if (view->l4proto == IPPROTO_GRE && *at + 4 <= view->length &&
		 !(be16_at(header) & 0x4007))
		*at += 4 + 4 * (size_t)__builtin_popcount(header[0] & 0xb0);
	else if (view->l4proto != IPPROTO_IPIP)
		return false;
	return view->transport;
}

static bool view_may_have(const struct packet_view *view, const struct field *field)
{
	return field->families & FAMILY_BIT(view->family) &&
	       (field->l4proto == ANY_L4PROTO || field->l4proto == view->l4proto);
}

static bool find_inner(const struct packet_view *view, const struct field *field, size_t *at)
{
	const enum field_id id = field - fields;
	const int l4proto = id < FIELDS ? ANY_L4PROTO : fields[field_plain(id)].l4proto;
	size_t layers[TUNNEL_LAYERS];

	if (!tunnel_view(view, selector_tunnel(field->selector), layers))
		return false;
	*at = layers[selector_layer(field->selector)];
	return *at &&
	       (l4proto == ANY_L4PROTO || view->bytes[layers[LAYER_INNER_L4PROTO]] == l4proto);
}

bool view_locate(const struct packet_view *view, const struct operand *operand, size_t *start,
		 size_t *end)
{
	const struct field *field = &fields[operand->field];
	const int selector = (int)operand_selector(operand);

	*start = 0;
	*end = view->length;
	if (!view_may_have(view, field))
		return false;
	switch (field->base) {
	case BASE_LINK:
		return true;
	case BASE_NETWORK:
		return (*start = view->network);
	case BASE_TRANSPORT:
		return (*start = view->transport);
	case BASE_EXTHDR:
		return find_extension(view, selector, start);
	case BASE_TCP_OPTION:
		return find_option(view, selector, start, end);
	case BASE_SCTP_CHUNK:
		return find_chunk(view, selector, start, end);
	case BASE_PAYLOAD:
		return view_payload(view, start);
	case BASE_TUNNEL:
		return find_inner(view, field, start);
	default:
		return false;
	}
}

static unsigned int packet_type(const uint8_t *destination)
{
	if (!(destination[0] & 1))
		return PACKET_HOST;
	return memcmp(destination, "\xff\xff\xff\xff\xff\xff", ETH_ALEN) ? PACKET_MULTICAST :
									   PACKET_BROADCAST;
}

static bool read_meta(const struct packet_view *view, enum field_id field, u128 *value)
{
	static const uint8_t nfprotos[FAMILIES] = { NFPROTO_IPV4, NFPROTO_IPV6, NFPROTO_UNSPEC };

	if (!view->network)
		return false;
	switch (field) {
	case FIELD_META_L4PROTO:
		*value = view->l4proto;
		return view->l4proto >= 0;
	case FIELD_META_NFPROTO:
		*value = nfprotos[view->family];
		return true;
	case FIELD_META_PROTOCOL:
		*value = view->ethertype;
		return true;
	case FIELD_META_LENGTH:
		*value = view->length - (view->is_trimmed ?
						 view->network :
						 MIN(view->network, ETH_HLEN + TAG_BYTES));
		return true;
	case FIELD_META_PKTTYPE:
		*value = packet_type(view->bytes);
		return true;
	default:
		return false;
	}
}

bool packet_read(const struct packet_view *view, const struct operand *operand, u128 *value)
{
	const struct field *field = &fields[operand->field];
	size_t start, end, first_bit, end_bit;
	bool found;

	if (field->base == BASE_META)
		return read_meta(view, operand->field, value);
	found = view_locate(view, operand, &start, &end);
	if (field->type == TYPE_BOOLEAN) {
		*value = found;
		return field_is_in_every_packet(field) || view_may_have(view, field);
	}
	first_bit = 8 * start + operand_offset_bits(operand);
	end_bit = first_bit + operand_width_bits(operand);
	if (!found || end_bit > 8 * end)
		return false;
	*value = 0;
	for (size_t bit = first_bit; bit < end_bit; bit++)
		*value = *value << 1 | (view->bytes[bit / 8] >> (7 - bit % 8) & 1);
	return true;
}
