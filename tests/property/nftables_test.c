/* Random rulesets and frames go through real nftables in one namespace and through xdpcls, attached
 * to the same interfaces, in another. Every verdict, every counter and, at the ingress hook, every
 * byte that leaves must agree. docs/rules.md lists the intended differences, which are not drawn.
 */
#include <linux/if_ether.h>

#include "compiler/engines/engine.h"
#include "compiler/packet/packet.h"
#include "tests/support/fixtures/reading.h"
#include "tests/support/generate/every_field.h"
#include "tests/support/generate/random_ruleset.h"
#include "tests/support/generate/traits.h"
#include "tests/support/harness/quick.h"

#define FRAMES 1000
#define RULESETS 70
#define GUEST_RULESETS 6

struct trial {
	struct ruleset ruleset;
	struct wire_frame frames[FRAMES];
	size_t n_frames;
	const char *engine;
};

enum result {
	AGREE,
	DIFFER,
	NFTABLES_REFUSES,
	XDPCLS_REFUSES,
	OUTGROWS_ENGINE
};

static struct wire nftables_wire, xdpcls_wire;
static struct xdpcls_instance *instance;
static struct xdpcls_diag *diag;
static struct fate wanted[FRAMES], got[FRAMES];
static struct text rules, said; /* of the latest trial */

static struct {
	size_t verdicts[XDPCLS_REDIRECT + 1];
	size_t counters, counters_hit, unlisted, lines, lines_refused;
} tally;

static void must(int status)
{
	if (status)
		FAIL("%s", xdpcls_diag_text(diag));
}

static void set_up(void)
{
	wire_prepare();
	nftables_wire = wire_new();
	wire_make_host(&nftables_wire);
	xdpcls_wire = wire_new();
	diag = xdpcls_diag_new(NULL, NULL);
	must(xdpcls_instance_open(&instance, NULL, diag));
}

/* Generic mode keeps the frames in the one queue that the wire relies on. */
static enum result load_xdpcls(const struct trial *trial, unsigned int serial)
{
	struct xdpcls_compile_opts compiling = { .size = sizeof(compiling),
						 .engine = trial->engine,
						 .max_bytes = 64 << 20 };
	const struct xdpcls_attach_opts attaching = { .size = sizeof(attaching),
						      .devices = wire_inlets,
						      .n_devices = WIRE_INLETS,
						      .mode = XDPCLS_MODE_GENERIC };
	struct xdpcls_image *image;
	int status;

	compiling.n_chains = ruleset_name_bases(&trial->ruleset, serial, &compiling.chains);
	status = xdpcls_compile_bytes(&image, "rules", rules.at, rules.length, &compiling, diag);
	if (status) {
		text_printf(&said, "%s\n", xdpcls_diag_text(diag));
		return status == -E2BIG || status == -ENOMEM ? OUTGROWS_ENGINE : XDPCLS_REFUSES;
	}
	must(xdpcls_load(instance, image, &attaching, diag));
	xdpcls_image_free(image);
	return AGREE;
}

static void add_frame(struct text *out, const char *label, const struct wire_frame *frame)
{
	text_printf(out, "%s ", label);
	for (size_t i = 0; i < frame->length; i++)
		text_printf(out, "%02x%s", frame->bytes[i], i % 2 ? " " : "");
	text_add(out, "\n");
}

static bool fates_agree(size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (wanted[i].frame.length ? !memcmp(&wanted[i], &got[i], sizeof(*got)) :
					     wanted[i].verdict == got[i].verdict)
			continue;
		text_printf(&said, "frame %zu: nftables says %s, xdpcls %s\n", i + 1,
			    xdpcls_verdict_name(wanted[i].verdict),
			    xdpcls_verdict_name(got[i].verdict));
		if (wanted[i].verdict == got[i].verdict) {
			add_frame(&said, "nftables leaves", &wanted[i].frame);
			add_frame(&said, "xdpcls leaves  ", &got[i].frame);
		}
		return false;
	}
	return true;
}

/* @listed begins with "packets N bytes M". */
static bool counter_agrees(const char *name, const char *listed, struct xdpcls_count count)
{
	char *rest;
	const uint64_t packets = strtoull(listed + strlen("packets "), &rest, 10);
	const uint64_t bytes = strtoull(rest + strlen(" bytes "), NULL, 10);

	tally.counters++;
	tally.counters_hit += packets > 0;
	if (packets == count.packets && bytes == count.bytes)
		return true;
	text_printf(&said, "%s: nftables counts %lu packets and %lu bytes, xdpcls %lu and %lu\n",
		    name, packets, bytes, count.packets, count.bytes);
	return false;
}

