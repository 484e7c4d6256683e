/* The options of one rule, and which module each belongs to. */
#include "compiler/formats/iptables/reader.h"
#include "compiler/formats/vocabulary.h"

int ipt_take(struct ipt_reader *reader, const char *what, struct word *word)
{
	struct xt_word next;

	if (!xt_next_word(&reader->lines, &next))
		return ipt_fail(reader,
				"the line ends where %s should be" HELP
				"if it was cut or wrapped, save the rules again",
				what);
	reader->context.place = xt_place_of(&reader->lines, next.text);
	if (!next.quoted && *next.text.at == '"')
		return ipt_fail(reader, "the quotation does not end" HELP "close it on this line");
	*word = next.text;
	return 0;
}

static const struct ipt_option *option_in(const struct ipt_option *options, struct word word)
{
	for (; options && options->names; options++)
		if (xt_is_among(word, options->names))
			return options;
	return NULL;
}

static bool next_is_bang(const struct ipt_reader *reader)
{
	struct xt_word next;

	return xt_peek_word(&reader->lines, &next) && !next.quoted && word_is(next.text, "!");
}

static int begin_module(struct ipt_reader *reader, const struct ipt_module *module,
			struct word name, bool is_target)
{
	struct ipt_rule *rule = &reader->rule;

	if (rule->n_uses == MODULES_MAX)
		return ipt_fail(reader,
				"the rule has more matches than the limit of %d" HELP
				"move some to a chain of their own",
				MODULES_MAX);
	if (module->one_family && (module->family == FAMILY_IPV6) != reader->ipv6)
		return ipt_fail(reader,
				"'%.*s' is not for IPv%d, which is being read" HELP
				"name the family with --format iptables or --format ip6tables",
				WORD_ARG(name), reader->ipv6 ? 6 : 4);
	rule->use = &rule->uses[rule->n_uses++];
	*rule->use = (struct ipt_use){ module, name, is_target ? TARGET_ORDER : rule->n_uses };
	rule->tag = (struct ipt_tag){ rule->use->order };
	rule->use->item = reader->builder.policy->unsupported_terms.count;
	return module->begin ? module->begin(reader) : 0;
}

/* Add-ons bring targets of any name in capitals. One that is close to a chain's name or to a
 * verdict is more likely a typing mistake. */
static bool may_be_added_target(const struct ipt_reader *reader, struct word name)
{
	struct suggestion verdict = { .typed = name };

	suggestion_offer(&verdict, "accept");
	suggestion_offer(&verdict, "drop");
	suggestion_offer(&verdict, "reject");
	suggestion_offer(&verdict, "return");
	return reader->from_kernel ||
	       (reader->for_prefilter && name.length &&
		strspn(name.at, "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_") == name.length &&
		!verdict.best && !names_suggest(&reader->chains, reader->table, name));
}

static int read_target(struct ipt_reader *reader, bool is_goto)
{
	const struct ipt_module *module;
	const struct name *chain;
	struct word name;

	if (reader->rule.has_target)
		return ipt_fail(reader, "the rule has two targets" HELP "write a rule for each");
	reader->rule.has_target = true;
	TRY(ipt_take(reader, "the target", &name));
	chain = names_find(&reader->chains, reader->table, name);
	if (chain && reader->builder.policy->chains.at[chain->value].hook != HOOK_NONE)
		return ipt_fail(reader,
				"a rule cannot jump to the built-in chain %.*s" HELP
				"move the rules to a chain of your own",
				WORD_ARG(name));
	reader->rule.tag = (struct ipt_tag){ TARGET_ORDER };
	if (chain)
		return ipt_add(reader, (struct term){ is_goto ? TERM_GOTO : TERM_JUMP,
						      .chain = chain->value });
	module = is_goto ? NULL : ipt_find_target(name);
	if (!module && !is_goto && may_be_added_target(reader, name))
		module = &ipt_unsupported_target;
	if (!module)
		return ipt_fail(reader,
				"'%.*s' is neither a chain of this table nor a known target" HELP
				"check the spelling, or declare the chain above with: -N %.*s",
				WORD_ARG(name), WORD_ARG(name));
	return begin_module(reader, module, name, true);
}

