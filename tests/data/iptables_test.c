/* The real dumps that import exactly give the verdicts of real iptables. */
#include "tests/support/harness/harness.h"
#include "tests/support/netns/iptables_rig.h"

#define DATA "../shared/data/iptables/"
#define PACKETS 3000

TEST(exact_imports_of_real_dumps_equal_iptables)
{
	static const char *const paths[] = { DATA "ugent.v4", DATA "docker.v4" };
	size_t dropped = 0;

	if (access(DATA, R_OK))
		SKIP("no " DATA);
	iptables_prepare();
	for (size_t i = 0; i < ARRAY_SIZE(paths); i++) {
		const struct iptables_tally tally = iptables_compare(&(struct iptables_trial){
			paths[i], "filter", .packets = PACKETS, .converts = true });

		iptables_expect_equal(&tally, paths[i]);
		printf("note: %s: %zu packets accepted by both, %zu dropped by both\n", paths[i],
		       tally.both_accept, tally.both_drop);
		CHECK(tally.both_accept + tally.both_drop > PACKETS / 2);
		dropped += tally.both_drop;
	}
	CHECK(dropped);
}
