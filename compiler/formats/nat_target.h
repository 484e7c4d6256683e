/* The target of a DNAT or a redirect, which nftables and iptables write alike. Each function gives
 * NAT_UNKNOWN for a range, a name or anything else. */
#pragma once

#include "compiler/base/word.h"
#include "compiler/model/meaning.h"

/* ADDRESS or ADDRESS:PORT. An IPv6 address needs brackets before a port. */
struct nat_target nat_target_of_dnat(struct word word);
/* An empty @port keeps the packet's. */
struct nat_target nat_target_of_redirect(struct word port);
