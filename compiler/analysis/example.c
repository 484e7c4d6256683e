/* Turns a point into the description of a real packet. It adds fields until the frame built from
 * them meets the question, and then removes those that are not needed. */
#include <linux/if_ether.h>
#include <netinet/in.h>

#include "compiler/analysis/search.h"
#include "compiler/analysis/tunnels.h"
#include "compiler/model/conntrack_words.h"
#include "compiler/packet/wire.h"

#define DOCUMENTATION_IPV6 ((u128)0x20010db8 << 96)

struct draft {
	struct search *search;
	const struct question *question;
	struct point wanted, got;
	struct packet_spec spec;
	struct packet_frame frame;
	struct diag ignored_diag;
	bool answers;
};

void point_make_usual(struct point *point)
{
	point_write(point, VAR_IIF, 128, ifname_value("eth0", 4));
	point->bits[VAR_IPV4] = point->bits[VAR_IPV6] = point->bits[VAR_HAS_L4PROTO] = 1;
	point_write(point, VAR_L4PROTO, 8, IPPROTO_TCP);
	point_write(point, VAR_CT_CONFIRMED, CONNTRACK_BITS, CONNTRACK_MISS);
	memset(&point->bits[VAR_HAS_TRANSPORT], 1, 21);
	point_write(point, VAR_PORTS, 32, 49152u << 16 | 80);
	point_write(point, VAR_IPV4_ADDRESSES, 64, 0xc0000201c6336407);
	point_write(point, VAR_IPV6_ADDRESSES, 128, DOCUMENTATION_IPV6 | 1);
	point_write(point, VAR_IPV6_ADDRESSES + 128, 128, DOCUMENTATION_IPV6 | 7);
	point_write(point, VAR_LINK, 96, (u128)0x020000000002 << 48 | 0x020000000001);
	point_write(point, VAR_LINK + 96, 64, 0x8100000181000001);
	point_write(point, VAR_ETHERTYPE, 16, ETH_P_ARP);
	point_write(point, network_variable(FAMILY_IPV4, 0), 72, (u128)0x45 << 64 | 64);
	point_write(point, network_variable(FAMILY_IPV6, 0), 64, 0x6000000000003c40);
	point_write(point, network_variable(FAMILY_OTHER, 0), 64, 0x0001080006040001);
	point_write(point, transport_variable(96), 16, 0x5002);
	point_write(point, VAR_LENGTH, LENGTH_BITS, 60);
	tunnels_make_usual(point);
}

static void read_layers(struct point *point, const struct packet_view *view)
{
	for (unsigned int bit = 0; bit < 8 * LAYER_BYTES; bit++) {
		if (bit < 8 * LINK_BYTES)
			point->bits[VAR_LINK + bit] = frame_bit(view, 0, bit);
		point->bits[network_variable(view->family, bit)] =
			frame_bit(view, view->network, bit);
		point->bits[transport_variable(bit)] = frame_bit(view, view->transport, bit);
	}
	for (unsigned int bytes = 1; bytes <= LAYER_BYTES; bytes++)
		point->bits[VAR_HAS_TRANSPORT + bytes] =
			view->transport && view->transport + bytes <= view->length;
}

/* Some operand in the byte's header. */
static struct operand operand_beside(const struct spare_byte *byte)
{
	enum field_id field = FIELD_EXTHDR_HBH;

	if (byte->base == BASE_NETWORK || byte->base == BASE_TRANSPORT)
		return (struct operand){ .field = byte->base == BASE_NETWORK ? FIELD_RAW_NH :
									       FIELD_RAW_TH };
	if (byte->base != BASE_EXTHDR)
		field = byte->base == BASE_TCP_OPTION ? FIELD_TCP_OPTION : FIELD_CHUNK;
	return (struct operand){ .field = field, .selector = byte->selector };
}

