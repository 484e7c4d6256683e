#!/bin/bash
# What the page of "check --html" says, with no privilege and no browser.
needs_root=false
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"
# shellcheck source=page.sh
source "$(dirname "$0")/page.sh"

figure() {
	sed -n "/^<figure id=$1[ >]/,/<\/figure>/p" page.html
}

page_lacks() {
	! grep -E "$1" page.html || fail "the page has /$1/"
}

# prefixes FIGURE SHADE
prefixes() {
	figure "$1" | sed -n "s/^<rect class=$2 .*<title>\(.*\): .*/\1/p" | xargs
}

shares() {
	figure "$1" | grep 'class=shares' | as_text
}

story_findings_show_rule_causes_and_packet() {
	policy edge.nft 'tcp dport 1-99 drop comment "low"' 'tcp dport 100-199 drop' 'tcp dport 50-150 accept'
	exits 1 xdpcls check edge.nft --html page.html
	write_page edge.nft
	same "$(<findings)" "$(xdpcls check edge.nft || true)" "what is printed besides the page"
	mentions "$(page_text)" '^3 rules checked' '^2 findings' 'Shadowed rules 1' 'Lock-out risks 1' \
		'Rule tcp dport 50-150 accept rules edge.nft:3 Cause tcp dport 1-99 drop low rules edge.nft:1 tcp dport 100-199 drop rules edge.nft:2' \
		'Packet tcp .*:22' '--packets CAPTURE'
	mentions "$(<page.html)" "Content-Security-Policy content=\"default-src 'none'"
	page_lacks '<script|src=|url\(|@import|href="[^#]'
}

story_a_capture_gives_the_busiest_and_the_unused() {
	policy edge.nft 'table inet t {' 'chain out { type filter hook output priority 0;' 'tcp dport 9 drop' '}' \
		'chain in { type filter hook prerouting priority 0;' 'tcp dport 80 drop' 'tcp dport 81 drop' \
		'tcp dport 82 drop' '}' '}'
	printf '10.0.0.1 10.0.0.2 5 %s 6\n' 82 80 82 7 82 7 >trace
	local wanted='3 144 tcp dport 82 drop in edge.nft:8
2 96 (no rule decided) in edge.nft:5
1 48 tcp dport 80 drop in edge.nft:6'
	write_page edge.nft --packets trace 2>warnings
	same "$(grep -c "chain 'out' is left out" warnings)" 1 "how often a warning is given"
	same "$(busiest)" "$wanted" "the busiest rules"
	same "$(unused)" 'tcp dport 81 drop in edge.nft:7' "the unused rules"
	mentions "$(page_text)" 'the 6 frames of trace' '^1 rule unused'
	write_page - --packets trace <edge.nft 2>warnings
	same "$(busiest | cut -d ' ' -f 1 | xargs)" '3 2 1' "the counts of rules from a pipe"
	xdpcls compile edge.nft -o edge.image 2>warnings
	write_page edge.image --packets trace 2>warnings
	same "$(busiest | grep -v 'no rule')" "$(grep -v 'no rule' <<<"$wanted")" "the counts of an image"
}

story_a_rule_that_acts_before_it_counts_is_not_unused() {
	local over='limit rate over 100/second'
	policy edge.nft "tcp dport 1 meter busy { ip saddr $over } drop" \
		"tcp dport 2 meter idle { ip saddr $over } drop" \
		"tcp dport 1 meter brief { ip saddr timeout 1m $over } drop" \
		"tcp dport 1 $over drop" 'tcp dport 1 log tcp sport 9 drop' \
		'tcp dport 2 limit rate 100/second drop' "tcp dport 2 counter $over drop" "tcp dport 1 counter $over drop"
	echo '10.0.0.1 10.0.0.2 5 1 6' >trace
	write_page edge.nft --packets trace
	same "$(uncounted | sed 's/.*://' | xargs)" '1 3 4 5' "the lines that may be busy"
	same "$(unused | sed 's/.*://' | xargs)" '2 6 7' "the lines that are unused"
	mentions "$(busiest)" '^1 .*edge.nft:8'
	mentions "$(page_text)" '^3 rules unused'
}

