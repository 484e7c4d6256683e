#!/bin/bash
# check and diff on the shapes of shapes.sh, with far less memory and time than a blow-up needs.
needs_root=false
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"
# shellcheck source=shapes.sh
source "$(dirname "$0")/shapes.sh"

# analyses STATUS ARGUMENT...: leaves what xdpcls printed in the file "out".
analyses() {
	local status=0
	timeout 60 "$binary" "${@:2}" --max-memory 48M >out 2>errors || status=$?
	same "$status" "$1" "the status of '${*:2}', which said '$(tail -n 3 out errors | cut -c -200)'"
}

# is_easy SHAPE...: every rule is needed, and diff names the one that is left out.
is_easy() {
	local line
	shape "$@" >old.nft
	without_a_rule old.nft >new.nft
	line=$(cmp old.nft new.nft | sed 's/.* //' || true)
	analyses 0 check old.nft
	analyses 1 diff --limit 1 old.nft new.nft
	mentions "$(<out)" "old: old.nft:$line:"
}

story_a_verdict_map_has_many_targets() {
	is_easy jumps 2000
	is_easy gotos 2000 ip6
	shape dead-targets 2000 >dead.nft
	analyses 1 check dead.nft
	mentions "$(<out)" 'checked: 2000 impossible'
}

story_many_rules_share_long_lists() {
	is_easy lists 200 ip6
	is_easy list-limits 200
	is_easy list 200
	analyses 0 check old.nft --html page.html
	sed '1s/{ [0-9.]*, /{ /' old.nft >new.nft
	analyses 1 diff --limit 1 old.nft new.nft
	mentions "$(<out)" "within: IPv4; ip saddr $(sed -n '1s/.*= { \([0-9.]*\),.*/\1/p' old.nft); ip daddr 1.0.0.1$"
}

# More lists than one walk takes at a time. Each holds a tenth of the last rule's addresses.
story_many_long_lists_together_shadow_a_rule() {
	local digit network networks=() ranges=()
	for network in {1..100}; do
		networks+=("$network.$((network * 89 % 251)).$((network * network % 241))")
		ranges+=("${networks[-1]}.0-${networks[-1]}.9,")
	done
	for digit in {0..9}; do
		echo "ip saddr { ${networks[*]/%/.$digit,} } drop"
	done >old.nft
	echo "ip saddr { ${ranges[*]} } udp dport 7 drop" >>old.nft
	analyses 1 check old.nft
	mentions "$(<out)" '^old.nft:11: shadowed' '^  and lines 6, 7, 8, 9, 10$' 'checked: 1 shadowed$'
	sed "s/ ${networks[77]}.8,//" old.nft >new.nft
	analyses 0 check new.nft
	analyses 1 diff old.nft new.nft
	mentions "$(<out)" "within: IPv4; ip saddr ${networks[77]}.8$" '^1 class'
}

story_each_mac_address_has_its_source() {
	is_easy macs 600
	is_easy macs 300 ip6
	shape known-macs 600 >old.nft
	analyses 1 check --json old.nft
	same "$("$tools/json_get" findings line=602 kind <out)" shadowed "the last rule"
	same "$(grep -o '"line"' out | wc -l)" 602 "the rule and its causes"
	sed -i '400s/!= [0-9.]*/!= 192.0.2.99/' old.nft
	analyses 0 check old.nft
}

story_payload_rules_have_many_lengths() {
	is_easy offsets 200
}

story_there_are_thousands_of_limits() {
	is_easy limits 4200
	is_easy meters 4200 ip6
}

tell_stories "$@"
