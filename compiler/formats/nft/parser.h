/* The nftables reader: recursive descent with one token of lookahead, and a table of keywords at
 * each level.
 *
 *   file.c        the top level, bare lists     parser.c       what every level uses
 *   commands.c    add, delete and the rest      statements.c   rules and verdicts
 *   structure.c   tables and chains             actions.c      counters, limits, meters, fwd
 *   sets.c        sets and maps                 matches.c      operators and right sides
 *   elements.c    their elements                operands.c     fields and their masks
 *   objects.c     names, and deleting           values.c       values, ranges and lists
 *   resolve.c     checks at the end             unsupported.c  skipping what XDP cannot run
 *   include.c     other files                   refusals.c     why it cannot, and what to do
 *   log.c         the log statement             protocols.c    the matches that a field implies
 *   removal.c     deleting elements             xt.c           iptables rules in nft's listings
 *   order.c       inserting and deleting rules  parameters.c   offsets, kinds of option, moduli
 *   draws.c       telling random numbers apart
 *   meaning.c     what an unsupported term reads and changes */
#pragma once

#include "compiler/formats/builder.h"
#include "compiler/formats/format.h"
#include "compiler/formats/nft/lexer.h"
#include "compiler/formats/vocabulary.h"

enum {
	PROTOCOL_OPEN = -1,
	PROTOCOL_SEVERAL = -2
};

#define TABLES_MAX 1024

/* Returned on valid nftables syntax that xdpcls cannot run. The diagnostic says so, but a caller
 * may rewind and keep the construct as an unsupported term or object. */
#define IS_UNSUPPORTED (-EXDEV)

/* What the rule's matches so far have said of the packet in a tunnel. Each member starts as 0. */
struct inner_context {
	enum tunnel tunnel;
	int ethertype, l4proto;
	bool is_tagged;
};

/* The protocols that the rule's matches so far have fixed. Each is a number, PROTOCOL_OPEN or
 * PROTOCOL_SEVERAL. */
struct rule_context {
	int nfproto, l4proto, ether_type, icmp_type;
	unsigned int tags_passed; /* "vlan type 8021q" moves on to the next tag */
	bool by_ether_type;	  /* an EtherType has fixed the family */
	bool decided;		  /* it has a verdict */
	bool has_map;		  /* the verdict is that of a map */
	bool opens_chain;	  /* the verdict is "jump {" or "goto {" */
	/* Among the protocols that a match has listed. */
	bool lists_gre, lists_adjacent_protocols;
	struct inner_context inner;
};

enum object_kind {
	OBJECT_TABLE,
	OBJECT_CHAIN,
	OBJECT_SET,
	OBJECT_COUNTER,
	OBJECT_LIMIT,
	OBJECT_SYNPROXY,
	OBJECT_QUOTA,
	OBJECT_KINDS,
};

/* What the reader knows of an item in one of the policy's pools. */
struct object {
	const char *name;   /* may be NULL */
	struct place place; /* of its declaration, or until then of its first use */
	uint32_t owner;	    /* its table; for a table, its family */
	uint32_t order;	    /* of declaration, from 1; 0 while rules have only named it */
	uint32_t n_sorted; /* of a set that commands add to: how many leading elements are sorted */
	bool deleted;
	bool unsupported; /* a set that is kept as text */
	bool settled;	  /* a set that elements_settle() has sorted and checked */
	struct rule_order
		*rule_order; /* of a chain whose rules are not in the order of its array */
};

