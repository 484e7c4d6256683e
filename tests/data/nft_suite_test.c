/* The rules of nftables' own test suite. Each valid one must give a prefilter: as written, as the
 * suite says that nft prints it, and as the installed nft does print it. Nine in ten of those that
 * need no network stack must also compile as they are, and no invalid rule may. */
#include <glob.h>
#include <unistd.h>

#include "compiler/base/word.h"
#include "compiler/compile.h"
#include "compiler/formats/print/json.h"
#include "compiler/formats/read.h"
#include "compiler/prefilter/prefilter.h"
#include "tests/support/harness/harness.h"

#define DATA "../shared/data/nft-suite/"
#define CHAINS_MAX 16

/* A file of the suite, at one of its rules and in one of its families. */
struct suite {
	const char *path, *family;
	const char *chains[CHAINS_MAX]; /* "NAME;type ... hook ..." */
	size_t n_chains, n_tables;
	struct text commands; /* that make the table, its sets and its objects */
	void (*at_rule)(struct suite *suite, const char *rule, const char *printed);
	const char *wanted; /* ";ok" or ";fail": the rules for .at_rule; the first by default */
	bool in_xdp; /* a bridge table becomes a netdev one, and the chain one that XDP loads.
		      * Only the first table of a file is used, so that a rule counts once */
	FILE *script;
	size_t n_rules, n_failures;
};

static int read_text(struct policy *policy, const char *text, bool from_kernel, struct diag *diag)
{
	const struct read_options options = { "nft", .for_prefilter = true,
					      .from_kernel = from_kernel };
	AUTO_SOURCE struct source source = { "f", strdup(text), strlen(text) };

	return policy_read(policy, &source, &options, diag);
}

static int prefilter(struct policy *policy, struct diag *diag)
{
	struct compile_options options = { 0 };

	return policy_prefilter(policy, &(struct prefilter_options){ 0 }, &options, NULL, diag);
}

static void complain(struct suite *suite, const char *rule, const char *what)
{
	printf("%s, %s: %s\n\t%s\n", suite->path, suite->family, rule, what);
	suite->n_failures++;
}

/* Whether the rule's last term is a drop, or one that ends the rule before a drop can. */
static bool keeps_verdict(const struct policy *policy)
{
	const struct rule *rule = policy->chains.at[0].rules.at;
	const struct term *last = &policy->terms.at[rule->terms.first + rule->terms.count - 1];
	enum unsupported_kind kind;

	if (last->kind != TERM_UNSUPPORTED)
		return last->kind == TERM_VERDICT;
	kind = policy->unsupported_terms.at[last->unsupported].kind;
	return kind == UNSUPPORTED_VERDICT || kind == UNSUPPORTED_NAT || kind == UNSUPPORTED_REJECT;
}

static void check_rule(struct suite *suite, const char *rule)
{
	AUTO_POLICY struct policy policy = { 0 };
	AUTO_POLICY struct policy dropping = { 0 };
	AUTO_TEXT struct text text = { 0 };
	struct diag diag = { 0 };

	suite->n_rules++;
	text_printf(&text, "%sadd rule %s t c %s", suite->commands.at, suite->family, rule);
	if (read_text(&policy, text.at, false, &diag) || prefilter(&policy, &diag)) {
		complain(suite, rule, diag.text);
		return;
	}
	/* What is not understood must not swallow the statement behind it. */
	text_add(&text, " drop");
	if (read_text(&dropping, text.at, false, &diag) ?
		    !strstr(diag.text, "after the verdict") && !strstr(rule, "comment") :
		    !keeps_verdict(&dropping))
		complain(suite, rule, "a verdict behind it is lost");
}

static void check_spellings(struct suite *suite, const char *rule, const char *printed)
{
	check_rule(suite, rule);
	if (printed && *printed)
		check_rule(suite, printed);
}

