#include "compiler/formats/nat_target.h"

#include "compiler/base/literal.h"

static const struct nat_target unknown = { NAT_UNKNOWN };

static struct nat_target with_port(struct nat_target target, struct word port)
{
	uint64_t number;

	if (!port.length)
		return target;
	if (*port.at == '0' || !number_parse(port, ZERO_IS_DECIMAL, &number) || number > UINT16_MAX)
		return unknown;
	target.port = number;
	return target;
}

struct nat_target nat_target_of_dnat(struct word word)
{
	const char *colon = memrchr(word.at, ':', word.length);
	struct nat_target target = { NAT_TO_IPV6 };
	struct word port = { 0 };

	if (ipv6_parse(word, &target.address))
		return target;
	if (colon && word.at[word.length - 1] != ']') {
		port = (struct word){ colon + 1, word.at + word.length - colon - 1 };
		word.length = colon - word.at;
	}
	if (word.length > 2 && *word.at == '[' && word.at[word.length - 1] == ']' &&
	    ipv6_parse((struct word){ word.at + 1, word.length - 2 }, &target.address))
		return with_port(target, port);
	if (ipv4_has_leading_zero(word) || !ipv4_parse(word, ZERO_IS_DECIMAL, &target.address))
		return unknown;
	target.kind = NAT_TO_IPV4;
	return with_port(target, port);
}

struct nat_target nat_target_of_redirect(struct word port)
{
	return with_port((struct nat_target){ NAT_TO_HOST }, port);
}
