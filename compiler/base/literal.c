#include "compiler/base/literal.h"

enum {
	IPV6_GROUPS = 8
};

/* Returns 16 for a character that is not a hexadecimal digit. */
static unsigned int digit_value(char c)
{
	if (ascii_is_digit(c))
		return c - '0';
	c = ascii_lower(c);
	return c >= 'a' && c <= 'f' ? c - 'a' + 10 : 16;
}

/* Takes as many digits as there are, and fails if there is none. */
static inline bool take_digits(const char **at, const char *end, unsigned int base,
			       uint64_t *number)
{
	const char *start = *at, *next = start;
	uint64_t sum = 0;

	for (; next < end && digit_value(*next) < base; next++)
		if (__builtin_mul_overflow(sum, base, &sum) ||
		    __builtin_add_overflow(sum, digit_value(*next), &sum))
			sum = UINT64_MAX;
	*at = next;
	*number = sum;
	return next > start;
}

bool number_parse(struct word word, enum leading_zero zero, uint64_t *number)
{
	const char *at = word.at, *end = at + word.length;

	if (word.length > 2 && at[0] == '0' && ascii_lower(at[1]) == 'x') {
		at += 2;
		return take_digits(&at, end, 16, number) && at == end;
	}
	if (word.length > 1 && at[0] == '0' && zero == ZERO_IS_OCTAL)
		return take_digits(&at, end, 8, number) && at == end;
	return take_digits(&at, end, 10, number) && at == end;
}

bool ipv4_parse(struct word word, enum leading_zero zero, u128 *address)
{
	const char *at = word.at, *end = at + word.length;
	uint32_t sum = 0;

	for (int i = 0; i < 4; i++) {
		uint64_t byte;
		bool octal;

		if (i && (at == end || *at++ != '.'))
			return false;
		octal = zero == ZERO_IS_OCTAL && at < end && *at == '0';
		if (!take_digits(&at, end, octal ? 8 : 10, &byte) || byte > UINT8_MAX)
			return false;
		sum = sum << 8 | byte;
	}
	*address = sum;
	return at == end;
}

bool ipv4_has_leading_zero(struct word address)
{
	for (size_t i = 0; i + 1 < address.length; i++)
		if (address.at[i] == '0' && (!i || address.at[i - 1] == '.') &&
		    address.at[i + 1] != '.')
			return true;
	return false;
}

/* Parses the colon-separated groups on one side of "::". Returns their count, or -1. */
static int parse_groups(const char *at, const char *end, bool ends_address, u128 *bits)
{
	*bits = 0;
	if (at == end)
		return 0;
	for (int count = 1; count <= IPV6_GROUPS; count++) {
		const char *start = at;
		uint64_t group;
		u128 ipv4;

		if (!take_digits(&at, end, 16, &group) || at - start > 4)
			return -1;
		if (at < end && *at == '.' && ends_address) {
			struct word rest = { start, end - start };

			if (ipv4_has_leading_zero(rest) ||
			    !ipv4_parse(rest, ZERO_IS_DECIMAL, &ipv4))
				return -1;
			*bits = *bits << 32 | ipv4;
			return count + 1;
		}
		*bits = *bits << 16 | group;
		if (at == end)
			return count;
		if (*at++ != ':')
			return -1;
	}
	return -1;
}

bool ipv6_parse(struct word word, u128 *address)
{
	const char *end = word.at + word.length, *gap = memmem(word.at, word.length, "::", 2);
	int before, after;
	u128 head;

	if (!gap)
		return parse_groups(word.at, end, true, address) == IPV6_GROUPS;
	before = parse_groups(word.at, gap, false, &head);
	after = parse_groups(gap + 2, end, true, address);
	if (before < 0 || after < 0 || before + after >= IPV6_GROUPS)
		return false;
	if (before)
		*address |= head << 16 * (IPV6_GROUPS - before);
	return true;
}

void ipv4_print(struct text *out, uint32_t address)
{
	char buffer[sizeof("255.255.255.255.")], *at = buffer;

	for (int shift = 24; shift >= 0; shift -= 8) {
		uint8_t byte = address >> shift;

		if (byte >= 100)
			*at++ = (char)('0' + byte / 100);
		if (byte >= 10)
			*at++ = (char)('0' + byte / 10 % 10);
		*at++ = (char)('0' + byte % 10);
		*at++ = '.';
	}
	text_add_bytes(out, buffer, at - buffer - 1);
}

static uint16_t group_of(u128 address, int index)
{
	return address >> 16 * (IPV6_GROUPS - 1 - index);
}

void ipv6_print(struct text *out, u128 address)
{
	char buffer[IPV6_GROUPS * sizeof("ffff")], *at = buffer;
	int gap = -1, gap_length = 1;

	for (int i = 0, zeros = 0; i < IPV6_GROUPS; i++) {
		zeros = group_of(address, i) ? 0 : zeros + 1;
		if (zeros > gap_length) {
			gap = i + 1 - zeros;
			gap_length = zeros;
		}
	}
	for (int i = 0; i < IPV6_GROUPS; i++) {
		uint16_t group = group_of(address, i);

		if (i || i == gap)
			*at++ = ':';
		if (i == gap) {
			i += gap_length - 1;
			if (i == IPV6_GROUPS - 1)
				*at++ = ':';
			continue;
		}
		for (int shift = ((int)bit_length(group | 1) - 1) & ~3; shift >= 0; shift -= 4)
			*at++ = "0123456789abcdef"[group >> shift & 15];
	}
	text_add_bytes(out, buffer, at - buffer);
}
