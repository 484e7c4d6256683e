/* A generated program, from the top:
 *
 *   gate      another generation is in force, or the trial is over: the static program judges
 *   parser    fills the words of the key that the plan reads
 *   screen    a pending update may concern the frame: the static program judges
 *   routines  those of the plan, in a bpf_loop() if one leads back to an earlier one
 *   end       counts the frame and gives the verdict
 */
#include "loader/codegen/generator.h"

_Static_assert(PLAN_WORDS - KEY_WORDS == GENERATED_WORDS, "the state has every word of a plan");

/* A read may start at any offset that the mask lets through. */
#define DATA_SLACK sizeof(struct effect_params)

#define SCREENED_WORDS \
	(1u << KEY_SADDR | 1u << KEY_DADDR | 1u << KEY_L4PROTO | 1u << KEY_SPORT | 1u << KEY_DPORT)

/* Returns if the static program cannot be reached. */
static void call_static_program(struct generator *gen)
{
	struct assembler *as = gen->as;

	if (gen->request->under_dispatcher) {
		emit_pass_unjudged(gen);
		return;
	}
	alu_reg(as, BPF_MOV, R1, CTX);
	load_map(as, R2, LINK_FALLBACK);
	alu(as, BPF_MOV, R3, 0);
	call_helper(as, BPF_FUNC_tail_call);
}

static void emit_gate(struct generator *gen, label stale)
{
	struct assembler *as = gen->as;

	_Static_assert(ROOT_IN_FORCE == 0, "one index serves all the first lookups");
	store(as, BPF_W, FP, STACK_INDEX, 0);
	emit_map_element(gen, LINK_ROOTS, stale);
	load_map(as, R1, LINK_OWN_ROOT);
	jump_if_reg(as, BPF_JNE, R0, R1, stale);
	if (gen->request->under_dispatcher) {
		load_mark(as, R1);
		jump_if(as, BPF_JEQ, R1, 0, stale);
	}
}

/* The coarse clock moves only with the jiffies, which cost far less to read. */
static void emit_trial_check(struct generator *gen, label over)
{
	struct assembler *as = gen->as;
	const label ticked = label_new(as), running = label_new(as);

	call_helper(as, BPF_FUNC_jiffies64);
	load(as, BPF_DW, R1, STATE, STATE_AT(trial_jiffies));
	jump_if_reg(as, BPF_JNE, R0, R1, ticked);
	label_here(as, running);

	aside_begin(as, ticked);
	alu_reg(as, BPF_MOV, R8, R0);
	call_helper(as, BPF_FUNC_ktime_get_coarse_ns);
	load_constant(as, R1, gen->root->terms.trial_end_ns);
	jump_if_reg(as, BPF_JGE, R0, R1, over);
	store_reg(as, BPF_DW, STATE, STATE_AT(trial_jiffies), R8);
	jump(as, running);
	aside_end(as);
}

/* As screen_clears() of bpf/patch.h. */
static void emit_screen(struct generator *gen, label marked)
{
	static const struct {
		uint8_t word, byte;
	} places[SCREEN_ROWS] = {
		[SCREEN_SADDR_LOW] = { KEY_SADDR },	[SCREEN_DADDR_LOW] = { KEY_DADDR },
		[SCREEN_SADDR_HIGH] = { KEY_SADDR, 2 }, [SCREEN_DADDR_HIGH] = { KEY_DADDR, 2 },
		[SCREEN_DPORT] = { KEY_DPORT },		[SCREEN_SPORT] = { KEY_SPORT },
		[SCREEN_PROTOCOL] = { KEY_L4PROTO },
	};
	static const __u64 unmarked[SCREEN_VALUES / 64];
	struct assembler *as = gen->as;

	for (enum screen_row row = 0; row < SCREEN_ROWS; row++) {
		if (!memcmp(gen->root->screen.bits[row], unmarked, sizeof(unmarked)))
			continue;
		load(as, BPF_H, R1, STATE, word_at(places[row].word) + places[row].byte);
		if (row != SCREEN_PROTOCOL)
			swap_big_endian(as, R1, 16);
		alu_reg(as, BPF_MOV, R2, R1);
		alu(as, BPF_RSH, R2, 3);
		alu(as, BPF_AND, R2, sizeof(unmarked) - sizeof(*unmarked));
		load_address(as, R0, LINK_OWN_ROOT,
			     offsetof(struct root, screen) + row * sizeof(unmarked));
		alu_reg(as, BPF_ADD, R0, R2);
		load(as, BPF_DW, R0, R0, 0);
		alu_reg(as, BPF_RSH, R0, R1);
		jump_if(as, BPF_JSET, R0, 1, marked);
	}
}

