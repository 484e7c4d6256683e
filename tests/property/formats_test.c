/* Random rules through the reader, the printer and nft; addresses against the C library. */
#include <arpa/inet.h>
#include <signal.h>

#include "compiler/base/literal.h"
#include "compiler/formats/print/value.h"
#include "compiler/formats/vocabulary.h"
#include "tests/support/fixtures/reading.h"
#include "tests/support/harness/quick.h"

#define NFT_CHECK "unshare --map-root-user --net nft -c -f -"

#define ONE_TEXT_OF(...)                                \
	({                                              \
		const char *texts[] = { __VA_ARGS__ };  \
		texts[random_below(ARRAY_SIZE(texts))]; \
	})

static u128 random_value(unsigned int width_bits)
{
	u128 value = 0;

	if (one_in(2))
		return ONE_OF(0, 1, 2, 6, 10, 17, 58) & low_bits(width_bits);
	if (one_in(6))
		return low_bits(width_bits);
	for (int group = 0; group < 8; group++)
		value = value << 16 | (one_in(2) ? 0 : (uint16_t)random_u64() >> random_below(16));
	return value & low_bits(width_bits);
}

static void add_element(struct text *out, const struct field *field)
{
	u128 a = random_value(field->width_bits), b = random_value(field->width_bits);

	if (one_in(3)) {
		range_print_ends(out, field->type, (struct range){ MIN(a, b), MAX(a, b) });
		return;
	}
	value_print(out, field->type, a);
	if (field->width_bits >= 32 && one_in(2))
		text_printf(out, "/%d", (int)random_below(field->width_bits + 1));
}

static void add_list(struct text *out, const struct field *field)
{
	text_add(out, "{ ");
	do {
		add_element(out, field);
		text_add(out, ", ");
	} while (!one_in(3));
	text_add(out, "}");
}

/* Any that takes numbers or addresses, and that nft 1.0.6 allows anywhere in a rule for IP. */
static const struct field *random_field(void)
{
	for (;;) {
		const enum field_id id = random_below(one_in(2) ? FIELD_IP_VERSION : FIELD_RAW_LL);
		const struct field *field = &fields[id];

		/* nft 1.0.6 lacks the first two, and aborts at a next header of AH or IPComp. */
		if (id == FIELD_ICMPV6_TADDR || id == FIELD_ICMPV6_DADDR ||
		    id == FIELD_AH_NEXTHDR || id == FIELD_COMP_NEXTHDR)
			continue;
		if (field->type != TYPE_BOOLEAN && id != FIELD_CT_CONFIRMED &&
		    !type_is_interface(field->type) && field->families & FAMILIES_IP &&
		    strcmp(field->header, "vlan") != 0 &&
		    (id < FIELD_GRE_FLAGS || id > FIELD_GENEVE_VNI))
			return field;
	}
}

static void add_match(struct text *out)
{
	const struct field *field = one_in(8) ? &fields[FIELD_TCP_FLAGS] : random_field();

	text_printf(out, "%s %s ", field->header, field->name);
	if (field->type == TYPE_TCP_FLAG && one_in(2))
		text_printf(out, "& %d ", (int)random_value(8));
	if (one_in(5)) {
		text_add(out, ONE_TEXT_OF("< ", "<= ", "> ", ">= "));
		value_print(out, field->type, random_value(field->width_bits));
	} else {
		text_add(out, ONE_TEXT_OF("", "", "== ", "!= "));
		if (field->type == TYPE_INET_SERVICE && one_in(4))
			text_add(out, "@ports");
		else if (one_in(3))
			add_list(out, field);
		else
			add_element(out, field);
	}
	text_add(out, one_in(8) ? " counter " : " ");
}

/* Some of these have conflicts. */
static void random_ruleset(struct text *out)
{
	text_printf(
		out,
		"table %s t%u {\nset ports { type inet_service; flags interval; auto-merge; elements = ",
		ONE_TEXT_OF("inet", "inet", "ip", "ip6"), (unsigned int)random_u64());
	add_list(out, &fields[FIELD_TH_DPORT]);
	text_printf(out, "; }\nchain c { type filter hook input priority %d; policy %s;\n",
		    (int)random_below(9) - 4, ONE_TEXT_OF("accept", "drop"));
	do {
		do
			add_match(out);
		while (one_in(2));
		text_add(out, ONE_TEXT_OF("accept\n", "drop\n", "\n", "drop comment \"a; b\"\n"));
	} while (one_in(2));
	text_add(out, "}\n}\n");
}

static const struct reading *random_reading(void)
{
	for (;;) {
		AUTO_TEXT struct text text = { 0 };
		const struct reading *reading;

		random_ruleset(&text);
		reading = reading_of_bytes(text.at, text.length, NULL);
		if (reading->status == 0)
			return reading;
		if (!strstr(reading->diag.text, "conflicting") &&
		    !strstr(reading->diag.text, "nfproto"))
			FAIL("%s\nis refused: %s", text.at, reading->diag.text);
	}
}