struct parser {
	struct lexer lexer;
	struct builder builder;
	struct policy *policy;
	const struct nft_partial *partial; /* NULL if the policy is whole */
	struct arena scratch;
	struct names names[OBJECT_KINDS]; /* scoped by owner */
	VEC(struct object) objects[OBJECT_KINDS];
	uint32_t n_declared;
	size_t n_commands;
	struct names host_names;
	bool host_names_loaded, warned_of_octal, warned_of_cut_prefix;
	bool in_element_command;
	bool bare;	/* the file is a bare list */
	bool is_stored; /* xdpcls printed the text, maybe in a version that refused less */
	bool updating;	/* the policy was read before, so its handles are known */
	bool for_prefilter, from_kernel; /* as in struct read_options */
	bool lost_rules;		 /* rules were deleted, so their numbers have gaps */
	bool has_policy, has_hook, has_type, has_devices; /* the current block has stated one */
	uint32_t table, set, limit, quota, synproxy;	  /* the ones being read */
	unsigned int block_depth;
	struct {
		const struct inclusion *innermost;
		size_t files, bytes;
	} included;
	struct rule_context context;
	const char *unexpected; /* the text of the last token that did not fit the grammar */
	struct unsupported unsupported; /* the place and cure of the last IS_UNSUPPORTED */
	char unsupported_cause[160];
};

/* The values that a field or a key can have. */
struct domain {
	enum value_type type;
	unsigned int width_bits;
};

/* One operand, or a concatenation. */
struct lookup_key {
	struct place place;
	unsigned int count;
	bool masked;
	struct operand parts[SET_KEYS_MAX];
};

/* A list of these ends with a NULL word. The keyword is taken before .parse is called. */
struct keyword {
	const char *word;
	int (*parse)(struct parser *p, const struct token *keyword);
};

/* What parse_values saw. */
struct value_shape {
	bool is_list;	/* in braces */
	size_t singles; /* plain values */
	size_t spans;	/* ranges and prefixes */
};

#define parser_fail_at(p, place, ...) lexer_fail_at(&(p)->lexer, place, __VA_ARGS__)
#define parser_fail(p, ...) parser_fail_at(p, peek(p)->place, __VA_ARGS__)

static inline const struct token *peek(const struct parser *p)
{
	return &p->lexer.token;
}

static inline struct token take(struct parser *p)
{
	struct token token = *peek(p);

	lexer_advance(&p->lexer);
	return token;
}

static inline bool take_if(struct parser *p, int kind)
{
	if (peek(p)->kind != kind)
		return false;
	lexer_advance(&p->lexer);
	return true;
}

static inline bool at_word(const struct parser *p, const char *keyword)
{
	return peek(p)->kind == TOKEN_WORD && word_is(peek(p)->text, keyword);
}

static inline bool take_word(struct parser *p, const char *keyword)
{
	return at_word(p, keyword) && take_if(p, TOKEN_WORD);
}

static inline bool at_statement_end(const struct parser *p)
{
	int kind = peek(p)->kind;

	return kind == '\n' || kind == ';' || kind == '}' || kind == TOKEN_END;
}

static inline void skip_line_breaks(struct parser *p)
{
	while (take_if(p, '\n'))
		;
}

static inline struct domain domain_of(const struct operand *operand)
{
	return (struct domain){ fields[operand->field].type, operand_width_bits(operand) };
}

static inline struct chain *current_chain(const struct parser *p)
{
	return &p->policy->chains.at[p->builder.chain];
}

static inline enum table_family current_family(const struct parser *p)
{
	return p->policy->tables.at[p->table].family;
}

/* A NULL-terminated list of words or punctuation. */
#define WORDS(...) ((const char *const[]){ __VA_ARGS__, NULL })

#define UNSUPPORTED_OBJECTS WORDS("flowtable", "secmark", "ct", "tunnel")

/* parser.c */
/* The one of @words that the current token is, or NULL. */
const char *at_one_of(const struct parser *p, const char *const *words);
bool take_one_of(struct parser *p, const char *const *words);
/* The token @distance places after the current one. */
struct token peek_ahead(struct parser *p, unsigned int distance);
/* Passes line breaks if a '{' follows them. */
bool at_block(struct parser *p);
void report_unexpected(struct parser *p, const char *wanted, const char *similar, const char *cure);
/* Fails at the current token. The help suggests @similar if there is one, else gives @cure. */
#define expected_like(p, wanted, similar, cure) \
	(report_unexpected(p, wanted, similar, cure), -EINVAL)