story_a_set_is_mapped_as_it_stands_unless_packets_change_it() {
	local flags
	for flags in '' 'flags interval;' 'flags timeout;' 'flags dynamic, timeout;'; do
		policy edge.nft "set bans { type ipv4_addr; $flags }" "set bans6 { type ipv6_addr; $flags }" \
			'ip saddr @bans drop' 'ip6 daddr @bans6 drop' 'ip saddr 10.0.0.0/8 drop'
		write_page edge.nft
		same "$(shares ipv4-sources)" 'Cells of /12: 4,080 with nothing dropped 16 with everything dropped' "sources with '$flags'"
		same "$(shares ipv6-destinations)" 'Cells of /12: 4,096 with nothing dropped' "IPv6 with '$flags'"
	done
	policy edge.nft 'set bans { type ipv4_addr; flags timeout; elements = { 192.0.2.1 timeout 1h } }' 'ip saddr @bans drop'
	write_page edge.nft
	same "$(prefixes ipv4-sources-zoom all)" 192.0.2.1/32 "a ban that expires"
	echo 'udp dport 7 add @bans { ip saddr }' >>edge.nft
	write_page edge.nft
	same "$(shares ipv4-sources)" 'Cells of /12: 4,096 with some packets dropped' "sources that can ban themselves"
}

story_cells_have_their_verdicts_and_places() {
	policy edge.nft 'ip saddr { 10.0.0.0/8, 172.16.0.0/12, 192.168.1.0/24, 255.0.0.0/8 } drop' \
		'ip saddr 14.0.0.0/8 udp dport 7 drop' 'ip6 daddr 2001:db8::/32 drop'
	write_page edge.nft
	same "$(prefixes ipv4-sources all)" '10.0.0.0/8 172.16.0.0/12 255.0.0.0/8' "dropped sources"
	same "$(prefixes ipv4-sources some)" '14.0.0.0/8 192.160.0.0/12' "sources that are dropped in part"
	same "$(shares ipv4-sources)" 'Cells of /12: 4,046 with nothing dropped 17 with some packets dropped 33 with everything dropped' "the shares"
	mentions "$(figure ipv4-sources)" 'x=96 y=96 width=32 height=32><title>10\.0\.0\.0/8' \
		'x=64 y=0 width=32 height=32><title>14\.0\.0\.0/8' 'x=480 y=0 width=32 height=32><title>255\.' \
		'x=112 y=112>10</text>'
	mentions "$(figure ipv4-sources-zoom)" 'IPv4 sources in 192\.168\.0\.0/20'
	same "$(prefixes ipv4-sources-zoom all | sed 's/ .* / /')" '192.168.1.0/28 192.168.1.240/28' "the ends of the /24"
	same "$(shares ipv4-sources-zoom)" 'Cells of /32: 3,840 with nothing dropped 256 with everything dropped' "the zoom"
	same "$(shares ipv4-destinations)" 'Cells of /12: 4,096 with some packets dropped' "destinations"
	same "$(prefixes ipv6-destinations some)" '2000::/12' "IPv6 destinations"
	mentions "$(figure ipv6-destinations-zoom)" 'in 2001:db0::/28' 'class=all .*<title>2001:db8::/36'
}

# "test" runs the data path, which shares no code with the maps.
story_cells_agree_with_the_data_path() {
	local seed=${SEED:-1} rules=() verdicts=(drop accept) ports=('' 'tcp dport 80') n length
	RANDOM=$seed
	for ((n = 0; n < 60; n++)); do
		length=$((24 + RANDOM % 9))
		printf -v 'rules[n]' 'ip saddr 10.0.%d.%d/%d %s %s' $((RANDOM % 16)) \
			$((RANDOM % 256 >> (32 - length) << (32 - length))) $length "${ports[RANDOM % 2]}" "${verdicts[RANDOM % 2]}"
	done
	policy edge.nft "${rules[@]}"
	write_page edge.nft
	printf '%s\n' 10.0.{0..15}.{0..255}" 10.9.9.9 5 "{80,81}" 6" >trace
	xdpcls test --userspace edge.nft trace |
		awk '{ n += $2 == "drop" } NR % 2 == 0 { print n == 2 ? "all" : n ? "some" : "none"; n = 0 }' >wanted
	figure ipv4-sources-zoom | awk -F '[= ]' '/^<rect/ { for (i = 0; i < ($9 / 8) ^ 2; i++) print $3 }' >got
	same "$(sort -u wanted | xargs)" 'all none some' "the shades of seed $seed"
	cmp wanted got || fail "the map of seed $seed differs"
}

