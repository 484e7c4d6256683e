/* Counts a frame by its interface and by the verdict that the program returns. See struct
 * interface_totals in maps/counters.h. */
#pragma once

#include "bpf/actions/count.h"

/* Counts a frame that did not arrive on cpu_totals.first_interface. */
GLOBAL int interface_count(__u32 ifindex, __u32 verdict, __u32 bytes)
{
	struct interface_table *table = map_element(&xdpcls_ifaces, 0);
	struct cpu_totals *totals = totals_of(NULL);
	struct interface_totals *entry;
	__u64 index = verdict - VERDICT_DROP;

	opaque(index);
	if (!table || !totals || index >= VERDICTS)
		return 0;
	entry = &totals->first_interface;
	UNROLLED
	for (__u32 probe = 0; probe <= INTERFACE_PROBES; probe++) {
		if (entry->ifindex == ifindex || !entry->ifindex) {
			entry->ifindex = ifindex;
			counter_add(&entry->verdict[index], bytes);
			return 0;
		}
		entry = &table->entry[(ifindex + probe) % INTERFACE_ENTRIES];
	}
	counter_add(&table->entry[INTERFACE_ENTRIES].verdict[index], bytes);
	return 0;
}

/* Counts the frame that has just been concluded. */
INLINE void verdict_count(frame_ctx *frame, int verdict)
{
	const struct machine *machine = machine_of(NULL);
	struct cpu_totals *totals = totals_of(NULL);
	const __u32 ifindex = frame_ifindex(frame);
	__u64 index = (__u32)verdict - VERDICT_DROP;

	opaque(index);
	if (!machine || !totals || index >= VERDICTS)
		return;
	if (__builtin_expect(totals->first_interface.ifindex == ifindex, 1))
		counter_add(&totals->first_interface.verdict[index],
			    machine->walk.key.word[KEY_LENGTH]);
	else
		interface_count(ifindex, verdict, machine->walk.key.word[KEY_LENGTH]);
}