/* Before version 1.4.3 the "!" stood between the option and its value. */
static int read_option(struct ipt_reader *reader, const struct ipt_option *option, struct word name)
{
	struct ipt_rule *rule = &reader->rule;
	char cause[XT_CAUSE_BYTES];
	int status;

	if (option->negatable && option->n_values && !rule->negated && next_is_bang(reader)) {
		TRY(ipt_take(reader, "'!'", &rule->values[0]));
		rule->negated = true;
	}
	if (rule->negated && !option->negatable)
		return ipt_fail(reader, "%.*s cannot be negated" HELP "remove the '!'",
				WORD_ARG(name));
	for (unsigned int i = 0; i < option->n_values; i++)
		TRY(ipt_take(reader, "the option's value", &rule->values[i]));
	rule->option = option;
	rule->tag = (struct ipt_tag){ rule->use ? rule->use->order : 0 };
	if (rule->use)
		rule->use->has_options = true;
	status = option->read ? option->read(reader) : 0;
	if (status != IS_DUBIOUS)
		return status;
	if (!reader->for_prefilter)
		return -EINVAL;
	cause_of_error(reader->builder.diag, cause, sizeof(cause));
	return ipt_add_unsupported(reader,
				   (struct unsupported){ UNSUPPORTED_MATCH, .cause = cause });
}

static int read_header_option(struct ipt_reader *reader, const struct ipt_option *option,
			      struct word name)
{
	const unsigned int bit = 1u << (option - ipt_header_options);

	if (reader->rule.header_options & bit)
		return ipt_fail(reader, "%.*s is given twice" HELP "write a rule for each",
				WORD_ARG(name));
	reader->rule.header_options |= bit;
	reader->rule.use = NULL;
	return read_option(reader, option, name);
}

static bool is_option(struct word word)
{
	return (word.length > 2 && !memcmp(word.at, "--", 2)) ||
	       option_in(ipt_header_options, word) || xt_is_among(word, "-m -j -g");
}

/* Skips an option's values, since one unsupported term covers the whole module. A final "!" belongs
 * to the next option. */
static int skip_values(struct ipt_reader *reader)
{
	struct xt_lines ahead = reader->lines;
	struct xt_word next;

	while (xt_next_word(&ahead, &next) && (next.quoted || !is_option(next.text)))
		if (next.quoted || !word_is(next.text, "!"))
			reader->lines = ahead;
	return 0;
}

/* An option that stands apart from its module was not seen when the module began. */
static void forget_meanings(struct ipt_reader *reader)
{
	for (const struct ipt_use *use = reader->rule.uses;
	     use < reader->rule.uses + reader->rule.n_uses; use++)
		if (!use->module->options)
			reader->builder.policy->unsupported_terms.at[use->item].meaning =
				MEANING_UNKNOWN;
}

static int read_module_option(struct ipt_reader *reader, struct word name)
{
	struct ipt_rule *rule = &reader->rule;
	const struct ipt_module *implied = ipt_match_of_protocol(rule->protocol);
	const struct ipt_option *option;
	bool unsupported = false;

	/* iptables-save puts each option right behind its module. */
	if (reader->from_kernel && rule->n_uses && !rule->uses[rule->n_uses - 1].module->options)
		return skip_values(reader);
	for (unsigned int i = rule->n_uses; i--;) {
		rule->use = &rule->uses[i];
		option = option_in(rule->use->module->options, name);
		/* Both "recent" and "set" have --set. */
		if (option && !(unsupported && word_is(name, "--set")))
			return read_option(reader, option, name);
		unsupported |= !rule->use->module->options;
	}
	option = implied ? option_in(implied->options, name) : NULL;
	if (option) {
		TRY(begin_module(reader, implied, word_of(implied->name), false));
		return read_option(reader, option, name);
	}
	if (unsupported && name.length > 2 && !memcmp(name.at, "--", 2)) {
		if (rule->uses[rule->n_uses - 1].module->options)
			forget_meanings(reader);
		return skip_values(reader);
	}
	return ipt_fail(reader,
			"'%.*s' is no option of this rule's matches or target" HELP
			"write it in full, after the -p, -m or -j that it belongs to",
			WORD_ARG(name));
}

