/* The top level of a file: commands, of which "table ... { }" is one, or a bare list of rules. */
#include "compiler/formats/allowance.h"
#include "compiler/formats/format.h"
#include "compiler/formats/nft/parser.h"
#include "compiler/model/synproxy.h"

static const struct symbol verbs[] = {
	{ "add", VERB_ADD },	   { "create", VERB_CREATE },
	{ "insert", VERB_INSERT }, { "replace", VERB_REPLACE },
	{ "delete", VERB_DELETE }, { "destroy", VERB_DESTROY },
	{ "flush", VERB_FLUSH },   { NULL },
};

static int mixed_forms(struct parser *p, struct place place)
{
	return parser_fail_at(p, place,
			      "the file has both a table and rules or sets outside it" HELP
			      "move them into the table, or write a bare list with no table");
}

static int parse_file_command(struct parser *p, enum verb verb)
{
	return p->bare ? mixed_forms(p, peek(p)->place) : parse_command(p, verb);
}

static int enter_bare_list(struct parser *p, struct place place)
{
	struct token table = { .text = word_of(BARE_TABLE_NAME), .place = place };
	struct token chain = { .text = word_of(BARE_CHAIN_NAME), .place = place };

	if (p->bare)
		return 0;
	if (p->policy->tables.count)
		return mixed_forms(p, place);
	p->bare = true;
	TRY(object_declare(p, OBJECT_TABLE, TABLE_INET, &table, &p->table));
	TRY(object_declare(p, OBJECT_CHAIN, p->table, &chain, &p->builder.chain));
	current_chain(p)->hook = HOOK_PREROUTING;
	return 0;
}

/* In a bare list a declaration names no table, and "counter" or "limit" may begin a rule. */
static bool at_bare_declaration(struct parser *p, enum object_kind kind)
{
	struct token name = peek_ahead(p, 1);
	int next = peek_ahead(p, 2).kind;

	if (kind == OBJECT_CHAIN || kind == OBJECT_SET)
		return next != TOKEN_WORD;
	return kind != OBJECT_TABLE && name.kind == TOKEN_WORD && next == '{' &&
	       !word_is(name.text, "jump") && !word_is(name.text, "goto");
}

static int parse_bare_declaration(struct parser *p, enum object_kind kind)
{
	struct token keyword = take(p);
	bool has_policy = p->has_policy;

	TRY(enter_bare_list(p, keyword.place));
	TRY(parse_object(p, kind, &keyword));
	p->builder.chain = 0;
	p->has_policy = has_policy;
	return 0;
}

static int parse_bare_policy(struct parser *p, const struct token *keyword)
{
	TRY(enter_bare_list(p, keyword->place));
	return parse_policy(p, keyword);
}

/* "add" may be left out. */
static int parse_declaration(struct parser *p, enum object_kind kind)
{
	if (at_bare_declaration(p, kind))
		return parse_bare_declaration(p, kind);
	if (kind <= OBJECT_SET || (!p->bare && p->policy->tables.count))
		return parse_file_command(p, VERB_ADD);
	TRY(enter_bare_list(p, peek(p)->place));
	return parse_rule(p, NULL);
}

static int parse_file_item(struct parser *p)
{
	static const struct keyword keywords[] = { { "policy", parse_bare_policy },
						   { "comment", parse_remark },
						   { NULL } };
	static const struct keyword suggested[] = { { "table" },   { "chain" }, { "define" },
						    { "include" }, { "flush" }, { "policy" },
						    { NULL } };
	const struct keyword *keyword = keyword_find(p, keywords);
	const struct symbol *verb = symbol_find(verbs, peek(p)->text),
			    *kind = symbol_find(object_symbols, peek(p)->text);

	if (keyword)
		return parse_keyword(p, keyword);
	if (kind)
		return parse_declaration(p, kind->value);
	if (verb && peek_ahead(p, 1).kind != '@') {
		take(p);
		return parse_file_command(p, verb->value);
	}
	if (!p->bare && at_one_of(p, WORDS("rule", "element", "flowtable")))
		return parse_file_command(p, VERB_ADD);
	if (p->for_prefilter && !p->bare && p->policy->tables.count) {
		if (at_one_of(p, UNSUPPORTED_OBJECTS))
			return parse_file_command(p, VERB_ADD);
		/* These change no rule and no element. */
		if (at_one_of(p, WORDS("list", "describe", "get", "reset")))
			return skip_statement(p);
	}
	if (!p->bare)
		TRY(refuse_known(p, IN_FILE));
	TRY(enter_bare_list(p, peek(p)->place));
	return parse_rule(p, suggested);
}

