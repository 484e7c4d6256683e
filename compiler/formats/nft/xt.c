/* The matches and targets of iptables-nft that nft lists and cannot translate. Older versions list
 * them as comments, which would hide the rest of the rule:
 *
 *	xt match "recent" counter packets 0 bytes 0 drop
 *	# xt_recent counter packets 0 bytes 0 drop			without libxtables
 *	# recent: SET name: ssh counter packets 0 bytes 0 drop		as "iptables -L" has it
 *
 * Every rule of iptables has one counter, after its matches and before its target. That tells the
 * last form from a remark. */
#include "compiler/formats/nft/parser.h"
#include "compiler/formats/xtables_modules.h"

#define BLANKS " \t"
#define CAPITALS "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define NAME_CHARACTERS CAPITALS "abcdefghijklmnopqrstuvwxyz0123456789_"
#define XT_CURE "nft leaves out part of this rule of iptables; load the output of iptables-save"

struct extension {
	struct word name;
	bool is_target;
	const char *end; /* where the rule goes on, in a comment */
};

static int add_extension(struct parser *p, struct extension extension, struct place place)
{
	const struct word name = extension.name;
	char cause[XT_CAUSE_BYTES], text[96];
	struct unsupported unsupported = extension.is_target ? xt_unsupported_target(name, cause) :
							       xt_unsupported_match(name, cause);

	/* The listing leaves out the options, such as --notrack. */
	if (extension.is_target && word_is(name, "ct"))
		unsupported.kind = UNSUPPORTED_NOTRACK;
	if (!extension.is_target && word_is(name, "comment"))
		unsupported.kind = UNSUPPORTED_STATEMENT;
	unsupported.place = place;
	unsupported.cure =
		extension.end ? XT_CURE ", or delete the comment if it is no rule" : XT_CURE;
	snprintf(text, sizeof(text), "xt %s \"%.*s\"", extension.is_target ? "target" : "match",
		 WORD_ARG(name));
	TRY(keep_word(p, word_of(cause), &unsupported.cause));
	TRY(keep_word(p, word_of(text), &unsupported.text));
	return rule_add_unsupported(&p->builder, unsupported);
}

static struct word name_at(const char *at)
{
	return (struct word){ at, strspn(at, NAME_CHARACTERS) };
}

static bool is_capitals(struct word name)
{
	return name.length && strspn(name.at, CAPITALS "0123456789_") >= name.length;
}

/* The first word from @at on, which is empty at the end of the line. */
static struct word word_from(const char *at)
{
	at += strspn(at, BLANKS);
	return (struct word){ at, strcspn(at, BLANKS "\n") };
}

static const char *find_in_line(const char *at, const char *text)
{
	return memmem(at, strcspn(at, "\n"), text, strlen(text));
}

static bool begins_term(struct word word)
{
	for (int field = 0; field < FIELDS; field++)
		if (word_is(word, fields[field].header))
			return true;
	return *word.at == '@' ||
	       xt_is_among(word,
			   "counter accept drop jump goto return continue comment limit log "
			   "iif iifname iiftype iifgroup oif oifname oiftype oifgroup pkttype "
			   "mark skuid skgid ct fib quota meter add update set reject notrack "
			   "queue snat dnat masquerade redirect xt");
}

/* "# xt_NAME". */
static bool read_name(const char *text, bool starts_rule, struct extension *extension)
{
	const struct word first = word_from(text), next = word_from(first.at + first.length);
	struct word name;

	if (strncmp(first.at, "xt_", 3) != 0)
		return false;
	name = name_at(first.at + 3);
	if (!name.length || name.length + 3 != first.length)
		return false;
	*extension = (struct extension){ name, is_capitals(name), next.at };
	if (!next.length)
		return !starts_rule || extension->is_target;
	return *next.at == '#' || *next.at == ';' || *next.at == '}' || begins_term(next);
}

