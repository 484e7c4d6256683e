/* What a capture file records about a packet, beside its bytes. */
#pragma once

#include "loader/api/handles.h"

struct packet_record {
	uint64_t time_ns;    /* since 1970 */
	size_t cut_bytes;    /* how many the capture left out */
	const char *comment; /* the first one of a pcapng block, with no NUL; or NULL */
	size_t comment_bytes;
};

/* Opens a capture of any size, and reads it only as far as it is asked to. */
int packets_open_capture(struct xdpcls_packets **packets, const char *path, struct diag *diag);
/* As xdpcls_packets_next(), for such a capture. It does not warn of packets that were cut short. */
int packets_next_record(struct xdpcls_packets *packets, const void **frame, size_t *length,
			struct packet_record *record, struct diag *diag);
