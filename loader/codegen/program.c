#include "loader/codegen/program.h"

#define INSN(code_, dst, src, off_, imm_)                                                         \
	{                                                                                         \
		.code = (code_), .dst_reg = (dst), .src_reg = (src), .off = (off_), .imm = (imm_) \
	}
#define LOAD_64(dst, src, value)                                      \
	INSN(BPF_LD | BPF_IMM | BPF_DW, dst, src, 0, (__u32)(value)), \
		INSN(0, 0, 0, 0, (__u64)(value) >> 32)
#define MOVE(dst, src) INSN(BPF_ALU64 | BPF_MOV | BPF_X, dst, src, 0, 0)
#define SET(dst, value) INSN(BPF_ALU64 | BPF_MOV | BPF_K, dst, 0, 0, value)
#define CALL(helper) INSN(BPF_JMP | BPF_CALL, 0, 0, 0, helper)
#define EXIT INSN(BPF_JMP | BPF_EXIT, 0, 0, 0, 0)
#define FALL_BACK                                                                         \
	MOVE(BPF_REG_1, BPF_REG_6), LOAD_64(BPF_REG_2, BPF_PSEUDO_MAP_FD, LINK_FALLBACK), \
		SET(BPF_REG_3, 0), CALL(BPF_FUNC_tail_call), SET(BPF_REG_0, XDP_PASS), EXIT

#define FALL_BACK_INSNS 7
#define TRIAL_INSNS 4

static void append(struct bpf_insn *insns, size_t *count, const struct bpf_insn *more, size_t size)
{
	memcpy(insns + *count, more, size);
	*count += size / sizeof(*more);
}

int program_generate(const struct program_request *request, struct arena *arena, struct unit *unit,
		     const char **why_not)
{
	const __u64 trial_end_ns = request->base.root->terms.trial_end_ns;
	const struct bpf_insn gate[] = {
		MOVE(BPF_REG_6, BPF_REG_1),
		INSN(BPF_ST | BPF_MEM | BPF_W, BPF_REG_10, 0, -4, ROOT_IN_FORCE),
		MOVE(BPF_REG_2, BPF_REG_10),
		INSN(BPF_ALU64 | BPF_ADD | BPF_K, BPF_REG_2, 0, 0, -4),
		LOAD_64(BPF_REG_1, BPF_PSEUDO_MAP_FD, LINK_ROOTS),
		CALL(BPF_FUNC_map_lookup_elem),
		LOAD_64(BPF_REG_1, BPF_PSEUDO_MAP_FD, LINK_OWN_ROOT),
		INSN(BPF_JMP | BPF_JNE | BPF_X, BPF_REG_0, BPF_REG_1,
		     (trial_end_ns ? TRIAL_INSNS : 0) + FALL_BACK_INSNS, 0),
	};
	const struct bpf_insn trial[TRIAL_INSNS] = {
		CALL(BPF_FUNC_ktime_get_coarse_ns),
		LOAD_64(BPF_REG_1, 0, trial_end_ns),
		INSN(BPF_JMP | BPF_JGE | BPF_X, BPF_REG_0, BPF_REG_1, FALL_BACK_INSNS, 0),
	};
	const struct bpf_insn fall_back[FALL_BACK_INSNS] = { FALL_BACK };
	struct bpf_insn *insns;
	size_t count = 0;

	if (!getenv("XDPCLS_GATE_ONLY")) {
		*why_not = "this build generates no code for a policy";
		return -EOPNOTSUPP;
	}
	insns = arena_new(arena, struct bpf_insn,
			  ARRAY_SIZE(gate) + TRIAL_INSNS + 2UL * FALL_BACK_INSNS);
	if (!insns)
		return -ENOMEM;
	append(insns, &count, gate, sizeof(gate));
	if (trial_end_ns)
		append(insns, &count, trial, sizeof(trial));
	/* The first stands where the policy's own code belongs. */
	append(insns, &count, fall_back, sizeof(fall_back));
	append(insns, &count, fall_back, sizeof(fall_back));
	*unit = (struct unit){ insns, count };
	return 0;
}
