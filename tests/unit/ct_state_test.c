/* The state of a connection in rules: how it is read and printed, refused, and warned of. */
#include "compiler/image/layout.h"
#include "compiler/update/patch.h"
#include "tests/support/fixtures/analysed.h"
#include "tests/support/fixtures/compiled.h"
#include "tests/support/fixtures/reading.h"
#include "tests/support/harness/harness.h"

#define STATEFUL ((struct compile_options){ .conntrack = true })

TEST(every_form_prints_as_a_list_of_states_and_reads_back)
{
	static const char *const cases[][2] = {
		{ "ct state related,established", "ct state established,related" },
		{ "ct state { new, invalid, established }", "ct state invalid,established,new" },
		{ "ct state new | untracked", "ct state new,untracked" },
		{ "ct state 8", "ct state new" },
		{ "ct state != new", "ct state != new" },
		{ "ct state ! new,related", "ct state != { related, new }" },
		{ "ct state == new,related", "ct state == 0" },
		{ "ct state != new,related", "ct state != 0" },
		{ "ct state & (new | related) != 0", "ct state related,new" },
		{ "ct state and new == new", "ct state new" },
		{ "ct state new / new,established", "ct state new" },
		{ "ct state > related", "ct state new,untracked" },
		{ "ct state vmap { new : drop }", "ct state vmap { new : drop }" },
		{ "ct state . tcp dport { new . 22 }", "ct state . tcp dport { new . 22 }" },
		{ "ct status confirmed", "ct status confirmed" },
		{ "ct status ! confirmed", "ct status ! confirmed" },
		{ "-A INPUT -m state --state RELATED,NEW", "ct state related,new counter" },
		{ "-A INPUT -m conntrack ! --ctstate NEW,INVALID",
		  "ct state != { invalid, new } counter" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		const struct reading *reading = reading_accepted(cases[i][0]);

		CHECK_EQ(reading->policy.unsupported_terms.count, 0);
		CHECK_STR(reading->bodies.at, cases[i][1]);
		CHECK_STR(reading_accepted(cases[i][1])->bodies.at, cases[i][1]);
	}
}

TEST(what_a_lookup_cannot_answer_stays_refused)
{
	static const char *const rules[] = {
		"ct status confirmed,dnat accept",
		"ct status confirmed | assured accept",
		"ct status assured accept",
		"ct state . ct mark { new . 1 } accept",
		"-A INPUT -m conntrack --ctstate NEW,DNAT -j ACCEPT",
	};

	for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
		AUTO_COMPILED struct compiled compiled = compile_with(rules[i], STATEFUL);

		CHECK_EQ(compiled.status, -EINVAL);
	}
}

TEST(a_test_of_the_state_needs_the_option)
{
	static const char *const rules[] = {
		"ct state new drop",
		"ct status confirmed accept",
		"ct state vmap { new : drop }",
		"set s { type ct_state; flags dynamic; }; add @s { ct state }",
		"-A INPUT -m state --state NEW -j DROP",
	};

	for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
		AUTO_COMPILED struct compiled without =
			compile_with(rules[i], (struct compile_options){ 0 });
		AUTO_COMPILED struct compiled with = compile_with(rules[i], STATEFUL);

		CHECK_CONTAINS(without.diag.text, "--conntrack");
		CHECK_CONTAINS(without.diag.text, "--prefilter");
		CHECK_EQ(with.status, 0);
	}
}

TEST(only_an_image_that_tests_the_state_shuts_out_older_releases)
{
	AUTO_COMPILED struct compiled stateless =
		compile_with("drop; chain unused { ct state new drop; }", STATEFUL);
	AUTO_COMPILED struct compiled hidden = compile_with("drop; ct state new drop", STATEFUL);

	CHECK_EQ(((const struct image_header *)stateless.image.bytes)->version, 1);
	CHECK(!(stateless.image.summary->flags & IMAGE_CONNTRACK));
	CHECK_EQ(((const struct image_header *)hidden.image.bytes)->version, 2);
	CHECK(hidden.image.summary->flags & IMAGE_CONNTRACK);
}

TEST(the_cache_of_established_flows_is_for_a_copy_alone)
{
#define TESTS_STATE(name)  \
	"table inet " name \
	" { chain c { type filter hook input priority 0; ct state new drop; }; }\n"
	AUTO_COMPILED struct compiled copy =
		compile_with(TESTS_STATE("xdpcls-offload-t"), STATEFUL);
	AUTO_COMPILED struct compiled both =
		compile_with(TESTS_STATE("own") TESTS_STATE("xdpcls-offload-t"), STATEFUL);

	CHECK(copy.image.summary->flags & IMAGE_CACHES_CONNTRACK);
	CHECK(!(both.image.summary->flags & IMAGE_CACHES_CONNTRACK));
}

/* A branch on the state would tell these rules apart best, and so would come first. */
TEST(a_plan_does_not_begin_with_a_lookup_that_the_first_rule_spares)
{
	AUTO_COMPILED struct compiled compiled = compile_with(
		"ip saddr 192.0.2.1 drop; ct state related accept; ct state untracked drop; ct state established ip ttl 1 drop;"
		"ct state new ip id 2 drop; ct state established ip length 30 drop; ct state new ip dscp 4 drop",
		STATEFUL);
	const struct image *image = &compiled.image;
	const struct routine *first =
		&image->routines
			 .at[ref_tag(image->plan.at->entry[FAMILY_IPV4]) - TAG_FIRST_ROUTINE];

	CHECK_EQ(first->shape.kind, ROUTINE_RANGE);
	CHECK_EQ(first->shape.word, KEY_SADDR);
}

