/* A builder prints its values as a bare list of nftables rules, so that one reader defines what
 * every rule means. Rule N is line N, and the sets follow the rules. */
#include <ctype.h>
#include <sys/socket.h>

#include "compiler/formats/print/value.h"
#include "compiler/formats/vocabulary.h"
#include "loader/api/handles.h"

#define INVALID_FAMILY (-1)
#define LOG_PREFIX_MAX_BYTES 127

struct xdpcls_builder {
	struct text rules, declarations;
};

static void bytes_from_number(uint8_t bytes[16], u128 number)
{
	for (size_t i = 16; i--; number >>= 8)
		bytes[i] = (uint8_t)number;
}

static u128 number_from_bytes(const uint8_t *bytes, size_t count)
{
	u128 number = 0;

	for (size_t i = 0; i < count; i++)
		number = number << 8 | bytes[i];
	return number;
}

static struct xdpcls_range range_export(int family, struct range range)
{
	struct xdpcls_range made = { .family = family };

	bytes_from_number(made.first, range.lo);
	bytes_from_number(made.last, range.hi);
	return made;
}

static unsigned int address_bytes(int family)
{
	return family == AF_INET ? 4 : family == AF_INET6 ? 16 : 0;
}

struct xdpcls_range xdpcls_numbers(uint64_t first, uint64_t last)
{
	return range_export(0, (struct range){ first, last });
}

struct xdpcls_range xdpcls_addresses(int family, const void *first, const void *last)
{
	const unsigned int count = first && last ? address_bytes(family) : 0;

	return range_export(
		count ? family : INVALID_FAMILY,
		(struct range){ number_from_bytes(first, count), number_from_bytes(last, count) });
}

struct xdpcls_range xdpcls_prefix(int family, const void *address, unsigned int length)
{
	const unsigned int count = address_bytes(family);

	if (!count || !address || length > count * 8)
		return (struct xdpcls_range){ .family = INVALID_FAMILY };
	return range_export(family,
			    range_of_prefix(number_from_bytes(address, count), length, count * 8));
}

static int null_refuse(const char *what, struct diag *diag)
{
	return diag_fail(diag, -EINVAL, "%s cannot be NULL", what);
}

static int field_family(const struct field *field)
{
	return field->type == TYPE_IPV4_ADDR ? AF_INET :
	       field->type == TYPE_IPV6_ADDR ? AF_INET6 :
					       0;
}

static bool field_is_called(const struct field *field, const char *name)
{
	const size_t length = strlen(field->header);

	return !strncmp(name, field->header, length) && name[length] == ' ' &&
	       !strcmp(name + length + 1, field->name);
}

static int field_find(const struct field **found, const char *name, struct diag *diag)
{
	for (enum field_id id = 0; name && id < FIELDS; id++) {
		*found = &fields[id];
		if (!field_has_parameters(id) && id != FIELD_CT_CONFIRMED && !field_tunnel(id) &&
		    !type_is_interface(fields[id].type) && field_is_called(*found, name))
			return 0;
	}
	return diag_fail(diag, -EINVAL,
			 "'%s' is no field that holds a number or an address" HELP
			 "name it as rules do, such as \"ip saddr\" or \"tcp dport\"",
			 name ?: "");
}

static int range_import(struct range *range, const struct xdpcls_range *given,
			const struct field *field, struct diag *diag)
{
	const int family = field_family(field);

	*range = (struct range){ number_from_bytes(given->first, 16),
				 number_from_bytes(given->last, 16) };
	if (given->family == INVALID_FAMILY)
		return diag_fail(
			diag, -EINVAL,
			"an address for '%s %s' is NULL, or has a wrong family or prefix length" HELP
			"use AF_INET with up to 32 bits, or AF_INET6 with up to 128",
			field->header, field->name);
	if (given->family != family)
		return diag_fail(diag, -EINVAL,
				 "'%s %s' holds another kind of value" HELP "give it %s",
				 field->header, field->name,
				 !family	   ? "xdpcls_numbers()" :
				 family == AF_INET ? "AF_INET addresses" :
						     "AF_INET6 addresses");
	if (range->lo > range->hi || range->hi > low_bits(field->width_bits))
		return diag_fail(diag, -ERANGE,
				 "a range of '%s %s' runs backwards or is too large" HELP
				 "put the lower end first, and keep to %u bits",
				 field->header, field->name, field->width_bits);
	return 0;
}

