/* Counts a frame by its interface and by the verdict that the program returns. See struct
 * interface_totals in maps/counters.h. */
#pragma once

#include "bpf/actions/count.h"

GLOBAL int interface_count(__u32 ifindex, __u32 verdict, __u32 bytes)
{
	struct interface_table *table = map_element(&xdpcls_ifaces, 0);
	__u64 index = verdict - VERDICT_DROP;

	opaque(index);
	if (!table || index >= VERDICTS)
		return 0;
	UNROLLED
	for (__u32 probe = 0; probe < INTERFACE_PROBES; probe++) {
		struct interface_totals *entry =
			&table->entry[(ifindex + probe) % INTERFACE_ENTRIES];

		if (entry->ifindex == ifindex || !entry->ifindex) {
			entry->ifindex = ifindex;
			counter_add(&entry->verdict[index], bytes);
			return 0;
		}
	}
	counter_add(&table->entry[INTERFACE_ENTRIES].verdict[index], bytes);
	return 0;
}

/* Counts the frame that has just been concluded. */
INLINE void verdict_count(frame_ctx *frame, int verdict)
{
	const struct machine *machine = machine_of(NULL);

	if (machine)
		interface_count(frame_ifindex(frame), verdict, machine->walk.key.word[KEY_LENGTH]);
}
