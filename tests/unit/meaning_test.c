/* What untranslatable terms mean, and what becomes of rules that are not understood. */
#include <netinet/in.h>

#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/rtnetlink.h>

#include "tests/support/fixtures/reading.h"
#include "tests/support/harness/harness.h"

#define BIT(name) SUBJECT_BIT(SUBJECT_##name)
#define ALL UINT32_MAX

enum given_as {
	PLAIN,
	FILE_FOR_PREFILTER,
	KERNEL
};

static const struct reading *read_from(enum given_as origin, const char *text)
{
	const struct read_options options = { .for_prefilter = origin != PLAIN,
					      .from_kernel = origin == KERNEL };

	return reading_of_bytes(text, strlen(text), &options);
}

/* @rule is for iptables if it begins with "-". */
static const struct reading *read_rule(enum given_as origin, const char *rule)
{
	AUTO_TEXT struct text text = { 0 };

	if (*rule == '-')
		text_printf(&text, "*mangle\n:INPUT ACCEPT [0:0]\n-A INPUT %s\nCOMMIT\n", rule);
	else
		text_printf(
			&text,
			"table ip t {\nct helper h { type \"ftp\" protocol tcp; }\nset s { type ipv4_addr; }\n"
			"chain c {\ntype filter hook input priority 0\n%s\n}\n}\n",
			rule);
	return read_from(origin, text.at);
}

static const struct unsupported *first_unsupported(const struct reading *reading)
{
	const struct policy *policy = &reading->policy;

	if (reading->status)
		FAIL("%s", reading->diag.text);
	vec_for_each(chain, &policy->chains)
		vec_for_each(rule, &chain->rules)
			for (uint32_t i = rule->terms.first;
			     i < rule->terms.first + rule->terms.count; i++)
				if (policy->terms.at[i].kind == TERM_UNSUPPORTED)
					return &policy->unsupported_terms
							.at[policy->terms.at[i].unsupported];
	FAIL("all is translated in %s", reading->printed.at);
}

static struct meaning meaning_of(const char *rule)
{
	return first_unsupported(read_rule(FILE_FOR_PREFILTER, rule))->meaning;
}

