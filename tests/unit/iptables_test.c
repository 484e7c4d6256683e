#include "tests/support/fixtures/reading.h"
#include "tests/support/harness/harness.h"

static const char *bodies(const char *text)
{
	return reading_accepted(text)->bodies.at;
}

TEST(old_and_new_negation_are_the_same)
{
	const char *old = bodies("-A INPUT -d ! 10.0.0.0/255.0.0.0 -p tcp --dport ! 22 -j DROP");

	CHECK_STR(old, "ip daddr != 10.0.0.0/8 ip protocol tcp tcp dport != 22 counter drop");
	CHECK_STR(bodies("-A INPUT ! -d 10.0.0.0/8 -p tcp ! --dport 22 -j DROP"), old);
}

TEST(a_limit_runs_after_the_header_and_has_defaults)
{
	const struct reading *reading = reading_accepted("-A INPUT -m limit -s 10.0.0.1 -j ACCEPT");

	CHECK_CONTAINS(reading->bodies.at, "ip saddr 10.0.0.1 limit rate 3/hour");
	CHECK_EQ(reading->policy.limits.at->burst, 5);
}

TEST(alternatives_share_a_number_and_a_bucket)
{
	const struct policy *policy =
		&reading_accepted("-A INPUT -p udp -m multiport --ports 53 -m limit -j DROP")
			 ->policy;

	CHECK_EQ(policy->chains.at->rules.count, 2);
	CHECK_EQ(policy->n_rules, 1);
	CHECK(policy->limits.count == 1 && policy->limits.at->name);
}

TEST(a_pasted_session_reads_like_a_dump)
{
	const struct reading *reading = reading_accepted("Rules of the gateway\r\n"
							 "root@gw:~# ip6tables -t raw -S\r\n"
							 "-P PREROUTING ACCEPT\r\n"
							 "root@gw:~# ip6tables -S\r\n"
							 "--More--\r\n"
							 "-A\tINPUT -P TCP --DPORT 22 -J DROP \r\n"
							 "root@gw:~# ");

	CHECK_CONTAINS(reading->printed.at, "table ip6 filter");
	CHECK_STR(reading->bodies.at, "meta l4proto tcp tcp dport 22 counter drop");
	CHECK_EQ(reading->policy.chains.at[1].rules.at->place.line, 6);
}

TEST(insertion_counts_from_one)
{
	CHECK_STR(bodies("-A INPUT -j DROP\n-I INPUT -j ACCEPT\n-I INPUT 2 -j RETURN"),
		  "counter accept; counter return; counter drop");
}

TEST(untranslatable_parts_have_their_kinds)
{
	const struct unsupported *unsupported_terms =
		reading_accepted("-A INPUT -m state ! --state NEW -m recent --name a ! --rcheck "
				 "-m set --match-set absent src -j CT --notrack")
			->policy.unsupported_terms.at;

	CHECK_EQ(unsupported_terms[0].kind, UNSUPPORTED_MATCH);
	CHECK_CONTAINS(unsupported_terms[1].cure, "--sets");
	CHECK_EQ(unsupported_terms[2].kind, UNSUPPORTED_NOTRACK);
}

TEST(broken_files_say_how)
{
	static const char *const cases[][2] = {
		{ "*filter\n-A INPUT -j DROP\n", "no COMMIT" },
		{ "*filter\nA INPUT -j DROP\nCOMMIT", "not a table, a chain or a rule" },
		{ "A INPUT -j DROP\n-A INPUT -j ACCEPT", "not a table, a chain or a rule" },
		{ "-A INPUT -s 010.1.1.1 -j DROP", "leading zero" },
		{ "-A INPUT -p tcp --dport 022 -j DROP", "leading zero" },
		{ "-A INPUT --dport 22 -j DROP", "no option of this rule" },
		{ "-A INPUT -m tcp --dport 22 -j DROP", "put -p tcp" },
		{ "-A INPUT -j Drop", "neither a chain" },
		{ "-A INPUT -m comment --comment \"a b -j DROP", "does not end" },
		{ "-N a\n-A a -j DROP", "no chain such as INPUT" },
		{ "-N a\n-A INPUT -j a\n-A a -g a", "loop" },
		{ "-A INPUT -s 10.0.0.1 -d ::1", "wrong family" },
		{ "create a hash:net\nadd b 10.0.0.1", "no set 'b'" },
		{ "create a hash:net\nadd a 10.0.0.1,80", "does not fit" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_CONTAINS(reading_refused(cases[i][0]), cases[i][1]);
}

#define TABLE(name, lines) "*" name "\n" lines "\nCOMMIT\n"
#define CLOSED TABLE("filter", ":INPUT DROP [0:0]")
#define DNAT "-p tcp --dport 8080 -j DNAT --to-destination 198.51.100.2:80"

TEST(prerouting_is_chosen_unless_it_cannot_run_and_no_verdict_depends_on_it)
{
	static const struct {
		const char *dump;
		bool chosen;
	} cases[] = {
		{ TABLE("raw", "-A PREROUTING -s 192.0.2.1 -j DROP"), true },
		{ TABLE("mangle", ":PREROUTING DROP [0:0]") CLOSED, true },
		{ TABLE("mangle", "-A PREROUTING -j LOG") CLOSED, true },
		{ TABLE("raw", "-A PREROUTING -m rpfilter --invert -j DROP") CLOSED, true },
		{ TABLE("mangle", "-A PREROUTING -j TTL --ttl-set 9") CLOSED, true },
		{ TABLE("nat", "-A PREROUTING " DNAT) CLOSED, true },
		{ TABLE("nat", "-A PREROUTING " DNAT) TABLE("filter", ":INPUT ACCEPT [0:0]"),
		  true },
		{ TABLE("nat", ":PREROUTING ACCEPT\n-N a\n-A PREROUTING -j a\n-A a " DNAT) CLOSED,
		  true },
		{ TABLE("nat", "-A PREROUTING " DNAT) TABLE("filter", "-A INPUT -j LOG"), false },
		{ TABLE("nat", "-A PREROUTING -j ACCEPT") CLOSED, false },
		{ TABLE("mangle", "-A PREROUTING -j MARK --set-mark 1") CLOSED, false },
		{ TABLE("raw", ":PREROUTING ACCEPT [0:0]") CLOSED, false },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		if (reading_accepted(cases[i].dump)->policy.chains.at->unchosen == cases[i].chosen)
			FAIL("PREROUTING should%s be chosen in\n%s", cases[i].chosen ? "" : " not",
			     cases[i].dump);
}

TEST(an_ipset_file_is_a_block_list)
{
	const struct reading *reading = reading_accepted(
		"create drop hash:net\nadd drop 10.1.0.0/16 nomatch\nadd drop 10.0.0.0/8\n");

	CHECK_STR(reading->bodies.at, "ip saddr @drop_ drop");
	CHECK_CONTAINS(reading->printed.at, "10.0.0.0/16,\n\t\t\t10.2.0.0-10.255.255.255\n");
}