#define expected(p, wanted, cure) expected_like(p, wanted, NULL, cure)

const struct keyword *keyword_find(const struct parser *p, const struct keyword *keywords);
void keywords_offer(const struct keyword *keywords, struct suggestion *suggestion);
int parse_keyword(struct parser *p, const struct keyword *keyword);
/* Calls @parse_item for each statement up to @closer, which is '}' or TOKEN_END. */
int parse_items(struct parser *p, int closer, int (*parse_item)(struct parser *p));
int parse_block(struct parser *p, int (*parse_item)(struct parser *p));
/* One item, or a list of them in braces. Lists may nest, as variables make them do. */
int parse_one_or_list(struct parser *p, int (*parse_item)(struct parser *p, void *context),
		      void *context);
int parse_name(struct parser *p, struct token *name);
int parse_symbol(struct parser *p, const struct symbol *symbols, const char *wanted,
		 const char *cure, int32_t *value);
int parse_comment_text(struct parser *p, struct word *text);
/* The comment of a table, chain, set or anonymous element, which the policy does not keep. */
int parse_remark(struct parser *p, const struct token *keyword);
int keep_word(struct parser *p, struct word word, const char **copy);

/* values.c */
int parse_number(struct parser *p, uint64_t max, const char *wanted, uint64_t *number);
int parse_duration(struct parser *p, uint64_t *ms);
int parse_atom(struct parser *p, struct domain domain, u128 *value);
/* An atom, or for flags and plain numbers several with | between them. */
int parse_value(struct parser *p, struct domain domain, u128 *value);
/* A value, a prefix or a range, which is counted in @shape. */
int parse_range(struct parser *p, struct domain domain, struct range *range,
		struct value_shape *shape);
/* One of those or a list, pushed on the policy's pool of ranges as written. */
int parse_values(struct parser *p, struct domain domain, struct value_shape *shape);

/* operands.c */
bool at_field(struct parser *p);
bool at_constant(const struct parser *p);
void headers_offer(struct suggestion *suggestion);
int parse_field(struct parser *p, struct operand *operand);
/* The current word, with a synonym in a field's name replaced. */
struct word field_word(const struct parser *p);
/* Fields with their masks. Adds the matches that they imply to the rule. */
int parse_key(struct parser *p, struct lookup_key *key);

/* parameters.c. The first follows "tcp option" or "sctp chunk", and the second a field's name. */
int parse_option_or_chunk(struct parser *p, enum field_base base, struct place place,
			  struct operand *operand);
int parse_parameters(struct parser *p, struct place place, struct operand *operand);

/* tunnels.c */
/* The tunnel that the current token names, or TUNNEL_NONE. */
enum tunnel tunnel_at(const struct parser *p);
/* Turns a plain @operand into the same field inside @tunnel. */
int enter_tunnel(struct parser *p, enum tunnel tunnel, struct place place, struct operand *operand);
/* These are require_context() and learn_protocol() for a field in a tunnel. */
int require_tunnel(struct parser *p, const struct operand *operand, struct place place);
void learn_inner_protocol(struct parser *p, enum field_id id, struct term *term,
			  const struct value_shape *shape);

/* protocols.c */
/* Refuses a field that conflicts with the rule so far, and adds the matches that it implies. */
int require_context(struct parser *p, struct operand *operand, struct place place);
/* Adds a match on one value or on two, which is not printed. */
int imply_match(struct parser *p, enum field_id field, unsigned int value, unsigned int other);
/* At "reject", adds the match that its kind of answer implies. */
int require_reject_context(struct parser *p);
/* For an ICMP field that only some types of message have. */
int imply_message_type(struct parser *p, enum field_id field, struct place place);
/* Notes what a match on the whole of field @id settles for the rest of the rule. */
void learn_protocol(struct parser *p, enum field_id id, struct term *term,
		    const struct value_shape *shape);

