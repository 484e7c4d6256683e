/* The first pass: runs the data path's own code, and records each iteration of its loop. */
#include "loader/explain/explainer.h"
#include "loader/stats/stats.h"

static const char *const causes[REASONS] = {
	[REASON_UNCOVERED_INTERFACE] = "no chain applies to the interface",
	[REASON_TOO_MANY_TAGS] = "the frame is malformed: it has more than two VLAN tags",
	[REASON_SHORT_TAG] = "the frame is malformed: it ends inside a VLAN tag",
	[REASON_SHORT_IP] = "the frame is malformed: it ends inside the IP header",
	[REASON_BAD_IP] =
		"the frame is malformed: its IP header has the wrong version, or an impossible length",
	[REASON_SHORT_TRANSPORT] =
		"the frame is malformed: the frame or its IP length ends inside the transport header",
	[REASON_BAD_EXTENSIONS] =
		"the frame is malformed: it has more than 12 extension headers, or ends inside one",
};

static const char *const op_names[] = {
	[OP_MATCH] = "match",	      [OP_LOOKUP] = "lookup",	    [OP_COUNT] = "count",
	[OP_GOTO] = "goto",	      [OP_CALL] = "call",	    [OP_RETURN] = "return",
	[OP_ENTER] = "enter",	      [OP_HOLD] = "hold",	    [OP_HELD] = "held",
	[OP_LOAD] = "load",	      [OP_EXISTS] = "exists",	    [OP_MASK] = "mask",
	[OP_PKTTYPE] = "pkttype",     [OP_FIND] = "find",	    [OP_ADD] = "add",
	[OP_UPDATE] = "update",	      [OP_DELETE] = "delete",	    [OP_LOG] = "log",
	[OP_SET_DSCP] = "set-dscp",   [OP_SET_ETHER] = "set-ether", [OP_FORWARD] = "forward",
	[OP_SKIP] = "skip",	      [OP_SYNPROXY] = "synproxy",   [OP_NOTRACK] = "notrack",
	[OP_CONNTRACK] = "conntrack", [OP_RANDOM] = "random",
};

static const char *const walker_names[NODE_KINDS] = {
	[NODE_NONE] = "resume",	  [NODE_RESULT] = "leaf",	[NODE_FORK] = "fork",
	[NODE_SCAN] = "scan",	  [NODE_AUTO] = "forest",	[NODE_WINDOW] = "window",
	[NODE_HASH] = "hash",	  [NODE_LPM] = "lpm",		[NODE_TRIE] = "trie",
	[NODE_TCAM] = "tcam",	  [NODE_MULTIWAY] = "multiway", [NODE_CUTS] = "cuts",
	[NODE_FIELDS] = "fields", [NODE_CACHE] = "cache",
};

static void action_print(struct text *out, const struct image *image, action_word action)
{
	const struct image_counter *counter;

	if (action & ACTION_RUNS_OPS) {
		text_printf(out, "ops at %#x", action_ops(action) - TABLES_START);
		return;
	}
	if (action_counter(action) >= image->counters.count)
		return;
	counter = &image->counters.at[action_counter(action)];
	if (counter->owner == OWNER_RULE)
		text_printf(out, "rule %u", counter->subject);
	else if (counter->owner == OWNER_NOBODY)
		text_add(out, "no rule");
	else
		text_printf(out, "%s %s", counter->owner == OWNER_POLICY ? "policy of" : "counter",
			    image->strings.at + counter->subject);
}

