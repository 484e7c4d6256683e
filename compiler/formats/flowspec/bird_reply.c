/* A line of a reply starts with a code and "-", or with a space if its code is that of the line
 * before. The last has a code and a space.
 *
 *   1007-flow4 { dst 192.0.2.0/24; }  [controller 09:14:07.201] * (100) [i]
 *   1008-	Type: BGP univ
 *   1012-	BGP.origin: IGP
 *    	BGP.ext_community: (generic, 0x80060000, 0x0)
 *   0000
 *
 * BIRD 3 calls those attributes bgp_origin and bgp_ext_community. */
#include "compiler/formats/flowspec/bird_reply.h"

#include "compiler/base/digest.h"
#include "compiler/base/text.h"
#include "compiler/base/word.h"

#define CODE_DIGITS 4
#define BLANKS " \t"
#define OVERFLOW_LINE "8000-<line overflow>"

enum code {
	CODE_PROTOCOL = 1002,
	CODE_PROTOCOL_DETAILS = 1006,
	CODE_ROUTE = 1007,
	CODE_FIRST_ERROR = 8000,
};

struct lines {
	char *rest, *text;
	unsigned long code;
	bool may_overflow; /* ignore lines that were too long for BIRD to show */
};

static bool has_code(const char *line, size_t length)
{
	for (size_t i = 0; i < CODE_DIGITS; i++)
		if (length <= CODE_DIGITS || !ascii_is_digit(line[i]))
			return false;
	return line[CODE_DIGITS] == ' ' || line[CODE_DIGITS] == '-';
}

bool bird_line_is_last(const char *line, size_t length)
{
	return has_code(line, length) && line[CODE_DIGITS] == ' ';
}

bool bird_name_is_plain(const char *name)
{
	for (const char *c = name; *c; c++)
		if (!ascii_is_digit(*c) && !strchr("_-.:", *c) &&
		    (ascii_lower(*c) < 'a' || ascii_lower(*c) > 'z'))
			return false;
	return *name && strlen(name) <= 64;
}

/* Returns 1 for a line, and 0 at the end of the reply. */
static int line_next(struct lines *lines, struct diag *diag)
{
	char *line = strsep(&lines->rest, "\n");

	if (!lines->rest)
		return diag_system(diag, -EPROTO, "BIRD's reply is cut short");
	for (char *c = line; *c; c++)
		if ((*c < ' ' && *c != '\t') || *c > '~')
			*c = '?';
	lines->text = line + 1;
	if (*line == ' ')
		return 1;
	if (!has_code(line, strlen(line)))
		return diag_system(diag, -EPROTO, "this is no reply of BIRD: '%.80s'", line);
	lines->code = strtoul(line, NULL, 10);
	lines->text = line + CODE_DIGITS + 1;
	if (lines->may_overflow && !strcmp(line, OVERFLOW_LINE))
		return 1;
	if (lines->code >= CODE_FIRST_ERROR)
		return diag_system(diag, -EPROTO, "BIRD answers '%.200s'", lines->text);
	return line[CODE_DIGITS] == '-';
}

/* What follows @lead in @text, or NULL. */
static const char *after(const char *text, const char *lead)
{
	return strncmp(text, lead, strlen(lead)) ? NULL : text + strlen(lead);
}

/* The first "HH:MM:SS" in @text, as a second of the day. */
static int64_t time_of_day(const char *text)
{
	for (; strlen(text) >= 8; text++)
		if (strspn(text, "0123456789:") >= 8 && text[2] == ':' && text[5] == ':')
			return strtol(text, NULL, 10) * 3600 + strtol(text + 3, NULL, 10) * 60 +
			       strtol(text + 6, NULL, 10) % 100;
	return BIRD_LONG_AGO;
}

/* "NAME KIND TABLE STATE SINCE INFO" */
static int protocol_add(struct bird_protocols *protocols, char *text)
{
	struct bird_protocol protocol;
	char *words[4], *rest;

	for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
		words[i] = strtok_r(i ? NULL : text, " ", &rest);
		if (!words[i])
			return 0;
	}
	protocol = (struct bird_protocol){
		.name = arena_strndup(&protocols->arena, words[0], strlen(words[0])),
		.up = !strcmp(words[3], "up"),
		.session = time_of_day(rest ?: ""),
	};
	protocols->digest = digest_add(protocols->digest + protocol.up, &protocol.session,
				       sizeof(protocol.session));
	return protocol.name ? vec_push(&protocols->arena, &protocols->all, protocol) : -ENOMEM;
}

static int flow_table_add(struct bird_protocols *protocols, const char *name)
{
	name += strspn(name, BLANKS);
	vec_for_each(known, &protocols->flow_tables)
		if (!strcmp(*known, name))
			return 0;
	name = arena_strndup(&protocols->arena, name, strlen(name));
	return name ? vec_push(&protocols->arena, &protocols->flow_tables, name) : -ENOMEM;
}

