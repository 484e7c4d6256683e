#include "tests/support/fixtures/reading.h"
#include "tests/support/harness/harness.h"

#define COUNTS "counter packets 0 bytes 0"

static const struct reading *listing(const char *rules)
{
	char text[512];

	snprintf(text, sizeof(text),
		 "table ip filter {\n\tchain INPUT {\n\t\ttype filter hook input priority 0;\n"
		 "\t\t%s\n\t}\n}\n",
		 rules);
	return reading_accepted(text);
}

TEST(every_listed_form_of_an_extension_is_a_unsupported_term)
{
	static const char *const cases[][2] = {
		{ "# xt_conntrack " COUNTS " accept", "xt match \"conntrack\" counter accept" },
		{ "# xt_state counter accept # handle 4", "xt match \"state\" counter accept" },
		{ "ip ttl 1 # xt_tcp # xt_recent " COUNTS " # xt_REJECT",
		  "ip ttl 1 xt match \"tcp\" xt match \"recent\" counter xt target \"REJECT\"" },
		{ "xt match \"set\" ip ttl 1 drop", "xt match \"set\" ip ttl 1 drop" },
		{ "counter xt target CHECKSUM", "counter xt target \"CHECKSUM\"" },
		{ "# ! match-set bad src " COUNTS " drop", "xt match \"set\" counter drop" },
		{ "ip ttl 1 # recent: SET name: a counter drop",
		  "ip ttl 1 xt match \"recent\" counter drop" },
		{ "# policy match dir in pol ipsec " COUNTS " accept",
		  "xt match \"policy\" counter accept" },
		{ "ip ttl 1 # tcp dpt:22 " COUNTS " accept",
		  "ip ttl 1 xt match \"tcp\" counter accept" },
		{ "# /* ssh */ " COUNTS " accept", "xt match \"unknown\" counter accept" },
		{ COUNTS " # TCPMSS clamp to PMTU", "counter xt target \"TCPMSS\"" },
		{ COUNTS " # add-set bad src", "counter xt target \"SET\"" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_STR(listing(cases[i][0])->bodies.at, cases[i][1]);
	CHECK_STR(reading_accepted("ip ttl 1 drop\n# xt_state " COUNTS " accept")->bodies.at,
		  "ip ttl 1 drop; xt match \"state\" counter accept");
}

TEST(an_extension_has_its_place_and_the_kind_that_a_dump_gives_it)
{
	const struct policy *policy =
		&listing("ip ttl 1 # xt_recent counter # xt_DNAT\ncounter xt target \"CT\"")
			 ->policy;
	const struct unsupported *unsupported_terms = policy->unsupported_terms.at;

	CHECK(unsupported_terms[0].place.line == 4 && unsupported_terms[0].place.column == 12);
	CHECK_EQ(unsupported_terms[0].kind, UNSUPPORTED_MATCH);
	CHECK_EQ(unsupported_terms[1].kind, UNSUPPORTED_NAT);
	CHECK_EQ(unsupported_terms[2].kind, UNSUPPORTED_NOTRACK);
	CHECK_EQ(unsupported_terms[2].place.line, 5);
}

TEST(remarks_stay_comments)
{
	static const char *const cases[] = {
		"# xt_recent is not needed here\ncounter",
		"# xt_recent\ncounter",
		"## tcp dport 22 " COUNTS " accept\ncounter",
		"# " COUNTS " accept\ncounter",
		COUNTS " # handle 7",
		COUNTS " # set by hand",
		"counter # TTL tests",
		"counter continue # xt_recent counter drop",
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_STR(listing(cases[i])->bodies.at, "counter");
}

TEST(json_names_an_extension_or_else_serves_only_a_prefilter)
{
	static const char form[] =
		"{\"nftables\": [{\"table\": {\"family\": \"ip\", \"name\": \"filter\"}},"
		"{\"chain\": {\"family\": \"ip\", \"table\": \"filter\", \"name\": \"c\","
		"\"type\": \"filter\", \"hook\": \"input\", \"prio\": 0}},"
		"{\"rule\": {\"family\": \"ip\", \"table\": \"filter\", \"chain\": \"c\","
		"\"expr\": [{\"xt\": %s}, {\"drop\": null}]}}]}";
	const struct read_options options = { .for_prefilter = true };
	const struct reading *reading;
	char text[512];

	snprintf(text, sizeof(text), form, "{\"type\": \"match\", \"name\": \"set\"}");
	CHECK_STR(reading_accepted(text)->bodies.at, "xt match \"set\" drop");
	snprintf(text, sizeof(text), form, "null");
	reading = reading_of_bytes(text, strlen(text), &options);
	CHECK_EQ(reading->status, 0);
	CHECK_EQ(reading->policy.unsupported_terms.at->kind, UNSUPPORTED_VERDICT);
}
