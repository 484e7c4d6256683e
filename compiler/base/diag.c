#include "compiler/base/diag.h"

#include <stdarg.h>

#include "compiler/base/controls.h"

static size_t write_place(char *text, size_t size, const struct place *place, const char *severity)
{
	int length;

	if (place->column)
		length = snprintf(text, size, "%s:%u:%u: %s: ", place->file, place->line,
				  place->column, severity);
	else
		length = snprintf(text, size, "%s:%u: %s: ", place->file, place->line, severity);
	return MIN((size_t)length, size - 1);
}

void diag_record(struct diag *diag, enum blame blame, const struct place *place, const char *format,
		 ...)
{
	/* A copy, since a caller may quote the message that it replaces. */
	char text[sizeof(diag->text)] = "";
	size_t used = place ? write_place(text, sizeof(text), place, "error") : 0;
	va_list args;

	va_start(args, format);
	vsnprintf(text + used, sizeof(text) - used, format, args);
	va_end(args);
	controls_defuse(text);
	memcpy(diag->text, text, sizeof(text));
	diag->blame = blame;
	diag->placed = place != NULL;
}

void diag_warn(struct diag *diag, const struct place *place, const char *format, ...)
{
	char text[sizeof(diag->text)] = "warning: ";
	size_t used = place ? write_place(text, sizeof(text), place, "warning") : strlen(text);
	va_list args;

	if (!diag->warn)
		return;
	va_start(args, format);
	vsnprintf(text + used, sizeof(text) - used, format, args);
	va_end(args);
	controls_defuse(text);
	diag->warn(diag->warn_context, text);
}
