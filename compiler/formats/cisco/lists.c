/* Chooses access lists, and makes each a prerouting chain in a table of its own family. The
 * implicit deny is the chain's policy, so it spares the other family and ARP. */
#include "compiler/base/text.h"
#include "compiler/formats/cisco/cisco.h"
#include "compiler/formats/format.h"

enum {
	NAMES_SHOWN_BYTES = 3000,
	NAME_KEPT_BYTES = 100,
};

static bool is_list(const struct block *block)
{
	return block->kind <= BLOCK_IPV6_LIST && !block->deleted;
}

static bool is_named(const struct block *block, struct word name)
{
	return is_list(block) && block->name.length == name.length &&
	       !memcmp(block->name.at, name.at, name.length);
}

static int ask_for_choice(struct reader *in, const char *unknown)
{
	AUTO_TEXT struct text names = { 0 };
	struct place place = { in->file };
	size_t n_hidden = 0;

	vec_for_each(block, &in->blocks) {
		if (!is_list(block))
			continue;
		place.line = place.line ?: block->line_number;
		if (names.length > NAMES_SHOWN_BYTES)
			n_hidden++;
		else
			text_printf(&names, "%s%.*s", names.length ? ", " : "",
				    WORD_ARG(block->name));
	}
	if (n_hidden)
		text_printf(&names, " and %zu more", n_hidden);
	if (names.failed)
		return diag_no_memory(in->builder.diag);
	if (!place.line)
		return diag_fail_at(
			in->builder.diag, ((struct place){ in->file, 1 }),
			"the file has no IP access list with a name or a number" HELP "%s",
			in->loose.line_number ?
				"leave out --chain" :
				"give the output of 'show running-config' or 'show access-lists'");
	if (unknown)
		return diag_fail_at(in->builder.diag, place,
				    "the file has no access list '%.64s'" HELP "choose one of: %s",
				    unknown, names.at);
	return diag_fail_at(in->builder.diag, place,
			    "the file has several access lists" HELP "choose one with --chain: %s",
			    names.at);
}

/* The "acl" prefix keeps nftables from reading the name as a number or a keyword. */
static const char *chain_name_of(struct policy *policy, struct word name)
{
	char text[NAME_KEPT_BYTES + 32] = "acl";
	size_t length = strlen(text);

	if (name.length)
		text[length++] = '_';
	for (size_t i = 0; i < MIN(name.length, NAME_KEPT_BYTES); i++) {
		char c = ascii_lower(name.at[i]);
		bool fits = (c >= 'a' && c <= 'z') || ascii_is_digit(c) || c == '-';

		text[length++] = (char)(fits ? name.at[i] : '_');
	}
	vec_for_each(chain, &policy->chains)
		if (!strcmp(chain->name, text))
			length += sprintf(text + length, "_%zu", policy->chains.count + 1);
	return arena_strndup(&policy->arena, text, length);
}

static int add_chain(struct reader *in, const struct block *list, enum verdict verdict)
{
	struct builder *builder = &in->builder;
	struct policy *policy = builder->policy;
	struct table table = { BARE_TABLE_NAME,
			       list->kind == BLOCK_IPV6_LIST ? TABLE_IP6 : TABLE_IP };
	struct chain chain = {
		.name = chain_name_of(policy, list->name),
		.place = { in->file, list->line_number },
		.hook = HOOK_PREROUTING,
		.policy = verdict,
	};

	if (!chain.name)
		return diag_no_memory(builder->diag);
	if (list_is_dual(in, list))
		table.family = TABLE_INET;
	while (chain.table < policy->tables.count &&
	       policy->tables.at[chain.table].family != table.family)
		chain.table++;
	if (chain.table == policy->tables.count)
		TRY(builder_push(builder, &policy->tables, table));
	builder->chain = policy->chains.count;
	return builder_push(builder, &policy->chains, chain);
}

static int add_fragment_default(struct reader *in, const struct block *list, struct line line)
{
	struct entry entry = {
		.list = list,
		.line = line,
		.verdict = line_at(&line, "permit-all") ? VERDICT_ACCEPT : VERDICT_DROP,
		.later_fragments = true,
	};

	TRY(cisco_match_everything(in, &entry));
	return cisco_add_rules(in, &entry, (struct word){ 0 });
}

