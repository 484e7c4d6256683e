/* The features of a packet that a suggested rule can test, and rules made of them. */
#pragma once

#include "compiler/base/text.h"

#define PAYLOAD_FEATURES 85
/* Stands for every protocol that is not in common use. */
#define PROTOCOL_UNCOMMON 255
#define COMMON_PROTOCOLS 1, 2, 4, 6, 17, 41, 47, 50, 51, 58, 88, 89, 103, 112, 115, 132

/* In the order in which a rule prints them. */
enum feature {
	FEATURE_SADDR,
	FEATURE_SADDR6, /* the first 64 bits */
	FEATURE_DADDR,
	FEATURE_DADDR6,
	FEATURE_PROTOCOL,
	FEATURE_FRAGMENT,
	FEATURE_FRAGMENT6,
	FEATURE_LATER_FRAGMENT,
	FEATURE_LATER_FRAGMENT6,
	FEATURE_SPORT,
	FEATURE_SPORT_BAND, /* the first port of its band: finer ranges would only fit a sample */
	FEATURE_DPORT,
	FEATURE_TCP_FLAGS,
	FEATURE_ICMP_TYPE,
	FEATURE_ICMP_CODE,
	FEATURE_UDP_LENGTH,
	FEATURE_LENGTH,
	FEATURE_LENGTH6,
	FEATURE_DOFF,
	FEATURE_WINDOW,
	FEATURE_WINDOW_RANGE, /* for SYNs, whose windows are few and the same on any day */
	FEATURE_TTL,
	FEATURE_HOPLIMIT,
	FEATURE_SEQUENCE,
	FEATURE_ACKSEQ,
	FEATURE_ID,
	FEATURE_DONT_FRAGMENT,
	FEATURE_DSCP,
	FEATURE_PAYLOAD,
	FEATURES = FEATURE_PAYLOAD + PAYLOAD_FEATURES
};

_Static_assert(FEATURES <= 128, "a u128 holds a set of features");

#define FEATURE_BIT(feature) ((u128)1 << (feature))
#define ALL_FEATURES (~(u128)0)
#define FEATURE_ABSENT UINT64_MAX
#define EPHEMERAL_PORTS 32768 /* the first */

enum shape {
	SHAPE_VALUES,
	SHAPE_RANGES,
	SHAPE_PREFIXES,
};

struct feature_row {
	const char *name; /* with a leading space, it follows the protocol's name */
	enum shape shape;
	unsigned int bits;
	unsigned int most_spans;
	unsigned int offset; /* of payload, in bytes from the transport header */
};

extern const struct feature_row features[FEATURES];

/* Reads a big-endian number. */
static inline uint64_t number_at(const uint8_t *bytes, unsigned int size)
{
	uint64_t value = 0;

	while (size--)
		value = value << 8 | *bytes++;
	return value;
}

/* Returns the features that are absent only because the capture cut them off. */
u128 features_read(const uint8_t *frame, size_t captured, size_t length, uint64_t values[FEATURES]);
/* The last value that @value stands for. */
uint64_t feature_last(enum feature feature, uint64_t value);

#define SPANS_MAX 256
#define CONDITIONS_MAX 9

struct value_span {
	uint64_t first, last;
};

/* True if the packet has the feature, with a value in one of the sorted spans. */
struct condition {
	enum feature feature;
	size_t n_spans;
	struct value_span spans[SPANS_MAX];
};

/* A conjunction, with at most one condition on each feature. The first names one protocol. */
struct signature {
	size_t n_conditions;
	struct condition conditions[CONDITIONS_MAX];
};

#define signature_for_each(condition, signature)                          \
	for (const struct condition *condition = (signature)->conditions; \
	     condition < (signature)->conditions + (signature)->n_conditions; condition++)

static inline uint64_t signature_protocol(const struct signature *signature)
{
	return signature->conditions[0].spans[0].first;
}

bool condition_holds(const struct condition *condition, uint64_t value);
const struct condition *signature_find(const struct signature *signature, enum feature feature);
/* Whether the signature allows only this value. */
bool signature_requires(const struct signature *signature, enum feature feature, uint64_t value);
/* Adds or replaces a condition, or removes it if it has no spans. There must be room. */
void signature_set(struct signature *signature, const struct condition *condition);
void signature_require(struct signature *signature, enum feature feature, uint64_t value);
/* Tests only the features in @among. */
bool signature_matches(const struct signature *signature, const uint64_t values[FEATURES],
		       u128 among);
/* Prints the matches in nftables syntax, each with a space after it. */
void signature_print(const struct signature *signature, struct text *text);