/* A channel's lines are indented further than its heading, and count the routes that it took. */
static int detail_read(struct bird_protocols *protocols, const char *text, bool *in_flow_channel)
{
	const char *table = after(text, "    Table:");

	if (!after(text, "    "))
		*in_flow_channel = after(text, "  Channel flow4") || after(text, "  Channel flow6");
	if (!*in_flow_channel)
		return 0;
	protocols->digest = digest_add(protocols->digest, text, strlen(text));
	return table ? flow_table_add(protocols, table) : 0;
}

int bird_protocols_read(struct bird_protocols *protocols, char *reply, struct diag *diag)
{
	struct lines lines = { .may_overflow = true }; /* only free text is so long */
	bool in_flow_channel = false;
	int more;

	lines.rest = reply;
	while ((more = line_next(&lines, diag)) > 0)
		if ((lines.code == CODE_PROTOCOL && protocol_add(protocols, lines.text)) ||
		    (lines.code == CODE_PROTOCOL_DETAILS &&
		     detail_read(protocols, lines.text, &in_flow_channel)))
			return diag_no_memory(diag);
	return more;
}

/* The route whose attributes are being read. It points into the reply. */
struct entry {
	struct flow_route route;
	struct text communities;
	bool in_communities; /* a long list goes on in further lines */
};

static void entry_free(struct entry *entry)
{
	text_free(&entry->communities);
	*entry = (struct entry){ 0 };
}

/* BIRD 3 says "unknown" where the channel does not validate, and BIRD 2 says nothing. */
static const char *state_refusal(const char *state)
{
	if (!*state || !strcmp(state, "unknown"))
		return NULL;
	if (!strcmp(state, "unreachable") || !strcmp(state, "invalid"))
		return "it fails BIRD's validation";
	return "BIRD shows it in a state that is not known";
}

/* "flow4 { ... } STATE [SOURCE TIME] * (PREFERENCE)" */
static void entry_begin(struct entry *entry, char *text)
{
	char *end = strchr(text, '}'), *source = end ? strstr(end, " [") : NULL;

	entry->route = (struct flow_route){ .text = text, .source = "" };
	if (!source) {
		entry->route.refusal = "its line is in a form that is not known";
		return;
	}
	*source = '\0';
	entry->route.refusal = state_refusal(end + 1 + strspn(end + 1, " "));
	source += strlen(" [");
	source[strcspn(source, " ]")] = '\0';
	end[1] = '\0';
	entry->route.source = source;
}

/* RFC 8956 puts actions in attribute 25, for which BIRD has only a number so far. */
static bool may_hold_actions(const char *name)
{
	return !strcmp(name, "19") || !strcmp(name, "unknown_0x19") ||
	       (strstr(name, "communit") && strcmp(name, "community") != 0 &&
		strcmp(name, "large_community") != 0);
}

/* "\tNAME [FLAGS]: VALUE" */
static void attribute_read(struct entry *entry, char *text)
{
	const char *name = after(text, "\tBGP.") ?: after(text, "\tbgp_");
	const char *value = strchr(text, ':');

	if (entry->in_communities && after(text, "\t\t")) {
		text_printf(&entry->communities, " %s", text + 2);
		return;
	}
	entry->in_communities = false;
	if (!name)
		return;
	text[strcspn(text, " :")] = '\0';
	if (value && !strcmp(name, "ext_community")) {
		entry->in_communities = true;
		text_printf(&entry->communities, " %s", value + 1);
	} else if (may_hold_actions(name)) {
		entry->route.refusal =
			"it has an IPv6 extended community, as a redirect does, or another kind that is not supported";
	}
	entry->route.by_bgp |= !strcmp(name, "origin");
}

static int entry_finish(struct entry *entry, struct flow_routes *routes, struct diag *diag)
{
	entry->route.communities = entry->communities.at ?: "";
	if (routes->all.count == FLOW_ROUTES_READ_MAX)
		return diag_fail(diag, -E2BIG,
				 "BIRD has more than %u flow routes" HELP
				 "give its flow channels an 'import limit'",
				 FLOW_ROUTES_READ_MAX);
	if (entry->communities.failed ||
	    (entry->route.text && flow_routes_add(routes, &entry->route)))
		return diag_no_memory(diag);
	entry_free(entry);
	return 0;
}

int bird_routes_read(struct flow_routes *routes, char *reply, struct diag *diag)
{
	CLEANUP(entry_free) struct entry entry = { 0 };
	struct lines lines = { 0 };
	int more;

	lines.rest = reply;
	while ((more = line_next(&lines, diag)) > 0) {
		if (*lines.text == '\t') {
			attribute_read(&entry, lines.text);
		} else if (lines.code == CODE_ROUTE) {
			TRY(entry_finish(&entry, routes, diag));
			if (*lines.text && !after(lines.text, "Table "))
				entry_begin(&entry, lines.text);
		}
	}
	TRY(more);
	return entry_finish(&entry, routes, diag);
}