story_users_text_stays_text() {
	local name=$'"><img a=\'&amp;\xff\e.v4' chain='<i>&lt;</i>'
	policy "$name" '*filter' ':INPUT ACCEPT [0:0]' ":$chain - [0:0]" "-A INPUT -j $chain" \
		"-A $chain -p udp --dport 7 -m comment --comment \"</q><script>%s%n\\\"\" -j DROP" \
		"-A $chain -p udp --dport 7 -m comment --comment \"<!--\" -j ACCEPT" COMMIT
	echo '10.0.0.1 10.0.0.2 5 7 17' >'<u>trace'
	write_page "$name" --packets '<u>trace' --iif '<s>'
	page_lacks $'<img|<script|<!--|<u>|<s>|<i>|&amp;|&lt;|\e'
	mentions "$(<page.html)" '<q>&#60;/q&#62;&#60;script&#62;%s%n&#34;</q>' '<q>&#60;!--</q>' \
		'title="&#34;&#62;&#60;img a=&#39;&#38;amp;' '&#60;u&#62;trace' '&#60;s&#62;'
	iconv -f UTF-8 -t UTF-8 page.html >/dev/null

	policy router.cfg "ip access-list extended $chain" ' deny udp any any eq 7' ' permit udp any any eq 7'
	write_page router.cfg --chain "$chain"
	page_lacks '<i>|&lt;'
	mentions "$(<page.html)" 'chain <code>&#60;i&#62;&#38;lt;'
}

story_long_lists_say_what_they_leave_out() {
	{ seq -f 'udp dport %g drop' 2001 2700 && seq -f 'udp dport %g accept' 2001 2500; } >many.nft
	seq -f '10.0.0.1 10.0.0.2 5 %g 17' 2001 2030 >trace
	write_page many.nft --packets trace
	same "$(busiest | wc -l) $(unused | wc -l)" '25 500' "rules listed"
	same "$(sed -n '/id=shadowed/,/^<\/div>/p' page.html | grep -c '<article')" 100 "findings listed"
	mentions "$(page_text)" '^1,200 rules checked' 'Shadowed rules 500' 'Left out: 400 more' \
		'Left out: 5 more rules' 'Unused rules 1,170' 'Left out: 670 more'
}

with_small_files() (
	trap '' XFSZ
	ulimit -f 4
	"$@"
)

story_the_file_is_whole_or_untouched() {
	policy edge.nft 'udp dport 7 drop'
	policy typo.nft 'udp dprot 7 drop'
	echo before >page.html
	chmod 640 page.html
	exits 2 xdpcls check typo.nft --html page.html
	exits 2 xdpcls check edge.nft --html page.html --packets typo.nft
	exits 3 with_small_files xdpcls check edge.nft --html page.html
	exits 2 xdpcls check edge.nft --html nowhere/page.html
	exits 2 xdpcls check edge.nft --html ./edge.nft
	exits 2 xdpcls check edge.nft --html -
	exits 2 xdpcls check edge.nft --packets edge.nft
	same "$(cat page.html edge.nft | xargs)" 'before udp dport 7 drop' "the files after failures"
	same "$(find . -type f | sort | xargs)" './edge.nft ./page.html ./typo.nft' "the directory"
	ln -s page.html link.html
	exits 0 xdpcls check edge.nft --html link.html
	same "$(tail -n 1 page.html) $(stat -c %a page.html)" '</html> 640' "the page behind a link"
}

tell_stories "$@"
