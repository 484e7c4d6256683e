#!/bin/bash
# "traffic" on captures, with no privilege. tcpdump counts the same files.
needs_root=false
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

reported() {
	"$tools/json_get" "$@" <report.json
}

# agrees FIELD VALUE EXPRESSION
agrees() {
	same "$(reported verdicts unknown "$1" rows "value=$2" packets)" \
		"$(tcpdump --count -r - "$3" <flood.pcap 2>/dev/null | cut -d ' ' -f 1)" "$1 $2"
}

story_counts_are_those_of_tcpdump() {
	command -v tcpdump >/dev/null || skip "needs tcpdump"
	"$tools/floods" flood.pcap dns,networks,ipv6,ping 5000
	xdpcls traffic flood.pcap --json --rows 99 >report.json
	same "$(reported packets) $(reported estimated)" '5000 false' "the packets"
	agrees protocols tcp tcp
	agrees source_prefixes 198.18.4.0/22 'src net 198.18.4.0/22'
	agrees source_prefixes 2001:db8:bad::/48 'src net 2001:db8:bad::/48'
	agrees destinations 2001:db8::100 'dst 2001:db8::100'
	agrees source_ports 'udp 53' 'udp src port 53'
	agrees destination_ports 'tcp 443' 'tcp dst port 443'
	agrees tcp_flags syn 'tcp[13] = 2 or (ip6 and tcp and ip6[53] = 2)'
	agrees icmp_types 'icmp echo-request' 'icmp[0] = 8'
	agrees size_ranges 1024-1500 'len >= 1038 and len <= 1514'
	agrees sizes 60 'len = 74'
	agrees ttls 50 'ip[8] = 50 or ip6[7] = 50'
	agrees fragments later 'ip[6:2] & 0x1fff != 0'
	xdpcls traffic flood.pcap --json --filter 'src net 198.18.0.0/15' >report.json
	agrees protocols tcp 'tcp and src net 198.18.0.0/15'
}

story_a_capture_may_be_packed_piped_endless_or_cut() {
	"$tools/floods" flood.pcap ntp 3000
	xdpcls traffic flood.pcap >whole
	same "$(gzip <flood.pcap | xdpcls traffic -)" "$(<whole)" "the report of a gzipped pipe"
	# Zeros are packets too, but the reader stops at the first one from a second later.
	xdpcls traffic - --seconds 1 --json >report.json < <(
		cat flood.pcap
		printf '\0\0\0\x7f'
		cat /dev/zero || true
	)
	same "$(reported packets)" 3000 "the packets of the first second"
	head -c -1 flood.pcap >cut.pcap
	exits 2 xdpcls traffic cut.pcap
	mentions "$said" 'cannot read packet 3000'
	xdpcls traffic cut.pcap --json >report.json 2>/dev/null || true
	same "$(reported packets)" 2999 "the packets before the cut"
	gzip <flood.pcap >cut.gz
	truncate -s -4 cut.gz
	exits 2 xdpcls traffic cut.gz
	mentions "$said" 'cut.gz is a damaged gzip file'
	same "$(head -c 24 flood.pcap | xdpcls traffic -)" '0 packets' "the report of no packets"
	exits 2 xdpcls traffic whole
	mentions "$said" 'whole: this is no capture'
	exits 2 xdpcls traffic .
	mentions "$said" 'is a directory'
}

story_the_page_stands_alone_and_keeps_names_as_text() {
	"$tools/floods" '<b>&.pcap' ntp,networks 4000
	xdpcls traffic '<b>&.pcap' --html page.html --filter 'len<9999' >/dev/null
	mentions "$(<page.html)" '<h1>&#60;b&#62;&#38;.pcap</h1>' 'only <code>len&#60;9999<' \
		'<code>udp 123</code>.*<b>[34][0-9.]*%</b>.*width: [34][0-9.]*%' \
		'<code>198.18.4.0/22</code>' 'class=timeline'
	! grep -E '<script|src=|url\(|@import|href="[^#]|nan%|inf%' page.html || fail "the page has that"
	exits 2 xdpcls traffic '<b>&.pcap' --html './<b>&.pcap'
	mentions "$said" 'would overwrite'
	exits 2 xdpcls traffic '<b>&.pcap' --html -
}

tell_stories "$@"
