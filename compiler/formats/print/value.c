#include "compiler/formats/print/value.h"

#include "compiler/base/literal.h"
#include "compiler/base/range_list.h"
#include "compiler/formats/vocabulary.h"

static void print_interface(struct text *out, u128 value, bool open)
{
	char name[IFNAME_BYTES + 1];
	int length;

	ifname_of_value(value, name);
	length = (int)strlen(name);
	if (!open && length && name[length - 1] == '*')
		text_printf(out, "\"%.*s\\*\"", length - 1, name);
	else
		text_printf(out, "\"%s%s\"", name, open ? "*" : "");
}

/* Adjacent name patterns were merged into one range. This splits them again. */
static void print_interfaces(struct text *out, struct range range)
{
	for (;; text_add(out, ", ")) {
		unsigned int open_bits = 0;
		u128 last;

		while (open_bits < 120 && !(range.lo & low_bits(open_bits + 8)) &&
		       (range.lo | low_bits(open_bits + 8)) <= range.hi)
			open_bits += 8;
		last = range.lo | low_bits(open_bits);
		if (range.lo <= UINT32_MAX) {
			last = range.lo;
			text_add_number(out, range.lo);
		} else {
			print_interface(out, range.lo, open_bits > 0);
		}
		if (last == range.hi)
			return;
		range.lo = last + 1;
	}
}

static void print_numeric(struct text *out, enum value_type type, u128 value)
{
	if (type == TYPE_IPV4_ADDR)
		ipv4_print(out, value);
	else if (type == TYPE_IPV6_ADDR)
		ipv6_print(out, value);
	else if (type == TYPE_ETHER_ADDR)
		for (int shift = 40; shift >= 0; shift -= 8)
			text_printf(out, "%02x%s", (uint8_t)(value >> shift), shift ? ":" : "");
	else if (value >= UINT64_MAX)
		text_printf(out, "0x%llx%016llx", (unsigned long long)(value >> 64),
			    (unsigned long long)value);
	else if (type == TYPE_ETHER_TYPE)
		text_printf(out, "0x%04x", (unsigned int)value);
	else
		text_add_number(out, value);
}

void tcp_flags_print(struct text *out, uint8_t flags, const char *separator)
{
	if (!flags)
		text_add(out, "0x0");
	for (const struct symbol *flag = value_types[TYPE_TCP_FLAG].symbols; flags; flag++) {
		if (!(flags & flag->value))
			continue;
		flags &= ~flag->value;
		text_add(out, flag->name);
		text_add(out, flags ? separator : "");
	}
}

void value_print(struct text *out, enum value_type type, u128 value)
{
	/* The names of codes are right for only one ICMP type, and nft 1.0.6 has none for MPTCP.
	 * Counters are found by their rules' text, which has always had numbers for "mh type". */
	const bool as_number = type == TYPE_ICMP_CODE || type == TYPE_ICMPV6_CODE ||
			       type == TYPE_MPTCP_SUBTYPE || type == TYPE_MH_TYPE;
	const char *name =
		as_number ? NULL : symbol_name(value_types[type].symbols, (int64_t)value);

	if (type == TYPE_TCP_FLAG)
		tcp_flags_print(out, value, " | ");
	else if (name)
		text_add(out, name);
	else
		print_numeric(out, type, value);
}

void range_print_ends(struct text *out, enum value_type type, struct range range)
{
	print_numeric(out, type, range.lo);
	text_add(out, "-");
	print_numeric(out, type, range.hi);
}

void range_print(struct text *out, enum value_type type, struct range range)
{
	bool is_address = type == TYPE_IPV4_ADDR || type == TYPE_IPV6_ADDR;
	int length = is_address ? range_prefix_length(range, value_types[type].width_bits) : -1;

	if (type_is_interface(type)) {
		print_interfaces(out, range);
	} else if (range.lo == range.hi) {
		value_print(out, type, range.lo);
	} else if (length >= 0) {
		print_numeric(out, type, range.lo);
		text_add(out, "/");
		text_add_number(out, length);
	} else {
		range_print_ends(out, type, range);
	}
}

