/* A route's actions are extended communities. BIRD shows most as two 32-bit halves:
 * "(generic, 0x80060000, 0x447a0000)" is type 0x8006, a rate of bytes, with the float 1000. */
#include <math.h>

#include "compiler/base/literal.h"
#include "compiler/formats/flowspec/route.h"

#define UNREADABLE "its communities are in a form that is not known"
#define REDIRECTS "it redirects, which is not supported"

/* Round figures that a token bucket can count. */
#define BYTE_RATE_MAX 16e9f
#define PACKET_RATE_MAX 1e9f

enum community_type {
	REDIRECT_TO_IPV4 = 0x010c,
	INTERFACE_SET = 0x0702,
	REDIRECT_TO_NEXT_HOP = 0x0800,
	REDIRECT_TO_PATH = 0x0900,
	LOCAL_INTERFACE_SET = 0x4702,
	RATE_BYTES = 0x8006,
	TRAFFIC_ACTION = 0x8007,
	REDIRECT_AS2 = 0x8008,
	TRAFFIC_MARKING = 0x8009,
	RATE_PACKETS = 0x800c,
	REDIRECT_IPV4 = 0x8108,
	REDIRECT_AS4 = 0x8208,
	FIRST_ACTION = 0x8000,
	LAST_ACTION = 0x82ff,
};

/* Of two rates, the lower applies. A negative one counts as 0, as the RFC says. */
static const char *rate_take(float *rate, uint32_t bits, float most)
{
	float given;

	memcpy(&given, &bits, sizeof(given));
	if (isnan(given))
		return "its rate is not a number";
	if (given > most && !isinf(given))
		return "its rate is above 16,000,000,000 bytes or 1,000,000,000 packets a second";
	*rate = fminf(*rate, fmaxf(given, 0));
	return NULL;
}

static const char *community_take(struct flow_action *action, unsigned int type, uint32_t value)
{
	switch (type) {
	case RATE_BYTES:
		return rate_take(&action->byte_rate, value, BYTE_RATE_MAX);
	case RATE_PACKETS:
		return rate_take(&action->packet_rate, value, PACKET_RATE_MAX);
	case TRAFFIC_ACTION:
		action->goes_on |= value & 1;
		action->samples |= value >> 1 & 1;
		return NULL;
	case TRAFFIC_MARKING:
		if (action->marks && action->dscp != (value & 0x3f))
			return "it has two different DSCP marks";
		action->marks = true;
		action->dscp = value & 0x3f;
		return NULL;
	case REDIRECT_AS2:
	case REDIRECT_IPV4:
	case REDIRECT_AS4:
	case REDIRECT_TO_IPV4:
	case REDIRECT_TO_NEXT_HOP:
	case REDIRECT_TO_PATH:
		return REDIRECTS;
	case INTERFACE_SET:
	case LOCAL_INTERFACE_SET:
		return "it is for a set of interfaces, which is not supported";
	default:
		return type >= FIRST_ACTION && type <= LAST_ACTION ?
			       "it has an action that is not known" :
			       NULL;
	}
}

/* Takes @lead and a hexadecimal number of up to 32 bits. */
static bool take_hex(const char **at, const char *lead, uint64_t *number)
{
	struct word digits;

	if (strncmp(*at, lead, strlen(lead)) != 0)
		return false;
	digits.at = *at + strlen(lead);
	digits.length = strspn(digits.at, "0123456789abcdefx");
	*at = digits.at + digits.length;
	return number_parse(digits, ZERO_IS_DECIMAL, number) && *number <= UINT32_MAX;
}

static const char *community_read(struct flow_action *action, const char *at)
{
	uint64_t high, low;

	if (!strncmp(at, "(rt, ", 5) || !strncmp(at, "(ro, ", 5))
		return NULL;
	if (take_hex(&at, "(unknown ", &high))
		return high < FIRST_ACTION ? community_take(action, high, 0) : UNREADABLE;
	if (take_hex(&at, "(generic, ", &high) && take_hex(&at, ", ", &low) && *at == ')')
		return community_take(action, high >> 16, low);
	return UNREADABLE;
}

const char *flow_action_read(struct flow_action *action, const char *communities)
{
	*action = (struct flow_action){ .byte_rate = INFINITY, .packet_rate = INFINITY };
	for (const char *at = communities; *(at += strspn(at, " "));) {
		const char *end = strchr(at, ')');
		const char *refusal = end ? community_read(action, at) : UNREADABLE;

		if (refusal)
			return refusal;
		at = end + 1;
	}
	return NULL;
}
