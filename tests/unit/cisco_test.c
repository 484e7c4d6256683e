#include "tests/support/fixtures/reading.h"
#include "tests/support/harness/harness.h"

#define LIST "ip access-list extended edge\n"
#define LATER "ip frag-off & 0x1fff != 0"
#define NEIGHBOURS "icmpv6 type 135-136 accept"

static void check_rules(const char *text, const char *canonical)
{
	CHECK_STR(reading_accepted(text)->bodies.at, canonical);
}

static const struct reading *choose(const char *text, const char *name)
{
	return reading_of_bytes(text, strlen(text),
				&(struct read_options){ .chains = &name, .n_chains = 1 });
}

TEST(a_permit_with_ports_takes_later_fragments)
{
	check_rules(LIST " permit tcp any host 192.0.2.1 eq www",
		    "ip daddr 192.0.2.1 tcp dport 80 accept; "
		    "ip daddr 192.0.2.1 ip protocol tcp " LATER " accept");
	check_rules("deny udp any any range netbios-ns netbios-ss", "udp dport 137-139 drop");
}

TEST(masks_mean_what_each_system_means)
{
	check_rules("access-list 1 deny 10.1.2.3 0.0.0.255\naccess-list 1 permit 10.0.0.1",
		    "ip saddr 10.1.2.0/24 drop; ip saddr 10.0.0.1 accept");
	check_rules("access-list split standard permit 10.1.0.0 255.255.0.0",
		    "ip daddr 10.1.0.0/16 accept");
	check_rules("PIX Version 6.3\naccess-list 101 deny ip 10.0.0.0 255.0.0.0 any",
		    "ip saddr 10.0.0.0/8 drop");
	check_rules("object-group ip address a\n 10 10.0.0.0 0.0.0.3\n"
		    "ip access-list n\n deny ip addrgroup a any",
		    "ip saddr 10.0.0.0/30 drop");
	CHECK_CONTAINS(reading_accepted("access-list 1 deny 10.0.0.0 255.0.0.0")->warnings.at,
		       "read as a wildcard");
}

TEST(an_asa_list_covers_both_families)
{
	check_rules("name 192.0.2.7 mail\nobject-group service p tcp\n port-object eq smtp\n"
		    "access-list in extended deny tcp any object-group p host mail\n"
		    "access-list in extended deny gre any any\n"
		    "access-list in extended permit ip any any inactive\n"
		    "access-list in line 1 extended deny object udp-ntp any6 any6\n",
		    NEIGHBOURS "; meta nfproto ipv6 udp dport 123 drop; "
			       "ip daddr 192.0.2.7 tcp sport 25 drop; "
			       "meta nfproto ipv4 ip protocol gre drop; "
			       "meta nfproto ipv6 meta l4proto gre drop");
}

TEST(a_prefilter_learns_that_an_asa_passes_replies)
{
	const char *text = "access-list in extended deny ip any any";
	const struct read_options options = { .for_prefilter = true };

	CHECK_CONTAINS(reading_of_bytes(text, strlen(text), &options)->bodies.at,
		       "ct state established,related accept; ");
	CHECK_CONTAINS(reading_accepted(text)->warnings.at, "an ASA lets replies past");
}

TEST(edits_are_played_in_order)
{
	check_rules(LIST "deny 1 any any\n15 deny 2 any any\ndeny 6 any any\n13 deny 17 any any\n"
			 "no 15\nno deny 6 any any\nip access-list resequence edge 100 100\n" LIST
			 "150 deny gre any any",
		    "ip protocol icmp drop; ip protocol gre drop; ip protocol udp drop");
	check_rules("access-list 1 deny any\nno access-list 1\naccess-list 1 permit any", "accept");
	CHECK_CONTAINS(reading_refused(LIST "deny 1 any any\n10 deny 2 any any"),
		       "f:3:4: error: this entry has the sequence number of line 2");
}

TEST(listings_read_like_configurations)
{
	check_rules("edge#sh access-lists\r\nStandard IP access list 7\r\n"
		    "    20 permit 10.0.0.0, wildcard bits 0.0.0.255 (5 matches)\r\n"
		    " --More-- \b\b\b   \b\b\b    10 DENY\t10.0.0.1 (1 match)\r\nedge#",
		    "ip saddr 10.0.0.1 drop; ip saddr 10.0.0.0/24 accept");
	check_rules("IPv6 access list v6\n permit ipv6 any any (2 matches) sequence 20\n"
		    " deny icmp any any echo-request sequence 10",
		    "icmpv6 type echo-request drop; accept; " NEIGHBOURS);
	check_rules("access-list in; 2 elements; name hash: 0x1\n"
		    "access-list in line 1 extended deny ip object-group g any4 (hitcnt=3) 0x2\n"
		    "  access-list in line 1 extended deny ip host 10.0.0.1 any4 (hitcnt=3) 0x3\n"
		    "<--- More --->\n"
		    "  access-list in line 1 extended deny ip host 10.0.0.2 any4 (hitcnt=0) 0x4\n",
		    NEIGHBOURS "; ip saddr 10.0.0.1 drop; ip saddr 10.0.0.2 drop");
}

