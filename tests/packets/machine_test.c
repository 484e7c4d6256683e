/* Ops, walks, faults and counters, over tables built by hand. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#include "bpf/general.h"
#include "compiler/engines/parts/fork.h"
#include "compiler/engines/parts/scan.h"
#include "compiler/host/walk.h"
#include "tests/support/fixtures/rig.h"
#include "xdpcls.skel.h"

#define UDP_FRAME_BYTES 42
#define PORTS 64u /* few, so that boxes overlap */

#define DROP(counter) action_plain(VERDICT_DROP, counter)
#define ACCEPT(counter) action_plain(VERDICT_ACCEPT, counter)
#define OP(name, target)                              \
	{                                             \
		.code = OP_##name, .action = (target) \
	}

static struct seen run_udp(struct rig *rig, uint8_t sport, uint8_t dport)
{
	uint8_t frame[UDP_FRAME_BYTES] = {
		[12] = 0x08, [14] = 0x45, [23] = IPPROTO_UDP, [35] = sport, [37] = dport
	};

	return rig_run(rig, frame, sizeof(frame));
}

static void publish(struct rig *rig, action_word entry)
{
	rig->program.entry[FAMILY_IPV4] = entry;
	rig_publish(rig);
}

static void expect_fault(struct rig *rig, action_word entry, enum reason fault)
{
	struct seen seen;

	memset(rig->program.malformed_verdict, VERDICT_ACCEPT, FAMILIES);
	publish(rig, entry);
	seen = run_udp(rig, 1, 2);
	CHECK_EQ(seen.reason, fault);
	CHECK_EQ(seen.verdict, VERDICT_DROP);
	CHECK_EQ(seen.counter, COUNTER_NOBODY);
}

/* A stage that accepts with counter 1 + result, where no match is result @miss. */
static action_word stage_add(struct rig *rig, node_ref node, uint32_t miss)
{
	uint32_t actions;

	CHECK_EQ(tables_add(&rig->tables, (miss + 1) * sizeof(action_word), 4, &actions), 0);
	for (uint32_t result = 0; result <= miss; result++)
		((action_word *)tables_at(&rig->tables, actions))[result] = ACCEPT(1 + result);
	return RIG_OPS(rig, { .code = OP_MATCH, .node = node, .actions = actions, .miss = miss });
}

/* A scan of one box, which gives result 0 if @word is @value. */
static node_ref scan_add(struct rig *rig, uint32_t n_tests, uint32_t word, uint32_t value)
{
	const uint32_t box[] = { 0, n_tests, word, value, 0 };
	const uint32_t scan[] = { 1, rig_add(rig, box, sizeof(box)) };

	return node_at(NODE_SCAN, rig_add(rig, scan, sizeof(scan)));
}

TEST_ON_BOTH(ops_count_call_return_and_go_on)
{
	const uint32_t far_counter = COUNTERS_PER_BANK + COUNTERS_PER_PAGE + 3;
	const action_word inner = RIG_OPS(rig, OP(COUNT, ACCEPT(far_counter)), OP(RETURN, 0));
	const action_word outer = RIG_OPS(rig, OP(CALL, inner), OP(GOTO, inner));
	struct seen seen;

	publish(rig, RIG_OPS(rig, OP(CALL, outer), OP(CALL, inner), OP(GOTO, DROP(7))));
	seen = run_udp(rig, 1, 2);
	CHECK_EQ(seen.verdict, VERDICT_DROP);
	CHECK_EQ(seen.counter, 7);
	CHECK_EQ(rig_counter(rig, 7).packets, 1);
	CHECK_EQ(rig_counter(rig, far_counter).packets, 3);
	CHECK_EQ(rig_counter(rig, far_counter).bytes, 3 * (UDP_FRAME_BYTES - ETH_HLEN));
}

TEST_ON_BOTH(a_lookup_feeds_a_later_match)
{
	const node_ref set = scan_add(rig, 1, KEY_DPORT, 53);
	const action_word not_in_set = stage_add(rig, scan_add(rig, 1, KEY_WORDS - 1, 9), 1);

	publish(rig,
		RIG_OPS(rig, { .code = OP_LOOKUP, .word = KEY_WORDS - 1, .node = set, .miss = 9 },
			OP(GOTO, not_in_set)));
	CHECK_EQ(run_udp(rig, 1, 54).counter, 1);
	CHECK_EQ(run_udp(rig, 1, 53).counter, 2);
}

