#!/bin/bash
# Updates that change which base chains there are, and updates among equal rules.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

readonly RULES='inet xdpcls rules'

update() {
	printf '%s\n' "$@" | xdpcls update -
}

# base TABLE NAME HOOK [RULE]: a base chain in its table.
base() {
	echo "table $1 { chain $2 { type filter hook $3 priority 0; ${4:-}; }; }"
}

# drops PORT...: of the UDP ports 1 to 4, those and no others.
drops() {
	local port wanted=()
	for port in 1 2 3 4; do
		[[ " $* " == *" $port "* ]] && wanted+=(drop) || wanted+=(pass)
	done
	same "$("$tools/verdicts" in0 dport={1..4})" "${wanted[*]}" "the verdicts"
}

story_chains_on_ingress_and_input_run_together_in_either_order() {
	local options
	given_policy "$(base 'inet t' late input 'udp dport 1 drop')"
	update "$(base 'netdev n' early 'ingress device in0')"
	drops 1
	update 'add rule netdev n early udp dport 2 drop'
	drops 1 2
	xdpcls list >listed.nft
	read -ra options < <(sed -n 's/^# load with://p' listed.nft)
	xdpcls load listed.nft "${options[@]}"
	drops 1 2
	update 'delete table inet t'
	drops 2

	given_policy "$(base 'netdev n' early 'ingress device in0' 'udp dport 2 drop')"
	update "$(base 'ip t' late prerouting 'udp dport 3 drop')"
	drops 2 3
	exits 2 update "$(base 'ip t' stateful input 'ct state new drop')"
	drops 2 3
}

story_a_new_chain_runs_beside_a_prefilter_or_is_refused() {
	policy firewall.nft "$(base 'inet t' input input 'ct state established accept; udp dport 1 drop')" \
		"$(base 'inet t' other input 'udp dport 4 ct state { new, established, related, invalid, untracked } drop')"
	xdpcls load firewall.nft --prefilter --dev in0 2>/dev/null
	drops 4
	update "$(base 'inet u' more input 'udp dport 2 drop')" \
		"$(base 'netdev n' early 'ingress device in0' 'udp dport 3 drop')"
	drops 2 3 4
	exits 2 update "$(base 'inet u' routed forward 'udp dport 1 drop')"
	mentions "$said" "^<stdin>:1:.*'routed' would never run" help:
	update 'delete table inet t'
	drops 2 3
	update 'flush ruleset' "$(base 'ip v' fresh prerouting 'udp dport 1 drop')"
	drops 1
}

story_a_chain_that_was_not_chosen_stays_out() {
	policy two.nft "$(base 'inet t' a input 'udp dport 1 drop')" "$(base 'inet t' b input 'udp dport 2 drop')"
	xdpcls load two.nft --chain a --dev in0
	exits 2 update 'delete chain inet t a'
	mentions "$said" "chain 'b' would run in its place"
	exits 2 update "$(base 'ip u' b input 'udp dport 3 drop')"
	mentions "$said" 'different names'
	exits 0 update 'add rule inet t b udp dport 4 drop'
	mentions "$said" "chain 'b' is not loaded"
	update "$(base 'ip u' c input 'udp dport 3 drop')"
	drops 1 3
	exits 0 update 'add table ip u { flags dormant; }'
	mentions "$said" "chain 'c' is not loaded"
	drops 1
	update 'delete table ip u' 'delete chain inet t a' 'delete chain inet t b' 2>/dev/null
	drops
}

story_a_chain_that_starts_to_run_is_named() {
	given_policy "$(base 'netdev n' early 'ingress device in0' 'udp dport 1 drop')" \
		"$(base 'inet t' late input 'udp dport 2 drop')" 2>/dev/null
	update 'add rule netdev n early udp dport 3 drop' 2>/dev/null
	drops 1 3
	exits 0 update 'delete table netdev n'
	mentions "$said" "chain 'late' was left out, and starts to run"
	drops 2
}

story_an_input_chain_does_not_free_another_from_local() {
	policy one.nft "$(base 'inet t' early prerouting 'udp dport 1 drop')"
	xdpcls load one.nft --local 198.51.100.1 --dev in0
	exits 2 update "$(base 'inet t' late input)"
	mentions "$said" "stop confining chain 'early'"
	drops
}

# hits TIMES: sends that many frames to port 7.
hits() {
	local i frames=()
	for ((i = 0; i < $1; i++)); do frames+=(dport=7); done
	"$tools/verdicts" in0 "${frames[@]}" >/dev/null
}

# counts_are PACKETS...: of the rules for port 7, in order.
counts_are() {
	same "$(xdpcls stats | awk '/udp dport 7 / { print $3 }' | paste -sd ' ')" "$*" "the counts"
}

# equal_rules_keep_their_counts OTHER_RULES
equal_rules_keep_their_counts() {
	local rule='udp dport 7 counter'
	given_policy "$rule" "$1"
	hits 3
	update "insert rule $RULES $rule comment \"second\""
	counts_are 0 3
	hits 2
	update "insert rule $RULES $rule"
	hits 1
	counts_are 1 3 6
	update "add rule $RULES tcp dport 9 drop"
	update "delete rule $RULES index 1"
	counts_are 1 6
	xdpcls rollback
	counts_are 1 3 6
	update "delete rule $RULES index 0" "add rule $RULES $rule"
	update "delete rule $RULES index 0"
	hits 1
	xdpcls list >listed.nft
}

story_equal_rules_keep_their_own_counts() {
	equal_rules_keep_their_counts 'tcp dport 8 drop'
	counts_are 7 1
	xdpcls load listed.nft
	counts_are 7 1
}

story_equal_rules_keep_their_own_counts_while_changes_are_pending() {
	local rule='udp dport 7 counter'
	equal_rules_keep_their_counts "$(printf 'tcp dport %s drop\n' {1..600})"
	compgen -G '/run/xdpcls/default/*.journal' >/dev/null || fail "the updates are not pending"
	update "insert rule $RULES $rule" "add rule $RULES tcp dport 1001 limit rate 1/second drop"
	counts_are 0 7 1
	update "delete rule $RULES index 0"
	hits 1
	counts_are 8 2
}

# The drop hides the first rule from every later patch.
story_an_added_rule_keeps_its_count_when_an_equal_one_is_hidden() {
	given_policy 'udp dport 7 counter' "$(printf 'tcp dport %s drop\n' {1..600})"
	hits 1
	update "add rule $RULES udp dport 7 counter"
	hits 2
	update "insert rule $RULES udp dport 7 drop"
	counts_are 0 3 2
}

tell_stories "$@"
