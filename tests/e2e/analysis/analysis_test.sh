#!/bin/bash
# check, diff and convert --minimize, as a user meets them. No story here needs privilege.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"
needs_root=false

# says STATUS ARGUMENT...: leaves what xdpcls printed on standard output in $out.
says() {
	local status=0
	out=$(xdpcls "${@:2}" 2>errors) || status=$?
	same "$status" "$1" "the status of '${*:2}', which said '$out$(cat errors)'"
}

field() {
	"$tools/json_get" "$@" <<<"$out"
}

story_check_names_the_causes() {
	policy a.nft 'tcp dport 7 accept' 'tcp dport 0-99 accept' 'tcp dport 100-199 drop' \
		'tcp dport 50-150 drop comment "<b>é"' 'udp dport 53 counter accept' 'ip version 5 drop'
	says 1 check --json a.nft
	same "$(field findings line=4 kind)" shadowed "a rule that two others cover"
	same "$(field findings line=4 causes line=2 rule) $(field findings line=4 causes line=3 rule)" "2 3" "its causes"
	same "$(field findings line=4 comment)" '<b>é' "its comment"
	same "$(field findings line=1 causes line=2 rule)" 2 "what makes the first rule needless"
	same "$(field findings line=5 has_effect)" true "a needless rule that counts"
	same "$(field findings line=6 kind)" impossible "a rule for malformed packets"
	xdpcls compile a.nft -o a.image
	says 1 check a.image
	mentions "$out" '^a.nft:4: shadowed' 'cause: a.nft:3: tcp dport 100-199 drop'
}

story_conflicts_come_on_request() {
	policy a.nft 'ip saddr 10.0.0.0/8 accept' 'ip protocol udp udp dport 53 drop'
	says 0 check a.nft
	says 1 check --conflicts --json a.nft
	mentions "$(xdpcls explain a.nft "$(field findings kind=conflict packet)")" 'a.nft:1' 'a.nft:2'
}

story_lock_outs_are_those_without_a_way_in() {
	policy shut.nft 'table netdev t { chain c {' 'type filter hook ingress device eth0 priority 0; policy drop' \
		'tcp dport 80 accept' '}' '}'
	says 1 check shut.nft
	mentions "$out" 'lockout: SSH' 'lockout: ARP' 'lockout: neighbour' 'note: DHCP' 'note: replies'
	policy open.nft 'ip saddr 192.0.2.9 tcp dport 22 accept' 'meta l4proto icmpv6 accept' 'policy drop'
	says 0 check open.nft
	policy list.txt 9.9.9.10 192.0.2.0/24
	says 0 check list.txt
	same "$out" "1 rule checked: no faults" "a block list"
}

story_state_is_unknown() {
	policy a.nft 'set bans { type ipv4_addr; }' 'ip saddr @bans drop' 'udp dport 53 limit rate 5/second accept' \
		'udp dport 53 drop' 'udp dport 137 drop' 'udp dport 100-199 log drop'
	says 0 check a.nft
	says 0 diff a.nft a.nft
	sed 's|5/second|6/second|' a.nft >faster.nft
	says 1 diff a.nft faster.nft
	mentions "$out" 'depends on the limit or set at a.nft:3'
	# No verdict changes at once, but what is dropped first leaves the bucket fuller.
	policy before.nft 'udp dport 53 limit rate over 5/second drop' 'udp sport 1 drop'
	policy after.nft 'udp sport 1 drop' 'udp dport 53 limit rate over 5/second drop'
	says 1 diff --json before.nft after.nft
	mentions "$(field changes kind=state packet)" ':1 > .*:53'
}

story_diff_goes_across_formats() {
	policy list.txt 192.0.2.0/25 192.0.2.128/25
	policy bench.rules $'@192.0.2.0/24\t0.0.0.0/0\t0 : 65535\t0 : 65535\t0x00/0x00'
	policy dump.v4 '*filter' ':INPUT ACCEPT [0:0]' '-A INPUT -s 192.0.2.0/24 -j DROP' COMMIT
	says 0 diff list.txt bench.rules
	says 1 diff --json list.txt dump.v4
	same "$(field changes kind=malformed old verdict)" drop "malformed IPv6 under a bare list"
	says 0 diff --malformed accept list.txt dump.v4
	echo 198.51.100.0/30 >>list.txt
	says 1 diff bench.rules list.txt
	mentions "$out" '^accept -> drop' 'within: IPv4; ip saddr 198.51.100.0/30$'
}

story_malformed_examples_are_malformed() {
	policy a.nft 'policy accept'
	xdpcls compile --malformed accept a.nft -o lenient.image
	says 1 diff a.nft lenient.image
	same "$(grep -c '^drop -> accept' <<<"$out")" 3 "the families of malformed frames"
	while read -r packet; do
		mentions "$(xdpcls explain a.nft "$packet" | grep ^verdict)" drop
		mentions "$(xdpcls explain lenient.image "$packet" | grep ^verdict)" accept
	done < <(sed -n 's/^drop -> accept: //p' <<<"$out")
}

story_diff_options() {
	policy a.nft 'iifname wan0 tcp dport 22 drop' 'udp dport 1 drop' 'meta l4proto udp drop'
	policy b.nft 'tcp dport 22 drop' 'udp dport 2 drop' 'meta l4proto udp drop'
	says 1 diff a.nft b.nft
	says 0 diff --iif wan0 a.nft b.nft
	says 1 diff --iif wan0 --by-rule a.nft b.nft
	mentions "$out" '^drop -> drop: udp .*:1 ' '^2 classes'
	says 1 diff --by-rule --limit 1 a.nft b.nft
	mentions "$out" '^more than 1 class'
}

