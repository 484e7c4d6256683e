/* The lines of a dump: tables, chains and commands, and what people paste around them. */
#include "compiler/formats/format.h"
#include "compiler/formats/iptables/reader.h"
#include "compiler/formats/nft_name.h"
#include "compiler/formats/vocabulary.h"

#define HOOK_BIT(hook) (1u << HOOK_##hook)
#define LOCAL_HOOKS (HOOK_BIT(INPUT) | HOOK_BIT(OUTPUT))
#define ROUTING_HOOKS (HOOK_BIT(PREROUTING) | HOOK_BIT(POSTROUTING))
#define SOURCE_NAT_PRIORITY 100

static const struct table_kind {
	const char *name;
	int32_t priority;
	unsigned int hooks;
} kinds[] = {
	{ "filter", 0, LOCAL_HOOKS | HOOK_BIT(FORWARD) },
	{ "raw", -300, HOOK_BIT(PREROUTING) | HOOK_BIT(OUTPUT) },
	{ "mangle", -150, LOCAL_HOOKS | ROUTING_HOOKS | HOOK_BIT(FORWARD) },
	{ "nat", -100, LOCAL_HOOKS | ROUTING_HOOKS },
	{ "security", 50, LOCAL_HOOKS | HOOK_BIT(FORWARD) },
};

static const struct symbol built_in[] = {
	{ "PREROUTING", HOOK_PREROUTING },   { "INPUT", HOOK_INPUT },
	{ "FORWARD", HOOK_FORWARD },	     { "OUTPUT", HOOK_OUTPUT },
	{ "POSTROUTING", HOOK_POSTROUTING }, { NULL },
};

struct dump {
	struct ipt_reader reader;
	const struct table_kind *kind; /* of the open table, or of the next that has no "*" line */
	struct place opened;	       /* the "*" line that awaits its COMMIT, or line 0 */
	bool family_is_given;
};

static int open_table(struct dump *dump)
{
	struct ipt_reader *reader = &dump->reader;
	struct policy *policy = reader->builder.policy;
	const struct table table = { dump->kind->name, reader->ipv6 ? TABLE_IP6 : TABLE_IP };

	vec_for_each(other, &policy->tables)
		if (other->name == table.name && other->family == table.family)
			return ipt_fail(reader,
					"the %s table of IPv%d comes twice" HELP
					"keep one; iptables-restore would keep only the last",
					table.name, reader->ipv6 ? 6 : 4);
	reader->table = policy->tables.count;
	return builder_push(&reader->builder, &policy->tables, table);
}

static int choose_kind(struct dump *dump, struct word name)
{
	for (dump->kind = kinds; dump->kind < kinds + ARRAY_SIZE(kinds); dump->kind++)
		if (word_is(name, dump->kind->name))
			return 0;
	return ipt_fail(&dump->reader,
			"unknown table '%.*s'" HELP "write filter, raw, mangle, nat or security",
			WORD_ARG(name));
}

static int check_committed(struct dump *dump)
{
	if (!dump->opened.line)
		return 0;
	return diag_fail_at(dump->reader.builder.diag, dump->opened,
			    "the table has no COMMIT, so the file may be cut short" HELP
			    "save the rules again, or end the table with a line COMMIT");
}

static int add_chain(struct dump *dump, struct word name, enum hook hook)
{
	struct ipt_reader *reader = &dump->reader;
	struct policy *policy = reader->builder.policy;
	struct chain chain = { .place = reader->lines.place, .table = reader->table, .hook = hook };

	if (hook != HOOK_NONE) {
		chain.policy = VERDICT_ACCEPT;
		chain.priority = dump->kind->priority;
		chain.type = !strcmp(dump->kind->name, "nat") ? CHAIN_NAT : CHAIN_FILTER;
		if (chain.type == CHAIN_NAT && (hook == HOOK_INPUT || hook == HOOK_POSTROUTING))
			chain.priority = SOURCE_NAT_PRIORITY;
	}
	chain.name = nft_name_claim(&reader->claimed, &reader->ipsets.arena, reader->table, name,
				    &policy->arena);
	if (!chain.name || names_add(&reader->chains, &reader->ipsets.arena, reader->table, name,
				     policy->chains.count))
		return diag_no_memory(reader->builder.diag);
	reader->builder.chain = policy->chains.count;
	return builder_push(&reader->builder, &policy->chains, chain);
}

/* Makes it the builder's chain. Built-in chains need no declaration. */
static int enter_chain(struct dump *dump, struct word name, bool declares)
{
	struct ipt_reader *reader = &dump->reader;
	const struct symbol *base = built_in;
	const struct name *known;

	if (reader->table == NO_INDEX)
		TRY(open_table(dump));
	known = names_find(&reader->chains, reader->table, name);
	while (base->name && !xt_is_among(name, base->name))
		base++;
	if (!known && declares && name.length)
		return add_chain(dump, name, HOOK_NONE);
	if (!known && base->name) {
		name = word_of(base->name);
		known = names_find(&reader->chains, reader->table, name);
	}
	if (known) {
		reader->builder.chain = known->value;
		return 0;
	}
	if (!base->name)
		return ipt_fail(reader,
				"the %s table has no chain '%.*s'" HELP
				"check the spelling, or declare it above with: -N %.*s",
				dump->kind->name, WORD_ARG(name), WORD_ARG(name));
	if (!(dump->kind->hooks & 1u << base->value))
		return ipt_fail(reader,
				"the %s table has no chain %s" HELP
				"give the output of iptables-save, which names each table",
				dump->kind->name, base->name);
	return add_chain(dump, name, base->value);
}

