#include "compiler/scope/scope.h"

#include "compiler/base/literal.h"
#include "compiler/base/text.h"
#include "compiler/scope/support.h"
#include "compiler/scope/trims.h"

static bool is_own_base(const struct policy *policy, const struct chain *chain)
{
	return chain_is_base(chain) && !chain_is_offloaded(policy, chain);
}

static bool is_called(const struct chain *chain, const char *name)
{
	return chain->name && chain_is_base(chain) && !strcmp(chain->name, name);
}

static int check_chain_name(const struct policy *policy, const char *name, struct diag *diag)
{
	AUTO_TEXT struct text known = { 0 };

	vec_for_each(chain, &policy->chains) {
		if (chain_is_offloaded(policy, chain))
			continue;
		if (is_called(chain, name))
			return 0;
		if (chain->name && chain_is_base(chain))
			text_printf(&known, "%s%s", known.length ? ", " : "", chain->name);
	}
	return diag_fail(diag, -EINVAL, "the rules have no base chain '%s'" HELP "%s%s", name,
			 known.at ? "choose one of: " : "leave out --chain", known.at ?: "");
}

static bool sees_arrivals(const struct chain *chain)
{
	return chain_is_base(chain) && chain->hook <= HOOK_FORWARD;
}

/* Why a base chain is not loaded by default, or NULL. */
static const char *why_left_out(const struct policy *policy, const struct chain *chain,
				bool has_ingress)
{
	const struct table *table = &policy->tables.at[chain->table];

	if (table->dormant)
		return "its table is dormant";
	if (!sees_arrivals(chain))
		return "XDP sees no outgoing packet";
	if (chain->unchosen && chain->hook == HOOK_PREROUTING)
		return "it needs the network stack, and no verdict depends on it";
	if (table->family == TABLE_BRIDGE)
		return "it is a bridge's";
	if (chain->hook == HOOK_FORWARD)
		return "it is on the forward hook";
	if (has_ingress && chain->hook != HOOK_INGRESS)
		return "another is on the ingress hook";
	if (chain->type == CHAIN_NAT && !chain->rules.count && chain->policy == VERDICT_ACCEPT)
		return "it is an empty nat chain";
	return NULL;
}

static bool has_ingress_chain(const struct policy *policy)
{
	vec_for_each(chain, &policy->chains)
		if (chain->hook == HOOK_INGRESS && !policy->tables.at[chain->table].dormant &&
		    !chain_is_offloaded(policy, chain))
			return true;
	return false;
}

static bool is_named(const struct chain *chain, const struct compile_options *options)
{
	for (size_t i = 0; i < options->n_chains; i++)
		if (is_called(chain, options->chains[i]) && !chain->unchosen)
			return true;
	return false;
}

bool scope_chooses(const struct policy *policy, const struct compile_options *options,
		   const struct chain *chain)
{
	return options->n_chains ? is_named(chain, options) :
				   !why_left_out(policy, chain, has_ingress_chain(policy));
}

bool chain_is_eligible(const struct policy *policy, const struct chain *chain)
{
	return !why_left_out(policy, chain, false);
}

static int add_base(struct scope *scope, struct arena *arena, const struct chain *chain,
		    struct diag *diag)
{
	const struct policy *policy = scope->reach.policy;
	const struct base base = { chain, table_families(policy, chain->table),
				   policy->tables.at[chain->table].family == TABLE_ARP,
				   .offloaded = chain_is_offloaded(policy, chain) };

	if (!sees_arrivals(chain))
		return diag_fail_at(diag, chain->place,
				    "chain '%s' judges outgoing packets, which XDP never sees" HELP
				    "leave that chain to nftables",
				    chain->name);
	scope->families |= base.offloaded ? 0 : base.families;
	if (vec_push(arena, &scope->bases, base))
		return diag_no_memory(diag);
	return reach_add(&scope->reach, arena, chain, diag);
}

static int choose_chains(struct scope *scope, struct arena *arena, const struct policy *policy,
			 const struct compile_options *options, struct diag *diag)
{
	const bool has_ingress = has_ingress_chain(policy);

	for (size_t i = 0; i < options->n_chains; i++)
		TRY(check_chain_name(policy, options->chains[i], diag));
	vec_for_each(chain, &policy->chains)
		if (is_own_base(policy, chain) &&
		    (options->n_chains ? is_named(chain, options) :
					 !why_left_out(policy, chain, has_ingress)))
			TRY(add_base(scope, arena, chain, diag));
	return 0;
}