TEST(the_rest_of_a_configuration_is_no_entry)
{
	check_rules("Our edge\nbanner motd ^C\naccess-list 9 deny any\n^C\n" LIST
		    " deny gre any any\nmac access-list extended m\n permit any any\n"
		    "route-map r permit 10\naccess-list 700 deny 0000.0000.0001\n",
		    "ip protocol gre drop");
}

TEST(remarks_and_log_are_kept)
{
	CHECK_CONTAINS(
		reading_accepted(LIST "remark no ! tunnels\ndeny gre any any log")->printed.at,
		"ip protocol gre log drop comment \"no ! tunnels\"");
}

TEST(commands_may_be_cut_short)
{
	check_rules("access-list 1 permit 10.0.0.1\nacc 1 den 10.0.0.2\naccess-l 1 per 10.0.0.3",
		    "ip saddr 10.0.0.1 accept; ip saddr 10.0.0.2 drop; ip saddr 10.0.0.3 accept");
	check_rules("ip acc e a\nrem one\nden gre any any\nexit\nip access ext a\np esp any any",
		    "ip protocol gre drop; ip protocol esp accept");
	check_rules("Access denied to guests\naccess-list 1 deny 10.0.0.1",
		    "ip saddr 10.0.0.1 drop");
	CHECK_CONTAINS(reading_accepted(LIST "deny tcp any any est")->bodies.at, "rst,ack drop");
	CHECK_CONTAINS(reading_refused(LIST "deny gre any any\nde ip any any"), "found 'de'");
}

TEST(a_shell_prompt_may_end_the_text)
{
	check_rules(LIST " deny gre any any\nme@edge:~$ ", "ip protocol gre drop");
}

TEST(a_log_cookie_is_no_option)
{
	check_rules(LIST "deny gre any any log tunnels", "ip protocol gre log drop");
	check_rules(LIST "deny gre any any log (tag = t) (5 matches)", "ip protocol gre log drop");
	CHECK_CONTAINS(reading_accepted(LIST "deny ip any any log fragments")->bodies.at, LATER);
	CHECK_CONTAINS(reading_accepted(LIST "deny icmp any any log echo")->bodies.at, "icmp type");
	CHECK_CONTAINS(reading_refused(LIST "deny ip any any log frag"), "found 'frag'");
}

TEST(only_the_chosen_list_must_be_sound)
{
	const char *text = "access-list 1 permit any\naccess-list 101 permit tpc any any\n";

	CHECK_CONTAINS(reading_refused(text), "choose one with --chain: 1, 101");
	CHECK_CONTAINS(choose(text, "1")->printed.at, "chain acl_1 {");
	CHECK_CONTAINS(choose(text, "101")->diag.text, "f:2:24: error: 'tpc' is not a protocol");
	CHECK_CONTAINS(choose(text, "2")->diag.text, "no access list '2'");
}

TEST(a_damaged_line_is_never_skipped)
{
	static const char *const cases[][2] = {
		{ LIST "premit ip any any", "found 'premit'" },
		{ LIST " permit tcp any any\neq 80", "found 'eq'" },
		{ LIST "deny gre any any\nblock it\npermit ip any any", "found 'block'" },
		{ "access-list 1 permit any\nacess-list 1 deny any", "found 'acess-list'" },
		{ "access-list 1 permit 010.1.1.1", "leading zero" },
		{ LIST "permit tcp any any eq 80 fragments", "later fragments" },
		{ LIST "permit ip any any eq 80", "ports do not go" },
		{ LIST "permit udp any any established", "only with TCP" },
		{ LIST "permit tcp any any range 9 1", "backwards" },
		{ LIST "permit ip any ::1/128", "IPv6 address in an IPv4" },
		{ LIST "permit ip any object-group g", "defines no network" },
		{ LIST "permit ip any object-group g\nobject-group network g", "is empty" },
		{ LIST "permit ip any object-group g\nobject-group network g\n group-object g",
		  "contains itself" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_CONTAINS(reading_refused(cases[i][0]), cases[i][1]);
}

TEST(what_needs_state_stays_as_an_untranslatable_term)
{
	const struct policy *policy =
		&reading_accepted(LIST "deny ip any any time-range night\nevaluate out")->policy;

	CHECK_EQ(policy->unsupported_terms.count, 2);
	CHECK_CONTAINS(policy->unsupported_terms.at[0].cause, "time-range");
	CHECK_EQ(policy->unsupported_terms.at[1].place.line, 3);
}
