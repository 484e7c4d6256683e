/* Generates the code that offers a frame to the samplers. A call of sample_offer() costs half as
 * much as a small policy, so this code makes the same draw first, and calls only if it succeeds. */
#include "maps/sample.h"

#include "loader/codegen/generator.h"

#define RANDOM R2
#define ACTION R3
#define TABLE R4  /* moves on by one struct reader at each turn */
#define ACTIVE R5 /* has the current reader in its lowest bit */
#define VERDICT_BIT R9

#define READER_AT(member) ((int)offsetof(struct readers, reader[0].member))

/* Mirrors sample_random() of frames_of(). Expects the totals in R0. */
static void emit_random(struct assembler *as)
{
	load(as, BPF_DW, RANDOM, TABLE, offsetof(struct readers, seed));
	load(as, BPF_DW, R1, R0, offsetof(struct cpu_totals, all.packets));
	alu_reg(as, BPF_ADD, RANDOM, R1);
	for (size_t i = 0; i < VERDICTS; i++) {
		load(as, BPF_DW, R1, R0,
		     (int)offsetof(struct cpu_totals, first_interface.verdict[i].packets));
		alu_reg(as, BPF_ADD, RANDOM, R1);
	}
	load_constant(as, R0, SAMPLE_FIRST_FACTOR);
	alu_reg(as, BPF_MUL, RANDOM, R0);
	alu_reg(as, BPF_MOV, R0, RANDOM);
	alu(as, BPF_RSH, R0, 32);
	alu_reg(as, BPF_XOR, RANDOM, R0);
	load_constant(as, R0, SAMPLE_SECOND_FACTOR);
	alu_reg(as, BPF_MUL, RANDOM, R0);
	alu(as, BPF_RSH, RANDOM, 32);
}

static void load_shadow_action(struct generator *gen, enum reg to)
{
	if (gen->root->shadow.has_shadow)
		load(gen->as, BPF_W, to, STATE, STATE_AT(machine.shadow.action));
	else
		alu(gen->as, BPF_MOV, to, 0);
}

/* Mirrors sample_is_drawn() and reader_wants(). Falls through if the reader takes nothing. */
static void emit_draw(struct generator *gen, label wanted)
{
	struct assembler *as = gen->as;
	const label next = label_new(as), on_interface = label_new(as);

	alu_reg(as, BPF_MOV, R0, ACTIVE);
	alu(as, BPF_AND, R0, 1);
	jump_if(as, BPF_JEQ, R0, 0, next);
	load(as, BPF_W, R0, TABLE, READER_AT(every));
	alu_reg(as, BPF_MUL, R0, RANDOM);
	alu(as, BPF_RSH, R0, 32);
	jump_if(as, BPF_JNE, R0, 0, next);

	load(as, BPF_W, R0, TABLE, READER_AT(verdicts));
	alu_reg(as, BPF_AND, R0, VERDICT_BIT);
	jump_if(as, BPF_JEQ, R0, 0, next);

	alu_reg(as, BPF_MOV, R1, ACTION);
	alu(as, BPF_RSH, R1, ACTION_SHIFT);
	load(as, BPF_W, R0, TABLE, READER_AT(first_slot));
	jump_if_reg(as, BPF_JLT, R1, R0, next);
	load(as, BPF_W, R0, TABLE, READER_AT(last_slot));
	jump_if_reg(as, BPF_JGT, R1, R0, next);

	load(as, BPF_W, R0, TABLE, READER_AT(ifindex));
	jump_if(as, BPF_JEQ, R0, 0, on_interface);
	load(as, BPF_W, R1, CTX, offsetof(struct xdp_md, ingress_ifindex));
	jump_if_reg(as, BPF_JNE, R0, R1, next);
	label_here(as, on_interface);

	load(as, BPF_W, R0, TABLE, READER_AT(differing));
	jump_if(as, BPF_JEQ, R0, 0, wanted);
	load_shadow_action(gen, R0);
	jump_if(as, BPF_JNE, R0, 0, wanted);
	label_here(as, next);
}

void emit_sampling(struct generator *gen)
{
	struct assembler *as = gen->as;
	const label sampling = label_new(as), turn = label_new(as), wanted = label_new(as);
	const label done = label_new(as);

	load_address(as, TABLE, LINK_READERS, 0);
	load(as, BPF_W, ACTIVE, TABLE, offsetof(struct readers, active[READS_SAMPLES]));
	jump_if(as, BPF_JNE, ACTIVE, 0, sampling);
	label_here(as, done);

	aside_begin(as, sampling);
	/* An answered SYN was offered before it became the answer. */
	jump_if(as, BPF_JEQ, R8, VERDICT_ANSWER, done);
	load(as, BPF_DW, R0, FP, STACK_TOTALS);
	load(as, BPF_W, ACTION, R0, offsetof(struct cpu_totals, last_action));
	emit_random(as);
	alu_reg(as, BPF_MOV, R0, RANDOM);
	alu(as, BPF_AND, R0, LEASE_CHECK_EVERY - 1);
	jump_if(as, BPF_JEQ, R0, 0, wanted);
	alu_reg(as, BPF_MOV, R0, ACTION);
	alu(as, BPF_AND, R0, ACTION_VERDICT_MASK);
	alu(as, BPF_MOV, VERDICT_BIT, 1);
	alu_reg(as, BPF_LSH, VERDICT_BIT, R0);
	alu(as, BPF_AND, ACTIVE, (int)low_bits(READERS_PER_KIND));

	label_here(as, turn);
	emit_draw(gen, wanted);
	alu(as, BPF_ADD, TABLE, sizeof(struct reader));
	alu(as, BPF_RSH, ACTIVE, 1);
	jump_if(as, BPF_JNE, ACTIVE, 0, turn);
	jump(as, done);

	label_here(as, wanted);
	alu_reg(as, BPF_MOV, R1, CTX);
	alu_reg(as, BPF_MOV, R2, ACTION);
	load_shadow_action(gen, R3);
	call_runtime(as, RUN_OFFER);
	jump(as, done);
	aside_end(as);
}
