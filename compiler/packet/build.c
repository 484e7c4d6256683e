/* Builds a frame from a description: lays out the headers, writes the stated bits over them, and
 * fills in lengths and checksums. It then reads every field back, which finds any contradiction. */
#include "compiler/formats/print/value.h"
#include "compiler/model/conntrack.h"
#include "compiler/packet/wire.h"

struct canvas {
	const struct packet_spec *spec;
	struct packet_frame *frame;
	struct packet_view view;	  /* of the layout, with no length limit */
	uint8_t stated[PACKET_BYTES_MAX]; /* the bits that fields have written */
	struct packet_spec inner;	  /* for tunnel_write() */
};

static int contradiction(const struct packet_setting *setting, const u128 *found, struct diag *diag)
{
	AUTO_TEXT struct text wanted = { 0 };
	AUTO_TEXT struct text other = { 0 };

	setting_print(&wanted, setting);
	setting_print(&other, &(struct packet_setting){ setting->operand, found ? *found : 0 });
	if (wanted.failed || other.failed)
		return diag_no_memory(diag);
	if (found)
		return diag_fail(diag, -EINVAL,
				 "'%s' contradicts the rest of the packet, which has '%s'" HELP
				 "remove it, or the words that imply the other value",
				 wanted.at, other.at);
	return diag_fail(
		diag, -EINVAL,
		"'%s' names a field that the packet lacks: it has another family or protocol, is a later fragment, or ends too soon" HELP
		"remove the field, or change the rest of the packet",
		wanted.at);
}

int packet_set_operand(struct packet_spec *spec, const struct operand *operand, u128 value,
		       struct diag *diag)
{
	const struct packet_setting setting = { *operand, value };

	vec_for_each(each, spec)
		if (operand_same_field(&each->operand, operand))
			return each->value == value ? 0 :
						      contradiction(&setting, &each->value, diag);
	if (spec->count == PACKET_SETTINGS_MAX)
		return diag_fail(diag, -E2BIG,
				 "the packet has more fields than the limit of %d" HELP
				 "give its bytes, as in 'frame 0200...'",
				 PACKET_SETTINGS_MAX);
	spec->at[spec->count++] = setting;
	return 0;
}

int packet_set(struct packet_spec *spec, enum field_id field, u128 value, struct diag *diag)
{
	const struct operand operand = operand_of(field);

	return packet_set_operand(spec, &operand, value, diag);
}

const u128 *packet_get(const struct packet_spec *spec, enum field_id field)
{
	vec_for_each(each, spec)
		if (each->operand.field == field)
			return &each->value;
	return NULL;
}

/* Writes a field into the frame. A bit keeps the first value that it is given. */
static void paint(struct canvas *canvas, const struct operand *operand, u128 value)
{
	const struct field *field = &fields[operand->field];
	size_t start, end, first_bit, end_bit;

	if (field->type == TYPE_BOOLEAN || !view_locate(&canvas->view, operand, &start, &end))
		return;
	first_bit = 8 * start + operand_offset_bits(operand);
	end_bit = first_bit + operand_width_bits(operand);
	for (size_t bit = end_bit; end_bit <= 8 * end && bit-- > first_bit; value >>= 1) {
		const uint8_t mask = 0x80 >> bit % 8;
		uint8_t *byte = &canvas->frame->bytes[bit / 8];

		if (!(canvas->stated[bit / 8] & mask))
			*byte = value & 1 ? *byte | mask : *byte & ~mask;
		canvas->stated[bit / 8] |= mask;
	}
}

static void paint_field(struct canvas *canvas, enum field_id field, u128 value)
{
	const struct operand operand = operand_of(field);

	paint(canvas, &operand, value);
}

static int choose_length(struct canvas *canvas, struct diag *diag)
{
	const u128 *counted = packet_get(canvas->spec, FIELD_META_LENGTH);
	const u128 *ipv4 = packet_get(canvas->spec, FIELD_IP_LENGTH);
	const u128 *ipv6 = packet_get(canvas->spec, FIELD_IP6_LENGTH);
	const size_t network = canvas->view.network, link = MIN(network, ETH_HLEN + TAG_BYTES);
	size_t length = PACKET_BYTES_MAX;

	if (counted && *counted > PACKET_BYTES_MAX - link)
		return diag_fail(
			diag, -E2BIG,
			"'meta length' makes the frame longer than the limit of %d bytes" HELP
			"write at most %zu",
			PACKET_BYTES_MAX, PACKET_BYTES_MAX - link);
	while (length > canvas->frame->length && !canvas->stated[length - 1])
		length--;
	if (ipv4 || ipv6)
		length = MAX(length, network + (size_t)(ipv4 ? *ipv4 : IPV6_BYTES + *ipv6));
	canvas->frame->length = counted ? link + (size_t)*counted : MIN(length, PACKET_BYTES_MAX);
	return 0;
}

static uint32_t sum_of(const uint8_t *bytes, size_t count, uint32_t sum)
{
	for (size_t i = 0; i < count; i++)
		sum += i % 2 ? bytes[i] : bytes[i] << 8;
	return sum;
}

static uint16_t checksum_of(uint32_t sum)
{
	while (sum >> 16)
		sum = (sum & 0xffff) + (sum >> 16);
	return ~sum;
}

