#!/bin/bash
# The page of "check --html" shows the live counters of the running policy, and of no other.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"
# shellcheck source=page.sh
source "$(dirname "$0")/page.sh"

story_counters_follow_rules_not_lines() {
	policy mine.nft '# the same rules, on other lines' 'udp dport 1 drop' 'udp dport 2 drop' 'udp dport 3 drop'
	write_page mine.nft
	mentions "$(page_text)" 'no counters to show: .*has no policy' '--packets CAPTURE'

	given_policy 'udp dport 1 drop' 'udp dport 2 drop'
	is_dropped 'udp dport=2' 'udp dport=2' 'udp dport=1'
	write_page mine.nft
	mentions "$(page_text)" 'not the running policy'

	xdpcls update - <<<'add rule inet xdpcls rules udp dport 3 drop'
	write_page mine.nft
	same "$(busiest | cut -d ' ' -f 1,3-)" '2 udp dport 2 drop rules mine.nft:3
1 udp dport 1 drop rules mine.nft:2' "the busiest rules"
	same "$(unused)" 'udp dport 3 drop rules mine.nft:4' "the unused rules"
	mentions "$(page_text)" 'live counters of instance default' 'seen 3 frames'

	policy changed.nft 'udp dport 1 drop' 'udp dport 2 drop' 'udp dport 4 drop'
	policy reordered.nft 'udp dport 2 drop' 'udp dport 1 drop' 'udp dport 3 drop'
	for other in changed.nft reordered.nft; do
		write_page $other
		mentions "$(page_text)" 'not the running policy'
	done
}

story_a_busy_meter_is_not_unused() {
	given_policy 'udp dport 1 meter busy { ip saddr limit rate over 100/second } drop' \
		'udp dport 2 meter idle { ip saddr limit rate over 100/second } drop'
	passes 'udp dport=1'
	write_page given.nft
	mentions "$(uncounted)" 'given.nft:1$'
	same "$(unused | sed 's/.*://')" 2 "the unused line"
}

tell_stories "$@"
