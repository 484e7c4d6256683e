/* The commands of "ipset save" and "ipset restore". */
#include "compiler/formats/allowance.h"
#include "compiler/formats/decode.h"
#include "compiler/formats/ipset/ipset.h"
#include "compiler/formats/vocabulary.h"
#include "compiler/formats/xtables.h"

static const struct ipset_type {
	const char *name, *old_name;
	unsigned int n_parts;
	enum ipset_part parts[IPSET_PARTS_MAX];
} types[] = {
	{ "hash:ip", "iphash", 1, { IPSET_IP } },
	{ "hash:net", "nethash", 1, { IPSET_NET } },
	{ "hash:mac", NULL, 1, { IPSET_MAC } },
	{ "hash:ip,mac", NULL, 2, { IPSET_IP, IPSET_MAC } },
	{ "hash:ip,mark", NULL, 2, { IPSET_IP, IPSET_MARK } },
	{ "hash:ip,port", "ipporthash", 2, { IPSET_IP, IPSET_PORT } },
	{ "hash:net,net", NULL, 2, { IPSET_NET, IPSET_NET } },
	{ "hash:net,port", NULL, 2, { IPSET_NET, IPSET_PORT } },
	{ "hash:net,iface", NULL, 2, { IPSET_NET, IPSET_IFACE } },
	{ "hash:ip,port,ip", "ipportiphash", 3, { IPSET_IP, IPSET_PORT, IPSET_IP } },
	{ "hash:ip,port,net", "ipportnethash", 3, { IPSET_IP, IPSET_PORT, IPSET_NET } },
	{ "hash:net,port,net", NULL, 3, { IPSET_NET, IPSET_PORT, IPSET_NET } },
	{ "bitmap:ip", "ipmap", 1, { IPSET_IP } },
	{ "bitmap:ip,mac", "macipmap", 2, { IPSET_IP, IPSET_MAC } },
	{ "bitmap:port", "portmap", 1, { IPSET_BARE_PORT } },
	{ "list:set", "setlist", 1, { IPSET_MEMBER } },
};

enum option {
	FLAG,	/* this and the next change no match */
	VALUED, /* it has a value, as those below do */
	FAMILY,
	NETMASK,
	TIMEOUT,
	BITMASK,
	COMMENT,
	NOMATCH = -1,
	WILDCARD = -2,
};

static const struct symbol create_options[] = {
	{ "family", FAMILY },	{ "netmask", NETMASK }, { "timeout", TIMEOUT },
	{ "bitmask", BITMASK }, { "hashsize", VALUED }, { "maxelem", VALUED },
	{ "initval", VALUED },	{ "range", VALUED },	{ "bucketsize", VALUED },
	{ "markmask", VALUED }, { "size", VALUED },	{ "counters", FLAG },
	{ "comment", FLAG },	{ "skbinfo", FLAG },	{ "forceadd", FLAG },
	{ "-exist", FLAG },	{ "-!", FLAG },		{ NULL },
};

static const struct symbol add_options[] = {
	{ "nomatch", NOMATCH }, { "wildcard", WILDCARD },
	{ "timeout", TIMEOUT }, { "packets", VALUED },
	{ "bytes", VALUED },	{ "comment", COMMENT },
	{ "skbmark", VALUED },	{ "skbprio", VALUED },
	{ "skbqueue", VALUED }, { "before", VALUED },
	{ "after", VALUED },	{ "-exist", FLAG },
	{ "-!", FLAG },		{ NULL },
};

struct parser {
	struct ipsets *ipsets;
	struct diag *diag;
	struct xt_lines lines;
};

#define fail_at(parser, word, ...) \
	diag_fail_at((parser)->diag, xt_place_of(&(parser)->lines, word), __VA_ARGS__)

static int take(struct parser *parser, const char *what, struct word *word)
{
	struct xt_word next;

	if (!xt_next_word(&parser->lines, &next))
		return diag_fail_at(parser->diag, parser->lines.place,
				    "the line ends where %s should be" HELP
				    "if the file was cut short, run 'ipset save' again",
				    what);
	*word = next.text;
	return 0;
}