static struct chain *current_chain(const struct dump *dump)
{
	return &dump->reader.builder.policy->chains.at[dump->reader.builder.chain];
}

static bool is_counters(struct word word)
{
	return word.length > 2 && *word.at == '[' && word.at[word.length - 1] == ']' &&
	       strspn(word.at + 1, "0123456789:") == word.length - 2;
}

static int expect_end(struct ipt_reader *reader)
{
	struct xt_word next;

	if (xt_peek_word(&reader->lines, &next) && word_is(next.text, "-c"))
		for (int i = 0; i < 3; i++)
			TRY(ipt_take(reader, "a counter", &next.text));
	while (xt_next_word(&reader->lines, &next))
		if (!is_counters(next.text))
			return ipt_fail(reader,
					"'%.*s' follows a complete line" HELP
					"put each command on a line of its own",
					WORD_ARG(next.text));
	return 0;
}

static int read_policy(struct dump *dump, struct word name)
{
	struct ipt_reader *reader = &dump->reader;
	struct word word;
	bool none;

	TRY(ipt_take(reader, "the chain's policy", &word));
	none = word_is(word, "-");
	TRY(enter_chain(dump, name, none && !ipt_is_built_in(name)));
	if (!none && (current_chain(dump)->hook == HOOK_NONE || !xt_is_among(word, "accept drop")))
		return ipt_fail(reader,
				"'%.*s' cannot be the policy of this chain" HELP
				"a built-in chain takes ACCEPT or DROP, and any other takes -",
				WORD_ARG(word));
	if (!none)
		current_chain(dump)->policy = word_is(word, "drop") ? VERDICT_DROP : VERDICT_ACCEPT;
	return expect_end(reader);
}

/* Reads the rule, then moves the resulting rules to its position, which counts iptables rules. */
static int insert_rule(struct dump *dump)
{
	struct ipt_reader *reader = &dump->reader;
	struct chain *chain = current_chain(dump);
	size_t at = 0, end = chain->rules.count;
	uint64_t position = 1;
	struct xt_word next;

	if (xt_peek_word(&reader->lines, &next) && ascii_is_digit(*next.text.at)) {
		TRY(ipt_take(reader, "a position", &next.text));
		TRY(xt_number(&reader->context, next.text, UINT32_MAX, &position));
	}
	for (; position > 1 && at < end; at++)
		position -= at + 1 == end ||
			    chain->rules.at[at + 1].number != chain->rules.at[at].number;
	if (position != 1)
		return ipt_fail(reader, "the chain has no such position" HELP "append with -A");
	TRY(ipt_read_rule(reader));
	for (; end < chain->rules.count; at++, end++) {
		const struct rule rule = chain->rules.at[end];

		memmove(&chain->rules.at[at + 1], &chain->rules.at[at], (end - at) * sizeof(rule));
		chain->rules.at[at] = rule;
	}
	return 0;
}

static int read_command(struct dump *dump, struct word command)
{
	struct ipt_reader *reader = &dump->reader;
	const bool is_new = xt_is_among(command, "-N --new --new-chain");
	struct word name;

	if (!is_new && !xt_is_among(command, "-A --append -I --insert -P --policy"))
		return ipt_fail(reader,
				"'%.*s' is not -A, -I, -N or -P" HELP
				"give the output of iptables-save, with each rule on one line",
				WORD_ARG(command));
	TRY(ipt_take(reader, "the chain's name", &name));
	if (xt_is_among(command, "-P --policy"))
		return read_policy(dump, name);
	TRY(enter_chain(dump, name, is_new && !ipt_is_built_in(name)));
	if (is_new)
		return expect_end(reader);
	return xt_is_among(command, "-I --insert") ? insert_rule(dump) : ipt_read_rule(reader);
}

/* A dump's heading or a command at a prompt may name the family and the table that follow. */
static int read_heading(struct dump *dump)
{
	struct ipt_reader *reader = &dump->reader;
	const int version = ipt_version_in_heading(reader->lines.line);
	struct xt_word word;

	if (!version || dump->opened.line)
		return 0;
	if (!dump->family_is_given)
		reader->ipv6 = version == 6;
	reader->table = NO_INDEX;
	dump->kind = kinds;
	reader->lines.at = memmem(reader->lines.line.at, reader->lines.line.length, "tables", 6) ?:
				   reader->lines.at;
	while (xt_next_word(&reader->lines, &word))
		if (word_is(word.text, "-t") && xt_next_word(&reader->lines, &word))
			TRY(choose_kind(dump, word.text));
	return 0;
}

