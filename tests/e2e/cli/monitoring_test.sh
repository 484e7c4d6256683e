#!/bin/bash
# "top" in a tmux of its own, and the metrics under a real Prometheus on the story's loopback.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

needs() {
	command -v "$1" >/dev/null || skip "needs $1"
}

given_busy_policy() {
	given_policy 'set seen { type ipv4_addr; flags dynamic; }' 'counter dns { }' \
		$'udp dport 7 drop comment "a\\b <i>é\xff\e[2J"' \
		'udp dport 53 counter name dns add @seen { ip saddr } accept' 'udp dport 9 drop'
}

keep_sending() {
	while [[ -e sending ]]; do
		traffic -c 30 dport=7
		traffic -c 10 dport=53 dport=1 'dport=9 length=1400' 'cut=12'
	done >/dev/null
}

start_traffic() {
	touch sending
	keep_sending &
}

on_screen() {
	tmux -S tmux.socket -u -f /dev/null "$@"
}

screen_shows() {
	on_screen capture-pane -p | sed -n "${2:-1,\$}p" | grep -aqE -e "$1"
}

story_top_follows_traffic_keys_reloads_and_the_window() {
	local rate='[1-9][0-9.]*[kMG]?'
	needs tmux
	given_busy_policy
	start_traffic
	on_screen new-session -d -x 100 -y 20 "stty -g >before
		LC_ALL=C.UTF-8 '$binary' top --interval 0.2; echo status \$?; stty -g >after; read -r _"
	wait_until screen_shows "total +- +$rate +$rate +$rate +every frame" 3
	wait_until screen_shows "reason +- +$rate .*short-ip" 4
	wait_until screen_shows "^ +1 +3 +$rate .*\[a.b <i>é\?\?\[2J\] udp dport 7 drop" 5
	on_screen send-keys b
	wait_until screen_shows 'udp dport 9 drop' 5
	policy next.nft 'udp dport 5 drop' 'udp dport 9 drop'
	xdpcls load next.nft
	wait_until screen_shows "^ +2 +2 +$rate .*udp dport 9 drop" 5
	on_screen send-keys r
	on_screen resize-window -x 60 -y 7
	wait_until screen_shows '^q quit' 7
	on_screen send-keys End
	wait_until screen_shows 'policy' 6
	xdpcls unload
	wait_until screen_shows '^waiting: ' 1
	xdpcls load next.nft
	wait_until screen_shows '2 rules' 1
	on_screen send-keys q
	wait_until test -s after
	screen_shows '^status 0$' 1 || fail "the screen was not given back"
	same "$(cat after)" "$(cat before)" "the terminal's settings"
}

has_lines() {
	(($(wc -l <"$1") >= $2))
}

# Rate times interval must add up to what was sent, although a reload moves the rule.
story_top_without_a_terminal_reports_exact_rates() {
	exits 2 xdpcls top
	given_policy 'udp dport 9 drop'
	is_dropped dport=9
	same "$(xdpcls top --interval 0.1 | wc -l)" 2 "the lines of a quiet report"
	touch reports
	"$binary" top --json --interval 0.1 --count 600 >reports &
	wait_until has_lines reports 1
	traffic -c 100 'dport=9 length=114' >/dev/null
	policy next.nft 'udp dport 5 drop' 'udp dport 9 drop'
	xdpcls load next.nft
	traffic -c 50 'dport=9 length=114' >/dev/null
	wait_until grep -q '"rule": 2.*"packets": 151' reports
	same "$(sed -nE 's/^\{"seconds": ([0-9.]+).*"kind": "rule".*_second": ([0-9.]+), "bits_per_second": ([0-9.]+).*/\1 \2 \3/p' reports |
		awk '{ packets += $1 * $2; bits += $1 * $3 } END { printf "%.0f %.0f", packets, bits / 800 }')" \
		"150 150" "packets, and bits in packets of 100 bytes"
}

# serve OPTION...: leaves the address in $url and the process in $server.
serve() {
	ip link set lo up
	touch server.log
	"$binary" stats "$@" 2>server.log &
	server=$!
	wait_until grep -q ^serving server.log
	url=$(cut -d ' ' -f 2 server.log)
}

fetch() {
	curl -q -sS --noproxy '*' "$@"
}

story_series_outlast_a_reload_and_their_number_is_limited() {
	local series
	needs curl
	serve --listen 0 --max-rules 5
	mentions "$url" '^http://127\.0\.0\.1:'
	mentions "$(fetch "$url")" '^xdpcls_policy_loaded.* 0$'
	given_policy 'udp dport 9 drop'
	is_dropped dport=9
	series=$(fetch "$url" | grep '^xdpcls_rule_packets_total.* 1$')
	{
		seq -f 'tcp dport %g drop' 2000
		printf '%s\n' 'udp dport 9 drop' 'udp dport 8 drop comment "kept"'
	} >big.nft
	xdpcls load big.nft
	is_dropped dport=9
	fetch "$url" >page
	grep -qxF "${series% 1} 2" page || fail "the rule lost its series"
	mentions "$(cat page)" 'comment="kept"' '_without_series.* 2000$' 'rule="2001",line="2001"'
	same "$(xdpcls stats --prometheus | grep -c ^xdpcls_rule_packets)" 1 "series by default"
	same "$(xdpcls stats --prometheus --max-rules all | grep -c ^xdpcls_rule_packets)" 2002 "on request"

	same "$(fetch -o /dev/null -w '%{http_code}' "$url/x")" 404 "another path"
	same "$(fetch -o /dev/null -w '%{http_code}' -d x "$url")" 405 "a POST"
	exits 3 xdpcls stats --listen "$(cut -d / -f 3 <<<"$url")"
	exits 2 xdpcls stats --listen 70000
	exits 2 xdpcls stats --listen 0 --json
	kill "$server"
	wait "$server"
}

