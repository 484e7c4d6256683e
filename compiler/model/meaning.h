/* What an unsupported term reads and changes, in the same form for every input format. */
#pragma once

#include "compiler/base/util.h"

/* Something that the stack knows of a packet, as a number of 32 bits. */
enum meaning_subject {
	SUBJECT_NONE,
	SUBJECT_MARK,
	SUBJECT_CT_MARK,
	SUBJECT_CT_STATUS,    /* IPS_DST_NAT and the like */
	SUBJECT_CT_DIRECTION, /* 0: original; 1: reply */
	SUBJECT_CT_ZONE,
	SUBJECT_CT_HELPER, /* changed by assigning a helper or an expectation */
	/* The route type of an address, as 1 << RTN_LOCAL and the like. */
	SUBJECT_DADDR_TYPE,
	SUBJECT_SADDR_TYPE,
	SUBJECT_DADDR_TYPE_ON_IIF, /* only the input interface's own addresses are local */
	SUBJECT_SADDR_TYPE_ON_IIF,
	SUBJECT_IPSEC,	 /* 1 if the packet came out of an IPsec transform */
	SUBJECT_BRIDGED, /* 1 if br_netfilter handed it over from a bridge port */
	SUBJECT_IIFTYPE, /* ARPHRD_ETHER and the like */
	SUBJECT_SOCKET,	 /* the local socket, its owner or its cgroup */
	SUBJECT_LIST,	 /* a named set or map, an ipset, or a list of "-m recent" */
	SUBJECT_MSS,
	SUBJECT_PKTTYPE,
	SUBJECT_FLOWTABLE, /* changed by offloading a flow, which then bypasses the chains */
	SUBJECTS,
};

#define SUBJECT_BIT(subject) (1u << (subject))
#define ALL_SUBJECTS (SUBJECT_BIT(SUBJECTS) - SUBJECT_BIT(SUBJECT_MARK))

enum nat_kind {
	NAT_UNKNOWN,
	NAT_TO_HOST, /* a redirect, to an address of the input interface */
	NAT_TO_IPV4,
	NAT_TO_IPV6,
};

/* The one destination that a NAT statement gives. */
struct nat_target {
	enum nat_kind kind;
	uint16_t port; /* or 0 if the packet keeps its own */
	u128 address;
};

/* .reads and .changes hold for a term of any kind, and have every SUBJECT_BIT() that may apply.
 * The other members give the details, if .subject is not SUBJECT_NONE:
 *
 *   a test, if .changes is 0	((subject & .mask) == .value) != .negated
 *   else an assignment		subject = (subject & ~.mask) ^ .value
 *   or with a .source		subject = (subject & ~.mask) ^ (source & .value) */
struct meaning {
	unsigned int reads, changes;
	enum meaning_subject subject, source;
	uint32_t mask, value;
	bool negated;
	bool partial;	    /* the term needs the test to hold, but may be false even then */
	bool if_untracked;  /* a SUBJECT_CT_ test's result for a packet with no entry */
	uint8_t protocol;   /* that an assigned helper follows, or 0 if unknown */
	const char *helper; /* its type, such as "ftp", or NULL if unknown */
	struct nat_target target;
};

/* Of a term that is not understood. */
#define MEANING_UNKNOWN ((struct meaning){ ALL_SUBJECTS, ALL_SUBJECTS })

static inline struct meaning meaning_of_test(enum meaning_subject subject, uint32_t mask,
					     uint32_t value, bool negated)
{
	return (struct meaning){ SUBJECT_BIT(subject), .subject = subject, .mask = mask,
				 .value = value, .negated = negated };
}

/* A term that can be true only if some of @bits are set. */
static inline struct meaning meaning_of_need(enum meaning_subject subject, uint32_t bits)
{
	return (struct meaning){ SUBJECT_BIT(subject), .subject = subject, .mask = bits,
				 .negated = true, .partial = true };
}

static inline struct meaning meaning_of_assignment(enum meaning_subject subject,
						   enum meaning_subject source, uint32_t mask,
						   uint32_t value)
{
	return (struct meaning){
		source ? SUBJECT_BIT(source) : 0, SUBJECT_BIT(subject), subject, source, mask, value
	};
}

static inline bool meaning_reads(const struct meaning *meaning, enum meaning_subject subject)
{
	return meaning->reads & SUBJECT_BIT(subject);
}

static inline bool meaning_changes(const struct meaning *meaning, enum meaning_subject subject)
{
	return meaning->changes & SUBJECT_BIT(subject);
}

static inline bool meaning_tests(const struct meaning *meaning, enum meaning_subject subject)
{
	return meaning->subject == subject && !meaning->changes;
}

/* The result of the test, if its subject is @value. */
static inline bool meaning_holds(const struct meaning *meaning, uint32_t value)
{
	return ((value & meaning->mask) == meaning->value) != meaning->negated;
}
