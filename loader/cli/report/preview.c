#include "loader/cli/report/preview.h"

#include "loader/cli/report/diff.h"

#define EDITS_SHOWN_MAX 100

static void print_edits(const struct xdpcls_preview *preview, uint64_t max_listed)
{
	for (size_t i = 0; i < preview->n_edits && i < max_listed; i++) {
		const struct xdpcls_edit *edit = preview->edits[i];

		fputs(edit->added ? "+ " : "- ", stdout);
		print_string(edit->table);
		fputs(*edit->block ? ", " : "", stdout);
		print_string(edit->block);
		fputs(*edit->text ? ": " : "", stdout);
		print_string(edit->text);
		putchar('\n');
	}
	if (preview->n_edits > max_listed)
		printf("and %" PRIu64 " more lines; --limit lists more\n",
		       preview->n_edits - max_listed);
	puts(preview->n_edits ? "" : "the listing would not change\n");
}

static json_t *json_of_preview(const struct xdpcls_preview *preview, const struct xdpcls_diff *diff)
{
	json_t *document = json_of_diff(diff, false, false), *edits = json_array();
	int failed = 0;

	for (size_t i = 0; i < preview->n_edits; i++) {
		const struct xdpcls_edit *edit = preview->edits[i];

		failed |= json_array_append_new(edits,
						json_pack("{sb so so so}", "added", edit->added,
							  "table", json_of_string(edit->table),
							  "block", json_of_string(edit->block),
							  "text", json_of_string(edit->text)));
	}
	if (!json_object_set_new(document, "edits", edits) && !failed)
		return document;
	json_decref(document);
	return NULL;
}

static int verdicts_compare(struct xdpcls_diff **diff, struct xdpcls_rules *rules[2],
			    struct invocation *call, const struct xdpcls_preview *preview,
			    uint64_t max_listed)
{
	const struct xdpcls_analysis_opts opts =
		analysis_opts_of(call, &(struct analysis_settings){ .max_listed = max_listed });
	const int result = xdpcls_rules_of_image(&rules[0], preview->before, call->diag)	?:
				   xdpcls_rules_of_image(&rules[1], preview->after, call->diag) ?:
				   xdpcls_rules_diff(diff, rules[0], rules[1], &opts, call->diag);

	progress_end();
	return result;
}

enum exit_status preview_report(struct invocation *call, const char *path, uint64_t max_listed)
{
	struct xdpcls_rules *rules[2] = { NULL, NULL };
	struct xdpcls_preview *preview;
	struct xdpcls_diff *diff = NULL;
	enum exit_status status =
		conclude(call, xdpcls_update_preview(call->instance, path, &preview, call->diag));

	if (status)
		return status;
	if (!call->json)
		print_edits(preview, max_listed ?: EDITS_SHOWN_MAX);
	fflush(stdout);
	status = conclude(call, verdicts_compare(&diff, rules, call, preview, max_listed));
	if (diff && call->json)
		status = print_json(json_of_preview(preview, diff));
	else if (diff && !diff->n_changes && preview->n_edits)
		puts("no verdict changes, other than by the elements of live sets");
	else if (diff)
		print_diff(diff, false, false, false);
	xdpcls_diff_free(diff);
	xdpcls_rules_free(rules[0]);
	xdpcls_rules_free(rules[1]);
	xdpcls_preview_free(preview);
	return status;
}
