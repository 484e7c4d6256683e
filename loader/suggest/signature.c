#include <arpa/inet.h>
#include <inttypes.h>

#include "loader/suggest/features.h"

#define QUOTED(...) #__VA_ARGS__
#define TEXT_OF(list) QUOTED(list)

bool condition_holds(const struct condition *condition, uint64_t value)
{
	size_t low = 0, high = condition->n_spans;

	while (low < high) {
		const size_t middle = (low + high) / 2;

		if (condition->spans[middle].last < value)
			low = middle + 1;
		else
			high = middle;
	}
	return value != FEATURE_ABSENT && low < condition->n_spans &&
	       condition->spans[low].first <= value;
}

const struct condition *signature_find(const struct signature *signature, enum feature feature)
{
	signature_for_each(condition, signature)
		if (condition->feature == feature)
			return condition;
	return NULL;
}

bool signature_requires(const struct signature *signature, enum feature feature, uint64_t value)
{
	const struct condition *condition = signature_find(signature, feature);

	return condition && condition->spans[0].first == value &&
	       condition->spans[condition->n_spans - 1].last == value;
}

void signature_set(struct signature *signature, const struct condition *condition)
{
	struct condition *old = (struct condition *)signature_find(signature, condition->feature);

	if (condition->n_spans)
		*(old ?: &signature->conditions[signature->n_conditions++]) = *condition;
	else if (old)
		*old = signature->conditions[--signature->n_conditions];
}

void signature_require(struct signature *signature, enum feature feature, uint64_t value)
{
	signature_set(signature, &(struct condition){ feature, 1, { { value, value } } });
}

bool signature_matches(const struct signature *signature, const uint64_t values[FEATURES],
		       u128 among)
{
	signature_for_each(condition, signature)
		if (among & FEATURE_BIT(condition->feature) &&
		    !condition_holds(condition, values[condition->feature]))
			return false;
	return true;
}

static const char *protocol_name(uint64_t protocol)
{
	switch (protocol) {
	case IPPROTO_TCP:
		return "tcp";
	case IPPROTO_UDP:
		return "udp";
	case IPPROTO_ICMP:
		return "icmp";
	case IPPROTO_ICMPV6:
		return "icmpv6";
	default:
		return NULL;
	}
}

static void flags_print(uint64_t flags, struct text *text)
{
	static const char *const names[] = {
		"fin", "syn", "rst", "psh", "ack", "urg", "ecn", "cwr"
	};

	if (!flags)
		text_add(text, "0x0");
	for (size_t bit = 0; bit < ARRAY_SIZE(names); bit++)
		if (flags >> bit & 1)
			text_printf(text, "%s%s", names[bit], flags >> bit > 1 ? " | " : "");
}

static void prefix_print(struct value_span span, unsigned int bits, struct text *text)
{
	const uint64_t address[2] = { htobe64(span.first << (64 - bits)) };
	const unsigned int length = bits - bit_length(span.first ^ span.last);
	char printed[INET6_ADDRSTRLEN];

	text_add(text,
		 inet_ntop(bits == 32 ? AF_INET : AF_INET6, address, printed, sizeof(printed)));
	if (bits != 32 || length != 32)
		text_printf(text, "/%u", length);
}

static void span_print(enum feature feature, struct value_span span, struct text *text)
{
	const struct feature_row *row = &features[feature];
	const bool in_hex = feature >= FEATURE_PAYLOAD || feature == FEATURE_DONT_FRAGMENT;

	if (row->shape == SHAPE_PREFIXES) {
		prefix_print(span, row->bits, text);
	} else if (feature == FEATURE_TCP_FLAGS) {
		flags_print(span.first, text);
	} else {
		text_printf(text, in_hex ? "0x%" PRIx64 : "%" PRIu64, span.first);
		if (span.last != span.first)
			text_printf(text, in_hex ? "-0x%" PRIx64 : "-%" PRIu64, span.last);
	}
}

static void condition_print(const struct condition *condition, const char *protocol,
			    struct text *text)
{
	const struct feature_row *row = &features[condition->feature];

	text_printf(text, "%s%s", row->name[0] == ' ' ? protocol ?: "th" : "", row->name);
	if (condition->feature >= FEATURE_PAYLOAD)
		text_printf(text, ",%u,%u", row->offset * 8, row->bits);
	text_add(text, " ");
	if (!row->bits)
		return;
	if (condition->n_spans > 1)
		text_add(text, "{ ");
	else if (condition->feature == FEATURE_TCP_FLAGS)
		text_add(text, "== ");
	for (size_t i = 0; i < condition->n_spans; i++) {
		text_add(text, i ? ", " : "");
		span_print(condition->feature, condition->spans[i], text);
	}
	text_add(text, condition->n_spans > 1 ? " } " : " ");
}

void signature_print(const struct signature *signature, struct text *text)
{
	const char *protocol = protocol_name(signature_protocol(signature));
	bool is_implied = false;

	signature_for_each(condition, signature)
		is_implied |= features[condition->feature].name[0] == ' ';
	for (int feature = 0; feature < FEATURES; feature++) {
		const struct condition *condition = signature_find(signature, feature);

		if (feature == FEATURE_PROTOCOL && protocol)
			text_printf(text, is_implied ? "%.0s" : "meta l4proto %s ", protocol);
		else if (feature == FEATURE_PROTOCOL &&
			 signature_protocol(signature) == PROTOCOL_UNCOMMON)
			text_add(text, "meta l4proto != { " TEXT_OF(COMMON_PROTOCOLS) " } ");
		else if (condition)
			condition_print(condition, protocol, text);
	}
}