static struct xdpcls_count count_of_rule(const struct xdpcls_stats *stats, const char *comment)
{
	struct xdpcls_rule rule = { .size = sizeof(rule) };

	for (uint32_t number = 1; xdpcls_image_rule(xdpcls_stats_image(stats), number, &rule);
	     number++)
		if (!strcmp(rule.comment, comment))
			return xdpcls_stats_rule(stats, number);
	FAIL("xdpcls has no rule %s in\n%s", comment, rules.at);
}

static struct xdpcls_count count_of_name(const struct xdpcls_stats *stats, const char *name)
{
	struct xdpcls_count count;
	const char *found;

	for (size_t i = 0; (found = xdpcls_stats_counter(stats, i, &count)); i++)
		if (!strcmp(found, name))
			return count;
	FAIL("xdpcls has no counter %s in\n%s", name, rules.at);
}

/* nft 1.0.6 crashes when it lists a few rulesets. Only their verdicts are compared. */
static bool counters_agree(void)
{
	AUTO_TEXT struct text listing = { 0 };
	struct xdpcls_stats *stats;
	bool agree = true, listed;
	char name[32];

	must(xdpcls_running_stats(instance, &stats, diag));
	wire_enter(&nftables_wire);
	listed = wire_nft("--terse list ruleset", &listing);
	tally.unlisted += !listed;
	for (char *rest = listing.at; listed && rest;) {
		const char *line = strsep(&rest, "\n"), *comment = strstr(line, "comment ");

		if (comment && sscanf(comment, "comment \"%31[^\"]", name) == 1)
			agree &= counter_agrees(
				name, strstr(line, "counter packets ") + strlen("counter "),
				count_of_rule(stats, name));
		else if (sscanf(line, " counter %31s", name) == 1 && line[1] != '\t')
			agree &= counter_agrees(name, strstr(rest, "packets "),
						count_of_name(stats, name));
	}
	xdpcls_stats_free(stats);
	return agree;
}

/* Leaves the reason for any other result than AGREE in @said. */
static enum result run(struct trial *trial)
{
	static unsigned int serial;
	enum result result;

	rules.length = 0;
	ruleset_print(&trial->ruleset, ++serial, &rules);
	wire_enter(&nftables_wire);
	if (!wire_load_nft(rules.at, &said))
		return NFTABLES_REFUSES;
	wire_enter(&xdpcls_wire);
	result = load_xdpcls(trial, serial);
	if (result != AGREE)
		return result;
	if (trial->ruleset.hook == WIRE_INGRESS)
		wire_send(&nftables_wire, trial->frames, trial->n_frames, wanted);
	else
		wire_send_to(&nftables_wire, trial->ruleset.hook, trial->frames, trial->n_frames,
			     wanted);
	wire_send(&xdpcls_wire, trial->frames, trial->n_frames, got);
	return fates_agree(trial->n_frames) && counters_agree() ? AGREE : DIFFER;
}

static void shrink_frames(struct trial *trial, enum result failure)
{
	static struct trial smaller;

	for (size_t step = howmany(trial->n_frames, 2); step; step /= 2) {
		for (size_t at = 0; at < trial->n_frames;) {
			const size_t end = MIN(at + step, trial->n_frames);

			smaller = *trial;
			smaller.n_frames -= end - at;
			memcpy(smaller.frames + at, trial->frames + end,
			       (trial->n_frames - end) * sizeof(*trial->frames));
			if (run(&smaller) == failure)
				*trial = smaller;
			else
				at = end;
		}
	}
}

static void try_without(struct trial *trial, enum result failure, size_t first, size_t end)
{
	struct ruleset_line *lines = trial->ruleset.lines;
	bool taken[RULESET_LINES_MAX], any = false;

	for (size_t i = first; i < end; i++) {
		taken[i] = lines[i].optional && !lines[i].left_out;
		lines[i].left_out |= taken[i];
		any |= taken[i];
	}
	if (!any || run(trial) == failure)
		return;
	for (size_t i = first; i < end; i++)
		lines[i].left_out &= !taken[i];
	if (end - first == 1)
		return;
	/* Backwards, so that a declaration is tried after the rules that use it. */
	try_without(trial, failure, (first + end) / 2, end);
	try_without(trial, failure, first, (first + end) / 2);
}

