/* The static program for policies that do not test connection state. */
#include "bpf/conntrack/given.h"
#include "bpf/filter.h"
