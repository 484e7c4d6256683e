/* Reports what the filter kept, and why it passes packets that the firewall may drop. */
#include "compiler/prefilter/pass.h"

#define LOSSES_SHOWN 20

int loss_note(struct pass *pass, const char *cause, struct place place)
{
	const u128 of_cause = digest_add(0, cause, strlen(cause));
	const uintptr_t where[] = { (uintptr_t)place.file, place.line };
	uint32_t *known;

	/* Fragments meet the same rules, and the listed assumptions explain their extra losses. */
	if (pass->view == VIEW_FRAGMENT)
		return 0;
	known = digest_map_at(&pass->scratch, &pass->known_losses,
			      digest_add(of_cause, where, sizeof(where)));
	if (!known)
		return -ENOMEM;
	if ((*known)++)
		return 0;
	known = digest_map_at(&pass->scratch, &pass->known_losses, of_cause);
	if (!known)
		return -ENOMEM;
	if (!*known) {
		TRY(vec_push(&pass->scratch, &pass->losses, (struct loss){ cause, place }));
		*known = pass->losses.count;
	}
	pass->losses.at[*known - 1].n_rules++;
	return 0;
}

static int report_kept(struct pass *pass, uint32_t n_rules_before)
{
	const struct policy *policy = pass->policy;
	enum {
		SEEN = 1,
		SEEN_DROPPING
	};
	uint8_t *seen = arena_new(&pass->scratch, uint8_t, policy->n_rules + 1);
	uint32_t n_kept = 0, n_drops = 0;
	bool by_policy = false;

	if (!seen)
		return -ENOMEM;
	vec_for_each(chain, &policy->chains) {
		by_policy |= chain->policy == VERDICT_DROP;
		vec_for_each(rule, &chain->rules) {
			const struct term *last =
				&policy->terms.at[rule->terms.first + rule->terms.count - 1];
			bool drops = last->kind == TERM_VERDICT && last->verdict == VERDICT_DROP;

			seen[rule->number] = MAX(seen[rule->number], drops ? SEEN_DROPPING : SEEN);
		}
	}
	for (uint32_t number = 1; number <= n_rules_before; number++) {
		n_kept += seen[number] != 0;
		n_drops += seen[number] == SEEN_DROPPING;
	}
	if (n_drops || by_policy)
		diag_warn(pass->builder.diag, NULL,
			  "the prefilter keeps %u of %u rules; it drops by %u of them%s", n_kept,
			  n_rules_before, n_drops, by_policy ? " and by a chain's policy" : "");
	else
		diag_warn(pass->builder.diag, NULL,
			  "the prefilter drops nothing, since no packet is sure to be dropped");
	return n_drops || by_policy;
}

int report_losses(struct pass *pass, uint32_t n_rules_before)
{
	for (size_t i = 0; i < MIN(pass->losses.count, LOSSES_SHOWN); i++) {
		const struct loss *loss = &pass->losses.at[i];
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
	return report_kept(pass, n_rules_before);
}
