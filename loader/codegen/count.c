/* Generates the code that counts a frame and returns its verdict. It maintains the same counters as
 * bpf/actions/count.h. */
#include "loader/codegen/generator.h"

#define TOTALS_AT(member) ((int)offsetof(struct cpu_totals, member))

static void look_up(struct assembler *as, label missing)
{
	sum(as, R2, FP, STACK_INDEX);
	call_helper(as, BPF_FUNC_map_lookup_elem);
	jump_if(as, BPF_JEQ, R0, 0, missing);
}

/* Leaves in R0 the element whose index is at STACK_INDEX. */
void emit_map_element(struct generator *gen, enum link_map map, label missing)
{
	load_map(gen->as, R1, map);
	look_up(gen->as, missing);
}

/* Adds a packet of R3 bytes to the counter at @offset from @base. Clobbers R2. */
static void add_packet(struct assembler *as, enum reg base, int offset)
{
	load(as, BPF_DW, R2, base, offset + (int)offsetof(struct counter, packets));
	alu(as, BPF_ADD, R2, 1);
	store_reg(as, BPF_DW, base, offset + (int)offsetof(struct counter, packets), R2);
	load(as, BPF_DW, R2, base, offset + (int)offsetof(struct counter, bytes));
	alu_reg(as, BPF_ADD, R2, R3);
	store_reg(as, BPF_DW, base, offset + (int)offsetof(struct counter, bytes), R2);
}

static void load_bytes(struct assembler *as)
{
	load(as, BPF_W, R3, STATE, word_at(KEY_LENGTH));
}

/* Stores (slot / @unit) % @count at STACK_INDEX, for the slot of the action at STACK_SPARE. */
static void index_of_action(struct assembler *as, unsigned int unit, unsigned int count)
{
	load(as, BPF_DW, R2, FP, STACK_SPARE);
	alu(as, BPF_RSH, R2, ACTION_SHIFT + __builtin_ctz(unit));
	alu(as, BPF_AND, R2, (int)count - 1);
	store_reg(as, BPF_W, FP, STACK_INDEX, R2);
}

/* Points R0 at the counter of the action in R1. */
static void find_counter(struct generator *gen, enum counting counting, label missing)
{
	struct assembler *as = gen->as;

	_Static_assert(sizeof(struct counter) == 1 << ACTION_SHIFT, "a mask finds the counter");
	if (counting == IN_FIRST_PAGE) {
		load(as, BPF_DW, R0, FP, STACK_PAGE);
	} else {
		store_reg(as, BPF_DW, FP, STACK_SPARE, R1);
		if (counting == IN_ANY_BANK) {
			index_of_action(as, COUNTERS_PER_BANK, COUNTER_BANKS_MAX);
			emit_map_element(gen, LINK_COUNTERS, missing);
			alu_reg(as, BPF_MOV, R1, R0);
		} else {
			load_map(as, R1, LINK_BANK0);
		}
		index_of_action(as, COUNTERS_PER_PAGE, PAGES_PER_BANK);
		look_up(as, missing);
		load(as, BPF_DW, R1, FP, STACK_SPARE);
	}
	alu(as, BPF_AND, R1, sizeof(struct counter_page) - sizeof(struct counter));
	alu_reg(as, BPF_ADD, R0, R1);
}

void emit_count(struct generator *gen, action_word action, label missing)
{
	const bool is_near = action && action_counter(action) < COUNTERS_PER_BANK;
	struct assembler *as = gen->as;
	int offset = 0;

	if (is_shadow_body(gen))
		return;
	if (action && gen->counting == IN_FIRST_PAGE) {
		load(as, BPF_DW, R0, FP, STACK_PAGE);
		offset = action_counter(action) * sizeof(struct counter);
	} else {
		if (action)
			alu(as, BPF_MOV, R1, (int)action);
		find_counter(gen, is_near ? IN_FIRST_BANK : gen->counting, missing);
	}
	load_bytes(as);
	add_packet(as, R0, offset);
}

