#!/bin/bash
# Prefixes and ranges that expire, in one set with others that do not.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(networks_expire)
readonly SET='inet xdpcls bans'

update() {
	printf '%s\n' "$@" | xdpcls update -
}

# given_bans DECLARATION [OPTION...]
given_bans() {
	policy bans.nft "set bans { type ipv4_addr; $1 }" 'ip saddr @bans drop'
	exits 0 xdpcls load bans.nft --dev in0 "${@:2}"
}

# The hosts from 10.0.0.0 to 10.0.0.15, with an x for each that is dropped.
banned() {
	"$tools/verdicts" in0 src=10.0.0.{0..15} | sed 's/drop/x/g; s/pass/./g; s/ //g'
}

bans_are() {
	same "$(banned)" "$1" "the banned hosts"
}

bans_become() {
	[[ $(banned) == "$1" ]]
}

# With 40 meters beside them, the sets share a pool.
story_networks_expire() {
	local frames=(src={10.0.0.1,10.0.0.6,10.0.0.9,10.0.0.13,2001:db8:1::9,2001:db8:2::})
	local pool
	for pool in '' "$(printf 'udp dport 1 meter m%d { ip saddr limit rate 1/second } drop\n' {1..40})"; do
		policy bans.nft "$pool" 'set bans { type ipv4_addr; flags interval, timeout; counter; elements = { 10.0.0.0/31 } }' \
			'set bans6 { type ipv6_addr; flags interval; timeout 1h; }' 'ip saddr @bans drop' 'ip6 saddr @bans6 drop'
		xdpcls load bans.nft --dev in0 --drop-additions
		xdpcls add bans 10.0.0.11-10.0.0.13 --timeout 1h
		xdpcls add bans6 2001:db8:1::/48
		xdpcls add bans 10.0.0.4/30 --timeout 1h
		same "$("$tools/verdicts" in0 "${frames[@]}")" 'drop drop pass drop drop pass' "the verdicts"
		mentions "$(xdpcls list 2>&1)" '10.0.0.4/30[^,]* counter packets 1 ' '10.0.0.11-10.0.0.13[^,]* expires'
		mentions "$(xdpcls get bans 10.0.0.12) $(xdpcls explain 2001:db8:1::9)" 10.0.0.11-10.0.0.13 2001:db8:1::/48
		xdpcls add bans 10.0.0.4/30 --timeout 200ms
		wait_until bans_become xx.........xxx..
	done
}

story_intervals_follow_loads_updates_and_rollbacks() {
	given_bans 'flags interval, timeout; elements = { 10.0.0.0/31 }'
	xdpcls add bans 10.0.0.4/30 --timeout 1h
	xdpcls add bans 10.0.0.9-10.0.0.10
	given_bans 'flags interval, timeout; elements = { 10.0.0.15 }'
	mentions "$said" 'keeps 2 elements.*: 10.0.0.4/30, 10.0.0.9-10.0.0.10'
	bans_are ....xxxx.xx....x
	update "delete element $SET { 10.0.0.4/30 }" "add element $SET { 10.0.0.2/31 timeout 1h }"
	xdpcls add bans 10.0.0.12/31 --timeout 1h
	bans_are ..xx.....xx.xx.x
	xdpcls rollback
	bans_are ....xxxx.xx.xx.x
	given_bans 'flags timeout;'
	mentions "$said" "loses 3 of the elements"
	bans_are ................
	xdpcls rollback
	bans_are ....xxxx.xx.xx.x
	echo 10.0.0.0/30 | xdpcls fill bans -
	bans_are xxxxxxxx.xx.xx..
	given_bans 'flags interval, timeout; size 9;' --confirm-within 600
	xdpcls add bans 10.0.0.14/31 --timeout 1h
	xdpcls del bans 10.0.0.4/30
	xdpcls rollback
	bans_are xxxx.....xx.xxxx
	xdpcls list >listed.nft
	xdpcls load listed.nft --drop-additions
	bans_are xxxx.....xx.xxxx
}

story_with_auto_merge_an_address_lasts_as_long_as_its_longest_ban() {
	given_bans 'flags interval, timeout; auto-merge; elements = { 10.0.0.4/30 }'
	xdpcls add bans 10.0.0.0/28 --timeout 1h
	xdpcls add bans 10.0.0.9 --timeout 2h
	xdpcls add bans 10.0.0.0/29 --timeout 1ms
	xdpcls del bans 10.0.0.5 10.0.0.12/31
	bans_are xxxxx.xxxxxx..xx
	update "delete element $SET { 10.0.0.7-10.0.0.8 }"
	bans_are xxxxx.x..xxx..xx
	xdpcls rollback
	bans_are xxxxx.xxxxxx..xx
	# What is left of the file's prefix still belongs to the file.
	given_bans 'flags interval, timeout; auto-merge;'
	bans_are xxxx....xxxx..xx
	xdpcls del bans 10.0.0.0/29
	xdpcls add bans 10.0.0.0/28 --timeout 200ms
	wait_until bans_become ........xxxx..xx
}

