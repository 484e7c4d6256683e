#include "compiler/formats/read.h"

#include "compiler/base/text.h"
#include "compiler/formats/allowance.h"
#include "compiler/formats/decode.h"
#include "compiler/formats/format.h"
#include "compiler/formats/interface_names.h"
#include "compiler/formats/other_kinds.h"

/* The first that recognises a file reads it. nftables takes whatever is left. */
static const struct format *const formats[] = {
	&format_classbench, &format_iptables, &format_ip6tables, &format_ipset,
	&format_nft_json,   &format_cisco,    &format_blocklist, &format_nft,
};
#include "compiler/model/synproxy.h"

static int unknown_format(const char *name, struct diag *diag)
{
	AUTO_TEXT struct text known = { 0 };

	for (size_t i = 0; i < ARRAY_SIZE(formats); i++)
		text_printf(&known, "%s%s", i ? ", " : "", formats[i]->name);
	if (known.failed)
		return diag_no_memory(diag);
	return diag_fail(diag, -EINVAL, "unknown format '%s'" HELP "the formats are %s", name,
			 known.at);
}

static const char *skip_to_content(const char *at, uint32_t *line)
{
	for (;; at++) {
		if (*at == '#')
			at = strchrnul(at, '\n');
		if (!*at || !strchr(" \t\n\f\v", *at))
			return at;
		*line += *at == '\n';
	}
}

int source_refuse_markup(const struct source *text, struct diag *diag)
{
	struct place place = { text->name, 1 };
	const char *start = skip_to_content(text->bytes, &place.line);

	if (*start == '<')
		return diag_fail_at(
			diag, place,
			"this is an HTML or XML page, not a rule file" HELP
			"if it was downloaded, check the address and fetch the raw file");
	return 0;
}

static int read_text(struct policy *policy, const struct source *text, const char *start,
		     const struct read_options *options, struct diag *diag)
{
	TRY(source_refuse_markup(text, diag));
	for (size_t i = 0; i < ARRAY_SIZE(formats); i++) {
		if (options->format ? strcasecmp(options->format, formats[i]->name) != 0 :
				      !formats[i]->recognise(start))
			continue;
		if (formats[i] != &format_blocklist && !options->n_lists &&
		    (options->list.n_select || options->list.skip_bad))
			diag_warn(
				diag, NULL,
				"--select and --skip-bad apply only to lists, and %s is read as '%s'" HELP
				"give a list with --set, or add --format list if this is one",
				text->name, formats[i]->name);
		return formats[i]->read(policy, text, options, diag);
	}
	return unknown_format(options->format ?: "", diag);
}

static int read_rules(struct policy *policy, struct source *source,
		      const struct read_options *options, struct diag *diag)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct source text = *source;
	struct place place = { .line = 1 };
	const char *start;

	text.name = place.file = arena_strndup(&policy->arena, source->name, strlen(source->name));
	if (!text.name)
		return diag_no_memory(diag);
	if (mmdb_recognise(&text))
		return format_blocklist.read(policy, &text, options, diag);
	TRY(source_decode(&text, &scratch, diag));
	if (text.bytes == source->bytes)
		source->size = text.size;
	start = skip_to_content(text.bytes, &place.line);
	if (!*start && options->from_kernel)
		return 0;
	if (!*start)
		return diag_fail_at(diag, ((struct place){ text.name, 1 }),
				    "the file is empty, or has only comments" HELP
				    "to let everything pass, write 'policy accept'");
	return other_kinds_explain(&text, read_text(policy, &text, start, options, diag), diag);
}

int policy_read(struct policy *policy, struct source *source, const struct read_options *options,
		struct diag *diag)
{
	static const struct read_options defaults;
	AUTO_ALLOWANCE struct allowance allowance = { 0 };
	struct list_options list;

	options = options ?: &defaults;
	list = options->list;
	list.lists = options->lists;
	list.n_lists = options->n_lists;
	allowance_start(&allowance, policy, options->max_bytes,
			"check that it is a rule file; if so, raise the limit with --max-memory");
	TRY(allowance_explain(policy, read_rules(policy, source, options, diag),
			      (struct place){ source->name }, diag));
	for (size_t i = 0; i < options->n_lists; i++)
		TRY(allowance_explain(policy,
				      blocklist_fill_set(policy, options->lists[i], &list, diag),
				      (struct place){ options->lists[i] }, diag));
	notracks_settle(policy, options->for_prefilter);
	return interface_names_check(policy, diag);
}
