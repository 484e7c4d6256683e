/* The statement "synproxy". XDP answers a SYN with a cookie, and checks the ACK that returns it.
 * netfilter's proxy takes that ACK, opens the connection to the listener, and from then on
 * translates its sequence numbers. docs/synproxy.md says what each segment gets. */
#pragma once

#include "bpf/actions/count.h"
#include "bpf/actions/sample.h"
#include "bpf/conntrack/word.h"
#include "bpf/synproxy/answer.h"

/* The verdict of a segment, and the reason that counts it, if any. */
#define OUTCOME(verdict, reason) ((reason) << ACTION_SHIFT | (verdict))

enum synproxy_outcome {
	SEGMENT_PASSES = OUTCOME(VERDICT_ACCEPT, 0),
	SEGMENT_ANSWERED = OUTCOME(VERDICT_ANSWER, REASON_SYN_ANSWERED),
	/* --monitor passes it as it passes any drop. */
	SEGMENT_WOULD_BE_ANSWERED = OUTCOME(VERDICT_DROP, REASON_SYN_ANSWERED),
	SEGMENT_PROVEN = OUTCOME(VERDICT_ACCEPT, REASON_SYN_PROVEN),
	SEGMENT_REFUSED = OUTCOME(VERDICT_DROP, REASON_SYN_REFUSED),
	SEGMENT_BYPASSES = OUTCOME(VERDICT_ACCEPT, REASON_NO_PROXY),
	SEGMENT_FAULT = OUTCOME(VERDICT_DROP, REASON_NO_LOOKUP),
};

INLINE bool is_copied(const struct statement_params *statement)
{
	return statement->synproxy.flags & SYNPROXY_COPIED;
}

/* A copy leaves what it cannot judge to the firewall. */
INLINE int outcome_of_shape(const struct statement_params *statement, int shape)
{
	return shape == SEGMENT_UNREADABLE && is_copied(statement) ? SEGMENT_PASSES :
								     SEGMENT_REFUSED;
}

INLINE int syn_judge(frame_ctx *frame, const struct generation *gen, struct machine *machine,
		     const struct statement_params *statement)
{
	struct segment *segment = &machine->segment;
	const int shape = segment_verify(frame, machine);

	if (shape != SEGMENT_WHOLE)
		return outcome_of_shape(statement, shape);
	if (!segment_is_unicast(frame, segment))
		return SEGMENT_REFUSED;
	if (gen->root.gen_meta.monitors)
		return is_shadow(gen) ? SEGMENT_ANSWERED : SEGMENT_WOULD_BE_ANSWERED;
	options_read(segment);
	if (!cookie_make(segment))
		return SEGMENT_BYPASSES;
	sample_answered(frame, gen, machine);
	tcp_header_answer(segment, statement, clock_read_stamp_ms());
	return answer_write(frame, segment, machine->packet.network_offset) ?
		       SEGMENT_ANSWERED :
		       outcome_of_shape(statement, SEGMENT_UNREADABLE);
}

/* Makes a proven ACK what the instance's nftables table looks for. */
GLOBAL int ack_mark(frame_ctx *frame, struct machine *machine)
{
	const __u32 first = offsetof(struct tcp_header, offset) / sizeof(__u32);
	struct segment *segment;
	__u64 sum;

	if (!machine)
		return false;
	segment = &machine->segment;
	/* The old words hold the checksum, so taking them out leaves the sum of all the rest. */
	sum = (__u16)~sum_fold(words_sum(segment->tcp_words + first, 2));
	segment->tcp.flags = SEGMENT_ACK;
	segment->tcp.checksum = 0;
	segment->tcp.urgent = bpf_htons(SYNPROXY_PROVEN_MARK);
	segment->tcp.checksum = ~sum_fold(sum + words_sum(segment->tcp_words + first, 2));
	return frame_write(frame, machine->packet.transport_offset + first * sizeof(__u32),
			   segment->tcp_words + first, 2 * sizeof(__u32));
}

