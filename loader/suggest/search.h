/* Finds the rule that covers most of the traffic that no rule covers yet, and spares the normal.
 *
 * It climbs from a few starts: a protocol, alone or with a frequent port, flags or fragments. Each
 * step counts the values of every feature in the rows that pass the other conditions, and makes the
 * best change of one condition: adding, replacing or removing it. While the rule is unsafe, the
 * normal traffic that it covers is priced at a fixed part of what the rule is worth, so a condition
 * that halves it is as welcome at 50% as at 1%. */
#pragma once

#include "loader/suggest/table.h"

/* The features that say what kind of packet it is, and not who sent it. */
#define KIND_FEATURES                                                          \
	(FEATURE_BIT(FEATURE_PROTOCOL) | FEATURE_BIT(FEATURE_LATER_FRAGMENT) | \
	 FEATURE_BIT(FEATURE_LATER_FRAGMENT6) | FEATURE_BIT(FEATURE_SPORT) |   \
	 FEATURE_BIT(FEATURE_DPORT) | FEATURE_BIT(FEATURE_TCP_FLAGS) |         \
	 FEATURE_BIT(FEATURE_ICMP_TYPE))

/* @allowed is the share of the baseline that the rule may cover, and @normal the share of the
 * traffic that is thought to be normal. Returns 1 with a rule, 0 with none, or -ENOMEM. */
int signature_search(struct signature *best, const struct feature_table *table, double allowed,
		     double normal);
