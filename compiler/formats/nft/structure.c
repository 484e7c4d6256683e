/* The contents of tables and chains. */
#include <net/if.h>

#include "compiler/formats/nft/parser.h"

#define HOOK_BIT(hook) (1u << (hook))
#define IP_HOOKS                                                                     \
	(HOOK_BIT(HOOK_PREROUTING) | HOOK_BIT(HOOK_INPUT) | HOOK_BIT(HOOK_FORWARD) | \
	 HOOK_BIT(HOOK_OUTPUT) | HOOK_BIT(HOOK_POSTROUTING))

enum {
	DEVICES_MAX = 255
};

const char *hook_form(enum table_family family)
{
	if (family == TABLE_NETDEV)
		return "write, for example, type filter hook ingress priority 0;";
	return family == TABLE_ARP ? "write, for example, type filter hook input priority 0;" :
				     "write, for example, type filter hook prerouting priority 0;";
}

int parse_policy(struct parser *p, const struct token *keyword)
{
	int32_t verdict;

	if (p->has_policy)
		return parser_fail_at(p, keyword->place,
				      "the policy is given twice" HELP "remove one of them");
	p->has_policy = true;
	TRY(parse_symbol(p, verdict_symbols, "a policy", "write accept or drop", &verdict));
	current_chain(p)->policy = verdict;
	return 0;
}

static int parse_device(struct parser *p, UNUSED void *context)
{
	struct chain *chain = current_chain(p);
	struct word word = peek(p)->text;
	const char *name;

	if ((peek(p)->kind != TOKEN_WORD && peek(p)->kind != TOKEN_STRING) || !word.length ||
	    word.length >= IFNAMSIZ)
		return expected(p, "an interface name",
				"write one of 1 to 15 bytes, such as \"eth0\"");
	if (word_has(word, '*') || (peek(p)->kind == TOKEN_WORD && word.at[word.length] == '*'))
		return excuse(p,
			      parser_fail(p, "a wildcard in a chain's device is not supported" HELP
					     "list the interfaces: devices = { eth0, eth1 }"));
	if (chain->devices.count == DEVICES_MAX)
		return parser_fail(p,
				   "more devices than the limit of %d" HELP
				   "name none, and the chain covers every attached interface",
				   DEVICES_MAX);
	TRY(keep_word(p, take(p).text, &name));
	return builder_push(&p->builder, &chain->devices, name);
}

/* A chain whose devices are not known covers them all, and begins with a rule by which any packet
 * may skip it. */
static int give_up_devices(struct parser *p)
{
	const struct unsupported unsupported = {
		UNSUPPORTED_MATCH, .place = current_chain(p)->place,
		.cause = "the chain's devices are not all known by name",
		.cure = "list the interfaces: devices = { eth0, eth1 }"
	};

	current_chain(p)->devices.count = 0;
	TRY(order_open(p));
	rule_begin(&p->builder, unsupported.place);
	TRY(rule_add_unsupported(&p->builder, unsupported));
	TRY(rule_add_term(&p->builder, (struct term){ TERM_VERDICT, .verdict = VERDICT_ACCEPT }));
	TRY(rule_end(&p->builder));
	return order_place(p, 0);
}

static int parse_devices(struct parser *p)
{
	struct bookmark start;
	int status;

	if (!at_word(p, "device") && !at_word(p, "devices"))
		return 0;
	if (current_chain(p)->hook != HOOK_INGRESS && current_chain(p)->hook != HOOK_EGRESS)
		return parser_fail(
			p,
			"only an ingress chain can name a device" HELP
			"remove the device, or use 'hook ingress' in a table of family netdev or inet");
	take(p);
	take_if(p, '=');
	p->has_devices = true;
	current_chain(p)->devices.count = 0;
	lexer_mark(&p->lexer, &start);
	status = excuse_listed(p, parse_one_or_list(p, parse_device, NULL));
	if (status != IS_UNSUPPORTED)
		return status;
	lexer_rewind(&p->lexer, &start);
	while (!at_statement_end(p) && !at_word(p, "priority"))
		TRY(skip_group(p));
	return give_up_devices(p);
}

/* A number, or a name with an optional offset: "-300", "raw", "filter + 10". */
static int parse_priority(struct parser *p, int32_t *priority)
{
	static const struct symbol in_bridge[] = {
		{ "dstnat", -300 }, { "filter", -200 }, { "out", 100 }, { "srcnat", 300 }, { NULL }
	};
	uint64_t offset, room;
	bool negative;

	*priority = 0;
	if (peek(p)->kind != '-' && !ascii_is_digit(peek(p)->text.at[0])) {
		TRY(parse_symbol(p,
				 current_family(p) == TABLE_BRIDGE ? in_bridge : priority_symbols,
				 "a priority",
				 "write a number, or a name such as filter, raw or 'filter - 10'",
				 priority));
		if (peek(p)->kind != '-' && !take_if(p, '+'))
			return 0;
	}
	negative = take_if(p, '-');
	room = negative ? (int64_t)*priority - INT32_MIN : INT32_MAX - (int64_t)*priority;
	TRY(parse_number(p, room, "a priority", &offset));
	*priority = (int32_t)(*priority + (negative ? -(int64_t)offset : (int64_t)offset));
	return 0;
}