/* "!NAME type T flags F", "?NAME ELEMENTS" or "%NAME type KIND BODY". */
static void add_declaration(struct suite *suite, char *line)
{
	struct text *out = &suite->commands;
	char *rest = line + 1;
	const char *name = strsep(&rest, " ");

	if (*line == '?') {
		text_printf(out, "add element %s t %s { %s }\n", suite->family, name, rest);
	} else if (*line == '%') {
		const char *kind = rest + strlen("type ");
		const char *body = strchrnul(kind + (strncmp(kind, "ct ", 3) ? 0 : 3), ' ');

		text_printf(out, "add %.*s %s t %s%s\n", (int)(body - kind), kind, suite->family,
			    name, body);
	} else {
		text_printf(out, "add %s %s t %s {", strstr(rest, " : ") ? "map" : "set",
			    suite->family, name);
		for (const char *word; (word = strsep(&rest, " "));)
			text_printf(out, "%s %s",
				    !strcmp(word, "flags") || !strcmp(word, "size") ||
						    (!strcmp(word, "timeout") && rest &&
						     ascii_is_digit(*rest)) ?
					    ";" :
					    "",
				    word);
		text_add(out, "; }\n");
	}
}

static void read_line(struct suite *suite, char *line)
{
	char *result = strstr(line, strchr("!?%", *line) ? ";ok" : suite->wanted ?: ";ok");

	if (!result || strchr("#:*", *line) || *line == '-')
		return;
	*result = '\0';
	if (strchr("!?%", *line))
		add_declaration(suite, line);
	else
		suite->at_rule(suite, line, result[3] == ';' ? result + 4 : NULL);
}

/* @table is "FAMILY;NAME;CHAIN,...". The rules go to the first chain. */
static void read_for_table(struct suite *suite, const char *file, const char *table)
{
	AUTO_FREE char *lines = strdup(file);
	AUTO_FREE char *family = strndup(table, strcspn(table, ";"));
	const char *chain = strrchr(table, ';') + 1, *hook = NULL;
	const size_t length = strcspn(chain, ",");

	for (size_t i = 0; i < suite->n_chains; i++)
		if (!strncmp(suite->chains[i], chain, length) && suite->chains[i][length] == ';')
			hook = suite->chains[i] + length + 1;
	CHECK(hook);
	suite->family = suite->in_xdp && !strcmp(family, "bridge") ? "netdev" : family;
	if (suite->in_xdp)
		hook = strcmp(suite->family, "netdev") ?
			       "type filter hook input priority 0" :
			       "type filter hook ingress device lo priority 0";
	text_printf(&suite->commands, "add table %s t\nadd chain %s t c { %s; }\n", suite->family,
		    suite->family, hook);
	for (char *rest = lines, *line; (line = strsep(&rest, "\n"));)
		read_line(suite, line);
	if (suite->script)
		fputs("list ruleset\nflush ruleset\n", suite->script);
	text_free(&suite->commands);
	suite->commands = (struct text){ 0 };
	suite->family = NULL;
}

static void read_suite(struct suite *suite)
{
	CLEANUP(globfree) glob_t files = { 0 };

	if (glob(DATA "*/*.t", 0, NULL, &files))
		SKIP("no " DATA);
	for (char **path = files.gl_pathv; *path; path++) {
		AUTO_SOURCE struct source source = { 0 };
		AUTO_FREE char *lines = NULL;
		struct diag diag = { 0 };

		CHECK_EQ(source_load(&source, *path, &diag), 0);
		lines = strdup(source.bytes);
		suite->path = *path + strlen(DATA);
		suite->n_chains = suite->n_tables = 0;
		for (char *rest = lines, *line; (line = strsep(&rest, "\n"));) {
			if (*line == ':' && suite->n_chains < CHAINS_MAX)
				suite->chains[suite->n_chains++] = line + 1;
			else if (*line == '*' && !(suite->in_xdp && suite->n_tables++))
				read_for_table(suite, source.bytes, line + 1);
		}
	}
	suite->path = "nft list ruleset";
	suite->family = "any family";
}

