/* Lists and resets the running policy's figures, and restores them from such a listing. */
#include <inttypes.h>

#include "compiler/formats/decode.h"
#include "compiler/formats/print/json.h"
#include "compiler/formats/read.h"
#include "compiler/formats/vocabulary.h"
#include "loader/api/handles.h"
#include "loader/stats/figures.h"
#include "loader/sys/json_file.h"

#define ID_DIGITS 16
#define LISTING_MIB_MAX 256u
#define GIVE_A_LISTING "give the output of 'xdpcls counters --json'"

static json_t *json_of_count(uint64_t count)
{
	return json_integer((json_int_t)MIN(count, INT64_MAX));
}

static json_t *json_of_rule(const struct figures *figures, const struct rule *rule)
{
	AUTO_TEXT struct text text = { 0 };

	text_add(&text, "");
	rule_print(&text, &figures->transaction.policy, rule);
	return text.failed ? NULL : json_of_text(text.at);
}

static json_t *json_of_figure(const struct figures *figures, const struct figure *figure)
{
	const struct table *table = &figures->transaction.policy.tables.at[figure->table];
	json_t *object = json_pack("{ss so ss so so}", "kind", figure->kind, "id",
				   json_sprintf("%0*" PRIx64, ID_DIGITS, figure->id), "family",
				   symbol_name(family_symbols, table->family), "table",
				   json_of_text(table->name), "name", json_of_text(figure->name));

	if (figure->rule)
		object = json_with(object, "text", json_of_rule(figures, figure->rule));
	if (figure->slot)
		object = json_with(object, "packets", json_of_count(figure->count.packets));
	else
		object = json_with(object, "quota", json_of_count(figure->quota.quota->bytes));
	return json_with(object, "bytes", json_of_count(figure->count.bytes));
}

static void figure_print(struct text *out, const struct figures *figures,
			 const struct figure *figure, bool is_first)
{
	AUTO_JSON json_t *object = json_of_figure(figures, figure);
	AUTO_FREE char *line = object ? json_dumps(object, JSON_ENSURE_ASCII) : NULL;

	out->failed |= !line;
	text_printf(out, "%s\n    %s", is_first ? "" : ",", line ?: "");
}

int xdpcls_running_counters(struct xdpcls_instance *instance, const char *const *words,
			    size_t n_words, bool reset, char **json, struct xdpcls_diag *diag)
{
	AUTO_FIGURES struct figures figures = { 0 };
	const struct policy *policy = &figures.transaction.policy;
	AUTO_TEXT struct text out = { 0 };
	struct selection only;
	size_t shown = 0;

	TRY(selection_parse(&only, words, n_words, &diag->inner));
	if (only.kind != SELECTED_ALL && only.kind != SELECTED_CHAIN &&
	    only.kind != SELECTED_COUNTER && only.kind != SELECTED_QUOTA &&
	    (only.kind != SELECTED_TABLE || !only.table))
		return diag_fail(&diag->inner, -EINVAL,
				 "'%s' names nothing that counts" HELP
				 "name a table, a chain, a counter or a quota",
				 words[0]);
	TRY(figures_open(&figures, instance, &diag->inner));
	TRY(selection_check(&only, policy, &diag->inner));
	text_add(&out, "{\n  \"figures\": [");
	vec_for_each(figure, &figures.all) {
		if (!is_selected(&only, policy, figure->owner, figure->table, figure->name))
			continue;
		figure->is_changed = true;
		/* Most rules of a large policy have counted nothing. */
		if (figure->count.packets || !figure->slot || !figure->rule)
			figure_print(&out, &figures, figure, !shown++);
	}
	text_add(&out, "\n  ]\n}\n");
	if (out.failed)
		return diag_no_memory(&diag->inner);
	if (reset)
		TRY(figures_commit(&figures, &diag->inner));
	*json = TAKE_PTR(out.at);
	return 0;
}

