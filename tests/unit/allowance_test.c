/* Every reader takes its memory from the allowance, and says so when that ends. */
#include "compiler/base/text.h"
#include "compiler/formats/allowance.h"
#include "compiler/formats/format.h"
#include "tests/support/harness/harness.h"

TEST(each_reader_is_held_to_the_allowance)
{
	static const struct {
		const struct format *format;
		const char *head, *unit, *tail;
	} cases[] = {
		{ &format_nft, "tcp dport { ", "1, ", "1 } drop" },
		{ &format_nft, "", "redefine a = 1\n", "drop" },
		{ &format_nft_json, "{\"nftables\":[{\"set\":{\"elem\":[", "1,", "1]}}]}" },
		{ &format_blocklist, "", "192.0.2.1\n", "" },
		{ &format_ipset, "create s hash:ip\n", "add s 192.0.2.1\n", "" },
		{ &format_iptables, "", "-A INPUT -j DROP\n", "" },
		{ &format_cisco, "access-list 101 deny tcp any any eq ", "1 ", "" },
		{ &format_classbench, "", "@0.0.0.0/0 0.0.0.0/0 0:1 0:1 6/255\n", "" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_POLICY struct policy policy = { 0 };
		AUTO_ALLOWANCE struct allowance allowance = { 0 };
		AUTO_TEXT struct text text = { 0 };
		struct diag diag = { 0 };
		int status;

		text_add(&text, cases[i].head);
		for (int n = 0; n < 40000; n++)
			text_add(&text, cases[i].unit);
		text_add(&text, cases[i].tail);
		allowance_start(&allowance, &policy, 0, "the cure");
		allowance.budget.limit_bytes = 1 << 20;
		status = cases[i].format->read(&policy,
					       &(struct source){ "f", text.at, text.length },
					       &(struct read_options){ 0 }, &diag);
		CHECK(allowance_explain(&policy, status, (struct place){ "f" }, &diag) < 0);
		CHECK_CONTAINS(diag.text, "than the limit of 1 MiB" HELP "the cure");
		CHECK_EQ(diag.blame, BLAME_INPUT);
	}
}
