/* Customers' chains are replaced one after another. The patch judges as a model of the chains does,
 * and counts as a full compile of the result. */
#include "compiler/metadata/metadata.h"
#include "tests/support/fixtures/compiled.h"
#include "tests/support/fixtures/host_paths.h"
#include "tests/support/harness/chance.h"

enum {
	CUSTOMERS = 200,
	CHAINS = CUSTOMERS + 3, /* the last are shared */
	BUSY = 8,		/* the first customers get the changes and the frames */
	RULES_MAX = 5,
	PORTS = 4,
	STEPS = 4,
	FRAMES = 200,
};

/* The limits are always exceeded or never, so the model needs no buckets. */
enum ending {
	DROP,
	ACCEPT,
	RETURN,
	JUMP,
	GOTO,
	OVER_LIMIT,
	NEVER_OVER,
	OVER_METER,
};

enum dispatch {
	NAMED_MAPS,
	ANONYMOUS_MAPS,
	RULES,
	DISPATCHES
};

static struct model_chain {
	size_t count;
	struct model_rule {
		uint32_t port; /* 0: any */
		enum ending ending;
		uint32_t target;
	} rule[RULES_MAX];
} chains[CHAINS];

static uint32_t n_drawn;

/* Jumps lead only to later chains, so they make no loop. A rule's source port makes it unique. */
static void chain_draw(struct text *out, uint32_t number)
{
	static const char *const endings[] = {
		"drop",
		"accept",
		"return",
		"jump c",
		"goto c",
		"limit rate over 1 bytes/second drop",
		"limit rate over 9000/second burst 9000 packets drop"
	};
	struct model_chain *chain = &chains[number];

	chain->count = 1 + random_below(RULES_MAX);
	text_printf(out, "chain c%u {\n", number);
	text_printf(out,
		    "udp dport 9 meter m%u { ip saddr limit rate over %u bytes/second } drop\n",
		    number, ONE_OF(1, 2, 3));
	text_printf(out, "ip saddr @ban_%u drop\n", number);
	chain->rule[0] = (struct model_rule){ 9, OVER_METER };
	for (struct model_rule *rule = chain->rule + 1; rule < chain->rule + chain->count; rule++) {
		*rule = (struct model_rule){ random_below(PORTS), random_below(OVER_METER),
					     one_in(4) ? number + 1 : CUSTOMERS + random_below(3) };
		if (rule->target <= number || rule->target >= CHAINS ||
		    (rule->target < CUSTOMERS && number % 4))
			rule->ending =
				rule->ending == JUMP || rule->ending == GOTO ? DROP : rule->ending;
		if (rule->port)
			text_printf(out, "udp dport %u ", rule->port);
		text_printf(out, "udp sport != %u %s", ++n_drawn % 30000, endings[rule->ending]);
		if (rule->ending == JUMP || rule->ending == GOTO)
			text_add_number(out, rule->target);
		text_add(out, "\n");
	}
	text_add(out, "}\n");
}

/* Returns DROP, ACCEPT or RETURN. */
static enum ending model_judge(uint32_t number, uint32_t port, bool is_ipv6)
{
	for (size_t i = 0; i < chains[number].count; i++) {
		const struct model_rule *rule = &chains[number].rule[i];
		enum ending ending = rule->ending;

		if ((rule->port && rule->port != port) || ending == NEVER_OVER ||
		    (ending == OVER_METER && is_ipv6))
			continue;
		if (ending == JUMP || ending == GOTO)
			ending = model_judge(rule->target, port, is_ipv6);
		if (ending != RETURN || rule->ending != JUMP)
			return ending >= OVER_LIMIT ? DROP : ending;
	}
	return RETURN;
}

/* Each customer has two distant networks in IPv4, and one in IPv6. */
static void networks_print(struct text *out, bool is_ipv6, bool as_rules)
{
	for (uint32_t i = 0; i < (is_ipv6 ? 1 : 2) * CUSTOMERS; i++) {
		text_add(out, !as_rules ? "" : is_ipv6 ? "ip6 daddr " : "ip daddr ");
		if (is_ipv6)
			text_printf(out, "2001:db8:%u::/48", i);
		else
			text_printf(out, "10.%u.%u.0/24", i / CUSTOMERS, i % CUSTOMERS);
		text_printf(out, as_rules ? " jump c%u\n" : " : jump c%u, ", i % CUSTOMERS);
	}
}

static struct compiled hosting_compile(enum dispatch dispatch)
{
	AUTO_TEXT struct text text = { 0 };

	text_add(&text, "table inet t {\n");
	for (uint32_t i = 0; i < CHAINS; i++) {
		text_printf(&text, "set ban_%u { type ipv4_addr; flags timeout; }\n", i);
		chain_draw(&text, i);
	}
	for (int six = 0; dispatch == NAMED_MAPS && six <= 1; six++) {
		text_printf(&text,
			    "map to%d { type ipv%d_addr : verdict; flags interval; elements = {",
			    six, six ? 6 : 4);
		networks_print(&text, six, false);
		text_add(&text, "}; }\n");
	}
	text_add(&text, "chain in { type filter hook prerouting priority 0;\n");
	for (int six = 0; six <= 1; six++) {
		if (dispatch != RULES)
			text_printf(&text, "%s daddr vmap ", six ? "ip6" : "counter ip");
		if (dispatch == NAMED_MAPS) {
			text_printf(&text, "@to%d\n", six);
			continue;
		}
		text_add(&text, dispatch == RULES ? "" : "{ ");
		networks_print(&text, six, dispatch == RULES);
		text_add(&text, dispatch == RULES ? "" : "}\n");
	}
	text_add(&text, "udp dport 1 drop\n}\n}\n");
	return compile_rules(text.at);
}

