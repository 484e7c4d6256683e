/* Knows the tables of iptables, and the matches and targets that cannot be translated. They appear
 * both in iptables dumps and in nft's listings of iptables rules. */
#pragma once

#include "compiler/base/word.h"
#include "compiler/model/policy.h"

#define XT_CAUSE_BYTES 192
#define XT_NEEDS_CONNTRACK "needs connection tracking, and XDP runs before it"

/* @names has a space between them. Case does not matter. */
bool xt_is_among(struct word word, const char *names);
/* Whether iptables could have made the table, by its family and name. */
bool xt_owns_table(const struct table *table);
/* Whether the name, in upper or lower case, is a target that cannot be translated. */
bool xt_is_unsupported_target(struct word name);
/* These classify a target or match of any name, and write the reason to @cause. */
struct unsupported xt_unsupported_target(struct word name, char cause[XT_CAUSE_BYTES]);
struct unsupported xt_unsupported_match(struct word name, char cause[XT_CAUSE_BYTES]);
