/* The tables of iptables, and its matches and targets that cannot be translated. Both its dumps and
 * nft's listings of its rules name them. */
#pragma once

#include "compiler/base/word.h"
#include "compiler/model/policy.h"

#define XT_CAUSE_BYTES 192
#define XT_NEEDS_CONNTRACK "needs connection tracking, and XDP runs before it"

/* @names has a space between them. Case does not matter. */
bool xt_is_among(struct word word, const char *names);
/* Whether iptables could have made the table, by its family and name. */
bool xt_owns_table(const struct table *table);
/* Whether the name is that of a target which cannot be translated, in either case. */
bool xt_is_unsupported_target(struct word name);
/* These give a kind, and a cause that is written to @cause. Any name will do. */
struct unsupported xt_unsupported_target(struct word name, char cause[XT_CAUSE_BYTES]);
struct unsupported xt_unsupported_match(struct word name, char cause[XT_CAUSE_BYTES]);