TEST(both_languages_give_the_same_meaning)
{
	const struct {
		const char *rules[2];
		struct meaning meaning;
	} cases[] = {
		{ { "meta mark 0x10", "-m mark --mark 0x10" },
		  meaning_of_test(SUBJECT_MARK, ALL, 16, false) },
		{ { "mark and 0xf0 != 0x10", "-m mark ! --mark 0x10/0xf0" },
		  meaning_of_test(SUBJECT_MARK, 0xf0, 16, true) },
		{ { "ct mark 0x100/24", "-m connmark --mark 0x100/0xffffff00" },
		  meaning_of_test(SUBJECT_CT_MARK, ~0xffu, 256, false) },
		{ { "ct status dnat", "-m conntrack --ctstate DNAT" },
		  meaning_of_test(SUBJECT_CT_STATUS, IPS_DST_NAT, 0, true) },
		{ { "ct status ! assured", "-m conntrack ! --ctstatus ASSURED" },
		  meaning_of_test(SUBJECT_CT_STATUS, IPS_ASSURED, 0, false) },
		{ { "ct status dnat / snat,dnat" },
		  meaning_of_test(SUBJECT_CT_STATUS, IPS_NAT_MASK, IPS_DST_NAT, false) },
		{ { "ct helper \"ftp\"", "-m helper --helper ftp" },
		  meaning_of_need(SUBJECT_CT_STATUS, IPS_EXPECTED) },
		{ { "fib daddr type { local, broadcast }",
		    "-m addrtype --dst-type LOCAL,BROADCAST" },
		  meaning_of_test(SUBJECT_DADDR_TYPE, 1 << RTN_LOCAL | 1 << RTN_BROADCAST, 0,
				  true) },
		{ { "fib saddr . iif type != local",
		    "-m addrtype ! --src-type LOCAL --limit-iface-in" },
		  meaning_of_test(SUBJECT_SADDR_TYPE_ON_IIF, 1 << RTN_LOCAL, 0, false) },
		{ { "ipsec in reqid 1", "-m policy --dir in --pol ipsec --reqid 1" },
		  meaning_of_need(SUBJECT_IPSEC, 1) },
		{ { "-m physdev --physdev-is-bridged" }, meaning_of_need(SUBJECT_BRIDGED, 1) },
		{ { "meta mark set 5", "-j MARK --set-xmark 0x5/0xffffffff" },
		  meaning_of_assignment(SUBJECT_MARK, SUBJECT_NONE, ALL, 5) },
		{ { "meta mark set mark | 4", "-j MARK --set-mark 4/4" },
		  meaning_of_assignment(SUBJECT_MARK, SUBJECT_NONE, 4, 4) },
		{ { "ct mark set ct mark & 0xffffff00 ^ 1", "-j CONNMARK --set-xmark 0x1/0xff" },
		  meaning_of_assignment(SUBJECT_CT_MARK, SUBJECT_NONE, 255, 1) },
		{ { "meta mark set ct mark & 7",
		    "-j CONNMARK --restore-mark --nfmask 0xffffffff --ctmask 0x7" },
		  meaning_of_assignment(SUBJECT_MARK, SUBJECT_CT_MARK, ALL, 7) },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		for (size_t j = 0; j < 2 && cases[i].rules[j]; j++) {
			const struct meaning got = meaning_of(cases[i].rules[j]),
					     want = cases[i].meaning;

			if (got.subject != want.subject || got.source != want.source ||
			    got.mask != want.mask || got.value != want.value ||
			    got.negated != want.negated || got.partial != want.partial ||
			    got.reads != want.reads || got.changes != want.changes ||
			    got.if_untracked)
				FAIL("%s has another meaning", cases[i].rules[j]);
		}
	}
	CHECK(meaning_of("-m conntrack ! --ctstate ESTABLISHED,DNAT").if_untracked);
	CHECK_STR(meaning_of("ct helper set \"h\"").helper, "ftp");
	CHECK_EQ(meaning_of("ct helper set \"h\"").protocol, IPPROTO_TCP);
	CHECK_STR(meaning_of("-p udp -j CT --helper tftp").helper, "tftp");
}

TEST(any_other_form_keeps_what_it_may_do)
{
	static const struct {
		const char *rule;
		enum unsupported_kind kind;
		unsigned int reads, changes;
	} cases[] = {
		{ "meta mark set ct mark >> 8", UNSUPPORTED_MATCH, BIT(CT_MARK), BIT(MARK) },
		{ "meta mark set mark | 1 & 2", UNSUPPORTED_MATCH, BIT(MARK), BIT(MARK) },
		{ "ct mark set ip saddr map @m", UNSUPPORTED_MATCH, BIT(LIST), BIT(CT_MARK) },
		{ "ct original zone set 1", UNSUPPORTED_STATEMENT, 0, BIT(CT_ZONE) },
		{ "ct expectation set \"e\"", UNSUPPORTED_MATCH, 0, BIT(CT_HELPER) },
		{ "meta mark 1-5", UNSUPPORTED_MATCH, BIT(MARK) },
		{ "ct status { snat, dnat }", UNSUPPORTED_MATCH, BIT(CT_STATUS) },
		{ "fib daddr . mark type local", UNSUPPORTED_MATCH, BIT(DADDR_TYPE) },
		{ "add @s { ip saddr ct count over 2 }", UNSUPPORTED_MATCH, 0, BIT(LIST) },
		{ "flow add @f", UNSUPPORTED_MATCH, 0, BIT(FLOWTABLE) },
		{ "tcp option maxseg size set rt mtu", UNSUPPORTED_REWRITE, 0, BIT(MSS) },
		{ "meta mark vmap { 1 : accept }", UNSUPPORTED_VERDICT, BIT(MARK) },
		{ "xt target \"NEW\"", UNSUPPORTED_VERDICT, ALL_SUBJECTS, ALL_SUBJECTS },
		{ "-j ADDON --option 1", UNSUPPORTED_VERDICT, ALL_SUBJECTS, ALL_SUBJECTS },
		{ "-m addrtype --src-type LOCAL --dst-type LOCAL", UNSUPPORTED_MATCH,
		  BIT(SADDR_TYPE) },
		{ "-m physdev ! --physdev-is-bridged", UNSUPPORTED_MATCH, BIT(BRIDGED) },
		{ "-m recent --set --name x", UNSUPPORTED_MATCH, BIT(LIST), BIT(LIST) },
		{ "-m recent --rcheck --name x", UNSUPPORTED_MATCH, BIT(LIST) },
		{ "-j CT --zone mark", UNSUPPORTED_STATEMENT, 0, BIT(CT_ZONE) },
		{ "-j CONNMARK --restore-mark --right-shift-mark 8", UNSUPPORTED_STATEMENT,
		  BIT(CT_MARK), BIT(MARK) | BIT(CT_MARK) },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		const struct unsupported *got =
			first_unsupported(read_rule(FILE_FOR_PREFILTER, cases[i].rule));

		if (got->kind != cases[i].kind || got->meaning.subject ||
		    cases[i].reads & ~got->meaning.reads ||
		    got->meaning.changes != cases[i].changes)
			FAIL("%s: kind %d, reads %#x, changes %#x", cases[i].rule, got->kind,
			     got->meaning.reads, got->meaning.changes);
	}
}

