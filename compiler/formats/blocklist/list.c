/* A whole list, in whatever form: what comes before its first entry and after its last. */
#include "compiler/formats/blocklist/blocklist.h"
#include "compiler/formats/format.h"
#include "compiler/formats/other_kinds.h"

int blocklist_excuse(struct blocklist *list, int status)
{
	char *text = list->diag->text;
	const char *cause;

	if (status != -EINVAL || list->is_beyond_excuse || !list->options.skip_bad)
		return status;
	cause = strstr(text + strnlen(text, strlen(list->place.file)), ": error: ");
	if (!cause)
		return status;
	cause += strlen(": error: ");
	if (list->n_skipped++ < list->options.skip_bad) {
		diag_warn(list->diag, &list->place, "skipped: %.*s", (int)strcspn(cause, "\n"),
			  cause);
		*text = '\0';
		return 0;
	}
	list->is_beyond_excuse = true;
	return diag_fail_at(
		list->diag, list->place,
		"%.*s" HELP
		"that makes more bad lines than the %u that --skip-bad allows; look at the list",
		(int)strcspn(cause, "\n"), cause, list->options.skip_bad);
}

static int conclude(struct blocklist *list)
{
	const struct place start = { list->place.file, list->title_line ?: 1 };
	const bool has_none = !list->families[0].ranges.count && !list->families[1].ranges.count;

	/* Text with no entry is never an empty list: it may be a server's error message. */
	if (has_none && (!list->n_entries || !list->selector.conditions.count) &&
	    (!list->options.may_be_empty || list->title_line || list->n_skipped))
		return diag_fail_at(list->diag, start,
				    "the list has no addresses" HELP
				    "if it was downloaded, look at it and fetch it again");
	if (list->n_entries)
		TRY(selector_conclude(&list->selector, start,
				      has_none && !list->options.may_be_empty, list->diag));
	if (list->n_allowed)
		diag_warn(list->diag, &(struct place){ start.file, 1 },
			  "ranges with a level above %d are not blocked: %zu left out",
			  FILTER_LEVEL_MAX, list->n_allowed);
	delegated_conclude(list);
	return records_conclude(list);
}

static int read_entries(struct blocklist *list, const struct source *source)
{
	TRY(selector_begin(&list->selector, &list->scratch, &list->options, list->set, list->diag));
	if (!mmdb_recognise(source))
		return lines_read(list, source->bytes);
	TRY(other_kinds_refuse_binary(source, list->diag));
	return mmdb_read(list, source);
}

int blocklist_read(struct blocklist *list, const struct source *source)
{
	int status;

	list->place = (struct place){ source->name };
	list->scratch.budget = list->arena->budget;
	list->json.arena = &list->scratch;
	status = read_entries(list, source) ?: conclude(list);
	arena_free(&list->scratch);
	return status;
}
