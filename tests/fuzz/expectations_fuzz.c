/* No file of expectations changes the rules of the policy, and a refusal has a cure. */
#include "compiler/analysis/expectations.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
	char rules[] = "set admins { type ipv4_addr; }\nip saddr @admins accept\n";
	AUTO_FREE char *text = calloc(1, size + 1);
	AUTO_POLICY struct policy policy = { 0 };
	struct expectations expectations = { 0 };
	struct diag diag = { 0 };
	int status;

	if (!text || policy_read(&policy, &(struct source){ "rules", rules, strlen(rules) },
				 &(struct read_options){ "nft" }, &diag))
		abort();
	memcpy(text, bytes, size);
	status = expectations_read(&expectations, &policy, &(struct source){ "lines", text, size },
				   &diag);
	if (status ? !strstr(diag.text, HELP) : policy.chains.at[0].rules.count != 1)
		abort();
	arena_free(&expectations.arena);
	return 0;
}