static int extend_by_state_test(const char *first_rule)
{
	char command[] = "insert rule inet xdpcls rules udp dport 1 ct state new drop";
	AUTO_JOURNAL struct journal journal = { 0 };
	AUTO_COMPILED struct compiled base = { 0 };
	AUTO_TEXT struct text rules = { 0 };

	text_add(&rules, first_rule);
	for (int port = 1; port <= 600; port++)
		text_printf(&rules, "\ntcp dport %d drop", port);
	base = compile_with(rules.at, STATEFUL);
	return journal_extend(&journal, &(struct journal){ 0 }, &base.image,
			      &(struct source){ "update", command, strlen(command) }, &base.diag);
}

TEST(the_first_test_of_the_state_is_compiled_and_not_patched_in)
{
	CHECK_EQ(extend_by_state_test("udp dport 2 drop"), -EAGAIN);
	CHECK_EQ(extend_by_state_test("udp dport 2 ct state new drop"), 0);
}

#define ALLOW_DISCOVERY "icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept\n"
#define FIREWALL ALLOW_DISCOVERY "ct state established,related accept\ndrop"

TEST(warnings_name_what_is_lost_as_untracked_and_their_cures_work)
{
	static const char *const cases[][3] = {
		{ FIREWALL, "replies to this host's pings",
		  "icmp type echo-reply accept; icmpv6 type echo-reply accept" },
		{ FIREWALL, "later fragments",
		  "ip frag-off & 0x1fff != 0 accept; frag frag-off != 0 accept" },
		{ "icmp type echo-request ct state new accept\n" FIREWALL, "drops all pings",
		  "icmp type echo-request accept" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_COMPILED struct compiled lossy = compile_with(cases[i][0], STATEFUL);
		AUTO_COMPILED struct compiled cured = { 0 };
		AUTO_TEXT struct text rules = { 0 };

		CHECK_CONTAINS(lossy.warnings.at, cases[i][1]);
		text_printf(&rules, "%s\n%s", cases[i][2], cases[i][0]);
		cured = compile_with(rules.at, STATEFUL);
		CHECK(!cured.status && !strstr(cured.warnings.at, cases[i][1]));
	}
}

TEST(a_drop_in_every_state_raises_no_warning)
{
	AUTO_COMPILED struct compiled compiled = compile_with(
		"udp sport 53 ct state new drop\nicmp type echo-reply drop\nip frag-off != 0 drop",
		STATEFUL);

	CHECK_STR(compiled.warnings.at, "");
}

static const struct xdpcls_finding *lockout_in(const struct xdpcls_check *check, const char *topic)
{
	for (size_t i = 0; i < check->n_findings; i++)
		if (check->findings[i]->topic && !strcmp(check->findings[i]->topic, topic))
			return check->findings[i];
	return NULL;
}

TEST(check_tries_each_lock_out_in_its_own_state)
{
	AUTO_ANALYSED struct analysed sound =
		analysed_of("ct state new tcp dport 22 accept\n" FIREWALL);
	AUTO_ANALYSED struct analysed no_login = analysed_of(FIREWALL);
	AUTO_ANALYSED struct analysed no_session =
		analysed_of("ct state new tcp dport 22 accept; drop");
	AUTO_CHECK struct xdpcls_check *of_sound = analysed_check(&sound);
	AUTO_CHECK struct xdpcls_check *of_no_login = analysed_check(&no_login);
	AUTO_CHECK struct xdpcls_check *of_no_session = analysed_check(&no_session);

	CHECK(!lockout_in(of_sound, "ssh") && !lockout_in(of_sound, "tcp-replies") &&
	      !lockout_in(of_sound, "dns-replies") && !lockout_in(of_sound, "path-mtu"));
	CHECK(lockout_in(of_sound, "ping-replies") && lockout_in(of_sound, "fragments"));
	CHECK(lockout_in(of_no_login, "ssh") && lockout_in(of_no_session, "ssh"));
	CHECK_CONTAINS(lockout_in(of_no_login, "ssh")->packet, "ct state new");
	CHECK_CONTAINS(lockout_in(of_no_session, "ssh")->packet, "ct state established");
}

TEST(rules_that_only_nftables_can_match_are_noted_and_kept)
{
	AUTO_ANALYSED struct analysed policy = analysed_of(
		"ct state invalid drop; icmp type echo-request ct state new drop; ct state invalid drop");
	AUTO_CHECK struct xdpcls_check *check = analysed_check(&policy);
	AUTO_ANALYSED struct analysed least = analysed_minimize(&policy);

	CHECK(finding_on(check, 1)->is_advice);
	CHECK(finding_on(check, 2)->kind == XDPCLS_FINDING_IMPOSSIBLE &&
	      !finding_on(check, 2)->is_advice);
	CHECK_CONTAINS(least.text, "ct state invalid drop");
	CHECK_CONTAINS(least.text, "echo-request ct state new drop");
	CHECK(!strstr(strstr(least.text, "invalid") + 1, "invalid"));
}
