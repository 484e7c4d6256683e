/* The packets inside tunnels, as BDDs. Each kind of tunnel has variables of its own, since one
 * frame may read as two kinds. They are not tied to the outer payload's bits, so the space also
 * holds packets that cannot exist. That keeps proofs sound. */
#include "compiler/analysis/tunnels.h"

#include <linux/if_ether.h>
#include <netinet/in.h>

#include "compiler/packet/wire.h"

#define LEAST_OUTER_BYTES 20 /* of the transport protocol, for an IPv4 header in IPIP */

struct inner {
	struct space *space;
	struct bdds *bdds;
	enum tunnel tunnel;
};

static uint32_t inner_variable(enum tunnel tunnel, unsigned int index)
{
	return VAR_TUNNELS + (tunnel - 1) * INNER_VARIABLES + index;
}

static bdd own(const struct inner *inner, unsigned int index)
{
	return bdd_variable(inner->bdds, inner_variable(inner->tunnel, index));
}

static bdd number_within(const struct inner *inner, unsigned int first, unsigned int width, u128 lo,
			 u128 hi)
{
	return space_number(inner->space, inner_variable(inner->tunnel, first), width, lo, hi);
}

static bdd link_bit(const struct inner *inner, unsigned int bit)
{
	const unsigned int shift = 15 - bit % 16;
	const bdd type = bdd_if(inner->bdds, own(inner, INNER_IPV6), ETH_P_IPV6 >> shift & 1,
				ETH_P_IP >> shift & 1);

	if (bit / 16 == ETH_ALEN)
		return bdd_if(inner->bdds, own(inner, INNER_TAGGED), ETH_P_8021Q >> shift & 1,
			      type);
	if (bit / 16 == ETH_ALEN + 2)
		return bdd_if(inner->bdds, own(inner, INNER_TAGGED), type,
			      own(inner, INNER_LINK + bit));
	return own(inner, INNER_LINK + bit);
}

static bdd is_extended(const struct inner *inner)
{
	bdd any = BDD_NONE;

	for (int type = 0; type <= IPPROTO_DSTOPTS; type++)
		if (is_extension(type))
			any = bdd_or(inner->bdds, any,
				     number_within(inner, INNER_NEXTHDR, 8, type, type));
	return any;
}

/* The protocol's byte comes early in the order, since rules have few values for it. */
static unsigned int network_index(bool ipv6, unsigned int bit)
{
	return bit / 8 == (ipv6 ? 6 : 9) ? INNER_NEXTHDR + bit % 8 : INNER_NETWORK + bit;
}

bdd tunnel_bit(struct space *space, const struct field *field, unsigned int bit)
{
	const struct inner inner = { space, &space->bdds, selector_tunnel(field->selector) };
	const bool ipv6 = selector_layer(field->selector) == LAYER_INNER_IPV6;

	switch (selector_layer(field->selector)) {
	case LAYER_TUNNEL:
		return bdd_variable(inner.bdds, transport_variable(8 * UDP_BYTES + bit));
	case LAYER_INNER_LINK:
		return link_bit(&inner, bit);
	case LAYER_INNER_L4PROTO:
		return bdd_if(inner.bdds,
			      bdd_and(inner.bdds, own(&inner, INNER_IPV6), is_extended(&inner)),
			      own(&inner, INNER_L4PROTO + bit), own(&inner, INNER_NEXTHDR + bit));
	case LAYER_INNER_TRANSPORT:
		return own(&inner, INNER_TRANSPORT + bit);
	default:
		return bit < 4 ? (ipv6 ? 6 : 4) >> (3 - bit) & 1 :
				 own(&inner, network_index(ipv6, bit));
	}
}

/* The packets whose transport protocol can carry a tunnel. */
static bdd has_carrier(struct space *space)
{
	struct bdds *bdds = &space->bdds;
	const bdd readable_gre = bdd_minus(bdds, space_equal(space, FIELD_GRE_VERSION, 0),
					   bdd_variable(bdds, transport_variable(1)));
	bdd any = readable_gre;

	for (int l4proto = 0; l4proto < IPPROTO_GRE; l4proto++)
		if (protocol_has_tunnels(l4proto))
			any = bdd_or(bdds, any, space_equal(space, FIELD_META_L4PROTO, l4proto));
	return bdd_and(bdds, any, space_has_transport(space, LEAST_OUTER_BYTES));
}