TEST_ON_BOTH(calls_nest_to_their_bound_and_no_further)
{
	action_word entry = ACCEPT(1);

	for (int depth = 0; depth < CALL_DEPTH_MAX; depth++)
		entry = RIG_OPS(rig, OP(CALL, entry));
	publish(rig, entry);
	CHECK_EQ(run_udp(rig, 1, 2).counter, 1);
	CHECK_EQ(run_udp(rig, 1, 2).counter, 1);
	expect_fault(rig, RIG_OPS(rig, OP(CALL, entry)), REASON_BAD_TABLE);
}

/* Each level leaves a branch pending that is better than all below it. */
static int nest_forks(struct rig *rig, struct subtree *tree, uint32_t levels)
{
	*tree = (struct subtree){ .node = node_with_result(levels + 1) };
	for (uint32_t result = levels; result; result--) {
		struct subtree pair[] = { *tree, { node_with_result(result), result } };

		TRY(fork_write(&rig->tables, pair, 2, tree));
	}
	return 0;
}

TEST_ON_BOTH(nodes_wait_to_their_bound_and_no_further)
{
	struct subtree tree;

	CHECK_EQ(nest_forks(rig, &tree, WALK_PENDING_MAX), 0);
	publish(rig, stage_add(rig, tree.node, 5));
	CHECK_EQ(run_udp(rig, 1, 2).counter, 1 + 1);
	CHECK_EQ(nest_forks(rig, &tree, WALK_PENDING_MAX + 1), -E2BIG);
	expect_fault(rig, stage_add(rig, tree.node, 5), REASON_BAD_TABLE);
}

TEST_ON_BOTH(bad_tables_are_faults_and_never_a_miss)
{
	const uint32_t stray_box[] = { 1, TABLES_END }, odd_box[] = { 1, TABLES_START + 1 };
	const node_ref nodes[] = {
		node_at(NODE_KINDS - 1, TABLES_START),
		node_at(NODE_SCAN, 8),
		node_at(NODE_SCAN, ROOT_BYTES),
		node_at(NODE_FORK, TABLES_END - 8),
		node_at(NODE_SCAN, rig_add(rig, stray_box, sizeof(stray_box))),
		node_at(NODE_SCAN, rig_add(rig, odd_box, sizeof(odd_box))),
		scan_add(rig, 1, KEY_WORDS, 0),
	};
	const action_word entries[] = {
		0,
		action_running(0),
		action_running(ROOT_BYTES - 8),
		RIG_OPS(rig, { .code = 0 }),
		RIG_OPS(rig, OP(RETURN, 0)),
		RIG_OPS(rig, { .code = OP_MATCH, .actions = TABLES_END }),
		RIG_OPS(rig, { .code = OP_LOOKUP, .word = KEY_DPORT }, OP(GOTO, ACCEPT(1))),
		RIG_OPS(rig, { .code = OP_LOOKUP, .word = KEY_WORDS }, OP(GOTO, ACCEPT(1))),
	};

	for (size_t index = 0; index < ARRAY_SIZE(nodes); index++)
		expect_fault(rig, stage_add(rig, nodes[index], 1), REASON_BAD_TABLE);
	for (size_t index = 0; index < ARRAY_SIZE(entries); index++)
		expect_fault(rig, entries[index], REASON_BAD_TABLE);
	expect_fault(rig, ACCEPT(RIG_COUNTERS), REASON_MISSING_MAP);
}

TEST_ON_BOTH(a_loop_of_ops_runs_out_of_steps)
{
	expect_fault(rig, RIG_OPS(rig, OP(GOTO, action_running(TABLES_START))),
		     REASON_OUT_OF_STEPS);
}

static struct boxes random_boxes(struct arena *arena, size_t count)
{
	struct boxes boxes = {
		.n_dims = 2,
		.dims = { { KEY_SPORT, ABSENT_PORT }, { KEY_DPORT, ABSENT_PORT } },
		.count = count,
		.spans = arena_new(arena, struct span, 2 * count + 1),
		.results = arena_new(arena, uint32_t, count + 1),
	};

	for (size_t index = 0; index < 2 * count; index++) {
		const uint32_t lo = random_below(PORTS);

		boxes.spans[index] = random_below(16) ? (struct span){ lo, lo + random_below(8) } :
							(struct span){ 0, ABSENT_PORT };
	}
	for (size_t index = 1; index < count; index++)
		boxes.results[index] = boxes.results[index - 1] + random_below(2);
	return boxes;
}

