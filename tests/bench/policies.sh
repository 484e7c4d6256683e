# shellcheck shell=bash disable=SC2154 # run.sh sets $here and $bench
# Whole policies, from everyday/ and cliffs/, under mixed traffic.

# cases_in DIRECTORY [NAME]...: prints the names, or else all that there are.
cases_in() {
	if (($# > 1)); then
		printf '%s\n' "${@:2}"
	else
		basename -s .awk "$here/$1"/*.awk
	fi
}

# make_case DIRECTORY/NAME OUT [SIZE]: writes OUT.nft and OUT.frames.
make_case() {
	awk -v out="$2" -v size="${3:-0}" -v seed="${SEED:-1}" -f "$here/case.awk" -f "$here/$1.awk"
}

# nft_on DEVICE [FILE]: makes a link that nftables filters. The last chain is as timing.c wants it.
nft_on() {
	new_link "$1"
	nft "table netdev last_$1 { chain last {
		type filter hook ingress device $1 priority 1000; meta mark 0 drop; }; }"
	(($# == 1)) || for_device "$1" <"$2" | nft -f -
}

measure_everyday() {
	local twin=()
	make_case "everyday/$1" case
	! grep -q "^int $1(" "$here/twins.bpf.c" || twin=(hand twin "$1")
	time_load in0 case.nft
	nft_on nft case.nft
	nft_on bare
	"$bench/timing" xdp xdp in0 case.frames "${twin[@]}" nft nft nft-far bare-far
}

part_everyday() {
	cases_in everyday "$@" | tabulate everyday cold_ms load_ms map_mb xdp_passed xdp_ns hand_ns nft_ns \
		'over_hand>hand_ns/xdp_ns' 'over_nft>nft_ns/xdp_ns'
}

# A case's first line gives its full size. Warnings of a lock-out say nothing about speed.
measure_cliffs() {
	local size warned=no
	size=$(sed -n '1s/# size: //p' "$here/cliffs/$1.awk")
	make_case "cliffs/$1" tenth $((size / 10))
	make_case "cliffs/$1" full "$size"
	xdpcls_on tenth tenth.nft
	time_load full full.nft
	! grep warning: full.log | grep -qv 'this drops' || warned=yes
	nft_on nft_tenth tenth.nft
	nft_on nft_full full.nft
	nft_on bare
	echo "size=$size warned=$warned"
	"$bench/timing" tenth xdp tenth tenth.frames nft_tenth nft nft_tenth-far bare-far \
		full xdp full full.frames nft nft nft_full-far bare-far
}

part_cliffs() {
	cases_in cliffs "$@" | tabulate cliffs size load_ms tenth_ns full_ns nft_ns 'growth<full_ns/tenth_ns' \
		'over_nft>nft_ns/full_ns' warned
}

# Options and extension headers are set against the plain frames of their own family.
measure_frames() {
	local shape sides=()
	make_case "everyday/$1" plain
	sed 's/$/ tags=1/' plain.frames >one_tag.frames
	sed 's/$/ tags=2/' plain.frames >two_tags.frames
	sed '/:/d' plain.frames | tee ipv4.frames | sed 's/$/ options=2/' >options.frames
	sed '/:/!d' plain.frames | tee ipv6.frames | sed 's/$/ extension=60/' >extension.frames
	xdpcls_on in0 plain.nft
	for shape in plain one_tag two_tags ipv4 options ipv6 extension; do
		[[ ! -s $shape.frames ]] || sides+=("$shape" xdp in0 "$shape.frames")
	done
	new_link jumbo 9000
	xdpcls_on jumbo plain.nft
	xdpcls_on monitor plain.nft --monitor
	xdpcls_on trial plain.nft --confirm-within 3600
	xdpcls_on shadow plain.nft
	load shadow --shadow
	xdpcls_on differing plain.nft
	echo drop >differing.policy
	load differing --shadow
	for shape in jumbo monitor trial shadow differing; do
		sides+=("$shape" xdp "$shape" plain.frames)
	done
	"$bench/timing" "${sides[@]}"
}

part_frames() {
	cases_in everyday "$@" | tabulate frames plain_ns 'one_tag<one_tag_ns/plain_ns' \
		'two_tags<two_tags_ns/plain_ns' 'options<options_ns/ipv4_ns' 'extension<extension_ns/ipv6_ns' \
		'jumbo<jumbo_ns/plain_ns' 'monitor<monitor_ns/plain_ns' 'trial<trial_ns/plain_ns' \
		'shadow<shadow_ns/plain_ns' 'differing<differing_ns/plain_ns'
}

# The same policy and packets: plain, and inside a tunnel.
measure_tunnels() {
	local shape sides=()
	for shape in plain "$1"; do
		TUNNEL=$shape make_case tunnel "$shape"
		xdpcls_on "in_$shape" "$shape.nft"
		sides+=("${shape/$1/inner}" xdp "in_$shape" "$shape.frames")
	done
	"$bench/timing" "${sides[@]}"
}

part_tunnels() {
	(($#)) || set -- gre vxlan
	printf '%s\n' "$@" | tabulate tunnels plain_ns inner_ns inner_passed 'cost<inner_ns/plain_ns'
}

# Prints the median time to replace a customer's chain in the instance "many".
time_chain_updates() {
	local n
	for n in {1..9}000; do
		cat >update.nft <<-END
			flush chain netdev on_many customer$n
			table netdev on_many { chain customer$n {
				ip saddr @ban$n drop
				meter rate$n { ip saddr timeout 1m limit rate over 50/second } drop
				jump common
				icmp type echo-request limit rate over 10/second drop
			}; }
		END
		milliseconds update_ms "$xdpcls" update update.nft --name many
	done | sort -t = -k 2n | sed -n 5p
}

# Of the 10,000 customers, "all" get traffic, or a "hundred".
measure_customers() {
	make_case customers few 100
	BUSY=$([[ $1 == all ]] || echo 100) make_case customers many 10000
	xdpcls_on few few.nft
	time_load many many.nft
	"$bench/timing" few xdp few few.frames many xdp many many.frames
	time_chain_updates
}

part_customers() {
	(($#)) || set -- all hundred
	printf '%s\n' "$@" | tabulate customers load_ms map_mb update_ms few_ns many_ns 'growth<many_ns/few_ns'
}
