/* Policies made through the public builder, against the oracle; and what the builder refuses. */
#include <netinet/in.h>
#include <sys/socket.h>

#include "compiler/model/field.h"
#include "loader/xdpcls.h"
#include "tests/support/generate/generate.h"
#include "tests/support/harness/chance.h"
#include "tests/support/harness/harness.h"

#define LIST_MAX 6

static struct xdpcls_diag *diag;

__attribute__((constructor)) static void make_diag(void)
{
	diag = xdpcls_diag_new(NULL, NULL);
}

#define MUST(call) ((call) < 0 ? FAIL("%s: %s", #call, xdpcls_diag_text(diag)) : (void)0)

static struct xdpcls_range range_of(const struct oracle_field *field, struct oracle_range range)
{
	const unsigned int count = field->width_bits / 8;
	uint8_t first[16], last[16];

	if (field->notation != AS_ADDRESS)
		return xdpcls_numbers(range.lo, range.hi);
	for (unsigned int i = 0; i < count; i++) {
		first[i] = (uint8_t)(range.lo >> 8 * (count - 1 - i));
		last[i] = (uint8_t)(range.hi >> 8 * (count - 1 - i));
	}
	return xdpcls_addresses(count == 4 ? AF_INET : AF_INET6, first, last);
}

/* As in nftables, 'icmp' implies its family unless a match has named the protocol. A lookup in a
 * set names none, so there it would change the rule. */
static bool may_name_icmp(const struct oracle_match *match)
{
	for (size_t i = 0; strstr(match->field->name, "l4proto") && i < match->n_ranges; i++)
		if (match->ranges[i].lo <= IPPROTO_ICMP || (match->ranges[i].lo <= IPPROTO_ICMPV6 &&
							    IPPROTO_ICMPV6 <= match->ranges[i].hi))
			return true;
	return false;
}

/* At times the values go into a named set. */
static struct xdpcls_match match_of(struct xdpcls_builder *builder, const struct oracle_match *from,
				    struct arena *arena)
{
	static unsigned int n_sets;
	struct xdpcls_range *ranges = arena_new(arena, struct xdpcls_range, from->n_ranges);
	struct xdpcls_match match = { sizeof(match), from->field->name, ranges, from->n_ranges,
				      .negated = from->negated };
	char *name = arena_new(arena, char, 16);
	const struct xdpcls_set_spec set = { sizeof(set), name, match.field, ranges,
					     match.n_ranges };

	for (size_t i = 0; i < from->n_ranges; i++)
		ranges[i] = range_of(from->field, from->ranges[i]);
	if (~from->mask & low_bits(from->field->width_bits))
		match.mask = from->mask;
	if (random_below(4) || may_name_icmp(from))
		return match;
	snprintf(name, 16, "s%u", n_sets++);
	MUST(xdpcls_builder_add_set(builder, &set, diag));
	match.set = name;
	match.n_ranges = 0;
	return match;
}

static struct xdpcls_image *image_of(struct oracle_policy *policy)
{
	struct xdpcls_builder *builder;
	struct xdpcls_image *image;

	MUST(xdpcls_builder_new(&builder, policy->drops ? XDPCLS_DROP : XDPCLS_ACCEPT, diag));
	vec_for_each(rule, &policy->rules) {
		struct xdpcls_match matches[ORACLE_MATCHES_MAX];
		struct xdpcls_rule_spec spec = { sizeof(spec), matches, rule->n_matches };

		for (size_t i = 0; i < rule->n_matches; i++) {
			struct oracle_match *match = &rule->matches[i];

			/* To the builder a mask of 0 is no mask. */
			match->mask = match->mask ?: low_bits(match->field->width_bits);
			matches[i] = match_of(builder, match, &policy->arena);
		}
		if (rule->decides)
			spec.verdict = rule->drops ? XDPCLS_DROP : XDPCLS_ACCEPT;
		MUST(xdpcls_builder_add_rule(builder, &spec, diag));
	}
	MUST(xdpcls_builder_compile(builder, &image, NULL, diag));
	xdpcls_builder_free(builder);
	return image;
}

