#include "compiler/lower/lease.h"

#include "compiler/base/digest.h"
#include "compiler/formats/print/print.h"
#include "compiler/model/offloaded.h"

int offloaded_digest(const struct policy *policy, uint64_t *digest)
{
	AUTO_TEXT struct text text = { 0 };

	policy_print(policy, &text, &(struct print_observer){ .is_printed = table_is_offloaded });
	*digest = text.length ? (uint64_t)digest_add(0, text.at, text.length) | 1ull << 63 : 0;
	return text.failed ? -ENOMEM : 0;
}