static void read_spare_bytes(const struct space *space, struct point *point,
			     const struct packet_view *view)
{
	uint32_t first = VAR_SPARE;

	vec_for_each(byte, &space->spare_bytes) {
		const struct operand operand = operand_beside(byte);
		size_t start, end;

		point->bits[first] =
			view_locate(view, &operand, &start, &end) && start + byte->end <= end;
		point_write(point, first + 1, 8,
			    point->bits[first] && byte->end ? view->bytes[start + byte->end - 1] :
							      0);
		first += SPARE_VARIABLES;
	}
}

/* Sets @point from a frame, except for the interface, the connection and the unknowns. */
static void read_frame(const struct space *space, struct point *point,
		       const struct packet_view *view)
{
	u128 length = 0;

	point->bits[VAR_IPV4] = view->family == FAMILY_IPV4;
	point->bits[VAR_IPV6] = view->family == FAMILY_IPV6;
	point->bits[VAR_HAS_L4PROTO] = view->l4proto >= 0;
	point->bits[VAR_LATER_FRAGMENT] = view->family != FAMILY_OTHER && !view->transport;
	point->bits[VAR_TAGGED] = view->network > ETH_HLEN;
	point->bits[VAR_TWICE_TAGGED] = view->network > ETH_HLEN + 4;
	point->bits[VAR_EXTENDED] = view->transport != view->network + 40;
	point_write(point, VAR_ETHERTYPE, 16, view->ethertype);
	point_write(point, VAR_L4PROTO, 8, view->l4proto);
	packet_read(view, &(struct operand){ .field = FIELD_META_LENGTH }, &length);
	point_write(point, VAR_LENGTH, LENGTH_BITS, length);
	read_layers(point, view);
	read_spare_bytes(space, point, view);
	tunnels_read(point, view);
}

/* Adds to @cube the value that @point has for each variable of @set from VAR_NETWORK on. */
static bdd fix_variables(struct bdds *bdds, bdd cube, bdd set, const struct point *point)
{
	for (uint32_t variable = bdd_next_variable(bdds, set, VAR_NETWORK); variable < VAR_UNKNOWN;
	     variable = bdd_next_variable(bdds, set, variable + 1))
		cube = bdd_and(bdds, cube, bdd_literal(bdds, 2 * variable + point->bits[variable]));
	return cube;
}

/* A diagram of every bit would be too deep, so of the layers it has only those that rules read. */
bdd search_frame(struct search *search, struct packet_view view, uint32_t word)
{
	const struct question any = { BDD_ALL };
	struct bdds *bdds = &search->space.bdds;
	struct point *point = &search->found;
	bdd frame = BDD_ALL;

	if (search_answer(search, &any) <= 0)
		return BDD_NONE;
	if (search->trims)
		view = view_trimmed(view);
	read_frame(&search->space, point, &view);
	point_write(point, VAR_CT_CONFIRMED, CONNTRACK_BITS, word);
	if (!search_confirms(search, &any, point))
		return BDD_NONE;
	for_each_reading(reading, &search->space) {
		frame = fix_variables(bdds, frame, reading->present, point);
		for (unsigned int bit = reading->width; bit--;)
			frame = fix_variables(bdds, frame, reading->bits[bit], point);
	}
	for (uint32_t variable = VAR_NETWORK; variable-- > VAR_IPV4;)
		frame = bdd_and(bdds, bdd_literal(bdds, 2 * variable + point->bits[variable]),
				frame);
	return frame;
}

/* Builds the frame and sets .answers. Returns false if the fields so far give no frame. */
static bool rebuild(struct draft *draft)
{
	struct packet_view view;

	draft->answers = false;
	if (packet_build(&draft->spec, &draft->frame, &draft->ignored_diag))
		return false;
	view = packet_view(draft->frame.bytes, draft->frame.length);
	if (view.ethertype < 0)
		return false;
	if (draft->search->trims)
		view = view_trimmed(view);
	point_copy(&draft->search->space, &draft->got, &draft->wanted);
	read_frame(&draft->search->space, &draft->got, &view);
	draft->answers = search_confirms(draft->search, draft->question, &draft->got);
	return true;
}