static int read_word(struct ipt_reader *reader)
{
	const struct ipt_option *option;
	struct word word;

	TRY(ipt_take(reader, "an option", &word));
	reader->rule.negated = word_is(word, "!");
	if (reader->rule.negated)
		TRY(ipt_take(reader, "an option", &word));
	option = option_in(ipt_header_options, word);
	if (option && !(word_is(word, "--proto") && reader->rule.n_uses &&
			word_is(reader->rule.uses[reader->rule.n_uses - 1].name, "policy")))
		return read_header_option(reader, option, word);
	if (!xt_is_among(word, "-m --match -j --jump -g --goto"))
		return read_module_option(reader, word);
	if (reader->rule.negated)
		return ipt_fail(reader,
				"%.*s cannot be negated" HELP "put the '!' before an option",
				WORD_ARG(word));
	if (!xt_is_among(word, "-m --match"))
		return read_target(reader, xt_is_among(word, "-g --goto"));
	TRY(ipt_take(reader, "the name of a match", &word));
	return begin_module(reader, ipt_find_match(word), word, false);
}

int ipt_need_option(struct ipt_reader *reader)
{
	return ipt_fail(reader, "'%.*s' has no option" HELP "give it one, such as %.*s",
			WORD_ARG(reader->rule.use->name),
			(int)strcspn(reader->rule.use->module->options->names, " "),
			reader->rule.use->module->options->names);
}

static int finish_module(struct ipt_reader *reader, struct ipt_use *use)
{
	const struct ipt_module *module = use->module;

	if (module->protocol && module->protocol != reader->rule.protocol)
		return ipt_fail(
			reader, "-m %s needs its protocol" HELP "put -p %s before it", module->name,
			symbol_name(value_types[TYPE_INET_PROTO].symbols, module->protocol));
	reader->rule.use = use;
	reader->rule.tag = (struct ipt_tag){ use->order };
	return !use->has_options && module->bare ? module->bare(reader) : 0;
}

static int read_whole_rule(struct ipt_reader *reader)
{
	struct xt_word next;

	reader->rule = (struct ipt_rule){ 0 };
	reader->pieces.count = 0;
	rule_begin(&reader->builder, reader->lines.place);
	while (xt_peek_word(&reader->lines, &next))
		TRY(read_word(reader));
	reader->context.place = reader->lines.place;
	for (unsigned int i = 0; i < reader->rule.n_uses; i++)
		TRY(finish_module(reader, &reader->rule.uses[i]));
	return ipt_emit(reader);
}

/* Keeps the rule's matches on the IP header, which no module can widen. The rest may do anything.
 */
static int give_up_rule(struct ipt_reader *reader)
{
	char cause[XT_CAUSE_BYTES];
	size_t kept = 0;

	cause_of_error(reader->builder.diag, cause, sizeof(cause));
	vec_for_each(piece, &reader->pieces)
		if (!piece->tag.order && !piece->tag.choice)
			reader->pieces.at[kept++] = *piece;
	reader->pieces.count = kept;
	reader->rule = (struct ipt_rule){ .tag.order = TARGET_ORDER };
	TRY(ipt_add_unsupported(reader, (struct unsupported){ UNSUPPORTED_VERDICT, .cause = cause,
							      .meaning = MEANING_UNKNOWN }));
	return ipt_emit(reader);
}

int ipt_read_rule(struct ipt_reader *reader)
{
	const int status = read_whole_rule(reader);

	return status == -EINVAL && reader->from_kernel ? give_up_rule(reader) : status;
}