static int listing_read(const char *path, json_t **document, struct diag *diag)
{
	AUTO_SOURCE struct source source = { 0 };
	AUTO_ARENA struct arena scratch = { 0 };
	struct source text;
	json_error_t error;

	TRY(source_load(&source, path, diag));
	if (source.size > LISTING_MIB_MAX << 20)
		return diag_fail(diag, -E2BIG,
				 "%s is over the limit of %u MiB" HELP
				 "list and restore one table or chain at a time",
				 path, LISTING_MIB_MAX);
	text = source;
	TRY(source_decode(&text, &scratch, diag));
	*document = json_loadb(text.bytes, text.size, JSON_REJECT_DUPLICATES, &error);
	if (!*document)
		return diag_fail(diag, -EINVAL, "%s:%d: this is not JSON: %s" HELP GIVE_A_LISTING,
				 path, MAX(error.line, 1), error.text);
	if (!json_is_array(json_object_get(*document, "figures")))
		return diag_fail(diag, -EINVAL, "%s has no array 'figures'" HELP GIVE_A_LISTING,
				 path);
	return 0;
}

/* Reads an item's .id and .wanted. */
static bool item_read(json_t *item, struct figure *figure)
{
	json_int_t packets = 0, bytes;
	const char *id;

	if (json_unpack(item, "{ss s?I sI}", "id", &id, "packets", &packets, "bytes", &bytes) ||
	    packets < 0 || bytes < 0 || strspn(id, "0123456789abcdefABCDEF") != ID_DIGITS ||
	    id[ID_DIGITS])
		return false;
	figure->id = strtoull(id, NULL, 16);
	figure->wanted = (struct counter){ .packets = packets, .bytes = bytes };
	return true;
}

static int by_id(const void *left, const void *right)
{
	const struct figure *a = left, *b = right;

	return (a->id > b->id) - (a->id < b->id);
}

static int figures_want(struct figures *figures, json_t *items, const char *path, struct diag *diag)
{
	size_t index, n_found = 0, n_lost = 0, first_lost = 0;
	json_t *item;

	qsort(figures->all.at, figures->all.count, sizeof(*figures->all.at), by_id);
	json_array_foreach(items, index, item) {
		struct figure listed = { 0 }, *figure;

		if (!item_read(item, &listed))
			return diag_fail(
				diag, -EINVAL,
				"%s: figure %zu needs an 'id' of %d hexadecimal digits, and counts that are whole numbers from 0" HELP
					GIVE_A_LISTING,
				path, index + 1, ID_DIGITS);
		figure = bsearch(&listed, figures->all.at, figures->all.count, sizeof(listed),
				 by_id);
		if (!figure) {
			if (listed.wanted.bytes && !n_lost++)
				first_lost = index;
			continue;
		}
		if (figure->is_changed)
			return diag_fail(diag, -EINVAL,
					 "%s: figure %zu has the id of an earlier one" HELP
					 "keep one of the two",
					 path, index + 1);
		figure->is_changed = true;
		figure->wanted = listed.wanted;
		n_found++;
	}
	if (n_lost && !n_found)
		return diag_fail(diag, -EINVAL,
				 "the running policy has none of the counters and quotas in %s" HELP
				 "load the rules that it was made from",
				 path);
	if (n_lost)
		diag_warn(
			diag, NULL,
			"the running policy has no place for %zu of the figures in %s; the first is figure %zu" HELP
			"their rules have changed or gone: keep this file if you still need them",
			n_lost, path, first_lost + 1);
	return 0;
}

int xdpcls_restore_counters(struct xdpcls_instance *instance, const char *path,
			    struct xdpcls_diag *diag)
{
	AUTO_FIGURES struct figures figures = { 0 };
	AUTO_JSON json_t *document = NULL;

	TRY(listing_read(path, &document, &diag->inner));
	TRY(figures_open(&figures, instance, &diag->inner));
	TRY(figures_want(&figures, json_object_get(document, "figures"), path, &diag->inner));
	return figures_commit(&figures, &diag->inner);
}