/* matches.c */
int parse_match(struct parser *p);
bool at_ct_confirmed(struct parser *p);
bool take_ct_confirmed(struct parser *p); /* returns false for the form with '!' */
int parse_ct_confirmed(struct parser *p);
int parse_interface_type(struct parser *p, const struct token *keyword);

/* statements.c */
int parse_verdict(struct parser *p, struct term *verdict);
/* @siblings are the other keywords that could stand here, for suggestions. */
int parse_rule(struct parser *p, const struct keyword *siblings);

/* actions.c */
int parse_counter_figures(struct parser *p);
int parse_counter(struct parser *p, const struct token *keyword);
int parse_limit(struct parser *p, const struct token *keyword);
int parse_set_update(struct parser *p, const struct token *keyword);
int parse_old_set_update(struct parser *p, const struct token *keyword);
int parse_meter(struct parser *p, const struct token *keyword);
int parse_fwd(struct parser *p, const struct token *keyword);
int parse_named_counter(struct parser *p, const struct token *keyword);
int parse_named_limit(struct parser *p, const struct token *keyword);
/* Reads a number, and perhaps a unit of bytes. */
int parse_amount(struct parser *p, uint64_t max, uint64_t *amount, bool *in_bytes);
int parse_object_name(struct parser *p, enum object_kind kind, uint32_t *index);

/* quota.c */
int parse_quota(struct parser *p, const struct token *keyword);
int parse_named_quota(struct parser *p, const struct token *keyword);

/* synproxy.c */
int parse_synproxy(struct parser *p, const struct token *keyword);
int parse_named_synproxy(struct parser *p, const struct token *keyword);

/* log.c */
int parse_log(struct parser *p, const struct token *keyword);

/* sets.c */
int parse_set(struct parser *p, const struct token *keyword);
/* The name after '@'. The set may be declared further on. */
int parse_set_reference(struct parser *p, const struct lookup_key *key, uint32_t *index);
/* Makes the set unsupported, and with it every term that uses it. */
void set_give_up(struct parser *p, uint32_t index);
void set_take_key(struct set *set, const struct lookup_key *key);
/* A list in braces, as a set that has the key and the kind of @model. */
int parse_anonymous_set(struct parser *p, const struct set *model, uint32_t *index);

/* elements.c */
int parse_elements(struct parser *p, struct set *set);
/* The same for a set that is written out in its rule, which it also settles. */
int parse_anonymous_elements(struct parser *p, struct set *set);
/* Takes the @listed elements out of a settled set. @first_absent becomes the index of the first
 * that is not there, or SIZE_MAX. */
int elements_remove(struct parser *p, struct set *set, const struct set *listed,
		    size_t *first_absent);
/* Sorts the elements, drops repeats, and refuses those that the set cannot hold. */
int elements_settle(struct parser *p, struct set *set);

/* objects.c */
extern const char *const object_nouns[OBJECT_KINDS];
/* Registers the objects that the policy already holds. */
int objects_adopt(struct parser *p);
/* NO_INDEX unless it is declared. */
uint32_t object_find(const struct parser *p, enum object_kind kind, uint32_t owner,
		     struct word name);
/* Finds the object in the current table, or adds one that must be declared later. */
int object_mention(struct parser *p, enum object_kind kind, const struct token *name,
		   uint32_t *index);
int object_declare(struct parser *p, enum object_kind kind, uint32_t owner,
		   const struct token *name, uint32_t *index);
int object_add_anonymous(struct parser *p, enum object_kind kind, struct place place,
			 uint32_t *index);
int object_missing(struct parser *p, enum object_kind kind, const struct object *wanted);
/* Empties a table's chains, a chain or a set. */
void object_flush(struct parser *p, enum object_kind kind, uint32_t index);
void object_delete(struct parser *p, enum object_kind kind, uint32_t index);
void rule_forget(struct parser *p, const struct rule *rule);

