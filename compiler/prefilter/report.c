/* Reports what the filter kept, why it passes packets that the firewall may drop, and what it
 * assumes. */
#include "compiler/prefilter/pass.h"

#define LOSSES_SHOWN 20

/* The bits of pass.uses. */
#define USE_KEPT 1
#define USE_OUTCOME(outcome) (2u << (outcome))

static int add_loss(struct pass *pass, const char *cause, struct place place)
{
	const u128 of_cause = digest_add(0, cause, strlen(cause));
	const uintptr_t where[] = { (uintptr_t)place.file, place.line };
	uint32_t *known = digest_map_at(&pass->scratch, &pass->known_losses,
					digest_add(of_cause, where, sizeof(where)));
	struct prefilter_loss *loss;

	if (!known)
		return -ENOMEM;
	if ((*known)++)
		return 0;
	known = digest_map_at(&pass->scratch, &pass->known_losses, of_cause);
	if (!known)
		return -ENOMEM;
	if (!*known) {
		TRY(vec_push(&pass->scratch, &pass->losses,
			     (struct prefilter_loss){ cause, place }));
		*known = pass->losses.count;
	}
	loss = &pass->losses.at[*known - 1];
	loss->n_rules++;
	if (place.file == loss->first.file && place.line < loss->first.line)
		loss->first = place;
	return 0;
}

/* The other views meet the same rules, and the listed assumptions explain their extra losses. */
void loss_note(struct pass *pass, const char *cause, struct place place)
{
	const bool looks_up = pass->options->conntrack && pass->group->last->hook != HOOK_INGRESS;

	if (looks_up ? pass->view == VIEW_MISS : pass->view != VIEW_FRAGMENT)
		loss_add(pass, cause, place);
}

void loss_add(struct pass *pass, const char *cause, struct place place)
{
	pass->diagram.no_memory |= !!add_loss(pass, cause, place);
}

static void count_leaf(struct pass *pass, const struct leaf *leaf)
{
	struct chain_survey *chain = survey_of(pass, leaf->origin.chain);

	pass->summary.looks_up |= leaf->lookup || leaf->outcome > OUTCOME_REJECT;
	if (leaf->origin.rule) {
		pass->uses[leaf->origin.rule->number] |= USE_KEPT | USE_OUTCOME(leaf->outcome);
	} else {
		pass->summary.n_policies += !chain->is_counted;
		chain->is_counted = true;
	}
}

void summary_count(struct pass *pass, const struct draft *draft)
{
	vec_for_each(chain, &draft->chains)
		vec_for_each(rule, &chain->rules)
			if (chain->written && rule->origin.rule)
				pass->uses[rule->origin.rule->number] |= USE_KEPT;
	vec_for_each(leaf, &draft->leaves)
		count_leaf(pass, leaf);
}

static void count_rules(struct pass *pass)
{
	struct prefilter_summary *summary = &pass->summary;

	for (uint32_t number = 1; number <= summary->n_rules; number++) {
		const unsigned int uses = pass->uses[number];

		summary->n_kept += !!uses;
		if (uses & USE_OUTCOME(OUTCOME_REJECT))
			summary->n_rejects++;
		else if (uses & USE_OUTCOME(OUTCOME_DROP))
			summary->n_drops++;
		else if (uses & ~USE_KEPT)
			summary->n_synproxies++;
	}
}

static int by_place(const void *left, const void *right)
{
	const struct prefilter_loss *a = left, *b = right;

	if (a->first.line != b->first.line)
		return a->first.line < b->first.line ? -1 : 1;
	return strcmp(a->cause, b->cause);
}

static void report_losses(const struct pass *pass)
{
	for (size_t i = 0; i < MIN(pass->losses.count, LOSSES_SHOWN); i++) {
		const struct prefilter_loss *loss = &pass->losses.at[i];
		const struct place line = { loss->first.file, loss->first.line };

		if (loss->n_rules == 1)
			diag_warn(pass->builder.diag, &line, "left to the firewall: %s",
				  loss->cause);
		else
			diag_warn(pass->builder.diag, &line,
				  "left to the firewall, here and on %u more line%s: %s",
				  loss->n_rules - 1, loss->n_rules > 2 ? "s" : "", loss->cause);
	}
	if (pass->losses.count > LOSSES_SHOWN)
		diag_warn(pass->builder.diag, NULL,
			  "more is left to the firewall, for %zu other causes",
			  pass->losses.count - LOSSES_SHOWN);
}

static void state_assumptions(const struct pass *pass, const struct compile_options *options,
			      unsigned int hooks)
{
	const char *route = hooks & 1u << HOOK_FORWARD ? "forwarded" : "for this host";
	char routing[128] = "";

	if (hooks & (1u << HOOK_INPUT | 1u << HOOK_FORWARD) && !pass->host)
		snprintf(routing, sizeof(routing),
			 options->n_local_prefixes ? "\n  every packet to a --local address is %s" :
						     "\n  every packet is %s; --local narrows that",
			 route);
	diag_warn(
		pass->builder.diag, NULL,
		"the prefilter assumes that:%s%s%s"
		"\n  the firewall stays loaded, and this file holds all its tables and set elements"
		"\n  only DHCP needs the frames that packet sockets get before the firewall"
		"\n  it knows an untagged frame's interface by the name that XDP does"
		"\n  its logs, counters, limits and 'recent' lists can do without what is dropped here",
		pass->options->syn_is_new ?
			"\n  a TCP SYN without ACK, FIN or RST is in state NEW" :
			"",
		pass->options->conntrack && !pass->host ?
			"\n  only its own rules set marks and assign conntrack helpers" :
			"",
		routing);
}

void report(struct pass *pass, const struct compile_options *options, unsigned int hooks)
{
	struct prefilter_summary *summary = &pass->summary;
	struct diag *diag = pass->builder.diag;
	uint32_t n_drops;

	count_rules(pass);
	n_drops = summary->n_drops + summary->n_rejects + summary->n_synproxies;

	if (pass->losses.count)
		qsort(pass->losses.at, pass->losses.count, sizeof(*pass->losses.at), by_place);
	summary->n_causes = pass->losses.count;
	for (size_t i = 0; i < MIN(pass->losses.count, PREFILTER_CAUSES_MAX); i++)
		summary->losses[i] = pass->losses.at[i];
	if (pass->options->quiet)
		return;
	report_losses(pass);
	if (n_drops || summary->n_policies) {
		diag_warn(diag, NULL,
			  "the prefilter keeps %u of %u rules; it drops by %u of them%s",
			  summary->n_kept, summary->n_rules, n_drops,
			  summary->n_policies ? " and by a chain's policy" : "");
		state_assumptions(pass, options, hooks);
		return;
	}
	diag_warn(diag, NULL, "the prefilter drops nothing, since no packet is sure to be dropped");
	if (!pass->options->conntrack && pass->losses.count)
		diag_warn(
			diag, NULL, "--conntrack may drop more: it asks the kernel for the state%s",
			pass->options->syn_is_new ?
				"" :
				"\n  --prefilter=syn may drop more: it takes a TCP SYN to be NEW");
}
