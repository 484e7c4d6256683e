/* Published firewalls really run, under "xdpcls offload". Prints the table of docs/offload.md.
 * $FIREWALLS is a pattern that chooses files by name. */
#include <glob.h>

#include "tests/support/harness/chance.h"
#include "tests/support/netns/firewall_trial.h"
#include "tests/support/netns/iptables_rig.h"

#define DATA "../shared/data/"
#define FLOOD_SIZE 400
#define HOST_PERCENT_MIN 95

static glob_t files;
static uint64_t seed;
static bool has_legacy;

static const char *name_of(size_t index)
{
	return strrchr(files.gl_pathv[index], '/') + 1;
}

static void try_file(size_t index, void *result)
{
	const char *name = name_of(index);
	char ipsets[200];

	snprintf(ipsets, sizeof(ipsets), DATA "ipset/%.*s.ipset", (int)strcspn(name, "."), name);
	firewall_try(&(struct firewall_file){ files.gl_pathv[index],
					      .ipsets = access(ipsets, R_OK) ? NULL : ipsets,
					      .legacy = has_legacy && (seed + index) % 2,
					      .flood_size = rounds_of(FLOOD_SIZE) },
		     seed + index, result);
}

static void print_share(struct share share)
{
	if (share.dropped)
		printf(" %zu%%%s |", 100 * share.taken / share.dropped,
		       100 * share.if_valid > (100 - HOST_PERCENT_MIN) * share.dropped ? " †" : "");
	else
		printf(" |");
}

/* Returns whether the firewall passes the test. */
static bool report(const char *name, const struct firewall_result *result)
{
	static const char *const roles[] = { "host", "container host", "router" };
	bool falls_short = false;

	printf("| %s | %s | %s |", name, roles[result->role], result->outside);
	for (int kind = 0; kind < FLOOD_KINDS; kind++) {
		const struct share share = result->floods[kind];

		print_share(share);
		falls_short |=
			100 * share.taken < HOST_PERCENT_MIN * (share.dropped - share.if_valid);
	}
	print_share(result->onward);
	printf("\n");
	falls_short &= result->role != ROLE_ROUTER;
	if (falls_short)
		printf("  %s: XDP takes less than %d%% of a flood\n", name, HOST_PERCENT_MIN);
	if (result->comparison.lost)
		printf("  %s: %zu packets are lost, first %s\n", name, result->comparison.lost,
		       result->comparison.first_loss);
	if (*result->broken)
		printf("  %s: XDP breaks %s\n", name, result->broken);
	return !falls_short && !result->comparison.lost && !*result->broken;
}

/* Most firewalls let the host call out, and some have an open port. */
static void check_enough_worked(const struct firewall_result *results)
{
	size_t accepted = 0, translated = 0, really_dropped = 0;

	for (int kind = 0; kind < TALK_KINDS; kind++) {
		size_t worked[2][2] = { 0 };

		for (size_t i = 0; i < 4 * files.gl_pathc; i++)
			worked[i % 2][i / 2 % 2] += results[i / 4].worked[kind][i % 2][i / 2 % 2];
		printf("note: %s worked %zu times outward and %zu inward\n",
		       conversation_names[kind], worked[0][0] + worked[1][0],
		       worked[0][1] + worked[1][1]);
		CHECK(worked[0][0] && worked[0][1] && worked[1][0] && worked[1][1]);
	}
	for (size_t i = 0; i < files.gl_pathc; i++) {
		accepted += results[i].comparison.accepted;
		translated += results[i].translated;
		really_dropped += results[i].really_dropped;
	}
	printf("note: %zu conversations through DNAT; %zu accepted packets compared\n", translated,
	       accepted);
	CHECK(translated && really_dropped);
}

TEST(offload_loses_nothing_and_takes_the_floods)
{
	const char *chosen = getenv("FIREWALLS");
	const struct firewall_result *results;
	size_t failures = 0, refusals = 0;
	char pattern[200];

	snprintf(pattern, sizeof(pattern), DATA "{firewalls,iptables,nft}/%s", chosen ?: "*");
	if (glob(pattern, GLOB_BRACE, NULL, &files))
		SKIP("no " DATA);
	testbed_require();
	if (!shell_run("{ command -v iptables-nft-restore && command -v ipset; } >/dev/null"))
		SKIP("needs iptables and ipset");
	has_legacy = iptables_has_legacy();
	seed = random_u64();
	results = testbed_run_jobs(files.gl_pathc, sizeof(*results), try_file);

	printf("| firewall | kind | outside | SYN | ACK | UDP | reflection | onward |\n");
	for (size_t i = 0; i < files.gl_pathc; i++)
		if (!results[i].refused)
			failures += !report(name_of(i), &results[i]);
	for (size_t i = 0; i < files.gl_pathc; i++) {
		if (results[i].refused)
			printf("note: %s does not load: %s\n", name_of(i), results[i].refusal);
		refusals += results[i].refused;
	}
	if (!chosen)
		check_enough_worked(results);
	CHECK(refusals <= files.gl_pathc / 4);
	CHECK_EQ(failures, 0);
	globfree(&files);
}
