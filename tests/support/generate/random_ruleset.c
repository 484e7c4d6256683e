#include "tests/support/generate/random_ruleset.h"

#include "tests/support/generate/random_match.h"
#include "tests/support/harness/chance.h"

#define SERIAL "~" /* stands for the serial number in a name */
#define NAMED_COUNTERS 2

/* Chains jump only to later ones, and the base chains come first. */
struct drawing {
	struct ruleset *ruleset;
	struct ruleset body; /* the table's chains, which follow its declarations */
	bool netdev, as_commands;
	unsigned int table, chain, base_chains, chains;
	enum chain_length length;
	unsigned int names;
	uint32_t priorities; /* those in use: nftables leaves the order of equal ones open */
};

static struct text *new_line(struct ruleset *ruleset, bool optional)
{
	CHECK(ruleset->count < RULESET_LINES_MAX);
	ruleset->lines[ruleset->count] = (struct ruleset_line){ .optional = optional };
	return &ruleset->lines[ruleset->count++].text;
}

static void add_verdict(struct text *out, const struct drawing *drawing)
{
	static const char *const plain[] = { "accept", "drop",	   "accept",
					     "drop",   "continue", "return" };
	const unsigned int first = MAX(drawing->chain + 1, drawing->base_chains);

	if (first < drawing->chains && one_in(2))
		text_printf(out, "%s c%u_" SERIAL, one_in(3) ? "goto" : "jump",
			    first + (unsigned int)random_below(drawing->chains - first));
	else
		text_add(out, plain[random_below(ARRAY_SIZE(plain))]);
}

static void add_mapped_verdict(struct text *out, void *drawing)
{
	text_add(out, " : ");
	add_verdict(out, drawing);
}

static void add_named_set(struct text *out, struct drawing *drawing, const struct keys *keys,
			  bool is_map)
{
	struct text *set = new_line(drawing->ruleset, true);
	const bool merges = !is_map && keys->count == 1 && keys->interval && one_in(2);

	text_printf(out, "@s%u_" SERIAL, ++drawing->names);
	text_printf(set, "%s s%u_" SERIAL " { ", is_map ? "map" : "set", drawing->names);
	keys_print_type(set, keys);
	text_printf(set, "%s; %s%s", is_map ? " : verdict" : "",
		    keys->interval ? "flags interval; " : "", merges ? "auto-merge; " : "");
	if (!one_in(12)) {
		text_add(set, "elements = ");
		if (merges)
			keys_print_overlapping(set, keys);
		else
			keys_print_elements(set, keys, is_map ? add_mapped_verdict : NULL, drawing);
		text_add(set, "; ");
	}
	text_add(set, "}");
}

static void add_lookup(struct text *out, struct drawing *drawing, unsigned int layers, bool is_map)
{
	const struct keys keys = random_keys(layers);
	struct text *variable;

	keys_print(out, &keys);
	text_add(out, is_map ? " vmap " : " ");
	if (!is_map)
		random_negation(out, layers);
	if (one_in(2) || ((layers & NO_EQUALITY) && !is_map && keys.count == 1)) {
		add_named_set(out, drawing, &keys, is_map);
	} else if (!is_map && keys.count == 1 && !drawing->as_commands && one_in(2)) {
		variable = new_line(drawing->ruleset, true);
		text_printf(out, "$v%u", ++drawing->names);
		text_printf(variable, "define v%u = ", drawing->names);
		keys_print_overlapping(variable, &keys);
	} else {
		keys_print_elements(out, &keys, is_map ? add_mapped_verdict : NULL, drawing);
	}
}

/* So slow that only the burst matters. */
static void add_limit(struct text *out)
{
	const unsigned int burst = 1 + random_below(20);

	text_printf(out, "limit rate %s", one_in(2) ? "over " : "");
	if (one_in(3))
		text_printf(out, "1 bytes/day burst %u bytes", burst * 97);
	else if (one_in(4))
		text_add(out, "1/day");
	else
		text_printf(out, "1/day burst %u packets", burst);
}

