/* The traffic that tape.bpf.c replays: whole frames, or five-field headers for one fixed frame. */
#pragma once

#include <linux/types.h>

#define TAPE_FRAMES_MAX (1u << 16)
#define TAPE_HEADERS (1u << 18)

/* A frame takes two to four pieces. Frames lie end to end, so short ones cost the cache less. */
#define TAPE_PIECES_MIN 2u
#define TAPE_PIECES_MAX 4u

struct tape_piece {
	__u64 word[4];
};

/* This is also the key that rte_acl reads. */
struct tape_header {
	__u8 protocol, pad[3];
	__be32 src, dst;
	__be16 sport, dport;
};

struct tape {
	union {
		struct tape_piece pieces[(TAPE_FRAMES_MAX + 1) * TAPE_PIECES_MAX];
		struct tape_header headers[TAPE_HEADERS];
	};
	__u32 next; /* a piece or a header */
	__u32 n_pieces, frame_pieces;
	__u32 pad;
};