TEST(only_a_single_target_of_nat_is_known)
{
	static const struct {
		const char *rules[2];
		struct nat_target target;
	} cases[] = {
		{ { "dnat to 10.0.0.1", "-j DNAT --to-destination 10.0.0.1" },
		  { NAT_TO_IPV4, 0, 0x0a000001 } },
		{ { "dnat ip to 10.0.0.1:80", "-j DNAT --to-destination 10.0.0.1:80" },
		  { NAT_TO_IPV4, 80, 0x0a000001 } },
		{ { "dnat ip6 to ::1:80", "-j DNAT --to-destination [::1:80]" },
		  { NAT_TO_IPV6, 0, 0x10080 } },
		{ { "dnat ip6 to [::1]:80", "-j DNAT --to-destination [::1]:80" },
		  { NAT_TO_IPV6, 80, 1 } },
		{ { "redirect", "-j REDIRECT" }, { NAT_TO_HOST } },
		{ { "redirect to :53", "-j REDIRECT --to-ports 53" }, { NAT_TO_HOST, 53 } },
		{ { "redirect to :53-54", "-j REDIRECT --to-ports 53-54" } },
		{ { "redirect random", "-j REDIRECT --random" } },
		{ { "dnat to 10.0.0.1-10.0.0.2", "-j DNAT --to-destination 10.0.0.1:80-90/70" } },
		{ { "dnat to :80", "-j DNAT --to-destination :80" } },
		{ { "snat to 10.0.0.1", "-j DNAT" } },
	};

	for (size_t i = 0; i < 2 * ARRAY_SIZE(cases); i++) {
		const char *rule = cases[i / 2].rules[i % 2];
		const struct nat_target got = meaning_of(rule).target, want = cases[i / 2].target;

		if (got.kind != want.kind || got.port != want.port || got.address != want.address)
			FAIL("%s has another target", rule);
	}
}

TEST(a_set_that_an_untranslatable_term_changes_is_live)
{
	CHECK(!set_is_live(
		read_rule(FILE_FOR_PREFILTER, "ip saddr . meta mark @s")->policy.sets.at));
	CHECK(set_is_live(
		read_rule(FILE_FOR_PREFILTER, "add @s { ct original ip saddr }")->policy.sets.at));
	CHECK(set_is_live(read_rule(KERNEL, "novel @s")->policy.sets.at));
}