static void state_operand(struct draft *draft, const struct operand *operand, u128 value)
{
	const size_t before = draft->spec.count;

	if (packet_set_operand(&draft->spec, operand, value, &draft->ignored_diag) ||
	    rebuild(draft))
		return;
	draft->spec.count = before;
}

static void state(struct draft *draft, enum field_id field, uint32_t first)
{
	state_operand(draft, &(struct operand){ .field = field },
		      point_read(&draft->wanted, first, fields[field].width_bits));
}

bool protocol_has_ports(unsigned int protocol)
{
	return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP || protocol == IPPROTO_SCTP ||
	       protocol == IPPROTO_UDPLITE || protocol == IPPROTO_DCCP;
}

/* States the addresses, protocol and ports, and the interface if a rule reads it. */
static void state_summary(struct draft *draft)
{
	const uint8_t *bits = draft->wanted.bits;

	if (!bits[VAR_IPV4] && !bits[VAR_IPV6]) {
		state(draft, FIELD_META_PROTOCOL, VAR_ETHERTYPE);
	} else if (bits[VAR_IPV4]) {
		state(draft, FIELD_IP_SADDR, VAR_IPV4_ADDRESSES);
		state(draft, FIELD_IP_DADDR, VAR_IPV4_ADDRESSES + 32);
	} else {
		state(draft, FIELD_IP6_SADDR, VAR_IPV6_ADDRESSES);
		state(draft, FIELD_IP6_DADDR, VAR_IPV6_ADDRESSES + 128);
	}
	if (bits[VAR_IPV4] || (bits[VAR_IPV6] && bits[VAR_HAS_L4PROTO]))
		state(draft, FIELD_META_L4PROTO, VAR_L4PROTO);
	if (bits[VAR_HAS_TRANSPORT + 4] &&
	    protocol_has_ports(point_read(&draft->wanted, VAR_L4PROTO, 8))) {
		state(draft, FIELD_TH_SPORT, VAR_PORTS);
		state(draft, FIELD_TH_DPORT, VAR_PORTS + 16);
	}
	if (space_reads_interface(&draft->search->space))
		state(draft, FIELD_META_IIFNAME, VAR_IIF);
}

static bool value_at(const struct bdds *bdds, const struct reading *reading,
		     const struct point *point, u128 *value)
{
	*value = 0;
	for (unsigned int bit = 0; bit < reading->width; bit++)
		*value = *value << 1 | bdd_holds(bdds, reading->bits[bit], point->bits);
	return bdd_holds(bdds, reading->present, point->bits);
}

static void state_ipv6_layout(struct draft *draft)
{
	const struct space *space = &draft->search->space;
	const uint8_t *bits = draft->wanted.bits;
	u128 offset = 0;

	for_each_reading(reading, space)
		if (reading->operand.field == FIELD_FRAG_FRAG_OFF)
			value_at(&space->bdds, reading, &draft->wanted, &offset);
	if (bits[VAR_LATER_FRAGMENT])
		state_operand(draft, &(struct operand){ .field = FIELD_FRAG_FRAG_OFF },
			      offset ?: 1);
	if (!bits[VAR_HAS_L4PROTO])
		state_operand(draft, &(struct operand){ .field = FIELD_FRAG_NEXTHDR }, IPPROTO_AH);
	if (bits[VAR_EXTENDED] && !draft->answers)
		state(draft, FIELD_IP6_NEXTHDR, network_variable(FAMILY_IPV6, 48));
}

/* States the fields that say where "@ih" starts, if a rule reads it. */
static void state_payload_start(struct draft *draft)
{
	const u128 protocol = point_read(&draft->wanted, VAR_L4PROTO, 8);

	for_each_reading(reading, &draft->search->space) {
		if (reading->operand.field != FIELD_RAW_IH)
			continue;
		if (protocol == IPPROTO_TCP)
			state(draft, FIELD_TCP_DOFF, transport_variable(96));
		else if (protocol == IPPROTO_GRE)
			state(draft, FIELD_TH_SPORT, VAR_PORTS);
		return;
	}
}

