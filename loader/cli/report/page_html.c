/* HTML helpers for the pages. User text reaches a page only through html(). */
#include <stdarg.h>
#include <stdlib.h>
#include <time.h>

#include "loader/cli/files.h"
#include "loader/cli/report/page.h"
#include "loader/cli/terminal.h"

#define TEXT_BYTES_MAX 1000
#define UNFOLDED 10

static void write_text(FILE *out, const char *text)
{
	const size_t length = strnlen(text, TEXT_BYTES_MAX);
	json_t *clean = json_text(text, length);
	char safe[3 * TEXT_BYTES_MAX + 1]; /* U+FFFD takes three bytes */

	snprintf(safe, sizeof(safe), "%s", clean ? json_string_value(clean) : "(out of memory)");
	safe[text_defuse(safe, strlen(safe))] = '\0';
	for (const char *at = safe; *at; at++) {
		if (strchr("<>&\"'", *at))
			fprintf(out, "&#%d;", *at);
		else
			fputc((unsigned char)*at < ' ' ? '?' : *at, out);
	}
	if (text[length])
		fputs("&hellip;", out);
	json_decref(clean);
}

static void write_number(FILE *out, uint64_t number)
{
	if (number >= 1000)
		write_number(out, number / 1000);
	fprintf(out, number >= 1000 ? ",%03d" : "%d", (int)(number % 1000));
}

void html(FILE *out, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	for (const char *at = format; *at; at++) {
		if (*at != '%') {
			fputc(*at, out);
		} else if (*++at == 's') {
			write_text(out, va_arg(args, const char *));
		} else {
			write_number(out, va_arg(args, unsigned long));
			at++;
		}
	}
	va_end(args);
}

bool html_begin(struct html_draft *draft, const char *subject, const char *kind, const char *style)
{
	draft->out = open_memstream(&draft->bytes, &draft->size);
	if (!draft->out)
		return false;
	html(draft->out,
	     "<!DOCTYPE html>\n<html lang=en>\n<meta charset=utf-8>\n"
	     "<meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'\">\n"
	     "<meta name=viewport content=\"width=device-width, initial-scale=1\">\n"
	     "<meta name=generator content=\"xdpcls " XDPCLS_VERSION "\">\n"
	     "<title>%s: %s</title>\n",
	     subject, kind);
	fprintf(draft->out, "<style>\n%s%s</style>\n", page_style, style);
	return true;
}

enum exit_status html_finish(struct html_draft *draft, const char *path)
{
	const bool is_cut = fputs("</html>\n", draft->out) < 0 || ferror(draft->out);
	enum exit_status status = EXIT_DONE;

	if (fclose(draft->out) || is_cut)
		status = complain(EXIT_REFUSED, "out of memory");
	else if (path)
		status = save_whole(path, draft->bytes, draft->size);
	free(draft->bytes);
	return status;
}

void html_time(FILE *out, int64_t seconds)
{
	char text[64] = "";
	struct tm parts;

	if (gmtime_r(&(time_t){ seconds }, &parts))
		strftime(text, sizeof(text), "%F %H:%M UTC", &parts);
	html(out, "<time>%s</time>", text);
}

void html_place(FILE *out, const struct xdpcls_site *site)
{
	html(out, "<span class=place title=\"%s\"><bdi>%s</bdi>", site->file,
	     file_name(site->file));
	fprintf(out, ":%" PRIu64 "</span>", site->line);
}

void html_rule(FILE *out, const struct xdpcls_site *site)
{
	if (!*site->chain) {
		html(out, "<span class=rule>no chain sees the packet</span>");
		return;
	}
	html(out, "<span class=rule><code>%s</code>", site->text);
	if (*site->comment)
		html(out, " <q>%s</q>", site->comment);
	html(out, " <span class=where><bdi class=chain>%s</bdi> ", site->chain);
	html_place(out, site);
	html(out, "</span></span>");
}

void html_fold(FILE *out, size_t index, size_t count)
{
	if (index == UNFOLDED)
		html(out, "<details><summary>%lu more</summary>\n", count - index);
}

void html_fold_end(FILE *out, size_t count)
{
	if (count > UNFOLDED)
		html(out, "</details>\n");
}
