/* Generates calls to the statements in bpf/actions/statements.h, which both programs share. */
#include "loader/codegen/generator.h"

#define CALL_AT(member) STATE_AT(machine.statement.call.member)

static void point_at_params(struct generator *gen, enum reg to)
{
	emit_arg(gen, to, ARG_A);
	alu(gen->as, BPF_AND, to, (int32_t)(gen->data_mask & ~(PLAN_ALIGN - 1)));
	alu_reg(gen->as, BPF_ADD, to, DATA);
}

static void expect_fine(struct generator *gen)
{
	alu_reg(gen->as, BPF_MOV | LOW32, R1, R0);
	jump_if(gen->as, BPF_JNE, R1, FINE, gen->fault);
}

static void fill_key(struct generator *gen, unsigned int n_words)
{
	for (unsigned int word = 0; word < ELEMENT_KEY_WORDS; word++) {
		const int offset = CALL_AT(key) + word * (int)sizeof(uint32_t);

		if (word < n_words) {
			load(gen->as, BPF_W, R0, STATE, word_at(KEY_SCRATCH + word));
			store_reg(gen->as, BPF_W, STATE, offset, R0);
		} else {
			store(gen->as, word % 2 ? BPF_W : BPF_DW, STATE, offset, 0);
			word |= 1;
		}
	}
}

/* Makes a limit's identity the key, which finds its bucket with no credit. */
static void fill_limit_key(struct generator *gen)
{
	fill_key(gen, 0);
	point_at_params(gen, R1);
	for (int at = 0; at < (int)sizeof((struct statement_params){ 0 }.identity); at += 4) {
		load(gen->as, BPF_W, R0, R1, (int)offsetof(struct statement_params, identity) + at);
		store_reg(gen->as, BPF_W, STATE, CALL_AT(key) + at, R0);
	}
}

/* Runs a limit, a quota or a statement on a set, and jumps if it is false. */
static void ask_dynset(struct generator *gen, label is_false)
{
	const struct routine_shape *shape = &routine_of(gen)->shape;
	struct assembler *as = gen->as;
	const label failed = label_new(as);
	const bool has_key = shape->n_words || shape->code == OP_ADD || is_shadow_body(gen);

	if (shape->n_words)
		fill_key(gen, shape->n_words);
	else if (has_key)
		fill_limit_key(gen);
	if (has_key)
		store(as, BPF_W, STATE, CALL_AT(code), shape->code);
	load(as, BPF_W, R0, STATE, word_at(KEY_LENGTH));
	store_reg(as, BPF_W, STATE, CALL_AT(bytes), R0);
	load_address(as, R1, gen->root_map, 0);
	point_at_params(gen, R2);
	sum(as, R3, STATE, STATE_AT(machine.statement.call));
	call_runtime(as, has_key ? RUN_DYNSET : RUN_LIMIT);
	jump_if(as, BPF_JSLT | LOW32, R0, 0, failed);
	jump_if(as, BPF_JEQ | LOW32, R0, 0, is_false);

	aside_begin(as, failed);
	alu(as, BPF_MOV, R1, 0);
	alu_reg(as, BPF_SUB | LOW32, R1, R0);
	jump(as, gen->fault);
	aside_end(as);
}

/* Parses the frame again, and calls a function that takes a whole machine and the statement. */
static void call_with_machine(struct generator *gen, enum link_function function)
{
	struct assembler *as = gen->as;

	/* key_fill() would take a trimmed packet's length for the frame's. */
	load(as, BPF_W, R0, STATE, word_at(KEY_LENGTH));
	store_reg(as, BPF_DW, FP, STACK_SPARE, R0);
	emit_key_fill(gen);
	load(as, BPF_DW, R0, FP, STACK_SPARE);
	store_reg(as, BPF_W, STATE, word_at(KEY_LENGTH), R0);
	alu_reg(as, BPF_MOV, R1, CTX);
	load_address(as, R2, gen->root_map, 0);
	sum(as, R3, STATE, STATE_AT(machine));
	point_at_params(gen, R4);
	call_runtime(as, function);
}