void emit_count_reason(struct generator *gen)
{
	if (is_shadow_body(gen))
		return;
	alu(gen->as, BPF_AND, R1, (int)low_bits(bit_length(REASONS_MAX)));
	alu(gen->as, BPF_MUL, R1, sizeof(struct counter));
	load(gen->as, BPF_DW, R0, FP, STACK_TOTALS);
	alu_reg(gen->as, BPF_ADD, R0, R1);
	load_bytes(gen->as);
	add_packet(gen->as, R0, TOTALS_AT(reason));
}

/* Adds the previous frame's pending count to its counter. Expects the totals in R0. */
static void flush_pending_count(struct generator *gen)
{
	struct assembler *as = gen->as;
	const label flushed = label_new(as), done = label_new(as);

	load(as, BPF_DW, R8, R0, TOTALS_AT(pending_count));
	jump_if(as, BPF_JEQ, R8, 0, done);
	load_constant(as, R1, PENDING_COUNT_FLUSHING);
	alu_reg(as, BPF_OR, R1, R8);
	store_reg(as, BPF_DW, R0, TOTALS_AT(pending_count), R1);
	alu_reg(as, BPF_MOV, R1, R8);
	alu(as, BPF_RSH, R1, PENDING_COUNT_BYTES_BITS - ACTION_SHIFT);
	find_counter(gen, IN_ANY_BANK, flushed);
	alu_reg(as, BPF_MOV, R3, R8);
	alu(as, BPF_AND, R3, (1 << PENDING_COUNT_BYTES_BITS) - 1);
	add_packet(as, R0, 0);
	label_here(as, flushed);
	load(as, BPF_DW, R0, FP, STACK_TOTALS);
	store(as, BPF_DW, R0, TOTALS_AT(pending_count), 0);
	label_here(as, done);
}

/* Looks up the counter maps. Expects 0 at STACK_INDEX. */
void emit_counters_start(struct generator *gen, label missing)
{
	if (gen->counting == IN_FIRST_PAGE) {
		emit_map_element(gen, LINK_BANK0, missing);
		store_reg(gen->as, BPF_DW, FP, STACK_PAGE, R0);
	}
	emit_map_element(gen, LINK_TOTALS, missing);
	store_reg(gen->as, BPF_DW, FP, STACK_TOTALS, R0);
	if (gen->counting == IN_ANY_BANK)
		flush_pending_count(gen);
}

/* Stores a pending count for the action in R8, in the format of pending_count_of(). */
static void leave_pending_count(struct assembler *as)
{
	load(as, BPF_DW, R0, FP, STACK_TOTALS);
	load(as, BPF_W, R1, R0, TOTALS_AT(first_interface.serial));
	alu(as, BPF_ADD, R1, 1);
	store_reg(as, BPF_W, R0, TOTALS_AT(first_interface.serial), R1);
	alu(as, BPF_LSH, R1, PENDING_COUNT_SERIAL_SHIFT);
	alu_reg(as, BPF_MOV, R2, R8);
	alu(as, BPF_RSH, R2, ACTION_SHIFT);
	alu(as, BPF_LSH, R2, PENDING_COUNT_BYTES_BITS);
	alu_reg(as, BPF_OR, R1, R2);
	load_bytes(as);
	alu_reg(as, BPF_OR, R1, R3);
	store_reg(as, BPF_DW, R0, TOTALS_AT(pending_count), R1);
}

/* Monitor mode: counts a drop and turns it into a pass. It avoids a branch on the verdict. */
static void pass_what_would_drop(struct assembler *as)
{
	_Static_assert(VERDICT_DROP == 1 && VERDICT_ACCEPT == 2,
		       "a drop is the one odd verdict of a monitor");
	alu_reg(as, BPF_MOV, R1, R8);
	alu(as, BPF_AND, R1, VERDICT_DROP);
	alu_reg(as, BPF_ADD, R8, R1);
	load(as, BPF_DW, R2, R0, TOTALS_AT(reason[REASON_MONITORED].packets));
	alu_reg(as, BPF_ADD, R2, R1);
	store_reg(as, BPF_DW, R0, TOTALS_AT(reason[REASON_MONITORED].packets), R2);
	alu_reg(as, BPF_MUL, R1, R3);
	load(as, BPF_DW, R2, R0, TOTALS_AT(reason[REASON_MONITORED].bytes));
	alu_reg(as, BPF_ADD, R2, R1);
	store_reg(as, BPF_DW, R0, TOTALS_AT(reason[REASON_MONITORED].bytes), R2);
}

