/* Random rules on the inner headers of tunnels, and frames that meet them. Both draw from a few
 * values for each field. */
#pragma once

#include "compiler/base/text.h"

#define TUNNEL_FRAME_MAX 400

/* Returns the frame's length. The outer packet is never malformed, and the inner one often is. */
size_t tunnel_draw_frame(uint8_t frame[TUNNEL_FRAME_MAX]);

/* The sets that the matches use, to be declared in their table. */
extern const char tunnel_sets[];
/* Appends the matches of one rule. */
void tunnel_draw_matches(struct text *out);