static void warn_of_list(struct reader *in, const struct block *list, bool empty)
{
	struct place place = { in->file, list->line_number };

	if (empty)
		diag_warn(in->builder.diag, &place,
			  "the access list has no entries, so it permits everything" HELP
			  "check that this is the list that you meant");
	else if (list->dialect == DIALECT_ASA && !in->has_state)
		diag_warn(
			in->builder.diag, &place,
			"an ASA lets replies past its lists, but here this list judges every packet" HELP
			"add entries that permit the replies, or use --prefilter");
}

static int add_list(struct reader *in, const struct block *list)
{
	struct sequence sequence = { 0 };
	bool asa = list->dialect == DIALECT_ASA;
	bool ipv6 = list->kind == BLOCK_IPV6_LIST || list_is_dual(in, list);
	bool empty;

	TRY(cisco_sequence(in, list, &sequence));
	empty = !sequence.items.count && !sequence.fragments.at;
	TRY(add_chain(in, list, empty ? VERDICT_ACCEPT : VERDICT_DROP));
	if (asa && in->has_state)
		TRY(cisco_permit_replies(in, list));
	/* An ASA's lists never see its own neighbour discovery. */
	if (ipv6 && asa && !empty)
		TRY(cisco_permit_neighbours(in, list));
	vec_for_each(item, &sequence.items) {
		struct entry entry = { .list = list, .line = item->line };

		TRY(cisco_parse_entry(in, &entry));
		if (!entry.inactive)
			TRY(cisco_add_rules(in, &entry, item->remark));
	}
	if (sequence.fragments.at)
		TRY(add_fragment_default(in, list, sequence.fragments));
	if (ipv6 && !asa && !empty)
		TRY(cisco_permit_neighbours(in, list));
	warn_of_list(in, list, empty);
	return 0;
}

/* An IPv4 list and an IPv6 one may share a name. */
static int add_lists_named(struct reader *in, struct word name)
{
	for (enum block_kind kind = BLOCK_IPV4_LIST; kind <= BLOCK_IPV6_LIST; kind++) {
		struct block *list = cisco_find(in, kind, name);

		if (!list || list->is_loaded)
			continue;
		list->is_loaded = true;
		list->dialect =
			list->dialect ?: (in->dialect == DIALECT_NXOS ? DIALECT_NXOS : DIALECT_IOS);
		TRY(add_list(in, list));
	}
	return 0;
}

static int add_loose_entries(struct reader *in)
{
	vec_for_each(entry, &in->loose.lines) {
		struct line line = entry->line;

		while (!line_done(&line) && !line_at(&line, REMARK)) {
			struct word word = line_take(&line);

			if (word_is(word, "ipv6") || word_has(word, ':'))
				in->loose.kind = BLOCK_IPV6_LIST;
		}
	}
	return add_list(in, &in->loose);
}

static int add_only_list(struct reader *in)
{
	const struct block *only = NULL;

	vec_for_each(block, &in->blocks) {
		if (only && is_list(block) && !is_named(block, only->name))
			return ask_for_choice(in, NULL);
		if (is_list(block))
			only = block;
	}
	if (!only)
		return in->loose.line_number ? add_loose_entries(in) : ask_for_choice(in, NULL);
	if (in->loose.lines.count)
		return reader_fail(
			in, &in->loose.lines.at[0].line,
			"this line belongs to no access list" HELP
			"put it under its list's heading, or leave it out with --chain %.*s",
			WORD_ARG(only->name));
	return add_lists_named(in, only->name);
}

static int cisco_read(struct policy *policy, const struct source *source,
		      const struct read_options *options, struct diag *diag)
{
	AUTO_ARENA struct arena scratch = { policy->arena.budget };
	struct reader in = { { policy, diag },
			     &scratch,
			     source->name,
			     .has_state = options->for_prefilter || options->conntrack };

	policy->chains_are_chosen = true;
	TRY(cisco_outline(&in, source->bytes));
	if (!options->n_chains)
		return add_only_list(&in);
	for (size_t i = 0; i < options->n_chains; i++) {
		struct word name = word_of(options->chains[i]);

		if (!cisco_find(&in, BLOCK_IPV4_LIST, name) &&
		    !cisco_find(&in, BLOCK_IPV6_LIST, name))
			return ask_for_choice(&in, options->chains[i]);
		TRY(add_lists_named(&in, name));
	}
	if (in.loose.lines.count) {
		struct place place = reader_place(&in, &in.loose.lines.at[0].line);

		diag_warn(diag, &place,
			  "this line belongs to no access list, and is left out" HELP
			  "if it is an entry, put it under its list's heading");
	}
	return 0;
}

const struct format format_cisco = {
	.name = "cisco",
	.recognise = cisco_is_recognised,
	.read = cisco_read,
};
