#include <arpa/inet.h>

#include "tests/support/generate/generate.h"
#include "tests/support/harness/chance.h"

static const struct oracle_table oracle_tables[] = {
	{ NULL },
	{ "inet", "input" },
	{ "ip", "prerouting", 4 },
	{ "ip6", "input", 6 },
	{ "netdev", "ingress device \"lo\"", 0, true },
};

static const struct {
	enum oracle_notation notation;
	unsigned int value;
	const char *name;
} symbols[] = {
	{ AS_PROTOCOL, 1, "icmp" },   { AS_PROTOCOL, 6, "tcp" },     { AS_PROTOCOL, 17, "udp" },
	{ AS_PROTOCOL, 132, "sctp" }, { AS_PROTOCOL, 58, "icmpv6" }, { AS_PORT, 22, "ssh" },
	{ AS_PORT, 53, "domain" },    { AS_PORT, 443, "https" },
};

/* One rule in the making. Its fields agree with .version and .protocol, as nftables demands. */
struct draft {
	const struct policy_shape *shape;
	struct arena *arena;
	struct oracle_rule rule;
	struct text text;
	int version, protocol;
	bool protocol_named;
};

u128 generate_value(const struct oracle_field *field)
{
	const u128 top = low_bits(field->width_bits);
	u128 address = 0;

	if (one_in(16))
		return ((u128)random_u64() << 64 | random_u64()) & top;
	switch (field->notation) {
	case AS_ADDRESS:
		for (int quarter = 0; quarter < 4; quarter++)
			address = address << field->width_bits / 4 |
				  (ONE_OF(0, 0, 10, 0x800000c0, 0xffffffff) &
				   low_bits(field->width_bits / 4));
		return address;
	case AS_PROTOCOL:
		return ONE_OF(0, 1, 6, 6, 17, 17, 44, 47, 50, 51, 58, 59, 60, 132, 135, 255);
	case AS_PORT:
		return ONE_OF(0, 22, 53, 255, 256, 443, 1023, 1024, 0x0800, 32768, 65535);
	case AS_FLAGS:
		return ONE_OF(0, 0x01, 0x02, 0x04, 0x10, 0x12, 0x17, 0x29, 0xc2, 0xff);
	default:
		return ONE_OF(0, 1, 3, 8, 46, 128, 135, 255) & top;
	}
}

static void write_address(struct text *text, u128 value, unsigned int size)
{
	char written[INET6_ADDRSTRLEN];
	uint8_t bytes[16];

	for (unsigned int i = size; i--; value >>= 8)
		bytes[i] = value;
	text_add(text, inet_ntop(size == 4 ? AF_INET : AF_INET6, bytes, written, sizeof(written)));
}

static void write_value(struct text *text, const struct oracle_field *field, u128 value)
{
	if (field->notation == AS_ADDRESS)
		write_address(text, value, field->width_bits / 8);
	else
		text_printf(text, one_in(8) ? "0x%x" : "%u", (unsigned int)value);
}

static void write_symbol(struct text *text, const struct oracle_field *field, u128 value)
{
	for (size_t i = 0; i < ARRAY_SIZE(symbols); i++)
		if (symbols[i].notation == field->notation && symbols[i].value == value &&
		    one_in(2)) {
			text_add(text, symbols[i].name);
			return;
		}
	write_value(text, field, value);
}

static void write_flags(struct text *text, unsigned int flags, const char *between)
{
	static const char *const names[] = {
		"fin", "syn", "rst", "psh", "ack", "urg", "ecn", "cwr"
	};

	if (!flags)
		text_add(text, "0x0");
	for (unsigned int bit = 0; bit < 8; bit++)
		if (flags >> bit & 1)
			text_printf(text, "%s%s", names[bit], flags >> bit > 1 ? between : "");
}

/* A value, a prefix or a range. A @scattered one is narrow and anywhere, to keep a list long. */
static struct oracle_range draw_element(struct draft *draft, const struct oracle_field *field,
					bool scattered)
{
	const u128 top = low_bits(field->width_bits);
	const u128 one = (generate_value(field) ^ (scattered ? random_below(1 << 20) : 0)) & top;
	const u128 other = scattered ? (one ^ random_below(16)) : generate_value(field);

	if (field->notation == AS_ADDRESS && (draft->shape->plain || one_in(2))) {
		const unsigned int free_bits = random_below(scattered ? 6 : field->width_bits + 1);
		const u128 host = low_bits(free_bits);

		write_value(&draft->text, field, one & ~host);
		text_printf(&draft->text, "/%u", field->width_bits - free_bits);
		return (struct oracle_range){ one & ~host, one | host };
	}
	if (one == other || field->notation == AS_FLAGS || !one_in(3)) {
		write_symbol(&draft->text, field, one);
		return (struct oracle_range){ one, one };
	}
	write_value(&draft->text, field, MIN(one, other));
	text_add(&draft->text, "-");
	write_value(&draft->text, field, MAX(one, other));
	return (struct oracle_range){ MIN(one, other), MAX(one, other) };
}

