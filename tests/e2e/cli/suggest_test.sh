#!/bin/bash
# "suggest" prints a file that loads, from captures or from the live traffic, and applies nothing.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

story_live_traffic_gets_a_rule_for_what_still_passes() {
	given_policy 'udp sport 19 drop'
	touch sending
	while [[ -e sending ]]; do
		traffic -c 300 'sport=11211 length=1400' 'sport=19 length=900' >/dev/null
		traffic -c 30 'tcp dport=443 flags=16 window=64240' >/dev/null
	done &
	xdpcls suggest --seconds 2 >suggested.nft
	rm sending
	wait
	mentions "$(<suggested.nft)" 'the policy drops them already'
	mentions "$(<suggested.nft)" 'udp sport 11211'
	passes 'sport=11211 length=1400'
	xdpcls load suggested.nft
	is_dropped 'sport=11211 length=1400'
	passes 'tcp dport=443 flags=16 window=64240'
}

story_captures_may_be_piped_and_the_result_is_json() {
	"$tools/floods" attack.pcap memcached,syn-mimic 4000
	"$tools/floods" - none 4000 0 2 | gzip | xdpcls suggest attack.pcap --baseline - --json >result
	mentions "$("$tools/json_get" rules 0 text <result)" 'udp sport 11211'
	mentions "$("$tools/json_get" offers 0 text <result)" 'tcp dport 443 synproxy'
	same "$("$tools/json_get" baseline_packets <result)" 4000 'the size of the baseline'
}

story_no_flood_gives_a_file_that_loads() {
	"$tools/floods" normal.pcap none 3000
	mentions "$(xdpcls suggest normal.pcap 2>&1 >suggested.nft)" 'would let everything pass'
	mentions "$(<suggested.nft)" 'Nothing stands out'
	xdpcls load suggested.nft --dev in0
	passes 'tcp dport=443'
	policy own.nft 'tcp dport 22 accept' 'policy drop'
	cat suggested.nft own.nft >both.nft
	xdpcls diff own.nft both.nft >/dev/null
}

story_a_rule_that_hits_the_ssh_connection_gets_a_warning() {
	"$tools/floods" networks.pcap networks 3000
	"$tools/floods" syn.pcap syn 3000
	warning() { { SSH_CONNECTION="$2 50000 192.0.2.100 $3" xdpcls suggest "$1" --json >/dev/null; } 2>&1; }
	mentions "$(warning networks.pcap 198.18.4.7 443)" 'would hit your SSH connection from 198.18.4.7'
	mentions "$(warning syn.pcap ::ffff:203.0.113.9 443)" 'may hit your SSH connection'
	same "$(warning networks.pcap 203.0.113.9 443)" '' 'the warning for another client'
	same "$(warning networks.pcap 198.18.4.7 22)" '' 'the warning for another port'
}

story_bad_input_is_refused() {
	"$tools/floods" attack.pcap ntp 100
	"$tools/floods" empty.pcap none 0
	policy rules.nft 'udp dport 7 drop'
	exits 2 xdpcls suggest rules.nft
	exits 2 xdpcls suggest attack.pcap --baseline missing.pcap
	exits 2 xdpcls suggest attack.pcap --baseline empty.pcap
	exits 2 xdpcls suggest attack.pcap --seconds 1
	exits 2 xdpcls suggest - --baseline - <attack.pcap
	mentions "$(xdpcls suggest empty.pcap 2>&1)" 'no packets'
}

tell_stories "$@"
