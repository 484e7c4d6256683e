#include <xxhash.h>

#include "compiler/image/layout.h"
#include "tests/support/fixtures/compiled.h"
#include "tests/support/harness/harness.h"

static const char rules[] = "table netdev t { chain c {\n"
			    "type filter hook ingress devices = { eth0, eth1 } priority 0;\n"
			    "tcp flags syn counter comment \"new\"\n"
			    "tcp dport { 22, 80 } drop\n"
			    "} }\n";

static void reseal(struct image_header *header, size_t size)
{
	XXH128_hash_t hash = XXH3_128bits(header + 1, size - sizeof(*header));

	header->checksum[0] = hash.low64;
	header->checksum[1] = hash.high64;
}

static int open_copy(struct image *copy, const struct image *image, size_t size, struct diag *diag)
{
	return image_open(copy, memcpy(malloc(size ?: 1), image->bytes, size), size, "a.img", diag);
}

static void check_refused(const struct image *image, size_t size, const char *why)
{
	AUTO_IMAGE struct image copy = { 0 };
	struct diag diag = { 0 };

	CHECK_EQ(open_copy(&copy, image, size, &diag), -EINVAL);
	CHECK_CONTAINS(diag.text, "a.img");
	CHECK_CONTAINS(diag.text, why);
}

TEST(the_same_rules_give_the_same_bytes)
{
	AUTO_COMPILED struct compiled a = compile_rules(rules), b = compile_rules(rules);

	CHECK_EQ(a.image.size, b.image.size);
	CHECK(!memcmp(a.image.bytes, b.image.bytes, a.image.size));
}

TEST(an_image_describes_its_rules)
{
	AUTO_COMPILED struct compiled compiled = compile_rules(rules);
	const struct image *image = &compiled.image;
	const struct image_rule *rule = &image->rules.at[0];

	CHECK_EQ(image->rules.count, 2);
	CHECK_EQ(rule->line, 3);
	CHECK_STR(image->strings.at + rule->file, "f");
	CHECK_STR(image->strings.at + rule->chain, "c");
	CHECK_STR(image->strings.at + rule->comment, "new");
	CHECK_EQ(image_rule_of_counter(image, image->rules.at[1].counter), 2);
}

TEST(a_chain_covers_only_its_devices)
{
	AUTO_COMPILED struct compiled named = compile_rules(rules), bare = compile_rules("drop");

	CHECK_EQ(image_interface_entry(&named.image, NULL), 1);
	CHECK_EQ(image_interface_entry(&named.image, "eth1"), 2);
	CHECK_EQ(image_interface_entry(&named.image, "eth10"), IIF_UNCOVERED);
	CHECK_EQ(image_interface_entry(&bare.image, "eth10"), 0);
}

TEST(an_image_cut_anywhere_is_refused)
{
	AUTO_COMPILED struct compiled compiled = compile_rules(rules);

	for (size_t size = 1; size < compiled.image.size; size += 1 + size / 256)
		check_refused(&compiled.image, size, "cut short");
	check_refused(&compiled.image, 0, "not an xdpcls image");
}

TEST(an_image_with_a_flipped_bit_is_refused)
{
	AUTO_COMPILED struct compiled compiled = compile_rules(rules);
	uint8_t *bytes = compiled.image.bytes;

	for (size_t i = 0; i < compiled.image.size; i += 1 + i / 256) {
		uint8_t bit = 1 << random_below(8);

		bytes[i] ^= bit;
		check_refused(&compiled.image, compiled.image.size,
			      i < sizeof(struct image_header) ? "image" : "wrong checksum");
		bytes[i] ^= bit;
	}
}

TEST(a_newer_image_is_refused)
{
	AUTO_COMPILED struct compiled compiled = compile_rules(rules);

	((struct image_header *)compiled.image.bytes)->version = IMAGE_VERSION + 1;
	check_refused(&compiled.image, compiled.image.size, "too new");
}

TEST(a_right_checksum_does_not_excuse_a_stray_index)
{
	AUTO_COMPILED struct compiled compiled = compile_rules(rules);
	const struct image *image = &compiled.image;
	const struct image_section *directory =
		(const void *)((const struct image_header *)image->bytes + 1);
	const struct {
		const void *word;
		const char *why;
	} cases[] = {
		{ &directory[SECTION_RULES].offset, "bad directory" },
		{ &directory[SECTION_TEXT].count, "bad directory" },
		{ &directory[SECTION_TEXT].kind, "bad directory" },
		{ &image->summary->engine, "bad summary" },
		{ &image->summary->default_interface, "bad summary" },
		{ &image->program->entry[FAMILY_IPV6], "bad program" },
		{ &image->rules.at[1].comment, "bad rules" },
		{ &image->rules.at[1].text_length, "bad rules" },
		{ &image->rules.at[1].counter, "bad rules" },
		{ &image->counters.at[1].subject, "bad counters" },
		{ &image->relocations.at[0].count, "bad relocations" },
		{ image->tables.at + image->relocations.at[0].offset - TABLES_START,
		  "bad relocations" },
		{ image->interfaces.at[1].name + IF_NAMESIZE - 4, "bad interfaces" },
		{ image->strings.at, "bad strings" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		uint32_t *word = (uint32_t *)cases[i].word, sound = *word;

		*word = 0x7ffffff1;
		reseal(image->bytes, image->size);
		check_refused(image, image->size, cases[i].why);
		*word = sound;
	}
}

TEST(a_prefix_longer_than_its_key_is_refused)
{
	AUTO_COMPILED struct compiled compiled =
		compile_with(rules, (struct compile_options){ .engine = "lpm" });
	const struct image *image = &compiled.image;

	CHECK(image->lpm_entries.count);
	((struct side_entry *)image->lpm_entries.at)->key.lpm.length = LPM_KEY_BITS + 1;
	reseal(image->bytes, image->size);
	check_refused(image, image->size, "bad lpm_entries");
}

static bool same_counter(const struct image *a, size_t rule_a, const struct image *b, size_t rule_b)
{
	return !memcmp(a->counters.at[a->rules.at[rule_a - 1].counter].identity,
		       b->counters.at[b->rules.at[rule_b - 1].counter].identity, 16);
}

TEST(a_counter_is_known_by_its_rule_and_not_its_position)
{
	AUTO_COMPILED struct compiled old = compile_rules("tcp dport 22 counter\n"
							  "tcp dport 22 counter\n");
	AUTO_COMPILED struct compiled new = compile_rules("udp dport 53 drop\n"
							  "tcp dport ssh counter comment \"x\"\n"
							  "tcp dport 22 counter\n");

	CHECK(same_counter(&old.image, 1, &new.image, 2));
	CHECK(same_counter(&old.image, 2, &new.image, 3));
	CHECK(!same_counter(&old.image, 1, &old.image, 2));
	CHECK(!same_counter(&old.image, 1, &new.image, 1));
}
