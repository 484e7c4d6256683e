#include "compiler/analysis/analysis.h"

#include "compiler/scope/trims.h"

static const enum field_id map_fields[] = { FIELD_IP_SADDR, FIELD_IP_DADDR, FIELD_IP6_SADDR,
					    FIELD_IP6_DADDR };

int analysis_explain(struct analysis *analysis, int error, const struct place *place)
{
	struct diag *diag = analysis->diag;

	if (error == -ENOMEM)
		return diag_no_memory(diag);
	if (error == -E2BIG)
		diag_record(diag, BLAME_INPUT, place,
			    "the analysis needs more than %zu bytes for its sets of packets" HELP
			    "raise --max-memory",
			    analysis->max_bytes);
	else if (error == -ERANGE)
		diag_record(
			diag, BLAME_INPUT, place,
			"the rules read more than %d different bytes of options, chunks and far payload, which is the limit of the analysis" HELP
			"try the chains one at a time, with --chain",
			SPARE_BYTES_MAX);
	else if (error == -ETIME)
		diag_record(diag, BLAME_INPUT, place,
			    "the analysis of one rule takes more than %lld steps" HELP
			    "try the chains one at a time, with --chain",
			    (long long)RULE_WORK_MAX);
	else if (error == -ELOOP)
		diag_record(diag, BLAME_INPUT, place,
			    "with every jump written out, the policy has more than %u steps" HELP
			    "try the chains one at a time, with --chain",
			    FLOW_STEPS_MAX);
	else
		return error;
	return -E2BIG;
}

static int add_device(struct analysis *analysis, const char *name)
{
	struct space *space = &analysis->search.space;

	vec_for_each(known, &analysis->devices)
		if (!strcmp(*known, name))
			return 0;
	analysis->interfaces =
		bdd_or(&space->bdds, analysis->interfaces,
		       space_equal(space, FIELD_META_IIFNAME, ifname_value(name, strlen(name))));
	return vec_push(&space->arena, &analysis->devices, name);
}

/* If all of a policy's chains name devices, only those devices are analysed by default. */
static int choose_interfaces(struct analysis *analysis, const char *iif)
{
	if (iif && space_reads_interface(&analysis->search.space))
		return add_device(analysis, iif);
	for (const struct flow *flow = analysis->flows; flow < analysis->flows + 2; flow++) {
		if (flow->interfaces == BDD_ALL)
			continue;
		vec_for_each(base, &flow->scope.bases)
			vec_for_each(device, &base->chain->devices)
				TRY(add_device(analysis, *device));
	}
	analysis->interfaces = analysis->interfaces ?: BDD_ALL;
	return 0;
}

static bool may_read_padding(const struct policy *policy)
{
	vec_for_each(operand, &policy->operands)
		if (operand->field == FIELD_META_LENGTH || field_is_raw(operand->field))
			return true;
	return false;
}

/* The analysis gives a packet one length at every hook, so it cannot model padding. */
static void warn_of_padding(const struct analysis *analysis, int n_sides)
{
	bool early = false, late = false, reads = false;

	for (const struct flow *flow = analysis->flows; flow < analysis->flows + n_sides; flow++) {
		early |= some_base_sees(&flow->scope, false);
		late |= some_base_sees(&flow->scope, true);
		reads |= may_read_padding(flow->policy);
	}
	if (early && late && reads)
		diag_warn(
			analysis->diag, NULL,
			"the result holds only for frames without padding, which the ingress hook sees and later ones do not" HELP
			"review the rules on 'meta length' and raw payload for packets under 46 bytes");
}

static int prepare(struct analysis *analysis, const struct analysis_options *options)
{
	struct search *search = &analysis->search;
	struct space *space = &search->space;
	const bool is_diff = analysis->flows[1].policy;

	TRY(space_start(space, analysis->max_bytes));
	for (int side = 0; side <= is_diff; side++) {
		analysis->views[side].flow = &analysis->flows[side];
		TRY(flow_build(&analysis->flows[side], space, options->open_sets, analysis->diag));
		search->trims |= trims_at_start(&analysis->flows[side].scope);
	}
	warn_of_padding(analysis, 1 + is_diff);
	TRY(choose_interfaces(analysis, options->iif));
	if (options->expectations)
		TRY(proofs_prepare(analysis, options));
	else if (!is_diff)
		TRY(lockouts_prepare(analysis));
	for (size_t i = 0; i < ARRAY_SIZE(map_fields); i++)
		space_read_field(space, map_fields[i]);
	search->universe = bdd_and(&space->bdds, space_sound_packets(space, options->any_state),
				   analysis->interfaces);
	TRY(point_start(&search->usual, &space->arena, space));
	TRY(point_start(&search->found, &space->arena, space));
	TRY(point_start(&search->scratch, &space->arena, space));
	point_make_usual(&search->usual);
	return space->bdds.error;
}

int analysis_start(struct analysis *analysis, const struct analysis_options *options,
		   struct diag *diag)
{
	analysis->diag = diag;
	analysis->max_bytes = options->max_bytes ?: DEFAULT_MAX_MEMORY;
	analysis->search.progress = options->progress;
	if (options->iif && (!*options->iif || strlen(options->iif) >= IFNAME_BYTES))
		return diag_fail(diag, -EINVAL,
				 "--iif '%s' cannot be the name of an interface" HELP
				 "a name has 1 to %d characters",
				 options->iif, IFNAME_BYTES - 1);
	return analysis_explain(analysis, prepare(analysis, options), NULL);
}

void analysis_free(struct analysis *analysis)
{
	space_free(&analysis->search.space);
}
