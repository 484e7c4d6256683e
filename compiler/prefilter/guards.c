/* Guards: the rules at the start of each base chain of the filter. They accept the packets for
 * which the translation is not valid, and those that an earlier chain may alter or divert. */
#include <netinet/in.h>

#include <linux/if_ether.h>
#include <linux/netfilter.h>

#include "compiler/prefilter/pass.h"

#define IP_OFFSET_BITS 0x1fff
#define IP_MORE_FRAGMENTS 0x2000
#define TCP_SYN 0x02
#define TCP_FIN_SYN_RST_ACK 0x17
#define PORT_DHCP_SERVER 67
#define PORT_DHCP_CLIENT 68

/* With more earlier chains to watch than this, a table's base chains share one list of them. */
#define OWN_WATCHERS_MAX 8
/* Each table needs its own copy of the chains that it watches. This caps the quadratic growth. */
#define WATCH_BUDGET(policy) (8192 + 16 * ((size_t)(policy)->n_rules + (policy)->chains.count))

struct guard_test {
	struct operand operand;
	struct range values[2];
	size_t n_values;
	bool negated;
};

static struct guard_test is(struct operand operand, u128 value)
{
	return (struct guard_test){ operand, { { value, value } }, 1 };
}

static struct guard_test is_either(enum field_id field, u128 one, u128 other)
{
	return (struct guard_test){ operand_of(field), { { one, one }, { other, other } }, 2 };
}

static struct guard_test negated_if(bool negated, struct guard_test test)
{
	test.negated = negated;
	return test;
}

static int add_guard(struct pass *pass, struct variant *guards, const struct guard_test *tests,
		     uint32_t count, struct term verdict)
{
	const struct filter_rule filter_rule = { .origin.place = pass->translated_chain->place,
						 .terms = arena_new(&pass->scratch, struct term,
								    count + 1),
						 .n_terms = count + 1 };

	if (!filter_rule.terms)
		return -ENOMEM;
	for (uint32_t i = 0; i < count; i++) {
		if (!(fields[tests[i].operand.field].families &
		      table_families(pass->policy, pass->translated_chain->table)))
			return 0;
		TRY(test_make(pass, tests[i].operand, tests[i].values, tests[i].n_values,
			      &filter_rule.terms[i]));
		filter_rule.terms[i].negated = tests[i].negated;
	}
	*draft_verdict(&filter_rule) = verdict;
	return vec_push(&pass->scratch, &guards->drafts, filter_rule);
}

static int accept_if(struct pass *pass, struct variant *guards, struct guard_test test)
{
	return add_guard(pass, guards, &test, 1, term_accept());
}

static int accept_if_both(struct pass *pass, struct variant *guards, struct guard_test first,
			  struct guard_test second)
{
	return add_guard(pass, guards, (struct guard_test[]){ first, second }, 2, term_accept());
}

static bool judge_is_netdev(const struct pass *pass)
{
	return pass->policy->tables.at[pass->translated_chain->table].family == TABLE_NETDEV;
}

/* Keeps fragments out of the other views, and everything else out of VIEW_FRAGMENT. */
static int guard_fragments(struct pass *pass, struct variant *guards)
{
	const bool at_ingress = pass->translated_chain->hook == HOOK_INGRESS;
	const bool whole = pass->view != VIEW_FRAGMENT;
	const struct operand bits = { IP_OFFSET_BITS | (at_ingress ? 0 : IP_MORE_FRAGMENTS),
				      FIELD_IP_FRAG_OFF };

	TRY(accept_if(pass, guards, negated_if(whole, is(bits, 0))));
	if (!at_ingress || !whole)
		TRY(accept_if(pass, guards, is(operand_of(FIELD_EXTHDR_FRAG), whole)));
	if (at_ingress)
		TRY(accept_if(pass, guards,
			      negated_if(whole, is(operand_of(FIELD_FRAG_FRAG_OFF), 0))));
	if (whole || !judge_is_netdev(pass))
		return 0;
	return accept_if(pass, guards,
			 negated_if(true, is_either(FIELD_META_PROTOCOL, ETH_P_IP, ETH_P_IPV6)));
}

/* At the ingress hook, some kernels look through a second tag and PPPoE, and some do not. */
static int guard_encapsulation(struct pass *pass, struct variant *guards, unsigned int reliances)
{
	static const uint16_t tags[] = { ETH_P_8021Q, ETH_P_8021AD };

	for (size_t i = 0; i < ARRAY_SIZE(tags); i++) {
		const struct guard_test tagged = is(operand_of(FIELD_ETHER_TYPE), tags[i]);

		if (reliances & RELIES_ON_UNTAGGED)
			TRY(accept_if(pass, guards, tagged));
		else if (pass->translated_chain->hook == HOOK_INGRESS)
			TRY(accept_if_both(pass, guards, tagged,
					   is_either(FIELD_VLAN_TYPE, ETH_P_8021Q, ETH_P_8021AD)));
	}
	if (!judge_is_netdev(pass))
		return 0;
	return accept_if(pass, guards, is(operand_of(FIELD_META_PROTOCOL), ETH_P_PPP_SES));
}