static int ranges_write(struct text *out, const struct field *field,
			const struct xdpcls_range *ranges, size_t count, struct diag *diag)
{
	if (!ranges)
		return null_refuse(".ranges", diag);
	text_add(out, "{ ");
	for (size_t i = 0; i < count; i++) {
		struct range range;

		TRY(range_import(&range, &ranges[i], field, diag));
		text_add(out, i ? ", " : "");
		range_print(out, field->type, range);
	}
	text_add(out, " }");
	return 0;
}

static int set_name_check(const char *name, struct diag *diag)
{
	bool valid = name && isalpha((unsigned char)*name);

	for (const char *at = name; valid && *at; at++)
		valid = isascii(*at) && (isalnum((unsigned char)*at) || *at == '_' || *at == '-');
	return valid ? 0 :
		       diag_fail(diag, -EINVAL,
				 "'%s' cannot name a set" HELP
				 "use a letter, then letters, digits, '_' and '-'",
				 name ?: "");
}

/* The syntax has no escapes, so refuse any character that would end the string or be expanded. */
static int string_write(struct text *out, const char *keyword, const char *string,
			size_t most_bytes, const char *forbidden, struct diag *diag)
{
	if (!string)
		return 0;
	if (strlen(string) > most_bytes)
		return diag_fail(diag, -E2BIG, "a %s has at most %zu bytes" HELP "shorten it",
				 keyword, most_bytes);
	for (const char *at = string; *at; at++)
		if ((unsigned char)*at < ' ' || strchr(forbidden, *at))
			return diag_fail(diag, -EINVAL,
					 "a %s cannot hold the byte 0x%02x" HELP
					 "leave out control characters and %s",
					 keyword, *at, forbidden);
	text_printf(out, "%s \"%s\" ", keyword, string);
	return 0;
}

static int mask_write(struct text *out, const struct field *field, uint64_t mask, struct diag *diag)
{
	if (mask && (field_family(field) || mask > low_bits(field->width_bits)))
		return diag_fail(diag, -EINVAL,
				 "the mask does not fit '%s %s'" HELP
				 "keep to the field's %u bits, and use prefixes for addresses",
				 field->header, field->name, field->width_bits);
	/* Without a mask, a list of one value would mean "any of these flags". */
	if (!mask && field->type == TYPE_TCP_FLAG)
		mask = UINT8_MAX;
	if (mask) {
		text_add(out, "& ");
		value_print(out, field->type == TYPE_ETHER_ADDR ? field->type : TYPE_INTEGER, mask);
		text_add(out, " ");
	}
	return 0;
}

static int match_write(struct text *out, const void *given, struct diag *diag)
{
	struct xdpcls_match match = { 0 };
	const struct field *field;

	TRY(sized_read(&match, offsetof(struct xdpcls_match, reserved), given, diag));
	TRY(field_find(&field, match.field, diag));
	if (!match.set == !match.n_ranges)
		return diag_fail(diag, -EINVAL,
				 "the match on '%s' has no values, or two kinds" HELP
				 "give either ranges or a set",
				 match.field);
	text_printf(out, "%s ", match.field);
	TRY(mask_write(out, field, match.mask, diag));
	text_add(out, match.negated ? "!= " : "== ");
	if (!match.set)
		return ranges_write(out, field, match.ranges, match.n_ranges, diag);
	TRY(set_name_check(match.set, diag));
	text_printf(out, "@%s", match.set);
	return 0;
}

static int rule_write(struct text *out, const struct xdpcls_rule_spec *rule, struct diag *diag)
{
	if ((unsigned int)rule->verdict > XDPCLS_ACCEPT)
		return diag_fail(diag, -EINVAL, ".verdict takes drop, accept or 0");
	if (rule->n_matches && !rule->matches)
		return null_refuse(".matches", diag);
	for (size_t i = 0; i < rule->n_matches; i++) {
		/* The caller's matches may be older or newer, and so of another size. */
		TRY(match_write(out, (const char *)rule->matches + i * rule->matches->size, diag));
		text_add(out, " ");
	}
	if (rule->over_rate)
		text_printf(out, "limit rate over %llu/second ",
			    (unsigned long long)rule->over_rate);
	TRY(string_write(out, "log prefix", rule->log_prefix, LOG_PREFIX_MAX_BYTES, "\"$", diag));
	text_printf(out, "%s ", rule->verdict ? xdpcls_verdict_name(rule->verdict) : "counter");
	return string_write(out, "comment", rule->comment, COMMENT_MAX_BYTES, "\"", diag);
}