static int parse_hook(struct parser *p, struct chain *chain)
{
	static const unsigned int hooks[] = {
		[TABLE_INET] = IP_HOOKS | HOOK_BIT(HOOK_INGRESS),
		[TABLE_IP] = IP_HOOKS,
		[TABLE_IP6] = IP_HOOKS,
		[TABLE_NETDEV] = HOOK_BIT(HOOK_INGRESS) | HOOK_BIT(HOOK_EGRESS),
		[TABLE_ARP] = HOOK_BIT(HOOK_INPUT) | HOOK_BIT(HOOK_OUTPUT),
		[TABLE_BRIDGE] = IP_HOOKS,
	};
	enum table_family family = current_family(p);
	struct place place = peek(p)->place;
	int32_t hook;

	TRY(parse_symbol(p, hook_symbols, "a hook", "write ingress, prerouting or input", &hook));
	chain->hook = hook;
	if (hooks[family] & HOOK_BIT(hook))
		return 0;
	return parser_fail_at(p, place,
			      "a table of family %s has no %s hook" HELP
			      "use ingress with netdev, and prerouting or input with ip and ip6",
			      symbol_name(family_symbols, family), symbol_name(hook_symbols, hook));
}

static int parse_chain_type(struct parser *p, const struct token *keyword)
{
	struct chain *chain = current_chain(p), before = *chain;
	const char *form = hook_form(current_family(p));
	int32_t type;

	if (p->has_hook)
		return parser_fail_at(p, keyword->place,
				      "the chain's type is given twice" HELP "remove one of them");
	p->has_hook = true;
	TRY(parse_symbol(p, chain_type_symbols, "a type of chain", form, &type));
	chain->type = type;
	if (!take_word(p, "hook"))
		return expected(p, "'hook'", form);
	TRY(parse_hook(p, chain));
	TRY(parse_devices(p));
	if (!take_word(p, "priority"))
		return expected(p, "'priority'", form);
	TRY(parse_priority(p, &chain->priority));
	if (before.hook != HOOK_NONE && (before.hook != chain->hook || before.type != chain->type ||
					 before.priority != chain->priority))
		return parser_fail_at(
			p, keyword->place,
			"chain '%s' has another type, hook or priority from line %u" HELP
			"make them agree, or rename one chain",
			chain->name, chain->place.line);
	return 0;
}

/* Offloading changes where a chain runs, and no verdict. */
static int parse_chain_flags(struct parser *p, UNUSED const struct token *keyword)
{
	return take_word(p, "offload") ? 0 : expected(p, "'offload'", "a chain has no other flag");
}

static const struct keyword chain_keywords[] = {
	{ "type", parse_chain_type },
	{ "policy", parse_policy },
	{ "flags", parse_chain_flags },
	{ "comment", parse_remark },
	{ NULL },
};

static int parse_chain_item(struct parser *p)
{
	const struct keyword *keyword = keyword_find(p, chain_keywords);

	if (at_word(p, "devices"))
		return parse_devices(p);
	return keyword ? parse_keyword(p, keyword) : parse_rule(p, chain_keywords);
}

/* A chain may be declared again, to give it more rules. */
int parse_chain(struct parser *p, UNUSED const struct token *keyword)
{
	struct token name;

	TRY(parse_name(p, &name));
	TRY(object_declare(p, OBJECT_CHAIN, p->table, &name, &p->builder.chain));
	p->has_policy = p->has_hook = p->has_devices = false;
	if (!at_block(p))
		return 0;
	TRY(parse_block(p, parse_chain_item));
	/* Its devices are gone, or nft is too old to list them. */
	if (p->from_kernel && !p->has_devices && current_chain(p)->hook == HOOK_INGRESS)
		return give_up_devices(p);
	return 0;
}

static int parse_table_flags(struct parser *p, UNUSED const struct token *keyword)
{
	do {
		if (take_word(p, "dormant"))
			p->policy->tables.at[p->table].dormant = true;
		else if (!take_one_of(p, WORDS("owner", "persist")))
			return expected(p, "a table's flag", "write dormant");
	} while (take_if(p, ','));
	return 0;
}

static const struct keyword table_keywords[] = {
	{ "chain", parse_chain },
	{ "set", parse_set },
	{ "map", parse_set },
	{ "counter", parse_named_counter },
	{ "limit", parse_named_limit },
	{ "quota", parse_named_quota },
	{ "flags", parse_table_flags },
	{ "comment", parse_remark },
	{ "synproxy", parse_named_synproxy },
	{ NULL },
};

static int parse_table_item(struct parser *p)
{
	const struct keyword *keyword = keyword_find(p, table_keywords);
	struct suggestion suggestion = { .typed = peek(p)->text };

	if (keyword)
		return parse_keyword(p, keyword);
	if (at_one_of(p, UNSUPPORTED_OBJECTS))
		return parse_unsupported_object(p, "");
	if (p->from_kernel)
		return skip_statement(p);
	keywords_offer(table_keywords, &suggestion);
	return expected_like(p, "a chain or a set", suggestion.best,
			     "rules go inside a chain: chain NAME { ... }");
}

int parse_table_block(struct parser *p)
{
	return at_block(p) ? parse_block(p, parse_table_item) : 0;
}