/* A length over 16 bits is written as 0, as offloads do. */
static void paint_length(struct canvas *canvas, enum field_id field, size_t from)
{
	const size_t length = canvas->frame->length - MIN(from, canvas->frame->length);

	paint_field(canvas, field, length > UINT16_MAX ? 0 : length);
}

/* The inner transport checksum stays 0. */
static void paint_inner_lengths(struct canvas *canvas, enum tunnel tunnel)
{
	size_t layers[TUNNEL_LAYERS];
	const uint8_t *ip;

	if (!tunnel || !tunnel_view(&canvas->view, tunnel, layers))
		return;
	ip = canvas->view.bytes + layers[LAYER_INNER_IPV4];
	paint_length(canvas, field_in_tunnel(tunnel, FIELD_IP_LENGTH), layers[LAYER_INNER_IPV4]);
	paint_length(canvas, field_in_tunnel(tunnel, FIELD_IP6_LENGTH),
		     layers[LAYER_INNER_IPV6] + IPV6_BYTES);
	paint_length(canvas, field_in_tunnel(tunnel, FIELD_UDP_LENGTH),
		     layers[LAYER_INNER_TRANSPORT]);
	paint_field(canvas, field_in_tunnel(tunnel, FIELD_IP_CHECKSUM),
		    checksum_of(sum_of(ip, (size_t)(*ip & 0xf) * 4, 0)));
}

static void paint_lengths_and_checksums(struct canvas *canvas)
{
	const struct packet_view *view = &canvas->view;
	const uint8_t *ip = view->bytes + view->network;
	const size_t body = canvas->frame->length - MIN(view->transport, canvas->frame->length);
	uint32_t sum, pseudo = view->l4proto + body;

	paint_inner_lengths(canvas, spec_tunnel(canvas->spec));
	paint_length(canvas, FIELD_IP_LENGTH, view->network);
	paint_length(canvas, FIELD_IP6_LENGTH, view->network + IPV6_BYTES);
	paint_length(canvas, FIELD_UDP_LENGTH, view->transport);
	paint_field(canvas, FIELD_IP_CHECKSUM, checksum_of(sum_of(ip, (size_t)(*ip & 0xf) * 4, 0)));

	sum = sum_of(view->bytes + view->transport, body, 0);
	pseudo = view->family == FAMILY_IPV4 ? sum_of(ip + 12, 8, pseudo) :
					       sum_of(ip + 8, 32, pseudo);
	paint_field(canvas, FIELD_ICMP_CHECKSUM, checksum_of(sum));
	paint_field(canvas, FIELD_ICMPV6_CHECKSUM, checksum_of(sum + pseudo));
	paint_field(canvas, FIELD_TCP_CHECKSUM, checksum_of(sum + pseudo));
	paint_field(canvas, FIELD_UDP_CHECKSUM, checksum_of(sum + pseudo) ?: UINT16_MAX);
}

static int draw(const struct packet_spec *spec, struct packet_frame *frame, struct diag *diag)
{
	struct canvas *canvas = calloc(1, sizeof(*canvas));
	int status;

	if (!canvas)
		return diag_no_memory(diag);
	memset(frame, 0, sizeof(*frame));
	layout_write(spec, frame);
	if (spec_tunnel(spec))
		tunnel_write(spec, frame, &canvas->inner);
	canvas->spec = spec;
	canvas->frame = frame;
	canvas->view = packet_view(frame->bytes, PACKET_BYTES_MAX);
	/* The other fields say where the payload starts. */
	for (int is_payload = 0; is_payload <= 1; is_payload++)
		vec_for_each(each, spec)
			if ((each->operand.field == FIELD_RAW_IH) == is_payload)
				paint(canvas, &each->operand, each->value);
	status = choose_length(canvas, diag);
	if (!status)
		paint_lengths_and_checksums(canvas);
	free(canvas);
	return status;
}

static int verify(const struct packet_spec *spec, const struct packet_frame *frame,
		  struct diag *diag)
{
	const struct packet_view view = packet_view(frame->bytes, frame->length);
	const u128 *index = packet_get(spec, FIELD_META_IIF);
	const u128 *name = packet_get(spec, FIELD_META_IIFNAME);

	if (index && name && *index > UINT32_MAX && *index != *name)
		return contradiction(&(struct packet_setting){ operand_of(FIELD_META_IIF), *index },
				     name, diag);
	vec_for_each(each, spec) {
		u128 found;

		if (type_is_interface(fields[each->operand.field].type) ||
		    field_is_conntrack(each->operand.field))
			continue;
		if (field_is_random(each->operand.field))
			return diag_fail(diag, -EINVAL,
					 "a random number is no part of a packet" HELP
					 "leave it out, and one is drawn");
		if (!packet_read(&view, &each->operand, &found))
			return contradiction(each, NULL, diag);
		if (found != each->value)
			return contradiction(each, &found, diag);
	}
	return 0;
}

int packet_build(const struct packet_spec *spec, struct packet_frame *frame, struct diag *diag)
{
	if (spec->whole.length)
		*frame = spec->whole;
	else
		TRY(draw(spec, frame, diag));
	return verify(spec, frame, diag);
}