static int set_write(struct text *out, const struct xdpcls_set_spec *set, struct diag *diag)
{
	const struct field *field;

	TRY(set_name_check(set->name, diag));
	TRY(field_find(&field, set->field, diag));
	text_printf(out, "set %s { typeof %s; flags %s; ", set->name, set->field,
		    set->live ? "timeout" : "interval; auto-merge");
	if (set->most_elements)
		text_printf(out, "size %u; ", set->most_elements);
	if (set->n_ranges) {
		text_add(out, "elements = ");
		TRY(ranges_write(out, field, set->ranges, set->n_ranges, diag));
	}
	for (size_t i = 0; set->live && i < set->n_ranges; i++)
		if (memcmp(set->ranges[i].first, set->ranges[i].last, sizeof(set->ranges->last)) !=
		    0)
			return diag_fail(diag, -EINVAL,
					 "live set '%s' holds single values, not ranges" HELP
					 "give each value by itself, or leave .live false",
					 set->name);
	text_add(out, " }");
	return 0;
}

/* Adds all of @line or nothing. */
static int line_commit(struct text *lines, struct text *line, struct diag *diag)
{
	text_add(line, "\n");
	if (line->failed)
		return diag_no_memory(diag);
	text_add_bytes(lines, line->at, line->length);
	if (!lines->failed)
		return 0;
	lines->failed = false;
	return diag_no_memory(diag);
}

int xdpcls_builder_new(struct xdpcls_builder **builder, enum xdpcls_verdict otherwise,
		       struct xdpcls_diag *diag)
{
	if (otherwise != XDPCLS_DROP && otherwise != XDPCLS_ACCEPT)
		return diag_fail(&diag->inner, -EINVAL, "a policy's verdict is drop or accept");
	*builder = calloc(1, sizeof(**builder));
	if (!*builder)
		return diag_no_memory(&diag->inner);
	text_printf(&(*builder)->declarations, "policy %s\n", xdpcls_verdict_name(otherwise));
	if (!(*builder)->declarations.failed)
		return 0;
	xdpcls_builder_free(TAKE_PTR(*builder));
	return diag_no_memory(&diag->inner);
}

void xdpcls_builder_free(struct xdpcls_builder *builder)
{
	if (!builder)
		return;
	text_free(&builder->rules);
	text_free(&builder->declarations);
	free(builder);
}

int xdpcls_builder_add_rule(struct xdpcls_builder *builder, const struct xdpcls_rule_spec *rule,
			    struct xdpcls_diag *diag)
{
	struct xdpcls_rule_spec ours = { 0 };
	AUTO_TEXT struct text line = { 0 };

	if (!rule)
		return null_refuse("a rule", &diag->inner);
	TRY(sized_read(&ours, offsetof(struct xdpcls_rule_spec, reserved), rule, &diag->inner));
	TRY(rule_write(&line, &ours, &diag->inner));
	return line_commit(&builder->rules, &line, &diag->inner);
}

int xdpcls_builder_add_set(struct xdpcls_builder *builder, const struct xdpcls_set_spec *set,
			   struct xdpcls_diag *diag)
{
	struct xdpcls_set_spec ours = { 0 };
	AUTO_TEXT struct text line = { 0 };

	if (!set)
		return null_refuse("a set", &diag->inner);
	TRY(sized_read(&ours, offsetof(struct xdpcls_set_spec, reserved), set, &diag->inner));
	TRY(set_write(&line, &ours, &diag->inner));
	return line_commit(&builder->declarations, &line, &diag->inner);
}

int xdpcls_builder_compile(const struct xdpcls_builder *builder, struct xdpcls_image **image,
			   const struct xdpcls_compile_opts *opts, struct xdpcls_diag *diag)
{
	struct xdpcls_compile_opts ours = { 0 };
	AUTO_TEXT struct text whole = { 0 };

	TRY(sized_read(&ours, sizeof(ours), opts, &diag->inner));
	ours.size = sizeof(ours);
	ours.format = ours.format ?: "nft";
	text_add(&whole, builder->rules.at ?: "");
	text_add(&whole, builder->declarations.at);
	if (whole.failed)
		return diag_no_memory(&diag->inner);
	return xdpcls_compile_bytes(image, "built", whole.at, whole.length, &ours, diag);
}