static void shrink_rules(struct trial *trial, enum result failure)
{
	try_without(trial, failure, 0, trial->ruleset.count);
}

static _Noreturn void report(struct trial *trial, enum result failure)
{
	shrink_rules(trial, failure);
	shrink_frames(trial, failure);
	shrink_rules(trial, failure);
	run(trial);
	for (size_t i = 0; i < trial->n_frames; i++)
		add_frame(&said, wire_inlets[trial->frames[i].inlet], &trial->frames[i]);
	for (char *rest = rules.at; rest;) {
		const char *line = strsep(&rest, "\n");

		if (*line)
			printf("  %s\n", line);
	}
	FAIL("with engine %s:\n%s", trial->engine, said.at);
}

/* Some drawn rules have protocols that conflict. nft names their lines. */
static void leave_out_refused_lines(struct ruleset *ruleset)
{
	static const char file[] = "rules.nft:";
	const size_t before = tally.lines_refused;

	for (const char *at = said.at; (at = strstr(at, file)); at++) {
		const size_t index = strtoul(at + strlen(file), NULL, 10) - 1;

		if (index < ruleset->count && ruleset->lines[index].optional) {
			tally.lines_refused += !ruleset->lines[index].left_out;
			ruleset->lines[index].left_out = true;
		}
	}
	if (tally.lines_refused == before)
		FAIL("nftables refuses\n%s\n%s", rules.at, said.at);
}

/* Older kernels read ports from the payload of a later fragment. */
static bool nftables_knows_later_fragments(void)
{
	struct wire_frame fragment = {
		.length = 60,
		.bytes = { [12] = 0x08, [14] = 0x45, [17] = 46, [21] = 1, [23] = 17 },
	};
	struct fate fate;

	wire_enter(&nftables_wire);
	CHECK(wire_load_nft("table netdev t { chain c { type filter hook ingress device wan0 "
			    "priority 0; udp dport 0 drop; }; }",
			    &said));
	wire_send(&nftables_wire, &fragment, 1, &fate);
	return fate.verdict == XDPCLS_ACCEPT;
}

static const char *next_general_engine(void)
{
	static size_t next;
	const struct engine *engine;

	do {
		next = engines[next] ? next : 0;
		engine = engines[next++];
	} while (engine->max_fields);
	return engine->name;
}

/* The tables of these can grow as a power of the rules, so they may refuse a ruleset. */
static bool may_outgrow(const char *engine)
{
	static const char *const names[] = { "set-pruning", "crossproduct", "rfc", "hicuts",
					     "hypercuts" };

	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		if (!strcmp(engine, names[i]))
			return true;
	return false;
}

static void compare(struct trial *trial)
{
	enum result result;

	while ((result = run(trial)) != AGREE) {
		if (result == NFTABLES_REFUSES) {
			leave_out_refused_lines(&trial->ruleset);
		} else if (result == OUTGROWS_ENGINE && may_outgrow(trial->engine)) {
			printf("note: a ruleset outgrows %s\n", trial->engine);
			trial->engine = engines[0]->name;
		} else {
			report(trial, result);
		}
	}
	tally.lines += trial->ruleset.count;
	for (size_t i = 0; i < trial->n_frames; i++)
		tally.verdicts[wanted[i].verdict]++;
}

/* The stack hides a tag of VLAN 0, and joins IPv4 fragments before the input hook. */
static bool is_changed_on_the_way(const struct wire_frame *frame, enum wire_hook hook)
{
	const unsigned int type = frame->bytes[12] << 8 | frame->bytes[13];

	if (type == ETH_P_IP)
		return hook == WIRE_INPUT && (frame->bytes[20] & 0x3f || frame->bytes[21]);
	return type != ETH_P_IPV6;
}

