/* nftables JSON: commands, places and refusals. A property test compares listings with nft's. */
#include "tests/support/fixtures/reading.h"
#include "tests/support/harness/harness.h"

#define CHAIN                                                        \
	"{'nftables': [{'table': {'family':'inet','name':'t'}},\n"   \
	"{'add': {'chain': {'family':'inet','table':'t','name':'c'," \
	"'type':'filter','hook':'input','prio':0}}},\n  "
#define IN_CHAIN "'family':'inet','table':'t','chain':'c'"
#define RULE(statements) "{'rule': {" IN_CHAIN ",'expr':[" statements "]}}"
#define MATCH(op, left, right) "{'match':{'op':'" op "','left':" left ",'right':" right "}}"
#define PORT "{'payload':{'protocol':'tcp','field':'dport'}}"
#define FLAGS "{'payload':{'protocol':'tcp','field':'flags'}}"

/* The cases write ' for ". */
static const char *json(const char *text)
{
	static char buffer[2048];

	snprintf(buffer, sizeof(buffer), "%s", text);
	for (char *at = buffer; (at = strchr(at, '\''));)
		*at = '"';
	return buffer;
}

TEST(statements_mean_what_their_text_means)
{
	static const char *const cases[][2] = {
		{ MATCH("==", PORT, "{'set':['ssh',{'range':[80,90]}]}"),
		  "tcp dport { 22, 80-90 }" },
		{ MATCH("in", FLAGS, "['syn','ack']"), "tcp flags syn,ack" },
		{ MATCH("==", FLAGS, "['syn','ack']"), "tcp flags == syn | ack" },
		{ MATCH("!=", "{'&':[" FLAGS ",{'|':['syn','ack']}]}", "'syn'"),
		  "tcp flags & (syn | ack) != syn" },
		{ MATCH("==", "{'meta':{'key':'iifname'}}", "'5g;drop'"), "iifname \"5g;drop\"" },
		{ "{'limit':{'rate':3,'per':'hour','inv':true}}", "limit rate over 3/hour" },
		{ "{'limit':{'rate':3,'rate_unit':'kbytes','burst':7}}",
		  "limit rate 3 kbytes/second burst 7 bytes" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		const struct reading *wanted = reading_accepted(cases[i][1]);
		char text[1024];

		snprintf(text, sizeof(text), CHAIN RULE("%s") "]}", cases[i][0]);
		CHECK_STR(reading_accepted(json(text))->bodies.at, wanted->bodies.at);
	}
}

TEST(commands_apply_in_order_and_rules_keep_their_place)
{
	const struct reading *read = reading_accepted(json(
		CHAIN RULE("{'return':null}") ", {'flush':{'chain':{'family':'inet','table':'t','name':'c'}}},\n" RULE(
			"{'drop':null}") ",\n {'insert':" RULE("{'accept':null}") "}]}"));
	const struct rule *rules = read->policy.chains.at[0].rules.at;

	CHECK_STR(read->bodies.at, "accept; drop");
	CHECK_EQ(rules[0].place.line, 5);
	CHECK_EQ(rules[0].place.column, 2);
	CHECK_EQ(rules[1].place.line, 4);
}

TEST(a_refusal_points_into_the_json)
{
	static const char *const cases[][2] = {
		{ CHAIN RULE(MATCH("==", PORT, "70000")) "]}", "f:3:3: error: " },
		{ CHAIN RULE(MATCH("==", PORT, "70000")) "]}", "tcp dport == 70000" },
		{ CHAIN RULE(MATCH("==", PORT, "'22 accept'")) "]}", "22 accept" },
		{ CHAIN RULE("{'limit':{'rate':1,'unless':2}}") "]}", "member \"unless\"" },
		{ CHAIN RULE("{'drop':null,'accept':null}") "]}", "expected a statement" },
		{ CHAIN RULE("'jump { drop }; flush ruleset'") "]}", "one block" },
		{ CHAIN RULE("{'xt':null}") "]}", "iptables-save" },
		{ CHAIN "{'rule': {'family'", "not valid JSON" },
		{ CHAIN RULE("{'drop':null}"), "the file ends" },
		{ "{'nftables': [{'metainfo': {}}]}", "empty" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_CONTAINS(reading_refused(json(cases[i][0])), cases[i][1]);
}
