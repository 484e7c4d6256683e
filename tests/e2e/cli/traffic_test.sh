#!/bin/bash
# "traffic", and its view in "top", on frames that the story sends.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

# Three in four of the dropped are NTP, in a fixed rhythm. What passes is DNS.
start_traffic() {
	given_policy 'udp sport 123 drop' 'tcp dport 22 drop'
	traffic -u enough 'udp sport=123 length=482 src=198.51.100.'{1,2,3} 'tcp dport=22 flags=2' \
		'udp dport=53' >/dev/null &
	wait_until frames_are_counted
}

# share_is PERCENT VERDICT FIELD VALUE: within a tenth.
share_is() {
	local share
	share=$("$tools/json_get" verdicts "$2" "$3" rows "value=$4" share <report.json)
	awk "BEGIN { exit !($share >= $1 * 0.009 && $share <= $1 * 0.011) }" ||
		fail "$4 has $share of $2, and not $1%"
}

shares_are_right() {
	share_is 75 drop source_ports 'udp 123'
	share_is 25 drop sources 198.51.100.2
	share_is 25 drop rules 'rule 2'
	share_is 100 accept destination_ports 'udp 53'
}

story_dropped_and_passed_are_shown_apart() {
	start_traffic
	xdpcls traffic --seconds 1 --every 2 --json >report.json
	same "$("$tools/json_get" estimated <report.json)" true "whether it is an estimate"
	shares_are_right
	xdpcls capture --every 2 --count 10000 --pcap saved.pcapng
	xdpcls traffic saved.pcapng --json >report.json
	shares_are_right
	xdpcls load given.nft --monitor 2>/dev/null
	mentions "$(xdpcls traffic --seconds 1 --rule 2)" '^would drop: 100%' 'TCP flags +100% .* syn$'
	touch enough
	xdpcls unload
	exits 2 xdpcls traffic
}

on_screen() {
	tmux -S tmux.socket -u -f /dev/null "$@"
}

screen_shows() {
	on_screen capture-pane -p | grep -aqE -e "$1"
}

story_top_shows_the_traffic_across_an_unload() {
	command -v tmux >/dev/null || skip "needs tmux"
	start_traffic
	on_screen new-session -d -x 80 -y 12 "'$binary' top --interval 0.2; echo status \$?; read -r _"
	wait_until screen_shows 'v traffic'
	on_screen send-keys v
	wait_until screen_shows '^dropped: [78][0-9.]*% of the packets'
	wait_until screen_shows '^ source ports +udp 123 \(7[0-9.]*%\), tcp 40000'
	on_screen send-keys End
	wait_until screen_shows '^ destination ports +udp 53 \(100%\)'
	xdpcls unload
	wait_until screen_shows 'waiting: '
	given_policy 'udp dport 53 drop'
	wait_until screen_shows '^dropped: [12][0-9.]*% of the packets'
	on_screen send-keys v
	wait_until screen_shows 'udp dport 53 drop'
	on_screen send-keys q
	wait_until screen_shows '^status 0$'
	touch enough
}

tell_stories "$@"
