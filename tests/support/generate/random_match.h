/* Random matches in nftables syntax, on the values of traits.h. */
#pragma once

#include "tests/support/generate/traits.h"

#define KEYS_MAX 3

/* The headers that a rule may match on, chosen so that its matches do not conflict. */
enum layer {
	ON_NETDEV = 1 << 0,
	ON_INET = 1 << 1,
	ON_ARP = 1 << 2,
	ON_IPV4 = 1 << 3,
	ON_IPV6 = 1 << 4,
	ON_ANY_NETWORK = 1 << 5, /* none of those three, so the rule may ask which */
	ON_TCP = 1 << 6,
	ON_UDP = 1 << 7,
	ON_ICMP = 1 << 8,
	ON_SCTP = 1 << 9,
	ON_ANY_TRANSPORT = 1 << 10,

	/* nft 1.0.6 merges single values of neighbouring fields into one comparison, even under
	 * "!=" or across a statement. A rule that has either gets only one such value. */
	NO_NEGATION = 1 << 11,
	NO_EQUALITY = 1 << 12,
};

/* What a set is looked up by: one field, or a concatenation. */
struct keys {
	const struct match_field *at[KEYS_MAX];
	size_t count;
	bool interval;
};

unsigned int random_layers(bool netdev);
/* Perhaps adds "!= ". */
void random_negation(struct text *out, unsigned int layers);
/* A whole match that needs no declaration. */
void random_match(struct text *out, unsigned int layers);

struct keys random_keys(unsigned int layers);
void keys_print(struct text *out, const struct keys *keys);
/* "type ..." or "typeof ...". */
void keys_print_type(struct text *out, const struct keys *keys);
/* "{ ... }" with no overlap. @add_value, if not NULL, ends each element. */
void keys_print_elements(struct text *out, const struct keys *keys,
			 void (*add_value)(struct text *out, void *context), void *context);
/* The same for one key, with overlaps. */
void keys_print_overlapping(struct text *out, const struct keys *keys);