static size_t compare_decisions(struct oracle_policy *policy)
{
	const struct xdpcls_classifier_opts opts = { .size = sizeof(opts), .userspace = true };
	struct oracle_count *counts =
		arena_new(&policy->arena, struct oracle_count, policy->rules.count + 1);
	struct xdpcls_image *image = image_of(policy);
	struct xdpcls_classifier *classifier;
	size_t matched = 0;

	MUST(xdpcls_classifier_open(&classifier, image, &opts, diag));
	for (int i = 0; i < 300; i++) {
		struct xdpcls_decision got;
		struct oracle_answer wanted;
		struct built_frame frame;

		generate_frame(policy, &frame);
		wanted = oracle_judge(policy, &frame, counts);
		MUST(xdpcls_classify(classifier, frame.bytes, frame.length, &got, diag));
		if (got.rule != wanted.rule || (got.verdict == XDPCLS_DROP) != wanted.drops)
			FAIL("rule %u, not %u, of:\n%s", got.rule, wanted.rule,
			     xdpcls_image_text(image, &(size_t){ 0 }));
		matched += got.rule != 0;
	}
	xdpcls_classifier_close(classifier);
	xdpcls_image_free(image);
	return matched;
}

TEST(built_policies_agree_with_the_oracle)
{
	const struct policy_shape shape = { "built", 12, .matches_max = 4, .list_max = LIST_MAX };
	size_t matched = 0;

	for (size_t done = 0; done < rounds_of(60);) {
		struct oracle_policy policy = { 0 };

		generate_policy(&policy, &shape);
		if (!policy.table->family) {
			matched += compare_decisions(&policy);
			done++;
		}
		arena_free(&policy.arena);
	}
	CHECK(matched > 1000);
}

static struct xdpcls_range some_values_of(const struct field *field)
{
	const uint8_t address[16] = { 1 };

	if (field->type == TYPE_IPV4_ADDR || field->type == TYPE_IPV6_ADDR)
		return xdpcls_prefix(field->type == TYPE_IPV4_ADDR ? AF_INET : AF_INET6, address,
				     8);
	return field->type == TYPE_NF_PROTO ? xdpcls_numbers(2, 2) : xdpcls_numbers(1, 1);
}

static void compile_a_match_on(const struct field *field, const char *name, const char *set_name)
{
	const struct xdpcls_range range = some_values_of(field);
	const struct xdpcls_match match = { sizeof(match), name, &range, !set_name, set_name };
	const struct xdpcls_set_spec set = { sizeof(set), set_name, name, &range, 1 };
	const struct xdpcls_rule_spec rule = { sizeof(rule), &match, 1, .verdict = XDPCLS_DROP };
	const struct xdpcls_compile_opts opts = { sizeof(opts), .conntrack = true };
	struct xdpcls_builder *builder;
	struct xdpcls_image *image;

	MUST(xdpcls_builder_new(&builder, XDPCLS_ACCEPT, diag));
	if (set_name)
		MUST(xdpcls_builder_add_set(builder, &set, diag));
	MUST(xdpcls_builder_add_rule(builder, &rule, diag));
	MUST(xdpcls_builder_compile(builder, &image, &opts, diag));
	xdpcls_image_free(image);
	xdpcls_builder_free(builder);
}

TEST(every_field_of_numbers_or_addresses_can_be_matched)
{
	for (enum field_id id = 0; id < FIELDS; id++) {
		char name[64];

		if (field_has_parameters(id) || id == FIELD_CT_CONFIRMED || field_tunnel(id) ||
		    type_is_interface(fields[id].type) || !strcmp(fields[id].header, "arp"))
			continue;
		snprintf(name, sizeof(name), "%s %s", fields[id].header, fields[id].name);
		compile_a_match_on(&fields[id], name, NULL);
		compile_a_match_on(&fields[id], name, "listed");
	}
}

static void check_text(struct xdpcls_builder *builder, const char *wanted)
{
	struct xdpcls_rule rule = { .size = sizeof(rule) };
	struct xdpcls_image *image;

	MUST(xdpcls_builder_compile(builder, &image, NULL, diag));
	CHECK_CONTAINS(xdpcls_image_text(image, &(size_t){ 0 }), wanted);
	CHECK(xdpcls_image_rule(image, 1, &rule) && !xdpcls_image_rule(image, 2, &rule));
	xdpcls_image_free(image);
}

