#!/bin/bash
# A flow cache on a live interface counts every packet, and forgets at a swap.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

story_a_cached_flow_is_counted_and_a_swap_forgets_it() {
	policy 0.nft 'ip saddr 192.0.2.1 drop' 'ip saddr 192.0.2.0/24 accept'
	policy 1.nft 'ip saddr 192.0.2.2 drop' 'ip saddr 192.0.2.0/24 accept'
	xdpcls load 0.nft --dev in0 --cache megaflow
	same "$(traffic -c 500 src=192.0.2.1)" "500 0" "sent and arrived"
	same "$(counter rules rule=1 packets)" 500 "the rule's packets"
	(($(counter caches cache=flows hits) > 400)) || fail "the flow was not cached"
	xdpcls load 1.nft --cache megaflow
	same "$(traffic -c 500 src=192.0.2.1)" "500 500" "sent and arrived after the swap"
}

tell_stories "$@"
