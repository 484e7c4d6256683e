/* What normal traffic is assumed to be like. With no baseline it takes the baseline's place, and
 * with one it chooses between rules that the baseline finds equally safe.
 *
 * Each figure is a generous guess at the share of a server's normal packets that pass a condition.
 * It is 1 for what is ordinary on some servers, such as any one destination port. */
#pragma once

#include "loader/suggest/features.h"

/* The share of the packets that pass the signature's other conditions. */
double prior_of_span(const struct signature *signature, enum feature feature,
		     struct value_span span);
/* The same for one of many values in a range, which also stands for the unseen ones in @span. It
 * @stands_out if the sample has it far more often than the others. */
double prior_in_range(const struct signature *signature, enum feature feature,
		      struct value_span span, bool stands_out);

struct prior {
	double kind;  /* by protocol, ports, flags and fragments alone */
	double whole; /* by all conditions */
};

struct prior prior_of(const struct signature *signature);