static void state_layout(struct draft *draft)
{
	const uint8_t *bits = draft->wanted.bits;

	if (bits[VAR_TAGGED])
		state(draft, FIELD_ETHER_TYPE, VAR_LINK + 96);
	if (bits[VAR_TWICE_TAGGED])
		state(draft, FIELD_VLAN_TYPE, VAR_LINK + 128);
	if (bits[VAR_IPV4]) {
		state(draft, FIELD_IP_HDRLENGTH, network_variable(FAMILY_IPV4, 4));
		state(draft, FIELD_IP_FRAG_OFF, network_variable(FAMILY_IPV4, 48));
	} else if (bits[VAR_IPV6]) {
		state_ipv6_layout(draft);
	}
	state_payload_start(draft);
}

/* Stating a VLAN or ARP field adds its header, whereas a rule tests for the header separately. */
static bool has_header(const struct point *point, enum field_id field)
{
	if (field >= FIELDS && field_plain(field) >= FIELD_VLAN_PCP &&
	    field_plain(field) <= FIELD_VLAN_TYPE)
		return tunnel_is_tagged(point, field_tunnel(field));
	if (field >= FIELD_VLAN_PCP && field <= FIELD_INNER_VLAN_TYPE)
		return point->bits[field < FIELD_INNER_VLAN_PCP ? VAR_TAGGED : VAR_TWICE_TAGGED];
	if (field >= FIELD_ARP_HTYPE && field <= FIELD_ARP_DADDR_IP)
		return point_read(point, VAR_ETHERTYPE, 16) == ETH_P_ARP;
	return true;
}

static void state_differing(struct draft *draft, bool searched)
{
	const struct space *space = &draft->search->space;

	for_each_reading(reading, space) {
		u128 wanted, got;

		if (draft->answers || field_is_searched(reading->operand.field) != searched ||
		    !has_header(&draft->wanted, reading->operand.field) ||
		    !value_at(&space->bdds, reading, &draft->wanted, &wanted))
			continue;
		if (!value_at(&space->bdds, reading, &draft->got, &got) || got != wanted)
			state_operand(draft, &reading->operand, wanted);
	}
}

static void take_back(struct draft *draft, size_t n_kept)
{
	struct packet_spec *spec = &draft->spec;

	for (size_t i = spec->count; i-- > n_kept;) {
		const struct packet_setting setting = spec->at[i];

		spec->at[i] = spec->at[--spec->count];
		if (rebuild(draft) && draft->answers)
			continue;
		spec->at[spec->count++] = spec->at[i];
		spec->at[i] = setting;
	}
	rebuild(draft);
}

static void describe(struct draft *draft)
{
	size_t n_summary;

	point_copy(&draft->search->space, &draft->wanted, &draft->search->found);
	draft->spec.count = 0;
	state_summary(draft);
	n_summary = draft->spec.count;
	if (!draft->answers)
		state_layout(draft);
	/* Stating one field may spoil another, so take two rounds. */
	for (int round = 0; round < 2 && !draft->answers; round++) {
		state_differing(draft, true);
		state_differing(draft, false);
		if (!draft->answers)
			state_operand(draft, &(struct operand){ .field = FIELD_META_LENGTH },
				      point_read(&draft->wanted, VAR_LENGTH, LENGTH_BITS));
	}
	if (draft->answers)
		take_back(draft, n_summary);
}

static bdd flag_is(struct space *space, uint32_t variable, bool value)
{
	return space_number(space, variable, 1, value, value);
}

