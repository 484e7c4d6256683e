#include "loader/bench/stage_image.h"

#include "compiler/image/layout.h"
#include "maps/bounds.h"

static int ops_write(const struct lone_stage *stage, struct image_relocation *actions,
		     action_word *entry)
{
	const struct boxes *shape = stage->shape;
	struct op ops[DIMS_MAX + 1];
	size_t n_ops = 0;
	action_word *words;
	uint32_t offset;

	actions->count = stage->n_results + 1;
	TRY(tables_add(stage->tables, actions->count * sizeof(*words), sizeof(*words),
		       &actions->offset));
	words = tables_at(stage->tables, actions->offset);
	for (uint32_t result = 0; result < stage->n_results; result++)
		words[result] = action_plain(VERDICT_DROP, result + 1);
	words[stage->n_results] = action_plain(VERDICT_ACCEPT, 0);

	for (unsigned int dim = 0; dim < shape->n_dims; dim++)
		if (shape->dims[dim].word >= KEY_DERIVED)
			ops[n_ops++] = (struct op){ OP_MASK, shape->dims[dim].word };
	ops[n_ops++] = (struct op){ OP_MATCH, .node = stage->entry, .actions = actions->offset,
				    .miss = stage->n_results };
	TRY(tables_add_copy(stage->tables, ops, n_ops * sizeof(*ops), NODE_ALIGN, &offset));
	*entry = action_running(offset);
	return 0;
}

/* Adds the tables and the program to @parts. */
static int program_pack(struct image *image, struct image parts, const struct lone_stage *stage,
			struct diag *diag)
{
	const struct side_entries *hashed = &stage->tables->side[SIDE_HASH];
	struct image_relocation actions;
	struct program program = { 0 };

	for (int family = 0; family < FAMILIES; family++) {
		program.entry[family] = action_plain(VERDICT_ACCEPT, 0);
		program.malformed_verdict[family] = VERDICT_ACCEPT;
	}
	if (stage->classes)
		memcpy(program.tcp_class, stage->classes->tcp, sizeof(program.tcp_class));
	if (ops_write(stage, &actions, &program.entry[stage->shape->family]))
		return diag_fail(diag, -E2BIG,
				 "the tables leave no room for their actions" HELP
				 "raise --max-memory, or use fewer rules");
	parts.program = &program;
	parts.relocations = (typeof(parts.relocations)){ &actions, 1 };
	parts.tables =
		(typeof(parts.tables)){ stage->tables->bytes.at, stage->tables->bytes.count };
	parts.hash_entries = (typeof(parts.hash_entries)){ hashed->list.at, hashed->list.count };
	return image_pack(image, &parts, diag);
}

static int rules_pack(struct image *image, const struct lone_stage *stage, struct diag *diag)
{
	static const struct image_interface any = { .is_prefix = true, .covered = true };
	const size_t n_rules = stage->n_results;
	AUTO_ARENA struct arena arena = { 0 };
	struct image_rule *rules = arena_new(&arena, struct image_rule, n_rules + 1);
	struct image_counter *counters = arena_new(&arena, struct image_counter, n_rules + 1);
	struct image_summary summary = { .stages = 1,
					 .worst_steps = stage->worst_steps + DIMS_MAX + 1 };
	struct image parts = {
		.summary = &summary,
		.rules = { rules, n_rules },
		.counters = { counters, n_rules + 1 },
		.interfaces = { &any, 1 },
		.strings = { "", 1 },
	};

	if (!rules || !counters)
		return diag_no_memory(diag);
	if (summary.worst_steps > STEPS_MAX)
		return diag_fail(diag, -E2BIG,
				 "a packet could take %zu steps, and the limit is %u" HELP
				 "use fewer rules",
				 (size_t)summary.worst_steps, STEPS_MAX);
	for (uint32_t number = 1; number <= n_rules; number++) {
		rules[number - 1].counter = number;
		counters[number] = (struct image_counter){ { number }, OWNER_RULE, number };
	}
	if (stage->classes) {
		parts.interfaces.at = stage->classes->interfaces.classes.at;
		parts.interfaces.count = stage->classes->interfaces.classes.count;
		summary.default_interface = stage->classes->interfaces.default_class;
	}
	return program_pack(image, parts, stage, diag);
}

int lone_stage_pack(struct xdpcls_image **image, const struct lone_stage *stage, struct diag *diag)
{
	int status;

	*image = calloc(1, sizeof(**image));
	if (!*image)
		return diag_no_memory(diag);
	status = rules_pack(&(*image)->inner, stage, diag);
	if (status)
		xdpcls_image_free(TAKE_PTR(*image));
	return status;
}
