#include "loader/suggest/prior.h"

#include <math.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#define MANY_PORTS 1000
#define ORDINARY 1.0
#define ONE_SENDER 0.1 /* a value that a busy client can have in all its packets */

/* The values up to .last have this .share together, and one of them at most .peak. */
struct piece {
	uint64_t last;
	double share, peak;
};

static const struct piece ttls[] = {
	{ 31, 0.05, ONE_SENDER }, { 63, 1, ONE_SENDER },  { 64, 1, ORDINARY },
	{ 99, 0.05, ONE_SENDER }, { 127, 1, ONE_SENDER }, { 128, 1, ORDINARY },
	{ 254, 0.05, 0.05 },	  { 255, 0.3, 0.3 },	  { 0 },
};
static const struct piece tcp_lengths[] = {
	{ 84, 4, ORDINARY }, { 1199, 1, 0.1 }, { 1500, 4, ORDINARY }, { 65535, 1, ORDINARY }, { 0 },
};
static const struct piece udp_lengths[] = {
	{ 8, 0.01, 0.01 }, { 300, 3, 0.1 },	  { 1199, 0.5, 0.04 },
	{ 1500, 2, 0.5 },  { 65535, 0.05, 0.05 }, { 0 },
};
static const struct piece dns_lengths[] = {
	{ 511, 4, 0.5 }, { 1500, 0.02, 0.01 }, { 65535, 0.01, 0.01 }, { 0 }
};
static const struct piece icmp_lengths[] = {
	{ 128, 4, ORDINARY }, { 1500, 0.1, 0.1 }, { 65535, 0.01, 0.01 }, { 0 }
};
static const struct piece scattered_ports[] = { { 65535, 0.06, 0.06 }, { 0 } };
static const struct piece anything[] = { { 65535, 65536, ORDINARY }, { 0 } };

static bool allows(const struct signature *signature, enum feature feature, uint64_t value)
{
	const struct condition *condition = signature_find(signature, feature);

	return condition && condition_holds(condition, value);
}

static bool is_dns(const struct signature *signature)
{
	return allows(signature, FEATURE_SPORT, 53) ||
	       signature_requires(signature, FEATURE_DPORT, 53);
}

/* OpenVPN, IPsec, VXLAN, Geneve or WireGuard. */
static bool is_tunnel(const struct signature *signature)
{
	static const uint16_t ports[] = { 1194, 4500, 4789, 6081, 51820 };

	for (size_t i = 0; i < ARRAY_SIZE(ports); i++)
		if (signature_requires(signature, FEATURE_DPORT, ports[i]))
			return true;
	return false;
}

/* Whether it takes UDP to very many ports, and not to the usual services. */
static bool is_scattered(const struct signature *signature)
{
	const struct condition *ports = signature_find(signature, FEATURE_DPORT);

	return signature_protocol(signature) == IPPROTO_UDP && ports &&
	       !condition_holds(ports, 53) && !condition_holds(ports, 443) &&
	       ports->spans[ports->n_spans - 1].last - ports->spans[ports->n_spans - 1].first >=
		       MANY_PORTS;
}

static const struct piece *pieces_of(const struct signature *signature, enum feature feature)
{
	const uint64_t protocol = signature_protocol(signature);

	switch (feature) {
	case FEATURE_TTL:
	case FEATURE_HOPLIMIT:
		return ttls;
	case FEATURE_DPORT:
		return protocol == IPPROTO_UDP && !signature_find(signature, FEATURE_SPORT) ?
			       scattered_ports :
			       anything;
	case FEATURE_UDP_LENGTH:
	case FEATURE_LENGTH:
	case FEATURE_LENGTH6:
		if (protocol == IPPROTO_TCP)
			return tcp_lengths;
		if (protocol == IPPROTO_ICMP || protocol == IPPROTO_ICMPV6)
			return icmp_lengths;
		return is_dns(signature) ? dns_lengths : udp_lengths;
	default:
		return anything;
	}
}

/* Sets @peak to the highest of the pieces that @span touches. */
static double share_of(const struct piece *piece, struct value_span span, double *peak)
{
	double share = 0;

	*peak = 0;
	for (uint64_t first = 0; piece->last; first = piece++->last + 1) {
		if (span.last < first || span.first > piece->last)
			continue;
		share += piece->share *
			 (double)(MIN(span.last, piece->last) - MAX(span.first, first) + 1) /
			 (double)(piece->last - first + 1);
		*peak = MAX(*peak, piece->peak);
	}
	return share;
}