static uint32_t first_match(const struct boxes *boxes, uint32_t sport, uint32_t dport)
{
	for (size_t index = 0; index < boxes->count; index++) {
		const struct span *box = box_at(boxes, index);

		if (box[0].lo <= sport && sport <= box[0].hi && box[1].lo <= dport &&
		    dport <= box[1].hi)
			return boxes->results[index];
	}
	return RESULT_MISS;
}

/* Deals the boxes at @indexes out to scans under forks nested @depth deep. */
static struct subtree random_forest(struct scan_writer *writer, const uint32_t *indexes,
				    size_t count, int depth)
{
	struct subtree branches[12], tree;
	const size_t n_branches = 1 + random_below(ARRAY_SIZE(branches));
	uint32_t owner[count + 1], share[count + 1];

	if (!depth) {
		CHECK_EQ(scan_write(writer, indexes, count, &tree), 0);
		return tree;
	}
	for (size_t index = 0; index < count; index++)
		owner[index] = random_below(n_branches);
	for (size_t branch = 0; branch < n_branches; branch++) {
		size_t n_shared = 0;

		for (size_t index = 0; index < count; index++) {
			if (owner[index] == branch)
				share[n_shared++] = indexes[index];
		}
		branches[branch] = random_forest(writer, share, n_shared, depth - 1);
	}
	CHECK_EQ(fork_write(writer->tables, branches, n_branches, &tree), 0);
	return tree;
}

static void expect_first_matches(struct rig *rig, const struct boxes *boxes, struct subtree tree)
{
	publish(rig, stage_add(rig, tree.node, boxes->count));
	for (int probe = 0; probe < 200; probe++) {
		struct key key = { .word = { [KEY_SPORT] = random_below(PORTS),
					     [KEY_DPORT] = random_below(PORTS) } };
		const uint32_t want = first_match(boxes, key.word[KEY_SPORT], key.word[KEY_DPORT]);
		struct walk_cost cost = { 0 };

		CHECK_EQ(run_udp(rig, key.word[KEY_SPORT], key.word[KEY_DPORT]).counter,
			 1 + MIN(want, boxes->count));
		if (rig->host)
			CHECK_EQ(host_machine_walk(rig->host, tree.node, &key, &cost), want);
		CHECK(cost.steps <= tree.worst_steps);
	}
}

static void try_forest(struct rig *rig, size_t count, int depth)
{
	AUTO_ARENA struct arena arena = { 0 };
	const struct boxes boxes = random_boxes(&arena, count);
	struct build build = { .tables = &rig->tables, .scratch = &arena };
	uint32_t *indexes = arena_new(&arena, uint32_t, count + 1);
	struct scan_writer writer;

	for (size_t index = 0; index < count; index++)
		indexes[index] = index;
	CHECK_EQ(scan_writer_init(&writer, &build, &boxes), 0);
	expect_first_matches(rig, &boxes, random_forest(&writer, indexes, count, depth));
}

TEST_ON_BOTH(forests_of_scans_give_the_first_match)
{
	static const size_t counts[] = { 0, 1, SCAN_BURST, SCAN_BURST + 1, 300 };

	for (size_t index = 0; index < ARRAY_SIZE(counts); index++) {
		for (int depth = 0; depth < 4; depth++)
			try_forest(rig, counts[index], depth);
	}
}

TEST_ON_BOTH(tables_may_lie_across_the_borders_of_banks)
{
	for (uint32_t bank = 0; bank < 3; bank++) {
		const uint32_t border = ROOT_BYTES + bank * BANK_BYTES;
		uint32_t gap;

		CHECK_EQ(
			tables_add(&rig->tables, border - 1500 - tables_end(&rig->tables), 1, &gap),
			0);
		try_forest(rig, 300, (int)bank);
	}
}

/* Box n holds the source address whose number is n. */
TEST_ON_BOTH(linear_finds_the_last_of_a_million_ipv6_boxes)
{
	enum {
		COUNT = 1000000
	};
	uint8_t frame[54] = {
		[12] = 0x86, 0xdd, 0x60, [20] = IPPROTO_NONE, [35] = 0x0f, 0x42, 0x3f
	};
	AUTO_ARENA struct arena arena = { 0 };
	struct build build = { .tables = &rig->tables, .scratch = &arena };
	struct boxes boxes = {
		.family = FAMILY_IPV6,
		.n_dims = 4,
		.count = COUNT,
		.spans = arena_new(&arena, struct span, 4 * COUNT),
		.results = arena_new(&arena, uint32_t, COUNT),
	};
	struct engine_choice choice;
	struct diag diag = { 0 };

	for (unsigned int dim = 0; dim < boxes.n_dims; dim++)
		boxes.dims[dim] = (struct dim){ KEY_SADDR + dim, UINT32_MAX };
	for (uint32_t index = 0; index < COUNT; index++) {
		box_at(&boxes, index)[3] = (struct span){ index, index };
		boxes.results[index] = index / 1000;
	}
	CHECK_EQ(engine_choose(&choice, "linear", &diag), 0);
	CHECK_EQ(choice.engine->build(&build, &boxes), 0);
	rig->program.entry[FAMILY_IPV6] = stage_add(rig, build.entry, 1000);
	rig_publish(rig);
	CHECK_EQ(rig_run(rig, frame, sizeof(frame)).counter, 1 + 999);
	frame[37]++;
	CHECK_EQ(rig_run(rig, frame, sizeof(frame)).counter, 1 + 1000);
}

