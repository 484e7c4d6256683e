/* Proves an expectation, by a search for a packet that breaks it. */
#include "compiler/analysis/analysis.h"
#include "compiler/packet/packet.h"

static bool names_interface(const struct policy *policy, const struct term *term)
{
	for (unsigned int i = 0; !term->negated && i < term_count_operands(policy, term); i++) {
		const enum field_id field = term_operand(policy, term, i)->field;

		if (field == FIELD_META_IIFNAME || field == FIELD_META_IIF)
			return true;
	}
	return false;
}

/* Adds to @named the packets of the alternatives that name their interfaces. */
static bdd packets_of(struct term_reader *reader, struct alternatives alternatives, bdd *named)
{
	struct bdds *bdds = &reader->space->bdds;
	bdd any = alternatives.count ? BDD_NONE : BDD_ALL;

	for (uint32_t i = 0; i < alternatives.count; i++) {
		const struct chain *chain = &reader->policy->chains.at[alternatives.first + i];
		bool names = false;
		bdd all = BDD_ALL;

		for_each_term(term, reader->policy, &chain->rules.at[0]) {
			all = bdd_and(bdds, all, term_packets(reader, term));
			names |= names_interface(reader->policy, term);
		}
		if (names)
			*named = bdd_or(bdds, *named, all);
		any = bdd_or(bdds, any, all);
	}
	return any;
}

int proofs_prepare(struct analysis *analysis, const struct analysis_options *options)
{
	struct space *space = &analysis->search.space;
	struct term_reader reader = { space, analysis->flows[0].policy, options->open_sets };

	vec_for_each(expected, &options->expectations->list) {
		bdd named = BDD_NONE;
		const bdd from = packets_of(&reader, expected->from, &named);
		const bdd to = packets_of(&reader, expected->to, &named);
		const bdd packets = (expected->but ? bdd_minus : bdd_and)(&space->bdds, to, from);

		named = bdd_and(&space->bdds, named, packets);
		if (!options->iif &&
		    bdd_minus(&space->bdds, named, analysis->interfaces) != BDD_NONE)
			return diag_fail_at(
				analysis->diag, expected->place,
				"this line names an interface that no chain of the policy filters" HELP
				"leave it out, or add it to a chain's devices");
		TRY(vec_push(&space->arena, &analysis->expected, (struct claim){ packets, named }));
	}
	return 0;
}

struct one_packet {
	struct packet_spec spec;
	struct packet_frame frame;
};

static int read_one_packet(struct search *search, const char *text, bdd *packets, struct diag *diag)
{
	AUTO_FREE struct one_packet *one = calloc(1, sizeof(*one));
	struct packet_view view;
	const u128 *interface;
	uint32_t word;

	if (!one)
		return diag_no_memory(diag);
	TRY(packet_parse(&one->spec, text, diag));
	TRY(packet_build(&one->spec, &one->frame, diag));
	view = packet_view(one->frame.bytes, one->frame.length);
	TRY(packet_conntrack(&one->spec, &view, &word, diag));
	*packets = view.ethertype < 0 ? BDD_NONE : search_frame(search, view, word);
	interface = packet_get(&one->spec, FIELD_META_IIFNAME) ?:
			    packet_get(&one->spec, FIELD_META_IIF);
	if (interface && space_reads_interface(&search->space))
		*packets = bdd_and(&search->space.bdds, *packets,
				   space_equal(&search->space, FIELD_META_IIFNAME, *interface));
	return 0;
}

/* Nearly every firewall accepts all of loopback, which a line asks about only by name. */
static bdd from_outside(struct search *search, bdd packets, bdd named)
{
	struct space *space = &search->space;
	bdd outside;

	if (!space_reads_interface(space))
		return packets;
	outside = bdd_minus(&space->bdds, packets,
			    space_equal(space, FIELD_META_IIFNAME, ifname_value("lo", 2)));
	outside = bdd_or(&space->bdds, outside, named);
	return search_has_any(search, outside) ? outside : packets;
}

static int find_breach(struct analysis *analysis, const struct expectation *expected, bdd packets,
		       struct arena *arena, struct breach *breach)
{
	struct search *search = &analysis->search;
	const struct view *view = &analysis->views[0];
	AUTO_DECIDERS struct deciders deciders;
	uint32_t step;

	deciders_start(&deciders, search, view, packets,
		       expected->verdict == VERDICT_DROP ? STEPS_NOT_DROPPING : STEPS_NOT_ACCEPTING,
		       0);
	while (deciders_next(&deciders, &step)) {
		const struct question question =
			question_with((struct question){ packets }, view, step, false);
		const int found = search_answer(search, &question);

		TRY(found);
		if (!found)
			continue;
		breach->packet = expected->packet;
		if (!expected->packet)
			TRY(search_example(search, &question, arena, &breach->packet));
		breach->outcome = outcome_of_found(search, view, step);
		breach->exists = true;
		break;
	}
	return search->space.bdds.error;
}

int analysis_prove(struct analysis *analysis, const struct expectations *expectations, size_t index,
		   struct arena *arena, struct breach *breach)
{
	const struct expectation *expected = &expectations->list.at[index];
	struct search *search = &analysis->search;
	bdd packets = analysis->expected.at[index].packets;

	search->progress.task = "proving";
	search->progress.total = expectations->list.count;
	search_advance(search, index);
	if (expected->packet) {
		struct diag inner = { 0 };
		const int status = read_one_packet(search, expected->packet, &packets, &inner);

		if (status)
			return expectation_fail_as(&inner, status, expected->place, analysis->diag);
	}
	packets = from_outside(search, packets, analysis->expected.at[index].named);
	if (!search_has_any(search, packets) && !search->space.bdds.error)
		return diag_fail_at(
			analysis->diag, expected->place,
			"no well-formed packet on the policy's interfaces fits this line, so it proves nothing" HELP
			"look for an empty set, or for matches that exclude each other");
	return analysis_explain(analysis, find_breach(analysis, expected, packets, arena, breach),
				&expected->place);
}
