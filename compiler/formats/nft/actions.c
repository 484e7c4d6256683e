/* Statements that do more than give a verdict, and the named objects that they use. */
#include "compiler/base/literal.h"
#include "compiler/formats/nft/parser.h"

#define RATE_FORM "write, for example, limit rate 10/second or limit rate over 5 mbytes/second"
#define UPDATE_FORM "write, for example, update @flood { ip saddr limit rate over 10/second }"

enum {
	DEFAULT_BURST_PACKETS = 5,
};

/* The counts in a dump belong to another firewall, so they are parsed and discarded. */
int parse_counter_figures(struct parser *p)
{
	uint64_t figure;

	while (take_word(p, "packets") || take_word(p, "bytes"))
		TRY(parse_number(p, UINT64_MAX, "a count", &figure));
	return 0;
}

int parse_object_name(struct parser *p, enum object_kind kind, uint32_t *index)
{
	struct token name;

	if (at_expression(p))
		return fail_unsupported(
			p, peek(p)->place,
			kind == OBJECT_SYNPROXY ? "choosing a synproxy with a map" :
			kind == OBJECT_QUOTA	? "choosing a quota with a map" :
						  "choosing a counter or a limit with a map",
			"write a rule for each");
	TRY(parse_name(p, &name));
	return object_mention(p, kind, &name, index);
}

int parse_counter(struct parser *p, UNUSED const struct token *keyword)
{
	struct term term = { .kind = take_word(p, "name") ? TERM_NAMED_COUNTER : TERM_COUNTER };

	TRY(term.kind == TERM_COUNTER ? parse_counter_figures(p) :
					parse_object_name(p, OBJECT_COUNTER, &term.counter));
	return rule_add_term(&p->builder, term);
}

/* Takes the first @length bytes of a word that the lexer has joined, such as mbytes/second. */
static void take_part(struct parser *p, size_t length)
{
	struct token *token = &p->lexer.token;

	token->text = (struct word){ token->text.at + length, token->text.length - length };
	token->place.column += length;
	if (!token->text.length)
		take(p);
}

int parse_amount(struct parser *p, uint64_t max, uint64_t *amount, bool *in_bytes)
{
	static const struct symbol units[] = {
		{ "bytes", 1 }, { "kbytes", 1 << 10 }, { "mbytes", 1 << 20 }, { NULL }
	};
	struct word word = peek(p)->text;
	size_t digits = peek(p)->kind == TOKEN_WORD ? strspn(word.at, "0123456789") : 0;
	struct place place = peek(p)->place;
	const struct symbol *unit;

	if (digits && digits < word.length &&
	    symbol_find(units, (struct word){ word.at + digits, word.length - digits }) &&
	    number_parse((struct word){ word.at, digits }, ZERO_IS_DECIMAL, amount))
		take_part(p, digits);
	else
		TRY(parse_number(p, max, "an amount", amount));
	word = peek(p)->text;
	word.length = MIN(word.length, strcspn(word.at, "/ \n"));
	unit = symbol_find(units, word);
	*in_bytes = unit != NULL;
	if (!unit)
		return 0;
	take_part(p, word.length);
	if (*amount > max / unit->value)
		return parser_fail_at(p, place,
				      "this amount is more than the limit of %llu bytes" HELP
				      "lower it",
				      (unsigned long long)max);
	*amount *= unit->value;
	return 0;
}

static int parse_burst(struct parser *p, struct limit *limit)
{
	bool in_bytes;

	TRY(parse_amount(p, UINT32_MAX, &limit->burst, &in_bytes));
	if (in_bytes != limit->in_bytes || (!in_bytes && !take_word(p, "packets")))
		return parser_fail_at(p, limit->place,
				      "the burst is not in the unit of the rate" HELP
				      "write 'burst N %s'",
				      limit->in_bytes ? "bytes" : "packets");
	return 0;
}

/* The kernel keeps a bucket as nanoseconds in 64 bits. */
static int check_bucket(struct parser *p, const struct limit *limit)
{
	u128 bucket = (u128)limit->rate + limit->burst,
	     unit_ns = limit->unit_seconds * 1000000000ull;

	if (!limit->rate || (!limit->in_bytes && !limit->burst))
		return parser_fail_at(p, limit->place,
				      "a rate or a burst of 0 lets nothing through" HELP
				      "write at least 1, or leave the limit out");
	if (bucket > UINT64_MAX ||
	    (limit->in_bytes ? bucket * unit_ns : unit_ns / limit->rate * limit->burst) >
		    UINT64_MAX)
		return parser_fail_at(p, limit->place,
				      "this limit's bucket is too large for its unit of time" HELP
				      "state the rate for a shorter unit, or lower the burst");
	return 0;
}

