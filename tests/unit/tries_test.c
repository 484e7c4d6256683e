/* The tries on the textbook examples: what they answer, how many nodes they have and read. */
#include "maps/trie.h"
#include "tests/support/fixtures/compiled.h"
#include "tests/support/fixtures/example.h"
#include "tests/support/harness/harness.h"

#define NODE_BYTES (sizeof(struct trie_node) + 2 * sizeof(node_ref))
#define ROWS_MAX 128
#define COLUMNS_MAX 5

/* A rule is a prefix of 8 bits for each of these words, and so is a key. */
static const uint8_t words[COLUMNS_MAX] = { KEY_SADDR, KEY_DADDR, KEY_L4PROTO, KEY_SPORT,
					    KEY_DPORT };
struct row {
	const char *source, *destination, *protocol, *sport, *dport;
};

static struct example built;

static struct span span_of(const struct row *row, unsigned int column)
{
	const char *const cells[] = { row->source, row->destination, row->protocol, row->sport,
				      row->dport };
	const char *bits = cells[column] ?: "";
	const unsigned int spare = 8 - strlen(bits);
	const uint32_t lo = strtoul(bits, NULL, 2) << spare;

	return (struct span){ lo, lo | low_bits(spare) };
}

/* Returns the size of the tables. Rules are numbered from 1. */
static size_t build_rows(const char *engine, const struct row *rows, size_t count)
{
	struct span spans[ROWS_MAX * COLUMNS_MAX];
	uint32_t results[ROWS_MAX];
	struct boxes boxes = {
		.n_dims = COLUMNS_MAX, .count = count, .spans = spans, .results = results
	};

	for (unsigned int column = 0; column < COLUMNS_MAX; column++) {
		boxes.dims[column] = (struct dim){ words[column], UINT8_MAX };
		for (size_t i = 0; i < count; i++) {
			box_at(&boxes, i)[column] = span_of(&rows[i], column);
			results[i] = i + 1;
		}
	}
	example_build(&built, engine, &boxes);
	return built.tables.bytes.count;
}

#define BUILD(engine, rows) build_rows(engine, rows, ARRAY_SIZE(rows))

struct answer {
	int rule;
	uint64_t reads;
};

static struct answer look_up(struct row packet)
{
	uint32_t values[COLUMNS_MAX];
	int rule;

	for (unsigned int column = 0; column < COLUMNS_MAX; column++)
		values[column] = span_of(&packet, column).lo;
	rule = example_walk(&built, values);
	return (struct answer){ rule, built.cost.reads };
}

#define CHECK_LOOKUP(wanted_rule, wanted_reads, ...)                               \
	do {                                                                       \
		const struct answer answer = look_up((struct row){ __VA_ARGS__ }); \
		CHECK_EQ(answer.rule, wanted_rule);                                \
		CHECK_EQ(answer.reads, wanted_reads);                              \
	} while (0)

static const struct trie_node *node_of(node_ref node)
{
	return example_node(&built, node, NODE_TRIE);
}

/* Follows the children that the digits of @path name. */
static node_ref follow(const char *path)
{
	node_ref node = built.entry;

	for (; *path; path++)
		node = node_of(node)->child[*path - '0'];
	return node;
}

/* The prefixes a to i of the slides, longest first, so that the first match is the longest. */
enum {
	B = 1,
	F,
	G,
	H,
	I,
	C,
	E,
	A,
	D
};
static const struct row a_to_i[] = { { "01000" }, { "1100" }, { "1101" }, { "1110" }, { "1111" },
				     { "011" },	  { "100" },  { "0" },	  { "1" } };

TEST(a_binary_trie_reads_a_node_for_each_bit)
{
	CHECK_EQ(BUILD("binary-trie", a_to_i), 10 * NODE_BYTES);
	CHECK_EQ(node_of(follow("0"))->aside, node_with_result(A));
	CHECK_EQ(follow("00"), NODE_NONE);
	CHECK_LOOKUP(C, 3, "01110011");
	CHECK_LOOKUP(A, 5, "01001");
}

TEST(a_compressed_path_skips_bits_and_checks_them_later)
{
	BUILD("path-compressed-trie", a_to_i);
	CHECK_EQ(node_of(follow("0"))->shift, 8 - 3);
	CHECK_EQ(node_of(follow("00"))->aside, node_with_result(B));
	CHECK_LOOKUP(B, 3, "01000");
	CHECK_LOOKUP(A, 3, "01011");
	CHECK_LOOKUP(D, 3, "101");
}

TEST(pushed_leaves_fill_the_gaps)
{
	CHECK_EQ(BUILD("leaf-pushed-trie", a_to_i), 10 * NODE_BYTES);
	CHECK_EQ(node_of(follow("0"))->aside, NODE_NONE);
	CHECK_EQ(follow("00"), node_with_result(A));
	CHECK_EQ(follow("0101"), node_with_result(A));
	CHECK_EQ(follow("01001"), node_with_result(A));
	CHECK_EQ(follow("101"), node_with_result(D));
}

/* With the two words that a node costs, strides 4 and 1 take 22 words; 3, 2, 1 and 1 take 24. */
TEST(a_multibit_trie_takes_the_smallest_strides)
{
	CHECK_EQ(BUILD("multibit-trie,levels=2", a_to_i), 22 * sizeof(node_ref));
	CHECK_EQ(node_of(built.entry)->stride, 4);
	CHECK_EQ(node_of(follow("4"))->stride, 1);
	CHECK_LOOKUP(C, 1, "01110011");
	CHECK_LOOKUP(A, 2, "01001");
}