story_minimize_keeps_one_of_two() {
	policy a.nft 'tcp dport { 1, 2 } drop' 'tcp dport { 2, 3 } drop' 'tcp dport { 1, 3 } drop' 'udp dport 9 counter accept'
	says 0 convert --minimize a.nft
	same "$(grep -c dport <<<"$out")" 3 "the rules that are left"
	says 0 convert --minimize --ignore-counters a.nft -o b.nft
	same "$(grep -c dport b.nft)" 2 "the rules that are left without the counter"
	says 0 diff a.nft b.nft
}

story_minimize_spares_chains_that_are_left_out() {
	policy a.nft 'table inet t {' 'chain shared { udp dport 9 drop; }' \
		'chain in { type filter hook input priority 0; tcp dport 1 jump shared; }' \
		'chain through { type filter hook forward priority 0; jump shared; }' '}'
	says 0 convert --minimize a.nft
	mentions "$out" 'udp dport 9 drop'
}

story_chains_that_tie_keep_their_turns() {
	local hook='type filter hook input priority 0;'
	policy a.nft 'table inet a { chain sub { udp dport 1 ip dscp set 1; }; }' 'table inet b { }' \
		"table inet c { chain w { $hook ip dscp 3 drop; }; }" \
		"table inet a { chain x { $hook ip dscp 2 ip dscp set 3; jump sub; }; }" \
		"table inet c { chain y { $hook ip dscp 4 ip dscp set 2; }; }" \
		"table inet b { chain z { $hook ip dscp 5 ip dscp set 4; }; }"
	xdpcls convert a.nft -o b.nft
	same "$(grep -o 'chain [w-z]' b.nft | xargs)" "chain w chain x chain y chain z" "the order of the chains"
	same "$(xdpcls convert b.nft)" "$(cat b.nft)" "the text when converted again"
	says 0 diff a.nft b.nft
	xdpcls compile a.nft -o a.image
	says 0 diff --by-rule a.nft a.image
	mentions "$(xdpcls explain a.image 'udp dport 2 ip dscp 5')" 'verdict: drop, by rule 2 at a.nft:3'
}

story_minimize_passes_over_chains_that_a_dump_leaves_out() {
	{
		printf '%s\n' '*filter' ':INPUT DROP [0:0]' ':OUTPUT ACCEPT [0:0]'
		seq -f '-A INPUT -s 192.0.2.%g -p udp -j DROP' 200
		printf '%s\n' '-A INPUT -p tcp -j ACCEPT' '-A OUTPUT -p udp -j DROP' COMMIT
	} >dump.v4
	says 0 convert --minimize --ignore-counters dump.v4
	same "$(grep -c counter <<<"$out")" 1 "the rules that are left"
}

story_an_accept_has_no_conflict_with_a_later_base_chain() {
	local hook='type filter hook input priority'
	policy a.nft 'table inet t {' "chain a { $hook 0; ip saddr 10.0.0.0/8 accept; }" \
		"chain b { $hook 1; udp dport 9 drop; }" '}'
	says 1 check --conflicts a.nft
	same "$(tail -n 1 <<<"$out")" "2 rules checked: 1 redundant" "what is found"
}

story_a_last_rule_may_spell_out_the_policy() {
	policy a.nft 'tcp dport 22 accept' 'meta l4proto icmpv6 accept' 'counter drop comment "the rest"' 'policy drop'
	says 0 check a.nft
	mentions "$out" '^a.nft:3: note: this last rule' '^3 rules checked: no faults'
	sed -i 's/counter/udp dport 9/' a.nft
	says 1 check a.nft
	policy dump.v4 '*filter' ':INPUT ACCEPT [0:0]' ':ban - [0:0]' '-A INPUT -j ban' \
		'-A ban -s 192.0.2.1 -j DROP' '-A ban -j RETURN' COMMIT
	says 0 check dump.v4
	policy acl.cfg 'access-list 101 permit tcp any any' 'access-list 101 deny ip any any log'
	says 0 check acl.cfg
}

story_the_examples_have_no_faults() {
	for example in "$top"/examples/*.nft; do
		says 0 check "$example"
	done
}

story_diff_tells_of_an_edit_that_changes_no_verdict() {
	policy a.nft 'tcp dport 7 drop' 'udp dport 1 drop' 'meta l4proto udp drop'
	sed 's/dport 1/dport 2/' a.nft >b.nft
	says 0 diff a.nft b.nft
	mentions "$(cat errors)" '^b.nft:2:.* the rules differ.* no verdict does' 'help: --by-rule'
	says 1 diff --by-rule a.nft b.nft
	mentions "$out" 'old: a.nft:2' 'new: b.nft:2'
	says 0 diff a.nft a.nft
	same "$(cat errors)" "" "what is said of equal rules"
}

story_a_policy_of_an_image_is_placed_in_the_image() {
	policy a.nft 'policy drop'
	policy b.nft 'policy accept'
	xdpcls compile a.nft -o a.image
	says 1 diff a.image b.nft
	mentions "$out" 'old: a.image:2: policy drop'
}

story_a_limit_is_no_answer() {
	policy a.nft 'tcp dport 22 drop'
	exits 2 xdpcls diff --max-memory 4K a.nft a.nft
	mentions "$said" 'needs more than 4096 bytes' 'raise --max-memory'
	policy index.nft 'iif 3 drop'
	exits 2 xdpcls check index.nft
	mentions "$said" '^index.nft:1:.*interface index'
}

story_a_cisco_list_of_both_families_equals_its_own_text() {
	policy asa.cfg 'access-list edge extended permit tcp any any eq 80'
	xdpcls convert asa.cfg -o text.nft
	exits 0 xdpcls diff asa.cfg text.nft
}

tell_stories "$@"
