/* Decides whether a frame goes to a generation or to its patch (see compiler/update/patch.h). Like
 * the fast path's lookup, it counts nothing. */
#pragma once

#include "bpf/fast.h"
#include "bpf/general.h"

INLINE __u32 guard_min_result(const struct generation *patch, const struct guard *guard,
			      __u64 result)
{
	return *(const __u32 *)near_read(
		patch, near_table(patch, guard->min_results + result * sizeof(__u32)), 0);
}

static inline long walk_turn(__u32 index __attribute__((unused)), void *context)
{
	const struct machine_loop *loop = context;
	struct walk *walk = &loop->machine->walk;

	return walk_step(loop->gen, walk) != FINE || walk_is_over(walk);
}

/* Returns the result of the generation's first stage. It is needed only for a min_result above 0,
 * which implies that the family's first op is an OP_MATCH on the parsed key. */
INLINE __u32 first_result(const struct generation *gen, struct machine *machine, __u64 family)
{
	const struct program *program = &gen->root.program;
	struct machine_loop loop = { NULL, gen, machine };
	const struct op *op;

	if (program->fast[family].mode != FAST_OFF)
		return forest_match(gen, &program->fast[family].forest, &machine->walk.probe);
	op = table_at(gen, action_ops(program->entry[family]), sizeof(*op));
	if (!op)
		return 0;
	walk_start(&machine->walk, op->node);
	repeat(gen, STEPS_MAX, walk_turn, &loop);
	return machine->walk.best;
}

/* Returns true if the patch takes the frame. It works for any frame. A frame that reaches no rule
 * gets the same verdict from both, and stays with the generation. */
GLOBAL int patch_takes_any(frame_ctx *frame, const struct generation *gen,
			   const struct generation *patch)
{
	struct machine *machine = machine_of(gen);
	const struct guard *guard;
	__u64 family;
	__u32 min_result;

	if (!gen || !patch || !machine ||
	    key_fill(frame, gen, machine, frame_length(frame)) != FINE)
		return false;
	family = machine->packet.family;
	opaque(family);
	if (family > FAMILY_IPV6)
		return !guard_min_result(patch, &patch->root.guard[FAMILY_OTHER], 0);
	guard = &patch->root.guard[family];
	min_result = guard_min_result(
		patch, guard, (__u32)forest_match(patch, &guard->forest, &machine->walk.probe));
	return !min_result ||
	       (min_result != MIN_RESULT_NEVER && first_result(gen, machine, family) >= min_result);
}

enum guard_answer {
	GUARD_KEEPS,
	GUARD_TAKES,
	GUARD_UNSURE
};

INLINE enum guard_answer guard_ask(const struct generation *gen, const struct generation *patch,
				   const void *network, const __u8 *end, enum family family)
{
	const struct fast_path *fast = &gen->root.program.fast[family];
	const struct guard *guard = &patch->root.guard[family];
	struct probe *probe = probe_of(gen);
	const bool ipv6 = family == FAMILY_IPV6;
	struct plain_packet packet = { .end = end };
	__u32 min_result;

	if (!probe || !(ipv6 ? plain_ipv6(&packet, network) : plain_ipv4(&packet, network)) ||
	    !transport_is_whole(&packet))
		return GUARD_UNSURE;
	key_fill_five(&probe->key, &packet, network, ipv6);
	min_result =
		guard_min_result(patch, guard, (__u32)forest_match(patch, &guard->forest, probe));
	if (min_result == MIN_RESULT_NEVER || !min_result)
		return min_result ? GUARD_KEEPS : GUARD_TAKES;
	if (fast->mode == FAST_OFF || fast->forest.last_word > KEY_DPORT)
		return GUARD_UNSURE;
	return (__u32)forest_match(gen, &fast->forest, probe) >= min_result ? GUARD_TAKES :
									      GUARD_KEEPS;
}

/* A quicker test, for frames that the fast path can parse. Returns an enum guard_answer. */
GLOBAL int patch_takes_plain(frame_ctx *frame, const struct generation *gen,
			     const struct generation *patch)
{
	const __u8 *network = frame_start(frame) + ETH_HLEN;
	const __u8 *end = frame_end(frame);

	if (!gen || !patch || network + PLAIN_BYTES_MIN > end)
		return GUARD_UNSURE;
	if (ethertype_before(network) == bpf_htons(ETH_P_8021Q)) {
		network += sizeof(struct vlan_tag);
		if (network + PLAIN_BYTES_MIN > end)
			return GUARD_UNSURE;
	}
	if (ethertype_before(network) == bpf_htons(ETH_P_IP))
		return guard_ask(gen, patch, network, end, FAMILY_IPV4);
	if (ethertype_before(network) == bpf_htons(ETH_P_IPV6))
		return guard_ask(gen, patch, network, end, FAMILY_IPV6);
	return GUARD_UNSURE;
}

INLINE __u64 bitmap_word(const struct bitmap *bitmap, enum bitmap_row row, __u64 value)
{
	return shift_right_64(bitmap->bits[row][value / 64], value);
}

/* Returns true if the bitmap shows that the frame is outside the patch. A frame without ports is
 * tested on other bytes, which is safe: it cannot be in a region that was marked by a port. */
INLINE bool bitmap_excludes(frame_ctx *frame, const struct bitmap *bitmap)
{
	const __u8 *network = frame_start(frame) + ETH_HLEN;
	const struct iphdr *ip = (const void *)network;
	const __u16 *after = (const __u16 *)(network + offsetof(struct iphdr, saddr));

	if (network + PLAIN_BYTES_MIN > frame_end(frame) ||
	    ethertype_before(network) != bpf_htons(ETH_P_IP) || *network != 0x45)
		return false;
	return !((bitmap_word(bitmap, BITMAP_SADDR_HIGH, after[0]) |
		  bitmap_word(bitmap, BITMAP_SADDR_LOW, after[1]) |
		  bitmap_word(bitmap, BITMAP_DADDR_HIGH, after[2]) |
		  bitmap_word(bitmap, BITMAP_DADDR_LOW, after[3]) |
		  bitmap_word(bitmap, BITMAP_SPORT, after[4]) |
		  bitmap_word(bitmap, BITMAP_DPORT, after[5]) |
		  bitmap_word(bitmap, BITMAP_PROTOCOL, ip->protocol)) &
		 1);
}

/* Returns whichever of @gen and its patch handles the frame, or NULL if the patch is missing. */
INLINE const struct generation *generation_judging(frame_ctx *frame, const struct generation *gen)
{
	const struct generation *patch;
	bool is_bare;
	int answer;

	if (!gen->root.patch_slot)
		return gen;
	is_bare = is_bare_ip(frame, gen);
	if (!is_bare && bitmap_excludes(frame, &gen->root.bitmap))
		return gen;
	patch = patch_of(gen);
	if (!patch)
		return NULL;
	answer = is_bare ? GUARD_UNSURE : patch_takes_plain(frame, gen, patch);
	if (answer == GUARD_UNSURE)
		answer = patch_takes_any(frame, gen, patch);
	return answer ? patch : gen;
}
