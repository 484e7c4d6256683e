/* Reads {"nftables": [...]} one item at a time, since jansson does not keep line numbers. Each item
 * becomes one line of nftables text. Positions in that text are then mapped back to the start of
 * the item. */
#include "compiler/formats/allowance.h"
#include "compiler/formats/format.h"
#include "compiler/formats/nft_json/writer.h"
#include "compiler/model/origins.h"

#define SPACE " \t\n"
#define TITLE_LINES_MAX 8

struct item_start {
	struct place place;
	size_t text_offset;
};

struct document {
	const char *at, *line_start;
	struct place place;
	const struct policy *policy;
	json_t *set_keys;
	struct text text;
	struct arena scratch;
	VEC(struct item_start) origins; /* of each line of the text */
	struct diag *diag;
	bool for_prefilter;
	bool is_listing; /* nft begins its own output with "metainfo" */
};

static void document_free(struct document *document)
{
	json_decref(document->set_keys);
	text_free(&document->text);
	arena_free(&document->scratch);
}

static void advance(struct document *document, size_t length)
{
	for (; length && *document->at; length--) {
		if (*document->at++ != '\n')
			continue;
		document->line_start = document->at;
		document->place.line++;
	}
	document->place.column = document->at - document->line_start + 1;
}

static bool take(struct document *document, const char *token)
{
	advance(document, strspn(document->at, SPACE));
	if (strncmp(document->at, token, strlen(token)) != 0)
		return false;
	advance(document, strlen(token));
	advance(document, strspn(document->at, SPACE));
	return true;
}

static int expect(struct document *document, const char *token)
{
	if (take(document, token))
		return 0;
	return diag_fail_at(document->diag, document->place,
			    "expected %s%s" HELP "nftables JSON has the form {\"nftables\": [...]}",
			    token, *document->at ? "" : ", but the file ends");
}

/* Estimates jansson's memory for the value at @at, and checks it against the allowance. Counting
 * stops once it is too much. */
static int admit_item(const struct policy *policy, const char *at)
{
	static const uint8_t costs[256] = { ['{'] = 220, ['['] = 120, [':'] = 110, [','] = 40 };
	size_t depth = 0, bytes = 0;
	bool quoted = false;

	for (; *at; at++) {
		quoted ^= *at == '"';
		if (quoted) {
			at += *at == '\\' && at[1];
			continue;
		}
		depth += *at == '{' || *at == '[';
		if (!depth || ((*at == '}' || *at == ']') && !--depth))
			break;
		bytes += costs[(unsigned char)*at];
		TRY(allowance_admit(policy, bytes));
	}
	return 0;
}

typedef int item_visitor(struct document *document, json_t *item, struct place place);

static int read_item(struct document *document, const char *end, item_visitor *visit)
{
	const struct place place = document->place;
	json_auto_t *item = NULL;
	json_error_t error;

	TRY(admit_item(document->policy, document->at));
	item = json_loadb(document->at, end - document->at,
			  JSON_DISABLE_EOF_CHECK | JSON_REJECT_DUPLICATES, &error);
	/* Jansson does not always say so when it runs out of memory. */
	if (!item && (!*error.text || json_error_code(&error) == json_error_out_of_memory))
		return -ENOMEM;
	advance(document, error.position);
	if (!item)
		return diag_fail_at(document->diag, document->place,
				    "this is not valid JSON: %s" HELP
				    "save the whole output of 'nft -j list ruleset' again",
				    error.text);
	return visit(document, item, place);
}

static int read_items(struct document *document, const char *end, item_visitor *visit)
{
	if (*document->at != ']')
		do
			TRY(read_item(document, end, visit));
		while (take(document, ","));
	return 0;
}

static int note_item(struct document *document, json_t *item, UNUSED struct place place)
{
	note_set_keys(document->set_keys, item);
	return 0;
}

