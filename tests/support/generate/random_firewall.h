/* Random stateful firewalls for a testbed, drawn from a grammar. */
#pragma once

#include "compiler/base/text.h"

#define FIREWALL_OUTSIDE "wan0"
#define FIREWALL_INSIDE "lan0"

/* What the rules name, besides every node's first addresses. */
extern const uint16_t firewall_ports[5];
extern const char *const firewall_clients[4], *const firewall_hosts[2];

/* Each rule is a line of its own, which starts with "add rule" or "-A" and can be left out. */
void random_nft_firewall(struct text *out);
void random_iptables_firewall(struct text *out, bool ipv6);