static int parse_rate(struct parser *p, struct limit *limit)
{
	int32_t unit;

	if (!take_word(p, "rate"))
		return expected(p, "'rate'", RATE_FORM);
	limit->over = take_word(p, "over");
	if (!limit->over)
		take_word(p, "until");
	TRY(parse_amount(p, UINT64_MAX, &limit->rate, &limit->in_bytes));
	if (peek(p)->kind == TOKEN_STRING || peek(p)->text.at[0] != '/')
		return expected(p, "'/', bytes, kbytes or mbytes", RATE_FORM);
	take_part(p, 1);
	TRY(parse_symbol(p, rate_unit_symbols, "a unit of time",
			 "write second, minute, hour, day or week", &unit));
	limit->unit_seconds = unit;
	limit->burst = limit->in_bytes ? 0 : DEFAULT_BURST_PACKETS;
	if (take_word(p, "burst"))
		TRY(parse_burst(p, limit));
	return check_bucket(p, limit);
}

static int parse_own_limit(struct parser *p, struct place place, uint32_t *index)
{
	TRY(object_add_anonymous(p, OBJECT_LIMIT, place, index));
	return parse_rate(p, &p->policy->limits.at[*index]);
}

int parse_limit(struct parser *p, const struct token *keyword)
{
	struct term term = { .kind = TERM_LIMIT };

	TRY(take_word(p, "name") ? parse_object_name(p, OBJECT_LIMIT, &term.limit) :
				   parse_own_limit(p, keyword->place, &term.limit));
	return rule_add_term(&p->builder, term);
}

/* "{ KEY [timeout T] [limit ...] [counter] }" */
static int parse_update_body(struct parser *p, struct lookup_key *key, struct set_update *update)
{
	if (!take_if(p, '{'))
		return expected(p, "'{'", UPDATE_FORM);
	skip_line_breaks(p);
	TRY(parse_key(p, key));
	for (skip_line_breaks(p); !take_if(p, '}'); skip_line_breaks(p)) {
		struct place place = peek(p)->place;

		if (take_word(p, "timeout")) {
			TRY(parse_duration(p, &update->timeout_ms));
		} else if (update->limit == NO_INDEX && take_word(p, "limit")) {
			TRY(parse_own_limit(p, place, &update->limit));
		} else if (take_word(p, "counter")) {
			update->counts = true;
			update->counts_first = update->limit == NO_INDEX;
			TRY(parse_counter_figures(p));
		} else if (at_one_of(p, WORDS("expires", "comment"))) {
			return fail_unsupported(p, place, "this option of a new element",
						"leave it out");
		} else if (peek(p)->kind == ':') {
			return fail_unsupported(p, place, "adding to a map from a rule",
						"use a set for each outcome");
		} else {
			TRY(refuse_known(p, IN_RULE));
			return expected(p, "timeout, limit, counter or '}'", UPDATE_FORM);
		}
	}
	return 0;
}

static int add_update(struct parser *p, const struct lookup_key *key, struct set_update update)
{
	struct term term = { .kind = TERM_SET_UPDATE, .update = p->policy->updates.count };

	TRY(builder_push(&p->builder, &p->policy->updates, update));
	return rule_add_keyed(&p->builder, key->parts, key->count, term);
}

int parse_set_update(struct parser *p, const struct token *keyword)
{
	const struct symbol *operation = symbol_find(set_operation_symbols, keyword->text);
	struct set_update update = { .operation = operation->value, .limit = NO_INDEX };
	struct bookmark name, end;
	struct lookup_key key;

	if (!take_if(p, '@'))
		return expected(p, "'@' and a set", UPDATE_FORM);
	lexer_mark(&p->lexer, &name); /* the set is looked up once its key is known */
	take(p);
	TRY(parse_update_body(p, &key, &update));
	lexer_mark(&p->lexer, &end);
	lexer_rewind(&p->lexer, &name);
	TRY(parse_set_reference(p, &key, &update.set));
	lexer_rewind(&p->lexer, &end);
	return add_update(p, &key, update);
}