static void print_hex(struct text *out, u128 value)
{
	if (value > UINT64_MAX)
		print_numeric(out, TYPE_INTEGER, value);
	else
		text_printf(out, "0x%llx", (unsigned long long)value);
}

void range_print_hex(struct text *out, struct range range)
{
	print_hex(out, range.lo);
	if (range.lo == range.hi)
		return;
	text_add(out, "-");
	print_hex(out, range.hi);
}

/* Prints the name of a field that has parameters. */
static void print_completed(struct text *out, const struct operand *operand)
{
	const struct field *field = &fields[operand->field];
	const char *star = strchrnul(field->name, '*');
	const char *kind = symbol_name(field->base == BASE_TCP_OPTION ? tcp_option_symbols :
									sctp_chunk_symbols,
				       operand->selector);

	text_printf(out, "%s%s%.*s", field->header, *field->header == '@' ? "" : " ",
		    (int)(star - field->name), field->name);
	if (*star && kind)
		text_add(out, kind);
	else if (base_is_list(field->base))
		text_add_number(out, operand->selector);
	text_add(out, star + !!*star);
	if (field_is_raw(operand->field))
		text_printf(out, ",%u,%u", operand->raw_offset_bits, operand->raw_width_bits);
	if (operand->field == FIELD_SRH_SID)
		text_printf(out, "[%u]", 1 + operand->raw_offset_bits / field->width_bits);
	if (operand->modulus)
		text_printf(out, " mod %u", operand->modulus);
	if (operand->lowest)
		text_printf(out, " offset %u", operand->lowest);
}

void field_print(struct text *out, const struct operand *operand)
{
	const struct field *field = &fields[operand->field];

	if (field_has_parameters(operand->field)) {
		print_completed(out, operand);
		return;
	}
	if (operand->field >= FIELDS)
		text_printf(out, "%s ", tunnel_names[field_tunnel(operand->field)]);
	if (!type_is_interface(field->type)) {
		text_add(out, field->header);
		text_add(out, " ");
	}
	text_add(out, field->name);
}

void element_print_as(struct text *out, const struct set *set, const struct range *element,
		      enum spelling spelling)
{
	for (unsigned int i = 0; i < set->n_keys; i++) {
		/* Between dots, "syn | ack" would not hold together. */
		bool as_number = set->n_keys > 1 && set->key_types[i] == TYPE_TCP_FLAG;

		if (i)
			text_add(out, " . ");
		if (spelling == SPELLING_USUAL && set->by_typeof &&
		    field_is_raw(set->key_fields[i].field))
			range_print_hex(out, element[i]);
		else
			range_print(out, as_number ? TYPE_INTEGER : set->key_types[i], element[i]);
	}
}

void element_print(struct text *out, const struct set *set, const struct range *element)
{
	element_print_as(out, set, element, SPELLING_USUAL);
}

bool set_key_is_nameless(const struct set *set)
{
	for (unsigned int i = 0; i < set->n_keys; i++)
		if (set->key_types[i] == TYPE_INTEGER || set->key_types[i] == TYPE_BOOLEAN ||
		    set->key_types[i] == TYPE_MPTCP_SUBTYPE)
			return true;
	return false;
}

void set_key_print(struct text *out, const struct set *set)
{
	const bool nameless = set_key_is_nameless(set);

	text_add(out, nameless ? "typeof " : "type ");
	for (unsigned int i = 0; i < set->n_keys; i++) {
		text_add(out, i ? " . " : "");
		if (nameless)
			field_print(out, &set->key_fields[i]);
		else
			text_add(out, value_types[set->key_types[i]].name);
	}
}

void duration_print(struct text *out, uint64_t ms)
{
	for (const struct symbol *unit = time_unit_symbols; unit->name; ms %= unit++->value)
		if (ms >= (uint64_t)unit->value)
			text_printf(out, "%llu%s", (unsigned long long)(ms / unit->value),
				    unit->name);
}