TEST(a_mistake_in_a_file_is_a_novelty_in_a_listing)
{
	static const char *const rules[] = {
		"ip saddr 192.0.2.1 tcp dprot 22 drop",
		"ip saddr 192.0.2.1 tcp dport 99999 drop",
		"ip saddr 192.0.2.1 meta mark drop",
		"ip saddr 192.0.2.1 udp dport 1 tcp flags & syn != 0 drop",
		"ip saddr 192.0.2.1 ct stat new drop",
		"ip saddr 192.0.2.1 ip ttl 1 && tcp dport 22 drop",
		"ip saddr 192.0.2.1 ip ttl 1 and tcp dport 22 drop",
		"ip saddr 192.0.2.1 ip ttl 1 novel { 1 : accept,\n2 : drop } drop",
		"ip saddr 192.0.2.1 log prefix \"a\"b\" drop",
		"ip saddr 192.0.2.1 jump absent",
		"-s 192.0.2.1 -p tcp -m tcp --dport 22 --novel -j DROP",
		"-s 192.0.2.1 -j ACEPT",
	};

	for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
		const struct reading *reading = read_rule(FILE_FOR_PREFILTER, rules[i]);
		const struct unsupported *unsupported;

		CHECK(reading->status && reading->diag.placed);
		CHECK_CONTAINS(reading->diag.text, "help: ");
		reading = read_rule(KERNEL, rules[i]);
		unsupported = first_unsupported(reading);
		CHECK_EQ(unsupported->kind, UNSUPPORTED_VERDICT);
		CHECK_EQ(unsupported->meaning.changes, ALL_SUBJECTS);
		CHECK_EQ(reading->policy.terms.at[0].kind, TERM_MATCH);
		CHECK_EQ(reading->policy.n_rules, 1);
		vec_for_each(term, &reading->policy.terms)
			CHECK(term->kind != TERM_VERDICT);
	}
}

TEST(only_a_prefilter_takes_what_is_valid_but_beyond_the_reader)
{
#define CHAIN(rule) "chain c { type filter hook input priority 0; " rule "; }\n"
	static const char *const files[] = {
		"table ip t {\n" CHAIN("ip saddr host.example drop") "}",
		"table ip t {\n" CHAIN(
			"ip saddr @s drop") "set s { type ipv4_addr; elements = { * }; }\n}",
		"table ip t {\nset s { type ipv4_addr; }\n" CHAIN(
			"ip saddr @s drop") "}\nadd element ip t s { 192.0.2.1 limit rate 1/second }",
		"table ip t {\nset s { type ipv4_addr . inet_service; flags interval; elements = { 10.0.0.0/8 . 5, 10.1.0.0/16 . 1-9 }; }\n" CHAIN(
			"ip saddr . tcp dport @s drop") "}",
		"table netdev t {\nchain c { type filter hook ingress devices = { eth* } priority 0; drop; }\n}",
		"table ip t {\n" CHAIN("meta mark 1 jump 1st") "chain 1st { }\n}\nlist ruleset",
	};

	for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
		CHECK(read_from(PLAIN, files[i])->status);
		CHECK_EQ(first_unsupported(read_from(FILE_FOR_PREFILTER, files[i]))->kind,
			 UNSUPPORTED_MATCH);
	}
}

TEST(a_listing_may_have_any_names_comments_and_objects)
{
	const struct reading *reading = read_from(
		KERNEL,
		"table ip 1:t+ { # progname x\n\tflags owner,persist\n\tnovel n {\n\t\ta b\n\t}\n"
		"\tset s {\n\t\ttype novel\n\t}\n\tchain c {\n\t\ttype filter hook input priority 0;\n"
		"\t\tip ttl 1 jump a$b comment \"say \"hi\" \\\"\n\t\tip saddr @s drop\n\t}\n\tchain a$b {\n\t\tdrop\n\t}\n}\n");

	CHECK_EQ(first_unsupported(reading)->kind, UNSUPPORTED_MATCH);
	CHECK_CONTAINS(reading->bodies.at, "ip ttl 1 jump _61_24b");
	CHECK_EQ(read_from(KERNEL, "")->status, 0);
	CHECK_EQ(read_from(KERNEL, "table ip t {\n}\n")->status, 0);
}

static const char *bodies_of(const char *text)
{
	const struct reading *reading = read_from(FILE_FOR_PREFILTER, text);

	if (reading->status)
		FAIL("%s", reading->diag.text);
	return reading->bodies.at;
}

TEST(a_reject_applies_only_to_what_it_can_answer)
{
	CHECK_STR(bodies_of("reject with tcp reset"), "meta l4proto tcp reject with tcp reset");
	CHECK_STR(bodies_of("tcp dport 1 reject with tcp reset"),
		  "tcp dport 1 reject with tcp reset");
	CHECK_STR(bodies_of("reject with icmpv6 no-route"),
		  "meta nfproto ipv6 reject with icmpv6 no-route");
	CHECK_STR(
		bodies_of(
			"table netdev t { chain c { type filter hook ingress priority 0; reject with icmp 1; }; }"),
		"meta protocol ip reject with icmp 1");
}

