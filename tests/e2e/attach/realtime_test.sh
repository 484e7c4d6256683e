#!/bin/bash
# Real-time kernels, as /proc/version and /boot describe them. No such kernel is booted.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

# pretend_kernel RELEASE PREEMPTION
pretend_kernel() {
	echo "Linux version $1 (gcc 14.2.0) #1 SMP $2 Debian" >version
	mount --bind version /proc/version
}

story_a_kernel_that_preempts_programs_is_refused() {
	policy drop.nft 'udp dport 9 drop'
	mount -t tmpfs tmpfs /boot
	[[ ! -e /proc/config.gz ]] || mount --bind /dev/null /proc/config.gz
	for release in 6.18.2-rt-amd64 6.18-rt 7.0.1; do
		pretend_kernel $release PREEMPT_RT
		exits 3 xdpcls load drop.nft --dev in0
		mentions "$said" "Linux $release has PREEMPT_RT" NEEDS_BH_LOCK
		same "$(program_on in0)" "" "the attached program"
	done
	echo CONFIG_PREEMPT_RT_NEEDS_BH_LOCK=y >/boot/config-7.0.1
	xdpcls load drop.nft --dev in0
	is_dropped udp
}

story_other_kernels_are_taken() {
	pretend_kernel 6.9.12-rt-amd64 PREEMPT_RT
	given_policy 'udp dport 9 drop'
	is_dropped udp
	xdpcls unload
	pretend_kernel 6.18.2 PREEMPT_DYNAMIC
	given_policy 'udp dport 9 drop'
	is_dropped udp
}

tell_stories "$@"