/* Past ingress, only frames that the stack itself lets come so far are kept. */
static void draw_frames(struct trial *trial, bool later_fragments)
{
	const enum wire_hook hook = trial->ruleset.hook;

	for (size_t i = 0; i < FRAMES; i++) {
		struct wire_frame *frame = &trial->frames[i];

		do
			traits_draw_frame(frame, later_fragments);
		while (hook != WIRE_INGRESS && (is_changed_on_the_way(frame, hook) ||
						(frame->bytes[5] != 2 && !one_in(4))));
	}
	trial->n_frames = FRAMES;
	if (hook == WIRE_INGRESS)
		return;
	wire_enter(&nftables_wire);
	CHECK(wire_load_nft("", &said));
	wire_send_to(&nftables_wire, hook, trial->frames, FRAMES, wanted);
	trial->n_frames = 0;
	for (size_t i = 0; i < FRAMES; i++)
		if (wanted[i].verdict == XDPCLS_ACCEPT)
			trial->frames[trial->n_frames++] = trial->frames[i];
	CHECK(trial->n_frames > FRAMES / 5);
}

/* Every other ruleset goes to the default engine, and most of those to generated code. */
TEST(verdicts_and_counters_equal_those_of_the_kernels_nftables)
{
	static struct trial trial;
	const size_t rulesets = quick_rounds_of(is_guest() ? GUEST_RULESETS : RULESETS);
	bool later_fragments;

	set_up();
	later_fragments = nftables_knows_later_fragments();
	if (!later_fragments)
		puts("note: this kernel finds ports in later fragments, so none is sent");
	for (size_t round = 0; round < rulesets; round++) {
		trial.engine = round % 2 || is_guest() ? engines[0]->name : next_general_engine();
		if (round % 8 == 3)
			trial.engine = "auto,generate=0";
		trial.ruleset.hook = round % 5 < WIRE_HOOKS ? round % 5 : WIRE_INGRESS;
		ruleset_draw(&trial.ruleset, round % 8 == 1 ? LONG_CHAINS : SHORT_CHAINS);
		draw_frames(&trial, later_fragments);
		compare(&trial);
		ruleset_free(&trial.ruleset);
	}
	printf("note: %zu rulesets of %zu lines, less %zu that nft refuses; %zu frames accepted, "
	       "%zu dropped, %zu redirected; %zu counters, %zu above zero; %zu rulesets that nft cannot list\n",
	       rulesets, tally.lines, tally.lines_refused, tally.verdicts[XDPCLS_ACCEPT],
	       tally.verdicts[XDPCLS_DROP], tally.verdicts[XDPCLS_REDIRECT], tally.counters,
	       tally.counters_hit, tally.unlisted);

	/* Agreement means little unless the frames meet the rules. */
	CHECK(tally.lines_refused * 10 < tally.lines);
	CHECK(tally.unlisted * 10 <= rulesets);
	CHECK(tally.counters_hit * 4 > tally.counters);
	CHECK(tally.verdicts[XDPCLS_ACCEPT] && tally.verdicts[XDPCLS_DROP]);
}

/* Whether the rule's matches hold, as "explain" and the analyses read a frame. */
static bool holds_in_view(const struct policy *policy, const struct rule *rule,
			  const struct wire_frame *frame)
{
	const struct packet_view view = packet_view(frame->bytes, frame->length);

	for (uint32_t i = 0; i + 1 < rule->terms.count; i++) {
		const struct term *term = &policy->terms.at[rule->terms.first + i];
		bool listed = false;
		u128 value;

		if (!packet_read(&view, term_operand(policy, term, 0), &value))
			return false;
		for (uint32_t j = 0; j < term->ranges.count; j++) {
			const struct range range = policy->ranges.at[term->ranges.first + j];

			listed |= range.lo <= value && value <= range.hi;
		}
		if (!listed)
			return false;
	}
	return true;
}

static void check_views(const struct trial *trial)
{
	const struct policy *policy = &reading_accepted(rules.at)->policy;
	struct xdpcls_stats *stats;

	must(xdpcls_running_stats(instance, &stats, diag));
	vec_for_each(rule, &policy->chains.at[0].rules) {
		uint64_t count = 0;

		for (size_t i = 0; i < trial->n_frames; i++)
			count += holds_in_view(policy, rule, &trial->frames[i]);
		if (count != count_of_rule(stats, rule->comment).packets)
			FAIL("the view of a frame differs in %s of\n%s", rule->comment, rules.at);
	}
	xdpcls_stats_free(stats);
}

/* Linux 6.1 finds no payload behind GRE or IPIP. */
static bool nftables_knows_tunnel_payload(void)
{
	struct wire_frame ipip = { .length = 60,
				   .bytes = { [12] = 0x08, [14] = 0x45, [17] = 46, [23] = 4 } };
	struct fate fate;

	wire_enter(&nftables_wire);
	CHECK(wire_load_nft("table netdev t { chain c { type filter hook ingress device wan0 "
			    "priority 0; @ih,0,8 0 drop; }; }",
			    &said));
	wire_send(&nftables_wire, &ipip, 1, &fate);
	return fate.verdict == XDPCLS_DROP;
}