/* Samples are rare, so taking one parses the frame again for the fields that the log shows. */
static void log_packet(struct generator *gen)
{
	const int skipped_at = offsetof(struct cpu_totals, events[EVENT_LOG_SKIPPED]);
	struct assembler *as = gen->as;
	const label skipped = label_new(as), done = label_new(as);

	ask_dynset(gen, skipped);
	call_with_machine(gen, RUN_SAMPLE);
	jump(as, done);
	label_here(as, skipped);
	load(as, BPF_DW, R0, FP, STACK_TOTALS);
	load(as, BPF_DW, R1, R0, skipped_at);
	alu(as, BPF_ADD, R1, 1);
	store_reg(as, BPF_DW, R0, skipped_at, R1);
	label_here(as, done);
}

/* A shadow's rewrites are undone. The call keeps RECORD and DATA. */
static void rewrite_prepare(struct generator *gen)
{
	if (is_shadow_body(gen))
		call_on_machine(gen, RUN_PREPARE);
}

static void set_dscp(struct generator *gen)
{
	struct assembler *as = gen->as;

	rewrite_prepare(gen);
	point_at_params(gen, R4);
	load(as, BPF_W, R4, R4, offsetof(struct statement_params, dscp));
	store_reg(as, BPF_W, STATE, word_at(KEY_DSCP), R4);
	alu_reg(as, BPF_MOV, R1, CTX);
	load(as, BPF_W, R2, STATE, PACKET_AT(network_offset));
	load(as, BPF_W, R3, STATE, PACKET_AT(family));
	call_runtime(as, RUN_SET_DSCP);
	expect_fine(gen);
}

static void set_ether(struct generator *gen)
{
	rewrite_prepare(gen);
	alu_reg(gen->as, BPF_MOV, R1, CTX);
	point_at_params(gen, R2);
	call_runtime(gen->as, RUN_SET_ETHER);
	expect_fine(gen);
}

static void forward(struct generator *gen)
{
	struct assembler *as = gen->as;

	point_at_params(gen, R0);
	load(as, BPF_W, R0, R0, offsetof(struct statement_params, forward));
	alu(as, BPF_AND, R0, FORWARDS_MAX - 1);
	alu(as, BPF_LSH, R0, 2);
	load_address(as, R1, gen->root_map, offsetof(struct root, statements.forward_ifindex));
	alu_reg(as, BPF_ADD, R1, R0);
	load(as, BPF_W, R1, R1, 0);
	alu(as, BPF_MOV, R2, 0);
	call_helper(as, BPF_FUNC_redirect);
}

/* Concludes with the action of NEXT, but with the verdict that the segment gets. */
static void synproxy(struct generator *gen)
{
	struct assembler *as = gen->as;

	/* A sample of an answered SYN names this rule. */
	emit_arg(gen, R1, ARG_NEXT);
	store_reg(as, BPF_W, STATE, STATE_AT(machine.op.action), R1);
	call_with_machine(gen, RUN_SYNPROXY);
	alu(as, BPF_AND, R0, ACTION_VERDICT_MASK);
	emit_arg(gen, R1, ARG_NEXT);
	alu(as, BPF_AND, R1, ~(int32_t)ACTION_VERDICT_MASK);
	alu_reg(as, BPF_OR, R0, R1);
	store_reg(as, BPF_W, STATE, STATE_AT(cursor), R0);
	jump(as, gen->conclude);
}

void emit_statement(struct generator *gen)
{
	const label is_false = label_new(gen->as);

	switch ((enum statement_op_code)routine_of(gen)->shape.code) {
	case OP_FIND:
	case OP_ADD:
	case OP_UPDATE:
	case OP_DELETE:
		ask_dynset(gen, is_false);
		break;
	case OP_LOG:
		if (!is_shadow_body(gen))
			log_packet(gen);
		break;
	case OP_SET_DSCP:
		set_dscp(gen);
		break;
	case OP_SET_ETHER:
		set_ether(gen);
		break;
	case OP_SYNPROXY:
		synproxy(gen);
		return;
	case OP_NOTRACK:
		store(gen->as, BPF_W, STATE, PACKET_AT(conntrack), CONNTRACK_UNTRACKED);
		break;
	case OP_FORWARD:
		if (!is_shadow_body(gen))
			forward(gen);
		break;
	}
	emit_go_by_arg(gen, ARG_NEXT);
	label_here(gen->as, is_false);
	emit_go_by_arg(gen, ARG_OTHER);
}
