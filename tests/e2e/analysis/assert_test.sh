#!/bin/bash
# "xdpcls assert" proves expectations. The data path, through explain, is its oracle.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

given_server() {
	policy rules.nft 'table inet f {' \
		'set admins { type ipv4_addr; flags interval; elements = { 192.0.2.0/28 }; }' \
		'set admins6 { type ipv6_addr; elements = { 2001:db8::1 }; }' \
		'set nobody { type ipv4_addr; }' \
		'chain in { type filter hook input priority 0; policy drop;' 'iifname lo accept' \
		'ip saddr @admins tcp dport 22 accept' 'ip6 saddr @admins6 tcp dport 22 accept' \
		'udp dport 53 limit rate 5/second accept' 'tcp dport { 80, 443 } accept' '}' '}'
}

# Prints whether each line holds.
outcomes() {
	policy lines "$@"
	{ xdpcls assert rules.nft lines --json || (($? == 1)); } >result.json
	for ((i = 0; i < $#; i++)); do "$tools/json_get" expectations "$i" holds <result.json; done | xargs
}

story_each_form_can_hold_and_fail() {
	given_server
	same "$(outcomes 'nothing but @admins or @admins6 reaches port 22' 'nothing but @admins reaches port 22' \
		'@admins reaches tcp port 22' '@admins reaches port 22' \
		'nothing reaches tcp dport 23-79' 'nothing reaches tcp dport 23-80' \
		'all tcp dport 443 or tcp dport 80 is accepted' 'all 192.0.2.0/28 is dropped' \
		'tcp 192.0.2.15 > 192.0.2.100:22 is accepted' 'tcp 192.0.2.16 > 192.0.2.100:22 is accepted' \
		'tcp 192.0.2.16 > 192.0.2.100:22 iifname lo is accepted' 'all udp dport 53 is accepted')" \
		'true false true false true false true false true false true false' "the outcomes"
	same "$("$tools/json_get" expectations 11 outcome depends_on 0 line <result.json)" 9 "the limit"
}

story_an_interface_that_a_line_names_is_covered() {
	given_server
	same "$(outcomes 'all iifname { lo, eth0 } tcp dport 23 is dropped' 'all iifname "l*" tcp dport 23 is dropped' \
		'nothing reaches iifname lo tcp dport 24 or port 23' 'all iifname != eth0 tcp dport 23 is dropped')" \
		'false false false true' "the outcomes"
	policy rules.nft 'table netdev f { chain i { type filter hook ingress device eth0 priority 0; drop; }; }'
	policy lines 'all iifname { eth0, eth1 } is dropped'
	exits 2 xdpcls assert rules.nft lines
	mentions "$said" '^lines:1: error: .*no chain'
	exits 0 xdpcls assert rules.nft lines --iif eth0
}

story_the_data_path_agrees_on_random_policies() {
	local round port source packet lines verdicts i
	RANDOM=${SEED:-1}
	for round in 1 2 3; do
		lines=() verdicts=()
		for i in {1..12}; do
			echo "ip saddr 10.0.0.$((RANDOM % 8))-10.0.0.8 tcp dport $((RANDOM % 6))" \
				"ip ttl $((RANDOM % 3 + 63)) $( ((RANDOM % 2)) && echo accept || echo drop)"
		done >rules.nft
		for i in {1..8}; do
			source=10.0.0.$((RANDOM % 10)) port=$((RANDOM % 6))
			packet="tcp $source > 192.0.2.100:$port"
			lines+=("$packet is accepted")
			[[ $(xdpcls explain rules.nft "$packet") == *'verdict: accept'* ]] &&
				verdicts+=(true) || verdicts+=(false)
		done
		same "$(outcomes "${lines[@]}")" "${verdicts[*]}" "round $round"
		same "$(outcomes 'all tcp dport 0-5 is accepted')" false "round $round"
		mentions "$(xdpcls explain rules.nft "$("$tools/json_get" expectations 0 packet <result.json)")" \
			'verdict: drop'
	done
}

story_a_line_that_proves_nothing_is_refused() {
	local line
	given_server
	for line in 'tcp dport 22' 'all tcp dprot 22 is dropped' 'all tcp dport 22 accept is dropped' \
		'all tcp dport 22; flush ruleset is dropped' '@nobody reaches port 22' '@missing reaches port 22' \
		'all tcp dport 22 tcp dport 23 is dropped' 'tcp 1.2.3 > 4 is dropped' 'all meta mark 1 is dropped' \
		'all tcp dport 22 jump { drop } is dropped' 'nothing but  reaches port 22'; do
		policy lines '# first' "$line"
		exits 2 xdpcls assert rules.nft lines
		mentions "$said" '^lines:2: error' 'help: '
	done
	policy lines '# nothing'
	exits 2 xdpcls assert rules.nft lines
}

story_a_file_reads_as_people_save_it() {
	given_server
	printf '\xef\xbb\xbf# ssh\r\n\r\n\tNothing  But @admins OR @admins6\treaches Port 22 # why\r\n' >lines
	same "$(xdpcls assert rules.nft lines)" '1 proved, 0 failed' "the summary"
}

tell_stories "$@"