/* Returns 1 for an option, and 0 at the end of the line. */
static int take_option(struct parser *parser, const struct symbol *options, enum option *option,
		       struct word *value)
{
	const struct symbol *symbol;
	struct xt_word word;

	if (!xt_next_word(&parser->lines, &word))
		return 0;
	symbol = symbol_find(options, word.text);
	if (!symbol)
		return fail_at(parser, word.text,
			       "unknown option '%.*s'" HELP "write it as 'ipset save' does",
			       WORD_ARG(word.text));
	*option = symbol->value;
	if (*option >= VALUED)
		TRY(take(parser, "the option's value", value));
	return 1;
}

static int number_of(struct parser *parser, struct word word, uint64_t most, uint64_t *number)
{
	const struct xt_context context = { parser->diag, xt_place_of(&parser->lines, word) };

	return xt_number(&context, word, most, number);
}

static int take_type(struct parser *parser, struct ipset *set)
{
	struct word word;

	TRY(take(parser, "the set's type", &word));
	for (const struct ipset_type *type = types; type < types + ARRAY_SIZE(types); type++) {
		if (!word_is(word, type->name) &&
		    !(type->old_name && word_is(word, type->old_name)))
			continue;
		memcpy(set->parts, type->parts, sizeof(set->parts));
		set->n_parts = type->n_parts;
		set->n_keys = type->n_parts + (type->parts[1] == IPSET_PORT);
		if (type->parts[1] == IPSET_MARK)
			set->untranslatable = "a set of marks needs the network stack";
		return 0;
	}
	return fail_at(parser, word,
		       "unknown type of set '%.*s'" HELP
		       "'ipset help' lists them, such as hash:net",
		       WORD_ARG(word));
}

static int take_create_options(struct parser *parser, struct ipset *set)
{
	struct word value, netmask = { 0 };
	uint64_t length = 0;
	enum option option;
	int status;

	while ((status = take_option(parser, create_options, &option, &value)) > 0) {
		if (option == FAMILY && !word_is(value, "inet") && !word_is(value, "inet6"))
			return fail_at(parser, value,
				       "unknown family '%.*s'" HELP "write inet or inet6",
				       WORD_ARG(value));
		if (option == FAMILY)
			set->ipv6 = word_is(value, "inet6");
		else if (option == NETMASK)
			netmask = value;
		else if (option == TIMEOUT)
			TRY(number_of(parser, value, UINT32_MAX, &set->timeout_seconds));
		else if (option == BITMASK)
			set->untranslatable = "a set with a bitmask is not translated";
	}
	TRY(status);
	if (netmask.at)
		TRY(number_of(parser, netmask, set->ipv6 ? 128 : 32, &length));
	set->netmask = length;
	return 0;
}

static int create(struct parser *parser)
{
	struct ipsets *ipsets = parser->ipsets;
	struct ipset set = { .place = parser->lines.place };
	struct word name;

	TRY(take(parser, "the set's name", &name));
	if (names_find(&ipsets->names, 0, name))
		return fail_at(parser, name,
			       "the set '%.*s' is created twice" HELP "remove or rename one",
			       WORD_ARG(name));
	TRY(take_type(parser, &set));
	TRY(take_create_options(parser, &set));
	set.name = arena_strndup(&ipsets->arena, name.at, name.length);
	if (!set.name || names_add(&ipsets->names, &ipsets->arena, 0, name, ipsets->sets.count) ||
	    vec_push(&ipsets->arena, &ipsets->sets, set))
		return diag_no_memory(parser->diag);
	return 0;
}

static int take_set(struct parser *parser, struct ipset **set)
{
	const struct name *found;
	struct word name;

	TRY(take(parser, "the set's name", &name));
	found = names_find(&parser->ipsets->names, 0, name);
	if (!found)
		return fail_at(parser, name,
			       "no set '%.*s' has been created" HELP
			       "put a line before this one, such as: create %.*s hash:net",
			       WORD_ARG(name), WORD_ARG(name));
	*set = &parser->ipsets->sets.at[found->value];
	return 0;
}

