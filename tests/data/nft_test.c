/* Published nftables rulesets. Each is read, unless it has a fault of its own. All that stands in
 * the way of loading one needs the network stack, and the rest of it loads and lists. */
#include <glob.h>
#include <signal.h>

#include "compiler/compile.h"
#include "compiler/formats/print/print.h"
#include "compiler/formats/read.h"
#include "tests/support/harness/harness.h"

#define DATA "../shared/data/nft/"
/* nft looks up the interfaces that the files name. */
#define APART "unshare --net "
#define NFT_CHECK APART "sh -c 'ip link add eth0 type veth peer name eth1 && nft -c -f -'"

/* nft refuses these too. */
static const struct {
	const char *file, *error;
} faults[] = {
	{ "gateway.nft", "defs.ruleset" },
	{ "gentoo-wiki.nft", "there is no table" },
	{ "grapheneos-ns1.nft", "{" },
};

/* Stateless constructs that these files use and that xdpcls lacks. */
static const char *const gaps[] = { "a computed value" };

static const char *fault_of(const char *path)
{
	for (size_t i = 0; i < ARRAY_SIZE(faults); i++)
		if (!strcmp(basename(path), faults[i].file))
			return faults[i].error;
	return NULL;
}

/* Calls @check with each file that is sound, after checking the errors of the others. */
static void with_each_policy(void (*check)(const char *path, struct policy *policy))
{
	CLEANUP(globfree) glob_t files = { 0 };

	if (glob(DATA "*.nft", 0, NULL, &files))
		SKIP("no " DATA);
	for (char **path = files.gl_pathv; *path; path++) {
		AUTO_SOURCE struct source source = { 0 };
		AUTO_POLICY struct policy policy = { 0 };
		struct diag diag = { 0 };
		int status;

		CHECK_EQ(source_load(&source, *path, &diag), 0);
		status = policy_read(&policy, &source, NULL, &diag);
		if (fault_of(*path)) {
			CHECK(status && diag.placed);
			CHECK_CONTAINS(diag.text, fault_of(*path));
		} else if (status) {
			FAIL("%s", diag.text);
		} else {
			check(*path, &policy);
		}
	}
}

static int compile(const struct policy *policy, struct diag *diag)
{
	struct image image = { 0 };
	const int status = policy_compile(policy, &(struct compile_options){ .conntrack = true },
					  &image, diag);

	image_free(&image);
	return status;
}

static bool is_expected(const char *cause)
{
	for (size_t i = 0; i < ARRAY_SIZE(gaps); i++)
		if (strstr(cause, gaps[i]))
			return true;
	return strstr(cause, "network stack");
}

static bool is_left_to_nftables(const struct policy *policy, const struct rule *rule)
{
	for (uint32_t i = 0; i < rule->terms.count; i++) {
		const struct term *term = &policy->terms.at[rule->terms.first + i];

		if (term->kind == TERM_UNSUPPORTED &&
		    is_expected(policy->unsupported_terms.at[term->unsupported].cause))
			return true;
	}
	return false;
}

static void keep_to_stateless_rules(struct policy *policy)
{
	for (size_t i = 0; i < policy->chains.count; i++) {
		struct chain *chain = &policy->chains.at[i];
		size_t kept = 0;

		for (size_t j = 0; j < chain->rules.count; j++)
			if (!is_left_to_nftables(policy, &chain->rules.at[j]))
				chain->rules.at[kept++] = chain->rules.at[j];
		chain->rules.count = kept;
	}
}

static void check_refusal(const char *path, struct policy *policy)
{
	struct diag diag = { 0 };

	if (!compile(policy, &diag)) {
		printf("note: %s compiles whole\n", basename(path));
		return;
	}
	CHECK(diag.placed);
	if (!is_expected(diag.text))
		FAIL("%s", diag.text);
	if (!strstr(diag.text, "network stack"))
		printf("note: %.*s\n", (int)strcspn(diag.text, "\n"), diag.text);
	CHECK_CONTAINS(diag.text, "help: ");
	keep_to_stateless_rules(policy);
	if (compile(policy, &diag))
		FAIL("without its stateful rules: %s", diag.text);
}

TEST(only_what_needs_the_stack_is_refused)
{
	with_each_policy(check_refusal);
}

static void check_round_trip(const char *path, struct policy *policy)
{
	AUTO_TEXT struct text listed = { 0 };
	AUTO_TEXT struct text again = { 0 };
	AUTO_POLICY struct policy second = { 0 };
	AUTO_SOURCE struct source source = { .name = path };
	struct diag diag = { 0 };

	policy_print(policy, &listed, NULL);
	source.bytes = strdup(listed.at);
	source.size = listed.length;
	if (policy_read(&second, &source, NULL, &diag))
		FAIL("%s\nin\n%s", diag.text, listed.at);
	policy_print(&second, &again, NULL);
	CHECK_STR(again.at, listed.at);
	CHECK_EQ(second.n_rules, policy->n_rules);
	CHECK_EQ(compile(&second, &diag), compile(policy, &diag));
}

TEST(a_listing_reads_as_the_same_policy)
{
	with_each_policy(check_round_trip);
}

static bool nft_accepts(const char *text)
{
	FILE *nft = popen(NFT_CHECK, "w"); /* NOLINT(cert-env33-c): a fixed command */

	CHECK(nft);
	fputs(text, nft);
	return pclose(nft) == 0;
}

static void check_with_nft(const char *path, struct policy *policy)
{
	AUTO_TEXT struct text listed = { 0 };
	AUTO_SOURCE struct source original = { 0 };
	struct diag diag = { 0 };

	policy_print(policy, &listed, NULL);
	if (nft_accepts(listed.at))
		return;
	CHECK_EQ(source_load(&original, path, &diag), 0);
	if (nft_accepts(original.bytes))
		FAIL("nft refuses the listing of %s", path);
	printf("note: nft refuses both %s and its listing\n", basename(path));
}

TEST(nftables_accepts_each_listing)
{
	signal(SIGPIPE, SIG_IGN);
	if (!nft_accepts("table inet t { }\n"))
		SKIP("needs nftables, and root for a namespace");
	with_each_policy(check_with_nft);
}