/* Returns 1 if the length or the bytes of a frame's padding may matter to @base. */
static int reads_padding(const struct policy *policy, const struct chain *base, struct diag *diag)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct reach reach = { .policy = policy };

	TRY(reach_add(&reach, &scratch, base, diag));
	vec_for_each(rule, &reach.rules)
		for_each_term(term, policy, *rule)
			for (unsigned int i = 0; i < term_count_operands(policy, term); i++) {
				const enum field_id field = term_operand(policy, term, i)->field;

				if (field == FIELD_META_LENGTH || field_is_raw(field))
					return 1;
			}
	return 0;
}

/* The user's chains may already have trimmed the padding that the firewall sees at ingress. It is
 * always safe to leave a chain of the copy out. */
static int add_offloaded(struct scope *scope, struct arena *arena, const struct policy *policy,
			 struct diag *diag)
{
	const bool is_trimmed = some_base_sees(scope, true);

	vec_for_each(chain, &policy->chains) {
		int differs = 0;

		if (!chain_is_base(chain) || !chain_is_offloaded(policy, chain) ||
		    policy->tables.at[chain->table].dormant)
			continue;
		if (is_trimmed && !chain_sees_trimmed(policy, chain))
			differs = reads_padding(policy, chain, diag);
		TRY(differs);
		if (!differs)
			TRY(add_base(scope, arena, chain, diag));
		else
			diag_warn(
				diag, &chain->place,
				"chain '%s' is left out, since it may read the padding that the chains before it remove" HELP
				"put your own rules on the ingress hook",
				chain->name);
	}
	return 0;
}

static int explain_none_chosen(const struct policy *policy, struct diag *diag)
{
	const struct chain *outgoing = NULL;
	bool has_copy = false;

	vec_for_each(chain, &policy->chains) {
		has_copy |= chain_is_offloaded(policy, chain);
		if (!is_own_base(policy, chain) || policy->tables.at[chain->table].dormant)
			continue;
		if (chain->unchosen && sees_arrivals(chain))
			return diag_fail_at(
				diag, chain->place,
				"the dump has no INPUT chain to load" HELP
				"to judge every arriving packet by this one, add --chain %s",
				chain->name);
		if (sees_arrivals(chain))
			return diag_fail_at(
				diag, chain->place,
				"no chain is on the ingress, prerouting or input hook" HELP
				"to judge every arriving packet by this one, add --chain %s",
				chain->name);
		outgoing = outgoing ?: chain;
	}
	if (outgoing)
		return diag_fail_at(
			diag, outgoing->place,
			"every base chain judges outgoing packets, which XDP never sees" HELP
			"leave these rules to nftables");
	if (!has_copy)
		diag_warn(diag, NULL,
			  "the rules have no base chain, so every frame passes" HELP
			  "give a chain a hook, as in: type filter hook input priority 0;");
	return 0;
}

/* Source NAT counts too, since the replies arrive with this host's address. */
static bool translates_addresses(const struct chain *chain)
{
	return chain->type == CHAIN_NAT && chain->rules.count &&
	       (chain->hook == HOOK_PREROUTING || chain->hook == HOOK_POSTROUTING);
}

static const char *cure_for_left_out(const struct chain *chain)
{
	if (translates_addresses(chain))
		return "XDP sees addresses and ports before NAT; --prefilter allows for that";
	if (!sees_arrivals(chain))
		return "leave that chain to nftables";
	if (chain->unchosen && chain->hook == HOOK_PREROUTING)
		return "leave that chain to iptables";
	return "--chain picks the chains to load";
}

static void warn_of_choice(const struct scope *scope, const struct policy *policy,
			   const struct compile_options *options, struct diag *diag)
{
	const bool has_ingress = has_ingress_chain(policy);

	vec_for_each(chain, &policy->chains) {
		if (chain_is_offloaded(policy, chain))
			continue;
		if (chain->unchosen && !translates_addresses(chain) &&
		    (!sees_arrivals(chain) ||
		     (!chain->rules.count && chain->policy != VERDICT_DROP)))
			continue;
		if (scope_has(scope, chain) && chain->type == CHAIN_NAT)
			diag_warn(
				diag, &chain->place,
				"nat chain '%s' will see every packet, not just a connection's first" HELP
				"--chain picks the chains to load",
				chain->name);
		if (chain_is_base(chain) && !scope_has(scope, chain) && !options->n_chains)
			diag_warn(diag, &chain->place, "chain '%s' is left out, since %s" HELP "%s",
				  chain->name, why_left_out(policy, chain, has_ingress),
				  cure_for_left_out(chain));
		else if (!scope_has(scope, chain) && translates_addresses(chain))
			diag_warn(diag, &chain->place,
				  "--chain leaves out nat chain '%s'" HELP "%s", chain->name,
				  cure_for_left_out(chain));
	}
}