# hold COUNT TEXT: opens connections to the server that send TEXT and read nothing, and adds them to $held.
hold() {
	local port=${url##*:} fd n
	for ((n = 0; n < $1; n++)); do
		exec {fd}<>"/dev/tcp/127.0.0.1/${port%/*}"
		printf '%b' "$2" >&"$fd"
		held+=("$fd")
	done
}

# The server drops a silent client after ten seconds.
scrape_goes_ahead() {
	mentions "$(fetch --max-time 9 "$url")" '^xdpcls_policy_loaded.* 1$'
}

story_a_scrape_does_not_wait_for_idle_or_slow_clients() {
	local held=()
	needs curl
	ulimit -n 2048
	echo '4096 4096 4096' | tee /proc/sys/net/ipv4/tcp_{r,w}mem >/dev/null
	seq -f 'udp dport %g drop' 100 >big.nft
	xdpcls load big.nft --dev in0
	serve --listen 0
	hold 400 ''
	scrape_goes_ahead
	hold 400 'GET /metrics HTTP/1.1\r\nHost: '
	scrape_goes_ahead
	hold 100 'GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n'
	scrape_goes_ahead
	hold 1 'GET /metrics HTTP/1.0\r\n\r\n'
	wait_until read -rt 0 -u "${held[-1]}"
	hold 400 ''
	scrape_goes_ahead
	same "$(grep -c ^xdpcls_rule_packets <&"${held[-401]}")" 100 "the series of a slow reader"
	kill "$server"
	wait "$server"
}

story_a_server_with_few_descriptors_does_not_wait_either() {
	local held=()
	needs curl
	given_policy 'udp dport 9 drop'
	ulimit -Sn 64
	serve --listen 0
	ulimit -Sn 1024
	hold 100 ''
	scrape_goes_ahead
}

story_equal_names_in_two_tables_are_two_series() {
	local table='t { chain c { type filter hook input priority 0; counter name n; drop; }; counter n { }; }'
	given_policy "table ip $table" "table ip6 $table"
	xdpcls stats --prometheus | grep -v '^#' | cut -d '}' -f 1 >series
	same "$(sort series | uniq -d)" "" "series that come twice"
	same "$(grep -c _policy_packets series)" 2 "series of policies"
}

# queried QUERY STEP...: a value of the first result.
queried() {
	fetch -f --data-urlencode "query=$1" http://127.0.0.1:9090/api/v1/query 2>/dev/null |
		"$tools/json_get" data result 0 "${@:2}" 2>/dev/null
}

has_data() {
	queried "$1" value 1 >/dev/null
}

story_prometheus_takes_the_metrics_and_answers_the_dashboard() {
	local dashboard=$top/packaging/grafana/xdpcls.json query asked=0
	needs curl
	needs prometheus
	given_busy_policy
	serve --listen 127.0.0.1:9745
	policy prometheus.yml 'global: { scrape_interval: 200ms }' \
		'scrape_configs: [ { job_name: xdpcls, static_configs: [ { targets: [ "127.0.0.1:9745" ] } ] } ]'
	prometheus --config.file prometheus.yml --storage.tsdb.path data \
		--web.listen-address 127.0.0.1:9090 2>prometheus.log &
	xdpcls stats --prometheus | promtool check metrics
	wait_until has_data xdpcls_policy_loaded
	start_traffic
	same "$(queried 'xdpcls_rule_packets_total{comment!=""}' metric comment)" \
		$'a\\b <i>é\xef\xbf\xbd\e[2J' "the comment"

	"$tools/json_get" uid <"$dashboard" >/dev/null
	while read -r query; do
		query=$("$tools/json_get" 0 <<<"[${query%,}]")
		query=${query//\$__rate_interval/10s} query=${query//\$instance/.*} query=${query//\$name/default}
		# Only an offload has a lease.
		wait_until has_data "${query/offload_lease_seconds/on_trial}"
		asked=$((asked + 1))
	done < <(sed -n 's/^ *"expr": //p' "$dashboard")
	same "$asked" 25 "the dashboard's queries"
	while read -r query; do
		wait_until has_data "$query"
	done < <(sed -nE 's/.*"label_values\((.*), (.*)\)".*/\1{\2!=""}/p' "$dashboard")
}

story_alerts_fire_when_they_should_and_use_real_metrics() {
	local rules=$top/packaging/prometheus/xdpcls.rules.yml cases=$top/tests/e2e/cli/alerts.yml
	needs promtool
	promtool test rules "$cases" >&2
	same "$(sed -n 's/.*- alert: //p' "$rules")" "$(sed -nE 's/.*- expr: &(\w+).*/\1/p' "$cases")" "the alerts that are tested"
	given_busy_policy
	xdpcls stats --prometheus | grep -o '^xdpcls_\w*' | sort -u >exported
	same "$(grep -o 'xdpcls_\w*' "$rules" | sort -u | comm -23 - exported)" xdpcls_offload_lease_seconds \
		"the metrics that an instance with no offload lacks"
}

tell_stories "$@"
