#include "compiler/formats/decode.h"

#include <iconv.h>

#include "compiler/formats/other_kinds.h"

#define UTF8_BOM "\xef\xbb\xbf"
#define NO_BREAK_SPACE "\xc2\xa0"

/* Without a BOM, UTF-16 is recognised by the zero bytes in its first two ASCII characters. */
static const char *wide_encoding(const struct source *text)
{
	const char *b = text->bytes;

	if (text->size < 4)
		return text->size == 2 && !memcmp(b, "\xff\xfe", 2) ? "UTF-16LE" : NULL;
	if (!memcmp(b, "\xff\xfe\0\0", 4))
		return "UTF-32LE";
	if (!memcmp(b, "\0\0\xfe\xff", 4))
		return "UTF-32BE";
	if (!memcmp(b, "\xff\xfe", 2) || (b[0] && !b[1] && b[2] && !b[3]))
		return "UTF-16LE";
	if (!memcmp(b, "\xfe\xff", 2) || (!b[0] && b[1] && !b[2] && b[3]))
		return "UTF-16BE";
	return NULL;
}

static struct place place_at(const struct source *text, size_t offset)
{
	struct place place = { .file = text->name, .line = 1 };

	for (size_t i = 0; i < offset; i++)
		place.line += text->bytes[i] == '\n';
	return place;
}

static int narrow(struct source *text, const char *encoding, struct arena *scratch,
		  struct diag *diag)
{
	size_t in_left = text->size, out_left = text->size / 2 * 3;
	char *in = text->bytes, *out = arena_alloc(scratch, out_left + 1, 1);
	iconv_t converter;

	if (!out)
		return diag_no_memory(diag);
	converter = iconv_open("UTF-8", encoding);
	if ((intptr_t)converter == -1)
		return diag_system(diag, -errno,
				   "%s is in %s, which this system cannot convert" HELP
				   "save it as UTF-8",
				   text->name, encoding);
	text->bytes = out;
	iconv(converter, &in, &in_left, &out, &out_left);
	iconv_close(converter);
	text->size = out - text->bytes;
	if (in_left)
		return diag_fail_at(diag, place_at(text, text->size),
				    "the file starts as %s, but is not so here" HELP
				    "save it as UTF-8",
				    encoding);
	return 0;
}

/* A BOM may start any line, since files get joined. Web pages indent with no-break spaces. */
static void tidy(struct source *text)
{
	const char *in = text->bytes;
	char *out = text->bytes;
	bool quoted = false;

	if (!strchr(in, '\r') && !strstr(in, UTF8_BOM) && !strstr(in, NO_BREAK_SPACE))
		return;
	while (*in) {
		char c = *in++;

		if (c == '\r') {
			size_t more = strspn(in, "\r");

			c = '\n';
			if (in[more] == '\n') {
				in += more + 1;
			} else {
				memset(out, '\n', more);
				out += more;
				in += more;
			}
		} else if (c == UTF8_BOM[0] && !quoted && !strncmp(in - 1, UTF8_BOM, 3)) {
			in += 2;
			continue;
		} else if (c == NO_BREAK_SPACE[0] && !quoted && *in == NO_BREAK_SPACE[1]) {
			c = ' ';
			in++;
		}
		quoted = c != '\n' && quoted != (c == '"');
		*out++ = c;
	}
	*out = '\0';
	text->size = out - text->bytes;
}

int source_decode(struct source *text, struct arena *scratch, struct diag *diag)
{
	const char *encoding = wide_encoding(text);
	size_t length;

	TRY(other_kinds_refuse_binary(text, diag));
	if (encoding)
		TRY(narrow(text, encoding, scratch, diag));
	length = strlen(text->bytes);
	if (length < text->size)
		return diag_fail_at(diag, place_at(text, length),
				    "a NUL byte: this is not a text file" HELP
				    "give rules as text, plain or compressed with gzip");
	tidy(text);
	return 0;
}