static bool patch_concerns(const struct root *patch, enum family family)
{
	const uint32_t floors = patch->guard[family].floors % ROOT_BYTES;

	return ((const uint32_t *)patch)[floors / sizeof(uint32_t)] != FLOOR_NEVER;
}

static void emit_patch_check(struct generator *gen, enum family family)
{
	struct assembler *as = gen->as;
	const label marked = label_new(as), clear = label_new(as);

	if (!gen->root->patch_slot || !patch_concerns(gen->request->patch.root, family))
		return;
	if (family == FAMILY_IPV4) {
		emit_screen(gen, marked);
		jump(as, clear);
	}
	label_here(as, marked);
	call_static_program(gen);
	label_here(as, clear);
}

/* With the reason in R1. */
static void emit_unjudged(struct generator *gen)
{
	const __u8 *verdicts = gen->root->program.malformed_verdict;
	struct assembler *as = gen->as;

	alu_reg(as, BPF_MOV, R8, R1);
	emit_count_reason(gen);
	store(as, BPF_W, STATE, STATE_AT(cursor),
	      (int)action_plain(VERDICT_ACCEPT, COUNTER_NOBODY));
	jump_if(as, BPF_JEQ, R8, REASON_UNCOVERED_INTERFACE, gen->conclude);
	load(as, BPF_W, R1, STATE, PACKET_AT(family));
	for (int family = 0; family < FAMILIES; family++)
		if (verdicts[family] == VERDICT_ACCEPT)
			jump_if(as, BPF_JEQ, R1, family, gen->conclude);
	store(as, BPF_W, STATE, STATE_AT(cursor), (int)action_plain(VERDICT_DROP, COUNTER_NOBODY));
	jump(as, gen->conclude);
}

static void emit_fault(struct generator *gen)
{
	aside_begin(gen->as, gen->fault);
	emit_count_reason(gen);
	store(gen->as, BPF_W, STATE, STATE_AT(cursor),
	      (int)action_plain(VERDICT_DROP, COUNTER_NOBODY));
	jump(gen->as, gen->conclude);
	aside_end(gen->as);
}

/* Marks in @starts the routines that a later one leads back to. Returns whether there are any. */
static bool find_loops(const struct image *image, bool *starts)
{
	bool loops = false;

	for (size_t i = 0; i < image->routines.count; i++) {
		const struct routine *routine = &image->routines.at[i];
		const uint16_t *next = image->successors.at + routine->first_successor;

		for (size_t j = 0; j < routine->n_successors && next[j] <= i; j++)
			loops = starts[next[j]] = true;
		for (unsigned int arg = 0; arg < routine_count_exits(routine->shape.kind); arg++) {
			const size_t target = ref_tag(routine->arg[arg]) - TAG_FIRST_ROUTINE;

			if (routine->arg[arg] & REF_GOES_ON && target <= i)
				loops = starts[target] = true;
		}
	}
	return loops;
}

static void emit_loop(struct generator *gen)
{
	struct assembler *as = gen->as;

	store_reg(as, BPF_DW, FP, STACK_CTX, CTX);
	store_reg(as, BPF_DW, FP, STACK_STATE, STATE);
	alu(as, BPF_MOV, R1, STEPS_MAX);
	load_callback(as, R2, 0);
	sum(as, R3, FP, STACK_PAGE);
	alu(as, BPF_MOV, R4, 0);
	call_helper(as, BPF_FUNC_loop);
	load(as, BPF_W, R0, STATE, STATE_AT(cursor));
	alu(as, BPF_MOV, R1, REASON_OUT_OF_STEPS);
	jump_if(as, BPF_JSLT | LOW32, R0, 0, gen->fault);
}

