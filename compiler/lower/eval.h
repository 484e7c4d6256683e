/* What the clauses would do with a typical packet, for warnings. Limits are taken to be far from
 * spent, live sets to be empty, and rewrites not to matter. */
#pragma once

#include "compiler/lower/lower.h"

#define SAMPLE_BYTES_MAX 96

/* An untagged frame with no options or extension headers, and its fixed words. */
struct sample {
	enum family family;
	struct key key;
	uint32_t pkttype, transport_offset;
	uint8_t frame[SAMPLE_BYTES_MAX];
};

/* The place that drops @sample, or NULL. */
const struct place *rehearsal_dropper(const struct lowering *lowering, const struct sample *sample);
