/* Splits rows into cells, as RFC 4180 does. Only a quote at the start of a cell opens it. Within
 * the quotes a separator or a line break is part of the cell. */
#include "compiler/formats/blocklist/blocklist.h"

static const char *skip_spaces(const char *at, const char *end)
{
	while (at < end && *at == ' ')
		at++;
	return at;
}

static struct word unquote(struct word cell)
{
	cell = word_trim(cell);
	if (cell.length >= 2 && (*cell.at == '"' || *cell.at == '\'') &&
	    cell.at[cell.length - 1] == *cell.at)
		return word_trim((struct word){ cell.at + 1, cell.length - 2 });
	return cell;
}

/* Where the cell at @at ends, or NULL if its quote is still open at @end. */
static const char *cell_end(const char *at, const char *end, const char *separators)
{
	bool quoted = false, may_quote;

	at = skip_spaces(at, end);
	may_quote = at < end && *at == '"';
	for (; at < end && (quoted || !strchr(separators, *at)); at++)
		quoted ^= may_quote && *at == '"';
	return quoted ? NULL : at;
}

void row_split(struct row *row, struct word line, char separator)
{
	const char *start = line.at, *end = line.at + line.length;

	for (row->count = 0; line.length && start <= end;) {
		const char *stop = row->count < COLUMNS_MAX - 1 ?
					   cell_end(start, end, (char[]){ separator, '\0' }) :
					   NULL;

		stop = stop ?: end;
		row->cells[row->count++] = unquote((struct word){ start, stop - start });
		start = stop + 1;
	}
}

/* Past the quote that closes the cell at @at, or NULL. */
static const char *closing_quote(const char *at)
{
	for (at = strchr(at, '"'); (at = strchr(at + 1, '"')); at++)
		if (at[1] != '"')
			return at + 1 + strspn(at + 1, " ");
	return NULL;
}

const char *row_end(const char *at, const char *separators)
{
	const char *line_end = strchrnul(at, '\n');

	for (;; at++) {
		const char *stop = cell_end(at, line_end, separators);

		if (!stop) {
			/* Otherwise a stray quote would pair with one in a later row, and hide the
			 * rows between. */
			stop = closing_quote(at);
			if (!stop || stop < line_end ||
			    (*stop != '\n' && !strchr(separators, *stop)))
				return NULL;
			line_end = strchrnul(stop, '\n');
		}
		if (stop == line_end)
			return stop;
		at = stop;
	}
}