/* Runs the routines from the cursor on, until one concludes or leads back. */
static void emit_callback(struct generator *gen, const bool *starts)
{
	struct assembler *as = gen->as;
	uint16_t list[ROUTINES_MAX];
	size_t count = 0;

	gen->conclude = label_new(as);
	gen->fault = label_new(as);
	load(as, BPF_DW, CTX, R2, STACK_CTX - STACK_PAGE);
	load(as, BPF_DW, STATE, R2, STACK_STATE - STACK_PAGE);
	for (int place = STACK_TOTALS;
	     place >= (gen->counting == IN_FIRST_PAGE ? STACK_PAGE : STACK_TOTALS); place -= 8) {
		load(as, BPF_DW, R0, R2, place - STACK_PAGE);
		store_reg(as, BPF_DW, FP, place, R0);
	}
	load_address(as, DATA, LINK_DATA, PROTOCOL_TABLE_BYTES);
	for (size_t i = 0; i < gen->image->routines.count; i++)
		if (starts[i])
			list[count++] = i;
	load(as, BPF_W, R0, STATE, STATE_AT(cursor));
	emit_dispatch(gen, list, count);
	gen->again = label_new(as);
	emit_routines(gen);
	label_here(as, gen->again);
	alu(as, BPF_MOV, R0, 0);
	leave(as);
	label_here(as, gen->conclude);
	alu(as, BPF_MOV, R0, 1);
	leave(as);
	emit_fault(gen);
}

/* With @starts, the routines are left to a callback, and the entries are marked there. */
static void emit_main(struct generator *gen, bool *starts)
{
	struct assembler *as = gen->as;
	const label stale = label_new(as), unjudged = label_new(as), loop = label_new(as);
	const label families[FAMILIES] = { label_new(as), label_new(as), label_new(as) };

	gen->conclude = label_new(as);
	gen->fault = label_new(as);
	alu_reg(as, BPF_MOV, CTX, R1);
	emit_gate(gen, stale);
	emit_map_element(gen, LINK_STATE, stale);
	alu_reg(as, BPF_MOV, STATE, R0);
	if (gen->root->terms.trial_end_ns)
		emit_trial_check(gen, stale);
	emit_counters_start(gen, stale);
	load_address(as, DATA, LINK_DATA, PROTOCOL_TABLE_BYTES);
	if (gen->has_effects)
		store(as, BPF_DW, STATE, STATE_AT(machine.effect.call.now_ns), 0);
	emit_parser(gen, families, unjudged);
	for (int family = FAMILIES; family--;) {
		const plan_ref entry = gen->image->plan.at->entry[family];

		label_here(as, families[family]);
		emit_patch_check(gen, family);
		if (starts && entry & REF_GOES_ON) {
			starts[ref_tag(entry) - TAG_FIRST_ROUTINE] = true;
			store(as, BPF_W, STATE, STATE_AT(cursor), (int32_t)entry);
			jump(as, loop);
		} else {
			emit_go(gen, entry);
		}
	}
	label_here(as, loop);
	if (starts)
		emit_loop(gen);
	else
		emit_routines(gen);
	label_here(as, gen->conclude);
	emit_conclusion(gen);

	emit_fault(gen);
	aside_begin(as, unjudged);
	emit_unjudged(gen);
	label_here(as, stale);
	call_static_program(gen);
	alu(as, BPF_MOV, R0, XDP_PASS);
	leave(as);
	aside_end(as);
}