TEST(a_refused_rule_leaves_no_trace)
{
	const uint8_t address[16] = { 192, 0, 2, 77 };
	const struct xdpcls_range one = xdpcls_numbers(1, 1), backwards = xdpcls_numbers(2, 1),
				  wide = xdpcls_numbers(0, 65536),
				  prefix = xdpcls_prefix(AF_INET, address, 24),
				  nowhere = xdpcls_prefix(AF_INET, NULL, 0),
				  endless = xdpcls_addresses(AF_INET, address, NULL),
				  too_long = xdpcls_prefix(AF_INET, address, 33);
	const size_t size = sizeof(struct xdpcls_match);
	char wordy[130] = { 0 };
	const struct {
		struct xdpcls_match match;
		const char *comment, *log_prefix, *complaint;
	} rows[] = {
		{ { size, "tcp dport 1 accept #", &one, 1 }, .complaint = "no field" },
		{ { size, NULL, &one, 1 }, .complaint = "no field" },
		{ { 0, "tcp dport", &one, 1 }, .complaint = "no size" },
		{ { size, "tcp dport" }, .complaint = "no values" },
		{ { size, "tcp dport", &one, 1, "ports" }, .complaint = "two kinds" },
		{ { size, "tcp dport", .set = "a accept" }, .complaint = "cannot name a set" },
		{ { size, "tcp dport", &backwards, 1 }, .complaint = "backwards" },
		{ { size, "tcp dport", &wide, 1 }, .complaint = "16 bits" },
		{ { size, "tcp dport", &one, 1, .mask = 1 << 16 }, .complaint = "mask" },
		{ { size, "ip6 saddr", &prefix, 1 }, .complaint = "AF_INET6" },
		{ { size, "ip saddr", &too_long, 1 }, .complaint = "prefix length" },
		{ { size, "tcp dport", &one, 1 }, "a\"\naccept", .complaint = "0x22" },
		{ { size, "tcp dport", &one, 1 }, NULL, "$HOME", "0x24" },
		{ { size, "tcp dport", &one, 1 }, wordy, .complaint = "128 bytes" },
		{ { size, "tcp dport", &one, 1 }, NULL, wordy + 1, "127 bytes" },
		{ { size, "tcp dport", NULL, 1 }, .complaint = "NULL" },
		{ { size, "ip saddr", &nowhere, 1 }, .complaint = "NULL" },
		{ { size, "ip saddr", &endless, 1 }, .complaint = "NULL" },
	};
	const struct xdpcls_match sound = { size, "ip saddr", &prefix, 1 };
	struct xdpcls_rule_spec rule = { sizeof(rule), .n_matches = 1, .verdict = XDPCLS_DROP };
	struct xdpcls_builder *builder;

	MUST(xdpcls_builder_new(&builder, XDPCLS_ACCEPT, diag));
	memset(wordy, 'x', sizeof(wordy) - 1);
	CHECK_EQ(xdpcls_builder_add_rule(builder, NULL, diag), -EINVAL);
	CHECK_EQ(xdpcls_builder_add_rule(builder, &rule, diag), -EINVAL);
	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		rule.matches = &rows[i].match;
		rule.comment = rows[i].comment;
		rule.log_prefix = rows[i].log_prefix;
		CHECK(xdpcls_builder_add_rule(builder, &rule, diag) < 0);
		CHECK_CONTAINS(xdpcls_diag_text(diag), rows[i].complaint);
	}
	rule = (struct xdpcls_rule_spec){ sizeof(rule), &sound,	   1,	       10,
					  "a; b",	"# $c \\", XDPCLS_DROP };
	MUST(xdpcls_builder_add_rule(builder, &rule, diag));
	check_text(builder, "ip saddr 192.0.2.0/24 limit rate over 10/second");
	check_text(builder, "log prefix \"a; b\" drop comment \"# $c \\\"");
	xdpcls_builder_free(builder);
}

TEST(a_live_set_takes_no_range)
{
	const struct xdpcls_range ports[] = { xdpcls_numbers(1, 1), xdpcls_numbers(2, 3) };
	struct xdpcls_set_spec set = { sizeof(set), "s", "tcp dport", ports, 2, .live = true };
	struct xdpcls_builder *builder;

	MUST(xdpcls_builder_new(&builder, XDPCLS_DROP, diag));
	CHECK_EQ(xdpcls_builder_add_set(builder, &set, diag), -EINVAL);
	CHECK_CONTAINS(xdpcls_diag_text(diag), "single values");
	set.n_ranges = 1;
	MUST(xdpcls_builder_add_set(builder, &set, diag));
	xdpcls_builder_free(builder);
}

TEST(a_missing_set_is_blamed_on_its_rule)
{
	const struct xdpcls_match match = { sizeof(match), "ip saddr", .set = "absent" };
	struct xdpcls_rule_spec rule = { sizeof(rule), &match };
	struct xdpcls_builder *builder;
	struct xdpcls_image *image;

	MUST(xdpcls_builder_new(&builder, XDPCLS_DROP, diag));
	for (; rule.n_matches < 2; rule.n_matches++)
		MUST(xdpcls_builder_add_rule(builder, &rule, diag));
	CHECK(xdpcls_builder_compile(builder, &image, NULL, diag) < 0);
	CHECK_CONTAINS(xdpcls_diag_text(diag), "built:2:");
	xdpcls_builder_free(builder);
}