/* The comment's text before the counter is skipped, which only makes the match less certain. A line
 * that begins like an nftables rule is a rule that was commented out. */
static bool read_printed_match(const char *text, bool starts_rule, struct extension *extension)
{
	const char *start = text + strspn(text, BLANKS "#!");
	const struct word first = word_from(start), second = word_from(start + first.length);
	const char *counter = find_in_line(start, " counter packets ");
	struct word name = name_at(start);

	if (word_is(first, "recent:") || word_is(first, "match-set"))
		counter = find_in_line(start, " counter");
	if (!counter || (starts_rule && begins_term(first) && !word_is(second, "match")))
		return false;
	if (!name.length)
		name = word_of("unknown");
	if (find_in_line(start, "match-set "))
		name = word_of("set");
	if (find_in_line(start, "recent: "))
		name = word_of("recent");
	*extension = (struct extension){ name, false, counter };
	return true;
}

static bool read_printed_target(const char *text, struct extension *extension)
{
	const struct word first = word_from(text);

	*extension = (struct extension){ name_at(first.at), true, strchrnul(text, '\n') };
	if (xt_is_among(first, "add-set del-set map-set"))
		extension->name = word_of("SET");
	else if (!strncmp(first.at, "to:", 3))
		extension->name = word_of("NETMAP");
	return is_capitals(extension->name) && xt_is_unsupported_target(extension->name);
}

/* The line before the comment, without the blanks at its end. */
static struct word before_comment(const struct token *token)
{
	struct word before = { token->text.at - (token->place.column - 1) };

	before.length = token->comment - before.at;
	while (before.length && strchr(BLANKS, before.at[before.length - 1]))
		before.length--;
	return before;
}

static bool ends_in_counts(struct word text)
{
	static const char bytes[] = " bytes ";

	while (text.length && ascii_is_digit(text.at[text.length - 1]))
		text.length--;
	return text.length >= strlen(bytes) &&
	       !memcmp(text.at + text.length - strlen(bytes), bytes, strlen(bytes));
}

static bool read_comment(const struct parser *p, bool in_rule, struct extension *extension)
{
	const struct token *token = peek(p);
	struct word before;
	bool starts_rule;

	if (!token->comment || token->from_variable)
		return false;
	before = before_comment(token);
	starts_rule = !before.length || strchr(";{", before.at[before.length - 1]);
	if (!starts_rule && (!in_rule || p->context.decided))
		return false;
	if (read_name(token->comment + 1, starts_rule, extension))
		return true;
	if ((!in_rule && p->block_depth < 2) || !xt_owns_table(&p->policy->tables.at[p->table]))
		return false;
	if (ends_in_counts(before))
		return read_printed_target(token->comment + 1, extension);
	return !memmem(before.at, before.length, "counter", strlen("counter")) &&
	       read_printed_match(token->comment + 1, starts_rule, extension);
}

bool at_xt_rule(const struct parser *p)
{
	struct extension extension;

	return (p->block_depth >= 2 || p->bare || !p->policy->tables.count) &&
	       read_comment(p, false, &extension);
}

bool at_xt(struct parser *p)
{
	struct extension extension;

	if (at_word(p, "xt"))
		return xt_is_among(peek_ahead(p, 1).text, "match target watcher");
	return read_comment(p, true, &extension);
}

int parse_xt(struct parser *p)
{
	struct place place = peek(p)->place;
	struct extension extension;

	if (read_comment(p, true, &extension)) {
		place.column -= peek(p)->text.at - peek(p)->comment;
		lexer_resume_in_comment(&p->lexer, extension.end);
		return add_extension(p, extension, place);
	}
	take(p);
	extension = (struct extension){ .is_target = !word_is(take(p).text, "match") };
	if (peek(p)->kind != TOKEN_WORD && peek(p)->kind != TOKEN_STRING)
		return expected(p, "the name of a match or a target",
				"load the output of iptables-save");
	extension.name = name_at(take(p).text.at);
	return add_extension(p, extension, place);
}
