#include "compiler/base/controls.h"

static bool is_control(uint32_t code)
{
	if (code < ' ')
		return code != '\n' && code != '\t';
	return (code >= 0x7f && code <= 0x9f) || code == 0x61c || code == 0x200e ||
	       code == 0x200f || (code >= 0x2028 && code <= 0x202e) ||
	       (code >= 0x2066 && code <= 0x2069);
}

/* Decodes one UTF-8 character. An invalid byte stands for itself, as on an 8-bit terminal. */
static uint32_t decode(const unsigned char *text, size_t size, size_t *length)
{
	static const uint32_t least[] = { [2] = 0x80, [3] = 0x800, [4] = 0x10000 };
	const size_t wanted = text[0] >= 0xf0 ? 4 : text[0] >= 0xe0 ? 3 : 2;
	uint32_t code = text[0] & (0x7f >> wanted);

	*length = 1;
	if (text[0] < 0xc0 || text[0] > 0xf4 || wanted > size)
		return text[0];
	for (size_t i = 1; i < wanted; i++) {
		if ((text[i] & 0xc0) != 0x80)
			return text[0];
		code = code << 6 | (text[i] & 0x3f);
	}
	if (code < least[wanted])
		return text[0];
	*length = wanted;
	return code;
}

size_t control_find(const char *text, size_t size, size_t *length)
{
	const unsigned char *bytes = (const unsigned char *)text;

	for (size_t at = 0; at < size; at += *length) {
		while (at + 1 < size && bytes[at] >= ' ' && bytes[at] <= '~')
			at++;
		if (is_control(decode(bytes + at, size - at, length)))
			return at;
	}
	*length = 0;
	return size;
}

void controls_defuse(char *string)
{
	size_t size = strlen(string), at, length;

	while ((at = control_find(string, size, &length)) < size) {
		string[at] = '?';
		size -= at + length;
		string += at + 1;
		memmove(string, string + length - 1, size + 1);
	}
}
