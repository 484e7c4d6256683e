#include "compiler/scope/support.h"

#include <linux/if_packet.h>

#include "compiler/base/text.h"
#include "compiler/key/operands.h"
#include "compiler/model/conntrack.h"
#include "maps/statement.h"

/* These limits keep the message within one diagnostic. */
#define CAUSES_SHOWN 10
#define LINES_SHOWN 12

#define SUGGEST_PREFILTER \
	"\nnote: --prefilter or --prefilter=syn drops only what these rules are sure to drop, and leaves the rest to the firewall"
#define SUGGEST_REJECT_AS_DROP \
	"\nnote: --reject-as-drop loads these rules, and --prefilter leaves the rejects to the firewall"

struct cause {
	struct unsupported first;
	struct place latest;
	size_t n_lines;
	struct place lines[LINES_SHOWN];
};

struct causes {
	struct cause at[CAUSES_SHOWN];
	size_t count, n_unshown;
	bool beyond_reject; /* some cause is not "reject" */
};

static void note_unsupported(struct causes *causes, const struct unsupported *unsupported)
{
	struct cause *cause = causes->at;

	causes->beyond_reject |= unsupported->kind != UNSUPPORTED_REJECT;
	while (cause < causes->at + causes->count &&
	       strcmp(cause->first.cause, unsupported->cause) != 0)
		cause++;
	if (cause == causes->at + CAUSES_SHOWN) {
		causes->n_unshown++;
		return;
	}
	if (cause == causes->at + causes->count)
		causes->at[causes->count++].first = *unsupported;
	if (cause->latest.file == unsupported->place.file &&
	    cause->latest.line == unsupported->place.line)
		return;
	cause->latest = unsupported->place;
	if (cause->n_lines < LINES_SHOWN)
		cause->lines[cause->n_lines] = unsupported->place;
	cause->n_lines++;
}

static void note_rule(struct causes *causes, const struct policy *policy, const struct rule *rule,
		      const struct compile_options *options)
{
	const struct unsupported untracked = {
		.kind = UNSUPPORTED_MATCH,
		.place = rule->place,
		.cause = "'ct state' needs connection tracking, and XDP runs before it",
		.cure = "compile or load with --conntrack, which asks the kernel for the state, or match replies by header, as with 'tcp flags ack,rst' or 'udp sport 53'",
	};

	for_each_term(term, policy, rule) {
		if (term->kind == TERM_UNSUPPORTED)
			note_unsupported(causes, &policy->unsupported_terms.at[term->unsupported]);
		else if (!options->conntrack && term_reads_conntrack(policy, term))
			note_unsupported(causes, &untracked);
	}
}

static void describe_cause(struct text *text, const struct cause *cause)
{
	text_printf(text, "%s" HELP "%s", cause->first.cause, cause->first.cure);
	for (size_t i = 1; i < MIN(cause->n_lines, LINES_SHOWN); i++) {
		const struct place *place = &cause->lines[i];

		text_add(text, i == 1 ? "\n  also: " : ", ");
		if (strcmp(place->file, cause->lines[0].file) != 0)
			text_printf(text, "%s:%u", place->file, place->line);
		else
			text_printf(text, "line %u", place->line);
	}
	if (cause->n_lines > LINES_SHOWN)
		text_printf(text, " and %zu more", cause->n_lines - LINES_SHOWN);
}

static int refuse_unsupported(const struct reach *reach, const struct compile_options *options,
			      struct diag *diag)
{
	const struct policy *policy = reach->policy;
	AUTO_TEXT struct text text = { 0 };
	struct causes causes = { 0 };

	if (!policy->unsupported_terms.count && (options->conntrack || !reach->reads_conntrack))
		return 0;
	for (size_t i = 0; i < policy->chains.count; i++)
		vec_for_each(rule, &policy->chains.at[i].rules)
			if (reach->facts[i].reached)
				note_rule(&causes, policy, rule, options);
	if (!causes.count)
		return 0;
	for (size_t i = 0; i < causes.count; i++) {
		const struct place *place = &causes.at[i].first.place;

		if (i && place->column)
			text_printf(&text, "\n%s:%u:%u: error: ", place->file, place->line,
				    place->column);
		else if (i)
			text_printf(&text, "\n%s:%u: error: ", place->file, place->line);
		describe_cause(&text, &causes.at[i]);
	}
	if (causes.n_unshown)
		text_printf(&text, "\n%zu more cannot be translated, for other causes",
			    causes.n_unshown);
	text_add(&text, causes.beyond_reject ? SUGGEST_PREFILTER : SUGGEST_REJECT_AS_DROP);
	if (text.failed)
		return diag_no_memory(diag);
	return diag_fail_at(diag, causes.at[0].first.place, "%s", text.at);
}

