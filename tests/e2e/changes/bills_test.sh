#!/bin/bash
# Quotas, and counters that are reset and restored. A frame of "udp" has 28 bytes of IP.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

guest_stories=(quotas_stop_where)

# hosting RULE...: writes rules.nft.
hosting() {
	policy rules.nft 'table inet t {' "quota q { over ${allowed:-140} bytes; }" 'counter c {}' \
		'limit q { rate 1/second; }' 'chain in {' 'type filter hook prerouting priority 0' "$@" '}' '}'
}

# arrived COUNT PORT
arrived() {
	traffic -c "$1" "udp dport=$2" | cut -d' ' -f2
}

# figure KIND [KEY]: of the first figure of that kind.
figure() {
	xdpcls counters --json | "$tools/json_get" figures "kind=$1" "${2:-bytes}"
}

outcomes() {
	echo "$(arrived 3 1) $(arrived 4 2) $(arrived 6 3) $(arrived 6 4) $(arrived 2 5)"
}

story_quotas_stop_where_nftables_does() {
	local engine
	allowed=150 hosting 'udp dport 1 quota name q drop' 'udp dport 2 quota name "q" drop' \
		'udp dport 3 quota until 100 bytes accept' 'udp dport 3 drop' \
		'udp dport 4 quota over 1 kbytes used 960 bytes drop' 'udp dport 5 quota over 0 bytes drop'
	for engine in auto auto,generate=0; do
		xdpcls load rules.nft --dev in0 --engine $engine
		same "$(outcomes)" "3 2 3 2 0" "the arrivals with $engine"
		mentions "$(xdpcls list)" 'over 150 bytes used 150 bytes' 'quota 100 bytes used 100 bytes'
		xdpcls unload
	done
	type nft >/dev/null 2>&1 || return 0
	sed -E 's/inet/netdev/; s/prerouting/ingress device in0/' rules.nft |
		sed -E 's/accept$/counter &/; s/^udp dport ([1245]) .*/&\nudp dport \1 counter/' | nft -f -
	outcomes >/dev/null
	same "$(nft list ruleset | sed -n 's/.*counter packets \([0-9]*\).*/\1/p' | xargs)" "3 2 3 2 0" "what nftables passed"
}

story_a_quota_outlasts_changes_and_can_be_raised() {
	hosting 'udp dport 1 quota name q drop' 'udp dport 2 quota over 140 bytes drop'
	xdpcls load rules.nft --dev in0
	same "$(arrived 2 1) $(arrived 2 2)" "2 2" "the first arrivals"
	mentions "$(xdpcls list quota q)" 'used 56 bytes'
	xdpcls update - <<<'insert rule inet t in tcp dport 9 drop'
	xdpcls load rules.nft
	xdpcls rollback
	same "$(arrived 3 1) $(arrived 1 1)" "3 0" "the arrivals up to the last byte, and after it"
	mentions "$(xdpcls explain 'udp 192.0.2.1 > 192.0.2.100:1')" 'verdict: drop'
	xdpcls update - <<<'add quota inet t q { over 224 bytes; }'
	same "$(arrived 4 1)" 2 "the arrivals once it is raised"

	xdpcls list >listed.nft
	xdpcls list --json >listed.json
	for listing in listed.{nft,json}; do
		xdpcls unload
		xdpcls load "$listing" --dev in0
		same "$(arrived 1 1) $(arrived 5 2)" "0 3" "the arrivals after loading $listing"
	done
	xdpcls reset quota q >/dev/null
	same "$(arrived 9 1) $(arrived 1 2)" "8 0" "the arrivals after a reset"
	exits 2 xdpcls update - <<<'delete quota inet t q'
}

story_each_of_many_customers_has_a_quota() {
	local n rules=()
	for n in {1..300}; do rules+=("udp dport $n quota over $((28 * (n % 4))) bytes drop"); done
	given_policy "${rules[@]}"
	same "$(arrived 4 1) $(arrived 4 2) $(arrived 4 299) $(arrived 4 300)" "1 2 3 0" "the arrivals"
	xdpcls reset quotas >/dev/null
	same "$(arrived 4 299)" 0 "the arrivals after a reset of named quotas"
	xdpcls reset chain rules >/dev/null
	same "$(arrived 4 299)" 3 "the arrivals after a reset of the chain"
}