static bdd readable_names(struct space *space)
{
	struct bdds *bdds = &space->bdds;
	bdd readable = BDD_ALL;

	if (!space_reads_interface(space))
		return BDD_ALL;
	for (unsigned int byte = IFNAME_BYTES; byte--;) {
		const uint32_t first = VAR_IIF + 8 * byte;
		bdd allowed = space_number(space, first, 8, 0, 0);

		allowed = bdd_or(bdds, allowed, space_number(space, first, 8, '-', '.'));
		allowed = bdd_or(bdds, allowed, space_number(space, first, 8, '0', '9'));
		allowed = bdd_or(bdds, allowed, space_number(space, first, 8, 'a', 'z'));
		readable = bdd_and(bdds, readable, allowed);
	}
	return readable;
}

/* Kinds of example packet, from the most readable down to any packet. */
#define RESTRICTIONS 11
static void restrictions_list(struct space *space, bdd restrictions[RESTRICTIONS])
{
	struct bdds *bdds = &space->bdds;
	const bdd readable = readable_names(space);
	const bdd whole = flag_is(space, VAR_HAS_TRANSPORT + 4, true);
	const bdd unextended = flag_is(space, VAR_EXTENDED, false);
	const bdd plain = bdd_and(bdds, unextended, flag_is(space, VAR_TAGGED, false));
	const bdd tcp = space_number(space, VAR_L4PROTO, 8, IPPROTO_TCP, IPPROTO_TCP);
	const bdd kinds[RESTRICTIONS] = {
		bdd_and(bdds, bdd_and(bdds, whole, plain), tcp),
		bdd_and(bdds, bdd_and(bdds, whole, plain),
			space_number(space, VAR_L4PROTO, 8, IPPROTO_UDP, IPPROTO_UDP)),
		bdd_and(bdds, bdd_and(bdds, whole, space->family[FAMILY_IPV4]),
			space_number(space, VAR_L4PROTO, 8, IPPROTO_ICMP, IPPROTO_ICMP)),
		bdd_and(bdds, bdd_and(bdds, whole, space->family[FAMILY_IPV6]),
			space_number(space, VAR_L4PROTO, 8, IPPROTO_ICMPV6, IPPROTO_ICMPV6)),
		bdd_and(bdds, whole, plain),
		space->family[FAMILY_IPV4],
		space->family[FAMILY_OTHER],
		unextended,
		bdd_and(bdds, whole, tcp),
		flag_is(space, VAR_HAS_L4PROTO, true),
	};

	for (int i = 0; i < RESTRICTIONS - 1; i++)
		restrictions[i] = bdd_and(bdds, readable, kinds[i]);
	restrictions[RESTRICTIONS - 1] = BDD_ALL;
}

static int find_real(struct draft *draft)
{
	struct search *search = draft->search;
	bdd restrictions[RESTRICTIONS];

	restrictions_list(&search->space, restrictions);
	for (int i = 0; i < RESTRICTIONS && !draft->answers; i++) {
		int found;

		search->restriction = restrictions[i];
		found = search_answer(search, draft->question);
		search->restriction = BDD_NONE;
		TRY(found);
		if (found)
			describe(draft);
	}
	return search->space.bdds.error;
}

int search_example(struct search *search, const struct question *question, struct arena *arena,
		   const char **text)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct draft *draft = arena_new(&scratch, struct draft, 1);
	AUTO_TEXT struct text words = { 0 };
	const uint32_t mark = search->space.bdds.count;
	int status;

	*text = NULL;
	if (!draft)
		return -ENOMEM;
	TRY(point_start(&draft->wanted, &scratch, &search->space));
	TRY(point_start(&draft->got, &scratch, &search->space));
	draft->search = search;
	draft->question = question;
	status = find_real(draft);
	bdds_release(&search->space.bdds, mark);
	if (status || !draft->answers)
		return status;
	point_copy(&search->space, &search->found, &draft->got);
	if (space_reads_conntrack(&search->space))
		TRY(packet_set_conntrack(&draft->spec,
					 point_read(&draft->got, VAR_CT_CONFIRMED, CONNTRACK_BITS),
					 &draft->ignored_diag));
	TRY(packet_print(&draft->spec, &words, &draft->ignored_diag));
	*text = arena_strndup(arena, words.at, words.length);
	return *text ? 0 : -ENOMEM;
}