static void draw_list(struct draft *draft, struct oracle_match *match)
{
	match->n_ranges = 1 + random_below(one_in(2) ? 3 : draft->shape->list_max);
	match->ranges = arena_new(draft->arena, struct oracle_range, match->n_ranges);
	CHECK(match->ranges);
	for (size_t i = 0; i < match->n_ranges; i++) {
		text_add(&draft->text, i ? ", " : "{ ");
		match->ranges[i] = draw_element(draft, match->field, i >= 3);
	}
	text_add(&draft->text, " }");

	/* nftables drops the braces around one element, and bare flags mean any of those bits. */
	if (match->field->notation == AS_FLAGS && match->n_ranges == 1 && !match->negated) {
		match->mask = match->ranges[0].lo;
		match->ranges[0] = (struct oracle_range){ 1, 0xff };
	}
}

/* "< N" is written as the negation of ">= N", which has a range even when N is 0. */
static void draw_comparison(struct draft *draft, struct oracle_match *match)
{
	const u128 value = generate_value(match->field);
	const bool upward = one_in(2);

	match->negated = one_in(2);
	match->ranges[0] = upward ? (struct oracle_range){ value, match->mask } :
				    (struct oracle_range){ 0, value };
	if (match->negated)
		text_add(&draft->text, upward ? "< " : "> ");
	else
		text_add(&draft->text, upward ? ">= " : "<= ");
	write_value(&draft->text, match->field, value);
}

static void draw_flags(struct draft *draft, struct oracle_match *match)
{
	const unsigned int mask = generate_value(match->field) ?: 0x12;
	const unsigned int value = generate_value(match->field) & mask;
	struct text *text = &draft->text;

	match->mask = mask;
	match->negated = one_in(3);
	match->ranges[0] = (struct oracle_range){ value, value };
	switch (random_below(4)) {
	case 0: /* any of these, or none */
		match->ranges[0] = (struct oracle_range){ 1, 0xff };
		text_add(text, match->negated ? "! " : "");
		write_flags(text, mask, ",");
		break;
	case 1:
		text_add(text, match->negated ? "!= " : "");
		write_flags(text, value, ",");
		text_add(text, " / ");
		write_flags(text, mask, ",");
		break;
	case 2:
		text_add(text, "& (");
		write_flags(text, mask, "|");
		text_add(text, match->negated ? ") != " : ") == ");
		write_flags(text, value, "|");
		break;
	default:
		match->mask = 0xff;
		text_add(text, match->negated ? "!= " : "== ");
		write_flags(text, value, " | ");
	}
}

static void draw_match(struct draft *draft, const struct oracle_field *field)
{
	struct oracle_match *match = &draft->rule.matches[draft->rule.n_matches++];
	const bool plain = draft->shape->plain, as_list = draft->shape->list_max && one_in(3);

	*match = (struct oracle_match){ .field = field,
					.mask = low_bits(field->width_bits),
					.n_ranges = 1 };
	match->ranges = arena_new(draft->arena, struct oracle_range, 1);
	CHECK(match->ranges);
	text_printf(&draft->text, "%s ", field->name);
	draft->protocol_named |= field->notation == AS_PROTOCOL;

	if (field->notation == AS_PROTOCOL && draft->protocol != ORACLE_NO_PROTOCOL) {
		match->ranges[0] = (struct oracle_range){ draft->protocol, draft->protocol };
		write_symbol(&draft->text, field, draft->protocol);
	} else if (field->notation == AS_FLAGS && !as_list) {
		draw_flags(draft, match);
	} else if (field->notation == AS_PORT && !plain && one_in(5)) {
		draw_comparison(draft, match);
	} else {
		match->negated = !plain && one_in(6);
		text_add(&draft->text, match->negated ? "!= " : "");
		if (as_list)
			draw_list(draft, match);
		else
			match->ranges[0] = draw_element(draft, field, false);
	}
	text_add(&draft->text, " ");
}

static void write_states(struct text *text, unsigned int states, const char *between)
{
	static const char *const names[] = { "invalid", "established", "related",
					     "new", [6] = "untracked" };

	for (unsigned int bit = 0; bit < ARRAY_SIZE(names); bit++)
		if (states >> bit & 1)
			text_printf(text, "%s%s", names[bit], states >> bit > 1 ? between : "");
}