story_pending_updates_keep_quotas_and_resets() {
	local n rules=()
	for n in {1001..1600}; do rules+=("tcp dport $n drop"); done
	hosting "${rules[@]}" 'udp dport 1 quota name q drop' 'udp dport 2 quota over 140 bytes drop'
	xdpcls load rules.nft --dev in0
	same "$(arrived 2 1) $(arrived 2 2)" "2 2" "the first arrivals"
	xdpcls update - <<<'insert rule inet t in udp dport 1-3 counter name c'
	xdpcls update - <<<'add rule inet t in udp dport 3 quota name q drop'
	compgen -G '/run/xdpcls/default/*.journal' >/dev/null || fail "no update is pending"
	same "$(arrived 1 1) $(arrived 4 2) $(arrived 4 3)" "1 3 2" "the arrivals"
	xdpcls reset >/dev/null
	same "$(arrived 6 2) $(arrived 6 3)" "5 5" "the arrivals after a reset"
	xdpcls update - <<<'add counter inet t more'
	same "$(arrived 1 2) $(arrived 1 3) $(figure counter packets) $(figure policy packets)" "0 0 14 10" \
		"the arrivals and counts after a full compile"
}

story_a_rollback_brings_a_removed_quota_back() {
	given_policy 'udp dport 1 quota over 140 bytes drop'
	same "$(arrived 2 1)" 2 "the first arrivals"
	xdpcls load given.nft --shadow
	same "$(arrived 1 1) $(figure quota)" "1 84" "the arrivals and the total beside a shadow"
	policy other.nft 'udp dport 9 drop'
	xdpcls load other.nft
	xdpcls rollback
	same "$(arrived 4 1)" 2 "the arrivals after the rollback"
}

story_a_bad_quota_is_refused() {
	local rule
	for rule in 'quota 5' 'quota over 5 packets' 'quota 5 bytes used 6 bytes' 'quota name nobody' \
		'quota 9007199254740992 kbytes' 'meter m { ip saddr quota 5 bytes }'; do
		policy bad.nft "$rule drop"
		exits 2 xdpcls compile bad.nft -o /dev/null
		mentions "$said" 'bad.nft:1' help
	done
}

story_a_reset_under_traffic_loses_no_packet() {
	local billed=0 sender sent
	hosting 'udp dport 1 counter name c drop'
	xdpcls load rules.nft --dev in0
	traffic -u stop 'udp dport=1' >counts &
	sender=$!
	wait_until frames_are_counted
	for last in '' '' '' yes; do
		[[ -z $last ]] || { touch stop && wait $sender; }
		billed=$((billed + $(xdpcls reset counter c --json | "$tools/json_get" figures name=c packets)))
	done
	read -r sent _ <counts
	same "$billed $(counter counters counter=c packets) $(counter rules rule=1 packets)" "$sent 0 $sent" \
		"the sum of the bills, the rest, and the rule's own counter"
}

story_a_rollback_brings_back_nothing_that_was_billed() {
	hosting 'udp dport 1 counter name c drop'
	xdpcls load rules.nft --dev in0
	arrived 3 1 >/dev/null
	xdpcls update - <<<'add rule inet t in tcp dport 9 drop'
	mentions "$(xdpcls reset)" '^counter +3 +84  t c$' '^rule +3 +84  t in: udp dport 1'
	arrived 1 1 >/dev/null
	xdpcls rollback
	same "$(figure counter packets) $(counter rules rule=1 packets)" "1 1" "the counts"
	exits 2 xdpcls reset counter nobody
	exits 2 xdpcls reset limit q
	same "$(figure counter packets)" 1 "the count after refused resets"
}

story_a_listing_restores_what_still_exists() {
	local bad
	hosting 'udp dport 1 counter name c quota name q drop' 'udp dport 2 drop'
	xdpcls load rules.nft --dev in0
	same "$(arrived 4 1) $(arrived 2 2)" "4 0" "the arrivals"
	xdpcls counters --json >saved.json
	xdpcls unload
	hosting 'tcp dport 9 drop' 'udp dport 1 counter name c quota name q drop'
	xdpcls load rules.nft --dev in0
	for bad in '{' '{}' "$(sed 's/"bytes": 56/"bytes": -1/' saved.json)" "$(sed '/"counter"/p' saved.json)" \
		'{"figures": [{"id": "0000000000000001", "bytes": 1}]}'; do
		exits 2 xdpcls restore - <<<"$bad"
		mentions "$said" help
	done
	same "$(figure counter)" 0 "the bytes after refused listings"
	exits 0 xdpcls restore saved.json
	mentions "$said" 'no place for 1 '
	xdpcls restore saved.json 2>/dev/null
	same "$(arrived 3 1)" 1 "the arrivals within the rest of the quota"
	same "$(figure counter) $(figure quota) $(figure policy packets)" "196 196 5" "the figures"
}

tell_stories "$@"
