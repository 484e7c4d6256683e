# shellcheck shell=bash disable=SC2034,SC2154 # variables are shared with lib.sh and the stories
# What the stories about connection tracking share. It needs lib.sh.

peers=(192.0.2.1 2001:db8::1)
selves=(192.0.2.100 2001:db8::100)
reflected=('udp sport=53 dport=4000' 'udp src=2001:db8::1 sport=53 dport=4000')
neighbours=('ether type arp accept' 'icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept')

given_stateful() {
	policy given.nft "$@"
	xdpcls load given.nft --conntrack --dev in0 "${options[@]}" 2>warnings || fail "$(<warnings)"
}
options=()

given_a_name_server() {
	give_addresses
	in_client "$tools/echo" serve 53
}

# gets OUTCOME ARGUMENT...: this host asks. client_gets: the client does.
gets() {
	same "$("$tools/echo" "${@:2}")" "$1" "asking ${*:2}"
}

client_gets() {
	same "$(in_client "$tools/echo" "${@:2}")" "$1" "the client's asking ${*:2}"
}

only_answers_get_in() {
	gets answered udp 192.0.2.1 53
	gets answered udp 2001:db8::1 53
	is_dropped "${reflected[@]}"
}

has_table() {
	[[ $(nft list tables) == *'inet xdpcls_default'* ]]
}

is_generated() {
	same "$(xdpcls status --json | "$tools/json_get" interfaces name=in0 path)" "$1" "the path"
}
