#include "loader/cli/membership.h"

/* Prints @lead and then @text, which is the user's. Prints nothing if there is no text. */
static void print_after(const char *lead, const char *text)
{
	if (!text || !*text)
		return;
	fputs(lead, stdout);
	print_text(text, strlen(text));
}

static void print_time_left(uint64_t ms)
{
	static const uint64_t seconds_in[] = { 86400, 3600, 60, 1 };
	uint64_t seconds = (ms + 999) / 1000;

	fputs(", expires in ", stdout);
	for (int unit = 0; unit < 4; seconds %= seconds_in[unit++])
		if (seconds >= seconds_in[unit])
			printf("%" PRIu64 "%c", seconds / seconds_in[unit], "dhms"[unit]);
}

static void membership_print(const struct xdpcls_membership *found, int indent)
{
	printf("%*s", indent, "");
	print_after("", found->key);
	printf(" is %sin set %s",
	       found->holds   ? "" :
	       found->element ? "only partly " :
				"not ",
	       found->family);
	print_after(" ", found->table);
	print_after(" ", found->set);
	if (found->element && strcmp(found->element, found->key) != 0)
		print_after(found->holds ? ", by " : ", which has ", found->element);
	print_after(" : ", found->verdict);
	print_after(", added at run time by a ", found->added_by);
	if (found->expires_ms)
		print_time_left(found->expires_ms);
	if (found->counts)
		printf(", %" PRIu64 " packets, %" PRIu64 " bytes", found->packets, found->bytes);
	if (!found->n_entries)
		print_after("  # ", found->comment);
	putchar('\n');
	for (size_t i = 0; i < found->n_entries; i++) {
		const struct xdpcls_entry *entry = found->entries[i];

		printf("%*s", indent, "");
		print_after("  ", entry->file);
		if (entry->line)
			printf(":%" PRIu64, entry->line);
		print_after(": ", entry->text);
		print_after("  # ", entry->remark);
		putchar('\n');
	}
}

void memberships_print(struct xdpcls_memberships list, int indent)
{
	for (size_t i = 0; i < list.count; i++)
		membership_print(list.at[i], indent);
}

static json_t *text_or_null(const char *text)
{
	return text && *text ? json_text(text, strlen(text)) : json_null();
}

static json_t *count_or_null(bool has, uint64_t count)
{
	return has ? json_integer((json_int_t)count) : json_null();
}

static json_t *membership_json(const struct xdpcls_membership *found)
{
	json_t *entries = json_array();
	int failed = 0;

	for (size_t i = 0; i < found->n_entries; i++) {
		const struct xdpcls_entry *entry = found->entries[i];

		failed |= json_array_append_new(
			entries, json_pack("{so so so so}", "entry", text_or_null(entry->text),
					   "file", text_or_null(entry->file), "line",
					   count_or_null(entry->line, entry->line), "remark",
					   text_or_null(entry->remark)));
	}
	return json_pack("{ss so so so so so so ss? so so so so so}", "family", found->family,
			 "table", text_or_null(found->table), "set", text_or_null(found->set),
			 "key", text_or_null(found->key), "holds",
			 failed ? NULL : json_boolean(found->holds), "element",
			 text_or_null(found->element), "verdict", text_or_null(found->verdict),
			 "added_by", found->added_by, "expires",
			 count_or_null(found->expires_ms, (found->expires_ms + 999) / 1000),
			 "packets", count_or_null(found->counts, found->packets), "bytes",
			 count_or_null(found->counts, found->bytes), "comment",
			 text_or_null(found->comment), "entries", entries);
}

json_t *memberships_json(struct xdpcls_memberships list)
{
	json_t *array = json_array();

	for (size_t i = 0; i < list.count; i++) {
		if (json_array_append_new(array, membership_json(list.at[i]))) {
			json_decref(array);
			return NULL;
		}
	}
	return array;
}