/* Judges any segment but a client's SYN. */
INLINE int other_judge(frame_ctx *frame, const struct generation *gen, struct machine *machine,
		       const struct statement_params *statement, int shape)
{
	const __u32 kinds = SEGMENT_SYN | SEGMENT_ACK | SEGMENT_RST | SEGMENT_FIN;
	/* Not the word that "notrack" gave. */
	const __u32 word = machine->packet.conntrack & ~CONNTRACK_UNTRACKED ?:
				   conntrack_ask(frame, gen, machine);
	struct segment *segment = &machine->segment;
	const __u32 flags = segment->tcp.flags & kinds;

	if (!word)
		return SEGMENT_FAULT;
	/* An open connection's ACKs may return its cookie again. A closed one's ports may be in
	 * use for a new handshake. */
	if (word & CONNTRACK_CONFIRMED && !machine->packet.entry_is_closed)
		return SEGMENT_PASSES;
	if (is_copied(statement) && !(flags & (SEGMENT_SYN | SEGMENT_ACK)))
		return SEGMENT_PASSES;
	if (shape == SEGMENT_WHOLE &&
	    (is_copied(statement) ? !(flags & SEGMENT_SYN) : flags == SEGMENT_ACK) &&
	    cookie_holds(segment)) {
		if (!is_copied(statement) && !gen->root.gen_meta.monitors)
			ack_mark(frame, machine);
		return SEGMENT_PROVEN;
	}
	if (word & CONNTRACK_CONFIRMED)
		return SEGMENT_PASSES;
	/* A connection that is older than the tracking has a socket, and no entry. */
	if (!is_copied(statement) && socket_exists(frame, segment))
		return SEGMENT_PASSES;
	return outcome_of_shape(statement, shape);
}

INLINE int segment_judge(frame_ctx *frame, const struct generation *gen, struct machine *machine,
			 const struct statement_params *statement)
{
	const __u32 kinds = SEGMENT_SYN | SEGMENT_ACK | SEGMENT_RST | SEGMENT_FIN;
	int shape;

	/* A later fragment is harmless without the first. */
	if (machine->packet.family > FAMILY_IPV6 || !machine->packet.transport_offset ||
	    machine->walk.key.word[KEY_L4PROTO] != IPPROTO_TCP)
		return SEGMENT_PASSES;
	machine->segment.is_ipv6 = machine->packet.family == FAMILY_IPV6;
	/* With no proxy to finish a handshake, an answer would cut the client off. */
	if (!gen->root.gen_meta.monitors &&
	    !proxy_is_ready(frame, &machine->segment, is_copied(statement)))
		return SEGMENT_BYPASSES;
	shape = segment_read(frame, machine);
	if (shape == SEGMENT_BAD)
		return SEGMENT_REFUSED;
	if ((machine->segment.tcp.flags & kinds) != SEGMENT_SYN)
		return other_judge(frame, gen, machine, statement, shape);
	return shape == SEGMENT_WHOLE ? syn_judge(frame, gen, machine, statement) :
					outcome_of_shape(statement, shape);
}

/* Judges the frame that @machine has parsed, counts the outcome, and returns the verdict. */
GLOBAL int synproxy_run(frame_ctx *frame, const struct generation *gen, struct machine *machine,
			const struct statement_params *statement)
{
	__u32 outcome;

	if (!gen || !machine || !statement)
		return VERDICT_DROP;
	outcome = segment_judge(frame, gen, machine, statement);
	if (outcome >> ACTION_SHIFT)
		decide_by_reason(gen, outcome >> ACTION_SHIFT, VERDICT_DROP,
				 machine->walk.key.word[KEY_LENGTH]);
	return (int)(outcome & ACTION_VERDICT_MASK);
}

/* nftables' recipe counts on nf_conntrack_tcp_loose=0, under which only a SYN can be new. Call this
 * once a frame's word is known, if its policy has a "notrack". Returns the word to use. */
GLOBAL int conntrack_tighten(frame_ctx *frame, struct machine *machine)
{
	const __u8 *flags;

	if (!machine)
		return 0;
	if (machine->packet.conntrack != CONNTRACK_MISS ||
	    machine->walk.key.word[KEY_L4PROTO] != IPPROTO_TCP)
		return (int)machine->packet.conntrack;
	flags = frame_at(frame, machine->packet.transport_offset + TCP_FLAGS_BYTE, 1,
			 machine->packet.spare);
	if (flags && (*flags & (SEGMENT_SYN | SEGMENT_ACK | SEGMENT_RST)) != SEGMENT_SYN)
		machine->packet.conntrack = CONNTRACK_INVALID;
	return (int)machine->packet.conntrack;
}