/* An iptables dump always has an INPUT chain, so it would otherwise load with no warning. */
static void warn_if_no_rule_is_loaded(const struct scope *scope, const struct policy *policy,
				      struct diag *diag)
{
	vec_for_each(base, &scope->bases)
		if (base->chain->rules.count || base->chain->policy == VERDICT_DROP)
			return;
	vec_for_each(chain, &policy->chains) {
		if (!chain->unchosen || !chain->rules.count)
			continue;
		diag_warn(
			diag, &chain->rules.at->place,
			"no chain that is loaded leads to this rule or any other, so every frame passes" HELP
			"put the rules for arriving packets in INPUT, or jump to them from there");
		return;
	}
}

/* Of two chains with the same hook and priority, Linux runs the later one first. */
static int by_turn(const void *left, const void *right)
{
	const struct chain *a = ((const struct base *)left)->chain;
	const struct chain *b = ((const struct base *)right)->chain;
	const int by_part =
		((const struct base *)left)->offloaded - ((const struct base *)right)->offloaded;

	if (by_part)
		return by_part;
	if (a->hook != b->hook)
		return a->hook < b->hook ? -1 : 1;
	if (a->priority != b->priority)
		return a->priority < b->priority ? -1 : 1;
	return a > b ? -1 : 1;
}

static bool read_prefix(const char *text, enum family *family, struct range *range)
{
	const struct word address = { text, strcspn(text, "/") };
	const char *slash = text + address.length;
	const bool is_ipv6 = word_has(address, ':');
	const unsigned int width = is_ipv6 ? 128 : 32;
	uint64_t length = width;
	u128 value;

	if (is_ipv6 ?
		    !ipv6_parse(address, &value) :
		    ipv4_has_leading_zero(address) || !ipv4_parse(address, ZERO_IS_DECIMAL, &value))
		return false;
	if (*slash &&
	    (!number_parse(word_of(slash + 1), ZERO_IS_DECIMAL, &length) || length > width))
		return false;
	*family = is_ipv6 ? FAMILY_IPV6 : FAMILY_IPV4;
	*range = range_of_prefix(value, length, width);
	return true;
}

static bool confine_bases(struct scope *scope, bool only_input)
{
	bool any = false;

	vec_for_each(base, &scope->bases) {
		base->confined = !base->offloaded && !(base->families & FAMILY_BIT(FAMILY_OTHER)) &&
				 (!only_input || base->chain->hook == HOOK_INPUT);
		any |= base->confined;
	}
	return any;
}

static int confine(struct scope *scope, struct arena *arena, const struct compile_options *options,
		   struct diag *diag)
{
	VEC(struct range) ranges[FAMILIES] = { 0 };

	if (!confine_bases(scope, true) && !confine_bases(scope, false))
		return diag_fail(
			diag, -EINVAL,
			"--local confines a chain of family ip, ip6 or inet, and none is being loaded" HELP
			"leave out --local, or match on ip daddr and ip6 daddr");
	for (size_t i = 0; i < options->n_local_prefixes; i++) {
		enum family family;
		struct range range;

		if (!read_prefix(options->local_prefixes[i], &family, &range))
			return diag_fail(diag, -EINVAL,
					 "--local '%s' is not an address or a prefix" HELP
					 "write it as 192.0.2.0/24 or 2001:db8::/32",
					 options->local_prefixes[i]);
		if (vec_push(arena, &ranges[family], range))
			return diag_no_memory(diag);
	}
	for (int family = 0; family < FAMILIES; family++)
		if (values_unite(arena, ranges[family].at, ranges[family].count,
				 &scope->local[family]))
			return diag_no_memory(diag);
	return 0;
}

int scope_find(struct scope *scope, struct arena *arena, const struct policy *policy,
	       const struct compile_options *options, struct diag *diag)
{
	scope->reach.policy = policy;
	TRY(choose_chains(scope, arena, policy, options, diag));
	if (!scope->bases.count)
		TRY(explain_none_chosen(policy, diag));
	TRY(add_offloaded(scope, arena, policy, diag));
	if (scope->bases.count) {
		TRY(support_check(&scope->reach, options, diag));
		qsort(scope->bases.at, scope->bases.count, sizeof(struct base), by_turn);
	}
	warn_of_choice(scope, policy, options, diag);
	warn_if_no_rule_is_loaded(scope, policy, diag);
	if (options->n_local_prefixes)
		TRY(confine(scope, arena, options, diag));
	vec_for_each(base, &scope->bases)
		scope->assumes_local |= base->chain->hook == HOOK_INPUT && !base->confined &&
					!base->only_arp && !base->offloaded;
	return 0;
}