static bdd has_l4proto(const struct inner *inner)
{
	return bdd_if(inner->bdds, own(inner, INNER_IPV6),
		      bdd_not(inner->bdds, bdd_and(inner->bdds, is_extended(inner),
						   own(inner, INNER_LATER_FRAGMENT))),
		      number_within(inner, INNER_NETWORK + 51, 13, 0, 0));
}

static bdd has_layer(const struct inner *inner, enum field_id id)
{
	const struct field *field = &fields[id];
	const int l4proto = fields[field_plain(id)].l4proto;
	bdd present;

	switch (selector_layer(field->selector)) {
	case LAYER_INNER_IPV4:
		return bdd_not(inner->bdds, own(inner, INNER_IPV6));
	case LAYER_INNER_IPV6:
		return own(inner, INNER_IPV6);
	case LAYER_INNER_L4PROTO:
		return has_l4proto(inner);
	case LAYER_INNER_TRANSPORT:
		present = number_within(inner, INNER_LENGTH, INNER_LENGTH_BITS,
					howmany(field->offset_bits + field->width_bits, 8),
					low_bits(INNER_LENGTH_BITS));
		return bdd_and(
			inner->bdds, present,
			l4proto == ANY_L4PROTO ?
				has_l4proto(inner) :
				space_equal(inner->space,
					    field_in_tunnel(inner->tunnel, FIELD_META_L4PROTO),
					    l4proto));
	default:
		return BDD_ALL;
	}
}

bdd tunnel_has(struct space *space, enum field_id field)
{
	const struct inner inner = { space, &space->bdds, field_tunnel(field) };
	const bdd is_sound =
		bdd_or(inner.bdds, own(&inner, INNER_IPV6),
		       number_within(&inner, INNER_NETWORK + 4, 4, IPV4_BYTES / 4, 15));

	return bdd_and(inner.bdds,
		       bdd_and(inner.bdds, has_carrier(space), own(&inner, INNER_FOUND)),
		       bdd_and(inner.bdds, is_sound, has_layer(&inner, field)));
}

static void read_bits(uint8_t *bits, const struct packet_view *view, size_t offset, size_t bytes)
{
	for (unsigned int bit = 0; bit < 8 * bytes; bit++)
		bits[bit] = frame_bit(view, offset, bit);
}

void tunnels_read(struct point *point, const struct packet_view *view)
{
	for (enum tunnel tunnel = TUNNEL_GRE; tunnel < TUNNELS; tunnel++) {
		uint8_t *bits = &point->bits[inner_variable(tunnel, 0)];
		size_t layers[TUNNEL_LAYERS], network, transport;

		bits[INNER_FOUND] = tunnel_view(view, tunnel, layers);
		if (!bits[INNER_FOUND])
			continue;
		network = layers[LAYER_INNER_IPV4] ?: layers[LAYER_INNER_IPV6];
		transport = layers[LAYER_INNER_TRANSPORT];
		bits[INNER_IPV6] = !layers[LAYER_INNER_IPV4];
		bits[INNER_TAGGED] = network - layers[LAYER_INNER_LINK] > ETH_HLEN;
		bits[INNER_LATER_FRAGMENT] = !transport;
		point_write(point, inner_variable(tunnel, INNER_LENGTH), INNER_LENGTH_BITS,
			    MIN(view->length - MIN(transport, view->length),
				low_bits(INNER_LENGTH_BITS)));
		read_bits(bits + INNER_L4PROTO, view, layers[LAYER_INNER_L4PROTO], 1);
		read_bits(bits + INNER_TRANSPORT, view, transport, INNER_LAYER_BYTES);
		read_bits(bits + INNER_LINK, view, layers[LAYER_INNER_LINK], ETH_HLEN + TAG_BYTES);
		for (unsigned int bit = 0; bit < 8 * INNER_LAYER_BYTES; bit++)
			bits[network_index(bits[INNER_IPV6], bit)] = frame_bit(view, network, bit);
	}
}

void tunnels_make_usual(struct point *point)
{
	for (enum tunnel tunnel = TUNNEL_GRE; tunnel < TUNNELS; tunnel++) {
		point_write(point, inner_variable(tunnel, INNER_NEXTHDR), 8, IPPROTO_TCP);
		point_write(point, inner_variable(tunnel, INNER_LENGTH), INNER_LENGTH_BITS,
			    TCP_BYTES);
		point_write(point, inner_variable(tunnel, INNER_NETWORK), 8, 0x45);
	}
}

bool tunnel_is_tagged(const struct point *point, enum tunnel tunnel)
{
	return point->bits[inner_variable(tunnel, INNER_TAGGED)];
}
