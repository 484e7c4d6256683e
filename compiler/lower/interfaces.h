/* Classes of interfaces: one for each name and each prefix that a loaded rule or chain has. They
 * are in the order of their names, so a range of names is a range of classes. */
#pragma once

#include "compiler/image/image.h"
#include "compiler/lower/lists.h"
#include "compiler/scope/scope.h"

/* Starts zeroed. */
struct interfaces {
	VEC(struct range) members; /* of each class: a name that is in it and in no other */
	VEC(struct image_interface) classes;
	uint32_t default_class;
};

int interfaces_find(struct interfaces *interfaces, struct arena *arena, const struct scope *scope,
		    const struct lists *lists, struct diag *diag);

/* Turns a range of names into one of classes. False if that is empty. */
bool interfaces_classify(const struct interfaces *interfaces, struct range *range);

uint32_t interfaces_class_of(const struct interfaces *interfaces, const char *device);
