/* Builds the engines whose lookups yield bit vectors. */
#pragma once

#include "compiler/engines/papers/fields/plan.h"

struct vector_style {
	enum field_code code; /* FIELD_INTERSECT, FIELD_AGGREGATE or FIELD_NEAREST */
	unsigned int stride;
	unsigned int group_shift;
	bool rearranged;
};

int vectors_build(struct build *build, const struct boxes *boxes, struct vector_style style);
