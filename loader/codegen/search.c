/* Generates the searches of a plan's tables (compiler/image/plan.h). No step branches on the
 * value. */
#include "loader/codegen/generator.h"

/* Tags only increase during a search. A ref that ends it is above all tags as a signed number. */
static void skip_unless(const struct generator *gen, uint32_t tag, label skip)
{
	jump_if(gen->as, BPF_JSGE | LOW32, R0, (int32_t)ref_to(tag + 1, 0), skip);
	alu(gen->as, BPF_LSH, R0, __builtin_ctz(PLAN_ALIGN));
	alu(gen->as, BPF_AND, R0, (int32_t)gen->data_mask);
}

/* These three take the table's offset in R0 and the value in R1. */
static void cuckoo_step(const struct generator *gen)
{
	struct assembler *as = gen->as;

	alu_reg(as, BPF_MOV, R5, R0);
	alu_reg(as, BPF_ADD, R0, DATA);
	load(as, BPF_W, R4, R0, offsetof(struct cuckoo_table, n_slots));
	load(as, BPF_W, R0, R0, offsetof(struct cuckoo_table, otherwise));
	for (int choice = 0; choice < 2; choice++) {
		load_constant(as, R2, CUCKOO_MULTIPLIER(choice));
		alu_reg(as, BPF_MUL, R2, R1);
		alu(as, BPF_RSH, R2, 32);
		alu_reg(as, BPF_MUL, R2, R4);
		alu(as, BPF_RSH, R2, 32);
		alu(as, BPF_LSH, R2, __builtin_ctz(sizeof(struct cuckoo_slot)));
		alu_reg(as, BPF_ADD, R2, R5);
		alu(as, BPF_AND, R2, (int32_t)gen->data_mask);
		alu_reg(as, BPF_ADD, R2, DATA);
		load(as, BPF_W, R3, R2, offsetof(struct cuckoo_table, slot[0].value));
		load(as, BPF_W, R2, R2, offsetof(struct cuckoo_table, slot[0].next));
		alu_reg(as, BPF_XOR, R3, R1);
		alu(as, BPF_SUB, R3, 1);
		alu(as, BPF_RSH, R3, 32);
		alu_reg(as, BPF_XOR, R2, R0);
		alu_reg(as, BPF_AND, R2, R3);
		alu_reg(as, BPF_XOR, R0, R2);
	}
}

static void radix_step(const struct generator *gen)
{
	struct assembler *as = gen->as;

	sum_reg(as, R2, DATA, R0);
	alu_reg(as, BPF_MOV, R3, R1);
	load(as, BPF_W, R4, R2, offsetof(struct radix_table, lo));
	alu_reg(as, BPF_SUB | LOW32, R3, R4);
	load(as, BPF_W, R4, R2, offsetof(struct radix_table, shift));
	alu_reg(as, BPF_RSH | LOW32, R3, R4);
	load(as, BPF_W, R4, R2, offsetof(struct radix_table, last));
	keep_lesser(as, R4, R3, R5);
	alu(as, BPF_LSH, R4, 2);
	alu_reg(as, BPF_ADD, R0, R4);
	alu(as, BPF_AND, R0, (int32_t)gen->data_mask);
	alu_reg(as, BPF_ADD, R0, DATA);
	load(as, BPF_W, R0, R0, offsetof(struct radix_table, next));
}

static void border_step(const struct generator *gen)
{
	struct assembler *as = gen->as;

	alu_reg(as, BPF_ADD, R0, DATA);
	for (int half = BORDERS_SEARCHED / 2; half; half /= 2) {
		load(as, BPF_W, R2, R0, (half - 1) * (int)sizeof(struct search_border));
		alu_reg(as, BPF_SUB, R2, R1);
		alu(as, BPF_RSH, R2, 32);
		alu(as, BPF_AND, R2, half * (int)sizeof(struct search_border));
		alu_reg(as, BPF_ADD, R0, R2);
	}
	load(as, BPF_W, R0, R0, offsetof(struct search_border, next));
}

static void steps(const struct generator *gen, uint32_t tag,
		  void (*step)(const struct generator *gen))
{
	const label done = label_new(gen->as);

	for (unsigned int left = routine_of(gen)->depth.of_tag[tag]; left; left--) {
		skip_unless(gen, tag, done);
		step(gen);
	}
	label_here(gen->as, done);
}

void emit_search(struct generator *gen)
{
	const struct routine *routine = routine_of(gen);

	emit_arg(gen, R0, ARG_A);
	for (unsigned int word = 0; word < routine->shape.n_words; word++) {
		const uint8_t *depth = routine->depth.of_tag;

		if (depth[TAG_HASH(word)] || depth[TAG_RADIX(word)] || depth[TAG_BORDERS(word)])
			load(gen->as, BPF_W, R1, STATE, word_at(routine->shape.word + word));
		steps(gen, TAG_HASH(word), cuckoo_step);
		steps(gen, TAG_RADIX(word), radix_step);
		steps(gen, TAG_BORDERS(word), border_step);
	}
}

void emit_pick(struct generator *gen)
{
	const struct routine_shape *shape = &routine_of(gen)->shape;
	struct assembler *as = gen->as;

	load(as, BPF_W, R0, STATE, word_at(shape->word));
	for (unsigned int list = 1; list < shape->n_words; list++) {
		load(as, BPF_W, R1, STATE, word_at(shape->word + list));
		keep_lesser(as, R0, R1, R2);
	}
	alu(as, BPF_LSH, R0, __builtin_ctz(sizeof(struct candidate)));
	emit_with_arg(gen, BPF_ADD, R0, ARG_A);
	alu(as, BPF_AND, R0, (int32_t)gen->data_mask);
	alu_reg(as, BPF_ADD, R0, DATA);
	load(as, BPF_W, R1, R0, offsetof(struct candidate, next));
	load(as, BPF_W, R2, R0, offsetof(struct candidate, list));
	alu(as, BPF_AND, R2, (PICK_LISTS_MAX - 1) * sizeof(uint32_t));
	alu_reg(as, BPF_ADD, R2, STATE);
	store_reg(as, BPF_W, R2, word_at(shape->word), R1);
	load(as, BPF_W, R0, R0, offsetof(struct candidate, rule));
}
