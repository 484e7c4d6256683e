/* Prints a packet's description. */
#include "compiler/formats/print/value.h"
#include "compiler/packet/wire.h"

void setting_print(struct text *out, const struct packet_setting *setting)
{
	const enum value_type type = fields[setting->operand.field].type;

	if (setting->operand.field == FIELD_CT_CONFIRMED) {
		text_add(out, setting->value ? "ct status confirmed" : "ct status ! confirmed");
		return;
	}
	field_print(out, &setting->operand);
	text_add(out, " ");
	if (type == TYPE_TCP_FLAG)
		tcp_flags_print(out, setting->value, ",");
	else if (field_is_raw(setting->operand.field) && setting->value < UINT64_MAX)
		text_printf(out, "0x%llx", (unsigned long long)setting->value);
	else
		range_print(out, type, (struct range){ setting->value, setting->value });
}

static bool shows_addresses(const struct packet_view *view)
{
	u128 address;

	return view_field(view, FIELD_IP_DADDR, &address) ||
	       view_field(view, FIELD_IP6_DADDR, &address);
}

static bool shows_ports(const struct packet_view *view)
{
	u128 port;

	return has_ports(view->l4proto) && view_field(view, FIELD_TH_DPORT, &port);
}

static void print_endpoint(struct text *out, const struct packet_view *view, enum field_id address,
			   enum field_id port)
{
	const bool bracketed = view->family == FAMILY_IPV6 && shows_ports(view);
	u128 value = 0;

	view_field(view, address, &value);
	text_add(out, bracketed ? "[" : "");
	value_print(out, fields[address].type, value);
	text_add(out, bracketed ? "]" : "");
	if (shows_ports(view) && view_field(view, port, &value))
		text_printf(out, ":%u", (unsigned int)value);
}

void packet_print_summary(const uint8_t *bytes, size_t length, struct text *out)
{
	const struct packet_view view = packet_view(bytes, length);
	const bool ipv4 = view.family == FAMILY_IPV4;

	if (view.ethertype < 0) {
		text_add(out, "ether type ");
		value_print(out, TYPE_ETHER_TYPE,
			    length < ETH_HLEN ? 0 : bytes[12] << 8 | bytes[13]);
		return;
	}
	if (!shows_addresses(&view)) {
		text_add(out, view.ethertype == ETH_P_ARP ? "" : "meta protocol ");
		value_print(out, TYPE_ETHER_TYPE, view.ethertype);
		return;
	}
	/* Print protocol 0 as a number, since its name is "ip". */
	if (view.l4proto < 0)
		text_add(out, "ip6");
	else
		value_print(out, view.l4proto ? TYPE_INET_PROTO : TYPE_INTEGER, view.l4proto);
	text_add(out, " ");
	print_endpoint(out, &view, ipv4 ? FIELD_IP_SADDR : FIELD_IP6_SADDR, FIELD_TH_SPORT);
	text_add(out, " > ");
	print_endpoint(out, &view, ipv4 ? FIELD_IP_DADDR : FIELD_IP6_DADDR, FIELD_TH_DPORT);
}

static bool is_in_summary(const struct packet_view *view, enum field_id field)
{
	if (fields[field].type == TYPE_INET_SERVICE && !field_tunnel(field))
		return shows_ports(view);
	switch (field) {
	case FIELD_IP_SADDR:
	case FIELD_IP_DADDR:
	case FIELD_IP6_SADDR:
	case FIELD_IP6_DADDR:
	case FIELD_IP_PROTOCOL:
	case FIELD_META_L4PROTO:
		return shows_addresses(view);
	default:
		return field == FIELD_META_PROTOCOL || field == FIELD_META_NFPROTO;
	}
}

static void print_settings_of(const struct packet_spec *spec, enum field_id field, struct text *out)
{
	vec_for_each(each, spec) {
		if (each->operand.field != field)
			continue;
		text_add(out, " ");
		setting_print(out, each);
	}
}

static bool states_inner_tag(const struct packet_spec *spec)
{
	vec_for_each(each, spec)
		if (each->operand.field >= FIELD_INNER_VLAN_PCP &&
		    each->operand.field <= FIELD_INNER_VLAN_TYPE)
			return true;
	return false;
}

static void print_fields(const struct packet_spec *spec, const struct packet_frame *frame,
			 struct text *out)
{
	const struct packet_view view = packet_view(frame->bytes, frame->length);

	packet_print_summary(frame->bytes, frame->length, out);
	for (enum field_id field = 0; field < FIELDS_WITH_INNER; field++) {
		if (field == FIELD_VLAN_TYPE && !packet_get(spec, field) && states_inner_tag(spec))
			text_add(out, " vlan type 8021q");
		if (!is_in_summary(&view, field))
			print_settings_of(spec, field, out);
	}
}

static void print_bytes(const struct packet_spec *spec, const struct packet_frame *frame,
			struct text *out)
{
	text_add(out, "frame ");
	for (size_t i = 0; i < frame->length; i++)
		text_printf(out, "%02x", frame->bytes[i]);
	for (enum field_id field = FIELD_META_IIF; field <= FIELD_CT_CONFIRMED; field++)
		print_settings_of(spec, field, out);
}

struct trial {
	struct packet_frame wanted, got;
	struct packet_spec spec;
	struct diag diag;
};

static bool reads_back(struct trial *trial, const char *text)
{
	return !packet_parse(&trial->spec, text, &trial->diag) &&
	       !packet_build(&trial->spec, &trial->got, &trial->diag) &&
	       trial->got.length == trial->wanted.length &&
	       !memcmp(trial->got.bytes, trial->wanted.bytes, trial->got.length);
}

/* Raw payload can turn one header into another that no field describes. Such a frame prints as
 * hex. */
int packet_print(const struct packet_spec *spec, struct text *out, struct diag *diag)
{
	AUTO_FREE struct trial *trial = calloc(1, sizeof(*trial));
	AUTO_TEXT struct text words = { 0 };

	if (!trial)
		return diag_no_memory(diag);
	TRY(packet_build(spec, &trial->wanted, diag));
	print_fields(spec, &trial->wanted, &words);
	if (!words.failed && reads_back(trial, words.at))
		text_add(out, words.at);
	else
		print_bytes(spec, &trial->wanted, out);
	return words.failed || out->failed ? diag_no_memory(diag) : 0;
}