static void add_meter(struct text *out, struct drawing *drawing, bool ipv6)
{
	const unsigned int name = ++drawing->names;

	if (one_in(3)) {
		text_printf(out, "meter m%u_" SERIAL " size 4096", name);
	} else {
		text_printf(new_line(drawing->ruleset, true),
			    "set m%u_" SERIAL " { type %s; size 4096; flags dynamic; }", name,
			    ipv6 ? "ipv6_addr" : "ipv4_addr");
		text_printf(out, "%s @m%u_" SERIAL, one_in(2) ? "add" : "update", name);
	}
	text_printf(out, " { %s saddr ", ipv6 ? "ip6" : "ip");
	add_limit(out);
	text_add(out, " }");
}

/* A statement after which the rule goes on. */
static void add_action(struct text *out, struct drawing *drawing, unsigned int layers)
{
	const bool has_ip = layers & (ON_IPV4 | ON_IPV6), ipv6 = layers & ON_IPV6;

	if (has_ip && one_in(5))
		add_meter(out, drawing, ipv6);
	else if (has_ip && one_in(3))
		text_printf(out, "%s dscp set %u", ipv6 ? "ip6" : "ip",
			    (unsigned int)trait_pick(TRAIT_DSCP));
	else if (one_in(2))
		add_limit(out);
	else if (one_in(4))
		text_add(out, "log prefix \"seen \" group 1"); /* a group spares the kernel's log */
	else
		text_printf(out, "counter name n%u_%u_" SERIAL, drawing->table,
			    (unsigned int)random_below(NAMED_COUNTERS));
}

static void add_ending(struct text *out, struct drawing *drawing, unsigned int layers)
{
	if (one_in(6))
		add_lookup(out, drawing, layers, true);
	else if (drawing->netdev && one_in(12))
		text_add(out, "fwd to " WIRE_SIDE);
	else if (one_in(5))
		text_add(out, "continue");
	else
		add_verdict(out, drawing);
}

/* A plain rule has its statements after its matches, and no negation. */
static void add_terms(struct text *out, struct drawing *drawing, unsigned int layers)
{
	const bool plain = one_in(2), counts = !one_in(4);
	const int terms = ONE_OF(1, 1, 1, 2, 2, 2, 3, 4);
	const int counter_at = !plain && one_in(2) ? (int)random_below(terms) : terms;

	layers |= plain ? NO_NEGATION : 0;
	for (int i = 0; i < terms; i++) {
		text_add(out, counts && i == counter_at ? "counter " : "");
		if (i && (!plain || i == terms - 1) && one_in(3))
			add_action(out, drawing, layers);
		else if (one_in(3))
			add_lookup(out, drawing, layers, false);
		else
			random_match(out, layers);
		text_add(out, " ");
		layers |= plain ? 0 : NO_EQUALITY;
		/* "vlan" implies a single value of "ether type". */
		if (!plain || strstr(out->at, "ether "))
			layers &= ~ON_NETDEV;
	}
	text_add(out, counts && counter_at == terms ? "counter " : "");
	if (!counts || !one_in(4))
		add_ending(out, drawing, layers);
	if (counts)
		text_printf(out, " comment \"r%u\"", ++drawing->names);
}

/* nft tests the family that an extension header implies before all else in the rule. */
static void add_rule(struct text *out, struct drawing *drawing)
{
	AUTO_TEXT struct text terms = { 0 };

	text_add(&terms, " ");
	add_terms(&terms, drawing, random_layers(drawing->netdev));
	if (strstr(terms.at, " exthdr ") || strstr(terms.at, "frag "))
		text_add(out, "meta protocol ip6 ");
	text_add(out, terms.at);
}