static int check_operands(const struct policy *policy, const struct rule *rule,
			  const struct term *term, struct diag *diag)
{
	const unsigned int count = term_count_operands(policy, term);
	const bool is_live = term_traits(term) & TRAIT_SET && set_is_live(term_set(policy, term));
	unsigned int n_words = 0;

	for (unsigned int i = 0; i < count; i++) {
		const struct operand *operand = term_operand(policy, term, i);

		n_words += howmany(operand_width_bits(operand), 32);
		if (operand_is_interface(operand) && (is_live || operand_is_masked(operand)))
			return diag_fail_at(
				diag, rule->place,
				"an interface cannot be masked, or be in the key of a set that changes" HELP
				"match its name first, as in: iifname \"eth*\"");
	}
	if (n_words > CONCATENATION_WORDS_MAX)
		return diag_fail_at(diag, rule->place,
				    "the concatenation is longer than %d bytes" HELP
				    "match some of its fields apart",
				    4 * CONCATENATION_WORDS_MAX);
	if (is_live && term->kind == TERM_VMAP)
		return diag_fail_at(diag, rule->place,
				    "a verdict map cannot be dynamic or have timeouts" HELP
				    "use a set for each verdict");
	return 0;
}

/* Linux decides whether a frame is for this host after XDP, but before nftables. */
static int check_new_destination(const struct policy *policy, const struct rule *rule,
				 const struct term *term, struct diag *diag)
{
	if (term->kind != TERM_SET_ETHER ||
	    term_operand(policy, term, 0)->field != FIELD_ETHER_DADDR)
		return 0;
	for (; term != rule_terms_end(policy, rule); term++) {
		if (term->kind == TERM_FWD)
			return 0;
		if (term_may_stop(term))
			break;
	}
	return diag_fail_at(
		diag, rule->place,
		"after 'ether daddr set' the network stack would take the frame for another host's" HELP
		"in a table of family netdev, end the rule with 'fwd to DEVICE', and put its matches and limits first");
}

static void warn_of_other_hosts(const struct policy *policy, const struct rule *rule,
				const struct term *term, struct diag *diag)
{
	struct values values;

	if (term->kind != TERM_MATCH || !term->ranges.count ||
	    term_operand(policy, term, 0)->field != FIELD_META_PKTTYPE)
		return;
	values = (struct values){ policy->ranges.at + term->ranges.first, term->ranges.count };
	if (values_hold(values, PACKET_HOST) != values_hold(values, PACKET_OTHERHOST))
		diag_warn(diag, &rule->place,
			  "every unicast frame has pkttype host here, and none has other" HELP
			  "on a promiscuous interface, match ether daddr to tell them apart");
}

bool rule_needs_invalid(const struct policy *policy, const struct rule *rule)
{
	for_each_term(term, policy, rule)
		if (term->kind == TERM_MATCH &&
		    term_operand(policy, term, 0)->field == FIELD_CT_STATE &&
		    term_ct_states(policy, term) == CT_INVALID)
			return true;
	return false;
}

static void warn_of_invalid(const struct reach *reach, struct diag *diag)
{
	const struct policy *policy = reach->policy;

	vec_for_each(rule, &reach->rules) {
		if (reach->has_notrack || !rule_needs_invalid(policy, *rule))
			continue;
		diag_warn(
			diag, &(*rule)->place,
			"'ct state invalid' never matches here: " INVALID_CAUSE HELP INVALID_CURE);
		return;
	}
}

/* Warns once for each log option that has no effect. */
static void warn_of_log_options(const struct reach *reach, struct diag *diag)
{
	const struct rule *flags = NULL, *threshold = NULL, *snaplen = NULL;

	vec_for_each(rule, &reach->rules) {
		for_each_term(term, reach->policy, *rule) {
			struct log_options options;

			if (term->kind != TERM_LOG)
				continue;
			options = term_log_options(reach->policy, term);
			flags = flags || !options.flags ? flags : *rule;
			threshold = threshold || options.queue_threshold < 2 ? threshold : *rule;
			snaplen = snaplen || options.snaplen <= LOG_FRAME_BYTES ? snaplen : *rule;
		}
	}
	if (flags)
		diag_warn(diag, &flags->place,
			  "the 'flags' of a log add nothing to its lines" HELP
			  "'xdpcls log --pcap' shows the headers whole");
	if (threshold)
		diag_warn(diag, &threshold->place,
			  "'queue-threshold' holds no sample back" HELP
			  "leave it out; 'xdpcls log' gets each one at once");
	if (snaplen)
		diag_warn(diag, &snaplen->place,
			  "'snaplen' asks for more than the %u bytes that a sample keeps" HELP
			  "lower it, or leave it out",
			  LOG_FRAME_BYTES);
}

int support_check(const struct reach *reach, const struct compile_options *options,
		  struct diag *diag)
{
	TRY(refuse_unsupported(reach, options, diag));
	vec_for_each(rule, &reach->rules) {
		for_each_term(term, reach->policy, *rule) {
			TRY(check_operands(reach->policy, *rule, term, diag));
			TRY(check_new_destination(reach->policy, *rule, term, diag));
			warn_of_other_hosts(reach->policy, *rule, term, diag);
		}
	}
	if (reach->reads_conntrack)
		warn_of_invalid(reach, diag);
	warn_of_log_options(reach, diag);
	return 0;
}