/* Each form means "one of these bits", or its negation. */
static void draw_state_match(struct draft *draft)
{
	static const struct {
		const char *before, *between, *after;
		bool negated;
	} forms[] = {
		{ "", ",", "" },
		{ "{ ", ", ", " }" },
		{ "& (", " | ", ") != 0" },
		{ "! ", ",", "", true },
		{ "!= { ", ", ", " }", true },
		{ "& (", " | ", ") == 0", true },
	};
	const __auto_type form = &forms[random_below(ARRAY_SIZE(forms))];
	struct oracle_match *match = &draft->rule.matches[draft->rule.n_matches++];

	*match = (struct oracle_match){ &oracle_ct_state,
					ONE_OF(1, 2, 2, 4, 6, 6, 8, 8, 9, 10, 64, 72, 78),
					form->negated,
					arena_new(draft->arena, struct oracle_range, 1), 1 };
	CHECK(match->ranges);
	match->ranges[0] = (struct oracle_range){ 1, 0xff };
	if (one_in(5)) {
		match->field = &oracle_ct_confirmed;
		match->mask = 1;
		text_printf(&draft->text, "ct status %sconfirmed ", form->negated ? "! " : "");
		return;
	}
	text_printf(&draft->text, "ct state %s", form->before);
	write_states(&draft->text, match->mask, form->between);
	text_printf(&draft->text, "%s ", form->after);
}

static bool field_fits(const struct draft *draft, const struct oracle_field *field)
{
	if (draft->shape->fields && !strstr(draft->shape->fields, field->name))
		return false;
	if (field->version && field->version != draft->version)
		return false;
	if (field->notation == AS_PROTOCOL)
		return !draft->protocol_named;
	return field->layer != LAYER_TRANSPORT || field->protocol == draft->protocol;
}

static const struct oracle_field *draw_field(const struct draft *draft)
{
	for (int tries = 0; tries < 100; tries++) {
		const struct oracle_field *field = &oracle_fields[random_below(n_oracle_fields)];

		if (field_fits(draft, field))
			return field;
	}
	return NULL;
}

static void draw_rule(struct draft *draft)
{
	const struct policy_shape *shape = draft->shape;
	struct oracle_rule *rule = &draft->rule;
	/* A rule with few matches hides those after it, so in a long list it is rare. */
	const size_t fewest = one_in(shape->rules / 2 + 4) ? 0 : (shape->matches_max + 1) / 2;
	const size_t wanted = fewest + random_below(shape->matches_max - fewest + 1);
	size_t counter_at = SIZE_MAX;

	rule->decides = shape->plain || !one_in(8);
	rule->drops = one_in(2);
	if (!rule->decides || one_in(4))
		counter_at = !shape->plain && one_in(3) ? random_below(wanted + 1) : wanted;

	rule->counts_after = SIZE_MAX;
	for (size_t i = 0; i <= wanted; i++) {
		const struct oracle_field *field = i < wanted ? draw_field(draft) : NULL;

		if (i == counter_at) {
			rule->counts_after = rule->n_matches;
			text_add(&draft->text, "counter ");
		}
		if (shape->stateful && rule->n_matches + wanted - i < ORACLE_MATCHES_MAX &&
		    one_in(2 * wanted + 2))
			draw_state_match(draft);
		if (field)
			draw_match(draft, field);
	}
	rule->counts_after = MIN(rule->counts_after, rule->n_matches);
	if (rule->decides)
		text_add(&draft->text, rule->drops ? "drop" : "accept");
	if (one_in(10))
		text_add(&draft->text, " comment \"drop; # { accept\"");
}

void generate_policy(struct oracle_policy *policy, const struct policy_shape *shape)
{
	*policy = (struct oracle_policy){
		.table = &oracle_tables[random_below(ARRAY_SIZE(oracle_tables))],
		.drops = one_in(2),
		.is_stateful = shape->stateful,
	};
	for (size_t i = 0; i < shape->rules; i++) {
		struct draft draft = {
			.shape = shape,
			.arena = &policy->arena,
			.version = policy->table->version ?: (int)ONE_OF(4, 6),
			.protocol = ORACLE_NO_PROTOCOL,
		};

		if (!shape->fields)
			draft.protocol = oracle_fields[random_below(n_oracle_fields)].protocol;
		draw_rule(&draft);
		CHECK(!draft.text.failed);
		draft.rule.text = arena_strndup(&policy->arena, draft.text.at, draft.text.length);
		text_free(&draft.text);
		CHECK(draft.rule.text && !vec_push(&policy->arena, &policy->rules, draft.rule));
	}
}
