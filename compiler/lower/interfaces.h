/* Maps interface names to small numbers, called classes. Each name or prefix in a loaded rule or
 * chain gets one. Classes are sorted by name, so a range of names is a range of classes. */
#pragma once

#include "compiler/image/image.h"
#include "compiler/lower/lists.h"
#include "compiler/scope/scope.h"

/* Starts zeroed. */
struct interfaces {
	VEC(struct range) members; /* for each class, a name that belongs to it alone */
	VEC(struct image_interface) classes;
	uint32_t default_class;
};

int interfaces_find(struct interfaces *interfaces, struct arena *arena, const struct scope *scope,
		    const struct lists *lists, struct diag *diag);

/* Converts a range of names to a range of classes. Returns false if that is empty. */
bool interfaces_classify(const struct interfaces *interfaces, struct range *range);

uint32_t interfaces_class_of(const struct interfaces *interfaces, const char *device);