TEST(large_interface_indexes_come_from_the_overflow_list)
{
	static struct root root = { .iif_unlisted = 7, .iif[IIF_DIRECT - 1] = 8 };

	CHECK_EQ(interface_entry(&root, IIF_DIRECT - 1), 8);
	CHECK_EQ(interface_entry(&root, IIF_DIRECT), 7);
	for (uint32_t index = 0; index < IIF_OVERFLOW_MAX; index++)
		root.iif_overflow[index] = (struct iif_overflow){ IIF_DIRECT + index, 100 + index };
	CHECK_EQ(interface_entry(&root, IIF_DIRECT + IIF_OVERFLOW_MAX - 1), 99 + IIF_OVERFLOW_MAX);
	CHECK_EQ(interface_entry(&root, IIF_DIRECT + IIF_OVERFLOW_MAX), 7);
}

static void pass_and_count(struct rig *rig)
{
	const struct seen seen = run_udp(rig, 1, 2);

	CHECK_EQ(seen.verdict, VERDICT_ACCEPT);
	CHECK_EQ(seen.reason, REASON_NO_POLICY);
	CHECK_EQ(rig->totals.all.bytes, UDP_FRAME_BYTES - ETH_HLEN);
}

TEST(kernel_without_a_policy_frames_pass_and_count)
{
	rig_try(pass_and_count, true);
}

static void lose_the_far_banks(struct rig *rig)
{
	uint32_t gap;

	CHECK_EQ(tables_add(&rig->tables, ROOT_BYTES, 1, &gap), 0);
	publish(rig, RIG_OPS(rig, OP(GOTO, ACCEPT(1))));
	CHECK_EQ(run_udp(rig, 1, 2).verdict, VERDICT_ACCEPT);
	for (uint32_t slot = 0; slot < SIDE_SLOTS; slot++)
		bpf_map_delete_elem(bpf_map__fd(rig->kernel->maps.xdpcls_far), &slot);
	CHECK_EQ(run_udp(rig, 1, 2).reason, REASON_BAD_TABLE);
}

TEST(kernel_a_missing_far_bank_is_a_fault)
{
	rig_try(lose_the_far_banks, true);
}

static void run_through_a_tail_call(struct rig *rig)
{
	const int callee = bpf_program__fd(rig->kernel->progs.xdpcls), slot = 0;
	AUTO_CLOSE int jumps = bpf_map_create(BPF_MAP_TYPE_PROG_ARRAY, NULL, 4, 4, 1, NULL);
	const struct bpf_insn code[] = {
		{ BPF_LD | BPF_DW, BPF_REG_2, BPF_PSEUDO_MAP_FD, .imm = jumps },
		{ 0 }, /* the load's second half */
		{ BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_3, .imm = slot },
		{ BPF_JMP | BPF_CALL, .imm = BPF_FUNC_tail_call },
		{ BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_0, .imm = XDP_ABORTED },
		{ BPF_JMP | BPF_EXIT },
	};
	LIBBPF_OPTS(bpf_prog_load_opts, options, .expected_attach_type = BPF_XDP);
	AUTO_CLOSE int caller =
		bpf_prog_load(BPF_PROG_TYPE_XDP, NULL, "GPL", code, ARRAY_SIZE(code), &options);

	CHECK(caller >= 0);
	CHECK_EQ(bpf_map_update_elem(jumps, &slot, &callee, BPF_ANY), 0);
	rig->program_fd = caller;
	publish(rig, stage_add(rig, scan_add(rig, 1, KEY_DPORT, 53), 1));
	CHECK_EQ(run_udp(rig, 1, 53).counter, 1);
	CHECK_EQ(run_udp(rig, 1, 54).counter, 2);
}

TEST(kernel_another_program_may_tail_call_this_one)
{
	rig_try(run_through_a_tail_call, true);
}