static int write_item(struct document *document, json_t *item, struct place place)
{
	struct writer writer = { &document->text, document->diag, place,
				 .for_prefilter = document->for_prefilter,
				 .is_listing = document->for_prefilter && document->is_listing };

	document->is_listing |= !!json_object_get(item, "metainfo");
	TRY(vec_push(&document->scratch, &document->origins,
		     (struct item_start){ place, document->text.length }));
	restore_set_type(item, document->set_keys);
	TRY(write_command(&writer, item));
	text_add(&document->text, "\n");
	return document->text.failed ? -ENOMEM : 0;
}

/* A set of type "integer" needs a first pass over the rules, which come after it. See types.c. */
static int note_keys_if_needed(struct document *document, const char *end)
{
	struct document ahead = *document;

	return strstr(document->at, "\"integer\"") ? read_items(&ahead, end, note_item) : 0;
}

/* A prompt, a title or nft's warnings may come first. */
static const char *skip_titles(const char *at)
{
	for (int titles = 0; titles < TITLE_LINES_MAX; titles += *at != '#') {
		const char *end;

		at += strspn(at, SPACE);
		end = strchrnul(at, '\n');
		if (!*end || (*at != '#' && memchr(at, '{', end - at)))
			break;
		at = end + strspn(end, SPACE);
	}
	return at;
}

/* Passes over one string, array or object. */
static void skip_value(struct document *document)
{
	const char *at = document->at;
	bool quoted = false;
	size_t depth = 0;

	do {
		quoted ^= *at == '"';
		if (quoted)
			at += *at == '\\' && at[1];
		else
			depth += (*at == '{' || *at == '[') - (*at == '}' || *at == ']');
	} while (*at && *++at && (quoted || depth));
	advance(document, at - document->at);
}

/* "xdpcls list --json" describes the same policy again in these members. */
static bool skip_own_member(struct document *document)
{
	if (!take(document, "\"text\"") && !take(document, "\"rules\"") &&
	    !take(document, "\"additions\""))
		return false;
	if (take(document, ":") && !take(document, "null"))
		skip_value(document);
	return true;
}

/* A tool that sorts keys puts some of those first. */
static void skip_leading_members(struct document *document)
{
	while (skip_own_member(document) && take(document, ","))
		;
}

static int translate(struct document *document, const char *end)
{
	const char *start = skip_titles(document->at);

	for (take(document, ""); document->at < start; take(document, "")) {
		if (*document->at != '#')
			diag_warn(document->diag, &document->place,
				  "this line comes before the JSON, and is skipped");
		advance(document, strcspn(document->at, "\n"));
	}
	TRY(expect(document, "{"));
	skip_leading_members(document);
	TRY(expect(document, "\"nftables\""));
	TRY(expect(document, ":"));
	TRY(expect(document, "["));
	TRY(note_keys_if_needed(document, end));
	TRY(read_items(document, end, write_item));
	TRY(expect(document, "]"));
	while (take(document, ","))
		if (!skip_own_member(document))
			return diag_fail_at(document->diag, document->place,
					    "unknown member beside \"nftables\"" HELP "remove it");
	TRY(expect(document, "}"));
	if (*document->at)
		return diag_fail_at(document->diag, document->place,
				    "text follows the end of the JSON" HELP "remove it");
	if (!document->origins.count || document->text.length == document->origins.count)
		return diag_fail_at(document->diag, document->place,
				    "the ruleset is empty" HELP
				    "to let everything pass, write 'policy accept'");
	return 0;
}

static const struct item_start *origin_of(const struct document *document, size_t line)
{
	return &document->origins.at[MIN(MAX(line, 1), document->origins.count) - 1];
}

/* Takes "FILE:LINE:COLUMN: error: " or the like from the start of @message. */
static const struct item_start *take_origin(const struct document *document, const char **message)
{
	const size_t length = strlen(document->place.file);
	char *rest;
	size_t line;

	if (strncmp(*message, document->place.file, length) != 0 || (*message)[length] != ':')
		return NULL;
	line = strtoul(*message + length + 1, &rest, 10);
	rest += strspn(rest, ":0123456789 ");
	rest += strcspn(rest, ":");
	*message = rest + strspn(rest, ": ");
	return origin_of(document, line);
}