static int add(struct parser *parser)
{
	struct ipset_entry made = { .place = parser->lines.place };
	struct word entry, value;
	enum option option;
	struct ipset *set;
	uint64_t timeout;
	int status;

	TRY(take_set(parser, &set));
	TRY(take(parser, "the entry", &entry));
	timeout = set->timeout_seconds;
	while ((status = take_option(parser, add_options, &option, &value)) > 0) {
		made.nomatch |= option == NOMATCH;
		if (option == COMMENT &&
		    !(made.comment = arena_strndup(&parser->ipsets->arena, value.at, value.length)))
			return diag_no_memory(parser->diag);
		if (option == TIMEOUT)
			TRY(number_of(parser, value, UINT32_MAX, &timeout));
		else if (option == WILDCARD)
			set->untranslatable = "a set with wildcard interfaces is not translated";
	}
	TRY(status);
	set->expires |= timeout > 0;
	made.seconds_left = timeout;
	return ipset_add_entry(parser->ipsets, set, entry, made,
			       xt_place_of(&parser->lines, entry));
}

static int flush(struct parser *parser)
{
	struct ipset *set;

	TRY(take_set(parser, &set));
	set->entries.count = 0;
	set->flushed = true;
	return 0;
}

static int read_line(struct parser *parser, bool *begun)
{
	const bool had_begun = *begun;
	struct xt_word word;

	if (!xt_next_word(&parser->lines, &word) || word_is(word.text, "commit"))
		return 0;
	*begun = true;
	if (word_is(word.text, "add") || word_is(word.text, "-a"))
		return add(parser);
	if (word_is(word.text, "create") || word_is(word.text, "-n"))
		return create(parser);
	if (word_is(word.text, "flush"))
		return flush(parser);
	*begun = had_begun;
	if (!had_begun || xt_is_prompt(parser->lines.line))
		return 0;
	return fail_at(parser, word.text,
		       "'%.*s' is not create, add or flush" HELP "give the output of 'ipset save'",
		       WORD_ARG(word.text));
}

/* In the kernel's own list, a line that is not understood makes its set untranslatable. A set that
 * could not be created stays unknown, which has the same effect. */
static void give_up_set(struct parser *parser)
{
	struct xt_word name;
	const struct name *found;

	parser->lines.at = parser->lines.line.at;
	xt_next_word(&parser->lines, &name);
	found = xt_next_word(&parser->lines, &name) ?
			names_find(&parser->ipsets->names, 0, name.text) :
			NULL;
	if (found)
		parser->ipsets->sets.at[found->value].untranslatable =
			"the set has an entry that is not understood";
}

int ipsets_read(struct ipsets *ipsets, const struct source *source)
{
	struct parser parser = {
		ipsets,
		ipsets->builder->diag,
		{ source->bytes, { source->name }, .is_saved = ipsets->from_kernel }
	};
	const struct policy *policy = ipsets->builder->policy;
	bool begun = false;

	ipsets->arena.budget = policy->arena.budget;
	while (xt_next_line(&parser.lines)) {
		const int status = read_line(&parser, &begun);

		if (status == -EINVAL && ipsets->from_kernel)
			give_up_set(&parser);
		else
			TRY(allowance_explain(policy, status, parser.lines.place, parser.diag));
	}
	if (!begun && !ipsets->from_kernel)
		return diag_fail_at(parser.diag, ((struct place){ source->name, 1 }),
				    "the file creates no set" HELP
				    "give the output of 'ipset save'");
	return 0;
}

int ipsets_read_file(struct ipsets *ipsets, const char *path)
{
	struct builder *builder = ipsets->builder;
	AUTO_SOURCE struct source saved = { 0 };
	AUTO_ARENA struct arena scratch = { 0 };
	struct source text;

	TRY(source_load(&saved, path, builder->diag));
	text = saved;
	text.name = arena_strndup(&builder->policy->arena, saved.name, strlen(saved.name));
	if (!text.name)
		return diag_no_memory(builder->diag);
	TRY(source_decode(&text, &scratch, builder->diag));
	return ipsets_read(ipsets, &text);
}
