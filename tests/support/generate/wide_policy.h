/* Random policies of hundreds of rules on thousands of values, and frames that probe their edges.
 * They have the shapes that make a plan search, merge, share chains and loop. */
#pragma once

#include "compiler/base/text.h"
#include "tests/support/frames/frame_spec.h"

/* Also draws the values that the frames after it use. */
void wide_policy_draw(struct text *out);
void wide_policy_draw_frame(struct built_frame *frame);