TEST(every_valid_rule_gives_a_prefilter)
{
	struct suite suite = { .at_rule = check_spellings };

	read_suite(&suite);
	printf("note: %zu rules\n", suite.n_rules);
	CHECK(suite.n_rules > 4000);
	CHECK_EQ(suite.n_failures, 0);
}

static void check_json(struct suite *suite, const char *rule, UNUSED const char *printed)
{
	AUTO_POLICY struct policy policy = { 0 };
	AUTO_POLICY struct policy again = { 0 };
	AUTO_TEXT struct text before = { 0 };
	AUTO_TEXT struct text after = { 0 };
	AUTO_TEXT struct text json = { 0 };
	struct diag diag = { 0 };

	text_printf(&before, "%sadd rule %s t c %s", suite->commands.at, suite->family, rule);
	if (read_text(&policy, before.at, false, &diag) || policy.unsupported_terms.count ||
	    policy.tables.at[0].unsupported_objects.count)
		return;
	suite->n_rules++;
	before.length = 0;
	policy_print(&policy, &before, NULL);
	text_add(&json, "{\"nftables\": ");
	CHECK_EQ(policy_print_json(&policy, NULL, &json, &diag), 0);
	text_add(&json, "}");
	if (policy_read(&again, &(struct source){ "f", json.at, json.length },
			&(struct read_options){ 0 }, &diag)) {
		complain(suite, rule, diag.text);
		return;
	}
	policy_print(&again, &after, NULL);
	if (strcmp(before.at, after.at) != 0)
		complain(suite, rule, after.at);
}

TEST(every_rule_is_read_back_from_its_json)
{
	struct suite suite = { .at_rule = check_json };

	read_suite(&suite);
	printf("note: %zu rules\n", suite.n_rules);
	CHECK(suite.n_rules > 1000);
	CHECK_EQ(suite.n_failures, 0);
}

/* Declarations are given to nft once, before the first rule that follows them. */
static void add_to_script(struct suite *suite, const char *rule, UNUSED const char *printed)
{
	fprintf(suite->script, "%sadd rule %s t c %s\n",
		suite->commands.length ? suite->commands.at : "", suite->family, rule);
	suite->commands.length = 0;
}

/* Read as a file, nothing in a listing can fall back on being the kernel's. */
static void check_listing(struct suite *suite, const char *listing)
{
	AUTO_TEXT struct text as_file = { 0 };
	AUTO_TEXT struct text as_listing = { 0 };

	for (int from_kernel = 0; from_kernel <= 1; from_kernel++) {
		AUTO_POLICY struct policy policy = { 0 };
		struct diag diag = { 0 };
		int status = read_text(&policy, listing, from_kernel, &diag);

		if (!status)
			policy_print(&policy, from_kernel ? &as_listing : &as_file, NULL);
		suite->n_rules += from_kernel ? policy.n_rules : 0;
		if (status || prefilter(&policy, &diag)) {
			complain(suite, listing, diag.text);
			return;
		}
	}
	CHECK_STR(as_listing.at, as_file.at);
}

TEST(what_nft_lists_of_them_gives_a_prefilter)
{
	struct suite suite = { .at_rule = add_to_script, .script = tmpfile() };
	AUTO_TEXT struct text listing = { 0 };
	AUTO_FREE char *line = NULL;
	char command[128];
	size_t room = 0;
	FILE *nft;

	/* NOLINTBEGIN(cert-env33-c): fixed commands */
	if (system("unshare --net nft list ruleset >/dev/null 2>&1"))
		SKIP("needs nftables, and root for a namespace");
	CHECK(suite.script);
	read_suite(&suite);
	rewind(suite.script);
	/* Interactively, nft goes on after a rule that it or the kernel lacks. */
	snprintf(command, sizeof(command),
		 "HOME=/nonexistent unshare --net nft -i <&%d 2>/dev/null", fileno(suite.script));
	nft = popen(command, "r");
	/* NOLINTEND(cert-env33-c) */
	CHECK(nft);
	while (getline(&line, &room, nft) > 0) {
		if (listing.length || !strncmp(line, "table ", strlen("table ")))
			text_add(&listing, line);
		if (listing.length && *line == '}') {
			check_listing(&suite, listing.at);
			listing.length = 0;
		}
	}
	pclose(nft);
	fclose(suite.script);
	printf("note: %zu rules\n", suite.n_rules);
	CHECK(suite.n_rules > 2000);
	CHECK_EQ(suite.n_failures, 0);
}

