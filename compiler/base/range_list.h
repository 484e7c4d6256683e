/* Ranges of values: conversion to and from prefixes, sorting and merging. */
#pragma once

#include "compiler/base/util.h"

/* Both ends are inclusive. */
struct range {
	u128 lo, hi;
};

/* Clears the host bits. */
static inline struct range range_of_prefix(u128 value, unsigned int length, unsigned int width_bits)
{
	u128 host = low_bits(width_bits - length);

	return (struct range){ value & ~host, value | host };
}

/* Returns the prefix length of @range, or -1 if it is not a prefix. */
static inline int range_prefix_length(struct range range, unsigned int width_bits)
{
	u128 host = range.hi - range.lo;

	if (host & (host + 1) || range.lo & host)
		return -1;
	return (int)(width_bits - bit_length(host >> 64) - bit_length(host));
}

/* Sorts by lower end, then by upper end. */
void range_list_sort(struct range *ranges, size_t count);
/* Sorts, merges the ranges that overlap or touch, and returns the new count. */
size_t range_list_normalise(struct range *ranges, size_t count);