/* order.c. All but the last are for the current chain, and need order_open() first. */
int order_open(struct parser *p);
size_t order_count(const struct parser *p);
struct rule *order_rule(const struct parser *p, size_t position);
/* @position becomes the count if no rule has the handle. */
int order_find_handle(struct parser *p, uint32_t handle, size_t *position);
/* Gives the rule that has just been read its position. */
int order_place(struct parser *p, size_t position);
void order_delete(struct parser *p, size_t first, size_t end);
/* Puts every chain's array in order. */
int orders_apply(struct parser *p);

/* draws.c */
int draws_number(struct parser *p);

/* resolve.c */
/* Checks names and jumps, and closes the gaps that deleting has left. */
int policy_resolve(struct parser *p);

/* commands.c */
enum verb {
	VERB_ADD,
	VERB_CREATE,
	VERB_INSERT,
	VERB_REPLACE,
	VERB_DELETE,
	VERB_DESTROY, /* deletes what may not exist */
	VERB_FLUSH,
};

extern const struct symbol object_symbols[];
int parse_command(struct parser *p, enum verb verb);
/* The name and the body of anything but a table. */
int parse_object(struct parser *p, enum object_kind kind, const struct token *keyword);

/* structure.c */
/* The help for a missing or broken hook. */
const char *hook_form(enum table_family family);
int parse_policy(struct parser *p, const struct token *keyword);
int parse_chain(struct parser *p, const struct token *keyword);
int parse_table_block(struct parser *p);

/* include.c */
int parse_include(struct parser *p, int (*parse_item)(struct parser *p));

/* unsupported.c */
/* True where an expression starts, as opposed to a value. */
bool at_expression(struct parser *p);
bool at_operator(const struct parser *p);
/* One token, or a pair of brackets with all that is between them. */
int skip_group(struct parser *p);
int skip_statement(struct parser *p);
/* After an IS_UNSUPPORTED, these skip the construct at the current token and keep its text. */
/* A term that is not understood takes the rest of its rule. */
int parse_unsupported_term(struct parser *p, bool is_understood);
/* @lead is put before the rest of the statement. */
int parse_unsupported_object(struct parser *p, const char *lead);

/* meaning.c */
int find_meaning(struct parser *p, struct unsupported *unsupported);
/* Makes the sets dynamic that @text names, and declares its meter. */
int note_changed_sets(struct parser *p, const char *text);

/* xt.c */
/* Between statements: whether a comment here is really an iptables rule. */
bool at_xt_rule(const struct parser *p);
bool at_xt(struct parser *p);
int parse_xt(struct parser *p);

/* refusals.c */
enum refusal_scope {
	IN_RULE,
	IN_FILE,
	IN_SET,
	IN_SET_TYPE,
	AFTER_FIELD,
};

/* These give IS_UNSUPPORTED if the current token is syntax that xdpcls lacks, and else 0. */
int refuse_known(struct parser *p, enum refusal_scope scope);
int refuse_known_field(struct parser *p, const char *header, struct place place);
bool at_refused(const struct parser *p, enum refusal_scope scope);
void refusals_offer(enum refusal_scope scope, struct suggestion *suggestion);
/* For an error at something that nftables allows: gives IS_UNSUPPORTED, with that error as the
 * cause, if a prefilter is being made. Any other @status is returned as it is. */
int excuse(struct parser *p, int status);
/* The same for any error in the kernel's own listing. */
int excuse_listed(struct parser *p, int status);
void note_not_supported(struct parser *p, struct place place, const char *construct,
			const char *cure);
#define fail_unsupported(p, place, construct, cure) \
	(note_not_supported(p, place, construct, cure), IS_UNSUPPORTED)
void note_needs_stack(struct parser *p, struct place place, const char *construct,
		      const char *cure);
#define needs_stack(p, place, construct, cure) \
	(note_needs_stack(p, place, construct, cure), IS_UNSUPPORTED)
