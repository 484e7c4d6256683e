/* The oracle: a slow, simple evaluator of policies. It has its own form of rules and its own frame
 * parser, and shares no code with the product. */
#pragma once

#include "compiler/base/text.h"
#include "compiler/base/vec.h"
#include "tests/support/frames/frame_spec.h"

#define ORACLE_MATCHES_MAX 8
#define ORACLE_NO_PROTOCOL (-1)

enum oracle_layer {
	LAYER_NETWORK,
	LAYER_PROTOCOL, /* one byte, wherever the transport protocol is named */
	LAYER_TRANSPORT,
	LAYER_CONNECTION, /* two bytes: the state's bit, and whether there is an entry */
	LAYERS
};

enum oracle_notation {
	AS_NUMBER,
	AS_ADDRESS,
	AS_PROTOCOL,
	AS_PORT,
	AS_FLAGS
};

/* A row in oracle_fields gives a field to the oracle and to the generator. */
struct oracle_field {
	const char *name;
	enum oracle_layer layer;
	unsigned int offset_bits, width_bits;
	int version;  /* of IP, or 0 for either */
	int protocol; /* or ORACLE_NO_PROTOCOL */
	enum oracle_notation notation;
	enum spec_part part; /* sets it in a frame */
};

extern const struct oracle_field oracle_fields[];
extern const size_t n_oracle_fields;
/* Only a stateful policy has these. */
extern const struct oracle_field oracle_ct_state, oracle_ct_confirmed;

struct oracle_range {
	u128 lo, hi;
};

/* True if the field is there and, under the mask, is in some range; or if negated, in none. */
struct oracle_match {
	const struct oracle_field *field;
	u128 mask;
	bool negated;
	struct oracle_range *ranges;
	size_t n_ranges;
};

struct oracle_rule {
	const char *text;
	struct oracle_match matches[ORACLE_MATCHES_MAX];
	size_t n_matches;
	size_t counts_after; /* this many matches */
	bool decides, drops;
};

struct oracle_table {
	const char *family; /* NULL for a bare list */
	const char *hook;
	int version; /* of IP, or 0 for either */
	bool sees_everything;
};

struct oracle_policy {
	struct arena arena;
	const struct oracle_table *table;
	bool drops, is_stateful;
	VEC(struct oracle_rule) rules;
};

struct oracle_answer {
	uint32_t rule; /* from 1, or 0 */
	bool drops;
};

struct oracle_count {
	uint64_t packets, bytes;
};

/* Adds the frame to @counts, which has the total and then a count for each rule. */
struct oracle_answer oracle_judge(const struct oracle_policy *policy,
				  const struct built_frame *frame, struct oracle_count *counts);

/* Writes the policy in nftables syntax. */
void oracle_print(const struct oracle_policy *policy, struct text *text);
