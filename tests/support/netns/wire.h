/* A network namespace that shows what a filter does with every frame.
 *
 *	wan0-far -> wan0 \  the filter    / accepted:   -> kept -> kept-far
 *	lan1-far -> lan1 /  under test    \ redirected: -> side -> side-far
 *
 * wan0 and lan1 are the inlets. The last chain on the ingress hook forwards every surviving frame
 * to "kept". A later hook cannot forward, so there the last chain records each frame's mark in a
 * set. */
#pragma once

#include "compiler/base/text.h"
#include "loader/xdpcls.h"

#define WIRE_INLETS 2
#define WIRE_FRAME_MAX 400
#define WIRE_ADDRESS 0x020000000002 /* of both inlets */
#define WIRE_SIDE "side"

extern const char *const wire_inlets[WIRE_INLETS];

enum wire_hook {
	WIRE_INGRESS,
	WIRE_PREROUTING,
	WIRE_INPUT,
	WIRE_HOOKS
};

extern const char *const wire_hooks[WIRE_HOOKS];

struct wire {
	int netns, sender, kept, side;
	int inlets[WIRE_INLETS], marker; /* the indexes of the far ends */
};

/* The wire overwrites the last two bytes with the frame's number. */
struct wire_frame {
	uint16_t inlet, length;
	uint8_t bytes[WIRE_FRAME_MAX];
};

struct fate {
	enum xdpcls_verdict verdict;
	struct wire_frame frame; /* as it left, without its outer tag */
};

/* Gives the process a bpffs, a /run and one CPU. Skips the test without root or nft. */
void wire_prepare(void);
/* Both leave the process in the wire's namespace. */
struct wire wire_new(void);
void wire_enter(const struct wire *wire);

/* Runs nft with @arguments. Returns whether it succeeded, and all that it printed in @said. */
bool wire_nft(const char *arguments, struct text *said);
/* Replaces the ruleset of nftables. */
bool wire_load_nft(const char *rules, struct text *said);
void wire_send(const struct wire *wire, struct wire_frame *frames, size_t count,
	       struct fate *fates);

/* Makes the stack treat every destination address on the inlets as local. */
void wire_make_host(const struct wire *wire);
/* Sends the frames past the loaded rules and on to @hook. Gives only their verdicts. */
void wire_send_to(const struct wire *wire, enum wire_hook hook, struct wire_frame *frames,
		  size_t count, struct fate *fates);