static double prior_of_flags(uint64_t flags)
{
	switch (flags & 0x3f) {
	case TH_ACK:
	case TH_ACK | TH_PUSH:
		return ORDINARY;
	case TH_SYN:
	case TH_FIN | TH_ACK:
	case TH_FIN | TH_PUSH | TH_ACK:
		return 0.1;
	case TH_SYN | TH_ACK:
	case TH_RST:
	case TH_RST | TH_ACK:
		return 0.01;
	default:
		return 0.00002;
	}
}

static double prior_of_udp_sport(uint64_t port)
{
	/* Services above 1023 that are known to amplify. */
	static const uint16_t reflectors[] = { 1194, 1434, 1900, 3283,	3389,  3702,  5093,
					       5353, 5683, 7001, 10001, 11211, 32414, 37810 };

	if (port == 443 || port == 500 || port == 4500)
		return ORDINARY;
	if (port == 53 || port == 123 || port == 67 || port == 68)
		return port == 53 ? 0.1 : 0.02;
	for (size_t i = 0; i < ARRAY_SIZE(reflectors); i++)
		if (port == reflectors[i])
			return 0.002;
	return port < 1024 ? 0.002 : ONE_SENDER;
}

static double prior_of_protocol(uint64_t value)
{
	if (value == IPPROTO_TCP || value == IPPROTO_UDP || value == IPPROTO_ESP ||
	    value == IPPROTO_SCTP)
		return ORDINARY;
	return value == IPPROTO_ICMP || value == IPPROTO_ICMPV6 ? 0.06 : 0.005;
}

static double prior_of_tcp(const struct signature *signature, enum feature feature, uint64_t value)
{
	switch (feature) {
	case FEATURE_DOFF: /* Only small devices and probes send a SYN with no options. */
		return value == 5 && signature_requires(signature, FEATURE_TCP_FLAGS, TH_SYN) ?
			       0.15 :
			       ORDINARY;
	case FEATURE_WINDOW:
		if (!value)
			return 0.02;
		return value == 64240 || value == 65535 || value == 29200 || value == 8192 ?
			       ORDINARY :
			       ONE_SENDER;
	default: /* the sequence numbers */
		return value ? ONE_SENDER : ORDINARY;
	}
}

static double prior_of_value(const struct signature *signature, enum feature feature,
			     uint64_t value)
{
	const uint64_t protocol = signature_protocol(signature);

	switch (feature) {
	case FEATURE_PROTOCOL:
		return prior_of_protocol(value);
	case FEATURE_FRAGMENT ... FEATURE_LATER_FRAGMENT6:
		return 0.003;
	case FEATURE_SPORT:
		if (protocol == IPPROTO_UDP)
			return prior_of_udp_sport(value);
		return value < 1024 ? ORDINARY : ONE_SENDER;
	case FEATURE_DPORT:
		return !value || (protocol == IPPROTO_UDP && (value == 22 || value == 80)) ?
			       0.002 :
			       ORDINARY;
	case FEATURE_TCP_FLAGS:
		return prior_of_flags(value);
	case FEATURE_ICMP_TYPE: /* pings, and what IPv6 cannot do without */
		return value == 8 || value == 128 || value == 2 || (value >= 130 && value <= 143) ?
			       ORDINARY :
			       0.1;
	case FEATURE_DOFF ... FEATURE_WINDOW:
	case FEATURE_SEQUENCE ... FEATURE_ACKSEQ:
		return prior_of_tcp(signature, feature, value);
	case FEATURE_ID:
		return value > 1 ? 0.02 : ORDINARY;
	case FEATURE_PAYLOAD ... FEATURES: /* These protocols' headers vary little. */
		if (protocol == IPPROTO_TCP || is_dns(signature) || is_tunnel(signature))
			return ORDINARY;
		return features[feature].bits == 32 ? 0.15 : 0.3;
	default:
		return ORDINARY;
	}
}

/* The part of the address space in use that a prefix is, or for a wide one, more. */
static double prior_of_prefix(enum feature feature, struct value_span span)
{
	const int length = (int)(features[feature].bits - bit_length(span.first ^ span.last));

	return ldexp(1, (features[feature].bits == 32 ? 6 : 20) - length);
}