static void add_hook(struct text *out, struct drawing *drawing)
{
	const enum wire_hook last = drawing->netdev ? WIRE_INGRESS : drawing->ruleset->hook;
	const enum wire_hook hook = last == WIRE_INPUT && one_in(3) ? WIRE_PREROUTING : last;
	int rank;

	do
		rank = random_below(32);
	while (drawing->priorities & 1u << rank);
	drawing->priorities |= 1u << rank;
	text_printf(out, "type filter hook %s ", wire_hooks[hook]);
	if (drawing->netdev && !one_in(4))
		text_printf(out, "devices = { %s, %s }", wire_inlets[0], wire_inlets[1]);
	else if (hook == WIRE_INGRESS)
		text_printf(out, "device %s", wire_inlets[random_below(WIRE_INLETS)]);
	text_printf(out, " priority %d; policy %s;", (rank - 16) * 30,
		    one_in(4) ? "drop" : "accept");
}

/* The rules go into the chain's block, or into commands after the table's. */
static void add_table(struct drawing *drawing)
{
	const bool as_commands = drawing->as_commands;
	struct ruleset *ruleset = drawing->ruleset, *body = &drawing->body;
	char table[32];

	snprintf(table, sizeof(table), "%s t%u_" SERIAL, drawing->netdev ? "netdev" : "inet",
		 drawing->table);
	text_printf(new_line(ruleset, false), "table %s {", table);
	for (int i = 0; i < NAMED_COUNTERS; i++)
		text_printf(new_line(ruleset, true), "counter n%u_%d_" SERIAL " { }",
			    drawing->table, i);
	body->count = 0;
	for (drawing->chain = drawing->chains; drawing->chain--;) {
		struct text *head = new_line(as_commands ? ruleset : body, false);

		text_printf(head, "chain c%u_" SERIAL " { ", drawing->chain);
		if (drawing->chain < drawing->base_chains)
			add_hook(head, drawing);
		text_add(head, as_commands ? " }" : "");
		for (int rules = 1 + random_below(drawing->length); rules; rules--) {
			struct text *rule = new_line(body, true);

			if (as_commands)
				text_printf(rule, "%s rule %s c%u_" SERIAL " ",
					    one_in(5) ? "insert" : "add", table, drawing->chain);
			add_rule(rule, drawing);
		}
		if (!as_commands)
			text_add(new_line(body, false), "}");
	}
	text_add(new_line(as_commands ? ruleset : body, false), "}");
	CHECK(ruleset->count + body->count <= RULESET_LINES_MAX);
	memcpy(ruleset->lines + ruleset->count, body->lines, body->count * sizeof(*body->lines));
	ruleset->count += body->count;
}

void ruleset_draw(struct ruleset *ruleset, enum chain_length length)
{
	struct drawing drawing = { .ruleset = ruleset, .length = length };

	ruleset->count = ruleset->most_bases = 0;
	for (int tables = ONE_OF(1, 1, 2, 3); tables; tables--) {
		drawing.netdev =
			ruleset->hook == WIRE_INGRESS ? !one_in(3) : tables > 1 && one_in(2);
		drawing.as_commands = one_in(4);
		drawing.base_chains = ONE_OF(1, 1, 2);
		drawing.chains = drawing.base_chains + random_below(5);
		drawing.table = tables;
		ruleset->most_bases = MAX(ruleset->most_bases, drawing.base_chains);
		add_table(&drawing);
	}
}

size_t ruleset_name_bases(const struct ruleset *ruleset, unsigned int serial,
			  const char *const **names)
{
	static char text[2][32];
	static const char *const list[] = { text[0], text[1] };

	for (unsigned int i = 0; i < ARRAY_SIZE(text); i++)
		snprintf(text[i], sizeof(text[i]), "c%u_%u", i, serial);
	*names = list;
	return ruleset->most_bases;
}

void ruleset_free(struct ruleset *ruleset)
{
	while (ruleset->count)
		text_free(&ruleset->lines[--ruleset->count].text);
}

void ruleset_print(const struct ruleset *ruleset, unsigned int serial, struct text *out)
{
	for (size_t i = 0; i < ruleset->count; i++) {
		const struct ruleset_line *line = &ruleset->lines[i];

		for (const char *at = line->text.at; !line->left_out && *at; at++) {
			if (*at == *SERIAL)
				text_add_number(out, serial);
			else
				text_add_bytes(out, at, 1);
		}
		text_add(out, "\n");
	}
}
