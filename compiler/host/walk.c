#include "compiler/host/walk.h"

#include "bpf/general.h"
#include "compiler/host/side_maps.h"
#include "compiler/image/intervals.h"

struct host_machine {
	struct generation gen;
	struct host_state state;
	struct arena arena;
	struct host_side side[SIDE_KINDS];
	struct counter counters[];
};

static void generation_set_tables(struct generation *gen, const uint8_t *tables, size_t size)
{
	const size_t body = size > READ_MAX ? (size - READ_MAX) / NODE_ALIGN * NODE_ALIGN : 0;

	gen->root.tables_end = TABLES_START + size;
	gen->tables = tables;
	gen->tail_offset = TABLES_START + body;
	if (size)
		memcpy(gen->tail, tables + body, size - body);
}

static int machine_new(struct host_machine **made, const uint8_t *tables, size_t size,
		       size_t n_counters, struct diag *diag)
{
	struct host_machine *machine = calloc(
		1, sizeof(*machine) + MAX(n_counters, COUNTERS_PER_PAGE) * sizeof(struct counter));

	if (!machine)
		return diag_no_memory(diag);
	generation_set_tables(&machine->gen, tables, size);
	machine->gen.state = &machine->state;
	machine->state.counters = machine->counters;
	machine->state.n_counters = n_counters;
	*made = machine;
	return 0;
}

/* Frees the machine if it fails. */
static int machine_add_side(struct host_machine **machine, enum side_kind kind,
			    const struct side_entry *entries, size_t count, struct diag *diag)
{
	struct host_side *side = &(*machine)->side[kind];

	if (!count)
		return 0;
	(*machine)->gen.side[kind] = &side->map;
	if (!host_side_init(side, &(*machine)->arena, kind, entries, count))
		return 0;
	host_machine_free(TAKE_PTR(*machine));
	return diag_no_memory(diag);
}

static int index_read(void *dynset, const struct element_key *key, struct element *value)
{
	const struct element *found = dynset_find(dynset, key);

	if (found)
		*value = *found;
	return found ? 0 : -ENOENT;
}

static int interval_start(struct host_dynset *dynset, const struct element_key *key)
{
	AUTO_INTERVAL_INDEX struct interval_index index = { interval_words(dynset->binding.flags),
							    index_read, dynset };

	/* Packets add nothing to such a dynset, and the index must not count against its size. */
	dynset->size = UINT32_MAX;
	TRY(interval_index_add(&index, key));
	vec_for_each(entry, &index.entries) {
		dynset_remove(dynset, &entry->key);
		TRY(dynset_insert(dynset, &entry->key, &entry->value));
	}
	return 0;
}

static int element_start(struct host_dynset *dynset, const struct element_key *key,
			 const struct element *element)
{
	if (key_is_interval(key, interval_words(dynset->binding.flags)))
		TRY(interval_start(dynset, key));
	if (dynset_insert(dynset, key, element) == -ENOMEM)
		return -ENOMEM;
	if (dynset->queue.capacity && element->expires_ns)
		queue_push(&dynset->queue, &(struct queue_entry){ element->serial, *key });
	return 0;
}

static int dynset_start(struct host_dynset *dynset, const struct image *image,
			const struct image_dynset *wanted)
{
	dynset->binding.slot = wanted - image->dynsets.at;
	dynset->binding.flags = image_dynset_flags(image, wanted);
	dynset->size = wanted->size;
	if (!(image_dynset_flags(image, wanted) & DYNSET_UNSWEPT))
		dynset->queue.capacity = queue_capacity(wanted->size);
	for (uint32_t i = 0; i < wanted->n_elements; i++) {
		const struct image_element *declared =
			&image->elements.at[wanted->first_element + i];
		const struct element element = element_declared(declared, CLOCK_START_NS);

		TRY(element_start(dynset, &declared->key, &element));
	}
	return 0;
}

static int statements_start(struct host_machine *machine, const struct image *image)
{
	struct host_statements *statements = arena_new(&machine->arena, struct host_statements, 1);
	struct host_cpu *cpu = arena_new(&machine->arena, struct host_cpu, 1);
	struct statement_places *places = &machine->gen.root.statements;

	if (!statements || !cpu)
		return -ENOMEM;
	machine->state.statements = statements;
	statements->cpu = cpu;
	statements->clock.fixed_ns = CLOCK_START_NS;
	statements->dynset = arena_new(&machine->arena, struct host_dynset, image->dynsets.count);
	if (!statements->dynset)
		return -ENOMEM;
	vec_for_each(wanted, &image->dynsets)
		TRY(dynset_start(&statements->dynset[places->n_dynsets++], image, wanted));
	return 0;
}