static void pass_warning(void *context, const char *message)
{
	const struct document *document = context;
	const struct item_start *origin = take_origin(document, &message);

	diag_warn(document->diag, origin ? &origin->place : NULL, "%s", message);
}

static int pass_error(const struct document *document, const struct diag *inner, int error)
{
	const char *message = inner->text, *line;
	const struct item_start *origin = take_origin(document, &message);

	if (!origin) {
		diag_record(document->diag, inner->blame, NULL, "%s", message);
		return error;
	}
	line = document->text.at + origin->text_offset;
	return diag_fail_at(document->diag, origin->place, "%s\n  note: as text, this is: %.*s",
			    message, (int)MIN(strcspn(line, "\n"), 300), line);
}

#define MOVE_PLACES(document, vec) \
	vec_for_each(item, vec)    \
	item->place = origin_of(document, item->place.line)->place

static void move_places(const struct document *document, struct policy *policy)
{
	vec_for_each(chain, &policy->chains)
		MOVE_PLACES(document, &chain->rules);
	MOVE_PLACES(document, &policy->chains);
	MOVE_PLACES(document, &policy->sets);
	MOVE_PLACES(document, &policy->counters);
	MOVE_PLACES(document, &policy->limits);
	MOVE_PLACES(document, &policy->quotas);
	MOVE_PLACES(document, &policy->synproxies);
	MOVE_PLACES(document, &policy->unsupported_terms);
}

static int move_origins(const struct document *document, struct arena *arena, struct set *set)
{
	const struct origins old = set->origins;
	struct range element[SET_KEYS_MAX];

	set->origins = (struct origins){ 0 };
	for (struct origin_cursor each = { 0 }; origins_next(&old, &each, element, set->n_keys);)
		TRY(origins_add(arena, &set->origins, element, set->n_keys,
				origin_of(document, each.place.line)->place, each.remark));
	return 0;
}

static void warn_of_lost_devices(const struct policy *policy, struct diag *diag)
{
	vec_for_each(chain, &policy->chains)
		if (chain->hook == HOOK_INGRESS && !chain->devices.count)
			diag_warn(
				diag, &chain->place,
				"chain '%s' names no device, so it covers every attached interface" HELP
				"older versions of nft leave devices out of JSON: add \"dev\", or load the rules as text",
				chain->name);
}

static int nft_json_read(struct policy *policy, const struct source *source,
			 const struct read_options *options, struct diag *diag)
{
	CLEANUP(document_free)
	struct document document = {
		.at = source->bytes,
		.line_start = source->bytes,
		.place = { source->name, 1 },
		.policy = policy,
		.set_keys = json_object(),
		.scratch = { policy->arena.budget },
		.diag = diag,
		.for_prefilter = options && options->for_prefilter,
	};
	struct diag inner = { .warn = pass_warning, .warn_context = &document };
	struct source text;
	int status;

	status = translate(&document, source->bytes + source->size);
	TRY(allowance_explain(policy, status, document.place, diag));
	text = (struct source){ source->name, document.text.at, document.text.length };
	status = format_nft.read(policy, &text, options, &inner);
	if (status)
		return pass_error(&document, &inner, status);
	move_places(&document, policy);
	vec_for_each(set, &policy->sets)
		if (move_origins(&document, &policy->arena, set))
			return diag_no_memory(diag);
	warn_of_lost_devices(policy, diag);
	return 0;
}

static bool nft_json_recognise(const char *start)
{
	struct document document = { .at = skip_titles(start), .line_start = start };

	if (!take(&document, "{"))
		return false;
	skip_leading_members(&document);
	return take(&document, "\"nftables\"");
}

const struct format format_nft_json = {
	.name = "json",
	.recognise = nft_json_recognise,
	.read = nft_json_read,
};
