/* The names of route types and of a connection's status bits, in nftables and in iptables. */
#pragma once

#include "compiler/formats/vocabulary.h"

extern const struct symbol route_type_symbols[]; /* RTN_LOCAL and the like */
extern const struct symbol ct_status_symbols[];	 /* IPS_DST_NAT and the like */