/* Figure 12.3 of Network Algorithmics, which the slides use too. */
static const struct row seven[] = { { "10", "0" },  { "01", "0" }, { "1", "0" }, { "1", "00" },
				    { "11", "00" }, { "1", "10" }, { "00", "" } };

TEST(backtracking_searches_three_source_tries)
{
	CHECK_EQ(BUILD("hierarchical", seven), 11 * NODE_BYTES);
	CHECK_LOOKUP(7, 2 + 1 + 2 + 2, "001", "001");
	CHECK_LOOKUP(2, 2 + 1 + 2 + 2, "0101", "0001");
}

TEST(set_pruning_copies_rules_and_searches_one)
{
	const size_t unshared = BUILD("set-pruning,share=0", seven);

	/* Under destination 00, the sources of R7, R2 and R1. */
	CHECK_EQ(follow("0000"), node_with_result(7));
	CHECK_EQ(follow("0001"), node_with_result(2));
	CHECK_EQ(follow("0010"), node_with_result(1));
	CHECK(follow("00") != follow("01"));
	CHECK_LOOKUP(2, 2 + 2, "0101", "0001");

	CHECK(BUILD("set-pruning", seven) < unshared);
	CHECK_EQ(follow("100"), follow("110"));
	CHECK_LOOKUP(7, 1 + 2, "001", "001");
}

TEST(a_grid_switches_between_source_tries)
{
	CHECK_EQ(BUILD("grid-of-tries", seven), 11 * NODE_BYTES);
	CHECK_EQ(follow("000"), follow("010"));
	CHECK_EQ(node_of(follow("001"))->aside, node_with_result(3));
	CHECK_LOOKUP(7, 2 + 2, "001", "001");
	CHECK_LOOKUP(2, 2 + 2, "0101", "0001");
	CHECK_LOOKUP(1, 2 + 2, "10", "00");

	BUILD("grid-of-tries,stride=2", seven);
	CHECK_LOOKUP(7, 1 + 1, "001", "001");
}

/* Figure 12.5: half of the rules have only a source, and half only a destination. */
static size_t size_of_cross(const char *engine, unsigned int bits)
{
	char prefixes[ROWS_MAX / 2][9] = {};
	struct row rows[ROWS_MAX] = {};
	const unsigned int half = 1u << bits;

	for (unsigned int i = 0; i < half; i++) {
		for (unsigned int bit = 0; bit < 8; bit++)
			prefixes[i][bit] = i >> bit & 1 ? '1' : '0';
		rows[i].source = rows[half + i].destination = prefixes[i];
	}
	return build_rows(engine, rows, 2 * half);
}

TEST(copies_grow_as_the_square_and_a_grid_does_not)
{
	CHECK(size_of_cross("set-pruning", 5) > 3 * size_of_cross("set-pruning", 4));
	CHECK(size_of_cross("grid-of-tries", 5) <= 2 * size_of_cross("grid-of-tries", 4));
}

TEST(egt_comes_back_for_the_lists_that_a_switch_skips)
{
	static const struct row rules[] = { { "1", "0", .dport = "00011001" },
					    { "1", "00", .dport = "00110101" } };

	BUILD("egt", rules);
	CHECK_EQ(node_kind_of(follow("011")), NODE_SCAN);
	CHECK_EQ(node_kind_of(follow("001")), NODE_FORK);
	CHECK_EQ(look_up((struct row){ "1", "00", .dport = "00011001" }).rule, 1);
	CHECK_EQ(look_up((struct row){ "1", "00", .dport = "00110101" }).rule, 2);
}

/* Figure 12.2: DNS from S to M matches rules 2, 3 and 8. Each wins once the earlier ones go. */
TEST(the_firewall_of_a_small_company)
{
	static const char *const engines_here[] = {
		"hierarchical",		 "set-pruning",		 "egt",
		"hierarchical,stride=3", "set-pruning,stride=3", "egt,stride=3"
	};
	const char *net = "1", *m = "1000", *ti = "1001", *s = "0100", *to = "0101";
	const char *udp = "00", *ack = "01", *dns = "00110101", *ntp = "01111011";
	const struct row packet = { s, m, udp, "11111111", dns };
	const struct row rules[] = {
		{ "", m, .dport = "00011001" },
		{ "", m, udp, .dport = dns },
		{ s, m, .dport = dns },
		{ "", m, .dport = "00010111" },
		{ to, ti, udp, ntp, ntp },
		{ net },
		{ "", net, ack },
		{},
	};

	for (size_t i = 0; i < ARRAY_SIZE(engines_here); i++) {
		BUILD(engines_here[i], rules);
		CHECK_EQ(look_up(packet).rule, 2);
		build_rows(engines_here[i], rules + 2, ARRAY_SIZE(rules) - 2);
		CHECK_EQ(2 + look_up(packet).rule, 3);
		build_rows(engines_here[i], rules + 3, ARRAY_SIZE(rules) - 3);
		CHECK_EQ(3 + look_up(packet).rule, 8);
	}
}

TEST(a_field_too_many_is_refused_by_line)
{
	static const char rules[] = "ip daddr 10.0.0.0/8 drop\n"
				    "ip saddr 10.0.0.0/8 drop\n"
				    "ip dscp 4 drop\n";
	AUTO_COMPILED struct compiled one =
		compile_with(rules, (struct compile_options){ .engine = "binary-trie" });
	AUTO_COMPILED struct compiled two =
		compile_with(rules, (struct compile_options){ .engine = "grid-of-tries" });

	CHECK_CONTAINS(one.diag.text, ":2:");
	CHECK_CONTAINS(one.diag.text, "one field, and the source address");
	CHECK_CONTAINS(two.diag.text, ":3:");
	CHECK_CONTAINS(two.diag.text, "two fields, and the DSCP");
}