static void result_print(struct text *out, const struct image *image, const struct host_step *turn)
{
	const struct machine *machine = turn->machine;
	const unsigned int code = machine ? machine->op.code : OP_MATCH;

	text_add(out, "");
	if (turn->action) {
		text_add(out, machine && machine->phase == PHASE_WALK ? "so far " : "");
		action_print(out, image, turn->action);
	} else if (!machine || machine->phase == PHASE_WALK) {
		return;
	} else if (turn->meets_dynset) {
		text_add(out, machine->statement.holds ? "true" : "false");
	} else if (code == OP_EXISTS && machine->op.origin == FROM_PADDING) {
		text_add(out, "any padding is cut off");
	} else if (code == OP_EXISTS && machine->op.origin == FROM_LEASE) {
		text_add(out, machine->walk.key.word[machine->op.word % KEY_WORDS] ?
				      "the lease holds" :
				      "the lease has ended");
	} else if (code == OP_LOOKUP || code == OP_CONNTRACK || code == OP_RANDOM ||
		   (code >= OP_LOAD && code <= OP_PKTTYPE)) {
		text_printf(out, "word %u is %#x", machine->op.word,
			    machine->walk.key.word[machine->op.word % KEY_WORDS]);
	} else if (machine->phase == PHASE_DONE) {
		action_print(out, image, machine->action);
	} else if (code == OP_COUNT || code == OP_HOLD) {
		action_print(out, image, machine->op.action);
	}
}

static int step_record(struct xdpcls_explainer *explainer, const struct host_step *turn)
{
	struct inquiry *inquiry = &explainer->inquiry;
	struct xdpcls_step *step = arena_new(&inquiry->arena, struct xdpcls_step, 1);
	uint32_t *offsets = arena_new(&inquiry->arena, uint32_t, turn->n_offsets + 1);
	const unsigned int code = turn->machine ? turn->machine->op.code : OP_MATCH;
	const enum node_kind kind = turn->machine ? node_kind_of(turn->node) : NODE_AUTO;
	AUTO_TEXT struct text result = { 0 };

	result_print(&result, explainer->image, turn);
	if (!step || !offsets || result.failed)
		return -ENOMEM;
	*step = (struct xdpcls_step){
		.op = code < ARRAY_SIZE(op_names) && op_names[code] ? op_names[code] : "unnamed",
		.result = arena_strndup(&inquiry->arena, result.at, result.length),
		.reads = turn->reads,
		.offsets = memcpy(offsets, turn->offsets, turn->n_offsets * sizeof(*offsets)),
		.n_offsets = turn->n_offsets,
	};
	if (code == OP_MATCH || code == OP_LOOKUP)
		step->walker = walker_names[kind] ?: "unnamed";
	/* NOLINTNEXTLINE(bugprone-sizeof-expression): the items are pointers */
	return step->result ? vec_push(&inquiry->arena, &inquiry->steps, step) : -ENOMEM;
}

static void turn_record(void *context, const struct host_step *turn)
{
	struct xdpcls_explainer *explainer = context;
	struct inquiry *inquiry = &explainer->inquiry;

	if (turn->meets_dynset &&
	    vec_push(&inquiry->arena, &inquiry->encounters,
		     (struct encounter){ turn->dynset, turn->key, turn->only_looks,
					 turn->machine->statement.holds, turn->present }))
		inquiry->lacks_memory = true;
	if (inquiry->records_steps && (turn->machine || turn->reads) &&
	    step_record(explainer, turn))
		inquiry->lacks_memory = true;
}

int inquiry_trace(struct xdpcls_explainer *explainer, uint16_t iif_entry)
{
	struct inquiry *inquiry = &explainer->inquiry;
	const struct cpu_totals *totals = host_machine_totals(explainer->machine);
	struct counter before[REASONS];
	struct outcome outcome;

	memcpy(before, totals->reason, sizeof(before));
	memcpy(explainer->scratch, inquiry->frame.bytes, inquiry->frame.length);
	outcome = host_machine_trace(explainer->machine, explainer->scratch, inquiry->frame.length,
				     iif_entry, turn_record, explainer);
	inquiry->shown.decision = (struct xdpcls_decision){
		image_rule_of_counter(explainer->image, outcome.counter),
		(enum xdpcls_verdict)outcome.verdict,
	};
	for (enum reason reason = 0; reason < REASONS; reason++) {
		/* A rule decides what its synproxy counts. */
		if (totals->reason[reason].packets == before[reason].packets ||
		    (reason >= REASON_SYN_ANSWERED && reason <= REASON_NO_PROXY))
			continue;
		inquiry->shown.reason = reason_name(reason);
		inquiry->shown.cause = causes[reason] ?: "the tables are damaged";
	}
	return inquiry->lacks_memory ? -ENOMEM : 0;
}