int host_machine_new(struct host_machine **machine, const struct image *image, struct diag *diag)
{
	TRY(machine_new(machine, image->tables.at, image->tables.count, image->counters.count,
			diag));
	(*machine)->gen.root.program = *image->program;
	(*machine)->gen.root.has_notrack = image->summary && image->summary->flags & IMAGE_NOTRACK;
	if (image->dynsets.count && statements_start(*machine, image)) {
		host_machine_free(TAKE_PTR(*machine));
		return diag_no_memory(diag);
	}
	TRY(machine_add_side(machine, SIDE_HASH, image->hash_entries.at, image->hash_entries.count,
			     diag));
	return machine_add_side(machine, SIDE_LPM, image->lpm_entries.at, image->lpm_entries.count,
				diag);
}

int host_machine_of_tables(struct host_machine **machine, const struct tables *tables,
			   struct diag *diag)
{
	TRY(machine_new(machine, tables->bytes.at, tables->bytes.count, 0, diag));
	for (enum side_kind kind = 0; kind < SIDE_KINDS; kind++)
		TRY(machine_add_side(machine, kind, tables->side[kind].list.at,
				     tables->side[kind].list.count, diag));
	return 0;
}

void host_machine_free(struct host_machine *machine)
{
	for (size_t i = 0; machine && i < machine->gen.root.statements.n_dynsets; i++)
		dynset_free(&machine->state.statements->dynset[i]);
	if (machine)
		arena_free(&machine->arena);
	for (size_t page = 0; machine && page < CACHE_PAGES; page++)
		free(machine->state.cache[page]);
	free(machine);
}

struct outcome host_machine_run(struct host_machine *machine, void *frame, size_t length,
				uint16_t iif_entry)
{
	frame_ctx ctx = { .bytes = frame, .length = MIN(length, UINT32_MAX) };
	struct host_state *state = &machine->state;
	struct generation *gen = &machine->gen;
	enum verdict verdict;

	gen->root.iif[ctx.ifindex] = iif_entry;
	state->steps = state->reads = 0;
	verdict = general_path(&ctx, gen, ctx.length);
	return (struct outcome){
		.verdict = verdict,
		.counter = action_counter(state->totals.last_action),
		.cost = { .steps = state->steps, .reads = state->reads },
	};
}

bool host_machine_holds(const struct host_machine *machine, size_t index,
			const struct element_key *key)
{
	struct host_statements *statements = machine->state.statements;
	struct host_dynset *dynset = &statements->dynset[index];
	const struct element *element = dynset_find(dynset, key);

	if (element && !element_has_expired(element, statements->clock.fixed_ns))
		return true;
	return interval_words(dynset->binding.flags) &&
	       interval_find(&machine->gen, &dynset->binding, dynset,
			     &(struct statement_args){ statements->clock.fixed_ns, .key = *key });
}

void host_machine_empty(struct host_machine *machine, size_t index, uint32_t size)
{
	struct host_dynset *dynset = &machine->state.statements->dynset[index];

	dynset_free(dynset);
	*dynset = (struct host_dynset){ dynset->binding, size,
					.queue.capacity =
						dynset->queue.capacity ? queue_capacity(size) : 0 };
}

int host_machine_insert(struct host_machine *machine, size_t index, const struct element_key *key,
			const struct element *element)
{
	return element_start(&machine->state.statements->dynset[index], key, element);
}

struct tracer {
	struct host_machine *host;
	step_visitor *visit;
	void *context;
	struct host_step turn;
	uint64_t reads_before;
};

/* Reads a table without counting or tracing the access. */
static const void *table_peek(struct host_machine *host, uint32_t offset, uint32_t size)
{
	struct host_state *state = &host->state;
	const __auto_type observe = TAKE_PTR(state->observe);
	const uint64_t reads = state->reads;
	const void *found = table_words_at(&host->gen, offset, size);

	state->observe = observe;
	state->reads = reads;
	return found;
}

static action_word action_peek(struct host_machine *host, uint32_t offset)
{
	const action_word *action = table_peek(host, offset, sizeof(*action));

	return action ? *action : 0;
}