void load_mark(struct assembler *as, enum reg to)
{
	load_address(as, to, LINK_PROG_META, 0);
	load(as, BPF_W, to, to, offsetof(struct prog_meta, mark));
}

void emit_pass_unjudged(struct generator *gen)
{
	struct assembler *as = gen->as;
	const label missing = label_new(as);

	store(as, BPF_W, FP, STACK_INDEX, 0);
	emit_map_element(gen, LINK_TOTALS, missing);
	store(as, BPF_W, R0, TOTALS_AT(passed_by), 0);
	alu(as, BPF_MOV, R0, XDP_PASS);
	leave(as);
	label_here(as, missing);
}

/* Sets the dispatcher mark if the frame passes. Expects the totals in R0 and the verdict in R8. */
static void mark_if_passed(struct assembler *as)
{
	const label done = label_new(as);

	jump_if(as, BPF_JNE, R8, XDP_PASS, done);
	load_mark(as, R1);
	store_reg(as, BPF_W, R0, TOTALS_AT(passed_by), R1);
	label_here(as, done);
}

/* Adds the frame to the totals: see struct interface_totals. Expects the totals in R0, the bytes in
 * R3 and the verdict in R8. */
static void count_verdict(struct assembler *as)
{
	const label first = label_new(as), other = label_new(as), taken = label_new(as),
		    done = label_new(as);

	load(as, BPF_W, R1, CTX, offsetof(struct xdp_md, ingress_ifindex));
	load(as, BPF_W, R2, R0, TOTALS_AT(first_interface.ifindex));
	jump_if_reg(as, BPF_JNE, R1, R2, other);
	label_here(as, first);
	alu_reg(as, BPF_MOV, R1, R8);
	alu(as, BPF_LSH, R1, ACTION_SHIFT);
	alu_reg(as, BPF_ADD, R0, R1);
	add_packet(as, R0,
		   TOTALS_AT(first_interface.verdict) - VERDICT_DROP * (int)sizeof(struct counter));
	label_here(as, done);

	aside_begin(as, other);
	jump_if(as, BPF_JNE, R2, 0, taken);
	store_reg(as, BPF_W, R0, TOTALS_AT(first_interface.ifindex), R1);
	jump(as, first);
	label_here(as, taken);
	add_packet(as, R0, TOTALS_AT(all));
	alu_reg(as, BPF_MOV, R2, R8);
	call_runtime(as, RUN_INTERFACE);
	jump(as, done);
	aside_end(as);
}

void emit_conclusion(struct generator *gen)
{
	struct assembler *as = gen->as;
	const label missing = label_new(as), counted = label_new(as);

	load(as, BPF_W, R8, STATE, STATE_AT(cursor));
	if (gen->counting == IN_ANY_BANK) {
		leave_pending_count(as);
	} else {
		alu_reg(as, BPF_MOV, R1, R8);
		emit_count(gen, 0, missing);
	}
	label_here(as, counted);
	load(as, BPF_DW, R0, FP, STACK_TOTALS);
	store_reg(as, BPF_W, R0, TOTALS_AT(last_action), R8);
	alu(as, BPF_AND, R8, ACTION_VERDICT_MASK);
	if (gen->monitors)
		pass_what_would_drop(as);
	if (gen->request->under_dispatcher)
		mark_if_passed(as);
	count_verdict(as);
	emit_sampling(gen);
	alu_reg(as, BPF_MOV, R0, R8);
	leave(as);

	aside_begin(as, missing);
	alu(as, BPF_MOV, R1, REASON_MISSING_MAP);
	emit_count_reason(gen);
	alu(as, BPF_MOV, R8, (int)action_plain(VERDICT_DROP, COUNTER_NOBODY));
	jump(as, counted);
	aside_end(as);
}
