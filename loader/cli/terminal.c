#include "loader/cli/terminal.h"

#include <unistd.h>

#define UTF8_MAX_BYTES 4

struct stream_guard {
	FILE *plain;
	bool in_json;
	/* The first bytes of a character that the last write cut in two. */
	char held[UTF8_MAX_BYTES];
	size_t n_held;
};

static struct stream_guard out, err;

static bool is_continuation(char byte)
{
	return (byte & 0xc0) == 0x80;
}

static size_t unfinished_length(const char *text, size_t size)
{
	for (size_t length = 1; length < UTF8_MAX_BYTES && length <= size; length++) {
		const unsigned char byte = text[size - length];

		if (!is_continuation((char)byte))
			return byte >= (0xff80 >> length & 0xff) ? length : 0;
	}
	return 0;
}

static unsigned int code_point(const char *text, size_t length)
{
	unsigned int code = (unsigned char)*text & (length > 1 ? 0x7f >> length : 0xff);

	for (size_t i = 1; i < length; i++)
		code = code << 6 | (text[i] & 0x3f);
	return code;
}

static void pass_on(const struct stream_guard *guard, const char *text, size_t size)
{
	while (size) {
		size_t length;
		const size_t clean = xdpcls_control_find(text, size, &length);

		fwrite(text, 1, clean, guard->plain);
		if (length && guard->in_json)
			fprintf(guard->plain, "\\u%04x", code_point(text + clean, length));
		else if (length)
			fputc('?', guard->plain);
		text += clean + length;
		size -= clean + length;
	}
}

static ssize_t guard_write(void *cookie, const char *text, size_t size)
{
	struct stream_guard *guard = cookie;
	size_t taken = 0;

	while (taken < size && unfinished_length(guard->held, guard->n_held) &&
	       is_continuation(text[taken]))
		guard->held[guard->n_held++] = text[taken++];
	if (taken < size || !unfinished_length(guard->held, guard->n_held)) {
		pass_on(guard, guard->held, guard->n_held);
		guard->n_held = unfinished_length(text + taken, size - taken);
		pass_on(guard, text + taken, size - taken - guard->n_held);
		memcpy(guard->held, text + size - guard->n_held, guard->n_held);
	}
	return fflush(guard->plain) || ferror(guard->plain) ? 0 : (ssize_t)size;
}

static bool guard_stream(struct stream_guard *guard, FILE **stream, int buffering)
{
	FILE *guarded = fopencookie(guard, "w", (cookie_io_functions_t){ .write = guard_write });

	if (!guarded)
		return false;
	setvbuf(guarded, NULL, buffering, 0);
	guard->plain = *stream;
	*stream = guarded;
	return true;
}

bool terminal_guard(void)
{
	return guard_stream(&out, &stdout, isatty(STDOUT_FILENO) ? _IOLBF : _IOFBF) &&
	       guard_stream(&err, &stderr, _IONBF);
}

void terminal_expect_json(void)
{
	out.in_json = true;
}

FILE *terminal_stdout(void)
{
	return out.plain;
}

void terminal_unguard_stdout(void)
{
	if (stdout == out.plain)
		return;
	fclose(stdout);
	stdout = out.plain;
}

void terminal_erase_line(void)
{
	fputs("\r\033[K", err.plain);
}

size_t text_defuse(char *text, size_t size)
{
	size_t kept = 0;

	for (size_t at = 0, length; at < size; at += length) {
		const size_t clean = xdpcls_control_find(text + at, size - at, &length);

		memmove(text + kept, text + at, clean);
		kept += clean;
		at += clean;
		if (length)
			text[kept++] = '?';
	}
	return kept;
}
