#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>

#include "loader/cli/cli.h"

#define REPLACEMENT_CHARACTER "\xef\xbf\xbd"

static bool lost_text; /* some output was lost because memory ran out */

enum exit_status complain(enum exit_status status, const char *format, ...)
{
	va_list args;

	fputs("xdpcls: error: ", stderr);
	va_start(args, format);
	vfprintf(stderr, format, args);
	va_end(args);
	fputc('\n', stderr);
	return status;
}

enum exit_status conclude(const struct invocation *call, int result)
{
	const char *text = xdpcls_diag_text(call->diag);
	enum exit_status status =
		xdpcls_diag_blame(call->diag) == XDPCLS_BLAME_INPUT ? EXIT_BAD_INPUT : EXIT_REFUSED;

	if (result >= 0)
		return EXIT_DONE;
	fflush(stdout);
	if (!xdpcls_diag_is_placed(call->diag))
		return complain(status, "%s", *text ? text : strerror(-result));
	fprintf(stderr, "%s\n", text);
	return status;
}

enum exit_status complain_of_writing(const char *path)
{
	return complain(errno == ENOENT || errno == EISDIR ? EXIT_BAD_INPUT : EXIT_REFUSED,
			"cannot write %s: %s", path, strerror(errno));
}

enum exit_status refuse_two_inputs(const char *rules, const char *packets)
{
	if (!packets || strcmp(rules, "-") != 0 || strcmp(packets, "-") != 0)
		return EXIT_DONE;
	return complain(
		EXIT_BAD_INPUT,
		"the rules and the packets cannot both be standard input\n  help: put one of them in a file");
}

/* The guard in terminal.c handles the other control characters. */
void print_text(const char *text, size_t length)
{
	for (size_t i = 0; i < length; i++)
		putchar_unlocked(text[i] == '\n' || text[i] == '\t' ? '?' : text[i]);
}

/* The length of the UTF-8 sequence at @text, or 0 if there is no valid one. */
static size_t utf8_length(const unsigned char *text, size_t available)
{
	static const uint32_t least[] = { [2] = 0x80, [3] = 0x800, [4] = 0x10000 };
	size_t length = text[0] >= 0xf0 ? 4 : text[0] >= 0xe0 ? 3 : 2;
	uint32_t code = text[0] & (0x7f >> length);

	if (text[0] < 0x80)
		return 1;
	if (text[0] < 0xc0 || text[0] > 0xf4 || length > available)
		return 0;
	for (size_t i = 1; i < length; i++) {
		if ((text[i] & 0xc0) != 0x80)
			return 0;
		code = code << 6 | (text[i] & 0x3f);
	}
	if (code < least[length] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
		return 0;
	return length;
}

json_t *json_text(const char *text, size_t length)
{
	char *clean = malloc(length * strlen(REPLACEMENT_CHARACTER) + 1), *end = clean;
	json_t *string;

	if (!clean)
		return NULL;
	for (size_t at = 0; at < length;) {
		size_t valid = utf8_length((const unsigned char *)text + at, length - at);

		end = valid ? mempcpy(end, text + at, valid) : stpcpy(end, REPLACEMENT_CHARACTER);
		at += valid ? valid : 1;
	}
	string = json_stringn(clean, end - clean);
	free(clean);
	return string;
}

static bool needs_no_escape(const char *text, size_t length)
{
	for (size_t i = 0; i < length; i++)
		if (text[i] < ' ' || text[i] > '~' || text[i] == '"' || text[i] == '\\')
			return false;
	return true;
}

void print_json_text(const char *text, size_t length)
{
	json_t *string;

	if (needs_no_escape(text, length)) {
		putchar_unlocked('"');
		fwrite_unlocked(text, 1, length, stdout);
		putchar_unlocked('"');
		return;
	}
	string = json_text(text, length);
	lost_text |= json_dumpf(string, stdout, JSON_ENCODE_ANY) != 0;
	json_decref(string);
}

enum exit_status print_json(json_t *document)
{
	if (!document)
		return complain(EXIT_REFUSED, "out of memory");
	lost_text |= json_dumpf(document, stdout, JSON_INDENT(2)) != 0;
	putchar('\n');
	json_decref(document);
	return EXIT_DONE;
}

void print_json_rule_start(uint32_t number, const struct xdpcls_rule *rule, bool first)
{
	printf("%s\n    {\"rule\": %u, \"line\": %" PRIu64 ", \"file\": ", first ? "" : ",", number,
	       rule->line);
	print_json_text(rule->file, strlen(rule->file));
	fputs(", \"chain\": ", stdout);
	print_json_text(rule->chain, strlen(rule->chain));
	fputs(", \"text\": ", stdout);
	print_json_text(rule->text, rule->text_length);
	fputs(", \"comment\": ", stdout);
	if (*rule->comment)
		print_json_text(rule->comment, strlen(rule->comment));
	else
		fputs("null", stdout);
}

enum exit_status output_finish(enum exit_status status)
{
	if (!fflush(stdout) && !ferror(stdout) && !lost_text)
		return status;
	return complain(EXIT_REFUSED, "cannot write the output: %s", strerror(errno ? errno : EIO));
}

void warn_of_unused_state(const struct invocation *call, enum xdpcls_state state)
{
	struct xdpcls_image_info info = { .size = sizeof(info) };

	xdpcls_image_describe(call->image, &info);
	if (state && !info.conntrack)
		fputs("warning: --state changes nothing, since no rule that is loaded tests the state\n",
		      stderr);
}