static int check_some_hook(struct parser *p, struct place start)
{
	const struct chain *first = p->policy->chains.at;

	if (!p->policy->chains.count)
		return parser_fail_at(p, start,
				      "the file has no chain and no rule" HELP
				      "to let everything pass, write only 'policy accept'");
	vec_for_each(chain, &p->policy->chains)
		if (chain->hook != HOOK_NONE)
			return 0;
	return parser_fail_at(p, first->place,
			      "chain '%s' has no hook, so no packet would reach it" HELP "%s",
			      first->name, hook_form(p->policy->tables.at[first->table].family));
}

static int parse_file(struct parser *p)
{
	struct place start = peek(p)->place;

	TRY(objects_adopt(p));
	TRY(parse_items(p, TOKEN_END, parse_file_item));
	TRY(policy_resolve(p));
	notracks_settle(p->policy, p->for_prefilter);
	return p->updating || p->from_kernel ? 0 : check_some_hook(p, start);
}

/* With no @options, the text updates a policy that was read before. */
static int run_parser(struct policy *policy, const struct source *source,
		      const struct read_options *options, const struct nft_partial *partial,
		      bool is_stored, struct diag *diag)
{
	const bool for_prefilter = options && options->for_prefilter;
	const bool from_kernel = for_prefilter && options->from_kernel;
	struct parser parser = {
		.lexer = { .scratch = &parser.scratch, .diag = diag, .lenient = from_kernel },
		.builder = { .policy = policy, .diag = diag },
		.policy = policy,
		.partial = partial,
		.is_stored = is_stored,
		.updating = !options,
		.for_prefilter = for_prefilter,
		.from_kernel = from_kernel,
	};
	AUTO_ALLOWANCE struct allowance allowance = { 0 };
	int status;

	/* A stored policy is read into an empty one. It needs no allowance, since it passed one
	 * when first read. */
	if (!policy->arena.budget && policy->tables.count)
		allowance_start(&allowance, policy, 0, "split the update into several");
	parser.scratch.budget = policy->arena.budget;
	lexer_start(&parser.lexer, source->name, source->bytes);
	status = parse_file(&parser);
	status = allowance_explain(
		policy, status,
		(struct place){ parser.lexer.cursor.file, parser.lexer.cursor.line }, diag);
	arena_free(&parser.scratch);
	return status == IS_UNSUPPORTED ? -EINVAL : status;
}

int nft_apply(struct policy *policy, const struct source *source, struct diag *diag)
{
	return run_parser(policy, source, NULL, NULL, false, diag);
}

int nft_apply_stored(struct policy *policy, const struct source *source, struct diag *diag)
{
	return run_parser(policy, source, NULL, NULL, true, diag);
}

int nft_apply_to_partial(struct policy *policy, const struct source *source,
			 const struct nft_partial *partial, struct diag *diag)
{
	return run_parser(policy, source, NULL, partial, false, diag);
}

static int nft_read(struct policy *policy, const struct source *source,
		    const struct read_options *options, struct diag *diag)
{
	return run_parser(policy, source, options ?: &(struct read_options){ 0 }, NULL, false,
			  diag);
}

static bool nft_recognise(UNUSED const char *start)
{
	return true;
}

const struct format format_nft = { .name = "nft", .recognise = nft_recognise, .read = nft_read };