double prior_of_span(const struct signature *signature, enum feature feature,
		     struct value_span span)
{
	double share, peak;

	if (features[feature].shape == SHAPE_PREFIXES)
		return prior_of_prefix(feature, span);
	/* Answers come to any port, but from a service. */
	if (feature == FEATURE_SPORT_BAND)
		return span.first && span.last == UINT16_MAX && span.first < 32768 &&
				       is_scattered(signature) ?
			       ONE_SENDER :
			       ORDINARY;
	if (feature == FEATURE_DPORT && span.first < span.last && span.first <= 443 &&
	    span.last >= 443)
		return ORDINARY;
	if (features[feature].shape == SHAPE_VALUES ||
	    (feature == FEATURE_DPORT && span.last - span.first < MANY_PORTS))
		return prior_of_value(signature, feature, span.first);
	share = share_of(pieces_of(signature, feature), span, &peak);
	return MAX(share, peak);
}

double prior_in_range(const struct signature *signature, enum feature feature,
		      struct value_span span, bool stands_out)
{
	double peak;

	/* A port that stands out among many is a service, and ends the range. */
	if (feature == FEATURE_DPORT)
		return stands_out ? 1e6 : 0;
	if (feature == FEATURE_SPORT_BAND)
		return span.last < 1024 ? ORDINARY : 0;
	return share_of(pieces_of(signature, feature), span, &peak);
}

/* The conditions of a group tend to hold together, so they are not multiplied. */
enum group {
	GROUP_PROTOCOL,
	GROUP_KIND,
	GROUP_SIZE,
	GROUP_OPTIONS,
	GROUP_SENDER,
	GROUP_PAYLOAD,
	GROUPS
};

static enum group group_of(enum feature feature, double share)
{
	switch (feature) {
	case FEATURE_PROTOCOL:
		return GROUP_PROTOCOL;
	case FEATURE_SPORT:
		return share >= ONE_SENDER ? GROUP_SENDER : GROUP_KIND;
	case FEATURE_FRAGMENT ... FEATURE_LATER_FRAGMENT6:
	case FEATURE_DPORT ... FEATURE_ICMP_CODE:
		return GROUP_KIND;
	case FEATURE_UDP_LENGTH ... FEATURE_LENGTH6:
		return GROUP_SIZE;
	case FEATURE_DOFF:
		return GROUP_OPTIONS;
	default:
		return feature >= FEATURE_PAYLOAD ? GROUP_PAYLOAD : GROUP_SENDER;
	}
}

static double prior_of_condition(const struct signature *signature,
				 const struct condition *condition)
{
	double share = 0;

	if (condition->feature == FEATURE_DADDR || condition->feature == FEATURE_DADDR6)
		return ORDINARY;
	if (condition->feature == FEATURE_DPORT && is_scattered(signature))
		return prior_of_span(signature, FEATURE_DPORT,
				     condition->spans[condition->n_spans - 1]);
	for (size_t i = 0; i < condition->n_spans; i++)
		share += prior_of_span(signature, condition->feature, condition->spans[i]);
	/* Clients crowd into a few networks, and the more are listed, the more are among them. */
	if (features[condition->feature].shape == SHAPE_PREFIXES)
		share += ONE_SENDER * (0.9 + 0.1 * (double)condition->n_spans);
	return MIN(share, ORDINARY);
}

struct prior prior_of(const struct signature *signature)
{
	double least[GROUPS], second[GROUPS];
	struct prior prior = { .whole = 1 };

	for (int group = 0; group < GROUPS; group++)
		least[group] = second[group] = ORDINARY;
	signature_for_each(condition, signature) {
		const double share = prior_of_condition(signature, condition);
		const enum group group = group_of(condition->feature, share);

		second[group] = MIN(second[group], MAX(least[group], share));
		least[group] = MIN(least[group], share);
	}
	if (second[GROUP_SENDER] < 0.5)
		prior.whole = 0.6;
	for (int group = 0; group < GROUPS; group++)
		prior.whole *= least[group];
	prior.kind = least[GROUP_PROTOCOL] * least[GROUP_KIND];
	/* Large DNS answers are a kind of their own. */
	if (allows(signature, FEATURE_SPORT, 53) && least[GROUP_SIZE] < 0.05)
		prior.kind *= 0.003;
	return prior;
}