static int patch_extend(struct journal *journal, struct patch *patch, const struct image *base,
			const char *commands)
{
	struct diag diag = { 0 };
	AUTO_JOURNAL struct journal before = *journal;

	*journal = (struct journal){ 0 };
	TRY(journal_extend(journal, &before, base,
			   &(struct source){ "update", (char *)commands, strlen(commands) },
			   &diag));
	return patch_make(patch, journal, base);
}

static void frame_check(struct host_paths *patched, struct host_paths *fresh)
{
	const uint32_t customer = random_below(BUSY + 2), port = ONE_OF(1, 2, 3, 4, 9);
	const bool is_ipv6 = one_in(3);
	const enum ending wanted = model_judge(customer, port, is_ipv6);
	AUTO_TEXT struct text text = { 0 };
	static struct built_frame frame;
	struct frame_spec spec;

	if (is_ipv6)
		text_printf(&text, "src=2001:db8:ffff::1 dst=2001:db8:%u::1", customer);
	else
		text_printf(&text, "dst=10.%u.%u.7", ONE_OF(0, 1), customer);
	text_printf(&text, " dport=%u", port);
	CHECK(frame_spec_parse(&spec, text.at));
	frame_spec_build(&spec, &frame);
	CHECK_EQ(host_paths_run(patched, &frame).outcome.verdict == VERDICT_DROP,
		 wanted == DROP || (wanted == RETURN && port == 1));
	host_paths_run(fresh, &frame);
}

static void patch_check(const struct image *base, const struct journal *journal,
			const struct patch *patch)
{
	AUTO_POLICY struct policy policy = { 0 };
	AUTO_IMAGE struct image image = { 0 };
	struct host_paths *patched, *fresh;
	struct compile_options options;
	struct diag diag = { 0 };

	if (metadata_read(&policy, &options, base, &diag) ||
	    journal_replay(&policy, journal, base, &diag) ||
	    policy_compile(&policy, &options, &image, &diag))
		FAIL("%s", diag.text);
	CHECK(patch->image.rules.count < base->rules.count / 3);
	patched = host_paths_new(base, patch);
	fresh = host_paths_new(&image, NULL);
	for (int i = 0; i < FRAMES; i++)
		frame_check(patched, fresh);
	vec_for_each(counter, &image.counters)
		if (counter->owner != OWNER_NOBODY)
			CHECK_EQ(host_paths_count(patched, counter).packets,
				 host_paths_count(fresh, counter).packets);
	host_paths_free(patched);
	host_paths_free(fresh);
}

TEST(replaced_chains_agree_with_the_model)
{
	for (size_t round = 0; round < rounds_of(DISPATCHES); round++) {
		AUTO_COMPILED struct compiled base = hosting_compile(round % DISPATCHES);
		AUTO_JOURNAL struct journal journal = { 0 };

		for (int step = 1; step <= STEPS; step++) {
			const uint32_t customer = random_below(BUSY);
			AUTO_TEXT struct text commands = { 0 };
			AUTO_PATCH struct patch patch = { 0 };

			text_printf(&commands, "flush chain inet t c%u\ntable inet t {\n",
				    customer);
			chain_draw(&commands, customer);
			text_add(&commands, "}\n");
			if (patch_extend(&journal, &patch, &base.image, commands.at))
				FAIL("no patch for: %s", commands.at);
			if (step == STEPS)
				patch_check(&base.image, &journal, &patch);
		}
	}
}

TEST(what_concerns_other_rules_is_left_to_a_full_compile)
{
	static const char *const commands[] = {
		"add rule inet t c1 jump c2; add rule inet t c2 jump c1",
		"add rule inet t c1 jump missing",
		"add rule inet t c1 meter m2 { ip saddr limit rate 1/second }",
		"add rule inet t c1 meter new { ip saddr limit rate 1/second }",
		"flush chain inet t c1; add rule inet t c1 meter m1 size 9 { ip saddr limit rate 1/second }",
		"add rule inet t c1 update @ban_2 { ip saddr limit rate 1/second }",
		"add chain inet t new",
		"add chain inet t in { policy drop; }",
		"add element inet t to0 { 192.0.2.0/24 : jump c1 }",
	};
	AUTO_COMPILED struct compiled base = hosting_compile(NAMED_MAPS);

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		AUTO_JOURNAL struct journal journal = { 0 };
		AUTO_PATCH struct patch patch = { 0 };

		if (patch_extend(&journal, &patch, &base.image, commands[i]) != -EAGAIN)
			FAIL("a patch took: %s", commands[i]);
	}
}