static void survey_plan(struct generator *gen)
{
	uint32_t last_slot = 0;

	for (size_t i = 0; i < gen->image->counters.count; i++)
		last_slot = MAX(last_slot, gen->request->base.slots[i]);
	if (last_slot >= COUNTERS_PER_PAGE)
		gen->counting = last_slot < COUNTERS_PER_BANK ? IN_FIRST_BANK : IN_ANY_BANK;
	gen->words = gen->image->plan.at->words | (gen->root->patch_slot ? SCREENED_WORDS : 0);
	vec_for_each(routine, &gen->image->routines) {
		const struct routine_shape *shape = &routine->shape;
		const bool loads = shape->kind == ROUTINE_DERIVE && shape->code != OP_MASK;

		gen->has_effects |= shape->kind == ROUTINE_EFFECT;
		gen->needs_offsets |= loads || shape->code == OP_SET_DSCP;
		if (loads && shape->origin == FROM_EXTENSION)
			gen->words |= 1u << KEY_NEXTHDR;
		if (loads && shape->origin == FROM_TCP_OPTION)
			gen->words |= 1u << KEY_L4PROTO;
	}
}

static int data_fill(struct generator *gen, struct arena *arena, struct unit *unit)
{
	const struct image *image = gen->image;
	uint8_t *bytes, *data;

	gen->data_mask =
		(uint32_t)low_bits(bit_length(MAX(image->plan_data.count, PLAN_ALIGN) - 1)) &
		~(uint32_t)(sizeof(plan_ref) - 1);
	unit->data_bytes = roundup(PROTOCOL_TABLE_BYTES + gen->data_mask + DATA_SLACK, 8);
	unit->data = bytes = arena_alloc(arena, unit->data_bytes, 1);
	if (!bytes)
		return -ENOMEM;
	protocol_table_fill((struct protocol_facts *)bytes);
	data = memcpy(bytes + PROTOCOL_TABLE_BYTES, image->plan_data.at, image->plan_data.count);
	vec_for_each(run, &image->plan_refs)
		for (size_t i = 0, at = run->offset; i < run->count; i++, at += run->stride)
			*(plan_ref *)(data + at) =
				ref_relocated(gen, *(const plan_ref *)(image->plan_data.at + at));
	return 0;
}

static const char *why_not_generated(const struct image *image, const struct root *root)
{
	const struct plan_header *header = image->plan.at;

	if (!image->plan.count || header->version != PLAN_VERSION)
		return "another release compiled the policy; load its rules again";
	if (header->why_not)
		return image->strings.at + header->why_not;
	if (root->terms.dormant)
		return "an upgrade is under way";
	for (int family = 0; family <= FAMILY_IPV6; family++)
		if (root->erasures[family].count && !header->starts_with_forest[family])
			return "an update has erased rules from the tables; load the rules again";
	return NULL;
}

static int emit_functions(struct generator *gen, struct unit *unit)
{
	bool starts[ROUTINES_MAX] = { 0 };
	const bool loops = find_loops(gen->image, starts);

	for (size_t i = 0; i < gen->image->routines.count; i++)
		gen->routine_labels[i] = label_new(gen->as);
	emit_main(gen, loops ? starts : NULL);
	TRY(asm_end_function(gen->as));
	if (!loops)
		return 0;
	unit->callback_start[unit->n_callbacks++] = gen->as->insns.count;
	emit_callback(gen, starts);
	return asm_end_function(gen->as);
}

int program_generate(const struct program_request *request, struct arena *arena, struct unit *unit,
		     const char **why_not)
{
	label routine_labels[ROUTINES_MAX];
	struct assembler as = { arena };
	struct generator gen = { &as, request, request->base.image, request->base.root,
				 .routine_labels = routine_labels };
	int error;

	*why_not = why_not_generated(gen.image, gen.root);
	if (*why_not)
		return -EOPNOTSUPP;
	*unit = (struct unit){ 0 };
	survey_plan(&gen);
	TRY(data_fill(&gen, arena, unit));
	error = emit_functions(&gen, unit);
	unit->insns = as.insns.at;
	unit->n_insns = as.insns.count;
	if (error == -E2BIG)
		*why_not = "the policy's program would be too long";
	return *why_not ? -EOPNOTSUPP : error;
}