story_a_size_counts_intervals_and_not_their_index() {
	given_bans 'flags interval; timeout 1h; size 2;'
	xdpcls add bans 10.0.0.1-10.0.0.2 10.0.0.4/30
	exits 2 xdpcls add bans 10.0.0.8/31
	mentions "$said" 'full at 2 elements'
	given_bans 'flags interval; timeout 1h; size 2000;'
	printf '%s\n' 11.{0..199}.{0..8} | sed 's/.*/&.1-&.9/' | xdpcls add bans -
	is_dropped src=11.199.8.9
	passes src=11.199.8.10
	bans_are .xx.xxxx........
}

# The model has a mark for each host. ROUNDS=20 makes it 200 commands.
story_random_ranges_agree_with_a_model() {
	local flags='flags interval; timeout 1h; auto-merge;' model=................ step first count range mark
	RANDOM=${SEED:-1}
	given_bans "$flags"
	xdpcls add bans 10.0.1.0
	for ((step = 0; step < 10 * ${ROUNDS:-1}; step++)); do
		first=$((RANDOM % 16)) mark=xxxxxxxxxxxxxxxx
		count=$((1 + RANDOM % (16 - first) % 6))
		range=10.0.0.$first-10.0.0.$((first + count - 1))
		case $((RANDOM % 6)) in
		0 | 1) xdpcls add bans "$range" --timeout $((1 + RANDOM % 3))h ;;
		2) update "add element $SET { $range timeout $((1 + RANDOM % 3))h }" ;;
		3 | 4) mark=${mark//x/.} && exits 0 xdpcls del bans "$range" ;;
		5) count=0 && given_bans "$flags" ;;
		esac
		model=${model:0:first}${mark:0:count}${model:first+count}
		bans_are "$model"
	done
}

# Both must take or refuse each command, and then drop the same packets.
story_commands_agree_with_nftables() {
	local command frame verb set element ours theirs
	local frames=('udp src=10.0.0.'{3,4,7,8,9,12,13} 'udp src=2001:db8::'{ffff,1:0,2:0,2:1}' dport='{79,80,90,91})
	command -v nft >/dev/null || skip "needs nftables"
	policy both.nft 'table netdev t {' 'counter dropped { }' \
		'set four { type ipv4_addr; flags interval, timeout; elements = { 10.0.0.4/30 timeout 1h } }' \
		'set six { type ipv6_addr . inet_service; flags interval; timeout 1h; }' \
		'chain c { type filter hook ingress device in0 priority 0;' \
		'ip saddr @four counter name dropped drop; ip6 saddr . udp dport @six counter name dropped drop; }; }'
	link_pair in1 out1
	sed s/in0/in1/ both.nft | nft -f -
	xdpcls load both.nft --dev in0
	for command in 'add four 10.0.0.9-10.0.0.12' 'add four 10.0.0.0/28' 'add four 10.0.0.6-10.0.0.8' \
		'delete four 10.0.0.5' 'add four 10.0.0.8' 'delete four 10.0.0.4/30' 'add four 10.0.0.0/30' \
		'add six 2001:db8::1:0-2001:db8::2:0 . 80-90' 'add six 2001:db8::/64 . 91' 'add six 2001:db8::/96 . 91-92'; do
		read -r verb set element <<<"$command"
		nft "$verb element netdev t $set { $element }" 2>/dev/null && theirs=taken || theirs=refused
		xdpcls "${verb/delete/del}" "$set" "$element" 2>/dev/null && ours=taken || ours=refused
		same "$ours" "$theirs" "$command"
	done
	# The tool sees a frame before nftables does, so a counter tells what that drops.
	for frame in "${frames[@]}"; do
		from=out1 to=in1 passes "$frame"
		[[ $(nft reset counter netdev t dropped) == *'packets 1 '* ]] && theirs=drop || theirs=pass
		same "$("$tools/verdicts" in0 "$frame")" "$theirs" "$frame"
	done
	passes 'udp src=2001:db8::2:1 dport=80'
	is_dropped 'udp src=2001:db8::2:0 dport=80'
}

tell_stories "$@"
