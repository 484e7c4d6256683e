/* Lists the set elements that were added at run time, for the commands that show a policy. */
#include <errno.h>

#include "loader/cli/cli.h"

#define SHOWN_MAX 10

void additions_read(const struct invocation *call, const struct xdpcls_rules *next,
		    struct xdpcls_additions **additions)
{
	const int result = xdpcls_running_additions(call->instance, next, additions, call->diag);

	if (!result)
		return;
	*additions = NULL;
	if (result != -ENOENT)
		fprintf(stderr, "warning: cannot tell which elements were added at run time: %s\n",
			strerror(-result));
}

/* A key can hold an interface name, which is untrusted text. */
static void print_plain(FILE *out, const char *text)
{
	for (; *text; text++)
		fputc(*text >= ' ' && *text <= '~' ? *text : '?', out);
}

void additions_report(FILE *out, const struct xdpcls_additions *additions, bool all_dropped)
{
	bool any_stay = false;

	for (size_t i = 0; additions && i < additions->n_sets; i++) {
		const struct xdpcls_set_additions *set = additions->sets[i];
		const bool is_dropped = all_dropped || set->dropped;

		fprintf(out, "additions%s set %s ", out == stderr ? ":" : " ", set->family);
		print_plain(out, set->table);
		fputc(' ', out);
		print_plain(out, set->set);
		fprintf(out, " %s %" PRIu64 " element%s added at run time",
			is_dropped ? "would lose" : "keeps", set->count,
			set->count == 1 ? "" : "s");
		for (size_t n = 0; n < set->n_elements && n < SHOWN_MAX; n++) {
			fputs(n ? ", " : ": ", out);
			print_plain(out, set->elements[n]);
		}
		fputs(set->count > SHOWN_MAX ? ", ...\n" : "\n", out);
		any_stay |= !is_dropped;
	}
	if (any_stay && out == stderr)
		fputs("  help: 'xdpcls load --drop-additions' leaves only a file's own elements\n",
		      out);
}

void additions_note(const struct invocation *call)
{
	struct xdpcls_additions *additions;

	additions_read(call, NULL, &additions);
	additions_report(stderr, additions, false);
	xdpcls_additions_free(additions);
}

static json_t *json_of_name(const char *name)
{
	return json_text(name, strlen(name));
}

static json_t *set_json(const struct xdpcls_set_additions *set, bool all_dropped)
{
	json_t *elements = json_array();

	for (size_t i = 0; i < set->n_elements; i++) {
		if (json_array_append_new(elements, json_of_name(set->elements[i]))) {
			json_decref(elements);
			return NULL;
		}
	}
	return json_pack("{ss so so sI so sb}", "family", set->family, "table",
			 json_of_name(set->table), "set", json_of_name(set->set), "count",
			 (json_int_t)set->count, "elements", elements, "dropped",
			 all_dropped || set->dropped);
}

json_t *additions_json(const struct xdpcls_additions *additions, bool all_dropped)
{
	json_t *sets = json_array();

	for (size_t i = 0; additions && i < additions->n_sets; i++) {
		if (json_array_append_new(sets, set_json(additions->sets[i], all_dropped))) {
			json_decref(sets);
			return NULL;
		}
	}
	return sets;
}

json_t *additions_attach(json_t *document, const struct xdpcls_additions *additions,
			 bool all_dropped)
{
	if (!json_object_set_new(document, "additions", additions_json(additions, all_dropped)))
		return document;
	json_decref(document);
	return NULL;
}