static void turn_complete(struct host_machine *host, struct host_step *turn)
{
	const struct machine *machine = turn->machine;
	const struct op *op = &machine->op;
	const struct statement_params *statement;

	if (machine->fault != FINE)
		return;
	if (op->code == OP_MATCH || op->code == OP_LOOKUP)
		turn->node = turn->node ?: op->node;
	if (op->code == OP_MATCH && (machine->walk.best < op->miss || machine->phase != PHASE_WALK))
		turn->action = action_peek(host, op->actions + MIN(machine->walk.best, op->miss) *
								       sizeof(action_word));
	if (op->code < OP_FIND || op->code > OP_DELETE)
		return;
	statement = table_peek(host, op->actions, sizeof(*statement));
	if (!statement)
		return;
	turn->meets_dynset = true;
	turn->only_looks = op->code == OP_FIND || statement->counts == COUNTS_ONLY;
	turn->dynset = statement->dynset;
	element_key_fill(&turn->key, &machine->walk.key, statement);
	turn->present = host_machine_holds(host, turn->dynset, &turn->key);
}

static void turn_end(struct tracer *tracer)
{
	struct host_step *turn = &tracer->turn;
	const struct machine *machine = &tracer->host->state.machine;

	turn->reads = tracer->host->state.reads - tracer->reads_before;
	tracer->reads_before += turn->reads;
	if (turn->machine)
		turn_complete(tracer->host, turn);
	else if (turn->reads)
		turn->action = machine->phase == PHASE_DONE ? machine->action :
							      action_running(machine->next_op);
	tracer->visit(tracer->context, turn);
	*turn = (struct host_step){
		.machine = machine,
		.node = machine->phase == PHASE_WALK ? machine->walk.node : 0,
	};
}

static void tracer_observe(void *observer, __u32 offset)
{
	struct tracer *tracer = observer;
	struct host_step *turn = &tracer->turn;

	if (!offset)
		turn_end(tracer);
	else if (turn->n_offsets < STEP_OFFSETS_MAX)
		turn->offsets[turn->n_offsets++] = offset - TABLES_START;
}

struct outcome host_machine_trace(struct host_machine *machine, void *frame, size_t length,
				  uint16_t iif_entry, step_visitor *visit, void *context)
{
	struct tracer tracer = { machine, visit, context };
	struct outcome outcome;

	machine->state.observe = tracer_observe;
	machine->state.observer = &tracer;
	outcome = host_machine_run(machine, frame, length, iif_entry);
	machine->state.observe = NULL;
	machine->state.observer = NULL;
	turn_end(&tracer);
	return outcome;
}

void host_machine_set_time(struct host_machine *machine, uint64_t now_ns)
{
	if (machine->state.statements)
		machine->state.statements->clock.fixed_ns = now_ns;
}

void host_machine_set_conntrack(struct host_machine *machine, uint32_t word)
{
	machine->state.conntrack = word;
}

void host_machine_end_lease(struct host_machine *machine)
{
	machine->state.lease_has_ended = true;
}

bool host_machine_asked_conntrack(const struct host_machine *machine)
{
	return machine->state.machine.packet.conntrack;
}

uint32_t host_machine_random(const struct host_machine *machine, const struct op *op)
{
	return random_value(op, machine->state.machine.packet.seed);
}

void host_machine_visit(const struct host_machine *machine, size_t index, element_visitor *visit,
			void *context)
{
	const struct host_statements *statements = machine->state.statements;
	const struct host_dynset *dynset = &statements->dynset[index];

	for (uint32_t chain = 0; chain < dynset->n_chains; chain++)
		for (const struct host_element *each = dynset->chains[chain]; each;
		     each = each->next)
			if (each->element.origin != FROM_INDEX &&
			    !element_has_expired(&each->element, statements->clock.fixed_ns))
				visit(context, &each->key, &each->element);
}

struct counter host_machine_counter(const struct host_machine *machine, uint32_t counter)
{
	return counter < machine->state.n_counters ? machine->counters[counter] :
						     (struct counter){ 0 };
}

const struct cpu_totals *host_machine_totals(const struct host_machine *machine)
{
	return &machine->state.totals;
}

struct generation *host_machine_generation(struct host_machine *machine)
{
	return &machine->gen;
}

const struct key *host_machine_key(const struct host_machine *machine)
{
	return &machine->state.machine.walk.key;
}

int host_machine_walk(struct host_machine *machine, node_ref entry, const struct key *key,
		      struct walk_cost *cost)
{
	struct walk *walk = &machine->state.machine.walk;
	uint32_t steps = 0;
	int fault = FINE;

	walk->key = *key;
	machine->state.reads = 0;
	walk_start(walk, entry);
	for (; fault == FINE && !walk_is_over(walk) && steps < STEPS_MAX; steps++)
		fault = walk_step(&machine->gen, walk);
	cost->steps += steps;
	cost->reads += machine->state.reads;
	return fault == FINE && walk_is_over(walk) ? (int)walk->best : -EFAULT;
}