/* Whether the rule has a word for something that exists only once the kernel has a packet:
 * connections and NAT, routes, sockets, marks, bridges and VRFs, or sending another packet. What
 * xdpcls merely lacks, such as times and most rewrites, is not listed and counts against it. */
static bool needs_stack(const char *rule)
{
	static const char *const stack_words[] = {
		"ct",	    "notrack",	 "snat",      "dnat",	 "masquerade", "tproxy",
		"fib",	    "rt mtu",	 "nexthop",   "classid", "rtclassid",  "ipsec",
		"secpath",  "tunnel",	 "oif",	      "oifname", "oiftype",    "oifgroup",
		"socket",   "skuid",	 "skgid",     "cgroup",	 "osf",	       "mark",
		"priority", "queue",	 "reject",    "dup",	 "ibrname",    "obrname",
		"ibrpvid",  "ibrvproto", "ibrhwaddr", "broute",	 "sdif",       "sdifname",
	};

	for (size_t i = 0; i < ARRAY_SIZE(stack_words); i++)
		for (const char *at = rule; (at = strstr(at, stack_words[i])); at++)
			if ((at == rule || at[-1] == ' ') &&
			    strchr(" ", at[strlen(stack_words[i])]))
				return true;
	return false;
}

static int compile_rule(struct suite *suite, const char *rule, struct diag *diag)
{
	AUTO_POLICY struct policy policy = { 0 };
	AUTO_TEXT struct text text = { 0 };
	AUTO_SOURCE struct source source = { "f" };
	struct image image = { 0 };

	text_printf(&text, "%sadd rule %s t c %s", suite->commands.at, suite->family, rule);
	source.bytes = strdup(text.at);
	source.size = text.length;
	TRY(policy_read(&policy, &source, &(struct read_options){ "nft" }, diag));
	TRY(policy_compile(&policy, &(struct compile_options){ 0 }, &image, diag));
	image_free(&image);
	return 0;
}

static void count_valid(struct suite *suite, const char *rule, UNUSED const char *printed)
{
	struct diag diag = { 0 };

	/* "redirect" is also a type of ICMP. */
	if (needs_stack(rule) || strstr(suite->path, "/redirect.t") || strstr(rule, "redirect to"))
		return;
	suite->n_rules++;
	if (!compile_rule(suite, rule, &diag))
		return;
	suite->n_failures++;
	if (getenv("VERBOSE"))
		printf("%s: %s\n", suite->path, rule);
}

TEST(nine_in_ten_valid_rules_that_need_no_stack_compile)
{
	struct suite suite = { .at_rule = count_valid, .in_xdp = true };

	read_suite(&suite);
	printf("note: %zu of %zu rules compile; VERBOSE=1 lists the others\n",
	       suite.n_rules - suite.n_failures, suite.n_rules);
	CHECK(suite.n_rules > 1100);
	CHECK(suite.n_failures * 10 <= suite.n_rules);
}

static void check_invalid(struct suite *suite, const char *rule, UNUSED const char *printed)
{
	struct diag diag = { 0 };

	suite->n_rules++;
	if (!compile_rule(suite, rule, &diag))
		complain(suite, rule, "it compiles");
}

TEST(no_invalid_rule_compiles)
{
	struct suite suite = { .at_rule = check_invalid, .wanted = ";fail", .in_xdp = true };

	read_suite(&suite);
	printf("note: %zu rules\n", suite.n_rules);
	CHECK(suite.n_rules > 200);
	CHECK_EQ(suite.n_failures, 0);
}