static bool same_term(const struct policy *a, const struct policy *b, size_t index)
{
	const struct term *x = &a->terms.at[index], *y = &b->terms.at[index];

	if (x->kind != y->kind || x->negated != y->negated || x->implied != y->implied)
		return false;
	if (x->kind != TERM_MATCH && x->kind != TERM_IN_SET)
		return x->verdict == y->verdict;
	if (a->operands.at[x->operand].field != b->operands.at[y->operand].field ||
	    a->operands.at[x->operand].mask != b->operands.at[y->operand].mask)
		return false;
	if (x->kind == TERM_IN_SET)
		return !strcmp(a->sets.at[x->set].name, b->sets.at[y->set].name);
	return x->ranges.count == y->ranges.count &&
	       (!x->ranges.count ||
		!memcmp(&a->ranges.at[x->ranges.first], &b->ranges.at[y->ranges.first],
			x->ranges.count * sizeof(struct range)));
}

static void check_round_trip(const struct reading *first)
{
	const struct reading *second = reading_accepted(first->printed.at);

	CHECK_STR(second->printed.at, first->printed.at);
	CHECK_EQ(second->policy.n_rules, first->policy.n_rules);
	CHECK_EQ(second->policy.terms.count, first->policy.terms.count);
	for (size_t i = 0; i < first->policy.terms.count; i++)
		if (!same_term(&first->policy, &second->policy, i))
			FAIL("term %zu changes on reading\n%s", i, first->printed.at);
}

TEST(printed_text_reads_back_as_the_same_policy)
{
	for (size_t round = quick_rounds_of(3000); round; round--)
		check_round_trip(random_reading());
}

static bool nft_accepts(const char *text)
{
	FILE *nft = popen(NFT_CHECK, "w"); /* NOLINT(cert-env33-c): a fixed command */

	CHECK(nft);
	signal(SIGPIPE, SIG_IGN);
	fputs(text, nft);
	return pclose(nft) == 0;
}

TEST(nft_accepts_printed_text)
{
	if (!nft_accepts("table inet t { set s { type inet_service; }; }\n"))
		SKIP("cannot run " NFT_CHECK);
	for (size_t round = quick_rounds_of(10); round; round--) {
		AUTO_TEXT struct text text = { 0 };

		for (int table = 0; table < 20; table++)
			text_add(&text, random_reading()->printed.at);
		CHECK(nft_accepts(text.at));
	}
}

static void damage(struct text *text, const char *alphabet)
{
	size_t at = random_below(text->length), cut = random_below(MIN(text->length - at, 6));

	if (one_in(2)) {
		text->at[at] = alphabet[random_below(strlen(alphabet))];
	} else {
		memmove(text->at + at, text->at + at + cut, text->length - at - cut + 1);
		text->length -= cut;
	}
}

TEST(damaged_text_is_read_or_refused_with_a_place)
{
	for (size_t round = quick_rounds_of(6000); round; round--) {
		AUTO_TEXT struct text text = { 0 };
		const struct reading *reading;

		if (one_in(2))
			random_ruleset(&text);
		else
			text_add(
				&text,
				ONE_TEXT_OF(
					"@1.2.3.4/8\t0.0.0.0/0\t0 : 9\t1 : 1\t0x06/0xF7\t0x0/0x0\n",
					"define a = 1\ndefine b = { $a, 5-7 }\ntcp dport { $b, $a } \\\n drop",
					"tcp flags != syn / (syn|ack),fin counter packets 1 bytes 2"));
		do
			damage(&text, "{}(),;\n\r\"\\$@#-/.:|&!=<0 9x\xff");
		while (one_in(2));
		reading = reading_of_bytes(text.at, text.length, NULL);
		if (reading->status == 0)
			check_round_trip(reading);
		else if (!reading->diag.placed || !strstr(reading->diag.text, HELP))
			FAIL("%s\ngives only: %s", text.at, reading->diag.text);
	}
}

static u128 from_bytes(const uint8_t bytes[16])
{
	u128 value = 0;

	for (int i = 0; i < 16; i++)
		value = value << 8 | bytes[i];
	return value;
}

TEST(ipv6_text_agrees_with_the_c_library)
{
	for (size_t round = quick_rounds_of(20000); round; round--) {
		AUTO_TEXT struct text text = { 0 };
		u128 address = random_value(128), parsed;
		char theirs[INET6_ADDRSTRLEN];
		uint8_t bytes[16];
		bool valid;

		ipv6_print(&text, address);
		CHECK(inet_pton(AF_INET6, text.at, bytes) == 1 && from_bytes(bytes) == address);
		if (!strchr(inet_ntop(AF_INET6, bytes, theirs, sizeof(theirs)), '.'))
			CHECK_STR(text.at, theirs);
		text_add(&text, one_in(4) ? ":1.2.3.4" : "");
		damage(&text, "::1aFg");
		valid = inet_pton(AF_INET6, text.at, bytes) == 1;
		if (ipv6_parse(word_of(text.at), &parsed) != valid ||
		    (valid && parsed != from_bytes(bytes)))
			FAIL("'%s' is misread", text.at);
	}
}