static const char *const both_programs[] = { "auto", "auto,generate=0" };

TEST(every_field_counts_the_frames_that_it_does_in_nftables)
{
	static struct trial trial = { .n_frames = FRAMES };
	bool tunnels;

	set_up();
	tunnels = nftables_knows_tunnel_payload();
	every_field_rules(&trial.ruleset);
	for (size_t round = 0; round < rounds_of(ARRAY_SIZE(both_programs)); round++) {
		trial.engine = both_programs[round % ARRAY_SIZE(both_programs)];
		for (size_t i = 0; i < FRAMES; i++)
			every_field_frame(&trial.frames[i], tunnels);
		compare(&trial);
		check_views(&trial);
	}
	for (size_t i = 0; i < trial.ruleset.count; i++)
		if (trial.ruleset.lines[i].left_out)
			printf("note: nft refuses %s\n", trial.ruleset.lines[i].text.at);
	printf("note: %zu counters, %zu above zero\n", tally.counters, tally.counters_hit);
	CHECK(tally.lines_refused * 20 < trial.ruleset.count);
	CHECK(tally.counters_hit * 10 > tally.counters * 9);
	ruleset_free(&trial.ruleset);
}

/* Two samples of one distribution differ by six of their deviations once in 500 million. */
static void check_alike(const char *match, double one, double other, double total)
{
	const double share = (one + other) / (2 * total);

	if ((one - other) * (one - other) > 36 * 2 * total * share * (1 - share))
		FAIL("'%s' counts %.0f frames in nftables, and %.0f in xdpcls", match, one, other);
}

TEST(random_numbers_are_spread_as_in_nftables)
{
	static const char *const matches[] = {
		"numgen random mod 2 0",
		"numgen random mod 2 0 numgen random mod 2 0",
		"numgen random mod 2 0 numgen random mod 2 1 numgen random mod 3 2",
		"numgen random mod 10 offset 100 { 100, 102-104, 109 }",
		"numgen random mod 10 offset 100 != 100-109",
		"numgen random mod 4000000000 offset 1000 > 3000000000",
		"numgen random mod 1 offset 7 7",
		"numgen random mod 2 . numgen random mod 2 { 0 . 1, 1 . 0 }",
		"meta random & 3 == 1",
		"meta random > 0xc0000000 meta random & 0x101 == 0",
	};
	static struct trial trial = { .n_frames = FRAMES };
	const size_t sends = 4;

	set_up();
	ruleset_of_counters(&trial.ruleset, matches, ARRAY_SIZE(matches));
	for (size_t i = 0; i < FRAMES; i++)
		every_field_frame(&trial.frames[i], false);
	for (unsigned int round = 0; round < ARRAY_SIZE(both_programs); round++) {
		AUTO_TEXT struct text listing = { 0 };
		struct xdpcls_stats *stats;
		const char *at;

		trial.engine = both_programs[round];
		rules.length = 0;
		ruleset_print(&trial.ruleset, round, &rules);
		wire_enter(&nftables_wire);
		if (!wire_load_nft(rules.at, &said))
			FAIL("%s", said.at);
		wire_enter(&xdpcls_wire);
		CHECK_EQ(load_xdpcls(&trial, round), AGREE);
		for (size_t i = 0; i < sends; i++) {
			wire_send(&nftables_wire, trial.frames, FRAMES, wanted);
			wire_send(&xdpcls_wire, trial.frames, FRAMES, got);
		}
		must(xdpcls_running_stats(instance, &stats, diag));
		wire_enter(&nftables_wire);
		CHECK(wire_nft("list ruleset", &listing));
		at = listing.at;
		for (uint32_t i = 0; i < ARRAY_SIZE(matches); i++) {
			at = strstr(at, "counter packets ");
			CHECK(at);
			at += strlen("counter packets ");
			check_alike(matches[i], strtod(at, NULL),
				    (double)xdpcls_stats_rule(stats, i + 1).packets,
				    sends * FRAMES);
		}
		xdpcls_stats_free(stats);
	}
	ruleset_free(&trial.ruleset);
}
