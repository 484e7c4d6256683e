/* Finds the inner headers of a tunnel, as docs/packets.md defines them, and writes default ones. */
#include "compiler/packet/wire.h"

enum {
	GRE_BYTES = 4,
	EXTENSIONS_MAX = 12,
	VXLAN_HAS_VNI = 0x08,
};

/* Each of the checksum, key and sequence bits in @flags adds a word. */
static size_t gre_length(uint8_t flags)
{
	return GRE_BYTES + 4 * __builtin_popcount(flags & 0xb0);
}

static bool find_past_ipv6(const struct packet_view *view, size_t *layers)
{
	size_t at = layers[LAYER_INNER_IPV6] + IPV6_BYTES, named_at = layers[LAYER_INNER_IPV6] + 6;

	for (int count = 0; is_extension(view->bytes[named_at]); count++) {
		const int type = view->bytes[named_at];

		if (count == EXTENSIONS_MAX || at + 4 > view->length)
			return false;
		if (is_later_fragment(view->bytes + at, type))
			return !is_extension(view->bytes[at]) && view->bytes[at] != IPPROTO_AH;
		if (count + 1 == EXTENSIONS_MAX && view->bytes[at] == IPPROTO_AH)
			return false;
		named_at = at;
		at += extension_length(view->bytes + at, type);
	}
	layers[LAYER_INNER_L4PROTO] = named_at;
	layers[LAYER_INNER_TRANSPORT] = at;
	return at + (view->bytes[named_at] == IPPROTO_AH ? 2 : 0) <= view->length;
}

static bool find_from_ip(const struct packet_view *view, size_t at, int version, size_t *layers)
{
	const uint8_t *ip = view->bytes + at;

	if (at + (version == 6 ? IPV6_BYTES : IPV4_BYTES) > view->length || *ip >> 4 != version)
		return false;
	if (version == 6) {
		layers[LAYER_INNER_IPV6] = at;
		return find_past_ipv6(view, layers);
	}
	layers[LAYER_INNER_IPV4] = at;
	if (!(be16_at(ip + 6) & 0x1fff)) {
		layers[LAYER_INNER_L4PROTO] = at + 9;
		layers[LAYER_INNER_TRANSPORT] = at + (size_t)(*ip & 0xf) * 4;
	}
	return version == 4 && (*ip & 0xf) * 4 >= IPV4_BYTES;
}

bool tunnel_view(const struct packet_view *view, enum tunnel tunnel, size_t layers[TUNNEL_LAYERS])
{
	size_t at;
	int type;

	memset(layers, 0, TUNNEL_LAYERS * sizeof(*layers));
	if (!view_payload(view, &at) || at >= view->length)
		return false;
	if (!tunnel_has_link(tunnel))
		return find_from_ip(view, at, view->bytes[at] >> 4, layers);
	if (tunnel_has_header(tunnel)) {
		layers[LAYER_TUNNEL] = at;
		at += TUNNEL_HEADER_BYTES +
		      (tunnel == TUNNEL_GENEVE ? (view->bytes[at] & 0x3f) * 4 : 0);
	}
	layers[LAYER_INNER_LINK] = at;
	at += ETH_HLEN;
	if (at + IPV4_BYTES > view->length)
		return false;
	at += be16_at(view->bytes + at - 2) == ETH_P_8021Q ? TAG_BYTES : 0;
	type = (int)be16_at(view->bytes + at - 2);
	return family_of(type) != FAMILY_OTHER &&
	       find_from_ip(view, at, type == ETH_P_IP ? 4 : 6, layers);
}

enum tunnel spec_tunnel(const struct packet_spec *spec)
{
	vec_for_each(each, spec)
		if (field_tunnel(each->operand.field))
			return field_tunnel(each->operand.field);
	return TUNNEL_NONE;
}

/* Describes the inner packet as if it stood alone. It is IPv4 unless a field says otherwise. */
static void spec_of_inner(const struct packet_spec *spec, struct packet_spec *inner)
{
	bool names_family = false;

	inner->count = 0;
	vec_for_each(each, spec) {
		struct packet_setting *setting = &inner->at[inner->count];

		if (each->operand.field < FIELDS)
			continue;
		*setting = *each;
		setting->operand.field = field_plain(each->operand.field);
		names_family |= fields[setting->operand.field].families != FAMILIES_ALL;
		inner->count++;
	}
	if (!names_family && inner->count < PACKET_SETTINGS_MAX)
		inner->at[inner->count++] =
			(struct packet_setting){ operand_of(FIELD_META_PROTOCOL), ETH_P_IP };
}

static size_t put_gre(const struct packet_spec *spec, uint8_t *gre, const uint8_t *type)
{
	const u128 *flags = packet_get(spec, FIELD_GRE_FLAGS);

	gre[0] = flags ? *flags << 3 : 0;
	memcpy(gre + 2, type, 2);
	return gre_length(gre[0]);
}

void tunnel_write(const struct packet_spec *spec, struct packet_frame *frame,
		  struct packet_spec *inner)
{
	static const uint8_t bridged[] = { ETH_P_TEB >> 8, ETH_P_TEB & 0xff };
	const struct packet_view view = packet_view(frame->bytes, frame->length);
	const enum tunnel tunnel = spec_tunnel(spec);
	const size_t left_out = tunnel_has_link(tunnel) ? 0 : ETH_HLEN;
	const struct packet_frame *carried = &inner->whole;
	size_t at = frame->length;

	if (!view.transport)
		return;
	spec_of_inner(spec, inner);
	layout_write(inner, &inner->whole);
	if (view.l4proto == IPPROTO_IPIP || view.l4proto == IPPROTO_GRE)
		at = view.transport;
	if (view.l4proto == IPPROTO_GRE)
		at += put_gre(spec, frame->bytes + at, left_out ? carried->bytes + 12 : bridged);
	if (tunnel == TUNNEL_VXLAN)
		frame->bytes[at] = VXLAN_HAS_VNI;
	else if (tunnel == TUNNEL_GENEVE)
		memcpy(frame->bytes + at + 2, bridged, sizeof(bridged));
	at += tunnel_has_header(tunnel) ? TUNNEL_HEADER_BYTES : 0;
	memcpy(frame->bytes + at, carried->bytes + left_out, carried->length - left_out);
	frame->length = at + carried->length - left_out;
}