int guard_view(struct pass *pass, struct variant *guards, unsigned int reliances)
{
	const struct operand flags = { TCP_FIN_SYN_RST_ACK, FIELD_TCP_FLAGS };
	const struct operand protocol = operand_of(FIELD_META_L4PROTO);

	if (pass->view == VIEW_SYN) {
		TRY(accept_if(pass, guards, negated_if(true, is(protocol, IPPROTO_TCP))));
		TRY(accept_if(pass, guards, negated_if(true, is(flags, TCP_SYN))));
	}
	if (pass->view != VIEW_WHOLE || reliances & RELIES_ON_WHOLE)
		TRY(guard_fragments(pass, guards));
	TRY(guard_encapsulation(pass, guards, reliances));
	if (pass->view != VIEW_WHOLE)
		return 0;
	if (reliances & RELIES_ON_NO_AH)
		TRY(accept_if(pass, guards, is(protocol, IPPROTO_AH)));
	/* DHCPv4 programs read packet sockets, which get a frame before any chain does. */
	return accept_if_both(pass, guards, is(operand_of(FIELD_IP_PROTOCOL), IPPROTO_UDP),
			      is_either(FIELD_UDP_DPORT, PORT_DHCP_SERVER, PORT_DHCP_CLIENT));
}

/* Whether @chain may run before a chain with the judge's table and hook, and with @priority. */
static bool may_run_before(const struct pass *pass, const struct chain *chain, int32_t priority)
{
	const struct policy *policy = pass->policy;
	const struct chain *translated_chain = pass->translated_chain;
	const enum table_family family = policy->tables.at[chain->table].family;

	if (!(table_families(policy, chain->table) &
	      table_families(policy, translated_chain->table)))
		return false;
	if (family == TABLE_BRIDGE || family == TABLE_ARP)
		return translated_chain->hook != HOOK_INGRESS;
	if (chain->hook != translated_chain->hook)
		return chain->hook < translated_chain->hook && chain->hook != HOOK_INPUT;
	/* Linux runs every nat chain at the priority of NAT itself. */
	if (chain->type == CHAIN_NAT && chain->hook == HOOK_PREROUTING)
		return PRIORITY_DSTNAT <= priority;
	return chain->priority <= priority;
}

static bool must_watch(const struct pass *pass, const struct chain *chain)
{
	return chain != pass->translated_chain &&
	       may_run_before(pass, chain, pass->translated_chain->priority);
}

static int watch(struct pass *pass, struct variant *guards, const struct chain *earlier)
{
	const struct table *tables = pass->policy->tables.at;
	const enum table_family family = tables[earlier->table].family;
	const bool is_narrower = tables[pass->translated_chain->table].family == TABLE_INET &&
				 (family == TABLE_IP || family == TABLE_IP6);
	const struct guard_test of_family = is(operand_of(FIELD_META_NFPROTO),
					       family == TABLE_IP ? NFPROTO_IPV4 : NFPROTO_IPV6);
	int index;

	pass->base = earlier;
	index = variant_of_watched(pass);
	TRY(index);
	guards->reliances |= pass->variants.at[index].reliances;
	if (!pass->variants.at[index].drafts.count)
		return 0;
	return add_guard(pass, guards, &of_family, is_narrower,
			 (struct term){ .kind = TERM_JUMP, .chain = index });
}

/* Builds one chain that watches everything before the last judge of this table and hook. The other
 * judges can share it, since watching a later chain only passes more packets. Returns its index, or
 * a negative errno. */
static int variant_of_all_watched(struct pass *pass)
{
	const uint32_t parts[] = { pass->translated_chain->table, pass->translated_chain->hook,
				   pass->view };
	uint32_t *known = digest_map_at(&pass->scratch, &pass->known_watchers,
					digest_add(0, parts, sizeof(parts)));
	struct variant all = { pass->translated_chain, "guards", pass->translated_chain->table,
			       .returns = true };

	if (!known)
		return -ENOMEM;
	if (*known)
		return (int)*known - 1;
	vec_for_each(index, &pass->survey.diverting)
		if (may_run_before(pass, &pass->policy->chains.at[*index], INT32_MAX))
			TRY(watch(pass, &all, &pass->policy->chains.at[*index]));
	TRY(vec_push(&pass->scratch, &pass->variants, all));
	*known = pass->variants.count;
	return (int)*known - 1;
}

int guard_earlier_chains(struct pass *pass, struct variant *guards)
{
	const struct chain *chains = pass->policy->chains.at;
	size_t count = 0;
	int all;

	vec_for_each(index, &pass->survey.diverting)
		count += must_watch(pass, &chains[*index]);
	if (count && pass->n_rules_watched > WATCH_BUDGET(pass->policy))
		return 0;
	if (count <= OWN_WATCHERS_MAX) {
		vec_for_each(index, &pass->survey.diverting)
			if (must_watch(pass, &chains[*index]))
				TRY(watch(pass, guards, &chains[*index]));
		return 1;
	}
	all = variant_of_all_watched(pass);
	TRY(all);
	guards->reliances |= pass->variants.at[all].reliances;
	return add_guard(pass, guards, NULL, 0, (struct term){ .kind = TERM_JUMP, .chain = all }) ?:
												    1;
}