TEST(an_option_stays_with_its_module)
{
	const struct reading *reading =
		read_rule(FILE_FOR_PREFILTER, "-m policy --dir in --proto esp -j ACCEPT");

	CHECK(first_unsupported(reading) && !strstr(reading->bodies.at, "protocol"));
	CHECK_CONTAINS(read_rule(KERNEL, "-m recent --name #x --set -j ACCEPT")->bodies.at,
		       "accept");
	CHECK_EQ(first_unsupported(read_rule(FILE_FOR_PREFILTER, "-m length --length 5:1 -j DROP"))
			 ->kind,
		 UNSUPPORTED_MATCH);
	CHECK(read_rule(PLAIN, "-m length --length 5:1 -j DROP")->status == -EINVAL);
}

TEST(a_listing_in_json_may_have_forms_that_are_not_known)
{
#define IN_TABLE "\"family\": \"ip\", \"table\": \"t\""
#define ITEMS                                                                          \
	"{\"table\": {\"family\": \"ip\", \"name\": \"t\"}}, {\"novel\": {}},"         \
	"{\"set\": {" IN_TABLE ", \"name\": \"s\", \"novel\": 1}},"                    \
	"{\"chain\": {" IN_TABLE                                                       \
	", \"name\": \"c\", \"type\": \"filter\", \"hook\": \"input\", \"prio\": 0}}," \
	"{\"rule\": {" IN_TABLE                                                        \
	", \"chain\": \"c\", \"expr\": [{\"match\": {\"op\": \"==\", \"left\": "       \
	"{\"payload\": {\"protocol\": \"ip\", \"field\": \"saddr\"}}, \"right\": \"@s\"}}, {\"novel\": 1}, {\"drop\": null}]}}]}"

	CHECK_STR(bodies_of("{\"nftables\": [{\"metainfo\": {}}," ITEMS),
		  "ip saddr == @s xt untranslated drop");
	CHECK(read_from(FILE_FOR_PREFILTER, "{\"nftables\": [" ITEMS)->status);
}

TEST(jumps_in_the_kernel_may_nest_to_any_depth)
{
	AUTO_TEXT struct text dump = { 0 };

	text_add(&dump, "*filter\n:INPUT DROP [0:0]\n");
	for (int i = 0; i <= 2 * JUMP_DEPTH_MAX; i++)
		text_printf(&dump, ":c%d - [0:0]\n", i);
	for (int i = 0; i < 2 * JUMP_DEPTH_MAX; i++)
		text_printf(&dump, "-A c%d -j c%d\n", i, i + 1);
	text_add(&dump, "-A INPUT -j c0\nCOMMIT\n");
	CHECK_EQ(first_unsupported(read_from(KERNEL, dump.at))->kind, UNSUPPORTED_VERDICT);
}

TEST(the_kernels_ipsets_keep_their_expiry_and_may_be_of_any_type)
{
	char saved[] =
		"create a hash:net timeout 60\nadd a 192.0.2.1 timeout 7\nadd a 10.0.0.0/8 timeout 0\n"
		"create b hash:novel\nadd b x\ncreate c hash:ip\nadd c 192.0.2.1 novel\n";
	static const char dump[] =
		"*raw\n:PREROUTING ACCEPT [0:0]\n"
		"-A PREROUTING -m set --match-set a src -m set --match-set b src -m set --match-set c src -j DROP\nCOMMIT\n";
	const struct read_options options = { .for_prefilter = true,
					      .from_kernel = true,
					      .ipsets = &(struct source){ "sets", saved,
									  strlen(saved) } };
	const struct reading *reading = reading_of_bytes(dump, strlen(dump), &options);
	const struct set *set = reading->policy.sets.at;

	CHECK_EQ(first_unsupported(reading)->meaning.reads, BIT(LIST));
	CHECK_EQ(reading->policy.unsupported_terms.count, 2);
	CHECK_EQ(set->data.count, 2);
	CHECK_EQ(set->data.at[0].expires_ms, 0);
	CHECK_EQ(set->data.at[1].expires_ms, 7000);
}