/* Prose may stand around the tables, unless it looks like a rule. */
static int read_other(struct dump *dump)
{
	struct ipt_reader *reader = &dump->reader;
	const struct word line = reader->lines.line;
	bool allowed = reader->table == NO_INDEX || xt_is_prompt(line);
	struct xt_lines words = reader->lines;
	struct xt_word word;

	for (words.at = line.at; xt_next_word(&words, &word);)
		allowed &= !xt_is_among(word.text, "-j -g -A -P --jump --goto --append --policy");
	if (allowed)
		return read_heading(dump);
	return ipt_fail(reader,
			"'%.*s' is not a table, a chain or a rule" HELP
			"give the output of iptables-save, with each rule on one line",
			WORD_ARG(line));
}

static int read_line(struct dump *dump)
{
	struct ipt_reader *reader = &dump->reader;
	const struct word line = reader->lines.line;
	struct word word;

	reader->context.place = reader->lines.place;
	if (!line.length || *line.at == '#')
		return read_heading(dump);
	if (!ipt_is_dump_line(line) && reader->table == NO_INDEX)
		return read_other(dump);
	TRY(ipt_take(reader, "a command", &word));
	if (is_counters(word))
		TRY(ipt_take(reader, "a command", &word));
	if (*word.at == '-')
		return read_command(dump, word);
	if (*word.at == ':' && word.length > 1)
		return read_policy(dump, (struct word){ word.at + 1, word.length - 1 });
	if (*word.at == '*' && word.length) {
		TRY(check_committed(dump));
		TRY(choose_kind(dump, (struct word){ word.at + 1, word.length - 1 }));
		dump->opened = reader->lines.place;
		TRY(open_table(dump));
		return expect_end(reader);
	}
	if (!word_is(word, "commit"))
		return read_other(dump);
	dump->opened.line = 0;
	dump->kind = kinds;
	reader->table = NO_INDEX;
	return expect_end(reader);
}

static int note_changed_sets(struct ipt_reader *reader)
{
	struct xt_lines lines = reader->lines;
	struct xt_word word;

	while (reader->ipsets.sets.count && xt_next_line(&lines))
		while (xt_next_word(&lines, &word))
			if (xt_is_among(word.text, "--add-set --del-set") &&
			    xt_next_word(&lines, &word) &&
			    names_add(&reader->changed_sets, &reader->ipsets.arena, 0, word.text,
				      0))
				return diag_no_memory(reader->builder.diag);
	return 0;
}

static bool has_built_in_chain(const struct policy *policy)
{
	vec_for_each(chain, &policy->chains)
		if (chain->hook != HOOK_NONE)
			return true;
	return false;
}

static int read_lines(struct dump *dump, const struct read_options *options)
{
	struct ipt_reader *reader = &dump->reader;
	struct policy *policy = reader->builder.policy;

	for (size_t i = 0; i < options->n_ipset_files; i++)
		TRY(ipsets_read_file(&reader->ipsets, options->ipset_files[i]));
	if (options->ipsets)
		TRY(ipsets_read(&reader->ipsets, options->ipsets));
	TRY(note_changed_sets(reader));
	while (xt_next_line(&reader->lines))
		TRY(read_line(dump));
	TRY(check_committed(dump));
	if (!has_built_in_chain(policy) && !reader->from_kernel)
		return diag_fail_at(reader->builder.diag,
				    ((struct place){ reader->lines.place.file, 1 }),
				    "the file has no chain such as INPUT" HELP
				    "give the output of iptables-save");
	return ipt_choose_chains(reader, options);
}

static int read_dump(struct policy *policy, const struct source *source,
		     const struct read_options *options, struct diag *diag)
{
	struct dump dump = {
		.reader = { .builder = { policy, diag },
			    .lines = { source->bytes, { source->name } },
			    .table = NO_INDEX,
			    .first_chain = policy->chains.count,
			    .for_prefilter = options->for_prefilter,
			    .from_kernel = options->for_prefilter && options->from_kernel },
		.kind = kinds,
		.family_is_given = options->format && !strcasecmp(options->format, "ip6tables"),
	};
	struct ipt_reader *reader = &dump.reader;
	int status;

	reader->ipv6 = dump.family_is_given || ipt_looks_like_ipv6(source, !options->format);
	reader->ipsets.builder = &reader->builder;
	reader->lines.is_saved = reader->ipsets.from_kernel = reader->from_kernel;
	reader->context = (struct xt_context){ diag, .arena = &reader->ipsets.arena,
					       .host_names = &reader->ipsets.host_names };
	status = read_lines(&dump, options);
	ipsets_free(&reader->ipsets);
	return status;
}

static bool never(const char *start UNUSED)
{
	return false;
}

const struct format format_iptables = { "iptables", ipt_recognise, read_dump };
const struct format format_ip6tables = { "ip6tables", never, read_dump };