/* "set update KEY [timeout T] @SET" */
int parse_old_set_update(struct parser *p, UNUSED const struct token *keyword)
{
	struct set_update update = { .limit = NO_INDEX };
	struct lookup_key key;
	int32_t operation;

	TRY(parse_symbol(p, set_operation_symbols, "add or update", UPDATE_FORM, &operation));
	update.operation = operation;
	TRY(parse_key(p, &key));
	if (take_word(p, "timeout"))
		TRY(parse_duration(p, &update.timeout_ms));
	if (!take_if(p, '@'))
		return expected(p, "'@' and a set", UPDATE_FORM);
	TRY(parse_set_reference(p, &key, &update.set));
	return add_update(p, &key, update);
}

int parse_meter(struct parser *p, UNUSED const struct token *keyword)
{
	struct set_update update = { .limit = NO_INDEX };
	struct lookup_key key;
	struct token name;
	uint64_t size = 0;
	struct set *set;

	TRY(parse_name(p, &name));
	if (take_word(p, "size"))
		TRY(parse_number(p, UINT32_MAX, "a size", &size));
	TRY(parse_update_body(p, &key, &update));
	TRY(object_mention(p, OBJECT_SET, &name, &update.set));
	if (p->policy->sets.at[update.set].n_keys)
		return parser_fail_at(
			p, name.place,
			"the name '%.*s' is taken by a set or another meter" HELP
			"rename this one, or share a dynamic set: update @NAME { ... }",
			WORD_ARG(name.text));
	TRY(object_declare(p, OBJECT_SET, p->table, &name, &update.set));
	set = &p->policy->sets.at[update.set];
	set_take_key(set, &key);
	set->is_meter = set->dynamic = true;
	set->has_timeouts = update.timeout_ms > 0;
	set->size = size;
	update.operation = update.timeout_ms ? SET_UPDATE : SET_ADD;
	return add_update(p, &key, update);
}

int parse_fwd(struct parser *p, const struct token *keyword)
{
	struct word name;
	const char *device;

	if (current_family(p) != TABLE_NETDEV)
		return parser_fail_at(p, keyword->place,
				      "'fwd' works only in a table of family netdev" HELP
				      "move the rule to the ingress chain of one");
	if (!take_word(p, "to") || at_expression(p))
		return fail_unsupported(p, keyword->place,
					"'fwd' to a neighbour or to a computed device",
					"write fwd to DEVICE");
	name = peek(p)->text;
	if ((peek(p)->kind != TOKEN_STRING && peek(p)->kind != TOKEN_WORD) || !name.length ||
	    name.length >= IFNAME_BYTES)
		return expected(p, "an interface name",
				"write one of 1 to 15 bytes, such as \"eth0\"");
	TRY(keep_word(p, take(p).text, &device));
	p->context.decided = true;
	return rule_add_string(&p->builder, TERM_FWD, device);
}

static int parse_counter_item(struct parser *p)
{
	if (take_word(p, "comment"))
		return parse_remark(p, NULL);
	if (!at_word(p, "packets") && !at_word(p, "bytes"))
		return expected(p, "'packets', 'comment' or '}'", "write counter NAME { }");
	return parse_counter_figures(p);
}

int parse_named_counter(struct parser *p, UNUSED const struct token *keyword)
{
	struct token name;
	uint32_t index;

	TRY(parse_name(p, &name));
	TRY(object_declare(p, OBJECT_COUNTER, p->table, &name, &index));
	return at_block(p) ? parse_block(p, parse_counter_item) : parse_counter_figures(p);
}

static int parse_limit_item(struct parser *p)
{
	return take_word(p, "comment") ? parse_remark(p, NULL) :
					 parse_rate(p, &p->policy->limits.at[p->limit]);
}

int parse_named_limit(struct parser *p, UNUSED const struct token *keyword)
{
	struct token name;

	TRY(parse_name(p, &name));
	TRY(object_declare(p, OBJECT_LIMIT, p->table, &name, &p->limit));
	TRY(at_block(p) ? parse_block(p, parse_limit_item) : parse_limit_item(p));
	if (!p->policy->limits.at[p->limit].rate)
		return parser_fail_at(p, name.place,
				      "limit '%.*s' has no rate" HELP
				      "add one, such as 'rate 10/second'",
				      WORD_ARG(name.text));
	return 0;
}
