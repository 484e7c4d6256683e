/* Tells the rules that iptables-nft wrote from those that nft put in the same table.
 *
 * iptables-nft-save prints some of the latter wrongly, with no warning: "tcp dport { 1, 2 } drop"
 * becomes "-p tcp -j DROP". So it is believed only if every rule has the form that iptables gives
 * it: matches of a few kinds, a counter, and at most one target. */
#pragma once

#include "loader/sys/netlink.h"

/* @expressions is the rule's NFTA_RULE_EXPRESSIONS. @family is NFPROTO_IPV4 or NFPROTO_IPV6. */
bool rule_is_of_iptables(const struct rtattr *expressions, uint8_t family);
